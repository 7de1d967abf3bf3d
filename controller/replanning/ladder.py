"""What the planner does when no certificate is in force. It takes the first rung that applies.

1. A chain that is proved from the present measurement.
2. After a measurement that is not credible, the law of the plan in hand on the predicted state.
3. The least harmful of the library's maneuvers.
"""

from controller.fallback.harm import as_seen
from controller.fallback.unproved import UnprovedControl
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.scheduler import SearchScheduler
from controller.safety.command import Command, Status
from controller.safety.monitor import Sightings
from controller.safety.supervisor import Supervisor
from controller.safety.surroundings import Surroundings
from controller.steering.holding import Holding
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from controller.steering.surrogate import BODY_LENGTH
from maneuvers.library import Library
from zonoplan._base.arrays import Floats


class Ladder:
    """Answers the samples for which the supervisor has no input.

    Attributes
    ----------
    unproved
        The two lower rungs.
    """

    def __init__(
        self,
        library: Library,
        model: SteeringModel,
        scratch: Scratch,
        holding: Holding,
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        cycles: Cycles,
    ) -> None:
        self._supervisor, self._scheduler, self._cycles = supervisor, scheduler, cycles
        self._period, self._size = model.frame.period, BODY_LENGTH * model.surrogate.units.length
        self._age = library.platform.sensor_delay * self._period  # seconds from a measurement to its stamp
        self.unproved = UnprovedControl(library, model, scratch, holding, scheduler.lane_ahead)
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self.unproved.forget()
        self._waited = 0  # periods since the maneuver was chosen
        self._judged_in: Surroundings | None = None  # the surroundings for which it was

    def observe(self, stamp: float, measured: Floats) -> bool:
        """Take a sample that the supervisor has had, and tell whether a proof is worth starting from it."""
        supervisor, lost = self._supervisor, self._supervisor.lost
        if lost is not None:
            self.unproved.take_over(
                lost.plan, supervisor.now - 1 - lost.start, supervisor.time_of(supervisor.now - 1)
            )
            self._waited = self._cycles.every
        self.unproved.observe(stamp - self._age, measured, is_suspect=bool(supervisor.sample_fault))
        return self.may_prove

    def observe_without_plan(self, stamp: float, measured: Floats) -> bool:
        """The same before a first plan. A call that is not a period after the last one starts afresh."""
        if not abs(stamp - self._age - self.unproved.time - self._period) < self._period / 2:
            self.forget()
        self.unproved.observe(stamp - self._age, measured, is_suspect=False)
        return self.unproved.is_credible and self._supervisor.may_prove

    @property
    def may_prove(self) -> bool:
        """Whether a fault has cost the plan, and the latest measurement is fit to prove a new one from."""
        supervisor = self._supervisor
        return supervisor.status is Status.LEFT_MODEL and self.unproved.is_credible and supervisor.may_prove

    def answer(self, stamp: float, measured: Floats, seen: Sightings, budget: Budget) -> Command:
        """Go down the ladder."""
        supervisor = self._supervisor
        tries = self.observe(stamp, measured)
        if tries and (certificate := self._cycles.next(0, budget)) is not None:
            supervisor.install(certificate)
            if (command := supervisor.command(replanned=True)) is not None:
                return command
        return self.unproved_command(seen, replanned=tries)

    def unproved_command(self, seen: Sightings, *, replanned: bool) -> Command:
        """The input of the two lower rungs, for the sample that was observed last."""
        supervisor, unproved, around = self._supervisor, self.unproved, self._supervisor.surroundings
        self._waited += 1
        is_due = unproved.is_credible and self._waited >= self._cycles.every
        if is_due or unproved.needs_choice or around is not self._judged_in:
            scene = as_seen(around, seen, unproved.time + self._age, self._size) if seen else around.scene
            unproved.choose(scene, self._scheduler.nominal, supervisor.now, supervisor.in_flight.inputs)
            self._waited = 0
        self._judged_in = around
        inputs, brake, rung = unproved.input(supervisor.in_flight.inputs)
        return Command(inputs, brake, supervisor.status, supervisor.cause, None, replanned, rung)

"""The planner: hand it the time and the measured state each control period, and get an input.

It only wires the parts together. `Supervisor` carries the promise, and `Cycles` finds the certificates.
"""

import math
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.diagnosis import why_no_plan
from controller.replanning.emergency import EmergencyStop
from controller.replanning.preparation import prepared
from controller.replanning.scheduler import SearchScheduler
from controller.safety.certificate import Certificate
from controller.safety.command import Command, Proposal, Status
from controller.safety.monitor import Seen
from controller.safety.supervisor import Supervisor
from controller.safety.surroundings import Forecast, Surroundings
from controller.search.hindrance import Hindrance
from controller.search.search import Cost
from controller.steering.nominal_plan import contact_in_place, scratch_for
from controller.world.world import Lane, World
from maneuvers.library import Library
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

_ROAD_CELL = 3.0  # units of length; a link's sweeps then meet only a few cells of the road's grid


class Planner:
    """Drives one vehicle through one world, and always holds a proved way to rest.

    Creating it prepares the map and loads all compiled code, so that no later call does.

    Parameters
    ----------
    whole_sets
        Keep clear with the primitives' whole sets, as a classical automaton does, and not with slices.
    route : (V, 2), optional
        A line to follow in place of the world's lanes.
    cost
        A function from times (N,), positions (N, 2) and speeds (N,) to a cost per second (N,), which is
        added to the built-in one. In that, a steady acceleration of 2 m/s² costs a passenger car about 1.
    budget
        The work of one cycle's search, in collision tests of a primitive.

    Attributes
    ----------
    replan_every
        Control periods from one cycle of `step` to the next.
    preparation_ms
        How long the map took to prepare.
    """

    def __init__(
        self,
        library: Library,
        world: World,
        whole_sets: bool = False,
        route: ArrayLike | None = None,
        cost: Cost | None = None,
        budget: int = 450,
    ) -> None:
        if budget < 1:
            raise InputError(f"the planner's budget must be at least 1, found {budget}")
        self.library, self.world, self._budget = library, world, budget
        bounds, model = prepared(library, bool(whole_sets))
        self._model, self._scratch = model, scratch_for(model)

        started = perf_counter()
        surroundings = Surroundings.of(world, _ROAD_CELL * model.surrogate.units.length)
        ends_at = math.inf if world.ends_at is None else world.ends_at
        self._supervisor = supervisor = Supervisor(library, bounds, surroundings, ends_at)
        lane = None if route is None else Lane(np.asarray(route))
        self._scheduler = SearchScheduler(
            supervisor.time_of, model, self._scratch, world, surroundings, lane, cost
        )
        self.preparation_ms = 1000 * (perf_counter() - started)

        self._cycles = Cycles(supervisor, self._scheduler, model, self._scratch)
        self.replan_every = self._cycles.every
        self.reset()

    def reset(self) -> None:
        """Forget the plan and any fault, so that the next `step` plans as if it were the first."""
        self._supervisor.reset()
        self._emergency: EmergencyStop | None = None

    def step(
        self,
        time: float,
        measured: ArrayLike,
        predictions: Forecast | None = None,
        deadline: float | None = None,
        seen: Seen | None = None,
    ) -> Command:
        """Check a measurement, replan if that is due, and give the input. Call it every control period.

        Parameters
        ----------
        predictions
            They replace all moving obstacles, and cause a cycle.
        deadline
            Seconds after which to answer with the best certificate in hand.
        seen
            The present x, y and heading of obstacles, by name. The monitor holds them against the
            predictions that were in force until this call.
        """
        budget, state, supervisor = Budget(self._budget, deadline), self._state(measured), self._supervisor
        if supervisor.status is Status.NO_PLAN:
            return self._start(time, state, predictions, budget)
        command = self._control(time, state, seen)
        self._predict(predictions)
        if supervisor.plan is None or (predictions is None and not self._cycles.is_due):
            return command
        if (certificate := self._cycles.next(0, budget)) is not None:
            supervisor.install(certificate)
        return self._command(supervisor.plan, state, replanned=True)

    def control(self, time: float, measured: ArrayLike, seen: Seen | None = None) -> Command:
        """Like `step`, but never replan. With `propose` and `adopt` it lets planning take time."""
        return self._control(time, self._state(measured), seen)

    def propose(
        self,
        lead: int,
        predictions: Forecast | None = None,
        deadline: float | None = None,
    ) -> Proposal:
        """Run one cycle from the last measurement, for a plan that takes over `lead` periods after it."""
        budget = Budget(self._budget, deadline)
        if lead < 1:
            raise InputError(f"lead must be at least 1 period, found {lead}; `step` plans without a lead")
        self._predict(predictions)
        certificate = None if self._supervisor.plan is None else self._cycles.next(lead, budget)
        return self._supervisor.offer(certificate, lead)

    def adopt(self, time: float, proposal: Proposal) -> bool:
        """Take up a proposal, unless it is empty, late or overtaken: then the plan in hand goes on."""
        return self._supervisor.adopt(time, proposal)

    @property
    def waiting(self) -> bool:
        """Whether the vehicle rests, and the search sees no reason or no way to move again."""
        plan, time = self._supervisor.plan, self._supervisor.time_of(self._supervisor.now)
        return plan is not None and plan.rests(time) and self._cycles.is_waiting()

    @property
    def hindrance(self) -> Hindrance | None:
        """What blocks the way, as long as the search has found none to a goal."""
        return self._scheduler.hindrance

    def _state(self, measured: ArrayLike) -> Floats:
        state, names = np.array(measured, dtype=float), self.library.platform.states
        if state.shape != (len(names),):
            raise InputError(f"expected a measured state ({', '.join(names)}), found the shape {state.shape}")
        return state

    def _predict(self, predictions: Forecast | None) -> None:
        if predictions is not None:
            self._supervisor.predict(predictions)
            self._scheduler.recheck(self._supervisor.surroundings)

    def _start(self, time: float, state: Floats, predictions: Forecast | None, budget: Budget) -> Command:
        if not math.isfinite(time):
            raise InputError(f"the time must be a finite number of seconds, found {time}")
        supervisor, self._scheduler.nominal, budget.work = self._supervisor, None, math.inf
        self._predict(predictions)
        if supervisor.start(float(time), state):
            if (certificate := self._cycles.first(budget)) is not None:
                supervisor.install(certificate)
                self._emergency = None
            else:
                around = supervisor.surroundings
                contact = contact_in_place(self._model.frame, around.scene, self._scratch, state, float(time))
                supervisor.cause = why_no_plan(self.library.platform, around, self._cycles, state, contact)
        return self._command(supervisor.plan, state, replanned=True)

    def _control(self, time: float, state: Floats, seen: Seen | None) -> Command:
        plan = self._supervisor.plan
        if plan is not None and not self._supervisor.observe(time, state, seen):
            state = np.full_like(state, np.nan)
        return self._command(plan, state, replanned=False)

    def _command(self, plan: Certificate | None, state: Floats, *, replanned: bool) -> Command:
        """The certified input, or else one that stops as well as can be done after `plan` was lost."""
        supervisor, nominal = self._supervisor, self._scheduler.nominal
        if (command := supervisor.command(replanned=replanned)) is not None:
            return command
        if plan is not None:
            expected = plan.reference[plan.index(supervisor.time_of(supervisor.now))].copy()
            path = None if nominal is None else nominal.braking_path
            self._emergency = EmergencyStop(self.library, self._model, self._scratch, expected, path)
        if self._emergency is None:
            known = np.where(np.isfinite(state), state, 0)
            self._emergency = EmergencyStop(self.library, self._model, self._scratch, known, None)
        return Command(*self._emergency.step(state), supervisor.status, supervisor.cause, None, replanned)

"""The cycles of a shield: certify the wanted input for one period, or else the nearest one that can be."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from controller.fallback.maneuver import traced
from controller.prediction.lane_graph import lane_graph_of
from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.scheduler import SearchScheduler
from controller.routing.junctions import Junctions, Way
from controller.safety.certificate import Certificate
from controller.safety.certifier import OUTSIDE_SETS
from controller.safety.chain import ALPHA, boundaries_of
from controller.safety.collision import CLEAR
from controller.safety.cycle_input import CycleInput
from controller.safety.supervisor import Supervisor
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, drive_on
from controller.steering.steering import SteeringModel, start_speed
from controller.world.world import Lane
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

EXPOSED = -7
"""The verdict on a chain that is proved, but ends where others may run into the vehicle."""

_HALVINGS = 2  # of the way from an input that is safe to the wanted one; each costs a proof
_KEPT_FOR = 4  # periods in which the entries that were changed keep their values, before the next such search
_LEAST_LINE, _GENTLE = 20.0, 3.0  # `Units.length` and `Units.acceleration`, for the line of a stop
_CROSSING_SPEED = 12.0  # `Units.speed`, of a way to rest that goes through a junction
_CORNERING = 12.0  # `Units.acceleration`, to the side on such a way
_MOST_LINKS_THROUGH = 40
_ALIKE = 1e-4  # of an input's range; entries that differ by less are not worth a proof


class ShieldCycles(Cycles):
    """Finds certificates that start with given inputs, in every period.

    Attributes
    ----------
    wanted : (m,)
        The input for the next cycle.
    verdict
        On the library's nearest input to it: `CLEAR`, a contact, another refusal, or `EXPOSED`.
    """

    def __init__(
        self,
        platform: Platform,
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        model: SteeringModel,
        scratch: Scratch,
        holding: Holding,
        backup: BackupPlanner | None,
    ) -> None:
        super().__init__(platform, supervisor, scheduler, model, scratch, holding)
        self._backup, self.every = backup or self._backup, 1
        (back, front, right, left), graph = model.frame.outline, supervisor.perception.predictor.graph
        self._junctions, self._has_lanes = Junctions(graph, front - back, left - right), len(graph.speeds) > 0
        self._through = np.zeros((_MOST_LINKS_THROUGH, ALPHA + model.tables.factors))
        self._rehearse()
        self._ranges = np.diff(platform.input_limits)[:, 0]
        self.wanted, self.verdict = np.zeros(len(platform.inputs)), CLEAR
        self._changes, self._kept_until = self.wanted, 0  # NaN for entries that were as wanted; a sample

    def _rehearse(self) -> None:
        """Load the kernels of a way through a junction, so that none loads in one."""
        crossing = Junctions(lane_graph_of([Lane(np.array([(0, 0), (9, 9)]))]), 1, 1)
        crossing.is_in_one(1, 1, 1)
        crossing.ways_through(1, 1, 1)
        crossing.line_ahead(1, 1, 1, 1)
        state = np.zeros(self._model.tables.states)
        drive_on(self._model, self._scratch, state, np.eye(2), 1, 1.0, self._through[:0])

    def _set_off(self, cycle: CycleInput, prefix: NominalPlan, budget: Budget) -> Certificate | None:
        self._kept_until = 0
        return self._go_on(cycle, cycle.committed_until + 1, budget)

    def _go_on(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        state, in_flight = self._state_of(cycle), cycle.measured[len(self._platform.states) :]
        in_flight = in_flight.reshape(cycle.delay, len(self._ranges))
        is_void = cycle.plan is None or cycle.is_threatened
        must_stay_clear = cycle.plan is not None and not is_void and not self._is_exposed(cycle.plan)

        line = self._line_ahead(state)

        def attempt(inputs: Floats) -> tuple[Certificate | None, int]:
            chain = self._holding.links(state, np.vstack([in_flight, inputs]))
            if len(chain) == 0:
                return None, OUTSIDE_SETS
            return self._attempt(
                self._plan_of(cycle.switch, state, chain, line), must_stay_clear=must_stay_clear
            )

        self.verdict = OUTSIDE_SETS
        if is_usable := bool(np.isfinite(self.wanted).all()):
            certificate, self.verdict = attempt(self.wanted)
            if certificate is not None:
                self._kept_until = 0
                return certificate
            if cycle.now < self._kept_until and (certificate := attempt(self._as_before())[0]) is not None:
                return certificate

        chain = self._holding.links(state, in_flight) if cycle.delay else self._through[:0]
        stop = self._stop_after(prefix := self._plan_of(cycle.switch, state, chain, line))[0]
        if stop is None or (must_stay_clear and self._is_exposed(stop)):
            if not is_void:
                return None
            return self._search_anew(cycle, until, budget)
        if not is_usable:
            return stop
        safe = stop.feedforward[cycle.delay] if stop.steps > cycle.delay else 0 * self.wanted
        certificate, nearest = self._nearest(lambda inputs: attempt(inputs)[0], safe, budget)
        self._changes = np.where(nearest == self.wanted, math.nan, nearest)
        self._kept_until = cycle.now + _KEPT_FOR
        return certificate or self._stop_after(prefix)[0]

    def _as_before(self) -> Floats:
        """The wanted input, with the entries that the last search for the nearest one changed."""
        return np.where(np.isnan(self._changes), self.wanted, self._changes)

    def _nearest(
        self, attempt: Callable[[Floats], Certificate | None], safe: Floats, budget: Budget
    ) -> tuple[Certificate | None, Floats]:
        """Move from a safe input towards the wanted one. There is no certificate if no move was proved."""
        unsafe, certificate = np.clip(self.wanted, *self._platform.input_limits.T), None
        for mixed in self._mixtures(unsafe, safe):
            if not budget.is_late() and (certificate := attempt(mixed)) is not None:
                safe = mixed
                break
        is_proved = certificate is not None
        for _ in range(0 if budget.is_late() else _HALVINGS):
            if (certificate := attempt(middle := (safe + unsafe) / 2)) is None:
                unsafe = middle
            else:
                safe, is_proved = middle, True
        # The builder holds one proof at a time, so the best is proved again unless it was the last.
        return certificate or (attempt(safe) if is_proved else None), safe

    def _line_ahead(self, state: Floats) -> Floats:
        """Where stops lead: along the lane, for as far as a gentle one goes."""
        frame, units = self._model.frame, self._model.surrogate.units
        speed = start_speed(self._model, self._scratch.options, state)
        speed = 0.0 if math.isnan(speed) else speed
        length = _LEAST_LINE * units.length + speed * (
            speed / (2 * _GENTLE * units.acceleration) + units.time
        )
        return self._junctions.line_ahead(state[frame.x], state[frame.y], self._pose(state)[2], length)

    def _plan_of(self, start: int, state: Floats, chain: Floats, line: Floats) -> NominalPlan:
        """A plan whose stops follow the part of a line that lies ahead of its end."""
        path = traced(self._model, self._scratch, chain) if len(chain) else state[None].copy()
        positions = path[:, [self._model.frame.x, self._model.frame.y]]
        nearest = min(int(np.square(line - positions[-1]).sum(axis=1).argmin()) + 1, len(line) - 1)
        braking_path = np.vstack([positions, line[nearest:]])
        return NominalPlan(
            start, chain, boundaries_of(chain), path, braking_path, math.inf, complete=False, doubtful=True
        )

    def _attempt(self, nominal: NominalPlan, *, must_stay_clear: bool) -> tuple[Certificate | None, int]:
        """Certify a plan with a stop right after it, or else beyond the junction in which that would end."""
        found, verdict = self._stop_after(nominal)
        if found is not None and not self._is_exposed(found):
            return found, CLEAR
        ways = self._junctions.ways_through(*self._pose(nominal.path[-1])) if self._has_junctions else []
        if not ways:
            return (None, EXPOSED) if found is not None and must_stay_clear else (found, verdict)
        if (through := self._through_all(ways, nominal)) is not None:
            return through, CLEAR
        if found is None or must_stay_clear:
            return None, verdict if found is None else EXPOSED
        return self._stop_after(nominal)

    def _through_all(self, ways: list[Way], first: NominalPlan) -> Certificate | None:
        """Before a fork, no branch may be barred by others, since the other controller may take any."""
        start, units = first.path[-1], self._model.surrogate.units
        last, proved = None, None
        for way in ways:
            in_bend = math.sqrt(_CORNERING * units.acceleration / (way.curvature + 1e-9))
            cruise = min(_CROSSING_SPEED * units.speed, in_bend)
            links = drive_on(self._model, self._scratch, start, way.points, way.clear, cruise, self._through)
            if links >= 0:
                chain = np.vstack([first.chain, self._through[:links]])
                nominal = self._plan_of(first.start, start, chain, way.points)
                last, verdict = self._stop_after(nominal)
                if verdict >= 0:
                    return None
                last = None if last is None or self._is_exposed(last) else last
                proved = proved if last is None else nominal
        return last if last is not None or proved is None else self._stop_after(proved)[0]

    def _stop_after(self, nominal: NominalPlan) -> tuple[Certificate | None, int]:
        found = self._backup.halt_after(self._begin(nominal), nominal)
        return found, CLEAR if found is not None else OUTSIDE_SETS if self.refusal == CLEAR else self.refusal

    @property
    def _has_junctions(self) -> bool:
        """Whether stops are judged by the lanes. Sets of others reach any place on those, given time."""
        return self._has_lanes and self._supervisor.surroundings.hazards.traffic is not None

    def _is_exposed(self, plan: Certificate) -> bool:
        """Whether a plan ends where others may run into the vehicle."""
        if self._has_junctions:
            return self._junctions.is_in_one(*self._pose(plan.reference[-1]))
        return not plan.clear_at_rest

    def _pose(self, state: Floats) -> tuple[float, float, float]:
        """That of the first body's centre."""
        frame = self._model.frame
        heading, ahead = state[frame.heading] if frame.heading >= 0 else 0.0, sum(frame.outline[:2]) / 2
        return state[frame.x] + ahead * math.cos(heading), state[frame.y] + ahead * math.sin(heading), heading

    def _mixtures(self, wanted: Floats, safe: Floats) -> Iterator[Floats]:
        """The wanted input with one entry of the safe one, the nearest first."""
        for entry in np.argsort(np.abs(wanted - safe) / self._ranges) if len(wanted) > 1 else ():
            if abs(wanted[entry] - safe[entry]) > _ALIKE * self._ranges[entry]:
                yield np.where(np.arange(len(wanted)) == entry, safe, wanted)

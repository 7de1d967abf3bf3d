"""A shield's ways to rest after an input: at once, or else beyond the junction in which that would end."""

import math
from collections.abc import Callable

import numpy as np

from controller.fallback.maneuver import traced
from controller.prediction import sets as s
from controller.prediction.lane_graph import lane_graph_of
from controller.replanning.backup import BackupPlanner
from controller.routing.junctions import Junctions, Place, Way
from controller.safety.builder import CertificateBuilder
from controller.safety.certificate import Certificate
from controller.safety.certifier import OUTSIDE_SETS
from controller.safety.chain import ALPHA, boundaries_of
from controller.safety.collision import CLEAR
from controller.safety.perception import sweeps_along
from controller.safety.supervisor import Supervisor
from controller.steering.nominal_plan import NominalPlan, Scratch, drive_on
from controller.steering.steering import SteeringModel, start_speed
from controller.world.world import Lane
from zonoplan._base.arrays import Floats

EXPOSED = -7
"""The verdict on a chain that is proved, but ends where others may run into the vehicle."""

Judged = tuple[Certificate | None, int]
"""A certificate and `CLEAR`, or else None and why."""

# In `Units.acceleration`:
_HARD = 9.0  # more than the library has
_FIRM = 5.0  # the second try, which leaves more room behind and more grip to steer with
_GENTLE = 3.0  # the line of a stop is long enough for this

_LEAST_LINE = 20.0  # `Units.length`
_CROSSING_SPEED, _CREEPING = 15.0, 1.0  # `Units.speed`
_CORNERING = 0.75  # of the library's highest speed in a bend, which leaves it room to steer
_MOST_LINKS_THROUGH = 40
_MEMORY = 1.8  # `Units.length` over which the wanted steering is averaged, to tell the branch that is meant
_LEEWAY = 0.1  # of a stop before a junction; with none to spare, the other controller could not steer in it
_AT_LINE = 0.4  # `Units.length` besides; a vehicle that creeps so near to a junction waits there
_COURSE_FIRST = 5.0  # a miss in speed counts so many times less than in a search
_LOOK_AHEAD = 0.5  # `Units.time`; with a further aim, a stop that begins in a bend runs wide


def holding_course(model: SteeringModel) -> SteeringModel:
    """A model that steers along a line even at full throttle or braking, where turning changes the speed."""
    surrogate = model.surrogate
    units = surrogate.units._replace(speed=_COURSE_FIRST * surrogate.units.speed)
    return model._replace(surrogate=surrogate._replace(units=units, look_ahead=_LOOK_AHEAD * units.time))


class ShieldStops:
    """Finds the ways to rest of one cycle after another. Call `prepare` at the start of each."""

    def __init__(
        self,
        supervisor: Supervisor,
        model: SteeringModel,
        scratch: Scratch,
        backup: BackupPlanner,
        begin: Callable[[NominalPlan], CertificateBuilder],
    ) -> None:
        self._supervisor, self._model, self._scratch = supervisor, holding_course(model), scratch
        self._backup, self._begin, self._units = backup, begin, model.surrogate.units
        (back, front, right, left), graph = model.frame.outline, supervisor.perception.predictor.graph
        self._junctions, self._has_lanes = Junctions(graph, front - back, left - right), len(graph.speeds) > 0
        self._through = np.zeros((_MOST_LINKS_THROUGH, ALPHA + model.tables.factors))
        self._start, self._place, self._line = 0, Place(0.0, 0.0, 0.0, []), np.empty((0, 2))
        self._state, self._must_stay_clear, self._is_creeping = np.zeros(model.tables.states), False, False
        self._steered = 0.0  # per metre; the mean curvature that was wanted of late
        self._rehearse()

    def _rehearse(self) -> None:
        """Load the kernels of a way through a junction, so that none loads in one."""
        crossing = Junctions(lane_graph_of([Lane(np.array([(0, 0), (9, 9)]))]), 1, 1)
        crossing.is_in_one(1, 1, 1)
        crossing.ways_through(place := crossing.locate(1, 1, 1), 0.0)
        crossing.line_ahead(place, 1)
        path = np.zeros((2, self._model.tables.states))
        drive_on(self._model, self._scratch, path[0], np.eye(2), 1, 1.0, self._through[:0])
        sweeps_along(self._model.frame, path)

    def prepare(self, start: int, state: Floats, *, must_stay_clear: bool) -> None:
        """Lay the line for stops from a state at the sample `start`."""
        units, speed = self._units, start_speed(self._model, self._scratch.options, state)
        speed = 0.0 if math.isnan(speed) else speed
        length = _LEAST_LINE * units.length + speed * (
            speed / (2 * _GENTLE * units.acceleration) + units.time
        )
        self._start, self._state, self._must_stay_clear = start, state, must_stay_clear
        self._is_creeping = abs(speed) < _CREEPING * units.speed
        self._place = self._junctions.locate(*self._pose(state))
        self._line = self._junctions.line_ahead(self._place, length)

    def after(self, chain: Floats, *, leeway: bool) -> Certificate | None:
        """Certify a chain with a stop right after it. With `leeway`, that must spare room to a junction."""
        found = self._stop_after(self._plan_of(chain, self._line))[0] if len(chain) else None
        return None if found and self._must_stay_clear and self.is_exposed(found, leeway=leeway) else found

    def after_wanted(self, chain: Floats) -> Judged:
        """The same for the wanted input's chain, whose stop may also lie beyond a junction."""
        if len(chain) == 0:
            return None, OUTSIDE_SETS
        self._note_steering((nominal := self._plan_of(chain, self._line)).path)
        found, verdict = self._stop_after(nominal)
        if found is not None and not self.is_exposed(found, leeway=True):
            return found, CLEAR
        ways = self._junctions.ways_through(self._place, self._steered) if self._has_junctions else []
        if ways and (through := self._through_all(ways, nominal)) is not None:
            return through, CLEAR
        if found is None or self._must_stay_clear:
            return None, verdict if found is None else EXPOSED
        return self._stop_after(nominal) if ways else (found, CLEAR)  # the builder holds one proof at a time

    def _note_steering(self, path: Floats) -> None:
        """Steering counts by the way that is driven. Near a standstill it may swing from lock to lock."""
        if self._has_junctions and not self._is_creeping:
            before, after, memory = self._pose(path[-2]), self._pose(path[-1]), _MEMORY * self._units.length
            way = math.hypot(after[0] - before[0], after[1] - before[1])
            self._steered += (after[2] - before[2] - way * self._steered) / max(memory, way)

    def at_once(self, in_flight: Floats) -> Certificate | None:
        """Certify a stop right after the chain of the inputs in flight, wherever it ends."""
        return self._stop_after(self._plan_of(in_flight, self._line))[0]

    def waits_at_junction(self, plan: Certificate | None) -> bool:
        """Whether the vehicle hardly moves, and a plan takes it as near to a junction as it may go."""
        may_wait = self._is_creeping and self._must_stay_clear and self._has_junctions
        return may_wait and plan is not None and self.is_exposed(plan, leeway=True)

    def is_exposed(self, plan: Certificate, *, leeway: bool = False) -> bool:
        """Whether a plan ends where others may run into the vehicle, or with `leeway` nearly so."""
        if not self._has_junctions:
            return not plan.clear_at_rest
        (x, y, heading), start = self._pose(plan.samples[-1]), self._pose(plan.samples[0])
        spare = (
            _LEEWAY * math.hypot(x - start[0], y - start[1]) + _AT_LINE * self._units.length
            if leeway
            else 0.0
        )
        return self._junctions.is_in_one(
            x + spare * math.cos(heading), y + spare * math.sin(heading), heading
        )

    def _through_all(self, ways: list[Way], first: NominalPlan) -> Certificate | None:
        """Before a fork, no branch may be barred by others, since the other controller may take any."""
        plans = []
        for way in ways:
            in_bend = _CORNERING * float(np.interp(way.curvature, *self._model.surrogate.cornering))
            cruise = min(_CROSSING_SPEED * self._units.speed, in_bend)
            parts = self._model, self._scratch, first.path[-1], way.points, way.clear, cruise, self._through
            if (links := drive_on(*parts)) >= 0:
                plans.append(self._plan_of(np.vstack([first.chain, self._through[:links]]), way.points))
                if self._is_barred(plans[-1]):
                    return None
        last, proved = None, None
        for nominal in reversed(plans):  # the best fit comes last, and so stands proved
            last, verdict = self._stop_after(nominal)
            if verdict >= 0:
                return None
            last = None if last is None or self.is_exposed(last) else last
            proved = proved if last is None else nominal
        return last if last is not None or proved is None else self._stop_after(proved)[0]

    def _is_barred(self, nominal: NominalPlan) -> bool:
        """Whether others can reach even the reference, which is much quicker to tell than by a proof."""
        frame, start = self._model.frame, self._supervisor.time_of(nominal.start)
        sweeps = sweeps_along(frame, nominal.path)
        return self._supervisor.surroundings.hazards.first_met(frame, sweeps, start, 0.0) >= 0

    def _stop_after(self, nominal: NominalPlan) -> Judged:
        builder = self._begin(nominal)
        found = self._backup.halt_after(builder, nominal, _HARD)
        if found is None and not self._is_ahead(builder.refusal, nominal.path[-1]):
            found = self._backup.halt_after(builder, nominal, _FIRM)
        if found is not None:
            return found, CLEAR
        return None, OUTSIDE_SETS if builder.refusal == CLEAR else builder.refusal

    def _is_ahead(self, contact: int, state: Floats) -> bool:
        """Whether a contact is with a tracked object ahead of a state, which no longer stop would miss."""
        around = self._supervisor.surroundings
        if around.hazards.traffic is None or contact < len(around.standing) or self._model.frame.heading < 0:
            return False
        other, (x, y, heading) = (
            around.hazards.traffic.sets.objects[contact - len(around.standing)],
            self._pose(state),
        )
        return bool((other[s.X] - x) * math.cos(heading) + (other[s.Y] - y) * math.sin(heading) > 0)

    def _path_of(self, chain: Floats) -> Floats:
        return traced(self._model, self._scratch, chain) if len(chain) else self._state[None].copy()

    def _plan_of(self, chain: Floats, line: Floats) -> NominalPlan:
        """A plan whose stops follow the part of a line that lies ahead of its end."""
        path = self._path_of(chain)
        positions = path[:, [self._model.frame.x, self._model.frame.y]]
        nearest = min(int(np.square(line - positions[-1]).sum(axis=1).argmin()) + 1, len(line) - 1)
        braking_path = np.concatenate([positions, line[nearest:]])
        return NominalPlan(
            self._start,
            chain,
            boundaries_of(chain),
            path,
            braking_path,
            math.inf,
            complete=False,
            doubtful=True,
        )

    @property
    def _has_junctions(self) -> bool:
        """Whether stops are judged by the lanes. Sets of others reach any place on those, given time."""
        return self._has_lanes and self._supervisor.surroundings.hazards.traffic is not None

    def _pose(self, state: Floats) -> tuple[float, float, float]:
        """That of the first body's centre."""
        frame = self._model.frame
        heading, ahead = state.item(frame.heading) if frame.heading >= 0 else 0.0, sum(frame.outline[:2]) / 2
        x, y = state.item(frame.x), state.item(frame.y)
        return x + ahead * math.cos(heading), y + ahead * math.sin(heading), heading

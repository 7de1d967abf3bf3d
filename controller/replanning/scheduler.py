"""Keeps the nominal plan up to date: decides when to search, from where, how hard, and which result to keep.

T is the vehicle's unit of time, `Units.time`, which for a passenger car is about a second.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.fallback.maneuver import traced
from controller.replanning.budget import Budget
from controller.replanning.proposing import Attempt
from controller.routing.route_map import RouteMap
from controller.rules.marks import mark_stop_lines
from controller.rules.stop_lines import QUEUE, StopLines
from controller.safety.chain import ALPHA, Frame, boundaries_of
from controller.safety.surroundings import Surroundings
from controller.search.goals import TIME_TOLERANCE, goals_of
from controller.search.hindrance import Hindrance
from controller.search.search import Cost, Effort, Root
from controller.search.tree import SearchProblem
from controller.steering.limits import limits_of
from controller.steering.nominal_plan import NominalPlan, Scratch, first_blocked
from controller.steering.steering import SteeringModel, start_speed
from controller.world.signals import Colour
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

# Unless the world names a cruising speed, it is the lesser of these two, or the start speed if that is more.
_CRUISE = 12.0  # `Units.speed`; a passenger car's in town
_CRUISE_SHARE = 0.5  # of the library's top speed, which leaves room to speed up

_HORIZON = 20.0  # T; of a full search. Longer sees dead ends sooner, and takes longer in proportion

# The first plan tries these in turn, until one gives a plan that is not doubtful and can be certified.
_FIRST = [
    Effort(width=48, horizon=_HORIZON),
    Effort(width=130, horizon=_HORIZON, error_share=0.8, thorough=True),
    Effort(width=400, horizon=_HORIZON, error_share=0.5, thorough=True),
    Effort(width=1200, horizon=_HORIZON, error_share=0.2, thorough=True),
]
_MAX_NODES = 50_000  # a wider one of these is skipped if it would grow more, which bounds the wait
# If one left less room for tracking error, these search near its result to restore that room step by step.
_RESTORING = [
    Effort(width=250, horizon=_HORIZON, error_share=share, thorough=True, focused=True)
    for share in (0.45, 0.7, 1.0)
]
_URGENT = Effort(width=16, horizon=5.0, error_share=0.8)  # small, since it runs within one cycle
_ROUTINE = Effort(width=30, horizon=_HORIZON)  # extends or updates a good plan, over several cycles
# While the plan is doubtful, these take turns. The wider ones look less far, to limit their work.
_RETRIES = [
    Effort(width=50, horizon=_HORIZON, error_share=0.8),
    Effort(width=70, horizon=8.0, error_share=0.7, thorough=True),
    Effort(width=110, horizon=7.0, error_share=0.5, thorough=True),
]
_HORIZON_STRETCH = 1.5  # a full search looks this many times as far if a goal's deadline then comes into view

# A background search starts this far ahead on the plan. More gives it time to finish, and delays its effect.
_LEAD, _THOROUGH_LEAD = 3, 4  # T
_MAX_LEAD_DIVISOR = 3  # but within the first third of what is left of the plan
_PAUSE = 2  # a pause this many times as long follows it, so that most cycles do not search
_QUICK_SEARCH_INTERVAL = 2  # T; at most this often, new predictions start a quick search out of turn

# A plan with little left is of little use.
_MIN_UNBLOCKED = 3  # T; if new predictions block a plan this near its start, all of it is dropped
_MIN_AFTER_ARRIVAL = 3  # T; in a world that ends, a plan that meets its goal is extended once less is left
_MIN_WARM_START = 2  # T; a warm start with no more left gives way to any new result

_CERTIFYING_TIME = 0.0006  # s; a search stops this long before a deadline, to leave time for the proof


@dataclass(frozen=True, eq=False)
class _Pending:
    """A background search, which will continue the nominal plan from a later sample."""

    attempt: Attempt
    pieces: Iterator[int]  # its remaining work, from `Attempt.run`
    effort: Effort
    root: int  # the sample from which it continues the plan
    began: int  # the sample `switch` of the cycle that started it


class SearchScheduler:
    """Runs the searches of one planner, and holds their result. Nothing here is trusted.

    Parameters
    ----------
    time_of
        Gives the time of a sample, in seconds.
    route
        A line to follow in place of the world's lanes.
    cost
        The user's addition to the search's cost.
    delay
        The loop delay, in periods.

    Attributes
    ----------
    nominal
        The nominal plan, if there is one.
    hindrance
        What last stood in the search's way, unless it found a way to the goal.
    """

    def __init__(
        self,
        time_of: Callable[[int], float],
        model: SteeringModel,
        scratch: Scratch,
        world: World,
        surroundings: Surroundings,
        route: Lane | None,
        cost: Cost | None,
        delay: int = 0,
        state_names: tuple[str, ...] = (),
    ) -> None:
        self._time_of, self._surroundings, self._delay = time_of, surroundings, delay
        self._model, self._scratch, self._world, self._cost = model, scratch, world, cost
        self._goals = goals_of(world, model.frame.period, state_names)
        self.stop_lines, self._limits = (
            StopLines(world, model),
            limits_of(world.comfort, model.surrogate.units),
        )
        self._has_route = route is not None
        lanes = world.lanes if route is None else [route]
        self._lane_map = self._marked(RouteMap(model, world, lanes)) if lanes else None
        self._samples_per_unit = max(1, round(model.surrogate.units.time / model.frame.period))
        self._has_started = False
        self.nominal: NominalPlan | None = None
        self.hindrance: Hindrance | None = None

    def start(self, state: Floats) -> None:
        """Begin afresh at a measured state."""
        model = self._model
        if self._lane_map is not None and (self._has_route or self._lane_map.serves(state)):
            self._route_map = self._lane_map
        else:
            self._route_map = self._marked(RouteMap.across(model, self._world, state))
        self._cruise = float(
            self._world.speed or max(usual_speed(model), start_speed(model, self._scratch.options, state))
        )
        self.nominal, self.hindrance, self._has_started = None, None, True
        self._pending: _Pending | None = None
        self._warm_start: NominalPlan | None = None
        self._last_quick_search = -_QUICK_SEARCH_INTERVAL * self._samples_per_unit  # a sample
        self._paused_until = 0  # the sample before which no regular background search starts
        self.failures = 0  # retries in a row that gave no plan, or a doubtful one
        self._arrival = math.inf  # s; when a goal is met, once the vehicle is committed to that
        self._is_outdated = False  # whether predictions have come since the last background search began

    def _marked(self, route_map: RouteMap) -> RouteMap:
        if self.stop_lines.lines:
            mark_stop_lines(route_map.waypoints, self.stop_lines.lines)
        return route_map

    @property
    def follows_lanes(self) -> bool:
        """Whether the searches since `start` follow the world's lanes or the user's route."""
        return self._route_map is self._lane_map

    @property
    def has_given_up(self) -> bool:
        """Whether no better plan is to be expected while the world stays as it is."""
        nominal = self.nominal
        return nominal is None or (
            not nominal.is_held and (not nominal.doubtful or self.failures >= len(_RETRIES))
        )

    def is_before_line(self, state: Floats) -> bool:
        """Whether a state is near enough to a stop line on its route to be waiting for that."""
        if not self.stop_lines.lines:
            return False
        gaps = self._route_map.waypoints["to_line"][self._route_map.locate(state)]
        return bool(gaps.min() < QUEUE * self._model.surrogate.units.length)

    def committed_prefix(self, start: int, chain: Floats | None, state: Floats) -> NominalPlan:
        """The links that are decided already, as a plan from the sample `start` for a search to continue.

        If `chain` is None, the plan has no links and stays at `state`.
        """
        if chain is None:
            chain, path = np.empty((0, ALPHA + self._model.tables.factors)), state[None].copy()
        else:
            chain = chain.copy()  # a certificate's is read-only, for which the kernels would compile again
            path = traced(self._model, self._scratch, chain)
        braking_path = self._route_map.braking_path(path, self._route_map.locate(path[-1])[0])
        return NominalPlan(
            start=start,
            chain=chain,
            boundaries=boundaries_of(chain),
            path=path,
            braking_path=braking_path,
            arrival=math.inf,
            complete=False,
            doubtful=True,
        )

    def lane_ahead(self, state: Floats) -> Floats | None:
        """A line (M, 2) from a state along its lane, at its present offset. None before the first `start`."""
        return self.committed_prefix(0, None, state).braking_path if self._has_started else None

    def emergency_plans(self, prefix: NominalPlan, budget: Budget) -> Iterator[NominalPlan]:
        """Yield the plans of the same searches as `first_plans`, each as soon as it is found."""
        for effort in self._affordable_efforts(prefix):
            if (nominal := self._search_now(prefix, effort, budget)) is not None:
                yield nominal

    def _affordable_efforts(self, prefix: NominalPlan) -> list[Effort]:
        periods = min(
            _HORIZON * self._samples_per_unit,
            (self._goals.ends_at - self._time_of(prefix.end)) / self._model.frame.period,
        )
        layers = periods / np.median(self._model.tables.steps)
        return [_FIRST[0], *(effort for effort in _FIRST[1:] if effort.width * layers <= _MAX_NODES)]

    def first_plans(self, prefix: NominalPlan, budget: Budget) -> Iterator[NominalPlan]:
        """Yield candidates for the first plan, from ever wider searches with ever less room for errors.

        A plan that is not doubtful comes at once. The doubtful ones follow at the end, best first.
        """
        others = []
        for effort in self._affordable_efforts(prefix):
            nominal = self._search_now(prefix, effort, budget)
            if nominal is None:
                continue
            if nominal.arrival < math.inf and effort.error_share < 1:
                nominal = self._with_room_restored(prefix, nominal, effort.error_share, budget)
            if nominal.doubtful:
                others.append(nominal)
            else:
                yield nominal
        yield from reversed(sorted(others, key=_merit))  # noqa: C413 (among equals, the widest first)

    def _with_room_restored(
        self, prefix: NominalPlan, nominal: NominalPlan, error_share: float, budget: Budget
    ) -> NominalPlan:
        """Search near a plan that was made with a small `error_share`, for ones that leave more room."""
        for effort in (effort for effort in _RESTORING if effort.error_share > error_share):
            self._warm_start = nominal
            roomier = self._search_now(prefix, effort, budget)
            if (
                roomier is None
                or roomier.arrival == math.inf
                or roomier.end < nominal.end - self._samples_per_unit
            ):
                break
            nominal = roomier
        self._warm_start = nominal
        return nominal

    def search_urgently(self, prefix: NominalPlan, budget: Budget) -> NominalPlan | None:
        """Find a short plan within this cycle. A background search may extend it after the prefix ends."""
        self._paused_until = prefix.end
        return self._search_now(prefix, _URGENT, budget)

    def adopt(self, nominal: NominalPlan | None) -> None:
        """Replace the nominal plan by one that does not continue it, and drop the background search."""
        self.nominal, self._pending = nominal, None

    def recheck(self, surroundings: Surroundings) -> None:
        """Take in new predictions, and cut the nominal plan short where they block it."""
        nominal, self._surroundings, self._is_outdated = self.nominal, surroundings, True
        if nominal is None:
            return
        start = self._time_of(nominal.start)
        self._cut(
            nominal, first_blocked(self._model, surroundings.scene, self._scratch, nominal.chain, start)
        )

    def see_lights(self, time: float, lights: Mapping[str, Colour]) -> bool:
        """Take in live colours, and cut the nominal plan short before those that are news. Tell if any is."""
        changed, nominal = self.stop_lines.see(time, lights), self.nominal
        if changed and nominal is not None:
            near = self.stop_lines.first_near(changed, nominal.path, is_held=nominal.is_held)
            self._cut(nominal, nominal.link_at(nominal.start + near))
            self._pending = None
        return bool(changed)

    def _cut(self, nominal: NominalPlan, clear: int) -> None:
        """Keep only so many links of the nominal plan."""
        if clear < len(nominal.chain):
            is_of_use = nominal.boundaries[clear] > _MIN_UNBLOCKED * self._samples_per_unit
            self.adopt(self._until(nominal, clear) if is_of_use else None)
            self._paused_until = 0

    def improve_plan(self, switch: int, every: int, budget: Budget) -> None:
        """Spend the rest of a cycle on the background search for a better or longer plan.

        The plan stays as it is up to the sample `switch`. Cycles come `every` so many periods.
        """
        nominal = self.nominal
        if nominal is None:
            return
        self.stop_lines.served = self.stop_lines.served_after(nominal.path[: max(switch - nominal.start, 1)])
        if nominal.arrival <= self._time_of(switch) and not nominal.doubtful:
            self._arrival = nominal.arrival
        if self._pending is not None and self._pending.root < switch:
            self._pending = None
        if self._pending is None and not budget.is_late(_CERTIFYING_TIME / 2):
            self._pending = self._next_search(nominal, switch, every)
        pending = self._pending
        if pending is None:
            return
        is_needed = pending.root < switch + 2 * every  # the last cycles in which its result can be used
        if is_needed or (
            budget.spend(pending.pieces, _CERTIFYING_TIME / 2) and not budget.is_late(_CERTIFYING_TIME)
        ):
            self._conclude(pending, nominal, switch)

    def _next_search(self, nominal: NominalPlan, switch: int, every: int) -> _Pending | None:
        """Start a background search if one is due, far enough ahead that it has time to finish."""
        if self._wants_quick_search(nominal, switch):
            effort, lead, self._last_quick_search = _URGENT, self._samples_per_unit // 2, switch
        elif switch >= self._paused_until and self._is_due(nominal, switch):
            effort = _RETRIES[self.failures % len(_RETRIES)] if nominal.doubtful else _ROUTINE
            lead = (_THOROUGH_LEAD if effort.thorough else _LEAD) * self._samples_per_unit
        else:
            return None
        lead = max(every, min(lead, (nominal.end - switch) // _MAX_LEAD_DIVISOR))
        prefix = self._until(nominal, min(nominal.link_at(switch + lead - 1) + 1, len(nominal.chain)))
        self._is_outdated = False
        attempt = self._attempt(prefix, effort)
        return _Pending(attempt, attempt.run(), effort, root=prefix.end, began=switch)

    def _wants_quick_search(self, nominal: NominalPlan, switch: int) -> bool:
        """Whether to check at once if new predictions have opened the way for a doubtful plan."""
        earliest = self._last_quick_search + _QUICK_SEARCH_INTERVAL * self._samples_per_unit
        return self._is_outdated and nominal.doubtful and nominal.end > switch >= earliest

    def _conclude(self, pending: _Pending, nominal: NominalPlan, switch: int) -> None:
        """End the background search, and take its best chain unless that makes the plan worse."""
        self._pending = None
        found = self._joined(self._until(nominal, nominal.link_at(pending.root)), pending.attempt)
        if found is not None and not found.doubtful:
            self.failures, self._paused_until = 0, switch
        elif pending.effort in _RETRIES:
            self.failures += 1
        if pending.effort is not _URGENT:
            self._paused_until = switch + max(self._samples_per_unit, _PAUSE * (switch - pending.began))
        elif (met := pending.attempt.search.hindrance()) is None or met.obstacle is None:
            # The way has opened. So short a search may yet prefer to wait, and a full one should follow.
            self.failures, self._paused_until = 0, switch
        if found is not None and _merit(found) >= _merit(nominal):
            self.nominal = found

    def _is_due(self, nominal: NominalPlan, sample: int) -> bool:
        """Whether the plan is doubtful, older than the predictions, or in need of an extension."""
        left = (nominal.end - sample) / self._samples_per_unit
        is_ending = nominal.arrival < math.inf and self._world.ends_at is not None
        is_short = left < (_MIN_AFTER_ARRIVAL if is_ending else _HORIZON / 2)
        return left > 0 and (nominal.doubtful or self._is_outdated or (is_short and not nominal.complete))

    def _until(self, nominal: NominalPlan, link: int) -> NominalPlan:
        """The part of a plan before a link."""
        steps = int(nominal.boundaries[link])
        is_met = nominal.arrival <= self._time_of(nominal.start + steps) + TIME_TOLERANCE
        return replace(
            nominal,
            chain=nominal.chain[:link],
            boundaries=nominal.boundaries[: link + 1],
            path=nominal.path[: steps + 1],
            arrival=nominal.arrival if is_met else math.inf,
            complete=False,
            doubtful=nominal.doubtful or not is_met,
        )

    def _search_now(self, prefix: NominalPlan, effort: Effort, budget: Budget) -> NominalPlan | None:
        """Search on from a prefix, for as long as the budget allows."""
        # A long result takes longer to assemble and to certify.
        reserve = _CERTIFYING_TIME if effort is _URGENT else 2 * _CERTIFYING_TIME
        if budget.is_late(reserve):
            return None
        attempt = self._attempt(prefix, effort)
        budget.spend(attempt.run(), reserve)
        return self._joined(prefix, attempt)

    def _attempt(self, prefix: NominalPlan, effort: Effort) -> Attempt:
        """Set up a search from the end of a prefix."""
        frame, time, state = self._model.frame, self._time_of(prefix.end), prefix.path[-1]
        horizon = effort.horizon * self._model.surrogate.units.time
        deadlines = self._goals.targets["until"] - time
        if (
            effort.horizon == _HORIZON
            and ((deadlines > horizon) & (deadlines < _HORIZON_STRETCH * horizon)).any()
        ):
            horizon *= _HORIZON_STRETCH
        acceleration, lateral_acceleration = _end_accelerations(way := self._way_to(prefix), frame)
        arrival = self._arrival if prefix.doubtful else min(self._arrival, prefix.arrival)
        root = Root(
            state=state,
            waypoints=self._route_map.locate(state),
            acceleration=acceleration,
            lateral_acceleration=lateral_acceleration,
            arrival=arrival,
            served=self.stop_lines.served_after(prefix.path),
            is_measured=prefix.end - prefix.start <= self._delay,
        )
        problem = SearchProblem(
            waypoints=self._route_map.waypoints,
            goals=self._goals,
            signals=self.stop_lines.signals,
            limits=self._limits,
            cruise=self._cruise,
            start=float(time),
            knows_start=len(way) > 2,
            horizon=float(horizon),
            warm_start=self._warm_start_from(prefix.end),
        )
        return Attempt(self._model, self._surroundings, problem, self._scratch, root, effort, self._cost)

    def _way_to(self, prefix: NominalPlan) -> Floats:
        """The states that lead to a prefix's end. If too few to tell an acceleration, the last plan's."""
        last = self._warm_start
        if len(prefix.path) > 2 or last is None or not last.start < prefix.end <= last.end:
            return prefix.path
        return last.path[: prefix.end - last.start + 1]

    def _warm_start_from(self, sample: int) -> Floats:
        """The states, from a sample on, of the best plan so far, which each search tries to repeat."""
        warm_start = self._warm_start
        if warm_start is None or warm_start.start > sample:
            return np.empty((0, self._model.tables.states))
        return warm_start.path[sample - warm_start.start :]

    def _joined(self, prefix: NominalPlan, attempt: Attempt) -> NominalPlan | None:
        """The prefix followed by the search's best chain. This also updates the hindrance and warm start."""
        found = attempt.best()
        self._note_hindrance(
            attempt.search.hindrance(), has_arrived=found is not None and found.arrival < math.inf
        )
        if found is None:
            return None
        chain = np.vstack([prefix.chain, found.chain])
        path = np.vstack([prefix.path[:-1], traced(self._model, self._scratch, found.chain)])
        braking_path = self._route_map.braking_path(path, int(found.nodes[-1]["waypoint"]))
        nominal = NominalPlan(
            start=prefix.start,
            chain=chain,
            boundaries=boundaries_of(chain),
            path=path,
            braking_path=braking_path,
            arrival=found.arrival,
            complete=found.complete,
            doubtful=found.doubtful,
            is_held=found.is_held,
        )
        warm_start = self._warm_start
        if (
            warm_start is None
            or warm_start.end <= prefix.end + _MIN_WARM_START * self._samples_per_unit
            or _merit(nominal) >= _merit(warm_start)
        ):
            self._warm_start = nominal
        return nominal

    def _note_hindrance(self, hindrance: Hindrance | None, has_arrived: bool) -> None:
        """Keep the latest hindrance. Every search grazes the road's edge, so an obstacle says more."""
        if has_arrived:
            self.hindrance = None
        elif hindrance is not None and (
            hindrance.obstacle or not (self.hindrance and self.hindrance.obstacle)
        ):
            self.hindrance = hindrance


def usual_speed(model: SteeringModel) -> float:
    """The cruising speed in a world that names none, in m/s."""
    return min(_CRUISE * model.surrogate.units.speed, _CRUISE_SHARE * model.surrogate.top_speed)


def _end_accelerations(path: Floats, frame: Frame) -> tuple[float, float]:
    """The acceleration along a path and to its left at its end, in m/s²; zero if the path is too short."""
    if len(path) <= 2:
        return 0.0, 0.0
    before, after = np.diff(path[-3:, [frame.x, frame.y]], axis=0) / frame.period
    along = (math.hypot(*after) - math.hypot(*before)) / frame.period
    across = (before[0] * after[1] - before[1] * after[0]) / (math.hypot(*after) + 1e-9) / frame.period
    return along, across


def _merit(nominal: NominalPlan) -> tuple[bool, bool, float]:
    """Ranks plans: first by meeting a goal, then by not being doubtful, then by length.

    Cost has no part in it. Complete plans tie on length, and on a tie the scheduler keeps the newer plan.
    """
    return nominal.arrival < math.inf, not nominal.doubtful, math.inf if nominal.complete else nominal.end

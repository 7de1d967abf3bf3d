"""Sets up searches from where a plan stands, and runs those that a cycle waits for.

T is the vehicle's unit of time, `Units.time`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from controller.fallback.maneuver import traced
from controller.replanning import efforts
from controller.replanning.budget import Budget
from controller.replanning.proposing import Attempt, coarseness_for, run_ahead
from controller.routing.route_map import RouteMap
from controller.rules.marks import mark_stop_lines
from controller.rules.stop_lines import QUEUE, StopLines
from controller.safety.chain import ALPHA, Frame, boundaries_of
from controller.safety.surroundings import Surroundings
from controller.search.goals import goals_of
from controller.search.hindrance import Hindrance
from controller.search.search import Cost, Effort, Found, Root
from controller.search.tree import SearchProblem
from controller.steering.limits import limits_of
from controller.steering.nominal_plan import NominalPlan, Scratch, scratch_for
from controller.steering.steering import SteeringModel, start_speed
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

# Unless the world names a cruising speed, it is the lesser of these two, or the start speed if that is more.
_CRUISE = 12.0  # `Units.speed`; a passenger car's in town
_CRUISE_SHARE = 0.5  # of the library's top speed, which leaves room to speed up

_HORIZON_STRETCH = 1.5  # a full search looks this many times as far if a goal's deadline then comes into view
_MIN_WARM_START = 2  # T; a warm start with no more left gives way to any new result
_DISTANT = 12.0  # T; an arrival so far ahead leaves time for several searches in the background
_CLOSABLE, _CLOSER = -3.0, 0.1  # tracking errors: the widest miss to search near, and the gain to go on
_ALL_BUT_MET = -0.3  # tracking errors; if searches stall so near, a wider one tries with less room
_CLOSING_TRIES = 4
_ROOMY = 0.7  # of the settled tracking error; a plan with less room often fails a later proof

CERTIFYING_TIME = 0.0006
"""Seconds by which a search stops before a deadline, to leave time for the proof."""


class Searcher:
    """Sets up the searches of one planner, and runs those that it waits for. Nothing here is trusted.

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
        self._usual_steps, self._has_started = float(np.median(model.tables.steps)), False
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
        self.hindrance, self._has_started = None, True
        self._warm_start: NominalPlan | None = None
        self._arrival = math.inf  # s; when a goal is met, once the vehicle is committed to that

    def _marked(self, route_map: RouteMap) -> RouteMap:
        if self.stop_lines.lines:
            mark_stop_lines(route_map.waypoints, self.stop_lines.lines)
        return route_map

    @property
    def follows_lanes(self) -> bool:
        """Whether the searches since `start` follow the world's lanes or the user's route."""
        return self._route_map is self._lane_map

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
        return filter(None, (self._joined(prefix, attempt) for attempt in self._ever_wider(prefix, budget)))

    def first_plans(self, prefix: NominalPlan, budget: Budget) -> Iterator[NominalPlan]:
        """Yield candidates for the first plan, from ever wider searches with ever less room for errors.

        A plan with room that is not doubtful comes at once. So does one that meets a distant goal at all,
        since later cycles have time to improve it. The others follow at the end, best first.
        """
        others: list[tuple[tuple[bool, bool, float], float, int, NominalPlan]] = []
        for attempt in self._ever_wider(prefix, budget):
            for plan, share in self._refined(prefix, attempt, budget):
                if self._is_distant(plan, prefix) or (share >= _ROOMY and not plan.doubtful):
                    yield plan
                else:
                    others.append((merit(plan), share * (plan.arrival < math.inf), -len(others), plan))
            if attempt.effort.width >= efforts.AMPLE_WIDTH and any(
                each[-1].arrival < math.inf for each in others
            ):
                break
        yield from (plan for *_, plan in sorted(others, reverse=True))

    def _is_distant(self, plan: NominalPlan, prefix: NominalPlan) -> bool:
        return (
            _DISTANT * self._model.surrogate.units.time < plan.arrival - self._time_of(prefix.end) < math.inf
        )

    def _ever_wider(self, prefix: NominalPlan, budget: Budget) -> Iterator[Attempt]:
        """Yield finished attempts. While one is looked at, other cores work on the next ones."""
        if budget.is_late(2 * CERTIFYING_TIME):
            return
        budget.spend(
            (attempt := self.attempt(prefix, efforts.FIRST)).run(coarseness_for(budget)), 2 * CERTIFYING_TIME
        )
        yield attempt
        wider = efforts.affordable(self.links_within(efforts.HORIZON, prefix.end))
        attempts = [self.attempt(prefix, effort, scratch_for(self._model)) for effort in wider]
        for each in attempts:
            each.smooths_failures = False  # the first search's chain serves if all fail
        # The user's cost function need not be fit for threads.
        yield from run_ahead(attempts, budget, 2 * CERTIFYING_TIME, in_parallel=self._cost is None)

    def links_within(self, horizon: float, sample: int) -> float:
        """How many usual links lead from a sample to a horizon in T, or to the world's end."""
        left = (self._goals.ends_at - self._time_of(sample)) / self._model.frame.period
        return min(horizon * self._samples_per_unit, left) / self._usual_steps

    def _refined(
        self, prefix: NominalPlan, attempt: Attempt, budget: Budget
    ) -> list[tuple[NominalPlan, float]]:
        """An attempt's plan, and those of searches near it, the most promising first.

        Those close a near miss, and then leave more room for tracking error. Each comes with the share of
        that error for which it has room. The last is not smoothed.
        """
        nominal, effort = self._joined(prefix, attempt), attempt.effort
        if nominal is None:
            return []
        near = replace(effort, width=efforts.REFINING_WIDTH, thorough=True, focused=True)
        closing = near
        for _ in range(_CLOSING_TRIES if effort is not efforts.FIRST else 0):
            if (miss := attempt.miss) is None or nominal.arrival < math.inf or miss.margin < _CLOSABLE:
                break
            attempt = self._search_near(self._plan_of(prefix, miss), prefix, closing, budget)
            nominal = max(self._joined(prefix, attempt) or nominal, nominal, key=merit)
            if attempt.miss is not None and attempt.miss.margin < miss.margin + _CLOSER:
                if closing is not near or attempt.miss.margin < _ALL_BUT_MET:
                    break
                closing = replace(near, width=2 * near.width, error_share=near.error_share / 2)
        if nominal.arrival == math.inf:
            return [(nominal, effort.error_share)]
        is_distant = self._is_distant(nominal, prefix)
        if is_distant and attempt.room < _ROOMY:  # so that a roomier plan replaces it, now or under way
            nominal = replace(nominal, doubtful=True)
        plans = [(nominal, attempt.room)]
        # On a long way each step is dear, and later searches can take the others.
        for share in (_ROOMY,) if is_distant else efforts.REFINING_SHARES:
            if share > attempt.room:
                nearby = self._search_near(nominal, prefix, replace(near, error_share=share), budget)
                roomier = self._joined(prefix, nearby)
                if roomier is None or merit(roomier)[:2] < merit(nominal)[:2]:
                    break
                if roomier.end < nominal.end - self._samples_per_unit:
                    break
                attempt, nominal, plans = nearby, roomier, [(roomier, nearby.room), *plans]
        self._warm_start, searched = nominal, attempt.searched
        if searched is not None and searched is not attempt.best() and searched.arrival < math.inf:
            plans.append((self._plan_of(prefix, searched), attempt.effort.error_share))
        return plans

    def _search_near(self, plan: NominalPlan, prefix: NominalPlan, effort: Effort, budget: Budget) -> Attempt:
        kept, self._warm_start = self._warm_start, plan
        attempt, self._warm_start = self.attempt(prefix, effort), kept
        attempt.smooths_failures = False
        budget.spend(attempt.run(coarseness_for(budget)), 2 * CERTIFYING_TIME)
        return attempt

    def _search_now(self, prefix: NominalPlan, effort: Effort, budget: Budget) -> NominalPlan | None:
        """Search on from a prefix, for as long as the budget allows."""
        # A long result takes longer to assemble and to certify.
        reserve = CERTIFYING_TIME if effort is efforts.URGENT else 2 * CERTIFYING_TIME
        if budget.is_late(reserve):
            return None
        attempt = self.attempt(prefix, effort)
        budget.spend(attempt.run(), reserve)
        return self._joined(prefix, attempt)

    def attempt(self, prefix: NominalPlan, effort: Effort, scratch: Scratch | None = None) -> Attempt:
        """Set up a search from the end of a prefix."""
        frame, time, state = self._model.frame, self._time_of(prefix.end), prefix.path[-1]
        horizon = effort.horizon * self._model.surrogate.units.time
        deadlines = self._goals.targets["until"] - time
        if (
            effort.horizon == efforts.HORIZON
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
            care=float(effort.care),
            depth=float(effort.depth),
            horizon=float(horizon),
            warm_start=self._warm_start_from(prefix.end),
        )
        return Attempt(
            self._model, self._surroundings, problem, scratch or self._scratch, root, effort, self._cost
        )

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
        nominal = self._plan_of(prefix, found)
        warm_start = self._warm_start
        if (
            warm_start is None
            or warm_start.end <= prefix.end + _MIN_WARM_START * self._samples_per_unit
            or merit(nominal) >= merit(warm_start)
        ):
            self._warm_start = nominal
        return nominal

    def _plan_of(self, prefix: NominalPlan, found: Found) -> NominalPlan:
        chain = np.vstack([prefix.chain, found.chain])
        path = np.vstack([prefix.path[:-1], traced(self._model, self._scratch, found.chain)])
        braking_path = self._route_map.braking_path(path, int(found.nodes[-1]["waypoint"]))
        return NominalPlan(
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


def merit(nominal: NominalPlan) -> tuple[bool, bool, float]:
    """Ranks plans: first by meeting a goal, then by not being doubtful, then by length.

    Cost has no part in it. Complete plans tie on length, and on a tie the scheduler keeps the newer plan.
    """
    return nominal.arrival < math.inf, not nominal.doubtful, math.inf if nominal.complete else nominal.end

"""Keeps a guide in hand: decides when to search, from where and how hard, and which result to keep."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.replanning.budget import Budget
from controller.routing.route_map import RouteMap
from controller.safety.chain import ALPHA, boundaries_of
from controller.safety.surroundings import Surroundings
from controller.search.goals import goals_of
from controller.search.hindrance import Hindrance
from controller.search.search import Cost, Effort, Root, Search
from controller.search.tree import SearchProblem
from controller.steering.nominal_plan import NominalPlan, Scratch, first_blocked, trace
from controller.steering.steering import SteeringModel, start_speed
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

_HORIZON = 20.0
_FIRST = [
    Effort(48, _HORIZON),
    *(Effort(w, _HORIZON, c, True) for w, c in [(130, 0.8), (400, 0.5), (1200, 0.2)]),
]
_WIDENING = [Effort(250, _HORIZON, caution, True, True) for caution in (0.45, 0.7, 1.0)]
_URGENT, _ROUTINE = Effort(16, 5.0, 0.8), Effort(30, _HORIZON)
_RETRIES = [Effort(50, _HORIZON, 0.8), Effort(70, 8.0, 0.7, True), Effort(110, 7.0, 0.5, True)]  # in turn
_MOST_NODES = 50_000  # of a first search
_PAUSE = 2  # a search in the background is followed by a pause so many times as long
_CLOSING = 0.0006  # seconds before a deadline at which a search leaves off, for its result to be certified


@dataclass(frozen=True, eq=False)
class _Pending:
    """A search that will continue the guide in hand from a later sample."""

    search: Search
    pieces: Iterator[int]
    effort: Effort
    root: int
    began: int


class SearchScheduler:
    """The search's side of the planner. `time_of` gives the time of a sample, in seconds.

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
    ) -> None:
        self._time_of, self._surroundings = time_of, surroundings
        self._model, self._scratch, self._world, self._cost = model, scratch, world, cost
        self._goals = goals_of(world, model.frame.period)
        self._has_route = route is not None
        lanes = world.lanes if route is None else [route]
        self._lanes = RouteMap(model, world, lanes) if lanes else None
        self._unit = max(1, round(model.surrogate.units.time / model.frame.period))
        self.nominal: NominalPlan | None = None
        self.hindrance: Hindrance | None = None

    def start(self, state: Floats) -> None:
        """Begin afresh at a measured state."""
        model, surrogate = self._model, self._model.surrogate
        if self._lanes is not None and (self._has_route or self._lanes.serves(state)):
            self._route_map = self._lanes
        else:
            self._route_map = RouteMap.across(model, self._world, state)
        usual = min(12 * surrogate.units.speed, surrogate.top_speed / 2)
        self._cruise = float(
            self._world.speed or max(usual, start_speed(model, self._scratch.options, state))
        )
        self.nominal, self.hindrance = None, None
        self._pending: _Pending | None = None
        self._warm_start: NominalPlan | None = None
        self._glanced = -2 * self._unit
        self.failures = 0  # retries in a row that left a doubt
        self._arrival, self._rested, self._is_outdated = math.inf, 0, False

    @property
    def has_given_up(self) -> bool:
        """Whether no better guide is to be expected while the world stays as it is."""
        return self.nominal is None or not self.nominal.doubtful or self.failures >= len(_RETRIES)

    def committed_prefix(self, start: int, chain: Floats | None, state: Floats) -> NominalPlan:
        """A guide of links that are decided already, or of none at a state."""
        if chain is None:
            chain, path = np.empty((0, ALPHA + self._model.tables.factors)), state[None].copy()
        else:
            path = self._path(chain)
        braking_path = self._route_map.braking_path(path, self._route_map.locate(path[-1])[0])
        return NominalPlan(start, chain, boundaries_of(chain), path, braking_path, math.inf, False, True)

    def first_plans(self, prefix: NominalPlan, budget: Budget) -> Iterator[NominalPlan]:
        """Search ever more widely and boldly. Give each guide beyond doubt, then the others, best first."""
        others = []
        layers = min(
            _HORIZON * self._unit, (self._goals.ends_at - self._time_of(0)) / self._model.frame.period
        )
        layers /= np.median(self._model.tables.steps)
        for effort in (
            effort for effort in _FIRST if effort is _FIRST[0] or effort.width * layers <= _MOST_NODES
        ):
            nominal = self._search_now(prefix, effort, budget)
            if nominal is None:
                continue
            if nominal.arrival < math.inf and effort.caution < 1:
                nominal = self._widened(prefix, nominal, effort.caution, budget)
            if nominal.doubtful:
                others.append(nominal)
            else:
                yield nominal
        yield from reversed(sorted(others, key=_merit))  # noqa: C413 (among equals, the widest first)

    def _widened(
        self, prefix: NominalPlan, nominal: NominalPlan, caution: float, budget: Budget
    ) -> NominalPlan:
        """Look near a bold guide for ones that leave more and more room."""
        for effort in (effort for effort in _WIDENING if effort.caution > caution):
            self._warm_start = nominal
            roomier = self._search_now(prefix, effort, budget)
            if roomier is None or roomier.arrival == math.inf or roomier.end < nominal.end - self._unit:
                break
            nominal = roomier
        self._warm_start = nominal
        return nominal

    def search_urgently(self, prefix: NominalPlan, budget: Budget) -> NominalPlan | None:
        """Find a short guide within this cycle, and have a long one follow."""
        self._rested = prefix.end
        return self._search_now(prefix, _URGENT, budget)

    def adopt(self, nominal: NominalPlan | None) -> None:
        """Replace the guide by one that is no continuation of it."""
        self.nominal, self._pending = nominal, None

    def recheck(self, surroundings: Surroundings) -> None:
        """Cut the guide short where new predictions block it."""
        nominal, self._surroundings, self._is_outdated = self.nominal, surroundings, True
        if nominal is None:
            return
        clear = first_blocked(
            self._model, surroundings.scene, self._scratch, nominal.chain, self._time_of(nominal.start)
        )
        if clear < len(nominal.chain):
            self.adopt(self._until(nominal, clear) if nominal.boundaries[clear] > 3 * self._unit else None)
            self._rested = 0

    def improve_plan(self, switch: int, every: int, budget: Budget) -> None:
        """Spend the rest of a cycle on a better or longer guide, from beyond the sample `switch`."""
        nominal = self.nominal
        if nominal is None:
            return
        if nominal.arrival <= self._time_of(switch) and not nominal.doubtful:
            self._arrival = nominal.arrival
        if self._pending is not None and self._pending.root < switch:
            self._pending = None
        if self._pending is None and not budget.is_late(_CLOSING / 2):
            self._pending = self._next_search(nominal, switch, every)
        pending = self._pending
        if pending is None:
            return
        is_needed = pending.root < switch + 2 * every
        if is_needed or (budget.spend(pending.pieces, _CLOSING / 2) and not budget.is_late(_CLOSING)):
            self._conclude(pending, nominal, switch)

    def _next_search(self, nominal: NominalPlan, switch: int, every: int) -> _Pending | None:
        """Start a search, if one is due, from as far ahead as it will take."""
        if self._wants_glance(nominal, switch):
            effort, lead, self._glanced = _URGENT, self._unit // 2, switch
        elif switch >= self._rested and self._is_due(nominal, switch):
            effort = _RETRIES[self.failures % len(_RETRIES)] if nominal.doubtful else _ROUTINE
            lead = (4 if effort.thorough else 3) * self._unit
        else:
            return None
        lead = max(every, min(lead, (nominal.end - switch) // 3))
        prefix = self._until(nominal, min(nominal.link_at(switch + lead - 1) + 1, len(nominal.chain)))
        self._is_outdated = False
        search = self._search(prefix, effort)
        return _Pending(search, search.run(), effort, prefix.end, switch)

    def _wants_glance(self, nominal: NominalPlan, switch: int) -> bool:
        """Whether to take a quick look if new predictions have opened the way."""
        return (
            self._is_outdated and nominal.doubtful and nominal.end > switch >= self._glanced + 2 * self._unit
        )

    def _conclude(self, pending: _Pending, nominal: NominalPlan, switch: int) -> None:
        self._pending = None
        found = self._joined(self._until(nominal, nominal.link_at(pending.root)), pending.search)
        if found is not None and not found.doubtful:
            self.failures, self._rested = 0, switch
        elif pending.effort in _RETRIES:
            self.failures += 1
        if pending.effort is not _URGENT:
            self._rested = switch + max(self._unit, _PAUSE * (switch - pending.began))
        if found is not None and _merit(found) >= _merit(nominal):
            self.nominal = found

    def _is_due(self, nominal: NominalPlan, sample: int) -> bool:
        left = (nominal.end - sample) / self._unit
        is_short = left < (
            3 if nominal.arrival < math.inf and self._world.ends_at is not None else _HORIZON / 2
        )
        return left > 0 and (nominal.doubtful or self._is_outdated or (is_short and not nominal.complete))

    def _until(self, nominal: NominalPlan, link: int) -> NominalPlan:
        steps = int(nominal.boundaries[link])
        is_met = nominal.arrival <= self._time_of(nominal.start + steps) + 1e-6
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
        reserve = _CLOSING if effort is _URGENT else 2 * _CLOSING  # a long guide takes longer to close
        if budget.is_late(reserve):
            return None
        search = self._search(prefix, effort)
        budget.spend(search.run(), reserve)
        return self._joined(prefix, search)

    def _search(self, prefix: NominalPlan, effort: Effort) -> Search:
        frame, time, state = self._model.frame, self._time_of(prefix.end), prefix.path[-1]
        horizon = effort.horizon * self._model.surrogate.units.time
        closes = self._goals.targets["until"] - time
        if effort.horizon == _HORIZON and ((closes > horizon) & (closes < 1.5 * horizon)).any():
            horizon *= 1.5
        acceleration = sideways = 0.0
        if len(prefix.path) > 2:
            before, after = np.diff(prefix.path[-3:, [frame.x, frame.y]], axis=0) / frame.period
            acceleration = (math.hypot(*after) - math.hypot(*before)) / frame.period
            sideways = (
                (before[0] * after[1] - before[1] * after[0]) / (math.hypot(*after) + 1e-9) / frame.period
            )
        arrival = self._arrival if prefix.doubtful else min(self._arrival, prefix.arrival)
        root = Root(
            state, self._route_map.locate(state), acceleration, sideways, arrival, len(prefix.chain) == 0
        )
        problem = SearchProblem(
            self._route_map.waypoints,
            self._goals,
            self._cruise,
            float(time),
            float(horizon),
            self._warm_start_from(prefix.end),
        )
        return Search(self._model, self._surroundings, problem, self._scratch, root, effort, self._cost)

    def _warm_start_from(self, sample: int) -> Floats:
        """The states, from a sample on, of the best guide so far, which each search tries to repeat."""
        warm_start = self._warm_start
        if warm_start is None or warm_start.start > sample:
            return np.empty((0, self._model.tables.states))
        return warm_start.path[sample - warm_start.start :]

    def _joined(self, prefix: NominalPlan, search: Search) -> NominalPlan | None:
        found = search.best()
        self._note(search.hindrance(), has_arrived=found is not None and found.arrival < math.inf)
        if found is None:
            return None
        chain = np.vstack([prefix.chain, found.chain])
        path = np.vstack([prefix.path[:-1], self._path(found.chain)])
        braking_path = self._route_map.braking_path(path, found.waypoint)
        nominal = NominalPlan(
            prefix.start,
            chain,
            boundaries_of(chain),
            path,
            braking_path,
            found.arrival,
            found.complete,
            found.doubtful,
        )
        warm_start = self._warm_start
        if (
            warm_start is None
            or warm_start.end <= prefix.end + 2 * self._unit
            or _merit(nominal) >= _merit(warm_start)
        ):
            self._warm_start = nominal
        return nominal

    def _note(self, hindrance: Hindrance | None, has_arrived: bool) -> None:
        """Keep the latest hindrance. Every search grazes the road's edge, so an obstacle says more."""
        if has_arrived:
            self.hindrance = None
        elif hindrance is not None and (
            hindrance.obstacle or not (self.hindrance and self.hindrance.obstacle)
        ):
            self.hindrance = hindrance

    def _path(self, chain: Floats) -> Floats:
        path = np.empty((boundaries_of(chain)[-1] + 1, self._model.tables.states))
        trace(self._model, self._scratch, chain, path)
        return path


def _merit(nominal: NominalPlan) -> tuple[bool, bool, float]:
    """Guides that are beyond doubt tie, so that the newer one is kept, unless it is the shorter one."""
    return nominal.arrival < math.inf, not nominal.doubtful, math.inf if nominal.complete else nominal.end

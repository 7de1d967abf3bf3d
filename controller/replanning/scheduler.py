"""Keeps a guide in hand: decides when to search, from where and how hard, and which result to keep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.replanning.budget import Budget
from controller.routing.route_map import Guidance
from controller.safety.chain import ALPHA, boundaries_of
from controller.safety.collision import Scene
from controller.safety.command import Hindrance
from controller.safety.surroundings import Surroundings
from controller.search.goals import goals_of
from controller.search.search import Cost, Effort, Root, Search
from controller.search.tree import Task
from controller.steering.nominal_plan import Bench, Guide, first_blocked, trace
from controller.steering.steering import Vehicle, start_speed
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


class Navigator:
    """The search's side of the planner. Samples count from the time `epoch`.

    Attributes
    ----------
    hindrance
        What last stood in the search's way, unless it found a way to the goal.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        bench: Bench,
        world: World,
        surroundings: Surroundings,
        route: Lane | None,
        cost: Cost | None,
    ) -> None:
        self._surroundings = surroundings
        self._vehicle, self._bench, self._world, self._cost = vehicle, bench, world, cost
        self._goals = goals_of(world, vehicle.frame.period)
        self._has_route = route is not None
        lanes = world.lanes if route is None else [route]
        self._lanes = Guidance(vehicle, world, lanes) if lanes else None
        self._unit = max(1, round(vehicle.preview.units.time / vehicle.frame.period))
        self.guide: Guide | None = None
        self.hindrance: Hindrance | None = None

    def start(self, epoch: float, state: Floats) -> None:
        """Begin afresh at a measured state."""
        vehicle, preview = self._vehicle, self._vehicle.preview
        if self._lanes is not None and (self._has_route or self._lanes.serves(state)):
            self._guidance = self._lanes
        else:
            self._guidance = Guidance.across(vehicle, self._world, state)
        usual = min(12 * preview.units.speed, preview.top_speed / 2)
        self._cruise = float(
            self._world.speed or max(usual, start_speed(vehicle, self._bench.options, state))
        )
        self.epoch, self.guide, self.hindrance = epoch, None, None
        self._pending: _Pending | None = None
        self._model: Guide | None = None
        self._glanced = -2 * self._unit
        self.failures = 0  # retries in a row that left a doubt
        self._arrival, self._rested, self._is_outdated = math.inf, 0, False

    @property
    def has_given_up(self) -> bool:
        """Whether no better guide is to be expected while the world stays as it is."""
        return self.guide is None or not self.guide.doubtful or self.failures >= len(_RETRIES)

    @property
    def scene(self) -> Scene:
        return self._surroundings.scene

    def time_of(self, sample: int) -> float:
        return self.epoch + sample * self._vehicle.frame.period

    def stem(self, start: int, chain: Floats | None, state: Floats) -> Guide:
        """A guide of links that are decided already, or of none at a state."""
        if chain is None:
            chain, path = np.empty((0, ALPHA + self._vehicle.tables.factors)), state[None].copy()
        else:
            path = self._path(chain)
        trail = self._guidance.trail(path, self._guidance.locate(path[-1])[0])
        return Guide(start, chain, boundaries_of(chain), path, trail, math.inf, False, True)

    def first_guides(self, stem: Guide, budget: Budget) -> Iterator[Guide]:
        """Search ever more widely and boldly. Give each guide beyond doubt, then the others, best first."""
        others = []
        layers = min(_HORIZON * self._unit, (self._goals.ends_at - self.epoch) / self._vehicle.frame.period)
        layers /= np.median(self._vehicle.tables.steps)
        for effort in (
            effort for effort in _FIRST if effort is _FIRST[0] or effort.width * layers <= _MOST_NODES
        ):
            guide = self._search_now(stem, effort, budget)
            if guide is None:
                continue
            if guide.arrival < math.inf and effort.caution < 1:
                guide = self._widened(stem, guide, effort.caution, budget)
            if guide.doubtful:
                others.append(guide)
            else:
                yield guide
        yield from reversed(sorted(others, key=_merit))  # noqa: C413 (among equals, the widest first)

    def _widened(self, stem: Guide, guide: Guide, caution: float, budget: Budget) -> Guide:
        """Look near a bold guide for ones that leave more and more room."""
        for effort in (effort for effort in _WIDENING if effort.caution > caution):
            self._model = guide
            roomier = self._search_now(stem, effort, budget)
            if roomier is None or roomier.arrival == math.inf or roomier.end < guide.end - self._unit:
                break
            guide = roomier
        self._model = guide
        return guide

    def search_urgently(self, stem: Guide, budget: Budget) -> Guide | None:
        """Find a short guide within this cycle, and have a long one follow."""
        self._rested = stem.end
        return self._search_now(stem, _URGENT, budget)

    def adopt(self, guide: Guide | None) -> None:
        """Replace the guide by one that is no continuation of it."""
        self.guide, self._pending = guide, None

    def recheck(self, surroundings: Surroundings) -> None:
        """Cut the guide short where new predictions block it."""
        guide, self._surroundings, self._is_outdated = self.guide, surroundings, True
        if guide is None:
            return
        clear = first_blocked(self._vehicle, self.scene, self._bench, guide.chain, self.time_of(guide.start))
        if clear < len(guide.chain):
            self.adopt(self._until(guide, clear) if guide.boundaries[clear] > 3 * self._unit else None)
            self._rested = 0

    def think(self, switch: int, every: int, budget: Budget) -> None:
        """Spend the rest of a cycle on a better or longer guide, from beyond the sample `switch`."""
        guide = self.guide
        if guide is None:
            return
        if guide.arrival <= self.time_of(switch) and not guide.doubtful:
            self._arrival = guide.arrival
        if self._pending is not None and self._pending.root < switch:
            self._pending = None
        if self._pending is None and not budget.is_late(_CLOSING / 2):
            self._pending = self._next_search(guide, switch, every)
        pending = self._pending
        if pending is None:
            return
        is_needed = pending.root < switch + 2 * every
        if is_needed or (budget.spend(pending.pieces, _CLOSING / 2) and not budget.is_late(_CLOSING)):
            self._conclude(pending, guide, switch)

    def _next_search(self, guide: Guide, switch: int, every: int) -> _Pending | None:
        """Start a search, if one is due, from as far ahead as it will take."""
        if self._wants_glance(guide, switch):
            effort, lead, self._glanced = _URGENT, self._unit // 2, switch
        elif switch >= self._rested and self._is_due(guide, switch):
            effort = _RETRIES[self.failures % len(_RETRIES)] if guide.doubtful else _ROUTINE
            lead = (4 if effort.thorough else 3) * self._unit
        else:
            return None
        lead = max(every, min(lead, (guide.end - switch) // 3))
        stem = self._until(guide, min(guide.link_at(switch + lead - 1) + 1, len(guide.chain)))
        self._is_outdated = False
        search = self._search(stem, effort)
        return _Pending(search, search.run(), effort, stem.end, switch)

    def _wants_glance(self, guide: Guide, switch: int) -> bool:
        """Whether to take a quick look if new predictions have opened the way."""
        return self._is_outdated and guide.doubtful and guide.end > switch >= self._glanced + 2 * self._unit

    def _conclude(self, pending: _Pending, guide: Guide, switch: int) -> None:
        self._pending = None
        found = self._joined(self._until(guide, guide.link_at(pending.root)), pending.search)
        if found is not None and not found.doubtful:
            self.failures, self._rested = 0, switch
        elif pending.effort in _RETRIES:
            self.failures += 1
        if pending.effort is not _URGENT:
            self._rested = switch + max(self._unit, _PAUSE * (switch - pending.began))
        if found is not None and _merit(found) >= _merit(guide):
            self.guide = found

    def _is_due(self, guide: Guide, sample: int) -> bool:
        left = (guide.end - sample) / self._unit
        is_short = left < (
            3 if guide.arrival < math.inf and self._world.ends_at is not None else _HORIZON / 2
        )
        return left > 0 and (guide.doubtful or self._is_outdated or (is_short and not guide.complete))

    def _until(self, guide: Guide, link: int) -> Guide:
        steps = int(guide.boundaries[link])
        is_met = guide.arrival <= self.time_of(guide.start + steps) + 1e-6
        return replace(
            guide,
            chain=guide.chain[:link],
            boundaries=guide.boundaries[: link + 1],
            path=guide.path[: steps + 1],
            arrival=guide.arrival if is_met else math.inf,
            complete=False,
            doubtful=guide.doubtful or not is_met,
        )

    def _search_now(self, stem: Guide, effort: Effort, budget: Budget) -> Guide | None:
        reserve = _CLOSING if effort is _URGENT else 2 * _CLOSING  # a long guide takes longer to close
        if budget.is_late(reserve):
            return None
        search = self._search(stem, effort)
        budget.spend(search.run(), reserve)
        return self._joined(stem, search)

    def _search(self, stem: Guide, effort: Effort) -> Search:
        frame, time, state = self._vehicle.frame, self.time_of(stem.end), stem.path[-1]
        horizon = effort.horizon * self._vehicle.preview.units.time
        closes = self._goals.targets["until"] - time
        if effort.horizon == _HORIZON and ((closes > horizon) & (closes < 1.5 * horizon)).any():
            horizon *= 1.5
        acceleration = sideways = 0.0
        if len(stem.path) > 2:
            before, after = np.diff(stem.path[-3:, [frame.x, frame.y]], axis=0) / frame.period
            acceleration = (math.hypot(*after) - math.hypot(*before)) / frame.period
            sideways = (
                (before[0] * after[1] - before[1] * after[0]) / (math.hypot(*after) + 1e-9) / frame.period
            )
        arrival = self._arrival if stem.doubtful else min(self._arrival, stem.arrival)
        root = Root(
            state, self._guidance.locate(state), acceleration, sideways, arrival, len(stem.chain) == 0
        )
        task = Task(
            self._guidance.waypoints,
            self._goals,
            self._cruise,
            float(time),
            float(horizon),
            self._model_from(stem.end),
        )
        return Search(self._vehicle, self._surroundings, task, self._bench, root, effort, self._cost)

    def _model_from(self, sample: int) -> Floats:
        """The states, from a sample on, of the best guide so far, which each search tries to repeat."""
        model = self._model
        if model is None or model.start > sample:
            return np.empty((0, self._vehicle.tables.states))
        return model.path[sample - model.start :]

    def _joined(self, stem: Guide, search: Search) -> Guide | None:
        found = search.best()
        self._note(search.hindrance(), has_arrived=found is not None and found.arrival < math.inf)
        if found is None:
            return None
        chain = np.vstack([stem.chain, found.chain])
        path = np.vstack([stem.path[:-1], self._path(found.chain)])
        trail = self._guidance.trail(path, found.waypoint)
        guide = Guide(
            stem.start,
            chain,
            boundaries_of(chain),
            path,
            trail,
            found.arrival,
            found.complete,
            found.doubtful,
        )
        model = self._model
        if model is None or model.end <= stem.end + 2 * self._unit or _merit(guide) >= _merit(model):
            self._model = guide
        return guide

    def _note(self, hindrance: Hindrance | None, has_arrived: bool) -> None:
        """Keep the latest hindrance. Every search grazes the road's edge, so an obstacle says more."""
        if has_arrived:
            self.hindrance = None
        elif hindrance is not None and (
            hindrance.obstacle or not (self.hindrance and self.hindrance.obstacle)
        ):
            self.hindrance = hindrance

    def _path(self, chain: Floats) -> Floats:
        path = np.empty((boundaries_of(chain)[-1] + 1, self._vehicle.tables.states))
        trace(self._vehicle, self._bench, chain, path)
        return path


def _merit(guide: Guide) -> tuple[bool, bool, float]:
    """Guides that are beyond doubt tie, so that the newer one is kept, unless it is the shorter one."""
    return guide.arrival < math.inf, not guide.doubtful, math.inf if guide.complete else guide.end

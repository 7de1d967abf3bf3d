"""One attempt at a nominal plan: a search, and then the smoothing of its best chain."""

import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from controller.fallback.maneuver import traced
from controller.replanning.budget import Budget
from controller.safety.surroundings import Surroundings
from controller.search.search import Cost, Effort, Found, Root, Search
from controller.search.tree import SearchProblem
from controller.smoothing.corridor import Corridor
from controller.smoothing.smoother import Smoother
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from zonoplan._base.cores import usable_cores

_NEAR_MISS = -30.0  # tracking errors; the smoother may close a goal margin of this much
_WORK_OF_TRACING, _WORK_OF_SETTING_UP = 30, 70  # in the search's collision tests
_SMOOTHING_WORK = 26  # for each link, as a rule
_OVERRUN = 0.7  # this share of that is always expected to be left, since some chains take many rounds
_PRIOR_LAYERS = 3  # the usual work of a layer counts as so many measured ones
_RESERVE = 1.1  # for smoothing that takes longer than usual
_COARSENESS = 12  # larger pieces take less of Python's time, and so of its lock


class Attempt:
    """The work of one `Effort` from one root. `run` does it, and `best` gives the result so far.

    Attributes
    ----------
    searched
        The search's best chain, once it has ended.
    miss
        The one that came nearest to a goal, if none met any.
    room
        The share of the settled tracking error for which the best chain leaves room.
    smooths_failures
        Whether to smooth even a doubtful chain that meets no goal.
    """

    smooths_failures = True

    def __init__(
        self,
        model: SteeringModel,
        surroundings: Surroundings,
        problem: SearchProblem,
        scratch: Scratch,
        root: Root,
        effort: Effort,
        cost: Cost | None,
    ) -> None:
        self.search = Search(model, surroundings, problem, scratch, root, effort, cost)
        self._model, self._scene, self._problem, self._scratch = model, surroundings.scene, problem, scratch
        self._is_measured, self._cost = root.is_measured, cost
        self._found: Found | None = None
        self.miss: Found | None = None
        self._searching, self._smoothing = 0, 0  # the work that each has taken
        self._allowance = math.inf  # the work that the search may do
        self.searched: Found | None = None
        self.effort, self.room = effort, effort.error_share

    def limit_to(self, work: float) -> None:
        """Have the search look less far if need be, so that its chain can be smoothed within this work."""
        per_link = self.effort.work_per_link
        self._allowance = work * per_link / (per_link + _SMOOTHING_WORK) / _RESERVE

    @property
    def work_left(self) -> float:
        """A guess at what `run` has yet to yield, from what the layers so far have taken."""
        done, links = self.search.layer, self.search.expected_links
        if self.searched is not None:
            smoothing = _SMOOTHING_WORK * len(self.searched.chain)
            return max(smoothing - self._smoothing, _OVERRUN * smoothing)
        per_link = (self._searching + _PRIOR_LAYERS * self.effort.work_per_link) / (done + _PRIOR_LAYERS)
        searching = min(max(links - done, 0) * per_link, self._allowance - self._searching)
        return searching + _SMOOTHING_WORK * links

    def run(self, coarseness: int = 1) -> Iterator[int]:
        """Work in small pieces, as `Search.run` does."""
        for work in self.search.run(coarseness):
            yield work
            self._searching += work
            if self._searching > self._allowance:
                break
        self._found = self.searched = found = self.search.best()
        if has_failed := found is not None and found.arrival == math.inf and found.doubtful:
            self.miss = self.search.nearest_miss()
        if found is None or self._model.frame.heading < 0:
            return
        if self.miss is not None and self.miss.margin > _NEAR_MISS:
            yield from self._smooth(self.miss, seeks_goal=True)
        if self._found is found and (self.smooths_failures or not has_failed):
            yield from self._smooth(found, seeks_goal=False)

    def _smooth(self, found: Found, *, seeks_goal: bool) -> Iterator[int]:
        model, problem = self._model, self._problem
        yield _WORK_OF_TRACING
        path = traced(model, self._scratch, found.chain)
        yield _WORK_OF_SETTING_UP // 2
        corridor = Corridor(model, problem, found, path)
        yield _WORK_OF_SETTING_UP // 2
        smoother = Smoother(model, self._scratch, problem, found, path, corridor, self._scene, self._cost)
        for work in smoother.run(is_measured=self._is_measured, seeks_goal=seeks_goal):
            self._smoothing += work
            yield work
        self._found, self.room = smoother.twin or self._found, max(self.room, smoother.has_room)

    def best(self) -> Found | None:
        """The smooth chain if there is one, or else the search's best."""
        return self._found or self.search.best()


def coarseness_for(budget: Budget) -> int:
    """That of a search which runs to its end, unless a deadline comes first."""
    return 1 if budget.has_deadline else _COARSENESS


def run_ahead(
    attempts: Sequence[Attempt], budget: Budget, reserve: float, *, in_parallel: bool
) -> Iterator[Attempt]:
    """Yield attempts in their order, each once it is finished or the budget's deadline is near.

    In parallel, each needs work space of its own. They share nothing else that changes, so no result depends
    on the number of cores. Whatever is still under way ends when this iterator is dropped.
    """
    cores, turn = usable_cores() if in_parallel else 1, threading.Condition()
    allowed, is_dropped = 0, False  # so many attempts may work; the caller needs a core between two of them

    def allow(count: int) -> None:
        nonlocal allowed
        with turn:
            allowed = count
            turn.notify_all()

    def finish(index: int) -> None:
        pieces = attempts[index].run(coarseness_for(budget))
        while True:
            with turn:
                turn.wait_for(lambda: index < allowed)
            if is_dropped or budget.is_late(reserve) or next(pieces, None) is None:
                return

    if cores == 1:
        for attempt in attempts:
            budget.spend(attempt.run(coarseness_for(budget)), reserve)
            yield attempt
        return
    with ThreadPoolExecutor(cores, "zonoplan-search") as pool:
        try:
            for index, result in enumerate([pool.submit(finish, index) for index in range(len(attempts))]):
                allow(len(attempts))
                result.result()
                allow(index + cores)
                yield attempts[index]
        finally:
            is_dropped = True
            allow(len(attempts))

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
from controller.smoothing.smoother import Smoother
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from zonoplan._base.cores import usable_cores

_NEAR_MISS = -30.0  # tracking errors; the smoother may close a goal margin of this much
_WORK_OF_SETTING_UP = 30  # in the search's collision tests
_COARSENESS = 12  # of the pieces in a thread, which then seldom waits for Python's lock


class Attempt:
    """The work of one `Effort` from one root. `run` does it, and `best` gives the result so far.

    Attributes
    ----------
    miss
        The searched chain that came nearest to a goal, if none met any.
    """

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
        self.effort = effort

    def run(self, coarseness: int = 1) -> Iterator[int]:
        """Work in small pieces, as `Search.run` does."""
        yield from self.search.run(coarseness)
        self._found = found = self.search.best()
        if found is not None and found.arrival == math.inf and found.doubtful:
            self.miss = self.search.nearest_miss()
        if found is None or self._model.frame.heading < 0:
            return
        if self.miss is not None and self.miss.margin > _NEAR_MISS:
            yield from self._smooth(self.miss, seeks_goal=True)
        if self._found is found:
            yield from self._smooth(found, seeks_goal=False)

    def _smooth(self, found: Found, *, seeks_goal: bool) -> Iterator[int]:
        yield _WORK_OF_SETTING_UP
        path = traced(self._model, self._scratch, found.chain)
        smoother = Smoother(self._model, self._scratch, self._problem, found, path, self._scene, self._cost)
        yield _WORK_OF_SETTING_UP
        yield from smoother.run(is_measured=self._is_measured, seeks_goal=seeks_goal)
        self._found = smoother.twin or self._found

    def best(self) -> Found | None:
        """The smooth chain if there is one, or else the search's best."""
        return self._found or self.search.best()


def run_ahead(
    attempts: Sequence[Attempt], budget: Budget, reserve: float, *, in_parallel: bool
) -> Iterator[Attempt]:
    """Yield attempts in their order, each once it is finished or the budget's deadline is near.

    In parallel, each needs work space of its own. They share nothing else that changes, so their results do not
    depend on the number of cores. Whatever is still under way ends when this iterator is dropped.
    """
    is_dropped = threading.Event()

    def finish(attempt: Attempt) -> Attempt:
        pieces = attempt.run(1 if budget.has_deadline else _COARSENESS)
        while not (is_dropped.is_set() or budget.is_late(reserve)) and next(pieces, None) is not None:
            pass
        return attempt

    if not in_parallel:
        yield from map(finish, attempts)
        return
    with ThreadPoolExecutor(usable_cores(), "zonoplan-search") as pool:
        try:
            yield from pool.map(finish, attempts)
        finally:
            is_dropped.set()

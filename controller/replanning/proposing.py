"""One attempt at a nominal plan: a search, and then the smoothing of its best chain."""

import math
from collections.abc import Iterator

from controller.fallback.maneuver import traced
from controller.safety.surroundings import Surroundings
from controller.search.search import Cost, Effort, Found, Root, Search
from controller.search.tree import SearchProblem
from controller.smoothing.smoother import Smoother
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel

_NEAR_MISS = -30.0  # tracking errors; the smoother may close a goal margin of this much
_WORK_OF_SETTING_UP = 30  # in the search's collision tests


class Attempt:
    """The work of one `Effort` from one root. `run` does it, and `best` gives the result so far."""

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

    def run(self) -> Iterator[int]:
        """Work in small pieces, as `Search.run` does."""
        yield from self.search.run()
        self._found = found = self.search.best()
        if found is None or self._model.frame.heading < 0:
            return
        nearest = self.search.nearest_miss() if found.arrival == math.inf and found.doubtful else None
        if nearest is not None and nearest.nodes[-1]["goal_margin"] > _NEAR_MISS:
            yield from self._smooth(nearest, seeks_goal=True)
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

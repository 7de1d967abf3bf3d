"""How much a cycle may search."""

import math
from collections.abc import Iterable
from time import perf_counter


class Budget:
    """An amount of work, so that runs repeat exactly, and perhaps a deadline on top, in seconds from now."""

    def __init__(self, work: float, deadline: float | None) -> None:
        self.work, self._has_work = work, work > 0
        self.whole = work
        self.has_deadline = deadline is not None
        self._ends = math.inf if deadline is None else perf_counter() + deadline

    @property
    def may_search(self) -> bool:
        """Whether any search is allowed, however much work has been done."""
        return self._has_work and not self.is_late()

    def is_late(self, reserve: float = 0.0) -> bool:
        """Whether less than `reserve` seconds are left."""
        return perf_counter() + reserve >= self._ends

    def spend(self, pieces: Iterable[int], reserve: float = 0.0) -> bool:
        """Do pieces of work until they or the budget run out, and tell whether they did."""
        if self.work <= 0 or self.is_late(reserve):
            return False
        for work in pieces:
            self.work -= work
            if self.work <= 0 or self.is_late(reserve):
                return False
        return True

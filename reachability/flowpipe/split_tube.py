"""A tube that was computed in cells of the initial set."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reachability.flowpipe.sweep import Sweep, Swept
from reachability.flowpipe.tube import Extreme, Tube, WholeTube
from reachability.sets.interval import Interval
from reachability.sets.piecewise_set import PiecewiseSet, parts_within
from reachability.sets.poly_zonotope import PolyZonotope
from zonoplan._base.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class SplitTube(Tube):
    """The union of ``tubes``, whose factors stand for the boxes ``cells``. Each set is a `PiecewiseSet`."""

    cells: Interval
    tubes: Sequence[WholeTube]

    @classmethod
    def of(cls, cells: Sequence[Interval], tubes: Sequence[WholeTube]) -> SplitTube:
        """Join tubes, on the times of the one with the most steps."""
        times = max((tube.times for tube in tubes), key=len)
        lower, upper = [], []
        for start, end in itertools.pairwise(times):
            steps = [(tube.boxes, list(tube.pieces(start, end))) for tube in tubes]
            lower.append(np.vstack([boxes.lower[chosen] for boxes, chosen in steps]).min(axis=0))
            upper.append(np.vstack([boxes.upper[chosen] for boxes, chosen in steps]).max(axis=0))
        return cls(times, Interval(lower, upper), Interval.stack(cells), tubes)

    def at(self, time: float) -> PolyZonotope:
        return PiecewiseSet(self.cells, [tube.at(time) for tube in self.tubes])

    def _sweep(self, start: float, end: float) -> Swept:
        cells, sweeps = [], []
        for index, tube in enumerate(self.tubes):
            for piece in tube.pieces(start, end).values():
                time_factor = np.interp(piece, [start, end], [-1, 1]) if start < end else (-1, 1)
                if (
                    time_factor[0] < time_factor[1]
                ):  # a sliver that rounds away lies in its neighbour's allowance
                    cells.append(self.cells[index].product(Interval(*time_factor)))
                    sweeps.append(tube._sweep(*piece))
        return _SplitSweep(start, end, Interval.stack(cells), sweeps)

    def _extreme(
        self,
        line: Floats,
        window: tuple[float, float],
        within: Interval | None,
        tolerance: float,
        floor: float,
    ) -> Extreme:
        best = Extreme(-np.inf, -np.inf, np.zeros(self.cells.lower.shape[1]), window[0])
        for index, part in parts_within(self.cells, within):
            found = self.tubes[index]._extreme(line, window, part, tolerance, max(floor, best.value))
            if found.value > best.value:
                best = found._replace(bound=best.bound, alpha=self.cells[index].at(found.alpha))
            best = best._replace(bound=max(best.bound, found.bound))
        return best


@dataclass(frozen=True, eq=False)
class _SplitSweep:
    start: float
    end: float
    cells: Interval
    sweeps: Sequence[Sweep]

    @cached_property
    def set(self) -> PolyZonotope:
        return PiecewiseSet(self.cells, [sweep.set for sweep in self.sweeps])

    def along(self, direction: Floats) -> PolyZonotope:
        return PiecewiseSet(self.cells, [sweep.along(direction) for sweep in self.sweeps])

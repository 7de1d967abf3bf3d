"""A polynomial zonotope that is known more tightly in patches, each over one cell of the factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from reachability.sets.interval import Interval
from reachability.sets.monomials import affordable_degree, graded_exponents
from reachability.sets.poly_zonotope import PolyZonotope, Support, checked_factors
from reachability.sets.polynomials import monomial_values
from reachability.sets.rounding import EPS
from reachability.sets.zonotope import Zonotope
from zonoplan._base.arrays import Floats, Ints

_PRODUCTS, _HIGHEST_DEGREE = 1500, 8  # limit the polynomial that spans all patches


class Patchwork(PolyZonotope):
    """The union of ``patches``, whose factors in [-1, 1] stand for the boxes ``cells``, which tile [-1, 1]^m.

    Ranges, slices by points, linear maps and sums with a set without factors use the patches. All else
    uses one polynomial zonotope that encloses them, slice by slice, and is fitted on first use.
    """

    cells: Interval
    patches: Sequence[PolyZonotope]

    def __init__(self, cells: Interval, patches: Sequence[PolyZonotope]) -> None:
        vars(self).update(cells=cells, patches=patches, ids=patches[0].ids)

    generators = property(lambda self: self._whole.generators)
    exponents = property(lambda self: self._whole.exponents)
    independent = property(lambda self: self._whole.independent)

    @property
    def dimension(self) -> int:
        return self.patches[0].dimension

    def evaluate(self, alpha: ArrayLike) -> Floats:
        points = np.asarray(alpha, dtype=float)
        values = np.full((*points.shape[:-1], self.dimension), np.nan)
        for cell, patch in self._items():
            inside = _holds(cell, points)
            values[inside] = patch.evaluate((points[inside] - cell.center) / cell.radius)
        return values

    def subset(self, alpha: Interval | ArrayLike, ids: Sequence[int] | None = None) -> PolyZonotope:
        rows, (point, upper) = self._slice_of(alpha, ids)
        if (point < upper).any():
            return self._whole.subset(alpha, ids)
        chosen = np.flatnonzero(_holds(self.cells[:, rows], point)).tolist()
        # A slice allows for a relative rounding of its factors, such as arises here.
        local = np.clip(
            (point - self.cells.center[chosen][:, rows]) / self.cells.radius[chosen][:, rows], -1, 1
        )
        patches = [self.patches[index].subset(place, ids) for index, place in zip(chosen, local, strict=True)]
        free = np.delete(np.arange(len(self.ids)), rows)
        return patches[0] if len(patches) == 1 else Patchwork(self.cells[chosen][:, free], patches)

    def support(
        self,
        direction: ArrayLike,
        tolerance: float | None = None,
        within: Interval | None = None,
        floor: float = -np.inf,
    ) -> Support:
        best = Support(-np.inf, -np.inf, np.zeros(len(self.ids)))
        for index, part in parts_within(self.cells, within):
            bound, value, alpha = self.patches[index].support(
                direction, tolerance, part, max(floor, best.value)
            )
            if value > best.value:
                best = Support(best.bound, value, self.cells[index].at(alpha))
            best = best._replace(bound=max(best.bound, bound))
        return best

    def __rmatmul__(self, matrix: ArrayLike) -> PolyZonotope:
        return Patchwork(self.cells, [patch.__rmatmul__(matrix) for patch in self.patches])

    def __add__(self, other: PolyZonotope | Zonotope | Interval | ArrayLike) -> PolyZonotope:
        if isinstance(other, PolyZonotope):
            return self._whole + other
        return Patchwork(self.cells, [patch + other for patch in self.patches])

    def _items(self) -> Iterator[tuple[Interval, PolyZonotope]]:
        return ((self.cells[index], patch) for index, patch in enumerate(self.patches))

    @cached_property
    def _whole(self) -> PolyZonotope:
        """Fit any polynomial. Over each cell, its proved distance from the patch goes into a box."""
        exponents, points, solver = _least_squares(len(self.ids))
        fit = PolyZonotope((solver @ self.evaluate(points)).T, exponents, None, self.ids)
        opposite = PolyZonotope(-fit.generators, exponents, None, self.ids)
        gaps = [patch.exact_sum(opposite.subset(cell)).enclosure().bounds() for cell, patch in self._items()]
        return fit + Interval(np.min([gap.lower for gap in gaps], 0), np.max([gap.upper for gap in gaps], 0))


def parts_within(cells: Interval, within: Interval | None) -> Iterator[tuple[int, Interval | None]]:
    """Give each cell that meets a sub-box of the factors, and their common part in the cell's factors."""
    if within is not None:
        checked_factors(within, cells.lower.shape[1])
    for index in range(len(cells)):
        cell = cells[index]
        if within is None:
            yield index, None
        elif cell.intersects(within + Interval(-2 * EPS, 2 * EPS)):
            part = (within - cell.center) / cell.radius
            yield index, Interval(np.clip(part.lower, -1, 1), np.clip(part.upper, -1, 1))


def _holds(cells: Interval, points: Floats) -> np.ndarray:
    """Tell which cells hold which points, giving a shared face to the upper cell."""
    return (
        ((cells.lower <= points) | (cells.lower == -1)) & ((points < cells.upper) | (cells.upper == 1))
    ).all(-1)


@cache
def _least_squares(factors: int) -> tuple[Ints, Floats, Floats]:
    """Give monomials, points that crowd towards the faces as Chebyshev's do, and the map to coefficients."""
    exponents = graded_exponents(factors, affordable_degree(factors, _PRODUCTS, _HIGHEST_DEGREE))
    points = np.cos(np.random.default_rng(0).uniform(0, np.pi, (10 * exponents.shape[1] + 200, factors)))
    return exponents, points, np.linalg.pinv(monomial_values(exponents, points)).astype(float)

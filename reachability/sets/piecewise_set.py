"""A polynomial zonotope that is given piece by piece, each piece over one cell of the factors."""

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

# The size of the one polynomial that is fitted to all pieces. A larger one is tighter, and slower to fit.
_MOST_PRODUCTS = 1500  # pairs of terms in one multiplication
_HIGHEST_DEGREE = 8
_POINTS_PER_TERM, _EXTRA_POINTS = 10, 200  # far more points than unknowns keep the fit well conditioned


class PiecewiseSet(PolyZonotope):
    """The union of ``pieces``. The factors of piece i, in [-1, 1], stand for the box ``cells[i]``.

    The cells tile [-1, 1]^m. Ranges, slices by points, linear maps and sums with a set without factors work
    on the pieces. Every other operation uses one polynomial zonotope that encloses them slice by slice,
    which is fitted on first use.
    """

    cells: Interval
    pieces: Sequence[PolyZonotope]

    def __init__(self, cells: Interval, pieces: Sequence[PolyZonotope]) -> None:
        vars(self).update(cells=cells, pieces=pieces, ids=pieces[0].ids)

    generators = property(lambda self: self._whole.generators)
    exponents = property(lambda self: self._whole.exponents)
    independent = property(lambda self: self._whole.independent)

    @property
    def dimension(self) -> int:
        return self.pieces[0].dimension

    def evaluate(self, alpha: ArrayLike) -> Floats:
        points = np.asarray(alpha, dtype=float)
        values = np.full((*points.shape[:-1], self.dimension), np.nan)
        for cell, piece in self._items():
            inside = _holds(cell, points)
            values[inside] = piece.evaluate((points[inside] - cell.center) / cell.radius)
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
        pieces = [self.pieces[index].subset(place, ids) for index, place in zip(chosen, local, strict=True)]
        free = np.delete(np.arange(len(self.ids)), rows)
        return pieces[0] if len(pieces) == 1 else PiecewiseSet(self.cells[chosen][:, free], pieces)

    def support(
        self,
        direction: ArrayLike,
        tolerance: float | None = None,
        within: Interval | None = None,
        floor: float = -np.inf,
    ) -> Support:
        best = Support(-np.inf, -np.inf, np.zeros(len(self.ids)))
        for index, part in parts_within(self.cells, within):
            bound, value, alpha = self.pieces[index].support(
                direction, tolerance, part, max(floor, best.value)
            )
            if value > best.value:
                best = Support(best.bound, value, self.cells[index].at(alpha))
            best = best._replace(bound=max(best.bound, bound))
        return best

    def __rmatmul__(self, matrix: ArrayLike) -> PolyZonotope:
        return PiecewiseSet(self.cells, [piece.__rmatmul__(matrix) for piece in self.pieces])

    def __add__(self, other: PolyZonotope | Zonotope | Interval | ArrayLike) -> PolyZonotope:
        if isinstance(other, PolyZonotope):
            return self._whole + other
        return PiecewiseSet(self.cells, [piece + other for piece in self.pieces])

    def _items(self) -> Iterator[tuple[Interval, PolyZonotope]]:
        return ((self.cells[index], piece) for index, piece in enumerate(self.pieces))

    @cached_property
    def _whole(self) -> PolyZonotope:
        """Fit one polynomial, and add a box for its proved distance from each piece. So any fit encloses."""
        exponents, points, solver = _least_squares(len(self.ids))
        fit = PolyZonotope((solver @ self.evaluate(points)).T, exponents, None, self.ids)
        opposite = PolyZonotope(-fit.generators, exponents, None, self.ids)
        gaps = [piece.exact_sum(opposite.subset(cell)).enclosure().bounds() for cell, piece in self._items()]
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
    exponents = graded_exponents(factors, affordable_degree(factors, _MOST_PRODUCTS, _HIGHEST_DEGREE))
    count = _POINTS_PER_TERM * exponents.shape[1] + _EXTRA_POINTS
    points = np.cos(np.random.default_rng(0).uniform(0, np.pi, (count, factors)))
    return exponents, points, np.linalg.pinv(monomial_values(exponents, points)).astype(float)

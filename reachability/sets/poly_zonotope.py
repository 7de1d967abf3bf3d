"""Sparse polynomial zonotopes, after Kochdumper and Althoff (IEEE TAC 2021).

Every operation encloses its exact result, rounding included, and preserves dependence: applying it to a
slice gives a subset of the same slice of its result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reachability.sets.generators import mapped, reduced, with_box
from reachability.sets.interval import Interval
from reachability.sets.polynomials import collected, maximize, monomial_values, restricted
from reachability.sets.rounding import EPS, SAFE, rounding_error, row_sums
from reachability.sets.zonotope import Zonotope, as_zonotope
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

RELATIVE_TOLERANCE = 1e-6
"""By default a range is tight to this share of the set's extent."""


class Support(NamedTuple):
    """How far a set extends in a direction.

    ``bound`` is proved. The slice at ``alpha`` extends to ``value``, which is within the tolerance of it.
    """

    bound: float
    value: float
    alpha: Floats


@dataclass(frozen=True, eq=False, init=False)
class PolyZonotope:
    """The set {Σᵢ (Πₖ αₖ^E[k, i]) G[:, i] + G_I β : α ∈ [-1, 1]^m, β ∈ [-1, 1]^q}.

    Attributes
    ----------
    generators
        G, of shape (n, h). The constant term is a column whose exponents are all zero.
    exponents
        E, of shape (m, h).
    independent
        G_I, of shape (n, q); none by default.
    ids
        The identity of each factor αₖ; 0 to m - 1 by default.

    Examples
    --------
    >>> parabola = PolyZonotope([[1, 0], [0, 1]], [[1, 2]])
    >>> parabola.subset([0.5]).bounds().contains([0.5, 0.25])
    True
    """

    generators: Floats
    exponents: Ints
    independent: Floats
    ids: tuple[int, ...]

    __array_ufunc__ = None  # so that `matrix @ set` comes to us

    def __init__(
        self,
        generators: ArrayLike,
        exponents: ArrayLike,
        independent: ArrayLike | None = None,
        ids: Sequence[int] | None = None,
    ) -> None:
        dependent, powers = np.asarray(generators, dtype=float), np.asarray(exponents)
        if dependent.ndim != 2 or powers.ndim != 2 or dependent.shape[1] != powers.shape[1]:
            raise ValueError(f"expected shapes (n, h) and (m, h), found {dependent.shape} and {powers.shape}")
        if powers.min(initial=0) < 0 or (powers.dtype.kind != "i" and (powers % 1).any()):
            raise ValueError("exponents must be whole numbers, and not negative")
        rest = np.zeros((len(dependent), 0)) if independent is None else np.asarray(independent, dtype=float)
        if rest.ndim != 2 or len(rest) != len(dependent):
            raise ValueError(f"expected independent generators ({len(dependent)}, q), found {rest.shape}")
        names = tuple(range(len(powers)) if ids is None else map(int, ids))
        if not len(powers) == len(names) == len(set(names)):
            raise ValueError(f"expected {len(powers)} distinct ids, found {names}")
        object.__setattr__(self, "generators", dependent)
        object.__setattr__(self, "exponents", powers.astype(np.int64, copy=False))
        object.__setattr__(self, "independent", rest)
        object.__setattr__(self, "ids", names)

    @classmethod
    def from_zonotope(cls, zonotope: Zonotope, ids: Sequence[int] | None = None) -> PolyZonotope:
        """Make each generator of a zonotope a factor."""
        count = zonotope.generators.shape[1]
        generators = np.column_stack([zonotope.center, zonotope.generators])
        return cls(generators, np.eye(count, count + 1, 1, dtype=np.int64), None, ids)

    @classmethod
    def from_interval(cls, box: Interval, ids: Sequence[int] | None = None) -> PolyZonotope:
        """Enclose a box, with one factor for each side that has a width.

        A point x lies in the slice at (x - box.center) / box.radius, even as computed in floating point.
        """
        return cls.from_zonotope(Zonotope.from_interval(box), ids)._widened(8 * EPS * box.radius)

    @property
    def dimension(self) -> int:
        """The number of coordinates, n."""
        return len(self.generators)

    @property
    def center(self) -> Floats:
        """The point at α = 0 and β = 0."""
        return self.generators[:, ~self.exponents.any(axis=0)].sum(axis=1)

    def evaluate(self, alpha: ArrayLike) -> Floats:
        """Give the centres of the slices at factors of shape (..., m), to within rounding."""
        return monomial_values(self.exponents, np.asarray(alpha, dtype=float)) @ self.generators.T

    def subset(self, alpha: Interval | ArrayLike, ids: Sequence[int] | None = None) -> PolyZonotope:
        """Slice the set by a point or a sub-box of some factors (by default all, in order).

        A factor that is given a point disappears. One that is given an interval keeps its id, and its
        range [-1, 1] now stands for that interval.

        Raises
        ------
        InputError
            If a value lies outside [-1, 1] by more than rounding, or an id is unknown.
        """
        rows, ends = self._slice_of(alpha, ids)
        if (ends[0] == ends[1]).all():
            generators = self.generators * monomial_values(self.exponents[rows], ends[0])
            exponents = self.exponents
            error = rounding_error(row_sums(generators), int(exponents.sum(axis=0).max(initial=0)))
        else:
            center, radius = np.zeros(len(self.ids)), np.ones(len(self.ids))
            center[rows], radius[rows] = Interval(*ends).center, Interval(*ends).radius
            generators, exponents, error = restricted(self.generators, self.exponents, center, radius)
        free = np.delete(np.arange(len(self.ids)), np.array(rows, dtype=int)[ends[0] == ends[1]])
        return _compacted(
            generators, exponents[free], self.independent, [self.ids[row] for row in free], error
        )

    def enclosure(self) -> Zonotope:
        """Enclose the set in a zonotope: a monomial lies in [-1, 1], and an even one in [0, 1]."""
        rest = self.truncated(np.ones(self.generators.shape[1], dtype=bool))
        return Zonotope(rest.center, rest.independent)

    def support(
        self,
        direction: ArrayLike,
        tolerance: float | None = None,
        within: Interval | None = None,
        floor: float = -np.inf,
    ) -> Support:
        """Bound direction · x from above, by branch and bound.

        Parameters
        ----------
        tolerance
            How far the bound may lie above the set; by default a millionth of its extent.
        within
            A sub-box of the factors to keep to.
        floor
            Any bound below this is good enough.
        """
        line = np.asarray(direction, dtype=float)[None] @ self
        if within is not None:
            found = line.subset(within).support([1], tolerance, None, floor)
            alpha = np.zeros(len(self.ids))
            alpha[np.clip(within.lower, -1, 1) < np.clip(within.upper, -1, 1)] = found.alpha
            return found._replace(alpha=within.at(alpha))
        coefficients, margin = line.generators[0], float(row_sums(line.independent)[0])
        if tolerance is None:
            tolerance = RELATIVE_TOLERANCE * float(np.abs(coefficients[line.exponents.any(axis=0)]).sum())
        peak = maximize(coefficients, line.exponents, tolerance, floor - margin)
        return Support(float(np.nextafter(peak.bound + margin, np.inf)), peak.value + margin, peak.point)

    def bounds(self, tolerance: float | None = None) -> Interval:
        """Give a box around the set that is tight to within a tolerance. `enclosure` is the quick way."""
        if not self.ids:
            return self.enclosure().bounds()
        axes = np.eye(self.dimension)
        lower = [-self.support(-axis, tolerance).bound for axis in axes]
        return Interval(lower, [self.support(axis, tolerance).bound for axis in axes])

    def __rmatmul__(self, matrix: ArrayLike) -> PolyZonotope:
        """Apply a linear map: ``matrix @ set``."""
        linear = np.asarray(matrix, dtype=float)
        if linear.ndim != 2 or linear.shape[1] != self.dimension:
            raise ValueError(f"expected a matrix of shape (k, {self.dimension}), found {linear.shape}")
        error = rounding_error(np.abs(linear) @ row_sums(self.generators), self.dimension)
        independent = mapped(linear, self.independent, error)
        return PolyZonotope(linear @ self.generators, self.exponents, independent, self.ids)

    def __add__(self, other: PolyZonotope | Zonotope | Interval | ArrayLike) -> PolyZonotope:
        """Give the Minkowski sum. Factors of ``other`` whose ids are taken get new ones."""
        if not isinstance(other, PolyZonotope):
            return self.exact_sum(_without_factors(as_zonotope(other)))
        unused = max((*self.ids, *other.ids), default=0) + 1
        ids = [unused + row if name in self.ids else name for row, name in enumerate(other.ids)]
        return self.exact_sum(PolyZonotope(other.generators, other.exponents, other.independent, ids))

    def exact_sum(self, other: PolyZonotope) -> PolyZonotope:
        """Add point by point: factors with equal ids take equal values."""
        if other.dimension != self.dimension:
            raise ValueError(f"expected dimension {self.dimension}, found {other.dimension}")
        ids = [*self.ids, *(name for name in other.ids if name not in self.ids)]
        exponents = np.zeros((len(ids), self.exponents.shape[1] + other.exponents.shape[1]), np.int64)
        exponents[: len(self.ids), : self.exponents.shape[1]] = self.exponents
        exponents[[ids.index(name) for name in other.ids], self.exponents.shape[1] :] = other.exponents
        generators = np.hstack([self.generators, other.generators])
        independent = np.hstack([self.independent, other.independent])
        return _compacted(generators, exponents, independent, ids, np.zeros(self.dimension))

    def product(self, other: PolyZonotope | Zonotope | Interval) -> PolyZonotope:
        """Give the Cartesian product. Factors with equal ids take equal values."""
        second = other if isinstance(other, PolyZonotope) else _without_factors(as_zonotope(other))
        return self._padded(0, second.dimension).exact_sum(second._padded(self.dimension, 0))

    def quadratic_map(self, matrices: ArrayLike) -> PolyZonotope:
        """Enclose {(xᵀ Q₁ x, ..., xᵀ Qₖ x)} for matrices of shape (k, n, n)."""
        forms = np.asarray(matrices, dtype=float)
        columns = np.hstack([self.generators, self.independent])
        products = columns.T @ forms @ columns
        (m, h), extent = self.exponents.shape, row_sums(columns)
        exponents = (self.exponents[:, :, None] + self.exponents[:, None, :]).reshape(m, h * h)
        # A product with some β lies in [-1, 1] whatever α is, and β² lies in [0, 1].
        first, second = np.triu_indices(columns.shape[1], 1)
        first, second = first[second >= h], second[second >= h]
        squares = np.diagonal(products, axis1=1, axis2=2)[:, h:] / 2
        independent = np.hstack([products[:, first, second] + products[:, second, first], squares])
        generators = np.hstack([products[:, :h, :h].reshape(len(forms), h * h), squares])
        exponents = np.hstack([exponents, np.zeros((m, squares.shape[1]), np.int64)])
        error = rounding_error(np.abs(forms) @ extent @ extent, 2 * self.dimension + 2)
        return _compacted(generators, exponents, independent, self.ids, error)

    def reduce(self, order: float) -> PolyZonotope:
        """Enclose the set with at most ``order`` generators per dimension, besides the constant.

        The smallest terms become independent. Every factor keeps its id, and ``order`` is at least 1.
        """
        limit, varies = int(order * self.dimension), self.exponents.any(axis=0)
        if varies.sum() + self.independent.shape[1] <= limit:
            return self
        sizes = np.where(varies, np.linalg.norm(self.generators, axis=0), -1.0)
        # Dependent terms get at most two thirds of the limit, and leave room for a box of independent ones.
        keep = min(int(varies.sum()), max(0, min(limit - self.dimension, limit * 2 // 3)))
        dropped = np.ones(len(sizes), dtype=bool)
        dropped[np.argsort(-sizes)[:keep]] = False
        rest = self.truncated(dropped)
        independent = reduced(rest.independent, limit - keep)
        return PolyZonotope(rest.generators, rest.exponents, independent, self.ids)

    def truncated(self, dropped: Bools) -> PolyZonotope:
        """Make terms independent: whatever α is, a monomial is some β, or (1 + β) / 2 if it is even."""
        varies, is_even = self.exponents.any(axis=0), ~(self.exponents % 2).any(axis=0)
        halved = self.generators * np.where(dropped & varies & is_even, 0.5, 1.0)
        stays = ~dropped | is_even
        independent = np.hstack([self.independent, halved[:, dropped & varies]])
        exponents = np.where(dropped, 0, self.exponents)[:, stays]
        return _compacted(halved[:, stays], exponents, independent, self.ids, np.zeros(self.dimension))

    def _widened(self, radius: Floats) -> PolyZonotope:
        return PolyZonotope(self.generators, self.exponents, with_box(self.independent, radius), self.ids)

    def _padded(self, before: int, after: int) -> PolyZonotope:
        rows = ((before, after), (0, 0))
        return PolyZonotope(
            np.pad(self.generators, rows), self.exponents, np.pad(self.independent, rows), self.ids
        )

    def _slice_of(self, alpha: Interval | ArrayLike, ids: Sequence[int] | None) -> tuple[list[int], Floats]:
        """Check the arguments of `subset`. Give the rows of the factors, and their lower and upper ends."""
        names = self.ids if ids is None else ids
        if len(set(names)) != len(names) or not set(names) <= set(self.ids):
            raise InputError(f"expected distinct ids among {self.ids}, found {tuple(names)}")
        return [self.ids.index(name) for name in names], checked_factors(alpha, len(names))


def checked_factors(alpha: Interval | ArrayLike, count: int) -> Floats:
    """Give the lower and the upper ends of a point or a sub-box of factors, which must lie in [-1, 1]."""
    lower, upper = (alpha.lower, alpha.upper) if isinstance(alpha, Interval) else (alpha, alpha)
    ends = np.array([np.atleast_1d(lower), np.atleast_1d(upper)], dtype=float)
    if ends.shape[1:] != (count,):
        raise InputError(f"expected values for {count} factors, found shape {ends.shape[1:]}")
    if not (np.abs(ends) <= 1 + 2 * EPS).all():
        raise InputError(f"factors lie in [-1, 1], and nothing is proved outside; found {alpha!s}")
    return np.clip(ends, -1, 1)  # `from_interval` leaves room for this much rounding


def _without_factors(zonotope: Zonotope) -> PolyZonotope:
    return PolyZonotope(zonotope.center[:, None], np.zeros((0, 1), np.int64), zonotope.generators)


def _compacted(
    generators: Floats, exponents: Ints, independent: Floats, ids: Sequence[int], error: Floats
) -> PolyZonotope:
    """Build a set with like terms added up, zero terms left out, and a box for the rounding."""
    sums, distinct, rounding = collected(generators, exponents)
    used = sums.any(axis=0)
    return PolyZonotope(
        sums[:, used], distinct[:, used], with_box(independent, SAFE * (error + rounding)), ids
    )

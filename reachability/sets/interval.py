"""Arrays of intervals, rounded outward."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reachability.sets import operations as op
from reachability.sets.operations import MULTIPLY, interval_function, interval_product
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import lean_kernel


@dataclass(frozen=True, eq=False, init=False)
class Interval:
    """The box {x : lower ≤ x ≤ upper}, of any shape.

    Arithmetic is elementwise, broadcasts as NumPy does, and encloses the exact result.

    Examples
    --------
    >>> (Interval([1], [2]) * Interval([-1], [3])).contains([6])
    True
    """

    lower: Floats
    upper: Floats

    __array_ufunc__ = None  # so that an array on the left of an operator defers to us

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
        if low.shape != high.shape:
            raise ValueError(f"the bounds have different shapes, {low.shape} and {high.shape}")
        if not (low <= high).all():
            raise ValueError(f"a lower bound is above its upper bound, or NaN: {low} and {high}")
        object.__setattr__(self, "lower", low)
        object.__setattr__(self, "upper", high)

    @classmethod
    def around(cls, center: ArrayLike, radius: ArrayLike) -> Interval:
        """Enclose center ± radius."""
        return cls(np.negative(radius), radius) + center

    @classmethod
    def stack(cls, boxes: Sequence[Interval]) -> Interval:
        """Join boxes of one shape along a new first axis."""
        return cls([box.lower for box in boxes], [box.upper for box in boxes])

    @classmethod
    def unbounded_at_nan(cls, lower: Floats, upper: Floats) -> Interval:
        """Build intervals, putting the whole line where a bound is NaN."""
        undefined = np.isnan(lower) | np.isnan(upper)
        return cls(np.where(undefined, -np.inf, lower), np.where(undefined, np.inf, upper))

    @property
    def center(self) -> Floats:
        """The midpoint, to within rounding."""
        return self.lower / 2 + self.upper / 2

    @property
    def radius(self) -> Floats:
        """A half-width with which ``center ± radius`` encloses the interval."""
        return (self - self.center).magnitude

    @property
    def width(self) -> Floats:
        """The upper bound less the lower one."""
        return self.upper - self.lower

    @property
    def magnitude(self) -> Floats:
        """The largest absolute value."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    def at(self, alpha: ArrayLike) -> Floats:
        """Give the point that factors in [-1, 1] stand for, to within rounding but never outside."""
        return np.clip(self.center + self.radius * np.asarray(alpha), self.lower, self.upper)

    def contains(self, other: Interval | ArrayLike) -> bool:
        """Tell whether a point or a box, or each of a stack of them, lies inside."""
        inner = _as_interval(other)
        return bool(((self.lower <= inner.lower) & (inner.upper <= self.upper)).all())

    def intersects(self, other: Interval) -> bool:
        """Tell whether two boxes share a point."""
        return bool(((self.lower <= other.upper) & (other.lower <= self.upper)).all())

    def hull(self, other: Interval) -> Interval:
        """Give the smallest box around both."""
        return Interval(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def product(self, other: Interval) -> Interval:
        """Give the Cartesian product of two vectors of intervals."""
        return Interval(np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lower[index], self.upper[index])

    def __len__(self) -> int:
        return len(self.lower)

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: Interval | ArrayLike) -> Interval:
        term = _as_interval(other)
        return Interval(0.0 - _sum_upward(-self.lower, -term.lower), _sum_upward(self.upper, term.upper))

    def __sub__(self, other: Interval | ArrayLike) -> Interval:
        return self + -_as_interval(other)

    def __rsub__(self, other: ArrayLike) -> Interval:
        return -self + other

    def __mul__(self, other: Interval | ArrayLike) -> Interval:
        return self._apply(MULTIPLY, _as_interval(other))

    def __truediv__(self, other: Interval | ArrayLike) -> Interval:
        return self * _as_interval(other)._apply(op.DIVIDE)

    __radd__ = __add__
    __rmul__ = __mul__

    def square(self) -> Interval:
        """Enclose x², which unlike x · x is never negative."""
        return self._apply(op.SQUARE)

    def sqrt(self) -> Interval:
        """Enclose the root; the whole line where the interval holds a negative number."""
        return self._apply(op.SQRT)

    def sin(self) -> Interval:
        """Enclose the sine."""
        return self._apply(op.SIN)

    def cos(self) -> Interval:
        """Enclose the cosine."""
        return self._apply(op.COS)

    def _apply(self, operation: int, other: Interval | None = None) -> Interval:
        second = self if other is None else other
        bounds = np.array(np.broadcast_arrays(self.lower, self.upper, second.lower, second.upper), order="C")
        _apply_in_place(operation, bounds.reshape(4, -1))
        return Interval.unbounded_at_nan(bounds[0], bounds[1])


def _as_interval(value: Interval | ArrayLike) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _sum_upward(a: Floats, b: Floats) -> Floats:
    """Add, rounding up. Knuth's two-sum gives the error exactly, so exact sums stay exact."""
    with np.errstate(invalid="ignore", over="ignore"):
        total = a + b
        from_b = total - a
        error = (a - (total - from_b)) + (b - from_b)
        return np.where(error <= 0, total, np.nextafter(total, np.inf))


@lean_kernel
def _apply_in_place(operation: int, bounds: Floats) -> None:
    for i in range(bounds.shape[1]):
        if operation == MULTIPLY:
            low, high = interval_product(bounds[0, i], bounds[1, i], bounds[2, i], bounds[3, i])
        else:
            low, high = interval_function(operation, bounds[0, i], bounds[1, i])
        bounds[0, i], bounds[1, i] = low, high

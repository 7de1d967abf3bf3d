"""Zonotopes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from reachability.sets.generators import mapped, reduced, with_box
from reachability.sets.interval import Interval
from reachability.sets.rounding import EPS, rounding_error, row_sums
from zonoplan._base.arrays import Floats


@dataclass(frozen=True, eq=False, init=False)
class Zonotope:
    """The set {c + G β : β ∈ [-1, 1]^q}. Every operation encloses its exact result, rounding included.

    Attributes
    ----------
    center
        c, of shape (n,).
    generators
        G, of shape (n, q). There may be none.

    Examples
    --------
    >>> Zonotope([0, 0], [[1], [-1]]).contains([1, -1])
    True
    """

    center: Floats
    generators: Floats

    __array_ufunc__ = None  # so that `matrix @ zonotope` comes to us

    def __init__(self, center: ArrayLike, generators: ArrayLike | None = None) -> None:
        middle = np.array(center, dtype=float)
        matrix = np.zeros((middle.size, 0)) if generators is None else np.array(generators, dtype=float)
        if middle.ndim != 1 or matrix.ndim != 2 or len(matrix) != len(middle):
            raise ValueError(f"expected shapes (n,) and (n, q), found {middle.shape} and {matrix.shape}")
        object.__setattr__(self, "center", middle)
        object.__setattr__(self, "generators", matrix)

    @classmethod
    def from_interval(cls, box: Interval) -> Zonotope:
        """Enclose a box, with one generator for each side that has a width."""
        radius = box.radius
        return cls(box.center, np.diag(radius)[:, radius > 0])

    @property
    def dimension(self) -> int:
        """The number of coordinates, n."""
        return len(self.center)

    def bounds(self) -> Interval:
        """Give the smallest box around the set."""
        return Interval.around(self.center, row_sums(self.generators))

    def __rmatmul__(self, matrix: ArrayLike) -> Zonotope:
        """Apply a linear map: ``matrix @ zonotope``."""
        linear = np.asarray(matrix, dtype=float)
        error = rounding_error(np.abs(linear) @ np.abs(self.center), self.dimension)
        return Zonotope(linear @ self.center, mapped(linear, self.generators, error))

    def __add__(self, other: Zonotope | Interval | ArrayLike) -> Zonotope:
        """Give the Minkowski sum with a zonotope, a box or a vector."""
        term = as_zonotope(other)
        if term.dimension != self.dimension:
            raise ValueError(f"expected dimension {self.dimension}, found {term.dimension}")
        center = self.center + term.center
        return Zonotope(center, with_box(np.hstack([self.generators, term.generators]), EPS * np.abs(center)))

    def product(self, other: Zonotope) -> Zonotope:
        """Give the Cartesian product."""
        (n, q), (m, r) = self.generators.shape, other.generators.shape
        generators = np.block([[self.generators, np.zeros((n, r))], [np.zeros((m, q)), other.generators]])
        return Zonotope(np.append(self.center, other.center), generators)

    def reduce(self, order: float) -> Zonotope:
        """Enclose the set with at most ``order`` generators per dimension; ``order`` is at least 1."""
        return Zonotope(self.center, reduced(self.generators, int(order * self.dimension)))

    def contains(self, point: ArrayLike, tolerance: float = 1e-9) -> bool:
        """Tell, by a linear program, whether a point lies inside. No proof rests on this.

        In each coordinate it may miss by ``tolerance`` times the half-width, and by rounding.
        """
        from scipy.optimize import linprog  # slow to import, and a vehicle never needs it

        offset = np.asarray(point, dtype=float) - self.center
        slack = tolerance * row_sums(self.generators) + rounding_error(np.abs(self.center), 1)
        scale = row_sums(self.generators) + slack
        if not (np.abs(offset) <= scale).all():
            return False
        rows = np.pad(self.generators, ((0, 0), (0, 1))) / scale[:, None]  # the solver wants one at least
        program = linprog(
            np.zeros(rows.shape[1]),
            A_ub=np.vstack([rows, -rows]),
            b_ub=np.append((slack + offset) / scale, (slack - offset) / scale),
            bounds=(-1, 1),
            options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
        )
        return bool(program.status == 0)

    def intersects(self, other: Zonotope | Interval) -> bool:
        """Tell whether two sets share a point, to the tolerance of `contains`."""
        term = as_zonotope(other)
        return Zonotope(self.center, np.hstack([self.generators, term.generators])).contains(term.center)


def as_zonotope(value: Zonotope | Interval | ArrayLike) -> Zonotope:
    """Take a box or a vector as a zonotope."""
    if isinstance(value, Zonotope):
        return value
    return Zonotope.from_interval(value) if isinstance(value, Interval) else Zonotope(value)

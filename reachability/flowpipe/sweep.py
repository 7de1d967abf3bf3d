"""The reachable set over one step of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from reachability.flowpipe.linear_flow import Errors
from reachability.sets.generators import with_box
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.polynomials import restricted
from reachability.sets.rounding import EPS, SAFE, rounding_error, row_sums
from zonoplan._base.arrays import Floats, Ints


class Swept(Protocol):
    """The reachable set from the time ``start`` to the time ``end``, as a tube hands it out."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    @property
    def set(self) -> PolyZonotope:
        """The set over the whole time. Its last factor is time, from -1 at the start to 1 at the end."""

    def along(self, direction: Floats) -> PolyZonotope:
        """Give a set like `set`, on the line, whose upper end bounds direction · x more tightly."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """At the time start + s (end - start), for s in [0, 1], the state lies in Σₖ sᵏ pₖ(α) + E(s).

    Attributes
    ----------
    start, end
        The first and the last time of the step.
    coefficients
        The coefficients of the polynomials pₖ, of shape (powers, n, terms).
    exponents, ids
        The monomials, as in `PolyZonotope`.
    errors
        The zonotope of errors E, at equally spaced s from 0 to 1.
    sag
        Half-widths (n,). Between two of those s, E(s) lies within this box of their linear interpolation.
    margin
        The half-widths (n,) of a box around every E(s).
    """

    start: float
    end: float
    coefficients: Floats
    exponents: Ints
    ids: tuple[int, ...]
    errors: list[Errors]
    sag: Floats
    margin: Floats

    @cached_property
    def set(self) -> PolyZonotope:
        """See `Swept`."""
        return self._with_time(self.coefficients, self.margin)

    def along(self, direction: Floats) -> PolyZonotope:
        """See `Swept`."""
        weights = np.abs(direction)
        size = weights @ (row_sums(self.coefficients).sum(axis=0) + 2 * self.margin + self.sag)
        heights = np.array([row_sums(direction @ e.generators) + weights @ e.box for e in self.errors])
        # A line above the errors' extents at the given s is above their interpolations too.
        rise = heights[-1] - heights[0]
        lift = (heights - rise * np.linspace(0, 1, len(heights))).max() + weights @ self.sag
        coefficients = (direction @ self.coefficients)[:, None]
        coefficients[1, 0, 0] += rise
        return self._with_time(coefficients, SAFE * lift + rounding_error(size[None], len(direction) + 6))

    def _with_time(self, coefficients: Floats, margin: Floats) -> PolyZonotope:
        powers, dimension, terms = coefficients.shape
        exponents = np.vstack([np.tile(self.exponents, powers), np.repeat(np.arange(powers), terms)])
        half = np.append(np.zeros(len(self.ids)), 0.5)
        flat = coefficients.transpose(1, 0, 2).reshape(dimension, -1)
        generators, exponents, error = restricted(flat, exponents, half, 1 - half)
        independent = with_box(np.zeros((dimension, 0)), (1 + EPS) * (margin + error))
        return PolyZonotope(generators, exponents, independent, [*self.ids, max(self.ids, default=-1) + 1])

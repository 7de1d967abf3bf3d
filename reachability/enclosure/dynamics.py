"""A differential equation, compiled once for the reach algorithms."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.sets.interval import Interval
from reachability.sets.rounding import TINY
from zonoplan._base.arrays import Floats, Ints
from zonoplan._files.constants import exact
from zonoplan._files.domains import Domain, domain_of, lost


class Derivatives(NamedTuple):
    """The partial derivatives of one order that are not zero: each is that of f[i] by z[j], z[k], ...

    ``tape`` evaluates the ``expressions``, and ``states`` is the number of rows of f.
    """

    expressions: list[sympy.Expr]
    indices: Ints  # rows (i, j, k, ...) with j ≤ k ≤ ...
    tape: Tape
    states: int

    def dense(self, boxes: Interval) -> Interval:
        """Enclose them over boxes of z, as an array of shape (..., i, j, k, ...)."""
        values = self.tape.enclose(boxes)
        rows, *columns = self.indices.T
        bounds = np.zeros((2, *boxes.lower.shape[:-1], self.states, *[self.tape.inputs] * len(columns)))
        for permuted in itertools.permutations(columns):
            bounds[..., rows, *permuted] = values.lower, values.upper
        return Interval(*bounds)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = f(x, w, t), where w varies arbitrarily within a box.

    Attributes
    ----------
    rates, symbols
        The expressions f, and the symbols of z = (x, w, t).
    tape
        Maps z to (f, 0, 1), which is z' while w is held.
    disturbances
        The box of w.
    """

    rates: tuple[sympy.Expr, ...]
    symbols: tuple[sympy.Symbol, ...]
    tape: Tape
    disturbances: Interval
    _derivatives: dict[int, Derivatives] = field(default_factory=dict, repr=False)

    @classmethod
    def compile(
        cls,
        rates: Mapping[sympy.Symbol, sympy.Expr],
        disturbances: Mapping[sympy.Symbol, tuple[float, float]] | None = None,
        time: sympy.Symbol | None = None,
        domain: Domain = (),
    ) -> Dynamics:
        """Compile the rate of each state, given the bounds of each disturbance and the symbol for time.

        The system is undefined outside the `domain`, even where the rates have a value.
        """
        bounds = disturbances or {}
        symbols = (*rates, *bounds, sympy.Dummy("t") if time is None else time)
        given = [sympy.sympify(rate, strict=True) for rate in rates.values()]
        expressions = tuple(map(exact, given))
        rewritten = (rate for rate, same in zip(given, expressions, strict=True) if rate is not same)
        hidden = lost([*domain, *domain_of(*rewritten)], expressions)
        tape = compile_tape([*expressions, *[0] * len(bounds), 1], symbols, [hidden])
        return cls(expressions, symbols, tape, Interval(*np.reshape(list(bounds.values()), (-1, 2)).T))

    def cause_of_stall(self, states: Interval, time: float, duration: float) -> str:
        """Say why no step succeeds: an expression's domain ends within ``duration``, or the set blows up."""
        box = states.product(self.disturbances).product(Interval(time, time))
        rates = np.nan_to_num(self.tape(box.center), nan=0, posinf=0, neginf=0)
        lower, _ = self.tape.node_ranges(box + Interval(0, duration) * rates + Interval(-TINY, TINY))
        return self.tape.cause_of(np.where(np.isnan(lower), lower, 0))

    @cached_property
    def disturbance_radius(self) -> Floats:
        """That of the box of w, which every step needs."""
        return self.disturbances.radius

    def derivatives(self, order: int) -> Derivatives:
        """Give the derivatives of f of one order, which SymPy finds on first use."""
        if order not in self._derivatives:
            found: dict[tuple[int, ...], sympy.Expr] = {(i,): rate for i, rate in enumerate(self.rates)}
            if order > 0:
                lower = self.derivatives(order - 1)
                found = {
                    (*index, j): expression.diff(self.symbols[j])
                    for index, expression in zip(lower.indices.tolist(), lower.expressions, strict=True)
                    for j in sorted(map(self.symbols.index, expression.free_symbols))
                    if order == 1 or j >= index[-1]
                }
            indices = np.array(list(found), dtype=np.int64).reshape(-1, order + 1)
            tape = compile_tape(found.values(), self.symbols)
            self._derivatives[order] = Derivatives(list(found.values()), indices, tape, len(self.rates))
        return self._derivatives[order]

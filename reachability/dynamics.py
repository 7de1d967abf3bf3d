"""A differential equation, compiled once for the reach algorithms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from reachability.interval import Interval
from reachability.symbolic import compile_tape
from reachability.tape import Tape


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

    @classmethod
    def compile(
        cls,
        rates: Mapping[sympy.Symbol, sympy.Expr],
        disturbances: Mapping[sympy.Symbol, tuple[float, float]] | None = None,
        time: sympy.Symbol | None = None,
    ) -> Dynamics:
        """Compile the rate of each state, given the bounds of each disturbance and the symbol for time."""
        bounds = disturbances or {}
        symbols = (*rates, *bounds, sympy.Dummy("t") if time is None else time)
        expressions = tuple(sympy.sympify(rate, strict=True) for rate in rates.values())
        tape = compile_tape([*expressions, *[0] * len(bounds), 1], symbols)
        return cls(expressions, symbols, tape, Interval(*np.reshape(list(bounds.values()), (-1, 2)).T))

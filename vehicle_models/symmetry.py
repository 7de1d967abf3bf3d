"""The proof that a vehicle's equations have the symmetry that its file declares."""

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from zonoplan._base.errors import InputError

_MAX_OPERATIONS = 300  # beyond this, expanding and simplifying can take minutes


def check_invariant(expression: Expr, pose: tuple[Symbol, ...]) -> None:
    """Raise an InputError unless the expression is the same wherever the vehicle stands."""
    for symbol in pose:
        if expression.has(symbol):
            raise InputError(
                f"it depends on `{symbol}`, but `symmetry` says that the vehicle behaves alike for every "
                f"`{symbol}`. Write it without `{symbol}`, or correct `symmetry`."
            )


def check_turns(rates: Mapping[Symbol, Expr], position: tuple[Symbol, Symbol], heading: Symbol) -> None:
    """Raise an InputError unless the velocity at any heading is that at heading 0, turned by the heading."""
    x, y = position
    ahead, left = rates[x].subs(heading, 0), rates[y].subs(heading, 0)
    cos, sin = sympy.cos(heading), sympy.sin(heading)
    for symbol, turned in [(x, cos * ahead - sin * left), (y, sin * ahead + cos * left)]:
        if not _vanishes(rates[symbol] - turned):
            raise InputError(
                f"the velocity does not turn with `{heading}`: that needs {symbol}' = {turned}, but the file "
                f"has {symbol}' = {rates[symbol]}. Correct the equation, or leave out `heading`."
            )


def _vanishes(difference: Expr) -> bool:
    """Whether the expression is shown to be zero. A numerical test would prove nothing."""
    if difference == 0 or sympy.count_ops(difference) > _MAX_OPERATIONS:
        return difference == 0
    expanded = sympy.expand(sympy.expand_trig(difference))
    return expanded == 0 or sympy.simplify(expanded) == 0

"""Where an expression has a value. SymPy forgets that as it simplifies: x/x becomes 1, and 0 log(x) zero."""

from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import sympy
from sympy import Expr

from zonoplan._base.errors import InputError
from zonoplan._files.constants import exact, nearest_float


class Sign(Enum):
    """What a quotient, a root and a logarithm ask of their argument."""

    NONZERO = auto()
    NONNEGATIVE = auto()
    POSITIVE = auto()


class Condition(NamedTuple):
    """An expression has a value only where its part `argument` has this `sign`."""

    argument: Expr
    sign: Sign


Domain = tuple[Condition, ...]
"""The points that meet all of these conditions."""


def conditions_of(function: object, *arguments: Expr) -> Iterator[Condition]:
    """Give what one operation, such as ``sympy.log`` or ``sympy.Pow``, asks of its arguments.

    Raises
    ------
    InputError
        If an argument is a constant that is not shown to meet its condition.
    """
    if function is sympy.log:
        yield from _reduced(exact(arguments[0]), Sign.POSITIVE)
    elif function is sympy.tan or function is sympy.cot:
        below = sympy.cos if function is sympy.tan else sympy.sin
        yield from _reduced(below(exact(arguments[0])), Sign.NONZERO)
    elif function is sympy.sqrt:
        yield from _reduced(exact(arguments[0]), Sign.NONNEGATIVE)
    elif function is sympy.Pow:
        base, exponent = map(exact, arguments)
        is_positive = exponent.is_number and (nearest_float(exponent) or 0) > 0
        if not exponent.is_Integer:
            yield from _reduced(base, Sign.NONNEGATIVE if is_positive else Sign.POSITIVE)
        elif not is_positive:
            yield from _reduced(base, Sign.NONZERO)


def domain_of(*expressions: Expr) -> Domain:
    """Give the conditions of all operations that the expressions still show."""
    parts = dict.fromkeys(part for each in expressions for part in sympy.postorder_traversal(each))
    return tuple(dict.fromkeys(found for part in parts for found in conditions_of(part.func, *part.args)))


def lost(domain: Iterable[Condition], expressions: Iterable[Expr]) -> Domain:
    """Give those conditions that the expressions no longer show, and that a proof must check beside them."""
    conditions = dict.fromkeys(domain)
    shown = set(domain_of(*expressions)) if conditions else set()
    return tuple(each for each in conditions if not shown & {each, Condition(each.argument, Sign.POSITIVE)})


def _reduced(argument: Expr, sign: Sign) -> Iterator[Condition]:
    """Write a condition in a form that survives SymPy's rearranging, or not at all if it always holds."""
    if argument.is_number:
        value = nearest_float(argument)
        is_met = value is not None and (value > 0 or sign is (Sign.NONZERO if value else Sign.NONNEGATIVE))
        if not is_met:
            raise InputError("a constant has no real value. Check its quotients, roots and logarithms.")
    elif _evident_sign(argument) in (sign, Sign.POSITIVE):
        return
    elif sign is Sign.NONZERO and (argument.is_Mul or argument.is_Pow):
        for factor in argument.args if argument.is_Mul else [argument.base]:
            yield from _reduced(factor, sign)
    else:
        weight, rest = argument.as_coeff_Mul()
        yield Condition(rest if weight > 0 else -rest, sign)


def _evident_sign(expression: Expr) -> Sign | None:
    """Tell whether the form alone makes an expression positive, or not negative, wherever it has a value."""
    if expression.is_number:
        return Sign.POSITIVE if (nearest_float(expression) or 0) > 0 else None
    if expression.func is sympy.exp:
        return Sign.POSITIVE
    if expression.is_Pow:
        if (base := _evident_sign(expression.base)) is not None:
            return base
        return Sign.NONNEGATIVE if expression.exp.is_Rational and not expression.exp.is_odd else None
    if expression.is_Add or expression.is_Mul:
        signs = {_evident_sign(part) for part in expression.args}
        if None not in signs:
            is_positive = Sign.POSITIVE in signs if expression.is_Add else signs == {Sign.POSITIVE}
            return Sign.POSITIVE if is_positive else Sign.NONNEGATIVE
    return None

"""The difference f(a + d) - f(a), written so that it is small wherever d is small.

Enclosures of f(a + d) and of f(a) each have a remainder that grows with the range of a, and subtracting
one from the other adds the two. The identities here keep a factor that vanishes with d in every term.
"""

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol, atan, cos, exp, log, sin, tan, tanh


def difference(expression: Expr, changes: Mapping[Symbol, Expr]) -> Expr:
    """How much an expression grows when each symbol grows by its entry of `changes`."""
    if not expression.free_symbols & changes.keys():
        return sympy.S.Zero
    if expression.is_Symbol:
        return changes[expression]
    if expression.is_Add:
        return sympy.Add(*(difference(term, changes) for term in expression.args))
    if expression.is_Mul:
        a, b = expression.as_two_terms()
        return difference(a, changes) * _changed(b, changes) + a * difference(b, changes)
    if expression.is_Pow and not expression.exp.is_number:
        return expression * (exp(difference(expression.exp * log(expression.base), changes)) - 1)

    a = expression.args[0]
    d, b = difference(a, changes), _changed(a, changes)
    if expression.is_Pow:
        return _of_power(a, b, d, expression.exp)
    identities = {
        sin: lambda: cos(a) * sin(d) - 2 * sin(a) * sin(d / 2) ** 2,
        cos: lambda: -sin(a) * sin(d) - 2 * cos(a) * sin(d / 2) ** 2,
        tan: lambda: tan(d) * (1 + tan(a) * tan(b)),
        tanh: lambda: tanh(d) * (1 - tanh(a) * tanh(b)),
        exp: lambda: exp(a) * (exp(d) - 1),
        log: lambda: log(1 + d / a),
        atan: lambda: 2 * atan(d / (sympy.sqrt((1 + a**2) * (1 + b**2)) + 1 + a * b)),
    }
    return identities[expression.func]()


def _changed(expression: Expr, changes: Mapping[Symbol, Expr]) -> Expr:
    return expression.xreplace({symbol: symbol + change for symbol, change in changes.items()})


def _of_power(a: Expr, b: Expr, d: Expr, power: Expr) -> Expr:
    """b^power - a^power, where b = a + d."""
    if not power.is_Integer:
        return a**power * ((1 + d / a) ** power - 1)
    if power < 0:
        return -_of_power(a, b, d, -power) * a**power * b**power
    return d * sympy.Add(*(a**i * b ** (power - 1 - i) for i in range(power)))

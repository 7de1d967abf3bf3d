"""Constants that stay exact in SymPy, and their enclosure by interval arithmetic.

SymPy's own ``evalf`` promises nothing: it takes log(1 + 1e-60) for zero.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import sympy
from mpmath import libmp
from sympy import Expr

from zonoplan._base.errors import InputError

_LONGEST_FRACTION = 100  # the largest numerator or denominator of an exponent that SymPy may compute with
_PRECISIONS = (128, 512, 2048, 8192)  # bits, tried in turn; the last outweighs any cancellation of two floats
_SETTLED = -70  # log₂ of the relative width at which an enclosure fixes a float, which has 53 bits
_SMALLEST = 1e-300  # near underflow, a float's relative error is no longer bounded
_LARGEST_ARGUMENT = 4096  # log₂; beyond it, a function takes too long to enclose

_Range = tuple[Any, Any]  # the ends of an interval, as mpmath's raw numbers
_ONE: _Range = (libmp.fone, libmp.fone)


class Held(sympy.Function):
    """A fraction that SymPy must not compute with: its exact 1.05^(1/31536000) has billions of digits."""

    is_real = True

    @classmethod
    def eval(cls, fraction: Expr) -> Expr | None:
        """Stay only around a fraction."""
        return None if fraction.is_Rational else fraction

    def _eval_evalf(self, precision: int) -> Expr:
        return self.args[0]._eval_evalf(precision)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.args[0])})"

    _pythoncode = _numpycode = _lambdacode = _mpmathcode = _sympystr


def held(exponent: Expr) -> Expr:
    """Keep SymPy from computing with the long fractions in an exponent. Its value stays the same."""
    long = [part for part in exponent.atoms(sympy.Rational) if max(abs(part.p), part.q) > _LONGEST_FRACTION]
    return exponent.xreplace({part: Held(part) for part in long})


def exact(expression: Expr | float) -> Expr:
    """Replace each float by the fraction that it equals, so that SymPy's sums and derivatives are exact."""
    given = sympy.sympify(expression, strict=True)
    if not given.has(sympy.Float):
        return given
    if given.is_Float:
        return sympy.Rational(given)
    parts = [exact(part) for part in given.args]
    is_fractional_power = given.is_Pow and not parts[-1].is_Integer
    if is_fractional_power or (given.func is sympy.exp and given.has(sympy.log)):
        parts[-1] = held(parts[-1])
    return given.func(*parts)


@lru_cache(maxsize=4096)
def nearest_float(number: Expr) -> float | None:
    """Give the float nearest to a constant, or None if it is within 1e-300 of zero and its sign is unknown.

    Raises
    ------
    InputError
        If the constant is not shown to be a real number within the range of floats.
    """
    for precision in _PRECISIONS:
        try:
            lower, upper = _enclosed(number, precision)
        except ArithmeticError:
            continue
        width = libmp.mpf_sub(upper, lower, precision, libmp.round_ceiling)
        if libmp.mpf_le(width, libmp.mpf_shift(libmp.mpf_abs(lower), _SETTLED)):
            value = libmp.to_float(lower, rnd=libmp.round_nearest)
            if lower == libmp.fzero or _SMALLEST <= abs(value) < math.inf:
                return float(value)
            break
        is_tiny = all(abs(libmp.to_float(end)) < _SMALLEST for end in (lower, upper))
        if precision == _PRECISIONS[-1] and is_tiny:
            return None
    raise InputError(
        "a constant is no real number within the range of floats. Check its roots and logarithms."
    )


def _enclosed(number: Expr, precision: int) -> _Range:
    """Enclose a constant, or raise ArithmeticError if at this precision it may be undefined."""
    if number.is_Rational or number.is_Float:
        p, q = sympy.Rational(number).as_numer_denom()
        return tuple(libmp.from_rational(int(p), int(q), precision, way) for way in "fc")  # floor, ceiling
    if isinstance(number, sympy.NumberSymbol):  # such as π, which mpmath gives to the last bit
        value = sympy.Rational(number._eval_evalf(2 * precision))
        slack = sympy.Rational(1, 2**precision)
        return _enclosed(value - slack, precision)[0], _enclosed(value + slack, precision)[1]
    if not number.args:
        raise ArithmeticError
    if number.is_Pow:
        return _power(number.base, number.exp, precision)
    if number.is_Add or number.is_Mul:
        combine = libmp.mpi_add if number.is_Add else libmp.mpi_mul
        parts = (_enclosed(part, precision) for part in number.args)
        return reduce(lambda a, b: combine(a, b, precision), parts)
    if number.func in _FUNCTIONS:
        return _finite(_FUNCTIONS[number.func](_finite(_enclosed(number.args[0], precision)), precision))
    for function in (sympy.atan, sympy.exp):  # which spell the inverse and the hyperbolic functions
        if not (spelt := number.rewrite(function)).has(number.func):
            return _enclosed(spelt, precision)
    raise InputError(f"{number} is not supported: use + - * / ** sin cos tan atan tanh exp log sqrt")


def _power(base: Expr, exponent: Expr, precision: int) -> _Range:
    ends = _enclosed(base, precision)
    if exponent.is_Integer:
        return _finite(libmp.mpi_pow_int(ends, int(exponent), precision))
    product = libmp.mpi_mul(_enclosed(exponent, precision), _log(ends, precision), precision)
    return libmp.mpi_exp(_finite(product), precision)


def _finite(ends: _Range) -> _Range:
    limit = libmp.mpf_shift(libmp.fone, _LARGEST_ARGUMENT)
    if not all(libmp.mpf_lt(libmp.mpf_abs(end), limit) for end in ends):
        raise ArithmeticError
    return ends


def _log(ends: _Range, precision: int) -> _Range:
    if libmp.mpf_sign(ends[0]) <= 0:
        raise ArithmeticError
    return libmp.mpi_log(ends, precision)


def _tanh(ends: _Range, precision: int) -> _Range:
    square = libmp.mpi_exp(libmp.mpi_add(ends, ends, precision), precision)
    below = libmp.mpi_add(square, _ONE, precision)
    return libmp.mpi_div(libmp.mpi_sub(square, _ONE, precision), below, precision)


_FUNCTIONS: dict[Any, Callable[[_Range, int], _Range]] = {
    Held: lambda ends, _: ends,
    sympy.Abs: libmp.mpi_abs,
    sympy.exp: libmp.mpi_exp,
    sympy.log: _log,
    sympy.sin: libmp.mpi_sin,
    sympy.cos: libmp.mpi_cos,
    sympy.tan: libmp.mpi_tan,
    sympy.cot: libmp.mpi_cot,
    sympy.atan: libmp.mpi_atan,
    sympy.tanh: _tanh,
}

"""The elementary operations on numbers and on intervals.

Intervals are rounded outward, assuming that the maths library is right to within four units in the last
place. An operation that is undefined somewhere on its operands gives NaN.
"""

import math

import numpy as np

from reachability.sets.rounding import EPS
from zonoplan._base.compiled import lean_kernel

# The order matters: kernels test for nonlinear operations by `>= MULTIPLY`, for functions by `>= SQRT`,
# and for transcendental functions by `>= EXP`.
INPUT, ONE, LINEAR, MULTIPLY, SQUARE, DIVIDE, SQRT, EXP, LOG, SIN, COS, TAN, ATAN, TANH = range(14)

_SMALLEST = 5e-324  # the smallest positive float
_LARGE = 1e308  # a finite stand-in for an inner bound that has overflowed


@lean_kernel
def function_value(operation: int, x: float) -> float:
    """Apply one of the functions from ``SQRT`` on."""
    if operation == SQRT:
        return math.sqrt(x)
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == TAN:
        return math.tan(x)
    if operation == ATAN:
        return math.atan(x)
    return math.tanh(x)


@lean_kernel
def outward(lower: float, upper: float) -> tuple[float, float]:
    """Widen by at least four units in the last place. Zeros stay: callers pass exact ones only."""
    if lower != 0:
        lower = min(lower, _LARGE) * (1 - math.copysign(5 * EPS, lower)) - 4 * _SMALLEST
    if upper != 0:
        upper = max(upper, -_LARGE) * (1 + math.copysign(5 * EPS, upper)) + 4 * _SMALLEST
    return lower, upper


@lean_kernel
def _times(a: float, b: float) -> float:
    """Multiply so that a zero is exact: it neither comes from underflow nor is lost to infinity."""
    if a == 0 or b == 0:
        return 0.0
    return a * b if a * b != 0 else math.copysign(_SMALLEST, a * b)


@lean_kernel
def interval_sum(a_low: float, a_high: float, b_low: float, b_high: float) -> tuple[float, float]:
    """Enclose a + b."""
    return outward(a_low + b_low, a_high + b_high)


@lean_kernel
def interval_product(a_low: float, a_high: float, b_low: float, b_high: float) -> tuple[float, float]:
    """Enclose a b."""
    if not (a_low <= a_high and b_low <= b_high):
        return np.nan, np.nan
    p, q, r, s = _times(a_low, b_low), _times(a_low, b_high), _times(a_high, b_low), _times(a_high, b_high)
    return outward(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)))


@lean_kernel
def _half_turns(low: float, high: float, shift: float) -> tuple[float, float]:
    """Give the first and the last integer k for which (k + shift) π may lie in the interval."""
    slack = 4 * EPS * (1 + max(abs(low), abs(high)))
    return np.ceil(low / math.pi - shift - slack), np.floor(high / math.pi - shift + slack)


@lean_kernel
def interval_function(operation: int, low: float, high: float) -> tuple[float, float]:
    """Enclose ``SQUARE``, the reciprocal (``DIVIDE``) or one of the functions from ``SQRT`` on."""
    if not low <= high or (operation in (SQRT, LOG) and low < 0):
        return np.nan, np.nan
    if operation == SQUARE:
        near, far = max(0.0, max(low, -high)), max(-low, high)
        lower, upper = outward(near * near, _times(far, far))
        return max(lower, 0.0), upper
    if operation == DIVIDE:
        return (np.nan, np.nan) if low <= 0 <= high else outward(1 / high, 1 / low)
    first, last = _half_turns(low, high, 0.0 if operation == COS else 0.5)
    if operation == TAN and first <= last:
        return np.nan, np.nan
    if operation in (SIN, COS) and not first >= last:
        return -1.0, 1.0
    a, b = function_value(operation, low), function_value(operation, high)
    lower, upper = outward(min(a, b), max(a, b))
    if operation in (SIN, COS) and first == last:  # one extremum lies inside
        lower, upper = (lower, 1.0) if first % 2 == 0 else (-1.0, upper)
    if operation in (SIN, COS, TANH):
        return max(lower, -1.0), min(upper, 1.0)
    if operation == EXP:
        return max(lower, 0.0), max(upper, 4 * _SMALLEST)
    return lower, upper

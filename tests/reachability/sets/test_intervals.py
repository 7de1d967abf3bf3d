"""Interval arithmetic and tapes, against exact rationals and mpmath with no tolerance."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from reachability import Interval
from reachability.enclosure.symbolic import compile_tape

x, y = sympy.symbols("x y")
NUMBERS = st.floats(-1e6, 1e6) | st.floats(-10, 10)
TRIPLES = st.lists(NUMBERS, min_size=3, max_size=3).map(sorted)


@given(TRIPLES, TRIPLES)
def test_arithmetic_holds_the_exact_result(first, second):
    a, b = Interval(first[0], first[2]), Interval(second[0], second[2])
    for p in map(Fraction, first):
        for q in map(Fraction, second):
            cases = [(a + b, p + q), (a - b, p - q), (a * b, p * q), (a.square(), p * p)]
            for result, exact in cases + ([(a / b, p / q)] if q else []):
                assert float(result.lower) <= exact <= float(result.upper)


@given(TRIPLES)
def test_center_and_radius_cover_the_interval(ends):
    box = Interval(ends[0], ends[2])
    center, radius = Fraction(float(box.center)), Fraction(float(box.radius))
    assert center - radius <= ends[0] and ends[2] <= center + radius


def test_exact_sums_stay_exact():
    total = Interval([1, 0], [2, 0]) + np.array([0.5, 0])
    assert total.lower.tolist() == [1.5, 0] and total.upper.tolist() == [2.5, 0]


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt"])
@given(start=st.floats(-20, 20), width=st.floats(0, 7))
def test_functions_hold_the_exact_result(name, start, width):
    result = compile_tape([getattr(sympy, name)(x)], [x]).enclose(Interval([start], [start + width]))
    with mpmath.workdps(60):
        for point in np.linspace(start, start + width, 9):
            value = getattr(mpmath, name)(mpmath.mpf(float(point)))
            if isinstance(value, mpmath.mpc):
                assert result.width[0] == np.inf
            else:
                assert float(result.lower[0]) <= value <= float(result.upper[0])


def test_cosine_finds_the_extrema_inside():
    result = Interval([4, 1], [6.5, 8]).cos()
    assert result.lower == pytest.approx([math.cos(4), -1], abs=1e-14)
    assert result.upper.tolist() == [1, 1]
    assert Interval(1, 2).sin().upper == 1 and Interval(4, 5).sin().lower == -1


@pytest.mark.parametrize(("lower", "upper"), [(1, 0), (np.nan, 1), ([0, 0], [1])])
def test_bad_bounds_are_refused(lower, upper):
    with pytest.raises(ValueError, match="bound"):
        Interval(lower, upper)

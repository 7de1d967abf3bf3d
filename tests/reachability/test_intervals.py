"""Interval arithmetic and tapes, against exact rationals and mpmath with no tolerance."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from reachability import InputError, Interval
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


@pytest.mark.parametrize(
    "expression", [1 / x, sympy.sqrt(x), sympy.tan(2 * x), sympy.sin(sympy.log(x)), y * (1 / x) ** 2]
)
def test_what_may_be_undefined_is_unbounded(expression):
    assert compile_tape([expression], [x, y]).enclose(Interval([-1, 0], [1, 0])).width[0] == np.inf


@pytest.mark.parametrize(
    "expression",
    [
        x**7 - 3 * x**2 * y + sympy.Rational(1, 10),
        x**-3 / y + y ** sympy.Rational(-3, 2),
        x**y + 2**x + x ** sympy.Rational(1, 3) + y**0.25,
        sympy.pi * sympy.tan(sympy.pi / 2 - x) - sympy.E,
        sympy.Abs(x - 2 * y) * sympy.sqrt(2),
        sympy.sign(x - 4) + sympy.DiracDelta(y),
        -x,
        sympy.Integer(0),
    ],
)
def test_a_tape_agrees_with_sympy(expression):
    tape = pickle.loads(pickle.dumps(compile_tape([expression], [x, y])))
    points = np.random.default_rng(0).uniform(0.5, 3, (5, 2))
    boxes = tape.enclose(Interval(points, points))
    for point, value, box in zip(points, tape(points)[:, 0], boxes[:, 0], strict=True):
        exact = expression.subs(zip((x, y), map(sympy.Rational, point), strict=True)).evalf(50)
        assert value == pytest.approx(float(exact), rel=1e-12)
        assert sympy.Rational(float(box.lower)) <= exact <= sympy.Rational(float(box.upper))
        assert box.width <= 1e-12 * (1 + abs(value))


@pytest.mark.parametrize(
    ("expression", "message"),
    [(sympy.floor(x), "not supported"), (x + y, "y is not declared"), (sympy.I * x, "no real number")],
)
def test_a_tape_refuses_what_it_cannot_enclose(expression, message):
    with pytest.raises(InputError, match=message):
        compile_tape([expression], [x])


@pytest.mark.parametrize(("lower", "upper"), [(1, 0), (np.nan, 1), ([0, 0], [1])])
def test_bad_bounds_are_refused(lower, upper):
    with pytest.raises(ValueError, match="bound"):
        Interval(lower, upper)

"""Tapes, against SymPy."""

import pickle

import numpy as np
import pytest
import sympy

from reachability import InputError, Interval
from reachability.enclosure.symbolic import compile_tape

x, y = sympy.symbols("x y")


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

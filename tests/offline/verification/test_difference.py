"""The rewritten differences equal the plain ones, and vanish with the change even in interval arithmetic."""

import numpy as np
import pytest
import sympy
from sympy import atan, cos, exp, log, sin, sqrt, tan, tanh

from offline.verification.difference import difference
from reachability.enclosure.symbolic import compile_tape
from reachability.sets.interval import Interval

a, b, da, db = sympy.symbols("a b da db")
EXPRESSIONS = [
    *(function(a * b + a / 2) for function in (sin, cos, tanh, exp, log, atan, sqrt)),
    tan(a / 2) * b**3 / 7,
    (a + b) ** -2 + 3,
    a ** sympy.Rational(-3, 2),
    a**b,
    2**a * sin(cos(b)),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_the_identities_hold(expression):
    plain = expression.subs({a: a + da, b: b + db}, simultaneous=True) - expression
    for point in np.random.default_rng(0).uniform([0.5, 0.5, -0.4, -0.4], [2, 2, 0.9, 3], (5, 4)):
        values = dict(zip((a, b, da, db), point, strict=True))
        assert float(difference(expression, {a: da, b: db}).subs(values)) == pytest.approx(
            float(plain.subs(values)), rel=1e-9
        )


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_a_small_change_gives_a_small_enclosure_over_a_wide_range(expression):
    tape = compile_tape([difference(expression, {a: da, b: db})], [a, b, da, db])
    assert tape.enclose(Interval([0.5, 0.5, -1e-9, -1e-9], [2, 2, 1e-9, 1e-9])).magnitude < 1e-5

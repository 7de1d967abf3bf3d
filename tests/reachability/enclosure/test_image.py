"""The image of a set under expressions holds the image of each slice."""

import numpy as np
import pytest
import sympy

from reachability import Interval, PolyZonotope
from reachability.enclosure.image import image
from reachability.enclosure.symbolic import compile_tape
from reachability.sets.monomials import Basis


def random_set(rng, ids=(7, 3), dimension=2, scale=1.0):
    terms, count = rng.integers(1, 9), rng.integers(0, 5)
    generators, independent = rng.normal(size=(dimension, terms)), rng.normal(size=(dimension, count)) / 5
    return PolyZonotope(scale * generators, rng.integers(0, 4, (len(ids), terms)), scale * independent, ids)


def random_factors(rng, count):
    """Half of them extreme."""
    return np.clip(rng.uniform(-2, 2, count), -1, 1)


def member(rng, points, factors):
    """A point of the slice, straight from the definition."""
    alpha = np.array([factors[name] for name in points.ids])
    beta = random_factors(rng, points.independent.shape[1])
    return points.generators @ np.prod(alpha[:, None] ** points.exponents, axis=0) + points.independent @ beta


x, y = sympy.symbols("x y")
EXPRESSIONS = [
    *(f(x * y / 2) for f in (sympy.sin, sympy.cos, sympy.tan, sympy.exp, sympy.atan, sympy.tanh)),
    *(f(3 + x + y) for f in (sympy.log, sympy.sqrt)),
    x / (3 + y),
    x**3 * y**2,
    sympy.exp(sympy.sin(x)) / sympy.sqrt(2 + y**2),
]


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_an_image_preserves_dependence(expression, degree):
    rng, function = np.random.default_rng(degree), sympy.lambdify([x, y], expression)
    tape = compile_tape([expression], [x, y])
    for _ in range(8):
        points = random_set(rng, scale=0.08) + rng.uniform(-0.7, 0.7, 2)
        result = image(tape, points, Basis.graded(2, degree))
        for alpha in random_factors(rng, (30, 2)):
            value = function(*member(rng, points, dict(zip(points.ids, alpha, strict=True))))
            assert abs(value - result.evaluate(alpha)[0]) <= np.abs(result.independent).sum() + 1e-15


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_an_image_is_thin_at_a_high_degree(expression):
    points = PolyZonotope.from_interval(Interval([0.4, -0.8], [0.8, -0.4]))
    assert np.abs(image(compile_tape([expression], [x, y]), points).independent).sum() < 1e-9


def test_an_image_names_what_is_undefined():
    with pytest.raises(ArithmeticError, match=r"log\(x\)"):
        image(compile_tape([sympy.log(x)], [x]), PolyZonotope.from_interval(Interval([-1], [2])))


def test_any_basis_with_all_divisors_multiplies_correctly():
    exponents = np.array([[0, 0, 3, 1, 2, 1, 0], [0, 2, 0, 0, 0, 1, 1]])
    points = PolyZonotope([[1, 2, 3]], [[0, 1, 0], [0, 0, 1]])
    cube = image(compile_tape([x**3], [x]), points, Basis.of(exponents))
    expected = sympy.Poly((1 + 2 * x + 3 * y) ** 3, x, y)
    assert cube.generators[0].tolist() == [int(expected.coeff_monomial(x**j * y**k)) for j, k in exponents.T]
    assert np.abs(cube.independent).sum() == pytest.approx(36 + 54 + 27)  # x²y, xy² and y³
    with pytest.raises(ValueError, match="divisors"):
        Basis.of([[0, 2]])

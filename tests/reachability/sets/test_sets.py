"""Every operation encloses, and preserves dependence: its result's slice holds the image of the slice."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reachability import InputError, Interval, PolyZonotope, Zonotope
from reachability.sets.piecewise_set import PiecewiseSet

RANDOM = st.integers(0, 10**6).map(np.random.default_rng)
few = settings(max_examples=30)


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


def slice_holds(points, factors, point):
    piece = points.subset([factors[name] for name in points.ids]).enclosure()
    return (piece + Interval.around(0 * point, 1e-13 + 0 * point)).contains(point)


def extents(generators, directions):
    return np.abs(directions @ generators).sum(axis=1)


@few
@given(RANDOM)
def test_operations_preserve_dependence(rng):
    first, second = random_set(rng), random_set(rng, ids=(3, 5))
    factors = dict(zip((7, 3, 5), random_factors(rng, 3), strict=True))
    p, q = member(rng, first, factors), member(rng, second, factors)
    matrix, forms = rng.normal(size=(3, 2)), rng.normal(size=(2, 2, 2))
    cases = [
        (matrix @ first, matrix @ p),
        (first.exact_sum(second), p + q),
        (first + Interval([0, 1], [1, 3]), p + np.array([1, 1])),
        (first + Zonotope([1, 0], [[1], [-1]]), p + np.array([2, -1])),
        (first.product(second), np.append(p, q)),
        (first.product(Interval([2], [3])), np.append(p, 3)),
        (first.quadratic_map(forms), forms @ p @ p),
        *((first.reduce(order), p) for order in (1, 1.5, 2, 4)),
    ]
    for result, point in cases:
        assert slice_holds(result, factors, point)


@few
@given(RANDOM)
def test_a_minkowski_sum_keeps_equal_ids_apart(rng):
    first, second = random_set(rng), random_set(rng, ids=(3, 5))
    total, alpha = first + second, random_factors(rng, 4)
    assert total.ids[:2] == (7, 3) and total.ids[3] == 5 and len(total.ids) == 4
    point = member(rng, first, {7: alpha[0], 3: alpha[1]}) + member(rng, second, {3: alpha[2], 5: alpha[3]})
    assert slice_holds(total, dict(zip(total.ids, alpha, strict=True)), point)


@few
@given(RANDOM)
def test_slices_by_points_and_sub_boxes(rng):
    points = random_set(rng, ids=(7, 3, 9))
    lower, upper = np.sort(rng.uniform(-1, 1, 2))
    fixed, local, free = random_factors(rng, 3)
    point = member(rng, points, {9: fixed, 7: (lower + upper) / 2 + local * (upper - lower) / 2, 3: free})
    part = points.subset(Interval([fixed, lower], [fixed, upper]), ids=[9, 7])
    assert part.ids == (7, 3)
    assert slice_holds(part, {7: local, 3: free}, point)
    assert part.subset([local, free]).bounds().width == pytest.approx(
        2 * np.abs(points.independent).sum(axis=1), abs=1e-11
    )


@few
@given(RANDOM)
def test_ranges_enclose_and_are_tight(rng):
    points, direction = random_set(rng), rng.normal(size=2)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), axis=-1).reshape(-1, 2)
    monomials = np.prod(grid[:, :, None] ** points.exponents, axis=1)
    heights = monomials @ (direction @ points.generators) + np.abs(direction @ points.independent).sum()
    found = points.support(direction)
    assert heights.max() <= found.bound <= heights.max() + 0.005
    assert points.subset(found.alpha).support(direction).bound == pytest.approx(found.bound, abs=1e-4)
    assert points.enclosure().bounds().contains(monomials @ points.generators.T)
    assert points.bounds().contains(monomials @ points.generators.T)
    corner = points.support(direction, within=Interval([0, -1], [1, -1]))
    edge = heights[(grid[:, 0] >= 0) & (grid[:, 1] == -1)].max()
    assert edge <= corner.bound <= edge + 0.005 and corner.alpha[1] == -1


@few
@given(RANDOM)
def test_rounding_is_enclosed_with_no_tolerance(rng):
    points = random_set(rng, dimension=1)
    points = PolyZonotope(points.generators, points.exponents)
    alpha, (a, b) = rng.uniform(-1, 1, 2), rng.normal(size=2)
    exact = sum(
        Fraction(weight) * Fraction(alpha[0]) ** int(j) * Fraction(alpha[1]) ** int(k)
        for weight, j, k in zip(points.generators[0], *points.exponents, strict=True)
    )
    for result, value in [
        (points, exact),
        ([[a]] @ points + [b], Fraction(a) * exact + Fraction(b)),
        (points.quadratic_map([[[a]]]).exact_sum(points), Fraction(a) * exact**2 + exact),
    ]:
        box = result.subset(alpha).bounds()
        assert float(box.lower[0]) <= value <= float(box.upper[0]) and box.width[0] < 1e-11


@few
@given(RANDOM, st.integers(1, 6), st.sampled_from([1, 1.5, 2, 3, 6]))
def test_reducing_a_zonotope_encloses(rng, dimension, order):
    scales = 10.0 ** rng.integers(-6, 6, (dimension, 1)) * (rng.random((dimension, 1)) > 0.1)
    rank = rng.integers(1, dimension + 1)
    generators = scales * (rng.normal(size=(dimension, rank)) @ rng.normal(size=(rank, 40)))
    smaller = Zonotope(np.zeros(dimension), generators).reduce(order).generators
    directions = rng.normal(size=(500, dimension)) / (scales.T + 1e-9)
    assert smaller.shape[1] <= order * dimension
    assert (extents(smaller, directions) >= extents(generators, directions) * (1 - 1e-14)).all()


@pytest.mark.parametrize("dimension", [12, 24, 40])
def test_reducing_many_nearly_parallel_generators_is_stable(dimension):
    drift = np.eye(dimension) + 0.02 * np.eye(dimension, k=1)
    generators = np.hstack([np.linalg.matrix_power(drift, k) for k in range(12)])
    smaller = Zonotope(np.zeros(dimension), generators).reduce(6)
    assert (smaller.bounds().radius <= 1.1 * np.abs(generators).sum(axis=1)).all()


def test_repeated_reduction_does_not_wrap():
    turn = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    push = Zonotope([0, 0], [[0.001], [0.002]])
    exact = short = Zonotope([0, 0], [[1], [1]])
    for _ in range(200):
        exact, short = turn @ exact + push, (turn @ short + push).reduce(8)
    directions = np.random.default_rng(0).normal(size=(200, 2))
    assert (extents(short.generators, directions) <= 1.02 * extents(exact.generators, directions)).all()


@few
@given(RANDOM)
def test_zonotope_operations_enclose(rng):
    first, second = (Zonotope(rng.normal(size=2), rng.normal(size=(2, 3))) for _ in range(2))
    p, q = (each.center + each.generators @ random_factors(rng, 3) for each in (first, second))
    matrix = rng.normal(size=(3, 2))
    assert (matrix @ first).contains(matrix @ p) and (first + second).contains(p + q)
    assert first.product(second).contains(np.append(p, q))
    direction = rng.normal(size=2)
    assert not first.contains(first.center + 1.001 * first.generators @ np.sign(direction @ first.generators))


def test_a_piecewise_set_is_tight_and_its_single_polynomial_encloses():
    cells = Interval([[-1, -1], [0, -1]], [[0, 1], [1, 1]])
    exponents = [[0, 1, 0], [0, 0, 1]]
    halves = [PolyZonotope([[0.5, sign / 2, 1]], exponents, None, (7, 3)) for sign in (-1, 1)]
    vee = PiecewiseSet(cells, halves)  # |α₇| + α₃
    single = PolyZonotope(vee.generators, vee.exponents, vee.independent, vee.ids)
    for a in np.linspace(-1, 1, 21):
        assert vee.subset([a], ids=[7]).subset([0.5]).bounds().center == pytest.approx(abs(a) + 0.5)
        assert vee.subset([0.5], ids=[3]).subset([a]).bounds().width < 1e-14
        assert single.subset([a, 0.5]).bounds().contains([abs(a) + 0.5])
    box = ([[2]] @ vee + [1]).bounds()
    assert (box.lower, box.upper) == pytest.approx((-1, 5))
    found = vee.support([1], within=Interval([-0.75, 0], [0.5, 0]))
    assert found.bound == pytest.approx(0.75) and found.alpha == pytest.approx([-0.75, 0])


def test_ids_survive_a_map_a_sum_and_a_reduction():
    points = PolyZonotope([[1, 0, 1e-3, 0], [0, 2, 0, 1e-3]], [[1, 0, 2, 1], [0, 1, 0, 1]], ids=(7, 3))
    result = ([[0, 1], [1, 0]] @ points + Interval([-0.1, -0.1], [0.1, 0.1])).reduce(2)
    part = result.subset([0.5], ids=[3])
    assert result.ids == (7, 3) and part.ids == (7,)
    assert part.bounds().center == pytest.approx([1, 0], abs=0.01)
    assert part.bounds().radius == pytest.approx([0.1, 1.1], abs=0.01)
    assert points.reduce(1).ids == (7, 3)


def test_a_set_less_itself_is_the_origin():
    points = PolyZonotope([[1, 2, 3], [4, 5, 6]], [[0, 1, 2], [0, 1, 0]], ids=(7, 3))
    assert points.exact_sum(-np.eye(2) @ points).bounds().magnitude.max() < 1e-13
    assert (points + -np.eye(2) @ points).bounds().magnitude.min() > 1


def test_reducing_small_or_independent_sets():
    small = PolyZonotope([[1], [2]], [[1]])
    assert small.reduce(1) is small
    independent = PolyZonotope(np.zeros((2, 0)), np.zeros((0, 0)), [[1, 2, 0, 1, 1], [1, -1, 3, 2, 0]])
    assert independent.reduce(1.5).enclosure().contains([5, 5])


def test_a_single_generator_is_in_every_enclosure():
    points = PolyZonotope([[1], [-1]], [[1]])
    for enclosure in (
        points.bounds(),
        points.enclosure(),
        points.enclosure().bounds(),
        points.enclosure().reduce(1),
    ):
        assert enclosure.contains([1, -1])


@pytest.mark.parametrize(("exponents", "expected"), [([[2]], (0, 1)), ([[2], [1]], (-1, 1))])
def test_ranges_of_monomials(exponents, expected):
    points = PolyZonotope([[1]], exponents)
    for box in (points.bounds(), points.enclosure().bounds()):
        assert (box.lower[0], box.upper[0]) == pytest.approx(expected, abs=1e-13)


def test_flat_sets_and_points():
    segment, point = Zonotope([0, 0], [[1], [1]]), Zonotope([0.5, 0.5])
    assert segment.contains([0.5, 0.5]) and not segment.contains([0.5, 0.5001])
    assert point.contains([0.5, 0.5]) and not point.contains([0.5, 0.5001])
    assert segment.intersects(point) and segment.intersects(Zonotope([1, 0], [[1], [-1]]))
    assert not segment.intersects(Zonotope([0, 0.01], [[1], [1]]))
    assert Interval([0, 1], [2, 1]).intersects(Interval([2, 1], [2, 1]))
    assert not segment.intersects(Interval([0.5, 0], [1, 0]))
    assert PolyZonotope.from_interval(Interval([1, 2], [1, 2])).subset([]).bounds().contains([1, 2])


@pytest.mark.parametrize("alpha", [[1.01], [-1 - 1e-12], [np.nan], [0, 0], Interval([0], [1.01])])
def test_slicing_outside_is_refused(alpha):
    with pytest.raises(InputError):
        PolyZonotope([[1]], [[1]]).subset(alpha)


def test_slicing_by_an_unknown_id_is_refused():
    with pytest.raises(InputError, match=r"\(7,\)"):
        PolyZonotope([[1]], [[1]], ids=[7]).subset([0], ids=[0])


@given(st.floats(-1e7, 1e7), st.floats(1e-6, 10))
def test_an_edge_state_lies_in_its_slice(lower, width):
    box = Interval([lower], [lower + width])
    points = PolyZonotope.from_interval(box)
    for edge in (box.lower, box.upper):
        assert points.subset((edge - box.center) / box.radius).bounds().contains(edge)
    assert points.subset([np.nextafter(1, 2)]).bounds().contains(box.upper)


def test_the_sets_load_no_heavy_library():
    code = "import sys; from reachability import Interval, PolyZonotope, Zonotope; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "reachability.sets.zonotope" in loaded and not {"sympy", "casadi", "matplotlib"} & set(
        loaded.split()
    )


_CUBIC = np.array([powers for powers in np.ndindex(4, 4, 4) if sum(powers) <= 3]).T


@settings(max_examples=200)
@given(st.integers(0, 2**31), st.sampled_from([np.inf, 1e-6]))
def test_no_value_exceeds_the_support_of_a_polynomial_with_concave_factors(seed, tolerance):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=_CUBIC.shape[1]) * rng.choice([0, 1e-3, 1], _CUBIC.shape[1])
    coefficients[(_CUBIC.sum(axis=0) == 2) & (_CUBIC.max(axis=0) == 2)] -= rng.choice([0, 1e-200, 1, 5], 3)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 15)] * 3), axis=-1).reshape(-1, 3, 1)
    values = (grid**_CUBIC).prod(axis=1) @ coefficients
    points = PolyZonotope(coefficients[None], _CUBIC, np.zeros((1, 0)), [0, 1, 2])
    assert points.support([1], tolerance).bound >= values.max()


def test_a_ridge_is_bounded_without_a_split():
    # 1 - (x - y/2 - 1/8)², whose top is a line
    exponents = np.array([[0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]])
    ridge = PolyZonotope([[63 / 64, 1 / 4, -1 / 8, -1, 1, -1 / 4]], exponents, np.zeros((1, 0)), [0, 1])
    assert 1 <= ridge.support([1], tolerance=np.inf).bound < 1 + 1e-12

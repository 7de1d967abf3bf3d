import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from reachability import Interval, PolyZonotope, Problem, Requirement, Split, check, falsify, reach, safe_box

x, y, z, w, t = sympy.symbols("x y z w t")
SQUARE = Interval([-1, -1], [1, 1])


def van_der_pol(limit):
    requirement = Requirement.of(x + 2 * y <= limit, at=1)
    return Problem({x: y, y: (1 - x**2) * y - x}, Interval([-1.2, 0.8], [-0.8, 1.2]), 1, {}, [requirement])


def simulated(state):
    """x + 2y at t = 1, by another integrator."""
    path = solve_ivp(
        lambda _, s: [s[1], (1 - s[0] ** 2) * s[1] - s[0]], (0, 1), state, rtol=1e-11, atol=1e-12
    )
    return path.y[:, -1] @ [1, 2]


def still(*requirements):
    """Nothing moves, so the requirements are about the initial square itself."""
    return Problem({x: 0, y: 0}, SQUARE, 1, {}, [Requirement.of(holds) for holds in requirements])


@pytest.mark.parametrize(
    ("requirement", "extreme", "proved"),
    [
        (Requirement.of(x <= 2.001), 2, True),
        (Requirement.of(x <= 1.999), 2, False),
        (Requirement.of(x / 3 + 1 >= 0.4), 1 / 3, False),
        (Requirement.of(x >= 0, during=(0, 1.5)), math.cos(1.5), True),
        (Requirement.of(y >= -1, at=0.5), -2 * math.sin(0.5), True),
        (Requirement.of(x**2 + y**2 >= 0.99), 1, True),
        (Requirement.of(x * y <= 1.9), 2, False),
        (Requirement.of(x - sympy.cos(t) <= 1.01), 1, True),
        (Requirement.of(x <= 2.01 - t / 100, at=0), 2, True),
        (Requirement.of(x <= y, during=(3, 3.5)), math.cos(3.5), True),
    ],
    ids=str,
)
def test_bounds_of_a_rotation(requirement, extreme, proved):
    problem = Problem({x: y, y: -x}, Interval([1, 0], [2, 0]), 4, {}, [requirement])
    (found,) = check(problem, reach(problem))
    assert found.proved == proved
    assert 0 <= (found.bound - extreme) * (1 if requirement.at_most else -1) < 1e-4


def test_a_requirement_that_may_be_undefined_is_not_proved():
    problem = still(1 / x <= 100, sympy.sqrt(x**2 + y**2) <= 1.5)
    assert [each.proved for each in check(problem, reach(problem))] == [False, True]


def test_the_worst_start_of_van_der_pol_is_no_corner():
    found = falsify(van_der_pol(6.4)).counterexample
    np.testing.assert_allclose(found.initial_state, [-1.086116, 1.2], atol=1e-3)
    assert found.value == pytest.approx(simulated(found.initial_state), abs=1e-8)
    assert found.value > 6.4046


def test_verdicts_on_either_side_of_the_true_maximum():
    assert falsify(van_der_pol(6.405)).verdict == "proved"
    problem = van_der_pol(6.405)
    assert falsify(problem, reach(problem, degree=1)).verdict == "unknown"
    problem = van_der_pol(6.4045)
    assert falsify(problem, reach(problem, degree=1)).verdict == "violated"


@pytest.mark.parametrize(("horizon", "at"), [(2 * math.pi, 2 * math.pi), (7, None)])
def test_the_worst_push_resonates(horizon, at):
    problem = Problem(
        {x: y, y: w - x}, Interval([0, 0], [0, 0]), horizon, {w: (-0.1, 0.1)}, [Requirement.of(x <= 0.35, at)]
    )
    found = falsify(problem).counterexample
    # x(T) is the integral of sin(T - s) w(s), and at most 0.1 times that of |sin|.
    ends = np.cos(found.time - np.append(found.switches, found.time))
    assert found.value == pytest.approx(np.diff(ends) @ found.disturbances[:, 0], abs=1e-8)
    assert found.value == pytest.approx(0.4 + 0.1 * (1 - math.cos(horizon)), abs=1e-3)
    assert np.abs(found.disturbances).max() <= 0.1


def test_a_violation_is_found_where_the_set_diverges():
    result = falsify(Problem({x: x**2}, Interval([0.5], [1]), 2, {}, [Requirement.of(x <= 10)]))
    found = result.counterexample
    assert result.tube is None
    assert 10 < found.value == pytest.approx(1 / (1 / found.initial_state[0] - found.time), rel=1e-6)


def test_a_curved_initial_set_and_a_violation_at_the_start():
    arch = PolyZonotope([[1, 0], [0, -1]], [[1, 2]])
    found = falsify(Problem({x: 0, y: -1}, arch, 1, {}, [Requirement.of(x + y <= 0.2)])).counterexample
    np.testing.assert_allclose([*found.initial_state, found.time], [0.5, -0.25, 0], atol=5e-3)


def test_the_split_agrees_with_simulation():
    problem = van_der_pol(6)
    split = Split(problem, reach(problem))
    alphas = np.random.default_rng(0).uniform(-1, 1, (25, 2))
    truth = np.array([simulated(state) - 6 for state in problem.state_at(alphas)])
    assert [split.is_safe(alpha) for alpha in alphas] == (truth <= 0).tolist()
    assert 0 < (truth <= 0).mean() < 1
    np.testing.assert_allclose(split.excess(alphas), truth, atol=1e-5)


def test_the_safe_share_of_a_disc():
    problem = still(x**2 + y**2 <= 1)
    assert Split(problem, reach(problem)).safe_share == pytest.approx(math.pi / 4, abs=0.01)


@pytest.mark.parametrize(
    ("requirements", "fraction"),
    [
        ([x <= 2], 1),
        ([x + y <= 1], 9 / 16),
        ([x**2 + y**2 <= 1], 1 / 2),
        ([(x - 0.2) ** 2 + y**2 >= 0.01], 0.55),  # a hole: the best box lies to its left
        ([x <= 0.5, y >= x - 1], 0.5625),
        ([x * y <= 0], 1 / 4),
        ([(x - 0.3) ** 2 + (y - 0.3) ** 2 <= 1e-4], 5e-5),
    ],
    ids=str,
)
def test_safe_boxes_with_known_optima(requirements, fraction):
    result = safe_box(still(*requirements))
    assert 0.98 * fraction <= result.fraction <= fraction
    grid = np.meshgrid(*np.linspace(result.box.lower, result.box.upper, 101).T)
    assert all(np.all(sympy.lambdify([x, y], holds)(*grid)) for holds in requirements)


def test_no_safe_box():
    assert safe_box(still(x >= 2)).box is None


def test_the_safe_box_of_van_der_pol():
    result = safe_box(van_der_pol(6.4))
    assert 0.995 <= result.fraction <= 0.995658
    assert simulated([-1.087, result.box.upper[1]]) <= 6.4

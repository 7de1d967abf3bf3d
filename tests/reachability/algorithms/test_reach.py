"""Both algorithms against closed forms, independent simulations and the paper's example."""

import itertools
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from reachability import Diverged, InputError, Interval, PolyZonotope, Problem, reach
from reachability.algorithms import refinement
from reachability.algorithms.high_order import Accuracy, HighOrder
from reachability.algorithms.refinement import LOOSE
from reachability.enclosure.dynamics import Dynamics
from reachability.flowpipe.stepping import steps_of
from reachability.flowpipe.tube import WholeTube
from reachability.sets.monomials import Basis
from reachability.sets.piecewise_set import PiecewiseSet

x, y, z, w, t = sympy.symbols("x y z w t")
METHODS = pytest.mark.parametrize("method", ["high-order", "paper"])
SOLVER_ERROR = 1e-9
VAN_DER_POL = Problem({x: y, y: (1 - x**2) * y - x}, Interval([-1.2, 0.8], [-0.8, 1.2]), horizon=1)


def simulate(problem, states, times, signals=None):
    """Integrate a batch of states (N, n). ``signals`` (pieces, N, m) are held between the times."""
    function = sympy.lambdify([*problem.states, *problem.disturbances, t], [*problem.dynamics.values()])
    path = [np.array(states, dtype=float).T]

    def rates(time, flat, held):
        rows = flat.reshape(path[0].shape)
        return np.ravel(np.broadcast_arrays(rows[0], *function(*rows, *held, time))[1:])

    for piece, span in enumerate(itertools.pairwise(times)):
        held = () if signals is None else signals[piece].T
        solution = solve_ivp(rates, span, path[-1].ravel(), "DOP853", args=(held,), rtol=1e-12, atol=1e-13)
        path.append(solution.y[:, -1].reshape(path[0].shape))
    return np.transpose(path, (0, 2, 1))


def escape(points, alphas, states):
    """How far the worst state lies outside its own slice, over many directions."""
    if isinstance(points, PiecewiseSet):
        slices = (points.subset(alpha) for alpha in alphas)
        return max(
            escape(part, np.zeros((1, 0)), [state]) for part, state in zip(slices, states, strict=True)
        )
    directions = np.vstack(
        [np.eye(points.dimension), np.random.default_rng(0).normal(size=(60, points.dimension))]
    )
    gaps = np.abs((states - points.evaluate(alphas)) @ directions.T)
    return (gaps - np.abs(directions @ points.independent).sum(axis=1)).max()


def assert_holds_simulations(problem, tube, rng, count=40, pieces=7):
    """At times between the steps: in the set at that time, in the sweep, and below its ranges."""
    alphas = np.clip(rng.uniform(-2, 2, (count, len(problem.initial.ids))), -1, 1)
    times = np.array([0, *np.sort(rng.uniform(0, problem.horizon, pieces - 1)), problem.horizon])
    bounds = np.reshape(list(problem.disturbances.values()), (-1, 2))
    switches = np.cumsum(rng.random((pieces, count, len(bounds))) < 0.2, axis=0) + rng.integers(
        2, size=(count, 1)
    )
    signals = np.where(switches % 2, bounds[:, 0], bounds[:, 1])
    path = simulate(problem, problem.initial.evaluate(alphas), times, signals)
    sweeps, direction = list(tube.during()), rng.normal(size=len(problem.states))
    for time, states in zip(times, path, strict=True):
        assert escape(tube.at(time), alphas, states) <= SOLVER_ERROR
        step = min(np.searchsorted(tube.times, time, side="right"), len(sweeps)) - 1
        sweep = sweeps[step]
        factors = np.column_stack(
            [alphas, np.full(count, np.interp(time, [sweep.start, sweep.end], [-1, 1]))]
        )
        assert escape(sweep.set, factors, states) <= SOLVER_ERROR
        line = sweep.along(direction)
        tops = [line.subset(row).bounds().upper[0] for row in factors[:8]]
        assert (states[:8] @ direction <= np.add(tops, SOLVER_ERROR)).all()
        assert (tube.boxes[step] + Interval(-SOLVER_ERROR, SOLVER_ERROR)).contains(states)
    assert (path @ direction).max() <= tube.support(direction).bound + SOLVER_ERROR


def random_problem(rng, is_disturbed):
    states = [x, y, z][: rng.integers(1, 4)]
    shapes = [
        lambda a, b: a * b,
        lambda a, b: a**2 * b,
        lambda a, b: sympy.sin(a + t) * b,
        lambda a, b: sympy.cos(a * b),
        lambda a, b: sympy.tan(a / 3),
        lambda a, b: sympy.atan(a - b / 2),
        lambda a, b: sympy.tanh(a) * b,
        lambda a, b: sympy.exp(-a / 2),
        lambda a, b: sympy.log(4 + a),
        lambda a, b: sympy.sqrt(2 + a**2),
        lambda a, b: a / (3 + b),
    ]
    dynamics = {}
    for state in states:
        terms = [rng.choice(shapes)(*rng.choice(states, 2)) for _ in range(2)] + [rng.choice(states)]
        terms += [w * rng.choice([1, sympy.cos(state), 1 + w])] if is_disturbed else []
        dynamics[state] = sum(rng.uniform(-1, 1) * term for term in terms) - state / 2
    initial = Interval.around(rng.uniform(-0.6, 0.6, len(states)), rng.uniform(0.02, 0.15, len(states)))
    return Problem(dynamics, initial, 0.8, {w: (-0.05, 0.15)} if is_disturbed else {})


def run(problem, degree, step=None, **settings):
    """The high-order algorithm with fixed settings."""
    accuracy = replace(Accuracy(8, 1e-9, 2.5, substeps=3, turn=0.2, generators=40), **settings)
    dynamics = Dynamics.compile(problem.dynamics, problem.disturbances, t)
    stepper = HighOrder(dynamics, Basis.graded(len(problem.initial.ids), degree), accuracy, problem.horizon)
    steps = steps_of(stepper, problem.initial, problem.horizon, step, problem.horizon / 8)
    return WholeTube.of(stepper, problem.initial, steps)


ALGORITHMS = {
    "accurate": lambda problem: run(problem, 7),
    "crude": lambda problem: run(problem, 1, step=0.2, order=2, substeps=1, generators=9),
    "curvature": lambda problem: run(problem, 3, curvature=True),
    "paper": lambda problem: reach(problem, "paper", step=0.08),
}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("seed", range(10))
def test_random_systems_stay_in_their_slices(algorithm, seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, is_disturbed=seed % 2)
    assert_holds_simulations(problem, ALGORITHMS[algorithm](problem), rng)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    "rate", [w - x**2, w + x**2 / 2, x * (w - 1), w + sympy.sin(2 * x), w - sympy.sqrt(x)], ids=str
)
def test_the_worst_disturbance_of_a_scalar_system_is_held(algorithm, rate):
    """In one dimension a constant extreme disturbance is the worst, so the true slices are known."""
    problem = Problem({x: rate}, Interval([0.9], [1.0]), 0.6, {w: (-0.2, 0.3)})
    alphas, signal = np.repeat([[-1.0], [0.0], [1.0]], 2, axis=0), np.tile([[-0.2], [0.3]], (3, 1))
    _, middle, final = simulate(problem, problem.initial.evaluate(alphas), [0, 0.33, 0.6], [signal] * 2)
    tube = ALGORITHMS[algorithm](problem)
    assert max(escape(tube.at(0.33), alphas, middle), escape(tube.final, alphas, final)) <= SOLVER_ERROR
    if algorithm == "curvature":
        assert tube.final.bounds().width <= 1.15 * np.ptp(final)


CLOSED_FORMS = {
    x**2: lambda start, time: start / (1 - start * time),
    -x / 10: lambda start, time: start * mpmath.exp(-time / 10),
    sympy.exp(-x): lambda start, time: mpmath.log(mpmath.exp(start) + time),
    -sympy.sqrt(x): lambda start, time: (mpmath.sqrt(start) - time / 2) ** 2,
    1 / x: lambda start, time: mpmath.sqrt(start**2 + 2 * time),
    sympy.sin(x): lambda start, time: 2 * mpmath.atan(mpmath.tan(start / 2) * mpmath.exp(time)),
    -sympy.tan(x): lambda start, time: mpmath.asin(mpmath.sin(start) * mpmath.exp(-time)),
    sympy.tanh(x): lambda start, time: mpmath.asinh(mpmath.sinh(start) * mpmath.exp(time)),
    x * sympy.log(x): lambda start, time: start ** mpmath.exp(time),
    sympy.atan(t): lambda start, time: start + time * mpmath.atan(time) - mpmath.log(1 + time**2) / 2,
    sympy.pi: lambda start, time: start + mpmath.pi * time,
}


@METHODS
@pytest.mark.parametrize("rate", CLOSED_FORMS, ids=str)
def test_closed_forms_are_held_with_no_tolerance(method, rate):
    problem = Problem({x: rate}, Interval([0.6], [0.7]), horizon=0.7)
    tube = reach(problem, method, step=0.05 if method == "paper" else None)
    with mpmath.workdps(50):
        for start, time in itertools.product([0.6, 0.613, 0.65, 0.7], [0.1, 0.37, 0.7]):
            box = tube.at(time).subset(problem.factors_of([start])).bounds()
            exact = CLOSED_FORMS[rate](mpmath.mpf(start), mpmath.mpf(time))
            assert float(box.lower[0]) <= exact <= float(box.upper[0])
            assert box.width[0] < (1e-7 if method == "high-order" else 0.1)


def test_rounding_alone_is_held_over_many_steps():
    tube = reach(Problem({x: y, y: -x}, Interval([0.1, 0], [0.1, 0]), horizon=3), step=0.005)
    box = tube.final.bounds()
    with mpmath.workdps(50):
        assert float(box.lower[0]) <= mpmath.mpf(0.1) * mpmath.cos(3) <= float(box.upper[0])
    assert box.width.max() < 1e-11


def slice_width(tube):
    return 2 * np.abs(tube.final.independent).sum(axis=1).max()


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_order_in_the_step(order):
    problem = Problem(VAN_DER_POL.dynamics, Interval([-1, 1], [-1, 1]), horizon=1)
    coarse, fine = (slice_width(run(problem, 1, step, order=order)) for step in (0.04, 0.02))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.35)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_the_order_in_the_initial_width(degree):
    problems = (Problem(VAN_DER_POL.dynamics, Interval.around([-1, 1], [r, r]), 1) for r in (0.02, 0.01))
    wide, narrow = (slice_width(reach(problem, step=0.02, degree=degree)) for problem in problems)
    assert np.log2(wide / narrow) == pytest.approx(degree + 1, abs=0.35)


def test_the_papers_algorithm_is_of_first_order_at_least():
    problem = Problem({x: -(x**2)}, Interval([0.9], [1.1]), horizon=1)
    coarse, fine = (slice_width(reach(problem, "paper", step=step)) for step in (0.02, 0.01))
    assert 0.9 < np.log2(coarse / fine) < 2.1


def test_the_papers_example():
    final = reach(VAN_DER_POL, "paper").final
    printed = {
        (0, 0): (0.73, 2.52),
        (1, 0): (0.25, -0.1),
        (0, 1): (0.26, 0.2),
        (2, 0): (-0.04, -0.09),
        (1, 1): (0, -0.1),
    }
    terms = dict(zip(map(tuple, final.exponents.T), final.generators.T, strict=True))
    for exponent, coefficient in printed.items():
        assert terms[exponent] == pytest.approx(coefficient, abs=0.03)
    assert (final.subset([0.5, 0.4]).bounds().radius <= [0.05, 0.27]).all()
    alphas = np.clip(np.random.default_rng(0).uniform(-1.1, 1.1, (10_000, 2)), -1, 1)
    assert escape(final, alphas, simulate(VAN_DER_POL, VAN_DER_POL.state_at(alphas), [0, 1])[-1]) <= 0


def test_van_der_pol_is_thin_and_its_worst_point_is_found():
    tube = reach(VAN_DER_POL)
    assert slice_width(tube) <= 1e-5
    for during in (None, (1, 1), (0.5, 1)):
        found = tube.support([1, 2], during)
        assert 6.404610 <= found.bound <= 6.405 and found.time == 1
        assert VAN_DER_POL.state_at(found.alpha) == pytest.approx([-1.086116, 1.2], abs=2e-3)
    assert tube.support([1, 2], within=Interval([-1, 1], [-1, 1])).bound < 6.32
    assert tube.bounds((1, 1)).lower == pytest.approx([0.199311, 2.189510], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "state", "true", "limit"),
    [
        ("van_der_pol_cycle", 1, 2.678682, 2.67869),
        ("quadrotor", 2, 1.356206, 1.357),
        ("laub_loomis", 3, 4.519289, 4.53),
        ("pushed_oscillator", 0, 0.4, 0.404),
    ],
)
def test_reference_problems(shared, name, state, true, limit):
    tube = reach(Problem.load(shared / "problems" / f"{name}.yaml"))
    assert true - 5e-7 <= tube.support(np.eye(tube.final.dimension)[state]).bound <= limit
    if name == "laub_loomis":
        assert 0.0255049 <= tube.final.bounds().width[3] <= 0.0267


def test_a_wide_set_is_split_and_stays_tight():
    problem = Problem({x: -(x**3), y: x}, Interval([-1, 0], [1, 0]), horizon=2)
    with pytest.raises(Diverged):
        reach(problem, degree=12)
    tube = reach(problem)
    assert_holds_simulations(problem, tube, np.random.default_rng(0), count=10, pieces=4)
    assert 1 / np.sqrt(5) <= tube.final.bounds().upper[0] <= (1 + LOOSE) / np.sqrt(5)
    found = tube.support([0, 1], (0.5, 1.5), within=Interval([-1], [0.75]))
    assert found.bound == pytest.approx((np.sqrt(1 + 3 * 0.75**2) - 1) / 0.75, rel=0.01)
    assert (found.alpha[0], found.time) == pytest.approx((0.75, 1.5), abs=0.01)
    single = PolyZonotope(tube.final.generators, tube.final.exponents, tube.final.independent)
    alphas = np.linspace(-1, 1, 41)[:, None]
    assert escape(single, alphas, simulate(problem, problem.state_at(alphas), [0, 2])[-1]) <= 0


def test_cells_that_are_halved_twice_at_once_still_tile_the_initial_set(monkeypatch):
    attempt, tried = refinement._attempt, []
    monkeypatch.setattr(refinement, "_attempt", lambda *given: tried.append(given[-1]) or attempt(*given))
    problem = Problem({x: y, y: w - y / 3 - x**3}, Interval([0.8, -0.2], [1.2, 0.2]), 4, {w: (-0.03, 0.03)})
    tube = reach(problem)
    assert len(tried) < 2 * len(tube.tubes)  # what halving one at a time would take
    points = np.random.default_rng(0).uniform(-1, 1, (500, 1, 2))
    assert (((tube.cells.lower < points) & (points < tube.cells.upper)).all(axis=2).sum(axis=1) == 1).all()
    assert_holds_simulations(problem, tube, np.random.default_rng(0), count=10, pieces=4)


@METHODS
def test_a_curved_initial_set(method):
    initial = PolyZonotope([[1, 0.2, 0, 0], [0, 0, 0.1, 0.05]], [[0, 1, 2, 1], [0, 0, 0, 3]], ids=(7, 3))
    problem = Problem({x: y, y: -sympy.sin(x)}, initial, horizon=1)
    tube = reach(problem, method, step=0.1, degree=3)
    assert tube.final.ids == (7, 3)
    assert_holds_simulations(problem, tube, np.random.default_rng(0))


@METHODS
def test_singular_jacobians_are_exact(method):
    problem = Problem({x: 0, y: w, z: y}, Interval([1, 0, 0], [2, 0, 0]), 2, {w: (-1, 3)})
    box = reach(problem, method, step=0.25).final.bounds()
    assert box.contains([[1, -2, -2], [2, 6, 6]])
    assert box.width == pytest.approx([1, 8, 8], rel=1e-4)


@METHODS
def test_a_linear_system_with_a_long_step_holds_the_exponential(method):
    problem = Problem({x: 2 * y - x / 2, y: -2 * x}, Interval([1, 0], [1.2, 0.1]), horizon=2)
    tube = reach(problem, method, step=1) if method == "paper" else run(problem, 1, step=1, order=2)
    for time in (0.4, 1, 2):
        exact = expm(np.array([[-0.5, 2], [-2, 0]]) * time) @ [1.2, 0]
        assert tube.at(time).subset([1, -1]).bounds().contains(exact)
        assert tube.bounds().contains(exact)


@METHODS
def test_a_disturbance_may_change_its_sign(method):
    problem = Problem({x: y, y: w - x}, Interval([0, 0], [0, 0]), 2 * np.pi, {w: (-0.1, 0.1)})
    assert 0.4 <= reach(problem, method).final.bounds().upper[0] <= 0.404


@METHODS
def test_a_blow_up_names_its_time(method):
    with pytest.raises(Diverged, match="grows without bound") as failure:
        reach(Problem({x: x**2}, Interval([1], [1]), horizon=2), method)
    assert 0.95 < failure.value.time <= 1


@METHODS
@pytest.mark.parametrize(
    ("dynamics", "expression", "time"),
    [
        ({x: -sympy.sqrt(x), y: 0}, r"sqrt\(x\)", 2),
        ({x: -1, y: 1 / x}, "1/x", 1),
        ({x: -1, y: sympy.log(x)}, "log", 1),
    ],
)
def test_leaving_a_domain_names_the_expression_and_the_time(method, dynamics, expression, time):
    with pytest.raises(Diverged, match=expression) as failure:
        reach(Problem(dynamics, Interval([1, 0], [1.01, 0]), horizon=3), method)
    assert 0.8 * time < failure.value.time <= time and f"t = {failure.value.time:.6g}" in str(failure.value)


@pytest.mark.parametrize(
    "settings",
    [
        {"step": 0},
        {"step": -1},
        {"step": 1e-9},
        {"step": np.nan},
        {"degree": 0},
        {"degree": 2.5},
        {"method": "x"},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError):
        reach(VAN_DER_POL, **settings)


def test_the_limits_on_terms_and_steps():
    states = sympy.symbols("x:12")
    with pytest.raises(InputError, match="too many terms"):
        reach(Problem({state: -state for state in states}, Interval([0] * 12, [1] * 12), 1), degree=12)
    with pytest.raises(InputError, match="steps"):
        reach(Problem({x: 1e6 * (1 - x)}, Interval([0], [0]), horizon=1000))

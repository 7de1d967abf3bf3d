"""What is proved is what was typed. Each false claim stands beside a true neighbour."""

import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from reachability import Interval, Problem, Requirement, check, falsify, reach, safe_box
from reachability.algorithms.high_order import Accuracy
from reachability.enclosure.symbolic import compile_tape
from reachability.errors import Diverged
from zonoplan._files.expressions import parse

x = sympy.Symbol("x")


@pytest.fixture
def typed(tmp_path):
    def load(holds="x <= 9", rate="0", initial="0", more="", horizon=1):
        path = tmp_path / "typed.yaml"
        path.write_text(
            f"dynamics:\n  x: {rate}\ninitial: {{x: {initial}}}\nhorizon: {horizon}\n"
            f"require: [{{holds: '{holds}', at: 1}}]\n{more}"
        )
        return Problem.load(path)

    return load


def is_proved(problem):
    return all(each.proved for each in check(problem, reach(problem)))


def test_one_number_bounds_a_disturbance_on_both_sides(typed):
    assert is_proved(typed("x >= -1.01", "w", more="disturbances: {w: 1}"))
    assert not is_proved(typed("x >= -0.99", "w", more="disturbances: {w: 1}"))


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("1e9 * (1.05^(1/31536000) - 1)", 1.547125957),  # 1e9 (y + y² / 2) for y = log(1.05) / 31536000
        ("1e60 * log(1 + 1e-60)", 1),
        ("1e20 * (c - 1)", 1),
        ("1 + 1e60 * (sin(1)^2 + cos(1)^2 - 1)", 1),
        ("exp(200 * log(1.01))", 1.01**200),
    ],
)
def test_constants_keep_their_digits(typed, rate, value):
    final = reach(typed(rate=rate, more="constants: {c: 1.00000000000000000001}")).final.bounds()
    assert [*final.lower, *final.upper] == pytest.approx([value, value], rel=1e-9)


def test_the_initial_set_holds_the_decimal(typed):
    box = typed(initial="1.00000000000000001").initial.bounds()
    assert box.upper[0] > 1


@pytest.mark.parametrize("holds", ["x^2 > 0", "0 < x^2 <= 9", "x < x"])
def test_strict_sides_must_differ(typed, holds):
    assert is_proved(typed(holds.replace("> ", ">= ").replace("< ", "<= "), initial="[-1, 1]"))
    problem = typed(holds, initial="[-1, 1]")
    assert not is_proved(problem)
    assert falsify(problem).verdict != "proved"
    assert safe_box(problem).fraction < 1


PARTIAL = [
    "x/x",
    "0*log(x)",
    "sqrt(x)^2",
    "exp(log(x))",
    "x^0",
    "1/(1/x)",
    "(x^(1/3))^3",
    "tan(x-0.7)*cos(x-0.7)",
    "log(x^2)",
    "d - d",
]


@pytest.mark.parametrize("text", PARTIAL)
def test_a_requirement_needs_a_value(typed, text):
    assert is_proved(typed(f"{text} < 3", initial="[1, 2]", more="define: {d: 1/x}"))
    assert not is_proved(typed(f"{text} < 3", initial="[-1, 2]", more="define: {d: 1/x}"))


@pytest.mark.parametrize("method", ["high-order", "paper"])
@pytest.mark.parametrize("text", PARTIAL)
def test_dynamics_need_a_value(typed, text, method):
    more = "define: {d: 1/x}\ndegree: 3\nstep: 0.1"
    reach(typed(rate=f"0.01 * ({text})", initial="[1, 1.2]", more=more), method)
    with pytest.raises(Diverged, match="undefined"):
        reach(typed(rate=f"0.01 * ({text})", initial="[-1, 2]", more=more), method)


def test_a_root_that_always_has_a_value_may_cancel(typed):
    assert is_proved(typed("x <= 1", "-0.1 * sqrt(x^2)^2", "[-1, 1]"))


def test_python_requirements_are_read_alike():
    def holds(inequality):
        return is_proved(Problem({x: 0}, Interval([-1], [1]), 1, requirements=[Requirement.of(inequality)]))

    assert holds(x**2 >= 0) and not holds(x**2 > 0)
    assert holds(sympy.log(x + 2) <= sympy.log(x + 2) + 1) and not holds(sympy.log(x) <= sympy.log(x) + 1)
    assert Requirement.of(x + 1e-20 <= 1.0).excess == x + sympy.Rational(1e-20) - 1


@pytest.mark.parametrize("method", ["high-order", "paper"])
def test_a_dry_tank_blames_the_root(typed, method):
    with pytest.raises(Diverged, match="sqrt"):
        reach(typed(rate="-sqrt(x)", initial="0.5", horizon=3), method)


def test_a_blow_up_does_not_blame_a_root(typed):
    with pytest.raises(Diverged, match="without bound"):
        reach(typed(rate="x^2 + sqrt(x)", initial="1", horizon=3))


def test_a_step_needs_a_linear_term():
    with pytest.raises(ValueError, match="at least 1"):
        Accuracy(order=0, tolerance=1e-9, growth=2, substeps=1, turn=0.1, generators=9)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.sampled_from(
        [
            "log(1 + {})",
            "exp({}) - 1",
            "(1 + {})**(N('0.123')) - 1",
            "tan({})",
            "tanh({})",
            "atan({})",
            "1 - cos({})",
        ]
    ),
    st.integers(1, 999),
    st.integers(3, 60),
)
def test_a_constant_is_enclosed(form, digits, places):
    text = form.format(f"N('{digits}e-{places}')")
    with mpmath.workdps(400):
        true = eval(text, {**vars(mpmath), "N": mpmath.mpf})
        constant = parse(text.replace("N", "").replace("'", ""), {}).value
        box = compile_tape([constant], [x]).enclose(Interval([0], [0]))
        assert box.lower[0] < true < box.upper[0] < true * (1 + 1e-14)

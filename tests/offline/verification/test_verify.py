"""`verify` and `verify_hover` trust nothing that they are given, and import no tuner."""

import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from offline.verification.design import Design, MalformedDesign, NotProved
from offline.verification.hover import verify_hover
from offline.verification.proof import LimitExceeded, verify
from offline.verification.reference import evaluation_error
from reachability.errors import Diverged
from vehicle_models import Vehicle

STEPS, PERIOD, GAIN = 4, 0.125, 2.0
CART = Vehicle.define(
    "cart",
    dynamics={"x": "v", "y": "0", "v": "push + slope"},
    inputs={"push": 2},
    disturbances={"slope": 0.1},
    noise={"v": 0.01},
    limits=["v <= 3"],
    period=PERIOD,
    bodies=[{"along": [-1, 1], "across": [-1, 1]}],
    symmetry={"position": ["x", "y"]},
    rest={"v": 0.2},
)
ARRAYS = ["cell", "feedforward", "gains", "initial_error", "envelope", "allowance", "required_error"]


def held(push, per_alpha):
    """The feedforward input push + per_alpha · α₂."""
    return np.tile(np.float32([push, 0, per_alpha])[:, None, None], (1, STEPS, 1))


def speed_gains(gain):
    return np.tile([0, 0, -gain], (STEPS, 1, 1)).astype(float)


def design(**changes):
    """A design that no tuner made: speeds from 1 to 2, a held push within ±1, and feedback on the speed."""
    plain = Design(
        name="roll",
        exponents=np.array([[0, 0], [1, 0], [0, 1]]),
        cell=np.array([[1.0, 2.0], [-1.0, 1.0]]),
        feedforward=held(0, 1),
        gains=speed_gains(GAIN),
        initial_error=np.full(3, 0.1),
        envelope=np.full(3, 0.2),
        allowance=np.array([0.3]),
        required_error=np.zeros(3),
    )
    return replace(plain, **changes)


def cart_with(**changes):
    return Vehicle.from_json(json.dumps(json.loads(CART.definition) | changes))


@pytest.mark.parametrize(
    ("true", "false"),
    [
        ("(v - 1.5)^2 >= 0", "(v - 1.5)^2 > 0"),
        ("sqrt(v)^2 <= 3", "sqrt(v - 1.5)^2 <= 3"),
        ("log(v^2) <= 3", "log((v - 1.5)^2) <= 3"),
    ],
)
def test_a_limit_is_proved_as_typed(true, false):
    verify(cart_with(limits=[true]), design())
    with pytest.raises(LimitExceeded):
        verify(cart_with(limits=[false]), design())


def test_equations_are_proved_only_where_they_have_a_value():
    verify(cart_with(dynamics={"x": "v", "y": "0 / v", "v": "push + slope"}), design())
    with pytest.raises(NotProved):
        verify(cart_with(dynamics={"x": "v", "y": "0 / (v - 1.5)", "v": "push + slope"}), design())


def test_the_rounding_of_large_inputs_is_covered():
    newtons, alpha = np.float32([3e8, 7e8, -9e8]), 0.7
    online = float(newtons[0]) + float(newtons[1]) * alpha + float(newtons[2]) * (alpha * alpha)
    true = sum(Fraction(float(c)) * Fraction(alpha) ** k for k, c in enumerate(newtons))
    assert 1e-9 < abs(Fraction(online) - true) <= float(evaluation_error(newtons))


def test_a_plain_design_is_proved_and_agrees_with_the_closed_form():
    primitive, decay = verify(CART, design()), 1 - GAIN * PERIOD
    assert primitive.reference[:, -1, 2] == pytest.approx([1.5, 0.5, STEPS * PERIOD])
    assert primitive.transition[0, 2, :, 2] == pytest.approx(decay ** np.arange(STEPS + 1))
    worst = PERIOD * (0.1 + GAIN * 0.01) * sum(decay**k for k in range(STEPS))
    assert worst <= np.abs(primitive.generators[-1, :, 2]).sum() <= 1.2 * worst


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ARRAYS)
def test_a_number_that_is_not_finite_is_refused(name, value):
    array = getattr(design(), name)
    array.flat[-1] = value
    with pytest.raises(MalformedDesign, match=f"`{name}` is not finite"):
        verify(CART, design(**{name: array}))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda array: array[None],
        lambda array: array[0],
        lambda array: array[:0],
        lambda array: np.concatenate([array, array]),
        lambda array: np.concatenate([array, array], axis=-1),
        lambda array: array.astype(np.float16),
        lambda array: None,
    ],
    ids=["extra axis", "missing axis", "empty", "longer", "wider", "other type", "none"],
)
@pytest.mark.parametrize("name", ["exponents", *ARRAYS])
def test_an_array_of_another_shape_or_type_is_refused(name, spoil):
    with pytest.raises(MalformedDesign):
        verify(CART, design(**{name: spoil(getattr(design(), name))}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_error": np.array([0.1, 0.0, 0.1])}, "not positive"),
        ({"initial_error": np.array([0.1, 0.1, -0.1])}, "not positive"),
        ({"envelope": np.array([0.2, 0.2, -0.2])}, "negative"),
        ({"allowance": np.array([-0.3])}, "negative"),
        ({"required_error": np.array([0, 0, -0.1])}, "negative"),
        ({"cell": np.array([[2.0, 1.0], [-1, 1]])}, "upside down"),
        ({"cell": np.array([[1.0, 2.1], [-1, 1]])}, "single precision"),
        ({"feedforward": held(0, 1).astype(float)}, "not float32"),
        ({"exponents": np.array([[1, 0], [0, 0], [0, 1]])}, "not sorted"),
        ({"exponents": np.array([[0, 0], [1, 0], [1, 0]])}, "repeated"),
        ({"exponents": np.array([[0, 0], [1, 0], [0, 2]])}, "lacks a divisor"),
        ({"exponents": np.array([[0, 0], [1, 0], [-1, 2]])}, "out of range"),
        ({"exponents": np.array([[0, 0], [0, 1], [0, 2]])}, "in no monomial"),
    ],
)
def test_a_value_that_the_argument_does_not_cover_is_refused(changes, message):
    with pytest.raises(MalformedDesign, match=message):
        verify(CART, design(**changes))


@pytest.mark.parametrize("limits_first", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"cell": np.array([[2.0, 2.5], [-1, 1]])},  # the reference ends at 3, and the error comes on top
        {"feedforward": held(0, 2)},  # the cell says ±1, but the polynomial is what runs
        {"allowance": np.array([0.99])},  # 1 + 0.99 fits, but not with the feedback to noise
        {"envelope": np.array([0.2, 0.2, 0.6])},
        {"gains": speed_gains(-40), "allowance": np.zeros(1), "envelope": np.zeros(3)},  # unstable
        {"required_error": np.array([0, 0, 0.6])},
    ],
)
def test_a_design_that_can_break_a_limit_is_refused(changes, limits_first):
    with pytest.raises(LimitExceeded):
        verify(CART, design(limits_first=limits_first, **changes))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "changes",
    [{"gains": speed_gains(1e300)}, {"initial_error": np.full(3, 1e308)}, {"feedforward": held(3e38, 3e38)}],
)
def test_numbers_that_overflow_are_refused(changes):
    with pytest.raises((NotProved, Diverged)):
        verify(CART, design(**changes))


def test_a_moving_reference_that_is_called_stationary_counts_as_error():
    primitive = verify(CART, design(feedforward=held(0, 0.25), stationary=True))
    assert np.abs(primitive.generators[-1, :, 0]).sum() >= 2 * STEPS * PERIOD  # the way covered at 2 m/s


def test_changing_a_design_afterwards_leaves_the_primitive_alone():
    primitive = verify(CART, given := design())
    for name in ("cell", "feedforward", "gains", "envelope", "allowance"):
        assert not np.shares_memory(getattr(primitive, name), getattr(given, name))


def test_hovering_is_proved_only_for_a_box_that_is_admitted_and_returns():
    # Each run halves the error and adds up to 0.1, so ±0.3 returns at once and ±0.1 never does.
    rolling = verify(CART, design())
    transition = np.zeros_like(rolling.transition)
    transition[0] = np.eye(3)[:, None] * np.linspace(1, 0.5, STEPS + 1)[:, None]
    hovering = replace(
        rolling,
        reference=0 * rolling.reference,
        transition=transition,
        generators=np.linspace(0, 0.1, STEPS + 1)[:, None, None] * np.eye(3),
        envelope=np.full((STEPS + 1, 3), 0.5),
        allowance=np.full((STEPS, 1), 2.0),
    )
    box = np.full(3, 0.3)
    assert verify_hover(hovering, box) == 1
    for other in (np.full(3, 0.1), np.full(3, 0.6), -box, box * np.nan, box * np.inf, box[:1]):
        assert verify_hover(hovering, other) is None
    assert verify_hover(replace(hovering, allowance=0.1 * hovering.allowance), box) is None
    assert verify_hover(replace(hovering, reference=rolling.reference), box) is None


def test_the_core_loads_no_tuner():
    script = "import sys, offline.verification.proof, offline.verification.hover; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"offline.synthesis", "offline.pipeline", "offline.spec", "casadi"}

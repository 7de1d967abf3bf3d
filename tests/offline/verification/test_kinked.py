"""Limits with `abs`, `min` and `max`, against Python's own functions."""

import math

import numpy as np
import pytest

from offline.verification.model import model_of
from reachability.sets.interval import Interval
from sim.plant.plant import Plant
from vehicle_models import Vehicle

LIMITS = {
    "abs(v) + 0.2 * abs(u) <= 1": lambda v, u: abs(v) + 0.2 * abs(u) - 1,
    "abs(v - u) >= 0.5": lambda v, u: 0.5 - abs(v - u),
    "abs(v) * abs(u) <= 1": lambda v, u: abs(v * u) - 1,
    "-2 * abs(v) * abs(u) <= -1": lambda v, u: 1 - 2 * abs(v * u),
    "v * abs(v) <= u": lambda v, u: v * abs(v) - u,
    "min(v, u) <= 0": lambda v, u: min(v, u),
    "min(v, u, 1) >= -1": lambda v, u: -1 - min(v, u, 1),
    "(1 - sqrt(2)) * max(v, u) <= 0": lambda v, u: (1 - 2**0.5) * max(v, u),
    "u <= min(2, 1 / max(v, 0.1))": lambda v, u: u - min(2, 1 / max(v, 0.1)),
    "abs(abs(v) - max(u, -u^2)) <= 1": lambda v, u: abs(abs(v) - max(u, -(u**2))) - 1,
    "sin(abs(v)) <= 1 / (1 + abs(u))": lambda v, u: math.sin(abs(v)) - 1 / (1 + abs(u)),
    " + ".join(f"abs(v - {k} * u)" for k in range(7)) + " <= 9": (
        lambda v, u: sum(abs(v - k * u) for k in range(7)) - 9
    ),
}


def rail_car(limit):
    return Vehicle.define(
        "rail car",
        dynamics={"x": "v", "y": "0", "v": "u"},
        inputs={"u": 9},
        limits=[limit],
        period=0.1,
        bodies=[{"size": [1, 1]}],
        symmetry={"position": ["x", "y"]},
        rest={"v": 0.1},
    )


def bound(vehicle, lower, upper):
    """The proved upper bound on the excess, over boxes of v and u. The input's own limits are left out."""
    boxes = Interval(np.array(lower, dtype=float), np.array(upper, dtype=float))
    return model_of(vehicle).excess.enclose(boxes).upper[..., 2:].max(axis=-1)


@pytest.mark.parametrize("text", LIMITS)
def test_the_pieces_say_what_was_typed_and_their_bounds_hold(text):
    vehicle, rng = rail_car(text), np.random.default_rng(0)
    points = rng.uniform(-2, 2, (300, 2)) * rng.choice([0, 1, 1, 1], (300, 2))  # some lie on the kinks
    true = np.array([LIMITS[text](*point) for point in points])
    simulated = Plant(vehicle).excesses(points[:, [0, 0, 0]], points[:, 1:], points[:, :0])
    assert simulated[:, 2:].max(axis=1) == pytest.approx(true, abs=1e-12)
    assert bound(vehicle, points, points) == pytest.approx(true, abs=1e-9)
    below, above = rng.uniform(0, 1, (2, 300, 2)) * rng.choice([0, 1], (2, 300, 2))
    assert (bound(vehicle, points - below, points + above) >= true).all()


@pytest.mark.parametrize(
    "text",
    [
        "min(sqrt(v), 1) <= 9",
        "max(-sqrt(v), u) >= -9",
        "abs(min(log(v), 0)) >= -9",
        "max(u, v / v) <= 9",
        "0 * abs(sqrt(v)) + u <= 9",
        "abs(u) <= 9 + min(1 / abs(v), 1)",
        "min(abs(v)^u, 1) <= 9",
    ],
)
def test_a_kink_hides_no_argument_that_has_no_value(text):
    assert bound(rail_car(text), [0.5, 1], [1, 2]) < 0
    assert bound(rail_car(text), [-1, 1], [1, 2]) == np.inf


def test_a_strict_limit_stays_strict_in_each_piece():
    assert [limit.strict for limit in rail_car("abs(v) < 1").limits[2:]] == [True, True]

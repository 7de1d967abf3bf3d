import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from offline import open_library
from sim.plant.plant import Plant, initial_state
from sim.plant.signals import signal
from sim.scenario.conditions import Disturbance
from sim.scenario.scenario import Start
from vehicle_models import SHIPPED, Vehicle
from zonoplan._base.errors import InputError

BOUNDS = np.array([[-0.5, 0.5], [1.0, 3.0]])


def test_steady_steering_drives_a_circle():
    plant = Plant(Vehicle.load("sedan"))
    radius = 2.5789 / math.tan(0.2)
    quarter = plant.advance(np.array([0, 0, 0, 0.2, 10.0]), np.zeros(2), np.zeros(2), radius * math.pi / 20)
    np.testing.assert_allclose(quarter, [radius, radius, math.pi / 2, 0.2, 10], atol=1e-8)


@pytest.mark.parametrize("name", SHIPPED)
def test_one_vehicle_and_a_batch_agree_with_scipy(name):
    vehicle, rng = Vehicle.load(name), np.random.default_rng(1)
    plant = Plant(vehicle)
    states = rng.uniform(-0.5, 0.5, (4, len(vehicle.states)))
    inputs = rng.uniform(*vehicle.input_limits.T, (4, len(vehicle.inputs)))
    pushes = rng.uniform(*vehicle.disturbance_bounds.T, (4, len(vehicle.disturbances)))
    batch = plant.advance(states, inputs, pushes, vehicle.period)
    for x, u, w, batched in zip(states, inputs, pushes, batch, strict=True):
        span, tight = (0, vehicle.period), {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13}
        exact = solve_ivp(lambda _, y, u=u, w=w: plant.rates(y, u, w), span, x, **tight).y[:, -1]
        np.testing.assert_allclose(plant.advance(x, u, w, vehicle.period), exact, rtol=0, atol=1e-8)
        np.testing.assert_allclose(batched, exact, rtol=0, atol=1e-8)


def test_limits_count_input_and_disturbance_together():
    plant = Plant(Vehicle.load("sedan"))
    state, steering = np.array([0, 0, 0, 0, 10.0]), np.array([0.39, 0])
    assert plant.excesses(state, steering, np.zeros(2)).max() < 0
    assert plant.excesses(state, steering, np.array([0.02, 0])).max() == pytest.approx(0.01)


def test_the_brake_holds_only_a_slow_vehicle():
    plant = Plant(Vehicle.load("car"))
    slowest, fastest = plant.vehicle.rest[0]
    assert plant.braked(np.array([slowest, 1, 2, 3])).tolist() == [0, 1, 2, 3]
    assert plant.braked(np.array([fastest + 1e-6, 1, 2, 3])) is None


def test_speed_is_negative_in_reverse():
    assert Plant(Vehicle.load("car")).speed(np.array([-2.0, 4, 0, 0])) == pytest.approx(-2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sedan", [3, 4 - 1.4227, math.pi / 2, 0, 0.5]),
        ("car", [0.5, math.pi / 2, 3, 4]),
        ("robot", [3, 4, math.pi / 2, 0.5 / 0.095, 0.5 / 0.095]),
        ("quadrotor", [3, 4, 0, 0, 0.5, 0]),
    ],
)
def test_a_start_fits_every_vehicle(name, expected):
    state = initial_state(open_library(name).platform, Start((3, 4), math.pi / 2, 0.5))
    np.testing.assert_allclose(state, expected, atol=1e-9)


def test_a_start_may_name_states():
    platform = open_library("sedan").platform
    assert initial_state(platform, Start((0, 0), states={"delta": 0.1}))[3] == 0.1
    with pytest.raises(InputError, match="Did you mean `delta`"):
        initial_state(platform, Start((0, 0), states={"delat": 0.1}))


def test_extreme_signals_sit_on_their_bounds_and_both_hold_and_switch():
    values = signal(BOUNDS, Disturbance.EXTREME, np.random.default_rng(0), 100, (200,))
    assert ((values == BOUNDS[:, 0]) | (values == BOUNDS[:, 1])).all()
    switches = np.count_nonzero(np.diff(values, axis=0), axis=0)
    assert switches.min() == 0
    assert switches.max() > 50


def test_random_signals_fill_their_bounds():
    values = signal(BOUNDS, Disturbance.RANDOM, np.random.default_rng(0), 100, (200,)).reshape(-1, 2)
    assert ((values >= BOUNDS[:, 0]) & (values <= BOUNDS[:, 1])).all()
    np.testing.assert_allclose(
        np.quantile(values, [0, 0.5, 1], axis=0), [[-0.5, 1], [0, 2], [0.5, 3]], atol=0.15
    )


def test_no_disturbance_is_the_allowed_value_nearest_to_zero():
    assert signal(BOUNDS, Disturbance.NONE, np.random.default_rng(0), 2).tolist() == [[0, 1], [0, 1]]

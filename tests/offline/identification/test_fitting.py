"""Fits to logs whose true bounds, constants and delay are known."""

import json

import numpy as np
import pytest
import yaml

from offline import fit
from sim.plant.plant import Plant
from vehicle_models import Vehicle
from zonoplan import InputError

SEDAN = Vehicle.load("sedan")
QUICK = {"margin": 0, "hold_back": 0, "window": 2}


def changed(vehicle, **keys):
    return Vehicle.define(**json.loads(vehicle.definition) | keys)


def ratios(result, truth):
    noisy = truth.noise > 0
    disturbances = result.vehicle.disturbance_bounds / truth.disturbance_bounds
    return np.concatenate([disturbances.ravel(), result.vehicle.noise[noisy] / truth.noise[noisy]])


@pytest.fixture(scope="module")
def sedan_rows(drives):
    return drives.drive(SEDAN, drives.DRIVERS["sedan"], 100)


@pytest.fixture
def write(drives, tmp_path):
    return lambda header, rows, name="log.csv": drives.write(tmp_path / name, header, rows)


@pytest.fixture
def short(sedan_rows):
    return sedan_rows[0], sedan_rows[1][:400].copy()


@pytest.mark.parametrize("wrong", [0.1, 10])
def test_the_true_bounds_are_found_whatever_the_file_says(sedan_rows, write, wrong):
    start = changed(SEDAN, disturbances={"w1": 0.02 * wrong, "w2": 0.5 / wrong}, noise={"x": wrong})
    result = fit(start, write(*sedan_rows))
    assert ratios(result, SEDAN).min() >= 1 and ratios(result, SEDAN).max() <= 1.1
    assert len(result.held_back) == 5 and all(each.explained for each in result.held_back)


@pytest.fixture(scope="module")
def boat_and_fit(drives, tmp_path_factory):
    boat = Vehicle.define("boat", **yaml.safe_load(drives.BOAT))
    log = drives.write(
        tmp_path_factory.mktemp("boat") / "log.csv", *drives.drive(boat, drives.DRIVERS["boat"], 100)
    )
    return boat, fit(changed(boat, disturbances={"grip": 1, "gust": 1, "drift": 1}), log, **QUICK)


@pytest.mark.xfail(strict=True, reason="two values per row miss the mean of cos(drift); see docs/fitting.md")
def test_a_disturbance_inside_a_cosine_does_not_pass_for_noise(boat_and_fit):
    boat, result = boat_and_fit
    assert result.vehicle.noise[:2] == pytest.approx(boat.noise[:2], rel=0.05)


def test_lopsided_and_nonlinear_disturbances_are_found_and_their_motions_obey_the_equations(boat_and_fit):
    boat, result = boat_and_fit
    plant = Plant(boat)
    assert result.vehicle.disturbance_bounds == pytest.approx(boat.disturbance_bounds, rel=0.03)
    assert result.vehicle.noise[2:] == pytest.approx(boat.noise[2:], rel=0.03)
    lower, upper = result.vehicle.disturbance_bounds.T
    for window, motion, *_ in result.fitted[::7]:
        state = motion.states[0]
        for inputs, pieces, measured in zip(
            window.inputs, motion.disturbances, window.measured[1:], strict=True
        ):
            assert np.all((lower <= pieces) & (pieces <= upper))
            for piece in pieces:
                state = plant.advance(state, inputs, piece, boat.period / len(pieces))
            assert np.all(np.abs(state - measured) <= result.vehicle.noise + 1e-5)


def test_exact_states_get_no_noise_though_disturbances_switch_within_a_period(drives, write):
    truck = Vehicle.load("truck")
    result = fit("truck", write(*drives.drive(truck, drives.DRIVERS["truck"], 40)), **QUICK)
    assert not result.vehicle.noise.any() and "noise" not in yaml.safe_load(result.text)
    assert ratios(result, truck) == pytest.approx(1, abs=0.02)


def test_noise_that_the_file_lacks_is_added(short, write):
    result = fit(changed(SEDAN, noise={}), write(*short), **QUICK)
    assert result.vehicle.noise.all()


def test_constants_are_found(sedan_rows, write):
    keys = json.loads(SEDAN.definition)
    start = changed(
        SEDAN,
        constants={"half": 1.0, "wheelbase": "2 * half", "gain": 1.5},
        define={"yaw_rate": "v * tan(delta) / wheelbase"},
        dynamics=keys["dynamics"] | {"v": "gain * u2 + w2"},
    )
    result = fit(start, write(sedan_rows[0], sedan_rows[1][:1200]), constants=["half", "gain"], **QUICK)
    assert result.constants == pytest.approx({"half": 2.5789 / 2, "gain": 1}, rel=0.01)
    assert ratios(result, SEDAN).max() < 1.05


def test_the_delay_is_suggested_and_found(drives, write):
    log = write(*drives.drive(changed(SEDAN, delay=0.1, sensor_delay=0.05), drives.DRIVERS["sedan"], 20))
    start = changed(SEDAN, sensor_delay=0.05)
    assert any("a delay of 0.15 s" in warning for warning in fit(start, log, **QUICK).warnings)
    result = fit(start, log, find_delay=True, **QUICK)
    assert (result.vehicle.delay, result.vehicle.sensor_delay) == (2, 1)
    assert result.disturbances["w2"][1] < 0.52


def test_an_outlier_is_named_and_dropped_only_on_request(short, write):
    short[1][98, 5] += 2
    covered, dropped = (fit("sedan", write(*short), drop_outliers=drop, **QUICK) for drop in (False, True))
    for result in (covered, dropped):
        assert len(result.outliers) == 1 and "row 100: an outlier. v is off by" in result.outliers[0]
    assert covered.noise["v"][1] > 0.9 and dropped.noise["v"][1] < 0.032


def test_kept_bounds_stay_and_may_leave_a_log_unexplained(short, write):
    result = fit(
        changed(SEDAN, disturbances={"w1": 0.1, "w2": 3}), write(*short), keep=["noise", "w1"], **QUICK
    )
    assert np.array_equal(result.vehicle.noise, SEDAN.noise) and result.disturbances["w1"] == (-0.1, 0.1)
    assert result.disturbances["w2"][1] < 0.52
    short[1][98, 1] += 1
    with pytest.raises(InputError, match=r"rows (82|42)-1.*kept"):
        fit("sedan", write(*short), keep=["noise", "disturbances"], **QUICK)


def test_a_state_without_a_column_keeps_its_noise(short, write):
    header, rows = [name for name in short[0] if name != "v"], np.delete(short[1], 5, axis=1)
    result = fit("sedan", write(header, rows), unmeasured=["v"], **QUICK)
    assert result.noise["v"] == (-0.03, 0.03) and 0.4 < np.abs(result.disturbances["w2"]).max() < 0.52
    assert any("do not measure v" in warning for warning in result.warnings)


def test_jitter_of_the_stamps_is_told_from_uneven_sampling(short, write):
    rng = np.random.default_rng(0)
    short[1][:, 0] += rng.uniform(-0.005, 0.005, 400)
    result = fit("sedan", write(*short), **QUICK)
    assert result.noise["x"][1] < 0.021 and "jitter" in result.warnings[0]
    times = short[1][:, 0]
    result = fit(
        "sedan",
        write(short[0], np.column_stack([times, 10 * times, np.tile([0, 0, 0, 10, 0, 0], (400, 1))])),
        **QUICK,
    )
    assert result.noise["x"][1] < 1e-4 and "true times" in result.warnings[0]


def coasting(pushes):
    """A log of the shipped car, in closed form, in which a push acts for each 2 s."""
    push = np.repeat(pushes, 40)
    v = 10 + 0.05 * np.concatenate([[0], np.cumsum(push)])
    x = np.concatenate([[0], np.cumsum(0.05 * v[:-1] + 0.05**2 / 2 * push)])
    return ["time", "v", "x", "phi", "y", "u1", "u2"], np.column_stack(
        [0.05 * np.arange(len(v)), v, x, np.zeros((len(v), 4))]
    )


def test_a_bound_that_few_windows_reach_gets_a_wider_margin(write):
    sharp, rare = (
        fit("car", write(*coasting([top, -0.3] + [0.3, -0.3] * 8)), window=2, hold_back=0)
        for top in (0.3, 0.4)
    )
    assert sharp.disturbances["w1"][1] == pytest.approx(0.3 * 1.05, rel=0.01)
    assert rare.disturbances["w1"][1] == pytest.approx(0.4 + 2 * 0.1, rel=0.02)


def test_a_window_that_was_held_back_and_fails_is_reported_and_then_fitted(write):
    result = fit("car", write(*coasting([0.1, -0.1, 0.1, -0.1, 0.3])), window=2, margin=0)
    assert [each.explained for each in result.held_back] == [False]
    assert result.disturbances["w1"] == pytest.approx((-0.1, 0.3), rel=0.02)
    assert any("rows 162-202" in warning and "untested" in warning for warning in result.warnings)


def test_the_covered_range_is_recorded_and_can_become_limits(write):
    result = fit("car", write(*coasting([1, 1, -0.5])), limit_to_logs=True, **QUICK)
    assert result.covered["v"] == pytest.approx((10, 14))
    assert result.vehicle.state_limits[0] == pytest.approx([-0.3, 14], abs=0.02)
    assert any("u1 from 0 to 0, of -9.81 to 9.81" in warning for warning in result.warnings)

"""Closed loops of a slow sedan whose actuators, sensors or both are late."""

import csv
import json
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import shapely
from scipy.integrate import solve_ivp

from controller import Goal, Lane, Obstacle, World
from offline import open_library
from sim import Conditions, Disturbance, Outcome, Scenario, Start, simulate, summary
from sim.audit.coverage import coverage
from sim.loop import referee, simulation
from sim.output.tables import write_trace

PERIOD = 0.05
RECIPE = """
vehicle: vehicle.yaml
duration: 0.25
families:
  cruise:
    hold: {u1: 0.2, u2: [-5, 2.5]}
    cells:
      v: [-0.3, 0.8, 2, 3.5, 5, 6.5]
      delta: {span: 0.12, split: 3, trim: true}
"""
WORLD = World(
    shapely.box(-20, -4, 200, 4), (), [Lane([[-20, 0], [200, 0]], 5)], [Goal(shapely.box(12, -4, 35, 4))]
)
LANE = Scenario("lane", WORLD, Start((0, 0), speed=5), 15)
GATE = Obstacle.box(1, 9, times=[0, 6], poses=[[5, 0, 0]] * 2, vanishes=True, name="gate")
# The gate is too near, and shut for too long, for the vehicle to creep up to it without stopping.
GATED = replace(LANE, world=replace(WORLD, obstacles=[GATE]), start=Start((0, 0), speed=2))
WALLED = replace(LANE, world=replace(WORLD, obstacles=[Obstacle.box(1, 9, (10, 0, 0), name="wall")]))


@pytest.fixture(scope="module", params=[(2, 0), (0, 2), (2, 1)], ids=["actuators", "sensors", "both"])
def library(request, tmp_path_factory):
    folder, (delay, sensor_delay) = tmp_path_factory.mktemp("late"), request.param
    sedan = (files("vehicle_models") / "shipped" / "sedan.yaml").read_text()
    delays = f"delay: {delay * PERIOD}\nsensor_delay: {sensor_delay * PERIOD}\n"
    (folder / "vehicle.yaml").write_text(sedan + delays)
    (folder / "recipe.yaml").write_text(RECIPE)
    return open_library(folder / "recipe.yaml")


@pytest.fixture(scope="module")
def stop_and_go(library):
    return drive(library, GATED)


def drive(library, scenario=LANE, **conditions):
    return simulate(scenario, library, Conditions(**{"disturbance": Disturbance.EXTREME, **conditions}))


def flaws(run):
    figures = summary(run)
    keys = "tube_escapes", "limit_violations", "uncertified_limit_violations", "brakes_at_speed", "contact"
    return {key: figures[key] for key in keys if figures[key]}


def test_the_trace_is_the_log_of_a_late_vehicle(library, tmp_path):
    platform, bent = library.platform, replace(LANE, start=Start((0, 1.5), speed=4))
    write_trace(drive(library, bent, disturbance=Disturbance.NONE), tmp_path / "trace.csv")
    *rows, _ = csv.DictReader((tmp_path / "trace.csv").read_text().splitlines())

    def columns(*names):
        return np.array([[float(row[name]) for name in names] for row in rows])

    def sedan(_, state, steering_rate, acceleration):
        _, _, psi, delta, v = state
        return [v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / 2.5789, steering_rate, acceleration]

    states, given = columns(*platform.states), columns(*platform.inputs)
    assert np.ptp(given, axis=0).min() > 0.01
    acting = np.vstack([np.zeros((platform.delay, 2)), given])
    for before, inputs, after in zip(states[:30], acting, states[1:], strict=False):
        end = solve_ivp(sedan, (0, PERIOD), before, args=tuple(inputs), rtol=1e-10, atol=1e-10).y[:, -1]
        assert after == pytest.approx(end, abs=1e-7)
    earlier = states[0] + np.outer(np.arange(-platform.sensor_delay, 0), [4 * PERIOD, 0, 0, 0, 0])
    measured = columns(*(f"measured {name}" for name in platform.states))
    np.testing.assert_allclose(measured, np.vstack([earlier, states])[: len(rows)], atol=1e-12)
    assert np.array_equal(columns("stamp"), columns("time"))


def test_it_stops_at_a_gate_and_moves_off_when_that_opens(stop_and_go):
    assert (stop_and_go.outcome, flaws(stop_and_go)) == (Outcome.GOAL, {})
    motion, delay = stop_and_go.motion, stop_and_go.library.platform.delay
    flagged = np.flatnonzero([period.command.brake for period in motion.periods])
    assert len(flagged) > 10 and motion.certified.all()
    assert np.array_equal(np.flatnonzero(motion.at_rest), flagged + delay)
    assert not motion.states[motion.samples[flagged + delay] + 1, 4].any()


def test_it_stays_at_rest_before_a_wall(library):
    run = drive(library, WALLED, seed=1)
    assert (run.outcome, flaws(run)) == (Outcome.STOPPED, {})


def test_it_starts_from_rest(library):
    run = drive(library, replace(LANE, start=Start((0, 0))), seed=2)
    assert (run.outcome, flaws(run)) == (Outcome.GOAL, {})


@pytest.mark.parametrize("conditions", [{"latency": 0.1}, {"dropped": 0.5}], ids=str)
def test_late_and_lost_plans_do_no_harm(library, conditions):
    run = drive(library, GATED, seed=3, **conditions)
    assert (run.outcome, flaws(run)) == (Outcome.GOAL, {})
    assert run.motion.at_rest.any() and run.motion.certified.all()


@pytest.mark.parametrize("fault", ["lost@1", "skipped@1", "repeated@1", "wild:y@1=3"])
def test_one_bad_sample_ends_at_rest_or_with_recovery_at_the_goal(library, fault):
    stopped, recovered = (drive(library, faults=[fault], recover=recover) for recover in (False, True))
    assert (stopped.outcome, stopped.ending.time, flaws(stopped)) == (
        Outcome.LEFT_MODEL,
        pytest.approx(1),
        {},
    )
    assert stopped.motion.at_rest[-1] and stopped.motion.states[-1, 4] == 0
    assert (recovered.outcome, summary(recovered)["recoveries"], flaws(recovered)) == (Outcome.GOAL, 1, {})


def test_a_vehicle_that_is_later_than_its_library_leaves_the_model(library, monkeypatch):
    monkeypatch.setattr(simulation, "EMERGENCY_DURATION", 0.1)
    definition = json.dumps(json.loads(library.platform.definition) | {"delay": 0.4})
    run = drive(replace(library, platform=replace(library.platform, definition=definition)), WALLED)
    assert run.outcome == Outcome.LEFT_MODEL


def test_coverage_finds_a_way_to_rest_from_the_middle_of_every_straight_cell(library):
    found = coverage(library)
    straight = np.isclose(found.probes[:, found.names.index("delta")], 0)
    assert straight.sum() == 5 and found.rests[straight].all()


def with_period(motion, index, **changes):
    periods = list(motion.periods)
    periods[index] = periods[index]._replace(**changes)
    return replace(motion, periods=tuple(periods))


def test_limits_are_judged_on_the_input_that_acts(stop_and_go):
    motion, platform, absurd = stop_and_go.motion, stop_and_go.library.platform, np.array([1.0, 0.0])
    given = with_period(motion, 5, command=replace(motion.periods[5].command, input=absurd))
    acting = with_period(motion, 5, acting=motion.periods[5].acting._replace(input=absurd))
    assert [referee.limit_violations(platform, changed) for changed in (given, acting)] == [0, 1]


def test_a_brake_at_speed_counts_when_it_is_set_and_when_it_acts(stop_and_go):
    motion, platform = stop_and_go.motion, stop_and_go.library.platform
    motion = with_period(motion, 5, command=replace(motion.periods[5].command, brake=True))
    motion = with_period(motion, 7, acting=motion.periods[7].acting._replace(brake=True))
    assert np.flatnonzero(referee.brakes_at_speed(platform, motion)).tolist() == [5, 7]
    assert referee.tube_escapes(platform, motion) == 2


def test_the_sets_apply_while_a_change_of_the_brake_flag_is_on_its_way(stop_and_go):
    motion, platform = stop_and_go.motion, stop_and_go.library.platform
    flagged = np.array([period.command.brake for period in motion.periods])
    states = motion.states.copy()
    states[motion.samples[flagged | motion.at_rest] + 2, 1] += 1  # between samples, so one period each
    changes = np.count_nonzero(np.diff(flagged))
    assert referee.tube_escapes(platform, replace(motion, states=states)) == changes * platform.delay

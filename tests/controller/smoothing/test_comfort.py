"""Smooth plans keep the user's limits, and those yield to safety and to the goal."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from controller.replanning import proposing
from sim import Scenario, Start
from zonoplan import (
    Comfort,
    Conditions,
    Goal,
    InputError,
    Lane,
    Obstacle,
    World,
    open_library,
    simulate,
    summary,
)

LANES = [Lane([[-20, y], [400, y]], speed=15) for y in (0, 3.5)]
STREET = World(
    shapely.box(-20, -1.75, 400, 5.25), lanes=LANES, goals=[Goal(shapely.box(200, -1.75, 220, 1.75))]
)


def drive(speed, **changes):
    scenario = Scenario("street", replace(STREET, **changes), Start((0, 0), speed=speed), time_limit=60)
    run = simulate(scenario, open_library("sedan"), Conditions(disturbance="none"))
    return run, np.diff(run.motion.states[::50, 4]) / 0.5


def test_smoothing_more_than_halves_the_jerk(monkeypatch):
    van = [Obstacle.box(5, 2, (70, 0, 0))]
    smooth = summary(drive(4, obstacles=van)[0])
    monkeypatch.setattr(proposing.Attempt, "_smooth", lambda *_, **__: iter(()))
    rough = summary(drive(4, obstacles=van)[0])
    assert smooth["outcome"] == rough["outcome"] == "goal"
    assert smooth["rms_jerk"] < min(1.0, rough["rms_jerk"] / 2)


def test_it_does_not_weave():
    run, _ = drive(15)
    assert np.abs(run.motion.states[:, 1]).max() < 0.05


@pytest.mark.parametrize("limit", [0.7, None])
def test_the_limit_on_acceleration_is_the_users(limit):
    run, accelerations = drive(0, comfort=Comfort(acceleration=limit))
    assert run.outcome == "goal" and accelerations.max() == pytest.approx(limit or 2.1, rel=0.1)


def test_comfort_yields_to_safety():
    wall = [Obstacle.box(1, 8, (26, 1.75, 0))]
    run, accelerations = drive(15, obstacles=wall, comfort=Comfort(braking=1), ends_at=6)
    assert run.outcome == "stopped" and accelerations.min() < -4


def test_comfort_yields_to_a_goal_that_needs_it():
    goal = Goal(shapely.box(42, -1.75, 60, 1.75), time=(4.5, 5))
    run, accelerations = drive(2, goals=[goal], comfort=Comfort(acceleration=1), ends_at=5)
    assert run.outcome == "goal" and accelerations.max() > 2


def test_the_first_plan_is_the_same_on_any_number_of_cores(monkeypatch):
    goal, ends = Goal(shapely.box(95, 2.5, 99, 4.5), time=(4.8, 5), heading=(0.1, 0.3)), []
    for cores in (1, 3):
        monkeypatch.setattr(proposing, "usable_cores", lambda cores=cores: cores)
        ends.append(drive(12, goals=[goal], ends_at=5)[0].motion.states[-1])
    assert np.array_equal(*ends)


@pytest.mark.parametrize("value", [0, -1, np.nan, "2"])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(InputError, match="jerk must be a positive number"):
        Comfort(jerk=value)

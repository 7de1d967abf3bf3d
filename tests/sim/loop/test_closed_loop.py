from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Status, World
from offline import open_library
from sim import Conditions, Disturbance, Outcome, Scenario, Start, load_scenario, simulate, summary
from sim.plant.bodies import body_corners
from sim.scenario.conditions import SensorJump
from sim.scenario.traffic import random_traffic

library = cache(open_library)


def drive(scenario, **conditions):
    scenario = load_scenario(scenario) if isinstance(scenario, str) else scenario
    return simulate(
        scenario, library(scenario.library), Conditions(disturbance=Disturbance.EXTREME, **conditions)
    )


def assert_kept_promise(run, *outcomes):
    assert run.outcome in outcomes, run.ending.cause
    assert (run.tube_escapes, run.limit_violations) == (0, 0)


def lane(obstacles=(), speed=12.0, actual=None):
    """One narrow lane, with the goal 80 m on."""
    road, goal = shapely.box(-60, -1.75, 200, 1.75), Goal(shapely.box(80, -2, 95, 2))
    world = World(road, obstacles, [Lane([[-60, 0], [200, 0]], 12)], [goal])
    return Scenario("lane", world, Start((0, 0), speed=speed), 20, actual=actual)


@pytest.mark.parametrize("name", ["demo", "gap", "truck", "robot", "quadrotor"])
def test_each_vehicle_reaches_its_goal(name):
    assert_kept_promise(drive(name), Outcome.GOAL)


def test_whole_sets_stop_before_the_gap():
    run = drive("gap", whole_sets=True)
    assert_kept_promise(run, Outcome.STOPPED)
    assert body_corners(run.library.platform, run.motion.states)[..., 0].max() < 55


def test_a_blocked_road_ends_at_rest_and_names_the_obstacle():
    run = drive("blocked")
    assert_kept_promise(run, Outcome.STOPPED)
    assert "overturned lorry" in run.ending.cause
    assert run.motion.states[-1, 4] == 0
    assert run.ending.time < run.scenario.time_limit


def test_a_run_repeats_for_its_seed():
    first, again, other = (drive(lane(), seed=seed).motion.states[:300] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_vehicle_moves_off_from_rest():
    assert_kept_promise(drive(lane(speed=0)), Outcome.GOAL)


def test_time_runs_out():
    run = drive(replace(lane(), time_limit=1))
    assert_kept_promise(run, Outcome.TIMED_OUT)
    assert "position was not met" in run.ending.cause


def test_being_hit_at_rest_is_no_collision():
    wall = Obstacle.box(1, 4, (3.2, 0, 0))
    rammer = Obstacle.box(4, 3, times=[0, 10], poses=[[-50, 0, 0], [50, 0, 0]], name="rammer")
    run = drive(lane([wall, rammer], speed=0))
    assert_kept_promise(run, Outcome.HIT_AT_REST)
    assert "rammer" in run.ending.cause


@pytest.mark.parametrize("name", ["demo", "truck", "robot", "quadrotor"])
def test_the_vehicle_comes_to_rest_when_every_later_cycle_is_lost(name):
    run = drive(replace(load_scenario(name), time_limit=40), dropped=1)
    assert_kept_promise(run, Outcome.STOPPED, Outcome.HIT_AT_REST, Outcome.GOAL)
    assert len(run.cycles) == 1
    assert run.motion.at_rest[-1] or run.outcome == Outcome.GOAL


@pytest.mark.parametrize(
    "conditions",
    [{"latency": 0.05}, {"latency": 0.12}, {"dropped": 0.5}, {"latency": 0.05, "dropped": 0.5}],
    ids=str,
)
def test_the_promise_holds_with_late_and_lost_cycles(conditions):
    run = drive("demo", **conditions)
    # A lost cycle lets the way to rest begin, so the goal may be missed.
    assert_kept_promise(run, Outcome.GOAL, *[Outcome.STOPPED, Outcome.TIMED_OUT] * ("dropped" in conditions))
    assert summary(run)["distance"] > 20
    rate = summary(run)["cycles"] / summary(run)["duration"]
    assert (rate < 7) == ("dropped" in conditions or conditions["latency"] > 0.1)


def test_a_late_plan_takes_over_only_once_its_time_is_paid():
    periods = drive(lane(), latency=0.05).motion.periods
    plans = [period.command.plan for period in periods]
    changes = [k for k in range(1, len(plans)) if plans[k] is not plans[k - 1]]
    assert changes
    assert all(k % 2 == 1 for k in changes)  # cycles begin at the even samples


def test_the_promise_holds_when_measured_time_is_charged():
    assert_kept_promise(drive(lane(), latency="measured"), Outcome.GOAL, Outcome.STOPPED, Outcome.TIMED_OUT)


def assert_alarm_then_stop(run):
    assert run.outcome == Outcome.LEFT_MODEL
    after = [period for period in run.motion.periods if period.time >= run.ending.time]
    assert all(period.command.status == Status.LEFT_MODEL for period in after)
    assert after[-1].at_rest or "then" in run.ending.cause


def test_the_monitor_notices_three_times_the_disturbance():
    assert_alarm_then_stop(drive(lane(), overload=3))


def test_the_monitor_notices_a_sensor_jump_at_once():
    run = drive(lane(), jump=SensorJump(1.0, "x", 1.0))
    assert_alarm_then_stop(run)
    assert run.ending.time == pytest.approx(1.0)
    assert "position" in run.ending.cause


def test_the_monitor_notices_an_obstacle_that_leaves_its_prediction():
    def leader(last):
        return Obstacle.box(
            4, 2, times=[0, 2, 10], poses=[[40, 0, 0], [64, 0, 0], [last, 0, 0]], name="leader"
        )

    assert_kept_promise(drive(lane([leader(160)], actual=(leader(160),))), Outcome.GOAL)
    run = drive(lane([leader(160)], actual=(leader(64),)))
    assert_alarm_then_stop(run)
    assert 2 < run.ending.time < 2.2
    assert "leader" in run.ending.cause


@pytest.mark.parametrize("seed", range(8))
def test_random_traffic_brings_no_collision_and_no_false_alarm(seed):
    safe = set(Outcome) - {Outcome.COLLISION, Outcome.LEFT_MODEL}
    assert_kept_promise(drive(random_traffic(seed), seed=seed), *safe)


@pytest.mark.parametrize("name", ["ZAM_Tutorial-1_1_T-1", "ZAM_Zip-1_19_T-1", "C-DEU_B471-1_3_T-1"])
def test_the_car_solves_commonroad_scenarios(shared, name):
    scenario = load_scenario(shared / "scenarios" / f"{name}.xml")
    assert_kept_promise(drive(replace(scenario, library="car")), Outcome.GOAL)

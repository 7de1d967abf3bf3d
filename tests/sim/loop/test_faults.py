"""Each fault reaches the planner as described, and what follows is judged by the status of its time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, Status, World
from offline import open_library
from sim import Conditions, Fault, Outcome, Scenario, Start, simulate, summary
from sim.plant.bodies import body_corners
from sim.plant.injector import Injector
from zonoplan import InputError

library = cache(open_library)
WORLD = World(
    shapely.box(-20, -1.75, 200, 1.75),
    (),
    [Lane([[-20, 0], [200, 0]], 10)],
    [Goal(shapely.box(40, -2, 55, 2))],
)
LANE = Scenario("lane", WORLD, Start((0, 0), speed=10), 10)
TIMES = 0.05 * np.arange(8)
STATES = np.outer(TIMES, [10, 0, 0, 0, 0]) + np.array([0, 0, 0, 0, 10])


def drive(*faults, scenario=LANE, **conditions):
    return simulate(scenario, library("sedan"), Conditions(faults=faults, **conditions))


def readings(*faults, scenario=LANE):
    injector = Injector(
        list(map(Fault.of, faults)), library("sedan").platform, scenario, np.random.default_rng(0)
    )
    return [injector.reading(time, state, state) for time, state in zip(TIMES, STATES, strict=True)]


@pytest.mark.parametrize(
    ("fault", "stamps", "measurements"),
    [
        ("lost@0.1=2", {}, {2: [np.nan] * 5, 3: [np.nan] * 5}),
        ("lost:y@0", {}, {1: [0.5, np.nan, 0, 0, 10]}),
        ("wild:v@0.11=-3", {}, {3: [1.5, 0, 0, 0, 7]}),
        ("late@0.1=0.01", {2: 0.11}, {}),
        ("old@0.2=0.06", {}, {4: STATES[2]}),
        ("repeated@0.1=2", {2: 0.05, 3: 0.05}, {2: STATES[1], 3: STATES[1]}),
        ("drift@0.25=0.1", {6: 0.305, 7: 0.36}, {}),
    ],
)
def test_a_fault_spoils_its_own_samples_only(fault, stamps, measurements):
    for k, reading in enumerate(readings(fault)):
        assert reading.stamp == pytest.approx(stamps.get(k, TIMES[k]))
        np.testing.assert_allclose(reading.measured, measurements.get(k, STATES[k]))


def test_jitter_goes_both_ways_within_its_bound():
    errors = [reading.stamp for reading in readings("jitter=0.002")] - TIMES
    assert -0.002 <= errors.min() < 0 < errors.max() <= 0.002


def test_news_waits_for_the_next_call_and_keeps_the_traffic():
    van = Obstacle.box(5, 2, times=[0, 9], poses=[[50, 0, 0], [140, 0, 0]], name="van")
    scenario = replace(LANE, world=replace(WORLD, obstacles=[van]))
    news = [reading.predictions for reading in readings("obstacle@0.1=20", "skipped@0.1", scenario=scenario)]
    assert [k for k, predictions in enumerate(news) if predictions] == [3]
    assert [obstacle.name for obstacle in news[3]] == ["van", "sudden obstacle 1"]


def test_an_obstacle_appears_along_a_bend():
    angles = np.linspace(-0.2, 1.5, 500)
    circle = Lane(50 * np.column_stack([np.sin(angles), 1 - np.cos(angles)]))
    (obstacle,) = readings("obstacle@0=40", scenario=replace(LANE, world=World(lanes=[circle])))[
        1
    ].predictions
    x, y, heading = obstacle.poses[0]
    assert np.hypot(x, y - 50) == pytest.approx(50, abs=0.05)
    assert heading == pytest.approx((0.5 + 3.6767 + 40 + 4.508 / 2) / 50, abs=0.01)


def test_the_summary_replays_what_was_drawn_and_the_noise_is_kept():
    sound, run = drive(seed=4), drive("jitter", "wild", "obstacle", seed=4, recover=True)
    again = drive(*summary(run)["faults"], seed=4, recover=True)
    assert len(run.faults) == 3
    assert np.array_equal(run.motion.states, again.motion.states)
    assert np.array_equal(run.motion.disturbances[:100], sound.motion.disturbances[:100])


@pytest.mark.parametrize("latency", [0, 0.05])
@pytest.mark.parametrize("fault", ["lost@1", "skipped@1", "repeated@1", "wild:y@1=3"])
def test_one_bad_sample_ends_at_rest_or_with_recovery_at_the_goal(fault, latency):
    stopped, recovered = (drive(fault, recover=recover, latency=latency) for recover in (False, True))
    assert (stopped.outcome, stopped.ending.time) == (Outcome.LEFT_MODEL, pytest.approx(1))
    assert stopped.motion.at_rest[-1] and not stopped.motion.certified[20:].any()
    assert (recovered.outcome, summary(recovered)["recoveries"]) == (Outcome.GOAL, 1)
    for run in (stopped, recovered):
        assert (run.impact, run.tube_escapes, run.uncertified_limit_violations) == (None, 0, 0)


def test_a_skipped_call_holds_the_input_and_never_reaches_the_planner(monkeypatch):
    stamps, step = [], Planner.step
    monkeypatch.setattr(
        Planner,
        "step",
        lambda self, time, *rest, **keys: stamps.append(time) or step(self, time, *rest, **keys),
    )
    inputs = drive("skipped@1=2", recover=True).motion.inputs
    assert stamps[19:21] == pytest.approx([0.95, 1.1])
    assert (inputs[20:22] == inputs[19]).all()


def test_an_obstacle_too_near_is_hit_with_no_promise_broken():
    run = drive("obstacle@1=2", recover=True)
    assert (run.outcome, run.impact.obstacle) == (Outcome.LEFT_MODEL, "sudden obstacle 1")
    assert summary(run)["contact"] == "moving" and 5 < run.impact.speed < 10
    noses = body_corners(run.library.platform, run.motion.states[[100, -1]])[..., 0].max(axis=(1, 2))
    assert np.diff(noses) == pytest.approx(2, abs=0.15)


def test_a_contact_after_a_recovery_is_a_collision():
    hidden = replace(LANE, actual=(Obstacle.box(1, 6, (30, 0, 0), name="wall"),))
    assert drive("lost@0.5", scenario=hidden, recover=True).outcome == Outcome.COLLISION


def test_a_goal_met_without_a_certificate_counts_once_there_is_one():
    early = replace(LANE, world=replace(WORLD, goals=[Goal(time=(1.05, 1.05))]))
    assert drive("lost@1=3", scenario=early, recover=True).outcome == Outcome.GOAL
    assert drive("lost@1=1000", scenario=early, recover=True).outcome == Outcome.LEFT_MODEL


def test_a_reckless_fallback_is_counted(monkeypatch):
    def reckless(self, *arguments, step=Planner.step, **keys):
        command = step(self, *arguments, **keys)
        is_hit = command.status != Status.CERTIFIED and 0.99 < arguments[0] < 1.09
        return replace(command, input=np.array([0, -13.0]), brake=True) if is_hit else command

    monkeypatch.setattr(Planner, "step", reckless)
    figures = summary(drive("lost@1"))
    counts = [figures[key] for key in ("limit_violations", "uncertified_limit_violations", "brakes_at_speed")]
    assert counts == [0, 2, 2]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("lots", "kinds are lost, skipped"),
        ("late=2ms", "plain numbers"),
        ("late=1@2", r"KIND\[:STATE\]"),
        ("lost=1.5", "whole number"),
        ("drift=20", "ratio"),
        ("wild=nan", "size"),
        ("lost@inf", "finite"),
        ("late:y", "only `lost` and `wild`"),
        ("wild:z", "x, y, psi"),
        ("lost@11", "from 0 s to 10 s"),
    ],
)
def test_a_bad_fault_is_explained(fault, message):
    with pytest.raises(InputError, match=message):
        drive(fault)

"""The referee must be able to fail: each test falsifies a record or a scenario, and expects it to notice."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, World
from offline import open_library
from sim import Conditions, Disturbance, Outcome, Scenario, Start, simulate, summary
from sim.loop import referee
from sim.loop.record import Motion

ROAD = shapely.box(-20, -3, 300, 3)


@pytest.fixture(scope="module")
def library():
    return open_library("sedan")


@pytest.fixture(scope="module")
def run(library):
    world = World(ROAD, lanes=[Lane([[-20, 0], [300, 0]], 10)], goals=[Goal(time=(2, 2))])
    scenario = Scenario("straight", world, Start((0, 0), speed=10), 2)
    return simulate(scenario, library, Conditions(disturbance=Disturbance.EXTREME))


def contact_time(library, road=None, obstacles=()):
    """When the sedan first touches something, as its rear axle moves from the origin along x at 10 m/s."""
    times = np.arange(301) / 100
    states = np.outer(times, [10, 0, 0, 0, 0]) + np.array([0, 0, 0, 0, 10])
    scenario = Scenario("", World(road, obstacles), Start((0, 0)), 3)
    contact = referee.first_contact(library.platform, scenario, Motion(times, states, np.zeros((300, 2)), ()))
    return None if contact is None else times[contact.instant]


def test_the_front_meets_a_wall(library):
    assert contact_time(library, obstacles=[Obstacle.box(2, 9, (14.67, 0, 0))]) == 1
    assert contact_time(library, obstacles=[Obstacle.box(99, 2, (0, 1.806, 0))]) is None


def test_obstacles_inside_or_around_the_body_touch_it(library):
    assert contact_time(library, obstacles=[Obstacle.disc(0.1, (1, 0, 0))]) == 0
    assert contact_time(library, obstacles=[Obstacle.disc(99)]) == 0


def test_a_fast_object_is_seen_between_two_samples(library):
    bolt = Obstacle.disc(0.05, times=[1, 1.05], poses=[[11, -3, 0], [11, 3, 0]], vanishes=True)
    assert contact_time(library, obstacles=[bolt]) == 1.02


def test_an_obstacle_that_is_gone_or_not_yet_there_touches_nothing(library):
    gone = Obstacle.box(2, 2, times=[0, 1], poses=[[20, 0, 0]] * 2, vanishes=True)
    late = Obstacle.box(2, 2, times=[2], poses=[[5, 0, 0]])
    assert contact_time(library, obstacles=[gone, late]) is None


def test_a_hairline_hole_is_off_the_road(library):
    assert contact_time(library, ROAD) is None
    assert contact_time(library, ROAD - shapely.box(13.67, 0, 20, 1e-6)) == 1


@pytest.mark.parametrize(
    ("heading", "failed"), [(math.pi, []), (-3.1, []), (3.1 + 2 * math.tau, []), (0, ["heading"])]
)
def test_a_goal_heading_counts_modulo_a_turn(library, heading, failed):
    state = np.array([0, 0, heading, 0, 5])
    assert list(referee.unmet(Goal(heading=(3, 3.3)), library.platform, 0, state)) == failed


def test_a_goal_is_about_the_centre_of_the_body(library):
    goal = Goal(shapely.box(1.4, -1, 1.5, 1), time=(0.3, 0.3), speed=(4, 5))
    assert list(referee.unmet(goal, library.platform, 3 * 0.1, np.array([0, 0, 0, 0, 5.0]))) == []
    unmet = referee.unmet(goal, library.platform, 0.4, np.array([1.45, 0, 0, 0, 6]))
    assert list(unmet) == ["time", "position", "speed"]


def test_an_honest_run_is_clean(run):
    assert (run.outcome, run.tube_escapes, run.limit_violations) == (Outcome.GOAL, 0, 0)
    assert run.motion.times[-1] == pytest.approx(2)


@pytest.mark.parametrize(
    ("instant", "shift", "escapes"),
    [(50, [0, 0, 0, 0, 1], 2), (52, [0, 1, 0, 0, 0], 1), (50, [0, 0, math.tau, 0, 0], 0)],
    ids=["the speed at a sample", "the body between samples", "a full turn"],
)
def test_a_state_outside_its_tube_is_counted(run, instant, shift, escapes):
    states = run.motion.states.copy()
    states[instant] += shift
    assert referee.tube_escapes(run.library.platform, replace(run.motion, states=states)) == escapes


def test_a_broken_limit_is_counted(run):
    disturbances = run.motion.disturbances.copy()
    disturbances[52, 0] = 1
    assert referee.limit_violations(run.library.platform, replace(run.motion, disturbances=disturbances)) == 1


def test_a_wall_that_the_planner_was_not_told_of_is_a_collision(run):
    hidden = replace(run.scenario, actual=(Obstacle.box(1, 6, (12, 0, 0), name="wall"),))
    crash = simulate(hidden, run.library)
    assert crash.outcome == Outcome.COLLISION
    assert "wall" in crash.ending.cause
    before, after = crash.motion.states[-2:, 0] + 3.6767  # the front, ahead of the rear axle
    assert before < 11.5 < after + 0.02


def test_comfort_on_a_known_motion(run):
    times = run.motion.times
    speeds = 5 + times**2  # a jerk of 2
    states = np.column_stack([0 * times, 0 * times, 0.1 * times, 0 * times, speeds])
    figures = summary(replace(run, motion=replace(run.motion, states=states)))
    assert figures["rms_jerk"] == pytest.approx(2)
    assert figures["rms_lateral_acceleration"] == pytest.approx(0.1 * np.sqrt(np.mean(speeds**2)), rel=0.01)

"""Closed-loop runs to poses, judged by the simulator's referee."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, World
from offline import open_library
from sim import Conditions, Scenario, Start, load_scenario, simulate
from sim.loop import referee
from sim.plant.plant import Plant, initial_state

EXAMPLES = Path(__file__).parents[3] / "examples" / "vehicles"
YARD, AT_REST = shapely.box(-25, -15, 25, 15), (-0.05, 0.05)


def pose(x, y, heading, radius=0.3, **windows):
    return Goal(shapely.Point(x, y).buffer(radius), heading=(heading - 0.08, heading + 0.08), **windows)


def driven(scenario, library="sedan", **conditions):
    run = simulate(scenario, open_library(library), Conditions(disturbance="extreme", **conditions))
    assert (run.tube_escapes, run.limit_violations) == (0, 0)
    return run


def drive(goal, start=None, library="sedan", conditions=None, **world):
    scenario = Scenario("", World(goals=[goal], **world), start or Start((0, 0)), 120)
    return driven(scenario, library, **conditions or {})


def speeds(run, library="sedan"):
    return Plant.of(open_library(library).platform).speed(run.motion.states)


@pytest.mark.parametrize("name", ["parking", "dock"])
def test_the_shipped_tasks_are_solved_in_reverse(name):
    scenario = load_scenario(name)
    run = driven(scenario, scenario.library)
    assert run.outcome == "goal"
    assert speeds(run, scenario.library).min() < -0.5


def test_a_mecanum_robot_goes_sideways():
    scenario = load_scenario("sideways")
    run = driven(scenario, scenario.library)
    assert run.outcome == "goal"
    assert np.abs(run.motion.states[:, [0, 2]]).max() < 0.2


def test_the_robot_turns_on_the_spot_and_backs_out_of_a_corridor():
    spin = drive(pose(0, 0, math.pi, 0.1), library="robot", road=shapely.box(-0.45, -0.45, 0.45, 0.45))
    back = drive(pose(-2, 0, 0, 0.1), library="robot", road=shapely.box(-3, -0.27, 1, 0.27), speed=0.4)
    assert (spin.outcome, back.outcome) == ("goal", "goal")
    assert speeds(back, "robot").min() < -0.15


@pytest.mark.parametrize(
    ("goal", "speed"),
    [
        (Goal(shapely.Point(-40, 0).buffer(3)), 5),
        (pose(50, 0, math.pi, 3), 5),
        (Goal(shapely.Point(1.5, 5).buffer(1.5)), 0),
    ],
    ids=["behind", "facing back", "within the turning circle"],
)
def test_awkward_goals_on_open_ground_are_met_in_good_time(goal, speed):
    run = drive(goal, Start((0, 0), speed=speed))
    assert run.outcome == "goal"
    assert run.ending.time < 40


def test_a_pose_may_be_passed_at_speed():
    run = drive(pose(5, 9, math.pi, 0.6, speed=(2, 3)), road=YARD, speed=3)
    assert run.outcome == "goal"


def test_a_crate_that_appears_in_the_way_is_passed_without_a_stop():
    crate = Obstacle.box(2, 4, times=[2.0], poses=[(0, 0, 0)], name="crate")
    run = drive(pose(18, 0, 0, speed=AT_REST), Start((-20, 0)), road=YARD, obstacles=[crate], speed=3)
    assert run.outcome == "goal"
    assert speeds(run)[np.abs(run.motion.states[:, 0]) < 12].min() > 1


def test_a_walker_is_waited_for():
    walker = Obstacle.box(
        0.6, 0.6, times=[0, 12, 20], poses=[(8, 0.5, 0), (8, 0, 0), (8, -8, 0)], name="walker"
    )
    run = drive(
        pose(16, 0, 0, speed=AT_REST), road=shapely.box(-5, -1.6, 25, 1.6), obstacles=[walker], speed=3
    )
    assert run.outcome == "goal"
    assert run.ending.time > 12


def test_it_parks_after_a_push():
    library, scenario = open_library("sedan"), load_scenario("parking")
    planner, plant = Planner(library, scenario.world, recover=True), Plant.of(library.platform)
    state, statuses = initial_state(library.platform, scenario.start), set()
    for sample in range(900):
        state = state + np.array([0, 0.6, 0.1, 0, 0]) * (sample == 40)
        command = planner.step(0.05 * sample, state)
        statuses.add(command.status)
        state = (
            plant.braked(state) if command.brake else plant.advance(state, command.input, np.zeros(2), 0.05)
        )
    assert statuses == {"certified", "left_model"}
    assert not list(referee.unmet(scenario.world.goals[0], library.platform, 45.0, state))


def test_it_parks_when_planning_takes_time():
    assert driven(load_scenario("parking"), latency=0.1).outcome == "goal"


def test_a_vehicle_with_a_delay_and_a_lagged_servo_stops_and_starts_within_its_tubes():
    walker = Obstacle.box(0.3, 0.3, times=[0, 6, 9], poses=[(3, 0.1, 0), (3, 0, 0), (3, -3, 0)])
    world = {"road": shapely.box(-1, -0.8, 8, 0.8), "obstacles": [walker]}
    run = drive(pose(6, 0, 0, 0.1, speed=AT_REST), Start((0, 0), 0.3), EXAMPLES / "rover.yaml", **world)
    assert run.outcome == "goal"
    assert any(period.acting.brake for period in run.motion.periods[:-5])


STREET, LANES = shapely.box(-10, -1.75, 120, 5.25), [Lane([(-10, y), (120, y)], 10) for y in (0, 3.5)]


def test_on_a_lane_it_reverses_only_where_it_must():
    def least_speed(x):
        van = Obstacle.box(5, 2, (x, 0, 0), name="van")
        run = drive(Goal(shapely.box(90, -2, 100, 5)), road=STREET, lanes=LANES, obstacles=[van])
        assert run.outcome == "goal"
        assert speeds(run).max() > 8
        return speeds(run).min()

    assert least_speed(5.2) < -0.4 < least_speed(20)


def test_it_drives_down_a_street_and_parks_at_its_side():
    road = STREET | shapely.box(60, -4.2, 68, 0)
    run = drive(pose(64, -2.9, 0, speed=AT_REST), Start((0, 0), speed=10), road=road, lanes=LANES)
    assert run.outcome == "goal"


def hindrance(goal, **world):
    planner = Planner(open_library("sedan"), World(goals=[goal], speed=2, **world))
    assert planner.step(0.0, [0, 0, 0, 0, 0]).status == "certified"
    return planner.hindrance.text


def test_the_cause_of_a_missing_way_is_named():
    post = Obstacle.box(0.2, 0.2, (11.5, 0, 0), name="post")
    assert hindrance(pose(10, 0, 0), obstacles=[post]) == "obstacle post leaves no room at the goal"
    lane = shapely.box(-5, -1.5, 25, 1.5)
    assert hindrance(pose(10, 0, math.pi), road=lane).startswith("no way to the goal was found")


def test_a_parking_task_far_from_the_origin_is_solved():
    scenario, far = load_scenario("parking"), np.array([1e10, -4e9])
    world = scenario.world

    def moved(area):
        return shapely.transform(area, lambda points: points + far)

    world = replace(
        world,
        road=moved(world.road),
        obstacles=[replace(each, poses=each.poses + np.append(far, 0)) for each in world.obstacles],
        goals=[replace(goal, region=moved(goal.region)) for goal in world.goals],
    )
    start = replace(scenario.start, position=tuple(scenario.start.position + far))
    assert driven(replace(scenario, world=world, start=start)).outcome == "goal"

"""Empty distance costs no memory, and a vehicle with a long way to go still sets out on it."""

import tracemalloc

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, World
from controller.routing.visibility import corners_between
from offline import open_library
from sim import Scenario, Start, simulate

FAR = 1e6  # m
MOST_BYTES = 60e6  # one waypoint for each metre would take ten times this
ROAD = shapely.box(-FAR, -1.75, FAR, 5.25)
BEND = shapely.LineString([(-50, 0), (150, 0), (FAR, FAR)])
LANES = [Lane(np.array([[-FAR, y], [FAR, y]])) for y in (0, 3.5)]


def goal_at(x, y, **windows):
    return [Goal(shapely.Point(x, y).buffer(3), **windows)]


def wall_at(x, y, size=(2, 30)):
    return Obstacle.box(*size, pose=(x, y, 0))


def first_step(library, world, state, **options):
    Planner(library, World()).step(0.0, state)  # loading the kernels does not count
    tracemalloc.start()
    try:
        command = Planner(library, world, **options).step(0.0, state)
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    assert command.status == "certified"


WORLDS = {
    "ahead": World(goals=goal_at(FAR, 0)),
    "aside": World(goals=goal_at(0, -FAR)),
    "behind": World(goals=goal_at(-FAR, 0)),
    "behind and aside": World(goals=goal_at(-FAR, FAR)),
    "walls at both ends": World(goals=goal_at(FAR, 0), obstacles=[wall_at(60, 0), wall_at(FAR - 60, 0)]),
    "a far obstacle": World(goals=goal_at(300, 0), obstacles=[wall_at(60, 0), wall_at(FAR, FAR)]),
    "a road": World(road=ROAD, goals=goal_at(FAR - 50, 0)),
    "a bend": World(road=BEND.buffer(4), goals=goal_at(FAR, FAR)),
    "lanes": World(road=ROAD, lanes=LANES, goals=goal_at(FAR - 50, 0)),
    "a parked car": World(
        road=ROAD, lanes=LANES, goals=goal_at(FAR - 50, 0), obstacles=[wall_at(80, 0, (4.5, 1.8))]
    ),
    "a slow car": World(
        road=ROAD,
        lanes=LANES,
        goals=goal_at(FAR - 50, 0),
        obstacles=[Obstacle.box(4.5, 1.8, times=[0, 100], poses=[[50, 0, 0], [150, 0, 0]])],
    ),
    "far lanes": World(lanes=[Lane(np.array([[0, FAR], [FAR, FAR]]))], goals=goal_at(FAR, FAR)),
    "days away": World(goals=goal_at(FAR, 0, time=(86400, 3 * 86400))),
}


@pytest.mark.parametrize("name", WORLDS)
def test_the_sedan_sets_out_for_a_far_goal(sedan, loop_of, name):
    world, state = WORLDS[name], [0, 0, 0, 0, 10]
    first_step(sedan, world, state)
    loop = loop_of(Planner(sedan, world), state).run(25)
    assert loop.statuses == {"certified"}
    before, after = world.goals[0].region.distance(shapely.points([state[:2], loop.state[:2]]))
    assert before - after > 120


def test_the_sedan_crosses_sparse_waypoints_and_stops_in_a_goal_on_the_other_lane(sedan):
    lanes = [Lane(lane.points, speed=30) for lane in LANES]
    world = World(road=ROAD, lanes=lanes, goals=[Goal(shapely.box(1200, 2, 1210, 5), speed=(0, 2))])
    assert simulate(Scenario("far", world, Start((0, 0), speed=30), 70), sedan).ending.outcome == "goal"


def test_a_long_route_is_followed_from_its_middle(sedan, loop_of):
    world, state, route = World(goals=goal_at(FAR, 3)), [0, 0, 0, 0, 10], [(-FAR, 3), (FAR, 3)]
    first_step(sedan, world, state, route=route)
    x, y = loop_of(Planner(sedan, world, route=route), state).run(15).state[:2]
    assert x > 120 and abs(y - 3) < 0.5


@pytest.mark.parametrize("vehicle", ["robot", "quadrotor"])
@pytest.mark.parametrize("direction", [(1, 0), (-0.6, 0.8)])
def test_a_small_vehicle_sets_out_for_a_far_goal(vehicle, direction):
    library, direction = open_library(vehicle), np.array(direction)
    world = World(goals=goal_at(*FAR * direction), obstacles=[wall_at(*3 * direction, size=(0.5, 0.5))])
    state = np.zeros(len(library.platform.states))
    first_step(library, world, state)
    run = simulate(Scenario("far", world, Start((0, 0)), time_limit=30), library)
    assert run.motion.states[-1, :2] @ direction > 5


def test_the_shortest_polyline_rounds_the_nearer_end_of_a_long_wall():
    wall = shapely.box(0, -2 * FAR, 1, FAR)
    line = shapely.LineString(corners_between(None, wall, np.array([-FAR, 0]), np.array([FAR, 0]), 1.0))
    assert line.length == pytest.approx(2 * np.sqrt(2) * FAR, abs=5)
    assert line.distance(wall) > 0.9

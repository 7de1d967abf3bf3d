"""A run that misses its goal names the true cause, once."""

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, OccupancyGrid, Planner, World
from offline import open_library
from sim import Scenario, Start, load_scenario, simulate

ROAD, GOAL = shapely.box(-10, -3, 60, 3), Goal(shapely.box(40, -2, 44, 2))
LANE = Lane([[-10, 0], [60, 0]], 8)


def box(name, left, bottom, right, top):
    return Obstacle([(left, bottom), (right, bottom), (right, top), (left, top)], name=name)


def corridor(value=0, door=0):
    """The road as a map, with cells of this value from x = 20 to 24 but for a door so many cells wide."""
    cells = np.zeros((12, 140))
    cells[:, 60:68] = value
    cells[5 : 5 + door] = 0
    return OccupancyGrid(cells, 0.5, (-10, -3))


def ending(start=(0, 0), speed=5, time_limit=40, goals=(GOAL,), **world):
    scenario = Scenario("", World(goals=goals, speed=8, **world), Start(start, speed=speed), time_limit)
    return simulate(scenario, open_library("sedan")).ending


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        ({"road": ROAD, "start": (0, 9)}, "the start is off the road"),
        ({"road": ROAD, "start": (0, 2.5)}, "the start is off the road"),
        ({"obstacles": [box("van", 1, -1, 5, 1)]}, "the start is in collision with obstacle van"),
        ({"map": corridor(), "start": (0, 9)}, "the start is outside the map"),
        ({"map": corridor(100), "start": (22, 0)}, "the start is in a wall of the map"),
        ({"map": corridor(-1), "start": (22, 0)}, "the start is in an unknown part of the map"),
        ({"map": corridor(100), "start": (19, 0)}, "the start touches a wall of the map, or an unknown part"),
        ({"map": corridor(), "road": shapely.box(5, -3, 60, 3)}, "the start is off the road"),
        (
            {"map": corridor(100), "start": (12, 0), "speed": 20},
            "no chain from the start keeps clear: braking meets a wall of the map",
        ),
        (
            {"obstacles": [box("wall", -9, 0.806, 9, 2)], "speed": 0},
            "the start is too near to obstacle wall to be proved clear of it",
        ),
    ],
)
def test_a_start_without_a_plan_has_one_cause(task, cause):
    end = ending(**task)
    assert (end.outcome, end.cause) == ("no_plan", cause)


def hindrance(goals=(GOAL,), **world):
    planner = Planner(open_library("sedan"), World(goals=goals, speed=8, **world), budget=10)
    assert planner.step(0.0, [0, 0, 0, 0, 5]).status == "certified"
    return planner.hindrance


BIN, GATE = box("bin", 10, -3, 11, -0.5), box("gate", 25, -3, 26, 3)


@pytest.mark.parametrize(
    ("world", "text", "x"),
    [
        ({"road": ROAD, "obstacles": [BIN, GATE], "lanes": [LANE]}, "obstacle gate is in the way", 25.5),
        ({"map": corridor(100, door=6), "obstacles": [GATE]}, "obstacle gate is in the way", 25.5),
        (
            {"road": ROAD, "obstacles": [box("a", 25, -3, 26, -0.6), box("b", 25, 0.6, 26, 3)]},
            "are in the way",
            25.5,
        ),
        ({"road": ROAD - shapely.box(20, -2, 22, 3), "obstacles": [BIN]}, "the road has no way", 21),
        ({"map": corridor(-1), "obstacles": [BIN]}, "the map's walls leave no way", 21),
        ({"map": corridor(100, door=2)}, "the map's walls leave no way", 21),
        ({"road": shapely.box(-10, -3, 30, 3)}, "the goal is off the road", 42),
        ({"obstacles": [box("shed", 38, -5, 48, 5)]}, "the goal is inside obstacle shed", 42),
        (
            {"map": corridor(100), "goals": [Goal(shapely.box(21, -1, 23, 1))]},
            "the goal is in a wall of the map",
            22,
        ),
        ({"map": corridor(), "goals": [Goal(shapely.box(70, -1, 72, 1))]}, "the goal is outside the map", 71),
    ],
)
def test_what_blocks_the_way_is_named_and_not_what_was_grazed(world, text, x):
    found = hindrance(**world)
    assert text in found.text
    assert found.position[0] == pytest.approx(x, abs=2.5)


def test_an_obstacle_without_a_name_is_called_one_once(tmp_path):
    (path := tmp_path / "task.yaml").write_text(
        "areas: [{x: [-10, 60], y: [-2, 2]}]\nobstacles: [{x: [15, 16], y: [-2, 2]}]\n"
        "start: {at: [0, 0], speed: 5}\ngoal: {x: [40, 44], y: [-2, 2]}\n"
    )
    end = simulate(load_scenario(path), open_library("sedan")).ending
    assert end.outcome == "stopped"
    assert end.cause.endswith("the goal's position was not met: obstacle 1 is in the way")


def test_nothing_is_blamed_when_time_runs_out_on_a_free_way():
    road, far = shapely.box(-10, -3, 900, 3), Goal(shapely.box(800, -2, 810, 2))
    end = ending(road=road, obstacles=[BIN], goals=[far], time_limit=1)
    assert end.cause == "time ran out at 1.00 s; the goal's position was not met"

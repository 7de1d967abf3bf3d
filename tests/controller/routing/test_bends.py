"""The speed for a bend follows the road's shape, and not the spacing of its vertices."""

import math

import numpy as np
import pytest
import shapely

from sim import Scenario, Start
from zonoplan import Conditions, Goal, Lane, World, open_library, simulate


def slowest_along(points, speed, goal_at):
    line = shapely.LineString(points)
    goal = Goal(line.interpolate(goal_at).buffer(4))
    world = World(line.buffer(1.9), lanes=[Lane(points, speed)], goals=[goal])
    task = Scenario("bend", world, Start((-60, 0), speed=speed), time_limit=30)
    run = simulate(task, open_library("sedan"), Conditions(disturbance="none"))
    assert run.outcome == "goal"
    x, *_, speeds = run.motion.states.T
    return speeds[x < points[-2, 0]].min()  # up to the bend's end


def bend(radius, turn, chord):
    angles = np.linspace(0, turn, 1 + round(radius * turn / chord))
    arc = radius * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    return np.vstack([[-70, 0], arc, arc[-1] + 600 * np.array([math.cos(turn), math.sin(turn)])])


@pytest.mark.parametrize("chord", [1, 8, 20])
def test_a_wide_bend_is_taken_at_speed_however_few_its_vertices(chord):
    assert slowest_along(bend(300, 0.6, chord), 24, goal_at=450) > 23


@pytest.mark.parametrize("chord", [1, 5])
def test_a_tight_bend_still_slows_the_vehicle(chord):
    assert 7 < slowest_along(bend(30, 1.5, chord), 15, goal_at=140) < math.sqrt(3.6 * 30)

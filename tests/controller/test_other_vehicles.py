"""Starts at the edges of what the libraries cover."""

import numpy as np
import pytest
import shapely

from controller import Goal, Planner, World
from offline import open_library


@pytest.mark.parametrize("speed", [0.0, 0.5, 7.3, 22.0, 31.0, 35.0, 39.9])
def test_the_sedan_has_a_way_to_rest_at_every_speed(sedan, loop_of, speed):
    loop = loop_of(Planner(sedan, World(goals=[Goal(time=(60, 60))])), [0, 0, 0, 0, speed]).run(3)
    assert loop.statuses == {"certified"}
    assert loop.state[4] > speed - 1


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_quadrotor_plans_from_the_corners_of_its_initial_box(sign):
    library = open_library("quadrotor")
    is_angular = np.array([name in ("theta", "omega") for name in library.platform.states])
    assert is_angular.sum() == 2
    planner = Planner(library, World(goals=[Goal(shapely.Point(1, 1).buffer(0.3))]))
    plan = planner.step(0.0, sign * np.where(is_angular, 0.05, 0.1)).plan
    assert plan.ending == "rest"
    assert plan.hovers(1e4)

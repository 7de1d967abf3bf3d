"""Which ways through a junction a shield takes to be meant."""

import math

import numpy as np
import pytest

from controller import Lane
from controller.prediction.lane_graph import lane_graph_of
from controller.routing.junctions import Junctions

RADIUS = 12


@pytest.fixture(scope="module")
def junctions():
    """A road from the south forks at the origin, and crosses two lanes."""
    arc = np.linspace(0, math.pi / 2, 20)
    left = RADIUS * np.column_stack([np.cos(arc) - 1, np.sin(arc)])
    lines = [[(0, -80), (0, 0)], [(0, 0), (0, 90)], left, left * (-1, 1)]
    lines += [[(-RADIUS, RADIUS), (-90, RADIUS)], [(RADIUS, RADIUS), (90, RADIUS)]]
    lines += [[(-90, 7), (90, 7)], [(90, 17), (-90, 17)]]
    return Junctions(lane_graph_of([Lane(np.array(line), width=3.5) for line in lines]), 4.5, 1.8)


def exits(junctions, x, y, turned=0.0, steered=0.0):
    ways = junctions.ways_through(junctions.locate(x, y, math.pi / 2 + turned), steered)
    return sorted(int(np.sign(round(way.points[-1, 0]))) for way in ways)


@pytest.mark.parametrize("y", [-9, 0.5])
def test_up_to_the_fork_every_branch_counts_whatever_the_steering(junctions, y):
    assert exits(junctions, 0, y, steered=0.1) == [-1, 0, 1]


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_past_the_fork_the_pose_or_the_steering_tells_the_branch(junctions, side):
    turn = 2.2 / RADIUS
    assert exits(junctions, side * RADIUS * (1 - math.cos(turn)), 2.2, turned=-side * turn) == [side]
    assert exits(junctions, 0, 2.2, steered=-side / RADIUS) == [side]


def test_a_way_ends_beyond_the_last_lane_that_it_crosses(junctions):
    (way,) = junctions.ways_through(junctions.locate(0, 2.2, math.pi / 2), 0.0)
    assert junctions.is_in_one(0, 17, math.pi / 2)
    assert not junctions.is_in_one(*way.points[way.clear], math.pi / 2)
    assert way.points[way.clear, 1] > 17

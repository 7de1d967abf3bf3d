"""The data of one search."""

from typing import NamedTuple

import numpy as np

from controller.search.goals import Goals
from controller.steering.steering import Options
from maneuvers.slicing import Lines
from zonoplan._base.arrays import Floats

NODE = np.dtype(
    [
        *[(name, np.int64) for name in ("parent", "waypoint", "sample")],
        *[(name, np.int64) for name in ("move", "primitive")],  # these and the levers p and s lead here
        *[(name, np.float64) for name in ("p", "s", "x", "y", "speed", "acceleration", "sideways")],
        ("travel", np.float64),  # the distance driven
        ("offset", np.float64),  # to the left of the lane's centre
        ("shift", np.float64),  # of that lane, to the left of the first
        ("drift", np.float64),  # the rate of the offset
        ("swerve", np.float64),  # and the rate of that
        ("askew", np.float64),  # the sine of the angle to the lane
        ("room", np.float64),  # the distance that is free ahead
        ("goal_margin", np.float64),  # positive once a goal is met
        ("arrival", np.float64),  # the time at which it is
        ("cost", np.float64),
        ("total", np.float64),  # with the estimate of what is to come
    ]
)

WARM_START = -1
"""The move of the root, and of the line of nodes that keeps to the last guide."""


class SearchProblem(NamedTuple):
    """What one search is after. Sample k is at the time ``start + k · period``."""

    waypoints: np.ndarray
    goals: Goals
    cruise: float
    start: float
    horizon: float
    warm_start: Floats  # its states from sample 0 on, if any


class Tree(NamedTuple):
    """The nodes that are clear of obstacles, each with its reference state and the link that leads to it."""

    nodes: np.ndarray
    states: Floats
    links: Floats
    children: np.ndarray  # the candidates for the next layer
    # Room for the work on one node:
    options: Options
    lines: Lines
    path: Floats
    link: Floats

"""The data of one search: its problem, and the tree of nodes that it grows."""

from typing import NamedTuple

import numpy as np

from controller.rules.phases import Signals
from controller.search.goals import Goals
from controller.steering.limits import Limits
from controller.steering.steering import Options
from maneuvers.slicing import Lines
from zonoplan._base.arrays import Floats

NODE = np.dtype(
    [
        ("parent", np.int64),  # the index of the node before, or -1 at a root
        ("waypoint", np.int64),  # the index of the waypoint abreast of the node
        ("sample", np.int64),  # control periods since the root
        # The link from the parent to this node:
        ("move", np.int64),  # a row of the table in `moves`, or `WARM_START`
        ("primitive", np.int64),  # -1 at a root
        ("p", np.float64),  # the factor of the first control parameter, in [-1, 1]
        ("s", np.float64),  # and that of the second
        # The motion at the link's end:
        ("x", np.float64),  # m
        ("y", np.float64),  # m
        ("speed", np.float64),  # m/s
        ("acceleration", np.float64),  # m/s² along the path, as a mean over the link
        ("lateral_acceleration", np.float64),  # m/s², to the left
        ("travel", np.float64),  # m driven since the root
        # The same, relative to the lane:
        ("offset", np.float64),  # m to the left of the lane's centre
        ("lane_offset", np.float64),  # m by which that centre lies to the left of the root
        ("offset_rate", np.float64),  # m/s
        ("offset_acceleration", np.float64),  # m/s²
        ("sin_to_lane", np.float64),  # the sine of the angle from the lane's direction to the vehicle's
        ("free_distance", np.float64),  # m to the obstacle ahead; infinite if that is no reason to brake
        # The next stop line:
        ("line", np.int64),  # its index, or -1
        ("line_gap", np.float64),  # m from the nose to it
        ("served", np.int64),  # a line that may be crossed: after a stop at its sign, or past stopping for
        ("has_run_red", np.int64),  # 1 if the chain has crossed a closed line
        # The merits of the chain from the root to this node:
        ("goal_margin", np.float64),  # the best so far, in tracking errors; positive once a goal is met
        ("arrival", np.float64),  # s; the time of that best margin
        ("goal", np.int64),  # and the goal that has it
        ("cost", np.float64),  # the running cost so far
        ("total", np.float64),  # `cost` plus the estimate of what is to come
    ]
)

WARM_START = -1
"""The move of a root, and of the one line of nodes that repeats the previous nominal plan."""


class SearchProblem(NamedTuple):
    """What one search is to achieve. Its sample k is at the time ``start + k · period``."""

    waypoints: np.ndarray  # of the type `WAYPOINT`
    goals: Goals
    signals: Signals
    limits: Limits
    cruise: float  # m/s; the speed to keep where the lane names none
    start: float  # s; the time at the root
    knows_start: bool  # whether the root's acceleration is known; before a first plan it is not
    care: float  # the weight of all that the way costs, beside the estimate for the goal
    depth: float  # in `Units.length`; how much further into a goal's region to aim
    horizon: float  # s; how far to look beyond `start`
    warm_start: Floats  # (samples, n): the previous nominal plan's states from the root on; may be empty


class Tree(NamedTuple):
    """The nodes that are clear of obstacles, layer after layer, and work space for adding more."""

    nodes: np.ndarray  # of the type `NODE`
    states: Floats  # (nodes, n): the reference state at each node
    links: Floats  # (nodes, columns of a chain): the link that leads to each node
    children: np.ndarray  # of the type `NODE`: the candidates for the next layer
    # Work space for one node, as in `Scratch`:
    options: Options
    lines: Lines
    path: Floats
    link: Floats  # one row of a chain

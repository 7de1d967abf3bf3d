"""Follows the search's nodes up to the stop lines, and prices what breaks a traffic rule.

L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math

import numpy as np

from controller.routing.waypoints import relative_to
from controller.rules.phases import SIGN, is_closed
from controller.rules.stop_lines import AT_LINE
from controller.search import weights
from controller.search.costs import MIN_SPEED, braking_within
from controller.search.tree import SearchProblem
from controller.steering.surrogate import Units
from zonoplan._base.compiled import inner_kernel

KEPT_BACK = 0.6
"""In L. The nose stays so far before a closed line, which leaves room for the tracking error."""

_STOPS_AT = 1.4  # L before the line; a stop aims there, since links end only now and then
_OVER = 0.15  # L; nearer than this, the nose may be over the line
_HARDEST_STOP = 7.5  # A; a line that needs more is past stopping for
_GENTLE = 1.5  # A; a line beyond the distance that this needs is no reason to slow down
_ROLLING = 2.0  # V; a slower node is expected to come up to the line at this speed
_SLOWING = 0.8  # A; braking by this much is all that being above a limit asks for


@inner_kernel
def find_line(problem: SearchProblem, node: np.record, front: float) -> None:
    """Note the next line on a node's route, and the way there from its nose, `front` metres ahead of it."""
    waypoint = problem.waypoints[node.waypoint]
    node.line = waypoint.line
    node.line_gap = (
        waypoint.to_line - relative_to(problem.waypoints, node.waypoint, node.x, node.y)[0] - front
    )


@inner_kernel
def excuse(root: np.record, units: Units) -> None:
    """Let a root pass a line for which it can no longer stop."""
    if root.line >= 0 and root.line_gap < root.speed**2 / (2 * _HARDEST_STOP * units.acceleration):
        root.served = root.line


@inner_kernel
def way_to_stop(problem: SearchProblem, units: Units, node: np.record, time: float) -> float:
    """The metres within which a node has to stop for its line. Infinite if that is open, or far."""
    if node.line < 0 or node.line == node.served or node.line_gap <= _OVER * units.length:
        return math.inf
    way, speed = node.line_gap - _STOPS_AT * units.length, max(node.speed, _ROLLING * units.speed)
    is_near = way < node.speed**2 / (2 * _GENTLE * units.acceleration) + units.length
    if is_near and is_closed(problem.signals, node.line, time + node.line_gap / speed, speed):
        return way
    return math.inf


@inner_kernel
def rule_costs(
    problem: SearchProblem, units: Units, parent: np.record, child: np.record, start: float, end: float
) -> tuple[float, float]:
    """The cost of a link from the time `start` to `end`, and an estimate of what its end makes inevitable."""
    waypoint, travel = problem.waypoints[child.waypoint], child.travel - parent.travel
    if waypoint.wrong_way > 0 and parent.line >= 0 and travel < parent.line_gap < child.line_gap - travel:
        child.line, child.line_gap = parent.line, parent.line_gap - travel  # no way round it
    rate = weights.ON_SOLID_LINE * (not -waypoint.solid_right < child.offset < waypoint.solid_left)
    if child.speed > waypoint.limit and child.acceleration > -_SLOWING * units.acceleration:
        rate += weights.ABOVE_LIMIT * (child.speed - waypoint.limit) / units.speed
    cost, line = problem.care * rate * (end - start) / units.time, parent.line
    moved, before = child.lane_offset - parent.lane_offset, problem.waypoints[parent.waypoint]
    if (
        moved != 0.0
        and parent.parent >= 0
        and (before.solid_left if moved > 0 else before.solid_right) < math.inf
    ):
        cost += problem.care * weights.OVER_SOLID_LINE * (waypoint.detour > before.detour - units.length)
    if line >= 0 and line != parent.served and parent.line_gap > _OVER * units.length:
        gap = child.line_gap if child.line == line else parent.line_gap - travel
        if max(parent.speed, child.speed) < MIN_SPEED / 2 * units.speed:
            if problem.signals.lines[line].kind == SIGN and gap < (AT_LINE - 1) * units.length:
                child.served = line
        elif gap < KEPT_BACK * units.length and (
            is_closed(problem.signals, line, start, parent.speed)
            or is_closed(problem.signals, line, end, child.speed)
        ):
            child.has_run_red |= gap <= _OVER * units.length
            cost += weights.RUNNING_RED if gap <= _OVER * units.length else weights.AT_CLOSED_LINE
    if child.line != line and child.served == line:
        child.served = -1
    way = way_to_stop(problem, units, child, end)
    excess = max(
        0.0, braking_within(way + (_STOPS_AT - KEPT_BACK) * units.length, child.speed, units) - _GENTLE
    )
    return cost, weights.LATE_FOR_LINE * excess**2

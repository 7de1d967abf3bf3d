"""Computes the waypoints of a lane graph: the route to a goal by Dijkstra's algorithm, and the speeds on it.

L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.routing.lanes import LaneGraph, normals_of
from controller.routing.waypoints import WAYPOINT
from controller.steering.limits import Limits
from controller.steering.surrogate import Surrogate
from controller.world.world import Goal
from zonoplan._base.arrays import Bools, Floats, Ints

# A route costs its length plus these. Each is thus the longest detour that a route takes to avoid it.
_LANE_CHANGE = 25.0  # L
_LATE_LANE_CHANGE = 80.0  # L more for a change right before a block or a solid line, so that it comes early
_WRONG_WAY = 4.0  # L per L against the lane's direction
_SOLID_LINE = 70.0  # L more for a change across one, or within a junction
_BLOCK = 300.0  # L; finite, so that a vehicle with no way round still drives up to the block

_TRANSITION = 25  # waypoints, 1 L apart, for a change of lane or a move aside; more is gentler
_SORTING = 60  # waypoints before a solid line or a junction, by which the right lane should be taken
_FORK_LOOK_AHEAD = 20  # waypoints over which branches are compared, since they start out alike

# Finding the goals' regions from the lanes:
_GOAL_REACH = 3  # L; about a lane's width. So far the region is probed, aside and along
_PROBES = 10  # per L; the resolution of that
_HEADING_SLACK = 0.6  # rad by which a lane may miss the heading window, since the vehicle can turn off it
_OFFSET_TOLERANCE = 0.9  # L beyond the least move aside; under the 1 L that a wrong way adds, to exclude that

# The speed in bends:
_CORNERING = 3.0  # A; a comfortable lateral acceleration
_BRAKING = 1.8  # A; a comfortable deceleration before a bend
_STEERING_RESERVE = 1.3  # the library must hold a bend this many times as sharp, to allow for corrections
_SPEED_RESERVE = 0.99  # stays just below the highest speed at which it does
_LIMIT_RESERVE = 0.98  # and so far below a speed limit, which leaves room for the tracking error
_MIN_BEND_SPEED = 2.0  # V; a floor on the library's limit, so that a kink does not stop the vehicle
_CURVATURE_DOUBLINGS = 2  # curvature is a mean over 2² waypoints, which smooths the corners of a polyline
_ROUNDING_DOUBLINGS = 3  # or over up to 2³ times as many, where the corners are slight
_CUTTING = 0.3  # L by which the vehicle may cut such a corner
_BRAKING_DOUBLINGS = 9  # braking looks 2⁹ waypoints ahead, which at `_BRAKING` suffices from about 43 V


def waypoints_of(
    graph: LaneGraph, goals: Sequence[Goal], surrogate: Surrogate, limits: Limits, stop_at_ends: bool
) -> np.ndarray:
    """Route each point of a graph to the nearest goal's region, or else straight on.

    The result has the type `WAYPOINT`. With `stop_at_ends`, the speed falls to zero where a lane ends.
    """
    units, waypoints = surrogate.units, np.zeros(len(graph.points), dtype=WAYPOINT)
    waypoints["left"], waypoints["right"] = graph.neighbours.T
    waypoints["cos"], waypoints["sin"] = graph.directions.T
    waypoints["speed"], waypoints["wrong_way"] = graph.speeds, graph.wrong_way
    waypoints["goal"], waypoints["line"], waypoints["to_line"] = -1, -1, math.inf
    waypoints["limit"], (waypoints["solid_left"], waypoints["solid_right"]) = graph.limits, graph.solid.T
    # Mark the points in the goals, which are the sources of a search backwards along the lanes.
    aside, entry, exit_ = np.zeros((3, len(waypoints)))
    for index, goal in enumerate(goals):
        if goal.region is not None:
            inside, *crossing = _crossings(graph, goal, units.length)
            aside[inside], entry[inside], exit_[inside] = crossing
            waypoints["goal"][inside] = index
    sources = np.flatnonzero(waypoints["goal"] >= 0)

    cost, towards = _routes(graph, sources, units.length)
    waypoints["next"] = following = _best_successors(graph, cost, waypoints["goal"])
    gaps = np.hypot(*(graph.points[following] - graph.points).T) * (following >= 0)
    stays = (following >= 0) & (waypoints["goal"] >= 0) & (waypoints["goal"][following] == waypoints["goal"])
    exit_, _ = summed(np.where(stays, following, -1), np.where(stays, gaps, exit_))
    ahead = ((graph.points[towards] - graph.points) * graph.directions).sum(axis=1)
    distance, source = summed(towards, ahead * (towards >= 0))
    waypoints["goal"] = waypoints["goal"][source]
    waypoints["enter"], waypoints["leave"] = distance + entry[source], distance + exit_[source]
    waypoints["detour"] = np.where(np.isfinite(cost), cost - distance, 0)
    waypoints["bend_speed"] = _bend_speeds(graph, following, gaps, surrogate, limits, stop_at_ends)

    # Where a goal lies off the lane's centre, move the waypoints over before it, and back after it.
    # The offset is held for half a transition before the goal, and for a whole one after it.
    aside = aside[source] * np.clip(1.5 - distance / (_TRANSITION * units.length), 0, 1)
    beyond = sources
    for fade in np.clip(np.linspace(2, 0, 2 * _TRANSITION), 0, 1):
        after = following[beyond]
        beyond, sources = after[after >= 0], sources[after >= 0]
        aside[beyond] = np.where(
            distance[beyond] + (cost[beyond] > 0) > 0, fade * aside[sources], aside[beyond]
        )
    waypoints["x"], waypoints["y"] = (graph.points + aside[:, None] * normals_of(graph.directions)).T
    return waypoints


def _crossings(graph: LaneGraph, goal: Goal, length: float) -> tuple[Ints, Floats, Floats, Floats]:
    """Where the lanes cross a goal's region. `length` is L, in metres.

    Returns the indices of the points that lie in the region if they are moved aside a little. For each it
    also returns, in metres, that move to the left, and the signed distances along the lane to the region's
    boundary behind and ahead.
    """
    region = goal.region
    assert region is not None
    shapely.prepare(region)
    eligible = np.ones(len(graph.points), dtype=bool)
    if goal.heading is not None:
        middle, half = sum(goal.heading) / 2, (goal.heading[1] - goal.heading[0]) / 2
        aligned = graph.directions @ (math.cos(middle), math.sin(middle)) >= math.cos(
            min(half + _HEADING_SLACK, math.pi)
        )
        eligible = aligned if aligned.any() else eligible
    low, high = np.reshape(region.bounds, (2, 2)) + np.array([[-_GOAL_REACH], [_GOAL_REACH]]) * length
    near = np.flatnonzero(eligible & ((low <= graph.points) & (graph.points <= high)).all(axis=1))

    def inside(points: Floats, directions: Floats, offsets: Floats) -> np.ndarray:
        return shapely.contains_xy(region, *(points[:, None] + offsets[:, None] * directions[:, None]).T).T

    offsets = np.linspace(-_GOAL_REACH, _GOAL_REACH, 2 * _GOAL_REACH * _PROBES + 1) * length
    across = inside(graph.points[near], normals_of(graph.directions[near]), offsets)
    near, across = near[across.any(axis=1)], across[across.any(axis=1)]
    if len(near) == 0:  # the region is tiny, or far from every lane
        target = shapely.get_coordinates(region.representative_point())[0]
        gaps = np.where(eligible, np.hypot(*(graph.points - target).T) + length * graph.wrong_way, np.inf)
        near = np.array([gaps.argmin()])
        gap, direction = target - graph.points[near], graph.directions[near]
        along = (gap * direction).sum(axis=1)
        return near, (gap * normals_of(direction)).sum(axis=1), along, along

    # Move as little as possible, but to 1 L inside the region, or to its middle if it is narrower.
    right, left = offsets[across.argmax(axis=1)], offsets[::-1][across[:, ::-1].argmax(axis=1)]
    aside = np.clip(
        0, np.minimum(right + length, (right + left) / 2), np.maximum(left - length, (right + left) / 2)
    )
    effort = np.abs(aside) + length * graph.wrong_way[near]
    chosen = effort <= effort.min() + _OFFSET_TOLERANCE * length
    near, aside = near[chosen], aside[chosen]
    points = graph.points[near] + aside[:, None] * normals_of(graph.directions[near])
    step, counts = length / _PROBES, np.arange(0.5, _GOAL_REACH * _PROBES)

    def to_boundary(sign: int) -> Floats:
        is_inside = inside(points, graph.directions[near], sign * step * counts)
        return sign * step * is_inside.cumprod(axis=1).sum(axis=1)

    return near, aside, to_boundary(-1), to_boundary(1)


def _routes(graph: LaneGraph, sources: Ints, length: float) -> tuple[Floats, Ints]:
    """Each point's cost to the nearest source, in metres, and the next point on that route, or -1."""
    count = len(graph.points)
    if len(sources) == 0:
        return np.full(count, np.inf), np.full(count, -1)
    origins, sides = np.nonzero(graph.neighbours >= 0)
    start, end = np.vstack([graph.successors, np.column_stack([origins, graph.neighbours[origins, sides]])]).T
    weights = np.hypot(*(graph.points[end] - graph.points[start]).T) * (1 + _WRONG_WAY * graph.wrong_way[end])
    changes = slice(len(graph.successors), None)
    weights[changes] *= graph.spans[end[changes]] > 0  # a change to the end of a long gap drives there too
    is_solid = np.isfinite(graph.solid)
    lateness = np.column_stack([_nearness(graph, side, _SORTING) for side in is_solid.T])[origins, sides]
    lateness = np.maximum(lateness, _nearness(graph, graph.blocked, _TRANSITION)[origins] ** 2)
    weights[changes] += length * (
        _LANE_CHANGE + _LATE_LANE_CHANGE * lateness + _SOLID_LINE * is_solid[origins, sides]
    )
    weights += _BLOCK * length * (graph.blocked[end] & ~graph.blocked[start])
    # The tiny addend keeps an edge of no length from being taken for a missing one.
    backwards = csr_array(
        (weights + 1e-9, (end.astype(np.int32), start.astype(np.int32))), shape=(count, count)
    )
    cost, towards, _ = dijkstra(backwards, indices=sources, min_only=True, return_predecessors=True)
    return cost, np.maximum(towards, -1).astype(np.int64)


def _nearness(graph: LaneGraph, is_there: Bools, reach: int) -> Floats:
    """1 at some points, falling to 0 over so many points that lead to them."""
    start, end = graph.successors.T
    nearness = is_there.astype(float)
    for _ in range(reach if is_there.any() else 0):
        nearness[start] = np.maximum(nearness[start], nearness[end] - 1 / reach)
    return nearness


def _best_successors(graph: LaneGraph, cost: Floats, goal: Ints) -> Ints:
    """Each point's successor, or -1.

    At a fork it is the branch with the cheapest route, or inside a goal one that stays inside. Among equals
    it is the one that lies longest in a goal, and then the one that runs on straightest.
    """
    start, end = graph.successors.T
    onward = np.full(len(cost), -1)
    onward[start] = end
    later, outside = end, np.zeros(len(end))
    for _ in range(_FORK_LOOK_AHEAD):
        later = np.where(onward[later] >= 0, onward[later], later)
        outside += goal[later] < 0
    bend = -(graph.directions[later] * graph.directions[start]).sum(axis=1)
    order = np.lexsort((-bend, -outside, -np.where(goal[start] >= 0, goal[end] < 0, cost[end])))
    onward[start[order]] = end[order]  # the last one written, which is the best, stays
    return onward


def summed(following: Ints, steps: Floats) -> tuple[Floats, Ints]:
    """The sum of the steps from each point to the end of its chain, and that end, by pointer doubling."""
    is_end = following < 0
    jump = np.where(is_end, np.arange(len(following)), following)
    total = np.where(is_end, 0, steps)
    for _ in range(len(following).bit_length()):
        total, jump = total + total[jump], jump[jump]
    return total + steps[jump] * is_end[jump], jump


def _curvatures(graph: LaneGraph, jump: Ints, gaps: Floats, length: float) -> Floats:
    """The curvature that is needed at each point, in 1/m. `jump` gives its successor, or itself at an end.

    A wide arc with few vertices is a row of slight corners. Each is spread as far as it can be rounded.
    """
    span, later = gaps.copy(), jump
    for _ in range(_CURVATURE_DOUBLINGS):
        span, later = span + span[later], later[later]
    turn = corner = np.hypot(*(graph.directions[later] - graph.directions).T)
    curvature = turn / np.maximum(span, length)
    for _ in range(_ROUNDING_DOUBLINGS):
        turn, span, later = turn + turn[later], span + span[later], later[later]
        mean = (ahead := turn / np.maximum(span, length)).copy()
        np.maximum.at(mean, later, ahead)  # the stretch behind counts too, or an arc would seem to end early
        is_slight = corner * span / 8 <= _CUTTING * length  # how far an arc of that length passes from it
        curvature = np.where(is_slight, np.minimum(curvature, mean), curvature)
    return curvature


def _bend_speeds(
    graph: LaneGraph, following: Ints, gaps: Floats, surrogate: Surrogate, limits: Limits, stop_at_ends: bool
) -> Floats:
    """The speed at each point from which comfortable braking suffices for all bends and limits ahead, in m/s.

    `following` gives each point's successor, and `gaps` the distance to it.
    """
    units = surrogate.units
    jump = np.where(following < 0, np.arange(len(following)), following)
    curvature = np.maximum(_curvatures(graph, jump, gaps, units.length), 1e-9 / units.length)
    squared = min(_CORNERING, limits.lateral) * units.acceleration / curvature
    squared = np.minimum(
        squared, np.minimum(limits.turn_rate / units.time / curvature, _LIMIT_RESERVE * graph.limits) ** 2
    )
    possible = np.interp(_STEERING_RESERVE * curvature, *surrogate.cornering)
    squared = np.minimum(squared, np.maximum(_SPEED_RESERVE * possible, _MIN_BEND_SPEED * units.speed) ** 2)
    if stop_at_ends:
        squared[following < 0] = 0
    for _ in range(_BRAKING_DOUBLINGS):  # v² ≤ v_ahead² + 2 · deceleration · distance
        squared = np.minimum(
            squared, squared[jump] + 2 * min(_BRAKING, limits.braking) * units.acceleration * gaps
        )
        gaps, jump = gaps + gaps[jump], jump[jump]
    return np.sqrt(squared)

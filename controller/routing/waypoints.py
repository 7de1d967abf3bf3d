"""Guidance: for each point of the lanes, where to go next, how fast, and how far the goal is."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.routing.lanes import LaneGraph, normals_of
from controller.steering.surrogate import Surrogate
from controller.world.world import Goal
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

WAYPOINT = np.dtype(
    [
        *[(name, np.float64) for name in ("x", "y", "cos", "sin")],
        *[(name, np.int64) for name in ("next", "left", "right")],  # -1 where there is none
        ("goal", np.int64),  # the one that this point leads to, or -1
        ("enter", np.float64),  # the distance to that goal's region
        ("leave", np.float64),  # and to its far end
        ("detour", np.float64),  # the lane changes on the way, as a distance
        ("speed", np.float64),  # the lane's, or NaN
        ("safe", np.float64),  # the speed that the bends ahead allow
        ("against", np.float64),
    ]
)

_LANE_CHANGE, _AGAINST = 25.0, 4.0  # what a change of lane and a unit against the traffic add to a route
_BLOCK, _TOO_LATE = 300.0, 80.0  # and what a block does, and a change of lane right before one
_CORNERING, _BRAKING = 2.5, 1.5  # comfortable accelerations
_STEERING_RESERVE = 1.3  # a bend is taken at a speed at which one so much sharper is still possible
_BEND = 25  # waypoints that a change of lane, or a move aside to a goal, takes


def waypoints_of(
    graph: LaneGraph, goals: Sequence[Goal], surrogate: Surrogate, stop_at_ends: bool
) -> np.ndarray:
    """Route all points of a graph to the nearest goal, or else straight on."""
    units, waypoints = surrogate.units, np.zeros(len(graph.points), dtype=WAYPOINT)
    waypoints["left"], waypoints["right"] = graph.neighbours.T
    waypoints["cos"], waypoints["sin"] = graph.directions.T
    waypoints["speed"], waypoints["against"] = graph.speeds, graph.against
    waypoints["goal"] = -1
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
    exit_, _ = _summed(np.where(stays, following, -1), np.where(stays, gaps, exit_))
    ahead = ((graph.points[towards] - graph.points) * graph.directions).sum(axis=1)
    distance, source = _summed(towards, ahead * (towards >= 0))
    waypoints["goal"] = waypoints["goal"][source]
    waypoints["enter"], waypoints["leave"] = distance + entry[source], distance + exit_[source]
    waypoints["detour"] = np.where(np.isfinite(cost), cost - distance, 0)
    waypoints["safe"] = _safe_speeds(graph, following, gaps, surrogate, stop_at_ends)

    aside = aside[source] * np.clip(1.5 - distance / (_BEND * units.length), 0, 1)
    beyond = sources
    for fade in np.clip(np.linspace(2, 0, 2 * _BEND), 0, 1):
        after = following[beyond]
        beyond, sources = after[after >= 0], sources[after >= 0]
        aside[beyond] = np.where(
            distance[beyond] + (cost[beyond] > 0) > 0, fade * aside[sources], aside[beyond]
        )
    waypoints["x"], waypoints["y"] = (graph.points + aside[:, None] * normals_of(graph.directions)).T
    return waypoints


def _crossings(graph: LaneGraph, goal: Goal, length: float) -> tuple[Ints, Floats, Floats, Floats]:
    """The points that lie in a goal if moved aside a little, how far, and the way out behind and ahead."""
    region = goal.region
    assert region is not None
    shapely.prepare(region)
    eligible = np.ones(len(graph.points), dtype=bool)
    if goal.heading is not None:
        middle, half = sum(goal.heading) / 2, (goal.heading[1] - goal.heading[0]) / 2
        aligned = graph.directions @ (math.cos(middle), math.sin(middle)) >= math.cos(
            min(half + 0.6, math.pi)
        )
        eligible = aligned if aligned.any() else eligible
    low, high = np.reshape(region.bounds, (2, 2)) + np.array([[-3], [3]]) * length
    near = np.flatnonzero(eligible & ((low <= graph.points) & (graph.points <= high)).all(axis=1))

    def inside(points: Floats, directions: Floats, offsets: Floats) -> np.ndarray:
        return shapely.contains_xy(region, *(points[:, None] + offsets[:, None] * directions[:, None]).T).T

    offsets = np.linspace(-3, 3, 61) * length
    across = inside(graph.points[near], normals_of(graph.directions[near]), offsets)
    near, across = near[across.any(axis=1)], across[across.any(axis=1)]
    if len(near) == 0:  # the region is tiny, or far from every lane
        target = shapely.get_coordinates(region.representative_point())[0]
        gaps = np.where(eligible, np.hypot(*(graph.points - target).T) + length * graph.against, np.inf)
        near = np.array([gaps.argmin()])
        gap, direction = target - graph.points[near], graph.directions[near]
        along = (gap * direction).sum(axis=1)
        return near, (gap * normals_of(direction)).sum(axis=1), along, along

    right, left = offsets[across.argmax(axis=1)], offsets[::-1][across[:, ::-1].argmax(axis=1)]
    aside = np.clip(
        0, np.minimum(right + length, (right + left) / 2), np.maximum(left - length, (right + left) / 2)
    )
    effort = np.abs(aside) + length * graph.against[near]
    chosen = effort <= effort.min() + 0.9 * length
    near, aside = near[chosen], aside[chosen]
    points = graph.points[near] + aside[:, None] * normals_of(graph.directions[near])
    step = length / 10
    entry, exit_ = (
        way
        * step
        * inside(points, graph.directions[near], way * step * np.arange(0.5, 30)).cumprod(axis=1).sum(axis=1)
        for way in (-1, 1)
    )
    return near, aside, entry, exit_


def _routes(graph: LaneGraph, sources: Ints, length: float) -> tuple[Floats, Ints]:
    """Each point's cost to the nearest source, and the next point on that route, or -1."""
    count = len(graph.points)
    if len(sources) == 0:
        return np.full(count, np.inf), np.full(count, -1)
    origins, sides = np.nonzero(graph.neighbours >= 0)
    start, end = np.vstack([graph.successors, np.column_stack([origins, graph.neighbours[origins, sides]])]).T
    weights = np.hypot(*(graph.points[end] - graph.points[start]).T) * (1 + _AGAINST * graph.against[end])
    weights[len(graph.successors) :] = length * (
        _LANE_CHANGE + _TOO_LATE * _nearness_of_block(graph)[origins] ** 2
    )
    weights += _BLOCK * length * (graph.blocked[end] & ~graph.blocked[start])
    backwards = csr_array(
        (weights + 1e-9, (end.astype(np.int32), start.astype(np.int32))), shape=(count, count)
    )
    cost, towards, _ = dijkstra(backwards, indices=sources, min_only=True, return_predecessors=True)
    return cost, np.maximum(towards, -1).astype(np.int64)


def _nearness_of_block(graph: LaneGraph) -> Floats:
    """1 at a block, falling to 0 over the points that lead to it."""
    start, end = graph.successors.T
    nearness = graph.blocked.astype(float)
    for _ in range(_BEND if nearness.any() else 0):
        nearness[start] = np.maximum(nearness[start], nearness[end] - 1 / _BEND)
    return nearness


def _best_successors(graph: LaneGraph, cost: Floats, goal: Ints) -> Ints:
    """At a fork, the branch with the cheapest route; among equals, the one that runs on straightest."""
    start, end = graph.successors.T
    onward = np.full(len(cost), -1)
    onward[start] = end
    later, outside = end, np.zeros(len(end))
    for _ in range(20):
        later = np.where(onward[later] >= 0, onward[later], later)
        outside += goal[later] < 0
    bend = -(graph.directions[later] * graph.directions[start]).sum(axis=1)
    order = np.lexsort((-bend, -outside, -np.where(goal[start] >= 0, goal[end] < 0, cost[end])))
    onward[start[order]] = end[order]  # the last one written, which is the best, stays
    return onward


def _summed(following: Ints, steps: Floats) -> tuple[Floats, Ints]:
    """The sum of the steps from each point to the end of its chain, and that end, by pointer doubling."""
    is_end = following < 0
    jump = np.where(is_end, np.arange(len(following)), following)
    total = np.where(is_end, 0, steps)
    for _ in range(len(following).bit_length()):
        total, jump = total + total[jump], jump[jump]
    return total + steps[jump] * is_end[jump], jump


def _safe_speeds(
    graph: LaneGraph, following: Ints, gaps: Floats, surrogate: Surrogate, stop_at_ends: bool
) -> Floats:
    units = surrogate.units
    jump = np.where(following < 0, np.arange(len(following)), following)
    chord, later = gaps.copy(), jump
    for _ in range(2):
        chord, later = chord + chord[later], later[later]
    curvature = np.hypot(*(graph.directions[later] - graph.directions).T) / np.maximum(chord, units.length)
    squared = _CORNERING * units.acceleration / np.maximum(curvature, 1e-9 / units.length)
    possible = np.interp(_STEERING_RESERVE * curvature, *surrogate.cornering)
    squared = np.minimum(squared, np.maximum(0.99 * possible, 2 * units.speed) ** 2)
    if stop_at_ends:
        squared[following < 0] = 0
    for _ in range(9):
        squared = np.minimum(squared, squared[jump] + 2 * _BRAKING * units.acceleration * gaps)
        gaps, jump = gaps + gaps[jump], jump[jump]
    return np.sqrt(squared)


@inner_kernel
def relative_to(waypoints: np.ndarray, index: int, x: float, y: float) -> tuple[float, float]:
    """How far a position lies ahead of a waypoint, and to its left."""
    waypoint = waypoints[index]
    dx, dy = x - waypoint.x, y - waypoint.y
    return waypoint.cos * dx + waypoint.sin * dy, waypoint.cos * dy - waypoint.sin * dx


@inner_kernel
def catch_up(waypoints: np.ndarray, index: int, x: float, y: float, spacing: float) -> int:
    """Move along a lane to the waypoint abreast of a position."""
    for _ in range(1000):
        if waypoints[index].next < 0 or relative_to(waypoints, index, x, y)[0] < 0.5 * spacing:
            break
        index = waypoints[index].next
    return index


@inner_kernel
def further_on(waypoints: np.ndarray, index: int, distance: float) -> tuple[int, float]:
    """The last waypoint within a distance along the lane, and what is left of the distance."""
    for _ in range(1000):
        here, following = waypoints[index], waypoints[index].next
        if following < 0:
            break
        gap = here.cos * (waypoints[following].x - here.x) + here.sin * (waypoints[following].y - here.y)
        if gap > distance:
            break
        index, distance = following, distance - gap
    return index, distance

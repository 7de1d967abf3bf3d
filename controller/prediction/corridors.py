"""Finds the lanes that each object may take, and lays its pieces along them."""

import math
from typing import NamedTuple

import numpy as np

from controller.prediction import lane_graph as lanes
from controller.prediction import sets as s
from controller.prediction.lane_graph import LaneGraph, is_near, lane_length, project
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.compiled import inner_kernel, kernel

ALIGNED = math.cos(math.pi / 4)
"""The least cosine between a heading and a lane that is driven along."""

WATCHED = 1.0
"""Seconds for which an object's pieces are laid however far they are from the vehicle, for the monitor."""

_PARALLEL = math.cos(math.radians(15))  # the least cosine between a heading and a lane beside it
_BESIDE = 3.2  # half widths from an object to the centre of a lane beside its own, at most
_ASTRIDE = 0.25  # of a body's width; so much of it in a lane puts it on that lane
_DRIFT = 0.5  # s for which an object's speed to the side goes on, at least
_RETURN = 2.0  # s of travel within which a body that reaches beyond its lanes is back in them
_FASTER = 0.5  # m/s that an object which is speeding may still gain
_TURNING = 0.1  # of a body's width, by which its ends may move along a lane as it turns
_STACK = 256  # lanes that wait to be followed


class Ego(NamedTuple):
    """The vehicle's first body as it is measured, by its centre and half sizes, and its speed."""

    x: float
    y: float
    cos: float
    sin: float
    along: float
    across: float
    speed: float


class _Root(NamedTuple):
    """Where an object lies on a lane: the way to its centre, its ends from there, and its sides."""

    lane: int
    way: float
    rear: float
    front: float
    right: float
    left: float


@inner_kernel
def _mark_ours(graph: LaneGraph, ego: Ego, reach: float, is_ours: Bools, ways: Floats) -> None:
    """Mark the lanes that the vehicle is in, and those that follow them within `reach`."""
    for lane in range(len(is_ours)):
        ways[lane] = math.inf
        if is_near(graph, lane, ego.x, ego.y, graph.half_widths[lane] + ego.along + ego.across):
            index, way, offset = project(graph, lane, ego.x, ego.y)
            segment = graph.segments[index]
            cos, sin = _turned(segment, ego.cos, ego.sin)
            is_in = abs(offset) < graph.half_widths[lane] + ego.across + abs(sin) * ego.along / 2
            if is_in and cos > ALIGNED and -ego.along <= way <= lane_length(graph, lane) + ego.along:
                ways[lane] = -way
    is_growing = True
    while is_growing:
        is_growing = False
        for lane in range(len(is_ours)):
            is_ours[lane], onward = ways[lane] < reach, ways[lane] + lane_length(graph, lane)
            for other in graph.successors[graph.successor_starts[lane] : graph.successor_starts[lane + 1]]:
                if onward < min(ways[other], reach):
                    ways[other], is_growing = onward, True


@inner_kernel
def _turned(segment: Floats, cos: float, sin: float) -> tuple[float, float]:
    """The cosine and sine of a heading from a segment's."""
    return segment[lanes.COS] * cos + segment[lanes.SIN] * sin, segment[lanes.COS] * sin - segment[
        lanes.SIN
    ] * cos


@inner_kernel
def _root_on(graph: LaneGraph, lane: int, way: float, row: Floats) -> _Root:
    """Project an object's corners on a lane, and widen the result by its errors."""
    cos, sin, blur = math.cos(row[s.HEADING]), math.sin(row[s.HEADING]), s.blur_of(row)
    rear, front, right, left = 0.0, 0.0, math.inf, -math.inf
    for point in range(6):  # in a bend, the middle of a side lies further in than its corners
        along, aside = row[s.LENGTH] * (point % 3 - 1) / 2, row[s.WIDTH] * (point // 3 - 0.5)
        x, y = row[s.X] + cos * along - sin * aside, row[s.Y] + sin * along + cos * aside
        _, there, offset = project(graph, lane, x, y)
        rear, front = min(rear, there - way), max(front, there - way)
        right, left = min(right, offset), max(left, offset)
    slack = blur + _TURNING * row[s.WIDTH]
    return _Root(lane, way, rear - slack, front + slack, right - blur, left + blur)


@inner_kernel
def _lay(
    graph: LaneGraph, root: _Root, row: Floats, sets: s.Sets, count: int, ways: Floats, stack: Floats
) -> int:
    """Write the pieces along a lane and all that follow, after `count` others. -1 if they do not fit."""
    farthest, watched = root.front + s.fastest(row, sets.horizon)[0], root.front + s.fastest(row, WATCHED)[0]
    stopped = s.braked(row[s.SLOWEST], row[s.BRAKING], sets.horizon)
    hindmost = root.rear - row[s.REVERSING] * sets.horizon
    is_astride = max(root.right, -root.left) < graph.half_widths[root.lane]
    returned = root.front + _RETURN * abs(row[s.SPEED]) if is_astride else -math.inf
    for lane in range(len(ways)):
        ways[lane] = math.inf
    stack[0, 0], stack[0, 1], waiting = root.lane, -root.way, 1
    while waiting:
        waiting -= 1
        lane, start = int(stack[waiting, 0]), stack[waiting, 1]
        # A longer way to the same lane adds nothing, once the rear bound cannot pass its start.
        if start > farthest or start == ways[lane] or stopped < ways[lane] <= start:
            continue
        ways[lane], half = min(ways[lane], start), graph.half_widths[lane] + row[s.OVERHANG]
        first, last = graph.starts[lane], graph.starts[lane + 1] - 1
        onward = graph.successors[graph.successor_starts[lane] : graph.successor_starts[lane + 1]]
        for index in range(first, last + 1):
            segment = graph.segments[index]
            way, extent = start + segment[lanes.OFFSET], segment[lanes.LENGTH]
            # Where the lanes begin or end, the object's go straight on.
            before = max(way - hindmost, 0.0) if index == first and start == -root.way else 0.0
            after = max(farthest - way - extent, 0.0) if index == last and len(onward) == 0 else 0.0
            for part in range(2):  # the first keeps the body's present sides
                since = max(way - before, hindmost - half, returned if part else -math.inf)
                until = min(way + extent + after, farthest + half, math.inf if part else returned)
                x = segment[lanes.X] + (since - way) * segment[lanes.COS]
                y = segment[lanes.Y] + (since - way) * segment[lanes.SIN]
                right, left = (-half, half) if part else (min(-half, root.right), max(half, root.left))
                wedge = max(left, -right) * segment[lanes.BEND]
                is_far = (
                    math.hypot(x - sets.x, y - sets.y) > sets.reach + until - since + left - right + wedge
                )
                if since >= until or (is_far and since > watched):
                    continue
                if count == len(sets.pieces):
                    return -1
                piece, count = sets.pieces[count], count + 1
                piece[s.AT_X], piece[s.AT_Y], piece[s.EXTENT], piece[s.WAY] = x, y, until - since, since
                piece[s.COS], piece[s.SIN], piece[s.WEDGE] = segment[lanes.COS], segment[lanes.SIN], wedge
                piece[s.RIGHT], piece[s.LEFT], piece[s.IS_FOLLOWING] = right, left, 0.0
                piece[s.REAR], piece[s.FRONT] = root.rear, root.front
        if waiting + len(onward) > len(stack):
            return -1
        for other in onward:
            stack[waiting, 0], stack[waiting, 1] = other, start + lane_length(graph, lane)
            waiting += 1
    return count


@inner_kernel
def _gap_ahead(pieces: Floats, ego: Ego, was_following: bool) -> float:
    """The way from an object to the vehicle's rear, if that drives ahead of it along these pieces.

    The vehicle's centre must be in them. If the object has followed it so far, any of its width will do.
    """
    gap = math.inf
    for piece in pieces:
        dx, dy = ego.x - piece[s.AT_X], ego.y - piece[s.AT_Y]
        along, aside = piece[s.COS] * dx + piece[s.SIN] * dy, piece[s.COS] * dy - piece[s.SIN] * dx
        slack = ego.across if was_following else 0.0
        is_in = piece[s.RIGHT] - slack <= aside <= piece[s.LEFT] + slack
        is_in &= -piece[s.WEDGE] <= along <= piece[s.EXTENT] + piece[s.WEDGE]
        if is_in and piece[s.COS] * ego.cos + piece[s.SIN] * ego.sin > ALIGNED and piece[s.WAY] + along > 0.0:
            gap = min(gap, piece[s.WAY] + along - ego.along - piece[s.FRONT])
    return gap


@inner_kernel
def _find_roots(graph: LaneGraph, row: Floats, ego: Ego, is_ours: Bools, roots: Floats) -> int:
    """Write the lane and the way along it for each that an object is on or may change to, and count them.

    Set its least speed along them and its greatest. An object that is on no lane gets none.
    """
    cos, sin, speed = math.cos(row[s.HEADING]), math.sin(row[s.HEADING]), abs(row[s.SPEED])
    is_behind = (ego.x - row[s.X]) * cos + (ego.y - row[s.Y]) * sin > ego.along + row[s.LENGTH] / 2
    count, is_on_lane, limit, least_cos = 0, False, 0.0, 1.0
    for lane in range(len(is_ours) if row[s.KEEPS_LANES] else 0):
        half = graph.half_widths[lane]
        if not is_near(graph, lane, row[s.X], row[s.Y], _BESIDE * half + row[s.LENGTH]):
            continue
        index, way, offset = project(graph, lane, row[s.X], row[s.Y])
        along, aside = _turned(graph.segments[index], cos, sin)
        if along < ALIGNED or not -row[s.LENGTH] / 2 <= way <= lane_length(graph, lane) + row[s.LENGTH] / 2:
            continue
        is_on = abs(offset) < half + (0.5 - _ASTRIDE) * row[s.WIDTH]
        is_beside = along > _PARALLEL and abs(offset) < _BESIDE * half
        nearest = min(abs(offset), abs(offset + aside * (row[s.SPEED] * _DRIFT + row[s.LENGTH] / 2)))
        is_entering = abs(offset) < _BESIDE * half and nearest < half + row[s.WIDTH] / 2
        if is_on or is_entering or (is_beside and not is_behind and not is_ours[lane]):
            roots[count, 0], roots[count, 1], count = lane, way, count + 1
            is_on_lane, limit = is_on_lane or is_on, max(limit, graph.speeds[lane])
            least_cos = min(least_cos, along) if is_on else least_cos
    top = min(row[s.TOP_SPEED], row[s.SPEEDING] * limit) if is_on_lane else row[s.TOP_SPEED]
    row[s.LIMIT] = max(top, speed + row[s.SPEED_ERROR] + _FASTER)
    row[s.SLOWEST] = max(row[s.SPEED] * max(least_cos - row[s.HEADING_ERROR], 0.0) - row[s.SPEED_ERROR], 0.0)
    return count if is_on_lane else 0


@kernel
def lay_pieces(graph: LaneGraph, ego: Ego, sets: s.Sets, was_following: Bools, gaps: Floats) -> bool:
    """Fill in the sets, and tell whether their pieces fit. `gaps` gets each follower's, and else infinity."""
    count, number = 0, len(graph.half_widths)
    is_ours, ways = np.zeros(number, dtype=np.bool_), np.empty(number)
    roots, stack = np.empty((number, 2)), np.empty((max(_STACK, 4 * number), 2))
    _mark_ours(graph, ego, sets.reach, is_ours, ways)
    for i in range(len(sets.objects)):
        row, sets.starts[i], gaps[i] = sets.objects[i], count, math.inf
        for k in range(_find_roots(graph, row, ego, is_ours, roots)):
            first, root = count, _root_on(graph, int(roots[k, 0]), roots[k, 1], row)
            count = _lay(graph, root, row, sets, count, ways, stack)
            if count < 0:
                return False
            gap = _gap_ahead(sets.pieces[first:count], ego, was_following[i])
            if gap < math.inf:
                gaps[i] = min(gaps[i], gap)
                for piece in sets.pieces[first:count]:
                    piece[s.IS_FOLLOWING] = 1.0
    sets.starts[len(sets.objects)] = count
    return True

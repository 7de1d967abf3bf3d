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
    """Where an object lies on a lane.

    That is the way to its centre, its ends from there, its sides, its least speed along the lane, and how far
    to the right and to the left of the centre line it may drive, in this lane or in those beside it.
    """

    lane: int
    way: float
    rear: float
    front: float
    right: float
    left: float
    slowest: float
    rightward: float
    leftward: float


_LANE, _WAY, _OFFSET, _ALONG = range(4)  # of a row of roots: the object's centre, and its heading's cosine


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
def _root_on(graph: LaneGraph, roots: Floats, which: int, row: Floats) -> _Root:
    """Project an object's corners on one of its lanes, and widen the result by its errors."""
    lane, way = int(roots[which, _LANE]), roots[which, _WAY]
    cos, sin, blur = math.cos(row[s.HEADING]), math.sin(row[s.HEADING]), s.blur_of(row)
    rear, front, right, left = 0.0, 0.0, math.inf, -math.inf
    for point in range(6):  # in a bend, the middle of a side lies further in than its corners
        along, aside = row[s.LENGTH] * (point % 3 - 1) / 2, row[s.WIDTH] * (point // 3 - 0.5)
        x, y = row[s.X] + cos * along - sin * aside, row[s.Y] + sin * along + cos * aside
        _, there, offset = project(graph, lane, x, y)
        rear, front = min(rear, there - way), max(front, there - way)
        right, left = min(right, offset), max(left, offset)
    # However the body turns, it reaches no further along the lane than half its diagonal.
    slack = blur + (math.hypot(row[s.LENGTH], row[s.WIDTH]) - row[s.LENGTH]) / 2
    right, left = right - blur, left + blur
    rightward, leftward = -right, left
    for k in range(len(roots)):
        if k == which or min(roots[k, _ALONG], roots[which, _ALONG]) > _PARALLEL:
            apart = roots[which, _OFFSET] - roots[k, _OFFSET]
            half = graph.half_widths[int(roots[k, _LANE])] + row[s.OVERHANG]
            rightward, leftward = max(rightward, half - apart), max(leftward, half + apart)
    slowest = row[s.SPEED] * max(roots[which, _ALONG] - row[s.HEADING_ERROR], 0.0) - row[s.SPEED_ERROR]
    return _Root(lane, way, rear - slack, front + slack, right, left, max(slowest, 0.0), rightward, leftward)


@inner_kernel
def _slips(root: _Root, before: Floats, after: Floats) -> tuple[float, float]:
    """The most way that an object gains on the centre line from one segment to the next, and that it loses.

    At a distance d inside a bend by the angle a it saves 2 d tan(a / 2). Outside it adds no more than that.
    """
    cos, sin = _turned(before, after[lanes.COS], after[lanes.SIN])
    turn = 2 * math.tan(math.atan2(abs(sin), cos) / 2)
    inside, outside = (root.leftward, root.rightward) if sin > 0.0 else (root.rightward, root.leftward)
    return inside * turn, outside * turn


@inner_kernel
def _lay(
    graph: LaneGraph, root: _Root, row: Floats, sets: s.Sets, count: int, ways: Floats, stack: Floats
) -> int:
    """Write the pieces along a lane and all that follow, after `count` others. -1 if they do not fit.

    `ways` gets the shortest way to each lane that the object can reach, and infinity for the others.
    """
    farthest, watched = root.front + s.fastest(row, sets.horizon)[0], root.front + s.fastest(row, WATCHED)[0]
    stopped = s.braked(root.slowest, row[s.BRAKING], sets.horizon)
    hindmost = root.rear - row[s.REVERSING] * sets.horizon
    is_astride = max(root.right, -root.left) < graph.half_widths[root.lane]
    returned = root.front + _RETURN * abs(row[s.SPEED]) if is_astride else -math.inf
    for lane in range(len(ways)):
        ways[lane] = math.inf
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3], waiting = root.lane, -root.way, 0.0, 0.0, 1
    visits = 0
    while waiting:
        waiting -= 1
        lane, start = int(stack[waiting, 0]), stack[waiting, 1]
        gained, lost = stack[waiting, 2], stack[waiting, 3]
        # A longer way to the same lane adds nothing, once the rear bound cannot pass its start.
        if start - gained > farthest or stopped < ways[lane] <= start - gained:
            continue
        if (visits := visits + 1) > len(sets.pieces):  # so a loop that is all short cut comes to an end
            return -1
        ways[lane], half = min(ways[lane], start - gained), graph.half_widths[lane] + row[s.OVERHANG]
        first, last = graph.starts[lane], graph.starts[lane + 1] - 1
        onward = graph.successors[graph.successor_starts[lane] : graph.successor_starts[lane + 1]]
        for index in range(first, last + 1):
            segment = graph.segments[index]
            way, extent = start + segment[lanes.OFFSET], segment[lanes.LENGTH]
            if index > first and way >= root.rear:
                gain, loss = _slips(root, graph.segments[index - 1], segment)
                gained, lost = gained + gain, lost + loss
            # Where the lanes begin or end, the object's go straight on.
            before = max(way - hindmost, 0.0) if index == first and start == -root.way else 0.0
            after = max(farthest + gained - way - extent, 0.0) if index == last and len(onward) == 0 else 0.0
            for part in range(2):  # the first keeps the body's present sides
                since = max(way - before, hindmost - half, returned if part else -math.inf)
                until = min(way + extent + after, farthest + gained + half, math.inf if part else returned)
                x = segment[lanes.X] + (since - way) * segment[lanes.COS]
                y = segment[lanes.Y] + (since - way) * segment[lanes.SIN]
                right, left = (-half, half) if part else (min(-half, root.right), max(half, root.left))
                wedge = max(left, -right) * segment[lanes.BEND]
                is_far = (
                    math.hypot(x - sets.x, y - sets.y) > sets.reach + until - since + left - right + wedge
                )
                if since >= until or (is_far and since > watched + gained):
                    continue
                if count == len(sets.pieces):
                    return -1
                piece, count = sets.pieces[count], count + 1
                piece[s.AT_X], piece[s.AT_Y], piece[s.EXTENT], piece[s.WAY] = x, y, until - since, since
                piece[s.COS], piece[s.SIN], piece[s.WEDGE] = segment[lanes.COS], segment[lanes.SIN], wedge
                piece[s.RIGHT], piece[s.LEFT], piece[s.SLOWEST] = right, left, root.slowest
                piece[s.REAR], piece[s.FRONT] = root.rear - lost, root.front + gained
                piece[s.NOSE], piece[s.GAP] = root.front, math.inf
        if waiting + len(onward) > len(stack):
            return -1
        for other in onward:
            end, following = graph.segments[last], graph.segments[graph.starts[other]]
            dx, dy = following[lanes.X] - end[lanes.X], following[lanes.Y] - end[lanes.Y]
            way = start + end[lanes.OFFSET] + _turned(end, dx, dy)[0]  # the two may gape or overlap
            gain, loss = _slips(root, end, following)
            stack[waiting, 0], stack[waiting, 1] = other, way
            stack[waiting, 2], stack[waiting, 3] = gained + gain, lost + loss
            waiting += 1
    return count


@inner_kernel
def _gap_ahead(pieces: Floats, ego: Ego, was_following: bool) -> float:
    """The way from an object to the vehicle's rear, if that is wholly ahead of it along these pieces.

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
            gap = min(gap, piece[s.WAY] + along - ego.along - piece[s.NOSE])
    return gap if gap > 0.0 else math.inf


@inner_kernel
def _is_behind(row: Floats, ego: Ego, margin: float) -> bool:
    """Whether an object's centre is so far behind the vehicle's by its own heading, and behind by ours."""
    dx, dy = ego.x - row[s.X], ego.y - row[s.Y]
    ahead = dx * math.cos(row[s.HEADING]) + dy * math.sin(row[s.HEADING])
    return bool(ahead > margin and dx * ego.cos + dy * ego.sin > 0.0)


@inner_kernel
def _find_roots(graph: LaneGraph, row: Floats, ego: Ego, is_ours: Bools, roots: Floats) -> int:
    """Write a row for each lane that an object is on or may change to, and count them. Off all, none."""
    cos, sin = math.cos(row[s.HEADING]), math.sin(row[s.HEADING])
    is_behind = (
        _is_behind(row, ego, ego.along + row[s.LENGTH] / 2) and cos * ego.cos + sin * ego.sin > ALIGNED
    )
    count, is_on_lane = 0, False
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
        later = offset + aside * (row[s.SPEED] * _DRIFT + row[s.LENGTH] / 2)
        nearest = min(abs(offset), abs(later)) if offset * later > 0.0 else 0.0  # or it crosses the line
        is_entering = abs(offset) < _BESIDE * half and nearest < half + row[s.WIDTH] / 2
        if is_on or is_entering or (is_beside and not is_behind and not is_ours[lane]):
            roots[count, _LANE], roots[count, _WAY] = lane, way
            roots[count, _OFFSET], roots[count, _ALONG] = offset, along
            count, is_on_lane = count + 1, is_on_lane or is_on
    return count if is_on_lane else 0


@inner_kernel
def _limit_on(row: Floats, lane_speed: float) -> float:
    """An object's greatest speed on a lane with this speed, which may be infinite."""
    top = row[s.TOP_SPEED] if lane_speed == math.inf else min(row[s.TOP_SPEED], row[s.SPEEDING] * lane_speed)
    return float(max(top, abs(row[s.SPEED]) + row[s.SPEED_ERROR] + _FASTER))


@kernel
def lay_pieces(graph: LaneGraph, ego: Ego, sets: s.Sets, was_following: Bools, gaps: Floats) -> bool:
    """Fill in the sets, and tell whether their pieces fit. `gaps` gets each follower's, and else infinity."""
    count, number = 0, len(graph.half_widths)
    is_ours, ways = np.zeros(number, dtype=np.bool_), np.empty(number)
    roots, stack = np.empty((number, 4)), np.empty((max(_STACK, 4 * number), 4))
    _mark_ours(graph, ego, sets.reach, is_ours, ways)
    for i in range(len(sets.objects)):
        row, sets.starts[i] = sets.objects[i], count
        found = roots[: _find_roots(graph, row, ego, is_ours, roots)]
        row[s.LIMIT], limit = -1.0, _limit_on(row, 0.0 if len(found) else math.inf)
        for k in range(len(found)):
            limit = max(limit, _limit_on(row, graph.speeds[int(found[k, _LANE])]))
        while limit > row[s.LIMIT]:  # a faster lane within its reach lets it reach further
            row[s.LIMIT], count, gaps[i] = limit, sets.starts[i], math.inf
            for k in range(len(found)):
                first = count
                count = _lay(graph, _root_on(graph, found, k, row), row, sets, count, ways, stack)
                if count < 0:
                    return False
                for lane in range(number):
                    if ways[lane] < math.inf:
                        limit = max(limit, _limit_on(row, graph.speeds[lane]))
                if _is_behind(row, ego, 0.0):  # on a ring, the lanes of a leader come round to us as well
                    gap = _gap_ahead(sets.pieces[first:count], ego, was_following[i])
                    gaps[i] = min(gaps[i], gap)
                    for piece in sets.pieces[first:count]:
                        piece[s.GAP] = gap
    sets.starts[len(sets.objects)] = count
    return True

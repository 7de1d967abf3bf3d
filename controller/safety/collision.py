"""Continuous-time tests of sweeps against the road's boundary and against obstacles.

A test says "clear" only where it finds a separating axis, so a NaN counts as a collision.
"""

import math
from typing import NamedTuple

from controller.safety.chain import IN_SWEEP, position_rounding
from controller.safety.occupancy import ACROSS, ALONG, COS, FROM_X, FROM_Y, SIN, TO_X, TO_Y
from controller.world.obstacles import Tracks
from controller.world.road import Road, cells_between, crosses_ray
from maneuvers.slicing import ROUNDOFF
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

CLEAR, ROAD_EDGE = -1, -2
"""What a test finds, if not the index of an obstacle: first the fixed ones, then the moving ones."""

_MOST_TURN = 0.02  # radians by which an obstacle may turn within one piece of a period
_MOST_PIECES = 16  # beyond that the pieces turn further, which the test's margin covers


class Scene(NamedTuple):
    """All that the vehicle must not touch. The tests cover each obstacle wherever its slacks allow it."""

    road: Road
    fixed: Tracks
    moving: Tracks
    slack: Floats  # metres by which each obstacle may be off its track: the fixed ones, then the moving
    time_slack: float  # seconds by which all may be ahead of their tracks, or behind


class Box(NamedTuple):
    """A rectangle by its centre, heading and half sizes."""

    x: float
    y: float
    cos: float
    sin: float
    along: float
    across: float


@inner_kernel
def local(box: Box, x: float, y: float) -> tuple[float, float]:
    """A point in the frame of a box."""
    return box.cos * (x - box.x) + box.sin * (y - box.y), box.cos * (y - box.y) - box.sin * (x - box.x)


@inner_kernel
def misses(box: Box, x0: float, y0: float, x1: float, y1: float, dx: float, dy: float) -> bool:
    """Whether a segment misses the box as that slides from -(dx, dy) to (dx, dy), all in the box's frame.

    The axes are the normals of both shapes' edges, which decide the matter for convex polygons.
    """
    along, across = box.along, box.across
    if min(y0, y1) > across + abs(dy) or max(y0, y1) < -across - abs(dy):
        return True
    if min(x0, x1) > along + abs(dx) or max(x0, x1) < -along - abs(dx):
        return True
    nx, ny = y0 - y1, x1 - x0
    if abs(nx * x0 + ny * y0) > along * abs(nx) + across * abs(ny) + abs(nx * dx + ny * dy):
        return True
    first, second, limit = dx * y0 - dy * x0, dx * y1 - dy * x1, along * abs(dy) + across * abs(dx)
    return min(first, second) > limit or max(first, second) < -limit


@inner_kernel
def _hull(sweeps: Floats, body: int, margin: float) -> Box:
    """One box round all sweeps of a body."""
    middle = sweeps[len(sweeps) // 2, body]
    frame = Box(middle[FROM_X], middle[FROM_Y], middle[COS], middle[SIN], 0.0, 0.0)
    back = front = right = left = 0.0
    for k in range(len(sweeps)):
        sweep = sweeps[k, body]
        x0, y0 = local(frame, sweep[FROM_X], sweep[FROM_Y])
        x1, y1 = local(frame, sweep[TO_X], sweep[TO_Y])
        skew = abs(frame.cos * sweep[SIN] - frame.sin * sweep[COS])
        length, width = sweep[ALONG] + margin, sweep[ACROSS] + margin
        along, across = length + skew * width, width + skew * length
        back, front = min(back, min(x0, x1) - along), max(front, max(x0, x1) + along)
        right, left = min(right, min(y0, y1) - across), max(left, max(y0, y1) + across)
    ahead, aside = (front + back) / 2, (left + right) / 2
    x, y = frame.x + frame.cos * ahead - frame.sin * aside, frame.y + frame.sin * ahead + frame.cos * aside
    return Box(x, y, frame.cos, frame.sin, (front - back) / 2, (left - right) / 2)


@inner_kernel
def _extents(box: Box) -> tuple[float, float]:
    """The half sizes of a box along the world's x and y."""
    cos, sin = abs(box.cos), abs(box.sin)
    return cos * box.along + sin * box.across, sin * box.along + cos * box.across


@inner_kernel
def _touches_road_edge(road: Road, hull: Box, sweeps: Floats, body: int, margin: float) -> bool:
    wide, high = _extents(hull)
    first_row, last_row = cells_between(hull.y - high, hull.y + high, road.y, road.cell, road.rows)
    first, last = cells_between(hull.x - wide, hull.x + wide, road.x, road.cell, road.columns)
    segments = road.segments
    for row in range(first_row, last_row):
        for s in range(road.starts[row * road.columns + first], road.starts[row * road.columns + last]):
            x0, y0 = local(hull, segments[s, 0], segments[s, 1])
            x1, y1 = local(hull, segments[s, 2], segments[s, 3])
            if misses(hull, x0, y0, x1, y1, 0.0, 0.0):
                continue
            for k in range(len(sweeps)):
                sweep = sweeps[k, body]
                x, y = (sweep[FROM_X] + sweep[TO_X]) / 2, (sweep[FROM_Y] + sweep[TO_Y]) / 2
                box = Box(x, y, sweep[COS], sweep[SIN], sweep[ALONG] + margin, sweep[ACROSS] + margin)
                dx, dy = local(box, sweep[TO_X], sweep[TO_Y])
                x0, y0 = local(box, segments[s, 0], segments[s, 1])
                x1, y1 = local(box, segments[s, 2], segments[s, 3])
                if not misses(box, x0, y0, x1, y1, dx, dy):
                    return True
    return False


@inner_kernel
def _touches_polygon(
    box: Box, dx: float, dy: float, outline: Floats, x: float, y: float, heading: float
) -> bool:
    """Whether a sliding box meets a polygon at a pose: at an edge, or by lying inside it."""
    x, y = local(box, x, y)
    cos, sin = math.cos(heading), math.sin(heading)
    cos, sin = box.cos * cos + box.sin * sin, box.cos * sin - box.sin * cos
    last = len(outline) - 1
    x0 = x + cos * outline[last, 0] - sin * outline[last, 1]
    y0 = y + sin * outline[last, 0] + cos * outline[last, 1]
    inside = False
    for v in range(len(outline)):
        x1, y1 = x + cos * outline[v, 0] - sin * outline[v, 1], y + sin * outline[v, 0] + cos * outline[v, 1]
        if not misses(box, x0, y0, x1, y1, dx, dy):
            return True
        inside ^= crosses_ray(x0, y0, x1, y1)
        x0, y0 = x1, y1
    return inside


class _Leg(NamedTuple):
    """An obstacle's uniform motion from one keyframe to the next, and what the time slack adds to it."""

    time: float  # of the first keyframe, at which it has the pose that follows
    x: float
    y: float
    heading: float
    vx: float
    vy: float
    turn_rate: float  # rad/s
    reach: float  # metres from (x, y) to its farthest vertex
    dx: float  # its position lies within ±(dx, dy) of the uniform motion's, on a line
    dy: float
    turn: float  # and its heading within ±turn


@inner_kernel
def _touches_leg(
    sweep: Floats,
    start: float,
    period: float,
    margin: float,
    leg: _Leg,
    outline: Floats,
    since: float,
    until: float,
) -> bool:
    """Test a sweep that begins at `start` from `since` to `until`, in the frame of the moving obstacle."""
    vx, vy = (sweep[TO_X] - sweep[FROM_X]) / period, (sweep[TO_Y] - sweep[FROM_Y]) / period
    pieces = 1 + int(min(abs(leg.turn_rate) * (until - since) / _MOST_TURN, _MOST_PIECES - 1))
    half = (until - since) / (2 * pieces)
    # Within a piece, turning moves no point of the obstacle further than its reach times the angle.
    margin += leg.reach * (abs(leg.turn_rate) * half + leg.turn + ROUNDOFF * (1 + abs(leg.heading)))
    margin += position_rounding(leg.x, leg.y, IN_SWEEP)
    # An obstacle that is shifted touches the sweep only if the unshifted one touches the sweep so enlarged.
    along = sweep[ALONG] + margin + abs(sweep[COS] * leg.dx + sweep[SIN] * leg.dy)
    across = sweep[ACROSS] + margin + abs(sweep[COS] * leg.dy - sweep[SIN] * leg.dx)
    for piece in range(pieces):
        middle = since + (2 * piece + 1) * half
        x, y = sweep[FROM_X] + vx * (middle - start), sweep[FROM_Y] + vy * (middle - start)
        box = Box(x, y, sweep[COS], sweep[SIN], along, across)
        dx, dy = local(box, x + (vx - leg.vx) * half, y + (vy - leg.vy) * half)
        elapsed = middle - leg.time
        x, y = leg.x + leg.vx * elapsed, leg.y + leg.vy * elapsed
        if _touches_polygon(box, dx, dy, outline, x, y, leg.heading + leg.turn_rate * elapsed):
            return True
    return False


@inner_kernel
def _leg(tracks: Tracks, obstacle: int, key: int, time_slack: float) -> _Leg:
    times, poses = tracks.times, tracks.poses
    to = min(key + 1, tracks.key_starts[obstacle + 1] - 1)
    rate = 1 / (times[to] - times[key]) if to > key else 0.0
    x, y, heading = poses[key, 0], poses[key, 1], poses[key, 2]
    vx, vy, turn_rate = (poses[to, 0] - x) * rate, (poses[to, 1] - y) * rate, (poses[to, 2] - heading) * rate
    off = min(time_slack, (times[to] - times[key]) / 2)
    dx, dy, turn, reach = vx * off, vy * off, abs(turn_rate) * off, tracks.reach[obstacle]
    if off < time_slack:  # so short a leg is enclosed more tightly as standing at its middle
        return _Leg(times[key], x + dx, y + dy, heading + turn_rate * off, 0.0, 0.0, 0.0, reach, dx, dy, turn)
    return _Leg(times[key], x, y, heading, vx, vy, turn_rate, reach, dx, dy, turn)


@inner_kernel
def _keyframe_at(tracks: Tracks, obstacle: int, time: float) -> int:
    """The obstacle's last keyframe up to a time, or else its first."""
    low, high = tracks.key_starts[obstacle], tracks.key_starts[obstacle + 1] - 1
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if tracks.times[middle] <= time else (low, middle - 1)
    return low


@inner_kernel
def _first_touched(
    scene: Scene,
    is_moving: bool,
    hull: Box,
    sweeps: Floats,
    body: int,
    margin: float,
    start: float,
    period: float,
) -> int:
    """The first of the fixed or the moving obstacles that a body's sweeps, all within `hull`, can touch."""
    tracks, first = (scene.moving, len(scene.fixed.reach)) if is_moving else (scene.fixed, 0)
    wide, high = _extents(hull)
    bounds, times, poses, lag = tracks.bounds, tracks.times, tracks.poses, scene.time_slack
    blur = 2.0**-50 * (abs(start) + len(sweeps) * period)  # the rounding of times
    for obstacle in range(len(bounds)):
        slack = scene.slack[first + obstacle]
        if bounds[obstacle, 0] > hull.x + wide + slack or bounds[obstacle, 2] < hull.x - wide - slack:
            continue
        if bounds[obstacle, 1] > hull.y + high + slack or bounds[obstacle, 3] < hull.y - high - slack:
            continue
        # `since`, `until` and `end` are times on the obstacle's track, which the vehicle's may miss by `lag`.
        since = max(start - blur - lag, tracks.presence[obstacle, 0])
        end = min(start + len(sweeps) * period + blur + lag, tracks.presence[obstacle, 1])
        if since > end:
            continue
        reach, last = tracks.reach[obstacle] + slack, tracks.key_starts[obstacle + 1] - 1
        around = Box(hull.x, hull.y, hull.cos, hull.sin, hull.along + reach, hull.across + reach)
        outline = tracks.vertices[tracks.vertex_starts[obstacle] : tracks.vertex_starts[obstacle + 1]]
        for key in range(_keyframe_at(tracks, obstacle, since), last + 1):
            to = min(key + 1, last)
            until = min(end, times[to]) if key < last else end
            x0, y0 = local(hull, poses[key, 0], poses[key, 1])
            x1, y1 = local(hull, poses[to, 0], poses[to, 1])
            if not misses(around, x0, y0, x1, y1, 0.0, 0.0):
                leg = _leg(tracks, obstacle, key, lag)
                earliest = int(min(max((since - lag - blur - start) / period, 0.0), len(sweeps) - 1))
                for k in range(earliest, len(sweeps)):
                    begin = start + k * period
                    if begin - blur > until + lag:
                        break
                    early, late = max(since - lag, begin - blur), min(until + lag, begin + period + blur)
                    if early <= late and _touches_leg(
                        sweeps[k, body], begin, period, margin + slack, leg, outline, early, late
                    ):
                        return first + obstacle
            if until >= end:
                break
            since = until
    return CLEAR


@inner_kernel
def obstacle_contact(scene: Scene, sweeps: Floats, start: float, period: float, margin: float) -> int:
    """The obstacle that the sweeps (periods, B, SWEEP), widened by `margin`, can touch from `start` on."""
    for body in range(sweeps.shape[1]):
        hull = _hull(sweeps, body, margin)
        for pack in range(2):
            touched = _first_touched(scene, pack == 1, hull, sweeps, body, margin, start, period)
            if touched != CLEAR:
                return touched
    return CLEAR


@inner_kernel
def stand_over(sweeps: Floats, standing: Floats) -> None:
    """Write one sweep (1, B, SWEEP) that does not move, and holds all the given ones."""
    for body in range(sweeps.shape[1]):
        hull, sweep = _hull(sweeps, body, 0.0), standing[0, body]
        sweep[FROM_X], sweep[FROM_Y], sweep[TO_X], sweep[TO_Y] = hull.x, hull.y, hull.x, hull.y
        rounding = position_rounding(hull.x, hull.y, IN_SWEEP) + ROUNDOFF * (hull.along + hull.across)
        sweep[COS], sweep[SIN], sweep[ALONG], sweep[ACROSS] = (
            hull.cos,
            hull.sin,
            hull.along + rounding,
            hull.across + rounding,
        )


@inner_kernel
def first_contact(scene: Scene, sweeps: Floats, start: float, period: float, margin: float) -> int:
    """The same, or the road's edge. A body that starts on the road and never touches that stays on it."""
    widened = margin + scene.road.rounding
    for body in range(sweeps.shape[1]):
        if _touches_road_edge(scene.road, _hull(sweeps, body, widened), sweeps, body, widened):
            return ROAD_EDGE
    return obstacle_contact(scene, sweeps, start, period, margin)

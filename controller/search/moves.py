"""The search's moves: a few dozen ways to drive on from a node, each of which yields an `Aim`.

L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import further_on, relative_to
from controller.safety.chain import Frame, wrapped
from controller.search.costs import MIN_SPEED, STOPPING, braking_within, outlook_of
from controller.search.tree import SearchProblem
from controller.steering.steering import Aim, SteeringModel, look_ahead
from controller.steering.surrogate import Units
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

# A move is a row (way to steer, amount, acceleration). These are the ways to steer:
_TO_CENTRE = 0  # aim nearer to the lane's centre, by at most `amount` L
_ASIDE = 1  # aim `amount` L to the left of the present offset
_TURN = 2  # turn left with a lateral acceleration of `amount` A; infinite for full steering

# The acceleration is a level in A, or one of these codes, which lie above all levels:
_CRUISE = 100.0  # approach the cruising speed
_TIMED = 101.0  # arrive within the goal's windows
_SAME = 102.0  # keep the acceleration of the link before

# The levels are dense where driving is comfortable, and sparse out to the extremes. Each further move lets
# the search find more, and slows every layer. Only a thorough search tries the rare ones.
_USUAL = [  # at a standstill, the first move is the one that stays
    *[(_TO_CENTRE, 0.9, level) for level in (-2.5, _CRUISE, _TIMED, _SAME, 0, -9, -5, -1, 1, 2.5, 6)],
    *[(_ASIDE, 0, level) for level in (_CRUISE, _TIMED, -9, -3)],
    *[(_ASIDE, side * 0.35, _CRUISE) for side in (-1, 1)],
    *[(_ASIDE, side * 1.0, level) for side in (-1, 1) for level in (_TIMED, -2.5, 2)],
    *[(_ASIDE, side * 2.5, _TIMED) for side in (-1, 1)],
    *[(_TURN, side * math.inf, level) for side in (-1, 1) for level in (1, -4)],
    (_TURN, 0, _TIMED),
]
_RARE = [
    *[(_TO_CENTRE, 3.0, level) for level in (_TIMED, -3, 3)],
    *[(_ASIDE, 0, level) for level in (0, 6)],
    *[(_ASIDE, side * 0.35, level) for side in (-1, 1) for level in (_TIMED, -6)],
    *[(_ASIDE, side * shift, level) for side in (-1, 1) for shift, level in ((1.0, -7), (2.5, -4), (2.5, 5))],
    *[(_TURN, side * turn, level) for side in (-1, 1) for turn in (3.5, 6.5) for level in (1, -3)],
    *[(_TURN, side * math.inf, level) for side in (-1, 1) for level in (6, -9)],
    *[(_TURN, 0, level) for level in (-9, 6)],
]
_MOVES = np.array(_USUAL + _RARE, dtype=float)
USUAL_MOVES, ALL_MOVES = len(_USUAL), len(_MOVES)

KEEP_LANE = _USUAL.index((_TO_CENTRE, 0.9, _CRUISE))
"""The move that takes over where the warm start ends."""

# `_CRUISE` is a proportional speed controller with comfortable limits.
_CRUISE_TIME_CONSTANT = 1.5  # T; less regains the speed sooner, with more acceleration
_CRUISE_ACCELERATION, _CRUISE_DECELERATION = 1.8, 2.5  # A; the limits

_LOW_SPEED = 3.0  # V; steering laws divide by the speed, and take at least this, so that they stay bounded
_MAX_SHIFT = 8.0  # L; a vehicle that has no heading reads a `_TURN` as an `_ASIDE` of at most this

# The feedback that holds a node on the warm start. Higher gains track it more tightly, and less smoothly.
_POSITION_GAIN = 0.5  # 1/T; from the error in position to the velocity
_HEADING_GAIN = 1.6  # 1/T; from the error in heading to the rate of turn
_LATERAL_GAIN = 0.8  # 1/T; from the bearing of the lateral error, as seen 1 T ahead, to the rate of turn
_FAR_AHEAD = 1e3  # T; a point that far along a velocity stands for its direction


class View(NamedTuple):
    """What all moves from one node share."""

    # The node's pose in the world: the position in m, and the cosine and sine of the heading.
    x: float
    y: float
    cos: float
    sin: float
    duration: float  # s; of the next link, as far as that is known before its primitive is chosen
    # The look-ahead point on the lane's centre in m, and the lane's direction there, in the node's frame.
    lane_x: float
    lane_y: float
    lane_cos: float
    lane_sin: float
    cruising: float  # A; the acceleration for `_CRUISE`
    timed: float  # A; and that for `_TIMED`
    most: float  # A; no move speeds up by more


@inner_kernel
def centre_ahead(frame: Frame) -> float:
    """How far the first body's centre lies in front of the vehicle's position, in metres."""
    return (frame.outline[0] + frame.outline[1]) / 2


@inner_kernel
def view_from(
    model: SteeringModel, problem: SearchProblem, node: np.record, state: Floats, duration: float
) -> View:
    """Look along the lane from a node with the reference `state`, for a link of `duration` seconds."""
    frame, units, waypoints = model.frame, model.surrogate.units, problem.waypoints
    heading = state[frame.heading] if frame.heading >= 0 else 0.0
    cos, sin, x, y = math.cos(heading), math.sin(heading), state[frame.x], state[frame.y]
    distance = look_ahead(model, node.speed, duration) + relative_to(waypoints, node.waypoint, x, y)[0]
    index, beyond = further_on(waypoints, node.waypoint, distance)
    lane = waypoints[index]
    dx, dy = lane.x + lane.cos * beyond - x, lane.y + lane.sin * beyond - y

    outlook = outlook_of(
        problem, units, centre_ahead(frame), node, problem.start + node.sample * frame.period
    )
    soon = further_on(waypoints, node.waypoint, abs(node.speed) * (duration + units.time))[0]
    wanted = min(outlook.cruise * units.speed, waypoints[soon].bend_speed)
    level = (wanted - node.speed) / units.speed / max(_CRUISE_TIME_CONSTANT, duration / units.time)
    level = min(_CRUISE_ACCELERATION, problem.limits.acceleration, level)
    level = max(-_CRUISE_DECELERATION, -problem.limits.braking, level)
    # A third of the last acceleration carries over, which softens the step between links.
    cruising = (
        (2 * level + node.acceleration / units.acceleration) / 3
        if wanted > 0.0
        else -min(STOPPING, problem.limits.braking)
    )
    if node.free_distance < math.inf:
        cruising = min(cruising, -braking_within(node.free_distance, node.speed, units))
    return View(
        x=x,
        y=y,
        cos=cos,
        sin=sin,
        duration=duration,
        lane_x=cos * dx + sin * dy,
        lane_y=cos * dy - sin * dx,
        lane_cos=cos * lane.cos + sin * lane.sin,
        lane_sin=cos * lane.sin - sin * lane.cos,
        cruising=cruising,
        timed=cruising if math.isnan(outlook.acceleration) else outlook.acceleration,
        most=problem.limits.acceleration if problem.care >= 1 else math.inf,
    )


@inner_kernel
def aim_of(move: int, view: View, node: np.record, units: Units) -> Aim:
    """Turn a row of the table of moves into an aim for one node."""
    steering, amount, level = _MOVES[move, 0], _MOVES[move, 1], _MOVES[move, 2]
    if level == _SAME:
        level = node.acceleration / units.acceleration
    elif level >= _CRUISE:
        level = view.cruising if level == _CRUISE else view.timed
    speed = node.speed + min(level, view.most) * units.acceleration * view.duration
    speed = speed if speed > MIN_SPEED * units.speed else 0.0
    shift, turn = amount, math.nan
    if steering == _TO_CENTRE:
        shift = -min(amount, max(-amount, node.offset / units.length))
    elif steering == _TURN:
        shift = min(_MAX_SHIFT, max(-_MAX_SHIFT, amount))
        turn = amount * units.acceleration / max(speed, _LOW_SPEED * units.speed)
    offset = node.offset + shift * units.length
    return Aim(speed, view.lane_x - view.lane_sin * offset, view.lane_y + view.lane_cos * offset, turn)


@inner_kernel
def _end_rate(path: Floats, column: int, period: float) -> float:
    """A state's rate of change at the end of a path, extrapolated from the last two periods' mean rates."""
    last = len(path) - 1
    weight = 1.5 if last > 1 else 1.0
    latest = path[last, column] - path[last - 1, column]
    earlier = path[last - 1, column] - path[max(last - 2, 0), column]
    return (weight * latest + (1 - weight) * earlier) / period


@inner_kernel
def warm_start_aim(frame: Frame, units: Units, path: Floats, view: View, state: Floats) -> Aim:
    """Aim to repeat `path`, the warm start's states over the next link, with feedback on the node's error."""
    vx, vy = _end_rate(path, frame.x, frame.period), _end_rate(path, frame.y, frame.period)
    dx, dy = path[0, frame.x] - view.x, path[0, frame.y] - view.y
    speed = math.sqrt(vx * vx + vy * vy)
    if speed < MIN_SPEED * units.speed / 2:
        return Aim(speed=0.0, x=view.lane_x, y=view.lane_y, turn=math.nan)
    vx, vy = vx + _POSITION_GAIN * dx / units.time, vy + _POSITION_GAIN * dy / units.time
    turn = math.nan
    if frame.heading >= 0:
        low_speed = _LOW_SPEED * units.speed
        bearing = (view.cos * dy - view.sin * dx) / (max(speed, low_speed) * units.time)
        heading_error = wrapped(path[0, frame.heading] - state[frame.heading])
        feedback = _HEADING_GAIN * heading_error + _LATERAL_GAIN * bearing
        turn = _end_rate(path, frame.heading, frame.period)
        turn += min(1.0, speed / low_speed) * feedback / units.time
    far = _FAR_AHEAD * units.time
    return Aim(speed=math.sqrt(vx * vx + vy * vy), x=far * vx, y=far * vy, turn=turn)

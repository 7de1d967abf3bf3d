"""Rectangles that hold the vehicle's bodies, from a tube of states.

A *sweep* is a rectangle of fixed heading whose centre moves along a straight line over one period. At
each instant it holds a body, or that part of one which lies in a rectangle of the `Frame`.
Sweeps are rows with the columns named here.
"""

import math

import numpy as np

from controller.safety.chain import IN_SWEEP, Frame, position_rounding
from maneuvers.slicing import ROUNDOFF
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

FROM_X, FROM_Y, TO_X, TO_Y, COS, SIN, ALONG, ACROSS = range(8)
SWEEP = 8


@inner_kernel
def body_centre(frame: Frame, state: Floats) -> tuple[float, float]:
    """The x and y of the centre of the whole first body, by which starts and goals are given."""
    angle = 0.0
    for i in range(min(len(state), frame.body_headings.shape[1])):
        angle += frame.body_headings[0, i] * state[i]
    back, front, right, left = frame.outline
    ahead, aside, cos, sin = (front + back) / 2, (left + right) / 2, math.cos(angle), math.sin(angle)
    return state[frame.x] + cos * ahead - sin * aside, state[frame.y] + sin * ahead + cos * aside


@inner_kernel
def _angle_range(
    headings: Floats, row: int, state: Floats, centre: Floats, radius: Floats
) -> tuple[float, float]:
    """The middle and the radius of the range of ``headings[row] @ state``, over a box of errors."""
    angle = wobble = 0.0
    for i in range(len(state)):
        angle += headings[row, i] * (state[i] + centre[i])
        wobble += abs(headings[row, i]) * radius[i]
    return angle, wobble


@inner_kernel
def enclose_body(
    frame: Frame, body: int, state: Floats, centre: Floats, radius: Floats
) -> tuple[float, float, float, float, float, float, float]:
    """Enclose one of the frame's rectangles at one sample, for all errors within ``centre ± radius``.

    The answer is a rectangle: x, y, heading, its cosine and sine, and the half sizes along and across.
    `body` is a row of `Frame.bodies`. With errors of zero, the answer is that rectangle at the state.
    """
    angle, wobble = _angle_range(frame.body_headings, body, state, centre, radius)
    angle += frame.turns[body]
    cos, sin = math.cos(angle), math.sin(angle)
    back, front = frame.bodies[body, 0], frame.bodies[body, 1]
    right, left = frame.bodies[body, 2], frame.bodies[body, 3]
    ahead, aside = (front + back) / 2, (left + right) / 2
    # (x, y) counts from the position until the end, so that far from the origin only one sum is coarse.
    x, y = cos * ahead - sin * aside, sin * ahead + cos * aside
    rounding = ROUNDOFF * (abs(ahead) + abs(aside)) * (1 + abs(angle))

    error_heading = state[frame.heading] if frame.heading >= 0 else 0.0
    error_x, error_y = centre[frame.x], centre[frame.y]
    if error_x != 0.0 or error_y != 0.0:
        x += math.cos(error_heading) * error_x - math.sin(error_heading) * error_y
        y += math.sin(error_heading) * error_x + math.cos(error_heading) * error_y

    # Both turns, of the body by up to `wobble` and of the error's box by `skew`, are enclosed
    # through |cos a| ≤ 1, |sin a| ≤ |a| and 1 - cos a ≤ a² / 2.
    skew, shrink = min(1.0, abs(angle - error_heading)), wobble * wobble / 2
    along = (front - back) / 2 + max(abs(left), abs(right)) * wobble + abs(ahead) * shrink
    across = (left - right) / 2 + max(abs(front), abs(back)) * wobble + abs(aside) * shrink
    straight = 1.0
    if frame.turns[body] != 0.0:  # here the skew is large, and those bounds would waste room
        straight, skew = abs(math.cos(angle - error_heading)), abs(math.sin(angle - error_heading))
    along += straight * radius[frame.x] + skew * radius[frame.y]
    across += straight * radius[frame.y] + skew * radius[frame.x]

    for j in range(len(frame.pivot_headings)):
        # A turn by a moves the end of a vector p by sin a across p, and by 1 - cos a back along it.
        turn, swing = _angle_range(frame.pivot_headings, j, state, centre, radius)
        ahead, aside = frame.pivots[body, j, 0], frame.pivots[body, j, 1]
        east = math.cos(turn) * ahead - math.sin(turn) * aside
        north = math.sin(turn) * ahead + math.cos(turn) * aside
        x, y = x + east, y + north
        lengthwise, sideways = abs(cos * east + sin * north), abs(cos * north - sin * east)
        rounding += ROUNDOFF * (lengthwise + sideways) * (1 + abs(turn))
        along += (sideways + lengthwise * swing / 2) * swing
        across += (lengthwise + sideways * swing / 2) * swing
    return state[frame.x] + x, state[frame.y] + y, angle, cos, sin, along + rounding, across + rounding


@inner_kernel
def sweep_bodies(
    frame: Frame, path: Floats, centre: Floats, radius: Floats, bulge: Floats, sweeps: Floats
) -> None:
    """Write the sweeps (periods, R, SWEEP) of a tube, whose `centre` and `radius` are lines.

    Every point of a body stays within `bulge` of the straight line between its places at two samples.
    Both places lie in rectangles of one size and heading, so the line lies in the moving rectangle.
    """
    n = path.shape[1]
    for body in range(len(frame.bodies)):
        x, y, angle, cos, sin, along, across = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(len(sweeps) + 1):
            now = enclose_body(frame, body, path[k], centre[k * n : (k + 1) * n], radius[k * n : (k + 1) * n])
            if k > 0:
                sweep, turn = sweeps[k - 1, body], abs(now[2] - angle) / 2
                sweep[FROM_X], sweep[FROM_Y], sweep[TO_X], sweep[TO_Y] = x, y, now[0], now[1]
                sweep[COS], sweep[SIN] = cos, sin
                if turn < 1.0:  # the bisector; beyond that the enlargement holds for any heading
                    norm = math.sqrt((cos + now[3]) ** 2 + (sin + now[4]) ** 2)
                    sweep[COS], sweep[SIN] = (cos + now[3]) / norm, (sin + now[4]) / norm
                length, width = max(along, now[5]), max(across, now[6])
                # This covers rounding here and in the collision tests, at any map origin.
                rounding = position_rounding(x, y, IN_SWEEP) + ROUNDOFF * (length + width) * (1 + abs(angle))
                slack = bulge[body] + rounding
                sweep[ALONG], sweep[ACROSS] = length + width * turn + slack, width + length * turn + slack
            x, y, angle, cos, sin, along, across = now


def corners_of(sweeps: Floats) -> Floats:
    """The corners (..., 4, 2) of the rectangle that holds each sweep throughout its period."""
    forward = sweeps[..., [COS, SIN]]
    leftward = forward[..., ::-1] * (-1, 1)
    start, end = sweeps[..., [FROM_X, FROM_Y]], sweeps[..., [TO_X, TO_Y]]
    along, across = (
        axis * (sweeps[..., [size]] + np.abs((axis * (end - start)).sum(axis=-1, keepdims=True)) / 2)
        for axis, size in ((forward, ALONG), (leftward, ACROSS))
    )
    offsets = np.stack([along + across, across - along, -along - across, along - across], axis=-2)
    return (start + end)[..., None, :] / 2 + offsets

"""The distance between the vehicle's bodies and the walls, which are line segments in a grid."""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import Frame
from controller.safety.collision import Box
from controller.safety.occupancy import body_centre, enclose_body
from controller.world.road import cells_between
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

GAP, PUSH_X, PUSH_Y, PUSH_TURN = range(4)
CONTACT = 4
"""The columns of a *contact*: a signed distance, and its slopes by the body's position and heading."""


class Walls(NamedTuple):
    """The edges of all that stands within a window, from its lowest corner. They are filed like a `Road`."""

    segments: Floats
    owners: Ints  # for each: the obstacle's index as in a collision test, or `ROAD_EDGE`
    starts: Ints
    cell: float
    rows: int
    columns: int
    zeros: Floats  # (n,): a tracking error of nothing


class Margin(NamedTuple):
    """The least clearance, in metres. Near the start and the goal it is less, if those are tight."""

    usual: float
    at_ends: Floats  # (2, 3): the x, the y and the margin of each
    reach: float  # m; an end's margin holds so far from it, and then grows by the usual one in as far again

    def scaled(self, factor: float) -> "Margin":
        """So many times as wide."""
        return Margin(self.usual * factor, self.at_ends * (1, 1, factor), self.reach)


@inner_kernel
def margin_at(frame: Frame, margin: Margin, state: Floats) -> float:
    """The least clearance for a state."""
    least = margin.usual
    for end in margin.at_ends:
        distance = math.hypot(state[frame.x] - end[0], state[frame.y] - end[1])
        least = min(least, end[2] + margin.usual * max(distance / margin.reach - 1, 0.0))
    return least


def walls_of(segments: Floats, owners: Ints, size: Floats, cell: float, states: int) -> Walls:
    """File the parts of segments (S, 4) that lie between the origin and the corner `size`."""
    first, step = segments[:, :2], segments[:, 2:] - segments[:, :2]
    with np.errstate(divide="ignore", invalid="ignore"):
        near, far = (-cell - first) / step, (size + cell - first) / step
    enter, leave = np.fmin(near, far).max(axis=1).clip(0, 1), np.fmax(near, far).min(axis=1).clip(0, 1)
    pieces = np.ceil(np.maximum(leave - enter, 0) * np.hypot(*step.T) / cell).astype(np.int64)
    parent = np.repeat(np.arange(len(segments)), pieces)
    place = np.arange(len(parent)) - np.repeat(pieces.cumsum() - pieces, pieces)
    shares = enter[parent, None] + ((leave - enter) / np.maximum(pieces, 1))[parent, None] * (
        place[:, None] + (0, 1)
    )
    ends = first[parent, None] + shares[..., None] * step[parent, None]
    columns, rows = (size / cell).astype(int) + 1
    column, row = np.clip(ends.mean(axis=1) / cell, 0, (columns - 1, rows - 1)).astype(np.int64).T
    order = np.argsort(cells := row * columns + column, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(rows * columns + 1))
    return Walls(
        ends.reshape(-1, 4)[order],
        owners[parent[order]],
        starts,
        cell,
        int(rows),
        int(columns),
        np.zeros(states),
    )


@inner_kernel
def body_at(frame: Frame, walls: Walls, body: int, state: Floats) -> tuple[Box, float]:
    """One of the vehicle's rectangles at a state, and its heading."""
    x, y, angle, cos, sin, along, across = enclose_body(frame, body, state, walls.zeros, walls.zeros)
    return Box(x, y, cos, sin, along, across), angle


@inner_kernel
def _separation(
    along: float, across: float, x0: float, y0: float, x1: float, y1: float
) -> tuple[float, float, float, float, float]:
    """Between a rectangle about the origin and a segment: the gap, a point of contact, and the way out.

    The gap is negative if they overlap, by the least shift that parts them.
    """
    dx, dy = x1 - x0, y1 - y0
    squared = dx * dx + dy * dy + 1e-300
    nx, ny = -dy / math.sqrt(squared), dx / math.sqrt(squared)
    if nx * x0 + ny * y0 > 0.0:
        nx, ny = -nx, -ny
    x, y = -math.copysign(along, nx), -math.copysign(across, ny)
    best = (nx * (x - x0) + ny * (y - y0), x, y, nx, ny)
    for sign in (-1.0, 1.0):
        x, y = (x0, y0) if sign * x0 < sign * x1 else (x1, y1)
        if sign * x - along > best[0]:
            best = (sign * x - along, x, y, -sign, 0.0)
        x, y = (x0, y0) if sign * y0 < sign * y1 else (x1, y1)
        if sign * y - across > best[0]:
            best = (sign * y - across, x, y, 0.0, -sign)
    if best[0] <= 0.0:
        return best
    least = (math.inf, 0.0, 0.0, 0.0, 0.0)  # as `best`, with the gap squared and the way out unscaled
    for px, py in ((x0, y0), (x1, y1)):
        x, y = min(max(px, -along), along), min(max(py, -across), across)
        if (x - px) ** 2 + (y - py) ** 2 < least[0]:
            least = ((x - px) ** 2 + (y - py) ** 2, x, y, x - px, y - py)
    for x in (-along, along):
        for y in (-across, across):
            share = min(max(((x - x0) * dx + (y - y0) * dy) / squared, 0.0), 1.0)
            px, py = x0 + share * dx, y0 + share * dy
            if (x - px) ** 2 + (y - py) ** 2 < least[0]:
                least = ((x - px) ** 2 + (y - py) ** 2, x, y, x - px, y - py)
    gap = math.sqrt(least[0]) + 1e-300
    return gap, least[1], least[2], least[3] / gap, least[4] / gap


@inner_kernel
def contacts_of(walls: Walls, box: Box, reach: float, contacts: Floats) -> tuple[int, float, int]:
    """List the walls within `reach` of a box, as far as there is room in `contacts`.

    The answer is their number, the least gap up to `reach`, and the segment that has it or -1.
    """
    cos, sin, segments = box.cos, box.sin, walls.segments
    wide = abs(cos) * box.along + abs(sin) * box.across + reach
    high = abs(sin) * box.along + abs(cos) * box.across + reach
    first_row, last_row = cells_between(box.y - high, box.y + high, 0.0, walls.cell, walls.rows)
    first, last = cells_between(box.x - wide, box.x + wide, 0.0, walls.cell, walls.columns)
    count, least, nearest = 0, reach, -1
    for row in range(first_row, last_row):
        for s in range(walls.starts[row * walls.columns + first], walls.starts[row * walls.columns + last]):
            ax, ay, bx, by = (
                segments[s, 0] - box.x,
                segments[s, 1] - box.y,
                segments[s, 2] - box.x,
                segments[s, 3] - box.y,
            )
            x0, y0, x1, y1 = (
                cos * ax + sin * ay,
                cos * ay - sin * ax,
                cos * bx + sin * by,
                cos * by - sin * bx,
            )
            limit = reach if count < len(contacts) else least
            if max(min(y0, y1), -max(y0, y1)) - box.across >= limit:
                continue
            if max(min(x0, x1), -max(x0, x1)) - box.along >= limit:
                continue
            gap, x, y, nx, ny = _separation(box.along, box.across, x0, y0, x1, y1)
            if gap < least:
                least, nearest = gap, s
            if gap < reach and count < len(contacts):
                contacts[count, GAP], contacts[count, PUSH_TURN] = gap, x * ny - y * nx
                contacts[count, PUSH_X], contacts[count, PUSH_Y] = cos * nx - sin * ny, sin * nx + cos * ny
                count += 1
    return count, least, nearest


@inner_kernel
def clearance_at(frame: Frame, walls: Walls, state: Floats, most: float) -> tuple[float, int]:
    """The least gap between any body and any wall, up to `most`, and the segment that has it or -1."""
    nearest = -1
    for body in range(len(frame.bodies)):
        _, most, segment = contacts_of(walls, body_at(frame, walls, body, state)[0], most, walls.segments[:0])
        nearest = nearest if segment < 0 else segment
    return most, nearest


def measured(frame: Frame, walls: Walls, states: Floats, most: float) -> tuple[Floats, Ints, Floats]:
    """`clearance_at` each of some states (N, n), and the centres (N, 2) of the first body."""
    gaps, nearest, centres = (
        np.empty(len(states)),
        np.empty(len(states), np.int64),
        np.empty((len(states), 2)),
    )
    _measure(frame, walls, np.ascontiguousarray(states), float(most), gaps, nearest, centres)
    return gaps, nearest, centres


@lean_kernel
def _measure(
    frame: Frame, walls: Walls, states: Floats, most: float, gaps: Floats, nearest: Ints, centres: Floats
) -> None:
    for k in range(len(states)):
        gaps[k], nearest[k] = clearance_at(frame, walls, states[k], most)
        centres[k, 0], centres[k, 1] = body_centre(frame, states[k])

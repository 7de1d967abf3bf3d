"""Two estimates of the time to a pose. One knows the walls, and the other the turning circle."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from controller.maneuvering.clearance import Walls
from controller.maneuvering.kinematics import Moves, advance
from controller.maneuvering.queue import Queue, pop, push, queue_for
from controller.safety.chain import Frame
from zonoplan._base.arrays import Floats, Ints, Singles
from zonoplan._base.compiled import inner_kernel, lean_kernel

BLOCKED = 1e5
"""The least cost of a metre where the body does not fit. A way through a wall shows which one is to blame."""

_TIGHT = 3.0  # the cost of a metre where the body may just fit; it falls to 1 at twice that room
_BEYOND = 1.4  # the spreading goes on to so many times the cost at the other end, since a path may stray
_CHUNK = 4000  # cells that are settled between two pauses
_CELLS_PER_WORK = 25  # that take as long as one unit of a `Budget`'s work

_TABLE_CELLS, _TABLE_HEADINGS = 41, 32  # of the table of turns; a finer one takes longer and guides no better
_TABLE_REACH = 3.0  # turning radii to each side; further out, the walls' estimate is nearly as good


class Field(NamedTuple):
    """The length of the way to some points for the widest disc in the first body, on a grid."""

    costs: Singles  # (columns, rows), in metres; infinite where the spreading has not come
    cell: float


class Turns(NamedTuple):
    """The cost in seconds from the origin to each pose near it, without walls."""

    costs: Floats  # (x, y, heading); one more heading stands for the best of all
    cell: float
    radius: float  # m; of the sharpest turn, but no less than the body needs


def room_among(walls: Walls, size: Floats, cell: float, half_width: float) -> Singles:
    """The distance from each point of a grid to the nearest wall, in half widths and up to 2."""
    room = np.full((size / cell).astype(int) + 1, 2 * half_width, dtype=np.float32)
    _write_room(walls.segments, cell, 2 * half_width, room)
    room /= np.float32(half_width)
    return room


def resistance_of(room: Singles, cell_share: float) -> Singles:
    """The cost of a metre at each point, on a grid whose cell is this share of the half width."""
    # In a gap that the disc just fits, a point of the grid lies within half a cell of the middle.
    fits = room >= 1 - cell_share / 2
    return np.where(fits, 1 + (_TIGHT - 1) * (2 - room) ** 4, BLOCKED / (room + 0.01)).astype(np.float32)


@lean_kernel
def _write_room(segments: Floats, cell: float, most: float, room: Singles) -> None:
    for x0, y0, x1, y1 in segments:
        dx, dy = x1 - x0, y1 - y0
        inverse = 1 / (dx * dx + dy * dy + 1e-300)
        left, right = int((min(x0, x1) - most) / cell), int((max(x0, x1) + most) / cell)
        bottom, top = int((min(y0, y1) - most) / cell), int((max(y0, y1) + most) / cell)
        for i in range(max(left, 0), min(right + 1, room.shape[0])):
            for j in range(max(bottom, 0), min(top + 1, room.shape[1])):
                x, y = i * cell - x0, j * cell - y0
                share = min(max((x * dx + y * dy) * inverse, 0.0), 1.0)
                room[i, j] = min(room[i, j], math.sqrt((x - share * dx) ** 2 + (y - share * dy) ** 2))


def spread(resistance: Singles, cell: float, sources: Floats, ends: Floats) -> Generator[int, None, Field]:
    """Run Dijkstra's algorithm from some points to well past the nearest of some others. It yields work."""
    costs = np.full(resistance.shape, np.inf, dtype=np.float32)
    starts, others = (np.unique(cells_at(points, cell, costs.shape)) for points in (sources, ends))
    queue = queue_for(costs.size + len(starts))
    costs.flat[starts], queue.keys[: len(starts)], queue.items[: len(starts)] = 0, 0, starts
    queue.size[0] = len(starts)
    slack = sum(costs.shape) * cell / 8
    while queue.size[0] and queue.keys[0] <= _BEYOND * (least := costs.flat[others].min()) + slack:
        if least >= BLOCKED * cell / 2 and queue.keys[0] >= least:
            break
        _settle(resistance, cell, costs, queue)
        yield _CHUNK // _CELLS_PER_WORK
    return Field(costs, cell)


def cells_at(points: Floats, cell: float, shape: tuple[int, ...]) -> Ints:
    """The flat index of the grid's point that is nearest to each point (N, 2)."""
    return np.asarray(np.ravel_multi_index(tuple(np.rint(points / cell).astype(int).T), shape, mode="clip"))


@lean_kernel
def _settle(resistance: Singles, cell: float, costs: Singles, queue: Queue) -> None:
    columns, rows = costs.shape
    for _ in range(_CHUNK):
        if queue.size[0] == 0:
            return
        cost, index = pop(queue)
        i, j = index // rows, index % rows
        if cost > costs[i, j]:
            continue
        for a in range(max(i - 1, 0), min(i + 2, columns)):
            for b in range(max(j - 1, 0), min(j + 2, rows)):
                length = cell if a == i or b == j else math.sqrt(2.0) * cell
                further = np.float32(cost + length * resistance[a, b])
                if further < costs[a, b]:
                    costs[a, b] = further
                    push(queue, float(further), a * rows + b)


@inner_kernel
def way_from(field: Field, x: float, y: float) -> float:
    """The length of the way from a point, in metres. It is infinite where there is none."""
    columns, rows = field.costs.shape
    left, bottom = math.floor(x / field.cell), math.floor(y / field.cell)
    least = math.inf
    for i in range(max(left, 0), min(left + 2, columns)):
        for j in range(max(bottom, 0), min(bottom + 2, rows)):
            to_point = math.sqrt((i * field.cell - x) ** 2 + (j * field.cell - y) ** 2)
            least = min(least, field.costs[i, j] + to_point)
    return least if least < BLOCKED * field.cell / 2 else math.inf


def turns_of(frame: Frame, moves: Moves, states: int) -> Turns:
    """Try all sequences of moves from the origin, the cheapest first."""
    sharpest = (np.abs(moves.twists[:, 2]) / (np.hypot(*moves.twists[:, :2].T) + 1e-9)).max()
    if len(moves.towed):  # a turn can last only if the way ahead undoes it at the towed states' limits
        rates = np.tensordot(np.prod(moves.limits[:, 1] ** moves.exponents, axis=1), moves.towing, 1)
        sharpest = min(sharpest, (np.abs(rates[0]) / (np.abs(rates[2]) + 1e-9)).min())
    turning_radius = moves.radius / np.clip(sharpest, 0.05, 0.75)
    cell = 2 * _TABLE_REACH * turning_radius / (_TABLE_CELLS - 1)
    costs = np.full((_TABLE_CELLS, _TABLE_CELLS, _TABLE_HEADINGS), np.inf)
    nodes = np.zeros((costs.size + 2, states + 1))
    _fill_table(frame, moves, cell, costs, nodes, queue_for(len(moves.twists) * costs.size))
    reached = np.isfinite(costs)
    nearby = ndimage.minimum_filter(costs, 3, mode=("nearest", "nearest", "wrap"))
    costs = np.minimum(np.where(reached, costs, nearby), costs[reached].max())
    return Turns(
        np.concatenate([costs, costs.min(axis=2, keepdims=True)], axis=2), float(cell), float(turning_radius)
    )


@inner_kernel
def _table_index(cell: float, x: float, y: float, heading: float) -> tuple[int, int, int]:
    turn = round(heading / (2 * math.pi) * _TABLE_HEADINGS) % _TABLE_HEADINGS
    return round(x / cell) + _TABLE_CELLS // 2, round(y / cell) + _TABLE_CELLS // 2, turn


@lean_kernel
def _fill_table(frame: Frame, moves: Moves, cell: float, costs: Floats, nodes: Floats, queue: Queue) -> None:
    """A node is the cheapest state found in a cell, followed by the move that led there."""
    flat, state, spare = costs.reshape(-1), nodes[-2], nodes[-1]
    origin = (_TABLE_CELLS // 2) * (_TABLE_CELLS + 1) * _TABLE_HEADINGS
    flat[origin], nodes[origin, -1] = 0.0, len(moves.twists)
    push(queue, 0.0, origin)
    while queue.size[0]:
        cost, node = pop(queue)
        for move in range(len(moves.twists) if cost == flat[node] else 0):
            for i in range(len(state)):
                state[i] = nodes[node, i]
            travel = 1.5 * cell  # long enough to leave a cell by its diagonal
            if not advance(frame, moves, move, travel, state, spare):
                continue
            a, b, turn = _table_index(cell, state[frame.x], state[frame.y], state[frame.heading])
            further = cost + travel * moves.costs[move] + moves.changes[int(nodes[node, -1]), move]
            if 0 <= a < _TABLE_CELLS and 0 <= b < _TABLE_CELLS and further < costs[a, b, turn]:
                child = (a * _TABLE_CELLS + b) * _TABLE_HEADINGS + turn
                flat[child], state[-1] = further, move
                for i in range(len(state)):
                    nodes[child, i] = state[i]
                push(queue, further, child)


@inner_kernel
def time_between(
    frame: Frame, turns: Turns, first: Floats, second: Floats, pace: float, exact: bool
) -> float:
    """The cost from one pose to another without walls. Unless it is `exact`, any last heading will do."""
    cos, sin = math.cos(first[frame.heading]), math.sin(first[frame.heading])
    dx, dy = second[frame.x] - first[frame.x], second[frame.y] - first[frame.y]
    x, y = cos * dx + sin * dy, cos * dy - sin * dx
    share = min(1.0, (_TABLE_CELLS // 2 - 1) * turns.cell / (max(abs(x), abs(y)) + 1e-300))
    a, b, turn = _table_index(turns.cell, share * x, share * y, second[frame.heading] - first[frame.heading])
    return turns.costs[a, b, turn if exact else -1] + (1 - share) * math.sqrt(x * x + y * y) / pace

"""A way between walls for a disc as wide as the vehicle, by A* on a quadtree.

A cell is split only when the search reaches it. Cells grow with the distance from the walls, and are smallest
where a passage is barely wide enough. So no door is missed, and empty ground costs next to nothing.

Each cell's centre has a disc round it that no wall enters. A step between two cells is as wide as the
*throat* in which their discs overlap, so the width of a way is never overestimated.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
import shapely

from controller.routing.clearance import WallIndex, away_from, clearances, nearest, nearest_within
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, kernel

OPEN, BY_OBSTACLE, BY_GROUND = range(3)
"""What leaves a step too little room: nothing, an obstacle, or the edge of the road or a wall of the map."""

_CELL = np.dtype(
    [
        *[(name, np.float64) for name in ("x", "y", "side", "clearance")],  # m
        ("cost", np.float64),  # m; of the best way here so far
        ("wall", np.int32),  # the nearest segment
        ("parent", np.int32),
        ("children", np.int32),  # the first of four, or `_LEAF` or `_UNSPLIT`
        ("before", np.int32),  # the cell before it on that way
        ("end", np.int16),  # the first of the search's ends that lies in it, or -1
        ("blocked", np.int8),  # what blocks the step from `before`
        ("is_done", np.bool_),
    ],
    align=True,
)
_LEAF, _UNSPLIT = -1, -2
_HALF_DIAGONAL = math.sqrt(0.5)
_STACK = 256  # cells that wait in a descent: three for each level, of which there are under 64
_MOST_NEIGHBOURS = 4096  # of one cell; sizes change gradually, so there are seldom more than 20

# Sizes of cells, in widths of the vehicle:
_AT_WALLS = 0.5  # along any wall; a larger cell could hide a door
_FINEST = 1 / 32  # in a narrow passage, which is found if it is wider than the vehicle by twice this
_OPEN_SIZE = 0.7  # elsewhere, of the clearance; the discs of neighbours then overlap widely

_PROBE = 1.5  # sides of a cell; so much further from the wall than need be, the disc is to have one to spare
_SHARPEST_CORNER = -0.1  # the cosine between the normals of two walls; sharper ones may form a passage

# The search gives up at some number of cells, which bounds its time and memory.
_LEAST_CELLS, _MOST_CELLS = 400_000, 6_000_000  # they take 64 bytes each, once they are used
_CELLS_PER_SEGMENT = 200  # on top of the least; a wall of a few dozen widths needs as many
_MOST_IN_GROUND = 100_000  # cells that it visits where, or beyond where, the road or the map leaves no room

# A long search trades a little length for speed: after each so many cells, the distance left counts for more.
_CELLS_PER_ROUND, _HASTE, _MOST_HASTE = 50_000, 1.25, 3.0

# A step costs its length, and more near walls.
_TIGHT = 0.1  # widths; a step with less to spare on each side is tight
_TIGHT_COST = 100.0  # per unit of distance with nothing to spare
_BLOCKED_COST = 10.0  # the same where the vehicle does not fit, besides the price of getting there

# Nothing is forbidden, so that a blocked vehicle still drives up to the block. In sizes of the whole ground:
_OTHER_END = 1e3  # for an end other than the first; longer than any detour
_INTO_OBSTACLE = 1e5  # for each place where an obstacle leaves too little room
_INTO_GROUND = 1e7  # the same for the road or the map, and again for each of their boundaries that is crossed

_BORDER = 4  # lengths of the vehicle round all walls, so that a way can go round them
_GOAL_POINTS = 6  # along each axis of a goal's region


class Way(NamedTuple):
    """A polyline, and for each of its steps what blocks it and how wide it is."""

    points: Floats  # (N + 1, 2), in the world
    blocked: Ints  # (N,)
    throats: Floats  # (N,): half the width, in metres; 0 where it may cross a wall
    is_whole: bool  # whether the search reached an end. Otherwise the last step is a guess
    is_walled_in: bool  # whether the road or the map is known to leave no way


class _Task(NamedTuple):
    terminals: Floats  # (1 + ends, 2): the start, and then the ends
    sizes: Floats  # of the cell that holds each of those, at most
    width: float
    length: float


def ends_in(region: shapely.Geometry, walls: WallIndex, width: float) -> Floats:
    """Points (N, 2) of a goal's region at which a way may end. The first is the most central with room."""
    low, high = np.reshape(region.bounds, (2, 2))
    shares = (np.indices((_GOAL_POINTS, _GOAL_POINTS)).reshape(2, -1).T + 0.5) / _GOAL_POINTS
    points = low + shares * (high - low)
    middles = shapely.get_coordinates(shapely.point_on_surface([region, *shapely.get_parts(region)]))
    points = np.vstack([middles[: len(shares)], points[shapely.contains_xy(region, *points.T)]])
    room = np.minimum(clearances(walls, points), (0.5 + _TIGHT) * width)
    order = np.lexsort((np.hypot(*(points - points[0]).T), -room))
    return points[order[: max(1, (room >= width / 2).sum())]]


def way_between(walls: WallIndex, start: Floats, ends: Floats, width: float, length: float) -> Way:
    """The cheapest way to the first of some ends, or to another if that is out of reach.

    The vehicle's `width` and `length` are in metres.
    """
    terminals = np.vstack([start, ends])
    sizes = np.maximum(_FINEST * width, (clearances(walls, terminals) - width / 2) / 2)
    corners = np.vstack([(0, 0), walls.size, terminals - walls.origin])
    span = np.ptp(corners, axis=0).max() + 2 * _BORDER * max(width, length)
    size = _AT_WALLS * width * 2 ** math.ceil(math.log2(span / (_AT_WALLS * width)))
    cells = np.empty(min(_LEAST_CELLS + _CELLS_PER_SEGMENT * len(walls.segments), _MOST_CELLS), dtype=_CELL)
    x, y = (corners.min(axis=0) + corners.max(axis=0)) / 2
    last, is_walled_in = search_square(
        walls, _Task(terminals - walls.origin, sizes, float(width), float(length)), cells, x, y, size
    )
    order, before, end = [last], cells["before"], int(cells["end"][last])
    while before[order[-1]] >= 0:
        order.append(before[order[-1]])
    path = cells[order[::-1]]
    points = np.vstack([start, np.column_stack([path["x"], path["y"]]) + walls.origin, ends[max(end, 0)]])
    room, lengths = clearances(walls, points), np.hypot(*np.diff(points, axis=0).T)
    throats = np.array([throat(*step) for step in zip(lengths, room[:-1], room[1:], strict=True)])
    return Way(points, np.append(path["blocked"], OPEN).astype(np.int64), throats, end >= 0, is_walled_in)


@inner_kernel
def throat(distance: float, first: float, second: float) -> float:
    """The least clearance on the line between the centres of two empty discs, given their radii."""
    if abs(first * first - second * second) >= distance * distance:
        return min(first, second)
    foot = (distance * distance + first * first - second * second) / (2 * distance)
    return math.sqrt(max(first * first - foot * foot, 0.0))


@inner_kernel
def _cost_of_nearness(distance: float, first: float, second: float, width: float, length: float) -> float:
    return distance * (
        1 + ((length / max(first, width / 2)) ** 2 + (length / max(second, width / 2)) ** 2) / 2
    )


@inner_kernel
def step_cost(distance: float, first: float, second: float, width: float, length: float) -> float:
    """The cost in metres of a step between two points that have these clearances."""
    tightness = max(0.0, 1 - (throat(distance, first, second) / width - 0.5) / _TIGHT)
    extra = _TIGHT_COST * tightness * min(distance, width)
    return _cost_of_nearness(distance, first, second, width, length) + extra


@inner_kernel
def _is_fine_enough(walls: WallIndex, cell: np.record, width: float) -> bool:
    size, clearance, radius = cell.side, cell.clearance, width / 2
    if size <= _FINEST * width or clearance + _HALF_DIAGONAL * size < radius:
        return True
    if clearance - _HALF_DIAGONAL * size >= radius:
        return size <= _OPEN_SIZE * clearance
    if size > _AT_WALLS * width:
        return False
    return _has_room_behind(walls, cell, radius)


@inner_kernel
def _has_room_behind(walls: WallIndex, cell: np.record, radius: float) -> bool:
    """Whether a cell lies along a wall or in a corner, not in a passage, so that a way can go round it."""
    dx, dy = away_from(walls.segments, cell.wall, cell.x, cell.y)
    dx, dy = dx / cell.clearance, dy / cell.clearance
    room, step = radius + cell.side, radius + _PROBE * cell.side - cell.clearance
    other = nearest_within(walls, cell.x + step * dx, cell.y + step * dy, room)[1]
    if other < 0:
        return True
    other_x, other_y = away_from(walls.segments, other, cell.x, cell.y)
    distance = math.sqrt(other_x * other_x + other_y * other_y)
    cos = (dx * other_x + dy * other_y) / distance
    if cos < _SHARPEST_CORNER:
        return False
    dx, dy, step = dx + other_x / distance, dy + other_y / distance, step / (1 + cos)  # away from both
    return nearest_within(walls, cell.x + step * dx, cell.y + step * dy, room)[1] < 0


@inner_kernel
def _make(
    walls: WallIndex, task: _Task, cell: np.record, x: float, y: float, size: float, guess: int
) -> None:
    """Fill in a new cell, whose nearest segment is near that with the index `guess`."""
    cell.x, cell.y, cell.side = x, y, size
    cell.clearance, cell.wall = nearest(walls, x, y, guess)
    cell.cost, cell.before, cell.end, cell.blocked, cell.is_done = math.inf, -1, -1, OPEN, False
    is_leaf = _is_fine_enough(walls, cell, task.width)
    for k in range(len(task.terminals) - 1, -1, -1):
        off = max(abs(task.terminals[k, 0] - x), abs(task.terminals[k, 1] - y))
        is_leaf &= off > size or size <= task.sizes[k]
        if k > 0 and off <= size / 2:
            cell.end = k - 1
    cell.children = _LEAF if is_leaf else _UNSPLIT


@inner_kernel
def _split(walls: WallIndex, task: _Task, cells: np.ndarray, index: int, count: int) -> int:
    """Give a cell its children if they are due, after the `count` cells in use. Returns the new count."""
    cell = cells[index]
    if cell.children != _UNSPLIT:
        return count
    cell.children, half = count, cell.side / 2
    for k in range(4):
        x, y = cell.x + half * (k % 2 - 0.5), cell.y + half * (k // 2 - 0.5)
        _make(walls, task, cells[count + k], x, y, half, cell.wall)
        cells[count + k].parent = index
    return count + 4


@inner_kernel
def _apart(cell: np.record, other: np.record) -> float:
    return max(abs(cell.x - other.x), abs(cell.y - other.y))


@inner_kernel
def _step(
    walls: WallIndex, task: _Task, cell: np.record, other: np.record, whole: float
) -> tuple[float, int]:
    """The cost of the step between two cells on ground of the size `whole`, and what blocks it."""
    distance = math.sqrt((cell.x - other.x) ** 2 + (cell.y - other.y) ** 2)
    room = throat(distance, cell.clearance, other.clearance) / (task.width / 2)
    if room >= 1:
        return step_cost(distance, cell.clearance, other.clearance, task.width, task.length), OPEN
    cost = _cost_of_nearness(distance, cell.clearance, other.clearance, task.width, task.length)
    cost += _BLOCKED_COST * (2 - room) * min(distance, task.width)
    if walls.owners[cell.wall if cell.clearance < other.clearance else other.wall] >= 0:
        return cost + whole * _INTO_OBSTACLE * (cell.blocked == OPEN), BY_OBSTACLE
    return cost + whole * _INTO_GROUND * (int(cell.blocked != BY_GROUND) + int(room == 0)), BY_GROUND


@inner_kernel
def _neighbours(
    walls: WallIndex, task: _Task, cells: np.ndarray, index: int, count: int, stack: Ints, found: Ints
) -> tuple[int, int]:
    """Write to `found` the leaves that touch a cell and are not done, splitting cells as need be.

    Returns how many those are, or -1 if there is no room for more cells, and the new `count` of cells.
    """
    cell, slack, top = cells[index], _FINEST * task.width / 4, index
    while top > 0 and _apart(cell, cells[top]) + slack > (cells[top].side - cell.side) / 2:
        top = cells[top].parent
    stack[0], waiting, number = top, 1, 0
    while waiting:
        waiting -= 1
        if count + 4 > len(cells) or number + 4 > len(found):
            return -1, count
        count, first = _split(walls, task, cells, stack[waiting], count), cells[stack[waiting]].children
        for child in range(first, first + 4):
            other = cells[child]
            if not other.is_done and _apart(cell, other) < (cell.side + other.side) / 2 + slack:
                if other.children == _LEAF:
                    found[number], number = child, number + 1
                else:
                    stack[waiting], waiting = child, waiting + 1
    return number, count


@inner_kernel
def _left(task: _Task, cell: np.record) -> float:
    """The distance to the first end."""
    return math.sqrt((cell.x - task.terminals[1, 0]) ** 2 + (cell.y - task.terminals[1, 1]) ** 2)


@inner_kernel
def _begin(walls: WallIndex, task: _Task, cells: np.ndarray) -> tuple[int, int]:
    """Split the first cell down to the start. Returns the start's cell, and the count of cells."""
    index, count = 0, 1
    while cells[index].children != _LEAF:
        count, cell = _split(walls, task, cells, index, count), cells[index]
        index = cell.children + int(task.terminals[0, 0] > cell.x) + 2 * int(task.terminals[0, 1] > cell.y)
    cells[index].cost = 0.0
    if cells[index].clearance < task.width / 2:  # the way out of a narrow start has no price
        cells[index].blocked = BY_GROUND if walls.owners[cells[index].wall] < 0 else BY_OBSTACLE
    return index, count


@kernel
def search_square(
    walls: WallIndex, task: _Task, cells: np.ndarray, x: float, y: float, whole: float
) -> tuple[int, bool]:
    """Search the square of size `whole` about (x, y).

    Returns the cell of an end, or else the nearest that can be reached, and `Way.is_walled_in`. An end that
    takes more than one narrow place of the ground counts as out of reach, since such a way goes anywhere.
    """
    _make(walls, task, cells[0], x, y, whole, 0)
    nearest_open, count = _begin(walls, task, cells)
    best = nearest_open
    stack, found = np.empty(_STACK, dtype=np.int64), np.empty(_MOST_NEIGHBOURS, dtype=np.int64)
    queue, best_cost, haste, visited, in_ground = [(0.0, best)], math.inf, 1.0, 0, 0
    while queue and queue[0][0] < best_cost and in_ground < _MOST_IN_GROUND:
        index = heapq.heappop(queue)[1]
        cell = cells[index]
        if cell.is_done:
            continue
        cell.is_done, visited = True, visited + 1
        in_ground += cell.cost >= whole * _INTO_GROUND
        if cell.end >= 0 and cell.cost + whole * _OTHER_END * (cell.end > 0) < best_cost:
            best, best_cost = index, cell.cost + whole * _OTHER_END * (cell.end > 0)
        elif not in_ground and _left(task, cell) < _left(task, cells[nearest_open]):
            nearest_open = index
        if visited % _CELLS_PER_ROUND == 0 and haste < _MOST_HASTE:
            haste *= _HASTE
            for k in range(len(queue)):
                queue[k] = cells[queue[k][1]].cost + haste * _left(task, cells[queue[k][1]]), queue[k][1]
            heapq.heapify(queue)
        number, count = _neighbours(walls, task, cells, index, count, stack, found)
        if number < 0:
            break
        for k in range(number):
            other = cells[found[k]]
            cost, blocked = _step(walls, task, cell, other, whole)
            if cell.cost + cost < other.cost:
                other.cost, other.before, other.blocked = cell.cost + cost, index, blocked
                heapq.heappush(queue, (other.cost + haste * _left(task, other), found[k]))
    return best if best_cost < 2 * whole * _INTO_GROUND else nearest_open, in_ground > 0

"""A route to the goal where no lane leads there: the shortest path on a grid, kept away from walls.

Ground that is too large for one grid is crossed in straight lines, with a small grid round each corner.
"""

from itertools import pairwise

import numpy as np
import shapely
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.routing.visibility import corners_between
from controller.routing.walls import walls_of
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

_MAX_CELLS = 250  # along each axis; bounds the time that a large map takes, at the price of a coarser grid
_CELLS_PER_WIDTH = 4  # of the vehicle, on a smaller map; fine enough to tell which gaps it fits through
# The moves between cells. With the knight's moves, a path has 16 directions and zigzags less.
_STEPS = [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)]

# Too narrow a place is costly but not forbidden, so that a blocked vehicle still drives up to the block.
_NARROW_COST = 1e3  # per unit of distance, where open ground costs 1
_WALL_COST = 1e4  # the same, inside a wall or off the road

# In lengths of the vehicle:
_STRAIGHT_ON = 200  # the route without a goal's region; the search goes on straight beyond its end
_RUN_OUT = 2  # the route beyond the goal, so that the vehicle need not stop short of it
_BORDER = 4  # the ground round the walls where there is no road, so that a path can go round them
_LARGEST_GRID = 250  # on larger ground a cell would be longer than the vehicle
_LEG = 40  # the longest piece of a way across larger ground that gets a grid of its own
_LEG_BORDER = 10  # that grid reaches so far round the piece, and a piece so far beyond a corner
_SWERVE = 3  # within this of its ends, a piece's path leaves the middle of the way
_TURN_RADIUS = 3  # of the turn with which such a way begins; wide enough for a car or a truck

_CLEARANCE = 0.6  # of the vehicle's width; half of it and a little more, between a straight line and a wall
_TURN_STEP = 0.05  # rad between the points of that turn

_END_POINTS = 5  # the path's last points, which give the direction of the run-out


def route_across(world: World, start: Floats, heading: Floats | None, width: float, length: float) -> Lane:
    """A centre line from a position through a goal's region, or straight on if there is none.

    `heading` is a unit vector, or None if the vehicle has none. Its `width` and `length` are in metres.
    """
    regions = [goal.region for goal in world.goals if goal.region is not None]
    forward = np.array([1.0, 0.0]) if heading is None else heading
    if not regions:
        return Lane(np.array([start - length * forward, start + _STRAIGHT_ON * length * forward]))
    target = min(regions, key=shapely.Point(start).distance)
    end = shapely.get_coordinates(target.representative_point())[0]
    walls = walls_of(world)
    low, high = _extent(world.road, walls, start, end, width, length)
    if (high - low).max() <= _LARGEST_GRID * length:
        points = _shortest_path(world.road, walls, start, end, width, length)
    else:
        corners = corners_between(world.road, walls, start, end, _CLEARANCE * width)
        turn = start[None] if heading is None else _turn(world.road, walls, corners, heading, width, length)
        corners = corners_between(world.road, walls, turn[-1], end, _CLEARANCE * width)
        points = np.vstack([turn[:-1], _eased(world.road, walls, corners, width, length)])
    onward = points[-1] - points[max(-len(points), -_END_POINTS)]
    onward = onward / np.hypot(*onward) if onward.any() else forward
    return Lane(np.vstack([points, end + _RUN_OUT * length * onward]))


def _turn(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    corners: Floats,
    heading: Floats,
    width: float,
    length: float,
) -> Floats:
    """An arc from the first corner until it faces the second, if that lies behind and there is room.

    Otherwise it is the first corner alone.
    """
    start, way = corners[0], corners[1] - corners[0]
    if way @ heading >= 0:
        return start[None]
    normal = heading[::-1] * (-1, 1)
    angle = np.arctan2(way @ normal, way @ heading)
    for sweep in (angle, angle - np.copysign(2 * np.pi, angle)):
        angles = np.arange(0, abs(sweep), _TURN_STEP)[:, None]
        arc = start + _TURN_RADIUS * length * (
            np.sin(angles) * heading + np.sign(sweep) * (1 - np.cos(angles)) * normal
        )
        if _has_room(road, walls, arc, width):
            return arc
    return start[None]


def _eased(
    road: shapely.Geometry | None, walls: shapely.Geometry, corners: Floats, width: float, length: float
) -> Floats:
    """A polyline whose pieces near its vertices are replaced by paths on grids, which keep off the walls."""
    stations = np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
    border, pieces = _LEG_BORDER * length, []
    for group in np.split(stations, np.flatnonzero(np.diff(stations) > 2 * border) + 1):
        first, last = max(group[0] - border, 0), min(group[-1] + border, stations[-1])
        cuts = np.linspace(first, last, 2 + int((last - first) / (_LEG * length)))
        for start, end in pairwise(np.column_stack([np.interp(cuts, stations, axis) for axis in corners.T])):
            box = shapely.box(*np.minimum(start, end) - border, *np.maximum(start, end) + border)
            ground, near = box if road is None else road.intersection(box), walls.intersection(box)
            if ground.is_empty or (near.is_empty and (road is None or road.covers(box))):
                pieces.append(np.array([start, end]))
            else:
                pieces.append(_shortest_path(ground, near, start, end, width, length))
    # A path swerves to reach its ends, which lie close to the walls. Where two paths meet, cut that short.
    for k in range(len(pieces) - 1):
        before = pieces[k][np.hypot(*(pieces[k] - pieces[k][-1]).T) > _SWERVE * length]
        after = pieces[k + 1][np.hypot(*(pieces[k + 1] - pieces[k + 1][0]).T) > _SWERVE * length]
        if len(before) and len(after) and _has_room(road, walls, np.array([before[-1], after[0]]), width):
            pieces[k], pieces[k + 1] = before, after
    return np.vstack(pieces)


def _has_room(road: shapely.Geometry | None, walls: shapely.Geometry, line: Floats, width: float) -> bool:
    swept = shapely.LineString(line).buffer(width / 2)
    return not swept.intersects(walls) and (road is None or road.covers(swept))


def _extent(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    start: Floats,
    end: Floats,
    width: float,
    length: float,
) -> Floats:
    """The lowest and the highest corner of the ground that a path may use."""
    extent = shapely.union_all([shapely.MultiPoint([start, end]), walls]).envelope.buffer(_BORDER * length)
    return np.reshape((extent if road is None else road.buffer(width)).bounds, (2, 2))


def _shortest_path(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    start: Floats,
    end: Floats,
    width: float,
    length: float,
) -> Floats:
    """The points of a smoothed path from `start` to `end`, on which nearness to a wall counts as length."""
    low, high = _extent(road, walls, start, end, width, length)
    cell = max(width / _CELLS_PER_WIDTH, (high - low).max() / _MAX_CELLS)
    grid = np.stack(
        np.meshgrid(*(np.arange(a, b + cell, cell) for a, b in zip(low, high, strict=True)), indexing="ij"),
        axis=-1,
    )
    free = ~shapely.contains_xy(walls.buffer(cell / 2), grid[..., 0], grid[..., 1])
    if road is not None:
        free &= shapely.contains_xy(road, grid[..., 0], grid[..., 1])
    if free.all():
        return np.array([start, end])
    clearance = ndimage.distance_transform_edt(free) * cell
    cost = 1 + (length / np.maximum(clearance, width / 2)) ** 2
    cost = cost + _NARROW_COST * (clearance < width / 2) + _WALL_COST * ~free
    index = np.arange(free.size, dtype=np.int32).reshape(free.shape)
    pairs = [
        (
            index[: len(index) - i, max(0, -j) : index.shape[1] - max(0, j)],
            index[i:, max(0, j) : index.shape[1] - max(0, -j)],
        )
        for i, j in _STEPS
    ]
    first, second = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in range(2))
    points, cost = grid.reshape(-1, 2), cost.ravel()
    weights = np.hypot(*(points[first] - points[second]).T) * (cost[first] + cost[second])
    origin, node = (int(np.hypot(*(points - point).T).argmin()) for point in (end, start))
    graph = csr_array((weights, (first, second)), shape=(free.size, free.size))
    _, towards = dijkstra(graph, directed=False, indices=origin, return_predecessors=True)
    path = [start]
    while (node := towards[node]) >= 0:
        path.append(points[node])
    # A third of the vehicle's length removes the grid's steps; more would cut further into corners.
    return _smoothed(np.array([*path, end]), spread=length / 3 / cell)


def _smoothed(points: Floats, spread: float) -> Floats:
    """Round the corners with a Gaussian filter of deviation `spread`, in points. Both ends stay put."""
    pad = int(4 * spread) + 1  # SciPy cuts the filter off at four deviations
    padded = np.pad(points, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(padded, spread, axis=0)[pad:-pad]

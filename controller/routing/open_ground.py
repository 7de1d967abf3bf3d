"""A route to the goal where no lane leads there: the shortest path on a grid, kept away from walls."""

import numpy as np
import shapely
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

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
    points = _shortest_path(world.road, walls_of(world), start, end, width, length)
    onward = points[-1] - points[max(-len(points), -_END_POINTS)]
    onward = onward / np.hypot(*onward) if onward.any() else forward
    return Lane(np.vstack([points, end + _RUN_OUT * length * onward]))


def _shortest_path(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    start: Floats,
    end: Floats,
    width: float,
    length: float,
) -> Floats:
    """The points of a smoothed path from `start` to `end`, on which nearness to a wall counts as length."""
    extent = shapely.union_all([shapely.MultiPoint([start, end]), walls]).envelope.buffer(_BORDER * length)
    low, high = np.reshape((extent if road is None else road.buffer(width)).bounds, (2, 2))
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

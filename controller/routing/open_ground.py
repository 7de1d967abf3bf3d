"""A route to the goal where no lane leads there: the shortest path on a grid, kept away from walls."""

import numpy as np
import shapely
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.routing.walls import walls_of
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

_MOST_CELLS = 250  # along each axis
_STEPS = [(0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)]


def route_across(world: World, start: Floats, heading: Floats | None, width: float, length: float) -> Lane:
    """A centre line from a position through a goal's region, or straight on if there is none."""
    regions = [goal.region for goal in world.goals if goal.region is not None]
    forward = np.array([1.0, 0.0]) if heading is None else heading
    if not regions:
        return Lane(np.array([start - length * forward, start + 200 * length * forward]))
    target = min(regions, key=shapely.Point(start).distance)
    end = shapely.get_coordinates(target.representative_point())[0]
    points = _shortest_path(world.road, walls_of(world), start, end, width, length)
    onward = points[-1] - points[max(-len(points), -5)]
    onward = onward / np.hypot(*onward) if onward.any() else forward
    return Lane(np.vstack([points, end + 2 * length * onward]))


def _shortest_path(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    start: Floats,
    end: Floats,
    width: float,
    length: float,
) -> Floats:
    extent = shapely.union_all([shapely.MultiPoint([start, end]), walls]).envelope.buffer(4 * length)
    low, high = np.reshape((extent if road is None else road.buffer(width)).bounds, (2, 2))
    cell = max(width / 4, (high - low).max() / _MOST_CELLS)
    grid = np.stack(
        np.meshgrid(*(np.arange(a, b + cell, cell) for a, b in zip(low, high, strict=True)), indexing="ij"),
        axis=-1,
    )
    free = ~shapely.contains_xy(walls.buffer(cell / 2), grid[..., 0], grid[..., 1])
    if road is not None:
        free &= shapely.contains_xy(road, grid[..., 0], grid[..., 1])
    if free.all():
        return np.array([start, end])
    room = ndimage.distance_transform_edt(free) * cell
    # Too narrow a place is costly but not forbidden, so that a blocked vehicle still drives up to the block.
    toll = 1 + (length / np.maximum(room, width / 2)) ** 2 + 1e3 * (room < width / 2) + 1e4 * ~free
    index = np.arange(free.size, dtype=np.int32).reshape(free.shape)
    pairs = [
        (
            index[: len(index) - i, max(0, -j) : index.shape[1] - max(0, j)],
            index[i:, max(0, j) : index.shape[1] - max(0, -j)],
        )
        for i, j in _STEPS
    ]
    first, second = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in range(2))
    points, toll = grid.reshape(-1, 2), toll.ravel()
    weights = np.hypot(*(points[first] - points[second]).T) * (toll[first] + toll[second])
    origin, node = (int(np.hypot(*(points - point).T).argmin()) for point in (end, start))
    graph = csr_array((weights, (first, second)), shape=(free.size, free.size))
    _, towards = dijkstra(graph, directed=False, indices=origin, return_predecessors=True)
    path = [start]
    while (node := towards[node]) >= 0:
        path.append(points[node])
    return _smoothed(np.array([*path, end]), length / 3 / cell)


def _smoothed(points: Floats, spread: float) -> Floats:
    """Round the corners, and leave both ends in place."""
    pad = int(4 * spread) + 1
    padded = np.pad(points, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(padded, spread, axis=0)[pad:-pad]

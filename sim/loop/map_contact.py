"""Judges bodies against a map, cell by cell. It does not use the outline that the planner is given."""

import numpy as np
import shapely

from controller import OccupancyGrid
from sim.scenario.shapes import turned
from zonoplan._base.arrays import Floats, Ints


def touching_walls(grid: OccupancyGrid, bodies: np.ndarray, radii: Floats) -> Ints:
    """The instants at which a body touches a cell that is not free, or the outside of the map.

    Each body is one of the Shapely geometries (instants, B), widened by its radius (B,) in metres.
    """
    x, y, yaw = grid.origin
    shapes = shapely.transform(
        bodies, lambda at: turned(at - (x, y), np.array(-yaw)) / grid.resolution
    ).ravel()
    reach = np.broadcast_to(radii / grid.resolution, bodies.shape).ravel()
    bounds = shapely.bounds(shapes) + np.outer(reach, [-1, -1, 1, 1])
    is_inside = ((bounds[:, :2] > 0) & (bounds[:, 2:] < grid.free.shape[::-1])).all(axis=1)
    is_near = np.zeros_like(grid.free)
    for left, bottom, right, top in np.unique(bounds[is_inside].astype(int), axis=0):
        is_near[max(bottom - 1, 0) : top + 1, max(left - 1, 0) : right + 1] = True
    row, column = np.nonzero(is_near & ~grid.free)
    walls = shapely.STRtree(shapely.box(column, row, column + 1, row + 1))
    touches = ~is_inside
    touches[walls.query(shapes, "dwithin", reach)[0]] = True
    return np.flatnonzero(touches.reshape(bodies.shape).any(axis=1))

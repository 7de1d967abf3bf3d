"""The obstacles and boundaries that a route must lead round."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from controller.routing.clearance import WallIndex, index_of
from controller.world.grid import OccupancyGrid
from controller.world.road import OF_MAP, OF_ROAD, edges_of
from controller.world.world import World
from zonoplan._base.arrays import Floats


def placed(outline: Floats, pose: Floats | Sequence[float]) -> Floats:
    """Turn points (V, 2) by the heading of a pose, and move them to its x and y."""
    x, y, heading = pose
    cos, sin = math.cos(heading), math.sin(heading)
    return outline @ np.array([[cos, sin], [-sin, cos]]) + (x, y)


def walls_of(world: World) -> shapely.Geometry:
    """The area of the obstacles that never move."""
    walls = []
    for obstacle in world.obstacles:
        if len(obstacle.outline) > 2 and not obstacle.vanishes and not np.ptp(obstacle.poses, axis=0).any():
            walls.append(shapely.make_valid(shapely.Polygon(placed(obstacle.outline, obstacle.poses[0]))))
    return shapely.union_all(walls)


def index_among(
    road: shapely.Geometry | None, grid: OccupancyGrid | None, obstacles: Sequence[shapely.Geometry]
) -> WallIndex | None:
    """Index the boundaries of a road, a map and some obstacles. None if there are none."""
    parts = {}
    for owner, area in [(-OF_ROAD, road), *enumerate(obstacles)]:
        if area is not None:
            pieces = shapely.get_parts(area)
            outlines = np.where(shapely.get_dimensions(pieces) == 2, shapely.boundary(pieces), pieces)
            parts[owner] = edges_of(outlines)
    if grid is not None:
        parts[-OF_MAP] = grid.outline(max(grid.cells.shape))
    counts = [len(part) for part in parts.values()]
    return index_of(np.vstack(list(parts.values())), np.repeat(list(parts), counts)) if sum(counts) else None

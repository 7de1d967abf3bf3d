"""The obstacles that a route must lead round."""

import math

import numpy as np
import shapely

from controller.world.world import World


def walls_of(world: World) -> shapely.Geometry:
    """The area of the obstacles that never move."""
    walls = []
    for obstacle in world.obstacles:
        if len(obstacle.outline) > 2 and not obstacle.vanishes and not np.ptp(obstacle.poses, axis=0).any():
            x, y, heading = obstacle.poses[0]
            cos, sin = math.cos(heading), math.sin(heading)
            outline = obstacle.outline @ np.array([[cos, sin], [-sin, cos]]) + (x, y)
            walls.append(shapely.make_valid(shapely.Polygon(outline)))
    return shapely.union_all(walls)

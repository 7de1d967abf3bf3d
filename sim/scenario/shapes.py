"""Plane geometry of the simulator. It shares nothing with the planner's, which it judges."""

import numpy as np
import shapely

from controller import Obstacle
from maneuvers.platform import Platform
from zonoplan._base.arrays import Bools, Floats

INSTANT = 1e-9
"""Seconds within which two times count as the same."""


def area_of(shape: shapely.Geometry | Floats) -> shapely.MultiPolygon:
    """The polygons of a geometry, or of an outline that may cross itself. Lines and points are dropped."""
    geometry = shape if isinstance(shape, shapely.Geometry) else shapely.Polygon(shape)
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(geometry)))
    return shapely.MultiPolygon([part for part in parts if isinstance(part, shapely.Polygon)])


def turned(vectors: Floats, angles: Floats | float) -> Floats:
    """Turn vectors (..., 2) anticlockwise by angles (...)."""
    cos, sin = np.cos(angles), np.sin(angles)
    x, y = vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def placed(outline: Floats, poses: Floats) -> Floats:
    """The vertices (K, V, 2) of an outline (V, 2) at each of the poses (K, 3)."""
    return poses[:, None, :2] + turned(outline, poses[:, 2:])


def body_centre(platform: Platform, states: Floats) -> Floats:
    """The centre (..., 2) of the first body, by which scenarios give starts and goals."""
    centre = platform.bodies[0].reshape(2, 2).mean(axis=1)
    return states[..., list(platform.position)] + turned(centre, states @ platform.body_headings[0])


def obstacle_poses(obstacle: Obstacle, times: Floats) -> tuple[Floats, Bools]:
    """An obstacle's poses (K, 3) at the given times, and whether it is there at each."""
    keyframes = obstacle.poses
    if obstacle.times is None:
        return np.tile(keyframes[0], (len(times), 1)), np.ones(len(times), dtype=bool)
    columns = keyframes[:, 0], keyframes[:, 1], np.unwrap(keyframes[:, 2])
    poses = np.column_stack([np.interp(times, obstacle.times, column) for column in columns])
    last = obstacle.times[-1] if obstacle.vanishes else np.inf
    return poses, (times >= obstacle.times[0] - INSTANT) & (times <= last + INSTANT)

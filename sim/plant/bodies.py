"""The true shapes of the vehicle's bodies, and where they are.

Both come from the vehicle's definition, and not from the arrays that the planner works with.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from maneuvers.platform import Platform
from sim.plant.plant import Plant
from sim.scenario.shapes import placed, turned
from zonoplan._base.arrays import Floats

_CORNERS = [[0, 2], [1, 2], [1, 3], [0, 3]]  # picks them, anticlockwise, from (back, front, right, left)
_CIRCLE_POINTS = 128  # where a disc is drawn or sampled; the chords between them are 0.03% of the radius off


class Shape(NamedTuple):
    """All points within `radius` metres of the `corners` (V, 2): of a polygon, or of a disc's one centre."""

    corners: Floats
    radius: float = 0.0

    @property
    def outline(self) -> Floats:
        """Points (V, 2) on the shape's edge, in order."""
        if not self.radius:
            return self.corners
        angles = np.linspace(0, math.tau, _CIRCLE_POINTS, endpoint=False)
        return self.corners + turned(np.array([self.radius, 0.0]), angles)

    def cores(self, poses: Floats) -> np.ndarray:
        """The polygon, or the disc's centre, as a geometry at each of the poses (K, 3)."""
        corners = placed(self.corners, poses)
        return shapely.points(corners[:, 0]) if self.radius else shapely.polygons(corners)


def shapes_of(platform: Platform) -> list[Shape]:
    """Each body, in its own frame."""
    return [
        Shape(np.array([body.centre]), body.radius) if body.radius else Shape(np.array(body.polygon or box))
        for body, box in zip(Plant.of(platform).vehicle.bodies, _boxes(platform), strict=True)
    ]


def body_poses(platform: Platform, states: Floats) -> Floats:
    """The origin and the heading (..., B, 3) of each body's frame, in the states (..., n)."""
    bodies = Plant.of(platform).vehicle.bodies
    poses = np.empty((*states.shape[:-1], len(bodies), 3))
    for number, body in enumerate(bodies):
        poses[..., number, :2] = states[..., list(platform.position)]
        poses[..., number, 2] = states @ body.heading
        if body.pivots:
            parent, pivot = body.pivots[-1]
            poses[..., number, :2] = poses[..., parent, :2] + turned(np.array(pivot), poses[..., parent, 2])
    return poses


def body_corners(platform: Platform, states: Floats) -> Floats:
    """The corners (..., B, 4, 2) of the bodies, or of the boxes round them, in the states (..., n)."""
    poses = body_poses(platform, states)[..., None, :]
    return poses[..., :2] + turned(_boxes(platform), poses[..., 2])


def outlines_at(platform: Platform, state: Floats) -> list[Floats]:
    """The outline (V, 2) of each body on the map."""
    poses = body_poses(platform, state)
    return [placed(shape.outline, poses[[body]])[0] for body, shape in enumerate(shapes_of(platform))]


@lru_cache(maxsize=16)
def shares_of(platform: Platform) -> tuple[Floats, Floats]:
    """Divide the bodies among the planner's R rectangles.

    Returns
    -------
    points : (R, V, 2)
        The corners of the convex hull of what each rectangle holds of its body, in that body's frame.
    missed : (B,)
        The area of each body that no rectangle holds, in m².
    """
    rectangles, owners = platform.rectangles
    bodies = np.array([shapely.Polygon(shape.outline) for shape in shapes_of(platform)])
    boxes = shapely.polygons(turned(rectangles[:, _CORNERS], rectangles[:, 4:]))
    missed = [(body - shapely.union_all(boxes[owners == number])).area for number, body in enumerate(bodies)]
    held = shapely.intersection(boxes, bodies[owners])
    # A rectangle that holds nothing, or only the gap between a disc and its chords, answers for its centre.
    held = np.where(shapely.is_empty(held), shapely.centroid(boxes), held)
    hulls = [np.unique(shapely.get_coordinates(hull), axis=0) for hull in shapely.convex_hull(held)]
    return np.array([np.resize(hull, (max(map(len, hulls)), 2)) for hull in hulls]), np.array(missed)


def held_points(platform: Platform, states: Floats) -> Floats:
    """The points (..., R, V, 2) of the bodies that each of the planner's rectangles must hold, on the map."""
    poses = body_poses(platform, states)[..., platform.rectangles[1], None, :]
    return poses[..., :2] + turned(shares_of(platform)[0], poses[..., 2])


def _boxes(platform: Platform) -> Floats:
    """The corners (B, 4, 2) of the box round each body, in its own frame."""
    return np.array([(*body.along, *body.across) for body in Plant.of(platform).vehicle.bodies])[:, _CORNERS]

"""Reads points, shapes and positions, and covers them with simple polygons."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from controller import Obstacle
from sim.scenario.commonroad.element import Element
from sim.scenario.shapes import area_of, turned
from zonoplan._base.arrays import Floats

_LINE_RADIUS = 1e-3  # metres; an outline without area still blocks the way, so it is widened by this much
_CORNERS = np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, 0.5], [0.5, -0.5]])  # of a unit square
_SHAPES = ("rectangle", "circle", "polygon", "shapeGroup")


class Part(NamedTuple):
    """A point, rectangle, circle, polygon or lanelet, in metres."""

    vertices: Floats  # (V, 2); those of a circle lie on a polygon around it
    centre: Floats  # (2,); the part turns about it
    radius: float | None = None  # of a circle

    @classmethod
    def polygon(cls, vertices: Floats) -> "Part":
        """The part with this outline."""
        return cls(vertices, shapely.get_coordinates(shapely.Polygon(vertices).centroid)[0])

    def inner_area(self) -> shapely.Geometry:
        """A polygon inside the part, so that a point in it is surely in a goal of that shape."""
        if self.radius is not None:
            return shapely.Point(self.centre).buffer(self.radius)
        return area_of(self.vertices) if len(self.vertices) > 1 else shapely.MultiPolygon()


def point_of(element: Element) -> Floats:
    """The x and y of a point. Its height does not matter."""
    element.allow(("x", "y", "z"))
    return np.array([element.one("x").number(), element.one("y").number()])


def points_of(element: Element, least: int) -> Floats:
    """The points (V, 2) of a polygon or a bound."""
    points = [point_of(point) for point in element.every("point")]
    if len(points) < least:
        raise element.error(f"<{element.tag}> has {len(points)} <point>. Give at least {least}.")
    return np.array(points)


def shape_of(element: Element) -> list[Part]:
    """The parts of a shape, however they are grouped."""
    element.allow((*_SHAPES, "shape"))
    if not element.children:
        raise element.error(f"<{element.tag}> is empty. Add a <rectangle>, a <circle> or a <polygon>.")
    return [part for child in element.children for part in _parts(child)]


def position_of(element: Element, lanelets: Mapping[int, Part]) -> list[Part]:
    """The parts of the region that a position lies in. An exact position is a part with one vertex."""
    element.allow(("point", *_SHAPES, "lanelet"))
    if not element.children:
        raise element.error("<position> is empty. Add a <point>, a shape or a <lanelet>.")
    parts = []
    for child in element.children:
        if child.tag == "point":
            point = point_of(child)
            parts.append(Part(point[None], point))
        elif child.tag != "lanelet":
            parts += _parts(child)
        elif (key := child.integer("ref")) in lanelets:
            parts.append(lanelets[key])
        else:
            raise child.error(f"there is no lanelet {key}. Refer to one that the file has.")
    return parts


def outlines_of(vertices: Floats) -> Iterator[Floats]:
    """Simple polygons that together cover an outline, which may cross itself or have no area."""
    pieces = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.Polygon(vertices))))
    areas, spikes = pieces[shapely.area(pieces) > 0], pieces[shapely.area(pieces) == 0]
    if not len(areas):
        spikes = np.array([shapely.LineString([*vertices, vertices[0]])])
    for area in [*areas, *shapely.buffer(spikes, _LINE_RADIUS, quad_segs=1)]:
        yield from without_holes(area)


def without_holes(area: shapely.Geometry) -> Iterator[Floats]:
    """Simple polygons that together make up an area."""
    for polygon in area_of(area).geoms:
        pieces = [polygon]
        if polygon.interiors:
            pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
        yield from (np.array(piece.exterior.coords[:-1]) for piece in pieces)


def _parts(element: Element) -> list[Part]:
    if element.tag == "polygon":
        element.allow(("point",))
        return [Part.polygon(points_of(element, least=3))]
    if element.tag not in ("rectangle", "circle"):
        return shape_of(element)
    offset = element.optional("center")
    centre = np.zeros(2) if offset is None else point_of(offset)
    if element.tag == "circle":
        element.allow(("radius", "center"))
        radius = _size(element.one("radius"))
        return [Part(Obstacle.disc(radius).outline + centre, centre, radius)]
    element.allow(("length", "width", "orientation", "center"))
    corners = _CORNERS * (_size(element.one("length")), _size(element.one("width")))
    turn = element.optional("orientation")
    return [Part(turned(corners, 0.0 if turn is None else turn.number()) + centre, centre)]


def _size(element: Element) -> float:
    if (size := element.number()) < 0:
        raise element.error(f"<{element.tag}> is {size:g}. Give a positive size in metres.")
    return size

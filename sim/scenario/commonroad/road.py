"""The drivable area of a lanelet network.

CommonRoad's checker takes the ground between lanelets as road where the file declares them neighbours or
successors, and as off the road everywhere else, however thin the gap. The same rule is applied here.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from sim.scenario.commonroad.lanelets import Lanelet
from sim.scenario.shapes import area_of
from zonoplan._base.arrays import Floats

WIDEST_GAP = 0.15
"""Metres between related lanelets above which a gap is real, and no flaw of the map."""

_OVERLAP = 1e-6  # metres; keeps rounding from leaving a crack between a seam and the lanelets that it joins
_LANE_WIDTH = 4.0  # metres; the most road that is given up around a doubtful piece
_ROUNDING_WIDTH = 1e-11  # metres of area per perimeter; a thinner hole comes from rounding, not from the file

Lanelets = Mapping[int, Lanelet]


class _Strip(NamedTuple):
    """A lanelet, seen along or against its driving direction."""

    lanelet: Lanelet
    forward: bool

    @property
    def left(self) -> Floats:
        return self.lanelet.left if self.forward else self.lanelet.right[::-1]

    @property
    def right(self) -> Floats:
        return self.lanelet.right if self.forward else self.lanelet.left[::-1]

    def neighbours(self, lanelets: Lanelets, leftwards: bool) -> Iterator["_Strip"]:
        """Walk across the road to one of its edges."""
        strip, seen = self, {self.lanelet.key}
        while True:
            own = strip.lanelet
            beside = own.left_neighbour if leftwards == strip.forward else own.right_neighbour
            if beside is None or beside.key not in lanelets or beside.key in seen:
                return
            seen.add(beside.key)
            strip = _Strip(lanelets[beside.key], forward=strip.forward == beside.alike)
            yield strip


def lanelet_area(lanelet: Lanelet) -> shapely.Geometry:
    """The ground that one lanelet covers, even if its bounds cross."""
    return area_of(lanelet.outline)


def drivable_area(lanelets: Lanelets) -> shapely.Geometry:
    """Join the lanelets into one area, closing the hairline gaps between related ones."""
    pieces = [_outline(section) for section in _sections(lanelets)]
    pieces += [seam for lanelet in lanelets.values() for seam in _seams(lanelet, lanelets)]
    road = shapely.union_all(pieces)
    paved = shapely.union_all([lanelet_area(lanelet) for lanelet in lanelets.values()])
    area = area_of((road & paved.buffer(WIDEST_GAP / 2)) - _doubtful(paved - road))
    return shapely.MultiPolygon([_without_rounding_holes(polygon) for polygon in area.geoms])


def _sections(lanelets: Lanelets) -> Iterator[list[_Strip]]:
    """Group the lanelets that lie side by side, each group from right to left."""
    waiting = dict(lanelets)
    while waiting:
        first = _Strip(waiting.popitem()[1], forward=True)
        rightmost = [first, *first.neighbours(lanelets, leftwards=False)][-1]
        section = [rightmost, *rightmost.neighbours(lanelets, leftwards=True)]
        for strip in section:
            waiting.pop(strip.lanelet.key, None)
        yield section


def _outline(section: list[_Strip]) -> shapely.Geometry:
    ends = [strip.left[-1] for strip in section]
    starts = [strip.left[0] for strip in section]
    return area_of(np.vstack([section[0].right, *ends, section[-1].left[::-1], *starts[::-1]]))


def _seams(lanelet: Lanelet, lanelets: Lanelets) -> Iterator[shapely.Geometry]:
    """The ground between a lanelet's end and the start of each successor."""
    end = np.array([lanelet.left[-1], lanelet.right[-1]])
    for successor in filter(None, map(lanelets.get, lanelet.successors)):
        start = np.array([successor.left[0], successor.right[0]])
        if np.linalg.norm(end - start, axis=1).max() <= WIDEST_GAP:
            between = shapely.MultiPoint([*end, *start]).convex_hull
            yield between.buffer(_OVERLAP, quad_segs=1)


def _doubtful(left_out: shapely.Geometry) -> shapely.Geometry:
    """The surroundings of lanelets, or parts of them, that lie outside their own section.

    That happens where neighbours differ much in length or contradict each other. The checker's boundary then
    cuts across the nearby road in a way that depends on its triangulation, so that road is given up.
    """
    pieces = shapely.get_parts(area_of(left_out))
    pieces = pieces[shapely.area(pieces) > WIDEST_GAP / 4 * shapely.length(pieces)]
    thickness = 4 * shapely.area(pieces) / shapely.length(pieces)
    return shapely.union_all(shapely.buffer(pieces, np.minimum(2 * thickness, _LANE_WIDTH)))


def _without_rounding_holes(polygon: shapely.Polygon) -> shapely.Polygon:
    """Drop the holes, far thinner than a file's last digit, that rounding leaves in a union."""
    holes = [ring for ring in polygon.interiors if shapely.Polygon(ring).area > _ROUNDING_WIDTH * ring.length]
    return shapely.Polygon(polygon.exterior, holes)

"""The drivable area of a lanelet network.

CommonRoad's checker takes the ground between lanelets as road where the file declares them neighbours or
successors, and as off the road everywhere else, however thin the gap. The same rule is applied here.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import shapely
from commonroad.scenario.lanelet import Lanelet

from reachability.arrays import Floats
from sim.shapes import area_of

WIDEST_GAP = 0.15
"""Metres between related lanelets above which a gap is real, and no flaw of the map."""

Lanelets = Mapping[int, Lanelet]


class _Strip(NamedTuple):
    """A lanelet, seen along or against its driving direction."""

    lanelet: Lanelet
    forward: bool

    @property
    def left(self) -> Floats:
        return self.lanelet.left_vertices if self.forward else self.lanelet.right_vertices[::-1]

    @property
    def right(self) -> Floats:
        return self.lanelet.right_vertices if self.forward else self.lanelet.left_vertices[::-1]

    def neighbours(self, lanelets: Lanelets, leftwards: bool) -> Iterator["_Strip"]:
        """Walk across the road to one of its edges."""
        strip, seen = self, {self.lanelet.lanelet_id}
        while True:
            own = strip.lanelet
            if leftwards == strip.forward:
                beside, alike = own.adj_left, own.adj_left_same_direction
            else:
                beside, alike = own.adj_right, own.adj_right_same_direction
            if beside not in lanelets or beside in seen:
                return
            seen.add(beside)
            strip = _Strip(lanelets[beside], strip.forward == alike)
            yield strip


def lanelet_area(lanelet: Lanelet) -> shapely.Geometry:
    """The ground that one lanelet covers, even if its bounds cross."""
    return area_of(np.vstack([lanelet.right_vertices, lanelet.left_vertices[::-1]]))


def drivable_area(lanelets: Lanelets) -> shapely.Geometry:
    """Join the lanelets into one area, closing the hairline gaps between related ones."""
    sections = shapely.union_all([_outline(section) for section in _sections(lanelets)])
    paved = shapely.union_all([lanelet_area(lanelet) for lanelet in lanelets.values()])
    seams = shapely.union_all([_seam(lanelet, lanelets) for lanelet in lanelets.values()])
    # The hair of overlap keeps rounding from leaving a crack between a patch and the road around it.
    patches = (_closed(sections) & seams).buffer(1e-7, join_style="mitre", mitre_limit=1)
    return area_of((sections | patches) & paved.buffer(WIDEST_GAP / 2))


def _sections(lanelets: Lanelets) -> Iterator[list[_Strip]]:
    """Group the lanelets that lie side by side, each group from right to left."""
    waiting = dict(lanelets)
    while waiting:
        first = _Strip(waiting.popitem()[1], True)
        rightmost = [first, *first.neighbours(lanelets, leftwards=False)][-1]
        section = [rightmost, *rightmost.neighbours(lanelets, leftwards=True)]
        for strip in section:
            waiting.pop(strip.lanelet.lanelet_id, None)
        yield section


def _outline(section: list[_Strip]) -> shapely.Geometry:
    ends = [strip.left[-1] for strip in section]
    starts = [strip.left[0] for strip in section]
    return area_of(np.vstack([section[0].right, *ends, section[-1].left[::-1], *starts[::-1]]))


def _seam(lanelet: Lanelet, lanelets: Lanelets) -> shapely.Geometry:
    """The surroundings of a lanelet's end, if another goes on from there."""
    if not any(successor in lanelets for successor in lanelet.successor):
        return shapely.Polygon()
    end = shapely.LineString([lanelet.left_vertices[-1], lanelet.right_vertices[-1]])
    return end.buffer(WIDEST_GAP, cap_style="square")


def _closed(area: shapely.Geometry) -> shapely.Geometry:
    return area.buffer(WIDEST_GAP / 2, join_style="mitre").buffer(-WIDEST_GAP / 2, join_style="mitre")

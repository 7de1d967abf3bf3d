"""Reads the lanelets, with their links and speed limits."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from sim.scenario.commonroad.element import Element, number_or_nan
from sim.scenario.commonroad.geometry import points_of
from zonoplan._base.arrays import Floats
from zonoplan._files.reading import shown

_FOOTWAYS = {"sidewalk", "crosswalk"}
_SOLID = {"solid", "broadsolid", "solidsolid", "curb"}
# The national codes of a speed limit, and of the start of a zone with one. Greece's begins with a Rho.
_SPEED_SIGNS = {"274", "274.1", "R2-1", "r301", "3.24", "R15", "C43", "B14", "\u03a1-32", "B31"}

_LEAST_WIDTH = 0.1  # m; for a lanelet whose bounds coincide


class Neighbour(NamedTuple):
    """The lanelet beside another: its id, and whether both are driven the same way."""

    key: int
    alike: bool


@dataclass(frozen=True, eq=False)
class Lanelet:
    """A piece of a lane.

    Attributes
    ----------
    key, successors
        Its id, and those of the lanelets that follow it, which the file may lack.
    left, right : (V, 2)
        The bounds in the driving direction, in metres. They may differ in V.
    speed
        The lowest speed limit, in m/s.
    solid
        Whether the left and the right bound are marked as not to be crossed.
    """

    key: int
    left: Floats
    right: Floats
    successors: tuple[int, ...]
    left_neighbour: Neighbour | None
    right_neighbour: Neighbour | None
    speed: float | None
    is_footway: bool
    solid: tuple[bool, bool]

    @property
    def outline(self) -> Floats:
        """The vertices around it."""
        return np.vstack([self.right, self.left[::-1]])

    @property
    def width(self) -> float:
        """The mean distance between its bounds, in metres."""
        apart = shapely.distance(shapely.points(self.left), shapely.LineString(self.right))
        return max(float(apart.mean()), _LEAST_WIDTH)

    @property
    def centre(self) -> Floats:
        """The line midway between the bounds. Points that have no partner get one at the same share."""
        if len(self.left) == len(self.right):
            return (self.left + self.right) / 2
        shares = np.union1d(_shares(self.left), _shares(self.right))
        left, right = (
            np.column_stack([np.interp(shares, _shares(bound), column) for column in bound.T])
            for bound in (self.left, self.right)
        )
        return (left + right) / 2


def lanelets_of(root: Element) -> dict[int, Lanelet]:
    """The file's lanelets by their ids."""
    limits, lanelets = _signed_limits(root), {}
    for element in root.every("lanelet"):
        if (key := element.integer("id")) in lanelets:
            raise element.error("an earlier lanelet has this id. Give each its own.")
        lanelets[key] = _lanelet(element, limits)
    if not lanelets:
        raise root.error("there is no <lanelet>, and so no road. Add one.")
    return lanelets


def _lanelet(element: Element, signed_limits: Mapping[int, list[float]]) -> Lanelet:
    limits = [limit.number() for limit in element.every("speedLimit")]
    for sign in element.every("trafficSignRef"):
        limits += signed_limits.get(sign.integer("ref"), [])
    return Lanelet(
        key=element.integer("id"),
        left=_bound(element.one("leftBound")),
        right=_bound(element.one("rightBound")),
        successors=tuple(link.integer("ref") for link in element.every("successor")),
        left_neighbour=_neighbour(element.optional("adjacentLeft")),
        right_neighbour=_neighbour(element.optional("adjacentRight")),
        speed=min((limit for limit in limits if limit > 0), default=None),
        is_footway=any(kind.text in _FOOTWAYS for kind in element.every("laneletType")),
        solid=(_is_solid(element.one("leftBound")), _is_solid(element.one("rightBound"))),
    )


def _bound(element: Element) -> Floats:
    element.allow(("point", "lineMarking"))
    return points_of(element, least=2)


def _is_solid(bound: Element) -> bool:
    return any(marking.text.lower().replace("_", "") in _SOLID for marking in bound.every("lineMarking"))


def _neighbour(element: Element | None) -> Neighbour | None:
    if element is None:
        return None
    if (direction := element.attributes.get("drivingDir")) not in ("same", "opposite"):
        raise element.error(f"the drivingDir of <{element.tag}> is {shown(direction)}. Use same or opposite.")
    return Neighbour(element.integer("ref"), direction == "same")


def _signed_limits(root: Element) -> dict[int, list[float]]:
    """The speed limits that each sign shows."""
    limits = defaultdict(list)
    for sign in root.every("trafficSign"):
        for plate in sign.every("trafficSignElement"):
            if any(code.text in _SPEED_SIGNS for code in plate.every("trafficSignID")):
                text = next((value.text for value in plate.every("additionalValue")), "")
                if math.isfinite(limit := number_or_nan(text)):
                    limits[sign.integer("id")].append(limit)
                else:
                    plate.warn(f"the speed limit {shown(text)} is ignored. Give m/s, such as 13.9.")
    return limits


def _shares(line: Floats) -> Floats:
    """How far along a line each of its points lies, from 0 to 1."""
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    return lengths / (lengths[-1] or 1)

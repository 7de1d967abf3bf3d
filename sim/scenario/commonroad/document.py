"""A CommonRoad file as an XML tree: checked, and cut down to what a run depends on.

commonroad-io refuses whole files over a line marking or a sign that it does not know, and reports a
mistyped number without its place. Both are dealt with here, before it sees the tree.
"""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from commonroad.scenario.obstacle import ObstacleType
from commonroad.scenario.traffic_sign import TrafficSignIDCountries

from zonoplan._base.errors import InputError
from zonoplan._files.reading import read_text, shown

MAX_XML_BYTES = 50_000_000  # bounds the memory, since the whole tree is held at once
MAX_MAGNITUDE = 1e9  # of any number in a file; beyond every map coordinate in metres, and far from overflow
VERSIONS = ("2018b", "2020a")

_NUMBERS = {"x", "y", "exact", "intervalStart", "intervalEnd", "length", "width", "radius", "speedLimit"}
_FOOTWAYS = {"sidewalk", "crosswalk"}
_SPEED_SIGNS = {
    sign.value
    for country in TrafficSignIDCountries.values()
    for sign in country
    if sign.name in ("MAX_SPEED", "MAX_SPEED_ZONE_START")
}
_OBSTACLES = ("obstacle", "staticObstacle", "dynamicObstacle")
_OBSTACLE_PARTS = {"role", "type", "shape", "initialState", "trajectory", "occupancySet"}
# For each of these elements, the children that a run depends on. Other elements keep all their children.
_NEEDED = {
    "commonRoad": {"lanelet", *_OBSTACLES, "phantomObstacle", "planningProblem"},
    "lanelet": {"leftBound", "rightBound", "predecessor", "successor", "adjacentLeft", "adjacentRight"},
    "leftBound": {"point"},
    "rightBound": {"point"},
    "point": {"x", "y"},
    "state": {"position", "orientation", "time", "velocity", "velocityY"},
    **dict.fromkeys(_OBSTACLES, _OBSTACLE_PARTS),
}


def read_tree(path: Path) -> Element:
    """Parse a scenario file in any encoding, and check its version and its numbers."""
    text = read_text(path, MAX_XML_BYTES)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML entities are not allowed. Write their text out in full.")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: this is not well-formed XML: {error}.") from None
    if root.tag != "commonRoad":
        raise InputError(f"{path}: expected a <commonRoad> scenario, but found {shown(root.tag)}.")
    if (version := root.get("commonRoadVersion")) not in VERSIONS:
        raise InputError(f"{path}: commonRoadVersion is {shown(version)}. Use {' or '.join(VERSIONS)}.")
    if not 1e-3 <= _number(tick := root.get("timeStepSize")) <= 100:
        raise InputError(f"{path}: timeStepSize is {shown(tick)}. Give 0.001 to 100 seconds, such as 0.1.")
    for item in root:
        for leaf in item.iter():
            if leaf.tag in _NUMBERS and not abs(_number(leaf.text)) <= MAX_MAGNITUDE:
                raise InputError(
                    f"{path}, {item.tag} {item.get('id', '')}: <{leaf.tag}> holds {shown(leaf.text)}. "
                    f"Expected a number such as 1.5, with a decimal point and within ±{MAX_MAGNITUDE:g}."
                )
    return root


def lane_speeds(root: Element) -> dict[int, float | None]:
    """The speed limit, if there is one, of each lanelet that is meant for vehicles."""
    signs = {
        sign.get("id"): _number(element.findtext("additionalValue"))
        for sign in root.iterfind("trafficSign")
        for element in sign.iterfind("trafficSignElement")
        if element.findtext("trafficSignID", "").strip() in _SPEED_SIGNS
    }
    speeds = {}
    for lanelet in root.iterfind("lanelet"):
        if _FOOTWAYS.isdisjoint((kind.text or "").strip() for kind in lanelet.iterfind("laneletType")):
            limits = [signs.get(sign.get("ref"), math.nan) for sign in lanelet.iterfind("trafficSignRef")]
            limits.append(_number(lanelet.findtext("speedLimit")))
            speeds[int(lanelet.attrib["id"])] = min((limit for limit in limits if limit > 0), default=None)
    return speeds


def essentials(root: Element) -> bytes:
    """Strip the tree of markings, signs, lights and all else that a run ignores, and serialise it."""
    for element in root.iter():
        if needed := _NEEDED.get(element.tag):
            element[:] = [child for child in element if child.tag in needed]
        element.text = element.text and element.text.strip()
    kinds = {kind.value for kind in ObstacleType}
    for kind in root.iterfind("*/type"):
        kind.text = kind.text if kind.text in kinds else "unknown"
    root.attrib |= {"benchmarkID": "ZAM_Any-1_1_T-1", "tags": ""}
    root.append(Element("scenarioTags"))
    return ElementTree.tostring(root)


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan

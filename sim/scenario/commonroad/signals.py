"""Reads the stop lines, with the traffic lights and stop signs that govern them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from controller import StopLine, TrafficLight
from controller.world.signals import TURNS
from sim.scenario.commonroad.element import Element
from sim.scenario.commonroad.geometry import points_of
from sim.scenario.commonroad.lanelets import Lanelet
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown

_STOP_SIGNS = {"206", "R1-1", "R1-3", "r2"}  # the national codes
_COLOURS = {"red": "red", "redyellow": "red", "yellow": "yellow", "green": "green", "inactive": "off"}

_Head = tuple[TrafficLight, tuple[str, ...]]  # a light, and the turns that it governs


def stop_lines_of(root: Element, lanelets: Mapping[int, Lanelet], tick: float) -> list[StopLine]:
    """One for each light of a lanelet, arrows first, and then one for its stop sign.

    A light or a line that cannot be read gets a warning. It is nothing to hit, so the file still opens.
    """
    heads: dict[int, _Head] = {}
    for element in root.every("trafficLight"):
        with _or_warn(element, "this light"):
            if all(flag.text.lower() not in ("false", "0") for flag in element.every("active")):
                heads[element.integer("id")] = _light(element, tick), _turns(element.optional("direction"))
    signs, lines = set(_stop_signs(root)), []
    for element in root.every("lanelet"):
        with _or_warn(element, "the stop line of this lanelet"):
            holders = [element, *element.every("stopLine")]
            governing = [heads[key] for key in _references(holders, "trafficLightRef") if key in heads]
            has_sign = not signs.isdisjoint(map(str, _references(holders, "trafficSignRef")))
            if governing or has_sign:
                ends = _ends(element.optional("stopLine"), lanelets[element.integer("id")])
                lines += [StopLine(ends, *head) for head in sorted(governing, key=lambda head: len(head[1]))]
                lines += [StopLine(ends)] * has_sign
    return lines


@contextmanager
def _or_warn(element: Element, what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        element.warn(f"{what} is ignored: {str(error).removeprefix(element.owner).lstrip(',: ')}")


def _light(element: Element, tick: float) -> TrafficLight:
    cycle, phases = element.one("cycle"), []
    for phase in cycle.every("cycleElement"):
        colour = phase.one("color")
        if (known := _COLOURS.get(colour.text.lower())) is None:
            raise colour.error(f"{shown(colour.text)} is no colour. Use red, redYellow, yellow or green.")
        if steps := phase.one("duration").number():
            phases.append((known, tick * steps))
    if not phases:
        raise cycle.error("<cycle> has no <cycleElement> that lasts. Add one.")
    offset = cycle.optional("timeOffset")
    return TrafficLight(str(element.integer("id")), phases, 0.0 if offset is None else tick * offset.number())


def _turns(direction: Element | None) -> tuple[str, ...]:
    if direction is None or direction.text.lower() == "all":
        return TURNS
    if not (turns := tuple(turn for turn in TURNS if turn in direction.text.lower())):
        raise direction.error(
            f"{shown(direction.text)} is no direction. Use all, left, leftStraight or so on."
        )
    return turns


def _stop_signs(root: Element) -> Iterator[str]:
    for sign in root.every("trafficSign"):
        codes = (
            code.text for plate in sign.every("trafficSignElement") for code in plate.every("trafficSignID")
        )
        if not _STOP_SIGNS.isdisjoint(codes):
            yield sign.attributes.get("id", "").strip()


def _references(holders: list[Element], tag: str) -> list[int]:
    return list(dict.fromkeys(link.integer("ref") for holder in holders for link in holder.every(tag)))


def _ends(line: Element | None, lanelet: Lanelet) -> Floats:
    """The left and the right end. A line without points lies at the lanelet's end."""
    if line is None or not line.every("point"):
        return np.array([lanelet.left[-1], lanelet.right[-1]])
    ends, centre = points_of(line, least=2)[[0, -1]], lanelet.centre
    nearest = min(int(np.linalg.norm(centre - ends.mean(axis=0), axis=1).argmin()), len(centre) - 2)
    (ahead_x, ahead_y), (across_x, across_y) = centre[nearest + 1] - centre[nearest], ends[1] - ends[0]
    return ends if ahead_y * across_x - ahead_x * across_y > 0 else ends[::-1]

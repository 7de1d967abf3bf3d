"""Reads every kind of obstacle, as either format spells it."""

import math
from collections.abc import Iterator, Mapping

from controller import Obstacle
from sim.scenario.commonroad.element import OBSTACLE_TAGS, Element, Span
from sim.scenario.commonroad.geometry import Part, outlines_of, position_of, shape_of
from sim.scenario.commonroad.occupancy import Occupancy, Pose, State, covering, driving, occupying
from zonoplan._base.arrays import Floats
from zonoplan._files.reading import shown

_SIGNALS = ("initialSignalState", "signalSeries")
_BODY = ("type", "shape", "initialState", "trajectory", "occupancySet", *_SIGNALS)
_POINT_MASS = {"position", "time", "velocity", "velocityY", "acceleration", "accelerationY"}


def obstacles_of(root: Element, lanelets: Mapping[int, Part], tick: float) -> Iterator[Obstacle]:
    """Convert all obstacles of a file whose time step is `tick` seconds."""
    for element in root.every(*OBSTACLE_TAGS):
        if element.tag == "environmentObstacle":
            element.allow(("type", "shape"))
            yield from (Obstacle(outline, name=_name(element)) for outline in _outlines(element.one("shape")))
        elif element.tag == "phantomObstacle":
            element.allow(("occupancySet",))
            if sets := _occupancies(element):
                yield from occupying(sets, tick, _name(element))
            else:
                element.warn("it has no <occupancy>, so it blocks nothing.")
        else:
            yield from _body(element, lanelets, tick)


def _body(element: Element, lanelets: Mapping[int, Part], tick: float) -> Iterator[Obstacle]:
    """A static or dynamic obstacle. If the file predicts it in several ways, all of them count."""
    element.allow(("role", *_BODY))
    name, shape, initial = _name(element), shape_of(element.one("shape")), element.one("initialState")
    pose, is_static = _pose(initial, lanelets), _is_static(element)
    sets = _occupancies(element)
    later = [
        State(state.one("time").steps(), _pose(state, lanelets))
        for state in _entries(element, "trajectory", "state")
    ]
    if is_static:
        yield from (Obstacle(outline, name=name) for outline in covering(shape, pose))
        if not sets and not later:
            return
    first = State(initial.one("time").steps(), pose)
    if sets:
        yield from occupying([Occupancy(first.steps, list(covering(shape, pose))), *sets], tick, name)
    elif not later:
        element.warn(
            "it has no prediction, so it is gone after its initial state. Add one, or make it static."
        )
    if later or not sets:
        yield from driving(shape, [first, *later], tick, name)


def _name(element: Element) -> str:
    kind = element.optional("type")
    default = "phantom" if element.tag == "phantomObstacle" else "unknown"
    return f"{kind.text if kind is not None and kind.text else default} {element.integer('id')}"


def _is_static(element: Element) -> bool:
    if element.tag != "obstacle" and not element.every("role"):
        return element.tag == "staticObstacle"
    role = element.one("role")
    if role.text not in ("static", "dynamic"):
        raise role.error(f"<role> holds {shown(role.text)}. Use static or dynamic.")
    return role.text == "static" or element.tag == "staticObstacle"


def _entries(element: Element, series: str, entry: str) -> list[Element]:
    if (found := element.optional(series)) is None:
        return []
    found.allow((entry,))
    return found.children


def _outlines(shape: Element) -> list[Floats]:
    return [outline for part in shape_of(shape) for outline in outlines_of(part.vertices)]


def _occupancies(element: Element) -> list[Occupancy]:
    sets = []
    for entry in _entries(element, "occupancySet", "occupancy"):
        entry.allow(("shape", "time"))
        sets.append(Occupancy(entry.one("time").steps(), _outlines(entry.one("shape"))))
    return sets


def _pose(state: Element, lanelets: Mapping[int, Part]) -> Pose:
    for nested in state.every("state", "trajectory", "occupancySet", "shape"):
        raise nested.error(f"<{nested.tag}> is inside <{state.tag}>. Close that first.")
    return Pose(position_of(state.one("position"), lanelets), _heading(state))


def _heading(state: Element) -> Span:
    """A state's orientation. A point mass has none, and faces the way that it moves."""
    if not (state.every("velocityY") and all(child.tag in _POINT_MASS for child in state.children)):
        return state.one("orientation").span()
    along, across = state.one("velocity").span(), state.one("velocityY").span()
    if not (along.is_exact and across.is_exact):
        return Span(-math.pi, math.pi)
    heading = math.atan2(across.start, along.start)
    return Span(heading, heading)

"""Translates a CommonRoad protobuf file into the elements of its XML twin, so that one reader checks both.

It needs the extra ``commonroad``, for the definitions of the messages and the codes of the signs.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from commonroad.scenario import traffic_sign
from commonroad.scenario_definition.protobuf_format.generated_scripts import commonroad_pb2
from google.protobuf.message import DecodeError  # type: ignore[import-untyped, unused-ignore]

from sim.scenario.commonroad.element import MAX_FILE_BYTES, Element
from zonoplan._base.errors import InputError
from zonoplan._files.reading import unreadable

# A field's tag is its name in camel case, and in the singular if it repeats. These are the exceptions.
_TAGS = {
    "vertices": "point",
    "occupancies": "occupancy",
    "obstacle_type": "type",
    "obstacle_shape": "shape",
    "time_step": "time",
    "start": "intervalStart",
    "end": "intervalEnd",
    "signal_series": "signalSeries",
}
# XML has just the content of these.
_WRAPPERS = {"interval", "prediction", "trajectory_prediction", "set_based_prediction"}
_READ_ELSEWHERE = {"initial_time_step", "adjacent_left_dir", "adjacent_right_dir", "goal_position_lanelets"}
# An unknown field of these messages may be something to hit. Elsewhere it is a sign, a marking or the like.
_CLOSED = ("CommonRoad", "Obstacle", "Prediction", "Trajectory", "Occupancy", "OccupancySet", "Shape")
_QUANTITIES = {"duration", "time_offset"}  # the unsigned fields that refer to no other element


def read_protobuf(path: Path) -> Element:
    """Parse a file, and return its root."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB.")
    message, root = commonroad_pb2.CommonRoad(), Element("commonRoad", str(path))
    try:
        message.MergeFromString(content)
    except (DecodeError, UnicodeDecodeError, RecursionError):
        message.Clear()
    if not message.HasField("information"):
        raise root.error("this is no whole protobuf scenario. Write it again with commonroad-io 2024.3.")
    root.attributes = {
        "commonRoadVersion": str(message.information.common_road_version),
        "benchmarkID": str(message.information.benchmark_id),
        "timeStepSize": repr(message.information.time_step_size),
    }
    for name in ("information", "location", "scenario_tags"):
        message.ClearField(name)
    _fill(root, message)
    return root


def _fill(element: Element, message: Any) -> None:
    """Give an element the content of a message."""
    kind = message.DESCRIPTOR.name
    if kind.endswith(_CLOSED) and len(message.UnknownFields()):
        raise element.error(f"{kind} has an unknown field. Write the file again with commonroad-io 2024.3.")
    for field, value in _fields(message):
        name = field.name
        if name in _READ_ELSEWHERE:
            continue
        if name.endswith("_element_id"):
            code = _sign_code(field.enum_type, value)
            element.children.append(Element("trafficSignID", element.owner, text=code))
        elif name.endswith("_id"):  # a message's first field, so all children get the owner
            element.attributes["id"] = str(value)
            element.owner += f", {element.tag} {value}"
        elif name in _WRAPPERS or (kind, name) == ("GoalState", "state"):
            _fill(element, value)
        elif (kind, name) == ("TrajectoryPrediction", "shape"):  # if it is a second shape, both count
            own, second = element.one("shape"), _child(element, field, value)
            if _content(own) != _content(second):
                own.children += second.children
        elif kind == "State" and name in ("point", "shape"):
            place = _child(element, field, value)
            parts = [place] if name == "point" else place.children
            element.children.append(Element("position", element.owner, children=parts))
        else:
            element.children.append(child := _child(element, field, value))
            if name in ("adjacent_left", "adjacent_right") and message.HasField(f"{name}_dir"):
                directions = message.DESCRIPTOR.fields_by_name[f"{name}_dir"].enum_type
                child.attributes["drivingDir"] = _word(directions, getattr(message, f"{name}_dir"))
    if kind == "GoalState" and message.goal_position_lanelets and not element.every("position"):
        keys = message.goal_position_lanelets
        lanelets = [Element("lanelet", element.owner, attributes={"ref": str(key)}) for key in keys]
        element.children.append(Element("position", element.owner, children=lanelets))
    elif kind == "TrafficLight":
        cycle = element.every("cycleElement", "timeOffset")
        others = [child for child in element.children if child not in cycle]
        element.children = [Element("cycle", element.owner, children=cycle), *others]


def _fields(message: Any) -> Iterator[tuple[Any, Any]]:
    """Each field that is set, with its value, or with each of its values in turn."""
    for field, value in message.ListFields():
        for item in value if field.label == field.LABEL_REPEATED else [value]:
            yield field, item


def _child(parent: Element, field: Any, value: Any) -> Element:
    name = field.name.removesuffix("s") if field.label == field.LABEL_REPEATED else field.name
    child = Element(_TAGS.get(field.name) or _camel_case(name), parent.owner)
    if field.message_type is not None:
        _fill(child, value)
        if child.tag == "position":  # of a sign or a light
            child.children = [Element("point", child.owner, children=child.children)]
    elif field.enum_type is not None:
        child.text = _word(field.enum_type, value)
    elif field.type == field.TYPE_UINT32 and field.name not in _QUANTITIES:
        child.attributes["ref"] = str(value)
    else:
        child.text = str(value).lower() if isinstance(value, bool) else str(value)
    return child


def _content(element: Element) -> tuple[Any, ...]:
    return element.tag, element.text, *map(_content, element.children)


def _camel_case(name: str) -> str:
    first, *others = name.lower().split("_")
    return first + "".join(word.title() for word in others)


def _word(enum: Any, number: int) -> str:
    return _camel_case(enum.values_by_number[number].name)


def _sign_code(country: Any, number: int) -> str:
    """Protobuf names a sign, such as MAX_SPEED, where XML gives its national code, such as 274."""
    sign = getattr(getattr(traffic_sign, country.name, None), country.values_by_number[number].name, None)
    return "" if sign is None else str(sign.value)

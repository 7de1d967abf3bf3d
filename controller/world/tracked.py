"""Other road users as a tracker reports them, and what they are assumed to do."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from zonoplan._base.errors import InputError


class TrackedObject(NamedTuple):
    """A rectangle about its centre, as it is now. Units are metres, radians and seconds.

    Attributes
    ----------
    name
        It tells the object from all others, and stays the same from call to call.
    speed
        Along the heading.
    kind
        A key of the planner's `behaviours`: by default `car`, `cyclist`, `person` or `static`.
    position_error, heading_error, speed_error, size_error
        Bounds on the tracker's errors. The first is a distance, and the last holds for length and width.
    """

    name: str
    x: float
    y: float
    heading: float
    speed: float
    length: float
    width: float
    kind: str = "car"
    position_error: float = 0.0
    heading_error: float = 0.0
    speed_error: float = 0.0
    size_error: float = 0.0


@dataclass(frozen=True)
class Behaviour:
    """What one kind of road user is assumed to do. docs/prediction.md gives each assumption in full.

    Attributes
    ----------
    acceleration
        The most by which it speeds up, in m/s².
    braking
        The most by which it slows down, in m/s². Off the lanes, that bounds its acceleration to any side.
    top_speed, speeding
        It exceeds neither the first (m/s) nor its lanes' speed times the second, unless it does so already.
    reversing
        Its greatest speed backward along a lane, in m/s.
    overhang
        How far its body may reach beyond its lane, in metres.
    reaction, response
        Once the vehicle is in its lane ahead of it, it brakes within the first (s), by the second (m/s²).
    keeps_lanes
        Whether it follows the lane that it is in, and changes only to one beside that.
    """

    acceleration: float
    braking: float
    top_speed: float
    speeding: float = 1.3
    reversing: float = 0.0
    overhang: float = 0.0
    reaction: float = 1.0
    response: float = 4.0
    keeps_lanes: bool = True

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if not isinstance(value, int | float) or not 0 <= value < math.inf:
                raise InputError(f"behaviour: {name} must be a number of at least 0, found {value!r}")


BEHAVIOURS: Mapping[str, Behaviour] = MappingProxyType(
    {
        "car": Behaviour(acceleration=4.0, braking=8.0, top_speed=45.0),
        "cyclist": Behaviour(acceleration=2.0, braking=5.0, top_speed=12.0, overhang=0.3, response=2.0),
        "person": Behaviour(acceleration=1.5, braking=1.5, top_speed=2.5, keeps_lanes=False),
        "static": Behaviour(acceleration=0.0, braking=0.0, top_speed=0.0, keeps_lanes=False),
    }
)
"""The defaults, by kind."""


class Assumption(StrEnum):
    """What another can be seen to break."""

    ACCELERATION = "acceleration"
    BRAKING = "braking"
    SPEED = "speed"
    REVERSING = "reversing"
    LANES = "lanes"
    CUT_IN = "cut_in"
    FROM_BEHIND = "from_behind"
    AT_REST = "at_rest"


class Breach(NamedTuple):
    """An object, by its name, that has broken an assumption."""

    name: str
    assumption: Assumption

    def __str__(self) -> str:
        return f"{self.name} {_DEEDS[self.assumption]}"


_DEEDS = {
    Assumption.ACCELERATION: "sped up by more than was assumed",
    Assumption.BRAKING: "braked or swerved harder than was assumed",
    Assumption.SPEED: "went faster than was assumed",
    Assumption.REVERSING: "reversed",
    Assumption.LANES: "left its lanes",
    Assumption.CUT_IN: "came into the way at less than a safe distance",
    Assumption.FROM_BEHIND: "closed in from behind too fast to stop",
    Assumption.AT_REST: "is running into the vehicle, which stands",
}

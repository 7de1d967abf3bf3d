"""Stop lines, and the traffic lights and stop signs that govern them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum

from controller.world.obstacles import checked
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

TURNS = ("left", "straight", "right")


class Colour(StrEnum):
    """What a traffic light shows. Red with yellow counts as red, and a light that is off governs nothing."""

    GREEN = "green"
    YELLOW = "yellow"
    RED = "red"
    OFF = "off"


def colour_of(value: object, what: str) -> Colour:
    """Check a caller's colour."""
    try:
        return Colour(str(value).strip().lower())
    except ValueError:
        raise InputError(f"{what}: {value!r} is no colour. Use {', '.join(Colour)}") from None


@dataclass(frozen=True)
class TrafficLight:
    """A light, which `Planner.step` knows by its name.

    Attributes
    ----------
    cycle
        Pairs of a colour and its seconds, which repeat. Without any, it is red until `step` says otherwise.
    offset
        A time at which the cycle begins, in seconds.
    """

    name: str
    cycle: Sequence[tuple[str, float]] = ()
    offset: float = 0.0

    def __post_init__(self) -> None:
        what = f"light {self.name}"
        try:
            phases = [(colour, float(seconds)) for colour, seconds in self.cycle]
        except (TypeError, ValueError):
            raise InputError(f"{what}: expected a cycle such as [('red', 20), ('green', 30)]") from None
        if not (all(0 < seconds < math.inf for _, seconds in phases) and math.isfinite(self.offset)):
            raise InputError(f"{what}: each phase must last some seconds, and the offset must be finite")
        object.__setattr__(self, "cycle", tuple((colour_of(each, what), seconds) for each, seconds in phases))


@dataclass(frozen=True, eq=False)
class StopLine:
    """A line across a lane.

    Attributes
    ----------
    points : (2, 2)
        Its left and its right end, as seen by those who must stop there.
    light
        The one that governs it. With none, it has a stop sign.
    turns
        It holds for those who go on in one of these ways.
    """

    points: Floats
    light: TrafficLight | None = None
    turns: Collection[str] = TURNS

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", points := checked(self.points, (2, 2), "stop line: points"))
        object.__setattr__(self, "turns", (self.turns,) if isinstance(self.turns, str) else tuple(self.turns))
        if (points[0] == points[1]).all():
            raise InputError("stop line: its ends coincide. Give the left end, and then the right one")
        if not isinstance(self.light, TrafficLight | None):
            raise InputError(f"stop line: expected a TrafficLight or None, found {self.light!r}")
        if not self.turns or not set(self.turns) <= set(TURNS):
            raise InputError(f"stop line: turns must be some of {', '.join(TURNS)}, found {self.turns}")

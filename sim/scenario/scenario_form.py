"""The keys of a scenario file, which docs/scenarios.md explains. Units are metres, seconds and radians."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from controller.world.signals import TURNS, colour_of
from sim.scenario.scenario import MAX_TIME
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Bounds, Form, Number, Positive, shown, to_bounds, to_number

MAX_BEAMS = 20_000
MAX_DISTANCE = 2e10
"""Metres. It leaves room round a place at 1e10, and floats of this size still resolve 4 µm."""

MAX_LANES = 16
"""In each direction of one road. It bounds the work that a file can cause."""

_DEGREES = re.compile(r"(.*?)\s*(?:deg|degrees|°)\s*")


def _angle(value: Any) -> float:
    degrees = _DEGREES.fullmatch(value[:100]) if isinstance(value, str) else None
    return math.radians(to_number(degrees[1])) if degrees else to_number(value)


def _angles(value: Any) -> tuple[float, float]:
    return to_bounds([_angle(end) for end in value] if isinstance(value, list) else _angle(value))


def _within_limit(number: float) -> float:
    if abs(number) > MAX_DISTANCE:
        raise InputError(f"{number:g} is not within the limit of ±{MAX_DISTANCE:g}.")
    return number


def _numbers(layout: str, counts: tuple[int, ...]) -> BeforeValidator:
    """Read a list whose length is one of `counts`. The longer form ends in a heading, by default 0."""

    def convert(value: Any) -> tuple[float, ...]:
        if not isinstance(value, list) or len(value) not in counts:
            raise InputError(f"expected {layout}, but found {shown(value)}. Decimals take a point: 1.5.")
        has_heading = len(value) > counts[0]
        numbers = [_angle(n) if has_heading and k == counts[0] else to_number(n) for k, n in enumerate(value)]
        return (*map(_within_limit, numbers), *[0.0] * (counts[-1] - len(value)))

    return BeforeValidator(convert)


def _step(value: Any) -> Any:
    return value if isinstance(value, dict) else {"to": value}


def _word(value: Any) -> Any:
    """A keyword in any case, and in either spelling."""
    return value.strip().lower().replace("center", "centre") if isinstance(value, str) else value


def _turns(value: Any) -> Any:
    return [*map(_word, value if isinstance(value, list) else [value])]


def _phase(value: Any) -> tuple[str, float]:
    """Read ``[red, 20]`` or ``red: 20``."""
    pair = next(iter(value.items())) if isinstance(value, dict) and len(value) == 1 else value
    if not isinstance(pair, list | tuple) or len(pair) != len(("colour", "seconds")):
        raise InputError(f"expected a colour and its seconds, as in [red, 20], but found {shown(value)}.")
    return colour_of("off" if pair[0] is False else pair[0], "cycle"), to_number(pair[1])


Phase = Annotated[tuple[str, float], BeforeValidator(_phase)]
Turns = Annotated[tuple[str, ...], BeforeValidator(_turns)]
Angle = Annotated[float, BeforeValidator(_angle)]
Angles = Annotated[tuple[float, float], BeforeValidator(_angles)]
Length = Annotated[Positive, AfterValidator(_within_limit)]
Span = Annotated[Bounds, AfterValidator(lambda span: tuple(map(_within_limit, span)))]
Time = Annotated[Number, Field(ge=0, le=MAX_TIME)]
Point = Annotated[tuple[float, float], _numbers("[x, y]", counts=(2,))]
Pose = Annotated[tuple[float, float, float], _numbers("[x, y] or [x, y, heading]", counts=(2, 3))]
Keyframe = Annotated[tuple[float, ...], _numbers("[time, x, y] or [time, x, y, heading]", counts=(3, 4))]
Keyframes = Annotated[list[Keyframe], Field(min_length=1)]
Count = Annotated[int, BeforeValidator(to_number), Field(ge=0, le=MAX_LANES)]


class StepForm(Form):
    """One piece of a line. A bare ``[x, y]`` stands for `to`."""

    to: Pose | None = None
    straight: Length | None = None
    left: Angle | None = None
    right: Angle | None = None
    radius: Length | None = None


Line = Annotated[list[Annotated[StepForm, BeforeValidator(_step)]], Field(min_length=2)]


class RoadForm(Form):
    """A road about its centre line, with `lanes` in the line's direction and `oncoming` against it."""

    line: Line
    lanes: Count = 1
    oncoming: Count = 0
    lane_width: Length = 3.5
    speed: Length | None = None
    limit: Length | None = None
    solid: Annotated[Literal["centre", "all"], BeforeValidator(_word)] | None = None


class StopLineForm(Form):
    """A line across the heading of `at`. With a `cycle` it has a light, and otherwise a stop sign."""

    at: Pose
    width: Length = 3.5
    name: str | None = None
    cycle: Annotated[list[Phase], Field(min_length=1)] | None = None
    offset: Annotated[Number, Field(ge=-MAX_TIME, le=MAX_TIME)] = 0.0
    turns: Turns = TURNS


class ComfortForm(Form):
    acceleration: Length | None = None
    braking: Length | None = None
    lateral: Length | None = None
    jerk: Length | None = None
    turn_rate: Annotated[Angle, Field(gt=0)] | None = None


class ShapeForm(Form):
    """One of a box (`x` and `y`), a rectangle (`size`), a disc and a polygon, moved to the pose `at`."""

    x: Span | None = None
    y: Span | None = None
    size: tuple[Length, Length] | None = None
    radius: Length | None = None
    polygon: Annotated[list[Point], Field(min_length=3)] | None = None
    at: Pose | None = None


class ObstacleForm(ShapeForm):
    """A shape and its predicted motion. `really` is its true motion, if that differs."""

    name: str | None = None
    line: Line | None = None
    speed: Length | None = None
    appears: Time = 0.0
    keyframes: Keyframes | None = None
    vanishes: bool = False
    really: Keyframes | None = None


class StartForm(Form):
    at: Pose
    speed: Annotated[Number, AfterValidator(_within_limit)] = 0.0
    states: dict[str, Angle] = Field(default_factory=dict)


class GoalForm(ShapeForm):
    time: Bounds | None = None
    speed: Bounds | None = None
    heading: Angles | None = None
    states: dict[str, Angles] = Field(default_factory=dict)


class SensorForm(Form):
    range: Length
    field: Annotated[Angle, Field(gt=0, le=math.tau + 1e-9)] | None = None
    beams: Annotated[int, Field(ge=8, le=MAX_BEAMS)] | None = None
    noise: Annotated[Number, Field(ge=0)] | None = None
    least_size: Length | None = None
    hidden_speed: Annotated[Number, Field(ge=0)] | None = None


class ScenarioForm(Form):
    name: str | None = None
    library: str = "sedan"
    map: str | None = None
    roads: list[RoadForm] = Field(default_factory=list)
    areas: list[ShapeForm] = Field(default_factory=list)
    obstacles: list[ObstacleForm] = Field(default_factory=list)
    stop_lines: list[StopLineForm] = Field(default_factory=list)
    start: StartForm
    goal: GoalForm
    sensor: SensorForm | None = None
    route: Line | None = None
    speed: Length | None = None
    time_limit: Annotated[Time, Field(gt=0)] = 60.0
    rules: bool = True
    comfort: ComfortForm = Field(default_factory=ComfortForm)

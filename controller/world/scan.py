"""A laser scanner and its scans."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.world.obstacles import checked
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError


@dataclass(frozen=True)
class Scanner:
    """A scanner on the vehicle, and what is assumed of the things that it is to see. Lengths are in metres.

    Attributes
    ----------
    pose
        Its x, y and heading in the frame of the vehicle's position and heading.
    range_error
        A bound on the error of each range.
    least_size
        Every obstacle is a union of discs and squares that are at least this wide, so that none fits between
        two beams that are closer together.
    start_clearance
        How far round the vehicle the ground is free at the first scan, where that scan cannot see. By default
        a quarter of the vehicle's width.
    hidden_speed
        The speed, in m/s, at which something may come out of all that a scan does not show free.
    """

    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
    range_error: float = 0.01
    least_size: float = 0.1
    start_clearance: float | None = None
    hidden_speed: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "pose", tuple(checked(self.pose, (3,), "scanner: pose").tolist()))
        for name in ("range_error", "least_size", "start_clearance", "hidden_speed"):
            if (value := getattr(self, name)) is not None and not 0 <= value < math.inf:
                raise InputError(f"scanner: {name} must be a number of at least 0, found {value}")
        if self.least_size == 0:
            raise InputError("scanner: least_size must be above 0, or anything could hide between two beams")


@dataclass(frozen=True, eq=False, init=False)
class Scan:
    """The fields of ROS's ``sensor_msgs/LaserScan``. Beam k points at ``angle_min + k · angle_increment``.

    A range of +inf means that the beam met nothing up to `range_max`. NaN, -inf and any number outside
    `range_min` to `range_max` say nothing.
    """

    ranges: Floats
    angle_min: float
    angle_increment: float
    range_max: float
    range_min: float

    def __init__(
        self,
        ranges: ArrayLike,
        angle_min: float,
        angle_increment: float,
        range_max: float,
        range_min: float = 0.0,
    ) -> None:
        try:
            values = np.array(ranges, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"scan: ranges: expected an array of numbers ({error})") from None
        if values.ndim != 1 or len(values) < 2:
            raise InputError(f"scan: ranges: expected a list of two or more, found the shape {values.shape}")
        numbers = checked(
            [angle_min, angle_increment, range_min, range_max], (4,), "scan: its angles and limits"
        )
        first, step, nearest, farthest = numbers.tolist()
        if not 0 < abs(step) < math.pi / 2 or abs(step) * (len(values) - 2) > math.tau:
            raise InputError(f"scan: {len(values)} beams cannot be {step:g} rad apart. Angles are in radians")
        if not 0 <= nearest < farthest:
            raise InputError(
                f"scan: range_min and range_max must rise from 0, found {nearest} and {farthest}"
            )
        if step < 0:  # it turns clockwise
            values, first, step = values[::-1].copy(), first + step * (len(values) - 1), -step
        self.__dict__.update(
            ranges=values, angle_min=first, angle_increment=step, range_max=farthest, range_min=nearest
        )

    @classmethod
    def from_message(cls, message: Any) -> "Scan":
        """Copy a message of ROS 1 or 2, or any object with its fields."""
        return cls(
            message.ranges, message.angle_min, message.angle_increment, message.range_max, message.range_min
        )

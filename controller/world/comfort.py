"""The limits within which a ride counts as comfortable."""

import math
from dataclasses import dataclass, fields

from zonoplan._base.errors import InputError


@dataclass(frozen=True)
class Comfort:
    """Plans keep within these, unless safety, a traffic light or the goal leaves no other way.

    None stands for a default that scales with the vehicle's size and power.

    Attributes
    ----------
    acceleration, braking, lateral
        In m/s²; the sedan's are 2.1, 3.7 and 4.5.
    jerk
        Along the path and across it, in m/s³; the sedan's is 3.6.
    turn_rate
        In rad/s; the sedan's is 0.9.
    """

    acceleration: float | None = None
    braking: float | None = None
    lateral: float | None = None
    jerk: float | None = None
    turn_rate: float | None = None

    def __post_init__(self) -> None:
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(f"comfort: {name} must be a positive number or None, found {value!r}")

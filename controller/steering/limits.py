"""A world's comfort limits in a vehicle's own units."""

from typing import NamedTuple

from controller.steering.surrogate import Units
from controller.world.comfort import Comfort


class Limits(NamedTuple):
    """`Comfort` in multiples of `Units`.

    The defaults lie inside the bounds that nuPlan took from people's driving, by what disturbances add.
    """

    acceleration: float = 1.9
    braking: float = 3.3
    lateral: float = 4.0
    jerk: float = 3.0
    turn_rate: float = 0.85


def limits_of(comfort: Comfort, units: Units) -> Limits:
    """Scale those that are set."""
    scales = [units.acceleration] * 3 + [units.acceleration / units.time, 1 / units.time]
    given = {name: getattr(comfort, name) for name in Limits._fields}
    return Limits(
        **{name: value / scale for (name, value), scale in zip(given.items(), scales, strict=True) if value}
    )

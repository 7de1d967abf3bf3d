"""The units that a log's header may state."""

import math
import re

_FACTORS = {
    **dict.fromkeys(
        ["1", "-", "s", "sec", "second", "seconds", "m", "meter", "metre", "meters", "metres"], 1.0
    ),
    **dict.fromkeys(
        ["rad", "radian", "radians", "n", "nm", "n*m", "n·m", "kg", "v", "a", "w", "hz", "mps"], 1.0
    ),
    **dict.fromkeys(["deg", "degree", "degrees", "°"], math.pi / 180),
    **dict.fromkeys(["ms", "msec", "mm", "mrad"], 1e-3),
    **dict.fromkeys(["us", "μs"], 1e-6),
    **dict.fromkeys(["kph", "kmh"], 1 / 3.6),
    **dict.fromkeys(["km", "kn"], 1e3),
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "cm": 0.01,
    "ft": 0.3048,
    "mph": 0.44704,
    "rpm": math.pi / 30,
    "g": 9.80665,
}
_SQUARED = re.compile(r"(.+?)(?:\^2|\*\*2|²|2)")


def factor_to_si(unit: str) -> float | None:
    """What turns a value in a unit such as ``km/h`` or ``deg/s^2`` into SI. None if the unit is unknown."""
    factor = 1.0
    for position, part in enumerate(unit.casefold().replace(" ", "").split("/") if unit else []):
        squared = _SQUARED.fullmatch(part)
        if (base := _FACTORS.get(squared[1] if squared else part)) is None:
            return None
        factor *= base ** ((2 if squared else 1) * (-1 if position else 1))
    return factor


def is_unit(text: str) -> bool:
    """Whether a text names a known unit."""
    return bool(text) and factor_to_si(text) is not None

"""Turns an estimate into the entries of a vehicle file, and a record of where they came from."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from offline.identification.coverage import Ranges
from offline.identification.estimate import Estimate
from offline.identification.logs.windows import Window
from vehicle_models import Vehicle

_DIGITS = 3  # of a range's width; rounding outward then adds at most a hundredth
_CONSTANT_DIGITS = 10  # the bounds are confirmed for the constants as fitted, so these are hardly rounded
_LOGS_NAMED = 3


def rounded_outward(lower: float, upper: float) -> tuple[float, float]:
    """A range that holds this one, in few digits."""
    if lower == upper:
        return float(lower), float(upper)
    places = _DIGITS - math.floor(math.log10(upper - lower) + 0.5)
    return round(math.floor(lower * 10.0**places) / 10.0**places, places), round(
        math.ceil(upper * 10.0**places) / 10.0**places, places
    )


def bound_entries(vehicle: Vehicle, estimate: Estimate) -> dict[tuple[str, ...], Any]:
    """The bounds that are not kept. An exact state has an entry only if the file gave it noise."""
    bounds, rules = estimate.bounds, estimate.search.rules
    free, q = ~rules.kept, len(vehicle.disturbances)
    entries: dict[tuple[str, ...], Any] = {}
    for index, symbol in enumerate(vehicle.disturbances):
        if free[index]:
            lower, upper = rounded_outward(bounds.lower[index], bounds.upper[index])
            entries["disturbances", symbol.name] = upper if lower == -upper else [lower, upper]
    for index, symbol in enumerate(vehicle.states):
        if free[2 * q + index] and not rules.exact[index]:
            entries["noise", symbol.name] = rounded_outward(-bounds.noise[index], bounds.noise[index])[1]
    return entries


def constant_entries(names: Sequence[str], estimate: Estimate) -> dict[tuple[str, ...], Any]:
    """The fitted constants."""
    values = estimate.tightest.constants
    return {
        ("constants", name): float(f"{value:.{_CONSTANT_DIGITS}g}")
        for name, value in zip(names, values, strict=True)
    }


def delay_entries(vehicle: Vehicle, lag: int) -> dict[tuple[str, ...], Any]:
    """Logs tell only the sum of the delays, so the sensors keep theirs as far as that allows."""
    sensors = min(vehicle.sensor_delay, lag)
    periods = {"delay": (vehicle.delay, lag - sensors), "sensor_delay": (vehicle.sensor_delay, sensors)}
    return {(key,): round(new * vehicle.period, 12) for key, (old, new) in periods.items() if new != old}


def as_limits(vehicle: Vehicle, covered: Ranges) -> list[str]:
    """The covered ranges as limits. They are widened to the states of rest, in which every plan ends."""
    rest = (
        np.zeros((len(vehicle.states), 2))
        if vehicle.rest is None
        else np.nan_to_num(vehicle.rest, posinf=0, neginf=0)
    )
    resting = {symbol.name: ends.tolist() for symbol, ends in zip(vehicle.states, rest, strict=True)}
    limits = []
    for name, ends in covered.items():
        values = [*ends, *resting.get(name, [])]
        lower, upper = rounded_outward(min(values), max(values))
        limits.append(f"{lower:g} <= {name} <= {upper:g}")
    return limits


def record(windows: Sequence[Window], margins: Ranges, covered: Ranges, tests: Sequence[str]) -> list[str]:
    """The lines of the comment that closes the file."""
    logs = list(dict.fromkeys(window.log for window in windows))
    names = ", ".join(Path(log).name for log in logs[:_LOGS_NAMED])
    names += f" and {len(logs) - _LOGS_NAMED} more" if logs[_LOGS_NAMED:] else ""
    seconds = sum(window.durations.sum() for window in windows)
    shares = ", ".join(f"{name} {max(pair):.0%}" for name, pair in margins.items() if max(pair))
    ranges = ", ".join(
        "{} [{:g}, {:g}]".format(name, *rounded_outward(*ends)) for name, ends in covered.items()
    )
    return [
        f"The bounds explain {seconds:.0f} s of {names}. That is evidence, and no proof.",
        f"Margins: {shares or 'none'}.",
        f"The logs cover {ranges}.",
        *tests,
    ]

"""Cuts logs into windows: stretches in which the vehicle's equations should hold from row to row."""

import math
from dataclasses import dataclass, replace

import numpy as np
import sympy

from offline.identification.logs.log import Log, listed
from vehicle_models import Vehicle
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

_GAP = 1.6  # usual steps; one lost row makes a step of 2, and uneven stamps stay below this
_SLOWEST = 1.25  # periods from row to row; a slower log misses inputs
_MOST_STEPS = 400  # in a window, whose linear program takes more than linear time


@dataclass(frozen=True, eq=False)
class Window:
    """K steps of a log, from row to row.

    Attributes
    ----------
    log, rows : (K + 1,)
        The file's name, and the line of each row.
    measured : (K + 1, n)
        NaN where a value is missing.
    inputs : (K, m), durations : (K,)
        The input that acts in each step, and the step's seconds.
    """

    log: str
    rows: Ints
    measured: Floats
    inputs: Floats
    durations: Floats

    def __str__(self) -> str:
        return f"{self.log}, rows {self.rows[0]}-{self.rows[-1]}"


def usual_step(log: Log) -> float:
    """The median seconds from one row to the next."""
    steps = np.diff(log.times)
    return float(np.median(steps[steps > 0]))


def check_times(log: Log, period: float) -> None:
    """Refuse a log whose time does not advance, or whose rows miss some of the inputs."""
    steps = np.diff(log.times)
    if not (steps > 0).sum() > (steps <= 0).sum():
        row = log.rows[np.argmax(steps <= 0) + 1] if (steps <= 0).any() else log.rows[0]
        raise InputError(
            f"{log.name}, row {row}: the time does not advance. A log needs several rows in the order of "
            "time, with stamps that tell them apart."
        )
    if (step := usual_step(log)) > _SLOWEST * period:
        raise InputError(
            f"{log.name}, row {log.rows[np.argmax(steps >= step) + 1]}: the rows are {step:.3g} s apart, "
            f"but the vehicle gets an input every {period:g} s. Log every period. If the time is not in "
            "seconds, name its unit, as in `time [ms]`."
        )


def unwrapped(log: Log, vehicle: Vehicle) -> Log:
    """The log without jumps of whole turns in its angles."""
    measured = log.measured.copy()
    for index, state in enumerate(vehicle.states):
        rates = [rate for rate in vehicle.dynamics if rate.has(state)]
        periodic = bool(rates) and all(rate.subs(state, state + 2 * sympy.pi) == rate for rate in rates)
        known = np.isfinite(measured[:, index])
        if (periodic or index == vehicle.heading) and known.any():
            angles = np.unwrap(measured[known, index])
            measured[known, index] = angles - math.tau * np.round(np.median(angles) / math.tau)
    return replace(log, measured=measured)


def evenly_stamped(log: Log, period: float) -> Log:
    """The log as if each row came one usual step after the last, but for the gaps."""
    steps, usual = np.diff(log.times), usual_step(log)
    regular = (steps > 0) & (steps <= _GAP * usual)
    even = period / max(1, round(period / steps[regular].mean()))
    times = np.concatenate([[0], np.cumsum(np.where(regular, even, np.nan_to_num(steps)))])
    return replace(log, times=np.where(np.isnan(log.times), np.nan, times))


def cut(log: Log, vehicle: Vehicle, lag: int, seconds: float, lead: int = 0) -> list[Window]:
    """Cut a log into windows of at most about `seconds`. An input shows `lag` periods after its row.

    So many periods, and at least `lead`, are left out after each gap or brake: their inputs are not known.
    """
    step = usual_step(log)
    shift = round(lag * vehicle.period / step)
    sound = _timely(log) & np.isfinite(log.inputs[:-1]).all(axis=1) & ~_braked(log, vehicle)
    indices = np.arange(len(sound))
    since_unsound = indices - np.maximum.accumulate(np.where(sound, -1, indices))
    usable = since_unsound > round(max(lag, lead) * vehicle.period / step)
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    longest, windows = min(max(round(seconds / step), 1), _MOST_STEPS), []
    expected = np.isfinite(log.measured).any(axis=0)
    for first, last in edges:
        for steps in np.array_split(np.arange(first, last), math.ceil((last - first) / longest)):
            rows = slice(steps[0], steps[-1] + 2)
            measured = log.measured[rows].copy()
            if (np.isfinite(measured).sum(axis=0) > 1)[expected].any():
                for index in vehicle.position:  # maps have coordinates of millions of metres
                    measured[:, index] -= next(iter(measured[np.isfinite(measured[:, index]), index]), 0)
                durations = np.diff(log.times[rows])
                windows.append(
                    Window(log.name, log.rows[rows], measured, log.inputs[steps - shift], durations)
                )
    return windows


def omissions(log: Log, vehicle: Vehicle) -> list[str]:
    """Say which rows the windows leave out or go without, and why."""
    steps, known = np.diff(log.times, prepend=np.nan), np.isfinite(log.measured)
    blank = ~known.any(axis=1) & np.isnan(log.inputs).all(axis=1)
    timeless = np.isnan(log.times) & ~blank
    uncommanded = np.append(np.isnan(log.inputs[:-1]).any(axis=1), False) & ~blank  # the last has no effect
    causes = {
        "the time is missing. No window spans this": timeless,
        "the time stands still or runs back. No window spans this": steps <= 0,
        "a gap in time comes before. No window spans it": steps > _GAP * usual_step(log),
        "an input is missing. No window spans this": uncommanded,
        "a measurement is missing, and may have any value": ~known[:, known.any(axis=0)].all(axis=1) & ~blank,
    }
    if log.braked is None:
        braked = np.append(_braked(log, vehicle), False)
        causes["left out, since the brake may hold the vehicle. A column `at rest` would tell"] = braked
    return [f"{log.name}, {listed(log.rows[rows])}: {cause}." for cause, rows in causes.items() if rows.any()]


def _timely(log: Log) -> Bools:
    steps = np.diff(log.times)
    return (steps > 0) & (steps <= _GAP * usual_step(log))


def _braked(log: Log, vehicle: Vehicle) -> Bools:
    """For each step, whether a brake may overrule the equations."""
    if vehicle.rest is None:
        return np.zeros(len(log.rows) - 1, bool)
    if log.braked is not None:
        return log.braked[:-1]
    bounded = np.isfinite(vehicle.rest).any(axis=1) & np.isfinite(log.measured).any(axis=0)
    speeds, (lower, upper) = log.measured[:, bounded], vehicle.rest[bounded].T
    slow = ((speeds >= lower) & (speeds <= upper)).all(axis=1) & bounded.any()
    return slow[:-1] & slow[1:]

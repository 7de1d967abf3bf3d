"""The loop over time that both algorithms share."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from reachability.enclosure.dynamics import Dynamics
from reachability.errors import BLOWN_UP, Diverged
from reachability.flowpipe.sweep import Sweep
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from zonoplan._base.errors import InputError

MAX_STEPS = 100_000

_SURVEY = 2000  # after every so many steps, their pace must promise an end within the limit


class Step(NamedTuple):
    """The set at the end of a step, the sweep that leads there, and a box around that."""

    final: PolyZonotope
    sweep: Sweep
    box: Interval


class Stepper(Protocol):
    """One step of an algorithm. It raises `Diverged` if it finds no enclosure."""

    @property
    def dynamics(self) -> Dynamics: ...

    def __call__(self, points: PolyZonotope, start: float, end: float, may_shorten: bool) -> Step: ...


def steps_of(
    stepper: Stepper, points: PolyZonotope, horizon: float, step: float | None, longest: float
) -> Iterator[Step]:
    """Go from time 0 to the horizon in steps of a given length, or else of lengths up to ``longest``."""
    if step is None:
        return adaptive_steps(stepper, points, 0.0, horizon, longest)
    return _fixed_steps(stepper, points, horizon, step)


def _fixed_steps(stepper: Stepper, points: PolyZonotope, horizon: float, step: float) -> Iterator[Step]:
    """Take steps of one length, but for the last, which ends exactly at the horizon."""
    count = max(1, math.ceil(horizon / step - 1e-9))
    for k in range(count):
        try:
            taken = _quietly(stepper, points, k * step, horizon if k == count - 1 else (k + 1) * step, False)
        except Diverged as failure:
            raise Diverged(failure.time, f"{failure.cause}; a shorter step, or none, may help") from None
        points = taken.final
        yield taken


def adaptive_steps(
    stepper: Stepper, points: PolyZonotope, start: float, end: float, longest: float
) -> Iterator[Step]:
    """Take steps as long as the algorithm finds accurate, and halve those that fail."""
    time, length, count, surveyed = start, longest, 0, start
    while time < end:
        shortest = 1e-8 * (time - start) + 1e-14 * end
        target = end if time + 1.05 * length >= end else time + length
        try:
            taken = _quietly(stepper, points, time, target, True)
        except Diverged as failure:
            length /= 2
            if length >= shortest:
                continue
            if failure.cause != BLOWN_UP:
                raise
            raise _stalled(stepper, points, time, shortest) from None
        count += 1
        if count % _SURVEY == 0:
            if count + _SURVEY * (end - time) / (time - surveyed) > MAX_STEPS:
                raise InputError(
                    f"{count} steps came to t = {time:g} only, so the horizon is beyond the limit of "
                    f"{MAX_STEPS:,} steps. Shorten it, or take the fastest dynamics out of the model."
                )
            surveyed = time
        done = taken.sweep.end - time
        if done < shortest and taken.sweep.end < end:
            raise _stalled(stepper, points, time, shortest)
        length = min(longest, done * (1.6 if taken.sweep.end == target else 1.26))
        time, points = taken.sweep.end, taken.final
        yield taken


def _stalled(stepper: Stepper, points: PolyZonotope, time: float, step: float) -> Diverged:
    return Diverged(time, stepper.dynamics.obstacle(points.enclosure().bounds(), time, 1000 * step))


def _quietly(stepper: Stepper, points: PolyZonotope, start: float, end: float, may_shorten: bool) -> Step:
    with np.errstate(all="ignore"):  # an overflow ends in `Diverged`
        return stepper(points, float(start), float(end), may_shorten)

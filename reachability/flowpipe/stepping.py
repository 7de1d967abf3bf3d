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
"""The most steps in one tube, which bounds the time that a stiff problem can take."""

_PACE_CHECK = 2000  # steps; after each such batch, its pace must reach the horizon within `MAX_STEPS`
_COUNT_ROUNDING = 1e-9  # steps; so that 0.07 / 0.01, which rounds to just above 7, gives 7 steps

# A step counts as stalled below these shares of the time covered and of the final time. The second one is
# a few dozen times the spacing of floats.
_STALL_OF_ELAPSED, _STALL_OF_END = 1e-8, 1e-14
# Shortest steps, and so a thousandth of the time covered: how far ahead the message looks for the end of a
# domain. Steps stall well before that end, as a root's slope grows without bound.
_STALL_LOOKAHEAD = 100_000

# Ratios of step lengths. Faster growth saves steps, but more attempts fail or are cut short.
_LAST_STRETCH = 1.05  # the last step may be this much longer, so that no sliver is left
_GROWTH = 1.6  # after a step that was taken in full
_CAUTIOUS_GROWTH = 1.26  # after one that the stepper shortened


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
        return adaptive_steps(stepper, points, start=0.0, end=horizon, longest=longest)
    return _fixed_steps(stepper, points, horizon, step)


def _fixed_steps(stepper: Stepper, points: PolyZonotope, horizon: float, step: float) -> Iterator[Step]:
    """Take steps of one length, but for the last, which ends exactly at the horizon."""
    count = max(1, math.ceil(horizon / step - _COUNT_ROUNDING))
    for k in range(count):
        end = horizon if k == count - 1 else (k + 1) * step
        try:
            taken = _quietly(stepper, points, k * step, end, may_shorten=False)
        except Diverged as failure:
            cause = failure.cause
            if cause == BLOWN_UP:
                cause = stepper.dynamics.cause_of_stall(points.enclosure().bounds(), k * step, duration=step)
            raise Diverged(failure.time, f"{cause}; a shorter step, or none, may help") from None
        points = taken.final
        yield taken


def adaptive_steps(
    stepper: Stepper, points: PolyZonotope, start: float, end: float, longest: float
) -> Iterator[Step]:
    """Take steps as long as the algorithm finds accurate, and halve those that fail."""
    time, length, count, checked_at = start, longest, 0, start
    while time < end:
        shortest = _STALL_OF_ELAPSED * (time - start) + _STALL_OF_END * end
        target = end if time + _LAST_STRETCH * length >= end else time + length
        try:
            taken = _quietly(stepper, points, time, target, may_shorten=True)
        except Diverged as failure:
            length /= 2
            if length >= shortest:
                continue
            if failure.cause != BLOWN_UP:
                raise
            raise _stalled(stepper, points, time, shortest) from None
        count += 1
        if count % _PACE_CHECK == 0:
            if count + _PACE_CHECK * (end - time) / (time - checked_at) > MAX_STEPS:
                raise InputError(
                    f"{count} steps came to t = {time:g} only, so the horizon is beyond the limit of "
                    f"{MAX_STEPS:,} steps. Shorten it, or take the fastest dynamics out of the model."
                )
            checked_at = time
        done = taken.sweep.end - time
        if done < shortest and taken.sweep.end < end:
            raise _stalled(stepper, points, time, shortest)
        length = min(longest, done * (_GROWTH if taken.sweep.end == target else _CAUTIOUS_GROWTH))
        time, points = taken.sweep.end, taken.final
        yield taken


def _stalled(stepper: Stepper, points: PolyZonotope, time: float, step: float) -> Diverged:
    states = points.enclosure().bounds()
    return Diverged(time, stepper.dynamics.cause_of_stall(states, time, duration=_STALL_LOOKAHEAD * step))


def _quietly(stepper: Stepper, points: PolyZonotope, start: float, end: float, may_shorten: bool) -> Step:
    with np.errstate(all="ignore"):  # an overflow ends in `Diverged`
        return stepper(points, float(start), float(end), may_shorten)

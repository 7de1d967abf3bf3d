"""Tells whether a stop line may be crossed at a time."""

import math
from typing import NamedTuple

import numpy as np

from zonoplan._base.compiled import inner_kernel, lean_kernel

OPEN, YELLOW, RED, SIGN = range(4)

PHASE = np.dtype([("kind", np.int64), ("since", np.float64), ("until", np.float64)])  # s into the cycle
LINE = np.dtype(
    [
        *[(name, np.int64) for name in ("first", "last")],  # its cycle is `Signals.phases[first:last]`
        ("offset", np.float64),  # s; a time at which that begins
        ("kind", np.int64),  # what it shows in place of the cycle, or -1
        ("since", np.float64),  # s; from when
    ]
)

_SHORTEST_YELLOW = 2.5  # s; a yellow of unknown length is relied on for so long. Real ones last 3 s or more
_LAG = 0.2  # s by which the vehicle may cross earlier or later than planned
_CLEARING = 1.0  # s, at most, that the light must not be red after the nose has crossed


class Signals(NamedTuple):
    """A world's stop lines, laid out for the kernels."""

    lines: np.ndarray  # of the type `LINE`
    phases: np.ndarray  # of the type `PHASE`
    braking: float  # m/s²; whoever can stop by this when a light turns yellow has to
    half_length: float  # m, of the vehicle


@lean_kernel
def shown_at(signals: Signals, index: int, time: float) -> tuple[int, float]:
    """What a line shows at a time, and for how many seconds it has done so."""
    line = signals.lines[index]
    if line.kind >= 0:
        seconds = time - line.since
        return RED if line.kind == YELLOW and seconds > _SHORTEST_YELLOW else line.kind, seconds
    phase = line.first
    within = (time - line.offset) % signals.phases[line.last - 1].until
    while phase < line.last - 1 and signals.phases[phase].until <= within:
        phase += 1
    return signals.phases[phase].kind, within - signals.phases[phase].since


@inner_kernel
def is_closed(signals: Signals, index: int, time: float, speed: float) -> bool:
    """Whether the nose must not cross a line at a time and a speed. A stop sign is always closed.

    Whoever crosses t seconds into a yellow was v t away when that began, and needed v² / 2b to stop.
    """
    kind, seconds = shown_at(signals, index, time)
    if kind >= RED or (kind == YELLOW and seconds * 2 * signals.braking > abs(speed)):
        return True
    clearing = min(signals.half_length / math.hypot(speed, 1e-9), _CLEARING)
    return RED in (
        shown_at(signals, index, time - _LAG)[0],
        shown_at(signals, index, time + _LAG + clearing)[0],
    )

"""Counts the samples, and encloses their true times by the time stamps."""

import math
from typing import NamedTuple

from controller.world.tolerances import Tolerances

_MOST_SKIPPED = 10_000  # samples; a larger jump is one of the clock, and no plan lasts that long anyway


class _Window(NamedTuple):
    """The times, in seconds, between which a sample was truly taken."""

    earliest: float
    latest: float

    @property
    def middle(self) -> float:
        return (self.earliest + self.latest) / 2


class Clock:
    """Follows a clock that drifts, through stamps that jitter.

    A sample's true time lies within the jitter of its stamp, and a period after the last one's, give or take
    the drift. The clock keeps the intersection of all these windows, and reckons from its middle. That is
    off by at most the jitter. An empty intersection shows that a bound is broken.

    Attributes
    ----------
    now
        The number of the latest sample. The first is 0.
    """

    def __init__(self, period: float, tolerances: Tolerances, stamp: float, age: int = 0) -> None:
        self._age = age  # periods from the taking of a measurement to its stamp
        self._period, self._drift, self._jitter = period, tolerances.drift, tolerances.time_error(0.0)
        self.now = 0
        self._window = self._round(stamp)
        self._rival: _Window | None = None  # what the last stamp said, if it did not fit

    def time_of(self, sample: int) -> float:
        """The time at which a sample's measurement is taken, in seconds."""
        return self._window.middle + (sample - self.now - self._age) * self._period

    @property
    def scatter(self) -> float:
        """Seconds by which the stamps have lately been seen to scatter. It is zero for an exact clock."""
        return max(0.0, 2 * self._jitter - (self._window.latest - self._window.earliest))

    def tick(self, stamp: float) -> str:
        """Count a sample. If its stamp does not fit, say so in words.

        Two stamps in a row that fit each other, but not the older ones, set the clock anew. The first of
        them is a fault, so no certificate outlives that.
        """
        self.now += 1
        expected, said = self._later(self._window), self._round(stamp)
        window = _meet(expected, said)
        if window is None and self._rival is not None and (window := _meet(self._later(self._rival), said)):
            self.now += round(min(max((window.middle - expected.middle) / self._period, -1), _MOST_SKIPPED))
        self._window, self._rival = (expected, said) if window is None else (window, None)
        return "" if window is not None else self._fault(stamp, expected.middle)

    def _round(self, stamp: float) -> _Window:
        return _Window(stamp - self._jitter, stamp + self._jitter)

    def _later(self, window: _Window) -> _Window:
        rounding = 2 * math.ulp(abs(window.middle) + 2 * self._period)  # or else it would add up to a drift
        spread = self._drift * self._period + rounding
        return _Window(window.earliest + self._period - spread, window.latest + self._period + spread)

    def _fault(self, stamp: float, due: float) -> str:
        if abs(stamp + self._period - due) <= 2 * self._jitter:
            return f"the measurement is stale: it is that of t = {shown(stamp)} again"
        problem = "out of order" if stamp < due - self._period else "off the control period"
        return f"the measurement of t = {shown(stamp)} is {problem}: that of t = {shown(due)} was due"


def shown(time: float) -> str:
    """A time for a message, to a tenth of a millisecond even in seconds since 1970."""
    return f"{round(time, 4):.15g}"


def _meet(first: _Window, second: _Window) -> _Window | None:
    earliest, latest = max(first.earliest, second.earliest), min(first.latest, second.latest)
    return (
        _Window(earliest, latest)
        if math.isfinite(first.middle + second.middle) and earliest <= latest
        else None
    )

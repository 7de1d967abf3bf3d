"""The bounds on errors of clocks and of predictions, which the proof covers and the monitor watches."""

import math
from dataclasses import dataclass, replace

from zonoplan._base.errors import InputError

_JITTER_SHARE = 0.1  # of a period; what a loop on an ordinary operating system keeps to
_USUAL_JITTER = 3e-3  # seconds; such a system does no better for a short period
_MOST_JITTER = 0.25  # of a period; the stamps of two samples then stay apart, whatever the clock's offset
_LEAST_JITTER = 1e-6  # seconds; covers the rounding of stamps, even in seconds since 1970
_MOST_DRIFT = 0.01  # beyond that, the period itself is wrong


@dataclass(frozen=True)
class Tolerances:
    """How far the world may differ from what the planner is told. Larger bounds cost room near obstacles.

    Attributes
    ----------
    obstacle
        Metres by which any point of a predicted obstacle may be off its prediction.
    jitter
        Seconds by which a time stamp may be off, on the clock of the predictions. By default it is a tenth
        of the period, but at least 3 ms. It can be at most a quarter of the period.
    drift
        The share by which that clock may run faster or slower than the one that paces the samples.
        The default is twice what a cheap crystal is sold for.
    """

    obstacle: float = 0.05
    jitter: float | None = None
    drift: float = 200e-6

    def __post_init__(self) -> None:
        for name, most in (("obstacle", math.inf), ("jitter", math.inf), ("drift", _MOST_DRIFT)):
            value = getattr(self, name)
            if not (0 <= value < most if value is not None else name == "jitter"):
                raise InputError(f"tolerances: {name} must be at least 0 and below {most:g}, found {value}")

    def for_period(self, period: float) -> "Tolerances":
        """The same, with the jitter that is in force at a control period."""
        most = _MOST_JITTER * period
        if self.jitter is not None and self.jitter > most:
            raise InputError(
                f"tolerances: jitter must be at most {most:g} s, a quarter of the period, found {self.jitter}"
            )
        usual = min(max(_JITTER_SHARE * period, _USUAL_JITTER), most)
        return replace(self, jitter=max(usual if self.jitter is None else self.jitter, _LEAST_JITTER))

    def time_error(self, duration: float) -> float:
        """Bound the error, in seconds, of a time that is reckoned `duration` seconds from the last stamp."""
        return (self.jitter or 0.0) + self.drift * duration

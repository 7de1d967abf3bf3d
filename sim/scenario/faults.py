"""The faults that a run can be given, and their notation. Like `conditions`, it imports nothing heavy."""

import math
import re
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from zonoplan._base.errors import InputError

NOTATION = "KIND[:STATE][@TIME][=SIZE]"

_NOTATION = re.compile(
    r"(?P<kind>[^:@=]*)(?::(?P<state>[^:@=]+))?(?:@(?P<time>[^:@=]+))?(?:=(?P<size>[^:@=]+))?"
)


class Kind(StrEnum):
    """What goes wrong. docs/simulator.md describes each."""

    LOST = "lost"
    SKIPPED = "skipped"
    REPEATED = "repeated"
    LATE = "late"
    OLD = "old"
    WILD = "wild"
    DRIFT = "drift"
    JITTER = "jitter"
    OBSTACLE = "obstacle"


class _Sizes(NamedTuple):
    """What a kind's size means, and its range. The ranges only keep out slips of the unit."""

    meaning: str
    lowest: float
    highest: float


_SAMPLES = _Sizes("a whole number of samples", 1, 100_000)
_SIZES = {
    Kind.LOST: _SAMPLES,
    Kind.SKIPPED: _SAMPLES,
    Kind.REPEATED: _SAMPLES,
    Kind.LATE: _Sizes("a delay in seconds", 1e-9, 3600),
    Kind.OLD: _Sizes("an age in seconds", 1e-9, 3600),
    Kind.WILD: _Sizes("an error in the state's unit", -1e12, 1e12),
    Kind.DRIFT: _Sizes("a ratio, such as 20e-6", -0.5, 0.5),
    Kind.JITTER: _Sizes("a bound in seconds, such as 0.002", 0, 1),
    Kind.OBSTACLE: _Sizes("a distance in metres", 1e-3, 1e4),
}


@dataclass(frozen=True)
class Fault:
    """One fault. What is left as None is drawn from the run's seed.

    Attributes
    ----------
    time
        It strikes at the first sample that is not before this time (s).
    size
        Its meaning depends on the kind.
    state
        The name of the state whose measurement is lost or wild.
    """

    kind: Kind
    time: float | None = None
    size: float | None = None
    state: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in list(Kind):
            raise InputError(f"{self.kind!r} is no kind of fault. The kinds are {', '.join(Kind)}.")
        object.__setattr__(self, "kind", Kind(self.kind))
        if self.state is not None and self.kind not in (Kind.LOST, Kind.WILD):
            raise InputError(f"fault {self}: only `lost` and `wild` name a state.")
        if self.time is not None and not math.isfinite(self.time):
            raise InputError(f"fault {self}: the time must be a finite number of seconds.")
        sizes = meaning, lowest, highest = _SIZES[self.kind]
        if self.size is not None and (
            not lowest <= self.size <= highest or (sizes is _SAMPLES and self.size % 1)
        ):
            raise InputError(f"fault {self}: the size is {meaning}, from {lowest:g} to {highest:g}.")

    @classmethod
    def of(cls, text: "Fault | str") -> "Fault":
        """Read the notation that `str` writes, such as ``wild:y@2.5=3``. A fault stays as it is."""
        if isinstance(text, Fault):
            return text
        misspelt = InputError(
            f"fault {text!r}: write {NOTATION} with plain numbers, as in lost or wild:y@2.5=3."
        )
        if (parts := _NOTATION.fullmatch(text.strip())) is None:
            raise misspelt
        try:
            time, size = (None if part is None else float(part) for part in parts.group("time", "size"))
        except ValueError:
            raise misspelt from None
        return cls(parts["kind"], time, size, parts["state"])  # type: ignore[arg-type]

    def __str__(self) -> str:
        numbers = [
            f"{sign}{value:.12g}" for sign, value in [("@", self.time), ("=", self.size)] if value is not None
        ]
        return "".join([self.kind, "" if self.state is None else f":{self.state}", *numbers])

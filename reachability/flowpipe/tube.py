"""The result of `reach`: the reachable set at every time of a horizon."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reachability.flowpipe.stepping import Step, Stepper
from reachability.flowpipe.sweep import Sweep, Swept
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import RELATIVE_TOLERANCE, PolyZonotope, checked_factors
from reachability.sets.rounding import rounding_error
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

MAX_BYTES = 2**30
"""The most memory that the sets of one tube may take."""

_RECENT_SWEEPS = 128  # kept for repeated queries; more take memory, fewer are computed again


class Extreme(NamedTuple):
    """How far a tube extends in a direction.

    ``bound`` is proved. The slice at ``alpha`` extends to ``value`` at ``time``.
    """

    bound: float
    value: float
    alpha: Floats
    time: float


@dataclass(frozen=True, eq=False, repr=False)
class Tube(ABC):
    """Sets that hold every trajectory, each inside the slice at the factors α of its initial state.

    Attributes
    ----------
    times
        From 0 to the horizon, one more than there are steps.
    boxes
        A quick box around each step, of shape (steps, n).
    """

    times: Floats
    boxes: Interval

    def __repr__(self) -> str:
        return f"<Tube of {self.final.dimension} states in {len(self.boxes)} steps to t = {self.horizon:g}>"

    @property
    def horizon(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @cached_property
    def final(self) -> PolyZonotope:
        """The set at the horizon."""
        return self.at(self.horizon)

    @cached_property
    def sets(self) -> tuple[PolyZonotope, ...]:
        """The set at each of the `times`."""
        return tuple(map(self.at, self.times))

    @abstractmethod
    def at(self, time: float) -> PolyZonotope:
        """Give the set at any time within the horizon."""

    def during(self, start: float = 0.0, end: float | None = None) -> Iterator[Swept]:
        """Give the sets, one for each step, that cover an interval of time (by default the horizon)."""
        window = self._window((start, self.horizon if end is None else end))
        return (self._sweep(*piece) for piece in self.pieces(*window).values())

    def support(
        self,
        direction: ArrayLike,
        during: tuple[float, float] | None = None,
        within: Interval | None = None,
        tolerance: float | None = None,
    ) -> Extreme:
        """Bound direction · x from above, by branch and bound over the factors and time.

        Parameters
        ----------
        during
            The first and the last time, which may be equal; by default the whole horizon.
        within
            A sub-box of the factors to keep to.
        tolerance
            How far the bound may lie above the sets; by default a millionth of their extent.
        """
        line = np.asarray(direction, dtype=float)
        if line.shape != self.boxes.lower.shape[1:] or not np.isfinite(line).all():
            raise InputError(f"expected a direction of {self.final.dimension} numbers, found {line}")
        if within is not None:
            checked_factors(within, len(self.final.ids))
        start, end = self._window(during)
        if start == end:
            found = self.at(start).support(line, tolerance, within)
            return Extreme(*found, start)

        if tolerance is None:
            boxes = self.boxes[list(self.pieces(start, end))]
            tolerance = RELATIVE_TOLERANCE * float((boxes.upper.max(0) - boxes.lower.min(0)) @ np.abs(line))
        return self._extreme(line, (start, end), within, tolerance, floor=-np.inf)

    def bounds(self, during: tuple[float, float] | None = None) -> Interval:
        """Give a tight box around all the sets of an interval of time (by default the horizon)."""
        axes = np.eye(self.final.dimension)
        lower = [-self.support(-axis, during).bound for axis in axes]
        return Interval(lower, [self.support(axis, during).bound for axis in axes])

    def pieces(self, start: float, end: float) -> dict[int, tuple[float, float]]:
        """Give the part of an interval of time that falls in each step."""
        first = min(int(np.searchsorted(self.times, start, side="right")), len(self.boxes)) - 1
        last = max(int(np.searchsorted(self.times, end, side="left")), first + 1)
        times = np.clip(self.times, start, end).tolist()
        return {index: (times[index], times[index + 1]) for index in range(first, last)}

    def _window(self, during: tuple[float, float] | None) -> tuple[float, float]:
        start, end = (0.0, self.horizon) if during is None else during
        if not 0 <= start <= end <= self.horizon:
            found = f"t = {start}" if start == end else f"[{start}, {end}]"
            raise InputError(f"the tube covers the times from 0 to {self.horizon!r}, not {found}")
        return float(start), float(end)

    @abstractmethod
    def _sweep(self, start: float, end: float) -> Swept:
        """Give the set over a time within one step."""

    @abstractmethod
    def _extreme(
        self,
        line: Floats,
        window: tuple[float, float],
        within: Interval | None,
        tolerance: float,
        floor: float,
    ) -> Extreme:
        """Do the work of `support`, for which any bound below ``floor`` is good enough."""


@dataclass(frozen=True, eq=False, repr=False)
class WholeTube(Tube):
    """One run of a stepper. It stores the sets at its times, and computes others from them when asked."""

    stored: tuple[PolyZonotope, ...]
    stepper: Stepper
    _recent: dict[tuple[float, float], Sweep] = field(default_factory=dict)

    @classmethod
    def of(cls, stepper: Stepper, initial: PolyZonotope, steps: Iterable[Step]) -> WholeTube:
        """Collect the steps that a stepper takes from time 0."""
        times, sets, boxes, size = [0.0], [initial], [], 0
        for final, sweep, box in steps:
            times.append(sweep.end)
            sets.append(final)
            boxes.append(box)
            size += final.generators.nbytes + final.independent.nbytes
            if size > MAX_BYTES:
                raise InputError(
                    f"the sets up to t = {sweep.end:g} pass the limit of {MAX_BYTES >> 20} MB: "
                    "shorten the horizon, lengthen the step or lower the degree"
                )
        return cls(np.array(times), Interval.stack(boxes), tuple(sets), stepper)

    def at(self, time: float) -> PolyZonotope:
        time, _ = self._window((time, time))
        index = int(np.searchsorted(self.times, time, side="right")) - 1
        if self.times[index] == time:
            return self.stored[index]
        return self.stepper(self.stored[index], float(self.times[index]), time, may_shorten=False).final

    def _sweep(self, start: float, end: float) -> Sweep:
        if (start, end) not in self._recent:
            if len(self._recent) >= _RECENT_SWEEPS:
                del self._recent[next(iter(self._recent))]
            self._recent[start, end] = self.stepper(self.at(start), start, end, may_shorten=False).sweep
        return self._recent[start, end]

    def _extreme(
        self,
        line: Floats,
        window: tuple[float, float],
        within: Interval | None,
        tolerance: float,
        floor: float,
    ) -> Extreme:
        pieces = self.pieces(*window)
        boxes = self.boxes[list(pieces)]
        heights = np.maximum(boxes.lower * line, boxes.upper * line).sum(axis=1)
        heights += rounding_error(boxes.magnitude @ np.abs(line), len(line))
        region = None if within is None else within.product(Interval(-1, 1))
        best = Extreme(-np.inf, -np.inf, np.zeros(len(self.final.ids)), window[0])
        for height, piece in sorted(zip(heights.tolist(), pieces.values(), strict=True), reverse=True):
            enough = max(best.value, floor)
            if height <= enough + tolerance:  # the steps are sorted, so no later one is higher
                return best._replace(bound=max(best.bound, height))
            bound, value, point = self._sweep(*piece).along(line).support([1], tolerance, region, enough)
            if (value := min(value, height)) > best.value:
                best = Extreme(best.bound, value, point[:-1], float(np.interp(point[-1], [-1, 1], piece)))
            best = best._replace(bound=max(best.bound, min(bound, height)))
        return best

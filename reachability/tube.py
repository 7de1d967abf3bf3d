"""The result of `reach`: the reachable set at every time of a horizon."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reachability.arrays import Floats
from reachability.errors import InputError
from reachability.interval import Interval
from reachability.poly_zonotope import RELATIVE_TOLERANCE, PolyZonotope
from reachability.rounding import rounding_error
from reachability.stepping import Step, Stepper
from reachability.sweep import Sweep

MAX_BYTES = 2**30
"""The most memory that the sets of one tube may take."""


class Extreme(NamedTuple):
    """How far a tube extends in a direction.

    ``bound`` is proved. The slice at ``alpha`` extends to ``value`` at ``time``.
    """

    bound: float
    value: float
    alpha: Floats
    time: float


@dataclass(frozen=True, eq=False, repr=False)
class Tube:
    """Sets that hold every trajectory, each inside the slice at the factors α of its initial state.

    Only the sets at the ends of the steps are stored. Others are computed from them when asked for.

    Attributes
    ----------
    times
        From 0 to the horizon, one more than there are steps.
    sets
        The set at each of those times.
    boxes
        A quick box around each step, of shape (steps, n).
    """

    times: Floats
    sets: tuple[PolyZonotope, ...]
    boxes: Interval
    _stepper: Stepper

    @classmethod
    def of(cls, stepper: Stepper, initial: PolyZonotope, steps: Iterable[Step]) -> Tube:
        """Collect the steps that a stepper takes from time 0."""
        times, sets, boxes, size = [0.0], [initial], [], 0
        for final, sweep, box in steps:
            times.append(sweep.end)
            sets.append(final)
            boxes.append((box.lower, box.upper))
            size += final.generators.nbytes + final.independent.nbytes
            if size > MAX_BYTES:
                raise InputError(
                    f"the sets up to t = {sweep.end:g} pass the limit of {MAX_BYTES >> 20} MB: "
                    "shorten the horizon, lengthen the step or lower the degree"
                )
        return cls(np.array(times), tuple(sets), Interval(*np.swapaxes(boxes, 0, 1)), stepper)

    def __repr__(self) -> str:
        return f"<Tube of {self.final.dimension} states in {len(self.boxes)} steps to t = {self.horizon:g}>"

    @property
    def horizon(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def final(self) -> PolyZonotope:
        """The set at the horizon."""
        return self.sets[-1]

    def at(self, time: float) -> PolyZonotope:
        """Give the set at any time within the horizon."""
        time, _ = self._window((time, time))
        index = int(np.searchsorted(self.times, time, side="right")) - 1
        if self.times[index] == time:
            return self.sets[index]
        return self._stepper(self.sets[index], float(self.times[index]), time, False).final

    def during(self, start: float = 0.0, end: float | None = None) -> Iterator[Sweep]:
        """Give the sweeps, one for each step, that cover an interval of time (by default the horizon)."""
        window = self._window((start, self.horizon if end is None else end))
        return (self._sweep(*piece) for piece in self._pieces(*window).values())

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
        start, end = self._window(during)
        if start == end:
            found = self.at(start).support(line, tolerance, within)
            return Extreme(*found, start)

        pieces = self._pieces(start, end)
        boxes = self.boxes[list(pieces)]
        heights = np.maximum(boxes.lower * line, boxes.upper * line).sum(axis=1)
        heights += rounding_error(boxes.magnitude @ np.abs(line), len(line))
        if tolerance is None:
            tolerance = RELATIVE_TOLERANCE * float((boxes.upper.max(0) - boxes.lower.min(0)) @ np.abs(line))
        region = None if within is None else within.product(Interval(-1, 1))
        best = Extreme(-np.inf, -np.inf, np.zeros(0), start)
        for height, piece in sorted(zip(heights, pieces.values(), strict=True), reverse=True):
            if height <= best.value + tolerance:  # and so are those of all the steps that remain
                return best._replace(bound=max(best.bound, float(height)))
            bound, value, point = self._sweep(*piece).along(line).support([1], tolerance, region, best.value)
            bound, value = min(bound, float(height)), min(value, float(height))
            if value > best.value:
                time = float(np.interp(point[-1], [-1, 1], piece))
                best = Extreme(best.bound, value, point[:-1], time)
            best = best._replace(bound=max(best.bound, bound))
        return best

    def bounds(self, during: tuple[float, float] | None = None) -> Interval:
        """Give a tight box around all the sets of an interval of time (by default the horizon)."""
        axes = np.eye(self.final.dimension)
        lower = [-self.support(-axis, during).bound for axis in axes]
        return Interval(lower, [self.support(axis, during).bound for axis in axes])

    def _window(self, during: tuple[float, float] | None) -> tuple[float, float]:
        start, end = (0.0, self.horizon) if during is None else during
        if not 0 <= start <= end <= self.horizon:
            found = f"t = {start}" if start == end else f"[{start}, {end}]"
            raise InputError(f"the tube covers the times from 0 to {self.horizon!r}, not {found}")
        return float(start), float(end)

    def _pieces(self, start: float, end: float) -> dict[int, tuple[float, float]]:
        """Give the part of an interval of time that falls in each step."""
        first = min(int(np.searchsorted(self.times, start, side="right")), len(self.boxes)) - 1
        last = max(int(np.searchsorted(self.times, end, side="left")), first + 1)
        times = np.clip(self.times, start, end).tolist()
        return {index: (times[index], times[index + 1]) for index in range(first, last)}

    @cached_property
    def _sweep(self) -> Callable[[float, float], Sweep]:
        @lru_cache(maxsize=128)
        def sweep(start: float, end: float) -> Sweep:
            return self._stepper(self.at(start), start, end, False).sweep

        return sweep

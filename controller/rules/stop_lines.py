"""What one planner knows of the stop lines: the lights' live colours, and the sign where it has stood."""

import math
from collections.abc import Mapping

import numpy as np

from controller.rules.phases import LINE, OPEN, PHASE, RED, SIGN, YELLOW, Signals, shown_at
from controller.steering.limits import limits_of
from controller.steering.steering import SteeringModel
from controller.world.signals import Colour, colour_of
from controller.world.world import World
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

AT_LINE = 4.0
"""`Units.length` from the nose to a stop sign's line, within which a stop counts."""

QUEUE = 60.0
"""`Units.length` before a line, within which a vehicle that stands may be waiting for it."""

_KINDS = {Colour.GREEN: OPEN, Colour.OFF: OPEN, Colour.YELLOW: YELLOW, Colour.RED: RED}
_FACING = 0.3  # the cosine of the largest angle at which a line is approached
_GENTLE = 1.2  # `Units.acceleration`; a plan further from a line than this needs has not reacted to it
_REACTING = 15.0  # `Units.length`, besides


class StopLines:
    """A world's stop lines. With its rules off there are none, though the lights may still be named.

    Attributes
    ----------
    served
        The line with a stop sign at which the vehicle has stood and which it has not yet left, or -1.
    """

    def __init__(self, world: World, model: SteeringModel) -> None:
        self.lines, self._model = world.stop_lines if world.rules else (), model
        self._named: dict[str, list[int]] = {line.light.name: [] for line in world.stop_lines if line.light}
        rows = []
        phases: list[tuple[int, float, float]] = []
        for index, line in enumerate(self.lines):
            first, since = len(phases), 0.0
            for colour, seconds in line.light.cycle if line.light else ():
                phases.append((_KINDS[Colour(colour)], since, since := since + seconds))
            kind = SIGN if line.light is None else -1 if line.light.cycle else RED
            rows.append((first, len(phases), line.light.offset if line.light else 0.0, kind, -math.inf))
            if line.light is not None:
                self._named[line.light.name].append(index)
        self._initial, units = np.array(rows, dtype=LINE), model.surrogate.units
        braking = limits_of(world.comfort, units).braking * units.acceleration
        half_length = (model.frame.outline[1] - model.frame.outline[0]) / 2
        self.signals = Signals(self._initial.copy(), np.array(phases, dtype=PHASE), braking, half_length)
        if self.lines:
            shown_at(self.signals, 0, 0.0)  # loads the kernel now
        self._ends = np.array([line.points @ np.array([1, 1j]) for line in self.lines]).reshape(-1, 2)
        self._signs, self.served = np.flatnonzero(self._initial["kind"] == SIGN), -1

    def forget(self) -> None:
        """Start afresh."""
        self.signals.lines[:], self.served = self._initial, -1

    def checked(self, lights: Mapping[str, str] | None) -> dict[str, Colour]:
        """Check a call's colours, and change nothing."""
        if not isinstance(lights, Mapping | None):
            raise InputError(f"lights: expected colours by name, as in {{'north': 'red'}}, found {lights!r}")
        for name in lights or ():
            if name not in self._named:
                known = ", ".join(self._named) or "none; add a StopLine with a TrafficLight to the world"
                raise InputError(f"lights: no stop line has a light {name!r}. The lights are {known}")
        return {name: colour_of(colour, f"lights: {name}") for name, colour in (lights or {}).items()}

    def see(self, time: float, lights: Mapping[str, Colour]) -> list[int]:
        """Take the present colours, and list the lines of which they are news.

        A cycle is trusted for as long as it agrees with them. After that, each is expected to stay.
        """
        changed = []
        for name, colour in lights.items():
            for index in self._named[name]:
                line = self.signals.lines[index]
                if (line["kind"] if line["kind"] >= 0 else shown_at(self.signals, index, time)[0]) != _KINDS[
                    colour
                ]:
                    line["kind"], line["since"] = _KINDS[colour], time
                    changed.append(index)
        return changed

    def first_near(self, lines: list[int], path: Floats, *, is_held: bool) -> int:
        """The first sample of a path that may have reacted to one of some lines, or else their number."""
        frame, units = self._model.frame, self._model.surrogate.units
        places, (left, right) = path[:, frame.x] + 1j * path[:, frame.y], self._ends[lines].T
        speeds = np.abs(np.diff(places, append=places[-1])) / frame.period
        reach = (
            speeds**2 / (2 * _GENTLE * units.acceleration) + (QUEUE if is_held else _REACTING) * units.length
        )
        is_near = np.abs(places[:, None] - (left + right) / 2) < reach[:, None]
        if frame.heading >= 0:  # those of the other roads at a junction are of no concern
            is_near &= np.cos(path[:, frame.heading, None] - np.angle(1j * (right - left))) > _FACING
        return int(is_near.any(axis=1).argmax()) if is_near.any() else len(path)

    def served_after(self, path: Floats) -> int:
        """What `served` is once the vehicle has followed a path (N, n)."""
        if not len(self._signs):
            return -1
        model, frame = self._model, self._model.frame
        places = path[:, frame.x] + 1j * path[:, frame.y]
        left, right = self._ends[self._signs].T
        # Seen from each line, the real part is the way to its right, and the imaginary one that beyond it.
        seen, widths = (places[:, None] - left) * np.abs(right - left) / (right - left), np.abs(right - left)
        reach = AT_LINE * model.surrogate.units.length + frame.outline[1]
        is_at = (seen.imag > -reach) & (seen.imag < 0) & (np.abs(seen.real - widths / 2) < 1.5 * widths)
        low, high = model.surrogate.rest_bounds.T
        stands = is_at[((low <= path) & (path <= high)).all(axis=1)].any(axis=0) & is_at[-1]
        stands |= is_at[-1] & (self._signs == self.served)
        aside = np.where(stands, np.abs(seen[-1].real - widths / 2), math.inf)
        return int(self._signs[aside.argmin()]) if stands.any() else -1

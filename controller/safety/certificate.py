"""A proved plan, and the control law that goes with it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from controller.prediction.traffic import Traffic
from controller.safety.certifier import LibraryBounds, slice_whole
from controller.safety.chain import ALPHA, IN_TUBE, PRIMITIVE, STEPS, Frame, place, position_rounding, wrapped
from controller.safety.collision import CLEAR, Scene, obstacle_contact
from controller.safety.occupancy import corners_of, sweep_bodies
from controller.safety.perception import Hazards
from maneuvers.platform import Platform
from maneuvers.slicing import ROUNDOFF, Lines, lines_for, slice_nominal
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import lean_kernel

DWELL = 1.5
"""Seconds for which a place of rest must be beyond the reach of tracked objects, to count as clear."""

_EARLY_TOLERANCE = 0.01  # periods; far above rounding, so that a sample's own time finds that sample
_FOR_EVER = 1e6  # seconds; beyond any prediction, and short enough for times to keep their precision
_SWEEPS_PER_TEST = 10  # few enough for the one box round them, which rules out most obstacles, to be tight


@dataclass(frozen=True, eq=False)
class Certificate:
    """A chain of sliced primitives over N periods that is proved clear of everything. It cannot be changed.

    Attributes
    ----------
    start
        The time of sample 0, in seconds. It is that of the measurement from which the tube was computed.
    period
        Seconds between samples.
    ending
        "rest", or "horizon" for a chain that ends where its world does.
    clear_at_rest
        Whether nothing is predicted to run into the vehicle once it rests.
    boundaries
        The samples at which the links start, and N.
    tail
        The sample at which the way to rest begins.
    loop
        The sample to which a hovering vehicle returns from N, for ever. None for others.
    chain : (links, columns)
        The links, as `controller.safety.chain` lays them out.
    samples : (N + 1, columns)
        A row per sample: reference, centre, radius, feedforward and gain.
    sweeps : (N, B, SWEEP)
        The moving rectangle round each body in each period.
    """

    start: float
    period: float
    ending: Literal["rest", "horizon"]
    clear_at_rest: bool
    boundaries: Ints
    tail: int
    loop: int | None
    chain: Floats = field(repr=False)
    samples: Floats = field(repr=False)
    sweeps: Floats = field(repr=False)
    _bounds: LibraryBounds = field(repr=False)
    _platform: Platform = field(repr=False)
    _standing: Floats = field(repr=False)  # (1, B, SWEEP): holds the vehicle at rest
    _scatter: float = field(repr=False)  # seconds by which the time stamps have been seen to scatter
    _basis: Traffic | None = field(default=None, repr=False)  # the sets that it was proved against

    @property
    def steps(self) -> int:
        """The number N of periods."""
        return len(self.sweeps)

    @property
    def primitives(self) -> Ints:
        """Each link's primitive, by its index in the library."""
        return self.chain[:, PRIMITIVE].astype(np.int64)

    @property
    def reference(self) -> Floats:
        """(N + 1, n): the reference at each sample, in world coordinates."""
        return self._states(0)

    @property
    def centre(self) -> Floats:
        """(N + 1, n): the tracking error, as `Primitive` defines it, lies within ``centre ± radius``."""
        return self._states(1)

    @property
    def radius(self) -> Floats:
        """(N + 1, n): see `centre`."""
        return self._states(2)

    @property
    def feedforward(self) -> Floats:
        """(N, m): the input that the reference takes."""
        tables = self._bounds.tables
        return self.samples[:-1, 3 * tables.states :][:, : tables.inputs]

    @property
    def gains(self) -> Floats:
        """(N, m, n): the law adds these times the measured tracking error, as `Primitive` describes."""
        n, m = self._bounds.tables.states, self._bounds.tables.inputs
        return self.samples[:-1, 3 * n + m :].reshape(-1, m, n)

    @cached_property
    def resting(self) -> Floats:
        """The last row of `samples`, with no input, and widened to all states in which the brake holds."""
        frame, rest, n = self._bounds.frame, self._bounds.rest, self._bounds.tables.states
        sample = np.zeros_like(self.samples[-1])
        sample[: 3 * n] = self.samples[-1, : 3 * n]
        radius = sample[2 * n : 3 * n]
        for row in self.samples[self.rest_sample : -1]:  # a delayed brake may have acted at any of these
            reach = (
                np.abs(row[:n] - sample[:n]) + np.abs(row[n : 2 * n] - sample[n : 2 * n]) + row[2 * n : 3 * n]
            )
            reach[[frame.x, frame.y]] = reach[frame.x] + reach[frame.y]  # in whichever frame
            np.maximum(radius, reach, out=radius)
        for i in np.flatnonzero(np.isfinite(rest).all(axis=1)) if self.ending == "rest" else ():
            sample[i], sample[n + i], radius[i] = rest[i].mean(), 0, (rest[i, 1] - rest[i, 0]) / 2
        return immutable(sample)

    @property
    def rest_sample(self) -> int:
        """The sample at which the brake is set, or the hover's loop begins. N if neither happens."""
        if self.loop is not None:
            return self.loop
        return self.steps - self._platform.delay * (self.ending == "rest")

    def law(self, periods: int, measured: Floats) -> tuple[Floats, bool, Floats, int]:
        """Answer a measurement that was taken so many periods after the start, with the inputs in flight.

        Gives the input, whether to set the brake, the row of the tube, and the first state outside it or -1.
        """
        bounds, platform, index = self._bounds, self._platform, self.sample_after(periods)
        n, m, delay = bounds.tables.states, bounds.tables.inputs, platform.loop_delay
        has_brake = self.loop is None and self.ending == "rest"
        brake = has_brake and index + delay >= self.steps
        sample = self.resting if self.loop is None and index >= self.rest_sample else self.samples[index]
        if delay == 0:
            inputs = sample[3 * n : 3 * n + m].copy()
            return inputs, brake, sample, apply_law(bounds.frame, bounds.noise, sample, measured, inputs)
        error, inputs, first = measured.copy(), np.zeros(m), len(platform.states)
        if brake:  # the inputs from here on never act
            error[first:] = sample[n + first : 2 * n]
            return np.zeros(m), brake, sample, apply_law(bounds.frame, bounds.noise, sample, error, inputs)
        rows = [min(self.sample_after(periods + k), self.steps - 1) for k in range(delay + 1)]
        feedforward = self.samples[rows, 3 * n : 3 * n + m]
        error[first:] -= feedforward[:-1].ravel()
        outside = apply_law(bounds.frame, bounds.noise, sample, error, inputs)
        return feedforward[-1] + inputs, brake, sample, outside

    def index(self, time: float) -> int:
        """The sample that is in force at a time. Where time stamps jitter, `Command.sample` is surer."""
        periods = (time + self._scatter - self.start) / self.period
        return self.sample_after(math.floor(periods + _EARLY_TOLERANCE))

    def sample_after(self, periods: int) -> int:
        """The sample that is in force so many periods after the start."""
        return sample_after(periods, len(self.sweeps), self.loop)

    def stays_clear(self, scene: Scene, since: float, until: float) -> bool:
        """Whether it ends at rest, in a place that no obstacle of a scene touches between two times."""
        return self.ending == "rest" and stays_clear(scene, self._standing, since, until, self.period)

    def is_beyond_reach(self, hazards: Hazards, since: float) -> bool:
        """Whether no tracked object can reach its place of rest soon after a time."""
        return not hazards.is_reached_at_rest(self._bounds.frame, self._standing, since, DWELL)

    def exempts(self, traffic: Traffic | None, lag: float) -> Bools:
        """Which objects of a later report have kept to the sets that it was proved against."""
        if traffic is None or self._basis is None:
            return np.zeros(0 if traffic is None else len(traffic.names), dtype=bool)
        return self._basis.vouches_for(traffic, lag)

    def hovers(self, time: float) -> bool:
        """Whether the vehicle is in its endless loop of hovering."""
        return self.loop is not None and self.index(time) >= self.loop

    def rests(self, time: float) -> bool:
        """Whether the vehicle is braked or hovers."""
        return self.hovers(time) or (self.ending == "rest" and self.index(time) == self.steps)

    def occupancy(self, whole: bool = False) -> Floats:
        """(N, R, 4, 2): the corners of rectangles that hold the bodies throughout each period.

        A rectangular body has one, and a polygon or a disc one for each of its `Platform.rectangles`.
        With `whole`, those of the primitives' whole sets of errors, not sliced by the state.
        """
        if not whole:
            return corners_of(self.sweeps)
        sweeps = np.empty_like(self.sweeps)
        sweep_whole(self._bounds, self.chain, sweeps)
        return corners_of(sweeps)

    def _states(self, block: int) -> Floats:
        n = self._bounds.tables.states
        return self.samples[:, block * n :][:, : len(self._platform.states)]


def sample_after(periods: int, steps: int, loop: int | None) -> int:
    """The sample in force in a chain of `steps` periods, which then ends or returns to the sample `loop`."""
    if periods < steps:
        return max(periods, 0)
    return steps if loop is None else loop + (periods - loop) % (steps - loop)


def stays_clear(scene: Scene, standing: Floats, since: float, until: float, period: float) -> bool:
    """Whether no obstacle touches a standing sweep between two times, and for a period at least."""
    return threat(scene, standing, since, min(max(until - since, period), _FOR_EVER)) == CLEAR


def immutable(array: np.ndarray) -> np.ndarray:
    """A copy that nobody can write to, or make writable."""
    return np.ndarray(array.shape, array.dtype, array.tobytes())


def sweep_whole(bounds: LibraryBounds, chain: Floats, sweeps: Floats) -> None:
    """Write the sweeps of a chain's whole sets of errors. They are for pictures, and prove nothing."""
    tables, n = bounds.tables, bounds.tables.states
    path, box = np.empty((tables.steps.max() + 1, n)), np.empty((n + 1, n))
    _sweep_whole(bounds, chain, lines_for(tables), box, path, sweeps)


@lean_kernel
def _sweep_whole(
    bounds: LibraryBounds, chain: Floats, lines: Lines, box: Floats, path: Floats, sweeps: Floats
) -> None:
    for link in chain:
        primitive, steps = int(link[PRIMITIVE]), int(link[STEPS])
        slice_nominal(bounds.tables, primitive, link[ALPHA:], lines)
        slice_whole(bounds.tables, primitive, box, lines)
        place(bounds.frame, link, lines.nominal, path)
        sweep_bodies(
            bounds.frame, path, lines.centre, lines.radius, bounds.body_bulge[primitive], sweeps[:steps]
        )
        sweeps = sweeps[steps:]


@lean_kernel
def threat(scene: Scene, sweeps: Floats, start: float, period: float) -> int:
    """The obstacle that a certificate's sweeps can touch under new predictions, if any."""
    for first in range(0, len(sweeps), _SWEEPS_PER_TEST):
        some = sweeps[first : first + _SWEEPS_PER_TEST]
        contact = obstacle_contact(scene, some, start + first * period, period, 0.0)
        if contact != CLEAR:
            return contact
    return CLEAR


@lean_kernel
def apply_law(frame: Frame, noise: Floats, sample: Floats, measured: Floats, inputs: Floats) -> int:
    """Add one sample's feedback to `inputs`. Give the first state measured outside its tube, or -1."""
    n, m = len(measured), len(inputs)
    heading = sample[frame.heading] if frame.heading >= 0 else 0.0
    cos, sin = math.cos(heading), math.sin(heading)
    dx, dy = measured[frame.x] - sample[frame.x], measured[frame.y] - sample[frame.y]
    rounding = ROUNDOFF + position_rounding(sample[frame.x], sample[frame.y], IN_TUBE)
    outside = -1
    for i in range(n - 1, -1, -1):
        error, blur = measured[i] - sample[i], noise[i]
        if i == frame.x:
            error, blur = cos * dx + sin * dy, abs(cos) * noise[i] + abs(sin) * noise[frame.y]
        elif i == frame.y:
            error, blur = cos * dy - sin * dx, abs(cos) * noise[i] + abs(sin) * noise[frame.x]
        elif i == frame.heading:
            error = wrapped(error)
        if not abs(error - sample[n + i]) <= sample[2 * n + i] + blur + rounding:
            outside = i
        for j in range(m):
            inputs[j] += sample[3 * n + m + j * n + i] * error
    return outside

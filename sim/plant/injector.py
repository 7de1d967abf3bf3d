"""Injects faults between the sensors and the planner, and puts sudden obstacles in the vehicle's way."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from controller import Lane, Obstacle
from maneuvers.platform import Platform
from sim.plant.plant import Plant
from sim.scenario.faults import Fault, Kind
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT, body_centre, turned
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown

# The ranges from which whatever a fault leaves open is drawn
_TIMES = (0.5, 4.0)  # s after the start; early enough to strike in a short scenario
_LATENESS = (0.2, 1.5)  # periods; beyond the default tolerance, and up to past the next sample
_AGES = (1, 5)  # periods
_WILDNESS = (0.1, 30.0)  # in the state's unit, evenly in the logarithm: from barely implausible to absurd
_DRIFT = 100e-6  # either way; a poor quartz
_JITTER = (0.5e-3, 2e-3)  # s; an ordinary operating system
_HEADWAY = (0.1, 2.0)  # s at the present speed, plus a body's length: from unavoidable to easy
_DIGITS = 3  # of a drawn size, so that the fault is short to write, and replays as written

_CLOCK_KINDS = (Kind.DRIFT, Kind.JITTER)  # they last from their time on
_COUNTED_KINDS = (Kind.LOST, Kind.SKIPPED, Kind.REPEATED)  # their size is a number of samples
_CHORD = 0.01  # m, over which a lane's direction is taken


class Reading(NamedTuple):
    """What reaches the planner at one sample.

    Attributes
    ----------
    stamp
        The time (s) that the measurement is said to have.
    predictions
        New predictions, if an obstacle has appeared since the last call.
    faults
        The kinds that act on this sample. With `Kind.SKIPPED` the planner is not called at all.
    """

    stamp: float
    measured: Floats
    predictions: list[Obstacle] | None = None
    faults: tuple[Kind, ...] = ()


class Injector:
    """Spoils the readings of one run. Only the clock's faults can touch the first.

    Attributes
    ----------
    struck
        The faults that have begun, with nothing left open.
    obstacles
        The obstacles that have appeared.
    """

    def __init__(
        self, faults: Sequence[Fault], platform: Platform, scenario: Scenario, rng: np.random.Generator
    ):
        for fault in faults:
            if fault.state not in (None, *platform.states):
                states = ", ".join(platform.states)
                raise InputError(f"fault {fault}: {shown(fault.state)} is none of the states {states}.")
        self.struck: list[Fault] = []
        self.obstacles: list[Obstacle] = []
        self._platform, self._scenario = platform, scenario
        self._rng, self._jitter_rng = rng.spawn(2)  # apart, so that stating what was drawn keeps the jitter
        self._waiting = [(self._time_of(fault), fault) for fault in faults]
        self._acting: list[tuple[int, Fault]] = []  # each with its first sample
        self._sound: list[Floats] = []  # all measurements as the sensors gave them
        self._last: Reading | None = None  # what the planner got last
        self._reported = 0  # how many of the obstacles it knows

    def reading(self, time: float, state: Floats, measured: Floats) -> Reading:
        """The reading of the next sample, from its true time and state and the sensors' measurement."""
        now = len(self._sound)
        self._sound.append(measured)
        for due, fault in list(self._waiting):
            if due <= time + INSTANT and (now > 0 or fault.kind in _CLOCK_KINDS):
                self._waiting.remove((due, fault))
                self._strike(replace(fault, time=round(time, 9)), state, now)
        self._acting = [(first, fault) for first, fault in self._acting if now < first + _samples(fault)]
        reading = Reading(time, measured, faults=tuple(fault.kind for _, fault in self._acting))
        for _, fault in self._acting:
            reading = self._spoilt(reading, fault, time)
        if Kind.SKIPPED in reading.faults:
            return reading
        self._last = reading
        if self._reported < len(self.obstacles):
            self._reported = len(self.obstacles)
            return reading._replace(
                predictions=[*_replaceable(self._scenario.world.obstacles), *self.obstacles]
            )
        return reading

    def _time_of(self, fault: Fault) -> float:
        start, limit = self._scenario.start.time, self._scenario.time_limit
        if fault.time is None and fault.kind in _CLOCK_KINDS:
            return start
        if fault.time is None:
            return start + self._rng.uniform(*_TIMES) * min(1, (limit - start) / _TIMES[1])
        if not start <= fault.time <= limit:
            raise InputError(f"fault {fault}: {self._scenario.name} lasts from {start:g} s to {limit:g} s.")
        return fault.time

    def _strike(self, fault: Fault, state: Floats, now: int) -> None:
        if fault.size is None:
            fault = replace(fault, size=float(f"{self._drawn_size(fault.kind, state):.{_DIGITS}g}"))
        if fault.kind == Kind.WILD and fault.state is None:
            fault = replace(fault, state=str(self._rng.choice(self._platform.states)))
        if fault.kind == Kind.OBSTACLE:
            self.obstacles.append(self._obstacle(fault, state))
        self.struck.append(fault)
        self._acting.append((now, fault))

    def _drawn_size(self, kind: Kind, state: Floats) -> float:
        rng, platform = self._rng, self._platform
        match kind:
            case Kind.LATE:
                return platform.period * rng.uniform(*_LATENESS)
            case Kind.OLD:
                return platform.period * int(rng.integers(*_AGES, endpoint=True))
            case Kind.WILD:
                return rng.choice([-1, 1]) * math.exp(rng.uniform(*np.log(_WILDNESS)))
            case Kind.DRIFT:
                return rng.uniform(-_DRIFT, _DRIFT)
            case Kind.JITTER:
                return rng.uniform(*_JITTER)
            case Kind.OBSTACLE:
                speed = abs(Plant.of(platform).speed(state))
                return float(np.ptp(platform.bodies[0, :2]) + speed * rng.uniform(*_HEADWAY))
        return 1

    def _spoilt(self, reading: Reading, fault: Fault, time: float) -> Reading:
        assert fault.time is not None and fault.size is not None
        stamp, measured, size = reading.stamp, reading.measured, fault.size
        chosen = [fault.state in (None, name) for name in self._platform.states]
        match fault.kind:
            case Kind.LOST:
                measured = np.where(chosen, np.nan, measured)
            case Kind.WILD:
                measured = np.where(chosen, measured + size, measured)
            case Kind.OLD:
                age = max(1, math.ceil((size - INSTANT) / self._platform.period))
                measured = self._sound[max(0, len(self._sound) - 1 - age)]
            case Kind.REPEATED if self._last is not None:
                stamp, measured = self._last.stamp, self._last.measured
            case Kind.LATE:
                stamp += size
            case Kind.DRIFT:
                stamp += size * (time - fault.time)
            case Kind.JITTER:
                stamp += self._jitter_rng.uniform(-size, size)
        return reading._replace(stamp=stamp, measured=measured)

    def _obstacle(self, fault: Fault, state: Floats) -> Obstacle:
        """A standing twin of the first body, in its way and with a gap of the fault's size before it."""
        assert fault.time is not None and fault.size is not None
        platform = self._platform
        length, width = np.ptp(platform.bodies[0].reshape(2, 2), axis=1)
        plant = Plant.of(platform)
        east, north = plant.velocity(state)
        heading = math.atan2(north, east)
        if platform.heading is not None:
            is_forward = math.cos(heading - state[platform.heading]) > math.cos(math.pi / 4)
            heading = state[platform.heading] if is_forward or plant.braked(state) is not None else heading
        pose = _ahead(body_centre(platform, state), heading, length + fault.size, self._scenario.world.lanes)
        name = f"sudden obstacle {len(self.obstacles) + 1}"
        return Obstacle.box(length, width, times=[fault.time], poses=[pose], name=name)


def _samples(fault: Fault) -> float:
    """For how many samples a fault acts."""
    if fault.kind in _CLOCK_KINDS:
        return math.inf
    return (fault.size or 1) if fault.kind in _COUNTED_KINDS else 1


def _replaceable(obstacles: Sequence[Obstacle]) -> list[Obstacle]:
    """What new predictions must repeat, lest they replace it: all with keyframes, and their namesakes."""
    names = {obstacle.name for obstacle in obstacles if obstacle.times is not None}
    return [obstacle for obstacle in obstacles if obstacle.name in names]


def _ahead(point: Floats, heading: float, distance: float, lanes: Sequence[Lane]) -> list[float]:
    """The pose at a distance ahead: beside the nearest lane if that runs this way so far, or straight on."""
    forward, here = turned(np.array([1.0, 0.0]), heading), shapely.Point(point)
    if lanes:
        line = min((shapely.LineString(lane.points) for lane in lanes), key=here.distance)
        along = line.project(here) + np.array([0, _CHORD, distance, distance + _CHORD])
        start, past_start, end, past_end = shapely.get_coordinates(
            shapely.line_interpolate_point(line, along)
        )
        if along[-1] <= line.length and (past_start - start) @ forward > _CHORD * math.cos(math.pi / 4):
            before, after = (math.atan2(y, x) for x, y in (past_start - start, past_end - end))
            return [*(end + turned(point - start, after - before)), after]
    return [*(point + distance * forward), heading]

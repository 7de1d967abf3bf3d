"""Calls the planner as a vehicle's computer would: in step with the samples, late, or not at all."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from controller import Command, Planner, Proposal, Scan, Status, TrackedObject
from sim.loop.record import Cycle
from sim.plant.injector import Reading
from sim.plant.sensors import Sightings
from sim.scenario.conditions import Conditions
from sim.scenario.faults import Kind
from sim.scenario.shapes import INSTANT


class Sensed(NamedTuple):
    """What the tracker, the laser and the camera for lights give at one sample, if the run has them."""

    tracked: list[TrackedObject] | None
    scan: Scan | None
    lights: dict[str, str] | None


class _Pending(NamedTuple):
    """The result of a delayed cycle, and the sample at which the planner may adopt it."""

    ready_at: int
    proposal: Proposal


class Driver:
    """Gets one command per control period from the planner, and times its cycles."""

    def __init__(self, planner: Planner, period: float, conditions: Conditions, rng: np.random.Generator):
        self.cycles: list[Cycle] = []
        self._planner, self._period, self._conditions, self._rng = planner, period, conditions, rng
        self._sample, self._sensed = -1, Sensed(None, None, None)
        self._dropped = False  # whether the cycle that was last due is lost
        self._pending: _Pending | None = None
        self._last: Command | None = None

    def command(self, time: float, reading: Reading, seen: Sightings | None, sensed: Sensed) -> Command:
        """The command for the next sample. If its call is skipped, the last input is held, with no proof."""
        self._sample, self._sensed = self._sample + 1, sensed
        if self._last is None or Kind.SKIPPED not in reading.faults:
            self._last = self._call(time, reading, seen)
            return self._last
        cause = self._last.cause or f"the call of t = {time:.6g} was skipped"
        return Command(self._last.input, self._last.brake, Status.LEFT_MODEL, cause, None, False)

    def _call(self, time: float, reading: Reading, seen: Sightings | None) -> Command:
        """The first cycle is never delayed, lost or cut short. One in an emergency is only cut short."""
        if self._last is None:
            return self._step(time, reading, seen, deadline=None)
        if due := self._sample % self._planner.replan_every == 0:
            self._dropped = self._rng.random() < self._conditions.dropped
        is_urgent = reading.predictions is not None or self._last.status == Status.LEFT_MODEL
        if (
            is_urgent
            or self._sensed.tracked is not None
            or (not self._conditions.latency and not self._dropped)
        ):
            return self._step(time, reading, seen, deadline=self._conditions.deadline)
        if self._pending is not None and self._pending.ready_at <= self._sample:
            self._planner.adopt(reading.stamp, self._pending.proposal)
            self._pending = None
        command = self._planner.control(reading.stamp, reading.measured, seen=seen, scan=self._sensed.scan)
        if due and not self._dropped and self._pending is None:
            self._pending = self._propose(time)
        return command

    def _step(self, time: float, reading: Reading, seen: Sightings | None, deadline: float | None) -> Command:
        began = perf_counter()
        command = self._planner.step(
            reading.stamp, reading.measured, reading.predictions, deadline, seen, **self._sensed._asdict()
        )
        took = perf_counter() - began
        if command.replanned or not self.cycles:
            self.cycles.append(Cycle(time, 1e3 * took))
        return command

    def _propose(self, time: float) -> _Pending:
        """Run a cycle now, and hold its result back for the latency."""
        latency = self._conditions.latency
        lead = 1 if latency == "measured" else self._periods(latency)
        began = perf_counter()
        proposal = self._planner.propose(lead, deadline=self._conditions.deadline)
        took = perf_counter() - began
        self.cycles.append(Cycle(time, 1e3 * took))
        delay = self._periods(took) if latency == "measured" else lead
        return _Pending(ready_at=self._sample + delay, proposal=proposal)

    def _periods(self, seconds: float) -> int:
        """A delay in control periods, rounded up, and at least one."""
        return max(1, math.ceil((seconds - INSTANT) / self._period))

"""Calls the planner as a vehicle's computer would: in step with the samples, late, or not at all."""

import math
from time import perf_counter

import numpy as np

from controller import Command, Planner, Proposal
from sim.loop.record import Cycle
from sim.plant.sensors import Sightings
from sim.scenario.conditions import Conditions
from sim.scenario.shapes import INSTANT
from zonoplan._base.arrays import Floats


class Driver:
    """Gets one command per control period from the planner, and times its cycles."""

    def __init__(self, planner: Planner, period: float, conditions: Conditions, rng: np.random.Generator):
        self.cycles: list[Cycle] = []
        self._planner, self._period, self._conditions, self._rng = planner, period, conditions, rng
        self._sample = -1
        self._dropped = False
        self._under_way: tuple[int, Proposal] | None = None  # with the sample at which it is finished

    def command(self, time: float, measured: Floats, seen: Sightings | None) -> Command:
        """Answer the next sample."""
        self._sample += 1
        if self._sample == 0:
            return self._step(time, measured, seen, deadline=None)
        if due := self._sample % self._planner.replan_every == 0:
            self._dropped = self._rng.random() < self._conditions.dropped
        if not self._conditions.latency and not self._dropped:
            return self._step(time, measured, seen, self._conditions.deadline)
        if self._under_way is not None and self._under_way[0] <= self._sample:
            self._planner.adopt(time, self._under_way[1])
            self._under_way = None
        command = self._planner.control(time, measured, seen=seen)
        if due and not self._dropped and self._under_way is None:
            self._under_way = self._propose(time, measured)
        return command

    def _step(self, time: float, measured: Floats, seen: Sightings | None, deadline: float | None) -> Command:
        began = perf_counter()
        command = self._planner.step(time, measured, deadline=deadline, seen=seen)
        took = perf_counter() - began
        if command.replanned or not self.cycles:
            self.cycles.append(Cycle(time, 1e3 * took))
        return command

    def _propose(self, time: float, measured: Floats) -> tuple[int, Proposal]:
        latency = self._conditions.latency
        lead = 1 if latency == "measured" else self._periods(latency)
        began = perf_counter()
        proposal = self._planner.propose(lead, deadline=self._conditions.deadline)
        took = perf_counter() - began
        self.cycles.append(Cycle(time, 1e3 * took))
        return self._sample + (self._periods(took) if latency == "measured" else lead), proposal

    def _periods(self, seconds: float) -> int:
        return max(1, math.ceil((seconds - INSTANT) / self._period))

"""The measurements that the controller gets of the true state and of the obstacles."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from maneuvers.platform import Platform
from sim.plant.signals import endless_signal
from sim.scenario.conditions import Conditions
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT, obstacle_poses
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown

Sightings = dict[str, tuple[float, float, float]]
"""The observed pose of each obstacle by its name: x and y in metres, and the heading in radians."""


class Sensors:
    """Measures the state, with noise, and the poses of obstacles that may stray from their predictions.

    `earlier` are the states at the samples before the first, oldest first. Each measurement is that many
    periods old.
    """

    def __init__(
        self,
        platform: Platform,
        scenario: Scenario,
        conditions: Conditions,
        rng: np.random.Generator,
        earlier: Iterable[Floats] = (),
    ):
        self._unreported, self.measured_truth = (
            deque(earlier),
            np.empty(0),
        )  # the state that was last measured
        self._noise = endless_signal(np.outer(platform.noise, [-1, 1]), conditions.disturbance, rng)
        self._watched = [obstacle for obstacle in scenario.actual or () if obstacle.times is not None]
        self._jump_time, self._jump = np.inf, np.zeros(len(platform.states))
        if (jump := conditions.jump) is not None:
            if jump.state not in platform.states:
                raise InputError(
                    f"{shown(jump.state)} cannot jump: the states are {', '.join(platform.states)}."
                )
            self._jump_time, self._jump[platform.states.index(jump.state)] = jump.time, jump.offset

    def measure(self, time: float, state: Floats) -> Floats:
        """The measurement that is handed over at the next sample, given its time and true state."""
        self._unreported.append(state)
        self.measured_truth = self._unreported.popleft()
        measured = self.measured_truth + next(self._noise)
        return measured + self._jump if time >= self._jump_time - INSTANT else measured

    def sightings(self, time: float) -> Sightings | None:
        """Where the moving obstacles really are, if the scenario tells that apart from their predictions."""
        seen = {}
        for obstacle in self._watched:
            poses, present = obstacle_poses(obstacle, np.array([time]))
            if present[0]:
                x, y, heading = poses[0].tolist()
                seen[obstacle.name] = x, y, heading
        return seen or None

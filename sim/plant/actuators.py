"""The way from a command to the vehicle, which takes the vehicle's `delay`."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sim.plant.plant import Plant
from sim.plant.steady import steady_inputs
from zonoplan._base.arrays import Floats


class Actuation(NamedTuple):
    """What reaches the vehicle for one control period: the inputs (m,), and whether the brake is on."""

    input: Floats
    brake: bool


class Actuators:
    """Pass on each input and brake flag `delay` periods late. Until the first, the start stays steady."""

    def __init__(self, plant: Plant, start: Floats) -> None:
        vehicle = plant.vehicle
        self.steady = steady_inputs(plant, start) if vehicle.in_flight else np.zeros(len(vehicle.inputs))
        self._queue = deque(vehicle.delay * [Actuation(self.steady, brake=False)])

    def send(self, given: Actuation) -> Actuation:
        """Take what is given at a sample, and return what acts from that sample to the next."""
        self._queue.append(given._replace(input=given.input.copy()))
        return self._queue.popleft()

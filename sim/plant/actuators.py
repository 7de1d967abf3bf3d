"""The way from a command to the vehicle, which takes the vehicle's `delay`."""

from collections import deque
from typing import NamedTuple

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
        self._queue: deque[Actuation] = deque()
        if delay := plant.vehicle.delay:
            self._queue += delay * [Actuation(steady_inputs(plant, start), brake=False)]

    def send(self, given: Actuation) -> Actuation:
        """Take what is given at a sample, and return what acts from that sample to the next."""
        self._queue.append(given._replace(input=given.input.copy()))
        return self._queue.popleft()

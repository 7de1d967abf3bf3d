"""A sedan on a straight road, with a plant that shares no code with the simulator."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from offline import open_library


@pytest.fixture(scope="session")
def sedan():
    return open_library("sedan")


def rates(state, inputs):
    _, _, psi, delta, v = state
    return np.array([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / 2.5789, *inputs])


@dataclass
class Loop:
    """Drives a planner under disturbances and errors that jump between the corners of their boxes."""

    planner: object
    state: np.ndarray
    time: float = 0.0
    roughness: float = 1.0
    states: list = field(default_factory=list)
    commands: list = field(default_factory=list)

    def __post_init__(self):
        self.state, self.rng = np.array(self.state, dtype=float), np.random.default_rng(0)

    def measure(self):
        return self.state + self.roughness * self.planner.library.platform.noise * self.rng.choice([-1, 1], 5)

    def apply(self, command):
        self.commands.append(command)
        self.states.append(self.state)
        inputs, h = command.input + self.roughness * self.rng.choice([-1, 1], 2) * (0.02, 0.5), 0.05
        if command.brake:
            self.state = self.state * (1, 1, 1, 1, 0)
        else:
            first = rates(self.state, inputs)
            second = rates(self.state + h / 2 * first, inputs)
            third = rates(self.state + h / 2 * second, inputs)
            self.state = self.state + h / 6 * (
                first + 2 * second + 2 * third + rates(self.state + h * third, inputs)
            )
        self.time += h
        return command

    def step(self, **options):
        return self.apply(self.planner.step(self.time, self.measure(), **options))

    def run(self, seconds, **options):
        for _ in range(round(seconds / 0.05)):
            self.step(**options)
        return self

    @property
    def statuses(self):
        return {str(command.status) for command in self.commands}


@pytest.fixture
def loop_of():
    return Loop

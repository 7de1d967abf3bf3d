"""A task for the simulator: a world, a start, and how long to try."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from controller import Obstacle, World
from zonoplan._base.arrays import Floats

MAX_TIME = 3600.0
"""The longest run, in seconds, that a file may ask for."""


@dataclass(frozen=True)
class Start:
    """Where and when a run begins, in terms that fit any vehicle.

    Attributes
    ----------
    position
        The centre of the vehicle's first body, in metres.
    heading, speed
        The vehicle moves straight on in this direction (rad), at this speed (m/s).
    time
        In seconds, on the clock of the obstacles and the goals.
    states
        Values of the vehicle's own states, by name. They override what the rest implies.
    """

    position: tuple[float, float]
    heading: float = 0.0
    speed: float = 0.0
    time: float = 0.0
    states: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Benchmark:
    """What a CommonRoad solution must say about the task: its benchmark id, format and problem id."""

    identifier: str
    version: str
    problem: int


@dataclass(frozen=True)
class Laser:
    """A scanner at the vehicle's position, which faces ahead.

    Attributes
    ----------
    range, field, beams
        How far it sees (m), over which angle (rad), and with how many beams.
    noise
        The bound on each range's error, in metres.
    least_size, hidden_speed
        What the planner assumes, as in `controller.Scanner`.
    """

    range: float
    field: float = math.tau
    beams: int = 720
    noise: float = 0.01
    least_size: float = 0.1
    hidden_speed: float = 0.0


@dataclass(frozen=True, eq=False)
class Scenario:
    """One task.

    Attributes
    ----------
    world
        All that the planner is told.
    time_limit
        The time (s) at which the run is given up.
    library
        The name or path of the library to use if the caller names none.
    route : (V, 2)
        A line for the planner to follow instead of lanes.
    actual
        The obstacles as they really move, if they do not all keep to the world's predictions.
    benchmark
        Set for CommonRoad files only.
    sensor
        With one, the planner is told of no obstacle and no map, and gets its scans.
    """

    name: str
    world: World
    start: Start
    time_limit: float
    library: str = "sedan"
    route: Floats | None = None
    actual: tuple[Obstacle, ...] | None = None
    benchmark: Benchmark | None = None
    sensor: Laser | None = None

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """The obstacles as they really move."""
        return tuple(self.world.obstacles) if self.actual is None else self.actual

"""The scene of the planner's benchmarks: a three-lane highway with traffic, and a drive along it."""

from collections.abc import Iterator
from time import perf_counter

import numpy as np
import shapely

from controller import Command
from zonoplan import Goal, Lane, Obstacle, Planner, World

SPEED = 20.0  # m/s, at the start and on every lane
WHEELBASE = 2.5789  # m, the sedan's
DISTURBANCES = (0.02, 0.5)  # bounds on the steering rate (rad/s) and the acceleration (m/s²)


def highway(cars: int = 40, length: float = 2000.0, seconds: float = 40.0) -> World:
    """A gently winding road with a vertex every 2 m. The cars share its first 2 km."""
    x = np.arange(-50.0, length, 2.0)
    lanes = [Lane(np.column_stack([x, _lane_y(x, lane)]), SPEED) for lane in range(3)]
    road = shapely.Polygon(
        [*zip(x, _lane_y(x, -0.5), strict=True), *zip(x[::-1], _lane_y(x[::-1], 2.5), strict=True)]
    )
    times = np.arange(0, seconds + 25, 0.1)
    obstacles = [Obstacle.box(4.5, 1.8, times=times, poses=track) for track in tracks(cars, times)]
    return World(
        road=road, obstacles=obstacles, lanes=lanes, goals=[Goal(time=(seconds + 100, seconds + 100))]
    )


def tracks(cars: int, times: np.ndarray) -> np.ndarray:
    """The poses (cars, times, 3)."""
    lane = np.arange(cars)[:, None] % 3
    x = np.linspace(40, 2000, cars)[:, None] + (15 + 3 * lane) * times
    return np.stack([x, _lane_y(x, lane), np.arctan(0.02 * np.cos(x / 200))], axis=-1)


def _lane_y(x: np.ndarray, lane: float | np.ndarray) -> np.ndarray:
    """The y of a lane's centre at x, in metres. Lane 0 is the rightmost."""
    return 4 * np.sin(x / 200) + 3.6 * lane


def drive(planner: Planner, seconds: float, **options) -> Iterator[tuple[float, Command]]:
    """Give the duration and the result of each call, with random disturbances and noise."""
    period, noise = planner.library.platform.period, planner.library.platform.noise
    rng = np.random.default_rng(0)
    state = np.array([0, 0, 0.02, 0, SPEED])
    for sample in range(round(seconds / period)):
        measured = state + noise * rng.uniform(-1, 1, 5)
        began = perf_counter()
        command = planner.step(sample * period, measured, **(options if sample else {}))
        yield perf_counter() - began, command
        if command.status != "certified":
            raise SystemExit(command.cause)
        inputs = command.input + rng.uniform(-1, 1, 2) * DISTURBANCES
        for _ in range(0 if command.brake else 2):
            state = state + period / 2 * _rates(state + period / 4 * _rates(state, inputs), inputs)


def cycle_times(planner: Planner, seconds: float, **options) -> np.ndarray:
    """Milliseconds of each cycle but the first."""
    return (
        1e3
        * np.array([took for took, command in drive(planner, seconds, **options) if command.replanned])[1:]
    )


def _rates(state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    _, _, psi, delta, v = state
    return np.array([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / WHEELBASE, *inputs])

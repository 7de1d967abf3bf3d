"""CommonRoad's single-track and multi-body models of its vehicle 2, as plants.

They come from the package commonroad-vehicle-models, and share no equation with our vehicles.
"""

import dataclasses
import inspect
import math
from collections import namedtuple
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from scipy.integrate import odeint
from vehiclemodels import vehicle_dynamics_mb as multi_body
from vehiclemodels.init_mb import init_mb
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.utils import tire_model
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from zonoplan._base.arrays import Floats

PARAMETERS = parameters_vehicle2()
WHEELBASE = PARAMETERS.a + PARAMETERS.b  # m
STATES = ("x", "y", "psi", "delta", "v", "yaw_rate")

# The multi-body model is stiff. These bound its Runge-Kutta steps by its two fastest modes.
_LONGEST_STEP = 1e-3  # s, for the joints between the axles and the body
_STEP_PER_SPEED = 2.5e-4  # s per m/s, for the slip of the wheels


class SingleTrack:
    """Linear tyres, with load transfer between the axles. It drives from rest upward."""

    slowest = 0.0  # m/s

    def __init__(self, speed: float) -> None:
        self.state = np.array([0, 0, 0, speed, 0, 0, 0], dtype=float)

    def truth(self) -> Floats:
        """The `STATES`. The position is that of the rear axle, and `v` is its speed along the body."""
        x, y, delta, _, psi, yaw_rate = self.state[:6]
        rear = x - PARAMETERS.b * math.cos(psi), y - PARAMETERS.b * math.sin(psi)
        return np.array([*rear, psi, delta, self._speed_along(), yaw_rate])

    def advance(self, inputs: tuple[float, float], period: float) -> None:
        """Hold a steering rate and an acceleration."""
        self.state = odeint(
            lambda state, _: vehicle_dynamics_st(state.tolist(), inputs, PARAMETERS),
            self.state,
            [0, period],
            mxstep=5000,
        )[-1]

    def _speed_along(self) -> float:
        return float(self.state[3] * math.cos(self.state[6]))


class MultiBody(SingleTrack):
    """29 states: a body that rolls and pitches on its springs, four wheels, and Pacejka's tyres."""

    slowest = 1.5  # m/s; its wheel slip is singular at rest

    def __init__(self, speed: float) -> None:
        self.state = np.array(init_mb([0, 0, 0, speed, 0, 0, 0], PARAMETERS), dtype=float)

    def advance(self, inputs: tuple[float, float], period: float) -> None:
        steps = math.ceil(period / min(_LONGEST_STEP, _STEP_PER_SPEED * self.state[3]))
        self.state = _runge_kutta(self.state, np.array(inputs), period / steps, steps)

    def _speed_along(self) -> float:
        return float(self.state[3])


def _as_tuples(parameters: Any) -> Any:
    """The package's parameters, as the named tuples that Numba can read."""
    if not dataclasses.is_dataclass(parameters):
        return math.nan if parameters is None else float(parameters)
    values = {name: _as_tuples(value) for name, value in vars(parameters).items()}
    return namedtuple(type(parameters).__name__, values)(**values)  # type: ignore[misc]


# Compiled, the package's own functions give an hour of driving in a minute.
for _module in (multi_body, tire_model):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        register_jitable(_function)
_CONSTANTS, _rates = _as_tuples(PARAMETERS), multi_body.vehicle_dynamics_mb


@numba.njit
def _runge_kutta(state: Floats, inputs: Floats, h: float, steps: int) -> Floats:
    for _ in range(steps):
        k1 = np.array(_rates(state, inputs, _CONSTANTS))
        k2 = np.array(_rates(state + h / 2 * k1, inputs, _CONSTANTS))
        k3 = np.array(_rates(state + h / 2 * k2, inputs, _CONSTANTS))
        k4 = np.array(_rates(state + h * k3, inputs, _CONSTANTS))
        state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
    return state

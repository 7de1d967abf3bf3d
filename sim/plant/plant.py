"""The true vehicle: its equations, integrated with no code of the proofs that it is to test."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from maneuvers.platform import Platform
from sim.scenario.scenario import Start
from sim.scenario.shapes import body_centre
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown, suggestion

STEP_ERROR = 1e-8
"""The largest estimated error of one integration step, in any state."""

_MAX_HALVINGS = 12  # a step that still fails at 1/4096 of its length is taken for a singularity

# The Gauss-Newton iteration that finds the initial state
_MAX_ITERATIONS = 20  # one is enough where the velocity is linear in the states
_DIFFERENCE_STEP = 2.0**-20  # in each state's unit; a power of two, so that dividing by it is exact
_VELOCITY_TOLERANCE = 1e-12  # relative to the speed plus 1 m/s
_RANK_TOLERANCE = 1e-9  # of the largest singular value; smaller ones are taken for rounding errors

Components = Sequence[Any]
"""One entry per variable: all floats for a single vehicle, or all arrays for many at once."""

Rates = Callable[[Components], Components]


class Plant:
    """Evaluates and integrates x' = f(x, u, w).

    States (..., n), inputs (..., m) and disturbances (..., q) may have leading axes for many vehicles.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle
        self._scalar_rates = self._function(vehicle.dynamics, "math")
        self._array_rates = self._function(vehicle.dynamics, "numpy")
        self._excesses = self._function([limit.excess for limit in vehicle.limits], "numpy")

    @staticmethod
    def of(platform: Platform) -> "Plant":
        """The plant of the vehicle that a library was built for."""
        return _plant(platform.definition)

    def rates(self, states: Floats, inputs: Floats, disturbances: Floats) -> Floats:
        """The derivatives (..., n) of the states."""
        return _joined(self._array_rates(*map(_split, (states, inputs, disturbances))), states)

    def excesses(self, states: Floats, inputs: Floats, disturbances: Floats) -> Floats:
        """By how much (..., L) each of the vehicle's limits is broken. It holds where this is at most 0."""
        return _joined(self._excesses(*map(_split, (states, inputs, disturbances))), states)

    def advance(self, states: Floats, inputs: Floats, disturbances: Floats, duration: float) -> Floats:
        """The states after `duration` seconds of constant inputs and disturbances."""
        if states.ndim == 1:
            u, w = inputs.tolist(), disturbances.tolist()
            return np.array(_integrate(lambda x: self._scalar_rates(x, u, w), states.tolist(), duration, max))
        held = _split(inputs), _split(disturbances)
        final = _integrate(lambda x: self._array_rates(x, *held), _split(states), duration, _largest)
        return _joined(final, states)

    def velocity(self, states: Floats, inputs: Floats | None = None) -> Floats:
        """The rate (..., 2) of the position in m/s, with no disturbances, and by default no inputs."""
        return self._calm_rates(states, inputs)[..., list(self.vehicle.position)]

    def yaw_rate(self, states: Floats, inputs: Floats | None = None) -> Floats:
        """The rate (...) of the heading in rad/s, likewise. It is zero for a vehicle without a heading."""
        heading = self.vehicle.heading
        return (
            np.zeros(states.shape[:-1]) if heading is None else self._calm_rates(states, inputs)[..., heading]
        )

    def speed(self, states: Floats, inputs: Floats | None = None) -> Floats:
        """The speed (...), which is negative while a vehicle with a heading moves backwards."""
        east, north = _split(self.velocity(states, inputs))
        if self.vehicle.heading is None:
            return np.hypot(east, north)
        heading = states[..., self.vehicle.heading]
        return np.copysign(np.hypot(east, north), east * np.cos(heading) + north * np.sin(heading))

    def braked(self, state: Floats) -> Floats | None:
        """The state in which the brake holds the vehicle, or None if it is too fast for that."""
        if self.vehicle.rest is None:
            return None
        lower, upper = self.vehicle.rest.T
        if np.any((state < lower) | (state > upper)):
            return None
        return np.where(np.isfinite(lower) | np.isfinite(upper), np.clip(0, lower, upper), state)

    def _calm_rates(self, states: Floats, inputs: Floats | None) -> Floats:
        inputs = np.zeros(len(self.vehicle.inputs)) if inputs is None else inputs
        return self.rates(states, inputs, np.zeros(len(self.vehicle.disturbances)))

    def _function(self, expressions: Sequence[sympy.Expr], module: str) -> Callable[..., Components]:
        variables = [self.vehicle.states, self.vehicle.inputs, self.vehicle.disturbances]
        # Users' names never reach the generated code, where they could shadow a function.
        plain = [
            sympy.symbols(f"{letter}:{len(group)}") for letter, group in zip("xuw", variables, strict=True)
        ]
        renaming = dict(zip(sympy.flatten(variables), sympy.flatten(plain), strict=True))
        return sympy.lambdify(plain, [e.xreplace(renaming) for e in expressions], module, docstring_limit=0)


def initial_state(platform: Platform, start: Start) -> Floats:
    """The vehicle's state at a scenario's start: the one nearest to zero that moves as `start` says."""
    plant, shape = Plant.of(platform), list(platform.shape_states)
    state = np.zeros(len(platform.states))
    if platform.heading is not None:
        state[platform.heading] = start.heading
    wanted = start.speed * np.array([math.cos(start.heading), math.sin(start.heading)])
    steps = _DIFFERENCE_STEP * np.eye(len(state))[shape]
    if platform.rest is not None and np.isinf(platform.rest).all():
        wanted = plant.velocity(state)  # its speed is an input, which the start does not bind
    for _ in range(_MAX_ITERATIONS):
        residual = wanted - plant.velocity(state)
        if not np.abs(residual).max() > _VELOCITY_TOLERANCE * (1 + abs(start.speed)):
            break
        change = plant.velocity(state + steps) - plant.velocity(state - steps)
        jacobian = change.T / (2 * _DIFFERENCE_STEP)
        state[shape] += np.linalg.lstsq(jacobian, residual, rcond=_RANK_TOLERANCE)[0]
    else:
        raise InputError(
            f"no state of {platform.name} moves straight on at {start.speed:g} m/s. "
            "Give the start's `states` in place of its `speed`."
        )
    given = {}
    for name, value in start.states.items():
        if name not in platform.states:
            hint = suggestion(name, platform.states) or f" It has {', '.join(platform.states)}."
            raise InputError(f"the start names {shown(name)}, which is no state of {platform.name}.{hint}")
        given[platform.states.index(name)] = value
    state[list(given)] = list(given.values())
    state[list(platform.position)] += start.position - body_centre(platform, state)
    state[list(given)] = list(given.values())  # a position that is given by name stands as it is
    return state


@lru_cache(maxsize=16)
def _plant(definition: str) -> Plant:
    return Plant(Vehicle.from_json(definition))


def _integrate(
    rates: Rates, x: Components, h: float, largest: Callable[[Components], float], halvings: int = 0
) -> Components:
    """Advance x by h seconds with the classical Runge-Kutta method, controlling the error by step doubling.

    Two half steps have about 1/16 of the error of one full step, so their difference estimates the latter.
    While it exceeds `STEP_ERROR`, each half is integrated on its own.
    """
    slope = rates(x)
    coarse, middle = _runge_kutta(rates, x, slope, h), _runge_kutta(rates, x, slope, h / 2)
    fine = _runge_kutta(rates, middle, rates(middle), h / 2)
    if largest([abs(a - b) for a, b in zip(coarse, fine, strict=True)]) <= STEP_ERROR:
        return fine
    if halvings == _MAX_HALVINGS:
        raise FloatingPointError("the vehicle's equations cannot be integrated from this state")
    middle = _integrate(rates, x, h / 2, largest, halvings + 1)
    return _integrate(rates, middle, h / 2, largest, halvings + 1)


def _runge_kutta(rates: Rates, x: Components, k1: Components, h: float) -> Components:
    each = range(len(x))
    k2 = rates([x[i] + h / 2 * k1[i] for i in each])
    k3 = rates([x[i] + h / 2 * k2[i] for i in each])
    k4 = rates([x[i] + h * k3[i] for i in each])
    return [x[i] + h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]) for i in each]


def _largest(components: Components) -> float:
    return max(np.max(component, initial=0) for component in components)


def _split(array: Floats) -> Components:
    return list(np.moveaxis(array, -1, 0))


def _joined(components: Components, like: Floats) -> Floats:
    joined = np.empty((*like.shape[:-1], len(components)))
    for i, component in enumerate(components):
        joined[..., i] = component
    return joined

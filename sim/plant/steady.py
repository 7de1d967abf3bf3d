"""The steady motion that a vehicle with a delay is in before its controller's first input acts."""

import numpy as np
from scipy.linalg import qr

from sim.plant.plant import Plant
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

_ITERATIONS = 8  # of Newton's method; one is enough where the rates are linear in the inputs
_DIFFERENCE_STEP = 2.0**-20  # in each input's unit; a power of two, so that dividing by it is exact
_RANK_TOLERANCE = 1e-9  # of the largest singular value; smaller ones are taken for rounding errors


def steady_inputs(plant: Plant, state: Floats) -> Floats:
    """The inputs (m,) that keep the speed and the steering of a state, as far as their limits allow.

    They zero the undisturbed rates of the m shape states on which the inputs act most directly.
    An input that acts on no shape state is zero.
    """
    vehicle, calm = plant.vehicle, _calm(plant)
    shape, (lower, upper) = np.array(vehicle.shape_states, dtype=int), vehicle.input_limits.T
    inputs = np.clip(0.0, lower, upper)
    states, steps = np.tile(state, (len(inputs), 1)), _DIFFERENCE_STEP * np.eye(len(inputs))

    def effects(at: Floats) -> Floats:
        """The derivatives (m, n) of the rates by the inputs."""
        change = plant.rates(states, at + steps, calm) - plant.rates(states, at - steps, calm)
        return change / (2 * _DIFFERENCE_STEP)

    # Pivoting picks the state that the inputs move most, then the one they move most besides, and so on.
    direct = shape[qr(effects(inputs)[:, shape], pivoting=True)[-1][: len(inputs)]]
    for _ in range(_ITERATIONS):
        rates = plant.rates(state, inputs, calm)[direct]
        step = np.linalg.lstsq(effects(inputs)[:, direct].T, rates, rcond=_RANK_TOLERANCE)[0]
        inputs = np.clip(inputs - step, lower, upper)
    return inputs


def lead_up(plant: Plant, start: Floats) -> list[Floats]:
    """The states at the `sensor_delay` samples before the start, oldest first, under the steady inputs."""
    vehicle, states = plant.vehicle, [start]
    if not vehicle.sensor_delay:
        return []
    inputs = steady_inputs(plant, start)
    try:
        for _ in range(vehicle.sensor_delay):
            states.append(plant.advance(states[-1], inputs, _calm(plant), -vehicle.period))
    except (ArithmeticError, ValueError):
        raise InputError(
            f"no steady motion of {vehicle.name} leads up to the start, so its late sensors have nothing to "
            "measure. Give the start `states` that the vehicle can keep."
        ) from None
    return states[:0:-1]


def _calm(plant: Plant) -> Floats:
    """The disturbances (q,) that are nearest to zero."""
    return np.clip(0.0, *plant.vehicle.disturbance_bounds.T)

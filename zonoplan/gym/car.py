"""highway-env's car as a vehicle with a proved library. docs/shield.md derives the model."""

import logging
import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.shield import SAME_INPUT
from maneuvers import Library
from offline import Recipe, build
from vehicle_models import Vehicle

# highway-env has no tyres, so these only say how wild a motion the library holds.
_YAW_RATE, _LATERAL_ACCELERATION = 1.6, 20.0  # rad/s and m/s²
_DURATION = 0.3  # s, of a primitive
_REST = 0.15  # m/s; one step's braking ends it
_MARGIN = 0.05  # m round the body, since highway-env's collision test looks a step ahead
_SPEEDS = (-0.3, 0.7, 2, 3.5, 5, 7, 9, 11, 13, 15.5, 18, 21, 24, 27, 30, 33, 36, 39)  # the cells' borders
# Stops keep near the middle, so that range is narrow. It comes first, since the steering takes a state's
# speed from its first primitive, and in the others a part of that speed goes to the side.
_SLIP_SHARES = ((-0.12, 0.12), (-1, -0.7, -0.4, -0.12), (0.12, 0.4, 0.7, 1))
_TUNING = {
    "at": {"v": [1, 4, 10, 25, 40]},
    "deviations": {
        "x": 6,
        "y": [2, 1.2, 1, 1, 1],
        "psi": [0.1, 0.06, 0.04, 0.03, 0.02],
        "v": 0.3,
        "acceleration": 0.3,
        "slip": [0.06, 0.04, 0.02, 0.01, 0.006],
    },
    "bounds": {
        "x": 1,
        "y": 0.7,
        "psi": [0.03, 0.03, 0.025, 0.02, 0.015],
        "v": 0.06,
        "acceleration": 0.06,
        "slip": [0.025, 0.02, 0.014, 0.007, 0.004],
    },
}


class Car(NamedTuple):
    """The figures of one environment's car, in metres, seconds and radians."""

    length: float
    width: float
    accelerations: tuple[float, float]
    steering: tuple[float, float]
    top_speed: float
    period: float
    frames: int  # Euler steps in a period

    @property
    def slips(self) -> tuple[float, float]:
        """The range of the angle between its heading and its motion, which is the library's second input."""
        return slip_of(self.steering[0]), slip_of(self.steering[1])

    @property
    def rest(self) -> float:
        """The speed below which one period's braking stops it."""
        return min(_REST, -self.accelerations[0] * self.period, self.accelerations[1] * self.period)


def slip_of(steering: float) -> float:
    """The slip angle for a steering angle."""
    return math.atan(math.tan(steering) / 2)


def steering_of(slip: float) -> float:
    """The steering angle for a slip angle."""
    return math.atan(2 * math.tan(slip))


def residual_of(car: Car) -> float:
    """Bound the velocity, in m/s, that takes the model's position to that of an Euler step."""
    step, push = car.period / car.frames, max(map(abs, car.accelerations))
    curvature = math.sin(max(map(abs, car.slips))) / (car.length / 2)
    by_turn, by_curvature = step / math.sqrt(12), push * step**2 * (1 / math.sqrt(48) + 1 / 8)
    swing = _YAW_RATE * by_turn + curvature * by_curvature  # the RMS angle between both motions
    weighted = math.sqrt(_YAW_RATE) * (
        math.sqrt(_LATERAL_ACCELERATION) * by_turn + math.sqrt(curvature) * by_curvature
    )
    return _YAW_RATE * push * step**2 / 12 + weighted**2 / 2 + push * by_turn * swing


def vehicle_of(car: Car) -> Vehicle:
    """An ODE that has a solution through the states of all Euler steps."""
    creep, residual, half_step = car.rest * car.period, residual_of(car), car.period / car.frames / 2
    length, width = (size / 2 + creep + _MARGIN for size in (car.length, car.width))
    return Vehicle.define(
        "highway-env",
        dynamics={
            "x": "(u + w_along) * cos(course) - w_across * sin(course)",
            "y": "(u + w_along) * sin(course) + w_across * cos(course)",
            "psi": "u * curvature",
            "v": "acceleration + w_push",
        },
        define={
            "u": f"v - (acceleration + w_push) * {half_step!r}",
            "curvature": f"sin(slip + w_slip) / {car.length / 2!r}",
            "course": f"psi + slip + w_slip - u * curvature * {half_step!r}",
        },
        inputs={"acceleration": list(car.accelerations), "slip": list(car.slips)},
        disturbances={
            "w_along": residual,
            "w_across": residual,
            "w_push": SAME_INPUT * float(np.ptp(car.accelerations)),
            "w_slip": SAME_INPUT * float(np.ptp(car.slips)),
        },
        noise={"x": creep, "y": creep},
        limits=[
            f"-{_YAW_RATE} <= v * curvature <= {_YAW_RATE}",
            f"-{_LATERAL_ACCELERATION} <= v^2 * curvature <= {_LATERAL_ACCELERATION}",
            f"v <= {car.top_speed!r}",
        ],
        period=car.period,
        bodies=[{"along": [-length, length], "across": [-width, width]}],
        symmetry={"position": ["x", "y"], "heading": "psi"},
        rest={"v": car.rest},
    )


@lru_cache(maxsize=4)
def library_of(car: Car) -> Library:
    """Prove a car's library. The proofs are cached on disk."""
    logging.getLogger(__name__).info(
        "Opening the library of highway-env's car. The first time, it is proved."
    )
    speeds = [speed for speed in _SPEEDS if speed < car.top_speed - 1] + [car.top_speed - 0.5]
    families = {}
    for slow, fast in pairwise(speeds):
        curvature = min(_YAW_RATE / fast, _LATERAL_ACCELERATION / fast**2)
        widest = math.asin(min(curvature * car.length / 2, 1))
        right, left = np.clip(car.slips, -widest, widest)
        for shares in _SLIP_SHARES:
            borders = [share * (left if share > 0 else -right) for share in shares]
            hold = {"acceleration": list(car.accelerations), "slip": np.round(borders, 5).tolist()}
            family = {"hold": hold, "cells": {"v": [slow, fast]}, "tuning": _TUNING}
            families[f"below {fast:g}, from {shares[0]:g}"] = family
    duration = max(2, round(_DURATION / car.period)) * car.period
    recipe = Recipe.define(vehicle_of(car), duration=duration, families=families)
    return build(recipe, jobs=1).library

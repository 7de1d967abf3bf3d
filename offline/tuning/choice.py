"""Puts a recipe together for a vehicle that has none."""

import math
from typing import Any

import numpy as np

from offline.spec.recipe import Recipe
from offline.spec.task import Impossible
from offline.synthesis.local import seeded_box, usable_inputs
from offline.tuning.grid import borders_of
from offline.tuning.motion import motion_of
from offline.tuning.stops import forecast_bounds
from offline.tuning.survey import survey_of
from offline.tuning.weights import tuned_deviations
from vehicle_models import Vehicle

FAMILY = "drive"


def _short(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def choose(vehicle: Vehicle) -> dict[str, Any]:
    """The keys of a recipe for the vehicle."""
    motion = motion_of(vehicle)
    model, count = motion.model, motion.count
    steps = min(max(round(0.3 / vehicle.period), 2), 10)
    survey = survey_of(motion, vehicle.input_limits)
    deviations = tuned_deviations(motion, survey, steps)
    bounds = np.array([_short(b) for b in forecast_bounds(motion, survey, deviations, steps)])
    survey = survey_of(motion, usable_inputs(model, bounds))
    borders = borders_of(motion, survey, bounds, steps, most=300)
    axes = {x.name: [_short(b, 4) for b in axis] for x, axis in zip(motion.symbols, borders, strict=True)}
    names = [x.name for x in (*vehicle.states, *vehicle.inputs)]
    family: dict[str, Any] = {
        "hold": dict(list(axes.items())[count:]),
        "cells": dict(list(axes.items())[:count]),
        "tuning": {
            "deviations": dict(zip(names, map(_short, deviations), strict=True)),
            "bounds": dict(zip(names, bounds.tolist(), strict=True)),
        },
    }
    degree = 4 if math.comb(len(axes) + 4, 4) <= 70 else 3
    keys = {"duration": _short(steps * vehicle.period, 12), "degree": degree, "families": {FAMILY: family}}
    skip = []
    for task in Recipe.define(vehicle, **keys).tasks():
        try:
            seeded_box(model, task)
        except Impossible:
            skip.append(task.name.removeprefix(FAMILY).strip())
    family["skip"] = skip
    return keys

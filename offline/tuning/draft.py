"""A recipe that is being chosen: one family of held inputs, whose primitives share weights and bounds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from maneuvers.primitive import Primitive
from offline.spec.recipe import Recipe
from offline.spec.task import Task
from offline.synthesis.attempts import Refusal
from offline.tuning.motion import Motion
from zonoplan._base.arrays import Floats, Ints

FAMILY = "drive"

Prover = Callable[[Sequence[Task]], list[Primitive | Refusal]]
"""Proves tasks, and gives the results in their order."""

_MOST_MONOMIALS = 70  # degree 4 in four factors; with more factors, degree 3 is accurate enough for its cost


@dataclass(frozen=True, eq=False)
class Draft:
    """The numbers of a recipe.

    Attributes
    ----------
    steps
        The duration in control periods.
    deviations, bounds : (n + m,)
        The family's `tuning`.
    borders
        Of the grid, along each shape state and then each input.
    split
        The factor along which each of these boxes is halved, by the box's label.
    """

    motion: Motion
    steps: int
    deviations: Floats
    bounds: Floats
    borders: Sequence[Floats]
    split: Mapping[str, str] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(rounded(self.steps * self.motion.model.vehicle.period, 12))

    @property
    def degree(self) -> int:
        """Of the references."""
        return 4 if math.comb(len(self.borders) + 4, 4) <= _MOST_MONOMIALS else 3

    @cached_property
    def exponents(self) -> Ints:
        """The library's monomials."""
        return next(iter(self.tasks().values())).layout.exponents

    def keys(self, skip: Sequence[str] = ()) -> dict[str, Any]:
        """The keys of the recipe's file, but for `vehicle`."""
        vehicle, count = self.motion.model.vehicle, self.motion.count
        axes = [(x.name, axis.tolist()) for x, axis in zip(self.motion.symbols, self.borders, strict=True)]
        names = [x.name for x in (*vehicle.states, *vehicle.inputs)]
        family = {
            "hold": dict(axes[count:]),
            "cells": dict(axes[:count]),
            "tuning": {
                "deviations": dict(zip(names, self.deviations.tolist(), strict=True)),
                "bounds": dict(zip(names, self.bounds.tolist(), strict=True)),
            },
            "split": dict(self.split),
            "skip": list(skip),
        }
        return {
            "duration": self.duration,
            "degree": self.degree,
            "families": {FAMILY: family},
        }

    def tasks(self) -> dict[str, Task]:
        """The family's primitives, by their labels."""
        tasks = Recipe.define(self.motion.model.vehicle, **self.keys()).tasks()
        return {task.name.removeprefix(FAMILY).strip(): task for task in tasks if task.family.holds}


def rounded(values: Floats | float, digits: int = 3) -> Floats:
    """The numbers with so many significant digits, as a person would write them in the file."""
    return np.reshape([float(f"{value:.{digits}g}") for value in np.ravel(values)], np.shape(values))

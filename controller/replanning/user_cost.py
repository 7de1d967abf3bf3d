"""Keeps a fault in the user's cost function from costing the plan."""

import logging

import numpy as np

from controller.search.search import Cost
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError


class GuardedCost:
    """A user's cost, checked. While it `is_strict` a fault is raised, and later it counts as no cost."""

    def __init__(self, cost: Cost) -> None:
        self._cost, self._has_warned = cost, False
        self.is_strict = True

    def __call__(self, times: Floats, positions: Floats, speeds: Floats) -> Floats:
        try:
            rates = np.asarray(self._cost(times, positions, speeds), dtype=float)
            if rates.shape != speeds.shape or not np.isfinite(rates).all():
                raise InputError(f"the cost function must give {len(speeds)} finite numbers, found {rates}")
        except Exception:
            if self.is_strict:
                raise
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger(__name__).warning(
                    "The cost function failed. The search goes on without it wherever it fails.",
                    exc_info=True,
                )
            return np.zeros(len(speeds))
        return rates

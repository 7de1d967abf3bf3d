"""What each bound costs: the width of the tube that it causes, by the linearisation along the logs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from offline.identification.explanation import RESOLUTION, Bounds
from offline.identification.flow import Flow
from offline.identification.logs.windows import Window
from zonoplan._base.arrays import Bools, Floats

ROUNDING = 2.0
"""Multiples of `RESOLUTION` that rounding and integration leave in a state that is measured exactly."""

_RESPONSE_PERIODS = 16  # an error grows for about so long before a feedback of this period turns it round
# Feedback acts on noise anew in each period, and can be made to swing by it. A lower weight also lets a fit
# pass off as noise a disturbance that seldom holds its value for long.
_FED_BACK = 4.0
_LEAST_PRICE = 1e-3  # m per unit, so that no bound is free
_SWITCHES = 4.0  # how many switches within a piece may add up their effects before later pieces undo them


class Prices(NamedTuple):
    """Metres by which the bodies may stray, per unit of each disturbance (q,) and of each noise (n,).

    Attributes
    ----------
    felt : (q,)
        Whether a disturbance has any effect along the logs.
    blur : (n, q)
        How far a unit of disturbance may move each state by switching within a piece. No fit follows that.
    """

    disturbances: Floats
    noise: Floats
    felt: Bools
    blur: Floats

    @property
    def outward(self) -> Floats:
        """The price of each entry of `Bounds.outward`."""
        return np.concatenate([self.disturbances / 2, self.disturbances / 2, self.noise])

    def of(self, bounds: Bounds) -> float:
        """The half-width in metres that these bounds cause together."""
        return float(self.outward @ bounds.outward)

    def negligible_noise(self, bounds: Bounds) -> Floats:
        """(n,): the errors that a fit leaves in states that are measured exactly."""
        return ROUNDING * RESOLUTION + self.blur @ bounds.radius


def prices_along(flow: Flow, windows: Sequence[Window]) -> Prices:
    """Average, over the starts of some windows, how far each cause moves a body's corner."""
    vehicle = flow.vehicle
    n, q = len(vehicle.states), len(vehicle.disturbances)
    levers = np.array(
        [
            np.hypot(np.abs(b.along).max(), np.abs(b.across).max()) * np.array(b.heading)
            for b in vehicle.bodies
        ]
    )

    def displacement(errors: Floats) -> Floats:
        return np.hypot(*errors[list(vehicle.position)]) + np.abs(levers @ errors).max(axis=0)

    by_disturbance, by_noise, blur, felt = np.zeros(q), np.zeros(n), np.zeros((n, q)), np.zeros(q, bool)
    for window in windows:
        slopes = flow.slopes(window, flow.first_guess(window))
        transitions, pushes = np.nan_to_num(slopes.states), np.nan_to_num(slopes.disturbances)
        errors, widest = np.eye(n, n + q), np.zeros(n + q)
        for step in range(round(_RESPONSE_PERIODS * vehicle.period / window.durations.mean())):
            at = min(step, len(transitions) - 1)
            errors = transitions[at] @ errors
            errors[:, n:] += pushes[at].sum(axis=1)
            widest = np.maximum(widest, displacement(errors))
        by_noise += _FED_BACK * widest[:n] / len(windows)
        by_disturbance += widest[n:] / len(windows)
        # A switch in the middle of a piece differs from its mean by a quarter of the step between the pieces.
        blur = np.maximum(blur, _SWITCHES * np.ptp(pushes, axis=2).max(axis=0) / 4)
        felt |= pushes.any(axis=(0, 1, 2))
    # Where a disturbance acts directly, another value for the piece has the same effect.
    blur *= np.array([[not rate.has(w) for w in vehicle.disturbances] for rate in vehicle.dynamics], bool)
    return Prices(np.maximum(by_disturbance, _LEAST_PRICE), np.maximum(by_noise, _LEAST_PRICE), felt, blur)

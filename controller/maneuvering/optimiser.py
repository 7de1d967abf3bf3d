"""Improves knots by the Levenberg-Marquardt method: first their timing, and then their exactness."""

from collections.abc import Generator

import numpy as np
from scipy.linalg import LinAlgError, solveh_banded

from controller.maneuvering.clearance import Walls
from controller.maneuvering.holds import Holds
from controller.maneuvering.residuals import JUMP, OUTSIDE, Equations, Objective, assemble, equations_for
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats

_STIFFNESSES = (100.0, 200.0, 400.0)  # in turn; softer conditions are broken for good, to save time
_STEPS = 60  # for each of them, at most
_CORRECTING_STEPS = 6  # they run within one cycle
_PROGRESS = 1e-3  # the share of the cost that a step must save for another to follow
_SPARE_TIMES = (1.02, 1.05, 1.15)  # the last round gets ever more time, until the conditions can all be met

_DAMPING = 3.0  # at first, per squared unit of scale
_LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e7
_FIXED = 1e18  # the damping of an entry that is not to change
_WORK_PER_KNOT = 3  # of a `Budget`, for one step


class Optimiser:
    """Solves the problem of `controller.maneuvering.residuals` among some walls.

    Its generators yield the work of each step, and return their result.

    Parameters
    ----------
    tolerances : (4,)
        The violation of each kind that a result may have.
    """

    def __init__(self, model: SteeringModel, holds: Holds, walls: Walls, tolerances: Floats) -> None:
        self._model, self._holds, self._walls, self._tolerances = model, holds, walls, tolerances

    def solve(self, objective: Objective, knots: Floats) -> Generator[int, None, Floats | None]:
        """Give knots of whole periods that meet all conditions, or None. The first state stays as it is."""
        for stiffness in _STIFFNESSES:
            knots = resampled(knots, self._holds.states, int(objective.periods))
            stiff = objective._replace(stiffness=stiffness)
            knots, _ = yield from self._descend(stiff, knots, _STEPS, is_last=False)
        last = objective._replace(stiffness=_STIFFNESSES[-1], haste=0.0)
        for spare in _SPARE_TIMES:
            knots[:, -1] *= spare
            knots = resampled(knots, self._holds.states, int(objective.periods))
            knots, equations = yield from self._descend(last, knots, _STEPS, is_last=True)
            if (equations.violations <= self._tolerances).all():
                return knots
        return None

    def correct(self, objective: Objective, knots: Floats) -> Floats | None:
        """Close the jumps between knots that are nearly right, at once and with the same timing.

        Walls and the goal only pull, since the first state may be too near the one or too far off the other.
        """
        last = objective._replace(stiffness=_STIFFNESSES[-1], haste=0.0)
        steps = self._descend(last, knots, _CORRECTING_STEPS, is_last=True)
        try:
            while True:
                next(steps)
        except StopIteration as done:
            knots, equations = done.value
        return knots if (equations.violations <= self._tolerances)[[JUMP, OUTSIDE]].all() else None

    def _descend(
        self, objective: Objective, knots: Floats, steps: int, *, is_last: bool
    ) -> Generator[int, None, tuple[Floats, Equations]]:
        """Take steps until they stop paying. In the last round the links' lengths are fixed."""
        n, holds = self._holds.states, self._holds
        scale = np.concatenate([objective.scale, holds.scale[holds.columns >= n], [objective.periods]])
        is_fixed = np.zeros(knots.shape, dtype=bool)
        is_fixed[0, :n] = is_fixed[-1, n:] = True
        is_fixed[:, -1] |= is_last
        boxes, damping = np.zeros(len(knots), dtype=np.int64), _DAMPING

        def equations_at(knots: Floats) -> Equations:
            equations = equations_for(self._model, holds, knots)
            assemble(self._model, holds, self._walls, objective, knots, boxes, equations)
            return equations

        equations = equations_at(knots)
        for _ in range(steps):
            if damping > _MOST_DAMPING or (is_last and (4 * equations.violations <= self._tolerances).all()):
                break
            yield _WORK_PER_KNOT * len(knots)
            band = equations.band.copy()
            band[:, 0] += np.where(is_fixed, _FIXED, damping / scale**2).ravel()
            try:
                step = solveh_banded(
                    band.T, equations.gradient, overwrite_ab=True, lower=True, check_finite=False
                )
            except LinAlgError:
                break
            moved = np.where(is_fixed, knots, knots - step.reshape(knots.shape))
            trial = equations_at(moved) if moved[:-1, -1].min() > 0 else None
            if trial is None or not trial.cost[0] < equations.cost[0]:
                damping *= 6
                continue
            saved, knots, equations = 1 - trial.cost[0] / equations.cost[0], moved, trial
            if saved < _PROGRESS and damping <= objective.stiffness:
                break
            damping = max(damping / 3, _LEAST_DAMPING)
        return knots, equations


def resampled(knots: Floats, states: int, periods: int) -> Floats:
    """About the same motion in links of whole periods, none longer than `periods` and all nearly alike."""
    times = np.append(0, knots[:-1, -1].cumsum())
    total = max(1, int(np.ceil(times[-1] - 1e-9)))
    borders = np.rint(np.linspace(0, total, -(-total // periods) + 1))
    at = borders * times[-1] / total
    integrals = np.vstack([0 * knots[0, states:-1], (knots[:-1, states:-1] * knots[:-1, -1:]).cumsum(axis=0)])
    result = np.zeros((len(at), knots.shape[1]))
    result[:, :states] = np.column_stack([np.interp(at, times, state) for state in knots[:, :states].T])
    result[:-1, states:-1] = np.column_stack(
        [np.diff(np.interp(at, times, integral)) / np.diff(at) for integral in integrals.T]
    )
    result[:-1, -1] = np.diff(borders)
    return result

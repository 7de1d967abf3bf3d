"""Explains one window: finds a motion of the model that passes its measurements within given bounds.

Along a motion, the equations are linear in the unknowns z, which are the error of each measurement and the
value of each disturbance: G z = r + H c, with the constants c. A linear program finds the least factor on
the bounds for which they have a solution. Newton's method turns that into a motion of the true equations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from offline.identification.flow import Flow, Motion
from offline.identification.logs.windows import Window
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

RESOLUTION = 1e-6
"""Errors below this, in a state's or a disturbance's unit, count as none. Logs seldom have more digits."""

_LEAST_FACTOR = 0.5  # a window that needs less of the bounds is not examined further
_SOLVERS = [("highs-ds", False), ("highs-ds", True), ("highs-ipm", True)]  # with presolve? The fastest first
_SHORT_STEP = 0.25  # of each bound; the 1-norm alone would rather move a few unknowns far
_DEFECT = 1e-9  # in each state's unit: how far a simulated step may end from the start of the next
_NEWTON_STEPS = 12
_SLOW_NEWTON = 0.2  # when the defect shrinks by less than this factor, the slopes are computed anew
_FREEDOM = 100.0  # how much more readily Newton's method moves a state that has no measurement


@dataclass(frozen=True, eq=False)
class Bounds:
    """The `lower` and `upper` bounds (q,) of the disturbances, the `noise` (n,), and the `constants` (p,)."""

    lower: Floats
    upper: Floats
    noise: Floats
    constants: Floats

    @property
    def centre(self) -> Floats:
        return (self.lower + self.upper) / 2

    @property
    def radius(self) -> Floats:
        return (self.upper - self.lower) / 2

    @property
    def outward(self) -> Floats:
        """(2 q + n,): -lower, upper and noise. Each entry grows as its bound widens."""
        return np.concatenate([-self.lower, self.upper, self.noise])

    def with_outward(self, outward: Floats) -> "Bounds":
        """The bounds of these `outward` entries, with the same constants."""
        lower, upper, noise = np.split(outward, [len(self.lower), 2 * len(self.lower)])
        return Bounds(-lower, upper, noise, self.constants)

    def factor_to_hold(self, other: "Bounds") -> float:
        """By what factor these bounds must grow about their centres to hold the others."""
        reach = np.maximum(other.upper - self.centre, self.centre - other.lower)
        sizes = np.maximum(np.concatenate([self.radius, self.noise]), RESOLUTION)
        return float(np.max(np.concatenate([reach, other.noise]) / sizes))


class Cut(NamedTuple):
    """All bounds that explain a window have ``weights @ (outward, constants) >= least``."""

    weights: Floats
    least: float


class Solution(NamedTuple):
    """The least `factor` on the bounds, a `motion` that needs no more, and the `multipliers` that show it."""

    factor: float
    motion: Motion
    multipliers: Floats


def needed_by(window: Window, motion: Motion) -> Bounds:
    """The tightest bounds within which a motion explains a window."""
    noise = np.nan_to_num(np.abs(motion.states - window.measured)).max(axis=0)
    return Bounds(
        motion.disturbances.min(axis=(0, 1)), motion.disturbances.max(axis=(0, 1)), noise, motion.constants
    )


class Linearisation:
    """The equations G z = r + H c of a window along a motion."""

    def __init__(self, flow: Flow, window: Window, motion: Motion) -> None:
        slopes, defects = flow.slopes(window, motion), flow.defects(window, motion)
        steps, n = defects.shape
        by_disturbance = slopes.disturbances.reshape(steps, n, -1)
        entries = np.concatenate([-slopes.states, np.ones((steps, n, 1)), -by_disturbance], axis=2)
        if not (finite := np.isfinite(entries).all(axis=(1, 2)) & np.isfinite(defects).all(axis=1)).all():
            raise InputError(
                f"{window.log}, row {window.rows[np.argmin(finite)]}: the vehicle's equations have no value "
                "here. Check this row, and the units of its columns."
            )
        step, width = np.arange(steps)[:, None, None], by_disturbance.shape[2]
        columns = np.empty(entries.shape, int)
        columns[..., :n] = step * n + np.arange(n)
        columns[..., n : n + 1] = (step + 1) * n + np.arange(n)[:, None]
        columns[..., n + 1 :] = (steps + 1) * n + step * width + np.arange(width)
        starts = np.arange(steps * n + 1) * entries.shape[2]
        shape = steps * n, (steps + 1) * n + steps * width
        self.G = sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=shape)
        self.G.eliminate_zeros()
        self.window, self.motion, self._missing = window, motion, np.isnan(window.measured)
        self._origin = np.where(self._missing, motion.states, window.measured)
        self._effects = np.abs(slopes.disturbances).sum(axis=2).max(axis=0)
        self.H = slopes.constants.reshape(steps * n, -1)
        self.r = defects.ravel() + self.G @ self._unknowns(motion) - self.H @ motion.constants

    def solve(self, bounds: Bounds) -> Solution:
        """Find the least factor on the bounds, about their centres, that explains the window.

        With t as its inverse, the bounds stay those of single variables, which costs the solver no rows.
        """
        radii, centres, scales, matrix, target = self._scaled(bounds)
        size = max(float(np.abs(target).max()), 1.0)  # so that t is near 1 also for bounds far too small
        limits = np.tile([-1.0, 1.0], (len(radii) + 1, 1))
        limits[np.flatnonzero(self._missing)] = -np.inf, np.inf
        limits[-1] = 0, size / _LEAST_FACTOR
        objective = np.append(np.zeros(len(radii)), -1)
        equations = sparse.hstack([matrix, sparse.csr_array(-target[:, None] / size)])
        for method, presolve in _SOLVERS:
            result = linprog(
                objective,
                A_eq=equations,
                b_eq=0 * target,
                bounds=limits,
                method=method,
                options={"presolve": presolve},
            )
            if result.success and result.x[-1] > 0:
                break
        else:
            raise InputError(
                f"{self.window}: these rows are too far from the model to fit. Check their values and units."
            )
        factor, multipliers = size / result.x[-1], result.eqlin.marginals
        motion = self._motion(centres + factor * radii * result.x[:-1], bounds.constants)
        return Solution(factor, motion, scales * multipliers * np.sign(multipliers @ target))

    def nearest(self, bounds: Bounds, factor: float) -> Motion | None:
        """The solution within `factor` times the bounds that is nearest to the motion in hand.

        The solution of `solve` may lie at a far corner, where the linearisation no longer holds.
        """
        radii, centres, _, matrix, target = self._scaled(bounds)
        most = np.full(len(radii), factor)
        most[np.flatnonzero(self._missing)] = np.inf
        start = np.clip((self._unknowns(self.motion) - centres) / radii, -most, most)
        room = np.concatenate([most - start, most + start])  # for a step up, and for a step down
        equations, residual = sparse.hstack([matrix, -matrix]), target - matrix @ start
        for reach in (_SHORT_STEP, np.inf):
            limits = np.column_stack(
                [np.zeros(len(room)), np.where(np.isinf(room), room, np.minimum(room, reach))]
            )
            result = linprog(
                np.ones(len(room)), A_eq=equations, b_eq=residual, bounds=limits, options={"presolve": False}
            )
            if result.success:
                up, down = np.split(result.x, 2)
                return self._motion(centres + radii * (start + up - down), bounds.constants)
        return None

    def cut(self, multipliers: Floats) -> Cut:
        """Weigh the equations by any multipliers λ: λ (r + H c) = λ G z is at most what the bounds allow."""
        errors, disturbances = self._parts(self.G.T @ multipliers)
        pushes = [np.maximum(sign * disturbances, 0).sum(axis=(0, 1)) for sign in (-1, 1)]
        weights = [*pushes, np.abs(errors * ~self._missing).sum(axis=0), -multipliers @ self.H]
        return Cut(np.concatenate(weights), float(multipliers @ self.r))

    def confirm(self, flow: Flow, motion: Motion, bounds: Bounds) -> Motion | None:
        """Move a motion as little as possible, measured in the bounds, until the true equations hold."""
        linear, solver, last = self, None, np.inf
        weights = sparse.diags_array(self._radii(bounds, _FREEDOM) ** 2)
        for _ in range(_NEWTON_STEPS):
            defects = flow.defects(self.window, motion).ravel()
            if (size := np.abs(defects).max()) <= _DEFECT:
                return motion
            if not np.isfinite(size):
                break
            try:
                if size > _SLOW_NEWTON * last:
                    linear, solver = Linearisation(flow, self.window, motion), None
                solver = solver or splu(sparse.csc_matrix(linear.G @ weights @ linear.G.T))
            except (
                InputError,
                RuntimeError,
            ):  # the step has left the equations' domain, or they are singular
                break
            step = weights @ (linear.G.T @ solver.solve(defects))
            motion, last = self._motion(self._unknowns(motion) + step, motion.constants), size
        return None

    def _scaled(self, bounds: Bounds) -> tuple[Floats, Floats, Floats, sparse.csr_array, Floats]:
        """Write z as centres + radii · ζ, and scale each equation, to get ``matrix @ ζ = target``."""
        radii, centres = self._radii(bounds, 1), self._spread(np.zeros_like(bounds.noise), bounds.centre)
        matrix = self.G.copy()
        matrix.data *= radii[matrix.indices]
        scales = 1 / np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        matrix.data *= np.repeat(scales, np.diff(matrix.indptr))
        return (
            radii,
            centres,
            scales,
            matrix,
            scales * (self.r + self.H @ bounds.constants - self.G @ centres),
        )

    def _radii(self, bounds: Bounds, freedom: float) -> Floats:
        radius, noise = np.maximum(bounds.radius, RESOLUTION), np.maximum(bounds.noise, RESOLUTION)
        unmeasured = freedom * (noise + self._effects @ radius)
        return self._spread(np.where(self._missing, unmeasured, noise), radius)

    def _spread(self, errors: Floats, disturbances: Floats) -> Floats:
        parts = (
            np.broadcast_to(errors, self._origin.shape),
            np.broadcast_to(disturbances, self.motion.disturbances.shape),
        )
        return np.concatenate([part.ravel() for part in parts])

    def _unknowns(self, motion: Motion) -> Floats:
        return self._spread(motion.states - self._origin, motion.disturbances)

    def _parts(self, unknowns: Floats) -> tuple[Floats, Floats]:
        errors, disturbances = np.split(unknowns, [self._origin.size])
        return errors.reshape(self._origin.shape), disturbances.reshape(self.motion.disturbances.shape)

    def _motion(self, unknowns: Floats, constants: Floats) -> Motion:
        errors, disturbances = self._parts(unknowns)
        return Motion(self._origin + errors, disturbances, constants)

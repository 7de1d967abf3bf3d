"""The sampled linearisation of the tracking error, its LQR gains, and a forecast of its tube.

Nothing here is proved. It chooses gains and bounds, which the proof then takes as given.
Arrays may carry a leading axis of candidates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from offline.verification.model import Model
from zonoplan._base.arrays import Floats

REPEATS = 6
"""Gains and forecasts look at least this many primitives ahead, which is as far as most plans reach.
A finite horizon copes with errors that no feedback can shrink, such as that across a car at rest."""

_FEWEST_PERIODS = 64
_NUDGE = 1e-4
_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class Linearisation:
    """e⁺ = A e + B du + S d over one period, where d is a held addition to the rate of e.

    The disturbances at their bounds make d the columns of `pushes` (n, q). `curvature` (n, n + m, n + m)
    holds the magnitudes of the second derivatives of the rate by (e, du).
    """

    A: Floats
    B: Floats
    S: Floats
    pushes: Floats
    curvature: Floats


def linearised(model: Model, shape: Floats, inputs: Floats) -> Linearisation:
    """Linearise about a reference with these shape states and inputs, by central differences."""
    n, m = len(model.noise), len(inputs)
    point = np.concatenate([shape, inputs, np.zeros(n + m), model.disturbances.center])
    nudges = _NUDGE * np.eye(len(point))[len(shape) + m :]

    def slopes(at: Floats) -> Floats:
        return (model.error_rates(at + nudges) - model.error_rates(at - nudges)) / (2 * _NUDGE)

    jacobian = slopes(point).T
    second = (slopes(point + nudges[:, None]) - slopes(point - nudges[:, None])) / (2 * _NUDGE)
    flow = expm(model.vehicle.period * np.block([[jacobian[:, :n], np.eye(n)], [np.zeros((n, 2 * n))]]))
    return Linearisation(
        A=flow[:n, :n],
        B=flow[:n, n:] @ jacobian[:, n : n + m],
        S=flow[:n, n:],
        pushes=jacobian[:, n + m :] * model.disturbances.radius,
        curvature=np.abs(second[: n + m, : n + m]).transpose(2, 0, 1),
    )


def steady_system(model: Model, shape: Floats) -> Linearisation:
    """Linearise about a reference that keeps these shape states as well as it can."""
    return linearised(model, shape, steady_input(model, shape))


def steady_input(model: Model, shape: Floats) -> Floats:
    """The input that changes the shape states least, by Gauss-Newton steps from the middle of the limits."""
    limits = model.vehicle.input_limits
    inputs, nudges = limits.mean(axis=1), np.diag(np.diff(limits)[:, 0] * 1e-6)
    stacked = np.broadcast_to(shape, (len(inputs), len(shape)))
    for _ in range(_NEWTON_STEPS):
        rates = model.calm_rates(shape, inputs)
        slopes = model.calm_rates(stacked, inputs + nudges) - rates
        if not rates.any() or not np.isfinite(slopes).all():
            break
        inputs = np.clip(inputs - nudges @ np.linalg.lstsq(slopes.T, rates, rcond=1e-7)[0], *limits.T)
    return inputs


def cost_to_go(system: Linearisation, weights: Floats, steps: int) -> Floats:
    """Solve the Riccati recursion by doubling. `weights` (..., n + m) is the diagonal of Q, then of R."""
    n = len(system.A)
    a = np.broadcast_to(system.A, (*weights.shape[:-1], n, n))
    g = system.B / weights[..., None, n:] @ system.B.T
    p = weights[..., :n, None] * np.eye(n)
    for _ in range(_doublings(steps)):
        inverse = np.linalg.inv(np.eye(n) + g @ p)
        ahead, a_t = a @ inverse, a.swapaxes(-1, -2)
        a, g, p = ahead @ a, g + ahead @ g @ a_t, p + a_t @ p @ inverse @ a
    return p


def best_gain(system: Linearisation, weights: Floats, cost: Floats) -> Floats:
    """The gain (..., m, n) for a period after which the cost to go is `cost`."""
    n, m = system.B.shape
    pull = system.B.T @ cost
    return -np.linalg.inv(weights[..., n:, None] * np.eye(m) + pull @ system.B) @ pull @ system.A


def gains_along(systems: list[Linearisation], weights: Floats, cost: Floats) -> Floats:
    """The gains (K, m, n) of the time-varying LQR that ends with the cost to go `cost`."""
    gains = []
    for system in reversed(systems):
        gains.append(gain := best_gain(system, weights, cost))
        cost = np.diag(weights[: len(cost)]) + system.A.T @ cost @ (system.A + system.B @ gain)
    return np.array(gains[::-1])


@dataclass(frozen=True, eq=False)
class Response:
    """How p outputs (e, du and any more) answer in closed loop, as magnitudes.

    `to_start` (..., p, time, n) is their answer to each initial error. `to_rates` is the same for a unit
    addition to each rate over one period. `steady` (..., p) is the most that disturbances and noise cause.
    `drift` is what they add when the loop runs four times as long.
    """

    to_start: Floats
    to_rates: Floats
    steady: Floats
    drift: Floats

    def from_box(self, radius: Floats) -> Floats:
        """(..., p, time): the answer to a box (..., n) of initial errors."""
        return (self.to_start @ radius[..., None, :, None])[..., 0]

    def from_rates(self, rates: Floats) -> Floats:
        """(..., p, time): the answer to additions (..., n) to the rates over one period."""
        return (self.to_rates @ rates[..., None, :, None])[..., 0]


def response(system: Linearisation, gain: Floats, noise: Floats, more: Floats, steps: int) -> Response:
    """Follow the closed loop for `REPEATS` primitives. The rows of `more` are further outputs."""
    *batch, _, n = gain.shape
    fixed = [np.broadcast_to(rows, (*batch, *rows.shape)) for rows in (np.eye(n), more, system.pushes)]
    rows, power = np.concatenate([fixed[0], gain, fixed[1]], axis=-2), system.A + system.B @ gain
    outputs = rows.shape[-2]
    for _ in range(_doublings(steps) + 2):
        rows, power = np.concatenate([rows, rows @ power], axis=-2), power @ power
    sources = np.concatenate([system.S @ fixed[0], system.S @ fixed[2], system.B @ gain * noise], axis=-1)
    effects = np.abs(rows @ sources).reshape(*batch, -1, outputs, sources.shape[-1]).swapaxes(-2, -3)
    soon, kept_up = 2 ** _doublings(steps), effects[..., n:].sum(axis=-1)
    to_start = np.abs(rows).reshape(*batch, -1, outputs, n).swapaxes(-2, -3)
    return Response(
        to_start[..., :soon, :],
        effects[..., :soon, :n],
        kept_up[..., :soon].sum(axis=-1),
        kept_up[..., soon:].sum(axis=-1),
    )


def _doublings(steps: int) -> int:
    return int(np.ceil(np.log2(max(REPEATS * steps, _FEWEST_PERIODS))))

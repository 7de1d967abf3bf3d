"""The sampled linearisation of the tracking error, its LQR gains, and a forecast of its tube.

Nothing here is proved. It chooses gains and bounds, which the proof then takes as given.
Arrays may carry a leading axis of candidates.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from offline.verification.model import Model
from zonoplan._base.arrays import Bools, Floats

HORIZON_PRIMITIVES = 6
"""Gains and forecasts look at least this many primitives ahead, which is as far as most plans reach.
A finite horizon copes with errors that no feedback can shrink, such as that across a car at rest."""

_FEWEST_PERIODS = 64  # the shortest horizon, so that very short primitives do not get short-sighted gains
_DIFFERENCE_STEP = 1e-4  # in each variable's unit; near ε^(1/4), which suits a second central difference
_NEWTON_STEPS = 6  # one is enough where the dynamics are affine in the input
_NEWTON_DIFFERENCE = 1e-6  # the step of its forward differences, as a share of each input's range
_NEWTON_RCOND = 1e-7  # a direction of the inputs with relatively less effect counts as having none
_DRIFT_DOUBLINGS = 2  # `Response.drift` looks 2² times as far as the horizon


@dataclass(frozen=True, eq=False)
class Linearisation:
    """e⁺ = A e + B du + S d over one period, where d is a held addition to the rate of e.

    Attributes
    ----------
    A : (n, n), B : (n, m), S : (n, n)
        The discretisation with a zero-order hold, for the tracking error e and the feedback du.
    disturbance_rates : (n, q)
        Column j is the d that disturbance j causes at its bound.
    curvature : (n, n + m, n + m)
        The magnitudes of the second derivatives of each rate by (e, du).
    delay
        Periods until du acts. Unless it is zero, e includes the feedback in flight.
    """

    A: Floats
    B: Floats
    S: Floats
    disturbance_rates: Floats
    curvature: Floats
    delay: int = 0

    @property
    def first_effect(self) -> Floats:
        """(n, m): the change of e over the period in which du acts."""
        return np.linalg.matrix_power(self.A, self.delay) @ self.B

    def delayed(self, periods: int) -> "Linearisation":
        """The system whose du passes through a queue of so many periods, which joins the error."""
        (n, m), queued = self.B.shape, periods * self.B.shape[1]
        size = n + queued
        passing = np.eye(size, size + m, k=m)  # of (e, the queue, du): each entry takes the next one's value
        passing[:n] = np.pad(np.hstack([self.A, self.B]), ((0, 0), (0, queued)))
        return Linearisation(
            A=passing[:, :size],
            B=passing[:, size:],
            S=np.pad(self.S, (0, queued)),
            disturbance_rates=np.pad(self.disturbance_rates, ((0, queued), (0, 0))),
            curvature=np.pad(self.curvature, (0, queued)),
            delay=periods,
        )


def linearised(model: Model, shape: Floats, inputs: Floats) -> Linearisation:
    """Linearise about a reference with these shape states and inputs, by central differences."""
    n, m = len(model.vehicle.states), len(inputs)
    point = np.concatenate([shape, inputs, np.zeros(n + m), model.disturbances.center])
    offsets = _DIFFERENCE_STEP * np.eye(len(point))[len(shape) + m :]

    def slopes(at: Floats) -> Floats:
        return (model.error_rates(at + offsets) - model.error_rates(at - offsets)) / (2 * _DIFFERENCE_STEP)

    jacobian = slopes(point).T
    second = (slopes(point + offsets[:, None]) - slopes(point - offsets[:, None])) / (2 * _DIFFERENCE_STEP)
    flow = expm(model.vehicle.period * np.block([[jacobian[:, :n], np.eye(n)], [np.zeros((n, 2 * n))]]))
    prompt = Linearisation(
        A=flow[:n, :n],
        B=flow[:n, n:] @ jacobian[:, n : n + m],
        S=flow[:n, n:],
        disturbance_rates=jacobian[:, n + m :] * model.disturbances.radius,
        curvature=np.abs(second[: n + m, : n + m]).transpose(2, 0, 1),
    )
    return prompt.delayed(model.vehicle.in_flight // m) if model.in_flight else prompt


def steady_system(model: Model, shape: Floats) -> Linearisation:
    """Linearise about a reference that keeps these shape states as well as it can."""
    return linearised(model, shape, steady_input(model, shape))


def steady_input(model: Model, shape: Floats, *, counted: Bools | bool = True) -> Floats:
    """The input that changes the `counted` shape states least, by Gauss-Newton from the limits' middle."""
    limits = model.vehicle.input_limits
    inputs, offsets = limits.mean(axis=1), np.diag(np.diff(limits)[:, 0] * _NEWTON_DIFFERENCE)
    stacked = np.broadcast_to(shape, (len(inputs), len(shape)))
    for _ in range(_NEWTON_STEPS):
        rates = model.nominal_rates(shape, inputs) * counted
        slopes = model.nominal_rates(stacked, inputs + offsets) * counted - rates
        if not rates.any() or not np.isfinite(slopes).all():
            break
        inputs = np.clip(
            inputs - offsets @ np.linalg.lstsq(slopes.T, rates, rcond=_NEWTON_RCOND)[0], *limits.T
        )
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
    b_t_p = system.B.T @ cost
    return -np.linalg.inv(weights[..., n:, None] * np.eye(m) + b_t_p @ system.B) @ b_t_p @ system.A


def gains_along(systems: list[Linearisation], weights: Floats, cost: Floats) -> Floats:
    """The gains (K, m, n) of the time-varying LQR that ends with the cost to go `cost`."""
    gains = []
    for system in reversed(systems):
        gains.append(gain := best_gain(system, weights, cost))
        cost = np.diag(weights[: len(cost)]) + system.A.T @ cost @ (system.A + system.B @ gain)
    return np.array(gains[::-1])


@dataclass(frozen=True, eq=False)
class Response:
    """The magnitudes of the closed loop's responses, in p outputs: e, du and any extra ones.

    Attributes
    ----------
    to_start : (..., p, time, n)
        The response to a unit of each initial error, at each sample of the horizon.
    to_rates : (..., p, time, n)
        The response to a unit addition to each rate over one period.
    steady : (..., p)
        The most that disturbances and noise cause within the horizon.
    drift : (..., p)
        What they add to that when the loop runs four times as long.
    """

    to_start: Floats
    to_rates: Floats
    steady: Floats
    drift: Floats

    def from_box(self, radius: Floats) -> Floats:
        """(..., p, time): the response to a box (..., n) of initial errors."""
        return (self.to_start @ radius[..., None, :, None])[..., 0]

    def from_rates(self, rates: Floats) -> Floats:
        """(..., p, time): the response to additions (..., n) to the rates over one period."""
        return (self.to_rates @ rates[..., None, :, None])[..., 0]


def response(
    system: Linearisation,
    gain: Floats,
    *,
    noise: Floats,
    extra_outputs: Floats,
    steps: int,
    drift_doublings: int = _DRIFT_DOUBLINGS,
) -> Response:
    """Follow the closed loop over the horizon of a primitive with so many `steps`.

    The rows of `extra_outputs` (any, n) are further outputs, as linear functions of the error.
    """
    *batch, _, n = gain.shape
    identity, extra, disturbances = (
        np.broadcast_to(matrix, (*batch, *matrix.shape))
        for matrix in (np.eye(n), extra_outputs, system.disturbance_rates)
    )
    rows, power = np.concatenate([identity, gain, extra], axis=-2), system.A + system.B @ gain
    outputs = rows.shape[-2]
    # With the output matrix C and the closed loop F, `rows` grows to C, C F, C F², ... by doubling.
    for _ in range(_doublings(steps) + drift_doublings):
        rows, power = np.concatenate([rows, rows @ power], axis=-2), power @ power
    sources = np.concatenate([system.S @ identity, system.S @ disturbances, system.B @ gain * noise], axis=-1)
    effects = np.abs(rows @ sources).reshape(*batch, -1, outputs, sources.shape[-1]).swapaxes(-2, -3)
    horizon, sustained = 2 ** _doublings(steps), effects[..., n:].sum(axis=-1)
    to_start = np.abs(rows).reshape(*batch, -1, outputs, n).swapaxes(-2, -3)
    return Response(
        to_start=to_start[..., :horizon, :],
        to_rates=effects[..., :horizon, :n],
        steady=sustained[..., :horizon].sum(axis=-1),
        drift=sustained[..., horizon:].sum(axis=-1),
    )


def _doublings(steps: int) -> int:
    """The horizon is 2 to this power, in control periods."""
    return int(np.ceil(np.log2(max(HORIZON_PRIMITIVES * steps, _FEWEST_PERIODS))))

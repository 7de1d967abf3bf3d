"""The choice of feedback: LQR weights that give a thin tube and leave room within the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from offline.spec.task import Family
from offline.synthesis.linear import Linearisation, Response, best_gain, cost_to_go, response
from offline.verification.limits import excess, widened
from offline.verification.model import Model
from reachability.sets.interval import Interval
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats

SLACK = 1.25
"""Bounds exceed the forecast by this factor, since the proof's sets are wider than the linear ones.

More is not free: terms of second order are bounded over the whole initial set, and thicken every slice.
"""

POSE_SLACK = 1.7
"""The same for the pose, on which no limit depends."""

INITIAL_SLACK = 1.1
"""The same for what follows from a given box of initial errors."""

_PRICE_OF_ROOM = 0.6
_PRICE_OF_JITTER = 2.0
_WEIGHT_OF_DRIFT = np.array([0.4, 0.06])  # across, a slow car drifts whatever its gains
_PULL_TO_GUESS = 0.002
_LEAST_SHIFT = 1 / 14  # of the vehicle's size
_LEAST_TURN = 0.012
_WALL = 0.85
_MOST_ROUNDS = 40
_ROUNDS_OF_GROWTH = 2
_THIN_ENOUGH = np.array([0.1, 0.005])  # along and across, as shares of the vehicle's size


@dataclass(frozen=True, eq=False)
class Tracking:
    """A gain, and the errors that it is forecast to need room for. Each may have a leading axis.

    Attributes
    ----------
    gain : (m, n)
    start, envelope : (n,)
        Bounds on the error at the first sample and at the others.
    allowance : (m,)
    steady : (n,)
        The error that disturbances and noise keep up, without slack.
    swing : (2,)
        The same for the bodies' corners, along and across, with a share of their later drift.
    """

    gain: Floats
    start: Floats
    envelope: Floats
    allowance: Floats
    steady: Floats
    swing: Floats

    def widened(self, errors: Floats, feedback: Floats) -> "Tracking":
        """The same with room for these errors (K + 1, n) and this feedback (K, m)."""
        return replace(
            self,
            start=np.maximum(self.start, errors[-1]),
            envelope=np.maximum(self.envelope, errors.max(axis=0)),
            allowance=np.maximum(self.allowance, feedback.max(axis=0)),
        )

    def feedback(self, noise: Floats) -> Floats:
        """(m,): the most that the law adds to the feedforward input."""
        return self.allowance + np.abs(self.gain) @ noise


def forecast(
    model: Model, family: Family, systems: Sequence[Linearisation], weights: Sequence[Floats]
) -> Tracking:
    """Find the LQR gain of the first system, and bounds that suit each system under its own gain."""
    gains, *bounds = zip(*map(partial(_forecast, model, family), systems, weights), strict=True)
    return Tracking(gains[0], *(np.max(field, axis=0) for field in bounds))


def _forecast(model: Model, family: Family, system: Linearisation, weights: Floats) -> tuple[Floats, ...]:
    """The fields of `Tracking`, for one system."""
    (n, m), steps, initial = system.B.shape, family.steps, np.array(family.initial)
    gain = best_gain(system, weights, cost_to_go(system, weights, steps))
    loop = response(system, gain, model.noise, _corner_rows(model.vehicle), steps)
    restart = loop.from_box(model.noise).max(axis=-1)  # a plan starts from a box round a measurement
    required = loop.from_box(initial)
    slack = np.full(loop.steady.shape[-1], SLACK)
    slack[[i for i in range(n) if i not in model.shape]] = POSE_SLACK

    def bound(steady: Floats, transient: Floats) -> Floats:
        return np.maximum(slack * steady + restart, INITIAL_SLACK * (transient.max(axis=-1) + steady)) + 1e-6

    # What the linearisation leaves out acts as a disturbance, whose effect widens the initial set in turn.
    steady, left_out = loop.steady, np.zeros((*gain.shape[:-2], n))
    for _ in range(_ROUNDS_OF_GROWTH):
        left_out = _left_out(system, loop, steps, bound(steady, required[..., ::steps])[..., :n], left_out)
        steady = loop.steady + loop.from_rates(left_out).sum(axis=-1)

    envelope = bound(steady, required)
    corners, drift = (size[..., n + m :].reshape(*size.shape[:-1], -1, 2) for size in (steady, loop.drift))
    swing = (corners + _WEIGHT_OF_DRIFT * drift).max(axis=-2)
    start = bound(steady, required[..., ::steps])[..., :n]
    return gain, start, envelope[..., :n], envelope[..., n : n + m], steady[..., :n], swing


def _left_out(system: Linearisation, loop: Response, steps: int, start: Floats, earlier: Floats) -> Floats:
    """Estimate what the proof adds to each rate for the terms of second order, over its whole initial set."""
    own = loop.steady[..., None] + loop.from_rates(earlier)[..., :steps].cumsum(axis=-1)
    sizes = (own + loop.from_box(start)[..., :steps])[..., : system.curvature.shape[-1], :]
    products = sizes @ sizes.swapaxes(-1, -2) / (2 * steps)
    return np.einsum("ijk,...jk->...i", system.curvature, products)


def tuned_weights(
    model: Model,
    family: Family,
    systems: Sequence[Linearisation],
    shape: Interval,
    inputs: Interval,
    need: Floats | float = 1.0,
) -> Floats:
    """Search for the weights of Q and R, for references whose shape states and inputs lie in these ranges.

    The cost is the logarithm of the tube's size plus a barrier on the share of each limit's room that the
    tube takes. So gains fall by themselves where a limit is near. Passing noise on has a price too.

    `need` is the share of each limit's room that references could use. The rest is free.
    """
    vehicle, no_bulge = model.vehicle, np.zeros(len(model.shape))
    bare = excess(model, shape, inputs, no_bulge)
    guess = np.log(_first_weights(vehicle, systems[0]))
    rest = np.full(len(model.noise), np.inf) if vehicle.rest is None else np.diff(vehicle.rest)[:, 0] / 2
    thin_enough = _size(vehicle) * _THIN_ENOUGH

    def cost(logarithms: Floats) -> Floats:
        with np.errstate(all="ignore"):
            tracking = forecast(model, family, systems, [np.exp(logarithms)] * len(systems))
            errors = np.nan_to_num(tracking.envelope[:, None, model.shape], nan=np.inf)
            feedback = np.nan_to_num(tracking.feedback(model.noise)[:, None], nan=np.inf)
            worst = excess(model, widened(shape, errors), widened(inputs, feedback), no_bulge)
            shares = ((worst - bare) / np.maximum(-bare, 1e-9)).max(axis=1)
            room = _barrier(shares, need).sum(axis=1) + _barrier(tracking.steady / rest, 1.0).sum(axis=1)
            thickness = np.log(tracking.swing + thin_enough).sum(axis=1)
            jitter = _jitter(model, systems[0], tracking.gain) ** 2
            pull = ((logarithms - guess) ** 2).sum(axis=1)
            total = thickness + _PRICE_OF_ROOM * room + _PRICE_OF_JITTER * jitter + _PULL_TO_GUESS * pull
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    return np.exp(_descend(cost, guess))


def _descend(cost: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Pattern search: try each coordinate both ways, then all the moves that helped at once."""
    moves, stride, least = np.vstack([np.eye(len(point)), -np.eye(len(point))]), 2.0, cost(point[None])[0]
    for _ in range(_MOST_ROUNDS):
        single = point + stride * moves
        values = cost(single)
        combined = point + np.outer([0.5, 1, 2], stride * moves[values < least].sum(axis=0))
        candidates, values = np.vstack([single, combined]), np.append(values, cost(combined))
        if not values.min() < least - 2e-3:
            stride /= 2
        if values.min() < least:
            point, least = candidates[values.argmin()], values.min()
        if stride < 0.2:
            break
    return point


def _jitter(model: Model, system: Linearisation, gain: Floats) -> Floats:
    """The share that noise, through the feedback, has in all that shakes the position within one period."""
    position = list(model.vehicle.position)
    by_noise = np.linalg.norm(np.abs(system.B @ gain)[..., position, :] @ model.noise, axis=-1)
    by_disturbance = np.linalg.norm(np.abs(system.S @ system.pushes)[position].sum(axis=1))
    return by_noise / (by_noise + by_disturbance + 1e-12)


def _barrier(share: Floats, need: Floats | float) -> Floats:
    """The logarithm of the factor by which the room left falls short of the need, then a steep wall."""
    shortfall = np.maximum(need / (1 - np.minimum(share, _WALL)), 1)
    return np.log(shortfall) + 30 * np.log(np.maximum(share / _WALL, 1))


def _first_weights(vehicle: Vehicle, system: Linearisation) -> Floats:
    """Bryson's rule: a tenth of each input's range, its effect in five periods, and a small offset."""
    inputs = np.diff(vehicle.input_limits)[:, 0] / 10
    reach = sum(np.abs(np.linalg.matrix_power(system.A, k) @ system.B) @ inputs for k in range(5))
    states = np.maximum(reach, 0.02)
    states[list(vehicle.position)] = _size(vehicle) / 30
    return np.append(states, inputs) ** -2.0


def least_drift(vehicle: Vehicle) -> Floats:
    """Errors of the pose to reckon with even where the linear loop foretells none: the proof adds its own."""
    errors = (np.arange(len(vehicle.states)) == vehicle.heading) * _LEAST_TURN
    errors = np.maximum(errors - 6 * vehicle.noise, 0)  # noise in the heading keeps its gain low already
    errors[list(vehicle.position)] = _LEAST_SHIFT * _size(vehicle)
    return errors


def _size(vehicle: Vehicle) -> float:
    """The diagonal of its first body."""
    return float(np.hypot(*np.diff([vehicle.bodies[0].along, vehicle.bodies[0].across])[:, 0]))


def _corner_rows(vehicle: Vehicle) -> Floats:
    """The errors of two opposite corners of each body, along and across, as rows over the state's error."""
    along, across = np.eye(len(vehicle.states))[list(vehicle.position)]
    return np.array(
        [
            row
            for body in vehicle.bodies
            for ahead, left in zip(body.along, body.across, strict=True)
            for row in (along - left * np.array(body.heading), across + ahead * np.array(body.heading))
        ]
    )

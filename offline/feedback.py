"""The choice of feedback: LQR weights that give a thin tube and leave room within the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import os
import numpy as np

from offline.limits import excess, widened
from offline.linear import Linearisation, best_gain, cost_to_go, response
from offline.model import Model
from offline.recipe import Family
from reachability.arrays import Floats
from reachability.interval import Interval
from vehicle_models import Vehicle

SLACK = float(os.environ.get("S",1.45))
"""Bounds exceed the forecast by this factor, so that errors from neighbours with other gains fit too."""

POSE_SLACK = float(os.environ.get("PS",1.6))
"""The same for the pose, where room is cheap since no limit depends on it."""

INITIAL_SLACK = 1.1
"""The same for what follows from the recipe's initial box."""

_PRICE_OF_ROOM = float(os.environ.get("PR",0.25))
_PULL_TO_GUESS = 0.002
_MOST_ROUNDS = 40
_INHERITED_SHIFT = float(os.environ.get("I",.025))  # of the vehicle's size
_INHERITED_TURN = float(os.environ.get("IT",.02))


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
        The same for the bodies' corners, along and across.
    """

    gain: Floats
    start: Floats
    envelope: Floats
    allowance: Floats
    steady: Floats
    swing: Floats

    def feedback(self, noise: Floats) -> Floats:
        """(m,): the most that the law adds to the feedforward input."""
        return self.allowance + np.abs(self.gain) @ noise


def forecast(model: Model, family: Family, systems: Sequence[Linearisation], weights: Sequence[Floats]) -> Tracking:
    """Find the LQR gain of the first system, and bounds that suit each system under the gain of its weights."""
    gains, *bounds = zip(*map(partial(_forecast, model, family), systems, weights), strict=True)
    return Tracking(gains[0], *(np.max(field, axis=0) for field in bounds))


def _forecast(model: Model, family: Family, system: Linearisation, weights: Floats) -> tuple[Floats, ...]:
    """The fields of `Tracking`, for one system."""
    (n, m), steps, initial = system.B.shape, family.steps, np.maximum(family.initial, _inherited(model.vehicle))
    gain = best_gain(system, weights, cost_to_go(system, weights, steps))
    loop = response(system, gain, model.noise, _corner_rows(model.vehicle), steps)
    restart = loop.from_box(model.noise).max(axis=-1)  # a plan starts from a box round a measurement
    required = loop.from_box(initial)
    slack = np.full(loop.steady.shape[-1], SLACK)
    slack[[i for i in range(n) if i not in model.shape]] = POSE_SLACK

    def bound(steady: Floats, transient: Floats) -> Floats:
        return np.maximum(slack * (steady + restart), INITIAL_SLACK * (transient.max(axis=-1) + steady)) + 1e-6

    # The proof bounds the terms of second order over its whole initial set. They act as a disturbance.
    start = bound(loop.steady, required[..., ::steps])[..., :n]
    sizes = (loop.from_box(start)[..., :steps] + loop.steady[..., None])[..., : n + m, :]
    products = sizes @ sizes.swapaxes(-1, -2) / (2 * steps)
    second_order = np.einsum("ijk,...jk->...i", system.curvature, products)
    steady = loop.steady + (loop.to_rates @ second_order[..., None])[..., 0]

    envelope = bound(steady, required)
    swing = steady[..., n + m :].reshape(*steady.shape[:-1], -1, 2).max(axis=-2)
    start = bound(steady, required[..., ::steps])[..., :n]
    return gain, start, envelope[..., :n], envelope[..., n : n + m], steady[..., :n], swing


def tuned_weights(
    model: Model, family: Family, systems: Sequence[Linearisation], shape: Interval, inputs: Interval
) -> Floats:
    """Search for the weights of Q and R, for references whose shape states and inputs lie in these ranges.

    The cost is the logarithm of the tube's size plus a barrier on the share of each limit's room that the
    tube takes. So gains fall by themselves where a limit is near.
    """
    vehicle, no_bulge = model.vehicle, np.zeros(len(model.shape))
    bare = excess(model, shape, inputs, no_bulge)
    guess = np.log(_first_weights(vehicle, systems[0]))
    rest = np.full(len(model.noise), np.inf) if vehicle.rest is None else np.diff(vehicle.rest)[:, 0] / 2
    size = _size(vehicle)

    def cost(logarithms: Floats) -> Floats:
        with np.errstate(all="ignore"):
            tracking = forecast(model, family, systems, [np.exp(logarithms)] * len(systems))
            errors = np.nan_to_num(tracking.envelope[:, None, model.shape], nan=np.inf)
            feedback = np.nan_to_num(tracking.feedback(model.noise)[:, None], nan=np.inf)
            worst = excess(model, widened(shape, errors), widened(inputs, feedback), no_bulge)
            shares = ((worst - bare) / np.maximum(-bare, 1e-9)).max(axis=1)
            room = _barrier(shares).sum(axis=1) + _barrier(tracking.steady / rest).sum(axis=1)
            # Below a hundredth of the vehicle's size, a thinner tube is of no use.
            thickness = np.log(tracking.swing + size / np.array([15, 50])).sum(axis=1)
            total = thickness + _PRICE_OF_ROOM * room + _PULL_TO_GUESS * ((logarithms - guess) ** 2).sum(axis=1)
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


def _barrier(share: Floats) -> Floats:
    """-log(1 - share), continued beyond 0.9 so that a search can find its way back."""
    return -np.log1p(-np.minimum(share, 0.85)) + 30 * np.log(np.maximum(share, 0.85) / 0.85)


def _first_weights(vehicle: Vehicle, system: Linearisation) -> Floats:
    """Bryson's rule: a tenth of each input's range, what that does in five periods, and a small pose error."""
    inputs = np.diff(vehicle.input_limits)[:, 0] / 10
    reach = sum(np.abs(np.linalg.matrix_power(system.A, k) @ system.B) @ inputs for k in range(5))
    states = np.maximum(reach, 0.02)
    states[list(vehicle.position)] = _size(vehicle) / 30
    return np.append(states, inputs) ** -2.0


def _inherited(vehicle: Vehicle) -> Floats:
    """Errors of the pose that the earlier links of a plan may hand on, whatever this one's own are."""
    errors = np.zeros(len(vehicle.states))
    errors[list(vehicle.position)] = _INHERITED_SHIFT * _size(vehicle)
    if vehicle.heading is not None:
        errors[vehicle.heading] = _INHERITED_TURN
    return errors


def _size(vehicle: Vehicle) -> float:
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

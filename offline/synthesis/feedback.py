"""Chooses the feedback: LQR weights that give a thin tube and leave a margin to the limits.

A *forecast* is what the linearised loop predicts of the tube. The constants here are tuned choices. They
decide how thin the tubes are and how many cells can be proved, but no value of theirs makes a proof unsound.
"""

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

# Bounds exceed the forecast by these factors, since the proof's sets are wider than the linear ones.
# More is not free: second-order terms over the whole initial set thicken the slices that no inner box holds.
_SLACK = 1.25  # for the shape states and the feedback, where it also takes margin from the limits
_POSE_SLACK = 1.7  # for the pose, on which no limit depends
_TRANSIENT_SLACK = 1.1  # for what follows from a given box of initial errors
_SMALLEST_BOUND = 1e-6  # in each state's unit; the proof needs an initial box of positive width
_SECOND_ORDER_ROUNDS = 2  # of the fixed-point iteration between the initial set and the second-order terms

# The weights of the tuner's cost, against a weight of 1 on the logarithm of the tube's size.
_LIMIT_WEIGHT = 0.6  # more leaves wider inputs to the reference, and gives softer gains
_NOISE_WEIGHT = 2.0  # more passes less sensor noise to the inputs, and gives softer gains
_REGULARISATION = 0.002  # holds LQR weights that hardly affect the cost near the first guess
_DRIFT_WEIGHTS = np.array([0.4, 0.06])  # along and across; across, a slow car drifts whatever its gains
_THIN_ENOUGH = np.array([0.1, 0.005])  # along and across, in vehicle sizes; thinner tubes gain little
_RESERVE = 0.15  # of a limit's margin, at a stiffness of 1; a tube that takes it meets a steep penalty
_PENALTY_WEIGHT = 30  # that penalty's slope: large enough to outweigh the other terms, but finite
_TINY_MARGIN = 1e-9  # in a limit's unit; stands for the margin of a reference that leaves none

# The pattern search. Steps are in the natural logarithm of the weights. Finer settings cost build time.
_FIRST_STEP, _LAST_STEP = 2.0, 0.2
_USEFUL_DECREASE = 2e-3  # a round that lowers the cost by less halves the step
_COMBINED_STEPS = (0.5, 1, 2)  # the multiples tried of the sum of all moves that helped
_MAX_SEARCH_ROUNDS = 40

# The first guess, by Bryson's rule: each weight is the inverse square of an acceptable deviation.
_PARTS_OF_INPUT_RANGE = 10  # an input may deviate by one such part,
_PERIODS_OF_EFFECT = 5  # a state by that deviation's effect over so many periods,
_SMALLEST_DEVIATION = 0.02  # but at least by this, in its own unit, if the inputs hardly move it,
_PARTS_OF_VEHICLE_SIZE = 30  # and the position by one such part
FREE_DEVIATION = 1e6  # of the feedback in flight, which has been paid for as an input

# Pose errors that every primitive is tuned to take over. Larger ones give softer gains.
_MINIMUM_POSITION_ERROR = 1 / 14  # in vehicle sizes
_MINIMUM_HEADING_ERROR = 0.012  # rad
_HEADING_NOISE_CREDIT = 6  # so many times the heading's noise is taken off: noise keeps that gain low already


@dataclass(frozen=True, eq=False)
class TunedFeedback:
    """A gain, and the bounds that it is forecast to need. Each field may have a leading axis of candidates.

    Attributes
    ----------
    gain : (m, n)
        The feedback is ``gain @ error``.
    initial_error, envelope : (n,)
        Bounds on the tracking error at the first sample and at the others, in the states' units.
    allowance : (m,)
        A bound on the feedback to the true error, in the inputs' units.
    steady_error : (n,)
        The error that disturbances and noise sustain, without slack.
    corner_error : (2,)
        The same for the bodies' corners, along and across, with a share of their later drift. In metres.
    """

    gain: Floats
    initial_error: Floats
    envelope: Floats
    allowance: Floats
    steady_error: Floats
    corner_error: Floats

    def widened(self, errors: Floats, feedback: Floats) -> "TunedFeedback":
        """Widen the bounds to these errors (K + 1, n) and this feedback (K, m).

        The initial box takes in the last error, so that the primitive can follow itself.
        """
        return replace(
            self,
            initial_error=np.maximum(self.initial_error, errors[-1]),
            envelope=np.maximum(self.envelope, errors.max(axis=0)),
            allowance=np.maximum(self.allowance, feedback.max(axis=0)),
        )

    def with_room(self, model: Model, factors: Floats) -> "TunedFeedback":
        """Multiply the bounds by a factor for each state, and then for each input."""
        states, inputs = np.split(factors, [len(model.vehicle.states)])
        errors = model.padded(states, 1.0)
        return replace(
            self,
            initial_error=errors * self.initial_error,
            envelope=errors * self.envelope,
            allowance=inputs * self.allowance,
        )

    def largest_feedback(self, model: Model) -> Floats:
        """(m,): the most that the law adds to the feedforward input, with its response to noise."""
        largest = self.allowance + np.abs(self.gain) @ model.noise
        queued = np.maximum(self.initial_error, self.envelope)[..., model.in_flight]
        queued = queued.reshape(
            *largest.shape[:-1], len(model.in_flight) // largest.shape[-1], largest.shape[-1]
        )
        return np.maximum(largest, queued.max(axis=-2, initial=0.0))

    def with_room_in_flight(self, model: Model) -> "TunedFeedback":
        """Let all feedback in flight be as large as any. It costs the limits nothing more."""
        initial_error, envelope = self.initial_error.copy(), self.envelope.copy()
        largest = np.resize(self.largest_feedback(model), len(model.in_flight))
        initial_error[model.in_flight] = envelope[model.in_flight] = largest
        return replace(self, initial_error=initial_error, envelope=envelope)


def forecast(
    model: Model, family: Family, systems: Sequence[Linearisation], weights: Sequence[Floats]
) -> TunedFeedback:
    """Find the LQR gain of the first system, and bounds that suit each system under its own gain."""
    gains, *bounds = zip(*map(partial(_forecast, model, family), systems, weights), strict=True)
    return TunedFeedback(gains[0], *(np.max(field, axis=0) for field in bounds))


def _forecast(model: Model, family: Family, system: Linearisation, weights: Floats) -> tuple[Floats, ...]:
    """The fields of `TunedFeedback`, for one system. The loop's outputs are errors, feedback and corners."""
    (n, m), steps = system.B.shape, family.steps
    gain = best_gain(system, weights, cost_to_go(system, weights, steps))
    loop = response(
        system, gain, noise=model.noise, extra_outputs=model.padded(corner_rows(model.vehicle)), steps=steps
    )
    from_measurement = loop.from_box(model.noise).max(axis=-1)  # a plan starts from a box round a measurement
    transient = loop.from_box(np.array(family.initial))
    at_handovers = transient[..., ::steps]  # the samples at which one primitive follows another
    slack = np.full(loop.steady.shape[-1], _SLACK)
    slack[[i for i in range(len(model.vehicle.states)) if i not in model.shape]] = _POSE_SLACK

    def bound(steady: Floats, from_initial_box: Floats) -> Floats:
        after_measurement = slack * steady + from_measurement
        after_initial_box = _TRANSIENT_SLACK * (from_initial_box.max(axis=-1) + steady)
        return np.maximum(after_measurement, after_initial_box) + _SMALLEST_BOUND

    # What the linearisation leaves out acts as a disturbance, whose effect widens the initial set in turn.
    steady, remainder = loop.steady, np.zeros((*gain.shape[:-2], n))
    for _ in range(_SECOND_ORDER_ROUNDS):
        initial_error = bound(steady, at_handovers)[..., :n]
        remainder = _second_order_rates(system, loop, steps, initial_error=initial_error, earlier=remainder)
        steady = loop.steady + loop.from_rates(remainder).sum(axis=-1)

    initial_error, bounds = bound(steady, at_handovers)[..., :n], bound(steady, transient)
    corners, drift = (size[..., n + m :].reshape(*size.shape[:-1], -1, 2) for size in (steady, loop.drift))
    corner_error = (corners + _DRIFT_WEIGHTS * drift).max(axis=-2)
    return gain, initial_error, bounds[..., :n], bounds[..., n : n + m], steady[..., :n], corner_error


def _second_order_rates(
    system: Linearisation, loop: Response, steps: int, *, initial_error: Floats, earlier: Floats
) -> Floats:
    """Estimate what the proof adds to each rate (n,) for second-order terms, on average over a primitive.

    `earlier` is the previous estimate, whose effect on the errors this one includes.
    """
    sustained = loop.steady[..., None] + loop.from_rates(earlier)[..., :steps].cumsum(axis=-1)
    sizes = (sustained + loop.from_box(initial_error)[..., :steps])[..., : system.curvature.shape[-1], :]
    products = sizes @ sizes.swapaxes(-1, -2) / (2 * steps)
    return np.einsum("ijk,...jk->...i", system.curvature, products)


def tuned_weights(
    model: Model,
    family: Family,
    systems: Sequence[Linearisation],
    shape: Interval,
    inputs: Interval,
    *,
    reference_share: Floats | float = 1.0,
) -> Floats:
    """Search for the diagonals of Q and R (n + m,), for references with these ranges of states and inputs.

    The cost is the logarithm of the tube's size, plus a barrier on the share of each limit's margin that the
    tube takes, plus a penalty on passing noise on. So the gains fall by themselves where a limit is near.

    `reference_share` is the share of each limit's margin that references could use. The rest costs nothing.
    """
    vehicle, no_bulge = model.vehicle, np.zeros(len(model.shape))
    nominal_excess = excess(model, shape, inputs, no_bulge)
    guess = np.log(_first_weights(vehicle, systems[0]))
    # The error must also fit the range in which the brake holds, or no plan could end at rest.
    at_rest = (
        np.full(len(model.noise), np.inf)
        if vehicle.rest is None
        else model.padded(np.diff(vehicle.rest)[:, 0] / 2, np.inf)
    )
    thin_enough = _vehicle_size(vehicle) * _THIN_ENOUGH
    most = 1 - _RESERVE / max(family.stiffness, 1) ** 0.5

    def cost(log_weights: Floats) -> Floats:
        with np.errstate(all="ignore"):
            tuned = forecast(model, family, systems, [np.exp(log_weights)] * len(systems))
            errors = np.nan_to_num(tuned.envelope[:, None, model.shape], nan=np.inf)
            feedback = np.nan_to_num(tuned.largest_feedback(model)[:, None], nan=np.inf)
            worst = excess(model, widened(shape, errors), widened(inputs, feedback), no_bulge)
            shares = ((worst - nominal_excess) / np.maximum(-nominal_excess, _TINY_MARGIN)).max(axis=1)
            of_limits = _barrier(shares, reference_share=reference_share, most=most).sum(axis=1)
            of_rest = _barrier(tuned.steady_error / at_rest, reference_share=1.0, most=1 - _RESERVE).sum(
                axis=1
            )
            thickness = np.log(tuned.corner_error + thin_enough) @ (1, family.stiffness)
            noise = _noise_share(model, systems[0], tuned.gain) ** 2
            from_guess = ((log_weights - guess) ** 2).sum(axis=1)
            total = (
                thickness
                + _LIMIT_WEIGHT * (of_limits + of_rest)
                + _NOISE_WEIGHT * family.stiffness * noise  # or the gains along the path would rise too
                + _REGULARISATION * from_guess
            )
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    return np.exp(pattern_search(cost, guess, fixed=model.in_flight))


def pattern_search(cost: Callable[[Floats], Floats], point: Floats, *, fixed: list[int]) -> Floats:
    """Minimise a cost. Each round tries each free coordinate both ways, then all that helped at once."""
    axes = np.delete(np.eye(len(point)), fixed, axis=0)
    moves = np.vstack([axes, -axes])
    step, least = _FIRST_STEP, cost(point[None])[0]
    for _ in range(_MAX_SEARCH_ROUNDS):
        single = point + step * moves
        values = cost(single)
        combined = point + np.outer(_COMBINED_STEPS, step * moves[values < least].sum(axis=0))
        candidates, values = np.vstack([single, combined]), np.append(values, cost(combined))
        if not values.min() < least - _USEFUL_DECREASE:
            step /= 2
        if values.min() < least:
            point, least = candidates[values.argmin()], values.min()
        if step < _LAST_STEP:
            break
    return point


def _noise_share(model: Model, system: Linearisation, gain: Floats) -> Floats:
    """The share that noise, through the feedback, has in all that moves the position within one period."""
    position = list(model.vehicle.position)
    by_noise = np.linalg.norm(np.abs(system.first_effect @ gain)[..., position, :] @ model.noise, axis=-1)
    by_disturbance = np.linalg.norm(np.abs(system.S @ system.disturbance_rates)[position].sum(axis=1))
    return by_noise / (by_noise + by_disturbance + 1e-12)  # both may be zero


def _barrier(tube_share: Floats, *, reference_share: Floats | float, most: float) -> Floats:
    """The logarithm of the factor by which the margin that the tube leaves falls short of the references'."""
    shortfall = np.maximum(reference_share / (1 - np.minimum(tube_share, most)), 1)
    return np.log(shortfall) + _PENALTY_WEIGHT * np.log(np.maximum(tube_share / most, 1))


def _first_weights(vehicle: Vehicle, system: Linearisation) -> Floats:
    """Guess the diagonals of Q and R by Bryson's rule."""
    inputs = np.diff(vehicle.input_limits)[:, 0] / _PARTS_OF_INPUT_RANGE
    effect = sum(
        np.abs(np.linalg.matrix_power(system.A, k) @ system.first_effect) @ inputs
        for k in range(_PERIODS_OF_EFFECT)
    )
    states = np.maximum(effect, _SMALLEST_DEVIATION)
    states[list(vehicle.position)] = _vehicle_size(vehicle) / _PARTS_OF_VEHICLE_SIZE
    states[len(vehicle.states) :] = FREE_DEVIATION
    return np.append(states, inputs) ** -2.0


def minimum_pose_error(vehicle: Vehicle) -> Floats:
    """(n,): pose errors to allow for even where the linear loop predicts none, as the proof adds its own."""
    errors = (np.arange(len(vehicle.states)) == vehicle.heading) * _MINIMUM_HEADING_ERROR
    errors = np.maximum(errors - _HEADING_NOISE_CREDIT * vehicle.noise, 0)
    errors[list(vehicle.position)] = _MINIMUM_POSITION_ERROR * _vehicle_size(vehicle)
    return np.pad(errors, (0, vehicle.in_flight))


def _vehicle_size(vehicle: Vehicle) -> float:
    """The diagonal of its first body, in metres."""
    return float(np.hypot(*np.diff([vehicle.bodies[0].along, vehicle.bodies[0].across])[:, 0]))


def corner_rows(vehicle: Vehicle) -> Floats:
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

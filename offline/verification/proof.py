"""The proof of one design: its reference, then its tracking error, then its limits."""

from dataclasses import dataclass

import numpy as np

from maneuvers.primitive import Primitive
from offline.verification.design import Design, NotProved, checked_copy
from offline.verification.error_tube import error_tube
from offline.verification.limits import InterSampleBounds, inter_sample_bounds, widened
from offline.verification.model import Model, model_of
from offline.verification.reference import Reference, follow
from offline.verification.stepwise_tube import INNER_SHARES, stepwise_tube
from reachability.sets.rounding import SAFE
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats

# Soundness depends on neither factor: the limits are proved for whatever bounds result.
_SLICING_MARGIN = 1.001  # a slice adds its own rounding, and must still fit the bounds
_ALLOWANCE_FACTORS = (3.0, 1.8, 1.25)  # tried from the largest; a longer list would cost more build time


@dataclass(eq=False)
class LimitExceeded(NotProved):
    """Some limit could not be proved.

    Attributes
    ----------
    excess : (K, limits)
        Upper bounds on the excess over each limit in each period. At least one is positive or infinite.
    allowance : (K, m)
        The feedback that these bounds include.
    """

    excess: Floats
    allowance: Floats

    def __str__(self) -> str:
        return f"a limit may be exceeded by up to {self.excess.max():.3g}"


def verify(vehicle: Vehicle, design: Design) -> Primitive:
    """Prove for a design all that the docstring of `Primitive` states.

    Raises
    ------
    NotProved
        If the design is malformed, a limit may be exceeded, or the motion between samples has no bound.
    Diverged
        If the reference or the tracking error cannot be enclosed.
    """
    model, design = model_of(vehicle), checked_copy(vehicle, design)
    gains, steps = design.gains, len(design.gains)
    reference = follow(model, design.exponents, design.cell, design.feedforward)
    if design.stationary:
        reference = reference.standing_still()
    envelope = np.vstack([design.initial_error, np.tile(design.envelope, (steps, 1))])
    allowance = np.tile(design.allowance, (steps, 1))
    if design.limits_first:
        _require_limits(bound_motion(model, reference, gains, envelope, allowance), allowance)

    if design.stepwise:
        tube = stepwise_tube(model, reference, gains, envelope, INNER_SHARES[: len(design.inner_runs)])
    else:
        tube = error_tube(model, reference, gains, design.initial_error, design.inner_runs)
    # Slices from the required box, and from the box of noise round a measurement, must fit the bounds.
    errors, feedback = tube.bounds(np.diag(np.maximum(design.required_error, model.noise)), gains)
    if not design.stepwise:  # the tube assumes row 0, and a stepwise one all rows, so those must stay
        envelope[1:] = np.maximum(envelope, errors * _SLICING_MARGIN)[1:]
    allowance = np.maximum(allowance, feedback * _SLICING_MARGIN)
    motion = bound_motion(model, reference, gains, envelope, allowance)
    _require_limits(motion, allowance)

    # What the limits leave over goes to the feedback, one input at a time. That admits more slices.
    for one_input in np.eye(allowance.shape[1]):
        for factor in _ALLOWANCE_FACTORS:
            wider = envelope.copy(), allowance * factor**one_input
            if not design.stepwise:
                wider[0][1:, model.in_flight] *= np.resize(factor**one_input, len(model.in_flight))
            if (trial := bound_motion(model, reference, gains, *wider)).keeps_limits:
                (envelope, allowance), motion = wider, trial
                break
    if not np.isfinite([*motion.bulge, *motion.body_bulge]).all():
        raise NotProved("its motion between samples has no bound")
    return Primitive(
        name=design.name,
        cell=design.cell,
        reference=np.ascontiguousarray(reference.states),
        feedforward=design.feedforward,
        gains=gains,
        transition=tube.transition,
        generators=tube.generators,
        envelope=envelope,
        allowance=allowance,
        bulge=motion.bulge,
        body_bulge=motion.body_bulge,
        inner_boxes=tube.inner_boxes,
        inner_generators=tube.inner_generators,
        stepwise=bool(design.stepwise),
    )


def bound_motion(
    model: Model, reference: Reference, gains: Floats, envelope: Floats, allowance: Floats
) -> InterSampleBounds:
    """Bound the motion of every slice that keeps within the envelope (K + 1, n) and the allowance (K, m)."""
    shape = widened(reference.state_ranges()[:, model.shape], envelope[:, model.shape])
    if model.in_flight:  # what acts is the oldest feedback in flight, which is part of the error
        feedback = envelope[:-1, model.in_flight[: gains.shape[1]]] * SAFE
    else:
        feedback = (allowance + np.abs(gains) @ model.noise) * SAFE  # the law also acts on the noise
    return inter_sample_bounds(model, shape, widened(reference.input_ranges(), feedback))


def _require_limits(motion: InterSampleBounds, allowance: Floats) -> None:
    if not motion.keeps_limits:
        raise LimitExceeded(motion.excess, allowance)

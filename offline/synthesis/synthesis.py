"""Chooses a primitive's cell, feedforward input, gains and bounds. The proof trusts none of these choices."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from offline.spec.task import Box, Impossible, Task
from offline.synthesis.feedback import TunedFeedback, forecast, minimum_pose_error, tuned_weights
from offline.synthesis.fitting import Margins, largest_box, trimmed_scale, with_steady_input
from offline.synthesis.given import GivenSchedule, given_schedule
from offline.synthesis.guide import guide_of
from offline.synthesis.linear import (
    HORIZON_PRIMITIVES,
    cost_to_go,
    gains_along,
    linearised,
    steady_input,
    steady_system,
)
from offline.synthesis.local import local_design
from offline.synthesis.schedule import Schedule, schedule_for
from offline.verification.design import Design
from offline.verification.error_tube import error_tube
from offline.verification.limits import inter_sample_bounds
from offline.verification.model import Model, model_of
from offline.verification.reference import Reference, factor_values, follow, representable
from reachability.errors import Diverged
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Floats, Singles

_MARGIN_SLACK = 1.01
"""Margins to the limits grow by this factor, because proved ranges are a little wider than simulated ones."""

_EQUILIBRIUM_TOLERANCE = 1e-9
"""A rate below this, in its state's unit per second, counts as zero. The proof bounds what is left."""

_CURVATURE_SCALES = (1, 2, 4, 8)
"""A time-varying LQR is tuned once for each of these multiples of the second-order terms."""

_HANDOVER_FACTOR = 6
"""Without an `initial` box, a primitive admits this multiple of its own linear loop's steady-state error.
More lets it follow more primitives, and thickens its tube."""

_INNER_PERIODS = (25, 80)
"""Chains get a thinner tube for their first so many periods. Each entry costs one enclosure more."""

_TRIAL_PROOFS = 3
"""Rounds of computing the error's sets and widening the bounds to them. Each costs about one proof."""

_TRIAL_SLACK = 1.2
"""Bounds exceed the sets of a trial proof by this factor, since wider bounds thicken the sets in turn."""

_HOVER_SLACK = 1.05
"""The same for the errors on the way out of a hover's box. It must exceed the margin of `verify_hover`."""


class RequiredBounds(NamedTuple):
    """Errors (K + 1, n) and feedback (K, m) that a design's bounds must hold, whatever the forecast says."""

    errors: Floats
    feedback: Floats

    def scaled(self, factor: float) -> "RequiredBounds":
        """Multiply both by a factor."""
        return RequiredBounds(factor * self.errors, factor * self.feedback)


def design_for(task: Task, *, backoff: float = 0.0, required: RequiredBounds | None = None) -> Design:
    """Design the primitive of a task.

    Parameters
    ----------
    backoff
        The share, from 0 to 1, that held inputs give up of the range that seems to fit the limits.
    required
        What the bounds must hold at least. Like `backoff`, it applies only to held inputs.

    Raises
    ------
    Impossible
        If no reference does what the task's family asks for.
    Diverged
        If a reference that the tuning needs cannot be enclosed.
    """
    model = model_of(task.vehicle)
    if task.family.hovers:
        return _hover_design(model, task)
    if task.family.end:
        return _end_state_design(model, task)
    if task.family.tuning is not None and task.family.tuning.position is None:
        return local_design(model, task, backoff=backoff)
    return _held_input_design(model, task, backoff=backoff, required=required)


def _design(task: Task, *, cell: Floats, feedforward: Singles, gains: Floats, tuned: TunedFeedback) -> Design:
    """Gather the plain arrays that the proof takes."""
    tuned = tuned.with_room_in_flight(model_of(task.vehicle))
    return Design(
        name=task.name,
        exponents=task.layout.exponents,
        cell=cell,
        feedforward=feedforward,
        gains=gains,
        initial_error=tuned.initial_error,
        envelope=tuned.envelope,
        allowance=tuned.allowance,
        required_error=np.array(task.family.initial, dtype=float),
        stationary=task.family.hovers,
        stepwise=task.family.stepwise,
        limits_first=task.family.holds,  # these are tried again with narrower inputs, so fail early
        inner_runs=tuple({math.ceil(periods / task.family.steps) for periods in _INNER_PERIODS}),
    )


def _held_input_design(
    model: Model, task: Task, *, backoff: float, required: RequiredBounds | None
) -> Design:
    """The parameters are the inputs. Fit their ranges, and the cell's trimmed sides, to the limits."""
    steps, count, cell = task.family.steps, len(model.shape), task.wanted
    input_rows = [count + task.layout.parameters.index(u.name) for u in task.vehicle.inputs]
    shape, wanted_inputs = cell[:count], cell[input_rows]  # `shape` is a view, so trimming it trims `cell`
    schedule, guide = _schedule(model, task), guide_of(model, task.family)

    if (trimmed := np.array([piece.trimmed for piece in task.pieces])).any():
        band = with_steady_input(guide, np.where(trimmed[:, None], schedule.scope, shape), wanted_inputs)
        shape[trimmed] *= _band_scale(schedule, tuple(map(tuple, band)), tuple(trimmed))
    shape[:] = guide.completed(shape)
    tuned = schedule.feedback_at(shape.mean(axis=1))
    if required is not None:
        tuned = tuned.widened(*required)
    least, most = with_steady_input(guide, shape, wanted_inputs), np.vstack([shape, wanted_inputs])
    box = largest_box(guide, steps, _margins(model, tuned, shape), least=least, wanted=most)
    cell[input_rows] = (box - backoff * (box - least))[count:]

    cell = representable(cell)
    feedforward = np.repeat(factor_values(task.layout.exponents, cell)[:, None, input_rows], steps, axis=1)
    gains = np.repeat(tuned.gain[None], steps, axis=0)
    return _design(task, cell=cell, feedforward=feedforward, gains=gains, tuned=tuned)


def _schedule(model: Model, task: Task) -> Schedule | GivenSchedule:
    """Families that differ only in their inputs' ranges share one cached schedule."""
    family = replace(task.family, parameters=())
    if family.tuning is not None:
        return given_schedule(model, family, family.tuning, tuple(piece.scope for piece in task.pieces))
    return schedule_for(model, family, tuple((piece.scope, piece.trimmed) for piece in task.pieces))


@lru_cache(maxsize=1024)
def _band_scale(schedule: Schedule | GivenSchedule, band: Box, sides: tuple[bool, ...]) -> float:
    """Find the factor by which the trimmed states of a band must shrink to fit the limits.

    A band (s + m, 2) is the union of the cells that differ only in trimmed states, with a steady input.
    The first pass takes the feedback's margins with those states at zero, the second at the edge just found.
    """
    model, box, trimmed, scale = schedule.model, np.array(band), np.array(sides), 0.0
    guide = guide_of(model, schedule.family)
    for _ in range(2):
        edge = guide.completed(box[: len(trimmed)] * np.where(trimmed, scale, 1)[:, None])
        tuned = schedule.feedback_at(np.where(trimmed, edge[:, 1], edge.mean(axis=1)))
        margins = _margins(model, tuned, edge)
        scale = trimmed_scale(guide, schedule.family.steps, margins, box=box, trimmed=trimmed)
    return scale


def _margins(model: Model, tuned: TunedFeedback, cell: Floats) -> Margins:
    """How far the error, the motion between samples and the feedback reach beyond a reference in a cell."""
    shape, inputs = cell.T[:, None].repeat(2, axis=1), model.vehicle.input_limits.T[:, None]
    bulge = inter_sample_bounds(model, Interval(*shape), Interval(*inputs)).bulge
    return Margins(
        states=_MARGIN_SLACK * (tuned.envelope[model.shape] + bulge[model.shape]),
        inputs=_MARGIN_SLACK * tuned.largest_feedback(model),
    )


def _end_state_design(model: Model, task: Task) -> Design:
    """Optimal control finds the inputs that lead to the family's last state."""
    from offline.synthesis.optimal_control import fitted_feedforward  # only these families need CasADi

    cell = representable(task.wanted)
    feedforward = fitted_feedforward(task.vehicle, task.layout, task.family, cell)
    return _time_varying_design(model, task, cell, follow(model, task.layout.exponents, cell, feedforward))


def _hover_design(model: Model, task: Task) -> Design:
    """Hold the input at which all shape states stay at zero."""
    shape, exponents = np.zeros(len(model.shape)), task.layout.exponents
    inputs = steady_input(model, shape)
    if not np.abs(model.nominal_rates(shape, inputs)).max(initial=0) <= _EQUILIBRIUM_TOLERANCE:
        raise Impossible(
            "no input within its limits keeps all states at zero. Choose states that are zero while "
            "hovering, or give the vehicle a brake under `rest`."
        )
    feedforward = np.zeros((len(exponents), task.family.steps, len(inputs)), dtype=np.float32)
    feedforward[0] = inputs
    reference = follow(model, exponents, task.wanted, feedforward).standing_still()
    return _time_varying_design(model, task, task.wanted, reference)


def _time_varying_design(model: Model, task: Task, cell: Floats, reference: Reference) -> Design:
    """Track the reference at α = 0 with a time-varying LQR, tuned for its margin to the limits.

    One linearisation predicts such a loop poorly. So this tunes the LQR for several multiples of the
    second-order terms. Trial proofs then give each candidate's bounds, and the thinnest tube wins.
    """
    family, middle = task.family, reference.states[0][:, model.shape].astype(float)
    ranges = reference.state_ranges()[:, model.shape], reference.input_ranges()
    first = steady_system(model, middle[0])
    along = [linearised(model, *point) for point in zip(middle[:-1], reference.feedforward[0], strict=True)]
    first_order = replace(first, curvature=0 * first.curvature)
    if not any(family.initial):  # it must still take over the errors of other primitives
        minimal = replace(family, initial=tuple(minimum_pose_error(model.vehicle)))
        weights = tuned_weights(model, minimal, [first], *ranges)
        steady_error = forecast(model, family, [first_order], [weights]).steady_error
        family = replace(family, initial=tuple(np.maximum(minimal.initial, _HANDOVER_FACTOR * steady_error)))
    candidates = []
    for scale in _CURVATURE_SCALES:
        weights = tuned_weights(model, family, [replace(first, curvature=scale * first.curvature)], *ranges)
        gains = gains_along(along, weights, cost_to_go(first, weights, family.steps))
        linear = forecast(model, family, [first_order], [weights])
        candidates.append((gains, _after_trial_proofs(model, reference, gains, linear, hovers=family.hovers)))
    position = list(model.vehicle.position)
    gains, tuned = min(candidates, key=lambda candidate: candidate[1].steady_error[position].sum())
    return _design(task, cell=cell, feedforward=reference.feedforward, gains=gains, tuned=tuned)


def _after_trial_proofs(
    model: Model, reference: Reference, gains: Floats, linear: TunedFeedback, *, hovers: bool
) -> TunedFeedback:
    """Widen the bounds of a linear forecast to what repeated runs of the proved primitive need.

    If the error cannot be enclosed, the steady-state error is infinite, so that any other candidate wins.
    """
    tuned = linear
    try:
        for _ in range(_TRIAL_PROOFS):
            tuned = tuned.with_room_in_flight(model)  # as the final proof will have it
            tube = error_tube(model, reference, gains, tuned.initial_error)
            errors, feedback = tube.bounds(tube.repeated(np.diag(model.noise), HORIZON_PRIMITIVES)[-1], gains)
            tuned = linear.widened(_TRIAL_SLACK * errors, _TRIAL_SLACK * feedback)
            if hovers:  # a hover's box is wider than its steady-state set, and the bounds must admit it too
                for entering in tube.repeated(np.diag(_TRIAL_SLACK * errors[-1]), HORIZON_PRIMITIVES):
                    tuned = tuned.widened(*(_HOVER_SLACK * bound for bound in tube.bounds(entering, gains)))
    except Diverged:
        return replace(linear, steady_error=linear.steady_error + np.inf)
    return replace(tuned, steady_error=errors.max(axis=0))

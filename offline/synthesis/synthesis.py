"""Chooses a primitive's cell, reference, gains and bounds. None of these choices needs to be trusted."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from offline.spec.task import Box, Family, Impossible, Task
from offline.synthesis.feedback import Tracking, forecast, least_drift, tuned_weights
from offline.synthesis.fitting import Margins, largest_box, trimmed_scale, with_steady_input
from offline.synthesis.linear import REPEATS, cost_to_go, gains_along, linearised, steady_input, steady_system
from offline.synthesis.schedule import Schedule, schedule_for
from offline.verification.error_tube import error_tube
from offline.verification.limits import passage
from offline.verification.model import Model
from offline.verification.reference import Reference, factor_values, follow, representable
from reachability.errors import Diverged
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Floats

_SPARE = 1.01  # for the difference between simulated and proved ranges
_MOST_DRIFT = 1e-9
_DOUBTS = (1, 2, 4, 8)
_OTHERS_ERRORS = 6  # times those of the linear loop
_TRIAL_PROOFS = 3
_MEASURED_SLACK = 1.2

Room = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Design:
    """A primitive before its proof. `cell` is (D, 2) and `gains` (K, m, n)."""

    cell: Floats
    reference: Reference
    gains: Floats
    tracking: Tracking


def design(model: Model, task: Task, caution: float, room: Room | None = None) -> Design:
    """Design a primitive. Held inputs give up the share `caution` of the range that seems to fit.

    `room` has errors and feedback that the bounds must hold, whatever the forecast says.

    Raises
    ------
    Impossible
        If no reference does what the task's family asks for.
    """
    if task.family.hovers:
        return _hovering(model, task)
    return _reaching(model, task) if task.family.end else _holding(model, task, caution, room)


def _holding(model: Model, task: Task, caution: float, room: Room | None) -> Design:
    """The parameters are the inputs. Their ranges, and the cell's trimmed sides, are fitted to the limits."""
    steps, count, exponents, cell = task.family.steps, len(model.shape), task.layout.exponents, task.wanted
    places = [count + task.layout.parameters.index(u.name) for u in task.vehicle.inputs]
    shape, wanted = cell[:count], cell[places]
    axes = tuple((piece.scope, piece.trimmed) for piece in task.pieces)
    schedule = schedule_for(model, replace(task.family, parameters=()), axes)  # which families then share

    if (trimmed := np.array([piece.trimmed for piece in task.pieces])).any():
        band = with_steady_input(model, np.where(trimmed[:, None], schedule.scope, shape), wanted)
        shape[trimmed] *= _trim(schedule, tuple(map(tuple, band)), tuple(trimmed))
    tracking = schedule.tracking(shape.mean(axis=1))
    if room is not None:
        tracking = tracking.widened(*room)
    least, most = with_steady_input(model, shape, wanted), np.vstack([shape, wanted])
    box = largest_box(model, steps, _margins(model, tracking, shape), least, most)
    cell[places] = (box - caution * (box - least))[count:]

    cell = representable(cell)
    feedforward = np.repeat(factor_values(exponents, cell)[:, None, places], steps, axis=1)
    gains = np.repeat(tracking.gain[None], steps, axis=0)
    return Design(cell, follow(model, exponents, cell, feedforward), gains, tracking)


@lru_cache(maxsize=1024)
def _trim(schedule: Schedule, band: Box, sides: tuple[bool, ...]) -> float:
    """The scale of a band's trimmed states: first with the margins at zero, then with those at that edge."""
    model, box, trimmed, scale = schedule.model, np.array(band), np.array(sides), 0.0
    for _ in range(2):
        edge = box[: len(trimmed)] * np.where(trimmed, scale, 1)[:, None]
        tracking = schedule.tracking(np.where(trimmed, edge[:, 1], edge.mean(axis=1)))
        scale = trimmed_scale(model, schedule.family.steps, _margins(model, tracking, edge), box, trimmed)
    return scale


def _margins(model: Model, tracking: Tracking, cell: Floats) -> Margins:
    shape, inputs = cell.T[:, None].repeat(2, axis=1), model.vehicle.input_limits.T[:, None]
    bulge = passage(model, Interval(*shape), Interval(*inputs)).bulge
    return Margins(_SPARE * (tracking.envelope + bulge)[model.shape], _SPARE * tracking.feedback(model.noise))


def _reaching(model: Model, task: Task) -> Design:
    from offline.synthesis.optimal_control import fitted_feedforward  # only these families need CasADi

    cell = representable(task.wanted)
    feedforward = fitted_feedforward(task.vehicle, task.layout, task.family, cell)
    return _tracked(model, task, cell, follow(model, task.layout.exponents, cell, feedforward))


def _hovering(model: Model, task: Task) -> Design:
    shape, exponents = np.zeros(len(model.shape)), task.layout.exponents
    inputs = steady_input(model, shape)
    if not np.abs(model.calm_rates(shape, inputs)).max(initial=0) <= _MOST_DRIFT:
        raise Impossible(
            "no input within its limits keeps all states at zero. Choose states that are zero while "
            "hovering, or give the vehicle a brake under `rest`."
        )
    feedforward = np.zeros((len(exponents), task.family.steps, len(inputs)), dtype=np.float32)
    feedforward[0] = inputs
    return _tracked(
        model, task, task.wanted, follow(model, exponents, task.wanted, feedforward).standing_still()
    )


def _tracked(model: Model, task: Task, cell: Floats, reference: Reference) -> Design:
    """Follow the middle of a reference with a time-varying LQR, tuned for the room that it leaves.

    One linearisation foretells such a loop poorly. So it is tuned for several multiples of the terms of
    second order, and trial proofs pick the thinnest tube and give its bounds.
    """
    family, middle = task.family, reference.states[0][:, model.shape].astype(float)
    ranges = reference.state_ranges()[:, model.shape], reference.input_ranges()
    first = steady_system(model, middle[0])
    along = [linearised(model, *point) for point in zip(middle[:-1], reference.feedforward[0], strict=True)]
    flat = replace(first, curvature=0 * first.curvature)
    if not any(family.initial):  # it must still take over the errors of other primitives
        soft = replace(family, initial=tuple(least_drift(model.vehicle)))
        steady = forecast(model, family, [flat], [tuned_weights(model, soft, [first], *ranges)]).steady
        family = replace(family, initial=tuple(np.maximum(soft.initial, _OTHERS_ERRORS * steady)))
    designs = []
    for doubt in _DOUBTS:
        weights = tuned_weights(model, family, [replace(first, curvature=doubt * first.curvature)], *ranges)
        gains = gains_along(along, weights, cost_to_go(first, weights, family.steps))
        linear = forecast(model, family, [flat], [weights])
        designs.append(Design(cell, reference, gains, _measured(model, family, reference, gains, linear)))
    return min(designs, key=lambda design: design.tracking.steady[list(model.vehicle.position)].sum())


def _measured(
    model: Model, family: Family, reference: Reference, gains: Floats, linear: Tracking
) -> Tracking:
    """Widen the bounds of a linear forecast to what repeating the proved primitive needs."""
    tracking = linear
    try:
        for _ in range(_TRIAL_PROOFS):
            tube = error_tube(model, reference, gains, tracking.start)
            errors, feedback = tube.bounds(tube.repeated(np.diag(model.noise), REPEATS)[-1], gains)
            tracking = linear.widened(_MEASURED_SLACK * errors, _MEASURED_SLACK * feedback)
            if family.hovers:  # the box that it keeps is wider than its steady set, and must be admitted too
                for entering in tube.repeated(np.diag(_MEASURED_SLACK * errors[-1]), REPEATS):
                    tracking = tracking.widened(*(1.05 * bound for bound in tube.bounds(entering, gains)))
    except Diverged:
        return replace(linear, steady=linear.steady + np.inf)
    return replace(tracking, steady=errors.max(axis=0))

"""Chooses a primitive's cell, reference, gains and bounds. None of these choices needs to be trusted."""

from dataclasses import dataclass, replace
from functools import lru_cache

import itertools
import os
import numpy as np

from offline.feedback import SLACK, Tracking, forecast, tuned_weights
from offline.fitting import Margins, largest_box, simulated_ranges, trimmed_scale
from offline.limits import passage
from offline.linear import Linearisation, cost_to_go, gains_along, linearised
from offline.model import Model, model_of
from offline.recipe import Family, Impossible, Range, Task
from offline.reference import Reference, factor_values, follow, representable
from reachability.arrays import Floats
from reachability.interval import Interval
from vehicle_models import Vehicle

_ZONES = 4
_NEARBY = 0.1  # of the scope
_NEWTON_STEPS = 8
_MOST_DRIFT = 1e-9


@dataclass(frozen=True, eq=False)
class Design:
    """A primitive before its proof. `cell` is (D, 2) and `gains` (K, m, n)."""

    cell: Floats
    reference: Reference
    gains: Floats
    tracking: Tracking


def design(task: Task, caution: float) -> Design:
    """Design a primitive. Held inputs keep `caution` times the forecast distance from the limits."""
    model = model_of(task.vehicle)
    return _along_solution(model, task) if task.family.end else _held(model, task, caution)


def _held(model: Model, task: Task, caution: float) -> Design:
    family, count, exponents = task.family, len(model.shape), task.layout.exponents
    trimmed = np.array([piece.trimmed for piece in task.pieces], dtype=bool)
    shape = task.wanted[:count]
    if family.hovers:
        wanted, places = np.repeat(_hovering_input(model)[:, None], 2, axis=1), []
    else:
        places = [count + task.layout.parameters.index(u.name) for u in task.vehicle.inputs]
        wanted = task.wanted[places]
    schedule = _schedule(task.vehicle, replace(family, parameters=()), tuple(piece[1:] for piece in task.pieces))
    if trimmed.any():
        band = _least(model, np.where(trimmed[:, None], schedule.scope, shape), wanted)
        _, margins = _tracking(model, family, schedule, band[:count] * ~trimmed[:, None])
        shape[trimmed] *= trimmed_scale(model, family.steps, margins, band, trimmed)

    least = _least(model, shape, wanted)
    tracking, margins = _tracking(model, family, schedule, shape)
    margins = Margins(caution * margins.states, caution * margins.inputs)
    box = largest_box(model, family.steps, margins, least, np.vstack([shape, wanted]))
    cell = task.wanted
    cell[:count], cell[places] = box[:count], box[count : count + len(places)]
    cell = representable(cell)

    feedforward = np.zeros((len(exponents), family.steps, len(wanted)), dtype=np.float32)
    if family.hovers:
        feedforward[0] = wanted[:, 0]
    else:
        feedforward[:] = factor_values(exponents, cell)[:, None, places]
    reference = follow(model, exponents, cell, feedforward)
    gains = np.repeat(tracking.gain[None], family.steps, axis=0)
    return Design(cell, reference.standing_still() if family.hovers else reference, gains, tracking)


def _along_solution(model: Model, task: Task) -> Design:
    from offline.optimal_control import fitted_feedforward  # only these families need CasADi

    family, cell = task.family, representable(task.wanted)
    feedforward = fitted_feedforward(task.vehicle, task.layout, family, cell)
    reference = follow(model, task.layout.exponents, cell, feedforward)
    middle = reference.states[0][:, model.shape].astype(float)
    system = _steady_system(model, middle[0])
    weights = tuned_weights(model, family, [system], reference.state_ranges()[:, model.shape], reference.input_ranges())
    along = [linearised(model, state, inputs) for state, inputs in zip(middle, feedforward[0], strict=False)]
    gains = gains_along(along, weights, cost_to_go(system, weights, family.steps))
    return Design(cell, reference, gains, forecast(model, family, [system], [weights]))


@dataclass(frozen=True, eq=False)
class _Schedule:
    """Weights that change smoothly along the diagonal of a recipe's `scope` (s, 2), as from slow to fast.

    `direction` (s,) runs from the lowest corner to the highest, and leaves trimmed states alone.
    `logarithms` (zones, n + m) are those of the weights for equal zones along it. `widest_pose` (n,) is the
    largest bound of any zone on the errors of the pose, which nothing may shrink on the way to rest.
    """

    scope: Floats
    direction: Floats
    logarithms: Floats
    widest_pose: Floats

    def place(self, shape: Floats) -> float:
        """How far along the diagonal a state lies, from 0 to 1."""
        return float((shape - self.scope[:, 0]) @ np.linalg.pinv(self.direction[None])[:, 0])

    def weights(self, shape: Floats) -> Floats:
        knots = (np.arange(len(self.logarithms)) + 0.5) / len(self.logarithms)
        return np.exp([np.interp(self.place(shape), knots, column) for column in self.logarithms.T])


@lru_cache(maxsize=16)
def _schedule(vehicle: Vehicle, family: Family, axes: tuple[tuple[Range, bool], ...]) -> _Schedule:
    """Tune each zone at its middle, with the trimmed states at zero and halfway out."""
    model, trimmed = model_of(vehicle), np.array([trim for _, trim in axes], dtype=bool)
    scope = np.array([scope for scope, _ in axes]).reshape(-1, 2)
    direction, tuned, starts = np.diff(scope)[:, 0] * ~trimmed, [], []
    none = Margins(np.zeros(len(axes)), np.zeros(len(vehicle.inputs)))
    for borders in itertools.pairwise(np.linspace(0, 1, (_ZONES if direction.any() else 1) + 1)):
        zone = np.where(trimmed[:, None], scope, scope[:, :1] + np.outer(direction, borders))
        points = [zone.mean(axis=1) * ~trimmed]
        if trimmed.any():
            zone[trimmed] *= trimmed_scale(model, 1, none, _least(model, zone, vehicle.input_limits), trimmed) * float(os.environ.get("H",.5))
            points.append(np.where(trimmed, zone[:, 1], points[0]))
        ranges = simulated_ranges(model, 1, _least(model, zone, vehicle.input_limits))
        systems = [_steady_system(model, point) for point in points]
        tuned.append(tuned_weights(model, family, systems, *ranges))
        starts.append(forecast(model, replace(family, steps=2 * family.steps), systems[:1], tuned[-1:]).steady)
    widest_pose = SLACK * np.max(starts, axis=0)
    widest_pose[model.shape] = 0
    return _Schedule(scope, direction, np.log(tuned), widest_pose)


def _steady_system(model: Model, shape: Floats) -> Linearisation:
    return linearised(model, shape, _steady_input(model, shape))


def _least(model: Model, shape: Floats, wanted: Floats) -> Floats:
    """The box (s + m, 2) of a cell and of the one input within `wanted` that changes its centre least."""
    held = np.clip(_steady_input(model, shape.mean(axis=1)), *wanted.T)
    return np.vstack([shape, np.column_stack([held, held])])


def _tracking(model: Model, family: Family, schedule: _Schedule, cell: Floats) -> tuple[Tracking, Margins]:
    """The gain of a cell (s, 2), with bounds that also hold the errors of its neighbours on either side."""
    centre = cell.mean(axis=1)
    place = schedule.place(centre)
    shifts = [0.0, *(np.clip(place + np.array([-_NEARBY, _NEARBY]), 0, 1) - place)]
    points = [centre + shift * schedule.direction for shift in shifts]
    systems = [_steady_system(model, point) for point in points]
    tracking = forecast(model, family, systems, [schedule.weights(point) for point in points])
    # Long ways to rest run through the cells near zero of the trimmed states. Elsewhere room costs more.
    outward = np.abs(centre / np.abs(schedule.scope).max(axis=1, initial=1e-9))[schedule.direction == 0]
    floor = schedule.widest_pose * (1 - outward.max(initial=0) / 2)
    start, envelope = np.maximum([tracking.start, tracking.envelope], floor)
    tracking = replace(tracking, start=start, envelope=envelope)
    shape, limits = cell.T[:, None].repeat(2, axis=1), model.vehicle.input_limits.T[:, None]
    bulge = passage(model, Interval(*shape), Interval(*limits)).bulge
    return tracking, Margins((tracking.envelope + bulge)[model.shape], tracking.feedback(model.noise))


def _steady_input(model: Model, shape: Floats) -> Floats:
    """The input that changes the shape states least, by Gauss-Newton steps from the middle of the limits."""
    limits = model.vehicle.input_limits
    inputs, nudges = limits.mean(axis=1), np.diag(np.diff(limits)[:, 0] * 1e-6)
    stacked = np.broadcast_to(shape, (len(inputs), len(shape)))
    for _ in range(_NEWTON_STEPS):
        rates = model.calm_rates(shape, inputs)
        slopes = model.calm_rates(stacked, inputs + nudges) - rates
        if not np.isfinite(slopes).all() or np.abs(rates).max(initial=0) < _MOST_DRIFT**2:
            break
        inputs = np.clip(inputs - nudges @ np.linalg.lstsq(slopes.T, rates, rcond=1e-7)[0], *limits.T)
    return inputs


def _hovering_input(model: Model) -> Floats:
    shape = np.zeros(len(model.shape))
    inputs = _steady_input(model, shape)
    if not np.abs(model.calm_rates(shape, inputs)).max(initial=0) <= _MOST_DRIFT:
        raise Impossible(
            "no input within its limits keeps all states at zero. Choose states that are zero while hovering, "
            "or give the vehicle a brake under `rest`."
        )
    return inputs

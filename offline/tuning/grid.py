"""Divides the operating range: finely where the dynamics change, at zero speed, and next to a limit."""

import math

import numpy as np

from offline.spec.division import OVERLAP
from offline.synthesis.linear import steady_input
from offline.synthesis.local import margins_of
from offline.tuning.motion import Motion
from offline.tuning.survey import Survey
from offline.verification.limits import excess, widened
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats

_KNOTS = 33  # along each factor, at which the dynamics are compared
_PROBES = 24  # points of the survey through which that is done
_PROBE = 1e-3  # of a bound: the step of a central difference
_EDGE_TRIALS = 1000
_VARIATION = 0.15  # of the errors' change over a primitive, in units of their bounds, across one cell
_COARSER = 1.15  # the factor on that, until the cells are few enough
_MOST_PIECES = 12  # of one factor, besides those next to a limit
_RAMP: tuple[float, ...] = (1.0, 0.3)  # borders next to a limit, in what one primitive can add to the state
_RAMP_WORTH = 0.9  # of variation: cells grow by this much before one of those borders is given up
_LONGEST_RAMP = 0.4  # of the way from rest to the limit
_NEGLIGIBLE = 1e-6


def within_limits(motion: Motion, survey: Survey, bounds: Floats) -> tuple[Floats, Bools]:
    """Shrink a survey's box to the states that can be held with room for errors, and say which ends moved."""
    model, count, box = motion.model, motion.count, survey.box.copy()
    limited = np.zeros(box.shape, dtype=bool)
    shares = np.linspace(0, 1, _EDGE_TRIALS + 1)[1:]
    for i, side in np.ndindex(count, 2):
        if not any(limit.excess.has(motion.symbols[i]) for limit in model.vehicle.limits):
            continue
        line = np.tile(motion.standing, (len(shares), 1))
        line[:, i] += shares * (box[i, side] - motion.standing[i])
        edge = line[-1, :count].copy()
        edge[i] = np.clip(edge[i], *model.vehicle.state_limits[model.shape[i]])
        near = np.column_stack([motion.standing, motion.standing])
        near[i], near[count:] = edge[i], box[count:]
        margins = margins_of(model, bounds, near)
        steady = np.clip(steady_input(model, edge), *box[count:].T)
        states = np.repeat(line[:, None, :count], 2, axis=1)
        inputs = np.broadcast_to(steady, (len(shares), 1, len(steady)))
        over = excess(
            model,
            Interval(states, states),
            widened(Interval(inputs, inputs), margins.inputs),
            1.1 * np.where(np.isfinite(margins.states), margins.states, bounds[model.shape]),
        )
        involved = [limit.excess.has(motion.symbols[i]) for limit in model.vehicle.limits]
        fitting = int(np.cumprod(over[:, 0, involved].max(axis=1) <= 0).sum())
        if fitting < len(shares):
            box[i, side], limited[i, side] = line[max(fitting - 1, 0), i], True
    return box, limited


def borders_of(
    motion: Motion, survey: Survey, bounds: Floats, steps: int, *, units: Floats, most: int
) -> list[Floats]:
    """The borders along each shape state and each input, for at `most` so many primitives if that can be.

    The `bounds` (n + m,) set the room at the limits. Changes of the dynamics count in `units` (n + m,).
    """
    box, limited = within_limits(motion, survey, bounds)
    duration = steps * motion.model.vehicle.period
    knots = np.linspace(box[:, 0], box[:, 1], _KNOTS).T
    variations = [duration * _variation(motion, survey, units, j, knots[j]) for j in range(len(box))]
    reach = np.abs(np.vstack([survey.rates * duration, np.zeros((len(box) - motion.count, 2))]))
    tolerance, ramp = _VARIATION, _RAMP
    while True:
        axes = []
        for j, (lower, upper) in enumerate(box):
            fixed = {lower, upper}
            if lower < 0 < upper and variations[j][-1] > _NEGLIGIBLE and _reverses(motion, j, upper):
                fixed.add(0.0)
            for side, inwards in ((0, 1), (1, -1)):
                length = min(reach[j, side], _LONGEST_RAMP * abs(box[j, side] - motion.standing[j]))
                if limited[j, side] and length > 0.02 * (upper - lower):
                    fixed |= {box[j, side] + inwards * share * length for share in ramp}
            axes.append(_divided(sorted(fixed), knots[j], variations[j], tolerance, limited[j]))
        if math.prod(max(len(axis) - 1, 1) for axis in axes) <= most:
            return axes
        if ramp and tolerance > (len(_RAMP) + 1 - len(ramp)) * _RAMP_WORTH:
            tolerance, ramp = _VARIATION, ramp[:-1]
        elif not ramp and tolerance > max(variation[-1] for variation in variations):
            return axes
        else:
            tolerance *= _COARSER


def _divided(
    fixed: list[float], knots: Floats, variation: Floats, tolerance: float, limited: Bools
) -> Floats:
    """Add borders between the fixed ones, at equal steps of the variation."""
    borders, tolerance = fixed[:1], max(tolerance, variation[-1] / _MOST_PIECES, _NEGLIGIBLE)
    for upper in fixed[1:]:
        first, last = np.interp([borders[-1], upper], knots, variation)
        levels = np.linspace(first, last, max(math.ceil((last - first) / tolerance), 1) + 1)[1:-1]
        borders += [*np.interp(levels, variation, knots), upper]
    result = np.array(borders)
    if len(result) > 1:  # a cell reaches beyond its borders, which must not take it past a limit
        result[[0, -1]] += OVERLAP * limited * (result[[1, -2]] - result[[0, -1]])
    # Rounding moves the ends inwards, and each border by less than a thousandth of the range.
    decimals = 3 - math.floor(math.log10(max(np.ptp(result), 1e-9)))
    result[[0, -1]] += [0.5, -0.5] * np.array(10.0**-decimals) * (len(result) > 1)
    return np.unique(result.round(decimals)) + 0.0


def _reverses(motion: Motion, j: int, value: float) -> bool:
    """Whether factor j alone moves the vehicle, or is an input that multiplies the effect of another."""
    point, symbol, vehicle = motion.standing.copy(), motion.symbols[j], motion.model.vehicle
    point[j] = value
    if (
        np.abs(motion.twist_at(point) - motion.twist_at(motion.standing))[:2].max()
        > _NEGLIGIBLE * motion.size
    ):
        return True
    others = [u for u in vehicle.inputs if u != symbol]
    slopes = [vehicle.dynamics[i].diff(u) for i in motion.model.shape for u in others if j >= motion.count]
    return any(
        slope != 0 and slope.subs(symbol, 0).subs(dict.fromkeys(vehicle.disturbances, 0)) == 0
        for slope in slopes
    )


def steepest(motion: Motion, bounds: Floats, box: Floats) -> int:
    """The factor along which the errors' rates change most within a box (s + m, 2)."""
    along = np.linspace(box[:, 0], box[:, 1], 3)
    lines = np.where(np.eye(len(box), dtype=bool)[:, None], along, box.mean(axis=1))
    return int((_changes(motion, bounds, lines).sum(axis=1) + _NEGLIGIBLE * (box[:, 0] < box[:, 1])).argmax())


def _changes(motion: Motion, bounds: Floats, lines: Floats) -> Floats:
    """How much the errors' rates change along lines of points (any, k, s + m), in bounds per second."""
    model, (*leading, first) = motion.model, lines.shape
    base = np.zeros((*leading, len(bounds), first + len(bounds) + len(model.disturbances)))
    base[..., :first], base[..., first + len(bounds) :] = lines[:, :, None], model.disturbances.center
    offsets = np.pad(np.diag(_PROBE * bounds), ((0, 0), (first, len(model.disturbances))))
    with np.errstate(all="ignore"):
        differences = model.error_rates(base + offsets) - model.error_rates(base - offsets)
        slopes = differences / (2 * _PROBE * bounds[: len(model.vehicle.states)])
        return np.nan_to_num(np.abs(np.diff(slopes, axis=1)).sum(axis=2).max(axis=-1), nan=0.0, posinf=0.0)


def _variation(motion: Motion, survey: Survey, bounds: Floats, j: int, knots: Floats) -> Floats:
    """How much the errors' rates have changed along factor j by each knot, in their bounds per second."""
    points = survey.points[np.linspace(0, len(survey.points) - 1, _PROBES).astype(int)]
    lines = np.repeat(points[:, None], len(knots), axis=1)
    lines[..., j] = knots
    changes = _changes(motion, bounds, lines).mean(axis=0)
    return np.append(0.0, np.cumsum(changes))

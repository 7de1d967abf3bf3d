"""Designs for a `tuning` without `at`: primitives share their weights and bounds, and each has its own gain.

Shared bounds let any primitive take over from any other. A gain from the centre of the primitive's own cell
and inputs suits reversing, turning on the spot and moving sideways alike.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from offline.spec.task import Box, Family, Impossible, Task
from offline.synthesis.feedback import FREE_DEVIATION
from offline.synthesis.fitting import Margins, fit_test, largest_box, trimmed_scale, with_steady_input
from offline.synthesis.guide import guide_of
from offline.synthesis.linear import Linearisation, best_gain, cost_to_go, linearised
from offline.verification.design import Design
from offline.verification.limits import inter_sample_bounds, widened
from offline.verification.model import Model
from offline.verification.reference import factor_values, representable
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Floats

_MARGIN_SLACK = 1.02  # proved ranges are a little wider than simulated ones
_AT_LIMIT = 0.01  # of an input's range; a side this near to the end of it counts as lying there
_SEEDS = 64  # inputs that are tried where the steady one does not keep the limits
_INNER_PERIODS = 12  # chains get a thinner tube for so long, which is enough for a stop from a crawl


def local_design(model: Model, task: Task, *, backoff: float = 0.0) -> Design:
    """Design a primitive whose inputs give up the share `backoff` of the ranges that seem to fit."""
    steps, count, n = task.family.steps, len(model.shape), len(model.vehicle.states)
    deviations, bounds = _rows(task.family)
    least, box = fitted_box(model, task)
    rows = [count + task.layout.parameters.index(u.name) for u in task.vehicle.inputs]
    cell, usable = task.wanted, usable_inputs(model, bounds)
    # Only sides at a limit give way. The others meet a neighbour, and would leave a hole.
    at_limit = (box[count:] != cell[rows]) | (np.abs(box[count:] - usable) <= _AT_LIMIT * np.diff(usable))
    box = np.vstack([box[:count], box[count:] - backoff * at_limit * (box - least)[count:]])
    cell[:count], cell[rows] = box[:count], box[count:]
    cell, centre = representable(cell), box.mean(axis=1)
    gain = local_gain(model, linearised(model, centre[:count], centre[count:]), deviations, steps)
    envelope = np.append(bounds[:n], np.resize(bounds[n:], len(model.in_flight)))
    return Design(
        name=task.name,
        exponents=task.layout.exponents,
        cell=cell,
        feedforward=np.repeat(factor_values(task.layout.exponents, cell)[:, None, rows], steps, axis=1),
        gains=np.repeat(gain[None], steps, axis=0),
        initial_error=envelope,
        envelope=envelope,
        allowance=np.maximum(bounds[n:] - np.abs(gain) @ model.noise, 0),
        required_error=np.array(task.family.initial, dtype=float),
        stationary=False,
        stepwise=task.family.stepwise,
        limits_first=True,
        inner_runs=(math.ceil(_INNER_PERIODS / steps),),
    )


def local_gain(model: Model, system: Linearisation, deviations: Floats, steps: int) -> Floats:
    """The LQR gain (..., m, n') for deviations (..., n + m) of states and inputs, by Bryson's rule."""
    queued = [len(model.vehicle.states)] * len(model.in_flight)
    weights = np.insert(deviations, queued, FREE_DEVIATION, axis=-1) ** -2.0
    return best_gain(system, weights, cost_to_go(system, weights, steps))


@lru_cache(maxsize=1024)  # the choice of a recipe and each attempt at a proof ask for the same
def fitted_box(model: Model, task: Task) -> tuple[Floats, Floats]:
    """The task's cell with one input that keeps the limits, and with the widest ranges that do: (s + m, 2).

    Raises
    ------
    Impossible
        If no input keeps the limits from the whole cell.
    """
    least, wanted, margins = seeded_box(model, task)
    guide = guide_of(model, task.family)
    return least, largest_box(guide, task.family.steps, margins, least=least, wanted=wanted)


def seeded_box(model: Model, task: Task) -> tuple[Floats, Floats, Margins]:
    """The first result of `fitted_box`, the box that is wanted, and the margins to the limits."""
    family, count, guide = task.family, len(model.shape), guide_of(model, task.family)
    bounds, cell = _rows(family)[1], task.wanted
    shape = cell[:count]
    inputs = cell[[count + task.layout.parameters.index(u.name) for u in task.vehicle.inputs]]
    inputs = np.clip(inputs, *usable_inputs(model, bounds).T[..., None])
    if (trimmed := np.array([piece.trimmed for piece in task.pieces], dtype=bool)).any():
        band = tuple(piece.scope if piece.trimmed else piece.side for piece in task.pieces)
        shape[trimmed] *= _band_scale(model, family, band, tuple(trimmed))
    shape = guide.completed(shape)
    least, wanted = with_steady_input(guide, shape, inputs), np.vstack([shape, inputs])
    margins = margins_of(model, bounds, wanted)
    fits = fit_test(guide, family.steps, margins)
    if fits(least):
        return least, wanted, margins
    shares = qmc.Halton(len(inputs), scramble=False).random(_SEEDS)
    shares = np.vstack([np.full(len(inputs), 0.5), shares, np.round(shares)])
    seeds = np.repeat(least[None], len(shares), axis=0)
    seeds[:, count:] = (inputs[:, 0] + shares * np.diff(inputs)[:, 0])[..., None]
    if not (fitting := fits(seeds)).any():
        raise Impossible(
            "no input keeps the limits from all of this cell, with room for the `bounds` of its `tuning`. "
            "Narrow `cells` or those bounds, or list it under `skip`."
        )
    # The seed in the midst of those that fit leaves the box most room to grow.
    distances = np.linalg.norm(shares[fitting] - shares[fitting].mean(axis=0), axis=1)
    return seeds[fitting][distances.argmin()], wanted, margins


def usable_inputs(model: Model, bounds: Floats) -> Floats:
    """(m, 2): the inputs' limits, less the room for feedback that the bounds (n + m,) ask for."""
    limits = model.vehicle.input_limits
    room = np.minimum(_MARGIN_SLACK**2 * bounds[len(model.vehicle.states) :], np.diff(limits)[:, 0] / 2)
    return limits + np.outer(room, [1, -1])


def margins_of(model: Model, bounds: Floats, box: Floats) -> Margins:
    """How far errors and feedback within bounds (n + m,) reach beyond references from a box (s + m, 2)."""
    count, errors, feedback = len(model.shape), bounds[model.shape], bounds[len(model.vehicle.states) :]
    shape = widened(Interval(*box[:count].T[:, None].repeat(2, axis=1)), errors)
    bulge = inter_sample_bounds(model, shape, widened(Interval(*box[count:].T[:, None]), feedback)).bulge
    return Margins(states=_MARGIN_SLACK * (errors + bulge[model.shape]), inputs=_MARGIN_SLACK * feedback)


def _rows(family: Family) -> tuple[Floats, Floats]:
    """The deviations and the bounds (n + m,) of a family's tuning."""
    assert family.tuning is not None
    return np.ravel(family.tuning.deviations), np.ravel(family.tuning.bounds)


@lru_cache(maxsize=1024)
def _band_scale(model: Model, family: Family, band: Box, sides: tuple[bool, ...]) -> float:
    """The factor by which the trimmed `sides` of a band of cells must shrink to keep the limits."""
    guide, bounds, trimmed, scale = guide_of(model, family), _rows(family)[1], np.array(sides), 0.0
    box = with_steady_input(guide, np.array(band), usable_inputs(model, bounds))
    for _ in range(2):  # the margins depend on the result
        edge = box.copy()
        edge[: len(trimmed)][trimmed] *= scale
        margins = margins_of(model, bounds, guide.completed(edge))
        scale = trimmed_scale(guide, 1, margins, box=box, trimmed=trimmed)
    return scale

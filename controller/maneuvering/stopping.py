"""Links that bring the vehicle to rest along a path, in whichever direction it moves.

All velocities shrink in proportion, which keeps the curvature. The steering is the path's at each place.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.maneuvering.holds import Holds, miss_of, write_held
from controller.maneuvering.kinematics import Kinematics
from controller.safety.chain import ALPHA, PRIMITIVE, STEPS, Frame, boundaries_of
from controller.steering.nominal_plan import Scratch, is_at_rest
from controller.steering.steering import SteeringModel, follow
from maneuvers.slicing import slice_nominal
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

_NUDGE = 1e-3  # of a factor, for a derivative by differences
_SWEEPS = 6  # of coordinate descent for the inputs; they are few, and hardly coupled
_NEAR_CELL = 0.05  # of the coordinates' scale: how far a state may lie outside all cells
_SAME_WAY = 0.8  # the cosine between the path's velocities and the vehicle's, above which it follows them
_STEERING_WEIGHT = 0.5  # of a state that need not come to rest, against one that must
_INPUT_WEIGHT = 1e-6  # of a squared input, which decides only what the aim leaves open


class Stopper(NamedTuple):
    """What a stop needs of the `Kinematics`, and its work space."""

    holds: Holds
    rates: Floats
    is_velocity: Bools
    radius: float
    knot: Floats
    aim: Floats  # (n,): the state that the link is to end in
    misses: Floats  # (n,): by how much it does not, in weighted units
    slopes: Floats  # (C, n): of those, by each input's factor
    link: Floats


def knots_of(model: SteeringModel, holds: Holds, chain: Floats, path: Floats) -> Floats:
    """The knots of a chain of held inputs, whose reference is `path`."""
    knots = np.zeros((len(chain) + 1, holds.states + model.tables.inputs + 1))
    primitives, factors = chain[:, PRIMITIVE].astype(int), holds.factors[holds.columns >= holds.states]
    values = model.cells.middle[primitives] + model.cells.half[primitives] * chain[:, ALPHA:]
    knots[:, : holds.states] = path[boundaries_of(chain), : holds.states]
    knots[:-1, holds.states : -1], knots[:-1, -1] = values[:, factors], chain[:, STEPS]
    return knots


def stopper_for(model: SteeringModel, kinematics: Kinematics) -> Stopper:
    """Allocate the work space."""
    holds, n = kinematics.holds, kinematics.holds.states
    return Stopper(
        holds=holds,
        rates=kinematics.rates,
        is_velocity=kinematics.is_velocity,
        radius=kinematics.moves.radius,
        knot=np.zeros(n + model.tables.inputs + 1),
        aim=np.zeros(n),
        misses=np.zeros(n),
        slopes=np.zeros((len(holds.columns), n)),
        link=np.zeros(ALPHA + model.tables.factors),
    )


@inner_kernel
def _travel(frame: Frame, radius: float, first: Floats, second: Floats) -> float:
    dx, dy = second[frame.x] - first[frame.x], second[frame.y] - first[frame.y]
    return math.sqrt(dx * dx + dy * dy + (radius * (second[frame.heading] - first[frame.heading])) ** 2)


@inner_kernel
def _seconds_to_rest(stopper: Stopper, state: Floats) -> float:
    seconds = 0.0
    for i in range(len(stopper.rates)):
        if stopper.is_velocity[i]:
            seconds = max(seconds, abs(state[i]) / stopper.rates[i])
    return seconds


@inner_kernel
def _set_aim(stopper: Stopper, on_path: Floats, kept: float) -> None:
    """Aim for the path's steering, and for a share of the present velocities, made like the path's."""
    knot, mine, theirs, both = stopper.knot, 1e-300, 1e-300, 0.0
    for i in range(len(stopper.rates)):
        if stopper.is_velocity[i]:
            a, b = knot[i] / stopper.rates[i], on_path[i] / stopper.rates[i]
            mine, theirs, both = mine + a * a, theirs + b * b, both + a * b
    follows = both > _SAME_WAY * math.sqrt(mine) * math.sqrt(theirs)
    for i in range(len(stopper.rates)):
        velocity = on_path[i] * math.sqrt(mine / theirs) if follows else knot[i]
        stopper.aim[i] = kept * velocity if stopper.is_velocity[i] else on_path[i]


@inner_kernel
def _fit_inputs(model: SteeringModel, scratch: Scratch, stopper: Stopper, box: int) -> float:
    """Write to `stopper.link` the link of a box that ends nearest to the aim, and give its squared miss."""
    holds, misses, slopes, nominal = stopper.holds, stopper.misses, stopper.slopes, scratch.lines.nominal
    write_held(model, holds, box, stopper.knot, stopper.link)
    primitive, alpha = holds.primitives[box], stopper.link[ALPHA:]
    end, shape = round(stopper.knot[-1]) * model.tables.states, len(model.cells.shape_states)
    for c in range(shape - 1, len(holds.columns)):  # first as it is, then with each input nudged
        if c >= shape:
            alpha[holds.factors[c]] += _NUDGE
        slice_nominal(model.tables, primitive, alpha, scratch.lines)
        for i in model.cells.shape_states:
            weight = (1.0 if stopper.is_velocity[i] else _STEERING_WEIGHT) / stopper.rates[i]
            miss = weight * (nominal[end + i] - stopper.aim[i])
            if c >= shape:
                slopes[c, i] = (miss - misses[i]) / _NUDGE
            else:
                misses[i] = miss
        if c >= shape:
            alpha[holds.factors[c]] -= _NUDGE
    for _ in range(_SWEEPS):
        for c in range(shape, len(holds.columns)):
            along, norm, d = 0.0, _INPUT_WEIGHT, holds.factors[c]
            for i in model.cells.shape_states:
                along, norm = along + slopes[c, i] * misses[i], norm + slopes[c, i] ** 2
            moved = min(max(alpha[d] - along / norm, -1.0), 1.0)
            for i in model.cells.shape_states:
                misses[i] += slopes[c, i] * (moved - alpha[d])
            alpha[d] = moved
    total = 0.0
    for i in model.cells.shape_states:
        total += misses[i] ** 2
    return total


@inner_kernel
def _best_link(model: SteeringModel, scratch: Scratch, stopper: Stopper, link: Floats) -> bool:
    """Write the best link of all boxes that start nearest to the knot's state. Tell whether any is near."""
    holds, shape = stopper.holds, len(model.cells.shape_states)
    nearest, least = _NEAR_CELL**2, math.inf
    for box in range(len(holds.primitives)):
        miss = miss_of(holds, box, stopper.knot, shape, 1.0, nearest + 1e-12)
        if miss <= nearest:
            fit = _fit_inputs(model, scratch, stopper, box)
            if miss < nearest or fit < least:
                for column in range(len(link)):
                    link[column] = stopper.link[column]
                nearest, least = miss, fit
    return least < math.inf


@lean_kernel
def stop(
    model: SteeringModel,
    scratch: Scratch,
    stopper: Stopper,
    start: Floats,
    path: Floats,
    effort: float,
    tail: Floats,
) -> int:
    """Write to `tail` the links that brake from a state along a `path` of states, with a share of all effort.

    Like `brake`, it gives their number, which is at least 1, or else -1.
    """
    frame, knot, n = model.frame, stopper.knot, stopper.holds.states
    for i in range(len(knot)):
        knot[i] = start[i] if i < n else 0.0
    sample, behind, pace = 0, 0.0, 0.0  # the place on the path, the travel beyond it, and that of a period
    if len(path) > 1:
        pace = _travel(frame, stopper.radius, path[0], path[1])
    for count in range(len(tail)):
        if is_at_rest(model.surrogate.rest_bounds, knot[:n]):
            knot[-1] = 0
            _set_aim(stopper, knot, 1.0)
            return count if count > 0 else (1 if _best_link(model, scratch, stopper, tail[0]) else -1)
        needed = _seconds_to_rest(stopper, knot) / (effort * frame.period)
        knot[-1] = min(max(math.ceil(needed), 2), stopper.holds.steps)
        kept = max(0.0, 1 - knot[-1] / needed) if needed > 0.0 else 0.0
        behind += pace * knot[-1] * (1 + kept) / 2
        while sample < len(path) - 1:
            step = _travel(frame, stopper.radius, path[sample], path[sample + 1])
            if step > 2 * behind or step < pace * kept / 4:  # that is far enough, or the path stops here
                break
            sample, behind = sample + 1, behind - step
        _set_aim(stopper, path[sample], kept)
        if not _best_link(model, scratch, stopper, tail[count]):
            break
        end = follow(model, tail[count], scratch.lines, scratch.path)
        pace = _travel(frame, stopper.radius, scratch.path[end - 1], scratch.path[end])
        for i in range(n):
            knot[i] = scratch.path[end, i]
    return -1

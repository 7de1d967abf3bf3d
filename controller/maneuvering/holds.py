"""The primitives that hold their inputs, taken together as one model of the vehicle.

A *knot* is a row of the n states at a link's start, the m inputs that it holds, and its length in periods.
Its shape states and inputs are its C *coordinates*. Each primitive covers a box of those.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA
from controller.steering.cells import factor_of, start_link
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

STATE_FIRST = 100.0
"""A link can only start in its cell, so a miss in a state that is settled counts so many times."""


class Holds(NamedTuple):
    """H primitives that hold their inputs."""

    primitives: Ints  # (H,): their indices in the library
    low: Floats  # (H, C): the corners of their boxes
    high: Floats
    hull: Floats  # (2, C): those of the box round them all
    columns: Ints  # (C,): the place of each coordinate in a knot
    factors: Ints  # (C,): and in α
    scale: Floats  # (C,): a large value of each, by which misses are compared
    states: int  # n
    steps: int  # the periods of the shortest


def holds_of(library: Library) -> Holds | None:
    """Find the primitives whose parameters are their inputs. None if there are none."""
    platform, stack, shape = library.platform, library.stack, len(library.platform.shape_states)
    if not set(platform.inputs) <= set(library.parameters):
        return None
    inputs = [shape + library.parameters.index(name) for name in platform.inputs]
    ranges = stack.cell[:, inputs]
    is_held = np.isclose(stack.feedforward[:, 0, 0], ranges.mean(axis=2), atol=1e-6).all(axis=1)
    primitives = np.flatnonzero(is_held & np.diff(ranges).any(axis=(1, 2)))
    if not len(primitives):
        return None
    factors, n = np.array([*range(shape), *inputs]), len(platform.states)
    low, high = (np.ascontiguousarray(stack.cell[primitives][:, factors, side]) for side in range(2))
    return Holds(
        primitives=primitives,
        low=low,
        high=high,
        hull=np.array([low.min(axis=0), high.max(axis=0)]),
        columns=np.array([*platform.shape_states, *range(n, n + len(inputs))]),
        factors=factors,
        scale=np.maximum((high.max(axis=0) - low.min(axis=0)) / 2, 1e-9),
        states=n,
        steps=int(stack.steps[primitives].min()),
    )


@inner_kernel
def miss_of(
    holds: Holds, box: int, knot: Floats, coordinates: int, state_weight: float, most: float
) -> float:
    """The squared distance of a knot's first coordinates from a box, or at least `most` if it is more."""
    total = 0.0
    for c in range(coordinates):
        value = knot[holds.columns[c]]
        miss = max(holds.low[box, c] - value, value - holds.high[box, c], 0.0) / holds.scale[c]
        total += (miss * state_weight if holds.columns[c] < holds.states else miss) ** 2
        if total >= most:
            break
    return total


@inner_kernel
def nearest_box(holds: Holds, knot: Floats, hint: int, state_weight: float) -> int:
    """The box that is nearest to a knot. The box `hint` is tried first."""
    best, least = hint, miss_of(holds, hint, knot, len(holds.columns), state_weight, math.inf)
    for box in range(len(holds.primitives)):
        if least == 0.0:
            break
        miss = miss_of(holds, box, knot, len(holds.columns), state_weight, least)
        if miss < least:
            best, least = box, miss
    return best


@inner_kernel
def write_held(model: SteeringModel, holds: Holds, box: int, knot: Floats, link: Floats) -> None:
    """Write the link of a box that comes nearest to a knot."""
    primitive = holds.primitives[box]
    start_link(model.frame, model.cells, primitive, round(knot[-1]), knot, link)
    for c in range(len(holds.columns)):
        factor = holds.factors[c]
        link[ALPHA + factor] = factor_of(model.cells, primitive, factor, knot[holds.columns[c]])


@lean_kernel
def write_chain(model: SteeringModel, holds: Holds, knots: Floats, chain: Floats) -> None:
    """Turn knots of whole periods into links."""
    box = 0
    for k in range(len(chain)):
        box = nearest_box(holds, knots[k], box, STATE_FIRST)
        write_held(model, holds, box, knots[k], chain[k])

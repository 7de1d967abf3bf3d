"""Joins proved primitives into a library: the edges between them, and the way in which it rests."""

from collections.abc import Sequence

import numpy as np

from maneuvers.library import Edges, Hover, Library, Stack
from maneuvers.platform import Platform
from maneuvers.primitive import Primitive
from offline.spec.recipe import Recipe
from offline.verification.error_tube import ErrorTube
from offline.verification.reference import ranges
from reachability.sets.interval import Interval
from reachability.sets.rounding import row_sums
from vehicle_models import Vehicle
from zonoplan._base.arrays import Bools, Ints
from zonoplan._base.errors import InputError

MISMATCH = 0.25
"""The share of its first envelope by which a reference may start outside its cell. The error absorbs it."""

_MOST_REPEATS = 40
_HOVER_MARGIN = 1.01  # far above the rounding of the few products in that proof


def assemble(recipe: Recipe, primitives: Sequence[Primitive]) -> Library:
    """Make the library of a recipe from those of its primitives that were proved."""
    vehicle, exponents = recipe.vehicle, recipe.layout.exponents
    names = tuple(primitive.name for primitive in primitives)
    hover = None
    if vehicle.rest is None:
        if "hover" not in names:
            raise InputError(f"{recipe.name}: the vehicle rests by hovering, but that could not be proved.")
        hover = _hover(recipe.name, names.index("hover"), primitives[names.index("hover")])
    edges = _edges(list(vehicle.shape_states), exponents, primitives)
    return Library(
        platform_of(vehicle), recipe.layout.parameters, exponents, names, Stack.of(primitives), edges, hover
    )


def platform_of(vehicle: Vehicle) -> Platform:
    """What the planner must know of a vehicle."""
    return Platform(
        name=vehicle.name,
        states=tuple(state.name for state in vehicle.states),
        inputs=tuple(symbol.name for symbol in vehicle.inputs),
        period=vehicle.period,
        position=vehicle.position,
        heading=vehicle.heading,
        noise=vehicle.noise,
        input_limits=vehicle.input_limits,
        state_limits=vehicle.state_limits,
        bodies=np.array([(*body.along, *body.across) for body in vehicle.bodies]),
        body_headings=np.array([body.heading for body in vehicle.bodies]),
        rest=vehicle.rest,
        definition=vehicle.definition,
    )


def _edges(shape: list[int], exponents: Ints, primitives: Sequence[Primitive]) -> Edges:
    cells = np.array([primitive.cell[: len(shape)] for primitive in primitives])
    starts = np.array([primitive.envelope[0] for primitive in primitives])
    slack = MISMATCH * starts[:, shape]
    entries = Interval(cells[..., 0] - slack, cells[..., 1] + slack)
    targets, always = [], []
    for primitive in primitives:
        end = ranges(exponents, primitive.reference[:, -1, shape])
        met = np.flatnonzero(overlap(entries, end))
        # Where the end lies outside the next cell, the error grows by the gap.
        errors = np.tile(
            _tube(primitive).bounds(np.diag(primitive.envelope[0]), primitive.gains)[0][-1], (len(met), 1)
        )
        errors[:, shape] += np.maximum(
            np.maximum(cells[met, :, 0] - end.lower, end.upper - cells[met, :, 1]), 0
        )
        targets.append(met)
        always.append((errors < starts[met]).all(axis=1))
    return Edges(np.cumsum([0, *map(len, targets)]), np.concatenate(targets), np.concatenate(always))


def overlap(a: Interval, b: Interval) -> Bools:
    """Which boxes of two stacks share a point."""
    return np.asarray(((a.lower <= b.upper) & (b.lower <= a.upper)).all(axis=-1))


def _tube(primitive: Primitive) -> ErrorTube:
    return ErrorTube(primitive.transition, primitive.generators)


def _hover(name: str, index: int, primitive: Primitive) -> Hover:
    """Find the largest multiple of the steady error that hovering admits and brings back into itself."""
    tube = _tube(primitive)
    steady = row_sums(tube.repeated(primitive.generators[0], _MOST_REPEATS)[-1].T)
    for factor in 1.1 ** np.arange(20, 0, -1):
        settled = factor * steady
        for repeats, errors in enumerate(tube.repeated(np.diag(settled), _MOST_REPEATS)):
            if repeats and (row_sums(errors.T) * _HOVER_MARGIN <= settled).all():
                return Hover(index, settled, repeats)
            states, feedback = (bound * _HOVER_MARGIN for bound in tube.bounds(errors, primitive.gains))
            if (states > primitive.envelope).any() or (feedback > primitive.allowance).any():
                break
    raise InputError(
        f"{name}: no set of errors was found that hovering keeps. Give the recipe a wider `initial` box, "
        "or the vehicle a shorter period or smaller disturbances."
    )

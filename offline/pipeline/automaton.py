"""Joins proved primitives into a library: the edges between them, and the way in which it rests."""

from collections.abc import Sequence

import numpy as np

from maneuvers.library import Library
from maneuvers.parts import Edges, Hover, Stack
from maneuvers.platform import Platform
from maneuvers.primitive import Primitive
from offline.spec.recipe import Recipe
from offline.synthesis.attempts import find_hover
from offline.synthesis.covering import cover_of
from offline.verification.cover import covers
from offline.verification.error_tube import ErrorTube
from offline.verification.reference import ranges
from reachability.sets.interval import Interval
from vehicle_models import Vehicle
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

_ENTRY_SLACK = 0.25
"""An edge may end outside its target's cell by this share of the target's initial error box.

The tracking error absorbs the gap. A larger share gives more edges, of which the certifier refuses more.
"""


def assemble(recipe: Recipe, primitives: Sequence[Primitive]) -> Library:
    """Make the library of a recipe from those of its primitives that were proved."""
    vehicle, exponents = recipe.vehicle, recipe.layout.exponents
    return Library(
        platform=platform_of(vehicle),
        parameters=recipe.layout.parameters,
        exponents=exponents,
        names=tuple(primitive.name for primitive in primitives),
        stack=Stack.of(primitives),
        edges=_edges(list(vehicle.shape_states), exponents, primitives),
        hover=_hover(recipe.name, primitives) if vehicle.rest is None else None,
    )


def _hover(recipe_name: str, primitives: Sequence[Primitive]) -> Hover:
    names = [primitive.name for primitive in primitives]
    if "hover" not in names:
        raise InputError(f"{recipe_name}: the vehicle rests by hovering, but that could not be proved.")
    index = names.index("hover")
    if hover := find_hover(primitives[index], index):
        return hover
    raise InputError(
        f"{recipe_name}: no set of errors was found that hovering keeps. Give the recipe a wider `initial` "
        "box, or the vehicle a shorter period or smaller disturbances."
    )


def platform_of(vehicle: Vehicle) -> Platform:
    """What the planner must know of a vehicle."""
    cover, owners = _cover(vehicle)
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
        delay=vehicle.delay,
        sensor_delay=vehicle.sensor_delay,
        body_pivots=_pivots(vehicle),
        cover=cover,
        cover_owners=owners,
    )


def _pivots(vehicle: Vehicle) -> Floats | None:
    """`Platform.body_pivots`."""
    pivots = np.zeros((len(vehicle.bodies), len(vehicle.bodies), 2))
    for number, body in enumerate(vehicle.bodies):
        for parent, pivot in body.pivots:
            pivots[number, parent] = pivot
    return pivots if pivots.any() else None


def _cover(vehicle: Vehicle) -> tuple[Floats, Ints] | tuple[None, None]:
    """`Platform.cover` and its owners. A body keeps the box round it unless a closer cover is proved."""
    if not any(body.polygon or body.radius for body in vehicle.bodies):
        return None, None
    parts = []
    for body in vehicle.bodies:
        is_proved = bool(body.polygon or body.radius) and covers(cover_of(body), body)
        parts.append(cover_of(body) if is_proved else np.array([[*body.along, *body.across, 0.0]]))
    return np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _edges(shape: list[int], exponents: Ints, primitives: Sequence[Primitive]) -> Edges:
    """Join each primitive to those whose cells its references can end in."""
    cells = np.array([primitive.cell[: len(shape)] for primitive in primitives])
    initial_errors = np.array([primitive.envelope[0] for primitive in primitives])
    slack = _ENTRY_SLACK * initial_errors[:, shape]
    entries = Interval(cells[..., 0] - slack, cells[..., 1] + slack)
    targets, always = [], []
    for primitive in primitives:
        end = ranges(exponents, primitive.reference[:, -1, shape])
        met = np.flatnonzero(overlap(entries, end))
        own_errors, _ = ErrorTube.of(primitive).bounds(np.diag(primitive.envelope[0]), primitive.gains)
        errors = np.tile(own_errors[-1], (len(met), 1))
        # Where the end lies outside the next cell, the error grows by the gap.
        errors[:, shape] += np.maximum(
            np.maximum(cells[met, :, 0] - end.lower, end.upper - cells[met, :, 1]), 0
        )
        targets.append(met)
        always.append((errors < initial_errors[met]).all(axis=1))
    return Edges(
        starts=np.cumsum([0, *map(len, targets)]),
        targets=np.concatenate(targets),
        always=np.concatenate(always),
    )


def overlap(a: Interval, b: Interval) -> Bools:
    """Which boxes of two stacks share a point."""
    return np.asarray(((a.lower <= b.upper) & (b.lower <= a.upper)).all(axis=-1))

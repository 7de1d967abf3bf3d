"""Recipes: which maneuvers a vehicle should have, and from which states."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from offline.spec.division import parts_of
from offline.spec.form import (
    MAX_DEGREE,
    MAX_MONOMIALS,
    MAX_PRIMITIVES,
    MAX_STEPS,
    FamilyForm,
    RecipeForm,
    TuningForm,
    check_names,
    shape_names,
)
from offline.spec.task import Family, Follower, Layout, Piece, Range, Task, Tuning
from vehicle_models import SHIPPED, Vehicle
from vehicle_models.form import as_typed
from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Formula, parse, parse_comparisons
from zonoplan._files.reading import Document, shown

_DURATION_TOLERANCE = 1e-6  # periods; a quotient of decimals, such as 0.3 / 0.1, is not exactly whole


@dataclass(frozen=True, eq=False)
class Recipe:
    """A vehicle and the primitives wanted for it. Make one with `load` or `define`, which check it.

    Attributes
    ----------
    name
        The stem of the recipe's file, or else the vehicle's name. Messages use it.
    layout
        The factors and monomials that all its primitives share.
    """

    name: str
    vehicle: Vehicle
    layout: Layout
    _tasks: tuple[Task, ...]

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe file, or take the recipe of a shipped vehicle by its name."""
        path = Path(__file__).parents[1] / "recipes" / f"{source}.yaml" if source in SHIPPED else Path(source)
        if not path.suffix and not path.exists():
            raise InputError(f"{shown(source)} is no file and no shipped vehicle ({', '.join(SHIPPED)}).")
        document = Document.read(path)
        if isinstance(document.data, dict) and "dynamics" in document.data:
            raise InputError(f"{path}: this is a vehicle. Give a recipe that has `vehicle: {path.name}`.")
        form = document.validate(RecipeForm)
        with document.at("vehicle"):
            vehicle = Vehicle.load(form.vehicle if form.vehicle in SHIPPED else path.parent / form.vehicle)
        return _recipe(path.stem, document, form, vehicle)

    @classmethod
    def define(cls, vehicle: Vehicle, **keys: Any) -> "Recipe":
        """Make a recipe for a vehicle from the other keys of a recipe file."""
        document = Document(f"recipe for {vehicle.name}", as_typed({"vehicle": vehicle.name, **keys}))
        return _recipe(vehicle.name, document, document.validate(RecipeForm), vehicle)

    def tasks(self) -> tuple[Task, ...]:
        """The primitives to prove, in the library's order."""
        return self._tasks


def _recipe(name: str, document: Document, form: RecipeForm, vehicle: Vehicle) -> Recipe:
    if not form.families:
        raise document.error(("families",), "a recipe needs at least one.")
    layout = _layout(document, form, vehicle)
    tasks: list[Task] = []
    for title, entry in form.families.items():
        family = _family(document, form, title, vehicle)
        parts = parts_of(document, title, entry, vehicle, layout, most=MAX_PRIMITIVES - len(tasks))
        for label, (cell, ranges) in parts.items():
            tasks.append(
                Task(
                    f"{entry.name or title} {label}".strip(),
                    vehicle,
                    layout,
                    replace(family, parameters=ranges),
                    cell,
                )
            )
        if len({task.name for task in tasks}) < len(tasks):
            raise document.error(("families", title), "another family has its `name` and one of its cells.")
    tasks = _with_common_scope(tasks)
    if vehicle.rest is None:
        if "hover" in form.families:
            raise document.error(
                ("families", "hover"), "the build adds this one itself. Choose another name."
            )
        with document.at("duration"):
            steps = _steps(form.duration, vehicle)
        initial = _initial(document, ("initial",), form.initial, vehicle)
        family = Family(
            steps=steps,
            parameters=((0.0, 0.0),) * len(layout.parameters),
            end=(),
            initial=initial,
            hovers=True,
            stiffness=form.stiffness,
        )
        origin = (Piece(side=(0.0, 0.0), scope=(0.0, 0.0)),) * len(vehicle.shape_states)
        tasks.append(Task("hover", vehicle, layout, family, origin))
    return Recipe(name, vehicle, layout, tuple(tasks))


def _layout(document: Document, form: RecipeForm, vehicle: Vehicle) -> Layout:
    inputs = [symbol.name for symbol in vehicle.inputs]
    ranges: dict[str, bool] = {}  # whether each parameter varies in some family
    for entry in form.families.values():
        given = {name: entry.hold.get(name, (0, 0)) for name in inputs} if entry.hold else entry.parameters
        for name, borders in given.items():
            ranges[name] = ranges.get(name, False) or borders[0] < borders[-1]
    grids = [grid for entry in form.families.values() for grid in entry.cells.items()]
    wide = {name for name, grid in grids if grid.span or grid.follows or len(grid.borders) > 1}
    varying = (*(name in wide for name in shape_names(vehicle)), *ranges.values())
    if not 1 <= form.degree <= MAX_DEGREE:
        raise document.error(("degree",), f"expected a whole number from 1 to {MAX_DEGREE}.")
    if math.comb(sum(varying) + form.degree, form.degree) > MAX_MONOMIALS:
        message = f"{sum(varying)} factors at this degree pass the limit of {MAX_MONOMIALS:,} monomials."
        raise document.error(("degree",), f"{message} Lower it, or let fewer states vary in `cells`.")
    return Layout(parameters=tuple(ranges), varying=varying, degree=form.degree)


def _family(document: Document, form: RecipeForm, title: str, vehicle: Vehicle) -> Family:
    """What the primitives of a family share. Each has its own `parameters`, so there are none here."""
    entry, place = form.families[title], ("families", title)
    if bool(entry.hold) == bool(entry.end):
        raise document.error(place, "give either `hold` (ranges of the inputs) or `end` (the last state).")
    if entry.hold and entry.parameters:
        raise document.error((*place, "parameters"), "with `hold`, the inputs are the parameters. Remove it.")
    if entry.end and (entry.keep or entry.tuning or any(grid.follows for grid in entry.cells.values())):
        raise document.error(place, "`keep`, `tuning` and `follows` go with `hold`, and not with `end`.")
    inputs, states = [symbol.name for symbol in vehicle.inputs], [symbol.name for symbol in vehicle.states]
    check_names(document, (*place, "hold"), entry.hold, inputs, "input")
    if entry.hold and (missing := [name for name in inputs if name not in entry.hold]):
        raise document.error((*place, "hold"), f"`{missing[0]}` is missing. Give the range of each input.")
    check_names(document, (*place, "room"), entry.room, [*states, *inputs], "state or input")
    if entry.room and not entry.hold:
        raise document.error((*place, "room"), "this needs a family with `hold`. Use `initial` instead.")
    check_names(document, (*place, "end"), entry.end, states, "state")
    for name in entry.parameters:
        if name in states or not name.isidentifier():
            raise document.error((*place, "parameters", name), "choose a plain name that no state has.")
    names = {name: Formula(Symbol(name)) for name in [*states, *entry.parameters]}
    start = {vehicle.states[i]: 0 for i in range(len(states)) if i not in vehicle.shape_states}
    end = []
    for name, text in entry.end.items():
        with document.at(*place, "end", name):
            end.append((states.index(name), parse(text, names).value.subs(start)))
    with document.at(*(place if entry.duration else ()), "duration"):
        steps = _steps(entry.duration or form.duration, vehicle)
    return Family(
        steps=steps,
        parameters=(),
        end=tuple(end),
        initial=_initial(
            document, (*(place if entry.initial else ()), "initial"), entry.initial or form.initial, vehicle
        ),
        stiffness=entry.stiffness or form.stiffness,
        room=tuple(entry.room.get(name, 1.0) for name in [*states, *inputs]) if entry.room else (),
        follows=tuple(_followers(document, title, entry, vehicle)),
        keep=tuple(_kept(document, title, entry, vehicle)),
        tuning=_tuning(document, (*place, "tuning"), entry.tuning, vehicle) if entry.tuning else None,
        stepwise=form.stepwise and bool(entry.hold),
    )


def _tuning(document: Document, place: tuple[str, ...], form: TuningForm, vehicle: Vehicle) -> Tuning:
    shape = shape_names(vehicle)
    check_names(document, (*place, "at"), form.at or {}, shape, "state outside the pose")
    name, at = next(iter((form.at or {}).items()), ("", [0.0]))
    if (
        (form.at is not None and len(form.at) != 1)
        or not at
        or any(a >= b for a, b in itertools.pairwise(at))
    ):
        raise document.error((*place, "at"), "expected one state and its rising values, as in `{v: [2, 9]}`.")
    names = [symbol.name for symbol in (*vehicle.states, *vehicle.inputs)]

    def table(key: str, rows: dict[str, list[float]]) -> tuple[tuple[float, ...], ...]:
        check_names(document, (*place, key), rows, names, "state or input")
        for row in names:
            if row not in rows:
                raise document.error((*place, key), f"`{row}` is missing. Give each state and each input.")
            if len(rows[row]) not in (1, len(at)):
                more = f", or {len(at)} as under `at`" if name else ", since there is no `at`"
                raise document.error((*place, key, row), f"expected one number{more}.")
        return tuple(tuple(np.resize(rows[row], len(at)).tolist()) for row in names)

    return Tuning(
        shape.index(name) if name else None,
        tuple(at),
        table("deviations", form.deviations),
        table("bounds", form.bounds),
    )


def _followers(document: Document, title: str, entry: FamilyForm, vehicle: Vehicle) -> Iterator[Follower]:
    names = shape_names(vehicle)
    grids = {name: grid for name, grid in entry.cells.items() if grid.follows and name in names}
    leaders = {name: Formula(Symbol(name)) for name in names if name not in grids}
    for name, grid in grids.items():
        with document.at("families", title, "cells", name):
            if grid.within is None or grid.model_fields_set != {"follows", "within"}:
                raise InputError("give `follows` with `within` alone, as in `{follows: 2 * v, within: 0.1}`.")
            target = parse(grid.follows or "", leaders).value
        yield Follower(names.index(name), target, grid.within)


def _kept(document: Document, title: str, entry: FamilyForm, vehicle: Vehicle) -> Iterator[Expr]:
    known = [*shape_names(vehicle), *(symbol.name for symbol in vehicle.inputs)]
    for number, text in enumerate(entry.keep):
        with document.at("families", title, "keep", number):
            comparisons = parse_comparisons(text, {name: Formula(Symbol(name)) for name in known})
        yield from (comparison.excess for comparison in comparisons)


def _steps(duration: float, vehicle: Vehicle) -> int:
    periods = duration / vehicle.period
    if not 0.5 < periods < MAX_STEPS + 0.5 or abs(periods - round(periods)) > _DURATION_TOLERANCE:
        raise InputError(
            f"{duration:g} s must be a whole number of control periods of {vehicle.period:g} s, "
            f"and at most {MAX_STEPS} of them."
        )
    return round(periods)


def _initial(
    document: Document, place: tuple[str, ...], given: dict[str, Range], vehicle: Vehicle
) -> tuple[float, ...]:
    """The half-width, in each state, of the smallest symmetric box round the given initial errors."""
    states = [symbol.name for symbol in vehicle.states]
    check_names(document, place, given, states, "state")
    return tuple(max(map(abs, given.get(name, (0.0, 0.0)))) for name in states) + (0.0,) * vehicle.in_flight


def _with_common_scope(tasks: list[Task]) -> list[Task]:
    """Widen the scope of each state that is not trimmed to that of all families that the tuner schedules."""
    scheduled = [task for task in tasks if task.family.tuning is None] or tasks
    scopes = np.array([[piece.scope for piece in task.pieces] for task in scheduled])
    scopes = scopes.reshape(len(scheduled), len(tasks[0].pieces), 2)
    common = list(zip(scopes[..., 0].min(axis=0).tolist(), scopes[..., 1].max(axis=0).tolist(), strict=True))

    def widened(piece: Piece, scope: Range) -> Piece:
        return piece if piece.trimmed else piece._replace(scope=scope)

    return [replace(task, pieces=tuple(map(widened, task.pieces, common))) for task in tasks]

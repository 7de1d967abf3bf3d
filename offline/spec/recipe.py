"""Recipes: which maneuvers a vehicle should have, and from which states."""

import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator
from sympy import Expr, Symbol

from offline.spec.task import Box, Family, Follower, Layout, Piece, Range, Task, Tuning
from reachability.enclosure.symbolic import compile_tape
from vehicle_models import SHIPPED, Vehicle
from vehicle_models.form import Span, as_typed
from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Formula, parse, parse_comparisons
from zonoplan._files.reading import Document, Form, Number, Positive, shown, suggestion

# With these limits, a slip in a recipe gets a message instead of a build that exhausts time or memory.
MAX_PRIMITIVES = 20_000
MAX_STEPS = 400  # control periods in one primitive
MAX_DEGREE = 8
MAX_MONOMIALS = 1_000
MAX_ROOM = 10

OVERLAP = 0.02
"""Each cell reaches into its neighbours by this share of its width, so that rounding leaves no gap."""

_DURATION_TOLERANCE = 1e-6  # periods; a quotient of decimals, such as 0.3 / 0.1, is not exactly whole
_WHERE_TOLERANCE = 1e-9  # a centre on the border of `where` counts as inside, in spite of rounding
_BORDER_DECIMALS = 12  # computed borders are rounded to these, so that a border at zero is exactly zero


class _GridForm(Form):
    """How a family divides one shape state. docs/recipes.md explains the keys of these three forms."""

    borders: list[Number] = Field(default_factory=list)
    span: Span | None = None
    split: int = 1
    trim: bool = False
    follows: str | None = None
    within: Positive | None = None


def _as_grid(value: Any) -> Any:
    return value if isinstance(value, dict) else {"borders": value if isinstance(value, list) else [value]}


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


_Row = Annotated[list[Positive], BeforeValidator(_as_list)]


class _TuningForm(Form):
    at: dict[str, list[Number]] | None = None
    deviations: dict[str, _Row]
    bounds: dict[str, _Row]


def _as_borders(value: Any, as_span: ValidatorFunctionWrapHandler) -> Any:
    """Take three or more borders of an input's ranges, and otherwise one range."""
    if not isinstance(value, list) or len(value) <= 2:
        return as_span(value)
    pairs = [as_span(list(pair)) for pair in itertools.pairwise(value)]
    if any(lower >= upper for lower, upper in pairs):
        raise InputError("the borders of the ranges must rise.")
    return (pairs[0][0], *(upper for _, upper in pairs))


class _FamilyForm(Form):
    hold: dict[str, Annotated[Span, WrapValidator(_as_borders)]] = Field(default_factory=dict)
    end: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, Span] = Field(default_factory=dict)
    cells: dict[str, Annotated[_GridForm, BeforeValidator(_as_grid)]] = Field(default_factory=dict)
    where: str | None = None
    skip: list[str] = Field(default_factory=list)
    keep: list[str] = Field(default_factory=list)
    tuning: _TuningForm | None = None
    duration: Positive | None = None
    stiffness: Positive | None = None
    room: dict[str, Annotated[Number, Field(ge=1, le=MAX_ROOM)]] = Field(default_factory=dict)
    initial: dict[str, Span] = Field(default_factory=dict)


class _RecipeForm(Form):
    vehicle: str
    duration: Positive
    degree: int = 4
    stiffness: Positive = 1.0
    stepwise: bool = False
    initial: dict[str, Span] = Field(default_factory=dict)
    families: dict[str, _FamilyForm]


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
        form = document.validate(_RecipeForm)
        with document.at("vehicle"):
            vehicle = Vehicle.load(form.vehicle if form.vehicle in SHIPPED else path.parent / form.vehicle)
        return _recipe(path.stem, document, form, vehicle)

    @classmethod
    def define(cls, vehicle: Vehicle, **keys: Any) -> "Recipe":
        """Make a recipe for a vehicle from the other keys of a recipe file."""
        document = Document(f"recipe for {vehicle.name}", as_typed({"vehicle": vehicle.name, **keys}))
        return _recipe(vehicle.name, document, document.validate(_RecipeForm), vehicle)

    def tasks(self) -> tuple[Task, ...]:
        """The primitives to prove, in the library's order."""
        return self._tasks


def _recipe(name: str, document: Document, form: _RecipeForm, vehicle: Vehicle) -> Recipe:
    if not form.families:
        raise document.error(("families",), "a recipe needs at least one.")
    layout = _layout(document, form, vehicle)
    tasks: list[Task] = []
    for title, entry in form.families.items():
        family = _family(document, form, title, vehicle, layout)
        held = _held_ranges(entry, layout, family)
        most = (MAX_PRIMITIVES - len(tasks)) // len(held)
        own = {
            f"{label} {inputs}".strip(): (replace(family, parameters=ranges), pieces)
            for label, pieces in _cells(document, title, entry, vehicle, most=most)
            for inputs, ranges in held
        }
        for number, label in enumerate(entry.skip):
            if label not in own:
                message = f"this family has no {shown(label)}. After a change to its cells, remove `skip`."
                raise document.error(("families", title, "skip", number), message)
        if not (kept := own.keys() - set(entry.skip)):
            raise document.error(("families", title, "skip"), "this leaves nothing of the family.")
        tasks += [Task(f"{title} {key}".strip(), vehicle, layout, *own[key]) for key in own if key in kept]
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


def _layout(document: Document, form: _RecipeForm, vehicle: Vehicle) -> Layout:
    inputs = [symbol.name for symbol in vehicle.inputs]
    ranges: dict[str, bool] = {}  # whether each parameter varies in some family
    for entry in form.families.values():
        given = {name: entry.hold.get(name, (0, 0)) for name in inputs} if entry.hold else entry.parameters
        for name, borders in given.items():
            ranges[name] = ranges.get(name, False) or borders[0] < borders[-1]
    grids = [grid for entry in form.families.values() for grid in entry.cells.items()]
    wide = {name for name, grid in grids if grid.span or grid.follows or len(grid.borders) > 1}
    varying = (*(name in wide for name in _shape_names(vehicle)), *ranges.values())
    if not 1 <= form.degree <= MAX_DEGREE:
        raise document.error(("degree",), f"expected a whole number from 1 to {MAX_DEGREE}.")
    if math.comb(sum(varying) + form.degree, form.degree) > MAX_MONOMIALS:
        message = f"{sum(varying)} factors at this degree pass the limit of {MAX_MONOMIALS:,} monomials."
        raise document.error(("degree",), f"{message} Lower it, or let fewer states vary in `cells`.")
    return Layout(parameters=tuple(ranges), varying=varying, degree=form.degree)


def _family(document: Document, form: _RecipeForm, title: str, vehicle: Vehicle, layout: Layout) -> Family:
    entry, place = form.families[title], ("families", title)
    if bool(entry.hold) == bool(entry.end):
        raise document.error(place, "give either `hold` (ranges of the inputs) or `end` (the last state).")
    if entry.hold and entry.parameters:
        raise document.error((*place, "parameters"), "with `hold`, the inputs are the parameters. Remove it.")
    if entry.end and (entry.keep or entry.tuning or any(grid.follows for grid in entry.cells.values())):
        raise document.error(place, "`keep`, `tuning` and `follows` go with `hold`, and not with `end`.")
    inputs, states = [symbol.name for symbol in vehicle.inputs], [symbol.name for symbol in vehicle.states]
    _check_names(document, (*place, "hold"), entry.hold, inputs, "input")
    if entry.hold and (missing := [name for name in inputs if name not in entry.hold]):
        raise document.error((*place, "hold"), f"`{missing[0]}` is missing. Give the range of each input.")
    _check_names(document, (*place, "room"), entry.room, [*states, *inputs], "state or input")
    if entry.room and not entry.hold:
        raise document.error((*place, "room"), "this needs a family with `hold`. Use `initial` instead.")
    _check_names(document, (*place, "end"), entry.end, states, "state")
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
    ranges = {name: (ends[0], ends[-1]) for name, ends in (entry.hold or entry.parameters).items()}
    return Family(
        steps=steps,
        parameters=tuple(ranges.get(name, (0.0, 0.0)) for name in layout.parameters),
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


def _held_ranges(entry: _FamilyForm, layout: Layout, family: Family) -> list[tuple[str, Box]]:
    """The label and the parameters' ranges of each part into which `hold` divides the inputs."""
    axes = []
    for name, whole in zip(layout.parameters, family.parameters, strict=True):
        pieces = (
            _axis(name, _GridForm(borders=list(borders))) if (borders := entry.hold.get(name, ()))[2:] else []
        )
        sides = [
            (label, (max(piece.side[0], whole[0]), min(piece.side[1], whole[1]))) for label, piece in pieces
        ]
        axes.append(sides or [("", whole)])
    return [
        (" ".join(label for label, _ in part if label), tuple(side for _, side in part))
        for part in itertools.islice(itertools.product(*axes), MAX_PRIMITIVES + 1)
    ]


def _tuning(document: Document, place: tuple[str, ...], form: _TuningForm, vehicle: Vehicle) -> Tuning:
    shape = _shape_names(vehicle)
    _check_names(document, (*place, "at"), form.at or {}, shape, "state outside the pose")
    name, at = next(iter((form.at or {}).items()), ("", [0.0]))
    if (
        (form.at is not None and len(form.at) != 1)
        or not at
        or any(a >= b for a, b in itertools.pairwise(at))
    ):
        raise document.error((*place, "at"), "expected one state and its rising values, as in `{v: [2, 9]}`.")
    names = [symbol.name for symbol in (*vehicle.states, *vehicle.inputs)]

    def table(key: str, rows: dict[str, list[float]]) -> tuple[tuple[float, ...], ...]:
        _check_names(document, (*place, key), rows, names, "state or input")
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


def _followers(document: Document, title: str, entry: _FamilyForm, vehicle: Vehicle) -> Iterator[Follower]:
    names = _shape_names(vehicle)
    grids = {name: grid for name, grid in entry.cells.items() if grid.follows and name in names}
    leaders = {name: Formula(Symbol(name)) for name in names if name not in grids}
    for name, grid in grids.items():
        with document.at("families", title, "cells", name):
            if grid.within is None or grid.model_fields_set != {"follows", "within"}:
                raise InputError("give `follows` with `within` alone, as in `{follows: 2 * v, within: 0.1}`.")
            target = parse(grid.follows or "", leaders).value
        yield Follower(names.index(name), target, grid.within)


def _kept(document: Document, title: str, entry: _FamilyForm, vehicle: Vehicle) -> Iterator[Expr]:
    known = [*_shape_names(vehicle), *(symbol.name for symbol in vehicle.inputs)]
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
    _check_names(document, place, given, states, "state")
    return tuple(max(map(abs, given.get(name, (0.0, 0.0)))) for name in states) + (0.0,) * vehicle.in_flight


def _cells(
    document: Document, title: str, entry: _FamilyForm, vehicle: Vehicle, *, most: int
) -> Iterator[tuple[str, tuple[Piece, ...]]]:
    """Yield the label and the cell of each primitive of a family, which may have at `most` so many."""
    place, names = ("families", title, "cells"), _shape_names(vehicle)
    _check_names(document, place, entry.cells, names, "state outside the pose")
    axes = []
    for name in names:
        with document.at(*place, name):
            axes.append(_axis(name, entry.cells.get(name, _GridForm(borders=[0]))))
    if math.prod(map(len, axes)) > most:
        raise document.error(place, f"the recipe passes the limit of {MAX_PRIMITIVES:,} primitives.")
    with document.at("families", title, "where"):
        symbols = {name: Symbol(name) for name in names}
        conditions = parse_comparisons(
            entry.where or "0 <= 1", {name: Formula(symbol) for name, symbol in symbols.items()}
        )
        excess = compile_tape([condition.excess for condition in conditions], list(symbols.values()))
        kept = [
            cell
            for cell in itertools.product(*axes)
            if (excess([sum(piece.side) / 2 for _, piece in cell]) <= _WHERE_TOLERANCE).all()
        ]
        if not kept:
            raise InputError("no cell has its centre there.")
    for cell in kept:
        yield " ".join(label for label, _ in cell if label), tuple(piece for _, piece in cell)


def _axis(name: str, grid: _GridForm) -> list[tuple[str, Piece]]:
    """Divide one shape state into ranges, and label each for the primitives' names."""
    if grid.within is not None:
        if not grid.follows:
            raise InputError("`within` goes with `follows`.")
        side = (-grid.within, grid.within)  # about its target, which is known once the cell is trimmed
        return [("", Piece(side, side))]
    if bool(grid.borders) == bool(grid.span):
        raise InputError("expected a value, the borders of the cells, or `{span: [-1, 1], split: 5}`.")
    if not 1 <= grid.split <= MAX_PRIMITIVES or (grid.split > 1 and not grid.span):
        raise InputError(f"`split` divides a `span`, into 1 to {MAX_PRIMITIVES:,} cells.")
    first, last = grid.span or (0.0, 0.0)
    borders = grid.borders or np.linspace(first, last, grid.split + 1).round(_BORDER_DECIMALS).tolist()
    if any(lower >= upper for lower, upper in itertools.pairwise(borders)):
        raise InputError("the borders of the cells must rise.")
    if grid.trim and not borders[0] <= 0 <= borders[-1]:
        raise InputError("`trim` shrinks the cells towards zero, so they must hold zero.")
    pairs = list(itertools.pairwise(borders)) or [(borders[0], borders[0])]
    cells = [(lower - OVERLAP * (upper - lower), upper + OVERLAP * (upper - lower)) for lower, upper in pairs]
    labels = [f"{name}={lower:.6g}..{upper:.6g}" for lower, upper in pairs]
    if grid.trim:
        labels = [f"{name}={number}/{len(pairs)}" for number in range(1, len(pairs) + 1)]
    scope = (borders[0], borders[-1])
    return [
        (label if len(cells) > 1 else "", Piece(side, scope, trimmed=grid.trim))
        for label, side in zip(labels, cells, strict=True)
    ]


def _with_common_scope(tasks: list[Task]) -> list[Task]:
    """Widen the scope of each state that is not trimmed to that of all families that the tuner schedules."""
    scheduled = [task for task in tasks if task.family.tuning is None] or tasks
    scopes = np.array([[piece.scope for piece in task.pieces] for task in scheduled])
    scopes = scopes.reshape(len(scheduled), len(tasks[0].pieces), 2)
    common = list(zip(scopes[..., 0].min(axis=0).tolist(), scopes[..., 1].max(axis=0).tolist(), strict=True))

    def widened(piece: Piece, scope: Range) -> Piece:
        return piece if piece.trimmed else piece._replace(scope=scope)

    return [replace(task, pieces=tuple(map(widened, task.pieces, common))) for task in tasks]


def _shape_names(vehicle: Vehicle) -> list[str]:
    return [vehicle.states[i].name for i in vehicle.shape_states]


def _check_names(
    document: Document, place: tuple[str, ...], given: dict[str, Any], known: list[str], kind: str
) -> None:
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The vehicle has {', '.join(known) or 'none'}."
            raise document.error((*place, name), f"{shown(name)} is no {kind}.{hint}")

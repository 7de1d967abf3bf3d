"""The keys of a recipe file and their types. docs/recipes.md explains each."""

import itertools
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from vehicle_models import Vehicle
from vehicle_models.form import Span
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Document, Form, Number, Positive, shown, suggestion

# With these limits, a slip in a recipe gets a message instead of a build that exhausts time or memory.
MAX_PRIMITIVES = 20_000
MAX_STEPS = 400  # control periods in one primitive
MAX_DEGREE = 8
MAX_MONOMIALS = 1_000
MAX_ROOM = 10


class GridForm(Form):
    """How a family divides one shape state."""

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


class TuningForm(Form):
    """The weights and the bounds of a family's feedback."""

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


class FamilyForm(Form):
    """One kind of maneuver."""

    name: str | None = None
    hold: dict[str, Annotated[Span, WrapValidator(_as_borders)]] = Field(default_factory=dict)
    end: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, Span] = Field(default_factory=dict)
    cells: dict[str, Annotated[GridForm, BeforeValidator(_as_grid)]] = Field(default_factory=dict)
    where: str | None = None
    split: dict[str, str] = Field(default_factory=dict)
    skip: list[str] = Field(default_factory=list)
    keep: list[str] = Field(default_factory=list)
    tuning: TuningForm | None = None
    duration: Positive | None = None
    stiffness: Positive | None = None
    room: dict[str, Annotated[Number, Field(ge=1, le=MAX_ROOM)]] = Field(default_factory=dict)
    initial: dict[str, Span] = Field(default_factory=dict)


class RecipeForm(Form):
    """A whole file."""

    vehicle: str
    duration: Positive
    degree: int = 4
    stiffness: Positive = 1.0
    stepwise: bool = False
    initial: dict[str, Span] = Field(default_factory=dict)
    families: dict[str, FamilyForm]


def shape_names(vehicle: Vehicle) -> list[str]:
    """The names of the states outside the pose."""
    return [vehicle.states[i].name for i in vehicle.shape_states]


def check_names(
    document: Document, place: tuple[str, ...], given: dict[str, Any], known: list[str], kind: str
) -> None:
    """Refuse a key of `given` that is none of the `known` names of this `kind`."""
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The vehicle has {', '.join(known) or 'none'}."
            raise document.error((*place, name), f"{shown(name)} is no {kind}.{hint}")

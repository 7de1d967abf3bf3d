"""The keys of a vehicle file, and the same keys filled with SymPy objects."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import sympy
from pydantic import BeforeValidator, Field
from sympy.printing.str import StrPrinter

from zonoplan._base.errors import InputError
from zonoplan._files.reading import Bounds, Form, Number, Positive, Span, shown

MAX_CORNERS = 500
"""Of a polygon. It bounds the work to cover one with rectangles."""


def _way_to_rest(value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    if not isinstance(value, dict) and word not in ("hover", "always"):
        raise InputError(
            f"expected `hover`, `always`, or speeds such as `{{v: 0.3}}`, but found {shown(value)}."
        )
    return word or value


def _point(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"expected a point [ahead, left], as in [-1.5, 0], but found {shown(value)}.")
    return value


def _footprint(value: Any) -> Any:
    """Read a list of corners that is given as text, as ROS's navigation stack has it."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except (ValueError, RecursionError):
        return value


Point = Annotated[tuple[Number, Number], BeforeValidator(_point)]


class BodyForm(Form):
    """One entry of `bodies`: one of four kinds of shape, moved by `at`, and the frame that it lies in."""

    along: Bounds | None = None
    across: Bounds | None = None
    size: tuple[Positive, Positive] | None = None
    radius: Positive | None = None
    polygon: Annotated[list[Point], Field(max_length=MAX_CORNERS), BeforeValidator(_footprint)] | None = None
    at: Point | None = None
    heading: str | None = None
    pivot: Point | None = None
    parent: str | None = None
    name: str | None = None


class SymmetryForm(Form):
    """The names of the states that make up the pose."""

    position: tuple[str, str]
    heading: str | None = None


class VehicleForm(Form):
    """A whole vehicle file. docs/vehicles.md explains each key."""

    name: str | None = None
    dynamics: dict[str, str]
    constants: dict[str, str] = Field(default_factory=dict)
    define: dict[str, str] = Field(default_factory=dict)
    inputs: dict[str, Span]
    disturbances: dict[str, Span] = Field(default_factory=dict)
    noise: dict[str, Span] = Field(default_factory=dict)
    limits: list[str] = Field(default_factory=list)
    period: Positive
    delay: Number | None = None
    sensor_delay: Number | None = None
    bodies: list[BodyForm]
    symmetry: SymmetryForm
    rest: Annotated[dict[str, Span] | Literal["hover", "always"], BeforeValidator(_way_to_rest)]


class _Printer(StrPrinter):
    """Writes SymPy expressions in the language of the files."""

    def _print_Float(self, number: sympy.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sympy.Expr) -> str:
        return "exp(1)"


def as_typed(value: Any) -> Any:
    """Turn nested Python and SymPy objects into the plain data that a file would hold."""
    if isinstance(value, Mapping):
        return {str(key): as_typed(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_typed(entry) for entry in value]
    if isinstance(value, sympy.Basic):
        return _Printer().doprint(value)
    return value.item() if isinstance(value, np.generic) else value

"""Problem files, as described in docs/problems.md."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field
from sympy import Symbol

from reachability.problem.requirements import (
    MAX_DEGREE,
    MAX_REQUIREMENTS,
    MAX_STATES,
    Requirement,
    check_requirement,
    check_step,
)
from reachability.sets.interval import Interval
from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Formula, Names, declare, parse, parse_comparisons
from zonoplan._files.reading import Bounds, Document, Form, Number, Positive, Span, shown, suggestion

_Built = TypeVar("_Built")


class _RequirementForm(Form):
    holds: str
    at: Number | None = None
    during: Bounds | None = None


def _as_entries(require: Any) -> Any:
    """Let a bare inequality stand for ``{holds: ...}``, and a single requirement for a list of one."""
    entries = require if isinstance(require, list) else [require]
    return [{"holds": entry} if isinstance(entry, str) else entry for entry in entries]


class _ProblemForm(Form):
    dynamics: dict[str, str]
    initial: dict[str, Bounds]
    horizon: Positive
    constants: dict[str, str] = Field(default={})
    define: dict[str, str] = Field(default={})
    disturbances: dict[str, Span] = Field(default={})
    require: Annotated[list[_RequirementForm], BeforeValidator(_as_entries)] = Field(default=[])
    step: Positive | None = None
    degree: int | None = Field(default=None, ge=1, le=MAX_DEGREE)


def read_problem(path: str | os.PathLike[str], problem_class: Callable[..., _Built]) -> _Built:
    """Read a problem file, or raise an InputError that names the line at fault.

    `Problem.load` passes its own class, so that this module need not import it.
    """
    document = Document.read(path)
    form = document.validate(_ProblemForm)
    for key, limit in [("dynamics", MAX_STATES), ("disturbances", MAX_STATES), ("require", MAX_REQUIREMENTS)]:
        if len(getattr(form, key)) > limit:
            raise document.error((key,), f"there are more entries than the limit of {limit}.")
    variables = {"dynamics": list(form.dynamics), "disturbances": list(form.disturbances)}
    names = declare(document, variables, form.constants, form.define, given={"t": Formula(Symbol("t"))})
    formulas = {}
    for name, text in form.dynamics.items():
        with document.at("dynamics", name):
            formulas[Symbol(name)] = parse(text, names)
    with document.at("step"):
        check_step(form.step, form.horizon)
    initial, requirements = _initial(document, form), _requirements(document, form, names)
    disturbances = {Symbol(name): bounds for name, bounds in form.disturbances.items()}
    with document.at():
        return problem_class(
            dynamics={state: formula.value for state, formula in formulas.items()},
            initial=initial,
            horizon=form.horizon,
            disturbances=disturbances,
            requirements=requirements,
            step=form.step,
            degree=form.degree,
            name=Path(path).stem,
            domain=tuple(condition for formula in formulas.values() for condition in formula.domain),
            rounded=True,
        )


def _initial(document: Document, form: _ProblemForm) -> Interval:
    for name in form.initial:
        if name not in form.dynamics:
            hint = suggestion(name, form.dynamics) or " The states are the keys of `dynamics`."
            raise document.error(("initial", name), f"{shown(name)} is no state.{hint}")
    for name in form.dynamics:
        if name not in form.initial:
            raise document.error(("initial",), f"{shown(name)} is missing. Give a number or [lower, upper].")
    bounds = [form.initial[name] for name in form.dynamics]
    return Interval([lower for lower, _ in bounds], [upper for _, upper in bounds])


def _requirements(document: Document, form: _ProblemForm, names: Names) -> list[Requirement]:
    requirements = []
    variables = {*map(Symbol, form.dynamics), Symbol("t")}
    for number, entry in enumerate(form.require):
        with document.at("require", number):
            if entry.at is not None and entry.during is not None:
                raise InputError("give either `at` or `during`, not both.")
            during = entry.during if entry.at is None else (entry.at, entry.at)
            for each in parse_comparisons(entry.holds, names):
                requirements.append(
                    Requirement(
                        each.left, each.right, each.at_most, during, strict=each.strict, domain=each.domain
                    )
                )
                check_requirement(requirements[-1], variables, form.horizon)
    return requirements

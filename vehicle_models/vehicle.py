"""A vehicle: its equations, limits, uncertainty, bodies, symmetry and rest."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from vehicle_models.bodies import Body, read_bodies
from vehicle_models.form import VehicleForm, as_typed
from vehicle_models.symmetry import check_invariant, check_turns
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.constants import nearest_float
from zonoplan._files.domains import Condition, Domain, lost
from zonoplan._files.expressions import Comparison, Names, declare, parse, parse_comparisons
from zonoplan._files.reading import Document, shown, suggestion

SHIPPED = ("car", "sedan", "sedan-dynamic", "truck", "robot", "quadrotor")
MAX_STATES = 16
"""The most states, and also inputs and disturbances. The cost of a build grows steeply with their numbers."""
MAX_IN_FLIGHT = 24
"""The most input values that may be on their way. Each is one more state of the tracking error."""
_WHOLE = 1e-6  # periods; a delay this near to a whole number of them is that number, but for rounding


@dataclass(frozen=True)
class Limit:
    """A limit that holds where ``excess <= 0``, or ``excess < 0`` if `strict`, and `conditions` are met.

    `text` is how messages quote it.
    """

    text: str
    excess: Expr
    strict: bool = False
    conditions: Domain = ()


@dataclass(frozen=True, eq=False)
class Vehicle:
    """The system x' = f(x, u, w) with n states, m inputs and q disturbances.

    Make one with `load` or `define`, which check it.

    Attributes
    ----------
    states, inputs, disturbances
        The symbols of x, u and w, in the order of all arrays.
    dynamics
        The expression f of each state.
    input_limits : (m, 2)
        Lowest and highest value of each input.
    disturbance_bounds : (q, 2)
        The same for each disturbance. It may vary arbitrarily in time within them.
    noise : (n,)
        Largest error of each measured state, in that state's unit.
    limits
        All that must hold, over states, inputs and disturbances. The inputs' bounds are among them.
    state_limits : (n, 2)
        Those limits that bound a single state. Infinite where there is none.
    period
        Seconds between samples. The input is held in between.
    bodies
        The shapes that the vehicle occupies.
    position, heading
        Indices of the states x and y, and of the one that turns with the plane, if there is one.
    rest : (n, 2)
        The states in which a brake holds the vehicle: all, with `rest: always`. None if it rests by hovering.
    definition
        The file's content as JSON text.
    domain
        What the equations as typed ask beyond what `dynamics` shows, such as v ≠ 0 for ``v / v``.
    delay, sensor_delay
        The periods until an input acts, and the age in periods of a measurement when the planner gets it.
    """

    name: str
    states: tuple[Symbol, ...]
    inputs: tuple[Symbol, ...]
    disturbances: tuple[Symbol, ...]
    dynamics: tuple[Expr, ...]
    input_limits: Floats
    disturbance_bounds: Floats
    noise: Floats
    limits: tuple[Limit, ...]
    state_limits: Floats
    period: float
    bodies: tuple[Body, ...]
    position: tuple[int, int]
    heading: int | None
    rest: Floats | None
    definition: str
    domain: Domain = ()
    delay: int = 0
    sensor_delay: int = 0

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Vehicle":
        """Read a vehicle file, or take a shipped vehicle by its name."""
        path = Path(__file__).parent / "shipped" / f"{source}.yaml" if source in SHIPPED else Path(source)
        if not path.suffix and not path.exists():
            raise InputError(f"{shown(source)} is no file and no shipped vehicle ({', '.join(SHIPPED)}).")
        return _read(Document.read(path), path.stem)

    @classmethod
    def define(cls, name: str, **keys: Any) -> "Vehicle":
        """Make a vehicle from the keys of a vehicle file. Names and expressions may be SymPy objects."""
        return _read(Document(f"vehicle {name}", as_typed(keys)), name)

    @classmethod
    def from_json(cls, definition: str) -> "Vehicle":
        """Rebuild a vehicle from its `definition`, which every library holds."""
        return _from_json(definition)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self.definition,)

    @property
    def shape_states(self) -> tuple[int, ...]:
        """Indices of the states that the symmetry leaves alone: all but the pose."""
        return tuple(i for i in range(len(self.states)) if i not in (*self.position, self.heading))

    @property
    def in_flight(self) -> int:
        """How many input values are on their way: one per input, for each period of both delays."""
        return (self.delay + self.sensor_delay) * len(self.inputs)


@lru_cache(maxsize=16)
def _from_json(definition: str) -> Vehicle:
    try:
        data = json.loads(definition)
    except (ValueError, RecursionError):
        raise InputError("the vehicle's definition is not JSON. Build the library again.") from None
    return _read(Document("the vehicle's definition", data), "vehicle")


def _read(document: Document, default_name: str) -> Vehicle:
    form = document.validate(VehicleForm)
    for key, entries in [("inputs", form.inputs), ("bodies", form.bodies)]:
        if not entries:
            raise document.error((key,), "a vehicle needs at least one.")
    variables = {"dynamics": [*form.dynamics], "inputs": [*form.inputs], "disturbances": [*form.disturbances]}
    for key, declared in variables.items():
        if len(declared) > MAX_STATES:
            raise document.error((key,), f"there are more entries than the limit of {MAX_STATES}.")
    names = declare(document, variables, form.constants, form.define)
    states, inputs, disturbances = (tuple(map(Symbol, declared)) for declared in variables.values())

    formulas = {}
    for state in states:
        with document.at("dynamics", state.name):
            formulas[state] = parse(form.dynamics[state.name], names)
    rates = {state: formula.value for state, formula in formulas.items()}
    pose = _pose(document, form, rates)
    domain: list[Condition] = []
    for state, formula in formulas.items():
        with document.at("dynamics", state.name):
            domain += _invariant(lost(formula.domain, rates.values()), pose)
    if len(pose) == len(states) and form.rest != "always":
        raise document.error(
            ("rest",),
            "a vehicle with no state but its pose is commanded by its velocities. Write `rest: always`.",
        )
    if form.rest == "always":
        with document.at("rest"):
            _check_stops_at_once(rates, pose, (*inputs, *disturbances))
    comparisons = _comparisons(document, form, names, pose)
    bodies, of_headings = read_bodies(document, form.bodies, names, states, pose)

    name, (delay, sensor_delay) = form.name or default_name, _delays(document, form)
    rest = _rest(document, form, pose)
    if rest is not None and delay + sensor_delay:
        with document.at("rest"):
            _check_stands_without_input(rates, rest, (*inputs, *disturbances))
    return Vehicle(
        name=name,
        states=states,
        inputs=inputs,
        disturbances=disturbances,
        dynamics=tuple(rates.values()),
        input_limits=np.array(list(form.inputs.values())),
        disturbance_bounds=np.array(list(form.disturbances.values())).reshape(-1, 2),
        noise=np.abs(_per_state(document, "noise", form.noise, form.dynamics, default=(0, 0))).max(axis=1),
        limits=tuple(Limit(text, each.excess, each.strict, each.conditions) for text, each in comparisons),
        state_limits=_plain_bounds(states, [comparison for _, comparison in comparisons]),
        period=form.period,
        bodies=bodies,
        position=(states.index(pose[0]), states.index(pose[1])),
        heading=states.index(pose[2]) if pose[2:] else None,
        rest=rest,
        definition=json.dumps({"name": name} | form.model_dump(exclude={"name"}, exclude_none=True)),
        domain=(*domain, *of_headings),
        delay=delay,
        sensor_delay=sensor_delay,
    )


def _delays(document: Document, form: VehicleForm) -> tuple[int, int]:
    """The actuators' delay and the sensors', in periods."""
    periods: list[int] = []
    for key, seconds in (("delay", form.delay or 0.0), ("sensor_delay", form.sensor_delay or 0.0)):
        count = seconds / form.period
        if count < 0:
            raise document.error((key,), f"a delay cannot be negative, but is {seconds:g}.")
        if (sum(periods) + count) * len(form.inputs) > MAX_IN_FLIGHT + _WHOLE:
            most = MAX_IN_FLIGHT // len(form.inputs)
            raise document.error(
                (key,),
                f"the delays may come to {most} periods ({most * form.period:g} s) at most. They are in "
                "seconds. For so long a delay, use a longer `period`.",
            )
        if abs(count - round(count)) > _WHOLE:
            shorter, longer = math.floor(count) * form.period, math.ceil(count) * form.period
            raise document.error(
                (key,),
                f"{seconds:g} s is no whole number of periods. Give {shorter:g} or {longer:g}, and let the "
                "disturbances cover the difference, or choose a `period` that divides it.",
            )
        periods.append(round(count))
    return periods[0], periods[1]


def _invariant(domain: Domain, pose: tuple[Symbol, ...]) -> Domain:
    """Return a domain, once it is shown to be the same wherever the vehicle stands."""
    for condition in domain:
        check_invariant(condition.argument, pose)
    return domain


def _pose(document: Document, form: VehicleForm, rates: Mapping[Symbol, Expr]) -> tuple[Symbol, ...]:
    """Return x, y and the heading if there is one, once the equations are shown to have that symmetry."""
    declared = [*form.symmetry.position, *filter(None, [form.symmetry.heading])]
    with document.at("symmetry"):
        for name in declared:
            _check_state(name, form.dynamics)
        if len(set(declared)) < len(declared):
            raise InputError("the position and the heading must be different states.")
    pose = tuple(map(Symbol, declared))
    for state, rate in rates.items():
        with document.at("dynamics", state.name):
            if pose[2:] and state not in pose and rate.has(pose[2]) and _is_a_heading(state, rate, pose[2]):
                raise InputError(
                    f"`{state}` is a direction on the map, and only `{pose[2]}` may be one. Make the joint's "
                    f"angle `hitch`, which is {state} - {pose[2]}, the state instead: its rate is this one "
                    f"minus that of `{pose[2]}`. Then give its body `heading: {pose[2]} + hitch`."
                )
            check_invariant(rate, pose[:2] if state in pose[:2] else pose)
    if pose[2:]:
        with document.at("symmetry", "heading"):
            check_turns(rates, (pose[0], pose[1]), pose[2])
    return pose


def _is_a_heading(state: Symbol, rate: Expr, heading: Symbol) -> bool:
    """Whether a state's rate depends only on its difference from the heading, as a trailer's heading does."""
    return not rate.xreplace({state: state + heading}).has(heading)


def _check_stops_at_once(
    rates: Mapping[Symbol, Expr], pose: tuple[Symbol, ...], others: Iterable[Symbol]
) -> None:
    """Refuse `rest: always` if a state is a speed: with no input, the pose rests only at zero states."""
    drift = sympy.Tuple(*(rates[state] for state in pose)).subs(dict.fromkeys(others, 0))
    shape = [state for state in rates if state not in pose]
    if any(rate != 0 for rate in drift) and all(rate == 0 for rate in drift.subs(dict.fromkeys(shape, 0))):
        alone = {s: drift.subs({other: 0 for other in shape if other != s}) for s in shape}
        speeds = [s for s in shape if alone[s].has(s)] or [s for s in shape if drift.has(s)]
        example = ", ".join(f"{speed}: 0.1" for speed in speeds)
        raise InputError(
            "`always` is for a vehicle whose inputs are its velocities, but this one rolls on without any "
            f"input. Give the speeds at which its brake holds, as in `rest: {{{example}}}`."
        )


def _check_stands_without_input(rates: Mapping[Symbol, Expr], rest: Floats, others: Iterable[Symbol]) -> None:
    """With a delay, a proof that starts from the brake takes standing still for a motion under zero input."""
    speeds = [state for state, bounds in zip(rates, rest, strict=True) if np.isfinite(bounds).any()]
    for state, rate in rates.items():
        if causes := sorted(map(str, rate.subs(dict.fromkeys((*speeds, *others), 0)).free_symbols)):
            raise InputError(
                f"with a delay, the vehicle must stand still under zero input once its brake holds, but "
                f"`{state}` then moves unless `{causes[0]}` is zero. Add a range, as in `{causes[0]}: 0.1`."
            )


def _comparisons(
    document: Document, form: VehicleForm, names: Names, pose: tuple[Symbol, ...]
) -> list[tuple[str, Comparison]]:
    """List all limits with their texts: first the inputs' bounds, then those under `limits`."""
    found = []
    for name, (lower, upper) in form.inputs.items():
        if lower == upper:
            raise document.error(("inputs", name), "an input needs room: give [lower, upper].")
        found.append((f"{name} >= {lower:g}", Comparison(Symbol(name), sympy.Rational(lower), at_most=False)))
        found.append((f"{name} <= {upper:g}", Comparison(Symbol(name), sympy.Rational(upper), at_most=True)))
    for number, text in _rejoined(form.limits):
        with document.at("limits", number):
            for comparison in parse_comparisons(text, names, kinks=True):
                check_invariant(comparison.excess, pose)
                _invariant(comparison.conditions, pose)
                found += [(text, piece) for piece in comparison.pieces()]
    return found


def _rejoined(texts: list[str]) -> list[tuple[int, str]]:
    """Number the limits. In a list on one line, YAML cuts `max(a, b) <= 1` in two at its comma."""
    joined: list[tuple[int, str]] = []
    for number, text in enumerate(texts):
        first, before = joined[-1] if joined else (0, "")
        if before.count("(") > before.count(")") and re.search(r"(?i)\b(min|max)\s*\(", before):
            joined[-1] = first, f"{before}, {text}"
        else:
            joined.append((number, text))
    return joined


def _plain_bounds(states: tuple[Symbol, ...], comparisons: list[Comparison]) -> Floats:
    """(n, 2): the tightest bounds among the limits that compare a multiple of one state with a number."""
    bounds = np.tile([-np.inf, np.inf], (len(states), 1))
    for comparison in comparisons:
        offset, rest = comparison.excess.as_independent(*comparison.excess.free_symbols, as_Add=True)
        weight, state = rest.as_independent(*rest.free_symbols, as_Add=False)
        if state in states and (sign := nearest_float(weight)):
            row, value = bounds[states.index(state)], nearest_float(-offset / weight) or 0.0
            row[:] = (row[0], min(row[1], value)) if sign > 0 else (max(row[0], value), row[1])
    return bounds


def _rest(document: Document, form: VehicleForm, pose: tuple[Symbol, ...]) -> Floats | None:
    if isinstance(form.rest, str):
        return None if form.rest == "hover" else np.tile([-np.inf, np.inf], (len(form.dynamics), 1))
    if not form.rest:
        raise document.error(("rest",), "name the speeds at which the brake holds, as in `{v: 0.3}`.")
    for name in form.rest:
        with document.at("rest", name):
            check_invariant(Symbol(name), pose)
    return _per_state(document, "rest", form.rest, form.dynamics, default=(-np.inf, np.inf))


def _per_state(
    document: Document,
    key: str,
    given: Mapping[str, tuple[float, float]],
    states: Iterable[str],
    *,
    default: tuple[float, float],
) -> Floats:
    """(n, 2): the ranges that the file gives under a key, in the order of the states."""
    for name in given:
        with document.at(key, name):
            _check_state(name, states)
    return np.array([given.get(name, default) for name in states], dtype=float)


def _check_state(name: str, states: Iterable[str]) -> None:
    if name not in states:
        hint = suggestion(name, states) or " The states are the keys of `dynamics`."
        raise InputError(f"{shown(name)} is no state.{hint}")

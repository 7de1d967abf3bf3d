"""Writes the fields of a library to a file, and reads them back.

Compiled code checks no index, so this module checks all that a file holds.
"""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from maneuvers.container import Arrays, Malformed, read_container, write_container
from maneuvers.parts import Edges, Hover, Stack, exponents_fault
from maneuvers.platform import Platform
from zonoplan._base.arrays import Ints

MAX_MAGNITUDE = 1e15  # products of two stay within single precision
_PERIOD_RANGE = (1e-9, 1e9)  # s; wide enough for any vehicle, and keeps the sample times finite and distinct
_MAX_HOVER_REPEATS = 10_000  # far more than a build ever needs, so a larger number is a damaged one

# The type and the axes of every array. Axes with the same letter have the same length:
# P primitives (Q = P + 1) of at most K periods (S = K + 1 samples), n states, m inputs, B bodies, D factors,
# T monomials of which `transition` uses the first U, G generators, L inner boxes, and E edges.
# R rectangles cover the bodies. The tracking error has e entries.
LAYOUT = {
    "exponents": ("int64", "T D"),
    "platform.noise": ("float64", "n"),
    "platform.input_limits": ("float64", "m 2"),
    "platform.state_limits": ("float64", "n 2"),
    "platform.bodies": ("float64", "B 4"),
    "platform.body_headings": ("float64", "B n"),
    "platform.body_pivots": ("float64", "B B 2"),
    "platform.cover": ("float64", "R 5"),
    "platform.cover_owners": ("int64", "R"),
    "platform.rest": ("float64", "n 2"),
    "stack.steps": ("int64", "P"),
    "stack.cell": ("float64", "P D 2"),
    "stack.reference": ("float32", "P T S n"),
    "stack.feedforward": ("float32", "P T K m"),
    "stack.gains": ("float64", "P K m e"),
    "stack.transition": ("float32", "P U e S e"),
    "stack.generators": ("float64", "P S G e"),
    "stack.envelope": ("float64", "P S e"),
    "stack.allowance": ("float64", "P K m"),
    "stack.bulge": ("float64", "P n"),
    "stack.body_bulge": ("float64", "P B"),
    "stack.inner_boxes": ("float64", "P L e"),
    "stack.inner_generators": ("float64", "P L S G e"),
    "stack.stepwise": ("bool", "P"),
    "edges.starts": ("int64", "Q"),
    "edges.targets": ("int64", "E"),
    "edges.always": ("bool", "E"),
    "hover.settled": ("float64", "e"),
}


class Feature(NamedTuple):
    """An addition to format 1. A file lists those that it uses, and holds the entries of no others."""

    meaning: str  # stored too, so that a reader that lacks the feature can say what it is
    entries: tuple[str, ...]  # keys of the header and names of arrays; all zero or empty if it is not used


FEATURES = {
    "delay": Feature("inputs or measurements that are late", ("platform.delay", "platform.sensor_delay")),
    "inner_boxes": Feature(
        "thinner tubes for small initial errors", ("stack.inner_boxes", "stack.inner_generators")
    ),
    "stepwise": Feature("tubes that hold only within their envelopes", ("stack.stepwise",)),
    "pivots": Feature("bodies that hang on others", ("platform.body_pivots",)),
    "cover": Feature("bodies that are polygons or discs", ("platform.cover", "platform.cover_owners")),
}
_WAYS_TO_REST = {"platform.rest", "hover.settled"}
_OPTIONAL = _WAYS_TO_REST.union(*(feature.entries for feature in FEATURES.values()))
_MAY_BE_INFINITE = {"platform.input_limits", "platform.state_limits", "platform.rest", "stack.allowance"}
_RANGES = ["platform.input_limits", "platform.state_limits", "platform.rest", "stack.cell"]
_RADII = [
    "platform.noise",
    "stack.envelope",
    "stack.allowance",
    "stack.bulge",
    "stack.body_bulge",
    "stack.inner_boxes",
    "hover.settled",
]


def write_fields(library: Mapping[str, Any], path: Path) -> None:
    """Write the fields of a `Library`, given by name, atomically. Equal libraries give equal bytes."""
    about, arrays = _flattened(library)
    _checked_fields(about, arrays)  # never write what could not be read
    if "features" in about:
        write_container(path, about, arrays, deflate=True)
    else:  # format 1 holds it, and older readers can then open it
        write_container(path, about, arrays, version=1)


def read_fields(path: Path) -> dict[str, Any]:
    """Read the fields of a `Library`, or raise an InputError that says what is wrong with the file."""
    about, arrays = read_container(path, known=FEATURES)
    try:
        return _checked_fields(about, arrays)
    except Malformed as fault:
        raise Malformed(str(fault), path) from None


def _flattened(library: Mapping[str, Any]) -> tuple[dict[str, Any], Arrays]:
    """Split the fields into the file's JSON header and its arrays, under keys such as ``stack.cell``."""
    entries = {name: library[name] for name in ("names", "parameters", "exponents")}
    for name in ("stack", "edges"):
        entries |= {f"{name}.{key}": value for key, value in library[name]._asdict().items()}
    for name in ("platform", "hover"):
        if (part := library[name]) is not None:
            entries |= {f"{name}.{field.name}": getattr(part, field.name) for field in fields(part)}
    for name, feature in FEATURES.items():
        if any(np.any(entries[key]) for key in feature.entries):
            entries.setdefault("features", {})[name] = feature.meaning
        else:
            entries = {key: value for key, value in entries.items() if key not in feature.entries}
    about = {key: _plain(value) for key, value in entries.items() if key not in LAYOUT}
    return about, {key: np.asarray(entries[key]) for key in LAYOUT if entries.get(key) is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _checked_fields(about: Any, arrays: Arrays) -> dict[str, Any]:
    """Undo `_flattened`, and raise Malformed at the first entry that contradicts the format."""
    for name, feature in FEATURES.items():
        is_listed = name in about.get("features", {})
        _require(
            all((key in about or key in arrays) == is_listed for key in feature.entries),
            f"its entries contradict what it says of the feature `{name}`",
        )
    arrays = {name: arrays[name] for name in arrays if name in LAYOUT}  # no listed feature needs the others
    sizes = _sizes(arrays)
    _check_numbers(arrays)
    _check_bodies(arrays)
    _require(_WAYS_TO_REST & set(arrays), "the vehicle can neither rest on a brake nor hover")
    if fault := exponents_fault(arrays["exponents"]):
        raise Malformed(fault)
    stack = Stack(*(_array_or_empty(arrays, f"stack.{name}", sizes) for name in Stack._fields))
    edges = Edges(*(arrays[f"edges.{name}"] for name in Edges._fields))
    _require(_within(stack.steps, 1, sizes["K"]), "a primitive has more steps than are stored, or none")
    _require(_within(edges.targets, 0, sizes["P"] - 1), "an edge points outside the primitives")
    _require(
        edges.starts[0] == 0
        and edges.starts[-1] == sizes["E"]
        and all(edges.starts[:-1] <= edges.starts[1:]),
        "`edges.starts` points outside the edges",
    )
    platform = _platform(about, arrays, sizes)
    parameters = _names(about, "parameters", sizes["D"] - len(platform.shape_states))
    names = _names(about, "names", sizes["P"])
    return {
        "platform": platform,
        "parameters": parameters,
        "exponents": arrays["exponents"],
        "names": names,
        "stack": stack,
        "edges": edges,
        "hover": _hover(about, arrays, sizes),
    }


def _sizes(arrays: Arrays) -> dict[str, int]:
    """Check the arrays against the layout, and return the length of each axis."""
    _require(set(LAYOUT) - _OPTIONAL <= set(arrays), "an array is missing")
    sizes = {"2": 2, "4": 4, "5": 5}
    for name, array in arrays.items():
        dtype, axes = LAYOUT[name][0], LAYOUT[name][1].split()
        expected = tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, array.shape, strict=False))
        _require(
            array.dtype == dtype and array.ndim == len(axes) and array.shape == expected,
            f"`{name}` is {array.dtype} of shape {array.shape}, and not {dtype} with axes {axes}",
        )
    _require(all(sizes[axis] > 0 for axis in "PTUKnmB"), "an array is empty")
    _require(
        sizes["S"] == sizes["K"] + 1 and sizes["Q"] == sizes["P"] + 1 and sizes["U"] <= sizes["T"],
        "the numbers of steps, primitives or monomials differ between arrays",
    )
    return sizes


def _array_or_empty(arrays: Arrays, name: str, sizes: dict[str, int]) -> np.ndarray:
    """An array of the file. That of a feature which is not used has no entries along the feature's axis."""
    dtype, axes = LAYOUT[name]
    return arrays[name] if name in arrays else np.zeros([sizes.get(axis, 0) for axis in axes.split()], dtype)


def _check_numbers(arrays: Arrays) -> None:
    for name, array in arrays.items():
        largest = np.inf if name in _MAY_BE_INFINITE else MAX_MAGNITUDE
        valid = -largest <= array.min(initial=0) and array.max(initial=0) <= largest
        _require(valid, f"`{name}` holds NaN, or a number beyond ±{largest:g}")
        if name in _RANGES:
            _require((array[..., 0] <= array[..., 1]).all(), f"`{name}` holds a range that is upside down")
        if name in _RADII:
            _require((array >= 0).all(), f"`{name}` holds a negative bound")


def _check_bodies(arrays: Arrays) -> None:
    bodies = arrays["platform.bodies"]
    for sides in (bodies, arrays.get("platform.cover", bodies)[:, :4]):
        _require((sides[:, ::2] <= sides[:, 1::2]).all(), "a body has a negative size")
    if (owners := arrays.get("platform.cover_owners")) is not None:
        _require(
            np.array_equal(np.unique(owners), np.arange(len(bodies))) and all(owners[:-1] <= owners[1:]),
            "`platform.cover_owners` must name each body in order, and no other",
        )
    if (pivots := arrays.get("platform.body_pivots")) is not None:
        _require(not np.triu(pivots.any(axis=2)).any(), "a body hangs on one that does not come before it")


def _platform(about: dict[str, Any], arrays: Arrays, sizes: dict[str, int]) -> Platform:
    position, heading = _entry(about, "platform.position", list), about.get("platform.heading")
    pose = position if heading is None else [*position, heading]
    _require(
        len(position) == 2
        and all(type(index) is int and 0 <= index < sizes["n"] for index in pose)
        and len(set(pose)) == len(pose),
        "the position or the heading points outside the states",
    )
    period = _entry(about, "platform.period", float, int)
    _require(_PERIOD_RANGE[0] <= period <= _PERIOD_RANGE[1], "the control period is out of range")
    delay, sensor_delay = (
        _entry(about, key, int) if key in about else 0 for key in FEATURES["delay"].entries
    )
    _require(
        min(delay, sensor_delay) >= 0 and sizes["e"] == sizes["n"] + (delay + sensor_delay) * sizes["m"],
        "the delay does not fit the size of the tracking error",
    )
    return Platform(
        name=_entry(about, "platform.name", str),
        states=_names(about, "platform.states", sizes["n"]),
        inputs=_names(about, "platform.inputs", sizes["m"]),
        period=float(period),
        position=(position[0], position[1]),
        heading=heading,
        noise=arrays["platform.noise"],
        input_limits=arrays["platform.input_limits"],
        state_limits=arrays["platform.state_limits"],
        bodies=arrays["platform.bodies"],
        body_headings=arrays["platform.body_headings"],
        rest=arrays.get("platform.rest"),
        definition=_entry(about, "platform.definition", str),
        delay=delay,
        sensor_delay=sensor_delay,
        body_pivots=arrays.get("platform.body_pivots"),
        cover=arrays.get("platform.cover"),
        cover_owners=arrays.get("platform.cover_owners"),
    )


def _hover(about: dict[str, Any], arrays: Arrays, sizes: dict[str, int]) -> Hover | None:
    if "hover.settled" not in arrays:
        return None
    primitive, repeats = _entry(about, "hover.primitive", int), _entry(about, "hover.repeats", int)
    _require(0 <= primitive < sizes["P"], "the hover points outside the primitives")
    _require(1 <= repeats <= _MAX_HOVER_REPEATS, "the hover's number of repeats is out of range")
    return Hover(primitive, arrays["hover.settled"], repeats)


def _names(about: dict[str, Any], key: str, count: int) -> tuple[str, ...]:
    names = _entry(about, key, list)
    _require(
        len(names) == count and all(isinstance(name, str) for name in names) and len(set(names)) == count,
        f"`{key}` must list {count} different names",
    )
    return tuple(names)


def _entry(about: dict[str, Any], key: str, *kinds: type) -> Any:
    _require(type(about.get(key)) in kinds, f"`{key}` is missing or is no {kinds[0].__name__}")
    return about[key]


def _within(values: Ints, lowest: int, highest: int) -> bool:
    return bool(((lowest <= values) & (values <= highest)).all())


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise Malformed(fault)

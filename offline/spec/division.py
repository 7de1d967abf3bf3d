"""Divides a family into its primitives: a grid over the shape states and the inputs, split and thinned."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sympy import Symbol

from offline.spec.form import MAX_PRIMITIVES, FamilyForm, GridForm, check_names, shape_names
from offline.spec.task import Box, Layout, Piece, Range
from reachability.enclosure.symbolic import compile_tape
from vehicle_models import Vehicle
from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Formula, parse_comparisons
from zonoplan._files.reading import Document, shown

OVERLAP = 0.02
"""Each cell reaches into its neighbours by this share of its width, so that rounding leaves no gap."""

_WHERE_TOLERANCE = 1e-9  # a centre on the border of `where` counts as inside, in spite of rounding
_BORDER_DECIMALS = 12  # computed borders are rounded to these, so that a border at zero is exactly zero
_TOO_MANY = f"the recipe passes the limit of {MAX_PRIMITIVES:,} primitives."


class _Side(NamedTuple):
    """One factor's range in a primitive. `borders` lack the overlap, and are None if the build sets them."""

    label: str
    borders: Range | None
    piece: Piece


_Part = tuple[_Side, ...]  # the shape states, then the parameters


def parts_of(
    document: Document, title: str, entry: FamilyForm, vehicle: Vehicle, layout: Layout, *, most: int
) -> dict[str, tuple[tuple[Piece, ...], Box]]:
    """The cell and the parameters' ranges of each of a family's at `most` so many primitives, by label."""
    place, names = ("families", title), shape_names(vehicle)
    axes = [_parameter_axis(name, entry) for name in layout.parameters]
    cells = _cells(document, title, entry, names, most=most // math.prod(map(len, axes)))
    grid = [(*cell, *ranges) for cell in cells for ranges in itertools.product(*axes)]
    if len(grid) + len(entry.split) > most:
        raise document.error((*place, "split"), _TOO_MANY)
    parts, known, factors = {}, set(), [*names, *layout.parameters]
    while grid:
        label = _label(part := grid.pop())
        known.add(label)
        if label in entry.split:
            with document.at(*place, "split", label):
                grid += _halves(part, entry.split[label], factors)
        else:
            parts[label] = part
    for key, places, labels in (
        ("split", {label: label for label in entry.split}, known),
        ("skip", dict(enumerate(entry.skip)), parts.keys()),
    ):
        for at, label in places.items():
            if label not in labels:
                remedy = "After a change to `hold` or `cells`, remove `split` and `skip`."
                raise document.error((*place, key, at), f"this family has no {shown(label)}. {remedy}")
    if not (kept := parts.keys() - set(entry.skip)):
        raise document.error((*place, "skip"), "this leaves nothing of the family.")
    return {
        label: (
            tuple(side.piece for side in part[: len(names)]),
            tuple(side.piece.side for side in part[len(names) :]),
        )
        for label, part in reversed(parts.items())
        if label in kept
    }


def _label(part: _Part) -> str:
    return " ".join(side.label for side in part if side.label)


def _labelled(name: str, lower: float, upper: float) -> str:
    return f"{name}={lower:.6g}..{upper:.6g}"


def _halves(part: _Part, factor: str, factors: list[str]) -> Iterator[_Part]:
    """Halve a part along one factor. Its outer ends stay where they are."""
    if factor not in factors:
        raise InputError(f"expected the state or parameter to halve, which is one of {', '.join(factors)}.")
    _, borders, piece = part[j := factors.index(factor)]
    if borders is None:
        raise InputError(f"`{factor}` has `trim` or `follows`, so the build sets its range. Halve another.")
    lower, upper = borders
    middle, overlap = round((lower + upper) / 2, _BORDER_DECIMALS), OVERLAP * (upper - lower) / 2
    if len({f"{border:.6g}" for border in (lower, middle, upper)}) < 3:
        raise InputError(f"the range of `{factor}` is too narrow to halve.")
    for ends, side in (
        ((lower, middle), (piece.side[0], middle + overlap)),
        ((middle, upper), (middle - overlap, piece.side[1])),
    ):
        yield (*part[:j], _Side(_labelled(factor, *ends), ends, piece._replace(side=side)), *part[j + 1 :])


def _parameter_axis(name: str, entry: FamilyForm) -> list[_Side]:
    """Divide one parameter's range. Unlike cells, the outer pieces do not reach beyond it."""
    borders = (entry.hold or entry.parameters).get(name, (0.0, 0.0))
    whole = (borders[0], borders[-1])
    if len(borders) == 2:
        return [_Side("", whole, Piece(whole, whole))]
    return [
        _Side(label, ends, Piece((max(piece.side[0], whole[0]), min(piece.side[1], whole[1])), whole))
        for label, ends, piece in _axis(name, GridForm(borders=list(borders)))
    ]


def _cells(document: Document, title: str, entry: FamilyForm, names: list[str], *, most: int) -> list[_Part]:
    """The cells of a family, which may have at `most` so many."""
    place = ("families", title, "cells")
    check_names(document, place, entry.cells, names, "state outside the pose")
    axes = []
    for name in names:
        with document.at(*place, name):
            axes.append(_axis(name, entry.cells.get(name, GridForm(borders=[0]))))
    if math.prod(map(len, axes)) > most:
        raise document.error(place, _TOO_MANY)
    with document.at("families", title, "where"):
        symbols = {name: Symbol(name) for name in names}
        conditions = parse_comparisons(
            entry.where or "0 <= 1", {name: Formula(symbol) for name, symbol in symbols.items()}
        )
        excess = compile_tape([condition.excess for condition in conditions], list(symbols.values()))
        kept = [
            cell
            for cell in itertools.product(*axes)
            if (excess([sum(side.piece.side) / 2 for side in cell]) <= _WHERE_TOLERANCE).all()
        ]
        if not kept:
            raise InputError("no cell has its centre there.")
    return kept


def _axis(name: str, grid: GridForm) -> list[_Side]:
    """Divide one shape state into ranges, and label each for the primitives' names."""
    if grid.within is not None:
        if not grid.follows:
            raise InputError("`within` goes with `follows`.")
        side = (-grid.within, grid.within)  # about its target, which is known once the cell is trimmed
        return [_Side("", None, Piece(side, side))]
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
    labels = [_labelled(name, *pair) for pair in pairs]
    if grid.trim:
        labels = [f"{name}={number}/{len(pairs)}" for number in range(1, len(pairs) + 1)]
    elif len(set(labels)) < len(labels):
        raise InputError("the borders of the cells must differ within their first six digits.")
    scope = (borders[0], borders[-1])
    return [
        _Side(label if len(cells) > 1 else "", None if grid.trim else pair, Piece(side, scope, grid.trim))
        for label, pair, side in zip(labels, pairs, cells, strict=True)
    ]

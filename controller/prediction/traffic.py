"""Predicts tracked objects from call to call, names those that break an assumption, and widens their sets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.prediction import sets as s
from controller.prediction.breaches import (
    WATCHED_ASSUMPTIONS,
    WIDER,
    judge_approach,
    judge_motion,
    strike_out,
)
from controller.prediction.corridors import WATCHED, Ego, lay_pieces
from controller.prediction.lane_graph import LaneGraph, lane_graph_of
from controller.world.tracked import BEHAVIOURS, Behaviour, Breach, TrackedObject
from controller.world.world import Lane
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

_PIECES = 256  # there is room for so many at first, and for four times as many whenever that is too few
_MOST_PIECES = 2**20
_WIDENED = slice(s.ACCELERATION, s.OVERHANG + 1)  # the bounds that a breach widens for good


class Report(NamedTuple):
    """The tracked objects of one call, checked: their names, and rows with the columns of `sets`."""

    names: list[str]
    objects: Floats


@dataclass(frozen=True, eq=False)
class Traffic:
    """The sets of one report.

    Attributes
    ----------
    serial
        It counts the reports.
    clean_since
        For each object, the serial of the report from which on it has been tracked without a breach.
    """

    names: Sequence[str]
    sets: s.Sets
    serial: int
    clean_since: Ints

    def rows_of(self, names: Sequence[str]) -> Ints:
        """The row of each of some objects, or -1."""
        if names == self.names:  # as in most reports
            return np.arange(len(names))
        rows = {name: row for row, name in enumerate(self.names)}
        return np.array([rows.get(name, -1) for name in names], dtype=np.int64)

    def excesses(self, rows: Ints, objects: Floats, time: float, lag: float) -> Floats:
        """`sets.write_excesses` for objects that are seen at a time, give or take `lag`."""
        found, elapsed = np.zeros((len(rows), 3)), time - self.sets.time
        s.write_excesses(self.sets, rows, objects, max(elapsed - lag, 0.0), elapsed + lag, found)
        return found

    def vouches_for(self, later: "Traffic", lag: float) -> Bools:
        """Which objects of a later report have kept to these sets, as far as can be seen."""
        rows = self.rows_of(later.names)
        excesses = self.excesses(rows, later.sets.objects, later.sets.time, lag)
        is_kept = later.clean_since <= self.serial
        strike_out(self.sets.objects, rows, later.sets.objects, excesses, is_kept)
        return is_kept


class Predictor:
    """Keeps what has been learnt of each object for as long as that is reported."""

    def __init__(self, lanes: Sequence[Lane], behaviours: Mapping[str, Behaviour] | None) -> None:
        kinds = {**BEHAVIOURS, **(behaviours or {})}
        if not all(isinstance(behaviour, Behaviour) for behaviour in kinds.values()):
            raise InputError("behaviours: expected a Behaviour for each kind")
        self._kinds = {kind: (*astuple(behaviour), 0.0) for kind, behaviour in kinds.items()}
        self._lanes, self._room, self._serial = lanes, _PIECES, 0
        self.forget()

    @cached_property
    def graph(self) -> LaneGraph:
        """The lanes."""
        return lane_graph_of(self._lanes)

    def forget(self) -> None:
        """Start afresh."""
        self._last: Traffic | None = None
        self._gaps = np.empty(0)  # of the last report's objects, as `lay_pieces` gives them

    def report_of(self, tracked: Iterable[TrackedObject]) -> Report:
        """Check a caller's objects."""
        tracked = list(tracked)
        try:
            rows = [(*each[1:7], *each[8:], *self._kinds[each.kind]) for each in tracked]
            objects = np.array(rows, dtype=float).reshape(-1, s.OBJECT)
        except KeyError as error:
            raise InputError(f"tracked: {error} is no kind. The kinds are {', '.join(self._kinds)}") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"tracked: expected TrackedObjects that hold numbers ({error})") from None
        names = [each.name for each in tracked]
        if not (
            is_valid := np.isfinite(objects).all(axis=1) & (objects[:, s.LENGTH :] >= 0).all(axis=1)
        ).all():
            name = names[int(is_valid.argmin())]
            raise InputError(f"tracked: {name}: every number must be finite, and no size or error negative")
        if len(set(names)) < len(names):
            raise InputError(f"tracked: two objects are called {max(names, key=names.count)}")
        return Report(names, objects)

    def update(
        self, report: Report, time: float, lag: float, ego: Ego, horizon: float, reach: float
    ) -> tuple[Traffic, list[Breach]]:
        """Take the report of a time, which may be off from the last one's by `lag` seconds."""
        names, objects, last = report.names, report.objects.copy(), self._last
        rows = np.full(len(names), -1) if last is None else last.rows_of(names)
        self._serial += 1
        broken = np.zeros((len(WATCHED_ASSUMPTIONS), len(names)), dtype=bool)
        clean_since, was_following = np.full(len(names), self._serial), rows >= 0
        if last is not None and len(known := np.flatnonzero(rows >= 0)):
            before = rows[known]
            objects[known, _WIDENED] = np.maximum(
                objects[known, _WIDENED], last.sets.objects[before, _WIDENED]
            )
            clean_since[known], was_following[known] = last.clean_since[before], self._gaps[before] < math.inf
            if 0 <= (elapsed := time - last.sets.time) <= WATCHED - lag:
                excesses = last.excesses(rows, objects, time, lag)
                judge_motion(last.sets, rows, objects, excesses, float(elapsed + lag), broken)
        objects[:, s.REVERSING] = np.maximum(objects[:, s.REVERSING], -WIDER * objects[:, s.SPEED])

        self._gaps = gaps = np.empty(len(names))
        while True:
            starts, pieces = np.zeros(len(names) + 1, dtype=np.int64), np.empty((self._room, s.PIECE))
            sets = s.Sets(objects, starts, pieces, float(time), float(horizon), ego.x, ego.y, float(reach))
            if lay_pieces(self.graph, ego, sets, was_following, gaps):
                break
            if self._room >= _MOST_PIECES:  # all are taken to be free, which needs no pieces
                objects[:, s.KEEPS_LANES] = 0
            else:
                self._room *= 4
        judge_approach(sets, gaps, ego, broken)

        kinds, culprits = broken.nonzero()
        clean_since[culprits] = self._serial
        self._last = Traffic(names, sets, self._serial, clean_since)
        return self._last, [
            Breach(names[i], WATCHED_ASSUMPTIONS[k]) for k, i in zip(kinds, culprits, strict=True)
        ]

"""Predicts tracked objects from call to call, names those that break an assumption, and widens their sets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from controller.prediction import sets as s
from controller.prediction.corridors import WATCHED, Ego, lay_pieces
from controller.prediction.lane_graph import LaneGraph, lane_graph_of
from controller.world.tracked import BEHAVIOURS, Assumption, Behaviour, Breach, TrackedObject
from controller.world.world import Lane
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

_PIECES = 256  # there is room for so many at first, and for four times as many whenever that is too few
_MOST_PIECES = 2**20
_ROUNDING = 1e-6  # m or m/s; a smaller excess is no breach
_WIDER = 1.5  # a bound that was broken grows to so many times what was seen
_LEAST_WIDENING = 0.25  # and by at least this, in its own unit
_STANDING = 0.5  # m/s
_LAST_MOMENT = 0.2  # s; a follower that would have to brake fully within this time cannot be relied on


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

    def rows_of(self, names: Iterable[str]) -> Ints:
        """The row of each of some objects, or -1."""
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
        is_inside = self.excesses(rows, later.sets.objects, later.sets.time, lag).max(axis=1) <= _ROUNDING
        is_kept = (rows >= 0) & is_inside & (later.clean_since <= self.serial)
        # Nor do these sets hold for what has turned out larger, or of a livelier kind.
        now, then = later.sets.objects[is_kept], self.sets.objects[rows[is_kept]]
        growth = (now - then)[:, s.LENGTH : s.WIDTH + 1].max(axis=1) - (now + then)[:, s.SIZE_ERROR]
        is_alike = (now <= then)[:, s.ACCELERATION : s.SPEEDING + 1].all(axis=1)
        is_kept[is_kept.copy()] = (growth <= _ROUNDING) & is_alike
        return np.asarray(is_kept)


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
        known, self._serial = rows >= 0, self._serial + 1
        broken: dict[Assumption, Bools] = {}
        clean_since, was_following = np.full(len(names), self._serial), np.zeros(len(names), dtype=bool)
        if last is not None and known.any():
            before = last.sets.objects[rows]
            objects[known, _WIDENED] = np.maximum(objects[known, _WIDENED], before[known, _WIDENED])
            clean_since[known], was_following = (
                last.clean_since[rows[known]],
                known & (self._gaps[rows] < math.inf),
            )
            if 0 <= time - last.sets.time <= WATCHED - lag:
                broken = _judged(last, rows, objects, time, lag)
        objects[:, s.REVERSING] = np.maximum(objects[:, s.REVERSING], -_WIDER * objects[:, s.SPEED])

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
        closing = np.maximum(objects[:, s.SPEED] - ego.speed, 0)
        needed = closing * (_LAST_MOMENT + closing / (2 * objects[:, s.BRAKING] + _ROUNDING))
        broken[Assumption.FROM_BEHIND] = is_reckless = (gaps < needed) & (closing > 0)
        for index in np.flatnonzero(is_reckless):
            pieces[starts[index] : starts[index + 1], s.GAP] = math.inf

        if abs(ego.speed) < _STANDING:
            broken[Assumption.AT_REST] = _are_running_into(objects, ego)

        breaches = []
        for assumption, is_broken in broken.items():
            clean_since[is_broken] = self._serial
            breaches += [Breach(names[index], assumption) for index in is_broken.nonzero()[0]]
        self._last = Traffic(names, sets, self._serial, clean_since)
        return self._last, breaches


_WIDENED = slice(s.ACCELERATION, s.OVERHANG + 1)  # the bounds that a breach widens for good


def _are_running_into(objects: Floats, ego: Ego) -> Bools:
    """Which objects would touch the vehicle after a moment more at their speed, by the axes of both."""
    heading, ours = np.exp(1j * objects[:, s.HEADING]), complex(ego.cos, ego.sin)
    apart = (
        objects[:, s.X]
        - ego.x
        + 1j * (objects[:, s.Y] - ego.y)
        + _LAST_MOMENT * objects[:, s.SPEED] * heading
    )
    turn, theirs = heading / ours, objects[:, s.LENGTH : s.WIDTH + 1].T / 2
    cos, sin, touches = np.abs(turn.real), np.abs(turn.imag), objects[:, s.SPEED] != 0
    for seen, own, other in ((apart / ours, ego[4:6], theirs), (apart / heading, theirs, ego[4:6])):
        touches &= np.abs(seen.real) <= own[0] + cos * other[0] + sin * other[1]
        touches &= np.abs(seen.imag) <= own[1] + sin * other[0] + cos * other[1]
    return np.asarray(touches)


def _judged(last: Traffic, rows: Ints, objects: Floats, time: float, lag: float) -> dict[Assumption, Bools]:
    """Hold objects against their rows in the last sets, and widen the bounds that they have broken."""
    before, known, seconds = last.sets.objects[rows], rows >= 0, time - last.sets.time + lag + _ROUNDING
    ahead, behind, beside = last.excesses(rows, objects, time, lag).T
    speed, error, is_on_lane = (
        objects[:, s.SPEED],
        objects[:, s.SPEED_ERROR],
        np.diff(last.sets.starts)[rows] > 0,
    )
    gain, doubt = np.abs(speed) - np.abs(before[:, s.SPEED]), error + before[:, s.SPEED_ERROR]
    reversing = np.where(is_on_lane, -speed - error, 0.0)
    seen = {
        Assumption.ACCELERATION: (s.ACCELERATION, (gain - doubt) / seconds, ahead),
        Assumption.BRAKING: (s.BRAKING, (-gain - doubt) / seconds, np.where(reversing > 0, 0.0, behind)),
        Assumption.REVERSING: (s.REVERSING, reversing, np.zeros(len(rows))),
        Assumption.LANES: (s.OVERHANG, before[:, s.OVERHANG] + beside, beside),
    }
    broken = {Assumption.SPEED: known & (np.abs(speed) - error > before[:, s.LIMIT] + _ROUNDING)}
    for assumption, (column, value, excess) in seen.items():
        broken[assumption] = is_broken = known & (
            (value > before[:, column] + _ROUNDING) | (excess > _ROUNDING)
        )
        if is_broken.any():
            least = before[:, column] + _LEAST_WIDENING
            objects[is_broken, column] = np.maximum(least, _WIDER * np.maximum(value, before[:, column]))[
                is_broken
            ]
    objects[broken[Assumption.SPEED], s.TOP_SPEED : s.SPEEDING + 1] *= _WIDER
    return broken

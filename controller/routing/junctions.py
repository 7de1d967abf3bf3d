"""Tells where lanes cross, and finds the ways through, so that a vehicle need not stop in a junction."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.prediction import lane_graph as lanes
from controller.prediction.corridors import ALIGNED
from controller.prediction.lane_graph import LaneGraph, is_near, project
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import lean_kernel

_STEP = 0.2  # lengths of the vehicle between the points of a way
_LONGEST = 14.0  # and from its start to its end; few junctions are so wide
_RUN_UP = 0.7  # and from its centre to a lane that crosses, within which it counts as in the junction
_SPARE = 2.4  # and from the last lane that crosses to where it stops, so that those who follow have room to
_NEAR = 0.25  # and by which a lane may fit a pose worse than the best one, and yet be taken from there
_PAST_FORK = 0.25  # and from a fork to where the branch can be told
_ALIKE = 0.01  # and by which a branch may then fit worse than the best one, and yet be meant
_INTENT = 0.5  # and over which the steering that was wanted counts as if it had been added
_MOST_WAYS = 6
_LINE = np.linspace(0, 1, 100)[1:]  # the points of a line, as shares of its length
_ROOM = 0.7  # widths of the vehicle between its centre and the edge of its lane, on the way to rest


class Fit(NamedTuple):
    """How far a pose is from a lane, the way along that and the offset from it, in metres."""

    misfit: float
    way: float
    offset: float
    lane: int


class Place(NamedTuple):
    """A pose, and the lanes that the vehicle may take from there, the best fit first."""

    x: float
    y: float
    heading: float
    fits: list[Fit]


class Way(NamedTuple):
    """Points (N, 2) along lanes, and the index of that at which the vehicle stops, beyond the junction."""

    points: Floats
    clear: int

    @property
    def curvature(self) -> float:
        """That of its sharpest bend, per metre."""
        steps = np.diff(self.points[: self.clear + 4 : 4] @ np.array([1, 1j]))
        return float((np.abs(np.angle(steps[1:] / steps[:-1])) / np.abs(steps[1:])).max(initial=0.0))


class Junctions:
    """The lanes, for a vehicle of this length and width."""

    def __init__(self, graph: LaneGraph, length: float, width: float) -> None:
        self._graph, self._length, self._width = graph, float(length), float(width)
        self._fits = np.empty((len(graph.half_widths), 3))
        self._chains = cache(lambda lane: list(self._chains_from((lane,), 0.0)))

    def is_in_one(self, x: float, y: float, heading: float) -> bool:
        """Whether the vehicle, centred on a pose, stands in a lane that runs another way, or nearly."""
        return _crosses(self._graph, float(x), float(y), float(heading), self._length, self._width)

    def locate(self, x: float, y: float, heading: float) -> Place:
        """Find the lanes of a vehicle that is centred on a pose."""
        _write_fits(self._graph, float(x), float(y), float(heading), self._length, self._fits)
        misfits = self._fits[:, 0]
        near = (misfits < misfits.min(initial=math.inf) + _NEAR * self._length).nonzero()[0].tolist()
        return Place(x, y, heading, sorted(Fit._make((*self._fits[lane].tolist(), lane)) for lane in near))

    def ways_through(self, place: Place, steered: float) -> list[Way]:
        """All ways through the next junction that may be meant. `steered` is the curvature wanted of late.

        Just past a fork the branches have hardly parted, so the pose and the steering count together.
        """
        (x, y, heading, fits), turn = place, steered * _INTENT * self._length
        if len(fits) > 1 and all(fit.way > _PAST_FORK * self._length for fit in fits):
            aside = turn * _INTENT * self._length / 2
            turned = self.locate(
                x - aside * math.sin(heading), y + aside * math.cos(heading), heading + turn
            ).fits
            fits = [fit for fit in turned if fit.misfit < turned[0].misfit + _ALIKE * self._length]
        found = (self._way(chain, fit.way) for fit in fits for chain in self._chains(fit.lane))
        return list(filter(None, found))[:_MOST_WAYS]

    def line_ahead(self, place: Place, length: float) -> Floats:
        """Points (N, 2) from a place along its lane, at an offset that keeps in that. Else straight on."""
        (x, y, heading, fits), ways = place, length * _LINE
        if not fits:
            return np.column_stack([x + ways * math.cos(heading), y + ways * math.sin(heading)])
        best = fits[0]
        room, line = (
            max(self._graph.half_widths[best.lane] - _ROOM * self._width, 0),
            np.empty((len(ways), 2)),
        )
        _write_line(
            self._chains(best.lane)[0], best.way + ways, float(min(max(best.offset, -room), room)), line
        )
        return line

    def _chains_from(self, chain: tuple[int, ...], added: float) -> Iterator[Floats]:
        """The segments of each chain of lanes that goes on far enough, the straightest first."""
        graph, lane = self._graph, chain[-1]
        onward = graph.successors[graph.successor_starts[lane] : graph.successor_starts[lane + 1]].tolist()
        if added < _LONGEST * self._length and (onward := [other for other in onward if other not in chain]):
            ending = graph.segments[graph.starts[lane + 1] - 1, lanes.COS : lanes.SIN + 1]
            straightness = {
                k: ending @ graph.segments[graph.starts[k + 1] - 1, lanes.COS : lanes.SIN + 1] for k in onward
            }
            for other in sorted(onward, key=straightness.__getitem__, reverse=True):
                length = graph.segments[graph.starts[other] : graph.starts[other + 1], lanes.LENGTH].sum()
                yield from self._chains_from((*chain, other), added + length)
            return
        segments = np.vstack([graph.segments[graph.starts[k] : graph.starts[k + 1]] for k in chain])
        segments[:, lanes.OFFSET] = segments[:, lanes.LENGTH].cumsum() - segments[:, lanes.LENGTH]
        yield segments

    def _way(self, segments: Floats, start: float) -> Way | None:
        points = np.empty((round(_LONGEST / _STEP), 2))
        clear = _write_way(self._graph, segments, float(start), self._length, self._width, points)
        return Way(points, clear) if 0 < clear < len(points) else None


@lean_kernel
def _crosses(graph: LaneGraph, x: float, y: float, heading: float, length: float, width: float) -> bool:
    cos, sin = math.cos(heading), math.sin(heading)
    for lane in range(len(graph.half_widths)):
        for probe in range(4 if is_near(graph, lane, x, y, graph.half_widths[lane] + 2 * length) else 0):
            ahead = (probe - 1) * (length - width) / 2 if probe < 3 else _RUN_UP * length
            index, way, offset = project(graph, lane, x + ahead * cos, y + ahead * sin)
            segment = graph.segments[index]
            is_within = segment[lanes.OFFSET] <= way <= segment[lanes.OFFSET] + segment[lanes.LENGTH]
            along = segment[lanes.COS] * cos + segment[lanes.SIN] * sin
            is_across = (along if probe < 3 else abs(along)) < ALIGNED
            if is_within and is_across and abs(offset) < graph.half_widths[lane] + width / 2:
                return True
    return False


@lean_kernel
def _write_fits(graph: LaneGraph, x: float, y: float, heading: float, length: float, fits: Floats) -> None:
    """For each lane: how far a pose is from it, in metres, the way along it, and the offset from it."""
    for lane in range(len(fits)):
        fits[lane, 0] = math.inf
        if is_near(graph, lane, x, y, 2 * graph.half_widths[lane]):
            index, way, offset = project(graph, lane, x, y)
            segment = graph.segments[index]
            cos = segment[lanes.COS] * math.cos(heading) + segment[lanes.SIN] * math.sin(heading)
            if cos > ALIGNED and 0.0 <= way <= segment[lanes.OFFSET] + segment[lanes.LENGTH]:
                fits[lane, 0], fits[lane, 1] = abs(offset) + length / 4 * math.acos(min(cos, 1.0)), way
                fits[lane, 2] = offset


@lean_kernel
def _write_way(
    graph: LaneGraph, segments: Floats, start: float, length: float, width: float, points: Floats
) -> int:
    """Write points along some segments, and give `Way.clear`. It is 0 if they cross no lane."""
    index, clear = 0, 0
    for k in range(len(points)):
        way = start + k * _STEP * length
        while index < len(segments) - 1 and segments[index + 1, lanes.OFFSET] <= way:
            index += 1
        segment = segments[index]
        cos, sin, along = segment[lanes.COS], segment[lanes.SIN], way - segment[lanes.OFFSET]
        points[k, 0], points[k, 1] = segment[lanes.X] + along * cos, segment[lanes.Y] + along * sin
        is_open = clear == 0 or k < clear + 1 / _STEP
        if is_open and _crosses(graph, points[k, 0], points[k, 1], math.atan2(sin, cos), length, width):
            clear = k + 1 + int(_SPARE / _STEP)
    return clear


@lean_kernel
def _write_line(segments: Floats, ways: Floats, offset: float, points: Floats) -> None:
    index = 0
    for k in range(len(ways)):
        while index < len(segments) - 1 and segments[index + 1, lanes.OFFSET] <= ways[k]:
            index += 1
        segment = segments[index]
        cos, sin, along = segment[lanes.COS], segment[lanes.SIN], ways[k] - segment[lanes.OFFSET]
        points[k, 0] = segment[lanes.X] + along * cos - offset * sin
        points[k, 1] = segment[lanes.Y] + along * sin + offset * cos

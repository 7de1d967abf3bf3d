"""The distance from any point to the nearest wall."""

import math
from typing import NamedTuple

import numpy as np

from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

_MOST_BINS = 1000  # along each axis, which keeps the index below 8 MB


class WallIndex(NamedTuple):
    """Segments no longer than a bin, each filed under the square bin of its midpoint.

    Bin (row, column) owns ``segments[starts[b] : starts[b + 1]]`` for b = row · bins + column.
    """

    origin: Floats  # (2,): the lowest corner in the world, from which the other coordinates count
    segments: Floats  # (S, 4): x0, y0, x1, y1
    owners: Ints  # for each: an obstacle's index, or minus the bit `OF_ROAD` or `OF_MAP`
    starts: Ints
    bins: int  # along each axis
    side: float  # m; of a bin
    size: Floats  # (2,): the highest corner


def index_of(segments: Floats, owners: Ints) -> WallIndex:
    """File one or more segments (S, 4), in about as many bins."""
    origin = np.array([segments[:, axis::2].min() for axis in range(2)])
    segments = segments - np.tile(origin, 2)
    size = np.array([segments[:, axis::2].max() for axis in range(2)])
    bins = min(math.isqrt(len(segments)) + 1, _MOST_BINS)
    side = float(size.max()) / bins or 1.0
    first, step = segments[:, :2], segments[:, 2:] - segments[:, :2]
    pieces = 1 + (np.sqrt(step[:, 0] ** 2 + step[:, 1] ** 2) / side).astype(np.int64)
    step = np.repeat(step / pieces[:, None], pieces, axis=0)
    place = np.arange(len(step)) - np.repeat(pieces.cumsum() - pieces, pieces)
    first = np.repeat(first, pieces, axis=0) + place[:, None] * step
    column, row = np.minimum(((first + step / 2) / side).astype(np.int64), bins - 1).T
    order = np.argsort(keys := row * bins + column)
    starts = np.append(0, np.bincount(keys, minlength=bins * bins).cumsum())
    segments, owners = np.hstack([first, first + step]), np.repeat(owners, pieces).astype(np.int64)
    return WallIndex(origin, segments.take(order, axis=0), owners[order], starts, bins, side, size)


def clearances(walls: WallIndex, points: Floats) -> Floats:
    """The distance in metres from each point (N, 2) of the world to the nearest wall."""
    distances = np.empty(len(points))
    _measure(walls, np.ascontiguousarray(points - walls.origin), distances)
    return distances


@lean_kernel
def _measure(walls: WallIndex, points: Floats, distances: Floats) -> None:
    found = 0
    for k in range(len(points)):
        distances[k], found = nearest(walls, points[k, 0], points[k, 1], found)


@inner_kernel
def away_from(segments: Floats, s: int, x: float, y: float) -> tuple[float, float]:
    """The vector to a point from the nearest point of a segment."""
    dx, dy = segments[s, 2] - segments[s, 0], segments[s, 3] - segments[s, 1]
    x, y = x - segments[s, 0], y - segments[s, 1]
    share = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
    return x - share * dx, y - share * dy


@inner_kernel
def nearest(walls: WallIndex, x: float, y: float, guess: int) -> tuple[float, int]:
    """The distance to the nearest segment, and its index. The nearer the segment `guess`, the quicker."""
    dx, dy = away_from(walls.segments, guess, x, y)
    distance, found = nearest_within(walls, x, y, math.sqrt(dx * dx + dy * dy))
    return distance, guess if found < 0 else found


@inner_kernel
def nearest_within(walls: WallIndex, x: float, y: float, limit: float) -> tuple[float, int]:
    """The same among the segments that are nearer than `limit`. If there are none, that and -1."""
    segments, bins, scale = walls.segments, walls.bins, 1 / walls.side
    best, found, column, height = limit * limit, -1, x * scale, y * scale
    reach = limit * scale + 0.5  # in bins; the midpoint of a nearer segment lies within this
    for row in range(int(max(height - reach, 0.0)), int(min(height + reach + 1, bins))):
        off = max(row - height, height - row - 1, 0.0)
        chord = math.sqrt(max(reach * reach - off * off, 0.0))
        first, last = int(min(max(column - chord, 0.0), bins)), int(max(min(column + chord + 1, bins), 0.0))
        before = found
        for s in range(walls.starts[row * bins + first], walls.starts[row * bins + last]):
            dx, dy = away_from(segments, np.uint64(s), x, y)  # type: ignore[arg-type]  # no test for a negative
            squared = dx * dx + dy * dy
            found, best = s if squared < best else found, min(squared, best)
        if found != before:
            reach = math.sqrt(best) * scale + 0.5
    return math.sqrt(best) if found >= 0 else limit, found

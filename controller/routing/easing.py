"""Turns the zigzag of a way through cells into a smooth line that keeps off the walls."""

import math

import numpy as np
from scipy import ndimage

from controller.routing.clearance import WallIndex, clearances
from controller.routing.passages import step_cost
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import lean_kernel

_SPACING = 0.25  # widths of the vehicle between points, at least; it resolves the way through a door
_OPEN_SPACING = 0.5  # of the clearance, where that gives more
_REACHES = (0.6, 0.6, 0.6, 0.3, 0.3, 0.15, 0.05)  # of the clearance; so far a point may move in each round
_SHIFTS = np.linspace(-1, 1, 7)  # the shares of that reach among which it chooses


def eased(walls: WallIndex, points: Floats, width: float, length: float) -> Floats:
    """The cheapest line near a way, with the same ends. The vehicle's `width` and `length` are in metres.

    In each round all points move sideways at once, by dynamic programming. None moves as far as a wall.
    """
    for reach in _REACHES:
        room = np.maximum(_OPEN_SPACING * clearances(walls, points), _SPACING * width)
        points = _resampled(points, (room[:-1] + room[1:]) / 2)
        along = np.gradient(points, axis=0)
        aside = along[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*along.T), 1e-9 * width)[:, None]
        aside *= reach * clearances(walls, points)[:, None]
        aside[[0, -1]] = 0
        options = points[:, None] + _SHIFTS[:, None] * aside[:, None]
        room = clearances(walls, options.reshape(-1, 2)).reshape(len(points), -1)
        chosen = np.zeros(room.shape, dtype=np.int64)
        _choose(options, room, float(width), float(length), np.zeros(room.shape), chosen)
        points = options[np.arange(len(points)), chosen[:, 0]]
    # A third of the vehicle's length removes the steps that are left; more would cut further into corners.
    return _smoothed(_resampled(points, _SPACING * width), spread=length / 3 / (_SPACING * width))


def _resampled(points: Floats, spacing: Floats | float) -> Floats:
    """Points on a polyline, about `spacing` apart, which may differ for each of its steps."""
    counts = np.append(0, (np.hypot(*np.diff(points, axis=0).T) / spacing).cumsum())
    stations = np.linspace(0, counts[-1], 2 + int(counts[-1]))
    return np.column_stack([np.interp(stations, counts, axis) for axis in points.T])


@lean_kernel
def _choose(options: Floats, room: Floats, width: float, length: float, costs: Floats, chosen: Ints) -> None:
    """Write into the first column of `chosen` the cheapest line through the options (N, K, 2)."""
    count, choices = room.shape
    for k in range(count - 2, -1, -1):
        for i in range(choices):
            costs[k, i] = math.inf
            for j in range(choices):
                dx, dy = options[k + 1, j, 0] - options[k, i, 0], options[k + 1, j, 1] - options[k, i, 1]
                cost = step_cost(math.sqrt(dx * dx + dy * dy), room[k, i], room[k + 1, j], width, length)
                if cost + costs[k + 1, j] < costs[k, i]:
                    costs[k, i], chosen[k + 1, i] = cost + costs[k + 1, j], j
    for k in range(1, count):
        chosen[k, 0] = chosen[k, chosen[k - 1, 0]]


def _smoothed(points: Floats, spread: float) -> Floats:
    """Round the corners with a Gaussian filter of deviation `spread`, in points. Both ends stay put."""
    pad = int(4 * spread) + 1  # SciPy cuts the filter off at four deviations
    padded = np.pad(points - points[0], ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return points[0] + ndimage.gaussian_filter1d(padded, spread, axis=0)[pad:-pad]

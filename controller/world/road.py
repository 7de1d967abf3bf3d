"""The road's boundary, sorted into a grid so that the size of the map hardly matters."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

_MOST_CELLS = 1000  # along each axis, which keeps the grid's index below 8 MB
_SEGMENT_LENGTH = 0.99  # cells; under one by far more than rounding, as `cells_between` needs


class Road(NamedTuple):
    """Segments (x0, y0, x1, y1) no longer than a cell, each filed under the cell of its midpoint.

    Cell (row, column) owns ``segments[starts[c] : starts[c + 1]]`` for c = row · columns + column.
    No segments at all stand for the whole plane.
    """

    segments: Floats
    starts: Ints
    x: float
    y: float
    cell: float
    rows: int
    columns: int


def road_of(area: shapely.Geometry | None, cell: float) -> Road:
    """File the boundary of an area."""
    if area is None:
        return Road(np.empty((0, 4)), np.zeros(2, dtype=np.int64), 0.0, 0.0, cell, 1, 1)
    x, y, right, top = area.bounds
    cell = max(cell, (right - x) / _MOST_CELLS, (top - y) / _MOST_CELLS)
    segments = edges_of(shapely.segmentize(area.boundary, _SEGMENT_LENGTH * cell))
    rows, columns = int((top - y) / cell) + 1, int((right - x) / cell) + 1
    column, row = (((segments[:, :2] + segments[:, 2:]) / 2 - (x, y)) / cell).astype(np.int64).T
    cells = row * columns + column
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(rows * columns + 1))
    return Road(segments[order], starts, x, y, cell, rows, columns)


def edges_of(boundary: shapely.Geometry) -> Floats:
    """The segments (x0, y0, x1, y1) of one or more lines."""
    points, line = shapely.get_coordinates(shapely.get_parts(boundary), return_index=True)
    return np.hstack([points[:-1], points[1:]])[line[:-1] == line[1:]]


@inner_kernel
def cells_between(low: float, high: float, origin: float, cell: float, count: int) -> tuple[int, int]:
    """The range of rows or columns that can own a segment which reaches into [low, high]."""
    first, last = (low - origin) / cell - 0.5, (high - origin) / cell + 0.5
    return math.floor(min(max(first, 0.0), count)), math.floor(min(max(last + 1, 0.0), count))


@inner_kernel
def crosses_ray(x0: float, y0: float, x1: float, y1: float) -> bool:
    """Whether a segment crosses the positive x axis. An end on the axis counts as below it."""
    return (y0 > 0.0) != (y1 > 0.0) and (x0 * y1 - x1 * y0 > 0.0) == (y1 > y0)


@inner_kernel
def is_on_road(road: Road, x: float, y: float) -> bool:
    """Whether a point that is well clear of the boundary lies inside it."""
    if len(road.segments) == 0:
        return True
    first, last = cells_between(y, y, road.y, road.cell, road.rows)
    inside = False
    for s in range(road.starts[first * road.columns], road.starts[last * road.columns]):
        segment = road.segments[s]
        inside ^= crosses_ray(segment[0] - x, segment[1] - y, segment[2] - x, segment[3] - y)
    return inside

"""The boundaries of the road and of a map's free cells, in a grid so that their size hardly matters."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from controller.world.grid import OccupancyGrid
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

OF_ROAD, OF_MAP = 1, 2
"""The bits that tell which area a segment bounds."""

_MOST_CELLS = 1000  # along each axis, which keeps the grid's index below 8 MB
_SEGMENT_LENGTH = 0.99  # cells; under one by far more than rounding, as `cells_between` needs

# A computed end is a given point plus an offset. Its error, as shares of their sizes |x| + |y|:
_SUM_ROUNDING = 2.0**-52  # twice that of the one addition
_OFFSET_ROUNDING = 2.0**-48  # 32 roundings, for a sine or a quotient, three products and a sum


class Road(NamedTuple):
    """Segments (x0, y0, x1, y1) no longer than a cell, each filed under the cell of its midpoint.

    Cell (row, column) owns ``segments[starts[c] : starts[c + 1]]`` for c = row · columns + column.
    The vehicle must stay within each area that they bound. No segments at all stand for the whole plane.
    """

    segments: Floats
    starts: Ints
    x: float
    y: float
    cell: float
    rows: int
    columns: int
    bounded: Ints  # for each segment: `OF_ROAD`, `OF_MAP`, or 0 for one that only a search knows
    areas: int  # the sum of those that occur
    rounding: float  # metres by which a segment may lie off the true boundary


def road_of(area: shapely.Geometry | None, cell: float, grid: OccupancyGrid | None = None) -> Road:
    """File the boundary of an area, and that of a map's free cells."""
    corners = np.empty((0, 2)) if area is None else np.reshape(area.bounds, (2, 2))
    if grid is not None:
        corners, cell = np.vstack([corners, grid.corners]), max(cell, grid.resolution / _SEGMENT_LENGTH)
    if len(corners) == 0:
        starts = np.zeros(2, dtype=np.int64)
        return Road(np.empty((0, 4)), starts, 0.0, 0.0, cell, 1, 1, starts[:0], 0, 0.0)
    width, height = np.ptp(corners, axis=0).tolist()
    cell = max(cell, width / _MOST_CELLS, height / _MOST_CELLS)
    parts = {}
    if area is not None:
        parts[OF_ROAD] = edges_of(shapely.segmentize(area.boundary, _SEGMENT_LENGTH * cell))
    if grid is not None:
        parts[OF_MAP] = grid.outline(max(1, int(_SEGMENT_LENGTH * cell / grid.resolution)))
    segments = np.vstack(list(parts.values()))
    bounded = np.repeat(np.array(list(parts), dtype=np.int64), [len(part) for part in parts.values()])
    rounding = _SUM_ROUNDING * float(np.abs(corners).max(axis=0).sum()) + _OFFSET_ROUNDING * (width + height)
    return _filed(segments, bounded, corners, cell)._replace(areas=sum(parts), rounding=rounding)


def with_walls(road: Road, walls: Floats) -> Road:
    """The same with more segments (N, 4), which bound no area. Those beyond a road's extent are left out."""
    if road.areas:
        corners = np.array(
            [(road.x, road.y), (road.x + road.columns * road.cell, road.y + road.rows * road.cell)]
        )
        walls = walls[((corners[0] <= walls[:, :2]) & (walls[:, :2] < corners[1])).all(axis=1)]
        cell = road.cell
    elif len(walls):
        corners = np.array([walls[:, :2].min(axis=0), walls[:, :2].max(axis=0)])
        cell = max(road.cell, float(np.ptp(corners, axis=0).max()) / _MOST_CELLS)
    else:
        return road
    bounded = np.append(road.bounded, np.zeros(len(walls), dtype=np.int64))
    filed = _filed(np.vstack([road.segments, walls]), bounded, corners, cell)
    return filed._replace(areas=road.areas, rounding=road.rounding)


def _filed(segments: Floats, bounded: Ints, corners: Floats, cell: float) -> Road:
    (x, y), (width, height) = corners.min(axis=0).tolist(), np.ptp(corners, axis=0).tolist()
    rows, columns = int(height / cell) + 1, int(width / cell) + 1
    middles = ((segments[:, :2] + segments[:, 2:]) / 2 - (x, y)) / cell
    column, row = np.minimum(middles.astype(np.int64), (columns - 1, rows - 1)).T
    cells = row * columns + column
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(rows * columns + 1))
    return Road(segments[order], starts, x, y, cell, rows, columns, bounded[order], 0, 0.0)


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
    """Whether a point that is well clear of the boundaries lies inside each of them."""
    first, last = cells_between(y, y, road.y, road.cell, road.rows)
    inside = 0
    for s in range(road.starts[first * road.columns], road.starts[last * road.columns]):
        segment = road.segments[s]
        if crosses_ray(segment[0] - x, segment[1] - y, segment[2] - x, segment[3] - y):
            inside ^= road.bounded[s]
    return inside == road.areas

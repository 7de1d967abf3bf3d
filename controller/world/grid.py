"""A map as robots keep it: a grid of cells that are free, occupied or unknown."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.world.obstacles import checked
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError

UNKNOWN, FREE, OCCUPIED = -1, 0, 100

_ONLY_ZERO = 0.01  # the threshold below which no other whole percentage lies
_MOST_TILT = 1e-6  # of a quaternion's x and y; more than rounding, and under a millimetre on 400 m


@dataclass(frozen=True, eq=False, init=False)
class OccupancyGrid:
    """Square cells, laid out as in ROS. The vehicle must keep to the free ones, and within the grid.

    Parameters
    ----------
    cells : (rows, columns)
        Whole numbers: -1 for unknown, or the occupancy from 0 to 100. Or booleans, true for occupied.
        Columns run along the grid's x axis and rows along its y axis, so row 0 is the bottom of a picture.
    resolution
        The side of a cell, in metres.
    origin
        x and y of the outer corner of cell (0, 0), and optionally the grid's yaw about that corner.
    free_thresh
        A cell is free if its occupancy, as a share of 100, is below this. By default only 0 is.
    """

    cells: NDArray[np.int8] = field(repr=False)
    resolution: float
    origin: tuple[float, float, float]
    free: Bools = field(repr=False, init=False)
    free_thresh: float

    def __init__(
        self,
        cells: ArrayLike,
        resolution: float,
        origin: ArrayLike = (0.0, 0.0, 0.0),
        free_thresh: float = _ONLY_ZERO,
    ) -> None:
        values, size = _percentages(cells), float(checked(resolution, (), "map: resolution"))
        if size <= 0:
            raise InputError(f"map: resolution must be a positive number of metres, found {resolution}")
        if not 0 < (threshold := float(checked(free_thresh, (), "map: free_thresh"))) <= 1:
            raise InputError(f"map: free_thresh must be above 0 and at most 1, found {free_thresh}")
        if len(pose := checked(origin, (None,), "map: origin").tolist()) not in (2, 3):
            raise InputError(f"map: origin must be (x, y) or (x, y, yaw), found {origin!r}")
        free = (values >= FREE) & (values < (np.arange(OCCUPIED) / OCCUPIED < threshold).sum())
        if not free.any():
            raise InputError("map: no cell is free. A free cell is 0, an occupied one 100, an unknown one -1")
        values.flags.writeable = free.flags.writeable = False
        self.__dict__.update(
            cells=values, resolution=size, origin=(*pose, 0.0)[:3], free=free, free_thresh=threshold
        )

    @classmethod
    def from_message(cls, message: Any, free_thresh: float = _ONLY_ZERO) -> "OccupancyGrid":
        """Copy a ``nav_msgs/OccupancyGrid`` of ROS 1 or 2, or any object with its fields."""
        info, data = message.info, np.asarray(message.data)
        if data.shape != (info.height * info.width,):
            raise InputError(
                f"map: expected {info.height} × {info.width} cells, found the shape {data.shape}"
            )
        at, turn = info.origin.position, info.origin.orientation
        if not math.hypot(turn.x, turn.y) <= _MOST_TILT:
            raise InputError("map: the origin's orientation must be a turn about the z axis")
        origin = at.x, at.y, 2 * math.atan2(turn.z, turn.w)
        return cls(data.reshape(info.height, info.width), info.resolution, origin, free_thresh)

    @property
    def corners(self) -> Floats:
        """The four corners (4, 2) of the whole grid in the world, anticlockwise from its origin."""
        return self.to_world(np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * self.cells.shape[::-1])

    def to_world(self, points: Floats | Ints) -> Floats:
        """Convert points (..., 2) from columns and rows to metres. Equal points give equal floats."""
        x, y, yaw = self.origin
        cos, sin = self.resolution * math.cos(yaw), self.resolution * math.sin(yaw)
        column, row = points[..., 0], points[..., 1]
        return np.stack([x + (cos * column - sin * row), y + (sin * column + cos * row)], axis=-1)

    def cells_at(self, points: Floats) -> tuple[Ints, Ints, Bools]:
        """The row and column of the cell nearest to each point (..., 2), and whether it lies on the grid."""
        x, y, yaw = self.origin
        dx, dy = (points[..., 0] - x) / self.resolution, (points[..., 1] - y) / self.resolution
        exact = np.floor([math.cos(yaw) * dy - math.sin(yaw) * dx, math.cos(yaw) * dx + math.sin(yaw) * dy])
        row, column = (np.clip(exact[k], 0, self.cells.shape[k] - 1).astype(np.int64) for k in range(2))
        return row, column, (row == exact[0]) & (column == exact[1])

    def is_free(self, points: Floats) -> Bools:
        """Whether each point (..., 2) lies in a free cell."""
        row, column, is_on_grid = self.cells_at(points)
        return is_on_grid & self.free[row, column]

    def outline(self, longest: int) -> Floats:
        """The segments (x0, y0, x1, y1) that part free cells from all else, up to so many cells long."""
        free = np.pad(self.free, 1).view(np.int8)
        row, left, right = _runs(np.diff(free, axis=0), longest)
        column, bottom, top = _runs(np.ascontiguousarray(np.diff(free, axis=1).T), longest)
        ends = np.vstack(
            [np.column_stack([left, row, right, row]), np.column_stack([column, bottom, column, top])]
        )
        return self.to_world(ends.reshape(-1, 2, 2)).reshape(-1, 4)


def _percentages(cells: ArrayLike) -> NDArray[np.int8]:
    try:
        values = np.asarray(cells)
    except ValueError:
        raise InputError("map: all rows of cells must have the same length") from None
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"map: expected cells of the shape (rows, columns), found {values.shape}")
    if np.ma.is_masked(cells):
        raise InputError("map: some cells are masked. Make them unknown with cells.filled(-1)")
    if values.dtype == bool:
        return values.astype(np.int8, order="C") * np.int8(OCCUPIED)
    if values.dtype.kind in "iuf" and values.min() >= UNKNOWN and values.max() <= OCCUPIED:
        whole = values.astype(np.int8, order="C")
        if values.dtype.kind != "f" or (whole == values).all():
            return whole
    raise InputError(
        "map: each cell must be -1 for unknown, or a whole number from 0 (free) to 100 (occupied)"
    )


def _runs(sides: NDArray[np.int8], longest: int) -> tuple[Ints, Ints, Ints]:
    """The row, start and end of each run of equal numbers other than 0, cut at the multiples of `longest`.

    The first and the last column are padding, which holds zeros and is not counted.
    """
    is_cut = sides[:, 1:] != sides[:, :-1]
    is_cut[:, ::longest] |= sides[:, 1::longest] != 0
    row, cut = np.divmod(np.flatnonzero(is_cut), is_cut.shape[1])
    starts = np.flatnonzero(sides[row, cut + 1])
    return row[starts], cut[starts], cut[starts + 1]

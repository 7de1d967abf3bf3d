"""The cells that scans have shown to be wholly free, in a window that moves with the vehicle.

docs/scans.md derives the tests. The *wedge* j lies between the beams j and j + 1.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from controller.world.scan import Scan, Scanner
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel, kernel, lean_kernel

_CELLS = 2048  # along each side of the window, which then takes 4 MB
_BLOCK = 64  # cells along each side of the largest square that is judged at once
_SHIFT = 256  # cells by which the window moves
_CELLS_PER_WIDTH = 24  # of the vehicle; a cell is lost along each wall
_START_CLEARANCE = 0.25  # widths
_DETAIL = 0.02  # of its distance; a smaller square is not divided, since later scans see it from nearer by
_ROUNDING = 2.0**-40  # of the coordinates, and in radians
_HALF_DIAGONAL = 0.7072


class Window(NamedTuple):
    """Cell (row, column) is the square from (x + column · cell, y + row · cell) on."""

    free: NDArray[np.uint8]
    x: float
    y: float
    cell: float


class View(NamedTuple):
    """What one scan shows. The scanner lies within `error` m of (x, y), and its beams within `swing` rad."""

    x: float
    y: float
    first: float  # the direction of the first beam
    step: float
    depths: Floats  # for each wedge: up to which distance it is free
    is_round: bool  # whether the last wedge ends at the first beam, or beyond
    error: float
    swing: float
    time: float


class SeenSpace:
    """The map that a planner makes of its scans. It changes in place.

    Parameters
    ----------
    width
        The vehicle's, in metres.

    Attributes
    ----------
    view
        The latest, if there is one.
    returns : (N, 2)
        The points that the latest scan met.
    """

    def __init__(self, scanner: Scanner, width: float) -> None:
        self.scanner, cell = scanner, width / _CELLS_PER_WIDTH
        given = scanner.start_clearance
        self._start_clearance = _START_CLEARANCE * width if given is None else given
        self.window = Window(np.zeros((_CELLS, _CELLS), dtype=np.uint8), 0.0, 0.0, float(cell))
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self.window.free[:] = 0
        self.view: View | None = None
        self.returns = np.empty((0, 2))

    def take(self, scan: Scan, pose: Floats, errors: tuple[float, float], time: float, body: Floats) -> bool:
        """Add a scan, and tell whether it met something where the ground had been seen free.

        Parameters
        ----------
        pose, errors
            The vehicle's measured x, y and heading, and bounds on the errors of its position and its heading.
        body : (R, 4, 2)
            The corners of its rectangles at that pose.
        """
        scanner, is_first = self.scanner, self.view is None
        self.view = view = _view_of(scan, scanner, pose, errors, time)
        self._follow(view.x, view.y)
        has_met = (scan.range_min <= scan.ranges) & (scan.ranges <= scan.range_max)
        ranges, angles = scan.ranges[has_met], view.first + view.step * np.flatnonzero(has_met)
        self.returns = np.column_stack([view.x + ranges * np.cos(angles), view.y + ranges * np.sin(angles)])
        blur = view.error + scanner.range_error + view.swing * ranges
        is_contradicted = _clear_round(self.window, self.returns, blur, scanner.least_size)
        if is_first:
            self._free_round(body, view, ranges, angles)
        _mark(self.window, view)
        return is_contradicted

    def _follow(self, x: float, y: float) -> None:
        """Move the window if the scanner is far from its middle. What leaves it is forgotten."""
        free, left, bottom, cell = self.window
        columns, rows = (
            _SHIFT * int(((at - corner) / cell - _CELLS / 2) / _SHIFT)
            for at, corner in ((x, left), (y, bottom))
        )
        if columns or rows:
            moved = np.zeros_like(free)
            if max(abs(columns), abs(rows)) < _CELLS:
                kept = free[max(rows, 0) : _CELLS + min(rows, 0), max(columns, 0) : _CELLS + min(columns, 0)]
                moved[max(-rows, 0) :, max(-columns, 0) :][: kept.shape[0], : kept.shape[1]] = kept
            self.window = Window(moved, left + columns * cell, bottom + rows * cell, cell)

    def _free_round(self, body: Floats, view: View, ranges: Floats, angles: Floats) -> None:
        """Mark the vehicle's own place, and the ground round it but for what lies at or behind a return."""
        free, left, bottom, cell = self.window
        bodies = shapely.union_all(shapely.polygons(body))
        extent = np.hypot(*(body - (view.x, view.y)).T).max()
        # A cell reaches so far from its centre, and the true body lies so far from the measured one.
        inset = _HALF_DIAGONAL * cell + view.error + view.swing * extent
        low, high = np.reshape(bodies.buffer(self._start_clearance).bounds, (2, 2)) - (left, bottom)
        low, high = (np.clip(corner / cell, 0, _CELLS - 1).astype(int) for corner in (low, high))
        row, column = np.mgrid[low[1] : high[1] + 1, low[0] : high[0] + 1].reshape(2, -1)
        points = shapely.points(left + (column + 0.5) * cell, bottom + (row + 0.5) * cell)
        is_own = shapely.contains(bodies, points) & (shapely.distance(bodies.boundary, points) >= inset)
        is_free = shapely.distance(bodies, points) <= self._start_clearance - inset
        margin = inset + view.swing * self._start_clearance + self.scanner.range_error
        margin += self.scanner.least_size / 2
        farthest = extent + self._start_clearance + margin
        if (is_near := ranges < farthest).any():  # the scan knows better
            ends = np.column_stack([ranges[is_near], np.full(is_near.sum(), farthest)])
            directions = np.column_stack([np.cos(angles[is_near]), np.sin(angles[is_near])])
            shadows = shapely.multilinestrings(ends[:, :, None] * directions[:, None] + (view.x, view.y))
            shapely.prepare(shadows)
            is_free &= ~shapely.dwithin(shadows, points, margin)
        is_free |= is_own
        free[row[is_free], column[is_free]] = 1


def _view_of(scan: Scan, scanner: Scanner, pose: Floats, errors: tuple[float, float], time: float) -> View:
    (x, y, heading), (ahead, aside, turn), step = pose.tolist(), scanner.pose, scan.angle_increment
    is_valid = (scan.range_min <= scan.ranges) & (scan.ranges <= scan.range_max)
    clear = np.where(is_valid, scan.ranges, np.where(scan.ranges == math.inf, scan.range_max, 0.0))
    is_round = step * len(clear) >= math.tau * (1 - 1e-6)
    if is_round and step * (len(clear) - 1) < math.tau:
        clear = np.append(clear, clear[0])
    # A disc that is wider than a wedge, and meets neither beam, enters it by at most half its width.
    depths = np.minimum(np.minimum(clear[:-1], clear[1:]) - scanner.range_error, scanner.least_size / step)
    cos, sin = math.cos(heading), math.sin(heading)
    return View(
        x=x + cos * ahead - sin * aside,
        y=y + sin * ahead + cos * aside,
        first=math.remainder(heading + turn + scan.angle_min, math.tau),
        step=step,
        depths=np.maximum(depths, 0.0) * (math.cos(step / 2) - math.sin(step / 2)),
        is_round=bool(is_round),
        error=errors[0] + math.hypot(ahead, aside) * errors[1] + _ROUNDING * (1 + abs(x) + abs(y)),
        swing=errors[1] + _ROUNDING * (1 + abs(heading)) + 1e-6 * math.tau * is_round,
        time=float(time),
    )


@inner_kernel
def _extremes(tables: Floats, first: int, last: int) -> tuple[float, float]:
    """The least and the greatest depth of the wedges from `first` to `last`."""
    level = 0
    while 2 << level <= last - first + 1:
        level += 1
    other = last - (1 << level) + 1
    return min(tables[0, level, first], tables[0, level, other]), max(
        tables[1, level, first], tables[1, level, other]
    )


@inner_kernel
def _depths_towards(view: View, tables: Floats, direction: float, spread: float) -> tuple[float, float]:
    """The least and the greatest depth within an angle of a direction. Outside the field it is zero."""
    wedges, low = len(view.depths), (direction - spread - view.first) % (2 * math.pi)
    least, most, high = math.inf, 0.0, low + 2 * spread
    for start, end in ((low, min(high, 2 * math.pi)), (0.0, high - 2 * math.pi)):
        if end >= start:
            first, last = int(start / view.step), int(end / view.step)
            if last >= wedges and not view.is_round:
                least = 0.0
            if first < wedges or view.is_round:
                near, far = _extremes(tables, min(first, wedges - 1), min(last, wedges - 1))
                least, most = min(least, near), max(most, far)
    return least, most


@kernel
def _mark(window: Window, view: View) -> None:
    """Mark each square whose circumcircle lies in free wedges wherever the scanner may be. Divide others."""
    wedges, free = len(view.depths), window.free
    tables = np.empty((2, int(math.log2(wedges)) + 1, wedges))  # the extremes of each 2^level wedges in a row
    for j in range(wedges):
        tables[0, 0, j] = tables[1, 0, j] = view.depths[j]
    for level in range(1, tables.shape[1]):
        for j in range(wedges - (1 << level) + 1):
            other = j + (1 << (level - 1))
            tables[0, level, j] = min(tables[0, level - 1, j], tables[0, level - 1, other])
            tables[1, level, j] = max(tables[1, level - 1, j], tables[1, level - 1, other])
    farthest = _extremes(tables, 0, wedges - 1)[1]
    stack = [(row, column, _BLOCK) for row in range(0, _CELLS, _BLOCK) for column in range(0, _CELLS, _BLOCK)]
    while stack:
        row, column, size = stack.pop()
        if size == 1 and free[row, column]:
            continue
        dx = window.x + (column + size / 2) * window.cell - view.x
        dy = window.y + (row + size / 2) * window.cell - view.y
        distance, radius = math.sqrt(dx * dx + dy * dy), _HALF_DIAGONAL * size * window.cell + view.error
        if distance - radius > farthest:
            continue
        spread = math.asin(radius / distance) + view.swing if radius < distance else math.pi
        least, most = _depths_towards(view, tables, math.atan2(dy, dx), min(spread, math.pi))
        if distance + radius <= least:
            for i in range(row, row + size):
                for j in range(column, column + size):
                    free[i, j] = 1
        elif size > 1 and distance - radius < most and size * window.cell > _DETAIL * distance:
            half = size // 2
            for k in range(4):
                stack.append((row + half * (k // 2), column + half * (k % 2), half))


@lean_kernel
def _clear_round(window: Window, points: Floats, blur: Floats, size: float) -> bool:
    """Take back the cells round each point that lies in free cells, wherever it truly is."""
    is_found = False
    for k in range(len(points)):
        x, y = (points[k, 0] - window.x) / window.cell, (points[k, 1] - window.y) / window.cell
        is_free, reach = (
            blur[k] / window.cell <= min(x, y, _CELLS - 1 - x, _CELLS - 1 - y),
            blur[k] / window.cell,
        )
        is_free = is_free and window.free[int(y), int(x)] != 0
        for i in range(int(y - reach), int(y + reach) + 1 if is_free else 0):
            for j in range(int(x - reach), int(x + reach) + 1):
                is_free &= window.free[i, j] != 0
        if is_free:
            is_found, reach = True, reach + size / window.cell
            for i in range(max(int(y - reach), 0), min(int(y + reach) + 1, _CELLS)):
                for j in range(max(int(x - reach), 0), min(int(x + reach) + 1, _CELLS)):
                    window.free[i, j] = 0
    return is_found

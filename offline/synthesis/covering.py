"""Finds a few rectangles that cover a polygon or a disc closely. `offline.verification.cover` checks them.

Rectangles are rows (back, front, right, left, turn), as there.
"""

import math
from functools import lru_cache

import numpy as np
import shapely

from offline.verification.cover import DISC_SIDES, outline_of, reach_of
from vehicle_models import Body
from zonoplan._base.arrays import Bools, Floats

MOST_RECTANGLES = 12
"""For one polygon. The planner's tests for contact take time in proportion."""

# How far rectangles may stand out: a share of the geometric mean of the body's length and width, and at
# least a share of the longer one, which bounds the size of the grids.
_TOLERANCE, _LEAST_TOLERANCE = 0.025, 0.0075
_COARSENING = 1.3  # of the tolerance, while a polygon needs too many rectangles
_GRID = 0.4  # of the tolerance; fine enough that each point of the polygon lies `_DEPTH` in some candidate
_DEPTH = 0.2  # of the tolerance; a sample counts as covered only so far inside, which keeps slivers rare
_INNER_SPACING = 2.0  # tolerances between the samples inside the polygon; those on its outline are 1 apart
_MOST_TURNS = 12  # directions of edges that are tried, the longest first
_TURN_DECIMALS = 9  # edges whose directions agree so far count as parallel
_PADDING = 1e-9  # of the body's reach; it gives the exact check room, in spite of rounding here


@lru_cache(maxsize=64)
def cover_of(body: Body) -> Floats:
    """Rectangles (R, 5) that together hold a polygon or a disc."""
    padding = _PADDING * reach_of(body)
    return _padded(_disc(body) if body.radius else _polygon(shapely.Polygon(body.polygon), padding), padding)


def _disc(body: Body) -> Floats:
    """Each rectangle joins two opposite sides of the regular polygon round the disc."""
    corners, half = outline_of(body), DISC_SIDES // 2
    turns = [math.remainder(math.tau * k / DISC_SIDES, math.pi / 2) for k in range(half)]
    return np.array([_box(corners[[k - 1, k, k + half - 1, k + half]], turns[k]) for k in range(half)])


def _polygon(polygon: shapely.Polygon, padding: float) -> Floats:
    width, length = sorted(np.ptp(shapely.get_coordinates(polygon), axis=0))
    tolerance = max(_TOLERANCE * math.sqrt(length * width), _LEAST_TOLERANCE * length)
    while True:  # at a tolerance of the polygon's own size, one rectangle does
        if (found := _greedy_cover(polygon, tolerance)) is not None:
            rectangles = _tightened(found, polygon, tolerance, padding)
            if len(rectangles) <= MOST_RECTANGLES:
                return rectangles
        tolerance *= _COARSENING


def _greedy_cover(polygon: shapely.Polygon, tolerance: float) -> Floats | None:
    """Keep taking the candidate that covers the most samples of what is left. None if that takes too many."""
    allowed = polygon.buffer(tolerance)
    shapely.prepare(allowed)
    turns = _turns(polygon.simplify(_DEPTH * tolerance))
    candidates = np.vstack([_largest_rectangles(allowed, turn, _GRID * tolerance) for turn in turns])
    grid = _grid(_box(shapely.get_coordinates(polygon), 0.0), _INNER_SPACING * tolerance).reshape(-1, 2)
    samples = np.vstack(
        [shapely.get_coordinates(polygon.segmentize(tolerance)), grid[shapely.contains_xy(polygon, *grid.T)]]
    )
    chosen: list[int] = []
    while len(samples):
        holds = _holds(_padded(candidates, -_DEPTH * tolerance), samples)
        while holds.shape[1]:
            chosen.append(int(holds.sum(axis=1).argmax()))
            holds = holds[:, ~holds[chosen[-1]]]
            if len(chosen) > 2 * MOST_RECTANGLES:  # some may yet turn out to be spare
                return None
        samples = shapely.get_coordinates(polygon - _union(candidates[chosen]))
    return candidates[chosen]


def _turns(polygon: shapely.Polygon) -> list[float]:
    """Zero, and the directions of the edges, by whole quarter turns brought within ±45°."""
    east, north = np.diff(shapely.get_coordinates(polygon), axis=0).T
    turns = np.remainder(np.arctan2(north, east) + math.pi / 4, math.pi / 2) - math.pi / 4
    distinct, which = np.unique(turns.round(_TURN_DECIMALS), return_inverse=True)
    longest = np.argsort(-np.bincount(which, np.hypot(east, north)), kind="stable")[:_MOST_TURNS]
    return list(dict.fromkeys([0.0, *distinct[longest].tolist()]))


def _largest_rectangles(area: shapely.Polygon, turn: float, spacing: float) -> Floats:
    """The rectangles (any, 5) of one direction whose points on a grid lie in an area, and cannot grow."""
    local = _grid(_box(shapely.get_coordinates(area), turn), spacing)
    inside = np.pad(shapely.contains_xy(area, *np.moveaxis(_turned(local, turn), -1, 0)), 1)
    gaps, found = np.cumsum(~inside, axis=1), []
    for row in range(1, len(inside) - 1):
        changes = np.diff(np.logical_and.accumulate(inside[row:]).view(np.int8), axis=1)
        (heights, starts), (_, ends) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        below, above = (
            gaps[next_to, ends] > gaps[next_to, starts] for next_to in (row - 1, row + heights + 1)
        )
        first, last = local[row - 1, starts], local[row - 1 + heights, ends - 1]
        sides = [first[:, 0], last[:, 0], first[:, 1], last[:, 1], np.full(len(first), turn)]
        found.append(np.column_stack(sides)[below & above])
    return np.vstack(found)


def _tightened(rectangles: Floats, polygon: shapely.Polygon, tolerance: float, padding: float) -> Floats:
    """Drop the spare rectangles, and pull in each side as far as the others allow.

    Sides that stand out only a little move first. Otherwise a rectangle could retreat from a corner, and
    leave it to the part of another one that stands out.
    """
    rectangles, kept = rectangles.copy(), list(range(len(rectangles)))
    for furthest in (2 * tolerance, math.inf):
        for number in kept[::-1]:
            others = _padded(rectangles[[other for other in kept if other != number]], padding / 2)
            if len(needed := shapely.get_coordinates(polygon - _union(others))):
                own = rectangles[number]
                inward = (_box(needed, own[4]) - own) * (1, -1, 1, -1, 0)
                own += np.where((inward > 0) & (inward <= furthest), inward, 0) * (1, -1, 1, -1, 0)
            else:
                kept.remove(number)
    return rectangles[kept]


def _box(points: Floats, turn: float) -> Floats:
    """The smallest rectangle of one direction round some points (any, 2)."""
    local = _turned(points, -turn)
    return np.append(np.column_stack([local.min(axis=0), local.max(axis=0)]), turn)


def _grid(rectangle: Floats, spacing: float) -> Floats:
    """Points (rows, columns, 2) in a rectangle's own frame."""
    back, front, right, left, _ = rectangle
    return np.stack(np.meshgrid(np.arange(back, front, spacing), np.arange(right, left, spacing)), axis=-1)


def _holds(rectangles: Floats, points: Floats) -> Bools:
    """(rectangles, points): which contains which."""
    holds = np.empty((len(rectangles), len(points)), dtype=bool)
    for turn in np.unique(rectangles[:, 4]):
        own, (x, y) = rectangles[:, 4] == turn, _turned(points, -turn).T
        back, front, right, left, _ = rectangles[own].T[..., None]
        holds[own] = (back <= x) & (x <= front) & (right <= y) & (y <= left)
    return holds


def _union(rectangles: Floats) -> shapely.Geometry:
    return shapely.union_all(
        [shapely.Polygon(_turned(row[[[0, 2], [1, 2], [1, 3], [0, 3]]], row[4])) for row in rectangles]
    )


def _padded(rectangles: Floats, padding: float) -> Floats:
    return rectangles + padding * np.array([-1, 1, -1, 1, 0])


def _turned(points: Floats, turn: float) -> Floats:
    return points @ np.array([[math.cos(turn), math.sin(turn)], [-math.sin(turn), math.cos(turn)]])

"""The curved outline of a polynomial zonotope in the plane."""

import heapq
import itertools

import numpy as np
import shapely

from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from zonoplan._base.arrays import Floats

_DIRECTIONS = 64  # sectors of a half turn, about three degrees each, within which generators are merged
_INVISIBLE = 0.3  # of the resolution; the smallest terms, up to this sum, become independent


def outline(points: PolyZonotope, resolution: Floats, most_cells: int = 256) -> shapely.Geometry:
    """Give a polygon around a set of two dimensions.

    The factors' box is split until each cell's set is a zonotope to within `resolution`, which gives a
    length for each axis. The union of the cells' enclosures follows the curves. It is for pictures.
    """
    serial = itertools.count()

    def entry(cell: PolyZonotope) -> tuple[float, int, int, PolyZonotope]:
        nonlinear = (np.abs(cell.generators) / resolution[:, None]).sum(axis=0) * (
            cell.exponents.sum(axis=0) > 1
        )
        factor = int(np.argmax(cell.exponents @ nonlinear)) if cell.ids else 0
        return -float(nonlinear.sum()), next(serial), factor, cell

    sizes = (np.abs(points.generators) / resolution[:, None]).sum(axis=0)
    order = np.argsort(sizes)
    invisible = np.isin(np.arange(len(sizes)), order[np.cumsum(sizes[order]) < _INVISIBLE])
    plain = points.truncated(invisible)
    cells = [
        entry(
            PolyZonotope(plain.generators, plain.exponents, _merged(plain.independent, resolution), plain.ids)
        )
    ]
    while cells[0][0] < -1 and len(cells) < most_cells:
        _, _, factor, cell = heapq.heappop(cells)
        for half in (Interval([-1], [0]), Interval([0], [1])):
            heapq.heappush(cells, entry(cell.subset(half, [cell.ids[factor]])))
    return shapely.union_all([_polygon(cell, resolution) for *_, cell in cells])


def _polygon(cell: PolyZonotope, resolution: Floats) -> shapely.Geometry:
    """Walk round a cell's zonotope, with its generators in the order of their angles."""
    zonotope = cell.enclosure()
    edges = 2 * _merged(np.hstack([zonotope.generators, np.diag(resolution / 8)]), resolution).T  # never flat
    vertices = zonotope.center - edges.sum(axis=0) / 2 + np.cumsum(np.vstack([edges, -edges]), axis=0)
    return shapely.convex_hull(shapely.linestrings(vertices))


def _merged(generators: Floats, resolution: Floats) -> Floats:
    """Add up generators that point the same way to within three degrees, and sort them by angle."""
    upward = generators * np.where(generators[1] < 0, -1, 1)
    angles = np.arctan2(np.abs(upward[1]) / resolution[1], upward[0] / resolution[0])
    sectors = np.round(angles / np.pi * _DIRECTIONS).astype(int)
    sums = np.array([np.bincount(sectors, row) for row in upward], dtype=float)
    return sums[:, sums.any(axis=0)]

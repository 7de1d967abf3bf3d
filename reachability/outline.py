"""The curved outline of a polynomial zonotope in the plane."""

import heapq
import itertools

import numpy as np
import shapely

from reachability.arrays import Floats
from reachability.interval import Interval
from reachability.poly_zonotope import PolyZonotope


def outline(points: PolyZonotope, resolution: Floats, most_cells: int = 256) -> shapely.Geometry:
    """Give a polygon around a set of two dimensions.

    The factors' box is split until each cell's set is a zonotope to within `resolution`, which gives a
    length for each axis. The union of the cells' enclosures follows the curves, and is never too small.
    """
    serial = itertools.count()

    def entry(cell: PolyZonotope) -> tuple[float, int, int, PolyZonotope]:
        bends = (np.abs(cell.generators) / resolution[:, None]).sum(axis=0) * (cell.exponents.sum(axis=0) > 1)
        factor = int(np.argmax(cell.exponents @ bends)) if cell.ids else 0
        return -float(bends.sum()), next(serial), factor, cell

    sizes = (np.abs(points.generators) / resolution[:, None]).sum(axis=0)
    cells = [entry(points.truncated(sizes < 0.2 / max(np.sum(sizes > 1e-6), 1)))]
    while cells[0][0] < -1 and len(cells) < most_cells:
        _, _, factor, cell = heapq.heappop(cells)
        for half in (Interval([-1], [0]), Interval([0], [1])):
            heapq.heappush(cells, entry(cell.subset(half, [cell.ids[factor]])))
    return shapely.union_all([_polygon(cell, resolution) for *_, cell in cells])


def _polygon(cell: PolyZonotope, resolution: Floats) -> shapely.Geometry:
    """Walk round a cell's zonotope, with its generators in the order of their angles."""
    zonotope = cell.enclosure()
    generators = np.hstack([zonotope.generators, np.diag(resolution / 8)]).T  # so that a flat set shows
    generators = generators * np.where(generators[:, 1:] < 0, -1, 1)
    edges = 2 * generators[np.argsort(np.arctan2(np.abs(generators[:, 1]), generators[:, 0]))]
    vertices = zonotope.center - generators.sum(axis=0) + np.cumsum(np.vstack([edges, -edges]), axis=0)
    return shapely.convex_hull(shapely.multipoints(vertices))

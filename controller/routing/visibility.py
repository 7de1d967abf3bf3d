"""The shortest polyline between walls, by A* on their visibility graph, whose size ignores distance."""

import numpy as np
import shapely

from zonoplan._base.arrays import Floats

_GRAZE = 0.01  # of the clearance; a line may cut a corner by this, so that rounding does not block it


def corners_between(
    road: shapely.Geometry | None, walls: shapely.Geometry, start: Floats, end: Floats, clearance: float
) -> Floats:
    """The vertices of a shortest path that keeps `clearance` metres from the walls and the road's edge.

    If the walls leave no way, it ignores them, so that the vehicle still drives up to the block. If the road
    leaves none either, it is straight.
    """
    if road is None:
        extent = shapely.GeometryCollection([shapely.MultiPoint([start, end]), walls]).envelope
        ground = extent.buffer(2 * clearance, cap_style="square", join_style="mitre")
    else:
        ground = road.buffer(-clearance, quad_segs=2)
    ends = shapely.points([start, end])
    for free in (ground.difference(walls.buffer(clearance, quad_segs=2)), ground):
        if free.is_empty:
            continue
        parts = shapely.get_parts(free)
        first, last = (shapely.distance(parts, point).argmin() for point in ends)
        if first == last:
            entries = shapely.get_coordinates(shapely.shortest_line(parts[first], ends))[::2]
            corners = _a_star(parts[first], entries, _GRAZE * clearance)
            return np.vstack([start, corners, end])
    return np.array([start, end])


def _a_star(free: shapely.Polygon, ends: Floats, graze: float) -> Floats:
    """The corners (N, 2) at which the shortest path between two points of a polygon turns."""
    corners, before, after = _reflex_corners(free)
    nodes = np.vstack([ends, corners])
    before, after = (np.vstack([np.zeros((2, 2)), edges]) for edges in (before, after))
    boundary = free.buffer(graze, join_style="mitre").boundary
    shapely.prepare(boundary)
    estimate = np.hypot(*(nodes - ends[1]).T)
    cost, parent = np.full(len(nodes), np.inf), np.zeros(len(nodes), dtype=np.int64)
    is_open, node = np.ones(len(nodes), dtype=bool), 0
    cost[0] = 0
    while node != 1:
        is_open[node] = False
        rays = nodes - nodes[node]
        through = cost[node] + np.hypot(*rays.T)
        # A shortest path only touches a corner: both of its edges lie on one side.
        is_tangent = _cross(rays, before) * _cross(rays, after) >= 0
        better = np.flatnonzero(is_open & is_tangent & (through < cost) & (through + estimate <= cost[1]))
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(nodes[node], nodes[better]), axis=1))
        better = better[~shapely.intersects(boundary, lines)]
        cost[better], parent[better] = through[better], node
        totals = np.where(is_open, cost + estimate, np.inf)
        node = int(totals.argmin()) if np.isfinite(totals.min()) else 1
    turns = []
    while (node := parent[node]) != 0:
        turns.append(node)
    return nodes[turns[::-1]]


def _reflex_corners(free: shapely.Polygon) -> tuple[Floats, Floats, Floats]:
    """The vertices that jut into a polygon, and the vectors from each to its two neighbours."""
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.orient_polygons(free))]
    points = np.concatenate(rings)
    before, after = (np.concatenate([np.roll(ring, k, axis=0) for ring in rings]) - points for k in (1, -1))
    is_reflex = _cross(before, after) > 0
    return points[is_reflex], before[is_reflex], after[is_reflex]


def _cross(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]

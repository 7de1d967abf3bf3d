"""Turns centre lines into a graph of evenly spaced points, with successors and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from controller.routing.walls import walls_of
from controller.world.world import Lane, World
from zonoplan._base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class LaneGraph:
    """W points along the lanes.

    Attributes
    ----------
    against
        Whether the point runs against its lane's direction, as when overtaking on a two-way road.
    blocked
        Whether an obstacle that never moves leaves too little room there.
    speeds
        The lane's speed, or NaN.
    successors : (E, 2)
        Pairs of a point and one that follows it.
    neighbours : (W, 2)
        The point in the lane to the left and that to the right, or -1.
    """

    points: Floats
    directions: Floats
    against: Bools
    blocked: Bools
    speeds: Floats
    successors: Ints
    neighbours: Ints


def graph_of(lanes: Sequence[Lane], world: World, spacing: float, width: float) -> LaneGraph:
    """Link lanes by their geometry, for a vehicle of some width."""
    lines = [_resampled(lane.points, spacing) for lane in lanes]
    speeds = [np.nan if lane.speed is None else lane.speed for lane in lanes]
    both_ways = len(lanes) > 1
    if both_ways:
        lines, speeds = lines + [line[::-1] for line in lines], speeds * 2
    sizes = np.array([len(line) for line in lines])
    lane = np.repeat(np.arange(len(lines)), sizes)
    points = np.concatenate(lines)
    directions = np.concatenate([np.gradient(line, axis=0) for line in lines])
    directions /= np.maximum(np.hypot(*directions.T), 1e-12)[:, None]
    against = lane >= len(lanes)

    within = np.flatnonzero(lane[:-1] == lane[1:])
    ends = sizes.cumsum() - 1
    # Distances in this space grow with the angle between two points as well.
    tree = KDTree(np.hstack([points, 2 * width * directions]))
    joints = _joints(tree, lane, against, ends, ends - sizes + 1, width)
    successors = np.vstack([np.column_stack([within, within + 1]), joints])
    neighbours = np.column_stack(
        [_beside(tree, directions, against, world.road, side * width) for side in (1, -1)]
    )
    walls = walls_of(world).buffer(0.6 * width, quad_segs=2)
    blocked = shapely.contains_xy(walls, *points.T)
    return LaneGraph(points, directions, against, blocked, np.array(speeds)[lane], successors, neighbours)


def normals_of(directions: Floats) -> Floats:
    """The directions turned to the left."""
    return directions[..., ::-1] * (-1, 1)


def _resampled(points: Floats, spacing: float) -> Floats:
    lengths = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    stations = np.linspace(0, lengths[-1], max(2, round(lengths[-1] / spacing) + 1))
    return np.column_stack([np.interp(stations, lengths, column) for column in points.T])


def _joints(tree: KDTree, lane: Ints, against: Bools, ends: Ints, starts: Ints, width: float) -> Ints:
    """Join each lane's end to the lanes that start there, or else to one that passes through."""
    is_start = np.zeros(len(lane), dtype=bool)
    is_start[starts] = True
    joints = []
    for end, nearby in zip(ends, tree.query_ball_point(tree.data[ends], 2 * width), strict=True):
        near = np.array(nearby)
        near = near[against[near] == against[end]]
        gaps = np.hypot(*(tree.data[near, :2] - tree.data[end, :2]).T)
        starting = is_start[near] & (gaps < width / 2) & (near != end - 1)
        passing = (
            (gaps < width / 2) & (lane[near] != lane[end]) & ~np.isin(near, ends) & ~np.isin(near + 1, ends)
        )
        if starting.any():
            best = gaps[starting].min() + width / 8
            joints += [(end, start + 1) for start in near[starting & (gaps <= best)]]
        elif passing.any():
            joints.append((end, near[passing][gaps[passing].argmin()] + 1))
    return np.array(joints, dtype=np.int64).reshape(-1, 2)


def _beside(
    tree: KDTree, directions: Floats, against: Bools, road: shapely.Geometry | None, width: float
) -> Ints:
    """The parallel point one lane away, to the left for a positive width, with road in between."""
    points, normals = tree.data[:, :2], normals_of(directions)
    probes = np.hstack([points + 2.1 * width * normals, tree.data[:, 2:]])
    distances, found = tree.query(probes, k=4, distance_upper_bound=1.15 * abs(width))
    found = np.where(np.isfinite(distances), found, 0)
    distances += abs(width) * (
        against[found] + 4 * (1 - np.einsum("wkd,wd->wk", directions[found], directions))
    )
    best = found[np.arange(len(found)), distances.argmin(axis=1)]
    usable = np.isfinite(distances[:, 0]) & ((directions[best] * directions).sum(axis=1) > 0.9)
    if road is not None:
        for share in np.linspace(0.3, 0.7, 5):
            between = points[usable] + share * (points[best[usable]] - points[usable])
            usable[usable] = shapely.contains_xy(road, *between.T)
    return np.where(usable, best, -1)

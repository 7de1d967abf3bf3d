"""Turns centre lines into a graph of points, with successors and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import KDTree

from controller.routing.stations import LONG_GAP, points_along
from controller.routing.walls import walls_of
from controller.world.world import Lane, World
from zonoplan._base.arrays import Bools, Floats, Ints

# Lengths here are multiples of the vehicle's width. Looser tolerances link more of a sloppy map's lanes,
# and also more that do not belong together.
_TURN_LENGTH = 2.0  # when points are compared, a radian between their directions counts as this distance
_WALL_CLEARANCE = 0.6  # half the vehicle and a little more; a point nearer to a wall is blocked

_JOINT_RADIUS = 2.0  # lanes are candidates for a joint within this, in position and direction together
_JOINT_GAP = 0.5  # and are joined if their positions lie closer than this
_FORK_TOLERANCE = 0.125  # all lanes that start within this of the nearest one are branches of a fork

_LANE_DISTANCE = 2.1  # a neighbouring lane is looked for at this distance,
_LANE_TOLERANCE = 1.15  # give or take this; less than the distance, so that a lane does not find itself
_NEIGHBOUR_CANDIDATES = 4  # points that are compared there, since lanes overlap at junctions
_SKEW_COST = 4.0  # per unit of 1 - cos(angle), in that comparison; a wrong way costs 1
_MIN_PARALLEL = 0.9  # the cosine of the largest angle between neighbours, about 26°
_ROAD_PROBES = np.linspace(0.3, 0.7, 5)  # shares of the way across that must be road, and not a median
_CROSSING_CANDIDATES = 8  # points nearby among which a lane that crosses is looked for
_LEAST_ROOM = 0.5  # that a lane is taken to leave beside the vehicle, however narrow it is


@dataclass(frozen=True, eq=False)
class LaneGraph:
    """W points along the lanes.

    Attributes
    ----------
    points, directions : (W, 2)
        The positions, in metres, and unit vectors along the direction of travel.
    wrong_way : (W,)
        Whether the point runs against its lane's direction, as when overtaking on a two-way road.
    blocked : (W,)
        Whether an obstacle that never moves leaves too little room there, or the map's cell is not free.
    speeds : (W,)
        The lane's speed in m/s, or NaN.
    limits : (W,)
        Its speed limit, or infinity.
    solid : (W, 2)
        How far the vehicle may move to the left and to the right before it is over a solid line, in metres.
        In a junction, both sides count as solid.
    spans : (W,)
        The length in metres of the gap before the point if that is long, or else 0. The point stands for
        all of it.
    successors : (E, 2)
        Pairs of a point and one that follows it.
    neighbours : (W, 2)
        The point in the lane to the left and that to the right, or -1.
    """

    points: Floats
    directions: Floats
    wrong_way: Bools
    blocked: Bools
    speeds: Floats
    limits: Floats
    solid: Floats
    spans: Floats
    successors: Ints
    neighbours: Ints


def graph_of(lanes: Sequence[Lane], world: World, spacing: float, width: float) -> LaneGraph:
    """Link lanes by their geometry. The points' `spacing` and the vehicle's `width` are in metres.

    If there are several lanes, each also gets a reversed copy, so that a route can use the oncoming lane.
    """
    walls = walls_of(world).buffer(_WALL_CLEARANCE * width, quad_segs=2)
    regions = [goal.region for goal in world.goals if goal.region is not None]
    regions += [shapely.LineString(line.points) for line in world.stop_lines]
    lines = points_along([lane.points for lane in lanes], [walls, *regions], spacing)
    speeds = [np.nan if lane.speed is None else lane.speed for lane in lanes]
    both_ways = len(lanes) > 1
    if both_ways:
        lines, speeds = lines + [line[::-1] for line in lines], speeds * 2
    sizes = np.array([len(line) for line in lines])
    lane = np.repeat(np.arange(len(lines)), sizes)
    points = np.concatenate(lines)
    directions = np.concatenate([np.gradient(line, axis=0) for line in lines])
    directions /= np.maximum(np.hypot(*directions.T), 1e-12)[:, None]
    wrong_way = lane >= len(lanes)

    within = np.flatnonzero(lane[:-1] == lane[1:])
    ends = sizes.cumsum() - 1
    # Distances in this space grow with the angle between two points as well.
    tree = KDTree(np.hstack([points, _TURN_LENGTH * width * directions]))
    joints = _joints(tree, lane, wrong_way, ends=ends, starts=ends - sizes + 1, width=width)
    successors = np.vstack([np.column_stack([within, within + 1]), joints])
    neighbours = np.column_stack(
        [_beside(tree, directions, wrong_way, world, side * width) for side in (1, -1)]
    )
    spans = np.zeros(len(points))
    spans[within + 1] = np.hypot(*(points[within + 1] - points[within]).T)
    spans[spans < LONG_GAP * spacing] = 0
    own = lane % len(lanes)
    rooms = np.array([max(each.width - width, _LEAST_ROOM * width) / 2 for each in lanes])
    is_solid = np.array([(each.solid_left, each.solid_right) for each in lanes])[own]
    is_solid[wrong_way] = is_solid[wrong_way, ::-1]
    is_solid |= _is_crossed(points, directions, wrong_way, width)[:, None]
    limits = np.array([(world.rules and each.limit) or np.inf for each in lanes])
    graph = LaneGraph(
        points=points,
        directions=directions,
        wrong_way=wrong_way,
        blocked=shapely.contains_xy(walls, *points.T)
        | (world.map is not None and ~world.map.is_free(points)),
        speeds=np.array(speeds)[lane],
        limits=limits[own],
        solid=np.where(is_solid & world.rules, rooms[own, None], np.inf),
        spans=spans,
        successors=successors,
        neighbours=neighbours,
    )
    if spans.any():
        for column, side in enumerate((1, -1)):
            origins, found = _beside_gaps(graph, within + 1, world, side * width)
            neighbours[origins, column] = found
    return graph


def normals_of(directions: Floats) -> Floats:
    """The directions turned to the left by a right angle."""
    return directions[..., ::-1] * (-1, 1)


def _is_crossed(points: Floats, directions: Floats, wrong_way: Bools, width: float) -> Bools:
    """Whether a lane that runs neither along nor against each point passes within a width of it."""
    is_crossed, count = np.zeros(len(points), dtype=bool), int((~wrong_way).sum())
    if count < len(points):  # with one lane only, there is no junction
        _, found = KDTree(points[:count]).query(points, k=_CROSSING_CANDIDATES, distance_upper_bound=width)
        cosines = np.einsum("wkd,wd->wk", directions[found], directions)
        is_crossed = ((found < count) & (np.abs(cosines) < _MIN_PARALLEL)).any(axis=1)
    return is_crossed


def _joints(tree: KDTree, lane: Ints, wrong_way: Bools, ends: Ints, starts: Ints, width: float) -> Ints:
    """Join each lane's end to the lanes that start there, or else to one that passes through.

    `lane` gives each point's lane, and `ends` and `starts` each lane's last and first point.
    The result has the form of `LaneGraph.successors`.
    """
    is_start = np.zeros(len(lane), dtype=bool)
    is_start[starts] = True
    joints = []
    for end, nearby in zip(ends, tree.query_ball_point(tree.data[ends], _JOINT_RADIUS * width), strict=True):
        near = np.array(nearby)
        near = near[wrong_way[near] == wrong_way[end]]
        gaps = np.hypot(*(tree.data[near, :2] - tree.data[end, :2]).T)
        is_close = gaps < _JOINT_GAP * width
        starting = is_start[near] & is_close & (near != end - 1)
        passing = is_close & (lane[near] != lane[end]) & ~np.isin(near, ends) & ~np.isin(near + 1, ends)
        if starting.any():
            best = gaps[starting].min() + _FORK_TOLERANCE * width
            joints += [(end, start + 1) for start in near[starting & (gaps <= best)]]
        elif passing.any():
            joints.append((end, near[passing][gaps[passing].argmin()] + 1))
    return np.array(joints, dtype=np.int64).reshape(-1, 2)


def _beside(tree: KDTree, directions: Floats, wrong_way: Bools, world: World, width: float) -> Ints:
    """The parallel point one lane away with road in between, or -1. A positive `width` looks left."""
    points, normals = tree.data[:, :2], normals_of(directions)
    probes = np.hstack([points + _LANE_DISTANCE * width * normals, tree.data[:, 2:]])
    distances, found = tree.query(
        probes, k=_NEIGHBOUR_CANDIDATES, distance_upper_bound=_LANE_TOLERANCE * abs(width)
    )
    found = np.where(np.isfinite(distances), found, 0)
    distances += abs(width) * (
        wrong_way[found] + _SKEW_COST * (1 - np.einsum("wkd,wd->wk", directions[found], directions))
    )
    best = found[np.arange(len(found)), distances.argmin(axis=1)]
    usable = np.isfinite(distances[:, 0]) & ((directions[best] * directions).sum(axis=1) > _MIN_PARALLEL)
    usable[usable] = _is_road_between(world, points[usable], points[best[usable]])
    return np.where(usable, best, -1)


def _beside_gaps(graph: LaneGraph, ends: Ints, world: World, width: float) -> tuple[Ints, Ints]:
    """The points that have a long gap of a parallel lane beside them, and the points that end those gaps.

    `ends` are the points that follow another of their lane. A positive `width` looks left.
    """
    ends = ends[graph.spans[ends] > 0]
    gaps = shapely.linestrings(np.stack([graph.points[ends - 1], graph.points[ends]], axis=1))
    probes = shapely.points(graph.points + _LANE_DISTANCE * width * normals_of(graph.directions))
    origins, gap = shapely.STRtree(gaps).query(probes, "dwithin", _LANE_TOLERANCE * abs(width))
    feet = shapely.get_coordinates(shapely.shortest_line(gaps[gap], probes[origins]))[::2]
    found = ends[gap]
    usable = (graph.directions[origins] * graph.directions[found]).sum(axis=1) > _MIN_PARALLEL
    usable &= _is_road_between(world, graph.points[origins], feet)
    distances = shapely.distance(gaps[gap], probes[origins]) + abs(width) * graph.wrong_way[found]
    ranked = np.flatnonzero(usable)[distances[usable].argsort(kind="stable")]
    origins, best = np.unique(origins[ranked], return_index=True)
    return origins, found[ranked[best]]


def _is_road_between(world: World, points: Floats, others: Floats) -> Bools:
    is_road = np.ones(len(points), dtype=bool)
    for share in _ROAD_PROBES:
        probes = points + share * (others - points)
        if world.road is not None:
            is_road &= shapely.contains_xy(world.road, *probes.T)
        if world.map is not None:
            is_road &= world.map.is_free(probes)
    return is_road

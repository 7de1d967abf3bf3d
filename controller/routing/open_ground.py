"""A route to the goal where no lane leads there: the shortest path that keeps away from walls.

Large ground without a map is crossed in straight lines, and only the pieces round their corners are searched.
"""

from itertools import pairwise

import numpy as np
import shapely

from controller.routing.clearance import WallIndex
from controller.routing.easing import eased
from controller.routing.passages import ends_in, way_between
from controller.routing.visibility import corners_between
from controller.routing.walls import index_among, walls_of
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats

# In lengths of the vehicle:
_STRAIGHT_ON = 200  # the route without a goal's region; the search goes on straight beyond its end
_RUN_OUT = 2  # the route beyond the goal, so that the vehicle need not stop short of it
_LARGE_GROUND = 250  # beyond this size, a search along all of its walls would take long
_LEG = 40  # the longest piece of a way across large ground that gets a search of its own
_LEG_BORDER = 10  # that search reaches so far round the piece, and a piece so far beyond a corner
_SWERVE = 3  # within this of its ends, a piece's path leaves the middle of the way
_TURN_RADIUS = 3  # of the turn with which such a way begins; wide enough for a car or a truck

_CLEARANCE = 0.6  # of the vehicle's width; half of it and a little more, between a straight line and a wall
_TURN_STEP = 0.05  # rad between the points of that turn

_END_POINTS = 5  # the path's last points, which give the direction of the run-out


def route_across(world: World, start: Floats, heading: Floats | None, width: float, length: float) -> Lane:
    """A centre line from a position through a goal's region, or straight on if there is none.

    `heading` is a unit vector, or None if the vehicle has none. Its `width` and `length` are in metres.
    """
    regions = [goal.region for goal in world.goals if goal.region is not None]
    forward = np.array([1.0, 0.0]) if heading is None else heading
    if not regions:
        return Lane(np.array([start - length * forward, start + _STRAIGHT_ON * length * forward]))
    target = min(regions, key=shapely.Point(start).distance)
    end = shapely.get_coordinates(target.representative_point())[0]
    walls = walls_of(world)
    bounds = shapely.total_bounds([shapely.MultiPoint([start, end]), world.road or walls])
    if world.map is not None or (bounds[2:] - bounds[:2]).max() <= _LARGE_GROUND * length:
        index = index_among(world.road, world.map, [walls])
        ends = end[None] if index is None else ends_in(target, index, width)
        points = _shortest_path(index, start, ends, width, length)
    else:
        corners = corners_between(world.road, walls, start, end, _CLEARANCE * width)
        turn = start[None] if heading is None else _turn(world.road, walls, corners, heading, width, length)
        corners = corners_between(world.road, walls, turn[-1], end, _CLEARANCE * width)
        points = np.vstack([turn[:-1], _eased(world.road, walls, corners, width, length)])
    onward = points[-1] - points[max(-len(points), -_END_POINTS)]
    onward = onward / np.hypot(*onward) if onward.any() else forward
    return Lane(np.vstack([points, points[-1] + _RUN_OUT * length * onward]))


def _turn(
    road: shapely.Geometry | None,
    walls: shapely.Geometry,
    corners: Floats,
    heading: Floats,
    width: float,
    length: float,
) -> Floats:
    """An arc from the first corner until it faces the second, if that lies behind and there is room.

    Otherwise it is the first corner alone.
    """
    start, way = corners[0], corners[1] - corners[0]
    if way @ heading >= 0:
        return start[None]
    normal = heading[::-1] * (-1, 1)
    angle = np.arctan2(way @ normal, way @ heading)
    for sweep in (angle, angle - np.copysign(2 * np.pi, angle)):
        angles = np.arange(0, abs(sweep), _TURN_STEP)[:, None]
        arc = start + _TURN_RADIUS * length * (
            np.sin(angles) * heading + np.sign(sweep) * (1 - np.cos(angles)) * normal
        )
        if _has_room(road, walls, arc, width):
            return arc
    return start[None]


def _eased(
    road: shapely.Geometry | None, walls: shapely.Geometry, corners: Floats, width: float, length: float
) -> Floats:
    """A polyline whose pieces near its vertices are replaced by paths that keep off the walls."""
    stations = np.append(0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
    border, pieces = _LEG_BORDER * length, []
    for group in np.split(stations, np.flatnonzero(np.diff(stations) > 2 * border) + 1):
        first, last = max(group[0] - border, 0), min(group[-1] + border, stations[-1])
        cuts = np.linspace(first, last, 2 + int((last - first) / (_LEG * length)))
        for start, end in pairwise(np.column_stack([np.interp(cuts, stations, axis) for axis in corners.T])):
            box = shapely.box(*np.minimum(start, end) - border, *np.maximum(start, end) + border)
            ground, near = box if road is None else road.intersection(box), walls.intersection(box)
            if ground.is_empty or (near.is_empty and (road is None or road.covers(box))):
                pieces.append(np.array([start, end]))
            else:
                pieces.append(
                    _shortest_path(index_among(ground, None, [near]), start, end[None], width, length)
                )
    # A path swerves to reach its ends, which lie close to the walls. Where two paths meet, cut that short.
    for k in range(len(pieces) - 1):
        before = pieces[k][np.hypot(*(pieces[k] - pieces[k][-1]).T) > _SWERVE * length]
        after = pieces[k + 1][np.hypot(*(pieces[k + 1] - pieces[k + 1][0]).T) > _SWERVE * length]
        if len(before) and len(after) and _has_room(road, walls, np.array([before[-1], after[0]]), width):
            pieces[k], pieces[k + 1] = before, after
    return np.vstack(pieces)


def _has_room(road: shapely.Geometry | None, walls: shapely.Geometry, line: Floats, width: float) -> bool:
    swept = shapely.LineString(line).buffer(width / 2)
    return not swept.intersects(walls) and (road is None or road.covers(swept))


def _shortest_path(
    index: WallIndex | None, start: Floats, ends: Floats, width: float, length: float
) -> Floats:
    """The points of a smooth path to one of some ends, on which nearness to a wall counts as length."""
    if index is None:
        return np.array([start, ends[0]])
    way = way_between(index, start, ends, width, length)
    return eased(index, way.points, width, length)

"""Notes at each waypoint the next stop line on its route."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from controller.routing.routes import summed
from controller.world.signals import StopLine
from zonoplan._base.arrays import Floats, Ints

_MOST_ONCOMING = 3  # lanes, across which a line is extended
_JUNCTION = 30  # waypoints beyond a line, by which the route has turned
_TURNED = math.radians(35)  # by less than this, it goes straight on


def mark_stop_lines(waypoints: np.ndarray, lines: Sequence[StopLine]) -> None:
    """Write the fields `line` and `to_line`."""
    following, points = waypoints["next"], np.column_stack([waypoints["x"], waypoints["y"]])
    steps = (points[following] - points) * (following >= 0)[:, None]
    crossed, shares = _crossings(waypoints, points, steps, lines)
    # The oncoming lane is no way round a red light.
    for side in ("left", "right") * _MOST_ONCOMING:
        beside = waypoints[side]
        takes = (waypoints["wrong_way"] > 0) & (crossed < 0) & (beside >= 0) & (crossed[beside] >= 0)
        crossed[takes], shares[takes] = crossed[beside[takes]], shares[beside[takes]]
    distances, last = summed(np.where(crossed < 0, following, -1), shares * np.hypot(*steps.T))
    waypoints["line"] = crossed[last]
    waypoints["to_line"] = np.where(crossed[last] >= 0, distances, math.inf)


def _crossings(
    waypoints: np.ndarray, points: Floats, steps: Floats, lines: Sequence[StopLine]
) -> tuple[Ints, Floats]:
    """For each step from a waypoint: the line that holds for it or -1, and the share of it before that."""
    crossed, shares = np.full(len(points), -1), np.ones(len(points))
    # A line often lies right on the joint of two lanes, so each step reaches a little beyond its end.
    segments = shapely.linestrings(np.stack([points, points + 1.001 * steps], axis=1))
    across = shapely.linestrings([line.points for line in lines])
    for index, waypoint in shapely.STRtree(segments).query(across, "intersects").T.tolist():
        line = lines[index]
        (dx, dy), step = line.points[1] - line.points[0], steps[waypoint]
        forward = np.array([-dy, dx])
        is_free = crossed[waypoint] < 0 or (lines[crossed[waypoint]].light is None and line.light is not None)
        if is_free and forward @ step > 0 and _turn_after(waypoints, waypoint) in line.turns:
            crossed[waypoint] = index
            shares[waypoint] = forward @ (line.points[0] - points[waypoint]) / (forward @ step)
    return crossed, shares


def _turn_after(waypoints: np.ndarray, index: int) -> str:
    turned, following = 0.0, waypoints["next"]
    for _ in range(_JUNCTION):
        if following[index] >= 0:
            here, there = waypoints[index], waypoints[index := following[index]]
            turned += np.angle(complex(there["cos"], there["sin"]) / complex(here["cos"], here["sin"]))
    return "straight" if abs(turned) < _TURNED else "left" if turned > 0 else "right"

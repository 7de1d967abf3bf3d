"""Waypoints, which tell the search where to go and how fast, and the kernels that walk along them."""

import numpy as np

from zonoplan._base.compiled import inner_kernel

WAYPOINT = np.dtype(
    [
        *[(name, np.float64) for name in ("x", "y")],  # m; on the lane's centre, or moved aside to a goal
        *[(name, np.float64) for name in ("cos", "sin")],  # of the direction of travel
        ("next", np.int64),  # the waypoint ahead, on the best branch of a fork; -1 if there is none
        *[(name, np.int64) for name in ("left", "right")],  # those in the neighbouring lanes, or -1
        ("goal", np.int64),  # the index of the goal that the route from here leads to, or -1
        ("enter", np.float64),  # m along the route to that goal's region; negative inside it
        ("leave", np.float64),  # m to the region's far end
        ("detour", np.float64),  # m; the route's cost beyond its length: lane changes, wrong ways and blocks
        ("speed", np.float64),  # m/s; the lane's own, or NaN
        ("bend_speed", np.float64),  # m/s; the most that the bends, limits and lane's end ahead allow
        ("wrong_way", np.float64),  # 1 if the waypoint runs against its lane's direction, or else 0
        ("limit", np.float64),  # m/s; the speed limit, or infinity
        # m aside, from which on the body is over a line that it is not to cross; or infinity:
        *[(name, np.float64) for name in ("solid_left", "solid_right")],
        ("line", np.int64),  # the next stop line on the route, or -1
        ("to_line", np.float64),  # m to that, or infinity
    ]
)

_MAX_WALK = 1000  # waypoints; far more than one link or look-ahead spans, and it ends a walk round a ring


@inner_kernel
def relative_to(waypoints: np.ndarray, index: int, x: float, y: float) -> tuple[float, float]:
    """How far a position lies ahead of a waypoint, and how far to its left, in metres."""
    waypoint = waypoints[index]
    dx, dy = x - waypoint.x, y - waypoint.y
    return waypoint.cos * dx + waypoint.sin * dy, waypoint.cos * dy - waypoint.sin * dx


@inner_kernel
def catch_up(waypoints: np.ndarray, index: int, x: float, y: float, spacing: float) -> int:
    """Move along a lane to the waypoint abreast of a position. Waypoints are `spacing` metres apart."""
    for _ in range(_MAX_WALK):
        if waypoints[index].next < 0 or relative_to(waypoints, index, x, y)[0] < 0.5 * spacing:
            break
        index = waypoints[index].next
    return index


@inner_kernel
def further_on(waypoints: np.ndarray, index: int, distance: float) -> tuple[int, float]:
    """The last waypoint within a distance along the lane, and what is left of the distance, in metres."""
    for _ in range(_MAX_WALK):
        here, following = waypoints[index], waypoints[index].next
        if following < 0:
            break
        gap = here.cos * (waypoints[following].x - here.x) + here.sin * (waypoints[following].y - here.y)
        if gap > distance:
            break
        index, distance = following, distance - gap
    return index, distance

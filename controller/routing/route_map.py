"""The map as the search uses it: waypoints to the goal, and the vehicle's place among them.

L is the vehicle's unit of length, `Units.length`.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from controller.routing.lanes import graph_of
from controller.routing.open_ground import route_across
from controller.routing.routes import waypoints_of
from controller.routing.waypoints import further_on, relative_to
from controller.steering.limits import limits_of
from controller.steering.steering import SteeringModel
from controller.steering.surrogate import BODY_LENGTH
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import lean_kernel

# A braking path goes on beyond its nominal plan, so that a stop from the plan's end has a line to follow.
_EXTENSION_POINTS = 100  # with the step, this is the longest such stop that keeps to the lane
_EXTENSION_STEP = 2.0  # L; half of the shortest look-ahead of the steering

# Matching a state to the waypoints. The best match has the least distance, plus the penalties.
_TURN_LENGTH = 4.0  # L; a radian between the heading and the lane counts as this distance
_WRONG_WAY_PENALTY = 1.5  # L; prefers a lane in its own direction
_NO_ROUTE_PENALTY = 3.0  # L; prefers a lane that leads to a goal
_CANDIDATES = 24  # the nearest waypoints that are compared; enough to take in several lanes
_MATCH_TOLERANCE = 1.5  # L; a match that is at most this much worse than the best is kept as well
_MAX_MATCHES = 4  # each becomes a root of the search, and so takes a share of the beam
_SAME_LANE = 6  # waypoints whose indices differ by no more than this count as one match
_MAX_LANE_DISTANCE = 15.0  # L; a vehicle further from all lanes gets a route over open ground


class RouteMap:
    """The waypoints of some lanes, and an index to find them by pose.

    The vehicle slows for the ends of the lanes, unless they are `endless` or the world ends at a set time.

    Attributes
    ----------
    waypoints
        An array of the type `WAYPOINT`, spaced about 1 L apart, or further on a long, empty straight.
    """

    def __init__(
        self, model: SteeringModel, world: World, lanes: Sequence[Lane], endless: bool = False
    ) -> None:
        self._frame, self._length = model.frame, model.surrogate.units.length
        if world.road is not None:
            shapely.prepare(world.road)
        graph = graph_of(lanes, world, spacing=self._length, width=_width(model))
        limits = limits_of(world.comfort, model.surrogate.units)
        self.waypoints = waypoints_of(
            graph, world.goals, model.surrogate, limits, stop_at_ends=world.ends_at is None and not endless
        )
        self._turn_length = _TURN_LENGTH * self._length * (model.frame.heading >= 0)
        self._tree = KDTree(np.hstack([graph.points, self._turn_length * graph.directions]))
        self._spans, self._gap_ends = graph.spans, np.flatnonzero(graph.spans)
        self._has_regions = any(goal.region is not None for goal in world.goals)

    @classmethod
    def across(cls, model: SteeringModel, world: World, state: Floats) -> "RouteMap":
        """A map with one route, which leads from a state over open ground."""
        frame = model.frame
        heading = (
            None
            if frame.heading < 0
            else np.array([math.cos(state[frame.heading]), math.sin(state[frame.heading])])
        )
        length = BODY_LENGTH * model.surrogate.units.length
        route = route_across(world, state[[frame.x, frame.y]], heading, _width(model), length)
        return cls(model, world, [route], endless=all(goal.region is None for goal in world.goals))

    def locate(self, state: Floats) -> list[int]:
        """The waypoint that matches a state best, and then any that match nearly as well on other lanes."""
        frame, heading = self._frame, state[self._frame.heading]
        probe = (
            state[frame.x],
            state[frame.y],
            self._turn_length * math.cos(heading),
            self._turn_length * math.sin(heading),
        )
        distances, found = self._tree.query(probe, k=range(1, min(_CANDIDATES, len(self.waypoints)) + 1))
        if len(self._gap_ends):
            ends = self._gap_ends
            turns = np.hypot(*(self._tree.data[ends, 2:] - probe[2:]).T)
            distances = np.append(distances, np.hypot(self._distances(ends, state), turns))
            found = np.append(found, ends)
        nearby = self.waypoints[found]
        has_no_route = self._has_regions & (nearby["goal"] < 0)
        scores = (
            distances / self._length
            + _WRONG_WAY_PENALTY * nearby["wrong_way"]
            + _NO_ROUTE_PENALTY * has_no_route
        )
        chosen: list[int] = []
        for candidate in found[scores.argsort()][: (scores <= scores.min() + _MATCH_TOLERANCE).sum()]:
            if len(chosen) < _MAX_MATCHES and all(abs(candidate - other) > _SAME_LANE for other in chosen):
                chosen.append(int(candidate))
        return chosen

    def serves(self, state: Floats) -> bool:
        """Whether a lane is near a state, and leads to a goal's region if the world has one."""
        near = np.array(self.locate(state))
        has_route = (self.waypoints["goal"][near] >= 0) | (not self._has_regions)
        return bool(((self._distances(near, state) < _MAX_LANE_DISTANCE * self._length) & has_route).any())

    def _distances(self, indices: Ints, state: Floats) -> Floats:
        """The distances in metres from a state to some waypoints, each with the long gap before it."""
        near = self.waypoints[indices]
        dx, dy = state[self._frame.x] - near["x"], state[self._frame.y] - near["y"]
        along = np.clip(near["cos"] * dx + near["sin"] * dy, -self._spans[indices], 0)
        return np.hypot(dx - along * near["cos"], dy - along * near["sin"])

    def braking_path(self, path: Floats, waypoint: int) -> Floats:
        """The positions (M, 2) of a path, continued along the lane from the `waypoint` at its end."""
        braking_path = np.empty((len(path) + _EXTENSION_POINTS, 2))
        braking_path[: len(path), 0] = path[:, self._frame.x]
        braking_path[: len(path), 1] = path[:, self._frame.y]
        _extend(self.waypoints, waypoint, _EXTENSION_STEP * self._length, braking_path[len(path) - 1 :])
        return braking_path


def _width(model: SteeringModel) -> float:
    """The room that the vehicle needs across its way, in metres. With no heading, it is its longer side."""
    back, front, right, left = model.frame.outline
    return float(left - right if model.frame.heading >= 0 else max(left - right, front - back))


@lean_kernel
def _extend(waypoints: np.ndarray, waypoint: int, step: float, braking_path: Floats) -> None:
    """Fill in all points after the first, `step` metres apart, at the first one's offset from the lane."""
    beyond, offset = relative_to(waypoints, waypoint, braking_path[0, 0], braking_path[0, 1])
    for k in range(1, len(braking_path)):
        waypoint, beyond = further_on(waypoints, waypoint, beyond + step)
        point = waypoints[waypoint]
        braking_path[k, 0] = point.x + point.cos * beyond - point.sin * offset
        braking_path[k, 1] = point.y + point.sin * beyond + point.cos * offset

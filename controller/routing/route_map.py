"""The map as the search uses it: waypoints to the goal, and the vehicle's place among them."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from controller.routing.lanes import graph_of
from controller.routing.open_ground import route_across
from controller.routing.waypoints import further_on, relative_to, waypoints_of
from controller.steering.steering import SteeringModel
from controller.world.world import Lane, World
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import lean_kernel

_TRAIL, _TRAIL_STEP = 100, 2.0  # points of a trail beyond its guide, and units of length between them


class RouteMap:
    """The waypoints of some lanes. The vehicle slows for their ends, unless they are `endless`."""

    def __init__(
        self, model: SteeringModel, world: World, lanes: Sequence[Lane], endless: bool = False
    ) -> None:
        self._frame, self._length = model.frame, model.surrogate.units.length
        if world.road is not None:
            shapely.prepare(world.road)
        graph = graph_of(lanes, world, self._length, _width(model))
        self.waypoints = waypoints_of(
            graph, world.goals, model.surrogate, world.ends_at is None and not endless
        )
        self._turning = (
            4 * self._length * (model.frame.heading >= 0)
        )  # the distance that counts like a radian
        self._tree = KDTree(np.hstack([graph.points, self._turning * graph.directions]))
        self._has_regions = any(goal.region is not None for goal in world.goals)

    @classmethod
    def across(cls, model: SteeringModel, world: World, state: Floats) -> "RouteMap":
        """Guidance from a state over open ground."""
        frame = model.frame
        heading = (
            None
            if frame.heading < 0
            else np.array([math.cos(state[frame.heading]), math.sin(state[frame.heading])])
        )
        length = 4.5 * model.surrogate.units.length
        route = route_across(world, state[[frame.x, frame.y]], heading, _width(model), length)
        return cls(model, world, [route], endless=all(goal.region is None for goal in world.goals))

    def locate(self, state: Floats) -> list[int]:
        """The best waypoint for a state, and the like on other lanes where they overlap."""
        frame, heading = self._frame, state[self._frame.heading]
        probe = (
            state[frame.x],
            state[frame.y],
            self._turning * math.cos(heading),
            self._turning * math.sin(heading),
        )
        distances, found = self._tree.query(probe, k=range(1, min(24, len(self.waypoints)) + 1))
        nearby = self.waypoints[found]
        lost = self._has_regions & (nearby["goal"] < 0)
        scores = distances / self._length + 1.5 * nearby["against"] + 3 * lost
        chosen: list[int] = []
        for candidate in found[scores.argsort()][: (scores <= scores.min() + 1.5).sum()]:
            if len(chosen) < 4 and all(abs(candidate - other) > 6 for other in chosen):
                chosen.append(int(candidate))
        return chosen

    def serves(self, state: Floats) -> bool:
        """Whether a lane near a state leads to a goal's region, if there is any."""
        near = self.waypoints[self.locate(state)]
        gaps = np.hypot(near["x"] - state[self._frame.x], near["y"] - state[self._frame.y])
        return bool(((gaps < 15 * self._length) & ((near["goal"] >= 0) | (not self._has_regions))).any())

    def braking_path(self, path: Floats, waypoint: int) -> Floats:
        """A path's positions, continued beside the lane on which it ends."""
        braking_path = np.empty((len(path) + _TRAIL, 2))
        braking_path[: len(path), 0], braking_path[: len(path), 1] = (
            path[:, self._frame.x],
            path[:, self._frame.y],
        )
        _continue(self.waypoints, waypoint, _TRAIL_STEP * self._length, braking_path[len(path) - 1 :])
        return braking_path


def _width(model: SteeringModel) -> float:
    """The room that the vehicle needs across its way."""
    back, front, right, left = model.frame.bodies[0]
    return float(left - right if model.frame.heading >= 0 else max(left - right, front - back))


@lean_kernel
def _continue(waypoints: np.ndarray, waypoint: int, step: float, braking_path: Floats) -> None:
    beyond, offset = relative_to(waypoints, waypoint, braking_path[0, 0], braking_path[0, 1])
    for k in range(1, len(braking_path)):
        waypoint, beyond = further_on(waypoints, waypoint, beyond + step)
        point = waypoints[waypoint]
        braking_path[k, 0] = point.x + point.cos * beyond - point.sin * offset
        braking_path[k, 1] = point.y + point.sin * beyond + point.cos * offset

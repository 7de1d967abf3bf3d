"""The states in which a maneuver may end, so that a goal is met in spite of tracking errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from controller.maneuvering.clearance import measured
from controller.maneuvering.kinematics import Kinematics
from controller.maneuvering.site import Site
from controller.safety.chain import Frame
from controller.world.world import Goal
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

_RESERVE = 0.75  # of the half width of a goal's range: the most that is left for tracking errors
_HEADINGS = 16  # that are tried round the circle
_GRID = 7  # points along each side of a region whose middle is not free
_RESTING = 0.05  # of the rest box, in which a maneuver ends


@dataclass(frozen=True, eq=False)
class Target:
    """A state that meets a goal, and the bounds within which the optimiser may move it.

    Attributes
    ----------
    low, high : (n,)
        Of the states.
    centre, radius
        The disc for the first body's centre, in the site's coordinates.
    speeds
        In m/s. They are zero if the maneuver ends at rest.
    """

    state: Floats
    low: Floats
    high: Floats
    centre: Floats
    radius: float
    speeds: tuple[float, float]


def is_a_pose(goal: Goal) -> bool:
    """Whether a maneuver can meet a goal: it has a place, and the vehicle may come early and wait."""
    may_wait = goal.time is None or goal.time[0] <= 0 or _may_rest(goal)
    return goal.region is not None and may_wait


def _may_rest(goal: Goal) -> bool:
    return goal.speed is None or goal.speed[0] <= 0 <= goal.speed[1]


def _narrowed(window: Sequence[float], error: float) -> Floats:
    reserve = min(_RESERVE * (window[1] - window[0]) / 2, error)
    return np.array([window[0] + reserve, window[1] - reserve])


class Targets:
    """Finds targets for one vehicle, whose tracking errors come to about `error` metres."""

    def __init__(self, platform: Platform, frame: Frame, kinematics: Kinematics, error: float) -> None:
        self._platform, self._frame, self._kinematics, self._error = platform, frame, kinematics, error
        holds, radius = kinematics.holds, kinematics.moves.radius
        self.scale = np.ones(holds.states)
        self.scale[[frame.x, frame.y]] = radius
        self.scale[list(platform.shape_states)] = holds.scale[holds.columns < holds.states]

    def of(self, goal: Goal, site: Site, start: Floats, *, is_thorough: bool) -> list[Target]:
        """Some targets for a goal, whether they are free or not: its middle, or a grid if `is_thorough`."""
        frame, region = self._frame, shapely.transform(goal.region, lambda points: points - site.origin)
        middle, rim = shapely.get_coordinates(shapely.maximum_inscribed_circle(region))
        inner = region.buffer(-min(math.dist(middle, rim) / 2, self._kinematics.moves.radius))
        points = [middle]
        if math.dist(middle, rim) > 2 * self._error or region.area > 8 * math.dist(middle, rim) ** 2:
            points.append(shapely.shortest_line(inner, shapely.Point(start)).coords[0])
        if is_thorough:
            grid = np.linspace(inner.bounds[:2], inner.bounds[2:], _GRID).T
            points += [point for point in product(*grid) if shapely.intersects_xy(inner, *point)]

        low, high, speeds = self._bounds(goal)
        position = [frame.x, frame.y]
        low[position], high[position] = low[position] - site.origin, high[position] - site.origin
        is_free = not np.isfinite(low[frame.heading])
        first, last = (0, 2 * np.pi) if is_free else (low[frame.heading], high[frame.heading])
        count = 1 + 2 * int((last - first) / (2 * np.pi) * _HEADINGS / 2) + 2 * is_thorough
        states = np.tile(np.clip(0.0, low, high), (count, 1))
        states[:, position] = 0
        states[:, frame.heading] = np.linspace(first, last, count) if count > 1 else (first + last) / 2
        offsets = measured(frame, site.walls, states, 0.0)[2]
        targets = []
        for point, (state, offset) in product(np.array(points), zip(states, offsets, strict=True)):
            placed, depth = state.copy(), region.boundary.distance(shapely.Point(point))
            placed[position] = np.clip(point - offset, low[position], high[position])
            targets.append(
                Target(placed, low, high, point, _narrowed((-depth, depth), self._error)[1], speeds)
            )
        return targets

    def _bounds(self, goal: Goal) -> tuple[Floats, Floats, tuple[float, float]]:
        platform, kinematics = self._platform, self._kinematics
        bounds = np.tile([-np.inf, np.inf], (len(platform.states), 1))
        errors = self._error * self.scale / kinematics.moves.radius
        if goal.heading is not None and goal.heading[1] - goal.heading[0] < 2 * np.pi:
            bounds[self._frame.heading] = _narrowed(goal.heading, errors[self._frame.heading])
        for name, window in (goal.states or {}).items():
            index = platform.states.index(name)
            bounds[index] = _narrowed(window, errors[index])
        is_velocity, speeds = kinematics.is_velocity, (0.0, 0.0)
        if goal.speed is not None and not _may_rest(goal):
            slowest, fastest = sorted(np.abs(_narrowed(goal.speed, self._error)))
            speeds = math.copysign(slowest, goal.speed[0]), math.copysign(fastest, goal.speed[0])
        elif platform.rest is not None and (bounds[is_velocity].prod(axis=1) <= 0).all():
            bounds[is_velocity] = _RESTING * platform.rest[is_velocity]
        return bounds[:, 0].copy(), bounds[:, 1].copy(), speeds

    def is_met(self, goal: Goal, state: Floats, site: Site) -> bool:
        """Whether a measured state meets a goal's pose and ranges, whatever its noise."""
        centre = measured(self._frame, site.walls, state[None], 0.0)[2][0]
        platform, heading, noise = self._platform, self._frame.heading, self._platform.noise
        blur = np.hypot(*noise[list(platform.position)]) + noise[heading] * self._kinematics.moves.radius
        is_inside = goal.region is None or goal.region.contains(shapely.Point(centre).buffer(blur + 1e-5))
        low, high = goal.heading or (-2 * np.pi, 2 * np.pi)
        is_inside &= (state[heading] - low - noise[heading]) % (2 * np.pi) <= high - low - 2 * noise[heading]
        for name, (low, high) in (goal.states or {}).items():
            index = platform.states.index(name)
            is_inside &= low + noise[index] <= state[index] <= high - noise[index]
        return bool(is_inside)

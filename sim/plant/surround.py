"""What the vehicle senses of its surroundings: a tracker, and a laser that casts its own rays."""

import math
from collections import defaultdict

import numpy as np
import shapely

from controller import Obstacle, Scan, TrackedObject
from sim.plant.signals import endless_signal
from sim.scenario.conditions import Disturbance
from sim.scenario.scenario import Laser, Scenario
from sim.scenario.shapes import INSTANT, obstacle_poses, placed, turned
from zonoplan._base.arrays import Floats

TRACKING_ERRORS = (0.1, 0.02, 0.2)
"""The bounds that the tracker states for position (m), heading (rad) and speed (m/s). It makes no errors
itself, but recorded motion has them."""

_SPEED_WINDOW = 0.1  # s of the past over which a speed is taken
_KINDS = {
    "pedestrian": "person",
    "person": "person",
    "walker": "person",
    "runner": "person",
    "bicycle": "cyclist",
}
_PERSON, _CYCLIST = (
    1.2,
    1.1,
)  # m; an object that its name does not tell is one if shorter, or else if narrower
_CRAWL = 0.5  # m/s; the direction of a slower motion is mostly noise


class Tracker:
    """Reports each moving obstacle as a rectangle, from its present and its past alone."""

    def __init__(self, scenario: Scenario) -> None:
        self._parts: dict[str, list[Obstacle]] = defaultdict(list)
        for number, obstacle in enumerate(scenario.obstacles):
            if obstacle.times is not None:
                self._parts[obstacle.name or f"obstacle {number + 1}"].append(obstacle)
        self._headings: dict[str, float] = {}

    def objects(self, time: float) -> list[TrackedObject]:
        """Those that are there at a time."""
        return list(filter(None, (self._object(name, parts, time) for name, parts in self._parts.items())))

    def _object(self, name: str, parts: list[Obstacle], time: float) -> TrackedObject | None:
        if (now := _corners(parts, time)) is None:
            return None
        points, heading = now
        # On its first appearance it has no past, and a tracker would have had it for a while.
        other, seconds = _corners(parts, time - _SPEED_WINDOW), _SPEED_WINDOW
        if other is None:
            other, seconds = _corners(parts, time + _SPEED_WINDOW) or now, -_SPEED_WINDOW
        velocity = (_middle(points) - _middle(other[0])) / seconds
        speed, course = math.hypot(*velocity), math.atan2(velocity[1], velocity[0])
        if heading is None or (speed > _CRAWL and abs(math.sin(course - heading)) > 0.5):
            heading = course if speed > _CRAWL else self._headings.get(name, 0.0)
        self._headings[name] = heading
        local = turned(points, np.array(-heading))
        (length, width), (x, y) = (
            np.ptp(local, axis=0).tolist(),
            turned(_middle(local), np.array(heading)).tolist(),
        )
        by_size = "person" if max(length, width) < _PERSON else "cyclist" if width < _CYCLIST else "car"
        kind = next((kind for word, kind in _KINDS.items() if word in name.lower()), by_size)
        speed = math.copysign(speed, math.cos(course - heading))
        return TrackedObject(name, x, y, heading, speed, length, width, kind, *TRACKING_ERRORS)


def _corners(parts: list[Obstacle], time: float) -> tuple[Floats, float | None] | None:
    """The vertices of all parts that are there, and their heading unless they are in the world's frame."""
    points, heading = [], None
    for part in parts:
        if part.times is None or (
            part.times[0] - INSTANT <= time and (time <= part.times[-1] + INSTANT or not part.vanishes)
        ):
            poses, _ = obstacle_poses(part, np.array([time]))
            points.append(placed(part.outline, poses)[0])
            heading = float(poses[0, 2]) if part.poses[:, 2].any() else heading
    return (np.vstack(points), heading) if points else None


def _middle(points: Floats) -> Floats:
    return np.asarray((points.min(axis=0) + points.max(axis=0)) / 2)


class Lidar:
    """Casts rays at the obstacles, and at the walls of a map. The edge of a road reflects nothing."""

    def __init__(self, laser: Laser, scenario: Scenario, disturbance: Disturbance, rng: np.random.Generator):
        self._laser, is_round = laser, laser.field >= math.tau - 1e-9
        self._step = laser.field / (laser.beams - (not is_round))
        self._noise = endless_signal(np.tile([-laser.noise, laser.noise], (laser.beams, 1)), disturbance, rng)
        self._moving = [obstacle for obstacle in scenario.obstacles if obstacle.times is not None]
        edges = [_edges(each, each.poses) for each in scenario.obstacles if each.times is None]
        if (grid := scenario.world.map) is not None:
            edges.append(grid.outline(max(grid.cells.shape)))
        self._edges = np.vstack([np.empty((0, 4)), *edges])
        self._tree = shapely.STRtree(shapely.linestrings(self._edges.reshape(-1, 2, 2)))

    def scan(self, time: float, x: float, y: float, heading: float) -> Scan:
        """From a true pose."""
        laser = self._laser
        edges = [
            self._edges[
                self._tree.query(shapely.box(*np.add((x, y) * 2, laser.range * np.repeat((-1, 1), 2))))
            ]
        ]
        for obstacle in self._moving:
            poses, is_there = obstacle_poses(obstacle, np.array([time]))
            edges += [_edges(obstacle, poses)] * int(is_there[0])
        ends = turned(np.vstack(edges).reshape(-1, 2, 2) - (x, y), np.array(laser.field / 2 - heading))
        # Pair each edge with the beams between its ends.
        angles = np.arctan2(ends[..., 1], ends[..., 0])
        turns = (angles[:, 1] - angles[:, 0] + np.pi) % math.tau - np.pi
        low = np.where(turns > 0, angles[:, 0], angles[:, 1]) % math.tau
        low, spans, ends = np.append(low, low - math.tau), np.tile(np.abs(turns), 2), np.vstack([ends, ends])
        first = np.ceil(low / self._step).clip(0).astype(int)
        counts = (
            np.floor((low + spans) / self._step).clip(-1, laser.beams - 1).astype(int) + 1 - first
        ).clip(0)
        edge = np.repeat(np.arange(len(ends)), counts)
        beam = first[edge] + np.arange(len(edge)) - np.repeat(counts.cumsum() - counts, counts)
        (x0, y0), (dx, dy) = ends[edge, 0].T, (ends[edge, 1] - ends[edge, 0]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            distances = (x0 * dy - y0 * dx) / (
                np.cos(beam * self._step) * dy - np.sin(beam * self._step) * dx
            )
        ranges = np.full(laser.beams, np.inf)
        np.fmin.at(ranges, beam, np.abs(distances))
        ranges = np.where(ranges <= laser.range, (ranges + next(self._noise)).clip(0, laser.range), np.inf)
        return Scan(ranges, -laser.field / 2, self._step, laser.range)


def _edges(obstacle: Obstacle, poses: Floats) -> Floats:
    corners = placed(obstacle.outline, poses)[0]
    return np.hstack([corners, np.roll(corners, -1, axis=0)])

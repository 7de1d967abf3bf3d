"""The piece of the world in which one maneuver is planned, in coordinates of its own."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from controller.maneuvering.clearance import Walls, walls_of
from controller.maneuvering.estimates import BLOCKED, Field, cells_at, resistance_of, room_among, spread
from controller.safety.collision import ROAD_EDGE
from controller.safety.surroundings import Surroundings
from controller.world.obstacles import Tracks
from controller.world.road import edges_of
from zonoplan._base.arrays import Bools, Floats, Ints, Singles

_CELLS_PER_HALF_WIDTH = (2.0, 4.0)  # the fewest and the most; fewer would take more gaps for wide enough
_USUAL_CELLS, _MOST_CELLS = 2e5, 5e6  # of the grid; the most take a second and 150 MB
_STILL = 1e-3  # m and rad; an obstacle that moves less from now on stands


class Edges(NamedTuple):
    """The boundaries of the road and of all that stands, in the world."""

    segments: Floats  # (S, 4)
    owners: Ints  # as in `Walls`
    bounds: Floats  # from `road_bounds`

    def are_like(self, other: "Edges") -> bool:
        """Whether both have the same edges, but for a shift that counts as standing still."""
        is_as_many = self.segments.shape == other.segments.shape
        return is_as_many and bool((np.abs(self.segments - other.segments) <= _STILL).all())


def standing(tracks: Tracks, time: float) -> Bools:
    """Which obstacles are there at a time, and do not move from then on."""
    first, last = tracks.key_starts[:-1], tracks.key_starts[1:] - 1
    owners = np.repeat(np.arange(len(first)), last - first + 1)
    moves = (np.abs(tracks.poses - tracks.poses[last][owners]) > _STILL).any(axis=1)
    moves &= np.roll(tracks.times, -1) > time
    is_there = (tracks.presence[:, 0] <= time) & (time <= tracks.presence[:, 1])
    return is_there & (np.bincount(owners, moves, len(first)) == 0)


def edges_at(around: Surroundings, time: float) -> Edges:
    """Collect the edges, with each obstacle's tolerance added to it."""
    scene, road = around.scene, around.scene.road.segments
    segments, owners = [road], [np.full(len(road), ROAD_EDGE)]
    for first, tracks in ((0, scene.fixed), (len(scene.fixed.reach), scene.moving)):
        for index in np.flatnonzero(standing(tracks, time)):
            x, y, heading = tracks.poses[tracks.key_starts[index + 1] - 1]
            outline = tracks.vertices[tracks.vertex_starts[index] : tracks.vertex_starts[index + 1]]
            cos, sin = math.cos(heading), math.sin(heading)
            ring = np.vstack([outline, outline[:1]]) @ np.array([[cos, sin], [-sin, cos]])
            edges = np.hstack([ring[:-1], ring[1:]])
            if slack := scene.slack[first + index]:
                edges = edges_of(shapely.LineString(ring).buffer(slack, quad_segs=2).exterior)
            segments.append(edges + np.array([x, y, x, y]))
            owners.append(np.full(len(edges), first + index))
    return Edges(np.vstack(segments), np.concatenate(owners), road_bounds(around))


def road_bounds(around: Surroundings) -> Floats:
    """The corners (2, 2) of a box that the vehicle cannot leave. They are infinite without a road."""
    points = around.road.segments.reshape(-1, 2)
    return np.array(
        [points.min(axis=0), points.max(axis=0)] if len(points) else [[-np.inf] * 2, [np.inf] * 2]
    )


def window(bounds: Floats, points: Floats, border: float, half_width: float) -> Floats | None:
    """The corners (2, 2) of the ground within a border round some points. None if it is too large."""
    low, high = bounds + np.array([[-half_width], [half_width]])
    corners = np.array(
        [np.maximum(points.min(axis=0) - border, low), np.minimum(points.max(axis=0) + border, high)]
    )
    corners = np.array(
        [np.minimum(corners[0], points.min(axis=0)), np.maximum(corners[1], points.max(axis=0))]
    )
    cells = np.prod((corners[1] - corners[0]) * _CELLS_PER_HALF_WIDTH[0] / half_width)
    return corners if cells <= _MOST_CELLS else None


@dataclass(frozen=True, eq=False)
class Site:
    """A window of the world. Its coordinates count from the `origin`, which keeps them small."""

    origin: Floats
    size: Floats
    walls: Walls
    half_width: float  # m; the radius of the widest disc in the first body

    @classmethod
    def of(cls, edges: Edges, corners: Floats, radius: float, half_width: float, states: int) -> "Site":
        """Cut out a window for a vehicle with a body of this radius."""
        origin, size = corners[0], corners[1] - corners[0]
        walls = walls_of(edges.segments - np.tile(origin, 2), edges.owners, size, radius, states)
        return cls(origin, size, walls, half_width)

    @cached_property
    def cell(self) -> float:
        """The spacing of the grid, in metres."""
        coarsest, finest = self.half_width / np.array(_CELLS_PER_HALF_WIDTH)
        return float(np.clip(math.sqrt(self.size.prod() / _USUAL_CELLS), finest, coarsest))

    @cached_property
    def _room(self) -> Singles:
        return room_among(self.walls, self.size, self.cell, self.half_width)

    @cached_property
    def _resistance(self) -> Singles:
        return resistance_of(self._room, self.cell / self.half_width)

    def connection(self, start: Floats, ends: Floats, inner: Floats | None) -> tuple[bool, bool]:
        """Whether the disc can go from a point to any of some others, and might in a larger window.

        It keeps between the corners `inner` (2, 2), which are in the world, if there are any.
        """
        is_free = self._resistance < BLOCKED
        if inner is not None:
            low, high = ((inner - self.origin) / self.cell).astype(int)
            is_free = is_free[low[0] : high[0] + 1, low[1] : high[1] + 1]
            start, ends = start - low * self.cell, ends - low * self.cell
        regions = ndimage.label(is_free, np.ones((3, 3)))[0]
        mine, theirs = (
            regions.flat[cells_at(points, self.cell, regions.shape)] for points in (start[None], ends)
        )
        rim = np.concatenate([regions[0], regions[-1], regions[:, 0], regions[:, -1]])
        return bool(mine[0] == 0 or mine[0] in theirs), bool(mine[0] in rim and np.isin(theirs, rim).any())

    def field(self, sources: Floats, ends: Floats) -> Generator[int, None, Field]:
        """The way to the nearest of some points, known for as far as others need it."""
        return spread(self._resistance, self.cell, sources, ends)

    def obstruction(self, field: Field, start: Floats) -> tuple[Floats, list[int]]:
        """Where a blocked way is narrowest, and the owner of the wall there, or both of a gap's."""
        costs, way = np.pad(field.costs, 1, constant_values=np.inf), []
        i, j = np.unravel_index(cells_at(start[None], self.cell, field.costs.shape)[0], field.costs.shape)
        while (step := int(costs[i : i + 3, j : j + 3].argmin())) != 4 and costs[i + 1, j + 1] > 0:
            i, j = i + step // 3 - 1, j + step % 3 - 1
            if self._resistance[i, j] >= BLOCKED:
                way.append((self._room[i, j], i, j))
            elif way:
                break
        room, *index = min(way, default=(0.0, i, j))
        point = self.cell * np.array(index, dtype=float)
        lines = shapely.linestrings(self.walls.segments.reshape(-1, 2, 2))
        distances = shapely.distance(lines, shapely.Point(point))
        near = np.argsort(distances)[: max(1, (distances < self.half_width + self.cell).sum())]
        owners = list(dict.fromkeys(self.walls.owners[near].tolist()))
        return point + self.origin, owners[: 2 if room * self.half_width > self.cell else 1]

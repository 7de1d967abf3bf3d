"""What the searches take for true, where the proof has sets: each object's likeliest motion, and the walls
that scans have met. Nothing here is trusted."""

import math
from functools import cached_property

import numpy as np

from controller.prediction import sets as s
from controller.prediction.seen_space import SeenSpace
from controller.prediction.traffic import Traffic
from controller.world.obstacles import Predictions, Tracks
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

_KEYFRAMES = np.linspace(0, 10, 21)  # s; after the last an object is taken to be gone
_SAME_WAY = 0.5  # m by which a piece may start off the end of the one before it
_SPACING = 3  # cells of the seen space between two points of a wall
_MOST_POINTS = 20_000  # of walls; beyond that the furthest are forgotten
_FRONTIER = 2.0  # radii of the vehicle, within which the border of the seen space may count as a wall


class LikeliestMotion(Predictions):
    """Each object keeps its speed, and its offset from the straightest of its lanes.

    The tracks are worked out once a search asks for them, which a shield's seldom does.
    """

    _sets: s.Sets

    def __init__(self, traffic: Traffic) -> None:
        self.__dict__.update(
            names=traffic.names, origins=np.zeros((len(traffic.names), 2)), _sets=traffic.sets
        )

    @cached_property
    def tracks(self) -> Tracks:
        sets = self._sets
        if not len(sets.objects):
            return Predictions.of([]).tracks
        poses = np.empty((len(sets.objects), len(_KEYFRAMES), 3))
        _write_poses(sets, _KEYFRAMES, poses)
        sizes = sets.objects[:, s.LENGTH : s.WIDTH + 1]
        return Predictions.boxes(sets.time + _KEYFRAMES, poses, sizes, vanishes=True).tracks


@inner_kernel
def _straightest(pieces: Floats, way: float, x: float, y: float, heading: float) -> int:
    """The piece that holds a way, and best continues a pose. -1 if none does."""
    best, least = -1, math.inf
    for index in range(len(pieces)):
        piece = pieces[index]
        along = way - piece[s.WAY]
        if -_SAME_WAY <= along <= piece[s.EXTENT] + _SAME_WAY:
            off = math.hypot(
                piece[s.AT_X] + along * piece[s.COS] - x, piece[s.AT_Y] + along * piece[s.SIN] - y
            )
            cos = piece[s.COS] * math.cos(heading) + piece[s.SIN] * math.sin(heading)
            miss = off + (piece[s.LEFT] - piece[s.RIGHT]) * (1 - cos)
            if miss < least:
                best, least = index, miss
    return best


@lean_kernel
def _write_poses(sets: s.Sets, times: Floats, poses: Floats) -> None:
    for i in range(len(poses)):
        row, pieces = sets.objects[i], sets.pieces[sets.starts[i] : sets.starts[i + 1]]
        x, y, heading, offset = row[s.X], row[s.Y], row[s.HEADING], 0.0
        for k in range(len(times)):
            step, way = row[s.SPEED] * (times[k] - times[max(k - 1, 0)]), row[s.SPEED] * times[k]
            x, y = x + step * math.cos(heading), y + step * math.sin(heading)
            index = _straightest(
                pieces, way, x + offset * math.sin(heading), y - offset * math.cos(heading), heading
            )
            if index >= 0 and (k == 0 or step > 0.0):
                piece = pieces[index]
                cos, sin, along = piece[s.COS], piece[s.SIN], way - piece[s.WAY]
                if k == 0:
                    offset = cos * (y - piece[s.AT_Y]) - sin * (x - piece[s.AT_X])
                else:
                    x, y = (
                        piece[s.AT_X] + along * cos - offset * sin,
                        piece[s.AT_Y] + along * sin + offset * cos,
                    )
                    heading = math.atan2(sin, cos)
            poses[i, k, 0], poses[i, k, 1], poses[i, k, 2] = x, y, heading


class Walls:
    """The points that scans have met, thinned to a lattice, until a later scan shows their place free.

    Attributes
    ----------
    margin
        By how much the seen space falls short of them, in metres.
    """

    def __init__(self, seen: SeenSpace, noise: float) -> None:
        self._seen, self._spacing = seen, _SPACING * seen.window.cell
        self.margin = 1.5 * seen.window.cell + seen.scanner.range_error + noise
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self._keys = np.empty(0, dtype=complex)  # of the lattice's squares, sorted
        self._points, self._frontier = np.empty((0, 2)), np.empty((0, 2))

    def update(self) -> bool:
        """Take in the latest scan, and tell whether that changed anything."""
        returns, is_kept = self._seen.returns, ~self._is_free(self._points)
        keys, first = np.unique(np.floor(returns / self._spacing) @ np.array([1, 1j]), return_index=True)
        places = self._keys.searchsorted(keys)
        is_new = np.append(self._keys, np.nan)[places] != keys
        is_new &= ~self._is_free(returns[first])
        frontier, self._frontier = self._frontier, self._frontier[~self._is_free(self._frontier)]
        if is_kept.all() and not is_new.any():
            return len(frontier) > len(self._frontier)
        is_kept = np.insert(is_kept, places[is_new], True)
        points = np.insert(self._points, places[is_new], returns[first[is_new]], axis=0)
        if len(points) > _MOST_POINTS and (view := self._seen.view) is not None:
            distances = np.hypot(*(points - (view.x, view.y)).T)
            is_kept &= distances < np.quantile(distances, 0.8)
        self._keys, self._points = (
            np.insert(self._keys, places[is_new], keys[is_new])[is_kept],
            points[is_kept],
        )
        return True

    def fence_in(self, radius: float) -> None:
        """Count the border of the seen space near the vehicle as a wall, as a way through it has failed."""
        if (view := self._seen.view) is None:
            return
        steps = self._spacing * np.arange(-(count := int(_FRONTIER * radius / self._spacing)), count + 1)
        points = np.stack(np.meshgrid(view.x + steps, view.y + steps), axis=-1)
        is_free = self._is_free(points.reshape(-1, 2)).reshape(points.shape[:2])
        beside = np.pad(is_free, 1)
        beside = beside[2:, 1:-1] | beside[:-2, 1:-1] | beside[1:-1, 2:] | beside[1:-1, :-2]
        self._frontier = points[beside & ~is_free]

    def segments(self) -> Floats:
        """Each point as a very short segment (x0, y0, x1, y1)."""
        points = np.vstack([self._points, self._frontier])
        return np.hstack([points, points + self._spacing / 20])

    def _is_free(self, points: Floats) -> Bools:
        free, x, y, cell = self._seen.window
        column, row = np.floor((points - (x, y)) / cell).clip(-1, len(free)).astype(int).T
        is_inside = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < len(free))
        return is_inside & (free[row % len(free), column % len(free)] > 0)

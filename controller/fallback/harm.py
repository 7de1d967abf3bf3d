"""Predicts the harm of following a path of states: the speed of its first impact."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.fallback.credibility import is_usable
from controller.safety.chain import Frame
from controller.safety.collision import CLEAR, Scene, first_contact
from controller.safety.monitor import Sightings, displacements, offset_of
from controller.safety.occupancy import sweep_bodies
from controller.safety.surroundings import Surroundings
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from controller.world.obstacles import Obstacle, Predictions
from controller.world.road import road_of
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import lean_kernel

_ROOM = 0.2  # `Units.length`; about the tracking error that feedback leaves
_GRAZING = (
    3.0  # `Units.speed`; an impact this much faster is accepted, to keep that room from the road's edge
)
_ALIKE = 0.25  # `Units.speed`; speeds are rounded up to multiples of this, so that near ties keep their order


class Harm(NamedTuple):
    """Less is better, and the first field counts most. Speeds are in steps of `_ALIKE`."""

    off_road: int  # the speed at which a body leaves the road
    impact: int  # the relative speed at the first contact with an obstacle, plus `_GRAZING` if that applies
    is_close: bool  # whether an obstacle comes within `_ROOM`


HARMLESS = Harm(off_road=0, impact=0, is_close=False)


class HarmModel:
    """Judges paths that start at one time, in one scene."""

    def __init__(self, model: SteeringModel, scratch: Scratch, scene: Scene, time: float) -> None:
        self._model, self._scratch, self._scene, self._time = model, scratch, scene, time
        self._road = scene._replace(fixed=_NOBODY.tracks, moving=_NOBODY.tracks)
        self._obstacles = scene._replace(road=_OPEN_GROUND)

    def of(self, path: Floats) -> Harm:
        """The harm of a path (N + 1, n)."""
        units, off_road, impact = self._model.surrogate.units, 0.0, 0.0
        room = _ROOM * units.length
        if self._first_touch(self._road, path, room)[1] != CLEAR:
            period, contact = self._first_touch(self._road, path, 0.0)
            impact = _GRAZING * units.speed
            off_road = 0.0 if contact == CLEAR else self._speed(path, period, np.zeros(2))
        is_close = self._first_touch(self._obstacles, path, room)[1] != CLEAR
        if is_close:
            period, contact = self._first_touch(self._obstacles, path, 0.0)
            if contact != CLEAR:
                impact += self._speed(path, period, self._velocity_of(contact, period))
        grain = _ALIKE * units.speed
        return Harm(math.ceil(off_road / grain), math.ceil(impact / grain), is_close)

    def _first_touch(self, scene: Scene, path: Floats, margin: float) -> tuple[int, int]:
        return first_touch(self._model.frame, scene, self._scratch, path, self._time, margin)

    def _speed(self, path: Floats, period: int, other: Floats) -> float:
        """The speed in a period, relative to a velocity. No contact counts as having none."""
        frame = self._model.frame
        own = (path[period + 1] - path[period])[[frame.x, frame.y]] / frame.period
        return max(float(np.hypot(*(own - other))), _ALIKE * self._model.surrogate.units.speed)

    def _velocity_of(self, contact: int, period: int) -> Floats:
        tracks, index = self._scene.moving, contact - len(self._scene.fixed.reach)
        if index < 0:
            return np.zeros(2)
        keys, duration = slice(*tracks.key_starts[index : index + 2]), self._model.frame.period
        times = self._time + duration * np.array([period, period + 1])
        ends = np.array([np.interp(times, tracks.times[keys], column) for column in tracks.poses[keys, :2].T])
        return (ends[:, 1] - ends[:, 0]) / duration


def as_seen(around: Surroundings, seen: Sightings, time: float, size: float) -> Scene:
    """The best guess at the scene, where obstacles are seen off their predictions.

    A moving one keeps its predicted motion, from where it is seen. Any other stands there, as a disc whose
    diameter is `size`.
    """
    tracks, strangers = around.moving.tracks, []
    poses, bounds = tracks.poses.copy(), tracks.bounds.copy()
    for name, gap in displacements(around, seen, time).items():
        if gap <= around.tolerances.obstacle or not is_usable(seen[name]):
            continue
        if gap == math.inf or name not in around.moving.names:
            strangers.append(Obstacle.disc(size / 2, seen[name]))
            continue
        index = around.moving.names.index(name)
        offset = offset_of(around.moving, index, seen[name], time)
        poses[slice(*tracks.key_starts[index : index + 2])] += offset
        bounds[index] += np.tile(offset[:2], 2)
    moving = Predictions(
        tracks._replace(poses=poses, bounds=bounds), around.moving.names, around.moving.origins
    )
    standing = (*around.standing, *strangers)
    fixed = Predictions.of(standing) if strangers else around.fixed
    return replace(around, standing=standing, fixed=fixed, moving=moving).scene


@lean_kernel
def first_touch(
    frame: Frame, scene: Scene, scratch: Scratch, path: Floats, start: float, margin: float
) -> tuple[int, int]:
    """The first period in which the bodies on a path come within `margin` of something, and what that is."""
    zeros, sweeps = scratch.lines.centre, scratch.sweeps[:1]
    for i in range(len(zeros)):
        zeros[i] = 0.0
    for period in range(len(path) - 1):
        sweep_bodies(frame, path[period : period + 2], zeros, zeros, scratch.no_bulge, sweeps)
        contact = first_contact(scene, sweeps, start + period * frame.period, frame.period, margin=margin)
        if contact != CLEAR:
            return period, contact
    return len(path) - 1, CLEAR


_NOBODY = Predictions.of([])
_OPEN_GROUND = road_of(None, 1.0)

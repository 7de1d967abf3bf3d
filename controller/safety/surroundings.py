"""The road and the obstacles as the planner now knows them, with their names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.prediction.traffic import Traffic
from controller.safety.chain import Frame
from controller.safety.collision import CLEAR, Scene
from controller.safety.hazards import UNFORESEEN, UNSEEN
from controller.safety.perception import Hazards
from controller.world.obstacles import Obstacle, Predictions, called
from controller.world.road import OF_MAP, OF_ROAD, Road, road_of
from controller.world.tolerances import Tolerances
from controller.world.world import World
from zonoplan._base.arrays import Bools, Floats

Forecast = Predictions | Iterable[Obstacle]

_USUAL_DURATION = 10.0  # seconds of drift for which the search leaves room; few certificates last longer
_BEYOND = {UNSEEN: "space that has not been seen free", UNFORESEEN: "the end of the predictions"}
_NO_HAZARDS, _NOBODY = Hazards(), Predictions.of([])


@dataclass(frozen=True, eq=False)
class Surroundings:
    """All that the vehicle must keep clear of.

    Attributes
    ----------
    standing, fixed
        The world's obstacles that never move, and the same packed. New predictions leave them in place.
    moving
        The others, which new predictions replace.
    inexact
        The names of the obstacles without keyframes that were seen off their place. Like all those with
        keyframes, they may be off by the tolerance. The rest are taken as given, as the road is.
    hazards
        The sets of tracked objects, and the space that scans have shown free. With such sets, `moving` is
        only the likeliest motion of the same objects, and no proof uses it.
    walls
        For searches: the road with the points that scans have met.
    """

    road: Road
    standing: tuple[Obstacle, ...]
    fixed: Predictions
    moving: Predictions
    tolerances: Tolerances
    inexact: frozenset[str] = frozenset()
    hazards: Hazards = _NO_HAZARDS
    walls: Road | None = None

    @classmethod
    def of(cls, world: World, cell: float, tolerances: Tolerances) -> "Surroundings":
        """Pack a world, with the road's boundary in a grid of cells of this size."""
        standing = tuple(obstacle for obstacle in world.obstacles if _stands(obstacle))
        moving = Predictions.of(obstacle for obstacle in world.obstacles if not _stands(obstacle))
        road = road_of(world.road, cell, world.map)
        return cls(road, standing, Predictions.of(standing), moving, tolerances)

    @cached_property
    def scene(self) -> Scene:
        """The scene for a search. A proof takes `scene_for` its own duration."""
        time_slack = self.tolerances.time_error(_USUAL_DURATION)
        return Scene(self.walls or self.road, self.fixed.tracks, self.moving.tracks, self._slack, time_slack)

    def scene_for(self, duration: float) -> Scene:
        """The scene with room for the clock's error, up to `duration` seconds from the last time stamp."""
        moving = self.moving if self.hazards.traffic is None else _NOBODY
        time_slack = self.tolerances.time_error(duration)
        return Scene(self.road, self.fixed.tracks, moving.tracks, self._slack, time_slack)

    @cached_property
    def _slack(self) -> Floats:
        """`Scene.slack`."""
        slack = np.full(len(self.standing) + len(self.moving.names), float(self.tolerances.obstacle))
        is_exact = np.isinf(self.fixed.tracks.presence[:, 0])
        if self.inexact:
            is_exact &= [name not in self.inexact for name in self.fixed.names]
        slack[: len(self.standing)][is_exact] = 0.0
        return slack

    def hazard(
        self, frame: Frame, sweeps: Floats, start: float, duration: float, is_exempt: Bools | None = None
    ) -> int:
        """`Hazards.first_met` for sweeps that end `duration` seconds after the last stamp, as a contact."""
        if self.hazards is _NO_HAZARDS:
            return CLEAR
        met = self.hazards.first_met(
            frame, sweeps, start, 2 * self.tolerances.time_error(duration), is_exempt
        )
        return met + len(self.standing) if met >= 0 else met

    def updated(self, moving: Predictions, traffic: Traffic | None = None) -> "Surroundings":
        """With other moving obstacles. They replace a parked one, with keyframes, by taking its name."""
        leaving = {o.name for o in self.standing if o.times is not None and o.name}.intersection(moving.names)
        hazards = self.hazards if traffic is self.hazards.traffic else replace(self.hazards, traffic=traffic)
        if not leaving:
            return replace(self, moving=moving, hazards=hazards)
        standing = tuple(o for o in self.standing if o.times is None or o.name not in leaving)
        return replace(
            self, standing=standing, fixed=Predictions.of(standing), moving=moving, hazards=hazards
        )

    def name_of(self, contact: int) -> str | None:
        """The name of the obstacle that a collision test found; None for all else."""
        if contact < 0:
            return None
        fixed = len(self.fixed.names)
        return self.fixed.name_of(contact) if contact < fixed else self.moving.name_of(contact - fixed)

    def describe(self, contact: int) -> str:
        """What a collision test found, for a message."""
        name = self.name_of(contact)
        if contact in _BEYOND:
            return _BEYOND[contact]
        if name is None and self.hazards.seen is not None:
            return " or ".join(filter(None, ["what the scanner has met", edge_name(self.road.areas)]))
        return edge_name(self.road.areas) if name is None else called(name)


def edge_name(areas: int) -> str:
    """What to call a boundary of one of some areas, which are the bits of `Road.areas`."""
    names = {OF_ROAD: "the edge of the road", OF_MAP: "a wall of the map"}
    return " or ".join(name for bit, name in names.items() if areas & bit)


def packed(forecast: Forecast) -> Predictions:
    """Predictions, however they were given."""
    return forecast if isinstance(forecast, Predictions) else Predictions.of(forecast)


def _stands(obstacle: Obstacle) -> bool:
    return not np.ptp(obstacle.poses, axis=0).any()

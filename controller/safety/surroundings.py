"""The road and the obstacles as the planner now knows them, with their names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.safety.collision import ROAD_EDGE, Scene
from controller.world.obstacles import Obstacle, Predictions, called
from controller.world.road import OF_MAP, OF_ROAD, Road, road_of
from controller.world.tolerances import Tolerances
from controller.world.world import World

Forecast = Predictions | Iterable[Obstacle]

_USUAL_DURATION = 10.0  # seconds of drift for which the search leaves room; few certificates last longer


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
    """

    road: Road
    standing: tuple[Obstacle, ...]
    fixed: Predictions
    moving: Predictions
    tolerances: Tolerances
    inexact: frozenset[str] = frozenset()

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
        slack = np.full(len(self.standing) + len(self.moving.names), float(self.tolerances.obstacle))
        is_exact = np.isinf(self.fixed.tracks.presence[:, 0])
        if self.inexact:
            is_exact &= [name not in self.inexact for name in self.fixed.names]
        slack[: len(self.standing)][is_exact] = 0.0
        time_slack = self.tolerances.time_error(_USUAL_DURATION)
        return Scene(self.road, self.fixed.tracks, self.moving.tracks, slack, time_slack)

    def scene_for(self, duration: float) -> Scene:
        """The scene with room for the clock's error, up to `duration` seconds from the last time stamp."""
        return Scene(*self.scene[:-1], self.tolerances.time_error(duration))

    def updated(self, moving: Predictions) -> "Surroundings":
        """With other moving obstacles. They replace a parked one, with keyframes, by taking its name."""
        leaving = {o.name for o in self.standing if o.times is not None and o.name}.intersection(moving.names)
        if not leaving:
            return replace(self, moving=moving)
        standing = tuple(o for o in self.standing if o.times is None or o.name not in leaving)
        return replace(self, standing=standing, fixed=Predictions.of(standing), moving=moving)

    def name_of(self, contact: int) -> str | None:
        """The name of the obstacle that a collision test found; None for the road's edge."""
        if contact == ROAD_EDGE:
            return None
        fixed = len(self.fixed.names)
        return self.fixed.name_of(contact) if contact < fixed else self.moving.name_of(contact - fixed)

    def describe(self, contact: int) -> str:
        """What a collision test found, for a message."""
        name = self.name_of(contact)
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

"""The road and the obstacles as the planner now knows them, with their names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from controller.safety.collision import ROAD_EDGE, Scene
from controller.world.obstacles import Obstacle, Predictions
from controller.world.road import Road, road_of
from controller.world.world import World

Forecast = Predictions | Iterable[Obstacle]


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The road, the obstacles that stand for ever, and those that new predictions replace."""

    road: Road
    fixed: Predictions
    moving: Predictions

    @classmethod
    def of(cls, world: World, cell: float) -> "Surroundings":
        """Pack a world, with the road's boundary in a grid of cells of this size."""
        fixed = Predictions.of(obstacle for obstacle in world.obstacles if obstacle.times is None)
        moving = Predictions.of(obstacle for obstacle in world.obstacles if obstacle.times is not None)
        return cls(road_of(world.road, cell), fixed, moving)

    @cached_property
    def scene(self) -> Scene:
        return Scene(self.road, self.fixed.tracks, self.moving.tracks)

    def updated(self, forecast: Forecast) -> "Surroundings":
        """With other moving obstacles."""
        return replace(
            self, moving=forecast if isinstance(forecast, Predictions) else Predictions.of(forecast)
        )

    def name_of(self, contact: int) -> str | None:
        """The name of the obstacle that a collision test found; None for the road's edge."""
        if contact == ROAD_EDGE:
            return None
        fixed = len(self.fixed.names)
        return self.fixed.name_of(contact) if contact < fixed else self.moving.name_of(contact - fixed)

    def describe(self, contact: int) -> str:
        return "the edge of the road" if contact == ROAD_EDGE else f"obstacle {self.name_of(contact)}"

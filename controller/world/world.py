"""What the planner is told about its surroundings and its task."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import shapely

from controller.world.obstacles import Obstacle, checked
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Lane:
    """A centre line, (V, 2), in the direction of travel, and the speed to drive on it.

    Lanes only guide the search. Their successors and neighbours are found from their geometry.
    """

    points: Floats
    speed: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", checked(self.points, (None, 2), "lane: points", least=2))
        _require_positive(self.speed, "lane: speed")


@dataclass(frozen=True, eq=False)
class Goal:
    """Conditions that the centre of the first body is to meet at one instant. None sets no condition.

    Each window is (lowest, highest). The heading's counts modulo 2π.
    """

    region: shapely.Geometry | None = None
    time: Window | None = None
    speed: Window | None = None
    heading: Window | None = None

    def __post_init__(self) -> None:
        _require_area(self.region, "goal: region")
        for name in ("time", "speed", "heading"):
            window = getattr(self, name)
            if window is not None and not (len(window) == 2 and window[0] <= window[1]):
                raise InputError(f"goal: {name} must be (lowest, highest), found {window}")


@dataclass(frozen=True, eq=False)
class World:
    """The surroundings and the task.

    Attributes
    ----------
    road
        The area that the vehicle must stay in. None is the whole plane.
    goals
        Reaching any one will do. With none, or after that, the vehicle comes to rest.
    ends_at
        The time at which a benchmark's world ends. A chain may end there if none to rest is found.
    tick
        Goals count only at multiples of this time step.
    speed
        The cruising speed where no lane names one.
    """

    road: shapely.Geometry | None = None
    obstacles: Sequence[Obstacle] = ()
    lanes: Sequence[Lane] = ()
    goals: Sequence[Goal] = ()
    ends_at: float | None = None
    tick: float | None = None
    speed: float | None = None

    def __post_init__(self) -> None:
        for name in ("obstacles", "lanes", "goals"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        _require_area(self.road, "world: road")
        _require_positive(self.tick, "world: tick")
        _require_positive(self.speed, "world: speed")
        if self.ends_at is not None and not math.isfinite(self.ends_at):
            raise InputError(f"world: ends_at must be a finite time or None, found {self.ends_at}")


def _require_area(area: shapely.Geometry | None, what: str) -> None:
    if area is None:
        return
    if not isinstance(area, shapely.Polygon | shapely.MultiPolygon) or area.is_empty:
        raise InputError(f"{what} must be a Shapely Polygon or MultiPolygon that is not empty")
    if not area.is_valid:
        raise InputError(f"{what}: {shapely.is_valid_reason(area)}; mend it with shapely.make_valid")


def _require_positive(value: float | None, what: str) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{what} must be a positive number or None, found {value}")

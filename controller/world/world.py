"""What the planner is told about its surroundings and its task."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from controller.world.comfort import Comfort
from controller.world.grid import OccupancyGrid
from controller.world.obstacles import Obstacle, checked
from controller.world.signals import StopLine
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

Window = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Lane:
    """A centre line, (V, 2), in the direction of travel, the speed to drive on it, and its width.

    Lanes guide the search, and tracked objects are assumed to keep to them. Their successors and neighbours
    are found from their geometry.

    Attributes
    ----------
    limit
        The speed limit, in m/s.
    solid_left, solid_right
        Whether the line on that side is not to be crossed.
    """

    points: Floats
    speed: float | None = None
    width: float = 3.5
    limit: float | None = None
    solid_left: bool = False
    solid_right: bool = False

    def __post_init__(self) -> None:
        _require_positive(self.width or 0, "lane: width")
        object.__setattr__(self, "points", checked(self.points, (None, 2), "lane: points", least=2))
        _require_positive(self.speed, "lane: speed")
        _require_positive(self.limit, "lane: limit")


@dataclass(frozen=True, eq=False)
class Goal:
    """Conditions that the centre of the first body is to meet at one instant. None sets no condition.

    Each window is (lowest, highest). The heading's counts modulo 2π. `states` holds windows for the
    vehicle's own states, by name.
    """

    region: shapely.Geometry | None = None
    time: Window | None = None
    speed: Window | None = None
    heading: Window | None = None
    states: Mapping[str, Window] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _require_area(self.region, "goal: region")
        for name in ("time", "speed", "heading"):
            if (window := getattr(self, name)) is not None:
                object.__setattr__(self, name, _window(window, f"goal: {name}"))
        if self.heading is not None and not math.isfinite(self.heading[1] - self.heading[0]):
            raise InputError(f"goal: heading must be finite, or None for any, found {self.heading}")
        if not isinstance(states := self.states or {}, Mapping):
            raise InputError(f"goal: states must map names to (lowest, highest), found {states}")
        windows = {name: _window(window, f"goal: states: {name}") for name, window in states.items()}
        object.__setattr__(self, "states", windows)

    def state_windows(self, names: Sequence[str]) -> Floats:
        """(n, 2): the window for each of a vehicle's states, which is infinite where the goal sets none."""
        for name in self.states:
            if name not in names:
                raise InputError(
                    f"the goal names {name!r}, which is no state of the vehicle. It has {', '.join(names)}."
                )
        return np.array([self.states.get(name, (-math.inf, math.inf)) for name in names])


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
    map
        The vehicle must stay in its free cells, and also on the road if there is one.
    rules
        Whether to obey the `stop_lines`, and the lanes' limits and solid lines.
    """

    road: shapely.Geometry | None = None
    obstacles: Sequence[Obstacle] = ()
    lanes: Sequence[Lane] = ()
    goals: Sequence[Goal] = ()
    ends_at: float | None = None
    tick: float | None = None
    speed: float | None = None
    map: OccupancyGrid | None = None
    stop_lines: Sequence[StopLine] = ()
    rules: bool = True
    comfort: Comfort = field(default_factory=Comfort)

    def __post_init__(self) -> None:
        if not isinstance(self.map, OccupancyGrid | None):
            raise InputError(
                "world: map must be an OccupancyGrid. Make one with OccupancyGrid(cells, resolution), "
                "OccupancyGrid.from_message(message) or load_map(path)"
            )
        for name in ("obstacles", "lanes", "goals", "stop_lines"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        if not all(isinstance(line, StopLine) for line in self.stop_lines):
            raise InputError("world: stop_lines must be StopLines")
        if not isinstance(self.comfort, Comfort):
            raise InputError(
                f"world: comfort must be a Comfort, as in Comfort(braking=2), found {self.comfort!r}"
            )
        _require_area(self.road, "world: road")
        _require_positive(self.tick, "world: tick")
        _require_positive(self.speed, "world: speed")
        if self.ends_at is not None and not math.isfinite(self.ends_at):
            raise InputError(f"world: ends_at must be a finite time or None, found {self.ends_at}")


def _window(window: Window, what: str) -> Window:
    try:
        lowest, highest = np.asarray(window, dtype=float).reshape(2).tolist()
    except (TypeError, ValueError):
        lowest = highest = math.nan
    if not lowest <= highest:
        raise InputError(f"{what} must be (lowest, highest), found {window}")
    return lowest, highest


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

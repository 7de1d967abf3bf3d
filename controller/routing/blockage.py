"""Tells what parts the vehicle from its goals, if even a disc within its body finds no way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from controller.routing.clearance import WallIndex
from controller.routing.passages import BY_OBSTACLE, Way, ends_in, way_between
from controller.routing.walls import index_among
from controller.world.road import OF_MAP, OF_ROAD
from controller.world.world import World
from zonoplan._base.arrays import Floats

_CERTAIN = 0.92  # of the disc's width; so much narrower a disc is sure to find a way, if the true one has one


class Blockage(NamedTuple):
    """What leaves no way."""

    position: tuple[float, float]
    obstacles: tuple[int, ...] = ()  # by their index; the nearest comes first
    areas: int = 0  # if there are none: the bits `OF_ROAD` and `OF_MAP` of the areas that leave no way
    is_at_goal: bool = False  # whether the goal itself lies in those obstacles, or outside those areas


def blockage_of(
    world: World, obstacles: Sequence[shapely.Geometry], centre: Floats, width: float
) -> Blockage | None:
    """What keeps a disc at `centre` from all goals, which must have regions. None if nothing is known to."""
    if (walls := index_among(world.road, world.map, obstacles)) is None:
        return None
    regions = sorted((goal.region for goal in world.goals), key=shapely.Point(centre).distance)
    blockages = []
    for region in regions:
        blockage = _covered(world, obstacles, region) or _cut_off(walls, centre, region, _CERTAIN * width)
        if blockage is None:
            return None
        blockages.append(blockage)
    return blockages[0]


def _covered(
    world: World, obstacles: Sequence[shapely.Geometry], region: shapely.Geometry
) -> Blockage | None:
    """What takes up all of a goal's region."""
    middle = region.point_on_surface().coords[0][:2]
    if world.road is not None and not world.road.intersects(region):
        return Blockage(middle, areas=OF_ROAD, is_at_goal=True)
    if world.map is not None:
        row, column, is_on_map = world.map.cells_at(shapely.get_coordinates(region))
        if not world.map.free[row.min() : row.max() + 1, column.min() : column.max() + 1].any() or not (
            is_on_map.any() or region.intersects(shapely.Polygon(world.map.corners))
        ):
            return Blockage(middle, areas=OF_MAP, is_at_goal=True)
    covering = np.flatnonzero(shapely.covers(obstacles, region)).tolist()
    return Blockage(middle, tuple(covering[:1]), is_at_goal=True) if covering else None


def _cut_off(walls: WallIndex, centre: Floats, region: shapely.Geometry, width: float) -> Blockage | None:
    way = way_between(walls, centre, ends_in(region, walls, width), width, width)
    if way.is_walled_in:
        place = _narrowest(way) if way.is_whole else way.points[-2]
        owners = _owners_near(walls, place, width, among=walls.owners < 0)
        return Blockage(tuple(place.tolist()), areas=-sum(owners))
    if not way.is_whole or way.blocked.max() != BY_OBSTACLE:
        return None
    place = _narrowest(way)
    return Blockage(tuple(place.tolist()), _owners_near(walls, place, width, among=walls.owners >= 0))


def _narrowest(way: Way) -> Floats:
    """The middle of the narrowest step in the first stretch that the worse kind of wall blocks."""
    steps = np.flatnonzero(way.blocked == way.blocked.max())
    steps = steps[steps - steps[0] == np.arange(len(steps))]
    step = steps[way.throats[steps].argmin()]
    return way.points[step : step + 2].mean(axis=0)


def _owners_near(walls: WallIndex, point: Floats, width: float, among: np.ndarray) -> tuple[int, ...]:
    """The owner of the nearest of some segments, and then of those that leave it less than `width`."""
    segments, point = walls.segments[among], point - walls.origin
    rough = np.hypot(*(segments[:, :2] - point).T)
    near = rough <= rough.min() + width + walls.side
    distances = shapely.distance(shapely.linestrings(segments[near].reshape(-1, 2, 2)), shapely.Point(point))
    order = distances.argsort()[: max(1, (distances + distances.min() <= width).sum())]
    return tuple(dict.fromkeys(walls.owners[among][near][order].tolist()))

"""Says why there is no first plan, or no way to the goal."""

import math

import numpy as np
import shapely

from controller.maneuvering.abilities import inner_radius
from controller.replanning.cycle import Cycles
from controller.routing.blockage import Blockage, blockage_of
from controller.routing.walls import placed
from controller.safety.certifier import NOT_AT_REST, OUTSIDE_SETS
from controller.safety.collision import CLEAR, ROAD_EDGE
from controller.safety.surroundings import Surroundings
from controller.search.hindrance import Hindrance, LastContact
from controller.world.grid import UNKNOWN, OccupancyGrid
from controller.world.obstacles import Predictions
from controller.world.road import OF_MAP, OF_ROAD
from controller.world.world import World
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

_MOST_NAMED = 2  # obstacles in one sentence: the two sides of a gap
_NEAR = 3.0  # lengths of the vehicle; an obstacle that is further from where it was met has moved on

_NO_WAY = {
    OF_ROAD: "the road has no way to the goal that is wide enough for the vehicle",
    OF_MAP: "the map's walls leave no way to the goal that is wide enough for the vehicle",
    OF_ROAD
    | OF_MAP: "the gap between the edge of the road and a wall of the map is too narrow for the vehicle",
}


class Diagnosis:
    """Finds the causes for one planner. It works only when it is asked."""

    def __init__(self, platform: Platform, world: World) -> None:
        self._platform, self._world = platform, world
        self.forget()

    def forget(self) -> None:
        """Drop what was found out about the way, since the vehicle may now be anywhere."""
        self._standing: bytes | None = None  # the obstacles for which `_blockage` holds
        self._blockage: Blockage | None = None

    def why_no_plan(self, around: Surroundings, cycles: Cycles, state: Floats, contact: int) -> str:
        """The cause in words, after `Cycles.first` has failed at a state with this `contact`."""
        platform = self._platform
        if not cycles.can_start(state):
            values = ", ".join(f"{platform.states[i]} = {state[i]:.4g}" for i in platform.shape_states)
            return f"the start ({values}) is outside the initial set of every primitive"
        if contact == ROAD_EDGE:
            return f"the start {self._off_the_ground(state)}"
        if contact != CLEAR:
            return f"the start is in collision with {around.describe(contact)}"
        if cycles.refusal in (OUTSIDE_SETS, NOT_AT_REST, CLEAR):
            return "the library has no proved way to rest from the start"
        other, own = around.describe(cycles.refusal), state[: len(platform.states)]
        if platform.rest is not None and ((platform.rest[:, 0] <= own) & (own <= platform.rest[:, 1])).all():
            return f"the start is too near to {other} to be proved clear of it"
        return f"no chain from the start keeps clear: braking meets {other}"

    def hindrance(
        self,
        found: Hindrance | None,
        around: Surroundings,
        state: Floats,
        time: float,
        *,
        rests: bool,
        is_lost: bool,
    ) -> Hindrance | None:
        """The true cause, if any, for which a search has `found` no way from a state to a goal.

        A search that `is_lost` may have met nothing, as when its route ends short of the goal.
        """
        if found is None and not is_lost:
            return None
        body = self._body(state)
        regions = [goal.region for goal in self._world.goals]
        is_there = any(region is None or region.intersects(body.centroid) for region in regions)
        if regions and not is_there and (blocked := self._blocked(around, body.centroid, time)) is not None:
            return blocked
        if not isinstance(found, LastContact):
            return found
        if (
            found.stands
        ):  # every search grazes walls, so they count only if the vehicle gives up short of the goal
            return found if rests and regions and not is_there else None
        return (
            found
            if _is_still_there(found, around.moving, time, _NEAR * np.ptp(self._platform.bodies[0, :2]))
            else None
        )

    def _blocked(self, around: Surroundings, centre: shapely.Point, time: float) -> Hindrance | None:
        """What leaves no room even for a disc within the vehicle, of all that stands from now on."""
        contacts, outlines = _standing(around, time)
        standing = np.concatenate([contacts, *(outline.ravel() for outline in outlines)]).tobytes()
        if standing != self._standing:
            self._standing, self._blockage = standing, None
            if (width := 2 * inner_radius(self._platform)) > 0:
                areas = [shapely.make_valid(shapely.Polygon(outline)) for outline in outlines]
                self._blockage = blockage_of(self._world, areas, np.array(centre.coords[0]), width)
        if (blockage := self._blockage) is None:
            return None
        culprits = [contacts[index] for index in blockage.obstacles]
        names = list(dict.fromkeys(map(around.describe, culprits)))[:_MOST_NAMED]
        if blockage.is_at_goal:
            where = f"is inside {names[0]}" if names else "is off the road"
            if self._world.map is not None and blockage.areas == OF_MAP:
                where = _on_map(self._world.map, np.array(blockage.position))
            text = f"the goal {where}"
        elif names:
            text = f"{' and '.join(names)} {'are' if names[1:] else 'is'} in the way"
        else:
            text = _NO_WAY[blockage.areas]
        return Hindrance(text, blockage.position, time, around.name_of(culprits[0]) if culprits else None)

    def _off_the_ground(self, state: Floats) -> str:
        road, grid, body = self._world.road, self._world.map, self._body(state)
        if grid is None or (road is not None and not road.covers(body)):
            return "is off the road"
        return _on_map(grid, np.array(body.centroid.coords[0]))

    def _body(self, state: Floats) -> shapely.Polygon:
        """The box round the first body."""
        platform = self._platform
        heading = float(platform.body_headings[0] @ state[: len(platform.states)])
        return shapely.Polygon(
            placed(_corners(platform.bodies[0]), (*state[list(platform.position)], heading))
        )


def _on_map(grid: OccupancyGrid, centre: Floats) -> str:
    """What is wrong with a place that is not all free."""
    row, column, is_on_map = grid.cells_at(centre)
    if not is_on_map:
        return "is outside the map"
    if grid.free[row, column]:
        return "touches a wall of the map, or an unknown part"
    return (
        "is in an unknown part of the map"
        if grid.cells[row, column] == UNKNOWN
        else "is in a wall of the map"
    )


def _corners(rectangle: Floats) -> Floats:
    return rectangle[[[0, 2], [1, 2], [1, 3], [0, 3]]]


def _standing(around: Surroundings, time: float) -> tuple[list[int], list[Floats]]:
    """The obstacles that are there at a time and never move again: their numbers, and outlines."""
    contacts, outlines = [], []
    for first, tracks in ((0, around.fixed.tracks), (len(around.standing), around.moving.tracks)):
        last, (since, until) = tracks.key_starts[1:] - 1, tracks.presence.T
        stands = (
            (since <= time)
            & (until == math.inf)
            & ((tracks.times[last] <= time) | (tracks is around.fixed.tracks))
        )
        for index in np.flatnonzero(stands & (np.diff(tracks.vertex_starts) > 2)).tolist():
            outline = tracks.vertices[tracks.vertex_starts[index] : tracks.vertex_starts[index + 1]]
            contacts.append(first + index)
            outlines.append(placed(outline, tracks.poses[last[index]]))
    return contacts, outlines


def _is_still_there(met: Hindrance, moving: Predictions, time: float, near: float) -> bool:
    """Whether an obstacle has yet to be met, or is still `near` to where it was, in metres."""
    if met.time is None or met.position is None or met.time >= time:
        return True
    tracks = moving.tracks
    for index in range(len(moving.names)):
        if moving.name_of(index) == met.obstacle and time <= tracks.presence[index, 1]:
            keys = slice(*tracks.key_starts[index : index + 2])
            place = [np.interp(time, tracks.times[keys], axis) for axis in tracks.poses[keys, :2].T]
            if math.dist(place, met.position) <= tracks.reach[index] + near:
                return True
    return False

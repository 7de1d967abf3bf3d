"""Decides whether the beam search or a maneuver is to lead the vehicle.

The beam search keeps to lanes and dodges what moves, but it only drives forward. A maneuver meets a pose
exactly, in any gear, but it knows only what stands, and waits for the rest.
"""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from controller.maneuvering.abilities import Abilities
from controller.maneuvering.site import standing
from controller.replanning.scheduler import SearchScheduler
from controller.safety.supervisor import Supervisor
from controller.steering.nominal_plan import NominalPlan, is_at_rest
from controller.world.world import Goal
from zonoplan._base.arrays import Bools, Floats

_NEAR = 4.0  # turning radii; a pose this near is reached by a maneuver alone, even from a lane
_STUCK = 0.2  # turning radii; a plan that comes to rest no further from its start goes nowhere
_FAR = 50.0  # turning radii; a maneuver to a goal that is further takes seconds to plan
_CLEAR_OF_IT = 2.0  # turning radii after the last reversal, from where the beam search leads on a lane again


class Leadership:
    """The rules by which one search takes over from the other.

    Parameters
    ----------
    goals
        Those that a maneuver can meet.
    is_last_resort
        Whether the beam search is always to be tried first, as it is on lanes.
    """

    def __init__(
        self,
        abilities: Abilities,
        goals: Sequence[Goal],
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        *,
        is_last_resort: bool,
    ) -> None:
        self._model, self._radius = abilities.model, abilities.turning_radius
        self._supervisor, self._scheduler, self._is_last_resort = supervisor, scheduler, is_last_resort
        self._regions = [goal.region for goal in goals]
        self._needs_pose = all(goal.heading is not None or goal.states for goal in goals)

    def is_beams_ground(self) -> bool:
        """Whether the first plan is the beam search's, however it turns out."""
        if self._is_last_resort or self._scheduler.follows_lanes:
            return True
        return not self._needs_pose and self._has_traffic()

    def starts_with_maneuver(self, state: Floats) -> bool:
        """On other ground: whether a maneuver is tried first. Under way, that would begin with a stop."""
        is_far = self._distance(state) > _FAR * self._radius and self._supervisor.perception.seen is None
        return (is_at_rest(self._model.surrogate.rest_bounds, state) and not is_far) or self._is_near_pose(
            state
        )

    def beam_goes_astray(self) -> bool:
        """Whether the beam search's plan meets no goal, and either ends no nearer or ends at a pose."""
        nominal = self._scheduler.nominal
        if nominal is None:
            return True
        first, last = nominal.path[[0, -1]]
        is_lost = self._distance(last) >= self._distance(first) or self._is_near_pose(last)
        return nominal.arrival == math.inf and is_lost

    def beam_has_failed(self) -> bool:
        """Whether it has given up on the goal, and not for traffic on a lane, which is to be waited for."""
        scheduler, nominal, hindrance = self._scheduler, self._scheduler.nominal, self._scheduler.hindrance
        if nominal is not None and nominal.arrival == math.inf and not self._has_traffic():
            first, last = nominal.path[[0, -1]][:, [self._model.frame.x, self._model.frame.y]]
            is_stuck = math.dist(first, last) < _STUCK * self._radius or self._is_near_pose(nominal.path[-1])
            if is_stuck and is_at_rest(self._model.surrogate.rest_bounds, nominal.path[-1]):
                return True
        if nominal is not None and (nominal.arrival < math.inf or not (nominal.doubtful or nominal.complete)):
            return False
        if not scheduler.follows_lanes or hindrance is None or hindrance.obstacle is None:
            return scheduler.has_given_up
        moving = self._supervisor.surroundings.moving
        names = (moving.name_of(index) for index in np.flatnonzero(~self._standing()).tolist())
        return scheduler.has_given_up and hindrance.obstacle not in names

    def stops_beam(self, state: Floats) -> bool:
        """Whether a beam search that has failed is to be stopped under way, before it passes the goal."""
        if self._scheduler.follows_lanes:
            return self._is_near_pose(state) and not self._has_traffic()
        return self._is_near_pose(state) or self.beam_goes_astray()

    def hand_back(self, maneuver: NominalPlan) -> float:
        """The sample at which a maneuver has left a tight place on a lane behind. Infinite if none is."""
        if not self._scheduler.follows_lanes:
            return math.inf
        frame, path = self._model.frame, maneuver.path
        steps, headings = np.diff(path[:, [frame.x, frame.y]], axis=0), path[:-1, frame.heading]
        ahead = steps[:, 0] * np.cos(headings) + steps[:, 1] * np.sin(headings)
        travelled = np.abs(ahead).cumsum()
        clear = travelled[ahead < 0].max(initial=0.0) + _CLEAR_OF_IT * self._radius
        if travelled[-1] - clear <= _NEAR * self._radius:
            return math.inf
        return maneuver.start + int(travelled.searchsorted(clear))

    def moves(self, contact: int) -> bool:
        """Whether the verdict of a collision test names an obstacle that is still to move."""
        index = contact - len(self._supervisor.surroundings.fixed.names)
        return index >= 0 and not self._standing()[index]

    def _standing(self) -> Bools:
        supervisor = self._supervisor
        return standing(supervisor.surroundings.moving.tracks, supervisor.time_of(supervisor.now))

    def _has_traffic(self) -> bool:
        return not self._standing().all()

    def _is_near_pose(self, state: Floats) -> bool:
        return self._needs_pose and self._distance(state) <= _NEAR * self._radius

    def _distance(self, state: Floats) -> float:
        """From a state's position to the nearest goal, in metres."""
        frame = self._model.frame
        return float(shapely.distance(self._regions, shapely.Point(state[frame.x], state[frame.y])).min())

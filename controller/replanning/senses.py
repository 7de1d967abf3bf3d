"""Hands a call's tracked objects and scan to the supervisor, and keeps the searches' guesses up to date."""

import math
from collections.abc import Iterable

from controller.replanning.preparation import rehearse_scans, rehearse_tracking
from controller.routing.guesses import LikeliestMotion, Walls
from controller.safety.perception import Percepts
from controller.safety.supervisor import Supervisor
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel, start_speed
from controller.steering.surrogate import BODY_LENGTH
from controller.world.road import with_walls
from controller.world.scan import Scan
from controller.world.tracked import TrackedObject
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

# Objects are predicted for as long, and as far, as a certificate may need.
_LEAST_HORIZON = 6.0  # `Units.time`, and seconds; on top comes the time of a gentle stop
_GENTLE = 2.5  # `Units.acceleration`
_SPEEDING_UP = 7.0  # `Units.speed` that the vehicle may gain meanwhile
_NEAR = 4.0  # lengths of the vehicle, besides


class Senses:
    """One planner's.

    Attributes
    ----------
    walls
        What scans have met, if there is a scanner.
    """

    def __init__(
        self, platform: Platform, model: SteeringModel, scratch: Scratch, supervisor: Supervisor
    ) -> None:
        self._platform, self._model, self._scratch, self._supervisor = platform, model, scratch, supervisor
        seen, noise = supervisor.perception.seen, math.hypot(*platform.noise[list(platform.position)])
        self.walls = None if seen is None else Walls(seen, noise)
        if seen is not None:
            rehearse_scans(model.frame)
        self._is_rehearsed = False  # for tracked objects, which most planners never get

    def checked(
        self, state: Floats, tracked: Iterable[TrackedObject] | None, scan: Scan | None
    ) -> Percepts | None:
        """Check a call's arguments, and change nothing."""
        if tracked is None and scan is None:
            return None
        if scan is not None and self.walls is None:
            raise InputError("a scan needs a planner with a scanner, as in Planner(..., scanner=Scanner())")
        if not isinstance(scan, Scan | None):
            raise InputError(
                "scan: expected a Scan. Make one of a ROS message with Scan.from_message(message)"
            )
        if tracked is None:
            return Percepts(None, scan, 0.0, 0.0, 0.0)
        report, units = self._supervisor.perception.predictor.report_of(tracked), self._model.surrogate.units
        if not self._is_rehearsed:
            rehearse_tracking(self._model.frame)
            self._is_rehearsed = True
        speed = start_speed(self._model, self._scratch.options, self._platform.padded(state))
        speed = self._model.surrogate.top_speed if math.isnan(speed) else speed
        horizon = _LEAST_HORIZON * max(units.time, 1.0) + abs(speed) / (_GENTLE * units.acceleration)
        reach = (abs(speed) / 2 + _SPEEDING_UP * units.speed) * horizon + _NEAR * BODY_LENGTH * units.length
        return Percepts(report, scan, speed, horizon, reach)

    def take(self, percepts: Percepts | None) -> None:
        """Call this once the supervisor has the measurement that they came with."""
        if percepts is not None:
            self._supervisor.perceive(percepts, LikeliestMotion)
            if percepts.scan is not None and self.walls is not None and self.walls.update():
                self._publish(self.walls)

    def forget(self) -> None:
        """Drop the walls."""
        if self.walls is not None:
            self.walls.forget()
            self._publish(self.walls)

    def fence_in(self, radius: float) -> None:
        """See `Walls.fence_in`."""
        if self.walls is not None:
            self.walls.fence_in(radius)
            self._publish(self.walls)

    def _publish(self, walls: Walls) -> None:
        self._supervisor.guess_walls(with_walls(self._supervisor.surroundings.road, walls.segments()))

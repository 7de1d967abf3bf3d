"""Turns what the sensors report of the surroundings into what a proof must keep clear of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.prediction.corridors import Ego
from controller.prediction.seen_space import SeenSpace
from controller.prediction.traffic import Predictor, Report, Traffic
from controller.safety.certifier import LibraryBounds
from controller.safety.chain import Frame
from controller.safety.collision import CLEAR
from controller.safety.hazards import UNSEEN, first_reached, is_out_of_reach, is_seen_free
from controller.safety.occupancy import SWEEP, body_centre, corners_of, sweep_bodies
from controller.world.scan import Scan, Scanner
from controller.world.tracked import Behaviour, Breach
from controller.world.world import Lane
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.compiled import lean_kernel


class Percepts(NamedTuple):
    """What came with one measurement.

    Attributes
    ----------
    speed, horizon, reach
        The vehicle's speed, and how long and how far a certificate may go. No proof rests on these: a chain
        that goes further is refused.
    """

    report: Report | None
    scan: Scan | None
    speed: float
    horizon: float
    reach: float


@dataclass(frozen=True, eq=False)
class Hazards:
    """What a proof must keep clear of besides its scene. A verdict is an object's row in `traffic`."""

    traffic: Traffic | None = None
    seen: SeenSpace | None = None

    def first_met(
        self, frame: Frame, sweeps: Floats, start: float, lag: float, is_exempt: Bools | None = None
    ) -> int:
        """Test sweeps that begin at `start`. Two time stamps may be off from each other by `lag` seconds.

        With `is_exempt`, it is a certificate that is tested again. Then nothing hidden counts, since that
        would have been out of reach when it was proved.
        """
        sweeps = np.array(sweeps)  # a certificate's are read-only, for which the kernels would compile again
        if (seen := self.seen) is not None and len(sweeps):
            if seen.view is None or not is_seen_free(seen.window, sweeps):
                return UNSEEN
            speed = float(seen.scanner.hidden_speed) if is_exempt is None else 0.0
            if speed and not is_out_of_reach(seen.view, speed, sweeps, start, frame.period, lag):
                return UNSEEN
        if self.traffic is None:
            return CLEAR
        exempt = np.zeros(len(self.traffic.names), dtype=bool) if is_exempt is None else is_exempt
        return first_reached(frame, self.traffic.sets, exempt, sweeps, start, frame.period, lag)

    def is_reached_at_rest(self, frame: Frame, standing: Floats, since: float, seconds: float) -> bool:
        """Whether an object can touch a standing sweep within so many seconds. It only ranks certificates."""
        if self.traffic is None or seconds <= 0:
            return False
        sets, nobody = (
            self.traffic.sets._replace(horizon=math.inf),
            np.zeros(len(self.traffic.names), dtype=bool),
        )
        return first_reached(frame, sets, nobody, np.array(standing), since, seconds, 0.0) != CLEAR


class Perception:
    """Keeps the predictions and the map of one planner."""

    def __init__(
        self,
        bounds: LibraryBounds,
        lanes: Sequence[Lane] = (),
        behaviours: Mapping[str, Behaviour] | None = None,
        scanner: Scanner | None = None,
    ) -> None:
        self._frame = frame = bounds.frame
        self._errors = (
            math.hypot(*bounds.noise[[frame.x, frame.y]]),
            float(bounds.noise[frame.heading]) if frame.heading >= 0 else 0.0,
        )
        self.predictor = Predictor(lanes, behaviours)
        self.seen = None if scanner is None else SeenSpace(scanner, frame.outline[3] - frame.outline[2])

    def forget(self) -> None:
        """Drop the map, and what was learnt of objects."""
        self.predictor.forget()
        if self.seen is not None:
            self.seen.forget()

    def take_scan(self, scan: Scan, measured: Floats, time: float) -> bool:
        """Add a scan that was taken with a measurement. Tell whether it contradicts the map."""
        assert self.seen is not None
        frame, body = self._frame, np.empty((0, 4, 2))
        pose = np.array([measured[frame.x], measured[frame.y], self._heading(measured)])
        if self.seen.view is None:
            body = corners_of(sweeps_along(frame, np.tile(measured, (2, 1)))[0])
        return self.seen.take(scan, pose, self._errors, time, body)

    def take_report(
        self, percepts: Percepts, measured: Floats, time: float, lag: float
    ) -> tuple[Traffic, list[Breach]]:
        """Predict the objects that were tracked at a time."""
        assert percepts.report is not None
        (back, front, right, left), heading = self._frame.outline, self._heading(measured)
        centre, sizes = _centre(self._frame, np.array(measured)), ((front - back) / 2, (left - right) / 2)
        ego = Ego(*centre, math.cos(heading), math.sin(heading), *sizes, float(percepts.speed))
        return self.predictor.update(percepts.report, time, lag, ego, percepts.horizon, percepts.reach)

    def _heading(self, measured: Floats) -> float:
        return float(measured[self._frame.heading]) if self._frame.heading >= 0 else 0.0


def sweeps_along(frame: Frame, path: Floats) -> Floats:
    """The sweeps of the bodies along states (N + 1, n), with no room for errors."""
    sweeps = np.empty((len(path) - 1, len(frame.bodies), SWEEP))
    _place(frame, path, np.zeros(max(path.size, len(frame.bodies))), sweeps)
    return sweeps


@lean_kernel
def _centre(frame: Frame, state: Floats) -> tuple[float, float]:
    return body_centre(frame, state)


@lean_kernel
def _place(frame: Frame, path: Floats, zeros: Floats, sweeps: Floats) -> None:
    sweep_bodies(frame, path, zeros, zeros, zeros, sweeps)

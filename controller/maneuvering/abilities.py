"""All that the maneuvering learns of a library, once."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import affinity

from controller.maneuvering.estimates import Turns, turns_of
from controller.maneuvering.holds import holds_of
from controller.maneuvering.kinematics import Kinematics, kinematics_of
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from maneuvers.platform import Platform

_CAUTION_PER_STOP = 0.03  # of the way that the vehicle would go during a stop: how far that may stray
_CAUTION_PER_LINK = 0.05  # of the way in one link: what the body sweeps between the places that are checked
_SLOW = 0.1  # the share of the primitives that count as the slowest
_LEAST_MARGIN = 0.004  # radii; for a vehicle with no noise, since a chain is only so exact
_THINNEST = 0.2  # of the half width of its box; a hollow body counts as this thick, or no grid would do
_LEAST_PERIODS = 3  # of a link; shorter ones only make more work


@dataclass(frozen=True, eq=False)
class Abilities:
    """A vehicle as the maneuvering sees it.

    Attributes
    ----------
    half_width
        The radius of the widest disc about the centre of the first body that lies in it, in metres.
    cruise
        The highest speed, in m/s.
    margin
        The clearance that a certificate needs at the lowest speeds, in metres.
    caution
        The clearance that it needs besides for each m/s of pace, in seconds.
    link_periods
        The length of a maneuver's links.
    """

    platform: Platform
    model: SteeringModel
    kinematics: Kinematics
    turns: Turns
    half_width: float
    cruise: float
    margin: float
    caution: float
    link_periods: int

    @property
    def radius(self) -> float:
        """Half the first body's diagonal, in metres."""
        return self.kinematics.moves.radius

    @property
    def turning_radius(self) -> float:
        """The room for a turn, in metres."""
        return max(self.turns.radius, 2 * self.radius)


def abilities_of(library: Library, model: SteeringModel, cruise: float) -> Abilities | None:
    """None for a vehicle that cannot maneuver: it has no heading, no brake or no held inputs."""
    platform, frame, holds = library.platform, model.frame, holds_of(library)
    if holds is None or platform.heading is None or platform.rest is None:
        return None
    back, front, right, left = frame.outline
    radius = math.hypot(front - back, left - right) / 2
    kinematics = kinematics_of(library, model, holds, radius, cruise)
    if kinematics is None:
        return None
    moves, n = kinematics.moves, holds.states
    top_pace = float(moves.paces.max())
    periods = int(np.clip(round(radius / top_pace / frame.period), _LEAST_PERIODS, None).clip(1, holds.steps))
    at_top = kinematics.steady(moves.twists, moves.paces)[:, : len(platform.shape_states)]
    stop = kinematics.change_time(
        at_top * kinematics.is_velocity[list(platform.shape_states)], 0 * at_top
    ).max()

    # What each primitive needs after one link from the noise alone. The slowest of them set the margin.
    stack, held, position = library.stack, holds.primitives, [frame.x, frame.y]
    response = np.abs(stack.transition[held, 0, :n, periods, :n])
    fresh = np.abs(stack.generators_by_level(held)[:, 0, periods, :, :n]).sum(axis=1)
    errors = platform.noise @ response + fresh + platform.noise
    wobble = (errors @ np.abs(frame.body_headings[:, :n]).T * np.abs(frame.bodies).max(axis=1)).max(axis=1)
    needs = errors[:, position].max(axis=1) + wobble + model.body_bulge[held].max(axis=1)
    step = stack.reference[held, 0, 1][:, [*position, frame.heading]] * (1, 1, radius)
    paces = np.linalg.norm(step, axis=1) / frame.period
    margin = np.median(needs[paces <= np.quantile(paces, _SLOW)])
    is_fast = (top_pace / 3 <= paces) & (paces <= top_pace)
    growth = np.median((needs - margin)[is_fast] / paces[is_fast]) if is_fast.any() else 0.0
    return Abilities(
        platform=platform,
        model=model,
        kinematics=kinematics,
        turns=turns_of(frame, moves, n),
        half_width=max(inner_radius(platform), float(_THINNEST * min(front - back, left - right) / 2)),
        cruise=cruise,
        margin=max(float(margin), _LEAST_MARGIN * radius),
        caution=float(_CAUTION_PER_STOP * stop + max(_CAUTION_PER_LINK * periods * frame.period, growth)),
        link_periods=periods,
    )


def inner_radius(platform: Platform) -> float:
    """That of the largest disc about the first body's centre within what the planner keeps clear."""
    (rectangles, owners), (back, front, right, left) = platform.rectangles, platform.bodies[0]
    body = shapely.union_all(
        [
            affinity.rotate(shapely.box(*row[[0, 2, 1, 3]]), row[4], origin=(0, 0), use_radians=True)
            for row in rectangles[owners == 0]
        ]
    )
    centre = shapely.Point((back + front) / 2, (right + left) / 2)
    return float(body.boundary.distance(centre) * body.contains(centre))

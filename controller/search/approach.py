"""Estimates the cost to a goal, by taking the vehicle for a double integrator along its lane.

Quantities are multiples of the vehicle's `Units` (L, T, V, A), unless a docstring says otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.search import weights
from controller.steering.surrogate import Units
from zonoplan._base.compiled import inner_kernel

# The approach aims inside the goal's windows, so that errors do not carry the vehicle out of them.
_DISTANCE_INSET = 1.0  # L
_SPEED_INSET = 0.5  # V
_MAX_INSET_SHARE = 0.4  # of a window's width; under a half, so that a narrow window does not vanish

_SETTLING = 4.0  # T; for so long at most, a vehicle with no goal would approach its cruising speed at 1 A
_SHORTEST_GUESS = 0.3  # T; the effort grows with 1 / time³, so shorter guesses would swamp the estimate
_SHORTEST_TIME = 0.05  # T; keeps the effort finite when the time window is about to close
_LEAST_SPEED_SUM = 0.1  # V; keeps a guess finite if the vehicle both starts and ends at rest


class Approach(NamedTuple):
    """The way to a goal along the lane."""

    speed: float  # V; at present
    cruise: float  # V; the speed to keep on the way
    nearest: float  # L; the window of distances at which to arrive
    farthest: float
    slowest: float  # V; the window of speeds at which to arrive
    fastest: float


@inner_kernel
def approach_to(
    targets: np.ndarray, goal: int, units: Units, speed: float, cruise: float, enter: float, leave: float
) -> Approach:
    """Aim a little inside the goal's windows. Its region lies from `enter` to `leave` metres ahead."""
    enter, leave = enter / units.length, leave / units.length
    slowest = max(targets[goal].slowest / units.speed, -_SPEED_INSET)
    fastest = targets[goal].fastest / units.speed
    inset = min(_DISTANCE_INSET, (leave - enter) * _MAX_INSET_SHARE)
    speed_inset = min(_SPEED_INSET, (fastest - slowest) * _MAX_INSET_SHARE)
    return Approach(
        speed=speed,
        cruise=cruise,
        nearest=enter + inset,
        farthest=leave - inset,
        slowest=max(slowest + speed_inset, 0.0),
        fastest=max(fastest - speed_inset, 0.0),
    )


@inner_kernel
def _arriving_after(approach: Approach, time: float) -> tuple[float, float]:
    """The cost and the first acceleration of the minimum-effort motion that arrives after a time.

    The effort is ∫ a² dt. To cover `gain` more distance than coasting does, and to end `change` faster, its
    minimum is 12 gain² / t³ - 12 gain · change / t² + 4 change² / t, with an acceleration linear in time.
    """
    settling = min(time, _SETTLING)
    natural_speed = min(
        max(
            min(max(approach.cruise, approach.speed - settling), approach.speed + settling), approach.slowest
        ),
        approach.fastest,
    )
    distance = min(
        max(natural_speed * time - (natural_speed - approach.speed) * settling / 2, approach.nearest),
        approach.farthest,
    )
    gain = distance - approach.speed * time
    # With a free end speed, the optimum would end 1.5 gain / t faster.
    change = min(max(approach.speed + 1.5 * gain / time, approach.slowest), approach.fastest) - approach.speed
    effort = (12 * gain * (gain / time - change) / time + 4 * change * change) / time
    acceleration = (6 * gain / time - 2 * change) / time
    if approach.speed * time > 3 * distance > 0.0:  # that motion would run backwards, so stop early and wait
        effort, acceleration = (
            max(effort, 4 * approach.speed**3 / (9 * distance)),
            -2 * approach.speed**2 / (3 * distance),
        )
    excess = max(0.0, distance / time - approach.cruise)
    cost = (
        weights.ACCELERATION * effort
        + weights.LAG * max(0.0, approach.cruise * time - distance)
        + weights.SPEEDING * time * excess * excess
    )
    return cost + weights.OVERSHOOT * max(0.0, -distance), acceleration


@inner_kernel
def cost_to_go(approach: Approach, soonest: float, latest: float) -> tuple[float, float, float]:
    """The cost of arriving between two times from now, with the first acceleration and the time taken.

    It is the least over three guesses of that time: at a steady speed, with a steady change of speed, and
    with a slower one that starts 1 T late.
    """
    distance = max(approach.nearest, 0.0)
    best = (math.inf, 0.0, 0.0)
    before = -1.0
    for guess in (
        distance / max(approach.speed, approach.cruise, 1.0),
        2
        * distance
        / (
            approach.speed
            + min(approach.cruise, approach.fastest, math.sqrt(approach.speed**2 + 2 * distance))
            + _LEAST_SPEED_SUM
        ),
        1.0
        + 2
        * distance
        / (approach.speed + min(approach.cruise, approach.fastest, math.sqrt(distance)) + _LEAST_SPEED_SUM),
    ):
        time = max(min(max(guess, soonest, _SHORTEST_GUESS), latest), _SHORTEST_TIME)
        if time != before:
            cost, acceleration = _arriving_after(approach, time)
            cost += weights.TIME_TO_GOAL * time
            if cost < best[0]:
                best = (cost, acceleration, time)
        before = time
    return best

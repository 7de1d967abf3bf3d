"""What the search takes for good driving. Costs and their weights are in the vehicle's `Units`."""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import relative_to
from controller.search.goals import DELAY, EFFORT, HASTE, SURE, approach_to, cost_to_go
from controller.search.tree import SearchProblem
from controller.steering.surrogate import Units
from zonoplan._base.compiled import inner_kernel

MISSED = 1000.0
"""The estimate at a node from which no goal can be met."""

CRAWL = 0.15
"""No move aims at a speed between zero and this."""

_JERK, _CORNERING, _OFFSET, _DRIFT, _ONCOMING, _CREEPING = 0.06, 0.15, 0.9, 0.3, 3.0, 0.8
_NOT_THERE, _DETOUR, _MOVING_OFF = 30.0, 0.5, 2.5
_ROLLING_ON = 0.3  # with nothing left to do; less than `DELAY`, so that it does not brake before the goal
_IN_TIME = 1.3  # by how much to exceed the mean speed that a deadline needs, since bends will slow it
_CATCHING_UP = 2.5  # the time for which a lag in speed is expected to last


class Outlook(NamedTuple):
    """From a node on: the speed to keep, the cost to expect, and the best acceleration for the goal."""

    cruise: float
    cost: float
    acceleration: float


@inner_kernel
def _lag(shortfall: float) -> float:
    """Quadratic near zero and then linear, so that waiting costs little more than driving slowly."""
    return DELAY * (math.sqrt(1 + max(shortfall, 0.0) ** 2) - 1)


@inner_kernel
def braking_within(distance: float, speed: float, units: Units) -> float:
    """The deceleration that stops within a distance, or else the hardest one."""
    return min(speed * speed / (2 * max(distance, 0.1 * units.length) * units.acceleration), 9.0)


@inner_kernel
def _detour(waypoints: np.ndarray, node: np.record) -> float:
    """The lane changes still ahead, blended between lanes so that moving over pays from the start."""
    here = waypoints[node.waypoint]
    beside = here.left if node.offset > 0.0 else here.right
    if beside < 0 or waypoints[beside].goal < 0:
        return here.detour
    apart = relative_to(waypoints, node.waypoint, waypoints[beside].x, waypoints[beside].y)[1]
    share = min(1.0, abs(node.offset) / (abs(apart) + 1e-9))
    return here.detour + share * (waypoints[beside].detour - here.detour)


@inner_kernel
def _towards(
    problem: SearchProblem, goal: int, units: Units, ahead: float, node: np.record, time: float, cruise: float
) -> Outlook:
    """The outlook for one goal. The body's centre lies `ahead` of the node."""
    waypoint, target = problem.waypoints[node.waypoint], problem.goals.targets[goal]
    has_region = target.last_edge > target.first_edge
    if target.until < time + 1e-6 or (has_region and waypoint.goal != goal):
        return Outlook(cruise, math.inf, math.nan)
    enter, leave = -1e9, 1e9
    if has_region:
        passed = relative_to(problem.waypoints, node.waypoint, node.x, node.y)[0] + ahead
        enter, leave = waypoint.enter - passed, waypoint.leave - passed
    soonest, latest = (target.since - time) / units.time, (target.until - time) / units.time
    speed = node.speed / units.speed
    cruise = max(cruise, min(_IN_TIME * enter / units.length / max(latest, 3.0), 3 * cruise))
    way = approach_to(problem.goals.targets, goal, units, speed, cruise, enter, leave)
    cost, acceleration, left = cost_to_go(way, soonest, latest)
    cost += _CATCHING_UP * _lag(
        min(cruise, waypoint.safe / units.speed, way.farthest / max(soonest, 1.0)) - speed
    )
    if has_region:
        offset = (node.offset + node.drift * min(left, 1.0) * units.time) / units.length
        cost += 3 * offset * offset / (left + 0.5)
        cost += _DETOUR * _detour(problem.waypoints, node) / units.length * (1 + 4 / (left + 1))
    return Outlook(cruise, cost, acceleration)


@inner_kernel
def outlook_of(problem: SearchProblem, units: Units, ahead: float, node: np.record, time: float) -> Outlook:
    """The outlook for the cheapest goal that is still open. The acceleration is NaN without one."""
    waypoint, goals = problem.waypoints[node.waypoint], len(problem.goals.targets)
    best = Outlook(
        (problem.cruise if math.isnan(waypoint.speed) else waypoint.speed) / units.speed, math.inf, math.nan
    )
    cruise = best.cruise
    for goal in range(goals if node.goal_margin < SURE else 0):
        outlook = _towards(problem, goal, units, ahead, node, time, cruise)
        if outlook.cost < best.cost:
            best = outlook
    if node.goal_margin > 0.0 or goals == 0:
        cruise = 0.0 if math.isinf(problem.goals.ends_at) and best.cost == math.inf else cruise
        doubt = _NOT_THERE * (1 - node.goal_margin / SURE) ** 2 if goals > 0 else 0.0
        lag = _lag(min(cruise, waypoint.safe / units.speed) - node.speed / units.speed)
        return Outlook(cruise, doubt + _CATCHING_UP * lag, best.acceleration)
    if best.cost == math.inf:
        return Outlook(cruise, MISSED + min(-node.goal_margin, 100.0), math.nan)
    return Outlook(
        best.cruise, _NOT_THERE + min(best.cost, MISSED / 2 + 30 * math.log(1 + best.cost)), best.acceleration
    )


@inner_kernel
def running_cost(
    problem: SearchProblem, units: Units, parent: np.record, child: np.record, cruise: float, period: float
) -> float:
    """The cost of the link from a parent to its child."""
    waypoint, duration = (
        problem.waypoints[child.waypoint],
        (child.sample - parent.sample) * period / units.time,
    )
    along, across = child.acceleration / units.acceleration, child.sideways / units.acceleration
    jerk = (child.acceleration - parent.acceleration) ** 2 + (child.sideways - parent.sideways) ** 2
    rate = EFFORT * along**2 + _CORNERING * across**2 + _JERK * jerk / (units.acceleration * duration) ** 2

    offset, drift = child.offset / units.length, child.drift / units.speed
    rate += _OFFSET * min(offset**2, 1 + abs(offset)) + _DRIFT * drift**2 + _ONCOMING * waypoint.against

    speed = child.speed / units.speed
    excess = max(0.0, speed - min(cruise, waypoint.safe / units.speed))
    # Early progress counts for more, or the search would spread a short way over its whole horizon.
    urgency = 1.8 - 1.4 * min(1.0, parent.sample * period / problem.horizon)
    rate += urgency * _lag(cruise - speed) + (HASTE * excess**2 if cruise > 0.0 else _ROLLING_ON * abs(speed))
    is_moving, was_moving = abs(speed) > CRAWL / 2, abs(parent.speed) > CRAWL / 2 * units.speed
    rate += _CREEPING * (abs(speed) < 1.0 if is_moving else child.move > 0)  # or fidgets while it stands
    return duration * rate + _MOVING_OFF * (is_moving and not was_moving)


@inner_kernel
def terminal_cost(units: Units, parent: np.record, child: np.record, facing: float) -> float:
    """What it will cost to line up with the lane, and to brake for what the parent saw ahead."""
    strays = (child.offset + child.drift * units.time) / units.length
    braking = braking_within(parent.room - (child.travel - parent.travel), child.speed, units)
    slowing = (EFFORT + DELAY / 2) * braking * abs(child.speed) / units.speed
    return 0.5 * min(strays**2, 2 * abs(strays)) + 20 * (1 - facing) + slowing

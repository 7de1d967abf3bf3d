"""The search's cost: the running cost of a link, a terminal cost, and an estimate of the cost to the goal.

The weights are in `weights`. L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import relative_to
from controller.safety.chain import wrapped
from controller.search import weights
from controller.search.approach import approach_to, cost_to_go
from controller.search.goals import FULL_MARGIN, TIME_TOLERANCE
from controller.search.tree import SearchProblem
from controller.steering.surrogate import Units
from zonoplan._base.compiled import inner_kernel

MIN_SPEED = 0.15
"""In V. A move that would end slower aims at rest instead. Under half of this, a node is at rest."""

STOPPING = 2.0
"""In A. The deceleration with nothing left to do; a proportional law would never quite stop."""

_CREEPING_SPEED = 1.0  # V; motion below this pays `weights.CREEPING`
_HARDEST_BRAKING = 9.0  # A; that of the hardest move
_SHORTEST_STOP = 0.1  # L; keeps the deceleration finite when no distance is left
LAG_DURATION = 2.5  # T for which a lag in speed is expected to last; more favours the faster nodes
_FORESIGHT = 6.0  # T; a goal without a region counts as no further off
_ANYWHERE = 1e9  # m; the extent of a goal without a region, finite so that differences stay numbers

# A goal's deadline can raise the cruising speed.
_DEADLINE_RESERVE = 1.3  # times the mean speed that the deadline needs, since bends will slow the vehicle
_SHORTEST_DEADLINE = 3.0  # T; a nearer one counts as this far, so that the speed does not soar at the end
_MAX_SPEEDUP = 3.0  # times the usual cruising speed

_OFFSET_LOOK_AHEAD = 1.0  # T for which the offset's rate is extrapolated, at most
_OFFSET_GRACE = 0.5  # T added to the time left, which keeps the offset's cost finite at the goal

_TURNING_IN = 1.5  # T before the arrival, from which on a goal's heading counts; until then the lane's does
_INSIDE = 0.7  # of the heading's window, which is aimed for

# These keep the estimates in order: a hard goal ranks before a missed one, and a near miss before a wide one.
_COMPRESSION = 30.0  # an estimate grows only by this times its logarithm beyond half of `weights.GOAL_MISSED`
_WIDEST_MISS = 100.0  # tracking errors; wider misses tie


class Outlook(NamedTuple):
    """What to expect from a node on."""

    cruise: float  # V; the speed to keep
    cost: float  # the estimate of the cost to the goal
    acceleration: float  # A; the first of the best approach to the goal, or NaN without a goal


@inner_kernel
def _lag(shortfall: float) -> float:
    """The cost per T of being too slow by `shortfall`, in V.

    It is quadratic near zero and then linear, so that waiting costs little more than driving slowly.
    """
    return weights.LAG * (math.sqrt(1 + max(shortfall, 0.0) ** 2) - 1)


@inner_kernel
def braking_within(distance: float, speed: float, units: Units) -> float:
    """The deceleration (A) that stops from a speed (m/s) within a distance (m), or else the hardest one."""
    distance = max(distance, _SHORTEST_STOP * units.length)
    return min(speed * speed / (2 * distance * units.acceleration), _HARDEST_BRAKING)


@inner_kernel
def _detour(waypoints: np.ndarray, node: np.record) -> float:
    """The route's detour in metres, blended between lanes so that moving over pays from the start."""
    here = waypoints[node.waypoint]
    beside = here.left if node.offset > 0.0 else here.right
    if beside < 0 or waypoints[beside].goal < 0:
        return here.detour
    apart = relative_to(waypoints, node.waypoint, waypoints[beside].x, waypoints[beside].y)[1]
    share = min(1.0, abs(node.offset) / (abs(apart) + 1e-9))
    return here.detour + share * (waypoints[beside].detour - here.detour)


@inner_kernel
def _outlook_for_goal(
    problem: SearchProblem, goal: int, units: Units, ahead: float, node: np.record, time: float, cruise: float
) -> Outlook:
    """The outlook for one goal, given the usual speed `cruise` in V. See `outlook_of` for the rest."""
    waypoint, target = problem.waypoints[node.waypoint], problem.goals.targets[goal]
    has_region = target.last_edge > target.first_edge
    if target.until < time + TIME_TOLERANCE or (has_region and waypoint.goal != goal):
        return Outlook(cruise, cost=math.inf, acceleration=math.nan)
    enter, leave = -_ANYWHERE, _ANYWHERE
    if has_region:
        passed = relative_to(problem.waypoints, node.waypoint, node.x, node.y)[0] + ahead
        enter, leave = waypoint.enter - passed, waypoint.leave - passed
        enter += min(problem.depth * units.length, (leave - enter) / 3)
    soonest, latest = (target.since - time) / units.time, (target.until - time) / units.time
    if not has_region:  # a lag is soon made up, however distant the time is
        soonest, latest = min(soonest, _FORESIGHT), min(latest, _FORESIGHT)
    speed = node.speed / units.speed
    needed = _DEADLINE_RESERVE * enter / units.length / max(latest, _SHORTEST_DEADLINE)
    cruise = max(cruise, min(needed, _MAX_SPEEDUP * cruise))
    approach = approach_to(problem.goals.targets, goal, units, speed, cruise, enter, leave)
    cost, acceleration, time_left = cost_to_go(approach, soonest, latest)
    cost += LAG_DURATION * _lag(
        min(cruise, waypoint.bend_speed / units.speed, approach.farthest / max(soonest, 1.0)) - speed
    )
    if has_region:
        drift = node.offset_rate * min(time_left, _OFFSET_LOOK_AHEAD) * units.time
        offset = (node.offset + drift) / units.length
        cost += weights.GOAL_OFFSET * offset * offset / (time_left + _OFFSET_GRACE)
        urgency = 1 + weights.DETOUR_URGENCY / (time_left + 1)
        cost += weights.DETOUR * _detour(problem.waypoints, node) / units.length * urgency
    if target.heading_tolerance < math.pi and time_left < _TURNING_IN:
        heading = math.atan2(waypoint.sin, waypoint.cos) + math.asin(min(max(node.sin_to_lane, -1.0), 1.0))
        turn = node.lateral_acceleration / max(node.speed, units.speed) * time_left * units.time
        excess = max(abs(wrapped(heading + turn - target.heading)) - _INSIDE * target.heading_tolerance, 0.0)
        cost += weights.GOAL_HEADING * excess * (1 - time_left / _TURNING_IN)
    return Outlook(cruise, cost, acceleration)


@inner_kernel
def outlook_of(problem: SearchProblem, units: Units, ahead: float, node: np.record, time: float) -> Outlook:
    """The outlook for the cheapest goal that is still open at a node's `time`, in seconds.

    The centre of the vehicle's body lies `ahead` metres in front of the node's position.
    """
    waypoint, goals = problem.waypoints[node.waypoint], len(problem.goals.targets)
    cruise = (problem.cruise if math.isnan(waypoint.speed) else waypoint.speed) / units.speed
    best = Outlook(cruise, cost=math.inf, acceleration=math.nan)
    for goal in range(goals if node.goal_margin < FULL_MARGIN else 0):
        outlook = _outlook_for_goal(problem, goal, units, ahead, node, time, cruise)
        if outlook.cost < best.cost:
            best = outlook
    if node.goal_margin > 0.0 or goals == 0:  # the task is done: stop, unless the world ends by itself
        cruise = 0.0 if math.isinf(problem.goals.ends_at) and best.cost == math.inf else cruise
        risk = weights.GOAL_NOT_MET * (1 - node.goal_margin / FULL_MARGIN) ** 2 if goals > 0 else 0.0
        lag = _lag(min(cruise, waypoint.bend_speed / units.speed) - node.speed / units.speed)
        return Outlook(cruise, risk + LAG_DURATION * lag, best.acceleration)
    if best.cost == math.inf:
        return Outlook(
            cruise, weights.GOAL_MISSED + min(-node.goal_margin, _WIDEST_MISS), acceleration=math.nan
        )
    compressed = min(best.cost, weights.GOAL_MISSED / 2 + _COMPRESSION * math.log(1 + best.cost))
    return Outlook(best.cruise, weights.GOAL_NOT_MET + compressed, best.acceleration)


@inner_kernel
def running_cost(
    problem: SearchProblem, units: Units, parent: np.record, child: np.record, cruise: float, period: float
) -> float:
    """The cost of the link from a parent to its child. `cruise` is in V, and `period` in seconds."""
    waypoint = problem.waypoints[child.waypoint]
    duration = (child.sample - parent.sample) * period / units.time
    along, across = child.acceleration / units.acceleration, child.lateral_acceleration / units.acceleration
    squared_step = (child.acceleration - parent.acceleration) ** 2
    squared_step += (child.lateral_acceleration - parent.lateral_acceleration) ** 2
    rate = weights.ACCELERATION * along**2 + weights.CORNERING * across**2
    limits = problem.limits
    beyond = max(0.0, along - limits.acceleration, -along - limits.braking) ** 2
    rate += weights.DISCOMFORT * (beyond + max(0.0, abs(across) - limits.lateral) ** 2)
    rate += weights.HURRYING * max(0.0, along - limits.acceleration)
    rate += weights.JERK * squared_step / (units.acceleration * duration) ** 2

    offset, offset_rate = child.offset / units.length, child.offset_rate / units.speed
    rate += (
        weights.OFFSET * min(offset**2, 1 + abs(offset))
        + weights.OFFSET_RATE * offset_rate**2
        + weights.WRONG_WAY * waypoint.wrong_way
    )

    speed = child.speed / units.speed
    excess = max(0.0, speed - cruise)
    rate += weights.FAST_FOR_BEND * max(0.0, speed - waypoint.bend_speed / units.speed) ** 2
    # Early progress counts for more, or the search would spread a short way over its whole horizon.
    elapsed = min(1.0, parent.sample * period / problem.horizon)
    urgency = weights.LAG_FACTOR_AT_START - weights.LAG_FACTOR_DECLINE * elapsed
    rate += urgency * _lag(cruise - speed) + weights.SPEEDING * excess**2 * (cruise > 0.0)
    is_moving, was_moving = abs(speed) > MIN_SPEED / 2, abs(parent.speed) > MIN_SPEED / 2 * units.speed
    if (
        cruise == 0.0 and is_moving
    ):  # a gentle stop is free from any speed, so nothing is gained before the goal
        slowing = -along * math.copysign(1.0, speed)
        rate += (
            weights.ROLLING_ON * (min(STOPPING, limits.braking) - slowing) ** 2
            - weights.ACCELERATION * along**2
        )
    rate += weights.CREEPING * (abs(speed) < _CREEPING_SPEED if is_moving else child.move > 0)
    return duration * rate + weights.MOVING_OFF * (is_moving and not was_moving)


@inner_kernel
def terminal_cost(units: Units, parent: np.record, child: np.record, cos_to_lane: float) -> float:
    """What it will cost a child to line up with the lane, and to brake for what its parent saw ahead.

    `cos_to_lane` is the cosine of the angle between the child's heading and the lane.
    """
    offset = (child.offset + child.offset_rate * units.time) / units.length
    braking = braking_within(parent.free_distance - (child.travel - parent.travel), child.speed, units)
    slowing = (weights.ACCELERATION + weights.LAG / 2) * braking * abs(child.speed) / units.speed
    return (
        weights.END_OFFSET * min(offset**2, 2 * abs(offset))
        + weights.END_HEADING * (1 - cos_to_lane)
        + slowing
    )

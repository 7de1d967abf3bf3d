"""The search's moves: from one node, a few dozen ways to drive on, each with its cost.

Costs are in the vehicle's `Units`. Nothing here looks at obstacles.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.goals import DELAY, EFFORT, HASTE, SURE, Goals, Stretch, approach_to, cost_to_go, spare
from controller.preview import END_COS, END_SIN, END_TURN, END_VX, END_VY, END_X, END_Y, Units
from controller.steering import (
    Aim,
    Options,
    Vehicle,
    choose,
    find_options,
    follow,
    look_ahead,
    predict,
    speed_at_start,
    write_link,
)
from controller.waypoints import catch_up, further_on, relative_to
from maneuvers.slicing import Lines
from reachability.arrays import Floats
from reachability.compiled import inner_kernel, lean_kernel

NODE = np.dtype(
    [
        *[(name, np.int64) for name in ("parent", "primitive", "waypoint", "sample")],
        *[(name, np.float64) for name in ("p", "s")],  # the levers of the link that leads here
        *[(name, np.float64) for name in ("x", "y", "speed", "acceleration", "sideways", "drift")],
        ("askew", np.float64),  # the sine of the angle to the lane
        ("travel", np.float64),  # the distance driven
        ("offset", np.float64),  # to the left of the lane's centre
        ("shift", np.float64),  # of that lane, to the left of the first
        ("room", np.float64),  # the distance that is free ahead
        ("spare", np.float64),  # positive once a goal is met
        ("arrival", np.float64),  # the time at which it is
        ("cost", np.float64),
        ("total", np.float64),  # with the estimate of what is to come
    ]
)

_CRUISE, _TIMED, _SAME = 100.0, 101.0, 102.0  # accelerations that depend on the node
_CENTRE, _STRAIGHT, _HARD = 100.0, 101.0, 1000.0  # ways to steer other than a pull aside by some distance
_LEVELS = (_CRUISE, _TIMED, _SAME, 0.0, -9.0, -5.0, -2.5, -1.0, 1.0, 2.5, 6.0)
_MOVES = np.array(
    [
        *[(_CENTRE, level) for level in _LEVELS],
        *[(0.0, level) for level in (_CRUISE, _TIMED, 0.0, -9.0, -3.0, 2.5)],
        *[(pull, level) for pull in (-0.3, 0.3) for level in (_CRUISE, _TIMED)],
        *[(pull, level) for pull in (-0.9, 0.9) for level in (_CRUISE, _TIMED, -3.0, 2.5)],
        *[(pull, level) for pull in (-2.5, 2.5) for level in (_TIMED, -4.0)],
        *[(pull, level) for pull in (-_HARD, _STRAIGHT, _HARD) for level in (_TIMED, -6.0)],
    ]
)
MOVES = len(_MOVES)

_JERK, _CORNERING, _OFFSET, _ONCOMING, _DETOUR = 0.08, 0.15, 0.9, 4.0, 0.5
_CREEPING = 0.8
_IN_TIME = 1.25  # by how much to exceed the mean speed that a deadline needs, since bends will slow it
_NOT_THERE, MISSED = 30.0, 1000.0

_CRAWL = 0.15  # no move aims at a speed between zero and this
_CATCHING_UP = 2.5  # the time for which a lag in speed is expected to last


class Task(NamedTuple):
    """What one search is after. Sample k is at the time ``start + k · period``."""

    waypoints: np.ndarray
    goals: Goals
    cruise: float
    start: float
    horizon: float


class Tree(NamedTuple):
    """The nodes that are clear of obstacles, each with its reference state and the link that leads to it."""

    nodes: np.ndarray
    states: Floats
    links: Floats
    children: np.ndarray  # the candidates for the next layer
    options: Options
    lines: Lines
    path: Floats
    link: Floats


class _Outlook(NamedTuple):
    cruise: float
    cost: float
    acceleration: float
    time_left: float


@inner_kernel
def _lag(shortfall: float) -> float:
    """Quadratic near zero and then linear, so that waiting costs no more than creeping."""
    return DELAY * (math.sqrt(1 + max(shortfall, 0.0) ** 2) - 1)


@inner_kernel
def braking_within(distance: float, speed: float, units: Units) -> float:
    """The deceleration that stops within a distance, or else the hardest one."""
    return min(speed * speed / (2 * max(distance, 0.1 * units.length) * units.acceleration), 9.0)


@inner_kernel
def _outlook(task: Task, units: Units, ahead: float, node: np.record, time: float) -> _Outlook:
    """The speed to keep from a node on, and the cost of reaching the nearest goal that is still open."""
    waypoint, targets = task.waypoints[node.waypoint], task.goals.targets
    cruise = (task.cruise if math.isnan(waypoint.speed) else waypoint.speed) / units.speed
    speed, safe = node.speed / units.speed, waypoint.safe / units.speed
    best = _Outlook(cruise, math.inf, 0.0, math.inf)
    for goal in range(len(targets) if node.spare < SURE else 0):
        target = targets[goal]
        has_region = target.last_edge > target.first_edge
        if target.until < time + 1e-6 or (has_region and waypoint.goal != goal):
            continue
        enter, leave = -1e9, 1e9
        if has_region:
            passed = relative_to(task.waypoints, node.waypoint, node.x, node.y)[0] + ahead
            enter, leave = waypoint.enter - passed, waypoint.leave - passed
        latest = (target.until - time) / units.time
        pace = max(cruise, min(_IN_TIME * enter / units.length / max(latest, 3.0), 2.5 * cruise))
        way = approach_to(targets, goal, units, speed, pace, enter, leave)
        soonest = (target.since - time) / units.time
        cost, acceleration, left = cost_to_go(way, soonest, latest)
        cost += _CATCHING_UP * _lag(min(pace, safe, way.farthest / max(soonest, 1.0)) - speed)
        if has_region:
            offset = (node.offset + node.drift * min(left, 1.0) * units.time) / units.length
            cost += 3 * offset * offset / (left + 0.5) + _DETOUR * _detour(
                task.waypoints, node
            ) / units.length * (1 + 4 / (left + 1))
        if cost < best.cost:
            best = _Outlook(pace, cost, acceleration, left)
    if node.spare > 0.0 or len(targets) == 0:
        cruise = 0.0 if math.isinf(task.goals.ends_at) and best.cost == math.inf else cruise
        cost = _NOT_THERE * max(0.0, 1 - node.spare / SURE) ** 2 if len(targets) > 0 else 0.0
        return _Outlook(
            cruise, cost + _CATCHING_UP * _lag(min(cruise, safe) - speed), best.acceleration, best.time_left
        )
    if best.cost == math.inf:
        return _Outlook(cruise, MISSED + min(-node.spare, 100.0), 0.0, math.inf)
    cost = _NOT_THERE + min(best.cost, MISSED / 2 + 30 * math.log(1 + best.cost))
    return _Outlook(best.cruise, cost, best.acceleration, best.time_left)


@inner_kernel
def _detour(waypoints: np.ndarray, node: np.record) -> float:
    """The lane changes still ahead, blended between lanes so that moving over pays from the start."""
    here = waypoints[node.waypoint]
    beside = here.left if node.offset > 0.0 else here.right
    if beside < 0 or waypoints[beside].goal < 0:
        return here.detour
    apart = relative_to(waypoints, node.waypoint, waypoints[beside].x, waypoints[beside].y)[1]
    return here.detour + min(1.0, abs(node.offset) / (abs(apart) + 1e-9)) * (
        waypoints[beside].detour - here.detour
    )


@inner_kernel
def _locate(waypoints: np.ndarray, child: np.record, spacing: float) -> None:
    """Find a child's waypoint, in the next lane if that is nearer."""
    child.waypoint = catch_up(waypoints, child.waypoint, child.x, child.y, spacing)
    child.offset = relative_to(waypoints, child.waypoint, child.x, child.y)[1]
    beside = waypoints[child.waypoint].left if child.offset > 0.0 else waypoints[child.waypoint].right
    if beside >= 0:
        offset = relative_to(waypoints, beside, child.x, child.y)[1]
        if abs(offset) < abs(child.offset):
            child.waypoint, child.shift, child.offset = beside, child.shift + child.offset - offset, offset


@inner_kernel
def _running_cost(
    waypoints: np.ndarray,
    units: Units,
    parent: np.record,
    child: np.record,
    cruise: float,
    duration: float,
    urgency: float,
) -> float:
    waypoint, seconds = waypoints[child.waypoint], duration / units.time
    along, across = child.acceleration / units.acceleration, child.sideways / units.acceleration
    jerk = (child.acceleration - parent.acceleration) ** 2 + (child.sideways - parent.sideways) ** 2
    speed, limit = child.speed / units.speed, min(cruise, waypoint.safe / units.speed)
    offset, drift = child.offset / units.length, child.drift / units.speed
    rate = (
        EFFORT * along * along
        + _CORNERING * across * across
        + _JERK * jerk / (units.acceleration * seconds) ** 2
    )
    rate += (
        _OFFSET * min(offset * offset, 1 + abs(offset)) + 0.3 * drift * drift + _ONCOMING * waypoint.against
    )
    excess = max(0.0, speed - limit)
    rate += urgency * _lag(cruise - speed) + (HASTE * excess * excess if cruise > 0.0 else abs(speed))
    rate += _CREEPING * (0.5 * _CRAWL < abs(speed) < 1.0)
    return rate * seconds


@inner_kernel
def _meet_goals(vehicle: Vehicle, task: Task, tree: Tree, parent: int, child: np.record) -> None:
    """Slice a child that may meet a goal, to see how well it does."""
    frame, node, units = vehicle.frame, tree.nodes[parent], vehicle.preview.units
    start, end = task.start + node.sample * frame.period, task.start + child.sample * frame.period
    near = child.travel - node.travel + 5 * units.length
    steps = 0
    for goal in range(len(task.goals.targets)):
        target = task.goals.targets[goal]
        if target.since > end + 1e-6 or target.until < start + 1e-6:
            continue
        if not (
            target.left - near < child.x < target.right + near
            and target.bottom - near < child.y < target.top + near
        ):
            continue
        too_slow, too_fast = (
            max(node.speed, child.speed) < target.slowest,
            min(node.speed, child.speed) > target.fastest,
        )
        if too_fast or (too_slow and target.slowest > 0.0):
            continue
        if steps == 0:
            write_link(vehicle, child.primitive, child.p, child.s, tree.states[parent], tree.link)
            steps = follow(vehicle, tree.link, tree.lines, tree.path)
        errors = vehicle.preview.margins[child.primitive, steps * vehicle.tables.states :]
        swing = errors[frame.heading] if frame.heading >= 0 else 0.05
        drift = max(errors[frame.x], errors[frame.y]) + swing * units.length
        stretch = Stretch(start, node.speed, child.speed, drift + 1e-9, swing + 1e-9, 0.15 * units.speed)
        room, when = spare(task.goals, goal, frame, tree.path[: steps + 1], stretch)
        if room > child.spare:
            child.spare, child.arrival = room, when


@inner_kernel
def _aim_point(
    waypoints: np.ndarray,
    waypoint: int,
    beyond: float,
    offset: float,
    x: float,
    y: float,
    cos: float,
    sin: float,
) -> tuple[float, float]:
    """A point beside the lane, in the frame of a pose."""
    point = waypoints[waypoint]
    dx, dy = (
        point.x + point.cos * beyond - point.sin * offset - x,
        point.y + point.sin * beyond + point.cos * offset - y,
    )
    return cos * dx + sin * dy, cos * dy - sin * dx


@inner_kernel
def _expand_node(vehicle: Vehicle, task: Task, tree: Tree, index: int, count: int) -> int:
    frame, units, waypoints, options = vehicle.frame, vehicle.preview.units, task.waypoints, tree.options
    node, state, turns, models = (
        tree.nodes[index],
        tree.states[index],
        vehicle.frame.heading >= 0,
        tree.options.models,
    )
    choices = find_options(vehicle, node.primitive, state, options)
    if choices == 0:
        return count
    if node.parent < 0:
        node.speed = speed_at_start(options, turns)
    heading = state[frame.heading] if turns else 0.0
    cos, sin, x, y = math.cos(heading), math.sin(heading), state[frame.x], state[frame.y]
    time, ahead = task.start + node.sample * frame.period, (frame.bodies[0, 0] + frame.bodies[0, 1]) / 2
    outlook = _outlook(task, units, ahead, node, time)
    usual = vehicle.tables.steps[options.primitives[0]] * frame.period
    distance = look_ahead(vehicle, node.speed, usual) + relative_to(waypoints, node.waypoint, x, y)[0]
    target, beyond = further_on(waypoints, node.waypoint, distance)
    soon = further_on(waypoints, node.waypoint, abs(node.speed) * (usual + units.time))[0]
    wanted = min(outlook.cruise * units.speed, waypoints[soon].safe)
    easing = min(1.5, max(-2.5, (wanted - node.speed) / units.speed / max(1.5, usual / units.time)))
    cruising = (2 * easing + node.acceleration / units.acceleration) / 3 if wanted > 0.0 else -2.0
    if node.room < math.inf:
        cruising = min(cruising, -braking_within(node.room, node.speed, units))
    timed = outlook.acceleration if outlook.time_left < 1e9 else cruising
    # Early progress counts for more, or the search would spread a short way over its whole horizon.
    urgency = 1.8 - 1.4 * min(1.0, (time - task.start) / task.horizon)

    first = count
    for move in range(MOVES):
        pull, level = _MOVES[move, 0], _MOVES[move, 1]
        if level >= _CRUISE:
            level = (
                cruising
                if level == _CRUISE
                else timed
                if level == _TIMED
                else node.acceleration / units.acceleration
            )
        turn = math.nan
        if pull == _CENTRE:
            pull = -min(0.9, max(-0.9, node.offset / units.length))
        elif abs(pull) > _CENTRE:
            turn, pull = (
                (0.0 if pull == _STRAIGHT else pull / units.time),
                min(8.0, max(-8.0, pull * (pull != _STRAIGHT))),
            )
        aim_x, aim_y = _aim_point(
            waypoints, target, beyond, node.offset + pull * units.length, x, y, cos, sin
        )
        speed = node.speed + level * units.acceleration * usual
        aim = Aim(speed if speed > _CRAWL * units.speed else 0.0, aim_x, aim_y, turn)
        option, p, s = choose(options, choices, turns, aim, units.speed, units.time)
        primitive = options.primitives[option]
        if _is_known(tree.children, first, count, primitive, p, s):
            continue

        tree.children[count] = node
        child = tree.children[count]
        child.parent, child.primitive, child.p, child.s = index, primitive, p, s
        child.sample += vehicle.tables.steps[primitive]
        duration = vehicle.tables.steps[primitive] * frame.period
        dx, dy = predict(models, option, END_X, p, s), predict(models, option, END_Y, p, s)
        child.x, child.y = x + cos * dx - sin * dy, y + sin * dx + cos * dy
        child.travel += math.sqrt(dx * dx + dy * dy)
        _locate(waypoints, child, units.length)

        vx, vy = predict(models, option, END_VX, p, s), predict(models, option, END_VY, p, s)
        end_cos, end_sin = predict(models, option, END_COS, p, s), predict(models, option, END_SIN, p, s)
        end_cos, end_sin = cos * end_cos - sin * end_sin, sin * end_cos + cos * end_sin
        lane = waypoints[child.waypoint]
        facing, askew = lane.cos * end_cos + lane.sin * end_sin, lane.cos * end_sin - lane.sin * end_cos
        child.speed, child.drift = (vx if turns else math.sqrt(vx * vx + vy * vy)), vx * askew + vy * facing
        child.askew = askew if turns else child.drift / (child.speed + units.speed)
        child.acceleration = (child.speed - node.speed) / duration
        child.sideways = (
            vx * predict(models, option, END_TURN, p, s) if turns else (child.drift - node.drift) / duration
        )
        if child.spare < SURE:
            _meet_goals(vehicle, task, tree, index, child)

        onward = _outlook(task, units, ahead, child, time + duration)
        child.cost += _running_cost(waypoints, units, node, child, onward.cruise, duration, urgency)
        strays = (child.offset + child.drift * units.time) / units.length
        child.total = child.cost + onward.cost + 0.5 * min(strays * strays, 2 * abs(strays))
        child.total += 20 * (1 - facing) if turns else 0.0
        braking = braking_within(node.room - (child.travel - node.travel), child.speed, units)
        child.total += (EFFORT + DELAY / 2) * braking * abs(child.speed) / units.speed
        count += 1
    return count


@inner_kernel
def _is_known(children: np.ndarray, first: int, last: int, primitive: int, p: float, s: float) -> bool:
    for sibling in range(first, last):
        child = children[sibling]
        if child.primitive == primitive and abs(child.p - p) + abs(child.s - s) < 0.004:
            return True
    return False


@lean_kernel
def expand(vehicle: Vehicle, task: Task, tree: Tree, first: int, last: int, count: int) -> int:
    """Add the children of some nodes to the `count` that there are, and give the new count."""
    for index in range(first, last):
        if task.start + tree.nodes[index].sample * vehicle.frame.period < task.goals.ends_at - 1e-6:
            count = _expand_node(vehicle, task, tree, index, count)
    return count

"""The search's moves: from one node, a few dozen ways to drive on. Nothing here looks at obstacles."""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import catch_up, further_on, relative_to
from controller.safety.chain import Frame, wrapped
from controller.search.costs import CRAWL, braking_within, outlook_of, running_cost, terminal_cost
from controller.search.goals import SURE, Stretch, goal_margin
from controller.search.tree import WARM_START, SearchProblem, Tree
from controller.steering.steering import (
    Aim,
    SteeringModel,
    choose,
    find_options,
    follow,
    look_ahead,
    predict,
    speed_at_start,
    write_link,
)
from controller.steering.surrogate import END_COS, END_SIN, END_TURN, END_VX, END_VY, END_X, END_Y, Units
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

# A move steers in one of these ways, by some amount,
_CENTRE, _PULL, _BEND = 0, 1, 2  # to the lane's centre; by a distance aside; with a lateral acceleration
# and accelerates at a fixed level or one of these.
_CRUISE, _TIMED, _SAME = 100.0, 101.0, 102.0  # for the lane's speed; for the goal's time; as before

_USUAL = [  # at a standstill, the first move is the one that stays
    *[(_CENTRE, 0.9, level) for level in (-2.5, _CRUISE, _TIMED, _SAME, 0, -9, -5, -1, 1, 2.5, 6)],
    *[(_PULL, 0, level) for level in (_CRUISE, _TIMED, -9, -3)],
    *[(_PULL, side * 0.35, _CRUISE) for side in (-1, 1)],
    *[(_PULL, side * 1.0, level) for side in (-1, 1) for level in (_TIMED, -2.5, 2)],
    *[(_PULL, side * 2.5, _TIMED) for side in (-1, 1)],
    *[(_BEND, side * math.inf, level) for side in (-1, 1) for level in (1, -4)],
    (_BEND, 0, _TIMED),
]
_RARE = [
    *[(_CENTRE, 3.0, level) for level in (_TIMED, -3, 3)],
    *[(_PULL, 0, level) for level in (0, 6)],
    *[(_PULL, side * 0.35, level) for side in (-1, 1) for level in (_TIMED, -6)],
    *[(_PULL, side * pull, level) for side in (-1, 1) for pull, level in ((1.0, -7), (2.5, -4), (2.5, 5))],
    *[(_BEND, side * bend, level) for side in (-1, 1) for bend in (3.5, 6.5) for level in (1, -3)],
    *[(_BEND, side * math.inf, level) for side in (-1, 1) for level in (6, -9)],
    *[(_BEND, 0, level) for level in (-9, 6)],
]
_MOVES = np.array(_USUAL + _RARE, dtype=float)
_ONWARD = _USUAL.index((_CENTRE, 0.9, _CRUISE))  # the move that takes over where the last guide ends
USUAL_MOVES, ALL_MOVES = len(_USUAL), len(_MOVES)


class _View(NamedTuple):
    """What all moves from one node share. The lane's point to aim at is in the node's frame."""

    x: float
    y: float
    cos: float
    sin: float
    duration: float
    lane_x: float
    lane_y: float
    lane_cos: float
    lane_sin: float
    cruising: float
    timed: float


@inner_kernel
def _centre_ahead(frame: Frame) -> float:
    return (frame.bodies[0, 0] + frame.bodies[0, 1]) / 2


@inner_kernel
def _view_from(
    model: SteeringModel, problem: SearchProblem, node: np.record, state: Floats, duration: float
) -> _View:
    frame, units, waypoints = model.frame, model.surrogate.units, problem.waypoints
    heading = state[frame.heading] if frame.heading >= 0 else 0.0
    cos, sin, x, y = math.cos(heading), math.sin(heading), state[frame.x], state[frame.y]
    distance = look_ahead(model, node.speed, duration) + relative_to(waypoints, node.waypoint, x, y)[0]
    index, beyond = further_on(waypoints, node.waypoint, distance)
    lane = waypoints[index]
    dx, dy = lane.x + lane.cos * beyond - x, lane.y + lane.sin * beyond - y

    outlook = outlook_of(
        problem, units, _centre_ahead(frame), node, problem.start + node.sample * frame.period
    )
    soon = further_on(waypoints, node.waypoint, abs(node.speed) * (duration + units.time))[0]
    wanted = min(outlook.cruise * units.speed, waypoints[soon].safe)
    easing = min(1.8, max(-2.5, (wanted - node.speed) / units.speed / max(1.5, duration / units.time)))
    cruising = (2 * easing + node.acceleration / units.acceleration) / 3 if wanted > 0.0 else -2.0
    if node.room < math.inf:
        cruising = min(cruising, -braking_within(node.room, node.speed, units))
    timed = cruising if math.isnan(outlook.acceleration) else outlook.acceleration
    lane_cos, lane_sin = cos * lane.cos + sin * lane.sin, cos * lane.sin - sin * lane.cos
    return _View(
        x,
        y,
        cos,
        sin,
        duration,
        cos * dx + sin * dy,
        cos * dy - sin * dx,
        lane_cos,
        lane_sin,
        cruising,
        timed,
    )


@inner_kernel
def _aim_of(move: int, view: _View, node: np.record, units: Units) -> Aim:
    steering, amount, level = _MOVES[move, 0], _MOVES[move, 1], _MOVES[move, 2]
    if level == _SAME:
        level = node.acceleration / units.acceleration
    elif level >= _CRUISE:
        level = view.cruising if level == _CRUISE else view.timed
    speed = node.speed + level * units.acceleration * view.duration
    speed = speed if speed > CRAWL * units.speed else 0.0
    pull, turn = amount, math.nan
    if steering == _CENTRE:
        pull = -min(amount, max(-amount, node.offset / units.length))
    elif steering == _BEND:  # the pull serves a vehicle that does not turn
        pull, turn = min(8.0, max(-8.0, amount)), amount * units.acceleration / max(speed, 3 * units.speed)
    offset = node.offset + pull * units.length
    return Aim(speed, view.lane_x - view.lane_sin * offset, view.lane_y + view.lane_cos * offset, turn)


@inner_kernel
def _loyal_aim(frame: Frame, units: Units, nominal: Floats, view: _View, state: Floats) -> Aim:
    """Repeat a guide's next link, the rows of `guide`, and gently correct what the node is off by."""
    last, x, y = len(nominal) - 1, frame.x, frame.y
    early = max(last - 2, 0)
    late = 1.5 if last > 1 else 1.0  # extrapolate the last two periods' mean rates to the end
    vx = (
        late * (nominal[last, x] - nominal[last - 1, x])
        + (1 - late) * (nominal[last - 1, x] - nominal[early, x])
    ) / frame.period
    vy = (
        late * (nominal[last, y] - nominal[last - 1, y])
        + (1 - late) * (nominal[last - 1, y] - nominal[early, y])
    ) / frame.period
    dx, dy = nominal[0, x] - view.x, nominal[0, y] - view.y
    speed = math.sqrt(vx * vx + vy * vy)
    if speed < CRAWL * units.speed / 2:
        return Aim(0.0, view.lane_x, view.lane_y, math.nan)
    vx, vy = vx + 0.5 * dx / units.time, vy + 0.5 * dy / units.time
    turn, h = math.nan, frame.heading
    if h >= 0:
        turn = (
            late * (nominal[last, h] - nominal[last - 1, h])
            + (1 - late) * (nominal[last - 1, h] - nominal[early, h])
        ) / frame.period
        aside = (view.cos * dy - view.sin * dx) / (max(speed, 3 * units.speed) * units.time)
        turn += (
            min(1.0, speed / (3 * units.speed))
            * (1.6 * wrapped(nominal[0, h] - state[h]) + 0.8 * aside)
            / units.time
        )
    far = 1e3 * units.time
    return Aim(math.sqrt(vx * vx + vy * vy), far * vx, far * vy, turn)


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
def _advance(
    waypoints: np.ndarray,
    models: Floats,
    option: int,
    view: _View,
    child: np.record,
    units: Units,
    turns: bool,
) -> float:
    """Turn a copy of a node into its child, by the preview. Give the cosine of its angle to the lane."""
    p, s, cos, sin, speed, drift = child.p, child.s, view.cos, view.sin, child.speed, child.drift
    dx, dy = predict(models, option, END_X, p, s), predict(models, option, END_Y, p, s)
    child.x, child.y = view.x + cos * dx - sin * dy, view.y + sin * dx + cos * dy
    child.travel += math.sqrt(dx * dx + dy * dy)
    _locate(waypoints, child, units.length)

    vx, vy = predict(models, option, END_VX, p, s), predict(models, option, END_VY, p, s)
    end_cos, end_sin = predict(models, option, END_COS, p, s), predict(models, option, END_SIN, p, s)
    end_cos, end_sin = cos * end_cos - sin * end_sin, sin * end_cos + cos * end_sin
    lane = waypoints[child.waypoint]
    facing, askew = lane.cos * end_cos + lane.sin * end_sin, lane.cos * end_sin - lane.sin * end_cos
    child.drift = vx * askew + vy * facing
    child.swerve = (child.drift - drift) / view.duration
    if turns:
        child.speed, child.askew, child.sideways = vx, askew, vx * predict(models, option, END_TURN, p, s)
    else:
        child.speed = math.sqrt(vx * vx + vy * vy)
        child.askew, child.sideways = child.drift / (child.speed + units.speed), child.swerve
    child.acceleration = (child.speed - speed) / view.duration
    return facing if turns else 1.0


@inner_kernel
def _may_meet(
    target: np.record, node: np.record, child: np.record, start: float, end: float, near: float
) -> bool:
    if (
        target.since > end + 1e-6
        or target.until < start + 1e-6
        or min(node.speed, child.speed) > target.fastest
    ):
        return False
    if target.slowest > 0.0 and max(node.speed, child.speed) < target.slowest:
        return False
    return (
        target.left - near < child.x < target.right + near
        and target.bottom - near < child.y < target.top + near
    )


@inner_kernel
def _meet_goal(model: SteeringModel, problem: SearchProblem, tree: Tree, goal: int, child: np.record) -> None:
    """Slice a child, to see how well it meets a goal."""
    frame, node, units = model.frame, tree.nodes[child.parent], model.surrogate.units
    write_link(model, child.primitive, child.p, child.s, tree.states[child.parent], tree.link)
    steps = follow(model, tree.link, tree.lines, tree.path)
    errors = model.surrogate.margins[child.primitive, steps * model.tables.states :]
    swing = errors[frame.heading] if frame.heading >= 0 else 0.05
    drift = max(errors[frame.x], errors[frame.y]) + swing * units.length
    start = problem.start + node.sample * frame.period
    stretch = Stretch(start, node.speed, child.speed, drift + 1e-9, swing + 1e-9, 0.15 * units.speed)
    room, when = goal_margin(problem.goals, goal, frame, tree.path[: steps + 1], stretch)
    if room > child.goal_margin:
        child.goal_margin, child.arrival = room, when


@inner_kernel
def _is_known(children: np.ndarray, primitive: int, p: float, s: float) -> bool:
    for child in children:
        if child.primitive == primitive and abs(child.p - p) + abs(child.s - s) < 0.004:
            return True
    return False


@inner_kernel
def _expand_node(
    model: SteeringModel, problem: SearchProblem, tree: Tree, index: int, moves: int, count: int
) -> int:
    frame, units, options, steps = model.frame, model.surrogate.units, tree.options, model.tables.steps
    node, state, turns, first = tree.nodes[index], tree.states[index], model.frame.heading >= 0, count
    choices = find_options(model, node.primitive, state, options)
    if choices == 0:
        return count
    if node.parent < 0:
        node.speed, lane = speed_at_start(options, turns), problem.waypoints[node.waypoint]
        heading = state[frame.heading]
        node.drift = node.speed * (lane.cos * math.sin(heading) - lane.sin * math.cos(heading)) * turns
    usual, start = steps[options.primitives[0]], problem.start + node.sample * frame.period
    view, nominal = (
        _view_from(model, problem, node, state, usual * frame.period),
        problem.warm_start[node.sample :],
    )
    is_loyal = node.move == WARM_START and len(nominal) > usual
    least, most = (WARM_START if is_loyal else 0, moves) if moves else (node.move, node.move + 1)
    for move in range(least, most):
        if move == WARM_START and is_loyal:
            aim = _loyal_aim(frame, units, nominal[: usual + 1], view, state)
        else:
            aim = _aim_of(_ONWARD if move == WARM_START else move, view, node, units)
        option, p, s = choose(options, choices, turns, aim, units.speed, units.time)
        primitive = options.primitives[option]
        if _is_known(tree.children[first:count], primitive, p, s):
            continue
        tree.children[count] = node
        child = tree.children[count]
        count += 1
        child.parent, child.move, child.primitive, child.p, child.s = index, move, primitive, p, s
        child.sample += steps[primitive]
        facing = _advance(problem.waypoints, options.models, option, view, child, units, turns)
        end, near = problem.start + child.sample * frame.period, child.travel - node.travel + 5 * units.length
        for goal in range(len(problem.goals.targets)):
            if child.goal_margin < SURE and _may_meet(
                problem.goals.targets[goal], node, child, start, end, near
            ):
                _meet_goal(model, problem, tree, goal, child)
        outlook = outlook_of(problem, units, _centre_ahead(frame), child, end)
        child.cost += running_cost(problem, units, node, child, outlook.cruise, frame.period)
        child.total = child.cost + outlook.cost + terminal_cost(units, node, child, facing)
    return count


@lean_kernel
def expand(
    model: SteeringModel, problem: SearchProblem, tree: Tree, first: int, last: int, moves: int, count: int
) -> int:
    """Add the children of some nodes to the `count` that there are, and give the new count.

    Each node tries the first `moves` moves. With none, it repeats the move that led to it.
    """
    for index in range(first, last):
        if problem.start + tree.nodes[index].sample * model.frame.period < problem.goals.ends_at - 1e-6:
            count = _expand_node(model, problem, tree, index, moves, count)
    return count

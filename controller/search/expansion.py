"""Expands the nodes of a layer: tries the moves, predicts where each ends, and prices the children.

Nothing here looks at obstacles. `beam` tests the few children that it picks.
"""

import math

import numpy as np

from controller.routing.waypoints import catch_up, relative_to
from controller.search.costs import outlook_of, running_cost, terminal_cost
from controller.search.goals import FULL_MARGIN, TIME_TOLERANCE, goal_margin, summary_of
from controller.search.moves import KEEP_LANE, View, aim_of, centre_ahead, view_from, warm_start_aim
from controller.search.obedience import excuse, find_line, rule_costs
from controller.search.tree import WARM_START, SearchProblem, Tree
from controller.steering.steering import (
    SteeringModel,
    choose,
    find_options,
    follow,
    predict,
    speed_at_start,
    write_link,
)
from controller.steering.surrogate import END_COS, END_SIN, END_TURN, END_VX, END_VY, END_X, END_Y, Units
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

_SAME_PARAMETERS = 0.004  # in |Δp| + |Δs|, where each factor spans 2; closer links count as one
_GOAL_REACH = 5.0  # `Units.length`; allows for the body's centre, which lies away from the node's position


@inner_kernel
def _locate(waypoints: np.ndarray, child: np.record, spacing: float) -> None:
    """Update a child's waypoint and offset. It changes to the neighbouring lane once that is nearer."""
    child.waypoint = catch_up(waypoints, child.waypoint, child.x, child.y, spacing)
    child.offset = relative_to(waypoints, child.waypoint, child.x, child.y)[1]
    beside = waypoints[child.waypoint].left if child.offset > 0.0 else waypoints[child.waypoint].right
    if beside >= 0:
        offset = relative_to(waypoints, beside, child.x, child.y)[1]
        if abs(offset) < abs(child.offset):
            child.lane_offset = child.lane_offset + child.offset - offset
            child.waypoint, child.offset = beside, offset


@inner_kernel
def _advance(
    waypoints: np.ndarray,
    models: Floats,
    option: int,
    view: View,
    child: np.record,
    units: Units,
    has_heading: bool,
) -> float:
    """Move a copy of a node to the end of its link, as the surrogate predicts it.

    Returns the cosine of the angle between the child's heading and the lane.
    """
    p, s, cos, sin = child.p, child.s, view.cos, view.sin
    start_speed, start_rate = child.speed, child.offset_rate
    dx, dy = predict(models, option, END_X, p, s), predict(models, option, END_Y, p, s)
    child.x, child.y = view.x + cos * dx - sin * dy, view.y + sin * dx + cos * dy
    child.travel += math.sqrt(dx * dx + dy * dy)
    _locate(waypoints, child, units.length)

    vx, vy = predict(models, option, END_VX, p, s), predict(models, option, END_VY, p, s)
    end_cos, end_sin = predict(models, option, END_COS, p, s), predict(models, option, END_SIN, p, s)
    end_cos, end_sin = cos * end_cos - sin * end_sin, sin * end_cos + cos * end_sin
    lane = waypoints[child.waypoint]
    cos_to_lane = lane.cos * end_cos + lane.sin * end_sin
    sin_to_lane = lane.cos * end_sin - lane.sin * end_cos
    child.offset_rate = vx * sin_to_lane + vy * cos_to_lane
    child.offset_acceleration = (child.offset_rate - start_rate) / view.duration
    if has_heading:
        child.speed, child.sin_to_lane = vx, sin_to_lane
        child.lateral_acceleration = vx * predict(models, option, END_TURN, p, s)
    else:
        child.speed = math.sqrt(vx * vx + vy * vy)
        child.sin_to_lane = child.offset_rate / (child.speed + units.speed)  # of the velocity; 0 at rest
        child.lateral_acceleration = child.offset_acceleration
    child.acceleration = (child.speed - start_speed) / view.duration
    return cos_to_lane if has_heading else 1.0


@inner_kernel
def _may_meet(
    target: np.record, node: np.record, child: np.record, start: float, end: float, near: float
) -> bool:
    """A quick test whether the link from a node to its child can meet a goal at all.

    The link lasts from `start` to `end`, in seconds, and stays within `near` metres of the child.
    """
    if (
        target.since > end + TIME_TOLERANCE
        or target.until < start + TIME_TOLERANCE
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
def _test_goal(model: SteeringModel, problem: SearchProblem, tree: Tree, goal: int, child: np.record) -> None:
    """Slice a child's link, and record its goal margin and arrival if they are the chain's best so far."""
    node = tree.nodes[child.parent]
    write_link(model, child.primitive, child.p, child.s, tree.states[child.parent], tree.link)
    steps = follow(model, tree.link, tree.lines, tree.path)
    start = problem.start + node.sample * model.frame.period
    link = summary_of(model, child.primitive, steps, start, node.speed, child.speed)
    margin, when = goal_margin(problem.goals, goal, model.frame, tree.path[: steps + 1], link)
    if margin > child.goal_margin:
        child.goal_margin, child.arrival, child.goal = margin, when, goal


@inner_kernel
def _is_duplicate(children: np.ndarray, primitive: int, p: float, s: float) -> bool:
    """Whether another move has given the same link, as happens where the parameters saturate."""
    for child in children:
        if child.primitive == primitive and abs(child.p - p) + abs(child.s - s) < _SAME_PARAMETERS:
            return True
    return False


@inner_kernel
def _expand_node(
    model: SteeringModel, problem: SearchProblem, tree: Tree, index: int, moves: int, count: int
) -> int:
    """Add the children of the node `index`. The arguments and the result are those of `expand`."""
    frame, units, options, steps = model.frame, model.surrogate.units, tree.options, model.tables.steps
    node, state, has_heading, first = tree.nodes[index], tree.states[index], model.frame.heading >= 0, count
    choices = find_options(model, node.primitive, state, options)
    if choices == 0:
        return count
    if node.parent < 0:  # a root gets its speed here, since that takes the surrogate
        node.speed, lane = speed_at_start(options, has_heading), problem.waypoints[node.waypoint]
        heading = state[frame.heading]
        node.offset_rate = (
            node.speed * (lane.cos * math.sin(heading) - lane.sin * math.cos(heading)) * has_heading
        )
        find_line(problem, node, frame.outline[1])
        excuse(node, units)
    link_steps, start = steps[options.primitives[0]], problem.start + node.sample * frame.period
    view = view_from(model, problem, node, state, link_steps * frame.period)
    warm_start = problem.warm_start[node.sample :]
    follows_warm_start = node.move == WARM_START and len(warm_start) > link_steps
    first_move, end_move = (
        (WARM_START if follows_warm_start else 0, moves) if moves else (node.move, node.move + 1)
    )
    for move in range(first_move, end_move):
        if move == WARM_START and follows_warm_start:
            aim = warm_start_aim(frame, units, warm_start[: link_steps + 1], view, state)
        else:
            aim = aim_of(KEEP_LANE if move == WARM_START else move, view, node, units)
        option, p, s = choose(options, choices, has_heading, aim, units.speed, units.time)
        primitive = options.primitives[option]
        if _is_duplicate(tree.children[first:count], primitive, p, s):
            continue
        tree.children[count] = node
        child = tree.children[count]
        count += 1
        child.parent, child.move, child.primitive, child.p, child.s = index, move, primitive, p, s
        child.sample += steps[primitive]
        cos_to_lane = _advance(problem.waypoints, options.models, option, view, child, units, has_heading)
        end = problem.start + child.sample * frame.period
        near = child.travel - node.travel + _GOAL_REACH * units.length
        for goal in range(len(problem.goals.targets)):
            if child.goal_margin < FULL_MARGIN and _may_meet(
                problem.goals.targets[goal], node, child, start, end, near
            ):
                _test_goal(model, problem, tree, goal, child)
        outlook = outlook_of(problem, units, centre_ahead(frame), child, end)
        find_line(problem, child, frame.outline[1])
        broken, inevitable = rule_costs(problem, units, node, child, start, end)
        running = running_cost(problem, units, node, child, outlook.cruise, frame.period)
        child.cost += broken + problem.care * running
        terminal = problem.care * terminal_cost(units, node, child, cos_to_lane)
        child.total = child.cost + outlook.cost + inevitable + terminal
    return count


@lean_kernel
def expand(
    model: SteeringModel, problem: SearchProblem, tree: Tree, first: int, last: int, moves: int, count: int
) -> int:
    """Append the children of the nodes `first` to `last - 1` to the `count` that `tree.children` holds.

    Each node tries the first `moves` moves of the table. If `moves` is 0, it repeats the move that led to it.
    Returns the new count.
    """
    for index in range(first, last):
        if (
            problem.start + tree.nodes[index].sample * model.frame.period
            < problem.goals.ends_at - TIME_TOLERANCE
        ):
            count = _expand_node(model, problem, tree, index, moves, count)
    return count

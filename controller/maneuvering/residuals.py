"""The least-squares problem that turns rough knots into a chain, and its normal equations.

Each link is to end where the next one starts, to lie in a box of `Holds`, and to keep clear of the walls. The
last is to end at the goal. Subject to that, the links are to be short in time, and their inputs alike.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.maneuvering.clearance import (
    CONTACT,
    GAP,
    PUSH_TURN,
    PUSH_X,
    PUSH_Y,
    Margin,
    Walls,
    body_at,
    contacts_of,
    margin_at,
)
from controller.maneuvering.holds import STATE_FIRST, Holds, nearest_box
from controller.safety.occupancy import body_centre
from controller.steering.steering import SteeringModel
from maneuvers.slicing import Lines, lines_for, slice_nominal
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

JUMP, OUTSIDE, TOO_NEAR, OFF_GOAL = range(4)
"""The kinds of violation. The first and the last are in units of `Objective.scale`, the second in those of
`Holds.scale`, and the third in those of the margin."""

_NUDGE = 1e-5  # of a factor or a state, for a derivative by differences
_EXTRAPOLATION = 4.0  # the largest factor at which a polynomial is evaluated, while a knot is in no box
_CHECKS = 3  # places along a link at which the clearance is taken
_MOST_CONTACTS = 24  # of one body at one place
_SHORTEST, _LONGEST = 0.25, 1.6  # times `Objective.periods`: the range of a link's length while that is free
_SMOOTHNESS = 0.25  # the weight of a change of input, against 1 for a link's time
_BOX_WEIGHT = 0.5  # of the stiffness; a miss there is only a share of one link's effect
_WALL_WEIGHT = 1.5  # likewise, for a miss in radii


class Objective(NamedTuple):
    """What the knots are to achieve."""

    low: Floats  # (n,): the bounds of the last state
    high: Floats
    goal_x: float  # the first body's centre is to end in this disc
    goal_y: float
    goal_radius: float
    slowest: float  # m/s; the bounds of the last link's speed
    fastest: float
    scale: Floats  # (n,): a large value of each state; for the position, the body's radius
    margin: Margin
    caution: float  # s; more clearance for each m/s of pace
    cruise: float  # m/s
    periods: float  # the usual length of a link
    reserve: float  # the share of each coordinate's extremes that is left for later corrections
    stiffness: float  # the weight of all conditions
    haste: float  # the weight of time and smoothness


class Equations(NamedTuple):
    """The normal equations for all entries of the knots, row by row, and the work space to set them up."""

    band: Floats  # (entries, 2 Z): each entry's products with itself and with those that follow
    gradient: Floats  # (entries,)
    cost: Floats  # (1,)
    violations: Floats  # (4,): the worst of each kind
    row: Floats  # (2 Z,): a residual's slopes by one knot and the next
    lines: Lines
    alpha: Floats
    slices: Floats  # (C + 1, line): a link's reference, and its slope by each coordinate
    state: Floats  # (n,): a state along the link
    slopes: Floats  # (n, Z): its slopes by the knot
    pace: Floats  # (Z,): the slopes of the link's pace
    contacts: Floats
    body_slopes: Floats  # (3, n): those of a body's x, y and heading by the state


def equations_for(model: SteeringModel, holds: Holds, knots: Floats) -> Equations:
    """Allocate the equations for knots of this shape."""
    lines, n, width = lines_for(model.tables), holds.states, knots.shape[1]
    return Equations(
        band=np.zeros((knots.size, 2 * width)),
        gradient=np.zeros(knots.size),
        cost=np.zeros(1),
        violations=np.zeros(OFF_GOAL + 1),
        row=np.zeros(2 * width),
        lines=lines,
        alpha=np.zeros(model.tables.factors),
        slices=np.zeros((len(holds.columns) + 1, len(lines.nominal))),
        state=np.zeros(n),
        slopes=np.zeros((n, width)),
        pace=np.zeros(width),
        contacts=np.zeros((_MOST_CONTACTS, CONTACT)),
        body_slopes=np.zeros((3, n)),
    )


@inner_kernel
def _add(equations: Equations, first: int, residual: float, weight: float) -> None:
    """Add a residual whose slopes, from the entry `first` on, are in `row`. Then clear that."""
    row, band, squared = equations.row, equations.band, weight * weight
    equations.cost[0] += squared * residual * residual / 2
    for i in range(len(row)):
        if row[i] != 0.0:
            slope = squared * row[i]
            equations.gradient[first + i] += slope * residual
            for j in range(i, len(row)):
                band[first + i, j - i] += slope * row[j]
            row[i] = 0.0


@inner_kernel
def _bound(
    equations: Equations, first: int, column: int, value: float, low: float, high: float, weight: float
) -> float:
    """Add the residual that keeps one entry within bounds, and give the miss."""
    miss = value - min(max(value, low), high)
    if miss != 0.0 or low == high:
        equations.row[column] = 1.0
        _add(equations, first, miss, weight)
    return abs(miss)


@inner_kernel
def _note(equations: Equations, kind: int, violation: float) -> None:
    equations.violations[kind] = max(equations.violations[kind], violation)


@inner_kernel
def _slice(model: SteeringModel, holds: Holds, box: int, knot: Floats, equations: Equations) -> None:
    primitive, alpha, nominal = holds.primitives[box], equations.alpha, equations.lines.nominal
    middle, half = model.cells.middle[primitive], model.cells.half[primitive]
    for c in range(len(holds.columns)):
        d = holds.factors[c]
        factor = (knot[holds.columns[c]] - middle[d]) / half[d] if half[d] > 0.0 else 0.0
        alpha[d] = min(max(factor, -_EXTRAPOLATION), _EXTRAPOLATION)
    slice_nominal(model.tables, primitive, alpha, equations.lines)
    for i in range(len(nominal)):
        equations.slices[0, i] = nominal[i]
    for c in range(len(holds.columns)):
        d = holds.factors[c]
        alpha[d] += _NUDGE
        slice_nominal(model.tables, primitive, alpha, equations.lines)
        alpha[d] -= _NUDGE
        per_unit = 1 / (_NUDGE * half[d]) if half[d] > 0.0 else 0.0
        for i in range(len(nominal)):
            equations.slices[1 + c, i] = (nominal[i] - equations.slices[0, i]) * per_unit


@inner_kernel
def _locate(model: SteeringModel, holds: Holds, knot: Floats, share: float, equations: Equations) -> None:
    """Write the state at a share of the link just sliced, and its slopes. Between samples it is linear."""
    frame, slices, state, slopes = model.frame, equations.slices, equations.state, equations.slopes
    sample = min(max(int(share * knot[-1]), 0), holds.steps - 1)
    beyond, stride = share * knot[-1] - sample, model.tables.states
    for i in range(len(state)):
        here, there = sample * stride + i, (sample + 1) * stride + i
        state[i] = slices[0, here] + beyond * (slices[0, there] - slices[0, here])
        for j in range(len(knot)):
            slopes[i, j] = 0.0
        slopes[i, -1] = share * (slices[0, there] - slices[0, here])
        for c in range(len(holds.columns)):
            slope = slices[1 + c, here] + beyond * (slices[1 + c, there] - slices[1 + c, here])
            slopes[i, holds.columns[c]] = slope
    cos, sin = math.cos(knot[frame.heading]), math.sin(knot[frame.heading])
    for j in range(len(knot)):
        x, y = slopes[frame.x, j], slopes[frame.y, j]
        slopes[frame.x, j], slopes[frame.y, j] = cos * x - sin * y, sin * x + cos * y
    x, y = cos * state[frame.x] - sin * state[frame.y], sin * state[frame.x] + cos * state[frame.y]
    state[frame.x], state[frame.y] = knot[frame.x] + x, knot[frame.y] + y
    state[frame.heading] += knot[frame.heading]
    slopes[frame.x, frame.heading], slopes[frame.y, frame.heading] = -y, x
    for i in (frame.x, frame.y, frame.heading):
        slopes[i, i] = 1.0


@inner_kernel
def _pace(model: SteeringModel, knot: Floats, radius: float, equations: Equations, out: Floats) -> float:
    """The mean pace up to the state just located, with turns counted at a radius. Its slopes go to `out`."""
    frame, state, slopes = model.frame, equations.state, equations.slopes
    dx, dy = state[frame.x] - knot[frame.x], state[frame.y] - knot[frame.y]
    turn, seconds = radius * (state[frame.heading] - knot[frame.heading]), knot[-1] * frame.period
    travel = math.sqrt(dx * dx + dy * dy + turn * turn) + 1e-9
    for j in range(len(knot)):
        along = dx * slopes[frame.x, j] + dy * slopes[frame.y, j] + turn * radius * slopes[frame.heading, j]
        out[j] = along / (travel * seconds)
    out[frame.x] = out[frame.y] = out[frame.heading] = 0.0
    out[len(knot) - 1] -= travel / (seconds * knot[-1])
    return travel / seconds


@inner_kernel
def _differentiate_body(model: SteeringModel, walls: Walls, body: int, equations: Equations) -> None:
    state = equations.state
    box, angle = body_at(model.frame, walls, body, state)
    for i in range(len(state)):
        state[i] += _NUDGE
        moved, turned = body_at(model.frame, walls, body, state)
        state[i] -= _NUDGE
        for part, change in enumerate((moved.x - box.x, moved.y - box.y, turned - angle)):
            equations.body_slopes[part, i] = change / _NUDGE


@inner_kernel
def _keep_clear(
    model: SteeringModel, walls: Walls, objective: Objective, first: int, pace: float, equations: Equations
) -> None:
    """Add a residual for each wall that is too near at the state just located."""
    margin = margin_at(model.frame, objective.margin, equations.state)
    wanted, slopes, by_state = margin + objective.caution * pace, equations.slopes, equations.body_slopes
    weight = _WALL_WEIGHT * objective.stiffness / objective.scale[model.frame.x]
    for body in range(len(model.frame.bodies)):
        box = body_at(model.frame, walls, body, equations.state)[0]
        count, least, _ = contacts_of(walls, box, wanted, equations.contacts)
        if count > 0:
            _note(equations, TOO_NEAR, (margin + objective.caution * pace / 2 - least) / margin)
            _differentiate_body(model, walls, body, equations)
        for contact in equations.contacts[:count]:
            for j in range(slopes.shape[1]):
                equations.row[j] = -objective.caution * equations.pace[j]
            for i in range(len(slopes)):
                push = contact[PUSH_X] * by_state[0, i] + contact[PUSH_Y] * by_state[1, i]
                push += contact[PUSH_TURN] * by_state[2, i]
                for j in range(slopes.shape[1]):
                    equations.row[j] += push * slopes[i, j]
            _add(equations, first, contact[GAP] - wanted, weight)


@inner_kernel
def _keep_inside(
    holds: Holds, objective: Objective, box: int, knot: Floats, first: int, equations: Equations
) -> None:
    for c in range(len(holds.columns)):
        column, low, high, scale = holds.columns[c], holds.low[box, c], holds.high[box, c], holds.scale[c]
        if first == 0 and column < holds.states:
            continue
        value, weight, kept = knot[column], _BOX_WEIGHT * objective.stiffness / scale, 1 - objective.reserve
        _note(equations, OUTSIDE, max(low - value, value - high) / scale)
        if holds.hull[0, c] < 0.0 < holds.hull[1, c]:
            low, high = max(low, kept * holds.hull[0, c]), min(high, kept * holds.hull[1, c])
        _bound(equations, first, column, value, min(low, high), high, weight)


@inner_kernel
def _end_at_goal(
    model: SteeringModel, objective: Objective, knot: Floats, first: int, equations: Equations
) -> None:
    for i in range(len(objective.low)):
        weight = objective.stiffness / objective.scale[i]
        miss = _bound(equations, first, i, knot[i], objective.low[i], objective.high[i], weight)
        _note(equations, OFF_GOAL, miss / objective.scale[i])
        equations.state[i] = knot[i]
    state, radius = equations.state, objective.scale[model.frame.x]
    centre = body_centre(model.frame, state)
    dx, dy = centre[0] - objective.goal_x, centre[1] - objective.goal_y
    distance = math.sqrt(dx * dx + dy * dy)
    if distance > objective.goal_radius:  # a residual for each axis, or a step would overshoot a small disc
        for part, miss in enumerate((dx, dy)):
            for i in range(len(objective.low)):
                state[i] += _NUDGE
                equations.row[i] = (body_centre(model.frame, state)[part] - centre[part]) / _NUDGE
                state[i] -= _NUDGE
            _add(
                equations, first, miss * (1 - objective.goal_radius / distance), objective.stiffness / radius
            )
        _note(equations, OFF_GOAL, (distance - objective.goal_radius) / radius)


@lean_kernel
def assemble(
    model: SteeringModel,
    holds: Holds,
    walls: Walls,
    objective: Objective,
    knots: Floats,
    boxes: Ints,
    equations: Equations,
) -> None:
    """Add all residuals to equations that are zero. `boxes` holds the last box of each knot, as a hint."""
    n, width, row, stiffness = holds.states, knots.shape[1], equations.row, objective.stiffness
    radius, usual = objective.scale[model.frame.x], objective.periods
    for k in range(len(knots) - 1):
        knot, first, is_last = knots[k], k * width, k == len(knots) - 2
        boxes[k] = nearest_box(holds, knot, boxes[k], 1.0 if k else STATE_FIRST)
        _keep_inside(holds, objective, boxes[k], knot, first, equations)
        _slice(model, holds, boxes[k], knot, equations)
        _locate(model, holds, knot, 1.0, equations)
        for i in range(n):
            for j in range(width):
                row[j] = equations.slopes[i, j]
            row[width + i], jump = -1.0, equations.state[i] - knots[k + 1, i]
            _add(equations, first, jump, stiffness / objective.scale[i])
            _note(equations, JUMP, abs(jump) / objective.scale[i])

        speed = _pace(model, knot, 0.0, equations, equations.pace)
        low, high = (objective.slowest, objective.fastest) if is_last else (0.0, objective.cruise)
        if not low <= speed <= high:
            for j in range(width):
                row[j] = equations.pace[j]
            weight = (
                _BOX_WEIGHT * stiffness if is_last else min(_BOX_WEIGHT * stiffness, 10 * objective.haste)
            )
            _add(equations, first, speed - min(max(speed, low), high), weight / objective.cruise)
        pace = _pace(model, knot, radius, equations, equations.pace)
        for check in range(_CHECKS, 0, -1):
            if check < _CHECKS:
                _locate(model, holds, knot, check / _CHECKS, equations)
            _keep_clear(model, walls, objective, first, pace, equations)

        _bound(equations, first, width - 1, knot[-1], 0.0, 0.0, objective.haste / usual)
        _bound(equations, first, width - 1, knot[-1], _SHORTEST * usual, _LONGEST * usual, stiffness / usual)
        for c in range(len(holds.columns)):
            column = holds.columns[c]
            if column >= n and not is_last:
                row[column], row[width + column] = 1.0, -1.0
                change = knot[column] - knots[k + 1, column]
                _add(equations, first, change, _SMOOTHNESS * objective.haste / holds.scale[c])
    _end_at_goal(model, objective, knots[-1], knots.size - width, equations)

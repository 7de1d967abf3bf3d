"""Iterative LQR over the links of a chain, with Gauss-Newton's Hessians (Li and Todorov, 2004).

Each link takes the primitive whose cell holds its start and whose box holds its parameters, so a descent
moves freely across the library. Where no box holds them, they are clipped to the nearest one.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA, PRIMITIVE, STEPS
from controller.smoothing.stage import (
    HEADING,
    RESIDUALS,
    SHAPE,
    Course,
    Work,
    X,
    Y,
    abreast,
    advance,
    write_deviations,
    write_residuals,
)
from controller.steering.cells import primitives_for, start_link
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

_NUDGE = 1e-5  # of a column's scale, for a derivative by differences
_MOST_OPTIONS = 64
_INSIDE = 0.98  # nearer to the border of a box than this factor, another box that overlaps it is preferred
_ON_BORDER = 0.999  # a factor of this size
_PINNED = 1e9  # the damping of a parameter that is to stay


class Trial(NamedTuple):
    """A chain of N links, with points of Z columns."""

    points: Floats  # (N + 1, Z)
    samples: Ints  # (N,): those of the searched path that are abreast of each link's end
    deviations: Floats  # (N, DEVIATIONS)
    chain: Floats


class Descent(NamedTuple):
    """The law that the last backward pass found, and work space. The last column of each matrix is for 1."""

    gains: Floats  # (N, 2, Z - 1): the change of the parameters, by that of the rest of the point
    value: Floats  # (Z - 1, Z - 1): the cost to go, as a quadratic form in that change
    scales: Floats  # (Z,): of each column of a point
    jacobian: Floats  # (Z + 1, RESIDUALS + Z - 1): of the residuals and of the next point, transposed
    weighted: Floats  # the same times the cost to go
    quadratic: Floats  # (Z + 1, Z + 1)
    point: Floats
    state: Floats  # (n,)
    options: Ints
    work: Work


def descent_for(model: SteeringModel, links: int) -> Descent:
    """Allocate one for so many links."""
    units, shapes, n = model.surrogate.units, len(model.cells.shape_states), model.tables.states
    halves = np.append(model.cells.half.max(axis=0), 0.0)[
        [*range(shapes), *model.surrogate.control_parameters]
    ]
    scales = (
        [units.length] * 2
        + [1.0, units.speed]
        + [units.acceleration] * 2
        + np.where(halves > 0, halves, 1).tolist()
    )
    size = len(scales)
    return Descent(
        gains=np.zeros((links, 2, size - 1)),
        value=np.zeros((size - 1, size - 1)),
        scales=np.array(scales),
        jacobian=np.zeros((size + 1, RESIDUALS + size - 1)),
        weighted=np.zeros((size + 1, RESIDUALS + size - 1)),
        quadratic=np.zeros((size + 1, size + 1)),
        point=np.zeros(size),
        state=np.zeros(n),
        options=np.zeros(_MOST_OPTIONS, dtype=np.int64),
        work=Work(*map(np.zeros, (model.tables.factors, len(model.tables.divisor), shapes + 3, n))),
    )


@inner_kernel
def _primitive_at(model: SteeringModel, descent: Descent, previous: int, point: Floats, steps: int) -> int:
    """The first primitive that starts at a point and has its parameters, or else the nearest one, or -1."""
    frame, cells, state = model.frame, model.cells, descent.state
    state[frame.x], state[frame.y], state[frame.heading] = point[X], point[Y], point[HEADING]
    for i in range(len(cells.shape_states)):
        state[cells.shape_states[i]] = point[SHAPE + i]
    best, least = -1, math.inf
    for option in range(primitives_for(cells, previous, state, descent.options)):
        primitive, miss = descent.options[option], 0.0
        for i in range(2):
            d, column = model.surrogate.control_parameters[i], len(point) - 2 + i
            if d >= 0:
                outside = abs(point[column] - cells.middle[primitive, d]) - _INSIDE * cells.half[primitive, d]
                miss += max(outside, 0.0) / descent.scales[column]
        if miss < least and model.tables.steps[primitive] >= steps:
            best, least = primitive, miss
    return best


@lean_kernel
def roll_out(
    model: SteeringModel, course: Course, descent: Descent, old: Trial, new: Trial, step: float
) -> float:
    """Follow the law from an old trial, with a share of its step. The cost is infinite if a link has none."""
    size, work, residuals = old.points.shape[1] - 2, descent.work, descent.weighted[0, :RESIDUALS]
    cost, primitive, sample = 0.0, -1, 0
    for i in range(size):
        new.points[0, i] = old.points[0, i]
    for link in range(len(course.stages)):
        point, end, steps = new.points[link], new.points[link + 1], course.stages[link].steps
        for j in range(2):
            change = step * descent.gains[link, j, size]
            for i in range(size):
                change += descent.gains[link, j, i] * (point[i] - old.points[link, i]) / descent.scales[i]
            point[size + j] = old.points[link, size + j] + change * descent.scales[size + j]
        primitive = _primitive_at(model, descent, primitive, point, steps)
        if primitive < 0:
            return math.inf
        turn = advance(model, work, steps, primitive, point, True, end)
        start_link(model.frame, model.cells, primitive, steps, descent.state, new.chain[link])
        for j in range(2):
            d = model.surrogate.control_parameters[j]
            if d >= 0:
                new.chain[link, ALPHA + d] = factor = work.alpha[d]
                point[size + j] = model.cells.middle[primitive, d] + model.cells.half[primitive, d] * factor
        new.samples[link] = sample = abreast(course.path, sample, end[X], end[Y])
        write_deviations(model, course, link, sample, end, new.deviations[link])
        write_residuals(model, work, course, link, primitive, sample, point, end, turn, residuals)
        for residual in residuals:
            cost += residual * residual
    return cost


@inner_kernel
def _linearise(model: SteeringModel, course: Course, descent: Descent, trial: Trial, link: int) -> None:
    """Write `Descent.jacobian` for a link, in multiples of the scales. Its last row has the residuals."""
    size, jacobian, point, end = len(descent.point), descent.jacobian, descent.point, descent.weighted[0]
    primitive, steps = int(trial.chain[link, PRIMITIVE]), int(trial.chain[link, STEPS])
    for column in range(size, -1, -1):
        row = jacobian[column]
        for i in range(size):
            point[i] = trial.points[link, i] + (_NUDGE * descent.scales[i] if i == column else 0.0)
        turn = advance(model, descent.work, steps, primitive, point, False, end)
        write_residuals(
            model, descent.work, course, link, primitive, trial.samples[link], point, end, turn, row
        )
        for i in range(size - 2):
            row[RESIDUALS + i] = (end[i] - trial.points[link + 1, i]) / descent.scales[i]
        row[-1] = 1.0
        for i in range(len(row) if column < size else 0):
            row[i] = (row[i] - jacobian[size, i]) / _NUDGE


@inner_kernel
def _leaves_box(model: SteeringModel, link: Floats, control: int, step: float) -> bool:
    """Whether a control parameter lies on the border of its box, and a step leads outward."""
    d = model.surrogate.control_parameters[control]
    return d >= 0 and link[ALPHA + d] * math.copysign(1.0, step) >= _ON_BORDER


@lean_kernel
def pass_back(
    model: SteeringModel,
    course: Course,
    descent: Descent,
    trial: Trial,
    first: int,
    last: int,
    damping: float,
) -> None:
    """Find the law of the links `last` - 1 down to `first`, from the cost to go after them."""
    size = len(descent.point)
    rest, jacobian, weighted, q, value = (
        size - 2,
        descent.jacobian,
        descent.weighted,
        descent.quadratic,
        descent.value,
    )
    for link in range(last - 1, first - 1, -1):
        _linearise(model, course, descent, trial, link)
        for a in range(size + 1):
            for i in range(RESIDUALS):
                weighted[a, i] = jacobian[a, i]
            for i in range(rest + 1):
                total = 0.0
                for j in range(rest + 1):
                    total += value[i, j] * jacobian[a, RESIDUALS + j]
                weighted[a, RESIDUALS + i] = total
            for b in range(a + 1):
                total = 0.0
                for i in range(RESIDUALS + rest + 1):
                    total += weighted[a, i] * jacobian[b, i]
                q[a, b] = q[b, a] = total
        pp, ps, ss = q[rest, rest] + damping, q[rest, rest + 1], q[rest + 1, rest + 1] + damping
        for _ in range(2):  # pin a parameter whose step would leave the library; then the other's may
            by_p, by_s = q[rest, size], q[rest + 1, size]
            pp += _PINNED * _leaves_box(model, trial.chain[link], 0, ps * by_s - ss * by_p)
            ss += _PINNED * _leaves_box(model, trial.chain[link], 1, ps * by_p - pp * by_s)
        gains, determinant = descent.gains[link], pp * ss - ps * ps
        for i in range(rest + 1):
            a = i if i < rest else size
            gains[0, i] = (ps * q[rest + 1, a] - ss * q[rest, a]) / determinant
            gains[1, i] = (ps * q[rest, a] - pp * q[rest + 1, a]) / determinant
            for j in range(i + 1):
                b = j if j < rest else size
                value[i, j] = value[j, i] = q[a, b] + gains[0, i] * q[rest, b] + gains[1, i] * q[rest + 1, b]

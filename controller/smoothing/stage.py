"""One link as the smoother sees it: where its parameters take the vehicle, and the residuals of its cost.

A *point* holds the pose, the shape states, the speed and both accelerations at a link's start, and then the
values of the link's two control parameters. The cost is the sum of the squared residuals.
L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import wrapped
from controller.search.goals import FULL_MARGIN, Goals, signed_distance, summary_of
from controller.steering.limits import Limits
from controller.steering.steering import SteeringModel
from controller.steering.surrogate import END_TURN, END_VX, START_TURN, START_VX
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

X, Y, HEADING, SPEED, ALONG, ACROSS, SHAPE = range(7)
"""The first columns of a point. The shape states follow, and the control parameters come last."""

WAY, REAR, FRONT, PACE = range(4)
DEVIATIONS = 4
"""From the searched chain at the same time: along its path, aside at both ends of the body, and in speed."""

STAGE = np.dtype(
    [
        ("steps", np.int64),
        ("way", np.float64),  # m along the searched path to the searched link's end
        ("speed", np.float64),  # m/s there
        ("stands", np.bool_),  # whether the link neither starts nor ends in motion
        ("stiffness", np.float64),  # the weight of the corridor
        ("goal", np.int64),  # the one to meet within the link, or -1
        ("goal_step", np.int64),  # and after how many periods
    ]
)

RESIDUALS = 22

_ABREAST = 1e-4  # m; a twin starts right on the samples, where rounding is not to decide

# The roots of the weights, per T. Those of the deviations against that of jerk set how quickly a plan follows
# the searched one: at about 0.6 rad/T along the path, and 1.1 rad/T across it.
_JERK, _ACCELERATION, _CORNERING = 1.0, 0.55, 0.15  # per A/T, and per A
_FOLLOWING = (0.06, 1.0, 1.0, 0.25)  # per L of each deviation, and per V
_DISCOMFORT = 16.0  # per unit beyond a comfort limit; half of it for jerk, and ten times for the rate of turn
_LOW_LIMIT = 1.5  # A; beyond a lower limit than this, the excess counts as a share of it
_FIRST_STEP = 0.25  # of the jerk from an acceleration that is only guessed
_STEADYING, _STANDING_STILL = 0.05, 30.0  # per half width of a parameter from its neutral value
_GOAL = 40.0  # per tracking error by which the goal margin falls short
_GOAL_MARGIN = 1.25 * FULL_MARGIN  # is aimed for, since a penalty always falls a little short of its aim


class Course(NamedTuple):
    """What to stay near."""

    stages: np.ndarray  # of the type `STAGE`, one for each link
    corridor: Floats  # (links, DEVIATIONS, 2): the bounds at each link's end, in L and V
    path: Floats  # (samples, 5): the searched x, y, heading, way from the start, and curvature
    goals: Goals
    limits: Limits
    knows_start: bool  # whether the acceleration before the first link is known, or only taken to be zero


class Work(NamedTuple):
    """Work space for one link."""

    alpha: Floats
    monomials: Floats
    factors: Floats  # those of the surrogate's quadratic forms
    end: Floats  # (n,): a reference state, in the frame of the link's start


@inner_kernel
def _beyond(value: float, low: float, high: float) -> float:
    return value - min(max(value, low), high)


@inner_kernel
def _channel(forms: Floats, factors: Floats) -> float:
    value = 0.0
    for i in range(len(factors)):
        for j in range(i, len(factors)):
            value += forms[i, j] * factors[i] * factors[j]
    return value


@inner_kernel
def factor_for(model: SteeringModel, primitive: int, d: int, value: float) -> float:
    """The α_d that stands for a value, even beyond ±1. It is 0 for a factor that the primitive lacks."""
    half = model.cells.half[primitive, d] if d >= 0 else 0.0
    return (value - model.cells.middle[primitive, d]) / half if half > 0.0 else 0.0


@inner_kernel
def _slice(model: SteeringModel, work: Work, primitive: int, point: Floats, is_clipped: bool) -> None:
    """Write a point's factors and their monomials."""
    shapes, tables = len(model.cells.shape_states), model.tables
    for d in range(len(work.alpha)):
        work.alpha[d] = 0.0
    for i in range(shapes + 2):
        d = i if i < shapes else model.surrogate.control_parameters[i - shapes]
        factor = factor_for(model, primitive, d, point[SHAPE + i])
        work.factors[1 + i] = min(max(factor, -1.0), 1.0) if is_clipped else factor
        if d >= 0:
            work.alpha[d] = work.factors[1 + i]
    work.factors[0] = work.monomials[0] = 1.0
    for t in range(1, len(work.monomials)):
        work.monomials[t] = work.monomials[tables.divisor[t]] * work.alpha[tables.factor[t]]


@inner_kernel
def _pose_after(
    model: SteeringModel, work: Work, primitive: int, point: Floats, steps: int
) -> tuple[float, float, float]:
    """The pose in the world after so many periods of the last slice. `work.end` gets the whole state."""
    frame, rows, end, n = model.frame, model.tables.nominal[primitive], work.end, model.tables.states
    for i in range(n):
        value = 0.0
        for t in range(len(work.monomials)):
            value += work.monomials[t] * rows[t, steps * n + i]
        end[i] = value
    cos, sin, x, y = math.cos(point[HEADING]), math.sin(point[HEADING]), end[frame.x], end[frame.y]
    return point[X] + cos * x - sin * y, point[Y] + sin * x + cos * y, point[HEADING] + end[frame.heading]


@inner_kernel
def _motion_after(model: SteeringModel, work: Work, primitive: int, steps: int) -> tuple[float, float]:
    """The speed and the rate of turn after so many periods of the last slice."""
    forms, share = model.surrogate.forms[primitive], steps / model.tables.steps[primitive]
    speed, turn = _channel(forms[END_VX], work.factors), _channel(forms[END_TURN], work.factors)
    if share < 1.0:
        speed = share * speed + (1 - share) * _channel(forms[START_VX], work.factors)
        turn = share * turn + (1 - share) * _channel(forms[START_TURN], work.factors)
    return speed, turn


@inner_kernel
def abreast(path: Floats, sample: int, x: float, y: float) -> int:
    """The last sample of the searched path, from one on, that a position has passed."""
    while sample < len(path) - 1:
        row = path[sample + 1]
        if (x - row[0]) * math.cos(row[2]) + (y - row[1]) * math.sin(row[2]) < -_ABREAST:
            break
        sample += 1
    return sample


@inner_kernel
def write_deviations(
    model: SteeringModel, course: Course, link: int, sample: int, end: Floats, deviations: Floats
) -> None:
    """Those of the point at a link's end, which is abreast of a sample of the searched path."""
    row, stage, units = course.path[sample], course.stages[link], model.surrogate.units
    cos, sin, dx, dy = math.cos(row[2]), math.sin(row[2]), end[X] - row[0], end[Y] - row[1]
    ahead = cos * dx + sin * dy
    aside, skew = cos * dy - sin * dx - row[4] * ahead**2 / 2, wrapped(end[HEADING] - row[2] - row[4] * ahead)
    deviations[WAY] = (row[3] + ahead - stage.way) / units.length
    deviations[REAR] = (aside + model.frame.outline[0] * skew) / units.length
    deviations[FRONT] = (aside + model.frame.outline[1] * skew) / units.length
    deviations[PACE] = (end[SPEED] - stage.speed) / units.speed


@inner_kernel
def _write_goal_residuals(
    model: SteeringModel, work: Work, course: Course, link: int, primitive: int, point: Floats, out: Floats
) -> None:
    """By how much the position, the heading and the speed lack their margins."""
    stage, outline = course.stages[link], model.frame.outline
    target = course.goals.targets[stage.goal]
    x, y, heading = _pose_after(model, work, primitive, point, stage.goal_step)
    speed = _motion_after(model, work, primitive, stage.goal_step)[0]
    errors = summary_of(model, primitive, stage.steps, 0.0, 0.0, 0.0)
    if target.last_edge > target.first_edge:
        ahead, aside, cos, sin = (
            (outline[0] + outline[1]) / 2,
            (outline[2] + outline[3]) / 2,
            math.cos(heading),
            math.sin(heading),
        )
        edges = course.goals.edges[target.first_edge : target.last_edge]
        inside = signed_distance(edges, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside)
        out[0] = _GOAL * min(inside / errors.position_error - _GOAL_MARGIN, 0.0)
    if target.heading_tolerance < math.pi:
        room = max(target.heading_tolerance - _GOAL_MARGIN * errors.heading_error, 0.0)
        out[1] = _GOAL * _beyond(wrapped(heading - target.heading), -room, room) / errors.heading_error
    inset = min(_GOAL_MARGIN * errors.speed_error, (target.fastest - target.slowest) / 2)
    slowest = target.slowest + inset if target.slowest > 0.0 else -math.inf
    out[2] = _GOAL * _beyond(speed, slowest, target.fastest - inset) / errors.speed_error


@inner_kernel
def advance(
    model: SteeringModel,
    work: Work,
    steps: int,
    primitive: int,
    point: Floats,
    is_clipped: bool,
    end: Floats,
) -> float:
    """Write the point at a link's end, without its parameters, and give the rate of turn there.

    Unless they are clipped, the factors may leave their box, so that derivatives exist at its border.
    """
    _slice(model, work, primitive, point, is_clipped)
    end[X], end[Y], end[HEADING] = _pose_after(model, work, primitive, point, steps)
    for i in range(len(model.cells.shape_states)):
        end[SHAPE + i] = work.end[model.cells.shape_states[i]]
    end[SPEED], turn = _motion_after(model, work, primitive, steps)
    end[ALONG], end[ACROSS] = (end[SPEED] - point[SPEED]) / (steps * model.frame.period), end[SPEED] * turn
    return turn


@inner_kernel
def write_residuals(
    model: SteeringModel,
    work: Work,
    course: Course,
    link: int,
    primitive: int,
    sample: int,
    point: Floats,
    end: Floats,
    turn: float,
    out: Floats,
) -> None:
    """Those of the link that `advance` has just followed."""
    stage, units, limits = course.stages[link], model.surrogate.units, course.limits
    duration = stage.steps * model.frame.period / units.time
    write_deviations(model, course, link, sample, end, out)
    for i in range(DEVIATIONS):
        low, high = course.corridor[link, i, 0], course.corridor[link, i, 1]
        out[DEVIATIONS + i], out[i] = stage.stiffness * _beyond(out[i], low, high), _FOLLOWING[i] * out[i]
    for i in range(2):
        level = end[ALONG + i] / units.acceleration
        jerk = (level - point[ALONG + i] / units.acceleration) / duration
        jerk *= _FIRST_STEP if link == 0 and i == 0 and not course.knows_start else 1.0
        low, high = (-limits.lateral, limits.lateral) if i else (-limits.braking, limits.acceleration)
        out[8 + i], out[10 + i] = (_CORNERING if i else _ACCELERATION) * level, _JERK * jerk
        out[12 + i] = _DISCOMFORT * _beyond(level, low, high) * max(1.0, _LOW_LIMIT / min(high, -low))
        out[14 + i] = _DISCOMFORT * _beyond(jerk, -limits.jerk, limits.jerk) / 2
        factor = work.factors[len(work.factors) - 2 + i]
        weight = _STANDING_STILL if stage.stands else _STEADYING
        out[16 + i] = weight * (factor - model.surrogate.neutral[primitive, i])
    out[18] = 10 * _DISCOMFORT * _beyond(turn * units.time, -limits.turn_rate, limits.turn_rate)
    for i in range(RESIDUALS):
        out[i] = out[i] * math.sqrt(duration) if i < RESIDUALS - 3 else 0.0
    if stage.goal >= 0:
        _write_goal_residuals(model, work, course, link, primitive, point, out[RESIDUALS - 3 :])

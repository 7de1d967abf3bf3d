"""Picks the primitive and parameters that reach a speed and head for a point, for any vehicle.

It is pure pursuit, applied at the end of the primitive: there the path is to bend towards the point.
p and s are the factors of the two control parameters; see `Surrogate`.
L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA, PRIMITIVE, STEPS, Frame, place
from controller.safety.occupancy import sweep_bodies
from controller.steering.cells import Cells, factor_of, primitives_for, start_link
from controller.steering.surrogate import (
    CHANNELS,
    END_COS,
    END_SIN,
    END_TURN,
    END_VX,
    END_VY,
    END_X,
    END_Y,
    START_VX,
    START_VY,
    Surrogate,
)
from maneuvers.slicing import Lines, Tables, slice_nominal
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inlined_kernel, inner_kernel, lean_kernel, long_lived

_MAX_OPTIONS = 64  # primitives that are compared at one state; any further ones are ignored

# Pure pursuit aims beyond the primitive's end by the largest of these and `Surrogate.look_ahead`.
_MIN_LOOK_AHEAD = 4.0  # L
_LOOK_AHEAD_LINKS = 1.2  # durations of the primitive, so that the next link does not overshoot the point
_CREEPING = 1.0  # m/s; well below it, the direction of the velocity is mostly the surrogate's own error

# Solving for the control parameters:
_NEWTON_STEPS = 2  # few suffice to rank moves, and this is the search's innermost loop
_DIFFERENCE_STEP = 0.01  # of p and s, for the Jacobian; small against their range of 2
_DAMPING = 0.02  # of the step in direction, in units of its error; bounds it where steering has little effect
_DAMPING_AT_REST = 0.2  # more, since at rest steering would only chase the surrogate's own errors

# Comparing options. An option's error is the sum of those in speed (in V) and in direction.
_TURN_SCALE = 0.2  # rad/T; the error in the rate of turn that counts like 1 V
_SPEED_SLACK = 0.1  # V; an option whose speeds miss the aim by this much more than the best one's is skipped
_GOOD_ENOUGH = 0.01  # an error below which no further option is tried


@long_lived
class SteeringModel(NamedTuple):
    """What the search knows of a library."""

    frame: Frame
    tables: Tables
    cells: Cells
    surrogate: Surrogate
    body_bulge: Floats  # (P, R), in m: how far a rectangle strays from a straight line between two samples


class Options(NamedTuple):
    """Work space that lists the primitives that can start at one state, and the surrogate at that state."""

    primitives: Ints  # (options,)
    models: Floats  # (options, CHANNELS, 6): each channel's coefficients of 1, p, s, p², ps and s²
    speeds: Floats  # (options, 2): the least and the greatest end speed, in m/s, to first order
    neutral: Floats  # (options, 2): as in `Surrogate`
    factors: Floats  # 1, and then the factors of the shape states


class Aim(NamedTuple):
    """How a primitive is to end."""

    speed: float  # m/s; negative in reverse, and -0.0 for a stop from there
    x: float  # m; the point to head for, in the frame of the primitive's start
    y: float
    turn: float  # rad/s, to the left. Unless it is NaN it replaces the point. Infinite for full steering


def options_for(surrogate: Surrogate) -> Options:
    """Allocate the work space for `find_options`."""
    return Options(
        primitives=np.zeros(_MAX_OPTIONS, dtype=np.int64),
        models=np.zeros((_MAX_OPTIONS, CHANNELS, 6)),
        speeds=np.zeros((_MAX_OPTIONS, 2)),
        neutral=np.zeros((_MAX_OPTIONS, 2)),
        factors=np.ones(surrogate.forms.shape[2] - 2),
    )


@inner_kernel
def _clipped(factor: float) -> float:
    return min(1.0, max(-1.0, factor))


@inlined_kernel
def predict(models: Floats, option: int, channel: int, p: float, s: float) -> float:
    """A channel's value for an option, at the control parameters p and s."""
    return (
        models[option, channel, 0]
        + p * (models[option, channel, 1] + p * models[option, channel, 3] + s * models[option, channel, 4])
        + s * (models[option, channel, 2] + s * models[option, channel, 5])
    )


@inner_kernel
def find_options(model: SteeringModel, previous: int, state: Floats, options: Options) -> int:
    """Fill in the options at a state, and count them. `previous` is the primitive that led there, or -1."""
    cells, forms, z, models = model.cells, model.surrogate.forms, options.factors, options.models
    count, fixed = primitives_for(cells, previous, state, options.primitives), len(z)
    for option in range(count):
        primitive = options.primitives[option]
        for d in range(1, fixed):
            z[d] = factor_of(cells, primitive, d - 1, state[cells.shape_states[d - 1]])
        for channel in range(CHANNELS):
            constant = p = s = 0.0
            for i in range(fixed):
                for j in range(i, fixed):
                    constant += forms[primitive, channel, i, j] * z[i] * z[j]
                p += forms[primitive, channel, i, fixed] * z[i]
                s += forms[primitive, channel, i, fixed + 1] * z[i]
            models[option, channel, 0] = constant
            models[option, channel, 1], models[option, channel, 2] = p, s
            models[option, channel, 3] = forms[primitive, channel, fixed, fixed]
            models[option, channel, 4] = forms[primitive, channel, fixed, fixed + 1]
            models[option, channel, 5] = forms[primitive, channel, fixed + 1, fixed + 1]
        span = abs(models[option, END_VX, 1]) + abs(models[option, END_VX, 2])
        span = span if model.frame.heading >= 0 else math.inf
        options.speeds[option, 0] = models[option, END_VX, 0] - span
        options.speeds[option, 1] = models[option, END_VX, 0] + span
        for control in range(2):
            options.neutral[option, control] = model.surrogate.neutral[primitive, control]
    return count


@inner_kernel
def speed_at_start(options: Options, has_heading: bool) -> float:
    """The speed of the state whose options these are, in m/s. It has a sign if the vehicle has a heading."""
    p, s = options.neutral[0, 0], options.neutral[0, 1]
    vx, vy = predict(options.models, 0, START_VX, p, s), predict(options.models, 0, START_VY, p, s)
    return vx if has_heading else math.sqrt(vx * vx + vy * vy)


@lean_kernel
def start_speed(model: SteeringModel, options: Options, state: Floats) -> float:
    """The speed of a state, in m/s; NaN if no primitive starts there."""
    count = find_options(model, -1, state, options)
    return speed_at_start(options, model.frame.heading >= 0) if count > 0 else math.nan


@inlined_kernel
def _errors(
    models: Floats, option: int, has_heading: bool, aim: Aim, p: float, s: float
) -> tuple[float, float]:
    """By how much the primitive's end misses the aim: in speed (m/s), and in direction.

    The second is a rate of turn (rad/s). Without a heading, it is the velocity across the line to the point.
    """
    vx = predict(models, option, END_VX, p, s)
    dx, dy = aim.x - predict(models, option, END_X, p, s), aim.y - predict(models, option, END_Y, p, s)
    squared = dx * dx + dy * dy + 1e-18
    if not has_heading:
        vy, distance = predict(models, option, END_VY, p, s), math.sqrt(squared)
        return (vx * dx + vy * dy) / distance - aim.speed, (vy * dx - vx * dy) / distance
    wanted = aim.turn
    if math.isnan(wanted):
        cos, sin = predict(models, option, END_COS, p, s), predict(models, option, END_SIN, p, s)
        ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
        # The arc starts along the velocity, which differs from the heading where tyres slip.
        aside -= ahead * predict(models, option, END_VY, p, s) * vx / (vx * vx + _CREEPING**2)
        if ahead * math.copysign(1.0, aim.speed) < 0.0:  # it drives away from the point, so take it as abeam
            aside = math.copysign(math.sqrt(squared), aside)
        wanted = vx * 2 * aside / squared  # on the arc through the point
    return vx - aim.speed, predict(models, option, END_TURN, p, s) - wanted


@inlined_kernel
def _solve_for_parameters(
    models: Floats, option: int, has_heading: bool, aim: Aim, p: float, s: float, damping: float
) -> tuple[float, float]:
    """Improve p and s by Newton steps. The speed comes first; the direction takes the freedom that is left.

    [[a, b], [c, d]] is the Jacobian of the errors in speed and direction by p and s.
    """
    for _ in range(_NEWTON_STEPS):
        speed, direction = _errors(models, option, has_heading, aim, p, s)
        by_p = _errors(models, option, has_heading, aim, p + _DIFFERENCE_STEP, s)
        by_s = _errors(models, option, has_heading, aim, p, s + _DIFFERENCE_STEP)
        a, b = (by_p[0] - speed) / _DIFFERENCE_STEP, (by_s[0] - speed) / _DIFFERENCE_STEP
        c, d = (by_p[1] - direction) / _DIFFERENCE_STEP, (by_s[1] - direction) / _DIFFERENCE_STEP
        norm = a * a + b * b
        if norm > 1e-12:
            new_p, new_s = _clipped(p - speed * a / norm), _clipped(s - speed * b / norm)
            direction += c * (new_p - p) + d * (new_s - s)
            share = (d * a - c * b) / norm  # project (c, d) on the line of equal speed, (-b, a)
            p, s, c, d = new_p, new_s, -b * share, a * share
        step = direction / (c * c + d * d + damping * damping)
        p, s = _clipped(p - step * c), _clipped(s - step * d)
    return p, s


@inner_kernel
def choose(
    options: Options, count: int, has_heading: bool, aim: Aim, speed_unit: float, time_unit: float
) -> tuple[int, float, float]:
    """The option, among the first `count`, and the p and s that come nearest to an aim."""
    speeds, models = options.speeds, options.models
    least = math.inf
    for option in range(count):
        least = min(least, max(0.0, speeds[option, 0] - aim.speed, aim.speed - speeds[option, 1]))
    direction_unit = _TURN_SCALE / time_unit if has_heading else speed_unit
    damping = direction_unit * (_DAMPING_AT_REST if has_heading and aim.speed == 0.0 else _DAMPING)
    full_steering = aim.turn if has_heading and math.isinf(aim.turn) else 0.0
    if full_steering != 0.0:  # the direction is set below, so the Newton steps are to mend only the speed
        aim, damping, direction_unit = Aim(aim.speed, aim.x, aim.y, turn=0.0), math.inf, math.inf
    best, least_error = (0, 0.0, 0.0), math.inf
    for option in range(count):
        shortfall = max(speeds[option, 0] - aim.speed, aim.speed - speeds[option, 1])
        if shortfall > least + _SPEED_SLACK * speed_unit:
            continue
        p, s = options.neutral[option, 0], options.neutral[option, 1]
        if (
            full_steering != 0.0
        ):  # all the way along the line of equal speed, even where that has no effect yet
            a, b = models[option, END_VX, 1], models[option, END_VX, 2]
            run = math.copysign(2 / (max(abs(a), abs(b)) + 1e-12), full_steering)
            p, s = _clipped(p - b * run), _clipped(s + a * run)
        p, s = _solve_for_parameters(models, option, has_heading, aim, p, s, damping)
        speed, direction = _errors(models, option, has_heading, aim, p, s)
        error = abs(speed) / speed_unit + abs(direction) / direction_unit
        if error < least_error:
            best, least_error = (option, p, s), error
            if error < _GOOD_ENOUGH:
                break
    return best


@inner_kernel
def write_link(model: SteeringModel, primitive: int, p: float, s: float, state: Floats, link: Floats) -> None:
    """Write the whole primitive as a link that starts at a state, with the control parameters p and s."""
    start_link(model.frame, model.cells, primitive, model.tables.steps[primitive], state, link)
    for control in range(2):
        d = model.surrogate.control_parameters[control]
        if d >= 0 and model.cells.half[primitive, d] > 0.0:
            link[ALPHA + d] = s if control else p


@inner_kernel
def follow(model: SteeringModel, link: Floats, lines: Lines, path: Floats) -> int:
    """Write a link's reference to `path`, in world coordinates, and return the row at which it ends."""
    slice_nominal(model.tables, int(link[PRIMITIVE]), link[ALPHA:], lines)
    place(model.frame, link, lines.nominal, path)
    return int(link[STEPS])


@inner_kernel
def look_ahead(model: SteeringModel, speed: float, duration: float) -> float:
    """How far to aim, in metres from the start of a primitive that lasts `duration` seconds."""
    units = model.surrogate.units
    seconds_beyond = max(model.surrogate.look_ahead, _LOOK_AHEAD_LINKS * duration)
    return abs(speed) * duration + max(_MIN_LOOK_AHEAD * units.length, abs(speed) * seconds_beyond)


@inner_kernel
def sweep_link(
    model: SteeringModel, link: Floats, share: float, lines: Lines, path: Floats, sweeps: Floats
) -> None:
    """Write a link's reference, and its sweeps with room for a share of the settled tracking error."""
    steps, primitive = follow(model, link, lines, path), int(link[PRIMITIVE])
    margins = model.surrogate.margins[primitive]
    for i in range(len(margins)):
        lines.centre[i], lines.radius[i] = 0.0, share * margins[i]
    sweep_bodies(model.frame, path, lines.centre, lines.radius, model.body_bulge[primitive], sweeps[:steps])

"""Picks the primitive and parameters that reach a speed and head for a point, for any vehicle.

It is pure pursuit, applied at the end of the primitive: there the path is to bend towards the point.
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
from zonoplan._base.compiled import inner_kernel, lean_kernel

_MOST_OPTIONS = 64


class SteeringModel(NamedTuple):
    """What the search knows of a library."""

    frame: Frame
    tables: Tables
    cells: Cells
    surrogate: Surrogate
    body_bulge: Floats


class Options(NamedTuple):
    """The primitives that can start at one state.

    Each channel of the preview is cut down to the coefficients of 1, p, s, p², ps and s² in the two levers.
    """

    primitives: Ints
    models: Floats  # (options, CHANNELS, 6)
    speeds: Floats  # (options, 2): the least and the greatest end speed
    neutral: Floats
    factors: Floats


class Aim(NamedTuple):
    """An end speed, and a point in the primitive's frame or else (if not NaN) an end rate of turn.

    The two infinite rates stand for full steering, either way.
    """

    speed: float
    x: float
    y: float
    turn: float


def options_for(surrogate: Surrogate) -> Options:
    return Options(
        np.zeros(_MOST_OPTIONS, dtype=np.int64),
        np.zeros((_MOST_OPTIONS, CHANNELS, 6)),
        np.zeros((_MOST_OPTIONS, 2)),
        np.zeros((_MOST_OPTIONS, 2)),
        np.ones(surrogate.forms.shape[2] - 2),
    )


@inner_kernel
def predict(models: Floats, option: int, channel: int, p: float, s: float) -> float:
    """A channel's value at two lever positions."""
    return (
        models[option, channel, 0]
        + p * (models[option, channel, 1] + p * models[option, channel, 3] + s * models[option, channel, 4])
        + s * (models[option, channel, 2] + s * models[option, channel, 5])
    )


@inner_kernel
def find_options(model: SteeringModel, previous: int, state: Floats, options: Options) -> int:
    """Fill in the options at a state that a primitive (or -1) has led to, and count them."""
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
            models[option, channel, 0], models[option, channel, 1], models[option, channel, 2] = (
                constant,
                p,
                s,
            )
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
def speed_at_start(options: Options, turns: bool) -> float:
    """The speed of the state whose options these are. It has a sign if the vehicle turns."""
    p, s = options.neutral[0, 0], options.neutral[0, 1]
    vx, vy = predict(options.models, 0, START_VX, p, s), predict(options.models, 0, START_VY, p, s)
    return vx if turns else math.sqrt(vx * vx + vy * vy)


@lean_kernel
def start_speed(model: SteeringModel, options: Options, state: Floats) -> float:
    """The speed of a state; NaN if no primitive starts there."""
    count = find_options(model, -1, state, options)
    return speed_at_start(options, model.frame.heading >= 0) if count > 0 else math.nan


@inner_kernel
def _misses(models: Floats, option: int, turns: bool, aim: Aim, p: float, s: float) -> tuple[float, float]:
    """By how much the end misses the aim's speed, and its direction."""
    vx = predict(models, option, END_VX, p, s)
    dx, dy = aim.x - predict(models, option, END_X, p, s), aim.y - predict(models, option, END_Y, p, s)
    squared = dx * dx + dy * dy + 1e-18
    if not turns:
        vy, distance = predict(models, option, END_VY, p, s), math.sqrt(squared)
        return (vx * dx + vy * dy) / distance - aim.speed, (vy * dx - vx * dy) / distance
    wanted = aim.turn
    if math.isnan(wanted):
        cos, sin = predict(models, option, END_COS, p, s), predict(models, option, END_SIN, p, s)
        aside = cos * dy - sin * dx
        if cos * dx + sin * dy < 0.0:
            aside = math.copysign(math.sqrt(squared), aside)
        wanted = vx * 2 * aside / squared
    return vx - aim.speed, predict(models, option, END_TURN, p, s) - wanted


@inner_kernel
def _set_control_parameters(
    models: Floats, option: int, turns: bool, aim: Aim, p: float, s: float, damping: float
) -> tuple[float, float]:
    """Newton steps in which the speed comes first, and the direction takes the freedom that is left."""
    nudge = 0.01
    for _ in range(2):
        speed, direction = _misses(models, option, turns, aim, p, s)
        by_p, by_s = (
            _misses(models, option, turns, aim, p + nudge, s),
            _misses(models, option, turns, aim, p, s + nudge),
        )
        a, b = (by_p[0] - speed) / nudge, (by_s[0] - speed) / nudge
        c, d = (by_p[1] - direction) / nudge, (by_s[1] - direction) / nudge
        norm = a * a + b * b
        if norm > 1e-12:
            new_p, new_s = (
                min(1.0, max(-1.0, p - speed * a / norm)),
                min(1.0, max(-1.0, s - speed * b / norm)),
            )
            direction += c * (new_p - p) + d * (new_s - s)
            share = (d * a - c * b) / norm
            p, s, c, d = new_p, new_s, -b * share, a * share
        step = direction / (c * c + d * d + damping * damping)
        p, s = min(1.0, max(-1.0, p - step * c)), min(1.0, max(-1.0, s - step * d))
    return p, s


@inner_kernel
def choose(
    options: Options, count: int, turns: bool, aim: Aim, speed_unit: float, time_unit: float
) -> tuple[int, float, float]:
    """The option and lever positions that come nearest to an aim."""
    speeds, models = options.speeds, options.models
    least = math.inf
    for option in range(count):
        least = min(least, max(0.0, speeds[option, 0] - aim.speed, aim.speed - speeds[option, 1]))
    direction_unit = 0.2 / time_unit if turns else speed_unit
    # At a standstill steering has next to no effect, and must not be spent on the preview's errors.
    damping = direction_unit * (0.2 if turns and aim.speed == 0.0 else 0.02)
    hard = aim.turn if turns and math.isinf(aim.turn) else 0.0
    if hard != 0.0:
        aim, damping, direction_unit = Aim(aim.speed, aim.x, aim.y, 0.0), math.inf, math.inf
    best, best_miss = (0, 0.0, 0.0), math.inf
    for option in range(count):
        if max(speeds[option, 0] - aim.speed, aim.speed - speeds[option, 1]) > least + 0.1 * speed_unit:
            continue
        p, s = options.neutral[option, 0], options.neutral[option, 1]
        if hard != 0.0:  # all the way along the line of equal speed, even where that has no effect yet
            a, b = models[option, END_VX, 1], models[option, END_VX, 2]
            run = math.copysign(2 / (max(abs(a), abs(b)) + 1e-12), hard)
            p, s = min(1.0, max(-1.0, p - b * run)), min(1.0, max(-1.0, s + a * run))
        p, s = _set_control_parameters(models, option, turns, aim, p, s, damping)
        speed, direction = _misses(models, option, turns, aim, p, s)
        miss = abs(speed) / speed_unit + abs(direction) / direction_unit
        if miss < best_miss:
            best, best_miss = (option, p, s), miss
            if miss < 0.01:
                break
    return best


@inner_kernel
def write_link(model: SteeringModel, primitive: int, p: float, s: float, state: Floats, link: Floats) -> None:
    """Write the whole primitive as a link that starts at a state."""
    start_link(model.frame, model.cells, primitive, model.tables.steps[primitive], state, link)
    for control in range(2):
        d = model.surrogate.control_parameters[control]
        if d >= 0 and model.cells.half[primitive, d] > 0.0:
            link[ALPHA + d] = s if control else p


@inner_kernel
def follow(model: SteeringModel, link: Floats, lines: Lines, path: Floats) -> int:
    """Write a link's reference in world coordinates, and give the row at which it ends."""
    slice_nominal(model.tables, int(link[PRIMITIVE]), link[ALPHA:], lines)
    place(model.frame, link, lines.nominal, path)
    return int(link[STEPS])


@inner_kernel
def look_ahead(model: SteeringModel, speed: float, duration: float) -> float:
    """How far from the start of a primitive to aim."""
    units = model.surrogate.units
    return abs(speed) * duration + max(4.0 * units.length, abs(speed) * max(units.time, 1.2 * duration))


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

"""A cheap model of each primitive, fitted to its stored sets. It steers the search and proves nothing."""

from typing import NamedTuple

import numpy as np

from controller.steering.stopping_errors import stopping_errors
from maneuvers.library import Library
from maneuvers.primitive import level_of
from maneuvers.slicing import Tables
from zonoplan._base.arrays import Floats, Ints

END_X, END_Y, END_COS, END_SIN, END_VX, END_VY, END_TURN, START_VX, START_VY, START_TURN = range(10)
CHANNELS = 10
"""The surrogate's outputs, or *channels*.

They are the pose at a primitive's end, in the frame of its start (m; cosine and sine of the heading), and at
both ends the velocity in the vehicle's own frame (m/s) and the rate of turn (rad/s).
"""

# These two define `Units`, and are a passenger car's figures in m and m/s².
BODY_LENGTH = 4.5  # the longer side of the first body, in `Units.length`
_TOP_ACCELERATION = 8.0  # the library's largest, in `Units.acceleration`
_MAX_TIME_UNIT = 8.0  # times the longest primitive, for a vehicle that hardly accelerates

_SAMPLES_PER_ENTRY = 3  # random α per entry of a quadratic form, so that its fit is well overdetermined
_SETTLING = 4.0  # `Units.time` after which a tracking error counts as settled; longer gives wider margins
_MARGIN_RESERVE = 1.05  # times the estimated error; more spares failed proofs, but closes narrow gaps
_SLOWEST_SHARE = 0.01  # of the top speed; slower motion counts as this fast, to keep curvatures finite

_LOOK_AHEAD = 1.0  # `Units.time`; a further aim is smoother, and cuts corners

# A library with stepwise tubes has these instead. Its tubes are wide, so they leave no room to cut corners,
# and its feedback leaves less of the vehicle's acceleration to the references.
_CLOSE_LOOK_AHEAD, _LOW_TOP_ACCELERATION = 0.7, 6.0
_STOP_SHARE = 0.7  # of the error at the end of a stop; most of the way has less, and a stop can move aside

# A reference must end well inside the states of rest, so that its tracking error fits in as well.
_REST_SHARE = 0.2  # of `Platform.rest`
_HOVER_SHARE = 0.1  # of `Hover.settled`


class Units(NamedTuple):
    """A vehicle's own scale, in which one set of weights serves all. For a passenger car each is about 1."""

    length: float  # m; L in comments
    time: float  # s; T
    speed: float  # m/s; V = L / T
    acceleration: float  # m/s²; A = L / T²


class Surrogate(NamedTuple):
    """A cheap model of P primitives: each channel as a quadratic form in z = (1, shape factors, p, s).

    The shape factors stand for the start state. p and s are the factors of the two *control parameters*,
    which are the parameters with the most effect on speed and direction. All other factors are zero.
    """

    forms: Floats  # (P, CHANNELS, Z, Z), upper triangular
    control_parameters: Ints  # (2,): the indices of p and s in α; -1 where the library has too few
    neutral: Floats  # (P, 2): the p and s at which the parameters are nearest to zero
    margins: Floats  # (P, line): the tracking error to leave room for, laid out as in `Tables`
    rest_bounds: Floats  # (n, 2): the lower and upper bounds within which a reference state counts as at rest
    units: Units
    look_ahead: float  # s; pure pursuit aims so far beyond a primitive's end, at the present speed
    top_speed: float  # m/s; the highest at the end of any primitive
    cornering: Floats  # (2, any): rising curvatures (1/m), and the library's highest speed at each (m/s)


def surrogate_of(library: Library, tables: Tables, whole_sets: bool) -> Surrogate:
    """Fit the surrogate by least squares. With `whole_sets`, its margins are those of unsliced sets."""
    shape, factors = len(library.platform.shape_states), len(library.factors)
    size = shape + 3
    alpha = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES_PER_ENTRY * size * size, factors))
    control_parameters = _control_parameters(library, alpha)
    alpha[:, np.setdiff1d(np.arange(shape, factors), control_parameters)] = 0
    channels = _channels(library, alpha)

    padded = np.column_stack([alpha, np.zeros(len(alpha))])
    z = np.column_stack([np.ones(len(alpha)), alpha[:, :shape], padded[:, control_parameters]])
    rows, columns = np.triu_indices(size)
    forms = np.zeros((len(library), CHANNELS, size, size))
    forms[:, :, rows, columns] = channels @ np.linalg.pinv(z[:, rows] * z[:, columns]).T

    low, high = np.pad(library.stack.cell, ((0, 0), (0, 1), (0, 0)))[:, control_parameters].transpose(2, 0, 1)
    neutral = np.clip(-(low + high) / np.where(high > low, high - low, np.inf), -1, 1)
    top_speed = float(np.hypot(channels[:, END_VX], channels[:, END_VY]).max())
    units = _units(library, channels)
    if library.stack.stepwise.any() and not whole_sets:
        margins = _margins_of_stops(library, tables, channels, units)
    else:
        margins = _margins(library, tables, whole_sets=whole_sets, duration=_SETTLING * units.time)
    return Surrogate(
        forms=forms,
        control_parameters=control_parameters,
        neutral=np.ascontiguousarray(neutral),
        margins=margins,
        rest_bounds=_rest_bounds(library),
        units=units,
        look_ahead=(_CLOSE_LOOK_AHEAD if library.stack.stepwise.any() else _LOOK_AHEAD) * units.time,
        top_speed=top_speed,
        cornering=_cornering(library, channels),
    )


def _channels(library: Library, alpha: Floats) -> Floats:
    """The channels (P, CHANNELS, samples) of each primitive's reference, at each row of `alpha`."""
    platform, stack = library.platform, library.stack
    monomials = np.prod(alpha[:, None] ** library.exponents, axis=2).T
    everyone = np.arange(len(library))

    def pose(sample: Ints) -> Floats:
        states = stack.reference[everyone, :, sample].swapaxes(1, 2).astype(float, order="C")
        x, y = (states[:, i] @ monomials for i in platform.position)
        return np.array(
            [x, y, 0 * x if platform.heading is None else states[:, platform.heading] @ monomials]
        )

    def twist(sample: Ints, inward: int) -> Floats:
        """Velocity and rate of turn, by one-sided differences: of second order, given two periods."""
        here, near, far = (pose(sample + inward * np.minimum(k, stack.steps)) for k in range(3))
        change = np.where(stack.steps[:, None] > 1, 2 * near - 1.5 * here - 0.5 * far, near - here)
        vx, vy, turn = inward * change / platform.period
        cos, sin = np.cos(here[2]), np.sin(here[2])
        return np.array([cos * vx + sin * vy, cos * vy - sin * vx, turn])

    x, y, heading = pose(stack.steps)
    ends = [
        x,
        y,
        np.cos(heading),
        np.sin(heading),
        *twist(stack.steps, inward=-1),
        *twist(0 * stack.steps, inward=1),
    ]
    return np.stack(ends, axis=1)


def _control_parameters(library: Library, alpha: Floats) -> Ints:
    """Pick two parameters greedily, each for the effect on the end velocity that the other lacks."""
    shape, control_parameters = len(library.platform.shape_states), [-1, -1]
    if len(library.parameters) <= 2:
        control_parameters[: len(library.parameters)] = range(shape, len(library.factors))
        return np.array(control_parameters)
    velocities = _channels(library, alpha)[:, END_VX : END_TURN + 1]
    effects = np.abs(velocities @ np.linalg.pinv(alpha).T).mean(axis=0)[:, shape:]
    effects[1] *= effects[2].max() < 1e-9  # a vehicle that can turn is steered by turning
    for control in range(2):
        control_parameters[control] = best = int(np.linalg.norm(effects, axis=0).argmax())
        direction = effects[:, best] / (np.linalg.norm(effects[:, best]) or 1.0)
        effects = effects - np.outer(direction, direction @ effects)
    return shape + np.array(control_parameters)


def _units(library: Library, channels: Floats) -> Units:
    """Take the scale from the body's size and from the library's largest acceleration."""
    back, front, right, left = library.platform.bodies[0]
    length = max(front - back, left - right) / BODY_LENGTH
    gain = channels[:, END_VX : END_VY + 1] - channels[:, START_VX : START_VY + 1]
    seconds = library.stack.steps * library.platform.period
    top = _LOW_TOP_ACCELERATION if library.stack.stepwise.any() else _TOP_ACCELERATION
    acceleration = float((np.linalg.norm(gain, axis=1).max(axis=1) / seconds).max()) / top
    # Where speed is an input, or never changes, the primitives' duration sets the pace.
    time = np.sqrt(length / max(acceleration, 1e-12))
    time = float(np.clip(time, seconds.min(), _MAX_TIME_UNIT * seconds.max()))
    length = float(max(length, acceleration * time**2))  # a small, nimble vehicle moves in larger steps
    return Units(length=length, time=time, speed=length / time, acceleration=length / time**2)


def _cornering(library: Library, channels: Floats) -> Floats:
    """The table `Surrogate.cornering`, from the speeds and rates of turn at which primitives start."""
    speeds = np.hypot(channels[:, START_VX], channels[:, START_VY]).ravel()
    if library.platform.heading is None:
        return np.array([[0.0], [speeds.max()]])
    fastest_first = np.argsort(-speeds)
    slowest = _SLOWEST_SHARE * speeds.max() + 1e-12
    curvatures = np.abs(channels[:, START_TURN]).ravel() / np.maximum(speeds, slowest)
    curvatures, first = np.unique(np.maximum.accumulate(curvatures[fastest_first]), return_index=True)
    return np.array([curvatures, speeds[fastest_first[first]]])


def _margins(library: Library, tables: Tables, whole_sets: bool, duration: float) -> Floats:
    """The tracking error that builds up at α = 0 as each primitive is repeated for `duration` seconds.

    With `whole_sets`, it is the error from the primitive's whole initial set.
    """
    stack, noise = library.stack, library.platform.padded(library.platform.noise)
    count, n = len(library), tables.states
    if whole_sets:
        response = np.abs(tables.transition[:, 0].reshape(count, n, -1))
        return _MARGIN_RESERVE * (tables.spread[:, -1] + (stack.envelope[:, :1] @ response)[:, 0])
    everyone = np.arange(count)
    once, fresh = stack.transition[everyone, 0, :, stack.steps], stack.generators_by_level()
    start, fresh, errors = np.diag(noise), fresh[everyone, :, stack.steps], np.tile(noise, (count, 1))
    levels, by_age = [], []  # the level of each run, and what is left of each level's generators by their age
    for _ in range(max(1, round(duration / library.platform.period / np.median(stack.steps)))):
        levels.append(level_of(stack.inner_boxes, errors))
        by_age.append(np.abs(fresh).sum(axis=2))
        start, fresh = start @ once, fresh @ once[:, None]
        added = (left[everyone, level] for left, level in zip(by_age, reversed(levels), strict=True))
        errors = np.abs(start).sum(axis=1) + sum(added)
    margins = np.zeros_like(tables.bound)
    margins[:, : tables.inputs_at] = np.tile(noise + errors, tables.inputs_at // n)
    return _MARGIN_RESERVE * margins


def _margins_of_stops(library: Library, tables: Tables, channels: Floats, units: Units) -> Floats:
    """Like `_margins`, from the errors on the way to rest."""
    seconds, means = library.stack.steps * library.platform.period, channels.mean(axis=2)
    accelerations = (means[:, END_VX] - means[:, START_VX]) / seconds / units.acceleration
    runs = max(1, round(_SETTLING * units.time / np.median(seconds)))
    errors = stopping_errors(library, np.abs(means[:, START_VX]), accelerations, runs)
    margins = np.zeros_like(tables.bound)
    margins[:, : tables.inputs_at] = np.tile(errors, tables.inputs_at // tables.states)
    return _STOP_SHARE * margins


def _rest_bounds(library: Library) -> Floats:
    """`Surrogate.rest_bounds`, from the states in which the brake holds, or else from the hover."""
    platform = library.platform
    bounds = np.tile([-np.inf, np.inf], (len(platform.error_states), 1))
    if platform.rest is not None:
        bounded = np.flatnonzero(np.isfinite(platform.rest).all(axis=1))
        middle = platform.rest[bounded].mean(axis=1, keepdims=True)
        bounds[bounded] = middle + _REST_SHARE * (platform.rest[bounded] - middle)
    elif library.hover is not None:
        shape = list(platform.shape_states)
        middle = library.stack.cell[library.hover.primitive, : len(shape)].mean(axis=1, keepdims=True)
        bounds[shape] = middle + _HOVER_SHARE * library.hover.settled[shape, None] * (-1, 1)
    return bounds

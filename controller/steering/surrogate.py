"""Cheap guesses about each primitive, fitted to its stored sets. They steer the search and prove nothing."""

from typing import NamedTuple

import numpy as np

from maneuvers.library import Library
from maneuvers.slicing import Tables
from zonoplan._base.arrays import Floats, Ints

END_X, END_Y, END_COS, END_SIN, END_VX, END_VY, END_TURN, START_VX, START_VY, START_TURN = range(10)
CHANNELS = 10
"""The pose at a primitive's end, and the velocity in the vehicle's frame and rate of turn at both ends."""

_SETTLING = 4.0  # units of time after which a tracking error counts as settled


class Units(NamedTuple):
    """A vehicle's own scale, in which one set of weights serves all. For a passenger car each is about 1."""

    length: float
    time: float
    speed: float
    acceleration: float


class Surrogate(NamedTuple):
    """Each channel as a quadratic form in (1, the shape states' factors, two levers).

    The levers are the two parameters with the most say in speed and direction; -1 stands for none.
    """

    forms: Floats  # (P, CHANNELS, Z, Z), upper triangular
    control_parameters: Ints
    neutral: Floats  # (P, 2): the levers' factors nearest to a parameter of zero
    margins: Floats  # (P, line): the tracking error to leave room for
    calm: Floats  # (n, 2): the reference states from which the vehicle can rest
    units: Units
    top_speed: float
    cornering: Floats  # (2, any): rising curvatures, and the highest speed at which the library has each


def surrogate_of(library: Library, tables: Tables, whole_sets: bool) -> Surrogate:
    shape, factors = len(library.platform.shape_states), len(library.factors)
    size = shape + 3
    alpha = np.random.default_rng(0).uniform(-1, 1, (3 * size * size, factors))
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
    margins = _margins(library, tables, whole_sets, _SETTLING * units.time)
    return Surrogate(
        forms,
        control_parameters,
        np.ascontiguousarray(neutral),
        margins,
        _calm(library),
        units,
        top_speed,
        _cornering(library, channels),
    )


def _channels(library: Library, alpha: Floats) -> Floats:
    """(P, CHANNELS, samples of α)"""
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
        """One-sided differences: of second order, if the primitive has two periods."""
        here, near, far = (pose(sample + inward * np.minimum(k, stack.steps)) for k in range(3))
        change = np.where(stack.steps[:, None] > 1, 2 * near - 1.5 * here - 0.5 * far, near - here)
        vx, vy, turn = inward * change / platform.period
        cos, sin = np.cos(here[2]), np.sin(here[2])
        return np.array([cos * vx + sin * vy, cos * vy - sin * vx, turn])

    x, y, heading = pose(stack.steps)
    ends = [x, y, np.cos(heading), np.sin(heading), *twist(stack.steps, -1), *twist(0 * stack.steps, 1)]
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
    back, front, right, left = library.platform.bodies[0]
    length = max(front - back, left - right) / 4.5
    gain = channels[:, END_VX : END_VY + 1] - channels[:, START_VX : START_VY + 1]
    seconds = library.stack.steps * library.platform.period
    acceleration = float((np.linalg.norm(gain, axis=1).max(axis=1) / seconds).max()) / 8
    # Where speed is an input, or never changes, the primitives' duration sets the pace.
    time = float(np.clip(np.sqrt(length / max(acceleration, 1e-12)), seconds.min(), 8 * seconds.max()))
    length = float(max(length, acceleration * time**2))  # a small, nimble vehicle moves in larger steps
    return Units(length, time, length / time, length / time**2)


def _cornering(library: Library, channels: Floats) -> Floats:
    speeds = np.hypot(channels[:, START_VX], channels[:, START_VY]).ravel()
    if library.platform.heading is None:
        return np.array([[0.0], [speeds.max()]])
    fastest_first = np.argsort(-speeds)
    curvatures = np.abs(channels[:, START_TURN]).ravel() / np.maximum(speeds, 0.01 * speeds.max() + 1e-12)
    curvatures, first = np.unique(np.maximum.accumulate(curvatures[fastest_first]), return_index=True)
    return np.array([curvatures, speeds[fastest_first[first]]])


def _margins(library: Library, tables: Tables, whole_sets: bool, duration: float) -> Floats:
    """The error that builds up at α = 0 as a primitive is repeated, or that of its whole initial set."""
    stack, noise = library.stack, library.platform.noise
    count, n = len(library), tables.states
    if whole_sets:
        response = np.abs(tables.transition[:, 0].reshape(count, n, -1))
        return 1.05 * (tables.spread + (stack.envelope[:, :1] @ response)[:, 0])
    everyone = np.arange(count)
    once, fresh = stack.transition[everyone, 0, :, stack.steps], stack.generators[everyone, stack.steps]
    start, settled = np.diag(noise), np.tile(noise, (count, 1))
    for _ in range(max(1, round(duration / library.platform.period / np.median(stack.steps)))):
        start, fresh, settled = start @ once, fresh @ once, settled + np.abs(fresh).sum(axis=1)
    margins = np.zeros_like(tables.spread)
    margins[:, : tables.inputs_at] = np.tile(settled + np.abs(start).sum(axis=1), tables.inputs_at // n)
    return 1.05 * margins


def _calm(library: Library) -> Floats:
    platform = library.platform
    calm = np.tile([-np.inf, np.inf], (len(platform.states), 1))
    if platform.rest is not None:
        bounded = np.isfinite(platform.rest).all(axis=1)
        middle = platform.rest[bounded].mean(axis=1, keepdims=True)
        calm[bounded] = middle + 0.2 * (platform.rest[bounded] - middle)
    elif library.hover is not None:
        shape = list(platform.shape_states)
        middle = library.stack.cell[library.hover.primitive, : len(shape)].mean(axis=1, keepdims=True)
        calm[shape] = middle + 0.1 * library.hover.settled[shape, None] * (-1, 1)
    return calm

"""Links, which are slices of primitives placed in the world, and chains of them.

A chain is an array with a row per link: the columns named here, then the factors α.
"""

import math
from typing import NamedTuple

import numpy as np

from maneuvers.library import Library
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

PRIMITIVE, STEPS, X, Y, HEADING, ALPHA = range(6)

_MISMATCH = 0.25  # the share of its initial errors by which a state may miss a primitive's cell


class Frame(NamedTuple):
    """Where the pose lies in the state, and the bodies about it. See `Platform`."""

    period: float
    x: int
    y: int
    heading: int  # -1 if translation is the only symmetry
    bodies: Floats
    body_headings: Floats


class Cells(NamedTuple):
    """The map from states to factors, and the automaton's edges. Row P of the edges lists all primitives."""

    shape_states: Ints
    middle: Floats  # (P, D)
    half: Floats
    mismatch: Floats  # (P, shape states)
    starts: Ints
    targets: Ints


def frame_of(library: Library) -> Frame:
    platform = library.platform
    heading = -1 if platform.heading is None else int(platform.heading)
    x, y = map(int, platform.position)
    bodies, headings = (
        np.array(a, dtype=float, order="C") for a in (platform.bodies, platform.body_headings)
    )
    return Frame(float(platform.period), x, y, heading, bodies, headings)


def cells_of(library: Library) -> Cells:
    shape_states = np.array(library.platform.shape_states, dtype=np.int64)
    low, high = np.moveaxis(library.stack.cell, 2, 0)
    starts, targets, _ = library.edges
    return Cells(
        shape_states,
        (low + high) / 2,
        (high - low) / 2,
        np.ascontiguousarray(_MISMATCH * library.stack.envelope[:, 0, shape_states]),
        np.append(starts, starts[-1] + len(library)),
        np.append(targets, np.arange(len(library))),
    )


def boundaries_of(chain: Floats) -> Ints:
    """The sample at which each link starts, and that at which the last one ends."""
    boundaries = np.zeros(len(chain) + 1, dtype=np.int64)
    boundaries[1:] = chain[:, STEPS].cumsum()
    return boundaries


def cut(chain: Floats, steps: int) -> Floats:
    """The chain's first `steps` periods: any prefix of a primitive is a primitive as well."""
    boundaries = boundaries_of(chain)
    prefix = chain[: np.searchsorted(boundaries[:-1], steps)].copy()
    if len(prefix):
        prefix[-1, STEPS] -= max(0, boundaries[len(prefix)] - steps)
    return prefix


@inner_kernel
def wrapped(angle: float) -> float:
    """The same direction within [-π, π]."""
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))


@inner_kernel
def primitives_for(cells: Cells, previous: int, state: Floats, out: Ints) -> int:
    """List the successors of a primitive (any, for -1) whose cells hold a state, or else nearly do."""
    row = previous if previous >= 0 else len(cells.middle)
    shape_states, middle, half, mismatch = cells.shape_states, cells.middle, cells.half, cells.mismatch
    count = 0
    for leniency in (0.0, 1.0, 1.0 if previous >= 0 else 0.95 / _MISMATCH):
        for edge in range(cells.starts[row], cells.starts[row + 1]):
            p, holds = cells.targets[edge], True
            for d in range(len(shape_states)):
                slack = mismatch[p, d] * max(leniency, half[p, d] == 0.0)
                if not abs(state[shape_states[d]] - middle[p, d]) <= half[p, d] + slack:
                    holds = False
                    break
            if holds and count < len(out):
                out[count] = p
                count += 1
        if count > 0:
            break
    return count


@inner_kernel
def factor_of(cells: Cells, primitive: int, d: int, value: float) -> float:
    """The α_d that comes nearest to a value. What it misses by becomes tracking error in the certifier."""
    half = cells.half[primitive, d]
    return min(1.0, max(-1.0, (value - cells.middle[primitive, d]) / half)) if half > 0.0 else 0.0


@inner_kernel
def start_link(frame: Frame, cells: Cells, primitive: int, steps: int, state: Floats, link: Floats) -> None:
    """Write the link whose reference starts at a state, with its parameters in the middle of their box."""
    link[PRIMITIVE], link[STEPS], link[X], link[Y] = primitive, steps, state[frame.x], state[frame.y]
    link[HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
    for d in range(len(link) - ALPHA):
        is_state = d < len(cells.shape_states)
        link[ALPHA + d] = factor_of(cells, primitive, d, state[cells.shape_states[d]]) if is_state else 0.0


@inner_kernel
def place(frame: Frame, link: Floats, nominal: Floats, path: Floats) -> None:
    """Move a link's sliced reference into the world, by the vehicle's symmetry."""
    n, cos, sin = path.shape[1], math.cos(link[HEADING]), math.sin(link[HEADING])
    for k in range(int(link[STEPS]) + 1):
        for i in range(n):
            path[k, i] = nominal[k * n + i]
        x, y = path[k, frame.x], path[k, frame.y]
        path[k, frame.x] = link[X] + (cos * x - sin * y)
        path[k, frame.y] = link[Y] + (sin * x + cos * y)
        if frame.heading >= 0:
            path[k, frame.heading] += link[HEADING]

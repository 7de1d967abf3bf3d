"""Finds the primitives whose cells hold a state, and the factors α that stand for it."""

from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA, HEADING, PRIMITIVE, STEPS, Frame, X, Y
from maneuvers.library import Library
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

# A state may lie outside a cell by a share of the primitive's initial tracking errors, since the certifier
# counts the difference as such an error. A larger share gives more choice, and leaves less for real errors.
_MISMATCH = 0.25
_FIRST_MISMATCH = 0.95  # the last resort for a chain's first link, without which there would be no plan


class Cells(NamedTuple):
    """The map from states to factors, and the automaton's edges, for P primitives with D factors.

    Factor d stands for the value ``middle + half · α_d``, in that state's or parameter's own unit.
    """

    shape_states: Ints  # the indices of the states that the first factors stand for
    middle: Floats  # (P, D)
    half: Floats  # (P, D)
    mismatch: Floats  # (P, shape states): by how much a state may lie outside the cell
    # The successors of primitive p are ``targets[starts[p] : starts[p + 1]]``. Row P lists all primitives.
    starts: Ints
    targets: Ints


def cells_of(library: Library) -> Cells:
    shape_states = np.array(library.platform.shape_states, dtype=np.int64)
    low, high = np.moveaxis(library.stack.cell, 2, 0)
    starts, targets, _ = library.edges
    return Cells(
        shape_states=shape_states,
        middle=(low + high) / 2,
        half=(high - low) / 2,
        mismatch=np.ascontiguousarray(_MISMATCH * library.stack.envelope[:, 0, shape_states]),
        starts=np.append(starts, starts[-1] + len(library)),
        targets=np.append(targets, np.arange(len(library))),
    )


@inner_kernel
def primitives_for(cells: Cells, previous: int, state: Floats, out: Ints) -> int:
    """Write to `out` the successors of `previous` whose cells hold a state, and return their number.

    If `previous` is -1, all primitives qualify. If no cell holds the state, those that nearly do are taken.
    """
    row = previous if previous >= 0 else len(cells.middle)
    shape_states, middle, half, mismatch = cells.shape_states, cells.middle, cells.half, cells.mismatch
    count = 0
    for leniency in (0.0, 1.0, 1.0 if previous >= 0 else _FIRST_MISMATCH / _MISMATCH):
        for edge in range(cells.starts[row], cells.starts[row + 1]):
            p, holds = cells.targets[edge], True
            for d in range(len(shape_states)):
                slack = mismatch[p, d] * max(leniency, 1.0 if half[p, d] == 0.0 else 0.0)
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

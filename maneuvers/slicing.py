"""Slices of a primitive's stored sets: the tube of one α and one small set of initial errors.

The formulas are those of `Primitive`. Each stored polynomial is laid out as a matrix with one row per
monomial, so that a slice of all samples at once is a matrix-vector product.

A slice's *level* is the index of the first inner box that holds its initial errors, or L for the whole set.
For a stepwise primitive, the box must hold the slice at every sample but the last.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maneuvers.library import Library
from reachability.sets.zonotope import Zonotope
from zonoplan._base.arrays import Bools, Floats, Ints, Singles
from zonoplan._base.compiled import inner_kernel, lean_kernel
from zonoplan._base.errors import InputError

ROUNDOFF = 2.0**-40
"""Bounds the relative error of a sum of up to 4096 products, measured against the sum of their sizes."""

_LANES = 16  # rows are padded to a multiple of this, so that vector loops have no scalar remainder

# What the kernels return, in place of a number of admitted periods, when they refuse a slice.
_ERROR_OUTSIDE = -1
_ALPHA_OUTSIDE = -2


class Tables(NamedTuple):
    """A library laid out for the kernels.

    A *line* lists the n states of all K + 1 samples, and from `inputs_at` on the m inputs of all K periods.
    """

    steps: Ints  # (P,): the control periods of each primitive
    divisor: Ints  # monomial t is monomial divisor[t] times the factor factor[t]
    factor: Ints
    nominal: Singles  # (P, T, line): reference and feedforward
    transition: Singles  # (P, T', n · line): error and feedback, per unit of each initial error
    inner_boxes: Floats  # (P, L, n)
    stepwise: Bools  # (P,)
    spread: Floats  # (P, L + 1, line): the reach of each level's independent generators, and of rounding
    bound: Floats  # (P, line): envelope and allowance
    states: int  # n
    inputs: int  # m
    inputs_at: int  # the index in a line of the first input
    factors: int  # D


class Lines(NamedTuple):
    """A slice, as the kernels write it."""

    monomials: Floats  # (T,): their values at α
    nominal: Floats  # (line,): reference and feedforward
    transition: Floats  # (n · line,): error and feedback, per unit of each initial error
    centre: Floats  # (line,): error and feedback lie within centre ± radius
    radius: Floats


def tables_of(library: Library) -> Tables:
    """Lay a library out for slicing."""
    stack = library.stack
    count, periods, m, n = stack.gains.shape
    gains = stack.gains.swapaxes(2, 3)

    def with_feedback(errors: np.ndarray) -> np.ndarray:
        """Turn errors (P, K + 1, any, n) into lines (P, any, line)."""
        feedback = errors[:, :-1] @ gains
        return _line(errors.swapaxes(1, 2), feedback.swapaxes(1, 2), errors.dtype)

    transition = with_feedback(stack.transition.reshape(count, -1, periods + 1, n).swapaxes(1, 2))
    levels = [*stack.inner_generators.swapaxes(0, 1), stack.generators]
    spread = np.stack([np.abs(with_feedback(generators)).sum(axis=1) for generators in levels], axis=1)
    # Single precision moves each feedback coefficient by a relative 2^-24. Twice that, of all that a line
    # sums, covers the double-precision arithmetic here and in the kernels as well.
    initial = np.tile(stack.envelope[:, :1], stack.transition.shape[1]).astype(np.float32)
    spread += 2.0**-23 * (spread + initial @ np.abs(transition))
    divisor, factor = _recurrence(library.exponents)
    return Tables(
        steps=stack.steps,
        divisor=divisor,
        factor=factor,
        nominal=_line(library.platform.padded(stack.reference), stack.feedforward, np.float32),
        transition=transition.reshape(count, stack.transition.shape[1], -1),
        inner_boxes=np.array(stack.inner_boxes, order="C"),
        stepwise=np.array(stack.stepwise),
        spread=spread,
        bound=_line(stack.envelope, stack.allowance, np.float64),
        states=n,
        inputs=m,
        inputs_at=(periods + 1) * n,
        factors=len(library.factors),
    )


def lines_for(tables: Tables) -> Lines:
    """Allocate the arrays of one slice."""
    _, terms, width = tables.nominal.shape
    return Lines(*(np.zeros(size) for size in (terms, width, tables.states * width, width, width)))


def _line(states: np.ndarray, inputs: np.ndarray, dtype: np.typing.DTypeLike) -> np.ndarray:
    """Join states (..., K + 1, n) and inputs (..., K, m) into padded lines."""
    *leading, samples, n = states.shape
    split, end = samples * n, samples * n + (samples - 1) * inputs.shape[-1]
    line = np.zeros((*leading, -(-end // _LANES) * _LANES), dtype=dtype)
    line[..., :split] = states.reshape(*leading, -1)
    line[..., split:end] = inputs.reshape(*leading, -1)
    return line


def _recurrence(exponents: Ints) -> tuple[Ints, Ints]:
    """Write each monomial as an earlier one times a factor: `Tables.divisor` and `Tables.factor`."""
    index = {tuple(row): t for t, row in enumerate(exponents.tolist())}
    divisor, factor = np.zeros((2, len(exponents)), dtype=np.int64)
    for t, row in enumerate(exponents.tolist()[1:], start=1):
        factor[t] = np.flatnonzero(row)[0]
        row[factor[t]] -= 1
        divisor[t] = index[tuple(row)]
    return divisor, factor


@inner_kernel
def _combine(rows: Singles, weights: Floats, out: Floats) -> None:
    """Write Σ_t weights[t] · rows[t], four rows at a time to spare loads and stores."""
    count, width = rows.shape
    for i in range(width):
        out[i] = 0.0
    for t in range(0, count - 3, 4):
        a, b, c, d = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
        first, second, third, fourth = rows[t], rows[t + 1], rows[t + 2], rows[t + 3]
        for i in range(width):
            out[i] += (a * first[i] + b * second[i]) + (c * third[i] + d * fourth[i])
    for t in range(count - count % 4, count):
        a, first = weights[t], rows[t]
        for i in range(width):
            out[i] += a * first[i]


@inner_kernel
def slice_nominal(tables: Tables, primitive: int, alpha: Floats, lines: Lines) -> None:
    """Write the reference and the feedforward inputs."""
    monomials = lines.monomials
    monomials[0] = 1.0
    for t in range(1, len(monomials)):
        monomials[t] = monomials[tables.divisor[t]] * alpha[tables.factor[t]]
    _combine(tables.nominal[primitive], monomials, lines.nominal)


@inner_kernel
def _level(tables: Tables, primitive: int, initial: Floats, extent: Floats) -> int:
    """Find the level of a zonotope, or -1 if it leaves the initial set. `extent` is scratch space."""
    n, boxes = tables.states, tables.inner_boxes[primitive]
    for j in range(n):
        total = 0.0
        for g in range(len(initial)):
            total += abs(initial[g, j])
        extent[j] = total * (1 + ROUNDOFF)
        if not extent[j] <= tables.bound[primitive, j]:
            return _ERROR_OUTSIDE
    for level in range(len(boxes)):
        holds = True
        for j in range(n):
            holds &= extent[j] < boxes[level, j]  # strictly, so that the padding of a `Stack` holds nothing
        if holds:
            return level
    return len(boxes)


@inner_kernel
def _stays_within(tables: Tables, primitive: int, level: int, lines: Lines) -> bool:
    """Whether a slice keeps within an inner box until its last period starts, given that box's generators.

    By induction over the samples, those then hold for it. `lines.radius` does not include them yet.
    """
    n, box, spread = tables.states, tables.inner_boxes[primitive, level], tables.spread[primitive, level]
    for k in range(tables.steps[primitive]):
        for j in range(n):
            i = k * n + j
            if not abs(lines.centre[i]) + (lines.radius[i] + spread[i]) < box[j]:
                return False
    return True


@inner_kernel
def slice_errors(tables: Tables, primitive: int, initial: Floats, lines: Lines) -> tuple[int, int]:
    """After `slice_nominal`, enclose error and feedback. Give the periods that are proved, and the level.

    `initial` is the zonotope of initial errors: its centre, then its generators.
    The periods are -1 if that zonotope leaves the primitive's initial set. The level is then the last.
    """
    n, m, width = tables.states, tables.inputs, len(lines.centre)
    _combine(tables.transition[primitive], lines.monomials, lines.transition)
    centre, radius = lines.centre, lines.radius
    found = _level(tables, primitive, initial, radius)
    level = found if found >= 0 else tables.inner_boxes.shape[1]
    for i in range(width):
        radius[i] = 0.0
    for g in range(len(initial) - 1, -1, -1):  # the centre comes last, and stays
        for i in range(width):
            centre[i] = 0.0
        for j in range(n):
            weight, response = initial[g, j], lines.transition[j * width : (j + 1) * width]
            if weight != 0.0:
                for i in range(width):
                    centre[i] += weight * response[i]
        if g > 0:
            for i in range(width):
                radius[i] += abs(centre[i])
    if tables.stepwise[primitive]:
        while level < tables.inner_boxes.shape[1] and not _stays_within(tables, primitive, level, lines):
            level += 1
    spread = tables.spread[primitive, level]
    for i in range(width):
        radius[i] += spread[i]

    bound, steps = tables.bound[primitive], tables.steps[primitive]
    if found < 0:
        return _ERROR_OUTSIDE, level
    for k in range(steps):
        for i in range((k + 1) * n, (k + 2) * n):
            if not abs(centre[i]) + radius[i] <= bound[i]:
                return k, level
        for i in range(tables.inputs_at + k * m, tables.inputs_at + (k + 1) * m):
            if not abs(centre[i]) + radius[i] <= bound[i]:
                return k, level
    return steps, level


@lean_kernel
def _slice_box(
    tables: Tables, primitive: int, alpha: Floats, error: Floats, spread: Floats, initial: Floats, out: Floats
) -> tuple[int, int]:
    """Slice by a box of errors, and answer as `slice_errors` does. `initial` is scratch space.

    `out` receives the fields of `Lines` end to end: nominal, centre, radius, monomials and transition.
    """
    for value in alpha:
        if not abs(value) <= 1.0:
            return _ALPHA_OUTSIDE, 0
    for j in range(tables.states):
        initial[0, j], initial[1 + j, j] = error[j], spread[j]
    width, terms = tables.bound.shape[1], len(tables.factor)
    nominal, centre, radius = out[:width], out[width : 2 * width], out[2 * width : 3 * width]
    lines = Lines(out[3 * width : 3 * width + terms], nominal, out[3 * width + terms :], centre, radius)
    slice_nominal(tables, primitive, alpha, lines)
    return slice_errors(tables, primitive, initial, lines)


@dataclass(frozen=True, eq=False)
class Slice:
    """The tube of one maneuver, in its primitive's frame.

    At sample k the tracking error is within ``centre[k] ± radius[k]``. The limits are proved for
    the first `admitted` periods. For a vehicle with a delay, n counts the feedback in flight too.
    `level` is the index of the primitive's inner box that was used, or their number if none holds the start.
    """

    _slicer: "Slicer"
    _primitive: int
    _spread: Floats
    _lines: Floats
    admitted: int
    level: int = -1

    @property
    def reference(self) -> Floats:
        """(K + 1, n): the undisturbed state at each sample."""
        return self._states(0)

    @property
    def centre(self) -> Floats:
        """(K + 1, n): the centre of the box of tracking errors, in the reference's moving frame."""
        return self._states(1)

    @property
    def radius(self) -> Floats:
        """(K + 1, n): the half-widths of that box."""
        return self._states(2)

    @property
    def feedforward(self) -> Floats:
        """(K, m): the input of each period, before feedback."""
        tables = self._slicer.tables
        size = tables.steps[self._primitive] * tables.inputs
        return self._lines[tables.inputs_at :][:size].reshape(-1, tables.inputs)

    def zonotope(self, sample: int) -> Zonotope:
        """The states that can be reached at a sample."""
        tables, library = self._slicer.tables, self._slicer.library
        n, width = tables.states, tables.bound.shape[1]
        reference, sample = self.reference[sample], range(len(self.reference))[sample]
        response = self._lines[-n * width :].reshape(n, width)[:, sample * n : (sample + 1) * n]
        primitive = library[self._primitive]
        independent = [*primitive.inner_generators, primitive.generators][self.level][sample]
        generators = np.vstack([self._spread[:, None] * response, independent])
        # The radius exceeds the generators' reach by the allowance for rounding, which becomes a box.
        rounding = np.abs(self.radius[sample] - np.abs(generators).sum(axis=0))
        generators = np.vstack([generators, np.diag(rounding + ROUNDOFF * np.abs(reference))])
        frame, heading = np.eye(n), library.platform.heading
        if heading is not None:
            cos, sin = np.cos(reference[heading]), np.sin(reference[heading])
            frame[np.ix_(library.platform.position, library.platform.position)] = [[cos, -sin], [sin, cos]]
        return Zonotope(reference + frame @ self.centre[sample], frame @ generators.T)

    def _states(self, line: int) -> Floats:
        tables = self._slicer.tables
        size = (tables.steps[self._primitive] + 1) * tables.states
        return self._lines[line * tables.bound.shape[1] :][:size].reshape(-1, tables.states)


class Slicer:
    """Slices the primitives of one library."""

    def __init__(self, library: Library) -> None:
        self.library = library
        self.tables = tables_of(library)
        n = self.tables.states
        self._shapes = ((len(library.factors),), (n,), (n,))
        self._size = sum(map(len, lines_for(self.tables)))

    def slice(self, primitive: int, alpha: ArrayLike, error: ArrayLike, spread: ArrayLike) -> Slice:
        """Slice by the factors `alpha`, and by initial errors within ``error ± spread``.

        Raises
        ------
        InputError
            If α leaves [-1, 1], or the errors leave the primitive's initial set.
        """
        alpha = np.ascontiguousarray(alpha, dtype=float)
        error, spread = np.ascontiguousarray(error, dtype=float), np.array(spread, dtype=float)
        if (found := (alpha.shape, error.shape, spread.shape)) != self._shapes:
            raise InputError(f"expected alpha, error and spread of the shapes {self._shapes}, found {found}")
        if not 0 <= primitive < len(self.library):
            raise InputError(f"the library has primitives 0 to {len(self.library) - 1}, not {primitive}")
        lines, initial = np.empty(self._size), np.zeros((len(error) + 1, len(error)))
        admitted, level = _slice_box(self.tables, primitive, alpha, error, spread, initial, lines)
        if admitted == _ALPHA_OUTSIDE:
            raise InputError(f"each factor must lie in [-1, 1], found {alpha}")
        if admitted == _ERROR_OUTSIDE:
            limit = self.library.stack.envelope[primitive, 0]
            raise InputError(f"the errors {error} ± {spread} leave the initial set, which is ±{limit}")
        return Slice(self, primitive, spread, lines, admitted, level)

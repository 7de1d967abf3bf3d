"""Propagates a zonotope of errors through e' = A e + B v + u, where |v| ≤ 1 and |u| ≤ a box vary freely."""

from typing import NamedTuple

import numpy as np

from reachability.sets.rounding import EPS, SAFE, TINY
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

_MAX_TERMS = 60  # of the exponential's series; `Exponential.error` accounts for those left out

# A side of the error box keeps a generator of its own if its image exceeds this share of the errors so far.
# A larger share means fewer generators and more wrapping.
_SIGNIFICANT_SHARE = 2e-4
_NEGLIGIBLE = 1e-100  # a side thinner than this holds only the allowance for underflow

# `propagated` errs in four ways, each by up to `Exponential.error` times the box, which holds the errors and
# the forcing together: `matrix` is not exp(X); `chord_gap` comes from the same truncated and rounded terms;
# the product with `matrix` rounds, by n EPS exp(κ); and X and the forcing were rounded as they were scaled by
# the time, by a few EPS (κ + 1) exp(κ). The term (n + 4) (κ + 2) EPS exp(κ) of `error` exceeds the last two.
_ERROR_SHARES = 4


class Exponential(NamedTuple):
    """exp(θ X) for θ in [0, 1], as it acts on vectors inside a given box.

    Attributes
    ----------
    matrix
        The value at θ = 1.
    chord_gap
        How far exp(θ X) is, entry by entry, from the chord between the identity and ``matrix``.
    error
        Truncation and rounding move the image of a vector by at most this times the box.
    """

    matrix: Floats
    chord_gap: Floats
    error: float


class Errors(NamedTuple):
    """The zonotope about the origin with ``generators`` (n, q), plus a ``box`` of these half-widths (n,)."""

    generators: Floats
    box: Floats


def fastest_rate(matrix: Floats) -> float:
    """Estimate the inverse of the shortest time constant, which limits the length of a step."""
    return float(np.abs(np.linalg.eigvals(np.abs(matrix))).max())


@kernel
def exponential(matrix: Floats, box: Floats) -> Exponential:
    """Sum the series of exp(X). If |X| box ≤ κ box, then its k-th term moves the box by κᵏ / k! at most."""
    n = len(box)
    total, chord_gap, term, previous = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
    gain = 0.0
    for i in range(n):
        total[i, i] = term[i, i] = 1.0
        gain = max(gain, SAFE * _weighted(matrix, i, box) / box[i])
    tail, k = 1.0, 0
    while k < 2 or (tail > EPS and k < _MAX_TERMS):
        k += 1
        tail *= gain / k
        term, previous = previous, term
        _multiply(matrix, previous, term)
        for i in range(n):
            for j in range(n):
                term[i, j] /= k
                total[i, j] += term[i, j]
                chord_gap[i, j] += min(1.0, (k - 1) / 4) * abs(term[i, j])  # θ - θᵏ is at most that
    return Exponential(total, chord_gap, (tail + (n + 4) * (gain + 2) * EPS + k * EPS) * np.exp(gain))


@kernel
def extent(errors: Errors) -> Floats:
    """Bound the magnitude of each coordinate."""
    result = np.empty(len(errors.box))
    for i in range(len(result)):
        total = errors.box[i]
        for j in range(errors.generators.shape[1]):
            total += abs(errors.generators[i, j])
        result[i] = SAFE * total
    return result


@kernel
def propagated(errors: Errors, flow: Exponential, forcing: Errors, bound: Floats) -> tuple[Errors, Floats]:
    """Enclose the errors after a short time. ``forcing`` holds the inputs B v + u, times that time.

    ``bound`` is the box that ``flow`` was made for, and holds the errors and the forcing together. The second
    result is the *sag*: a box that bounds how far the errors stray, meanwhile, from the linear interpolation
    between the first and the last set.

    With exp(θ X) replaced by its chord, any input signal acts as half of the forcing at the start and half at
    the end. A box made from ``flow.chord_gap`` covers the difference.
    """
    (n, count), inputs = errors.generators.shape, forcing.generators.shape[1]
    before, forced = extent(errors), extent(forcing)
    start, columns = np.zeros((n, count + inputs + n)), count + inputs
    box, sag = np.zeros(n), np.empty(n)
    for i in range(n):
        for j in range(count):
            start[i, j] = errors.generators[i, j]
        for j in range(inputs):
            start[i, count + j] = forcing.generators[i, j] / 2
    for j in range(n):
        side = SAFE * (errors.box[j] + forcing.box[j] / 2)
        if _matters(flow.matrix, j, side, before):
            start[j, columns] = side
            columns += 1
        else:  # boxing its image saves a generator and costs next to nothing
            for i in range(n):
                box[i] += abs(flow.matrix[i, j]) * side

    generators = np.zeros((n, columns + inputs))
    _multiply(flow.matrix, start, generators)
    for i in range(n):
        for j in range(inputs):
            generators[i, columns + j] = forcing.generators[i, j] / 2
        bent, rounding = _weighted(flow.chord_gap, i, forced), _ERROR_SHARES * flow.error * bound[i] + TINY
        box[i] = SAFE * (box[i] + forcing.box[i] / 2 + bent + rounding)
        turned = 0.0  # the first half of the forcing acts at a rate that differs from the mean by this
        for j in range(n):
            turned += abs(flow.matrix[i, j] - (i == j)) * forced[j]
        sag[i] = SAFE * (_weighted(flow.chord_gap, i, before) + turned / 8 + rounding)
    return Errors(generators, box), sag


@lean_kernel
def _matters(matrix: Floats, column: int, side: float, present: Floats) -> bool:
    """Tell whether the image of one side of a box is significant beside the ``present`` errors."""
    for i in range(len(present)):  # not `any`: Numba compiles no generator expressions
        if abs(matrix[i, column]) * side > _SIGNIFICANT_SHARE * present[i] + _NEGLIGIBLE:
            return True
    return False


@lean_kernel
def _weighted(matrix: Floats, row: int, box: Floats) -> float:
    """Give one row of |matrix| box."""
    total = 0.0
    for j in range(len(box)):
        total += abs(matrix[row, j]) * box[j]
    return total


@lean_kernel
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    """Multiply matrices, skipping the zeros of the left one. Surplus columns of the product become zero."""
    columns = min(right.shape[1], product.shape[1])
    for i in range(len(product)):
        row = product[i]
        for j in range(len(row)):
            row[j] = 0.0
        for k in range(len(right)):
            weight, other = left[i, k], right[k]
            if weight != 0:
                for j in range(columns):
                    row[j] += weight * other[j]

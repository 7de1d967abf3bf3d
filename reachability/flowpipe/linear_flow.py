"""Carries a zonotope of errors through e' = A e + B v + u, where |v| ≤ 1 and |u| ≤ a box vary freely."""

from typing import NamedTuple

import numpy as np

from reachability.sets.rounding import EPS, SAFE, TINY
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

_MAX_TERMS = 60


class Exponential(NamedTuple):
    """exp(θ X) for θ in [0, 1], as it acts on vectors inside a given box.

    ``matrix`` is the value at θ = 1. On the way it stays within ``bend``, entry by entry, of the chord from
    the identity. Truncation and rounding move the image of a vector by at most ``error`` times the box.
    """

    matrix: Floats
    bend: Floats
    error: float


class Errors(NamedTuple):
    """The zonotope with these generators, plus a box."""

    generators: Floats
    box: Floats


def fastest_rate(matrix: Floats) -> float:
    """Estimate the inverse of the shortest time constant, which limits the length of a step."""
    return float(np.abs(np.linalg.eigvals(np.abs(matrix))).max())


@kernel
def exponential(matrix: Floats, box: Floats) -> Exponential:
    """Sum the series of exp(X). If |X| box ≤ κ box, then its k-th term moves the box by κᵏ / k! at most."""
    n = len(box)
    total, bend, term, previous = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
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
                bend[i, j] += min(1.0, (k - 1) / 4) * abs(term[i, j])  # θ - θᵏ is at most that
    return Exponential(total, bend, (tail + (n + 4) * (gain + 2) * EPS + k * EPS) * np.exp(gain))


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
def carried(errors: Errors, flow: Exponential, pushes: Errors, bound: Floats) -> tuple[Errors, Floats]:
    """Enclose the errors after a short time, in which the inputs, times that time, lie in ``pushes``.

    ``bound`` is the box that ``flow`` was made for, and holds the errors and the pushes together. The
    second result is the *sag*: meanwhile the errors stay within it of the blend of the first and last sets.

    With exp(θ X) replaced by its chord, the inputs' effect is that of half of them at the start and half at
    the end, whatever the signal. The bend pays for the difference.
    """
    (n, count), inputs = errors.generators.shape, pushes.generators.shape[1]
    before, push = extent(errors), extent(pushes)
    start, columns = np.zeros((n, count + inputs + n)), count + inputs
    box, sag = np.zeros(n), np.empty(n)
    for i in range(n):
        for j in range(count):
            start[i, j] = errors.generators[i, j]
        for j in range(inputs):
            start[i, count + j] = pushes.generators[i, j] / 2
    for j in range(n):
        side = SAFE * (errors.box[j] + pushes.box[j] / 2)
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
            generators[i, columns + j] = pushes.generators[i, j] / 2
        bent, rounding = _weighted(flow.bend, i, push), 4 * flow.error * bound[i] + TINY
        box[i] = SAFE * (box[i] + pushes.box[i] / 2 + bent + rounding)
        turned = 0.0  # the first half of a push is spent at a rate that differs from the mean by this
        for j in range(n):
            turned += abs(flow.matrix[i, j] - (i == j)) * push[j]
        sag[i] = SAFE * (_weighted(flow.bend, i, before) + turned / 8 + rounding)
    return Errors(generators, box), sag


@lean_kernel
def _matters(matrix: Floats, column: int, side: float, present: Floats) -> bool:
    for i in range(len(present)):  # noqa: SIM110 (Numba compiles no generator expressions)
        if abs(matrix[i, column]) * side > 2e-4 * present[i] + 1e-100:
            return True
    return False


@lean_kernel
def _weighted(matrix: Floats, row: int, box: Floats) -> float:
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

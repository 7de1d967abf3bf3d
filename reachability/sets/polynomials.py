"""Sparse polynomials over [-1, 1]^m: a column of exponents and a column of coefficients for each term."""

import heapq
import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from reachability.sets.rounding import EPS, TINY, rounding_error, row_sums
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import kernel, lean_kernel

MAX_BOXES = 2000
"""Branch and bound stops after so many splits, with a bound that is sound but looser than asked."""


def distinct_monomials(exponents: Ints) -> tuple[Ints, Ints]:
    """Give the distinct columns, sorted with the constant first, and the place of each given one."""
    order = np.lexsort(np.vstack([exponents[::-1], exponents.sum(axis=0)]))
    ordered = exponents[:, order]
    is_new = np.append(True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0))[: len(order)]
    places = np.empty(len(order), np.int64)
    places[order] = np.cumsum(is_new) - 1
    return ordered[:, is_new], places


def collected(coefficients: Floats, exponents: Ints) -> tuple[Floats, Ints, Floats]:
    """Add up like terms. Give the coefficients, the exponents and a bound on the rounding."""
    distinct, places = distinct_monomials(exponents)
    sums = np.zeros((len(coefficients), distinct.shape[1]))
    np.add.at(sums.T, places, coefficients.T)
    additions = np.bincount(places)[places] - 1
    return sums, distinct, np.abs(coefficients) @ (EPS * additions)


def monomial_values(exponents: Ints, points: Floats) -> Floats:
    """Evaluate the monomials at points of shape (..., m), giving (..., terms), by multiplication only."""
    powers = np.ones((*points.shape, exponents.max(initial=0) + 1))
    powers[..., 1:] = points[..., None]
    np.cumprod(powers, axis=-1, out=powers)
    return powers[..., np.arange(len(exponents))[:, None], exponents].prod(axis=-2)


class Closure(NamedTuple):
    """Monomials together with all their divisors, which is what a change of variable produces.

    The constant comes first. ``below[k, i]`` is the monomial ``i`` divided by factor ``k``, and
    ``places`` says where the given monomials went.
    """

    exponents: Ints
    below: Ints
    places: Ints


def closure_of(exponents: Ints) -> Closure:
    """Complete a set of monomials with their divisors."""
    return _closure_of(exponents.tobytes(), exponents.shape)


@lru_cache(maxsize=16)
def _closure_of(data: bytes, shape: tuple[int, int]) -> Closure:
    given = np.frombuffer(data, np.int64).reshape(shape)
    closed, _ = distinct_monomials(np.hstack([np.zeros((shape[0], 1), np.int64), given]))
    units = np.eye(shape[0], dtype=np.int64)[:, :, None]
    for factor, unit in enumerate(units):
        powers = range(closed[factor].max() + 1)
        closed, _ = distinct_monomials(np.hstack([closed[:, closed[factor] >= k] - k * unit for k in powers]))
    count = closed.shape[1]
    _, places = distinct_monomials(np.hstack([closed, *np.maximum(closed - units, 0), given]))
    below = places[count : count * (shape[0] + 1)].reshape(shape[0], count)
    return Closure(np.ascontiguousarray(closed), below, places[count * (shape[0] + 1) :])


def restricted(
    coefficients: Floats, exponents: Ints, center: Floats, radius: Floats
) -> tuple[Floats, Ints, Floats]:
    """Replace α by center + radius α. Give the coefficients, the exponents and a bound on the rounding."""
    closure = closure_of(exponents)
    dense = np.zeros((len(coefficients), closure.exponents.shape[1]))
    np.add.at(dense.T, closure.places, coefficients.T)
    for row in dense:
        for factor in np.flatnonzero((center != 0) | (radius != 1)).tolist():
            _substitute(closure, row, factor, center[factor], radius[factor])
    operations = 4 * int((exponents.max(axis=1, initial=0) + 1).sum()) + exponents.shape[1]
    return dense, closure.exponents, rounding_error(row_sums(coefficients), operations)


@lean_kernel
def _substitute(closure: Closure, coefficients: Floats, factor: int, center: float, radius: float) -> None:
    """Expand by the binomial theorem, in place: a term feeds only its divisors, which precede it."""
    for term in range(len(coefficients)):
        power, share = closure.exponents[factor, term], coefficients[term]
        if power == 0 or share == 0:
            continue
        coefficients[term] = 0.0
        target = term
        for left in range(power, -1, -1):
            part = share
            for _ in range(left):
                part *= radius
            coefficients[target] += part
            share *= center * left / (power - left + 1)
            target = closure.below[factor, target]


class Peak(NamedTuple):
    """A proved upper ``bound`` of a polynomial, and the highest ``value`` found, at ``point``."""

    bound: float
    value: float
    point: Floats


def maximize(coefficients: Floats, exponents: Ints, tolerance: float, floor: float = -np.inf) -> Peak:
    """Bound a scalar polynomial from above by branch and bound.

    It stops once the bound is within ``tolerance`` of a value that is attained, or of ``floor``.
    """
    closure = closure_of(exponents)
    dense = np.bincount(closure.places, coefficients, closure.exponents.shape[1]).astype(float)
    size = float(row_sums(coefficients))
    degree = int(exponents.max(initial=0))
    serial = itertools.count()
    # A heap of (-bound, tie-break, factor to split, depth, coefficients on the box, its centre and radius).
    boxes: list[tuple[float, int, int, int, Floats, Floats]] = []
    value, point = -np.inf, np.zeros(len(exponents))

    def visit(local: Floats, box: Floats, depth: int) -> None:
        nonlocal value, point
        bound, found, where, widest = _examine(closure, local, box)
        if found > value:
            value, point = found, where
        # Each substitution and the last sum round, and none increases the sum of the magnitudes.
        bound += EPS * size * (4 * (degree + 1) * (depth + len(exponents)) + 2 * len(dense)) + TINY
        heapq.heappush(boxes, (-bound, next(serial), widest, depth, local, box))

    visit(dense, np.array([np.zeros(len(exponents)), np.ones(len(exponents))]), 0)
    for _ in range(MAX_BOXES):
        if not -boxes[0][0] > max(value, floor) + tolerance or boxes[0][2] < 0:
            break
        _, _, widest, depth, local, box = heapq.heappop(boxes)
        for center in (-0.5, 0.5):
            half, half_box = local.copy(), box.copy()
            _narrow(closure, half, half_box, widest, center, 0.5)
            visit(half, half_box, depth + 1)
    return Peak(-boxes[0][0], value, point)


@lean_kernel
def _narrow(
    closure: Closure, coefficients: Floats, box: Floats, factor: int, center: float, radius: float
) -> None:
    """Restrict the polynomial in one factor, and note in ``box`` the new centre and radius."""
    _substitute(closure, coefficients, factor, center, radius)
    box[0, factor] += center * box[1, factor]
    box[1, factor] *= radius


@kernel
def _examine(closure: Closure, coefficients: Floats, box: Floats) -> tuple[float, float, Floats, int]:
    """Give an upper bound, a value, the point that attains it, and the factor to split next (or -1).

    A factor in which the polynomial is monotone is first fixed at its better end, in place.
    """
    factors, terms = closure.exponents.shape
    widest, changed = -1, True
    while changed:
        widest, most, changed = -1, 0.0, False
        for factor in range(factors):
            if box[1, factor] == 0:
                continue
            slope, nonlinear = 0.0, 0.0
            for term in range(1, terms):
                if closure.below[factor, term] == 0:
                    slope = coefficients[term]
                else:
                    nonlinear += closure.exponents[factor, term] * abs(coefficients[term])
            if abs(slope) >= nonlinear * (1 + terms * EPS):
                _narrow(closure, coefficients, box, factor, 1.0 if slope >= 0 else -1.0, 0.0)
                changed = True
            elif nonlinear > most:
                widest, most = factor, nonlinear
    bound = coefficients[0]
    for term in range(1, terms):
        if coefficients[term] > 0:
            bound += coefficients[term]
        elif coefficients[term] < 0:
            for factor in range(factors):
                if closure.exponents[factor, term] % 2:  # an even monomial is never negative
                    bound -= coefficients[term]
                    break
    return bound - _gain_by_square(closure.exponents, coefficients), coefficients[0], box[0].copy(), widest


@kernel
def _gain_by_square(exponents: Ints, coefficients: Floats) -> float:
    """By how much the sum of the terms' own bounds may be lowered for the terms of degree 1 and 2.

    For a > 0 and any L, L x - a x² ≤ L² / (4 a). That removes the most concave factor, and with it the excess
    along a ridge, such as where a later time makes up for another start.
    """
    count = len(exponents)
    form = np.zeros((count + 1, count + 1))  # symmetric, over the factors and then the constant 1
    for term in range(1, exponents.shape[1]):
        degree, first, second = 0, count, count
        for factor in range(count):
            degree += exponents[factor, term]
            for _ in range(min(exponents[factor, term], 2)):
                first, second = factor, first
        if degree <= 2:
            form[first, second] = form[second, first] = coefficients[term]
    j = np.diag(form).argmin()
    if not form[j, j] < 0:
        return 0.0
    gain, size = 0.0, 0.0
    for row in range(count + 1):
        for column in range(row + 1):
            old, divisor = form[row, column], -(4.0 if row == column else 2.0) * form[j, j]
            new = 0.0 if j in (row, column) else old + form[j, row] / divisor * form[j, column]
            gain += max(old, 0.0) - max(new, 0.0) if row == column else abs(old) - abs(new)
            size += abs(old) + abs(new)
    gain -= EPS * (form.size + 8) * size  # each entry rounds three times, and then the sum does
    return gain if gain > 0 else 0.0

"""Proved bounds on how far each node of a tape is from its Taylor series.

The *true* value of a node is its expression of the inputs' polynomials. Everything here holds for all α
in [-1, 1]^m and for the stated s. A range is NaN where the node may be undefined.
"""

import math

import numpy as np

from reachability.enclosure.tape import Nodes, node_range
from reachability.enclosure.taylor import Summary
from reachability.sets.operations import (
    ATAN,
    COS,
    DIVIDE,
    EXP,
    INPUT,
    LINEAR,
    LOG,
    ONE,
    SIN,
    SQRT,
    TAN,
    interval_function,
    outward,
)
from reachability.sets.rounding import EPS, SAFE, TINY
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

# The rows of a table of bounds, which has one column per node.
LOWER, UPPER = 0, 1  # of the true value
REMAINDER = 2  # the distance between the true value and the series
SIZE, VARIATION = 3, 4  # the sum of the series' magnitudes, with and without its first term
RESIDUAL = 5  # of the node's own recurrence, rounding included


@kernel
def node_bounds(nodes: Nodes, summary: Summary, begin: float, end: float) -> Floats:
    """Give the table of bounds: ranges for s in [begin, end], and the other rows for s in [0, end]."""
    bounds = np.zeros((6, len(nodes.operation)))
    _measure(nodes, summary, end, bounds)
    for node in range(len(nodes.operation)):
        low, high = _series_range(summary, node, 0.0, end, bounds[SIZE, node])
        if nodes.operation[node] != INPUT:
            true_low, true_high = node_range(nodes, node, bounds[LOWER], bounds[UPPER])
            remainder = SAFE * _remainder(nodes, node, bounds) + TINY
            farthest = SAFE * max(true_high - low, high - true_low)
            bounds[REMAINDER, node] = remainder if remainder < farthest else farthest
            low, high = _tighter(true_low, true_high, low, high, bounds[REMAINDER, node])
        bounds[LOWER, node], bounds[UPPER, node] = low, high
    for node in range(len(nodes.operation) if begin > 0 else 0):
        low, high = _series_range(summary, node, begin, end, bounds[SIZE, node])
        if nodes.operation[node] != INPUT:
            true_low, true_high = node_range(nodes, node, bounds[LOWER], bounds[UPPER])
            low, high = _tighter(true_low, true_high, low, high, bounds[REMAINDER, node])
        bounds[LOWER, node], bounds[UPPER, node] = low, high
    return bounds


@kernel
def defect(nodes: Nodes, summary: Summary, bounds: Floats, end: float) -> Floats:
    """Bound |f(P) - dP/dt| for the inputs' polynomials P, which integrate all of f's series but the top."""
    result = np.empty(len(nodes.outputs))
    order = summary.constant.shape[1] - 1
    for row, node in enumerate(nodes.outputs):
        top = (abs(summary.constant[node, order]) + summary.spread[node, order]) * end**order
        result[row] = SAFE * (bounds[REMAINDER, node] + top + 2 * EPS * bounds[SIZE, node]) + TINY
    return result


@lean_kernel
def _tighter(
    true_low: float, true_high: float, low: float, high: float, margin: float
) -> tuple[float, float]:
    """Intersect a range with a series' range widened by a margin. Only the first one's NaN is kept."""
    low, high = outward(low - margin, high + margin)
    return low if low > true_low else true_low, high if high < true_high else true_high


@lean_kernel
def _series_range(summary: Summary, node: int, begin: float, end: float, size: float) -> tuple[float, float]:
    """Enclose a node's series for s in [begin, end]. ``size`` is its entry in the row `SIZE`."""
    powers = summary.constant.shape[1]
    low, high, spread, early, late = 0.0, 0.0, 0.0, 1.0, 1.0
    for power in range(powers):
        coefficient = summary.constant[node, power]
        low += min(coefficient * early, coefficient * late)
        high += max(coefficient * early, coefficient * late)
        spread += summary.spread[node, power] * late
        early, late = early * begin, late * end
    margin = SAFE * spread + 2 * (powers + 1) * EPS * size + TINY
    return low - margin, high + margin


@lean_kernel
def _measure(nodes: Nodes, summary: Summary, end: float, bounds: Floats) -> None:
    """Fill in the sizes, the variations and the residuals."""
    count, powers = summary.constant.shape
    size, variation = bounds[SIZE], bounds[VARIATION]
    for node in range(count):
        total = 0.0
        for power in range(powers - 1, 0, -1):
            total = (total + abs(summary.constant[node, power]) + summary.spread[node, power]) * end
        variation[node] = SAFE * (total + summary.spread[node, 0])
        size[node] = SAFE * (variation[node] + abs(summary.constant[node, 0]))
    for node in range(count):
        operation, a, b = nodes.operation[node], nodes.left[node], nodes.right[node]
        if operation == LINEAR:
            rounding = (
                2 * EPS * (abs(nodes.weights[node, 0]) * size[a] + abs(nodes.weights[node, 1]) * size[b])
            )
        elif operation >= EXP:  # the first term comes from the maths library
            rounding = summary.rounding * variation[a] * size[b] + 5 * EPS * size[node]
        elif operation in (DIVIDE, SQRT):
            rounding = summary.rounding * (size[a] + size[node] * size[b if operation == DIVIDE else node])
        else:
            rounding = summary.rounding * size[a] * size[b]
        dropped = 0.0
        for power in range(2 * powers - 2, -1, -1):
            dropped = dropped * end + summary.dropped[node, power]
        bounds[RESIDUAL, node] = dropped + rounding + TINY


@lean_kernel
def _remainder(nodes: Nodes, node: int, bounds: Floats) -> float:
    """Bound the distance between a node's true value and its series y, given those of its operands a, b."""
    operation, a, b = nodes.operation[node], nodes.left[node], nodes.right[node]
    residual, remainder, size = bounds[RESIDUAL, node], bounds[REMAINDER], bounds[SIZE]
    if operation == ONE:
        return 0.0
    if operation == LINEAR:
        return (
            residual + abs(nodes.weights[node, 0]) * remainder[a] + abs(nodes.weights[node, 1]) * remainder[b]
        )
    if operation == DIVIDE:  # a / b - y = (a - b y) / b
        least = min(abs(bounds[LOWER, b]), abs(bounds[UPPER, b]))
        return (residual + remainder[a] + size[node] * remainder[b]) / least
    if operation == SQRT:  # √a - y = (a - y²) / (√a + y), where y starts positive and cannot reach zero
        gap, least = SAFE * (residual + remainder[a]), bounds[LOWER, a]
        return gap / (math.sqrt(least) + math.sqrt(least - gap)) if least > gap else np.inf
    if operation >= EXP:
        return _function_remainder(nodes, node, bounds)
    true_size = max(abs(bounds[LOWER, b]), abs(bounds[UPPER, b]))
    return residual + size[a] * remainder[b] + remainder[a] * true_size


@lean_kernel
def _function_remainder(nodes: Nodes, node: int, bounds: Floats) -> float:
    """Bound the remainder of y = F(a).

    Along the ray from the origin to (α, s), the recurrence says that y solves the differential equation
    of F(a's series) up to the residual, so Grönwall's inequality bounds their distance. The remainder of a,
    times sup |F'|, is added.
    """
    operation, a, derivative = nodes.operation[node], nodes.left[node], nodes.right[node]
    residual, inherited, variation = bounds[RESIDUAL, node], bounds[REMAINDER, a], bounds[VARIATION, a]
    low, high = outward(bounds[LOWER, a] - inherited, bounds[UPPER, a] + inherited)  # holds a's series too
    if operation == EXP:
        return residual * math.exp(variation) + math.exp(high) * inherited
    if operation in (SIN, COS):  # the pair rotates, which amplifies no error
        return residual + bounds[RESIDUAL, derivative] + inherited
    if operation in (LOG, ATAN):  # |F''| is at most the square of this bound on |F'|
        slope = 1.0 if operation == ATAN else 1 / max(low, 0.0)
        return (
            residual + variation * (bounds[REMAINDER, derivative] + slope**2 * inherited) + slope * inherited
        )
    low, high = interval_function(operation, low, high)
    largest = max(abs(low), abs(high))  # F' = 1 ± F², computed by the two nodes that follow
    residual += variation * (bounds[RESIDUAL, derivative - 1] + bounds[RESIDUAL, derivative])
    slope = 1 + largest**2 if operation == TAN else 1.0
    return residual * math.exp((bounds[SIZE, node] + largest) * variation) + slope * inherited

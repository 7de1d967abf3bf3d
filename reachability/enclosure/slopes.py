"""Interval slopes: matrices S with f(x + e) - f(x) ∈ S e, for x in given ranges and |e| ≤ a given box.

A slope is the mean of the derivative between x and x + e, so it varies half as much as the derivative does.
"""

import numpy as np

from reachability.enclosure.remainders import LOWER, UPPER
from reachability.enclosure.tape import Nodes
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
    SQUARE,
    TAN,
    interval_function,
    interval_product,
    interval_sum,
    outward,
)
from reachability.sets.rounding import EPS, SAFE, TINY
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

_PIECES = 3  # of the segment from x to x + e, over which a function's derivative is averaged


@kernel
def slopes(nodes: Nodes, bounds: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """Give the centre and the radius of each node's slopes, as (node, input); NaN where undefined.

    ``bounds`` holds the nodes' ranges, and ``deviation`` bounds |e| for the first inputs.
    The other inputs do not change.
    """
    count, directions = len(nodes.operation), len(deviation)
    center, radius, changes = np.zeros((count, directions)), np.zeros((count, directions)), np.zeros(count)
    for node in range(count):
        operation = nodes.operation[node]
        if node < directions:
            center[node, node] = 1.0
        elif operation not in (INPUT, ONE):
            for side in range(1 if operation >= SQRT else 2):
                operand = nodes.right[node] if side else nodes.left[node]
                low, high = _partial_slope(nodes, node, side, bounds, changes)
                middle, half = (low + high) / 2, (high - low) / 2
                half += 4 * EPS * max(abs(low), abs(high))  # covers the rounding of the centres too
                for j in range(directions):
                    center[node, j] += middle * center[operand, j]
                    radius[node, j] += SAFE * (
                        (abs(middle) + half) * radius[operand, j] + half * abs(center[operand, j])
                    )
        for j in range(directions):
            changes[node] += SAFE * (abs(center[node, j]) + radius[node, j]) * deviation[j]
        changes[node] += TINY
    return center, radius


@lean_kernel
def _partial_slope(
    nodes: Nodes, node: int, side: int, bounds: Floats, changes: Floats
) -> tuple[float, float]:
    """Enclose the weight of the left (0) or the right (1) operand's change in a node's change.

    ``changes`` bounds how far e can move each earlier node.
    """
    operation, a, b = nodes.operation[node], nodes.left[node], nodes.right[node]
    if operation == LINEAR:
        return nodes.weights[node, side], nodes.weights[node, side]
    if operation == DIVIDE:  # Δ(a / b) = (Δa - (a / b) Δb) / (b + Δb)
        low, high = _widened(bounds, b, changes[b])
        low, high = interval_function(operation, low, high)
        return (
            interval_product(low, high, -bounds[UPPER, node], -bounds[LOWER, node]) if side else (low, high)
        )
    if operation < DIVIDE:  # Δ(a b) = (b + Δb / 2) Δa + (a + Δa / 2) Δb
        other = a if side else b
        return _widened(bounds, other, changes[other] / 2)
    total_low, total_high = 0.0, 0.0
    for piece in range(1, _PIECES + 1):
        low, high = _widened(bounds, a, changes[a] * piece / _PIECES)
        low, high = _derivative(operation, low, high)
        total_low, total_high = interval_sum(total_low, total_high, low, high)
    return outward(total_low / _PIECES, total_high / _PIECES)


@lean_kernel
def _widened(bounds: Floats, node: int, margin: float) -> tuple[float, float]:
    return outward(bounds[LOWER, node] - margin, bounds[UPPER, node] + margin)


@lean_kernel
def _derivative(operation: int, low: float, high: float) -> tuple[float, float]:
    """Enclose the derivative of one of the functions from ``SQRT`` on."""
    if operation in (EXP, SIN, COS):
        low, high = interval_function(EXP if operation == EXP else SIN + COS - operation, low, high)
        return (-high, -low) if operation == COS else (low, high)
    if operation not in (LOG, ATAN):
        low, high = interval_function(operation, low, high)
    if operation == SQRT:
        low, high = 2 * low, 2 * high
    elif operation != LOG:
        low, high = interval_function(SQUARE, low, high)
        low, high = (low, high) if operation in (TAN, ATAN) else (-high, -low)
        low, high = interval_sum(1.0, 1.0, low, high)
    return interval_function(DIVIDE, low, high) if operation in (SQRT, LOG, ATAN) else (low, high)

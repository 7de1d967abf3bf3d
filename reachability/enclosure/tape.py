"""Expressions as a flat list of operations, which compiled kernels interpret."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reachability.errors import BLOWN_UP
from reachability.sets.interval import Interval
from reachability.sets.operations import (
    DIVIDE,
    INPUT,
    LINEAR,
    MULTIPLY,
    ONE,
    SQUARE,
    function_value,
    interval_function,
    interval_product,
    interval_sum,
)
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import kernel, lean_kernel


class Nodes(NamedTuple):
    """One operation per row. The inputs come first, and operands precede their use.

    A ``LINEAR`` node is ``weights[0] * left + weights[1] * right``, with each weight the float nearest to
    the true one. For the functions from ``EXP`` on, ``right`` is the node that holds the derivative (for
    ``COS``, its negative), which may come later.
    """

    operation: Ints
    left: Ints
    right: Ints
    weights: Floats
    outputs: Ints


@dataclass(frozen=True, eq=False)
class Tape:
    """A function from vectors to vectors, made by `reachability.enclosure.symbolic.compile_tape`.

    Attributes
    ----------
    nodes
        The operations.
    inputs
        The length of an argument.
    labels
        The text of each node that is not defined everywhere, for messages.
    """

    nodes: Nodes
    inputs: int
    labels: dict[int, str]

    def __call__(self, points: ArrayLike) -> Floats:
        """Evaluate at points of shape (..., inputs), giving (..., outputs)."""
        array = np.asarray(points, dtype=float)
        return _evaluate(self.nodes, self._rows(array)).reshape(*array.shape[:-1], len(self.nodes.outputs))

    def enclose(self, boxes: Interval) -> Interval:
        """Enclose the values over boxes of shape (..., inputs); unbounded where one may be undefined."""
        lower, upper = _enclose(self.nodes, self._rows(boxes.lower), self._rows(boxes.upper))
        shape = (*boxes.lower.shape[:-1], len(self.nodes.outputs))
        return Interval.unbounded_at_nan(lower.reshape(shape), upper.reshape(shape))

    def node_ranges(self, box: Interval) -> tuple[Floats, Floats]:
        """Give the lower and the upper bound of every node over one box; NaN where undefined."""
        everything = self.nodes._replace(outputs=np.arange(len(self.nodes.operation)))
        lower, upper = _enclose(everything, self._rows(box.lower), self._rows(box.upper))
        return lower[0], upper[0]

    def cause_of(self, bounds: Floats) -> str:
        """Say what went wrong, given some bound for each node: the first that is not finite is to blame."""
        broken = np.flatnonzero(~np.isfinite(bounds))
        if len(broken) and broken[0] in self.labels:
            return f"{self.labels[broken[0]]} may be undefined there, or not differentiable"
        return BLOWN_UP

    def _rows(self, array: Floats) -> Floats:
        if array.shape[-1:] != (self.inputs,):
            raise ValueError(f"expected shape (..., {self.inputs}), found {array.shape}")
        return np.array(array, order="C").reshape(int(np.prod(array.shape[:-1])), self.inputs)


@lean_kernel
def node_range(nodes: Nodes, node: int, lower: Floats, upper: Floats) -> tuple[float, float]:
    """Enclose a node that is no input, given the ranges of the earlier ones."""
    operation, a, b = nodes.operation[node], nodes.left[node], nodes.right[node]
    if operation == ONE:
        return 1.0, 1.0
    if operation == LINEAR:  # a product is widened by enough to cover the rounding of its weight too
        u, v = nodes.weights[node, 0], nodes.weights[node, 1]
        a_low, a_high = interval_product(u, u, lower[a], upper[a])
        b_low, b_high = interval_product(v, v, lower[b], upper[b])
        return interval_sum(a_low, a_high, b_low, b_high)
    if operation == MULTIPLY:
        return interval_product(lower[a], upper[a], lower[b], upper[b])
    if operation == DIVIDE:
        b_low, b_high = interval_function(operation, lower[b], upper[b])
        return interval_product(lower[a], upper[a], b_low, b_high)
    return interval_function(operation, lower[a], upper[a])


@kernel
def _enclose(nodes: Nodes, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    low, high = np.empty(len(nodes.operation)), np.empty(len(nodes.operation))
    shape = (len(lower), len(nodes.outputs))
    lowest, highest = np.empty(shape), np.empty(shape)
    for row in range(len(lower)):
        for node in range(len(low)):
            if nodes.operation[node] == INPUT:
                low[node], high[node] = lower[row, node], upper[row, node]
            else:
                low[node], high[node] = node_range(nodes, node, low, high)
        for column in range(len(nodes.outputs)):
            lowest[row, column] = low[nodes.outputs[column]]
            highest[row, column] = high[nodes.outputs[column]]
    return lowest, highest


@kernel
def _evaluate(nodes: Nodes, points: Floats) -> Floats:
    value = np.empty(len(nodes.operation))
    results = np.empty((len(points), len(nodes.outputs)))
    for row in range(len(points)):
        for node in range(len(value)):
            operation, a, b = nodes.operation[node], value[nodes.left[node]], value[nodes.right[node]]
            if operation == INPUT:
                value[node] = points[row, node]
            elif operation == ONE:
                value[node] = 1.0
            elif operation == LINEAR:
                value[node] = nodes.weights[node, 0] * a + nodes.weights[node, 1] * b
            elif operation in (MULTIPLY, SQUARE):
                value[node] = a * b
            elif operation == DIVIDE:
                value[node] = a / b
            else:
                value[node] = function_value(operation, a)
        for column in range(len(nodes.outputs)):
            results[row, column] = value[nodes.outputs[column]]
    return results

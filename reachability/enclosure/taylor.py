"""Taylor series of a flow, in the factors α and the scaled time s, for every node of a tape.

The terms of one power of s and one group of monomials form a *block*. Blocks are computed in order of
degree from the usual recurrences. Those of the functions follow from D y = F'(a) D a, where the operator
D multiplies each term by its total degree in α and s. Every product that is left out is bounded in
``dropped``; `reachability.enclosure.remainders` turns that into a proof.
"""

from typing import NamedTuple

import numpy as np

from reachability.enclosure.tape import Nodes
from reachability.sets.monomials import Table
from reachability.sets.operations import (
    COS,
    DIVIDE,
    EXP,
    INPUT,
    LINEAR,
    MULTIPLY,
    ONE,
    SQRT,
    function_value,
)
from reachability.sets.rounding import EPS
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

# A tile of products is bounded instead of computed if it is below this share of what its node loses to the
# basis anyway. A larger share is quicker and looser.
_NEGLIGIBLE_SHARE = 1e-3


class Summary(NamedTuple):
    """What the proofs need to know of each node's series, by power of s.

    ``constant`` is the coefficient that is free of α, and ``spread`` the sum of the others' magnitudes.
    ``dropped`` bounds the residual of the node's recurrence, up to twice the order. A coefficient is
    rounded by at most ``rounding`` times the magnitudes of the products in it.
    """

    constant: Floats
    spread: Floats
    dropped: Floats
    rounding: float


class _Series(NamedTuple):
    """Work in progress. A block whose norm is zero is never read, and may hold anything."""

    coefficients: Floats  # node, power of s, monomial
    norms: Floats  # node, power of s, group
    dropped: Floats  # node, power of s
    cutoffs: Floats  # node; the size below which a tile of products is dropped
    sums: Floats  # monomial; the block that is being added up


@kernel
def expand(nodes: Nodes, table: Table, start: Floats, order: int, step: float) -> tuple[Floats, Summary]:
    """Expand the solution of d(inputs)/ds = step · outputs from the polynomials ``start``.

    Give the coefficients of the inputs, or at order 0 of the outputs, as (power, row, monomial).
    """
    count, terms, groups = len(nodes.operation), start.shape[1], len(table.degrees)
    series = _Series(
        np.empty((count, order + 1, terms)),
        np.zeros((count, order + 1, groups)),
        np.zeros((count, 2 * order + 1)),
        np.zeros(count),
        np.zeros(terms),
    )
    _fill(nodes, table, series, start, step)

    constant, spread = np.zeros((count, order + 1)), np.zeros((count, order + 1))
    for node in range(count):
        for power in range(order + 1):
            if series.norms[node, power, 0] != 0:
                constant[node, power] = series.coefficients[node, power, 0]
            for group in range(1, groups):
                spread[node, power] += series.norms[node, power, group]
    result = np.zeros((order + 1, len(nodes.outputs), terms))
    for row in range(len(nodes.outputs)):
        node = row if order > 0 else nodes.outputs[row]
        for power in range(order + 1):
            for group in range(groups):
                if series.norms[node, power, group] != 0:
                    for term in table.members[table.groups[group] : table.groups[group + 1]]:
                        result[power, row, term] = series.coefficients[node, power, term]
    return result, Summary(constant, spread, series.dropped, EPS * ((order + 1) * table.divisors + 8))


@lean_kernel
def _fill(nodes: Nodes, table: Table, series: _Series, start: Floats, step: float) -> None:
    """Compute every block, in order of the power of s and then of the group."""
    count, powers, groups = series.norms.shape
    for power in range(powers):
        for group in range(groups):
            for node in range(count):
                operation = nodes.operation[node]
                if operation != INPUT:
                    scale = _recurrence(nodes, table, series, node, power, group)
                elif power > 0:
                    scale = _add(table, series, step / power, nodes.outputs[node], power - 1, group)
                else:
                    scale = 1.0
                    for term in table.members[table.groups[group] : table.groups[group + 1]]:
                        series.sums[term] = start[node, term]
                if scale != 0:
                    _store(table, series, scale, node, power, group)
        for node in range(count):
            if nodes.operation[node] >= MULTIPLY:
                _drop_excess(nodes, table, series, node, power)


@lean_kernel
def _recurrence(nodes: Nodes, table: Table, series: _Series, node: int, power: int, group: int) -> float:
    """Gather a block in ``series.sums``. Give the number to scale it by, or zero if it is empty."""
    operation, a, b = nodes.operation[node], nodes.left[node], nodes.right[node]
    if power == 0 and group == 0 and (operation == ONE or operation >= SQRT):
        series.sums[0] = 1.0 if operation == ONE else function_value(operation, _center(series, a))
        return 1.0
    if operation == ONE:
        return 0.0
    if operation == LINEAR:
        first = _add(table, series, nodes.weights[node, 0], a, power, group)
        return max(first, _add(table, series, nodes.weights[node, 1], b, power, group))
    found = _convolve(nodes, table, series, node, power, group)
    if operation in (DIVIDE, SQRT):  # solve b y = a, or y y = a, for the block of y
        if max(found, _add(table, series, -1.0, a, power, group)) == 0:
            return 0.0
        return -1 / (_center(series, b) if operation == DIVIDE else 2 * _center(series, node))
    return -found if operation == COS else found


@lean_kernel
def _center(series: _Series, node: int) -> float:
    return series.coefficients[node, 0, 0] if series.norms[node, 0, 0] != 0 else 0.0


@lean_kernel
def _multiplicands(nodes: Nodes, node: int) -> tuple[int, int]:
    """Give the two nodes whose product occurs in a node's recurrence."""
    if nodes.operation[node] == DIVIDE:
        return nodes.right[node], node
    if nodes.operation[node] == SQRT:
        return node, node
    return nodes.left[node], nodes.right[node]


@lean_kernel
def _add(table: Table, series: _Series, weight: float, node: int, power: int, group: int) -> float:
    """Add a multiple of a block to the sums. Give 1, or 0 if there was nothing to add."""
    if series.norms[node, power, group] == 0 or weight == 0:
        return 0.0
    sums, block = series.sums, series.coefficients[node, power]
    for term in table.members[table.groups[group] : table.groups[group + 1]]:
        sums[term] += weight * block[term]
    return 1.0


@lean_kernel
def _store(table: Table, series: _Series, scale: float, node: int, power: int, group: int) -> None:
    """Scale the sums into a block, note its norm, and clear the sums."""
    sums, block, norm = series.sums, series.coefficients[node, power], 0.0
    for term in table.members[table.groups[group] : table.groups[group + 1]]:
        block[term] = scale * sums[term]
        norm += abs(block[term])
        sums[term] = 0.0
    series.norms[node, power, group] = norm


@lean_kernel
def _convolve(nodes: Nodes, table: Table, series: _Series, node: int, power: int, group: int) -> float:
    """Add a block of the node's product to the sums. Give 1, or 0 if there was nothing to add."""
    a, b = _multiplicands(nodes, node)
    is_function, is_square = nodes.operation[node] >= EXP, a == b and nodes.operation[node] < EXP
    sums, first, second, found = series.sums, series.coefficients[a], series.coefficients[b], 0.0
    for tile in range(table.targets[group], table.targets[group + 1]):
        left, right = table.tiles[tile, 0], table.tiles[tile, 1]
        products = table.products[table.tiles[tile, 2] : table.tiles[tile, 3]]
        held, held_weight = -1, 0.0  # two powers of s share one pass over the tile, which halves its loads
        for early in range(power // 2 + 1 if is_square else power + 1):
            late = power - early
            if series.norms[a, early, left] == 0 or series.norms[b, late, right] == 0:
                continue
            weight = 2.0 if is_square and early < late else 1.0
            if is_function:
                weight = (early + table.degrees[left]) / (power + table.degrees[group])
            size = weight * series.norms[a, early, left] * series.norms[b, late, right]
            if size <= series.cutoffs[node]:  # no monomial exceeds 1, so this bounds the whole tile
                series.dropped[node, power] += size
            elif held < 0:
                held, held_weight, found = early, weight, 1.0
            else:
                u, v, x, y = first[held], second[power - held], first[early], second[late]
                for row in range(len(products)):
                    i, j = products[row, 0], products[row, 1]
                    sums[products[row, 2]] += held_weight * u[i] * v[j] + weight * x[i] * y[j]
                held = -1
        if held >= 0:
            u, v = first[held], second[power - held]
            for row in range(len(products)):
                sums[products[row, 2]] += held_weight * u[products[row, 0]] * v[products[row, 1]]
    return found


@lean_kernel
def _drop_excess(nodes: Nodes, table: Table, series: _Series, node: int, power: int) -> None:
    """Bound the products beyond the basis or the order whose later operand has this power of s."""
    a, b = _multiplicands(nodes, node)
    _, powers, groups = series.norms.shape
    for pair in range(2 * power + 1):
        i, j = (pair, power) if pair <= power else (power, pair - power - 1)
        if i + j >= powers and nodes.operation[node] < EXP:  # every product is left out, with the weight 1
            first = second = 0.0
            for group in range(groups):
                first, second = first + series.norms[a, i, group], second + series.norms[b, j, group]
            series.dropped[node, i + j] += first * second if first != 0 and second != 0 else 0.0
            continue
        excess = 0.0
        for left in range(groups):
            if series.norms[a, i, left] == 0:
                continue
            partners, degree = 0.0, i + table.degrees[left]
            for right in range(groups):
                if (i + j >= powers or table.leaves[left, right]) and series.norms[b, j, right] != 0:
                    weight = 1.0
                    if nodes.operation[node] >= EXP:
                        weight = degree / max(1, degree + j + table.degrees[right])
                    partners += weight * series.norms[b, j, right]
            excess += series.norms[a, i, left] * partners
        series.dropped[node, i + j] += excess
    if power == 0:
        scale = _center(series, nodes.left[node] if nodes.operation[node] in (DIVIDE, SQRT) else node)
        series.cutoffs[node] = max(4 * EPS * abs(scale), _NEGLIGIBLE_SHARE * series.dropped[node, 0])

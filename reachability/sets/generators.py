"""Operations on the generator matrix G of a zonotope {G β : β ∈ [-1, 1]^q} about the origin."""

import numpy as np

from reachability.sets.rounding import rounding_error, row_sums
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import kernel, lean_kernel

_NEGLIGIBLE = 1e-100  # a coordinate thinner than this holds only the allowance for underflow
_MOST_DIMENSIONS = 24  # beyond these the linear programs cost more than they win
_MAGNITUDE = 2**63 - 1  # all bits of a double but its sign

# These only steer the choice of λ in `reduced`, which encloses for any λ.
_RIDGE = 1e-12  # per dimension; lets the Cholesky factorisation succeed for a flat zonotope
_COSINE_ROUNDING = 1e-12  # keeps 1 - cos positive for parallel generators
_PIVOTS_PER_DIMENSION = 4  # the simplex method stops after these, trading tightness for time
_WORTHWHILE_PRICE = 1.0001  # a column lowers Σ|λ| if its price exceeds 1; the margin ignores tiny gains
_SMALLEST_PIVOT = 1e-4  # dividing by a smaller one would amplify rounding


def with_box(generators: Floats, radius: Floats) -> Floats:
    """Add a box, merged with the generators that lie along an axis, which loses nothing."""
    aligned = np.count_nonzero(generators, axis=0) <= 1
    sides = row_sums(np.column_stack([generators[:, aligned], radius]))
    return np.hstack([generators[:, ~aligned], np.diag(sides)[:, sides != 0]])


def mapped(matrix: Floats, generators: Floats, radius: Floats) -> Floats:
    """Enclose the image under a matrix, plus a box."""
    error = rounding_error(np.abs(matrix) @ row_sums(generators), len(generators))
    return with_box(matrix @ generators, radius + error)


def reduced(generators: Floats, limit: int) -> Floats:
    """Enclose the zonotope with at most ``limit`` generators, keeping its shape.

    A generator g = Σ λᵢ gᵢ + r can go if each gᵢ grows by the factor 1 + |λᵢ| and r joins a box. That
    encloses for any λ. We pick the λ that adds least to the mean width, in coordinates where the zonotope
    is round, so that a thin direction stays thin and repeated reduction does not wrap.
    """
    dimension, count = generators.shape
    if limit < dimension:
        raise ValueError(f"{dimension} dimensions need at least as many generators, not {limit}")
    if count <= limit:
        return generators
    extent = row_sums(generators)
    rows = np.flatnonzero(extent > _NEGLIGIBLE)
    keep = limit - dimension - len(rows)
    if keep < 0 or not 2 <= len(rows) <= _MOST_DIMENSIONS or not np.isfinite(extent).all():
        return _boxed(generators, limit - dimension if len(rows) > 1 else 0)

    shape, rounded, lengths = _made_round(generators[rows] / extent[rows, None])
    directions = np.ascontiguousarray((rounded / lengths).T)
    stays = _distinct(directions @ np.ascontiguousarray(directions.T), lengths, keep)

    # The axes of the round coordinates stand by with length zero, so that every g has some λ.
    spanning = np.hstack([shape * extent[rows, None], generators[rows][:, stays] / lengths[stays]])
    columns = np.vstack([np.eye(len(rows)), directions[stays]])
    weights = _cheapest_combinations(columns, directions[~stays]) * lengths[~stays]
    own = np.append(np.zeros(len(rows)), lengths[stays])
    sizes = own + row_sums(weights)

    residual = row_sums(generators[rows][:, ~stays] - spanning @ weights)
    extent[rows] = residual + rounding_error(np.abs(spanning) @ sizes + residual, limit + 4)
    result = np.zeros((dimension, len(sizes)))
    result[rows] = spanning * sizes
    return with_box(result, extent)


def _made_round(generators: Floats) -> tuple[Floats, Floats, Floats]:
    """Factor G = L R so that the zonotope of R is near a ball. Give L, R and the lengths of R's columns.

    Weighting each generator by its inverse length (Lewis's position) lets many short ones count as they
    do in the zonotope, by their sum and not by the sum of their squares.
    """
    lengths = np.sqrt((generators * generators).sum(axis=0)) + _NEGLIGIBLE
    ridge = _RIDGE * len(generators) * np.eye(len(generators))
    for _ in range(2):
        shape = np.linalg.cholesky(generators / lengths @ generators.T + ridge)
        rounded = np.linalg.inv(shape) @ generators
        lengths = np.sqrt((rounded * rounded).sum(axis=0)) + _NEGLIGIBLE
    return shape, rounded, lengths


def _boxed(generators: Floats, keep: int) -> Floats:
    """Replace all but ``keep`` generators by their box (Girard, HSCC 2005)."""
    size = np.abs(generators)
    ranking = np.argsort(size.max(axis=0) - size.sum(axis=0))
    return with_box(generators[:, ranking[:keep]], row_sums(generators[:, ranking[keep:]]))


@kernel
def _distinct(cosines: Floats, lengths: Floats, keep: int) -> Bools:
    """Choose generators to keep, by dropping one by one those that are short or have a near parallel."""
    count = len(lengths)
    stays = np.ones(count, np.bool_)
    nearest = np.full(count, -1)
    load, sines = lengths.copy(), np.empty(count)  # of half the angle to the nearest, times √2
    for _ in range(count - keep):
        cheapest, least = 0, np.inf
        for i in range(count):
            if not stays[i]:
                continue
            if nearest[i] < 0 or not stays[nearest[i]]:
                nearest[i], best = i, -1.0
                for j in range(count):
                    if abs(cosines[i, j]) > best and stays[j] and j != i:
                        nearest[i], best = j, abs(cosines[i, j])
                sines[i] = np.sqrt(1 + _COSINE_ROUNDING - abs(cosines[i, nearest[i]]))
            cost = load[i] * sines[i]
            if cost < least:
                cheapest, least = i, cost
        stays[cheapest] = False
        load[nearest[cheapest]] += load[cheapest]
    return stays


@kernel
def _cheapest_combinations(columns: Floats, targets: Floats) -> Floats:
    """Write each target as a combination of columns with the least Σ|λ|, by the simplex method.

    Both hold one vector per row, and the columns start with the unit vectors.
    """
    count, n = columns.shape
    weights = np.zeros((count, len(targets)))
    transposed = np.empty((n, count))
    for j in range(count):
        for i in range(n):
            transposed[i, j] = columns[j, i]
    inverse, basis = np.empty((n, n + 1)), np.empty(n, np.int64)  # the last column holds |λ|
    signs, entering, prices = np.empty(n), np.empty(n), np.empty(count)
    bits = prices.view(np.int64)
    for target in range(len(targets)):
        for i in range(n):
            basis[i], signs[i] = i, 1.0 if targets[target, i] >= 0 else -1.0
            for k in range(n):
                inverse[i, k] = signs[i] if i == k else 0.0
            inverse[i, n] = abs(targets[target, i])
        for _ in range(_PIVOTS_PER_DIMENSION * n):
            best = _most_profitable(inverse, transposed, prices, bits)
            if abs(prices[best]) < _WORTHWHILE_PRICE:
                break
            sign = 1.0 if prices[best] > 0 else -1.0
            leaving = _pivot(inverse, columns[best], sign, entering)
            if leaving < 0:
                break
            basis[leaving], signs[leaving] = best, sign
        for i in range(n):
            weights[basis[i], target] += signs[i] * inverse[i, n]
    return weights


@lean_kernel
def _most_profitable(inverse: Floats, transposed: Floats, prices: Floats, bits: Ints) -> int:
    """Price each column in the current basis, and give the one whose price is largest in magnitude.

    `bits` is a view of `prices`.
    """
    n, count = transposed.shape
    for j in range(count):
        prices[j] = 0.0
    for k in range(n):
        dual = 0.0
        for i in range(n):
            dual += inverse[i, k]
        for j in range(count):
            prices[j] += dual * transposed[k, j]
    highest = 0  # magnitudes order like their bits, whose maximum takes vector instructions
    for j in range(count):
        highest = max(highest, bits[j] & _MAGNITUDE)
    best = 0
    while bits[best] & _MAGNITUDE != highest:
        best += 1
    return best


@lean_kernel
def _pivot(inverse: Floats, column: Floats, sign: float, entering: Floats) -> int:
    """Bring a signed column into the basis, and give the place that it takes, or -1."""
    n = len(column)
    leaving, ratio = -1, np.inf
    for i in range(n):
        entering[i] = 0.0
        for k in range(n):
            entering[i] += sign * inverse[i, k] * column[k]
        if entering[i] > _SMALLEST_PIVOT and inverse[i, n] < ratio * entering[i]:
            leaving, ratio = i, inverse[i, n] / entering[i]
    if leaving >= 0:
        for k in range(n + 1):
            inverse[leaving, k] /= entering[leaving]
        for i in range(n):
            if i != leaving:
                for k in range(n + 1):
                    inverse[i, k] -= entering[i] * inverse[leaving, k]
                inverse[i, n] = max(inverse[i, n], 0.0)  # a pivot too small to take leaves a residual
    return leaving

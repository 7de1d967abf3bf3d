"""A second, tighter pass over the errors of a step, for errors so wide that their squares matter.

About a point c, with y = P - c, the error obeys e' = J(c) e + H[y + e / 2, e] + d for a Hessian H taken
from a box. The first pass bounded the middle term row by row and by boxes. This one keeps the direction in
which it acts, the correlation of the errors, and the sign of their squares.
"""

from typing import NamedTuple

import numpy as np

from reachability.enclosure.dynamics import Dynamics
from reachability.flowpipe.linear_flow import Errors, exponential, extent, propagated
from reachability.sets.interval import Interval
from reachability.sets.rounding import EPS, SAFE, TINY, rounding_error, row_sums
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import kernel

_OVERFLOW = 1e50  # beyond this, the products of several such magnitudes could overflow

# These only steer choices. What a choice leaves out is bounded, so any values are sound.
_PARALLEL = 1 - 1e-9  # the cosine above which two columns of the Hessians share a direction
_RIDGE = 1e-6  # lets the Cholesky factorisation succeed when the errors are flat


class StepErrors(NamedTuple):
    """The errors during a step of S equal substeps.

    Attributes
    ----------
    errors, centers
        The S + 1 zonotopes at the ends of the substeps, and the centre of each, of shape (S + 1, n).
    sags
        How far the errors stray from the interpolation of those within each substep, of shape (S, n).
    """

    errors: list[Errors]
    centers: Floats
    sags: Floats


def tightened(
    dynamics: Dynamics, series: Floats, span: float, first: StepErrors, defects: Floats
) -> tuple[StepErrors, Floats]:
    """Propagate the errors again, knowing that they lie in the ``first`` pass's sets, centred at zero.

    ``series`` is P for z = (x, w, t) over the step, which lasts ``span``, as (power, row, monomial).
    The second result (S + 1, n) has the half-widths of the new sets.
    The first is not finite if f is not twice differentiable on the way.
    """
    count, n = first.sags.shape
    points, offsets, rest = _linear_parts(series, count)
    errors = _Deviations.of(first, sizes := dynamics.disturbance_radius)
    size, reach = errors.extents, row_sums(offsets) + rest
    jacobians = dynamics.derivatives(1).dense(Interval(points, points))
    hessians = dynamics.derivatives(2).dense(Interval.around(points, SAFE * (reach + size)))
    if not max(jacobians.magnitude.max(), hessians.magnitude.max(), reach.max(), size.max()) < _OVERFLOW:
        return first._replace(sags=first.sags + np.inf), np.full((count + 1, n), np.inf)

    directions, forms, slack = _factored(hessians, size, reach + size / 2)
    middle, radius = _form_ranges(forms, offsets, rest, errors)
    box = (
        defects + _apply(jacobians.radius, size) + np.einsum("sijk,sj,sk->si", slack, reach + size / 2, size)
    )
    box += rounding_error(_apply(np.abs(directions), np.abs(middle) + radius), middle.shape[1] + 2)

    # A further coordinate that stays at 1 makes the mean input linear, and generator 0 is then the centre.
    matrices = np.zeros((count, n + 1, n + 1))
    matrices[:, :n, :n], matrices[:, :n, n] = jacobians.center[..., :n], _apply(directions, middle)
    forcing = [jacobians.center[..., n:-1] * sizes, directions * radius[:, None]]
    length = span / count
    generators, boxes, known = (
        np.zeros((count, n + 1, directions.shape[2] + len(sizes))),
        *np.zeros((2, count, n + 1)),
    )
    generators[:, :n], boxes[:, :n] = length * np.concatenate(forcing, axis=2), SAFE * length * box
    start, known[:, :n] = first.errors[0], size[:, :n]
    state = Errors(np.zeros((n + 1, 1 + start.generators.shape[1])), np.append(start.box, 0))
    state.generators[:n, 1:], state.generators[n, 0] = start.generators, 1
    ends, widths, sides, sags = _propagated_in_turn(state, length * matrices, generators, boxes, known)
    found = [Errors(ends[k, :n, 1:width], sides[k, :n]) for k, width in enumerate(widths.tolist())]
    return StepErrors(found, ends[:, :n, 0], sags[:, :n]), SAFE * (row_sums(ends[:, :n, 1:]) + sides[:, :n])


@kernel
def _propagated_in_turn(
    state: Errors, matrices: Floats, generators: Floats, boxes: Floats, known: Floats
) -> tuple[Floats, Ints, Floats, Floats]:
    """The errors at the ends of all substeps, as padded generators, their numbers and boxes; and the sags."""
    (count, n), inputs = boxes.shape, generators.shape[2]
    ends = np.zeros((count + 1, n, state.generators.shape[1] + count * (2 * inputs + n)))
    widths, sides, sags = np.empty(count + 1, np.int64), np.empty((count + 1, n)), np.empty((count, n))
    for k in range(count + 1):
        widths[k] = state.generators.shape[1]
        for i in range(n):
            sides[k, i] = state.box[i]
            for j in range(widths[k]):
                ends[k, i, j] = state.generators[i, j]
        if k < count:
            forced = Errors(generators[k], boxes[k])
            bound, more = extent(state), extent(forced)
            for i in range(n):
                bound[i] += more[i] + known[k, i] + abs(matrices[k, i, n - 1])
            state, sag = propagated(state, exponential(matrices[k], bound), forced, bound)
            for i in range(n):
                sags[k, i] = sag[i]
    return ends, widths, sides, sags


class _Deviations(NamedTuple):
    """The deviations of z from P: generators at the ends of the substeps, and the sag of each."""

    generators: Floats
    sags: Floats
    extents: Floats  # a box round them during each substep

    @classmethod
    def of(cls, first: StepErrors, disturbances: Floats) -> "_Deviations":
        n, k = first.sags.shape[1], first.sags.shape[1] + len(disturbances) + 1
        generators = np.zeros((len(first.errors), k, k + first.errors[-1].generators.shape[1]))
        generators[:, range(n), range(n)] = [errors.box for errors in first.errors]
        generators[:, range(n, k - 1), range(n, k - 1)] = disturbances
        for matrix, errors in zip(generators, first.errors, strict=True):
            matrix[:n, k : k + errors.generators.shape[1]] = errors.generators
        sags, sums = np.full((len(first.sags), k), TINY), row_sums(generators)
        sags[:, :n] += first.sags
        return cls(generators, sags, SAFE * (np.maximum(sums[:-1], sums[1:]) + sags))

    def along(self, rows: Floats) -> Floats:
        """Bound |row · e| during each substep, for rows of shape (substeps, groups, count, k)."""
        ends = _largest_supports(np.ascontiguousarray(rows), self.generators)
        slack = self.sags + rounding_error(self.extents, rows.shape[-1])
        return SAFE * (ends + _apply(np.abs(rows), slack[:, None]))


@kernel
def _largest_supports(rows: Floats, generators: Floats) -> Floats:
    """Σ |row · generator|, at whichever end of the row's substep it is larger. NaN stays NaN."""
    (substeps, groups, count, k), columns = rows.shape, generators.shape[2]
    largest, products = np.zeros((substeps, groups, count)), np.empty(columns)
    for substep in range(substeps):
        for end in range(substep, substep + 2):
            for group in range(groups):
                for row in range(count):
                    for j in range(columns):
                        products[j] = 0.0
                    for i in range(k):
                        weight = rows[substep, group, row, i]
                        for j in range(columns if weight != 0 else 0):
                            products[j] += weight * generators[end, i, j]
                    first = second = third = fourth = 0.0  # independent sums, which the processor overlaps
                    for j in range(0, columns - 3, 4):
                        first, second = first + abs(products[j]), second + abs(products[j + 1])
                        third, fourth = third + abs(products[j + 2]), fourth + abs(products[j + 3])
                    for j in range(columns - columns % 4, columns):
                        first += abs(products[j])
                    total = SAFE * (first + second + third + fourth) + TINY
                    if total > largest[substep, group, row] or total != total:
                        largest[substep, group, row] = total
    return largest


def _linear_parts(series: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Enclose P over each substep by a point, generators for time and the largest terms, and a box."""
    powers = np.arange(len(series))
    middles, half = (np.arange(count)[:, None] + 0.5) / count, 0.5 / count
    values, rates = middles**powers, half * powers * middles ** np.maximum(powers - 1, 0)
    gains = (middles + half) ** powers - values  # a power of s strays most towards the end
    terms = np.tensordot(values, series, 1)
    sizes = np.abs(terms[count // 2, :, 1:])
    ranking = 1 + np.argsort(-(sizes / (sizes.sum(axis=1, keepdims=True) + TINY)).sum(axis=0))
    large, small = np.split(ranking, [series.shape[1]])
    offsets = np.concatenate([(rates @ series[:, :, 0])[:, :, None], terms[:, :, large]], axis=2)
    rest = row_sums(terms[:, :, small]) + gains @ row_sums(series[:, :, 1:])
    rest += (gains - rates) @ np.abs(series[:, :, 0])
    return (
        terms[:, :, 0],
        offsets,
        SAFE * rest + rounding_error(row_sums(series).sum(axis=0), 8 * len(series)),
    )


def _factored(hessians: Interval, left: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """Write the Hessians as Σ direction ⊗ form ± slack, with a form for the entries of each direction.

    ``left`` and ``right`` are the sizes of the arguments, which tell the entries that matter.
    """
    count, n, k, _ = hessians.lower.shape
    columns = hessians.center.reshape(count, n, k * k)
    units = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + TINY)
    half = count // 2
    weights = np.outer(left[half], right[half])
    importance = (np.abs(columns[half]) / left[half, :n, None]).sum(axis=0) * (weights + weights.T).ravel()
    leaders: list[int] = []
    members = []
    while importance.max() > 0 and len(leaders) < 2 * n:
        leaders.append(int(importance.argmax()))
        alike = (np.abs(units[half, :, leaders[-1]] @ units[half]) > _PARALLEL) & (importance > 0)
        members.append(alike)
        importance[alike] = importance[leaders[-1]] = 0
    directions = units[:, :, leaders]
    forms = directions.transpose(0, 2, 1) @ columns * np.reshape(members, (-1, k * k))
    slack = np.abs(columns - directions @ forms) + 2 * n * EPS * (np.abs(directions) @ np.abs(forms))
    return (
        directions,
        forms.reshape(count, -1, k, k),
        SAFE * (hessians.radius + slack.reshape(count, n, k, k)),
    )


def _form_ranges(forms: Floats, offsets: Floats, rest: Floats, errors: _Deviations) -> tuple[Floats, Floats]:
    """Give the centre and the radius of form[y + e / 2, e] for each substep and form."""
    size, k = errors.extents, forms.shape[-1]
    mixed = errors.along(offsets.transpose(0, 2, 1)[:, None] @ forms).sum(axis=-1)
    mixed += (errors.along(forms) * rest[:, None]).sum(axis=-1)
    mixed += rounding_error((_apply(np.abs(forms), size[:, None]) * row_sums(offsets)[:, None]).sum(-1), k)

    # Any way to write a form as Σ λ (v · e)² is sound. Uncorrelated v · e make it tight.
    scaled = errors.generators[1:] / size[:, :, None]
    shape = np.linalg.cholesky(scaled @ scaled.transpose(0, 2, 1) + _RIDGE * np.eye(k))[:, None]
    forms = forms * size[:, None, :, None] * size[:, None, None, :]
    values, vectors = np.linalg.eigh(shape.swapaxes(-1, -2) @ forms @ shape)
    axes = vectors.swapaxes(-1, -2) @ np.linalg.inv(shape)
    residual = np.abs(forms - axes.swapaxes(-1, -2) @ (values[..., None] * axes)).sum(axis=(-1, -2))
    residual += rounding_error((np.abs(values) * row_sums(axes) ** 2).sum(axis=-1) + residual, 2 * k + 8)
    squares = values * errors.along(axes / size[:, None, None, :]) ** 2  # each term lies between 0 and this
    return squares.sum(axis=-1) / 4, SAFE * (row_sums(squares) / 4 + residual / 2 + mixed)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]

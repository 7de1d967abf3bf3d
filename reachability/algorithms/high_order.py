"""The high-order algorithm.

Each step expands the undisturbed flow as a polynomial P(α, s). The error e = x - P then obeys
e' = S (e, w - w₀) + d, where S is a slope of f and d is the defect of P. A zonotope carries e through that
equation in a few substeps, turning with the flow so that it does not wrap.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reachability.algorithms.curvature import StepErrors, tightened
from reachability.enclosure.dynamics import Dynamics
from reachability.enclosure.remainders import LOWER, SIZE, UPPER, defect, node_bounds
from reachability.enclosure.slopes import slopes
from reachability.enclosure.tape import Nodes
from reachability.enclosure.taylor import Summary, expand
from reachability.errors import Diverged
from reachability.flowpipe.linear_flow import Errors, exponential, extent, fastest_rate, propagated
from reachability.flowpipe.stepping import Step
from reachability.flowpipe.sweep import Sweep
from reachability.sets.generators import reduced, with_box
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import SAFE, TINY, rounding_error, row_sums
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

# The length of a step. These trade tightness for time, and any values are sound.
_SHRINK = 2 ** (-1 / 3)  # from one trial length to the next, so three trials halve it
_MOST_TRIALS = 60  # which end at about a millionth of the length asked for
_MOST_SUBSTEPS = 16  # a step that may be shortened ends before it needs more
_MOST_FIXED_SUBSTEPS = 1000  # in a step that may not be shortened
_SMALL_STATE_SHARE = 1e-4  # of the largest state; a state near zero is judged as if it had this size
_PRESENT_ERROR_SHARE = 0.02  # a defect is negligible if, over the horizon, it adds this share to the errors
_NEGLIGIBLE = 1e-100  # a defect below this is only the allowance for underflow

# The a priori enclosure of the errors. A trial box is inflated so that the strict test of it can succeed.
_ENCLOSURE_ATTEMPTS = 6  # then the step fails, and the caller may try a shorter one
_START_INFLATION = 1.0001  # of the errors at the start of the substep
_GROWTH_INFLATION = 1.1  # of their growth during it

_BLOW_UP = 1e100  # errors beyond this count as unbounded


@dataclass(frozen=True)
class Accuracy:
    """How hard the algorithm works. The result is sound for any values that it accepts.

    Attributes
    ----------
    order
        The degree in time. At least 1, since a step keeps the drift of its errors in the linear term.
    tolerance
        A step may leave this error, relative to the state, over the time `HighOrder.horizon`.
    growth
        Beyond that, the defect of a step may be this many times that of its first half.
    substeps, turn
        A step has at least so many substeps, each at most ``turn`` times the fastest time constant long.
    generators
        The most independent generators that a set keeps.
    longest
        The longest step, as a share of the horizon.
    curvature
        Whether a second pass tightens the errors; see `reachability.algorithms.curvature`.
    """

    order: int
    tolerance: float
    growth: float
    substeps: int
    turn: float
    generators: int
    longest: float = 1.0
    curvature: bool = False

    def __post_init__(self) -> None:
        if self.order < 1 or self.substeps < 1:
            raise ValueError(f"order and substeps must be at least 1, found {self.order} and {self.substeps}")


class _Substep(NamedTuple):
    errors: Errors  # at its end
    sag: Floats  # how far the errors stray from the interpolation between its ends
    margin: Floats  # the half-widths of a box around the errors throughout
    defects: Floats  # a bound on |d|, in units of the state per time
    bounds: Floats  # the table of `node_bounds`
    slope_radius: Floats  # of each node; it tells which expression made a step fail


class _Substeps(NamedTuple):
    """The same for several, with a row for each. The last may have failed."""

    generators: list[Floats]
    boxes: Floats
    sags: Floats
    margins: Floats
    defects: Floats
    bounds: Floats
    slope_radius: Floats  # of the last


@dataclass(frozen=True, eq=False)
class HighOrder:
    """Steps of the high-order algorithm for one system, over a basis and within a horizon."""

    dynamics: Dynamics
    basis: Basis
    accuracy: Accuracy
    horizon: float

    def __call__(self, points: PolyZonotope, start: float, end: float, may_shorten: bool) -> Step:
        """Take the step from ``start`` to ``end``, or a shorter one if allowed and more accurate."""
        nodes, n = self.dynamics.tape.nodes, points.dimension
        coefficients, generators = self.basis.embed(points)
        inputs = np.zeros((len(nodes.outputs), coefficients.shape[1]))
        inputs[:n], inputs[n:-1, 0], inputs[-1, 0] = coefficients, self._disturbances[0], start
        span = max(end - start, TINY)
        series, summary = expand(nodes, self.basis.table, inputs, self.accuracy.order, span)

        errors = Errors(np.ascontiguousarray(generators), np.zeros(n))
        rate = self._fastest_rate(summary, extent(errors), start)
        if may_shorten:
            share = accurate_share(nodes, summary, extent(errors), *self._demands)
            most = max(_MOST_SUBSTEPS, self.accuracy.substeps)
            share = min(share, most * self.accuracy.turn / (rate * span + TINY))
            end = end if share == 1 else start + share * span
        share = (end - start) / span
        count = max(
            self.accuracy.substeps,
            math.ceil(min(rate * (end - start) / self.accuracy.turn, _MOST_FIXED_SUBSTEPS)),
        )

        taken = _Substeps(*substeps(nodes, summary, errors, self._disturbances[1], share, span, count))
        if not taken.margins[-1].max() < _BLOW_UP:
            raise self._failure(start, taken.bounds[-1], taken.slope_radius)
        series *= np.cumprod([1.0] + [share] * self.accuracy.order)[:, None, None]
        return self._step(points.ids, start, end, series, errors, taken)

    def _step(
        self,
        ids: tuple[int, ...],
        start: float,
        end: float,
        series: Floats,
        errors: Errors,
        taken: _Substeps,
    ) -> Step:
        """Put together the series, now for s from 0 to 1, and the errors."""
        n = len(errors.box)
        later = map(Errors, taken.generators, taken.boxes)
        step_errors = StepErrors([errors, *later], np.zeros((len(taken.sags) + 1, n)), taken.sags)
        # Scaling and summing the series round, and so did the ratio of the times that scaled it.
        rounding = rounding_error(taken.bounds[-1, SIZE, :n], 4 * len(series))
        margin, ranges = SAFE * (taken.margins + rounding), taken.bounds[:, :, :n]
        box = Interval((ranges[:, LOWER] - margin).min(axis=0), (ranges[:, UPPER] + margin).max(axis=0))
        sag, margin = step_errors.sags.max(axis=0) + rounding, margin.max(axis=0)

        if self.accuracy.curvature:
            second, extents = tightened(self.dynamics, series, end - start, step_errors, taken.defects)
            if np.isfinite(second.sags).all() and np.mean(extents[-1] / extent(step_errors.errors[-1])) < 1:
                # The centres move into the polynomial as a straight line, and what remains into the sag.
                step_errors, drift = second, second.centers[-1]
                series[1, :n, 0] += drift
                chord_gap = np.abs(second.centers - np.linspace(0, drift, len(extents))).max(axis=0)
                rounding += rounding_error(np.abs(drift), 4 * len(series))
                sag = SAFE * (second.sags.max(axis=0) + chord_gap + rounding)
                margin = SAFE * (extents.max(axis=0) + sag)

        generators, sides = step_errors.errors[-1]
        independent = reduced(with_box(generators, sides + rounding), self.accuracy.generators)
        final = PolyZonotope(series[:, :n].sum(axis=0), self.basis.exponents, independent, ids)
        sweep = Sweep(
            start=start,
            end=end,
            coefficients=series[:, :n],
            exponents=self.basis.exponents,
            ids=ids,
            errors=step_errors.errors,
            sag=sag,
            margin=margin,
        )
        return Step(final, sweep, box)

    @cached_property
    def _disturbances(self) -> tuple[Floats, Floats]:
        """The centre and the radius of the box of w."""
        return self.dynamics.disturbances.center, self.dynamics.disturbance_radius

    @property
    def _demands(self) -> tuple[float, float, float]:
        return self.accuracy.tolerance, self.accuracy.growth, float(self.horizon)

    def _fastest_rate(self, summary: Summary, present: Floats, time: float) -> float:
        """Estimate the inverse of the shortest time constant at the start of the step."""
        nodes, n = self.dynamics.tape.nodes, len(present)
        bounds = node_bounds(nodes, summary, begin=0.0, end=0.0)
        center, radius = slopes(nodes, bounds, np.append(present, self._disturbances[1]))
        gains = (np.abs(center) + radius)[nodes.outputs[:n], :n]
        if not np.isfinite(gains).all():
            raise self._failure(time, bounds, radius)
        return fastest_rate(gains)

    def _failure(self, time: float, bounds: Floats, slope_radius: Floats) -> Diverged:
        return Diverged(time, self.dynamics.tape.cause_of(bounds[LOWER] + row_sums(slope_radius)))


@kernel
def accurate_share(
    nodes: Nodes, summary: Summary, present: Floats, tolerance: float, growth: float, horizon: float
) -> float:
    """Give the longest part of the step over which the defect is negligible, or no longer due to time."""
    share = 1.0
    for _ in range(_MOST_TRIALS):
        bounds = node_bounds(nodes, summary, 0.0, share)
        whole = defect(nodes, summary, bounds, share)
        half = defect(nodes, summary, node_bounds(nodes, summary, 0.0, share / 2), share / 2)
        largest, is_accurate = 0.0, True
        for i in range(len(present)):
            largest = max(largest, bounds[SIZE, i])
        for i in range(len(present)):
            negligible = (
                tolerance * (bounds[SIZE, i] + _SMALL_STATE_SHARE * largest)
                + _PRESENT_ERROR_SHARE * present[i]
                + _NEGLIGIBLE
            )
            is_accurate &= whole[i] <= growth * half[i] + negligible / horizon and whole[i] < np.inf
        if is_accurate:
            break
        share *= _SHRINK
    return share


@kernel
def substeps(
    nodes: Nodes,
    summary: Summary,
    errors: Errors,
    disturbances: Floats,
    share: float,
    span: float,
    count: int,
) -> tuple[list[Floats], Floats, Floats, Floats, Floats, Floats, Floats]:
    """Propagate the errors from s = 0 to `share` in equal substeps, and give the fields of `_Substeps`."""
    n, generators = len(errors.box), []
    rows, bounds = np.empty((4, count, n)), np.empty((count, *node_bounds(nodes, summary, 0.0, 0.0).shape))
    for k in range(count):
        last = _substep(
            nodes, summary, errors, disturbances, share * (k / count), share * ((k + 1) / count), span
        )
        errors, has_failed = last.errors, False
        generators.append(errors.generators)
        for i in range(n):
            rows[0, k, i], rows[1, k, i] = errors.box[i], last.sag[i]
            rows[2, k, i], rows[3, k, i] = last.margin[i], last.defects[i]
            has_failed |= not last.margin[i] < _BLOW_UP
        for row in range(bounds.shape[1]):
            for node in range(bounds.shape[2]):
                bounds[k, row, node] = last.bounds[row, node]
        if has_failed:
            break
    k = len(generators)
    return generators, rows[0, :k], rows[1, :k], rows[2, :k], rows[3, :k], bounds[:k], last.slope_radius


@kernel
def _substep(
    nodes: Nodes,
    summary: Summary,
    errors: Errors,
    disturbances: Floats,
    begin: float,
    end: float,
    span: float,
) -> _Substep:
    """Propagate the errors from s = begin to end. The margin of the result is NaN on failure."""
    n, m, length = len(errors.box), len(disturbances), (end - begin) * span
    bounds = node_bounds(nodes, summary, begin, end)
    defects, before = defect(nodes, summary, bounds, end), extent(errors)

    # The a priori enclosure: a box inside which the errors are too slow to reach its edge.
    box, is_enclosed = np.empty(n + m), False
    for j in range(n + m):
        box[j] = before[j] if j < n else disturbances[j - n]
    center, radius = slopes(nodes, bounds, box)
    for _ in range(_ENCLOSURE_ATTEMPTS):
        for _ in range(n + 2):
            for i in range(n):
                speed = defects[i] + _speed(center, radius, nodes.outputs[i], box)
                box[i] = before[i] * _START_INFLATION + _GROWTH_INFLATION * length * speed
        center, radius = slopes(nodes, bounds, box)
        is_enclosed = True
        for i in range(n):
            speed = defects[i] + _speed(center, radius, nodes.outputs[i], box)
            is_enclosed &= SAFE * (before[i] + length * speed) < box[i]
        if is_enclosed:
            break

    matrix, forcing = np.empty((n, n)), Errors(np.empty((n, m)), np.empty(n))
    for i in range(n):
        for j in range(n):
            matrix[i, j] = length * center[nodes.outputs[i], j]
        for j in range(m):
            forcing.generators[i, j] = length * center[nodes.outputs[i], n + j] * disturbances[j]
    flow, margin = exponential(matrix, box[:n]), box.copy()
    for _ in range(2):  # the first pass proves a tighter margin, which shrinks the second one's forcing
        for i in range(n):
            forcing.box[i] = defects[i]
            for j in range(n + m):
                forcing.box[i] += radius[nodes.outputs[i], j] * margin[j]
            forcing.box[i] *= SAFE * length
        moved, sag = propagated(errors, flow, forcing, box[:n])
        after = extent(moved)
        for i in range(n):
            margin[i] = min(SAFE * (max(before[i], after[i]) + sag[i]), box[i]) if is_enclosed else np.nan
    return _Substep(moved, sag, margin[:n], defects[:n], bounds, radius)


@lean_kernel
def _speed(center: Floats, radius: Floats, node: int, box: Floats) -> float:
    """Bound |S (e, w - w₀)| in one row, for arguments inside a box."""
    total = 0.0
    for j in range(len(box)):
        total += (abs(center[node, j]) + radius[node, j]) * box[j]
    return total

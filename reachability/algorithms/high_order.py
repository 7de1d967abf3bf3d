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

from reachability.algorithms.curvature import Passage, tightened
from reachability.enclosure.dynamics import Dynamics
from reachability.enclosure.remainders import LOWER, SIZE, UPPER, defect, node_bounds
from reachability.enclosure.slopes import slopes
from reachability.enclosure.tape import Nodes
from reachability.enclosure.taylor import Summary, expand
from reachability.errors import Diverged
from reachability.flowpipe.linear_flow import Errors, carried, exponential, extent, fastest_rate
from reachability.flowpipe.stepping import Step
from reachability.flowpipe.sweep import Sweep
from reachability.sets.generators import reduced, with_box
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import SAFE, TINY, rounding_error, row_sums
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import kernel, lean_kernel

_SHRINK = 2 ** (-1 / 3)
_MOST_SUBSTEPS = 16


@dataclass(frozen=True)
class Accuracy:
    """How hard the algorithm works. The result is sound for any values.

    Attributes
    ----------
    order
        The degree in time.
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
        Whether a second pass tightens the errors; see `reachability.curvature`.
    """

    order: int
    tolerance: float
    growth: float
    substeps: int
    turn: float
    generators: int
    longest: float = 1.0
    curvature: bool = False


class _Substep(NamedTuple):
    errors: Errors
    sag: Floats
    margin: Floats
    defects: Floats
    bounds: Floats
    slope_radius: Floats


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
            share = _accurate_share(nodes, summary, extent(errors), *self._demands)
            share = min(share, _MOST_SUBSTEPS * self.accuracy.turn / (rate * span + TINY))
            end = end if share == 1 else start + share * span
        share = (end - start) / span
        count = max(self.accuracy.substeps, math.ceil(min(rate * (end - start) / self.accuracy.turn, 1000)))

        substeps: list[_Substep] = []
        for k in range(count):
            begin, finish = share * (k / count), share * ((k + 1) / count)
            before = substeps[-1].errors if substeps else errors
            substeps.append(_substep(nodes, summary, before, self._disturbances[1], begin, finish, span))
            if not substeps[-1].margin.max() < 1e100:
                raise self._failure(start, substeps[-1].bounds, substeps[-1].slope_radius)
        series *= np.cumprod([1.0] + [share] * self.accuracy.order)[:, None, None]
        return self._step(points.ids, start, end, series, errors, substeps)

    def _step(
        self,
        ids: tuple[int, ...],
        start: float,
        end: float,
        series: Floats,
        errors: Errors,
        substeps: list[_Substep],
    ) -> Step:
        """Put together the series, now for s from 0 to 1, and the errors."""
        n = len(errors.box)
        carried_errors, sags, margins, defects, bounds, _ = zip(*substeps, strict=True)
        passage = Passage([errors, *carried_errors], np.zeros((len(sags) + 1, n)), np.array(sags))
        # Scaling and summing the series round, and so did the ratio of the times that scaled it.
        rounding = rounding_error(bounds[-1][SIZE, :n], 4 * len(series))
        margin, ranges = SAFE * (np.array(margins) + rounding), np.array(bounds)[:, :, :n]
        box = Interval((ranges[:, LOWER] - margin).min(axis=0), (ranges[:, UPPER] + margin).max(axis=0))
        sag, margin = passage.sags.max(axis=0) + rounding, margin.max(axis=0)

        if self.accuracy.curvature:
            second = tightened(self.dynamics, series, end - start, passage, np.array(defects))
            extents = np.array([row_sums(generators) + sides for generators, sides in second.errors])
            if np.isfinite(second.sags).all() and np.mean(extents[-1] / extent(passage.errors[-1])) < 1:
                # The centres move into the polynomial as a straight line, and their bend into the sag.
                passage, drift = second, second.centers[-1]
                series[1, :n, 0] += drift
                bend = np.abs(second.centers - np.linspace(0, drift, len(extents))).max(axis=0)
                rounding += rounding_error(np.abs(drift), 4 * len(series))
                sag = SAFE * (second.sags.max(axis=0) + bend + rounding)
                margin = SAFE * (extents.max(axis=0) + sag)

        generators, sides = passage.errors[-1]
        independent = reduced(with_box(generators, sides + rounding), self.accuracy.generators)
        final = PolyZonotope(series[:, :n].sum(axis=0), self.basis.exponents, independent, ids)
        sweep = Sweep(start, end, series[:, :n], self.basis.exponents, ids, passage.errors, sag, margin)
        return Step(final, sweep, box)

    @cached_property
    def _disturbances(self) -> tuple[Floats, Floats]:
        return self.dynamics.disturbances.center, self.dynamics.disturbances.radius

    @property
    def _demands(self) -> tuple[float, float, float]:
        return self.accuracy.tolerance, self.accuracy.growth, float(self.horizon)

    def _fastest_rate(self, summary: Summary, present: Floats, time: float) -> float:
        """Estimate the inverse of the shortest time constant at the start of the step."""
        nodes, n = self.dynamics.tape.nodes, len(present)
        bounds = node_bounds(nodes, summary, 0.0, 0.0)
        center, radius = slopes(nodes, bounds, np.append(present, self._disturbances[1]))
        gains = (np.abs(center) + radius)[nodes.outputs[:n], :n]
        if not np.isfinite(gains).all():
            raise self._failure(time, bounds, radius)
        return fastest_rate(gains)

    def _failure(self, time: float, bounds: Floats, slope_radius: Floats) -> Diverged:
        return Diverged(time, self.dynamics.tape.cause_of(bounds[LOWER] + row_sums(slope_radius)))


@kernel
def _accurate_share(
    nodes: Nodes, summary: Summary, present: Floats, tolerance: float, growth: float, horizon: float
) -> float:
    """Give the longest part of the step over which the defect is negligible, or no longer due to time."""
    share = 1.0
    for _ in range(60):
        bounds = node_bounds(nodes, summary, 0.0, share)
        whole = defect(nodes, summary, bounds, share)
        half = defect(nodes, summary, node_bounds(nodes, summary, 0.0, share / 2), share / 2)
        largest, is_accurate = 0.0, True
        for i in range(len(present)):
            largest = max(largest, bounds[SIZE, i])
        for i in range(len(present)):
            negligible = tolerance * (bounds[SIZE, i] + 1e-4 * largest) + 0.02 * present[i] + 1e-100
            is_accurate &= whole[i] <= growth * half[i] + negligible / horizon and whole[i] < np.inf
        if is_accurate:
            break
        share *= _SHRINK
    return share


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
    """Carry the errors from s = begin to end. Their margin, a box that holds meanwhile, is NaN on failure."""
    n, m, length = len(errors.box), len(disturbances), (end - begin) * span
    bounds = node_bounds(nodes, summary, begin, end)
    defects, before = defect(nodes, summary, bounds, end), extent(errors)

    # Find a box that the errors cannot leave, because inside it they are too slow to reach its edge.
    box, is_trapped = np.empty(n + m), False
    for j in range(n + m):
        box[j] = before[j] if j < n else disturbances[j - n]
    center, radius = slopes(nodes, bounds, box)
    for _ in range(6):
        for _ in range(n + 2):
            for i in range(n):
                speed = defects[i] + _speed(center, radius, nodes.outputs[i], box)
                box[i] = before[i] * 1.0001 + 1.1 * length * speed
        center, radius = slopes(nodes, bounds, box)
        is_trapped = True
        for i in range(n):
            speed = defects[i] + _speed(center, radius, nodes.outputs[i], box)
            is_trapped &= SAFE * (before[i] + length * speed) < box[i]
        if is_trapped:
            break

    matrix, pushes = np.empty((n, n)), Errors(np.empty((n, m)), np.empty(n))
    for i in range(n):
        for j in range(n):
            matrix[i, j] = length * center[nodes.outputs[i], j]
        for j in range(m):
            pushes.generators[i, j] = length * center[nodes.outputs[i], n + j] * disturbances[j]
    flow, margin = exponential(matrix, box[:n]), box.copy()
    for _ in range(2):  # the first pass proves a tighter margin, which shrinks the second one's pushes
        for i in range(n):
            pushes.box[i] = defects[i]
            for j in range(n + m):
                pushes.box[i] += radius[nodes.outputs[i], j] * margin[j]
            pushes.box[i] *= SAFE * length
        moved, sag = carried(errors, flow, pushes, box[:n])
        after = extent(moved)
        for i in range(n):
            margin[i] = min(SAFE * (max(before[i], after[i]) + sag[i]), box[i]) if is_trapped else np.nan
    return _Substep(moved, sag, margin[:n], defects[:n], bounds, radius)


@lean_kernel
def _speed(center: Floats, radius: Floats, node: int, box: Floats) -> float:
    total = 0.0
    for j in range(len(box)):
        total += (abs(center[node, j]) + radius[node, j]) * box[j]
    return total

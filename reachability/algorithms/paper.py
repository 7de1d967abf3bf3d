"""Algorithms 1 and 2 of Kochdumper, Schürmann and Althoff (HSCC 2020), the readable reference.

With z = (x, w, t) and δ = z - z*, a step writes f(z) = f(z*) + J δ + ½ δᵀ D δ + L, and calls the columns
of J for x the matrix A. Then δx' = A δx + V + Ψ^Δ. The static error V is the rest of the expansion at the
start of the step, and keeps its dependence on α. The dynamic error Ψ^Δ is how that rest changes
during the step, with the Lagrange remainder L.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reachability.enclosure.dynamics import Dynamics
from reachability.errors import BLOWN_UP, Diverged
from reachability.flowpipe.linear_flow import Errors, exponential, extent, fastest_rate, propagated
from reachability.flowpipe.stepping import Step
from reachability.flowpipe.sweep import Sweep
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import EPS, SAFE, TINY, row_sums
from reachability.sets.zonotope import Zonotope
from zonoplan._base.arrays import Floats

ENLARGEMENT = 1.1  # the paper's λ, which inflates the assumed error until it holds the computed one
GENERATORS = 60  # in a set, or four per state if that is more
ERROR_GENERATORS = 20  # in the operand of the quadratic map, or two per state

_MOST_ITERATIONS = 20  # of the search for that error; then the step fails
# The longest step, in units of the fastest time constant.
_LONGEST_ADAPTIVE = 0.05  # short steps keep the dynamic error small
_LONGEST_FIXED = 10  # the error bound of the exponential grows exponentially with the step
_OVERFLOW = 1e50  # beyond this, the products of several such magnitudes could overflow
_BLOW_UP = 1e100  # a remainder beyond this counts as unbounded


class Expansion(NamedTuple):
    """The Taylor coefficients at z*, and a bound on the rounding of each."""

    point: Floats
    value: Interval
    jacobian: Interval
    hessians: Interval

    @property
    def linear(self) -> Floats:
        """The matrix A: the Jacobian's columns for the states."""
        return self.jacobian.center[:, : len(self.value)]


@dataclass(frozen=True, eq=False)
class Paper:
    """Steps of the paper's algorithm. Terms above ``degree``, if one is given, become independent."""

    dynamics: Dynamics
    degree: int | None = None

    def __call__(self, points: PolyZonotope, start: float, end: float, may_shorten: bool) -> Step:
        """Algorithm 1, lines 3 to 13."""
        r = end - start
        taylor = self._taylor(points, start, r)
        if r * fastest_rate(taylor.linear) > (_LONGEST_ADAPTIVE if may_shorten else _LONGEST_FIXED):
            raise Diverged(start, BLOWN_UP if may_shorten else "the step is too long for the exponential")
        held = Zonotope(np.append(self.dynamics.disturbances.center, start))
        delta = points.product(held) + -taylor.point
        static = _static_error(taylor, delta)
        error = static_box = static.enclosure().bounds()
        for _ in range(_MOST_ITERATIONS):
            applied = Interval.around(error.center, ENLARGEMENT * error.radius + TINY)
            dynamic = self._abstraction_error(taylor, delta.enclosure(), applied, start, r)
            error = static_box + dynamic.bounds()
            if applied.contains(error):
                break
        else:
            raise Diverged(start, BLOWN_UP)
        final, sag = _post(taylor, delta, static, dynamic, r)
        return _step(points, self._reduce(final), start, end, sag)

    def _abstraction_error(
        self, taylor: Expansion, delta: Zonotope, applied: Interval, start: float, r: float
    ) -> Zonotope:
        """Algorithm 2."""
        disturbances = Zonotope.from_interval(self.dynamics.disturbances)
        others = Zonotope(0 * disturbances.center, disturbances.generators).product(_up_to(Zonotope([r])))
        change = _post_delta(taylor.linear, delta, applied, r).product(others)
        variation = _variation(taylor, delta, change, others)
        return variation + self._lagrange_remainder(taylor, (delta + change).bounds(), start)

    def _taylor(self, points: PolyZonotope, start: float, r: float) -> Expansion:
        """Expand about the centre of the set, moved on by half a step."""
        point = np.concatenate([points.center, self.dynamics.disturbances.center, [start]])
        point += r / 2 * np.nan_to_num(self.dynamics.tape(point))
        orders = [self.dynamics.derivatives(order).dense(Interval(point, point)) for order in range(3)]
        self._check(Interval(point, point), start, *orders)
        return Expansion(point, *orders)

    def _lagrange_remainder(self, taylor: Expansion, delta: Interval, start: float) -> Interval:
        """Bound the third-order term over the hull of z* and the sets, and the coefficients' rounding."""
        third, size = self.dynamics.derivatives(3), delta.magnitude
        around = delta.hull(Interval(0 * size, 0 * size)) + taylor.point
        values = third.tape.enclose(around)
        self._check(around, start, values, self.dynamics.tape.enclose(around))
        rows, j, k, m = third.indices.T
        share = np.array([1 / 6, 1 / 2, 1])[(j < k).astype(int) + (k < m)]  # orderings of j, k, m over 3!
        terms = values.magnitude * share * size[j] * size[k] * size[m]
        rounding = taylor.value.radius + (taylor.jacobian.radius + taylor.hessians.radius @ size) @ size
        radius = SAFE * (np.bincount(rows, terms, len(rounding)) + rounding)
        if not radius.max() < _BLOW_UP:
            raise Diverged(start, BLOWN_UP)
        return Interval(-radius, radius)

    def _check(self, box: Interval, time: float, *values: Interval) -> None:
        """Make sure that values over a box are bounded, or say why not."""
        if not all(each.magnitude.max(initial=0) < _OVERFLOW for each in (box, *values)):
            raise Diverged(time, self.dynamics.tape.cause_of(np.add(*self.dynamics.tape.node_ranges(box))))

    def _reduce(self, points: PolyZonotope) -> PolyZonotope:
        if self.degree is not None:
            points = points.truncated(points.exponents.sum(axis=0) > self.degree)
        return points.reduce(max(4, GENERATORS / points.dimension))


def _static_error(taylor: Expansion, delta: PolyZonotope) -> PolyZonotope:
    """V = f(z*) + (J δ - A δx) + ½ δᵀ D δ."""
    n = len(taylor.value)
    inputs = taylor.jacobian.center * (np.arange(delta.dimension) >= n)
    small = delta.reduce(max(2, ERROR_GENERATORS / delta.dimension))
    quadratic = small.quadratic_map(taylor.hessians.center / 2)
    boxed = Zonotope(np.zeros(n), quadratic.independent).bounds()  # products with some β are many and small
    quadratic = PolyZonotope(quadratic.generators, quadratic.exponents, None, quadratic.ids) + boxed
    return quadratic.exact_sum(inputs @ delta) + taylor.value.center


def _post_delta(linear: Floats, delta: Zonotope, applied: Interval, r: float) -> Zonotope:
    """Enclose x(t) - x(start), which is the integral of exp(A τ) times a rate in A δx(start) + Ψ."""
    n = len(linear)
    rates = (r * np.eye(n)) @ (linear @ np.eye(n, delta.dimension) @ delta + applied)
    size = rates.bounds().magnitude
    bound = _balanced(r * linear, size)
    growth = exponential(r * np.abs(linear), bound)  # bounds exp(A τ) - I, entry by entry
    radius = SAFE * ((growth.matrix - np.eye(n)) @ size + growth.error * bound)
    return _up_to(rates) + Interval(-radius, radius)


def _balanced(matrix: Floats, size: Floats) -> Floats:
    """Give a box, no smaller than ``size``, that the matrix stretches little whatever the states' units."""
    box = size + TINY
    for _ in range(len(size) + 2):
        box = size + TINY + np.abs(matrix) @ box
    return box


def _up_to(points: Zonotope) -> Zonotope:
    """Enclose [0, 1] times a set, for a step whose length was rounded."""
    return Zonotope(points.center / 2, SAFE * np.column_stack([points.center / 2, points.generators]))


def _variation(taylor: Expansion, delta: Zonotope, change: Zonotope, others: Zonotope) -> Zonotope:
    """Enclose the change of V when δ changes by Δ: J Δ for w and t, plus (δ + Δ / 2)ᵀ D Δ."""
    middle = (delta + Zonotope(change.center / 2, change.generators / 2)).bounds()
    radius = SAFE * (taylor.hessians.magnitude @ change.bounds().magnitude @ middle.magnitude)
    return taylor.jacobian.center[:, len(taylor.value) :] @ others + Interval(-radius, radius)


def _post(
    taylor: Expansion, delta: PolyZonotope, static: PolyZonotope, dynamic: Zonotope, r: float
) -> tuple[PolyZonotope, Floats]:
    """Give exp(A r) δx ⊞ Γ(r) V ⊕ R^Δ, and how far the sets on the way sag from the chord."""
    n = len(taylor.value)
    state = (np.eye(n, delta.dimension) @ delta).product((r * np.eye(n)) @ (static + dynamic.center))
    size = state.enclosure().bounds().magnitude
    forcing = Errors(np.ascontiguousarray(r * dynamic.generators), 2 * EPS * r * row_sums(dynamic.generators))

    # The exponential of [[A r, I], [0, 0]] holds exp(A r) and Γ(r) / r side by side.
    stacked = np.block([[r * taylor.linear, np.eye(n)], [np.zeros((n, 2 * n))]])
    bound = _balanced(stacked, size + np.tile(extent(forcing), 2))
    both = exponential(stacked, bound)
    rest = Errors(np.zeros((n, 0)), np.zeros(n))
    effect, sag = propagated(rest, exponential(r * taylor.linear, bound[:n]), forcing, bound[:n])
    rounding = 2 * both.error * bound[:n]
    radius = effect.box + rounding
    errors = Zonotope(taylor.point[:n], effect.generators) + Interval(-radius, radius)
    return both.matrix[:n] @ state + errors, SAFE * (sag + both.chord_gap[:n] @ size + rounding)


def _step(first: PolyZonotope, last: PolyZonotope, start: float, end: float, sag: Floats) -> Step:
    """Describe the time between two sets as their chord."""
    n, both = first.dimension, first.product(last)
    ends = np.pad(both.generators, ((0, 0), (1, 0))).reshape(2, n, -1)  # a sweep starts with the constant
    errors = [Errors(generators, np.zeros(n)) for generators in both.independent.reshape(2, n, -1)]
    sag = sag + EPS * row_sums(ends).sum(axis=0)
    margin = SAFE * (row_sums(both.independent).reshape(2, n).max(axis=0) + sag)
    chord, exponents = np.array([ends[0], ends[1] - ends[0]]), np.pad(both.exponents, ((0, 0), (1, 0)))
    box = first.enclosure().bounds().hull(last.enclosure().bounds()) + Interval(-sag, sag)
    sweep = Sweep(
        start=start,
        end=end,
        coefficients=chord,
        exponents=exponents,
        ids=both.ids,
        errors=errors,
        sag=sag,
        margin=margin,
    )
    return Step(last, sweep, box)

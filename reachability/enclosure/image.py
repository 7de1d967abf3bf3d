"""The image of a polynomial zonotope under any expressions."""

import numpy as np

from reachability.enclosure.remainders import REMAINDER, node_bounds
from reachability.enclosure.slopes import slopes
from reachability.enclosure.tape import Tape
from reachability.enclosure.taylor import expand
from reachability.sets.generators import mapped
from reachability.sets.monomials import Basis, affordable_degree
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import SAFE, row_sums

# The size of the default basis. A larger one leaves a smaller remainder, and takes longer.
_MOST_PRODUCTS = 200_000  # pairs of terms in one multiplication
_HIGHEST_DEGREE = 16


def image(tape: Tape, points: PolyZonotope, basis: Basis | None = None) -> PolyZonotope:
    """Enclose {tape(x) : x in the set} over a basis, preserving dependence.

    With x = p(α) + e, it is the Taylor series of tape(p), plus its remainder, plus a slope times e.

    Raises
    ------
    ArithmeticError
        If an expression may be undefined on the set, or not differentiable, or may overflow.
    """
    if points.dimension != tape.inputs:
        raise ValueError(f"expected a set of dimension {tape.inputs}, found {points.dimension}")
    factors, outputs = len(points.ids), tape.nodes.outputs
    basis = basis or Basis.graded(factors, affordable_degree(factors, _MOST_PRODUCTS, _HIGHEST_DEGREE))
    coefficients, independent = basis.embed(points)
    series, summary = expand(tape.nodes, basis.table, np.array(coefficients), order=0, step=0.0)
    bounds, deviation = node_bounds(tape.nodes, summary, begin=0.0, end=0.0), row_sums(independent)
    center, radius = slopes(tape.nodes, bounds, deviation)
    margin = SAFE * (bounds[REMAINDER, outputs] + radius[outputs] @ deviation)
    if not np.isfinite(margin).all():
        raise ArithmeticError(tape.cause_of(bounds[REMAINDER] + radius.sum(axis=1)))
    return PolyZonotope(series[0], basis.exponents, mapped(center[outputs], independent, margin), points.ids)

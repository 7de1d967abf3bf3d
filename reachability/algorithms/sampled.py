"""Reachable sets under sampled control, by the high-order algorithm.

A held input is a state whose rate is zero. At each sample a reset gives it its new value.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from reachability.algorithms.high_order import Accuracy, HighOrder
from reachability.enclosure.dynamics import Dynamics
from reachability.flowpipe.stepping import adaptive_steps
from reachability.flowpipe.sweep import Sweep
from reachability.sets.generators import mapped
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import rounding_error, row_sums
from zonoplan._base.arrays import Floats

# Coarser than the settings of `reach`: a control period is short, and a library needs very many of them.
SAMPLED_ACCURACY = Accuracy(order=5, tolerance=1e-5, growth=4.0, substeps=2, turn=0.25, generators=80)


class Reset(NamedTuple):
    """z ← matrix z + offset(α) + noise β, with offset (n, terms) over the basis and a fresh β."""

    matrix: Floats
    offset: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class SampledSets:
    """The sets at the N + 1 samples, each before its reset, and over the N periods.

    Attributes
    ----------
    coefficients
        Over the basis, of shape (N + 1, n, terms).
    independent
        The independent generators at each sample.
    boxes
        A box over each period, of shape (N, n).
    periods
        The sweeps that make up each period: one, unless the system is fast for its period.
    """

    coefficients: Floats
    independent: list[Floats]
    boxes: Interval
    periods: list[list[Sweep]]


def reach_sampled(
    dynamics: Dynamics,
    basis: Basis,
    coefficients: Floats,
    independent: Floats,
    period: float,
    resets: Sequence[Reset],
    accuracy: Accuracy = SAMPLED_ACCURACY,
) -> SampledSets:
    """Enclose the states from an initial set, over one period for each reset, which comes at its start.

    Raises
    ------
    Diverged
        If no enclosure is found.
    """
    stepper = HighOrder(dynamics, basis, accuracy, period * len(resets))
    sets = [PolyZonotope(coefficients, basis.exponents, independent)]
    boxes, periods = [], []
    for k, reset in enumerate(resets):
        steps = list(adaptive_steps(stepper, _applied(reset, sets[-1]), k * period, (k + 1) * period, period))
        sets.append(steps[-1].final)
        boxes.append(reduce(Interval.hull, (step.box for step in steps)))
        periods.append([step.sweep for step in steps])
    return SampledSets(
        coefficients=np.array([points.generators for points in sets]),
        independent=[points.independent for points in sets],
        boxes=Interval.stack(boxes),
        periods=periods,
    )


def _applied(reset: Reset, points: PolyZonotope) -> PolyZonotope:
    """Enclose the image of a set under a reset."""
    magnitude = np.abs(reset.matrix) @ row_sums(points.generators) + row_sums(reset.offset)
    carried = mapped(reset.matrix, points.independent, rounding_error(magnitude, points.dimension + 1))
    generators = reset.matrix @ points.generators + reset.offset
    return PolyZonotope(generators, points.exponents, np.hstack([carried, reset.noise]))

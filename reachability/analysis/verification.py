"""Which requirements a tube proves, and for which initial states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from reachability.analysis.expression_bound import ExcessBound, ExpressionBound
from reachability.flowpipe.tube import Extreme, Tube
from reachability.problem.problem import Problem
from reachability.problem.requirements import Requirement
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.constants import exact, nearest_float

# These size the estimates, on which no proof rests. Larger ones take more time or memory.
_MOST_TIMES = 1000  # at which `Split.excess` looks, for each requirement
_SAMPLES = 4096  # of the factors; Sobol's sequence is balanced at a power of two
_BATCH = 512  # points evaluated at once


@dataclass(frozen=True, eq=False)
class Check:
    """What a tube says about one requirement.

    Attributes
    ----------
    bound
        The proved extreme of the left side: its maximum for ``<=``, and its minimum for ``>=``.
    worst
        The largest excess over the limit, with the factors and the time at which the tube has it.
    """

    requirement: Requirement
    bound: float
    worst: Extreme

    @property
    def proved(self) -> bool:
        """Whether every trajectory meets the requirement."""
        return self.requirement.admits(self.worst.bound)


def check(problem: Problem, tube: Tube) -> list[Check]:
    """Bound each of a problem's requirements over its tube."""
    checks = []
    for requirement in problem.requirements:
        sign, window = 1 if requirement.at_most else -1, requirement.window(problem.horizon)
        worst = ExcessBound(problem, tube, requirement).peak()
        if requirement.right.is_number:
            limit = sign * (nearest_float(requirement.right) or 0.0)  # it and the sum round: two steps up
            extreme = float(np.nextafter(worst.bound + np.nextafter(limit, np.inf), np.inf))
        else:
            extreme = (
                ExpressionBound(problem, tube, sign * exact(requirement.left), window, requirement.conditions)
                .peak()
                .bound
            )
        checks.append(Check(requirement, sign * extreme, worst))
    return checks


class Split:
    """The initial set in two parts: the factors whose slices meet all requirements, and the rest.

    Every trajectory from the first part is safe. One from the rest may or may not be.
    `unproved` bounds the excess of each requirement that the tube does not prove for the whole set.
    """

    def __init__(self, problem: Problem, tube: Tube) -> None:
        self.problem = problem
        excess_bounds = (ExcessBound(problem, tube, each) for each in problem.requirements)
        self.unproved = [excess_bound for excess_bound in excess_bounds if not excess_bound.proves()]

    def is_safe(self, alpha: Interval | ArrayLike) -> bool:
        """Tell whether a point or a whole sub-box of the factors is proved safe."""
        box = alpha if isinstance(alpha, Interval) else Interval(alpha, alpha)
        if box.lower.shape != (len(self.problem.initial.ids),) or not (box.magnitude <= 1).all():
            raise InputError(f"expected {len(self.problem.initial.ids)} factors in [-1, 1], found {alpha!r}")
        return all(excess_bound.proves(box) for excess_bound in self.unproved)

    def excess(self, alphas: ArrayLike) -> Floats:
        """Estimate, for factors of shape (N, m), by how much each slice breaks the worst requirement.

        It looks at sampled times only, and is for pictures and searches. `is_safe` gives the proof.
        """
        points = np.asarray(alphas, dtype=float)
        worst = np.full(len(points), -np.inf)
        for table in self._tables:
            for start in range(0, len(points), _BATCH):
                rows = slice(start, start + _BATCH)
                worst[rows] = np.maximum(worst[rows], table.evaluate(points[rows]).max(axis=1))
        return worst

    @cached_property
    def samples(self) -> tuple[Floats, Floats]:
        """Evenly spread factors (N, m), the same on every run, and their `excess`."""
        from scipy.stats import qmc  # slow to import

        factors = len(self.problem.initial.ids)
        points = 2 * qmc.Sobol(factors, seed=0).random(_SAMPLES) - 1 if factors else np.zeros((1, 0))
        return points, self.excess(points)

    @property
    def safe_share(self) -> float:
        """An estimate of the safe part's share of the factors' volume."""
        return float(np.mean(self.samples[1] <= 0))

    @cached_property
    def _tables(self) -> list[PolyZonotope]:
        tables = []
        for excess_bound in self.unproved:
            times = excess_bound.times_above(0.0)
            tables.append(
                excess_bound.at([*times[:: 1 + len(times) // _MOST_TIMES], excess_bound.peak().time])
            )
        return tables

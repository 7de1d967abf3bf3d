"""References as polynomials in α, with a proved bound on how far they are from a real trajectory."""

from dataclasses import dataclass

import numpy as np

from maneuvers.primitive import ROUNDING
from offline.verification.limits import widened
from offline.verification.model import Model
from reachability.algorithms.sampled import Reset, reach_sampled
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis
from reachability.sets.rounding import SAFE, rounding_error, row_sums
from zonoplan._base.arrays import Floats, Ints, Singles


@dataclass(frozen=True, eq=False)
class Reference:
    """The undisturbed motion from a cell under a feedforward input.

    Attributes
    ----------
    exponents : (T, D)
        The monomials of α.
    states : (T, K + 1, n), feedforward : (T, K, m)
        Their coefficients in the state at each sample, and in the input that is held over each period.
    remainder : (K + 1, n)
        How far the polynomial `states`, as evaluated online, can be from the exact motion.
    """

    exponents: Ints
    states: Singles
    feedforward: Singles
    remainder: Floats

    def state_ranges(self) -> Interval:
        """(K + 1, n): enclose the polynomial over all α."""
        return ranges(self.exponents, self.states)

    def input_ranges(self) -> Interval:
        """(K, m): the same for the feedforward input."""
        return ranges(self.exponents, self.feedforward)

    def standing_still(self) -> "Reference":
        """The same motion, described by its first state alone. The difference joins the remainder."""
        still = np.repeat(self.states[:, :1], self.states.shape[1], axis=1)
        moved = np.abs(self.states.astype(float) - still).sum(axis=0)
        return Reference(self.exponents, still, self.feedforward, (self.remainder + moved) * SAFE)


def ranges(exponents: Ints, coefficients: Floats | Singles) -> Interval:
    """Enclose polynomials (T, ...) as evaluated online. Monomials lie in [-1, 1], and even ones in [0, 1]."""
    terms = coefficients.astype(float)
    even = (exponents % 2 == 0).all(axis=1).reshape(-1, *[1] * (terms.ndim - 1))
    lower = np.where(even, np.minimum(terms, 0), -np.abs(terms))[1:].sum(axis=0)
    upper = np.where(even, np.maximum(terms, 0), np.abs(terms))[1:].sum(axis=0)
    return widened(Interval(lower * SAFE, upper * SAFE) + terms[0], evaluation_error(terms))


def evaluation_error(coefficients: Floats | Singles) -> Floats:
    """Bound how far polynomials (T, ...), evaluated online, are from their exact values.

    All divisors of a monomial are listed, so a term rounds fewer than T times, and so does the sum.
    """
    size = np.abs(coefficients.astype(float)).sum(axis=0)
    return np.maximum(ROUNDING, rounding_error(size, len(coefficients)))


def representable(cell: Floats) -> Floats:
    """Round a box (D, 2) so that single precision holds its centre and its radius exactly."""
    centre, radius = (np.float32(part).astype(float) for part in (cell.mean(axis=1), np.diff(cell)[:, 0] / 2))
    return np.column_stack([centre - radius, centre + radius])


def factor_values(exponents: Ints, cell: Floats) -> Singles:
    """(T, D): what each factor stands for, as a polynomial in α."""
    values = (exponents * (exponents.sum(axis=1, keepdims=True) == 1)) * np.diff(cell)[:, 0] / 2
    values[0] = cell.mean(axis=1)
    return values.astype(np.float32)


def follow(model: Model, exponents: Ints, cell: Floats, feedforward: Singles) -> Reference:
    """Enclose the motion from the origin of the pose and from each shape state of the cell."""
    n, (terms, _, m) = len(model.vehicle.states), feedforward.shape
    start = np.zeros((n + m, terms))
    start[model.shape] = factor_values(exponents, cell).T[: len(model.shape)]
    # The system's states are (x, u). Each sample keeps x and sets u to the feedforward input, without noise.
    keep, exact = np.diag(np.arange(n + m) < n).astype(float), np.zeros((n + m, 0))
    resets = [
        Reset(keep, np.vstack([np.zeros((n, terms)), held]), exact) for held in feedforward.transpose(1, 2, 0)
    ]
    sets = reach_sampled(
        model.reference, Basis.of(used_factors(exponents).T), start, exact, model.vehicle.period, resets
    )

    states = sets.coefficients[:, :n].astype(np.float32)
    independent = np.array([row_sums(generators[:n]) for generators in sets.independent])
    stored = states.transpose(2, 0, 1)
    remainder = (independent + row_sums(sets.coefficients[:, :n] - states) + evaluation_error(stored)) * SAFE
    return Reference(exponents, stored, feedforward, remainder)


def used_factors(exponents: Ints) -> Ints:
    """Drop the factors that are in no monomial."""
    return exponents[:, exponents.any(axis=0)]

"""Bounds on floating-point rounding, which every enclosure adds to itself.

A sum of ``count`` products, taken in any order, is off by at most ``count * EPS`` times the sum of their
magnitudes (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1), plus underflow.
"""

import numpy as np

from zonoplan._base.arrays import Floats

EPS = 2.0**-52
"""Twice the largest relative error of one operation."""

TINY = 2.0**-500
"""More than all the underflow of one computation, and large enough that its square does not underflow."""

SAFE = 1.0 + 2.0**-30
"""Turns a computed sum or product of up to a million non-negative numbers into an upper bound."""


def rounding_error(magnitude: Floats, count: int) -> Floats:
    """Bound the error of sums of ``count`` products whose magnitudes add up to ``magnitude``."""
    return (count + 1) * EPS * magnitude + TINY


def row_sums(matrix: Floats) -> Floats:
    """Bound from above the sum of the magnitudes in each row."""
    return np.abs(matrix).sum(axis=-1) * (1 + matrix.shape[-1] * EPS)

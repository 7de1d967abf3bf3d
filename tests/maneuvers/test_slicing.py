"""The compiled slices against the formulas of `Primitive`, written out in NumPy."""

import numpy as np
import pytest

from maneuvers import Slicer
from offline import open_library
from zonoplan._base.errors import InputError


@pytest.fixture(scope="module")
def slicer():
    return Slicer(open_library("sedan"))


def test_a_slice_is_the_formula_widened_by_rounding_alone(slicer):
    library, rng = slicer.library, np.random.default_rng(0)
    for index in rng.integers(0, len(library), 20):
        primitive, alpha = library[index], rng.uniform(-1, 1, len(library.factors))
        error, spread = 0.2 * primitive.envelope[0] * rng.uniform([[-1], [0]], 1, (2, 5))
        tube = slicer.slice(index, alpha, error, spread)
        monomials = np.prod(alpha**library.exponents, axis=1)
        transition = np.einsum("t,tjki->jki", monomials[: len(primitive.transition)], primitive.transition)
        radius = np.tensordot(spread, np.abs(transition), 1) + np.abs(primitive.generators).sum(axis=1)
        assert tube.reference == pytest.approx(np.tensordot(monomials, primitive.reference, 1), abs=1e-12)
        assert tube.feedforward == pytest.approx(np.tensordot(monomials, primitive.feedforward, 1), abs=1e-12)
        assert tube.centre == pytest.approx(np.tensordot(error, transition, 1), abs=1e-12)
        assert (radius < tube.radius).all()
        assert (tube.radius < radius + 1e-6).all()
        assert tube.zonotope(-1).bounds().upper[2:] == pytest.approx(
            (tube.reference + tube.centre + radius)[-1, 2:], abs=1e-6
        )


def test_factors_and_errors_outside_their_sets_are_refused(slicer):
    none, envelope = np.zeros(5), slicer.library[0].envelope[0]
    assert slicer.slice(0, [1, -1, 1, -1], none, none).admitted == slicer.library[0].steps
    with pytest.raises(InputError, match=r"\[-1, 1\]"):
        slicer.slice(0, [1.01, 0, 0, 0], none, none)
    with pytest.raises(InputError, match="initial set"):
        slicer.slice(0, np.zeros(4), 0.6 * envelope, 0.5 * envelope)
    with pytest.raises(InputError, match="shapes"):
        slicer.slice(0, np.zeros(3), none, none)

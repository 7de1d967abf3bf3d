"""The compiled slices against the formulas of `Primitive`, written out in NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from maneuvers import Slicer
from maneuvers.parts import Stack
from maneuvers.primitive import level_of
from offline import open_library
from zonoplan._base.errors import InputError


@pytest.fixture(scope="module")
def slicer():
    return Slicer(open_library("sedan"))


def test_a_slice_is_the_formula_widened_by_rounding_alone(slicer):
    library, rng = slicer.library, np.random.default_rng(0)
    levels = set()
    for index in rng.integers(0, len(library), 60):
        primitive, alpha = library[index], rng.uniform(-1, 1, len(library.factors))
        error, spread = rng.uniform(0, 0.5) * primitive.envelope[0] * rng.uniform([[-1], [0]], 1, (2, 5))
        holds = [(np.abs(error) + spread < box).all() for box in primitive.inner_boxes]
        level = [*holds, True].index(True)
        generators = [*primitive.inner_generators, primitive.generators][level]
        levels.add(level)
        tube = slicer.slice(index, alpha, error, spread)
        monomials = np.prod(alpha**library.exponents, axis=1)
        transition = np.einsum("t,tjki->jki", monomials[: len(primitive.transition)], primitive.transition)
        radius = np.tensordot(spread, np.abs(transition), 1) + np.abs(generators).sum(axis=1)
        assert tube.reference == pytest.approx(np.tensordot(monomials, primitive.reference, 1), abs=1e-12)
        assert tube.feedforward == pytest.approx(np.tensordot(monomials, primitive.feedforward, 1), abs=1e-12)
        assert tube.centre == pytest.approx(np.tensordot(error, transition, 1), abs=1e-12)
        assert (radius < tube.radius).all()
        assert (tube.radius < radius + 1e-6).all()
        assert tube.zonotope(-1).bounds().upper[2:] == pytest.approx(
            (tube.reference + tube.centre + radius)[-1, 2:], abs=1e-6
        )
        assert tube.level == level
    assert levels == {0, 1, 2}


def test_one_error_beyond_an_inner_box_is_enough_to_leave_it(slicer):
    boxes, alpha = slicer.library[300].inner_boxes, np.zeros(4)
    assert slicer.slice(300, alpha, -0.499 * boxes[0], 0.5 * boxes[0]).level == 0
    for axis in np.eye(5):
        assert slicer.slice(300, alpha, -0.501 * boxes[0] * axis, 0.5 * boxes[0] * axis).level > 0


def test_the_padding_of_a_primitive_without_inner_boxes_holds_no_slice(slicer):
    library, none = slicer.library, np.zeros(5)
    bare = replace(library[1], inner_boxes=np.zeros(0))
    mixed = replace(library, names=library.names[:2], stack=Stack.of([library[0], bare]))
    assert (
        Slicer(mixed).slice(1, np.zeros(4), none, none).radius >= np.abs(bare.generators).sum(axis=1)
    ).all()
    assert level_of(mixed.stack.inner_boxes, np.zeros((2, 5))).tolist() == [0, 2]


def test_factors_and_errors_outside_their_sets_are_refused(slicer):
    none, envelope = np.zeros(5), slicer.library[0].envelope[0]
    assert slicer.slice(0, [1, -1, 1, -1], none, none).admitted == slicer.library[0].steps
    with pytest.raises(InputError, match=r"\[-1, 1\]"):
        slicer.slice(0, [1.01, 0, 0, 0], none, none)
    with pytest.raises(InputError, match="initial set"):
        slicer.slice(0, np.zeros(4), 0.6 * envelope, 0.5 * envelope)
    with pytest.raises(InputError, match="shapes"):
        slicer.slice(0, np.zeros(3), none, none)

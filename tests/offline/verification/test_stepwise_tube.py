"""Stepwise tubes, on a few cells of `sedan-dynamic`, against the audit's own simulation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from maneuvers import Library, Primitive
from maneuvers.slicing import lines_for, slice_errors, slice_nominal, tables_of
from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.proof import prove
from offline.synthesis.synthesis import design_for
from offline.verification.error_tube import ErrorTube
from sim.audit import audit

NAMES = ("brake delta=4/7 v=-0.3..0.7", "cruise delta=7/7 v=3.5..4.5", "brake_in_bend delta=6/7 v=32..34")


@cache
def recipe():
    return Recipe.load("sedan-dynamic")


def task(name):
    return next(each for each in recipe().tasks() if each.name == name)


@cache
def library():
    primitives = [prove(task(name)) for name in NAMES]
    assert all(isinstance(each, Primitive) and each.stepwise for each in primitives), primitives
    return assemble(recipe(), primitives)


def test_the_audit_finds_nothing_and_comes_near_the_edge():
    result = audit(library(), trajectories=900)
    assert result.passed, result.findings
    assert result.closest["slice"] > 0.8


def test_the_audit_would_notice_tubes_that_are_too_thin():
    stack = library().stack
    assert audit(replace(library(), stack=stack._replace(generators=0.7 * stack.generators)), 300).escapes


@pytest.mark.parametrize("name", NAMES)
def test_the_envelope_stays_the_one_that_the_tube_assumed(name):
    assert (library()[name].envelope == design_for(task(name)).envelope).all()


def test_braking_in_a_bend_at_full_speed_admits_its_own_errors_and_fits_a_lane():
    primitive, platform = library()[NAMES[2]], library().platform
    errors = ErrorTube.of(primitive).repeated(np.diag(platform.padded(platform.noise)), 8)[-1]
    assert (np.abs(errors).sum(axis=0) < primitive.envelope[0]).all()
    for end in platform.bodies[0, :2]:
        assert np.abs(errors[:, 1] + end * errors[:, 2]).sum() < 3.5 / 2 - platform.bodies[0, 3]


def test_the_yaw_rate_follows_the_cell_and_references_keep_to_their_range():
    delta, v, yaw_rate, rate, _ = library()[NAMES[1]].cell
    assert yaw_rate == pytest.approx(v * delta / 2.5789 + (-0.06, 0.06), abs=0.01)
    assert 3 < v[1] ** 2 * (delta[1] + 0.25 * rate[1]) / 2.5789 <= 3.7


def test_a_file_remembers_that_its_tubes_are_stepwise(tmp_path):
    library().save(tmp_path / "few.zpl")
    assert Library.load(tmp_path / "few.zpl").stack.stepwise.all()


def test_the_audit_would_notice_inner_tubes_that_are_too_thin():
    stack = library().stack
    thin = stack._replace(inner_generators=0.5 * stack.inner_generators)
    assert audit(replace(library(), stack=thin), 900).escapes


def test_a_slice_that_leaves_its_inner_box_on_the_way_gets_the_next_tube():
    tables, primitive = tables_of(library()), library()[NAMES[2]]
    alpha, lines, box = np.zeros(tables.factors), lines_for(tables), primitive.inner_boxes[0]

    def level_of(error):
        slice_nominal(tables, 2, alpha, lines)
        return slice_errors(tables, 2, error[None].copy(), lines)[1]

    corners = 0.99 * box * np.random.default_rng(0).choice([-1, 1], (50, len(box)))
    leaving = [c for c in corners if (np.abs(c @ primitive.transition[0, :, 1]) > box).any()]
    assert level_of(0 * box) == 0
    assert leaving
    assert all(level_of(corner) > 0 for corner in leaving)

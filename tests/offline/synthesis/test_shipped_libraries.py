"""The tuned bounds of the shipped libraries admit the maneuvers that they are meant for."""

from dataclasses import replace

import numpy as np
import pytest

from maneuvers import Slicer
from offline import Recipe, open_library
from offline.proof import prove
from offline.verification.error_tube import ErrorTube


@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("truck", [0.02, 0.02, 0.02, 0.2, 0.2, 0.2]),
        ("robot", [0.05] * 5),
        ("quadrotor", [0.1, 0.1, 0.05] * 2),
    ],
)
def test_every_primitive_admits_the_initial_box_of_the_aroc_benchmark(name, box):
    library, random = open_library(name), np.random.default_rng(0)
    slicer = Slicer(library)
    for p in range(len(library)):
        alpha = random.choice([-1, 1], len(library.factors))
        assert slicer.slice(p, alpha, np.zeros(len(box)), box).admitted == library[p].steps


def linked(library, shape, errors, inputs):
    """Hold the inputs as nearly as a primitive allows. Give its last state and errors, if it admits them."""
    cells, count, values = library.stack.cell, len(shape), np.append(shape, inputs)
    gaps = np.abs(np.clip(values, cells[..., 0], cells[..., 1]) - values)
    link = library[np.where(gaps[:, :count].any(axis=1), np.inf, gaps.sum(axis=1)).argmin()]
    alpha = np.clip((values - link.cell.mean(axis=1)) / (np.diff(link.cell)[:, 0] / 2), -1, 1)
    monomials = (alpha**library.exponents).prod(axis=1)
    transition = np.tensordot(monomials[: len(link.transition)], link.transition, 1).swapaxes(0, 1)
    sets = np.concatenate([errors @ transition, ErrorTube.of(link).levels(errors)[-1]], axis=1)
    feedback = np.abs(sets[:-1] @ link.gains.swapaxes(1, 2)).sum(axis=1)
    admitted = (np.abs(sets).sum(axis=1) <= link.envelope).all() and (feedback <= link.allowance).all()
    return (monomials @ link.reference[:, -1], sets[-1]) if admitted else None


@pytest.mark.parametrize("lateral", [0, 1.5])
def test_the_sedan_has_an_admitted_way_to_rest_from_every_speed(lateral):
    library = open_library("sedan")
    for start in np.arange(0.5, 40):
        shape = np.array([np.arctan(2.5789 * lateral / max(start, 5) ** 2), start])
        errors = np.diag(1.5 * library.platform.noise)
        while shape[1] > 0.05:
            end = linked(library, shape, errors, [0, max(-5, -shape[1] / 0.25)])
            assert end is not None, (start, shape)
            shape, errors = end[0][3:], end[1]


@pytest.mark.parametrize("band", ["10..11", "14..15", "19..20", "27..29"])
def test_inner_boxes_thin_the_sedans_tube(band):
    library = open_library("sedan")
    tube, noise = ErrorTube.of(library[f"cruise delta=5/9 v={band}"]), np.diag(library.platform.noise)
    thin, whole = (np.abs(t.repeated(noise, 6)[-1]).sum(axis=0) for t in (tube, tube.without_inner_boxes()))
    assert (thin[:2] < [0.92, 1] * whole[:2]).all()  # across a straight path, few terms are of second order


def test_stiffness_thins_the_tube_across_and_leaves_less_steering():
    (task,) = (task for task in Recipe.load("sedan").tasks() if task.name == "cruise delta=5/9 v=19..20")
    stiff, soft = prove(task), prove(replace(task, family=replace(task.family, stiffness=1)))
    errors = ErrorTube.of(stiff).repeated(np.diag(task.vehicle.noise), 6)[-1]
    assert np.abs(errors[:, 1]).sum() <= 0.13
    assert stiff.cell[2, 1] < soft.cell[2, 1]


def test_the_sedan_can_brake_after_cruising_for_three_seconds():
    library = open_library("sedan")
    for start in np.arange(2.5, 40):
        shape, errors = np.array([0, start]), np.diag(library.platform.noise)
        for acceleration in [0] * 12 + [-5] * 2:
            end = linked(library, shape, errors, [0, acceleration])
            assert end is not None, (start, shape)
            shape, errors = end[0][3:], end[1]


def test_the_truck_changes_lanes_in_three_seconds_from_its_initial_box():
    library, shape, errors = open_library("truck"), np.array([0, 0, 15]), np.diag([0.02] * 3 + [0.2] * 3)
    heading, place = 0.0, 0j
    for rate in 0.079 * np.array([1, 0, -1, -1, 0, 1]):
        state, errors = linked(library, shape, errors, [rate, 0])
        place += complex(*state[4:]) * np.exp(1j * heading)
        heading, shape = heading + state[1], state[[0, 2, 3]]
    assert (place.imag, heading) == pytest.approx((3.68, 0), abs=0.03)


def test_the_quadrotor_hops_a_metre_across_and_up_in_a_second():
    hop = open_library("quadrotor")["hop"]
    assert hop.steps == 50
    assert hop.reference[0, -1] == pytest.approx([1, 1, 0, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("steering", [-0.59, 0, 0.3])
def test_the_sedan_backs_up_from_rest_and_stops_again(steering):
    library = open_library("sedan")
    shape, errors, speeds = np.array([steering, 0]), np.diag(library.platform.noise), []
    for acceleration in [-2.4] * 4 + [0] * 4 + [4.8] * 2:
        end = linked(library, shape, errors, [0, acceleration])
        assert end is not None, shape
        shape, errors = end[0][3:], end[1]
        speeds.append(shape[1])
    assert (min(speeds), speeds[-1]) == pytest.approx((-2.4, 0), abs=1e-3)

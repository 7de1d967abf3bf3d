"""What `Primitive` promises, against a simulation that shares no code with the proofs."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
import sympy

from maneuvers import Primitive, Slicer
from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.proof import prove
from vehicle_models import Vehicle

SUBSTEPS = 8
BOAT = {  # with side slip, drag, a disturbance that scales the thrust, and one with lopsided bounds
    "dynamics": {
        "psi": "r",
        "x": "u * cos(psi) - r * sin(psi) / 2",
        "u": "thrust * (1 + gust) - u * sqrt(1 + u^2) / 10",
        "y": "u * sin(psi) + r * cos(psi) / 2",
        "r": "u * atan(rudder) - tanh(r) + swell",
    },
    "inputs": {"thrust": [-2, 3], "rudder": 1},
    "disturbances": {"gust": 0.05, "swell": [-0.01, 0.03]},
    "noise": {"x": 0.03, "y": 0.01, "psi": 0.002, "u": 0.01},
    "limits": ["u * r <= 1.2"],
    "period": 0.1,
    "bodies": [{"along": [-1, 3], "across": [-0.7, 0.7]}],
    "symmetry": {"position": ["x", "y"], "heading": "psi"},
    "rest": {"u": 0.2},
}
CASES = [
    ("sedan", "cruise delta=9/9 v=2..3.5"),
    ("sedan", "brake delta=5/9 v=-0.3..0.8"),
    ("sedan", "cruise delta=1/9 v=38..40"),
    ("truck", "slow delta=7/7 hitch=1/5 v=5.5..7"),
    ("robot", "drive wr=2.1..2.7 wl=0.9..1.5"),
    ("car", "left_turn"),
    ("quadrotor", "hover"),
    ("boat", "sail"),
    ("coarse boat", "sail"),
]


@cache
def recipe_of(name):
    if "boat" not in name:
        return Recipe.load(name)
    sail = {"hold": {"thrust": [0, 1], "rudder": 0.3}, "cells": {"u": [2, 2.6], "r": [-0.1, 0.2]}}
    degree = 2 if "coarse" in name else 4  # then the reference's remainder is a large part of the tube
    return Recipe.define(Vehicle.define("boat", **BOAT), duration=0.5, degree=degree, families={"sail": sail})


@cache
def proved(vehicle, name):
    (task,) = (task for task in recipe_of(vehicle).tasks() if task.name == name)
    primitive = prove(task)
    assert isinstance(primitive, Primitive), primitive
    return primitive


@dataclass
class Runs:
    """R runs. `errors` is (R, K + 1, n), `states` (R, K, SUBSTEPS + 1, n) and `excess` (R, K)."""

    monomials: np.ndarray
    errors: np.ndarray
    states: np.ndarray
    excess: np.ndarray


def turned(vehicle, vectors, reference, sign):
    if vehicle.heading is None:
        return vectors
    result, (x, y) = vectors.copy(), vehicle.position
    plane = (vectors[:, x] + 1j * vectors[:, y]) * np.exp(sign * 1j * reference[:, vehicle.heading])
    result[:, x], result[:, y] = plane.real, plane.imag
    return result


def vectorised(vehicle, expressions):
    function = sympy.lambdify([vehicle.states, vehicle.inputs, vehicle.disturbances], list(expressions))
    return lambda x, u, w: np.array(np.broadcast_arrays(*function(x.T, u.T, w.T))).T


def simulated(recipe, primitive, first_errors, random):
    """Drive from corners and from inside the cell, with disturbances and noise at bounds that switch."""
    vehicle, count, h = recipe.vehicle, len(first_errors), recipe.vehicle.period / SUBSTEPS
    rates = vectorised(vehicle, vehicle.dynamics)
    limits = vectorised(vehicle, [limit.excess for limit in vehicle.limits])
    alphas = np.clip(random.uniform(-3, 3, (count, len(primitive.cell))), -1, 1)
    monomials = (alphas[:, None] ** recipe.layout.exponents).prod(axis=2)
    reference = np.tensordot(monomials, primitive.reference, 1)
    feedforward = np.tensordot(monomials, primitive.feedforward, 1)
    restless = random.choice([0, 0.02, 0.1, 0.5], (count, 1))
    upper = random.random((count, len(vehicle.disturbances))) < 0.5
    noise = random.choice([-1, 1], first_errors.shape) * vehicle.noise

    state = reference[:, 0] + turned(vehicle, first_errors, reference[:, 0], 1)
    errors, states, excess = [first_errors], [], []
    for k, gain in enumerate(primitive.gains):
        noise *= np.where(random.random(noise.shape) < restless, -1, 1)
        held = (
            feedforward[:, k] + turned(vehicle, state + noise - reference[:, k], reference[:, k], -1) @ gain.T
        )
        states.append([state])
        excess.append(np.full(count, -np.inf))
        for _ in range(SUBSTEPS):
            upper ^= random.random(upper.shape) < restless / 2
            w = np.where(upper, *vehicle.disturbance_bounds.T[::-1])
            k1 = rates(state, held, w)
            k2 = rates(state + h / 2 * k1, held, w)
            k3 = rates(state + h / 2 * k2, held, w)
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + h * k3, held, w))
            states[-1].append(state)
            excess[-1] = np.maximum(excess[-1], limits(state, held, w).max(axis=1))
        errors.append(turned(vehicle, state - reference[:, k + 1], reference[:, k + 1], -1))
    return Runs(monomials, np.stack(errors, 1), np.transpose(states, (2, 0, 1, 3)), np.transpose(excess))


@cache
def runs_of(vehicle, name):
    primitive, random = proved(vehicle, name), np.random.default_rng(0)
    size = random.choice([0, 0.2, 0.5, 1, 1], (3000, 1)) * primitive.envelope[0]
    return simulated(recipe_of(vehicle), primitive, size * random.choice([-1, 1], size.shape), random)


def share_used(primitive, runs):
    """How far the errors go towards the edge of their sets, along axes, gains and random directions."""
    n = runs.errors.shape[2]
    terms = runs.monomials[:, : len(primitive.transition)]
    rest = runs.errors - np.einsum(
        "rt,ri,tikn->rkn", terms, runs.errors[:, 0], primitive.transition, optimize=True
    )
    mixed = np.random.default_rng(1).normal(size=(40, n)) / np.abs(primitive.generators[-1]).sum(axis=0)
    directions = np.vstack([np.eye(n), primitive.gains[0], mixed]).T
    return (np.abs(rest @ directions) / np.abs(primitive.generators @ directions).sum(axis=1))[:, 1:].max()


def off_the_chord(points):
    shares = np.linspace(0, 1, SUBSTEPS + 1).reshape(-1, *[1] * (points.ndim - 2))
    return np.abs(points - (1 - shares) * points[:, :1] - shares * points[:, -1:])


@pytest.mark.parametrize(("vehicle", "name"), CASES)
def test_errors_stay_in_their_sets_and_the_sets_are_not_vacuous(vehicle, name):
    assert 0.5 < share_used(proved(vehicle, name), runs_of(vehicle, name)) <= 1


@pytest.mark.parametrize(("vehicle", "name"), CASES)
def test_limits_and_bulges_hold_in_every_admitted_period(vehicle, name):
    primitive, runs, model = proved(vehicle, name), runs_of(vehicle, name), recipe_of(vehicle).vehicle
    inside = (np.abs(runs.errors) <= primitive.envelope).all(axis=2)
    feedback = np.einsum("kmn,rkn->rkm", primitive.gains, runs.errors[:, :-1])
    admitted = inside[:, :-1] & inside[:, 1:] & (np.abs(feedback) <= primitive.allowance).all(axis=2)
    assert admitted.mean() > 0.5
    assert runs.excess[admitted].max() <= 0

    states = runs.states[admitted]
    place = states[..., model.position[0]] + 1j * states[..., model.position[1]]
    assert (off_the_chord(states) <= primitive.bulge + 1e-14).all()  # the simulation rounds too
    assert off_the_chord(place).max() <= primitive.bulge[model.position[0]]
    for body, bulge in zip(model.bodies, primitive.body_bulge, strict=True):
        for corner in np.add.outer(body.along, 1j * np.array(body.across)).flat:
            assert off_the_chord(place + corner * np.exp(1j * states @ body.heading)).max() <= bulge


def share_of_an_inner_tube(vehicle, name, box, generators):
    primitive, random = proved(vehicle, name), np.random.default_rng(0)
    starts = random.choice([0, 0.5, 1, 1, 1], (1500, 1)) * box * random.choice([-1, 1], (1500, len(box)))
    runs = simulated(recipe_of(vehicle), primitive, starts, random)
    return share_used(replace(primitive, generators=generators), runs)


@pytest.mark.parametrize(("vehicle", "name"), CASES)
def test_errors_from_each_inner_box_stay_in_its_thinner_sets(vehicle, name):
    primitive = proved(vehicle, name)
    assert len(primitive.inner_boxes) > 0
    assert (primitive.inner_boxes <= primitive.envelope[0]).all()
    for box, generators in zip(primitive.inner_boxes, primitive.inner_generators, strict=True):
        assert 0.5 < share_of_an_inner_tube(vehicle, name, box, generators) <= 1


def test_the_sets_of_an_inner_box_do_not_hold_for_the_whole_initial_set():
    primitive = proved(*CASES[0])
    assert share_of_an_inner_tube(*CASES[0], primitive.envelope[0], primitive.inner_generators[0]) > 1


def test_the_simulation_would_notice_sets_that_are_too_small():
    primitive = proved(*CASES[1])
    assert share_used(replace(primitive, generators=0.8 * primitive.generators), runs_of(*CASES[1])) > 1


def test_a_proof_repeats_exactly():
    again = prove(
        Recipe.load("sedan").tasks()[[t.name for t in recipe_of("sedan").tasks()].index(CASES[0][1])]
    )
    for field in (
        "cell",
        "reference",
        "gains",
        "transition",
        "generators",
        "inner_generators",
        "envelope",
        "allowance",
    ):
        assert np.array_equal(getattr(again, field), getattr(proved(*CASES[0]), field))


def test_the_left_turn_of_the_paper():
    primitive, recipe = proved("car", "left_turn"), recipe_of("car")
    slicer, alpha = Slicer(assemble(recipe, [primitive])), np.zeros(3)
    error, box = np.array([0.2, 0.01, 0.1, 0.1]), np.array([0.2, 0.02, 0.2, 0.2])
    tube, whole = slicer.slice(0, alpha, error, np.zeros(4)), slicer.slice(0, alpha, np.zeros(4), box)
    assert tube.reference[-1] == pytest.approx([20, 0.2, 19.87, 1.99], abs=1e-5)
    assert tube.admitted == whole.admitted == 20

    runs = simulated(recipe, primitive, np.tile(error, (2000, 1)), np.random.default_rng(0))
    assert (np.abs(runs.errors - tube.centre) <= tube.radius).all()
    areas = [sum(sets.zonotope(k).bounds().width[2:].prod() for k in range(21)) for sets in (tube, whole)]
    assert areas[0] <= 0.1 * areas[1]


def test_hovering_returns_to_its_settled_box():
    primitive, recipe, random = proved("quadrotor", "hover"), recipe_of("quadrotor"), np.random.default_rng(0)
    hover = assemble(recipe, [primitive]).hover
    assert not primitive.reference.any()
    errors = random.choice([-1, 1], (1000, 6)) * hover.settled
    for _ in range(hover.repeats):
        runs = simulated(recipe, primitive, errors, random)
        assert runs.excess.max() <= 0
        errors = runs.errors[:, -1]
    assert (np.abs(errors) <= hover.settled).all()

"""Narrowed sweeps, against the corners of bodies at the extreme points of the errors' zonotope."""

import itertools

import numpy as np
import pytest

from controller.safety.chain import Frame
from controller.safety.narrowing import SlicedErrors, narrow
from controller.safety.occupancy import ACROSS, COS, FROM_X, FROM_Y, SIN, SWEEP, sweep_bodies

# A tractor, a trailer, a short trailer on a pivot, and a rectangle that lies across the tractor.
BODIES = np.array([[-0.8, 3.7, -0.8, 0.8], [-9, 1, -1, 1.4], [-2, -1, -0.1, 0.1], [1, 3, -0.1, 0.1]])
TURNS = np.array(
    [[0.0, 0, 1, 0], [0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 1, 0]]
)  # over x, y, the heading and a hitch
FRAME = Frame(
    period=0.05,
    x=0,
    y=1,
    heading=2,
    bodies=BODIES,
    body_headings=TURNS,
    turns=np.array([0, 0, 0, 0.75]),
    pivots=np.array([[[0, 0]], [[0, 0]], [[-3, 0.5]], [[0, 0]]]),
    pivot_headings=TURNS[:1],
    outline=tuple(BODIES[0]),
)


def widths(state, centre, initial, response, independent):
    """The plain and the narrowed half-width of each body, and how far aside its corners really get."""
    generators = np.vstack([initial @ response, independent])
    path, line, radius = (
        np.tile(state, (2, 1)),
        np.tile(centre, 2),
        np.tile(np.abs(generators).sum(axis=0), 2),
    )
    sweeps = np.zeros((1, 4, SWEEP))
    sweep_bodies(FRAME, path, line, radius, np.zeros(4), sweeps)
    plain = sweeps[0, :, ACROSS].copy()
    errors = SlicedErrors(line, radius, initial, np.tile(response, 2).ravel(), np.array([independent] * 2))
    narrow(FRAME, path, errors, sweeps)

    points = centre + np.array(list(itertools.product([-1, 1], repeat=len(generators)))) @ generators
    places = complex(*state[:2]) + (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * state[2])
    reached = []
    for row, (body, turns, sweep) in enumerate(zip(BODIES, TURNS, sweeps[0], strict=True)):
        outline = np.add.outer(body[:2], 1j * body[2:]).ravel() * np.exp(1j * FRAME.turns[row])
        origins = places + complex(*FRAME.pivots[row, 0]) * np.exp(1j * (state + points)[:, 2])
        corners = origins[:, None] + np.exp(1j * (state + points) @ turns)[:, None] * outline
        local = (corners - complex(sweep[FROM_X], sweep[FROM_Y])) / complex(sweep[COS], sweep[SIN])
        reached.append(np.abs(local.imag).max())
    return plain, sweeps[0, :, ACROSS], np.array(reached)


def test_narrowed_sweeps_hold_every_corner():
    random = np.random.default_rng(0)
    for size in np.tile([0.01, 0.1, 0.5], 100):
        scale = size * np.array([random.choice([0, 1]), 3, 0.5, 0.5])
        state, centre = random.normal(size=4), random.normal(size=4) * scale
        parts = random.normal(size=(2, 4)), random.normal(size=(4, 4)) * scale / 2, random.normal(size=(2, 4))
        plain, narrowed, reached = widths(state, centre, *parts[:2], parts[2] * scale)
        assert (reached <= narrowed).all()
        assert (narrowed <= plain).all()


def test_an_offset_and_a_turn_that_oppose_each_other_do_not_add_up():
    opposed = np.array([[0, 0.5, -0.05, 0]])
    plain, narrowed, _ = widths(np.zeros(4), np.zeros(4), opposed, np.eye(4), np.zeros((1, 4)))
    assert plain[0] == pytest.approx(0.8 + 0.5 + 3.7 * 0.05)
    assert narrowed[0] == pytest.approx(0.8 + 0.5 + 0.8 * 0.05, abs=1e-3)

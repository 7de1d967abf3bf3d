"""Sampled control, against the exact sets of a linear loop."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

from reachability.algorithms.sampled import SAMPLED_ACCURACY, Reset, reach_sampled
from reachability.enclosure.dynamics import Dynamics
from reachability.sets.monomials import Basis

x, y, z, w, t = sympy.symbols("x y z w t")


@pytest.mark.parametrize("drag", [0.0, 200.0], ids=["slow", "fast"])
def test_sampled_control_matches_the_exact_linear_loop(drag):
    """x'' = u + w - drag x', with u held at a noisy linear feedback plus a feedforward in α."""
    dynamics = Dynamics.compile({x: y, y: z + w - drag * y, z: 0}, {w: (-0.5, 0.5)})
    matrix, gains = np.array([[0, 1, 0], [0, -drag, 1], [0, 0, 0]]), np.array([-20.0, -6, 0])
    reset = Reset(np.vstack([np.eye(2, 3), gains]), np.outer([0, 0, 1], [0, 2]), np.array([[0], [0], [0.3]]))
    start = np.outer([1, 0, 0], [0, 0.1])
    accuracy = replace(SAMPLED_ACCURACY, generators=30)
    sets = reach_sampled(dynamics, Basis.graded(1, 1), start, np.zeros((3, 0)), 0.05, [reset] * 60, accuracy)

    flow = expm(0.05 * matrix)
    pushes = np.column_stack([expm(0.0005 * (k + 0.5) * matrix)[:, 1] * 0.5 * 0.0005 for k in range(100)])
    coefficients, generators = start, np.zeros((3, 0))
    for _ in range(60):
        coefficients = flow @ (reset.matrix @ coefficients + reset.offset)
        generators = np.hstack([flow @ reset.matrix @ generators, flow @ reset.noise, pushes])
    exact, found = np.abs(generators).sum(axis=1), np.abs(sets.independent[-1]).sum(axis=1)
    assert sets.coefficients[-1] == pytest.approx(coefficients, abs=1e-5)
    assert (0.9999 * exact <= found).all() and (found <= 1.15 * exact).all()
    assert sets.boxes[-1].contains(coefficients[:, 1] + exact * [1, 1, 0.99])
    assert (len(sets.periods[0]) > 1) == (drag > 0)

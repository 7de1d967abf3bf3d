"""The certifier alone, on chains that no search made."""

import numpy as np
import pytest

from controller import Goal, Obstacle, Planner, Tolerances, World
from controller.safety.certifier import (
    NOT_AT_REST,
    OUTSIDE_SETS,
    begin,
    bounds_of,
    proof_for,
    prove,
    prove_braked,
)
from controller.safety.chain import ALPHA, PRIMITIVE, STEPS, X
from controller.safety.collision import CLEAR
from controller.safety.surroundings import Surroundings

START = np.array([3.0, -2.0, 0.7, 0.03, 9.0])


@pytest.fixture(scope="module")
def plan(sedan):
    return Planner(sedan, World(goals=[Goal(time=(60, 60))])).step(0.0, START).plan


def verdict(library, chain, measured=START, obstacles=()):
    bounds = bounds_of(library, False)
    scene = Surroundings.of(World(obstacles=obstacles), 1.0, Tolerances()).scene
    proof = proof_for(bounds)
    proof.chain[: len(chain)] = chain
    begin(bounds.noise, proof, measured)
    found = prove(bounds, scene, proof, 0, len(chain), 0.0)[1]
    return found if found != CLEAR else prove_braked(bounds, scene, proof, len(chain), 0.0, 0)


def test_a_plan_is_accepted_but_not_cut_short_or_from_elsewhere(sedan, plan):
    assert verdict(sedan, plan.chain) == CLEAR
    assert verdict(sedan, plan.chain[:2]) == NOT_AT_REST
    assert verdict(sedan, plan.chain, START + np.array([0, 0, 0, 0, 1])) == OUTSIDE_SETS


@pytest.mark.parametrize(
    ("column", "value"), [(ALPHA + 2, 1.0000001), (ALPHA, np.nan), (STEPS, 11), (PRIMITIVE, 1e6), (X, 0.0)]
)
def test_a_link_outside_what_was_proved_is_refused(sedan, plan, column, value):
    chain = plan.chain.copy()
    chain[1, column] = value
    assert verdict(sedan, chain) == OUTSIDE_SETS


def test_an_obstacle_counts_only_while_the_vehicle_is_there(sedan, plan):
    pose = [[*plan.reference[20, :2], 0]] * 2
    blips = [Obstacle.disc(0.1, times=times, poses=pose, vanishes=True) for times in ([1.01, 1.02], [0, 0.1])]
    assert [verdict(sedan, plan.chain, obstacles=[blip]) for blip in blips] == [0, CLEAR]


def test_the_tube_of_a_whole_chain_holds_the_worst_runs_and_is_not_much_wider(sedan, plan):
    """Each run pushes one way up to some sample and then the other, in every disturbance and error."""
    rng, runs, noise = np.random.default_rng(0), 4000, sedan.platform.noise
    signs, flips = rng.choice([-1, 1], (runs, 7)), rng.integers(0, plan.steps, (runs, 7))
    states, used = START + noise * rng.choice([-1, 1], (runs, 5)), 0.0

    def errors_of(states, reference):
        errors = states - reference
        position = (errors[:, 0] + 1j * errors[:, 1]) * np.exp(-1j * reference[2])
        return np.column_stack([position.real, position.imag, errors[:, 2:]])

    def rates(states, inputs):
        psi, delta, v = states[:, 2:].T
        return np.column_stack([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / 2.5789, inputs])

    for k in range(plan.steps):
        push = signs * np.where(k < flips, 1, -1)
        inputs = (
            plan.feedforward[k] + errors_of(states + noise * push[:, :5], plan.reference[k]) @ plan.gains[k].T
        )
        inputs += push[:, 5:] * (0.02, 0.5)
        assert np.abs(inputs[:, 0]).max() <= 0.4
        for _ in range(20):
            states = states + 0.0025 * rates(states + 0.00125 * rates(states, inputs), inputs)
        used = np.abs(errors_of(states, plan.reference[k + 1]) - plan.centre[k + 1]) / plan.radius[k + 1]
        assert used.max() <= 1
    assert used.max(axis=0).min() > 0.3

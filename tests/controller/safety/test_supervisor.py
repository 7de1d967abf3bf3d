"""The supervisor and the builder, fed by a planner that cheats."""

import ast
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import controller
from controller import Goal, Obstacle, Planner, Predictions, Tolerances, World
from controller.safety.certifier import MOST_LINKS, bounds_of
from controller.safety.chain import ALPHA
from controller.safety.supervisor import Supervisor
from controller.safety.surroundings import Surroundings

START = np.array([0, 0, 0, 0, 9.0])


@pytest.fixture(scope="module")
def chain(sedan):
    """Links from the start to rest."""
    return Planner(sedan, World(goals=[Goal(time=(60, 60))])).step(0.0, START).plan.chain


@pytest.fixture
def supervisor(sedan, chain):
    """One that has given the first input of the chain."""
    around = Surroundings.of(World(), 1.0, Tolerances().for_period(0.05))
    supervisor = Supervisor(sedan, bounds_of(sedan, False), around, math.inf, recover=False)
    supervisor.start(0.0, START, {})
    supervisor.install(certified(supervisor, chain))
    assert supervisor.command(replanned=True).status == "certified"
    return supervisor


def begun(supervisor, lead=0):
    supervisor.begin_cycle(lead)
    return supervisor.begin_proof(0)


def certified(supervisor, chain, lead=0):
    builder = begun(supervisor, lead)
    assert builder.extend(chain)
    return builder.end_at_rest(tail=0)


def test_the_builder_certifies_nothing_that_is_unfinished(supervisor, chain):
    builder = begun(supervisor)
    assert builder.end_at_rest(tail=0) is None
    assert not builder.extend(np.tile(chain[:1], (MOST_LINKS + 1, 1)))
    assert not builder.extend(np.vstack([chain[:2], chain[:1], chain[2:]]))
    builder.keep(len(chain))  # more than stand proved
    assert (builder.links, builder.end_at_rest(tail=0), builder.end_at_horizon()) == (2, None, None)


def test_links_that_change_after_their_proof_do_not_change_the_certificate(supervisor, chain):
    builder, links = begun(supervisor), chain.copy()
    builder.extend(links)
    links[:] = 0
    assert np.array_equal(builder.end_at_rest(tail=0).chain, chain)


def test_a_certificate_that_disagrees_with_an_input_given_is_refused(supervisor, chain):
    supervisor.observe(0.05, supervisor.plan.reference[1].copy(), {}, None)
    other = chain.copy()
    other[0, ALPHA + 3] -= math.copysign(1e-3, other[0, ALPHA + 3])
    with pytest.raises(ValueError, match="disagrees"):
        supervisor.install(certified(supervisor, other))
    supervisor.install(certified(supervisor, chain))


def test_a_certificate_from_elsewhere_or_from_older_predictions_is_refused(supervisor, chain):
    certificate = certified(supervisor, chain)
    with pytest.raises(ValueError, match="begun last"):
        supervisor.install(replace(certificate, samples=0 * certificate.samples))
    supervisor.predict(Predictions.of([Obstacle.box(1, 1, times=[0], poses=[[80, 9, 0]])]))
    with pytest.raises(ValueError, match="begun last"):
        supervisor.install(certificate)


def test_a_forged_proposal_is_not_adopted(supervisor, chain):
    proposal = supervisor.offer(certified(supervisor, chain, lead=1), lead=1)
    assert not supervisor.adopt(0.05, replace(proposal, due=9.0))
    assert supervisor.adopt(0.05, proposal)


def test_only_the_core_makes_certificates_and_certified_commands():
    makers, root = set(), Path(controller.__file__).parent
    for path in root.rglob("*.py"):
        for call in (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Call)
        ):
            text = ast.unparse(call)
            if text.startswith("Certificate(") or (text.startswith("Command(") and "CERTIFIED" in text):
                makers.add(path.relative_to(root).as_posix())
    assert makers == {"safety/builder.py", "safety/supervisor.py"}

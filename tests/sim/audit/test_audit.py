import json
from dataclasses import replace

import numpy as np
import pytest

from offline import open_library
from sim.audit import audit


@pytest.fixture(scope="module")
def library(data):
    return open_library(data / "tiny.yaml")


def altered(library, **factors):
    changes = {name: factor * getattr(library.stack, name) for name, factor in factors.items()}
    return replace(library, stack=library.stack._replace(**changes))


def test_a_sound_library_passes_and_is_pushed_to_its_edge(library):
    result = audit(library)
    assert result.trajectories >= 1000
    assert (result.escapes, result.limit_violations, result.findings) == (0, 0, [])
    assert result.closest["slice"] > 0.99


@pytest.mark.parametrize(
    ("factors", "check"),
    [
        ({"generators": 0.5}, "slice"),
        ({"generators": 0.97}, "slice"),
        ({"inner_generators": 0.97}, "slice"),
        ({"inner_boxes": 10}, "slice"),
        ({"gains": 0.9}, "slice"),
        ({"gains": 1.1}, "slice"),
        ({"feedforward": 1.05}, "slice"),
        ({"bulge": 0.5}, "bulge"),
        ({"body_bulge": 0.2}, "bulge"),
        ({"generators": 0.1, "inner_generators": 0.1, "body_bulge": 0}, "occupancy"),
    ],
    ids=str,
)
def test_an_altered_library_fails(library, factors, check):
    result = audit(altered(library, **factors))
    assert result.escapes >= result.failed[check] > 0
    assert not result.passed


@pytest.mark.parametrize("level", [0, 1])
def test_each_inner_box_is_audited(library, level):
    factors = np.where(np.arange(2) == level, 0.95, 1).reshape(2, 1, 1, 1)
    assert audit(altered(library, inner_generators=factors)).failed["slice"] > 0


def test_a_false_edge_is_found(library):
    edges = library.edges._replace(always=np.ones_like(library.edges.always))
    assert audit(replace(library, edges=edges)).failed["edge"] > 0


def test_a_missing_edge_is_found(library):
    starts, targets, always = library.edges
    edges = library.edges._replace(starts=np.maximum(starts - 1, 0), targets=targets[1:], always=always[1:])
    assert audit(replace(library, edges=edges)).failed["edge"] > 0


def test_a_broken_limit_is_found(library):
    result = audit(redefined(library, limits=["v <= 3"]))
    assert result.limit_violations > 0 == result.escapes
    assert (result.findings[0].primitive, result.findings[0].what[:6]) == ("drive v=2..3", "v <= 3")


def test_the_command_exits_with_1_on_failure(library, zonoplan, tmp_path):
    for factor, status in [(1, 0), (0.5, 1)]:
        altered(library, generators=factor).save(tmp_path / "audited.zpl")
        finished = zonoplan("audit", tmp_path / "audited.zpl", "--trajectories", 2000, "--json")
        assert (finished.status, finished.json["escapes"] > 0) == (status, bool(status))
        assert finished.json["trajectories"] >= 2000
        assert finished.json["limit_violations"] == 0


@pytest.fixture(scope="module")
def late(data):
    return open_library(data / "tiny-late.yaml")


def redefined(library, **entries):
    definition = json.dumps(json.loads(library.platform.definition) | entries)
    return replace(library, platform=replace(library.platform, definition=definition))


def test_a_delayed_library_passes_and_is_pushed_to_its_edge(late):
    assert (late.platform.delay, late.platform.sensor_delay) == (1, 1)
    result = audit(late)
    assert (result.escapes, result.limit_violations, result.findings) == (0, 0, [])
    assert result.closest["slice"] > 0.99


@pytest.mark.parametrize("key", ["delay", "sensor_delay"])
def test_an_understated_delay_is_found(library, late, key):
    assert audit(redefined(library, **{key: library.platform.period})).failed["slice"] > 0
    assert audit(redefined(late, **{key: 2 * late.platform.period})).failed["slice"] > 0


def test_a_false_bound_on_the_feedback_in_flight_is_found(late):
    shrunk = late.platform.padded(np.ones(len(late.platform.states)), fill=0.9)
    findings = audit(altered(late, generators=shrunk)).findings
    assert any(" in flight " in finding.what for finding in findings)

"""What was released keeps working. `record.py` says what the records hold, and writes the next ones."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import controller
from maneuvers import Library
from reachability import Problem
from sim import Conditions, Disturbance, load_scenario, simulate

from . import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text("utf-8"))


def entries(part):
    return [
        pytest.param(release, key, value, id=f"{release.name}-{key[:60]}")
        for release in RELEASES
        for key, value in recorded(release, part).items()
    ]


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Go to a folder that holds the files of a release."""

    def go(release):
        record.workspace(release, tmp_path)
        monkeypatch.chdir(tmp_path)

    return go


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_and_signatures_are_kept(release, enter):
    enter(release)
    assert record.breaks(recorded(release, "names"), record.names()) == []


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_commands_and_flags_are_kept(release):
    assert record.breaks(recorded(release, "commands"), record.commands()) == []


@pytest.mark.parametrize(("release", "line", "expected"), entries("answers"))
def test_a_command_keeps_its_status_keys_and_columns(release, line, expected, enter):
    enter(release)
    assert record.breaks(expected, record.answer(line)) == []


def test_ctrl_c_exits_with_130(zonoplan, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr(Problem, "load", interrupt)
    assert zonoplan("reach", "any.yaml").status == 130


def test_the_package_runs_as_a_module_and_tells_its_version():
    output = subprocess.check_output([sys.executable, "-m", "zonoplan", "--version"], text=True)
    assert re.match(r"zonoplan \d+\.\d+", output)


@pytest.mark.parametrize(("release", "name", "expected"), entries("files"))
def test_a_file_opens_to_the_same_values(release, name, expected, enter):
    enter(release)
    assert record.breaks(expected, record.opened(name)) == []


@pytest.mark.parametrize("name", ["creep", "hop"], ids=["with a brake", "hovering"])
def test_a_library_of_format_1_drives(name, enter):
    enter(RELEASES[0])
    scenario = load_scenario(f"scenarios/{name}.yaml")
    run = simulate(scenario, Library.load(scenario.library), Conditions(disturbance=Disturbance.EXTREME))
    assert (run.outcome, run.tube_escapes, run.limit_violations) == ("goal", 0, 0)


@pytest.mark.parametrize(
    "script",
    [script for release in RELEASES for script in sorted(release.glob("examples/*.txt"))],
    ids=lambda path: f"{path.parent.parent.name}-{path.stem}",
)
def test_an_example_runs_as_it_was_released(script, enter, monkeypatch):
    enter(script.parent.parent)
    monkeypatch.chdir("manual")
    runpy.run_path(str(script), run_name="__main__")


def test_a_removed_name_and_a_renamed_parameter_are_noticed(enter, monkeypatch):
    def adopt(self, time, offer): ...

    enter(RELEASES[0])
    monkeypatch.setattr(controller, "__all__", [name for name in controller.__all__ if name != "Lane"])
    monkeypatch.setattr(controller.Planner, "adopt", adopt)
    assert sorted(record.breaks(recorded(RELEASES[0], "names"), record.names())) == [
        "/controller.Lane: is gone",
        "/controller.Planner/adopt: the new parameter offer has no default",
        "/controller.Planner/adopt: the parameter proposal is gone",
    ]


@pytest.mark.parametrize(
    ("command", "old", "new", "fault"),
    [
        ("run", "--trace ", "--log ", "/--trace: is gone"),
        ("build", " -o ", " ", "/--output: -o is gone"),
        ("run", "|extreme", "", "/--disturbance/choices: extreme is gone"),
        ("audit", "default: 1000", "default: 10", "/--trajectories/default: was '1000', is '10'"),
    ],
)
def test_a_lost_flag_is_noticed(command, old, new, fault):
    text = record.help_of(command)
    assert record.breaks(record.usage(text), record.usage(text.replace(old, new))) == [fault]


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2: None, True),
        (lambda a, b=1, *, c=2, new: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, /, b=1, *, c=2: None, True),
        (lambda a, b=3, *, c=2: None, True),
        (lambda a, b, *, c=2: None, True),
    ],
)
def test_a_signature_may_only_grow(changed, is_break):
    released = record.described(lambda a, b=1, *, c=2: None)
    assert bool(record.breaks(released, record.described(changed))) == is_break


@pytest.mark.parametrize(
    ("present", "is_break"),
    [
        ({"keys": {"a": 1.0, "new": 0}, "table": {"(in order)": ["x", "new", "y"]}, "more": 0}, False),
        ({"keys": {}, "table": {"(in order)": ["x", "y"]}}, True),
        ({"keys": {"a": 1.000001}, "table": {"(in order)": ["x", "y"]}}, True),
        ({"keys": {"a": 1.0}, "table": {"(in order)": ["y", "x"]}}, True),
    ],
)
def test_keys_and_columns_may_only_be_added(present, is_break):
    released = {"keys": {"a": 1.0}, "table": {"(in order)": ["x", "y"]}}
    assert bool(record.breaks(released, present)) == is_break

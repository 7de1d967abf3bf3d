import math

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from reachability.plotting import plots

DECAY = "dynamics: {θ: -θ, y: θ}\ninitial: {θ: [1, 2], y: 0}\nhorizon: 1\n"
TOP = 2 / math.e


@pytest.fixture
def problem(tmp_path):
    def write(text):
        (tmp_path / "problem.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "problem.yaml"

    return write


def share_of(path, colour):
    return np.isclose(imread(path)[..., :3], to_rgb(colour), atol=0.01).all(axis=2).mean()


@pytest.mark.parametrize("method", ["high-order", "paper"])
def test_reach(zonoplan, problem, method):
    path = problem(DECAY + "require: [{holds: θ <= 0.75, at: 1}, θ >= 0.3]")
    finished = zonoplan("reach", path, "--method", method, "--json")
    assert finished.status == 0
    assert finished.json["final"]["θ"] == pytest.approx([TOP / 2, TOP], abs=0.01)
    assert finished.json["overall"]["y"] == pytest.approx([0, 2 - TOP], abs=0.02)
    first, second = finished.json["requirements"]
    assert first["proved"] and second["proved"]
    assert TOP <= first["bound"] <= 0.75 and 0.3 <= second["bound"] <= TOP / 2


def test_printed_bounds_are_rounded_outward(zonoplan, problem, tmp_path):
    finished = zonoplan(
        "reach", problem(DECAY + "require: θ <= 1"), "--plot", tmp_path / "a.png", "--axes", "t", "θ"
    )
    assert finished.status == 1
    assert "[0.3678794, 0.7357589]" in finished.stdout and "NOT PROVED" in finished.stdout
    assert share_of(tmp_path / "a.png", plots.TUBE) > 0.1


def test_a_set_that_diverges_gives_no_partial_result(zonoplan, problem):
    finished = zonoplan("reach", problem("dynamics: {x: x^2}\ninitial: {x: 1}\nhorizon: 2"), "--json")
    assert (finished.status, finished.json["final"]) == (1, None)
    assert finished.json["diverged"]["time"] == pytest.approx(1, abs=0.01)


def test_falsify_and_safe_box(zonoplan, problem, tmp_path):
    path = problem(DECAY + "require: {holds: θ <= 0.6, at: 1}")
    finished = zonoplan("falsify", path, "--json", "--plot", tmp_path / "a.png")
    assert (finished.status, finished.json["verdict"], finished.json["time"]) == (1, "violated", 1)
    assert finished.json["initial_state"] == {"θ": 2, "y": 0}
    assert finished.json["value"] == pytest.approx(TOP, abs=1e-9)

    finished = zonoplan("safe-box", path, "--json", "--plot", tmp_path / "b.png")
    assert finished.status == 0
    assert finished.json["box"] == {"θ": pytest.approx([1, 0.6 * math.e], abs=1e-4), "y": [0, 0]}
    assert 0.63 < finished.json["fraction"] <= 0.6 * math.e - 1
    for picture in (tmp_path / "a.png", tmp_path / "b.png"):
        safe, rest = share_of(picture, plots.SAFE), share_of(picture, plots.REST)
        assert safe / (safe + rest) == pytest.approx(0.631, abs=0.02)


def test_exit_statuses_of_the_other_verdicts(zonoplan, problem):
    assert zonoplan("falsify", problem(DECAY + "require: θ <= 3")).status == 0
    assert zonoplan("safe-box", problem(DECAY + "require: θ >= 3")).status == 1


@pytest.mark.parametrize("command", ["reach", "falsify", "safe-box", "build", "show", "audit"])
@pytest.mark.parametrize("content", [None, "a: [", "nonsense: 1"])
def test_a_missing_or_malformed_file_gets_one_message(zonoplan, problem, tmp_path, command, content):
    path = tmp_path / "problem.yaml" if content is None else problem(content)
    finished = zonoplan(command, path, "--json")
    assert finished.status == 2
    assert finished.stderr == f"Error: {finished.json['error']}\n"
    assert str(path) in finished.stderr


def test_bad_options_are_refused_before_the_work(zonoplan, problem, tmp_path):
    path = problem(DECAY)
    for arguments in [
        ("--plot", tmp_path / "no" / "a.png"),
        ("--plot", tmp_path / "a.doc"),
        ("--axes", "x", "y"),
        ("--method", "magic"),
        ("--step", 0),
    ]:
        assert zonoplan("reach", path, *arguments).status == 2
    assert "no requirement" in zonoplan("falsify", path).stderr


@pytest.mark.parametrize(
    ("name", "lowest", "true"),
    [
        ("van_der_pol", 6.4045, 6.404611),
        ("quadrotor", 1.356, 1.356206),
        ("pushed_oscillator", 0.39, 0.400001),
    ],
)
def test_published_problems_are_falsified(zonoplan, shared, name, lowest, true):
    assert lowest <= zonoplan("falsify", shared / "problems" / f"{name}.yaml", "--json").json["value"] <= true

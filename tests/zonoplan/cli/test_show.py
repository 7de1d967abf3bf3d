import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread


def share_of(path, colour):
    return np.isclose(imread(path)[..., :3], to_rgb(colour), atol=0.01).all(axis=2).mean()


def test_show(zonoplan, data, tmp_path):
    finished = zonoplan("show", data / "tiny.yaml", "--json", "--primitives", "--plot", tmp_path / "a.png")
    assert (finished.status, finished.json["primitives"], len(finished.json["cells"])) == (0, 3, 3)
    assert finished.json["assumes"]["disturbances"] == {"w1": [-0.5, 0.5], "w2": [-0.02, 0.02]}
    coverage = finished.json["coverage"]
    assert coverage["ranges"]["v"] == [pytest.approx([-0.3, 3], abs=0.05)]
    assert coverage["probes_with_way_to_rest"] == coverage["probes"] == 9
    assert share_of(tmp_path / "a.png", "#238b45") > 0


def test_show_finds_holes_and_states_without_a_way_to_rest(zonoplan, data, tmp_path):
    fast = "  fast: {hold: {u1: [-1, 1], u2: 0.1}, cells: {v: [10, 11]}}\n"
    (tmp_path / "holed.yaml").write_text((data / "tiny.yaml").read_text() + fast, "utf-8")
    finished = zonoplan("show", tmp_path / "holed.yaml")
    assert "and [9.98, 11.02]" in finished.stdout
    assert "verified from 9 of 12 states" in finished.stdout
    assert "v = 10.5" in finished.stdout

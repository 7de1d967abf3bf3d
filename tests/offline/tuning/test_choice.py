"""Libraries from a vehicle's file alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from offline import build, open_library
from sim.audit import audit
from sim.audit.coverage import coverage
from zonoplan import InputError

EXAMPLES = Path(__file__).parents[3] / "examples" / "vehicles"


def changed(tmp_path, name, **keys):
    path = tmp_path / f"{name}.yaml"
    path.write_text(
        yaml.safe_dump(yaml.safe_load((EXAMPLES / path.name).read_text()) | keys, sort_keys=False)
    )
    return path


@pytest.mark.parametrize("name", ["cleaner", "boat"])
def test_the_library_passes_its_audit_and_each_cell_has_a_way_to_rest(name):
    library = open_library(EXAMPLES / f"{name}.yaml")
    assert audit(library, 1000).passed
    assert coverage(library).rests.mean() > 0.95


def test_the_range_reaches_the_limits_and_what_is_left_out_is_said():
    choice = build(EXAMPLES / "cleaner.yaml", jobs=1).choice
    assert choice.covers["v"] == pytest.approx([-0.3, 0.6], rel=0.06)
    assert choice.left_out
    assert "left out because no input keeps the limits" in choice.remarks()[-1]


def test_the_written_recipe_builds_the_same_library_from_any_folder(tmp_path, zonoplan):
    vehicle, recipe = tmp_path / "my robots" / "on.yaml", tmp_path / "out" / "recipe.yaml"
    for path in (vehicle, recipe):
        path.parent.mkdir()
    shutil.copy(EXAMPLES / "cleaner.yaml", vehicle)
    answer = zonoplan("recipe", vehicle, "-o", recipe, "--json", "--jobs", 1).json
    assert recipe.read_text("utf-8") == answer["text"]
    assert "# Because no input keeps the limits" in answer["text"]
    for mine, theirs in zip(open_library(recipe).stack, open_library(vehicle).stack, strict=True):
        np.testing.assert_array_equal(mine, theirs)


def test_the_recipe_never_overwrites_its_vehicle(tmp_path, zonoplan):
    before = (path := changed(tmp_path, "cleaner")).read_text()
    assert zonoplan("recipe", path, "-o", path).status == 2
    assert path.read_text() == before


def test_an_edited_vehicle_is_built_anew(tmp_path):
    fast = open_library(changed(tmp_path, "cleaner", limits=[]))
    slow = open_library(changed(tmp_path, "cleaner", limits=[], inputs={"v": 0.1, "omega": 1}))
    assert slow.stack.cell[:, 0].max() < 0.1 < fast.stack.cell[:, 0].max()


def test_a_vehicle_that_cannot_be_controlled_is_told_why(tmp_path):
    path = changed(tmp_path, "cleaner", disturbances={"w1": 0.01, "w2": 3})
    with pytest.raises(InputError, match=r"cleaner.yaml: no recipe was found.*`disturbances`"):
        open_library(path)

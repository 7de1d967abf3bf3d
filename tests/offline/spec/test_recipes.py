"""Reading recipes, and dividing them into tasks."""

import itertools
import pickle

import numpy as np
import pytest

from offline import Recipe
from vehicle_models import SHIPPED, Vehicle
from zonoplan._base.errors import InputError

DRIVE = {"hold": {"u1": [-3, 1], "u2": 0.1}, "cells": {"v": [-0.3, 1, 2]}}


def recipe(vehicle="car", **keys):
    return Recipe.define(
        Vehicle.load(vehicle), **{"duration": 0.2, "degree": 2, "families": {"drive": DRIVE}} | keys
    )


def with_family(**changes):
    return {"families": {"drive": DRIVE | changes}}


@pytest.mark.parametrize("name", SHIPPED)
def test_tasks_have_distinct_names_and_keys_that_survive_pickling(name):
    tasks = Recipe.load(name).tasks()
    assert len({task.name for task in tasks}) == len({task.key for task in tasks}) == len(tasks)
    assert pickle.loads(pickle.dumps(tasks[-1])).key == tasks[-1].key


def test_cells_overlap_and_where_selects_by_their_centres():
    cells = {"v": {"span": [0, 10], "split": 5}}
    sides = [task.pieces[0].side for task in recipe(**with_family(cells=cells, where="v <= 5")).tasks()]
    assert np.mean(sides, axis=1) == pytest.approx([1, 3, 5])
    assert all(first[1] > second[0] for first, second in itertools.pairwise(sides))


def test_a_key_changes_with_what_determines_the_primitive_and_with_nothing_else():
    def first_key(**keys):
        return recipe(**keys).tasks()[0].key

    assert first_key() == first_key(**with_family(cells={"v": [-0.3, 1, 1.5, 2]}))
    others = [
        {"degree": 3},
        {"duration": 0.25},
        {"initial": {"x": 0.1}},
        with_family(hold={"u1": 1, "u2": 0.1}),
    ]
    assert len({first_key(), *(first_key(**keys) for keys in others)}) == 5


def test_the_vehicle_is_found_beside_the_recipe(tmp_path):
    (tmp_path / "mine.yaml").write_text(Vehicle.load("car").definition)
    (tmp_path / "plan.yaml").write_text(f"vehicle: mine.yaml\nduration: 0.2\nfamilies: {{drive: {DRIVE}}}")
    assert len(Recipe.load(tmp_path / "plan.yaml").tasks()) == 2
    with pytest.raises(InputError, match="this is a vehicle"):
        Recipe.load(tmp_path / "mine.yaml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"duration": 0.33}, "whole number of control periods"),
        ({"duration": 1e6}, "at most 400"),
        ({"degree": 40}, "from 1 to 8"),
        ({"families": {}}, "at least one"),
        ({"initial": {"psi": 0.1}}, "Did you mean `phi`"),
        (with_family(hold={"u1": 1}), "`u2` is missing"),
        (with_family(hold={"u1": 1, "u2": 0.1, "u3": 1}), "`u3` is no input"),
        (with_family(end={"v": 0}), "either `hold`"),
        (with_family(cells={"x": [0, 1]}), "no state outside the pose"),
        (with_family(cells={"v": [2, 1]}), "must rise"),
        (with_family(cells={"v": {"span": [1, 2], "trim": True}}), "must hold zero"),
        (with_family(cells={"v": {"span": 1, "split": 10**9}}), "1 to 20,000"),
        ({"stiffness": 0}, "stiffness"),
        (with_family(room={"u3": 2}), "`u3` is no state or input"),
        (with_family(room={"v": 0.5}), "room"),
        ({"families": {"stop": {"end": {"v": "v"}, "room": {"v": 2}}}}, "needs a family with `hold`"),
        (with_family(where="v >= 100"), "no cell"),
        (with_family(cells={"v": {"follows": "1"}}), "with `within` alone"),
        (with_family(cells={"v": {"follows": "v", "within": 1}}), "unknown name `v`"),
        (with_family(cells={"v": {"span": 1, "within": 1}}), "goes with `follows`"),
        (with_family(keep=["x <= 1"]), "unknown name `x`"),
        (with_family(tuning={"at": {"v": [2, 1]}, "deviations": {}, "bounds": {}}), "rising values"),
        (with_family(tuning={"at": {"v": [1]}, "deviations": {}, "bounds": {}}), "is missing"),
        ({"families": {"stop": {"end": {"v": "v"}, "keep": ["v <= 1"]}}}, "go with `hold`"),
        ({"families": {"stop": {"end": {"v": "v + dv"}}}}, "unknown name `dv`"),
        ({"families": {"stop": {"end": {"v": "v"}, "parameters": {"v": 1}}}}, "no state has"),
    ],
)
def test_a_wrong_recipe_is_refused_with_its_place(keys, message):
    with pytest.raises(InputError, match=message):
        recipe(**keys)

"""Reading recipes, and what the build says about those that ask for too much."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.pipeline.weak_points import warnings_of
from offline.verification.proof import Refusal, prove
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
        (with_family(where="v >= 100"), "no cell"),
        ({"families": {"stop": {"end": {"v": "v + dv"}}}}, "unknown name `dv`"),
        ({"families": {"stop": {"end": {"v": "v"}, "parameters": {"v": 1}}}}, "no state has"),
    ],
)
def test_a_wrong_recipe_is_refused_with_its_place(keys, message):
    with pytest.raises(InputError, match=message):
        recipe(**keys)


def test_held_inputs_are_narrowed_to_what_the_limits_and_the_feedback_leave():
    primitive = prove(recipe(**with_family(hold={"u1": 50, "u2": 3})).tasks()[0])
    used = primitive.cell[1:, 1] + primitive.allowance.max(axis=0)
    assert (used <= [9.81, 0.4]).all()
    assert (used > [9.5, 0.38]).all()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            with_family(hold={"u1": [10, 12], "u2": 0.1}),
            ["`u1 <= 9.81` is exceeded by up to", "reference alone"],
        ),
        (with_family(hold={"u1": [9.7, 9.8], "u2": 0.1}), ["`u1 <= 9.81`", "feedback needs ±"]),
        ({"families": {"jump": {"cells": {"v": 0}, "end": {"v": 30}}}}, ["Lengthen `duration`"]),
    ],
)
def test_a_refusal_names_the_limit_and_the_remedy(keys, words):
    refusal = prove(recipe(**keys).tasks()[0])
    assert isinstance(refusal, Refusal)
    assert [word for word in words if word not in refusal.cause] == []


def test_edges_and_warnings_follow_the_speeds():
    island = {"hold": {"u1": 1, "u2": 0.1}, "cells": {"v": [8, 9]}}
    made = recipe(families={"drive": DRIVE | {"cells": {"v": [-0.3, 1, 2, 3]}}, "island": island})
    library = assemble(made, [prove(task) for task in made.tasks()])
    edges = library.edges
    targets = [edges.targets[a:b].tolist() for a, b in itertools.pairwise(edges.starts)]
    assert targets == [[0, 1], [0, 1, 2], [1, 2], [3]]  # the speed changes by -0.6 to 0.2
    assert [warning.split(":")[0].split(",")[0] for warning in warnings_of(library)] == [
        "island has no way in",
        "island has no way to rest",
    ]


@pytest.mark.parametrize("vehicle", ["car", "robot"])
def test_a_plain_recipe_needs_no_tuning(vehicle):
    wheel = {"span": [-1, 3], "split": 2}
    family = {
        "car": {"hold": {"u1": [-3, 2], "u2": 0.2}, "cells": {"v": {"span": [0, 25], "split": 8}}},
        "robot": {"hold": {"u1": 0.3, "u2": 0.3}, "cells": {"wr": wheel, "wl": wheel}},
    }[vehicle]
    made = recipe(vehicle, duration=0.5, degree=4, families={"drive": family})
    results = [prove(task) for task in made.tasks()]
    assert [result for result in results if isinstance(result, Refusal)] == []
    assert warnings_of(assemble(made, results)) == []


def test_errors_that_outgrow_the_next_initial_set_are_warned_of():
    made = recipe(**with_family(cells={"v": [-0.3, 1, 2, 3]}))
    first, *others = (prove(task) for task in made.tasks())
    narrow = replace(first, envelope=first.envelope * [1, 1, 1e-3, 1])
    (warning,) = warnings_of(assemble(made, [narrow, *others]))
    assert "that of `x` passes" in warning

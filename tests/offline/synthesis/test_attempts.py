"""What the tuner makes of a plain recipe, and what it says about one that asks for too much."""

import pytest

from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.pipeline.weak_points import warnings_of
from offline.proof import Refusal, prove
from vehicle_models import Vehicle

DRIVE = {"hold": {"u1": [-3, 1], "u2": 0.1}, "cells": {"v": [-0.3, 1, 2]}}


def recipe(vehicle="car", **keys):
    return Recipe.define(
        Vehicle.load(vehicle), **{"duration": 0.2, "degree": 2, "families": {"drive": DRIVE}} | keys
    )


def with_family(**changes):
    return {"families": {"drive": DRIVE | changes}}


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

"""The edges between primitives, and the warnings about those that do not connect."""

import itertools
from dataclasses import replace

from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.pipeline.weak_points import warnings_of
from offline.proof import prove
from vehicle_models import Vehicle

DRIVE = {"hold": {"u1": [-3, 1], "u2": 0.1}, "cells": {"v": [-0.3, 1, 2]}}


def recipe(vehicle="car", **keys):
    return Recipe.define(
        Vehicle.load(vehicle), **{"duration": 0.2, "degree": 2, "families": {"drive": DRIVE}} | keys
    )


def with_family(**changes):
    return {"families": {"drive": DRIVE | changes}}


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


def test_errors_that_outgrow_the_next_initial_set_are_warned_of():
    made = recipe(**with_family(cells={"v": [-0.3, 1, 2, 3]}))
    first, *others = (prove(task) for task in made.tasks())
    narrow = replace(first, envelope=first.envelope * [1, 1, 1e-3, 1])
    (warning,) = warnings_of(assemble(made, [narrow, *others]))
    assert "that of `x` passes" in warning

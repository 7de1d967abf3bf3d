"""A fitted file differs from its source only in the values."""

import pytest
import yaml

from offline.identification.output.rewriting import rewritten

CHANGES = {("noise", "x"): 0.5, ("noise", "v"): [-1.0, 2.0]}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("noise: {x: 1}  # GPS\nperiod: 1\n", "noise: {x: 0.5, v: [-1.0, 2.0]}  # GPS\nperiod: 1\n"),
        (
            "noise:\n   x: ±1   # θ\n# next\nperiod: 1\n",
            "noise:\n   x: 0.5   # θ\n   v: [-1.0, 2.0]\n# next\nperiod: 1\n",
        ),
        ("noise:  # none\nperiod: 1", "noise: {x: 0.5, v: [-1.0, 2.0]}  # none\nperiod: 1\n"),
        ("a:\n  - b  # c\n# fit: old\n", "a:\n  - b  # c\nnoise: {x: 0.5, v: [-1.0, 2.0]}\n"),
    ],
)
def test_comments_and_layout_stay(before, after):
    assert rewritten(before, CHANGES, ["new"]) == (after + "# fit: new\n", True)


@pytest.mark.parametrize(
    "before", ["limits: [a < 1]\n", "limits:\n- a < 1  # why\n", "limits:\n  - a < 1\nb: 1\n"]
)
def test_limits_are_added_to(before):
    text, kept = rewritten(before, {("limits",): ["-1 <= v <= 2"]}, [])
    assert kept and yaml.safe_load(text)["limits"] == ["a < 1", "-1 <= v <= 2"]


def test_a_value_that_an_alias_shares_changes_in_one_place_only():
    text, _ = rewritten("rest: &same {v: 3}\nnoise: *same\n", CHANGES, [])
    assert yaml.safe_load(text) == {"rest": {"v": 3}, "noise": {"v": [-1, 2], "x": 0.5}}

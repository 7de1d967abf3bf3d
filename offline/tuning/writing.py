"""Writes a chosen recipe as a file for people to edit."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from offline.tuning.choice import Choice
from offline.tuning.draft import FAMILY

_WIDTH = 100  # columns of a comment

_EXPLANATIONS = {
    "duration": "Seconds per primitive. Shorter ones give thinner tubes, and longer ones a faster search.",
    "degree": "Of the references as polynomials.",
    "hold": "The borders of each input's ranges. The planner picks values within, and holds them.",
    "cells": "The borders of the cells of start values. Each cell and each set of ranges give one primitive.",
    "tuning": "The feedback. Remove all of `tuning` to have the build tune each primitive by itself.",
    "deviations": "The errors and the feedback that count alike in the LQR. A smaller one is kept smaller.",
    "bounds": "The errors and the feedback that each primitive admits. Wider ones admit longer stops.",
    "split": "Boxes that are halved, and along what. Remove `split` and `skip` if you change the borders.",
    "skip": "Boxes that are left out.",
}


def recipe_text(choice: Choice, vehicle: str) -> str:
    """The file of a choice, for the `vehicle` that this path or shipped name leads to."""
    keys, family = choice.keys, choice.keys["families"][FAMILY]
    lines = [
        *_comment(" ".join(choice.remarks()), 0),
        f"vehicle: {json.dumps(vehicle, ensure_ascii=False)}",
        "",
    ]
    for key in ("duration", "degree"):
        lines += _entry(key, keys[key], 0)
    lines += ["", "families:", f"  {FAMILY}:"]
    for key in ("hold", "cells", "tuning", "split"):
        if family[key]:
            lines += _entry(key, family[key], 2)
    if family["skip"]:
        lines += [*_comment(_EXPLANATIONS["skip"], 2), "    skip:"]
        for cause in dict.fromkeys(choice.left_out.values()):
            lines += _comment(f"Because {cause}:", 3)
            lines += [f"      - {_plain(box)}" for box, why in choice.left_out.items() if why == cause]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any, depth: int) -> Iterator[str]:
    yield from _comment(_EXPLANATIONS[key], depth)
    yield f"{'  ' * depth}{key}:{'' if isinstance(value, dict) else f' {_plain(value)}'}"
    for name, item in value.items() if isinstance(value, dict) else ():
        if isinstance(item, dict):
            yield from _entry(name, item, depth + 1)
        else:
            yield f"{'  ' * (depth + 1)}{_plain(name)}: {_plain(item)}"


def _plain(value: Any) -> str:
    """A name, a number or a list on one line, quoted where YAML needs it."""
    return yaml.safe_dump([value], default_flow_style=True, width=float("inf"), allow_unicode=True)[1:-2]


def _comment(text: str, depth: int) -> list[str]:
    lead = f"{'  ' * depth}# "
    return textwrap.wrap(text, _WIDTH, initial_indent=lead, subsequent_indent=lead)

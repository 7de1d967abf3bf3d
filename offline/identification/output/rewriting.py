"""Changes values in the text of a vehicle file, and keeps its comments and layout."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from zonoplan._base.errors import InputError
from zonoplan._files.yaml_data import plain_data

_MARK = "# fit: "  # starts each line of the record, which the next fit replaces

Changes = Mapping[tuple[str, ...], Any]
"""The new value of each entry, by the one or two keys that lead to it. A list under one key is added to."""


def rewritten(text: str, changes: Changes, record: Sequence[str]) -> tuple[str, bool]:
    """The text with new values and a closing comment, and whether its layout could be kept."""
    text = re.sub(f"^{_MARK}.*\n?", "", text, flags=re.MULTILINE).rstrip("\n") + "\n"
    wanted = json.loads(json.dumps(plain_data(text, "the vehicle")[0]))  # which unties aliases
    for (key, *inner), value in changes.items():
        if inner:
            wanted[key] = (wanted.get(key) or {}) | {inner[0]: value}
        else:
            wanted[key] = (wanted.get(key) or []) + value if isinstance(value, list) else value
    try:
        for place, value in changes.items():
            text = _changed(text, place, value)
        kept = plain_data(text, "the vehicle")[0] == wanted
    except (yaml.YAMLError, InputError):
        kept = False
    text = text if kept else as_yaml(wanted)
    return text + "".join(f"{_MARK}{' '.join(line.splitlines())}\n" for line in record), kept


def as_yaml(data: Mapping[str, Any]) -> str:
    """Lay out the data of a vehicle file afresh."""
    filled = {key: value for key, value in data.items() if value not in ({}, [], None)}
    return str(yaml.safe_dump(filled, sort_keys=False, default_flow_style=None, allow_unicode=True))


def _changed(text: str, place: tuple[str, ...], value: Any) -> str:
    root, typed = yaml.compose(text, yaml.SafeLoader), json.dumps(value, ensure_ascii=False)
    node = _entry(root, place[0])
    if node is None or (isinstance(node, yaml.ScalarNode) and not node.value):
        typed = f"{{{place[1]}: {typed}}}" if place[1:] else typed
        return (
            _extended(text, root, [f"{place[0]}: {typed}"])
            if node is None
            else _replaced(text, node, f" {typed}")
        )
    if place[1:]:
        inner = _entry(node, place[1])
        return (
            _extended(text, node, [f"{place[1]}: {typed}"])
            if inner is None
            else _replaced(text, inner, typed)
        )
    if isinstance(node, yaml.SequenceNode):
        return _extended(text, node, [f"{'' if node.flow_style else '- '}{item}" for item in value])
    return _replaced(text, node, typed)


def _entry(mapping: Any, key: str) -> Any:
    pairs = mapping.value if isinstance(mapping, yaml.MappingNode) else []
    return next((value for name, value in pairs if name.value.strip() == key), None)


def _end(node: Any) -> int:
    """Where a node's own text ends. The mark of an indented block lies after the comments that follow it."""
    while isinstance(node, yaml.CollectionNode) and not node.flow_style:
        node = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    return int(node.end_mark.index)


def _replaced(text: str, node: Any, typed: str) -> str:
    if isinstance(node, yaml.SequenceNode) and not node.flow_style:
        typed = f"  {typed}"  # the dashes may stand as far left as their key
    return text[: node.start_mark.index] + typed + text[_end(node) :]


def _extended(text: str, node: Any, entries: list[str]) -> str:
    """Add entries at the end of a mapping or a list, in its own style."""
    if getattr(node, "flow_style", True):
        if not node.value:
            return text[: _end(node) - 1] + ", ".join(entries) + text[_end(node) - 1 :]
        end = _end(node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])
        return text[:end] + "".join(f", {entry}" for entry in entries) + text[end:]
    end, indent = text.index("\n", _end(node) - 1), " " * node.start_mark.column
    return text[:end] + "".join(f"\n{indent}{entry}" for entry in entries) + text[end:]

"""YAML text to plain data, without the surprises of YAML 1.1 and within stated limits.

PyYAML only splits the text into events. So ``on`` and ``no`` stay text, ``1e-3`` is a number, ``010`` is ten,
and no tag constructs an object.
"""

import re
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from itertools import pairwise
from typing import Any

import yaml

from zonoplan._base.errors import InputError

# Each alias counts in full, because a few nested aliases can stand for billions of values.
MAX_DEPTH = 32  # levels of nesting; the builder recurses
MAX_VALUES = 300_000  # scalars, lists and mappings
MAX_LETTERS = 8_000_000  # characters in all values

NUMERAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

Place = tuple[str | int, ...]
"""The keys and list positions that lead from the top of a file to an entry."""

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_BEFORE_COMMA = re.compile(r"(?<![\w.])[0-9]+\Z")
_AFTER_COMMA = re.compile(r"[0-9]+(?![0-9.])")
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ["str", "int", "float", "bool", "map", "seq"])}
_PLAIN_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None})


def plain_data(text: str, name: str) -> tuple[Any, dict[Place, int]]:
    """Return the data in `text` and the line of each entry. Errors call the file `name`."""
    text = text.translate(_PLAIN_SPACES)
    builder = _Builder(name, yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    documents: list[Any] = []
    try:
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent):
                data = builder.value(event, ())
                if data is not None and documents:
                    raise builder.error(event, "a second document starts here. Keep one in each file.")
                documents += [] if data is None else [data]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, name) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{name}: it holds control characters. Save it as plain text in UTF-8.") from None
    if not documents:
        raise InputError(f"{name}: the file is empty.")
    return documents[0], builder.lines


def _syntax_error(error: yaml.MarkedYAMLError, text: str, name: str) -> InputError:
    line = error.problem_mark.line if error.problem_mark else 0
    start = error.context_mark.line if error.context_mark else line
    content = "".join(text.split("\n")[line : line + 1])
    if content.startswith("```"):
        remedy = "Remove the lines of backticks that came with the copy."
    elif "\t" in content:
        remedy = "Use spaces in place of tabs."
    else:
        since = f" from line {start + 1} on" if start < line else ""
        remedy = f"Check the indentation, brackets and quotes{since}, and that a space follows each colon."
    return InputError(f"{name}, line {line + 1}: this is not valid YAML ({error.problem}). {remedy}")


@dataclass
class _Builder:
    """Turns PyYAML's events into plain data, and counts it against the limits.

    ``values``, ``letters`` and ``deepest`` are the counts so far. ``anchors`` holds the data of each anchor
    with its own three counts, which every alias of it adds again.
    """

    name: str
    events: Any
    lines: dict[Place, int] = field(default_factory=dict)
    anchors: dict[str, tuple[Any, int, int, int]] = field(default_factory=dict)
    values: int = 0
    letters: int = 0
    deepest: int = 0

    def error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {message}")

    def value(self, event: Any, place: Place) -> Any:
        self.lines.setdefault(place, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"`*{event.anchor}` refers to no complete entry above it.")
            data, values, letters, height = self.anchors[str(event.anchor)]
            self.count(event, values, letters, len(place) + height)
            return data
        if event.tag not in _TAGS:
            raise self.error(event, f"tags such as `{event.tag}` are not supported. Remove it.")
        values, letters, deepest, self.deepest = self.values, self.letters, self.deepest, 0
        self.count(event, 1, len(getattr(event, "value", "")), len(place))
        if isinstance(event, yaml.ScalarEvent):
            data = _scalar(event)
        else:
            data = (self.sequence if isinstance(event, yaml.SequenceStartEvent) else self.mapping)(
                event, place
            )
        if event.anchor:
            height = self.deepest - len(place)
            self.anchors[event.anchor] = data, self.values - values, self.letters - letters, height
        self.deepest = max(deepest, self.deepest)
        return data

    def count(self, event: Any, values: int, letters: int, depth: int) -> None:
        self.values += values
        self.letters += letters
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.error(event, f"entries are nested deeper than the limit of {MAX_DEPTH} levels.")
        if self.values > MAX_VALUES or self.letters > MAX_LETTERS:
            raise self.error(
                event,
                f"the file passes the limit of {MAX_VALUES:,} values or {MAX_LETTERS:,} characters, "
                "counting each alias in full.",
            )

    def sequence(self, start: Any, place: Place) -> list[Any]:
        data: list[Any] = []
        entries = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            data.append(self.value(event, (*place, len(data))))
            entries.append(event)
        # [0,5] is a list of two. In [0,5, 1,5] the uneven spacing gives the decimal commas away.
        pairs = list(pairwise(entries))
        if start.flow_style and not all(_touch(*pair) for pair in pairs):
            for pair in pairs:
                self.refuse_decimal_comma(*pair)
        return data

    def mapping(self, start: Any, place: Place) -> dict[str, Any]:
        data: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous = start
        event: Any
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not hasattr(event, "value"):
                raise self.error(event, "a key must be a plain name.")
            self.refuse_decimal_comma(previous, event)
            key = event.value.strip()
            if key in data:
                first = self.lines[*place, key]
                raise self.error(
                    event, f"the key `{key[:60]}` is given twice, first on line {first}. Keep one."
                )
            self.lines[*place, key] = event.start_mark.line + 1
            data[key] = self.value(previous := next(self.events), (*place, key))
        bases = data.pop("<<", [])
        for base in reversed(bases if isinstance(bases, list) else [bases]):
            if not isinstance(base, dict):
                raise self.error(start, "`<<` merges entries of the form `key: value` only.")
            merged |= base
        return merged | data

    def refuse_decimal_comma(self, left: Any, right: Any) -> None:
        if not all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (left, right)):
            return
        whole, fraction = _BEFORE_COMMA.search(left.value[-30:]), _AFTER_COMMA.match(right.value[:30])
        if whole and fraction and _touch(left, right):
            raise self.error(
                left,
                f"between brackets, `{whole[0]},{fraction[0]}` may be one number or two. Write a decimal "
                f"point (`{whole[0]}.{fraction[0]}`), or a space after the comma.",
            )


def _touch(left: Any, right: Any) -> bool:
    """Tell whether nothing but a comma stands between two entries."""
    end, start = left.end_mark, right.start_mark
    return bool(end.line == start.line and end.column + 1 == start.column)


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if text in ("", "~", "null"):
        return None
    if _INTEGER.fullmatch(text):
        return int(text)
    # A numeral that a float would change stays text, so that an expression gets all of its digits.
    return float(text) if NUMERAL.fullmatch(text) and _survives(text) else text


def _survives(numeral: str) -> bool:
    try:
        return Decimal(repr(float(numeral))) == Decimal(numeral)
    except InvalidOperation:  # an exponent beyond Decimal's range
        return False

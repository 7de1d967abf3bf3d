"""An element of a CommonRoad file, which knows its place and gives its content only once that is checked."""

import logging
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown, suggestion

MAX_FILE_BYTES = 50_000_000  # bounds the memory, since the whole tree is held at once
MAX_MAGNITUDE = 1e9  # of any number in a file; beyond every map coordinate in metres, and far from overflow

OBSTACLE_TAGS = ("obstacle", "staticObstacle", "dynamicObstacle", "phantomObstacle", "environmentObstacle")


class Span(NamedTuple):
    """A closed interval. An exact value is both its ends."""

    start: float
    end: float

    @property
    def is_exact(self) -> bool:
        """Whether it holds one value only."""
        return self.start == self.end


@dataclass(eq=False, slots=True)
class Element:
    """A node of the tree, named as in CommonRoad's XML.

    Attributes
    ----------
    owner
        The file, and the top-level element that this one is part of, such as ``a.xml, lanelet 4``.
    line
        Where it starts, if the file has lines.
    """

    tag: str
    owner: str
    line: int | None = None
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    @property
    def place(self) -> str:
        """Where the user finds it."""
        return self.owner if self.line is None else f"{self.owner}, line {self.line}"

    def error(self, message: str) -> InputError:
        """An error that names this element's place."""
        return InputError(f"{self.place}: {message}")

    def warn(self, message: str) -> None:
        """Log a warning that names this element's place."""
        logging.getLogger(__name__).warning("%s: %s", self.place, message)

    def every(self, *tags: str) -> list["Element"]:
        """The children with any of these tags, in the file's order."""
        return [child for child in self.children if child.tag in tags]

    def optional(self, tag: str) -> "Element | None":
        """The child with this tag, of which there may be one at most."""
        found = self.every(tag)
        if len(found) > 1:
            raise found[1].error(f"<{self.tag}> has a second <{tag}>. Keep one.")
        return found[0] if found else None

    def one(self, tag: str) -> "Element":
        """The only child with this tag."""
        if (found := self.optional(tag)) is None:
            raise self.error(f"<{self.tag}> has no <{tag}>. Add one.")
        return found

    def allow(self, tags: Collection[str]) -> None:
        """Refuse any other content, since to skip it could lose or move something."""
        for child in self.children:
            if child.tag not in tags:
                remedy = suggestion(child.tag, tags) or f" Remove it, or use {', '.join(tags)}."
                raise child.error(f"{shown(child.tag)} does not belong in <{self.tag}>.{remedy}")
        if self.text:
            raise self.error(f"<{self.tag}> holds the text {shown(self.text)}. Use <{'>, <'.join(tags)}>.")

    def integer(self, attribute: str) -> int:
        """An attribute that is a whole number, such as an id."""
        try:
            return int(self.attributes[attribute])
        except (KeyError, ValueError):
            found = shown(self.attributes.get(attribute))
            raise self.error(
                f'the {attribute} of <{self.tag}> is {found}. Give a whole number, as in {attribute}="1".'
            ) from None

    def number(self) -> float:
        """The number that it holds."""
        if self.children or not abs(value := number_or_nan(self.text)) <= MAX_MAGNITUDE:
            raise self.error(
                f"<{self.tag}> holds {shown(self.text or None)}. "
                f"Give just a number such as 1.5, with a decimal point and within ±{MAX_MAGNITUDE:g}."
            )
        return value

    def span(self) -> Span:
        """The exact value or the interval that it holds."""
        self.allow(("exact", "intervalStart", "intervalEnd"))
        if (exact := self.optional("exact")) is None and self.children:
            span = Span(self.one("intervalStart").number(), self.one("intervalEnd").number())
            if span.start > span.end:
                raise self.error(
                    f"<{self.tag}> runs from {span.start:g} to {span.end:g}. Put the lower first."
                )
            return span
        if exact is None or len(self.children) > 1:
            raise self.error(f"give <{self.tag}> either <exact>, or <intervalStart> and <intervalEnd>.")
        value = exact.number()
        return Span(value, value)

    def steps(self) -> Span:
        """The time step, or the interval of them, that it holds."""
        span = self.span()
        if span.start % 1 or span.end % 1:
            raise self.error(f"<{self.tag}> counts time steps, not seconds. Give whole numbers.")
        return span


def number_or_nan(text: str) -> float:
    """The number that a text spells, or NaN."""
    try:
        return float(text)
    except ValueError:
        return math.nan

"""Parses a CommonRoad XML file into elements that know their lines."""

import re
from pathlib import Path
from xml.parsers import expat

from sim.scenario.commonroad.element import MAX_FILE_BYTES, OBSTACLE_TAGS, Element
from zonoplan._base.errors import InputError
from zonoplan._files.reading import read_text

_MAX_DEPTH = 50  # of nested elements; the format needs 8, and the rest is room for nested shape groups
_MAX_NAME = 40  # characters of an element's tag and id in a message


def read_xml(path: Path) -> Element:
    """Parse a file in any encoding, and return its root."""
    text = read_text(path, MAX_FILE_BYTES)
    parser, skipped = expat.ParserCreate(), _leading_blank_lines(path)
    opened = [Element("", str(path))]

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent, depth = opened[-1], len(opened) - 1
        owner = parent.owner
        if depth == 1:
            owner += ", " + " ".join([tag, *attributes.get("id", "").split()])[:_MAX_NAME]
        element = Element(tag, owner, parser.CurrentLineNumber + skipped, attributes)
        if depth > 1 and tag in OBSTACLE_TAGS:
            raise element.error(f"<{tag}> is inside <{parent.tag}>. Put it directly into <commonRoad>.")
        if depth > _MAX_DEPTH:
            raise element.error(f"elements are nested more than {_MAX_DEPTH} deep. Close those before it.")
        parent.children.append(element)
        opened.append(element)

    def end(_: str) -> None:
        element = opened.pop()
        element.text = element.text.strip()

    def characters(piece: str) -> None:
        if opened[-1].text or not piece.isspace():
            opened[-1].text += piece

    def entity(*_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        raise InputError(f"{path}, line {line}: XML entities are not allowed. Write their text out in full.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno + skipped}: this is not well-formed XML "
            f"({expat.ErrorString(error.code)}). Mend the tags there, or export the file again."
        ) from None
    return opened[0].children[0]


def _leading_blank_lines(path: Path) -> int:
    """How many lines `read_text` has cut off before the first tag."""
    with path.open("rb") as file:
        return len(re.findall(rb"\r\0*\n|\r|\n", file.peek().partition(b"<")[0]))

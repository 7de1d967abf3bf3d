"""The one way in which users' files are read: bytes to text, text to plain data, data to a checked form."""

import codecs
import difflib
import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from zonoplan._base.errors import InputError
from zonoplan._files.yaml_data import NUMERAL, Place, plain_data

MAX_YAML_BYTES = 4_000_000  # bounds the time and the memory to read a file
MAX_MAGNITUDE = 1e100  # of a number; the product of three still fits in a float

_QUOTED = 60  # the most characters of a user's text in a message

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(r"\A(<\?xml[^>]*?)\s+encoding\s*=\s*[\"']([\w.-]+)[\"']")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_EXPECTED = {
    "dict_type": "expected entries of the form `key: value`",
    "model_type": "expected entries of the form `key: value`",
    "list_type": "expected a list such as `[a, b]`, or lines that start with `- `",
    "tuple_type": "expected a list such as `[a, b]`, or lines that start with `- `",
    "string_type": "expected text",
}


def read_text(path: str | os.PathLike[str], limit: int = MAX_YAML_BYTES) -> str:
    """Return a file's text, however it was saved, with Unix line ends.

    An XML declaration loses its ``encoding``, which no longer applies, so any XML parser takes the result.

    Raises
    ------
    InputError
        If the file cannot be read, holds no text, or is longer than `limit` bytes.
    """
    try:
        with open(path, "rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(content) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 1e6:g} MB.")
    text = _decode(content, path).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")  # marks of joined files; DOS's end of file
    if "\x00" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    return _XML_ENCODING.sub(r"\1", text.lstrip() if text.lstrip().startswith("<") else text)


def unreadable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """Explain why a file could not be opened."""
    if not isinstance(error, FileNotFoundError):
        return InputError(f"{path}: cannot read it: {(error.strerror or str(error)).lower()}.")
    neighbours = [other.name for other in Path(path).parent.glob("*")]
    return InputError(f"{path}: there is no such file.{suggestion(Path(path).name, neighbours)}")


def _decode(content: bytes, path: str | os.PathLike[str]) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is not None:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{path}: this is not a text file, or it is damaged {encoding.upper()}. Save it as UTF-8."
            ) from None
    declared = _XML_ENCODING.match(content[:200].decode("latin-1").lstrip())
    # Text that is valid UTF-8 is almost never anything else, whatever it declares.
    for candidate in ["utf-8", declared[2]] if declared and "16" not in declared[2] else ["utf-8"]:
        try:
            return content.decode(candidate)
        except (UnicodeError, LookupError):
            continue
    if b"\x00" not in content:
        logging.getLogger(__name__).warning(
            "%s is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.", path
        )
    return content.decode("cp1252", errors="replace")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known word nearest to `word`, or nothing if none is near."""
    spelling = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:80], spelling, n=1)
    return f" Did you mean `{spelling[near[0]]}`?" if near else ""


def shown(value: object) -> str:
    """Quote a piece of a user's file in a message, shortened and on one line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[: _QUOTED + 1])
    shortened = text if len(text) <= _QUOTED else text[: _QUOTED - 3] + "..."
    return "nothing" if value is None else f"`{shortened}`"


def to_number(value: Any) -> float:
    """Convert a finite number as people type it: also quoted, or with a decimal comma."""
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if _THOUSANDS.fullmatch(text):
            raise InputError(
                f"{shown(value)} is ambiguous. Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
        if not NUMERAL.fullmatch(text := text.replace(",", ".")):
            raise InputError(f"expected a number such as 1.5 or 2e-3, but found {shown(value)}.")
        value = text
    try:
        number = float(value)
    except (TypeError, OverflowError):
        raise InputError(f"expected a number, but found {shown(value)}.") from None
    if not math.isfinite(number) or abs(number) > MAX_MAGNITUDE:
        raise InputError(f"{shown(value)} is not within the limit of ±{MAX_MAGNITUDE:g}.")
    return number


def to_bounds(value: Any) -> tuple[float, float]:
    """Convert ``[lower, upper]``, or one number that stands for both."""
    pair = value if isinstance(value, list | tuple) else (value, value)
    if len(pair) != 2:
        raise InputError(
            f"expected a number or [lower, upper], but found {len(pair)} entries. Decimals take a point: 1.5."
        )
    lower, upper = map(to_number, pair)
    if lower > upper:
        raise InputError(f"the lower bound {lower:g} exceeds the upper bound {upper:g}. Swap them.")
    return lower, upper


def to_span(value: Any) -> tuple[float, float]:
    """Convert ``[lower, upper]``, or one number b that stands for ``[-b, b]``."""
    if isinstance(value, list | tuple):
        return to_bounds(value)
    size = abs(to_number(value.strip().removeprefix("±") if isinstance(value, str) else value))
    return -size, size


def _positive(number: float) -> float:
    if number <= 0:
        raise InputError(f"expected a number above zero, but found {number:g}.")
    return number


Number = Annotated[float, BeforeValidator(to_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
Bounds = Annotated[tuple[float, float], BeforeValidator(to_bounds)]
Span = Annotated[tuple[float, float], BeforeValidator(to_span)]


class Form(BaseModel):
    """Base of the pydantic models of users' files. It is frozen and refuses unknown keys.

    A key with nothing after it counts as absent, as when all its entries are commented out.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, str_strip_whitespace=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = [about.alias or name for name, about in cls.model_fields.items()]
        for key in data:
            if key not in known:
                hint = suggestion(str(key), known) or f" The keys here are {', '.join(known)}."
                raise PydanticCustomError("unknown_key", "unknown key.{hint}", {"key": key, "hint": hint})
        return {key: value for key, value in data.items() if value is not None}


AnyForm = TypeVar("AnyForm", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    """The plain data of a YAML file, and the line on which each piece of it stands.

    Examples
    --------
    ::

        document = Document.read(path)
        form = document.validate(MyForm)
        with document.at("dynamics", "x"):
            ...  # an InputError raised here gains the file, the line and the key
    """

    name: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a YAML file. Keys are always text; values are numbers, text, None, lists and dicts."""
        return cls(str(path), *plain_data(read_text(path), str(path)))

    def validate(self, form: type[AnyForm]) -> AnyForm:
        """Check the data against a form, and raise an InputError that describes the first fault."""
        try:
            return form.model_validate(self.data)
        except ValidationError as error:
            # Of a union's alternatives, the one that got furthest is the one that was meant.
            faults = [self._describe(details) for details in error.errors()]
            first = faults[0][0]
            related = [fault for fault in faults if fault[0][: len(first)] == first]
            raise self.error(*max(related, key=lambda fault: len(fault[0]))) from None

    def error(self, place: Place, message: str) -> InputError:
        """Make an error about the entry that the keys and list positions in `place` lead to."""
        line = next((self.lines[place[:n]] for n in range(len(place), 0, -1) if place[:n] in self.lines), 0)
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:_QUOTED]}" for key in place)
        where = [self.name, f"line {line}" if line else "", keys.removeprefix(".")]
        return InputError(f"{', '.join(filter(None, where))}: {message}")

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        """Add the file, the line and the key to any InputError raised inside."""
        try:
            yield
        except InputError as error:
            raise self.error(place, str(error)) from None

    def _describe(self, details: ErrorDetails) -> tuple[Place, str]:
        place, inner, context = [], self.data, details.get("ctx", {})
        for key in details["loc"]:  # pydantic mixes the names of union members in with the keys
            keys = range(len(inner)) if isinstance(inner, list) else inner if isinstance(inner, dict) else ()
            if key in keys:
                place.append(key)
                inner = inner[key]
        match details["type"]:
            case "unknown_key":
                return (*place, str(context["key"])), details["msg"]
            case "missing" if isinstance(inner, list):
                return tuple(place), f"the list {shown(inner)} has too few entries."
            case "missing":
                return tuple(place), f"`{details['loc'][-1]}` is missing. Add it, with a value."
            case "value_error":
                return tuple(place), str(context["error"])
        expected = _EXPECTED.get(details["type"], details["msg"].replace("Input should be", "expected"))
        return tuple(place), f"{expected[0].lower()}{expected[1:]}, but found {shown(details['input'])}."

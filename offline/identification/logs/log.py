"""Reads a recorded drive from a CSV file, however a logger or a spreadsheet wrote it."""

import csv
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from offline.identification.logs.units import factor_to_si, is_unit
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.errors import InputError
from zonoplan._files.reading import MAX_MAGNITUDE, read_text, shown, suggestion

MAX_LOG_BYTES = 500_000_000  # days of driving; bounds the memory to read a file

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 200  # lines; loggers put titles and their settings above the header
_ROWS_NAMED = 5  # the most places that one message lists
_TIME_NAMES = ("time", "t", "timestamp", "time_stamp", "stamp")
_AT_REST = "at_rest"  # the column of `zonoplan run --trace` that tells when the brake holds the vehicle
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "inf", "-inf", "+inf"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|\sin\s)\s*(.+))")
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:\.\d*)?)")
_GROUPED = {  # by the decimal mark: a number whose digits stand in groups of three
    ".": re.compile(r"[+-]?\d{1,3}(?:[,' ’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}(?:[.' ’]\d{3})+(?:,\d*)?"),
}
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


@dataclass(frozen=True, eq=False)
class Log:
    """N rows of a drive, in SI units. NaN stands for a value that is missing.

    Attributes
    ----------
    rows : (N,)
        The line of the file on which each row stands, counted from 1.
    times : (N,)
    measured : (N, n), inputs : (N, m)
        The state that the controller was handed at that time, and the input that it gave.
    braked : (N,)
        Whether the brake held the vehicle. None if the log does not say.
    notes
        What a user should know of how the file was read.
    """

    name: str
    rows: Ints
    times: Floats
    measured: Floats
    inputs: Floats
    braked: Bools | None
    notes: tuple[str, ...] = ()


def read_log(
    path: str | os.PathLike[str],
    states: Sequence[str],
    inputs: Sequence[str],
    unmeasured: Collection[str] = (),
) -> Log:
    """Read the columns `time`, `states` and `inputs`. The column ``measured x`` goes before ``x``."""
    name, lines = str(path), read_text(path, MAX_LOG_BYTES).translate(_PLAIN).split("\n")
    variables = [*(state for state in states if state not in unmeasured), *inputs]
    start, separator, header = _header(name, lines, variables)
    place = f"{name}, row {start}"
    columns = _columns(place, header, variables, states)
    rows, cells, notes = _body(name, lines, start, separator, header)
    units = [_name_and_unit(title)[1] for title in header]
    if cells and _holds_units([cells[0][column] for column in columns.values()]):
        units = [unit or cell.strip("[]() ") for unit, cell in zip(units, cells[0], strict=True)]
        rows, cells = rows[1:], cells[1:]
    if not rows:
        raise InputError(f"{place}: no rows of data follow the header.")
    values = {}
    for variable, column in columns.items():
        texts = [row[column] for row in cells]
        values[variable] = _numbers(name, header[column], rows, texts, is_time=variable == "")
        if (factor := factor_to_si(units[column])) is None:
            notes.append(f"{place}: the unit of {shown(header[column])} is unknown, and taken to be SI.")
        values[variable] *= factor or 1
        if variable in variables and np.isnan(values[variable]).all():
            raise InputError(f"{place}: the column {shown(header[column])} holds no number.")
    absent = np.full(len(rows), np.nan)
    return Log(
        name=name,
        rows=np.array(rows),
        times=values[""],
        measured=np.column_stack([values.get(state, absent) for state in states]),
        inputs=np.column_stack([values[each] for each in inputs]),
        braked=values[" "] > 0 if " " in values else None,
        notes=tuple(notes),
    )


def listed(rows: Iterable[int]) -> str:
    """Name ascending rows in a message, as in "rows 4, 9-12 and 30 more"."""
    numbers = np.fromiter(rows, int)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_ROWS_NAMED])
    more = sum(map(len, runs[_ROWS_NAMED:]))
    return f"row{'s' * (len(numbers) > 1)} {text}" + (f" and {more} more" if more else "")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"\s+(?![\s\[(])", "\0", line.strip())  # a unit in brackets stays with its name
        separator = "\0"
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _name_and_unit(title: str) -> tuple[str, str]:
    title = title.strip("#%'\" ")
    match = _WITH_UNIT.fullmatch(title)
    if match and (match[4] is None or is_unit(match[4])):
        return match[1], match[2] or match[3] or match[4] or ""
    return title, ""


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.casefold())


def _header(name: str, lines: list[str], variables: list[str]) -> tuple[int, str, list[str]]:
    """The row, the separator and the cells of the line that names most of the variables."""
    wanted = {*_TIME_NAMES, *map(_key, variables)}

    def matches(candidate: tuple[int, str, list[str]]) -> int:
        keys = {_key(_name_and_unit(cell)[0]).removeprefix("measured_") for cell in candidate[2]}
        return len(keys & wanted)

    candidates = (
        (row, separator, _split(line, separator))
        for row, line in enumerate(lines[:_HEADER_WITHIN], 1)
        for separator in _SEPARATORS
    )
    best = max(candidates, key=matches)
    if matches(best) < 2:
        raise InputError(
            f"{name}: found no header. A log needs a row that names time, {', '.join(variables)}."
        )
    row, separator, cells = best
    return row, separator, cells[1:] if separator == " " and cells[0] in "#%" else cells


def _columns(place: str, header: list[str], variables: list[str], states: Sequence[str]) -> dict[str, int]:
    """The column of each variable. No variable is named "" or " ", which stand for the time and the brake."""
    names = [_name_and_unit(title)[0] for title in header]
    keys = [_key(name) for name in names]

    def find(*spellings: str) -> int | None:
        for spelling in spellings:
            found = [column for column, name in enumerate(names) if name == spelling] or [
                column
                for column, key in enumerate(keys)
                if key == _key(spelling) and names[column] not in variables
            ]
            if len(found) > 1:
                numbers = " and ".join(str(column + 1) for column in found)
                raise InputError(f"{place}: the columns {numbers} are all named `{spelling}`. Keep one.")
            if found:
                return found[0]
        return None

    if (time := find(*(name for name in _TIME_NAMES if name == "time" or name not in variables))) is None:
        raise InputError(f"{place}: there is no column `time`.{suggestion('time', names)}")
    columns = {"": time}
    for variable in variables:
        if (column := find(f"measured {variable}", variable)) is None:
            hint = suggestion(variable, set(names) - set(variables))
            remedy = (
                f" If no sensor measures it, pass `--unmeasured {variable}`." if variable in states else ""
            )
            raise InputError(f"{place}: there is no column `{variable}`.{hint}{remedy}")
        columns[variable] = column
    return columns if (brake := find(_AT_REST)) is None else columns | {" ": brake}


def _body(
    name: str, lines: list[str], start: int, separator: str, header: list[str]
) -> tuple[list[int], list[list[str]], list[str]]:
    """The rows of data, their cells, and notes on the rows that end early."""
    rows, table, short = [], [], []
    named = max(column for column, title in enumerate(header, 1) if title)
    for row, cells in _filled(lines, start, separator):
        if cells == header:  # of files that were joined
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"{name}, row {row}: there are {len(cells)} cells, but the header has {len(header)}."
                + " With decimal commas, separate the cells by semicolons." * (separator == ",")
            )
        if len(cells) < named:  # a cell may be cut off or left out, so that none can be trusted
            short.append(row)
            cells = []
        rows.append(row)
        table.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
    if short and len(short) == len(rows):
        raise InputError(f"{name}, row {short[0]}: no row has the {named} cells that the header names.")
    return (
        rows,
        table,
        [f"{name}, {listed(short)}: fewer cells than the header has. Left out."] if short else [],
    )


def _filled(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    for row, line in enumerate(islice(lines, start, None), start + 1):
        if not line.lstrip().startswith(("# ", "##", "//", "%")) and any(cells := _split(line, separator)):
            yield row, cells


def _holds_units(cells: list[str]) -> bool:
    return is_unit(cells[0].strip("[]() ")) and not any(re.match(r"[+-]?[\d.,]+$", cell) for cell in cells)


def _numbers(name: str, title: str, rows: list[int], texts: list[str], is_time: bool) -> Floats:
    try:
        values = np.array(texts, dtype=float)
    except ValueError:
        mark = _decimal_mark(texts)
        values = np.empty(len(texts))
        for index, text in enumerate(texts):
            try:
                values[index] = _number(text, mark, is_time)
            except ValueError:
                raise InputError(
                    f"{name}, row {rows[index]}, column {shown(title)}: expected a number such as 1{mark}5"
                    f"{' or a time such as 2026-01-31 12:00:00.05' * is_time}, but found {shown(text)}. "
                    "Leave a cell empty if its value is unknown."
                ) from None
    return np.where(np.abs(values) <= MAX_MAGNITUDE, values, np.nan)


def _decimal_mark(texts: list[str]) -> str:
    """The mark that comes last in most of a column's numbers."""
    return "," if sum(np.sign(text.rfind(",") - text.rfind(".")) for text in texts) > 0 else "."


def _number(text: str, mark: str, is_time: bool) -> float:
    text = text.removeprefix("'")  # a spreadsheet's sign for text
    if text.casefold() in _MISSING:
        return math.nan
    if text.casefold() in _TRUTH:
        return _TRUTH[text.casefold()]
    if is_time and ":" in text:
        return _seconds(text.replace(",", "."))
    other = "." if mark == "," else ","
    if _GROUPED[mark].fullmatch(text) and (mark in text or other not in text):
        text = re.sub(f"[{other}' ’]", "", text)
    elif _GROUPED[mark].fullmatch(text):  # 1,234 among numbers with points may be either of two
        raise ValueError(text)
    return float(text.replace(",", "."))


def _seconds(text: str) -> float:
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

"""CSV files: the trace of one run, and the table of many."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sim.loop.record import Run

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_trace(run: Run, path: Path) -> None:
    """Write a row for each control period, and one for the final state.

    Inputs and measurements stand in the row of the time at which they were handed over, as in a real log.
    """
    motion, platform = run.motion, run.library.platform
    cycles = dict(run.cycles)
    header = ["time", *platform.states, *platform.inputs, *(f"measured {name}" for name in platform.states)]
    rows: list[list[Any]] = [
        [*header, "status", "at rest", "plan ends at", "cycle ms", "stamp", "faults", "fallback"]
    ]
    for period, state in zip(motion.periods, motion.states[motion.samples], strict=True):
        command = period.command
        numbers = [round(period.time, 9), *state.tolist(), *command.input.tolist(), *period.measured.tolist()]
        ending = command.plan and command.plan.ending
        rows.append([*numbers, str(command.status), int(period.at_rest), ending, cycles.get(period.time)])
        rows[-1] += [round(period.stamp, 9), " ".join(period.faults), command.fallback]
    last = [round(float(motion.times[-1]), 9), *motion.states[-1].tolist()]
    _write(path, [*rows, last + [None] * (len(rows[0]) - len(last))])


def write_table(summaries: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Write a row for each run's summary."""
    rows = [_flat(figures) for figures in summaries]
    _write(path, [list(rows[0]), *(row.values() for row in rows)])


def _flat(figures: Mapping[str, Any]) -> dict[str, Any]:
    """A summary with one value to a key. The cycle times stand before the figures of the faults."""
    row: dict[str, Any] = {}
    for key, value in figures.items():
        if key == "faults":
            row |= {
                f"cycle_ms_{name}": (figures["cycle_ms"] or {}).get(name) for name in ("median", "p99", "max")
            }
            row[key] = " ".join(value)
        elif key in ("fallbacks", "rule_breaches"):
            row |= value
        elif key != "cycle_ms":
            row[key] = value
    return row


def _write(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file).writerows(map(_escaped, row) for row in rows)


def _escaped(cell: Any) -> Any:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

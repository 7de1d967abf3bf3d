"""What the commands share: options, progress on standard error, and the answer on standard output."""

import json
import logging
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from rich.console import Console, RenderableType
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from zonoplan._base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from maneuvers.library import Library

PICTURES = (".png", ".svg", ".pdf", ".jpg")
_LOG_WIDTH = 200  # columns when the output is no terminal, so that table rows seldom wrap

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Number of local processes.", show_default="all cores")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
LibraryName = Annotated[
    str,
    typer.Argument(metavar="LIBRARY", help="A library, a recipe or a vehicle: its file, or a shipped name."),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a picture: PNG, SVG or PDF.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]


def _console(stderr: bool) -> Console:
    """Make a console on which names from users' files stay text, and are never taken for markup."""
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _LOG_WIDTH
    return console


def say(message: str) -> None:
    """Print a message on standard error."""
    _console(stderr=True).print(message, soft_wrap=True)


class Messages(logging.Handler):
    """Shows the packages' log records as messages."""

    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def answer(data: Mapping[str, Any], as_json: bool, *views: RenderableType, success: bool = True) -> NoReturn:
    """End a command: print `data` as JSON or else the `views`, and exit with 0 for success or else 1."""
    if as_json:
        print_json(data)
    else:
        for view in views:
            _console(stderr=False).print(view, soft_wrap=isinstance(view, str))
    raise typer.Exit(0 if success else 1)


def print_json(data: Mapping[str, Any]) -> None:
    """Print strict JSON: arrays become lists, and numbers that are not finite become null."""
    print(json.dumps(_plain(data), allow_nan=False), file=sys.stdout, flush=True)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def table(headings: list[str], rows: list[list[str]], title: str | None = None) -> Table:
    """Lay out rows of text in the style of all commands."""
    view = Table(*headings, title=title, title_justify="left", box=None, pad_edge=False, padding=(0, 2, 0, 0))
    for column in view.columns:
        column.overflow = "fold"
    for row in rows:
        view.add_row(*row)
    return view


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that draws a bar, or writes a line per tenth into a log."""
    console = _console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    # No thread redraws the bar, because worker processes are forked while it shows.
    bar = Progress(*columns, TimeElapsedColumn(), console=console, auto_refresh=False, transient=True)
    task, tenths = bar.add_task(description), -1

    def report(done: int, total: int) -> None:
        nonlocal tenths
        if console.is_terminal:
            bar.start()
            bar.update(task, completed=done, total=total, refresh=True)
        elif tenths < (tenths := 10 * done // max(total, 1)):
            say(f"{description}: {done}/{total}")

    try:
        yield report
    finally:
        if console.is_terminal:
            bar.stop()


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse, before the work begins, an output file that could not be written after it."""
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}.")


def save(figure: "Figure", path: Path) -> None:
    """Write a picture, and say so."""
    figure.savefig(path)
    say(f"Wrote {path}.")


def library_named(name_or_path: str | Path) -> "Library":
    """Open a library, showing progress if it has to be built first."""
    from offline import open_library

    with progress("Proving primitives") as report:
        return open_library(name_or_path, progress=report)

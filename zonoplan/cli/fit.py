"""``zonoplan fit``."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from zonoplan._base.errors import InputError
from zonoplan.cli.console import PICTURES, Json, Plot, answer, check_output, progress, save, table

if TYPE_CHECKING:
    from offline.identification.result import Finding, Fit


def _names(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="NAME", help=f"{text} Repeat it, or separate names by commas.")


def fit(
    vehicle: Annotated[str, typer.Argument(help="A vehicle file, or the name of a shipped vehicle.")],
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="CSV files with the time, the states and the inputs."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="VEHICLE", help="The vehicle file to write.", show_default="none"
        ),
    ] = None,
    check: Annotated[
        list[Path] | None,
        typer.Option(metavar="LOG", help="Test the bounds on this log. Repeat it for more."),
    ] = None,
    constant: Annotated[list[str] | None, _names("--constant", "Fit this constant too.")] = None,
    find_delay: Annotated[bool, typer.Option("--find-delay", help="Fit the delay too.")] = False,
    keep: Annotated[
        list[str] | None,
        _names("--keep", "Keep the file's bound on a disturbance, a state's noise, or all `noise`."),
    ] = None,
    unmeasured: Annotated[list[str] | None, _names("--unmeasured", "A state that the logs lack.")] = None,
    margin: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Widen all bounds by this share.",
            show_default="0.05 to 1, by the evidence",
        ),
    ] = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long one motion must explain a log.", show_default="4"),
    ] = None,
    hold_back: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Use this share of the logs only as a test.",
            show_default="0.2, or 0 with --check",
        ),
    ] = None,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Leave out the outliers that are named.")
    ] = False,
    limit_to_logs: Annotated[
        bool, typer.Option("--limit-to-logs", help="Add the ranges that the logs cover to the limits.")
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a vehicle's bounds on disturbances and noise to recorded drives."""
    from offline.identification import fitting
    from offline.identification.output import remarks

    started = time.perf_counter()
    check_output(output)
    check_output(plot, *PICTURES)
    if (
        output
        and output.exists()
        and any(log.exists() and output.samefile(log) for log in [*logs, *(check or [])])
    ):
        raise InputError(f"{output}: this is one of the logs. Name a vehicle file to write.")
    with _stages() as report:
        result = fitting.fit(
            vehicle,
            logs,
            check or (),
            constants=_split(constant),
            find_delay=find_delay,
            keep=_split(keep),
            unmeasured=_split(unmeasured),
            margin=margin,
            window=fitting.WINDOW if window is None else window,
            hold_back=hold_back,
            drop_outliers=drop_outliers,
            limit_to_logs=limit_to_logs,
            progress=report,
        )
    if output:
        result.save(output)
    if plot:
        from offline.identification.output.plot import plot_fit

        save(plot_fit(result), plot)
    data = {
        "vehicle": output,
        "disturbances": result.disturbances,
        "noise": result.noise,
        "windows": result.windows,
        "unexplained": result.unexplained,
        "held_back": _test(result.held_back),
        "checked": _test(result.checked),
        "margins": result.margins,
        "set_by": result.set_by,
        "constants": result.constants,
        "delay": result.delay,
        "covered": result.covered,
        "outliers": result.outliers,
        "warnings": result.warnings,
        "seconds": time.perf_counter() - started,
    }
    lines = [f"{name} = {value:.6g}" for name, value in result.constants.items()]
    lines += [f"The delay is {result.delay:g} s."] * find_delay
    lines += [f"Fitted {len(result.fitted)} windows.", *remarks.on_tests(result.held_back, result.checked)]
    lines += [f"Wrote {output}." if output else "Pass `-o FILE` to write the vehicle."]
    answer(data, as_json, _bounds(result), *lines, success=not result.unexplained)


def _split(names: list[str] | None) -> list[str]:
    return [name.strip() for text in names or [] for name in text.split(",") if name.strip()]


@contextmanager
def _stages() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function that shows the progress of one stage after the other."""
    with ExitStack() as stack:
        bars: dict[str, Callable[[int, int], None]] = {}

        def report(stage: str, done: int, total: int) -> None:
            if stage not in bars:
                stack.close()
                bars.clear()
                bars[stage] = stack.enter_context(progress(stage))
            bars[stage](done, total)

        yield report


def _test(findings: tuple["Finding", ...]) -> dict[str, Any]:
    failed = [each for each in findings if not each.explained]
    return {
        "windows": len(findings),
        "unexplained": [
            {"log": each.window.log, "rows": each.window.rows[[0, -1]], "factor": each.factor}
            for each in failed
        ],
    }


def _bounds(result: "Fit") -> Table:
    rows = []
    for kind, bounds in [("disturbance", result.disturbances), ("noise of", result.noise)]:
        for name, (lower, upper) in bounds.items():
            margin = " / ".join(dict.fromkeys(f"{share:.0%}" for share in result.margins[name]))
            rows.append([f"{kind} {name}", f"{lower:g}", f"{upper:g}", margin, result.set_by.get(name, "")])
    return table(["Bound", "Lower", "Upper", "Margin", "Set by"], rows)

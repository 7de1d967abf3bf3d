"""``zonoplan build``."""

import time
from pathlib import Path
from typing import Annotated

import typer

from zonoplan._base.errors import InputError
from zonoplan.cli.console import Jobs, Json, Scheduler, answer, check_output, progress


def build(
    recipe: Annotated[
        str, typer.Argument(help="A recipe file, a vehicle file, or the name of a shipped vehicle.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="LIBRARY",
            help="The file to write.",
            show_default="RECIPE with the suffix .zpl, or the cache for a shipped vehicle",
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Prove the primitives of a recipe or a vehicle, and write a library. An interrupted build resumes."""
    from offline.pipeline import building
    from offline.pipeline.cache import cached_file, shipped_names

    started = time.perf_counter()
    check_output(output)
    if output is None:
        output = (
            cached_file(recipe)
            if recipe in shipped_names()
            else Path(recipe).parent / f"{Path(recipe).stem}.zpl"
        )
    if output.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{output}: a library is no YAML file. Name it {output.stem}.zpl, for instance.")
    try:
        with progress("Proving primitives") as report:
            result = building.build(recipe, jobs, scheduler, report)
    except building.NothingProved as error:
        refused = [{"name": refusal.name, "cause": refusal.cause} for refusal in error.refusals]
        answer({"library": None, "primitives": 0, "refused": refused}, as_json, str(error), success=False)
    result.library.save(output)
    building.log_faults(result)
    primitives, edges = len(result.library), len(result.library.edges.targets)
    size, seconds = output.stat().st_size, time.perf_counter() - started
    data = {
        "library": output,
        "primitives": primitives,
        "edges": edges,
        "reused": result.reused,
        "refused": [{"name": refusal.name, "cause": refusal.cause} for refusal in result.refusals],
        "warnings": result.warnings,
        "covers": result.choice and result.choice.covers,
        "left_out": result.choice.left_out if result.choice else {},
        "bytes": size,
        "seconds": seconds,
    }
    answer(
        data,
        as_json,
        f"Wrote {output}: {primitives} primitives and {edges} edges, {size / 1e6:.1f} MB, "
        f"in {seconds:.1f} s. {len(result.refusals)} refused, {result.reused} taken from the cache.",
    )

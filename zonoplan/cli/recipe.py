"""``zonoplan recipe``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from zonoplan._base.errors import InputError
from zonoplan.cli.console import Jobs, Json, Scheduler, answer, check_output, progress


def recipe(
    vehicle: Annotated[str, typer.Argument(help="A vehicle file, or the name of a shipped vehicle.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="RECIPE", help="The file to write.", show_default="standard output"
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Write the recipe that a build would choose for a vehicle, as a file to edit."""
    from offline.pipeline.choosing import choice_for
    from offline.pipeline.proving import Workers
    from offline.tuning.writing import recipe_text
    from vehicle_models import SHIPPED, Vehicle

    check_output(output, ".yaml", ".yml")
    loaded, reference = Vehicle.load(vehicle), vehicle
    if vehicle not in SHIPPED:
        if output and output.exists() and output.samefile(vehicle):
            raise InputError(
                f"{output}: this is the vehicle. Name another file, such as {output.stem}-recipe.yaml."
            )
        folder = output.parent if output else Path()
        reference = Path(os.path.relpath(os.path.realpath(vehicle), os.path.realpath(folder))).as_posix()
    with progress("Proving primitives") as report:
        choice = choice_for(loaded, vehicle, Workers(jobs, scheduler, report))
    text = recipe_text(choice, reference)
    data = {"recipe": output, "text": text, "covers": choice.covers, "left_out": choice.left_out}
    if output is None:
        answer(data, as_json, text.removesuffix("\n"))
    output.write_text(text, encoding="utf-8")
    answer(data, as_json, *choice.remarks(), f"Wrote {output}.")

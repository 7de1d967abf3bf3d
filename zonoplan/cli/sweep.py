"""``zonoplan sweep``: many scenarios and seeds, one table."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from sim.scenario.conditions import Conditions, Disturbance, Predict
from zonoplan._base.errors import InputError
from zonoplan.cli.console import Jobs, Json, Scheduler, answer, check_output, library_named, progress, table
from zonoplan.cli.run import (
    Disturbances,
    Drop,
    Faults,
    Latency,
    LibraryName,
    Prediction,
    Recover,
    Rules,
    WholeSets,
    parse_latency,
)

MAX_SEEDS = 100_000  # bounds the memory, since the summaries of all runs are kept


def sweep(
    scenarios: Annotated[
        list[str], typer.Argument(help="Files, folders of them, or shipped scenarios' names.")
    ],
    library: LibraryName = None,
    seeds: Annotated[int, typer.Option(min=1, max=MAX_SEEDS, help="Runs of each scenario.")] = 1,
    seed: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    disturbance: Disturbances = Disturbance.RANDOM,
    whole_sets: WholeSets = False,
    latency: Latency = "0",
    drop: Drop = 0.0,
    faults: Faults = None,
    recover: Recover = False,
    predict: Prediction = Predict.GIVEN,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each run.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    rules: Rules = True,
) -> None:
    """Drive many scenarios with many seeds, in parallel."""
    from offline.pipeline.executors import run_tasks
    from sim.loop.sweep import Job, batches, is_flawless, run_batch, totals
    from sim.output.tables import write_table
    from sim.scenario.scenario_file import load_scenario

    check_output(csv, ".csv")
    conditions = Conditions(
        seed=seed,
        disturbance=disturbance,
        whole_sets=whole_sets,
        latency=parse_latency(latency),
        dropped=drop,
        faults=faults or (),
        recover=recover,
        predict=predict,
        rules=rules,
    )
    sources = list(chain.from_iterable(map(_files, scenarios)))
    read = dict(run_tasks(load_scenario, sources, jobs))
    tasks = [read[position] for position in range(len(sources))]
    libraries = {
        name: library_named(name) for name in dict.fromkeys(library or task.library for task in tasks)
    }
    work = [
        Job(task, libraries[library or task.library], replace(conditions, seed=seed + k))
        for task in tasks
        for k in range(seeds)
    ]
    finished: dict[int, list[dict[str, Any]]] = {}
    with progress("Driving") as report:
        report(0, len(work))
        for position, summaries in run_tasks(
            run_batch, batches(work), jobs, scheduler, list(libraries.values())
        ):
            finished[position] = summaries
            report(sum(map(len, finished.values())), len(work))
    runs = [run for position in sorted(finished) for run in finished[position]]

    if csv is not None:
        write_table(runs, csv)
    overall = totals(runs)
    groups = [runs[start : start + seeds] for start in range(0, len(runs), seeds)]
    rows = [[group[0]["scenario"], *_cells(totals(group)), _first_cause(group)] for group in groups]
    headings = ["scenario", "outcomes", "tube escapes", "limit violations", "median ms", "worst ms", "cause"]
    view = table(headings, [*rows, ["all", *_cells(overall), ""]])
    answer({**overall, "runs": runs}, as_json, view, success=all(map(is_flawless, runs)))


def _files(source: str) -> list[str]:
    folder = Path(source)
    if not folder.is_dir():
        return [source]
    files = sorted(
        str(path) for path in folder.iterdir() if path.suffix.lower() in (".xml", ".pb", ".yaml", ".yml")
    )
    if not files:
        raise InputError(f"{source}: this folder holds no .xml, .pb or .yaml file.")
    return files


def _cells(total: dict[str, Any]) -> list[str]:
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in total["outcomes"].items() if count)
    cycles = [f"{value:.2f}" for value in total["cycle_ms"].values()] if total["cycle_ms"] else ["", ""]
    violations = str(total["limit_violations"])
    if uncertified := total["uncertified_limit_violations"]:
        violations += f", and {uncertified} uncertified"
    return [outcomes, str(total["tube_escapes"]), violations, *cycles]


def _first_cause(runs: list[dict[str, Any]]) -> str:
    return next((f"seed {run['seed']}: {run['cause']}" for run in runs if run["outcome"] != "goal"), "")

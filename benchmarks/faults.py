"""Inject faults into short random drives of all ground vehicles, and count what comes of them.

A run's number decides all of it. Runs with a contact or a failure are listed on standard error, and
``--replay`` repeats one. Exits with 1 if any run failed.
"""

import argparse
import json
import sys
from functools import cache
from pathlib import Path

import numpy as np

from offline.pipeline.executors import run_tasks
from sim import Run
from sim.output.tables import write_trace
from sim.scenario.faults import Kind
from sim.scenario.traffic import Scale, random_stretch
from zonoplan import Conditions, Disturbance, open_library, plot_run, simulate, summary

SCALES = {
    "car": Scale(speeds=(6, 22), length=4.5, lane_width=3.5, braking=6, cornering=3, radius=40),
    "sedan": Scale(speeds=(6, 28), length=4.5, lane_width=3.5, braking=6, cornering=3, radius=25),
    "truck": Scale(speeds=(5, 20), length=16.4, lane_width=4.8, braking=3, cornering=1.5, radius=90),
    "robot": Scale(speeds=(0.25, 0.48), length=0.46, lane_width=0.85, braking=0.15, cornering=0.06, radius=3),
}
GROUPS = [*map(str, Kind), "mixed"]
COLUMNS = {
    "Collisions while certified": lambda run: run["outcome"] == "collision",
    "Other contacts, moving": lambda run: run["contact"] == "moving" and run["outcome"] != "collision",
    "Hit at rest": lambda run: run["contact"] == "at_rest",
    "Limit broken": lambda run: run["limit_violations"] + run["uncertified_limit_violations"] > 0,
    "Off the road": lambda run: run["contact"] == "road",
    "Brake at speed": lambda run: run["brakes_at_speed"] > 0,
    "Tube escape": lambda run: run["tube_escapes"] > 0,
}

library = cache(open_library)


def drive(number: int) -> Run:
    """Each 160 runs in a row pair every group with every vehicle, recovery and disturbance once."""
    rest, group = divmod(number, len(GROUPS))
    rest, vehicle = divmod(rest, len(SCALES))
    name, rng = list(SCALES)[vehicle], np.random.default_rng(number)
    faults = (
        rng.choice(GROUPS[:-1], rng.integers(2, 5)).tolist() if GROUPS[group] == "mixed" else GROUPS[group]
    )
    disturbance = Disturbance.EXTREME if rest // 2 % 2 else Disturbance.RANDOM
    conditions = Conditions(seed=number, disturbance=disturbance, faults=faults, recover=rest % 2 == 1)
    return simulate(random_stretch(number, SCALES[name]), library(name), conditions)


def figures(number: int) -> dict:
    return {"group": GROUPS[number % len(GROUPS)], **summary(drive(number))}


def findings(run: dict) -> list[str]:
    return [name for name, applies in COLUMNS.items() if applies(run)]


def has_failed(run: dict) -> bool:
    excused = {"Hit at rest"}
    if any(fault.startswith(Kind.OBSTACLE) for fault in run["faults"]) or len(run["faults"]) > 1:
        excused.add("Other contacts, moving")
    return not excused.issuperset(findings(run))


def row(name: str, runs: list[dict]) -> list:
    alarmed = [
        run for run in runs if run["recover"] and (run["recoveries"] or run["outcome"] == "left_model")
    ]
    recovered = f"{sum(run['outcome'] != 'left_model' for run in alarmed)} of {len(alarmed)}"
    return [name, len(runs), *(sum(map(applies, runs)) for applies in COLUMNS.values()), recovered]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first run's number")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--replay", type=int, metavar="RUN", help="repeat one run, and print its figures")
    parser.add_argument("--plot", type=Path, help="draw the replay")
    parser.add_argument("--trace", type=Path, help="write the replay's samples as CSV")
    options = parser.parse_args()
    if options.replay is not None:
        replayed = drive(options.replay)
        for path, write in [(options.plot, plot_run), (options.trace, write_trace)]:
            if path is not None:
                write(replayed, path)
        print(json.dumps(summary(replayed), indent=1))
        return int(has_failed(summary(replayed)))

    for name in SCALES:
        library(name)  # built once, before the workers start
    numbers = range(options.first, options.first + options.runs)
    runs = [run for _, run in sorted(run_tasks(figures, numbers, options.jobs))]
    for run in filter(findings, runs):
        setting = " ".join([run["library"], *run["faults"], *["recover"] * run["recover"]])
        speed = "" if run["contact"] is None else f", at {run['contact_speed']:.2g} m/s"
        verdict = f"{'FAILED' if has_failed(run) else 'excused'}: {'; '.join(findings(run))}"
        print(f"--replay {run['seed']}", verdict, setting, run["cause"] + speed, sep="\t", file=sys.stderr)

    struck = [run for run in runs if run["faults"]]
    headings = ["Fault", "Runs", *COLUMNS, "Recovered"]
    rows = [row(f"`{group}`", [run for run in struck if run["group"] == group]) for group in GROUPS]
    if len(struck) < len(runs):
        rows.append(row("Ended before its fault", [run for run in runs if not run["faults"]]))
    for cells in [headings, ["---"] * len(headings), *rows, row("All", runs)]:
        print("|", " | ".join(map(str, cells)), "|")
    return int(any(map(has_failed, runs)))


if __name__ == "__main__":
    sys.exit(main())

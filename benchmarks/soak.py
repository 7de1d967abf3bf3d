"""Drive all ground vehicles through random tasks under extreme disturbance, and count the broken promises.

Of each 100 runs, 95 are the short drives of faults.py, without faults. The others are the tasks of poses.py,
for the vehicles that have only a vehicle file. A run's number decides all of it. Exits with 1 if unsafe.
"""

import argparse
import sys
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import faults
import poses

from offline.pipeline.executors import run_tasks
from sim.scenario.traffic import random_stretch
from zonoplan import Conditions, open_library, simulate, summary

SCALES = faults.SCALES | {
    "sedan-dynamic": faults.SCALES["sedan"]._replace(speeds=(6, 18), braking=3, cornering=2, lane_width=4)
}
POSES_EVERY = 20
BATCH = 500  # runs; within them each vehicle's come together, since preparing a library takes a while
COUNTS = ("tube_escapes", "limit_violations")

library = cache(open_library)


def vehicle_of(number: int) -> str:
    turn, place = divmod(number, POSES_EVERY)
    return (
        list(SCALES)[(place + turn) % len(SCALES)]
        if place
        else str(poses.VEHICLES[turn % len(poses.VEHICLES)])
    )


def drive(number: int) -> dict:
    name = vehicle_of(number)
    kind = poses.KINDS[number // POSES_EVERY // len(poses.VEHICLES) % len(poses.KINDS)]
    task = random_stretch(number, SCALES[name]) if name in SCALES else poses.task(library(name), kind, number)
    return summary(simulate(task, library(name), Conditions(seed=number, disturbance="extreme")))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first run's number")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    numbers = sorted(
        range(options.first, options.first + options.runs), key=lambda n: (n // BATCH, vehicle_of(n))
    )
    for name in set(map(vehicle_of, numbers)):
        library(name)  # built once, before the workers start
    rows: dict[str, Counter] = defaultdict(Counter)
    for done, (position, run) in enumerate(run_tasks(drive, numbers, options.jobs), start=1):
        counts = Counter({"runs": 1, run["outcome"]: 1, **{key: run[key] for key in COUNTS}})
        rows[f"`{Path(vehicle_of(numbers[position])).stem}`"] += counts
        rows["All"] += counts
        if any(counts[key] for key in ("collision", "left_model", *COUNTS)):
            print(f"Run {numbers[position]}: {run['outcome']}, {run['cause']}", dict(counts), file=sys.stderr)
        if done % BATCH == 0:
            print(dict(rows["All"]), file=sys.stderr, flush=True)
    keys = [
        "runs",
        "goal",
        "stopped",
        "timed_out",
        "no_plan",
        "hit_at_rest",
        "left_model",
        "collision",
        *COUNTS,
    ]
    print("| Vehicle |", " | ".join(f"`{key}`" for key in keys), "|\n" + "|---" * (1 + len(keys)) + "|")
    for name in sorted(rows, key=lambda name: (name == "All", name)):
        print("|", name, "|", " | ".join(str(rows[name][key]) for key in keys), "|")
    return int(any(rows["All"][key] for key in ("collision", "left_model", *COUNTS)))


if __name__ == "__main__":
    sys.exit(main())

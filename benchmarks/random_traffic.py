"""Drive the sedan through random traffic under extreme disturbance, and count how the runs end.

Run k uses ``random_traffic(k)`` and seed k. Exits with 1 if the promise was broken in any run.
"""

import argparse
import sys
from functools import cache

from offline.pipeline.executors import run_tasks
from sim.loop.sweep import totals
from sim.scenario.traffic import random_traffic
from zonoplan import Conditions, Disturbance, open_library, simulate, summary

library = cache(open_library)


def drive(task: tuple[str, int]) -> dict:
    name, seed = task
    conditions = Conditions(seed=seed, disturbance=Disturbance.EXTREME)
    return summary(simulate(random_traffic(seed), library(name), conditions))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--library", default="sedan")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    library(options.library)  # built once, before the workers start
    tasks = [(options.library, options.first + k) for k in range(options.runs)]
    runs = [run for _, run in sorted(run_tasks(drive, tasks, options.jobs))]
    for run in runs:
        if run["outcome"] != "goal" or run["tube_escapes"] or run["limit_violations"]:
            print(run["scenario"], run["outcome"], run["cause"], sep="\t", file=sys.stderr)

    total = totals(runs)
    outcomes, faults = total["outcomes"], [total["tube_escapes"], total["limit_violations"]]
    headings = ["Runs", *(f"`{outcome}`" for outcome in outcomes), "Tube escapes", "Limit violations"]
    for row in [headings, ["---"] * len(headings), [len(runs), *outcomes.values(), *faults]]:
        print("|", " | ".join(map(str, row)), "|")
    return int(any([outcomes["collision"], outcomes["left_model"], *faults]))


if __name__ == "__main__":
    sys.exit(main())

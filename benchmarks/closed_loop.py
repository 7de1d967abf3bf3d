"""Drive each vehicle through its shipped scenario for many seeds under extreme disturbance.

Given a folder of CommonRoad files, it also drives the car through three of them.
Exits with 1 unless every run reaches its goal with no tube escape.
"""

import argparse
import sys
from pathlib import Path
from statistics import median

from offline.pipeline.executors import run_tasks
from sim.loop.sweep import Job, batches, run_batch, totals
from zonoplan import Conditions, Disturbance, load_scenario, open_library

SHIPPED = ["gap", "demo", "truck", "robot", "quadrotor"]
COMMONROAD = ["ZAM_Tutorial-1_1_T-1", "ZAM_Zip-1_19_T-1", "C-DEU_B471-1_3_T-1"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--commonroad", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    cases = [(scenario, scenario.library) for scenario in map(load_scenario, SHIPPED)]
    if options.commonroad:
        cases += [(load_scenario(options.commonroad / f"{name}.xml"), "car") for name in COMMONROAD]

    print("| Scenario | Vehicle | Goals | Tube escapes | Limit violations | Seconds driven | Cycle, ms |")
    print("|---|---|---|---|---|---|---|")
    flawless = True
    for scenario, name in cases:
        library = open_library(name)
        jobs = [
            Job(scenario, library, Conditions(seed=seed, disturbance=Disturbance.EXTREME))
            for seed in range(options.seeds)
        ]
        runs = [run for _, batch in run_tasks(run_batch, batches(jobs), options.jobs) for run in batch]
        total = totals(runs)
        goals, faults = total["outcomes"]["goal"], [total["tube_escapes"], total["limit_violations"]]
        flawless &= goals == len(runs) and not any(faults)
        driven = f"{median(run['duration'] for run in runs):.1f}"
        cycle = f"{total['cycle_ms']['median']:.2f}" if total["cycle_ms"] else ""
        row = [scenario.name, name, f"{goals} of {len(runs)}", *faults, driven, cycle]
        print("|", " | ".join(map(str, row)), "|", flush=True)
    return int(not flawless)


if __name__ == "__main__":
    sys.exit(main())

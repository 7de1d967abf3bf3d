"""Time the planner's cycles over a folder of CommonRoad files, and measure how it drives.

Given the Python of an environment with commonroad-reactive-planner 2025.1, it times that on the same files.
Run it on an idle machine.
"""

import argparse
import json
import subprocess
from pathlib import Path

import numpy as np

from zonoplan import Conditions, Disturbance, load_scenario, open_library, simulate, summary


def peer_cycles(python: Path, files: list[Path]) -> np.ndarray:
    script = Path(__file__).with_name("reactive_planner.py")
    done = subprocess.run([python, script, *files], capture_output=True, text=True, check=True)
    return np.concatenate([json.loads(line) for line in done.stdout.splitlines() if line.startswith("[")])


def row(name: str, values: np.ndarray) -> None:
    figures = " | ".join(f"{value:.3g}" for value in np.percentile(values, [50, 99, 100]))
    print(f"| {name} | {len(values)} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--library", default="sedan")
    parser.add_argument("--peer", type=Path, metavar="PYTHON")
    options = parser.parse_args()
    files, library = sorted(options.folder.glob("*.xml")), open_library(options.library)
    scenarios = [load_scenario(file) for file in files]

    print("| Milliseconds | Count | Median | 99th percentile | Worst |\n|---|---|---|---|---|")
    figures, cycles = {}, {}
    for disturbance in Disturbance:
        figures[disturbance], cycles[disturbance] = [], []
        for scenario in scenarios:
            run = simulate(scenario, library, Conditions(disturbance=disturbance))
            figures[disturbance].append(summary(run))
            cycles[disturbance] += [cycle.milliseconds for cycle in run.cycles[1:]]
    disturbed = figures[Disturbance.RANDOM] + figures[Disturbance.EXTREME]
    ours = np.array(cycles[Disturbance.RANDOM] + cycles[Disturbance.EXTREME])
    row("Cycle", ours)
    row("First plan", np.array([run["first_plan_ms"] for run in disturbed]))
    row("Preparing the map", np.array([run["preparation_ms"] for run in disturbed]))
    if options.peer:
        row("Cycle of the reactive planner", theirs := peer_cycles(options.peer, files))
        print(f"\nThe median cycle is {np.median(theirs) / np.median(ours):.0f} times as fast as the peer's.")

    print("\n| Disturbance | Goals | Cycles that end at rest | RMS jerk | RMS lateral acceleration |")
    print("|---|---|---|---|---|")
    for disturbance, runs in figures.items():
        driven = [run for run in runs if run["rms_jerk"] is not None]
        share = np.average([run["rest_share"] for run in driven], weights=[run["cycles"] for run in driven])
        jerk, lateral = (
            np.sqrt(
                np.average([run[key] ** 2 for run in driven], weights=[run["duration"] for run in driven])
            )
            for key in ("rms_jerk", "rms_lateral_acceleration")
        )
        goals = sum(run["outcome"] == "goal" for run in runs)
        print(
            f"| {disturbance} | {goals} of {len(runs)} | {share:.1%} | {jerk:.2f} m/s³ | {lateral:.2f} m/s² |"
        )


if __name__ == "__main__":
    main()

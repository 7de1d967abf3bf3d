"""Fit the disturbances of `sedan-dynamic` to logs of CommonRoad's single-track and multi-body cars.

    pip install '.[foreign-cars]'
    python benchmarks/foreign_cars/fit_bounds.py FOLDER

It drives both cars, writes their logs to FOLDER, and runs `zonoplan fit` on them. That writes
FOLDER/sedan-dynamic.yaml, which is the shipped file. Logs that FOLDER holds already are used again.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np
from cars import STATES, MultiBody, SingleTrack
from driver import drive

from vehicle_models import Vehicle

VEHICLE = "sedan-dynamic"
STANDSTILL = 0.1  # m/s; below it, the single-track car's yaw rate is no longer the rate of its heading
MARGIN = 0.15  # by which the fit widens each bound
SECONDS = 20  # of each drive
DRIVES = {
    "fit": {MultiBody: 45, SingleTrack: 25},
    "test": {MultiBody: 15, SingleTrack: 10},
}


def write_log(path: Path, vehicle: Vehicle, model: type[SingleTrack], rng: np.random.Generator) -> None:
    """Log one drive as the vehicle's computer would: noisy states, and inputs that act after the delay."""
    samples, count = round(SECONDS / vehicle.period), len(STATES)
    rows = drive(model, rng, vehicle.period, samples + vehicle.delay)
    measured = rows[:samples, :count] + vehicle.noise * rng.uniform(-1, 1, (samples, count))
    braked = rows[:samples, STATES.index("v")] < STANDSTILL
    times = vehicle.period * np.arange(samples)
    table = np.column_stack([times, measured, rows[vehicle.delay :, count:], braked])
    header = ",".join(["time", *STATES, *(symbol.name for symbol in vehicle.inputs), "at rest"])
    np.savetxt(path, table, fmt="%.12g", delimiter=",", header=header, comments="")


def logs_for(purpose: str, vehicle: Vehicle, folder: Path) -> list[str]:
    """The names of the logs for one purpose. Each has a seed of its own."""
    names = []
    for model, drives in DRIVES[purpose].items():
        for number in range(drives):
            names.append(name := f"{purpose}-{model.__name__}-{number}.csv")
            if not (folder / name).exists():
                write_log(folder / name, vehicle, model, np.random.default_rng(list(name.encode())))
    return names


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    args, further = parser.parse_known_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    vehicle = Vehicle.load(VEHICLE)
    command = ["fit", VEHICLE, *logs_for("fit", vehicle, args.folder), "-o", f"{VEHICLE}.yaml"]
    command += ["--keep", "noise", "--margin", str(MARGIN)]
    command += [word for name in logs_for("test", vehicle, args.folder) for word in ("--check", name)]
    return subprocess.run(
        [sys.executable, "-m", "zonoplan", *command, *further], cwd=args.folder, check=False
    ).returncode


if __name__ == "__main__":
    sys.exit(main())

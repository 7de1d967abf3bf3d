"""How near `zonoplan fit` comes to known bounds, and how long it takes. docs/fitting.md quotes the result.

usage: python benchmarks/fit.py [--minutes 10] [--seed 0] [--restless] [VEHICLE...]

The fit gets a file whose bounds are three times the truth.
Exits 1 unless all come out at 0.7 to 1.1 times the truth.
"""

import argparse
import json
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from drives import BOAT, DRIVERS, drive, write

from offline import fit
from vehicle_models import Vehicle

NOISE = {
    "truck": {"x": 0.05, "y": 0.05, "psi": 0.003, "hitch": 0.005, "delta": 0.001, "v": 0.05},
    "robot": {"x": 0.005, "y": 0.005, "psi": 0.005, "wr": 0.0005, "wl": 0.0005},
}
VEHICLES = [*DRIVERS, *(f"noisy-{name}" for name in NOISE)]


def keys_of(name: str) -> dict:
    base = name.removeprefix("noisy-")
    vehicle = Vehicle.define(name, **yaml.safe_load(BOAT)) if name == "boat" else Vehicle.load(base)
    return json.loads(vehicle.definition) | ({"noise": NOISE[base]} if name != base else {})


def ratios(name: str, arguments: argparse.Namespace, folder: Path) -> np.ndarray:
    keys = keys_of(name)
    truth, driver = Vehicle.define(**keys), DRIVERS[name.removeprefix("noisy-")]
    rows = drive(truth, driver, 60 * arguments.minutes, arguments.seed, arguments.restless)
    wrong = {key: {k: 3 * np.array(v) for k, v in keys[key].items()} for key in ("disturbances", "noise")}
    vehicle, log = Vehicle.define(**keys | wrong), write(folder / f"{name}.csv", *rows)
    wall, cpu = time.perf_counter(), time.process_time()
    result = fit(vehicle, log)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    disturbances = (result.vehicle.disturbance_bounds / truth.disturbance_bounds).ravel()
    noisy = truth.noise > 0
    noise = result.vehicle.noise[noisy] / truth.noise[noisy]
    invented = result.vehicle.noise[~noisy].max(initial=0)
    print(
        f"{name:12} disturbances {disturbances.min():.3f} to {disturbances.max():.3f}",
        f"noise {noise.min():.3f} to {noise.max():.3f}" if noisy.any() else f"noise {invented:g}",
        f"held back {sum(each.explained for each in result.held_back)}/{len(result.held_back)}",
        f"{cpu:.1f} s of CPU, {wall:.1f} s in all",
        sep="   ",
        flush=True,
    )
    return np.concatenate([disturbances, noise, [np.inf] * bool(invented)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("vehicles", nargs="*", default=VEHICLES, help=", ".join(VEHICLES))
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--restless", action="store_true", help="toss a coin for each bound in each period")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        found = np.concatenate([ratios(name, arguments, Path(folder)) for name in arguments.vehicles])
    return int(not 0.7 <= found.min() <= found.max() <= 1.1)


if __name__ == "__main__":
    sys.exit(main())

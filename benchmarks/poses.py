"""Build vehicles from their files alone, audit them, and drive each to random poses.

The tasks are laid out in units of the vehicle's own length and width, and the disturbance is extreme.
Exits with 1 if a run was unsafe.
"""

import argparse
import math
import statistics
import sys
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np
import shapely

from offline.pipeline.executors import run_tasks
from sim import Scenario, Start
from sim.audit import audit
from zonoplan import Conditions, Goal, Library, Obstacle, World, open_library, simulate, summary

ROOT = Path(__file__).parents[1]
VEHICLES = [*sorted(ROOT.glob("examples/vehicles/*.yaml")), ROOT / "sim/scenarios/vehicles/mecanum.yaml"]
KINDS = ("yard", "bay", "door", "surprise")
TIME_LIMIT = 600.0
library = cache(open_library)


def task(opened: Library, kind: str, seed: int) -> Scenario:
    """A `yard` has crates, a `bay` and a `door` are half as wide again as the vehicle, and in a `surprise` a
    crate appears on the way while a walker crosses it."""
    rng, bodies = np.random.default_rng([seed, KINDS.index(kind)]), opened.platform.bodies
    length, width = np.ptp(bodies[:, :2]), np.ptp(bodies[:, 2:])
    road, obstacles = shapely.box(*length * np.array([-6, -4, 6, 4])), []
    start, goal = (
        np.array([side * length * rng.uniform(2.5, 4), length * rng.uniform(-2, 2), rng.uniform(-3.14, 3.14)])
        for side in (-1, 1)
    )
    if kind == "yard":
        for at in length * rng.uniform((-5, -4), (5, 4), (10, 2)):
            if min(math.dist(at, start[:2]), math.dist(at, goal[:2])) > 2 * length:
                obstacles.append(Obstacle.box(*length * rng.uniform(0.2, 1, 2), (*at, rng.uniform(0, 3.14))))
    elif kind == "bay":
        side = rng.choice([-1, 1])
        road |= shapely.box(goal[0] - 0.75 * width, -5.3 * length, goal[0] + 0.75 * width, 0)
        middle = bodies[0, :2].mean() - (bodies[:, 0].min() + bodies[:, 1].max()) / 2
        goal[1:] = -4.6 * length + side * middle, side * math.pi / 2
    elif kind == "door":
        door = shapely.Point(0, length * rng.uniform(-2, 2)).buffer(0.75 * width, cap_style="square")
        road -= shapely.box(-0.1 * width, -5 * length, 0.1 * width, 5 * length) - door
    else:
        x, y = (start[:2] + goal[:2]) / 2
        obstacles.append(Obstacle.box(length, 2 * length, times=[1.0], poses=[(x, y, 0)], name="crate"))
        line = [(1.5 * length, -5 * length, 0), (1.5 * length, 5 * length, 0)]
        obstacles.append(Obstacle.box(width, width, times=[0.0, 30.0], poses=line, name="walker"))
    pose = Goal(
        shapely.Point(goal[:2]).buffer(0.15 * width),
        heading=(goal[2] - 0.1, goal[2] + 0.1),
        speed=(-0.1, 0.1),
    )
    world = World(road, obstacles, goals=[pose])
    return Scenario(f"{kind} {seed}", world, Start(tuple(start[:2]), start[2]), TIME_LIMIT)


def drive(job: tuple[str, str, int]) -> dict:
    name, kind, seed = job
    conditions = Conditions(seed=seed, disturbance="extreme")
    return summary(simulate(task(library(name), kind, seed), library(name), conditions))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vehicles", nargs="*", default=VEHICLES, help="files, or shipped names")
    parser.add_argument("--seeds", type=int, default=5, help="tasks of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--trajectories", type=int, default=20_000, help="of each audit")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    print(
        f"| Vehicle | Build | Primitives | Audit | {' | '.join(KINDS)} | First plan: median, worst | Unsafe |"
    )
    print("|---" * (6 + len(KINDS)) + "|")
    faults = 0
    for name in map(str, options.vehicles):
        began = perf_counter()
        opened, seconds = library(name), perf_counter() - began
        passed = not options.trajectories or audit(opened, options.trajectories).passed
        jobs = [(name, kind, options.first + k) for kind in KINDS for k in range(options.seeds)]
        runs = [run for _, run in sorted(run_tasks(drive, jobs, options.jobs))]
        for run in runs:
            if run["outcome"] != "goal":
                print(
                    Path(name).stem, run["scenario"], run["outcome"], run["cause"], sep="\t", file=sys.stderr
                )
        solved = np.reshape([run["outcome"] == "goal" for run in runs], (len(KINDS), -1)).sum(axis=1)
        first = [run["first_plan_ms"] / 1000 for run in runs]
        unsafe = sum(
            run["outcome"] in ("collision", "left_model")
            or bool(run["tube_escapes"] or run["limit_violations"])
            for run in runs
        )
        faults += unsafe + (not passed)
        row = [
            f"`{Path(name).stem}`",
            f"{seconds:.0f} s",
            len(opened),
            "passed" if passed else "failed",
            *solved,
        ]
        row += [f"{statistics.median(first):.2f} s, {max(first):.1f} s", unsafe]
        print("|", " | ".join(map(str, row)), "|", flush=True)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

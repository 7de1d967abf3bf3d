"""Move the starts and goals of CommonRoad tasks, and count how many of the new tasks are solved.

Each variant takes one recorded car out of the traffic. It starts as that car did, and its goal is a small box
with a heading, a speed and a time, where that car then was. So a way exists, if not always a roomy one.
"""

import argparse
import csv
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import shapely

from offline.pipeline.executors import run_tasks
from sim import Scenario, Start
from sim.scenario.shapes import obstacle_poses, placed
from zonoplan import Conditions, Goal, Obstacle, load_scenario, open_library, simulate, summary

ROOMY = Obstacle.box(
    4.51 + 0.8, 1.61 + 0.5
).outline  # m; the sedan with room to spare, which must fit all the way
GOAL_BOX = Obstacle.box(2.5, 1.8).outline
HEADING, SPEED, WINDOW = 0.12, 2.0, 0.3  # rad and m/s to either side, and s before the car's arrival
SHORTEST = 2.0  # s
# Simulated traffic often breaks these, which no car can: m/s² in any direction, a radius in m, and m/s aside.
HARDEST, TIGHTEST, SLIP = 8.0, 4.0, 1.5

library = cache(open_library)


def variants_of(scenario: Scenario, count: int, seed: int) -> list[Scenario]:
    rng, world, found = np.random.default_rng(seed), scenario.world, []
    cars = [car for car in world.obstacles if car.times is not None and np.ptp(car.times) > SHORTEST + 0.5]
    for index in rng.permutation(len(cars)):
        car, others = cars[index], [each for each in world.obstacles if each is not cars[index]]
        times = np.arange(car.times[0], car.times[-1], world.tick)
        times = times[
            times <= times[0] + SHORTEST + rng.random() ** 0.5 * (np.ptp(times) - SHORTEST) + world.tick
        ]
        poses, _ = obstacle_poses(car, times)
        speeds = np.linalg.norm(np.gradient(poses[:, :2], world.tick, axis=0), axis=1)
        if len(found) < count and _is_drivable(world.road, others, times, poses, speeds):
            (x, y, heading), end, speed = poses[0], times[-1], speeds[-1]
            region = shapely.Polygon(placed(GOAL_BOX, poses[-1:])[0])
            turn = poses[-1, 2] + np.array([-HEADING, HEADING])
            goal = Goal(region, (end - WINDOW, end), (speed - SPEED, speed + SPEED), turn)
            task = replace(world, obstacles=others, goals=[goal], ends_at=end)
            start = Start((x, y), heading, speeds[0], times[0])
            found.append(Scenario(f"{scenario.name} as {car.name}", task, start, end))
    return found


def _is_drivable(road, others, times, poses, speeds) -> bool:
    bodies = shapely.polygons(placed(ROOMY, poses))
    steps = np.diff(poses[:, :2], axis=0)
    slips = steps[:, 1] * np.cos(poses[:-1, 2]) - steps[:, 0] * np.sin(poses[:-1, 2])
    seconds, turns = times[5] - times[0], np.abs(poses[5:, 2] - poses[:-5, 2])
    along, across = (speeds[5:] - speeds[:-5]) / seconds, speeds[5:] * turns / seconds
    is_possible = (
        np.hypot(along, across).max() < HARDEST and (turns < speeds[5:] * seconds / TIGHTEST + 0.01).all()
    )
    if not (is_possible and np.abs(slips / np.diff(times)).max() < SLIP and road.contains(bodies).all()):
        return False
    for other in others:
        there, is_present = obstacle_poses(other, times)
        if shapely.intersects(bodies, shapely.polygons(placed(other.outline, there)))[is_present].any():
            return False
    return True


def drive(task: tuple[Path, int, int]) -> list[dict]:
    path, count, seed = task
    variants = variants_of(load_scenario(path), count, seed)
    return [summary(simulate(variant, library("sedan"), Conditions(seed=seed))) for variant in variants]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="with an index.tsv, whose column `file` names the scenarios"
    )
    parser.add_argument("--each", type=int, default=3, help="variants of a scenario, at most")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with (options.folder / "index.tsv").open() as index:
        paths = [options.folder / row["file"] for row in csv.DictReader(index, delimiter="\t")]
    library("sedan")
    tasks = [(path, options.each, options.seed) for path in paths]
    runs = [run for _, batch in sorted(run_tasks(drive, tasks)) for run in batch]
    for run in runs:
        if run["outcome"] != "goal":
            print(run["scenario"], run["cause"][:110], f"{run['first_plan_ms']:.0f} ms", sep="\t")
    print(f"Of {len(runs)} variants:", dict(Counter(run["outcome"] for run in runs)))
    print("Tube escapes:", sum(run["tube_escapes"] for run in runs))
    print(
        "First plan in ms, median, 90% and worst:",
        np.percentile([run["first_plan_ms"] for run in runs], [50, 90, 100]).round(),
    )


if __name__ == "__main__":
    main()

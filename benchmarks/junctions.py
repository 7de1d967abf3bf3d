"""Drive the sedan through random junctions with lights, under extreme disturbance.

Run k draws the speeds, the lanes, the turn, the light's cycle and a car ahead from the seed k. In every other
run the planner is told only the present colour. Exits with 1 if it ran a red that it could stop for.
"""

import argparse
import math
import sys
from collections import Counter
from functools import cache

import numpy as np
import shapely

from offline.pipeline.executors import run_tasks
from sim import Scenario, Start
from sim.loop.conduct import colour_at
from zonoplan import (
    Conditions,
    Goal,
    Lane,
    Obstacle,
    StopLine,
    TrafficLight,
    World,
    open_library,
    simulate,
    summary,
)

WIDTH, ARM = 3.5, 220.0  # m, of a lane and of each road
HARD_BRAKING, NOSE = 6.0, 2.26  # m/s² by which a stop counts as possible; m from the body's centre

library = cache(open_library)


def random_junction(seed: int) -> Scenario:
    """Four roads meet at the origin. Places are complex numbers, and the vehicle comes from the west."""
    rng = np.random.default_rng(seed)
    count, limit = int(rng.integers(1, 3)), rng.uniform(8, 20)
    edge, lanes, stop_lines = count * WIDTH + rng.uniform(4, 8), [], []
    green, yellow, red = rng.uniform(6, 20), rng.uniform(3, 4.5), rng.uniform(5, 25)
    cycle, offset = [("green", green), ("yellow", yellow), ("red", red)], rng.uniform(0, 50)
    sides, share = (np.arange(count) + 0.5) * WIDTH, np.linspace(0, math.pi / 2, 16)
    for arm in range(4):
        ways = [
            np.array(ends) - 1j * y for y in sides for ends in ([-ARM, -edge], [-edge, edge], [edge, ARM])
        ]
        ways.append(-edge + 1j * edge - 1j * (edge + sides[0]) * np.exp(1j * share))
        ways.append(-edge - 1j * edge + 1j * (edge - sides[-1]) * np.exp(-1j * share))
        lanes += [Lane(_points(way * 1j**arm), limit, WIDTH, limit) for way in ways]
        light = TrafficLight(f"arm {arm}", cycle, offset + arm % 2 * (green + yellow))
        stop_lines.append(StopLine(_points((-edge - np.array([0, 1j * count * WIDTH])) * 1j**arm), light))
    road = shapely.union_all([shapely.LineString(lane.points).buffer(0.55 * WIDTH) for lane in lanes])
    leaving = (edge + 25 - 0.5j * count * WIDTH) * 1j ** int(rng.integers(-1, 2))
    speed, lane = rng.uniform(0, limit), rng.choice(sides)
    x = -edge - NOSE - rng.uniform(5, 120)
    obstacles = _leader(x + 12 + 1.5 * speed, -lane, 0.8 * limit, -edge, stop_lines[0].light) * (
        rng.random() < 0.5
    )
    goal = Goal(shapely.Point(leaving.real, leaving.imag).buffer(0.5 * count * WIDTH))
    world = World(road, obstacles, lanes, [goal], stop_lines=stop_lines)
    return Scenario(f"junction {seed}", world, Start((x, -lane), speed=speed), time_limit=120)


def _points(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])


def _leader(x: float, y: float, cruise: float, line: float, light: TrafficLight) -> list[Obstacle]:
    """A car that goes straight on, and stops for the light where it can."""
    times, poses, speed = np.arange(0, 120, 0.25), [], cruise
    for time in times:
        poses.append((x, y, 0))
        gap = line - x - 3
        must_stop = colour_at(light, time) != "green" and gap > speed**2 / 8 - 0.5
        speed = min(speed + 0.4, cruise, math.sqrt(5 * max(gap, 0)) if must_stop else cruise)
        x += 0.25 * speed
    return [Obstacle(Obstacle.box(4.5, 1.8).outline, times, np.array(poses), name="the car ahead")]


def drive(seed: int) -> dict:
    scenario = random_junction(seed)
    conditions = Conditions(seed=seed, disturbance="extreme", predict=("given", "legal")[seed % 2])
    run = simulate(scenario, library("sedan"), conditions)
    room = scenario.world.stop_lines[0].points[0, 0] - scenario.start.position[0] - NOSE
    speeds = run.motion.states[::50, 4]
    return summary(run) | {
        "could_stop": scenario.start.speed**2 / (2 * HARD_BRAKING) + 1 < room,
        "braking": float(np.max(-np.diff(speeds) / np.diff(run.motion.times[::50]), initial=0)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    library("sedan")
    runs = [run for _, run in sorted(run_tasks(drive, range(options.first, options.first + options.runs)))]
    for run in runs:
        broken = [rule for rule, count in run["rule_breaches"].items() if count]
        if run["outcome"] != "goal" or broken:
            print(run["scenario"], run["cause"], *broken, "" if run["could_stop"] else "too near", sep="\t")
    ran_red = Counter(run["could_stop"] for run in runs if run["rule_breaches"]["red_light"])
    print("Outcomes:", dict(Counter(run["outcome"] for run in runs)))
    print(f"Crossed at red: {ran_red[True]} that could stop, and {ran_red[False]} that began too near")
    print("Breaches:", dict(sum((Counter(run["rule_breaches"]) for run in runs), Counter())))
    print(
        "Hardest braking, median and 90%:", np.percentile([run["braking"] for run in runs], [50, 90]).round(1)
    )
    return int(ran_red[True] > 0 or any(run["tube_escapes"] for run in runs))


if __name__ == "__main__":
    sys.exit(main())

"""Let two policies drive in highway-env behind the shield, and time its steps."""

import argparse
import math
import statistics
import warnings
from collections import Counter
from time import perf_counter

import gymnasium
import numpy as np
from highway_env.vehicle.behavior import IDMVehicle

from zonoplan.gym import Shield

RATE = 10
CONFIG = {
    "action": {"type": "ContinuousAction", "steering_range": [-math.pi / 4, math.pi / 4], "dynamical": False},
    "policy_frequency": RATE,
    "simulation_frequency": RATE,
    "duration": 30,
}
ROADS = {"highway-v0": {"vehicles_count": 25}, "intersection-v1": {"spawn_probability": 0.06}}


class TimedShield(Shield):
    seconds: list[float]

    def decide(self, action):
        began = perf_counter()
        decision = super().decide(action)
        self.seconds.append(perf_counter() - began)
        return decision


def action_of(driver: IDMVehicle, world, *, is_careful: bool) -> np.ndarray:
    """Ask highway-env's driver what it would do in the car's place."""
    car, vehicles = world.vehicle, world.road.vehicles
    driver.position, driver.heading, driver.speed = car.position.copy(), car.heading, car.speed
    driver.on_state_update()
    vehicles[place := vehicles.index(car)] = driver
    driver.act()
    vehicles[place], driver.timer = car, driver.timer + 1 / RATE
    throttle = driver.action["acceleration"] / 5 if is_careful else 1
    return np.clip([throttle, driver.action["steering"] / (math.pi / 4)], -1, 1)


def episode(env: Shield, seed: int, *, is_careful: bool) -> Counter:
    env.reset(seed=seed)
    world, tally, is_over = env.unwrapped, Counter(), False
    car = world.vehicle
    driver = IDMVehicle(world.road, car.position, car.heading, car.speed)
    if "destination" in world.config:
        driver.plan_route_to(world.config["destination"])
    while not is_over:
        speed = car.speed
        *_, ended, cut, info = env.step(action_of(driver, world, is_careful=is_careful))
        tally.update(steps=1, speed=speed, intervened=int(info["intervened"]))
        is_over = ended or cut
    arrived = hasattr(world, "has_arrived") and not car.crashed and world.has_arrived(car)
    tally.update(moving=int(car.crashed and abs(speed) > 0.3), crashed=int(car.crashed), arrived=int(arrived))
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print(
        "| Road | Policy | Crashes in motion | Hit at rest | Arrived | Speed | Steps changed | Median step |"
    )
    print("|---" * 8 + "|")
    for road, config in ROADS.items():
        env = TimedShield(gymnasium.make(road, config=CONFIG | config, disable_env_checker=True))
        for policy in ("careful", "reckless"):
            env.seconds, total = [], Counter()
            for seed in seeds:
                total.update(episode(env, seed, is_careful=policy == "careful"))
            arrived = total["arrived"] if "intersection" in road else ""
            row = [f"`{road}`", policy, total["moving"], total["crashed"] - total["moving"], arrived]
            row += [
                f"{total['speed'] / total['steps']:.1f} m/s",
                f"{total['intervened'] / total['steps']:.0%}",
            ]
            print(
                "|",
                " | ".join(map(str, row)),
                f"| {1e3 * statistics.median(env.seconds):.1f} ms |",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()

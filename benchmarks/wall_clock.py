"""Drive a sedan in another process on the wall clock, through a `Runner`, and time each input.

The plant laps a ring of two lanes with parked cars. It sends a measurement each period, holds its last input
until the answer comes, and notes how long that took. So a late input really acts late.
"""

import argparse
import math
import multiprocessing
import struct
import sys
from collections import Counter
from time import monotonic, sleep

import numpy as np
import shapely

from zonoplan import Goal, Lane, Obstacle, Planner, Runner, World, open_library

RADIUS, WIDTH, WHEELBASE, PERIOD = 150.0, 3.5, 2.5789, 0.05  # m, m, m and s
NOISE = np.array([0.02, 0.02, 0.002, 0.001, 0.03])  # the sedan's bounds
DISTURBANCE = np.array([0.01, 0.25])  # half of them; the rest is left for the inputs' delay
PARKED = 6
# Plain numbers, as on a vehicle's bus. Pickling arrays would take longer than the runner does.
SAMPLE, ANSWER = struct.Struct("6d"), struct.Struct("2d?")  # the time and the state; the input and the brake
ON_TIME, LONGEST_DELAY = 2e-3, PERIOD  # s; the plant waits for an input that is later still


def ring(seconds: float) -> World:
    angles = np.linspace(0, math.tau, 241)
    circle, origin = np.column_stack([np.cos(angles), np.sin(angles)]), shapely.Point(0, 0)
    lanes = [
        Lane(radius * half, 14)
        for radius in (RADIUS, RADIUS - WIDTH)
        for half in (circle[:121], circle[120:])
    ]
    road = origin.buffer(RADIUS + WIDTH / 2, 64) - origin.buffer(RADIUS - 1.5 * WIDTH, 64)
    places = zip(
        (np.arange(PARKED) + 0.7) * math.tau / PARKED, [RADIUS, RADIUS - WIDTH] * PARKED, strict=False
    )
    cars = [Obstacle.box(4.5, 1.8, (r * math.cos(a), r * math.sin(a), a + math.pi / 2)) for a, r in places]
    return World(road, cars, lanes, [Goal(time=(seconds + 60, math.inf))])


def moved(state: np.ndarray, command: tuple, disturbance: np.ndarray, seconds: float) -> np.ndarray:
    """One Runge-Kutta step."""

    def rates(state: np.ndarray) -> np.ndarray:
        _, _, psi, delta, v = state
        return np.array(
            [v * math.cos(psi), v * math.sin(psi), v * math.tan(delta) / WHEELBASE, *(inputs + disturbance)]
        )

    inputs, brake = command
    if brake:
        return state * (1, 1, 1, 1, 0)
    first = rates(state)
    second = rates(state + seconds / 2 * first)
    third = rates(state + seconds / 2 * second)
    return state + seconds / 6 * (first + 2 * second + 2 * third + rates(state + seconds * third))


def plant(link, seconds: float) -> None:
    """Its samples are evenly spaced in its own time, as a vehicle's timer makes them."""
    rng, state, command = (
        np.random.default_rng(0),
        np.array([RADIUS, 0, math.pi / 2, 0, 0]),
        (np.zeros(2), True),
    )
    link.recv()
    began, delays, states = monotonic(), [], []
    for sample in range(round(seconds / PERIOD)):
        measured = state + NOISE * rng.uniform(-1, 1, 5)
        sleep(max(began + sample * PERIOD - monotonic(), 0))
        sent = monotonic()
        link.send_bytes(SAMPLE.pack(sample * PERIOD, *measured.tolist()))
        *inputs, brake = ANSWER.unpack(link.recv_bytes())
        delays.append(delay := monotonic() - sent)
        answer = np.array(inputs), brake
        # The vehicle stands while the first plan is made, and its clock starts with that.
        late, disturbance = min(delay, LONGEST_DELAY) * (sample > 0), DISTURBANCE * rng.uniform(-1, 1, 2)
        state = moved(moved(state, command, disturbance, late), command := answer, disturbance, PERIOD - late)
        states.append(state)
    link.send_bytes(b"")
    link.send((np.array(delays), np.array(states)))


def drive(seconds: float) -> tuple[Counter, np.ndarray, np.ndarray]:
    """The commands' statuses, the delay of each input in seconds, and the true states."""
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    (link, far_end), statuses = context.Pipe(), Counter()
    process = context.Process(target=plant, args=(far_end, seconds), daemon=True)
    process.start()
    with Runner(Planner(open_library("sedan"), ring(seconds))) as runner:
        link.send("ready")
        while sample := link.recv_bytes():
            time, *measured = SAMPLE.unpack(sample)
            command = runner.step(time, measured)
            link.send_bytes(ANSWER.pack(*command.input.tolist(), command.brake))
            statuses[str(command.status)] += 1
    delays, states = link.recv()
    process.join()
    return statuses, delays, states


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    statuses, delays, states = drive(parser.parse_args().seconds)
    print("Commands:", dict(statuses), f"at a mean of {states[:, 4].mean():.1f} m/s")
    print(
        f"Within {1e3 * ON_TIME:g} ms: {np.mean(delays <= ON_TIME):.3%}. The first: {1e3 * delays[0]:.0f} ms"
    )
    print(
        "The others in ms, median, 99%, 99.9% and worst:",
        np.percentile(1e3 * delays[1:], [50, 99, 99.9, 100]).round(2),
    )
    return int(set(statuses) != {"certified"})


if __name__ == "__main__":
    sys.exit(main())

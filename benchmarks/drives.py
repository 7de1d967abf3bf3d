"""Makes logs of a vehicle with known bounds, by the simulator's plant and signals. It needs no library."""

from collections import deque

import numpy as np

from sim.loop.simulation import SUBSTEPS
from sim.plant.plant import Plant
from sim.plant.signals import endless_signal
from sim.scenario.conditions import Disturbance

BOAT = """\
# A boat. Its disturbances are lopsided, grow with the speed, and enter nonlinearly.
dynamics:
  x: v * cos(psi + drift)
  y: v * sin(psi + drift)
  psi: r
  v: thrust * exp(grip) - drag * v^2
  r: (gain * v * rudder - r) / 0.5 + gust * v
constants: {drag: 0.05, gain: 0.3}
inputs: {thrust: [0, 3], rudder: 0.5}
disturbances:
  grip: [-0.3, 0.1]   # of the propeller
  gust: [-0.02, 0.05]
  drift: 0.08
noise: {x: 0.01, y: 0.01, psi: 0.003, v: 0.02, r: 0.005}
period: 0.1
bodies:
  - {along: [-2, 2], across: [-0.8, 0.8]}
symmetry: {position: [x, y], heading: psi}
rest: {v: 0.1}
"""

# For each vehicle: the range of each state that its driver aims for, and the inputs that get there
DRIVERS = {
    "boat": ({"v": (2, 6), "r": (-0.4, 0.4)}, lambda x, aim: [1 + aim["v"] - x["v"], aim["r"] - x["r"] / 2]),
    "sedan": (
        {"v": (3, 30), "delta": (-1, 1)},
        lambda x, aim: [3 * (_turn(x, aim) - x["delta"]), aim["v"] - x["v"]],
    ),
    "truck": (
        {"v": (3, 20), "delta": (-1, 1)},
        lambda x, aim: [3 * (_turn(x, aim) - x["delta"]), aim["v"] - x["v"]],
    ),
    "car": ({"v": (3, 30), "phi": (-2, 2)}, lambda x, aim: [aim["v"] - x["v"], aim["phi"] - x["phi"]]),
    "robot": (
        {"wr": (2, 8), "wl": (2, 8)},
        lambda x, aim: _torques(aim["wr"] - x["wr"], aim["wl"] - x["wl"]),
    ),
    "quadrotor": ({"vx": (-2, 2), "vz": (-1, 1)}, lambda x, aim: _thrusts(x, aim)),
}


def _turn(x, aim):
    return aim["delta"] * min(0.3, 12 / x["v"] ** 2)


def _torques(right, left):
    return [0.1 * right, 0.1 * left]


def _thrusts(x, aim):
    lift = 0.027 * (9.8 + 2 * (aim["vz"] - x["vz"])) / 2
    turn = (60 * (0.15 * (aim["vx"] - x["vx"]) - x["theta"]) - 14 * x["omega"]) / 4000
    return [lift - turn, lift + turn]


def _tosses(bounds, hold, rng):
    while True:
        yield from [np.where(rng.random(len(bounds)) < 0.5, *bounds.T)] * hold


def drive(vehicle, driver, seconds, seed=0, restless=False):
    """The header and the rows of a log. The driver feeds back the measurement, with a new aim every 3 s.

    Disturbances and noise are the simulator's extreme ones, or if `restless` a toss of a coin in each period.
    """
    plant, rng, (ranges, law) = Plant(vehicle), np.random.default_rng(seed), driver
    names = [state.name for state in vehicle.states]
    disturbances, noise = (
        _tosses(bounds, hold, rng) if restless else endless_signal(bounds, Disturbance.EXTREME, rng)
        for bounds, hold in [(vehicle.disturbance_bounds, SUBSTEPS), (np.outer(vehicle.noise, [-1, 1]), 1)]
    )
    state = np.array([np.mean(ranges.get(name, 0)) for name in names], float)
    sent, sensed, rows = deque([None] * vehicle.delay), deque([state] * vehicle.sensor_delay), []
    for period in range(round(seconds / vehicle.period) + 1):
        if period % round(3 / vehicle.period) == 0:
            aim = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        sensed.append(state)
        measured = sensed.popleft() + next(noise)
        given = np.clip(law(dict(zip(names, measured, strict=True)), aim), *vehicle.input_limits.T)
        rows.append([period * vehicle.period, *measured, *given])
        sent.append(given)
        acting = given if (oldest := sent.popleft()) is None else oldest
        for _ in range(SUBSTEPS):
            state = plant.advance(state, acting, next(disturbances), vehicle.period / SUBSTEPS)
    return ["time", *names, *(each.name for each in vehicle.inputs)], np.array(rows)


def write(path, header, rows):
    np.savetxt(path, rows, "%.12g", ",", header=",".join(header), comments="")
    return path

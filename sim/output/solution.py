"""The trajectory really driven, as a CommonRoad solution. Writing one needs no extra."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sim.loop.record import Run
from sim.plant.plant import Plant
from sim.scenario.shapes import INSTANT, body_centre
from zonoplan._base.errors import InputError

WHEELBASE = 2.5789
"""In metres, of CommonRoad's vehicle 2, for whose kinematic single-track model the solution is written."""


def write_solution(run: Run, path: Path) -> None:
    """Write the true states at the scenario's time steps."""
    benchmark, tick = run.scenario.benchmark, run.scenario.world.tick
    if benchmark is None or tick is None:
        raise InputError(f"{run.scenario.name} is no CommonRoad scenario, so it has no CommonRoad solution.")
    motion, platform = run.motion, run.library.platform
    steps = np.arange(round(motion.times[0] / tick), math.floor((motion.times[-1] + INSTANT) / tick) + 1)
    instants, plant = motion.instants(tick * steps), Plant.of(platform)
    states, inputs = motion.states[instants], motion.driving(instants)
    speeds, yaw_rates = plant.speed(states, inputs), plant.yaw_rate(states, inputs)
    centres, headings = body_centre(platform, states), states @ platform.body_headings[0]

    root = ElementTree.Element("CommonRoadSolution")
    root.set("benchmark_id", f"KS2:SM1:{benchmark.identifier}:{benchmark.version}")
    root.set("computation_time", f"{sum(cycle.milliseconds for cycle in run.cycles) / 1e3:.6f}")
    trajectory = ElementTree.SubElement(root, "ksTrajectory", planningProblem=str(benchmark.problem))
    steering = 0.0
    for k, step in enumerate(steps):
        if speeds[k] != 0:  # at a standstill the wheels stay as they were
            steering = math.atan(WHEELBASE * yaw_rates[k] / speeds[k])
        (x, y), node = centres[k], ElementTree.SubElement(trajectory, "ksState")
        values = {
            "x": x,
            "y": y,
            "steeringAngle": steering,
            "velocity": speeds[k],
            "orientation": headings[k],
        }
        for tag, value in values.items():
            ElementTree.SubElement(node, tag).text = repr(float(value))
        ElementTree.SubElement(node, "time").text = str(step)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)

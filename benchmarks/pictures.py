"""Draw the manual's pictures of predicted sets, of the shield and of runs into docs/images."""

import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
from junctions import random_junction

from controller.prediction.corridors import Ego
from controller.prediction.traffic import Predictor
from controller.safety.chain import frame_of
from controller.safety.collision import CLEAR
from controller.safety.perception import Hazards
from sim.plant.plant import Plant
from zonoplan import (
    Goal,
    Lane,
    Planner,
    Shield,
    TrackedObject,
    World,
    load_scenario,
    open_library,
    plot_run,
    simulate,
)

IMAGES = Path(__file__).parents[1] / "docs" / "images"
LANES = [Lane(np.array([[-50, y], [900, y]]), speed=15) for y in (0, 3.5, 7)]
WORLD = World(shapely.box(-50, -1.75, 900, 8.75), lanes=LANES, goals=[Goal(shapely.box(800, -2, 810, 9))])
SEDAN = open_library("sedan")
JUNCTION = 13  # a seed with a wait at red and a car ahead


def prediction() -> None:
    """The sets are drawn by asking the certifier's own test about a grid of points."""
    others = [
        TrackedObject("van", 24, 0, 0, 11, 5, 2),
        TrackedObject("car", 2, 7, 0, 15, 4.5, 1.8),
        TrackedObject("walker", 50, -5, 1.57, 1, 0.5, 0.5, "person"),
    ]
    plan = Planner(SEDAN, WORLD).step(0.0, [0, 0, 0, 0, 12], tracked=others).plan
    predictor, frame = Predictor(LANES, None), frame_of(SEDAN)._replace(period=1e-9)
    traffic, _ = predictor.update(
        predictor.report_of(others), 0, 0, Ego(1.4, 0.0, 1.0, 0.0, 2.25, 0.8, 12.0), 9, 200
    )
    x, y = np.meshgrid(np.arange(-5, 70, 0.2), np.arange(-9, 10, 0.2))
    figure, rows = plt.subplots(3, sharex=True, figsize=(8, 6.6), layout="constrained")
    for axes, sample in zip(rows, (0, plan.steps // 2, plan.steps - 1), strict=True):
        time, sweeps = sample * plan.period, np.stack([x, y, x, y, 1 + 0 * x, *[0 * x] * 3], axis=-1)
        reached = [
            Hazards(traffic).first_met(frame, s[None, None], time, 0.0) != CLEAR
            for s in sweeps.reshape(-1, 8)
        ]
        axes.axhspan(-1.75, 8.75, color="0.93", zorder=0)
        axes.hlines([1.75, 5.25], -5, 70, "white", zorder=0)
        axes.contourf(x, y, np.reshape(reached, x.shape), [0.5, 1.5], colors="tab:red", alpha=0.45)
        axes.fill([], [], color="tab:red", alpha=0.45, label="where a van, a car and a walker can be")
        axes.fill(*plan.occupancy()[sample, 0].T, label="the vehicle, on its way to rest")
        axes.set(aspect=1, title=f"After {time:.1f} s", ylabel="y (m)")
    rows[-1].set_xlabel("x (m)")
    figure.legend(*rows[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(IMAGES / "prediction.png", dpi=110)


def shield() -> None:
    guard, plant, state, rows = (
        Shield(SEDAN, WORLD),
        Plant.of(SEDAN.platform),
        np.array([0, 0, 0, 0, 10.0]),
        [],
    )
    for time in np.arange(0, 16, SEDAN.platform.period):
        van = TrackedObject("van", 70 + 10 * time, 0, 0, 10, 5, 2)
        decision = guard.step(time, state, [0, 2], tracked=[van])
        rows.append(
            (time, state[4], van.x - 2.5 - state[0] - SEDAN.platform.bodies[0, 1], decision.intervened)
        )
        state = plant.advance(state, decision.input, np.zeros(2), SEDAN.platform.period)
    times, speeds, gaps, intervened = np.transpose(rows)
    figure, both = plt.subplots(2, sharex=True, figsize=(8, 4.2), layout="constrained")
    for axes, values, label in zip(both, (speeds, gaps), ("speed (m/s)", "gap to the van (m)"), strict=True):
        axes.plot(times, values)
        axes.fill_between(
            times,
            0,
            values.max(),
            intervened > 0,
            color="tab:orange",
            alpha=0.2,
            lw=0,
            label="the shield steps in",
        )
        axes.set_ylabel(label)
    both[0].set_title("The policy wants 2 m/s² throughout, behind a van at 10 m/s")
    both[1].set_xlabel("time (s)")
    both[1].legend(frameon=False)
    figure.savefig(IMAGES / "shield.png", dpi=110)


def runs() -> None:
    demo = simulate(load_scenario("demo"), SEDAN)
    plot_run(demo, IMAGES / "demo.gif")
    plot_run(demo, IMAGES / "demo.png")
    for name in ("dock", "explore", "office"):
        scenario = load_scenario(name)
        plot_run(simulate(scenario, open_library(scenario.library)), IMAGES / f"{name}.png")
    with tempfile.TemporaryDirectory() as folder:
        tutorial = (IMAGES.parent / "tutorial.md").read_text("utf-8")
        for name, text in re.findall(r"```yaml\n# (.*?)\n(.*?)```", tutorial, re.DOTALL):
            Path(folder, name).write_text(text, "utf-8")
        scenario = load_scenario(Path(folder, "warehouse.yaml"))
        plot_run(simulate(scenario, open_library(scenario.library)), IMAGES / "forklift.png")
    junction = random_junction(JUNCTION)
    plot_run(simulate(junction, SEDAN), IMAGES / "lights.png")


if __name__ == "__main__":
    runs()
    prediction()
    shield()

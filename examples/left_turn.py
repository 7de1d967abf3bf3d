"""The left turn of Kochdumper, Schürmann and Althoff (HSCC 2020): the whole set, and one state's slice.

The stored set holds every start within the paper's initial box. Putting in the measured state leaves a
thin tube, which still holds every disturbed run from that state.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Rectangle

from maneuvers import Slicer
from zonoplan import open_library

START = np.array([20, 0, 0, 0])  # v (m/s), phi (rad), x, y (m)
INITIAL_BOX = np.array([0.2, 0.02, 0.2, 0.2])  # half-widths about START
MEASURED = np.array([20.2, 0.01, 0.1, 0.1])
DISTURBANCES = np.array([0.5, 0.02])  # bounds on v' (m/s²) and phi' (rad/s)
SWITCHING = 0.004  # the probability that a disturbance changes its sign in one substep

library = open_library("car")
index, slicer, alpha = library.names.index("left_turn"), Slicer(library), np.zeros(len(library.factors))
turn = library[index]
whole = slicer.slice(index, alpha, error=np.zeros(4), spread=INITIAL_BOX)
tube = slicer.slice(index, alpha, error=MEASURED - START, spread=np.zeros(4))


def disturbed_run(random: np.random.Generator, substeps: int = 50) -> np.ndarray:
    """Drive the turn from the measured state, with disturbances that jump between their bounds."""
    states, signs, step = [MEASURED], random.choice([-1, 1], 2), library.platform.period / substeps
    for reference, feedforward, gain in zip(tube.reference, tube.feedforward, turn.gains, strict=False):
        state, cos, sin = states[-1].copy(), np.cos(reference[1]), np.sin(reference[1])
        error = state - reference
        error[2:] = np.array([[cos, sin], [-sin, cos]]) @ error[2:]
        for _ in range(substeps):
            signs = np.where(random.random(2) < SWITCHING, -signs, signs)
            rates = feedforward + gain @ error + signs * DISTURBANCES
            v, phi = state[:2] + rates * step / 2
            state += step * np.array([*rates, v * np.cos(phi), v * np.sin(phi)])
        states.append(state)
    return np.array(states)


random = np.random.default_rng(0)
runs = np.array([disturbed_run(random) for _ in range(60)])
figure, (overview, detail) = plt.subplots(1, 2, figsize=(11, 3), width_ratios=[3, 1], layout="constrained")
areas = []
for sets, colour, label in [
    (whole, "#c9d6e6", "whole set"),
    (tube, "#e8853a", "slice of the measured state"),
]:
    boxes = [sets.zonotope(k).bounds()[2:] for k in range(turn.steps + 1)]
    areas.append(sum(box.width.prod() for box in boxes))
    for axes in (overview, detail):
        for box in boxes:
            axes.add_patch(Rectangle(box.lower, *box.width, color=colour, label=label * (box is boxes[0])))
overview.plot(*tube.reference[:, 2:].T, color="grey", linewidth=0.6, label="reference")
overview.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", ylim=(-1, 4.5))
overview.set_title(f"Summed over time, the slice has {areas[1] / areas[0]:.1%} of the whole set's area")
overview.legend(loc="upper left")
detail.plot(runs[:, -1, 2], runs[:, -1, 3], "k.", markersize=2)
detail.set(
    xlim=(19.45, 20.3), ylim=(1.55, 2.45), xlabel="x (m)", aspect="equal", title="After 1 s, with 60 runs"
)
figure.savefig("left_turn.png", dpi=130)
print(overview.get_title())

"""Half-widths of the tubes of the shipped libraries, and how many braking chains the sedan's admits.

    python benchmarks/tubes.py [SEDAN.zpl]

Each row of the first table repeats one primitive at α = 0 from a box of measurement noise, and hands its
errors on, as a plan does. The second offers the certifier random chains from a measurement to rest.
"""

import sys

import numpy as np

from controller import Tolerances, World
from controller.safety.certifier import begin, bounds_of, proof_for, prove
from controller.safety.collision import CLEAR
from controller.safety.surroundings import Surroundings
from offline.verification.error_tube import ErrorTube
from zonoplan import Library, open_library

TIMES = (0.5, 1.5, 3.0)
BANDS = ("2..3.5", "10..11", "11..12", "14..15", "19..20", "23..25", "27..29", "29..31.5")
ROWS = {
    "sedan": [f"cruise delta=5/9 v={band}" for band in BANDS] + ["cruise delta=9/9 v=2..3.5"],
    "car": ["cruise v=19..21"],
    "truck": ["fast delta=3/5 hitch=2/3 v=13.5..16"],
    "robot": ["drive wr=2.1..2.7 wl=2.1..2.7"],
    "quadrotor": ["fly", "hover"],
}
SPEEDS = ((0, 10), (10, 20), (20, 30), (30, 40))  # m/s, at the start of a chain
CHAINS = 400  # in each range of speeds
DECELERATIONS = (3.0, 9.0)  # m/s², the range of the family `brake`; each link asks for one within it
STOPPED = 0.05  # m/s


def widths(library: Library, name: str) -> list[str]:
    platform, primitive, cells = library.platform, library[name], []
    tube, noise = ErrorTube.of(primitive), np.diag(platform.padded(platform.noise))
    for time in TIMES:
        repeats, sample = divmod(round(time / platform.period), primitive.steps)
        errors = tube.repeated(noise, repeats)[-1]
        generators = np.vstack([errors @ tube.transition[0, :, sample], tube.levels(errors)[-1][sample]])
        cells.append(" × ".join(f"{np.abs(generators[:, i]).sum():.3f}" for i in platform.position))
    return cells


def braking_chain(sedan: Library, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Brake to rest, with a random deceleration and steering rate in each link, as far as the cells allow.

    A link whose steering ends outside all cells is drawn again.
    """
    cells, state, links = sedan.stack.cell, start, []
    seconds = sedan[0].steps * sedan.platform.period
    while state[4] > STOPPED:
        wanted = max(-rng.uniform(*DECELERATIONS), -state[4] / seconds)
        gaps = np.abs(np.clip(wanted, *cells[:, 3].T) - wanted)
        index = int(np.where(holding(cells, state), gaps, np.inf).argmin())
        low, high = cells[index].T
        alpha = np.clip(2 * (np.array([*state[3:], 0, wanted]) - low) / (high - low) - 1, -1, 1)
        for steering in (*rng.uniform(-1, 1, 8), alpha[2]):
            alpha[2] = steering
            end = (alpha**sedan.exponents).prod(axis=1) @ sedan[index].reference[:, -1]
            if holding(cells, end).any():
                break
        links.append([index, sedan[index].steps, *state[:3], *alpha])
        place = complex(*state[:2]) + complex(*end[:2]) * np.exp(1j * state[2])
        state = np.array([place.real, place.imag, state[2] + end[2], *end[3:]])
    return np.array(links)


def holding(cells: np.ndarray, state: np.ndarray) -> np.ndarray:
    return ((cells[:, :2, 0] <= state[3:]) & (state[3:] <= cells[:, :2, 1])).all(axis=1)


def admitted_share(sedan: Library, speeds: tuple[float, float]) -> float:
    """Start anywhere in the cells at these speeds."""
    bounds, rng, admitted = bounds_of(sedan, whole_sets=False), np.random.default_rng(0), 0
    proof, scene = proof_for(bounds), Surroundings.of(World(), 1.0, Tolerances()).scene
    for speed in rng.uniform(max(speeds[0], 2 * STOPPED), speeds[1], CHAINS):
        cells = sedan.stack.cell
        steering = cells[(cells[:, 1, 0] <= speed) & (speed <= cells[:, 1, 1]), 0]
        start = np.array([0, 0, 0, rng.uniform(*rng.choice(steering)), speed])
        chain = braking_chain(sedan, start, rng)
        proof.chain[: len(chain)] = chain
        begin(bounds.noise, proof, start)
        admitted += prove(bounds, scene, proof, 0, len(chain), 0.0)[1] == CLEAR
    return admitted / CHAINS


def main() -> None:
    sedan = open_library(sys.argv[1] if len(sys.argv) > 1 else "sedan")
    print("| Library | Primitive |", " | ".join(f"After {time:g} s" for time in TIMES), "|")
    print("|---" * (2 + len(TIMES)) + "|")
    for vehicle, names in ROWS.items():
        library = sedan if vehicle == "sedan" else open_library(vehicle)
        for name in names:
            print(f"| {vehicle} | `{name}` |", " | ".join(widths(library, name)), "|")
    print("\n| Speed at the start (m/s) |", " | ".join(f"{low} to {high}" for low, high in SPEEDS), "|")
    print("|---" * (1 + len(SPEEDS)) + "|")
    print("| Chains admitted |", " | ".join(f"{admitted_share(sedan, speeds):.1%}" for speeds in SPEEDS), "|")


if __name__ == "__main__":
    main()

"""Time `reach` and compare its final set with the true one, for the systems here or any problem files.

    python benchmarks/reach_accuracy.py [PROBLEM ...]

The true widths are estimated from inside, by optimising the initial state and the disturbance signal of an
independent simulation. So a ratio below 1 would be a bug, and the real ratio is at most the one shown.
"""

import sys
import time
from pathlib import Path

import numpy as np
import sympy

from reachability import Diverged, Tube
from zonoplan import Problem, reach

PIECES = 80  # a disturbance signal is constant on each of this many equal parts of the horizon


def main() -> None:
    paths = [Path(name) for name in sys.argv[1:]] or sorted(
        (Path(__file__).parent / "systems").glob("*.yaml")
    )
    reach(Problem.load(paths[0]))  # loads the compiled code
    print("| System | States | Steps | Cells | Time (s) | Final slice | Width / true width | Requirements |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    for path in paths:
        problem = Problem.load(path)
        try:
            tube, seconds = timed(problem)
        except Diverged as failure:
            print(f"| {path.stem} | {len(problem.states)} | | | | | | {failure} |")
            continue
        true = true_widths(problem, len(tube.times))
        ratios = tube.final.bounds().width[true > 1e-12] / true[true > 1e-12]
        ratio = f"{ratios.min():.3f} to {ratios.max():.3f}" if len(ratios) else ""
        cells = len(getattr(tube, "tubes", [tube]))
        slice_width = 2 * np.abs(tube.final.independent).sum(axis=1).max()
        print(
            f"| {path.stem} | {len(problem.states)} | {len(tube.times) - 1} | {cells} | {seconds:.3f} "
            f"| {slice_width:.1e} | {ratio} | {linear_bounds(problem, tube)} |",
            flush=True,
        )


def timed(problem: Problem) -> tuple[Tube, float]:
    """Give the tube and the wall-clock time of a warm call: the best of three, unless it takes seconds."""
    seconds: list[float] = []
    while len(seconds) < 3 and min(seconds, default=0) < 1:
        start = time.perf_counter()
        tube = reach(problem)
        seconds.append(time.perf_counter() - start)
    return tube, min(seconds)


def linear_bounds(problem: Problem, tube: Tube) -> str:
    """List the proved bound of each linear requirement's left side."""
    found = []
    for requirement in problem.requirements:
        sign = 1 if requirement.at_most else -1
        direction = [sign * requirement.left.diff(state) for state in problem.states]
        if all(weight.is_number for weight in direction):
            bound = tube.support(direction, requirement.during).bound
            found.append(f"{requirement.left} {'≤' if sign > 0 else '≥'} {sign * bound:.7g}")
    return ", ".join(found)


def true_widths(problem: Problem, steps: int) -> np.ndarray:
    """Push each final coordinate both ways by the Frank-Wolfe method, from the best of many samples."""
    n = len(problem.states)
    simulate = simulator(problem, max(2, 2 * steps // PIECES + 1))
    size = len(problem.initial.ids) + PIECES * len(problem.disturbances)
    samples = np.clip(np.random.default_rng(0).uniform(-2, 2, (2000, size)), -1, 1)
    directions = np.vstack([np.eye(n), -np.eye(n)])
    best = samples[(simulate(samples) @ directions.T).argmax(axis=0)]

    def heights(candidates: np.ndarray) -> np.ndarray:
        return np.einsum("dcn,dn->dc", simulate(candidates), directions)

    perturbations, shares = 1e-6 * np.eye(size + 1, size, -1), np.append(0, 0.5 ** np.arange(8))[:, None]
    for _ in range(8):
        perturbed = heights(best[:, None] + perturbations)
        candidates = best[:, None] + shares * (np.sign(perturbed[:, 1:] - perturbed[:, :1]) - best)[:, None]
        reached = heights(candidates)
        best = candidates[np.arange(2 * n), reached.argmax(axis=1)]
    return reached.max(axis=1).reshape(2, n).sum(axis=0)


def simulator(problem: Problem, steps_per_piece: int):
    """Make the map from factors and scaled disturbance signals to final states, by Runge-Kutta steps."""
    function = sympy.lambdify(
        [*problem.states, *problem.disturbances, problem.time], [*problem.dynamics.values()]
    )
    lower, upper = np.reshape(list(problem.disturbances.values()), (-1, 2)).T
    factors, step = len(problem.initial.ids), problem.horizon / (PIECES * steps_per_piece)

    def rate(x: np.ndarray, w: np.ndarray, t: float) -> np.ndarray:
        return np.array(np.broadcast_arrays(x[0], *function(*x, *w, t))[1:])

    def simulate(choices: np.ndarray) -> np.ndarray:
        x = np.moveaxis(problem.initial.evaluate(choices[..., :factors]), -1, 0)
        signals = choices[..., factors:].reshape(*choices.shape[:-1], PIECES, len(lower))
        signals = np.moveaxis(lower + (signals + 1) / 2 * (upper - lower), (-2, -1), (0, 1))
        for k in range(PIECES * steps_per_piece):
            w, t = signals[k // steps_per_piece], k * step
            a = rate(x, w, t)
            b = rate(x + step / 2 * a, w, t + step / 2)
            c = rate(x + step / 2 * b, w, t + step / 2)
            x = x + step / 6 * (a + 2 * b + 2 * c + rate(x + step * c, w, t + step))
        return np.moveaxis(x, 0, -1)

    return simulate


if __name__ == "__main__":
    main()

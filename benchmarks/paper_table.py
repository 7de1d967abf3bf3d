"""The four rows of the timing table of Kochdumper, Schürmann and Althoff (HSCC 2020), in CPU time.

python benchmarks/paper_table.py
"""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import dual_annealing, minimize

from maneuvers import Slicer
from offline import Recipe
from offline.pipeline.automaton import assemble
from offline.proof import prove
from offline.synthesis.synthesis import design_for
from offline.verification.error_tube import error_tube
from offline.verification.model import model_of
from offline.verification.reference import follow
from zonoplan import Interval, Problem, check, falsify, reach, safe_box

PROBLEMS = Path(__file__).parent.parent / "examples" / "problems"
SEEDS, MOST_SIMULATIONS = 10, 3000


class Found(Exception):
    """Ends the annealing at its first violation."""


def timed(function: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The mean time after a first call, which loads the compiled code, and the result."""
    result, start = function(), time.process_time()
    for _ in range(repeats):
        function()
    return (time.process_time() - start) / repeats, result


def annealing(problem: Problem) -> tuple[float, str]:
    """The mean time that simulated annealing needs to reach a violation. A failed run counts as it is."""
    (requirement,) = problem.requirements
    rates = sympy.lambdify([problem.time, problem.states], list(problem.dynamics.values()), "math", cse=True)
    excess = sympy.lambdify([problem.states], requirement.excess)
    times = np.unique(np.linspace(*requirement.window(problem.horizon), 501))
    simulations = found = 0

    def margin(alpha: np.ndarray) -> float:
        nonlocal simulations, found
        simulations += 1
        path = solve_ivp(
            rates, (0, times[-1]), problem.state_at(alpha), "DOP853", times, rtol=1e-6, atol=1e-8
        )
        if (worst := excess(path.y).max()) > 0:
            found += 1
            raise Found
        return -worst

    start, box = time.process_time(), [(-1, 1)] * len(problem.initial.ids)
    for seed in range(SEEDS):
        with contextlib.suppress(Found):
            dual_annealing(margin, box, maxfun=MOST_SIMULATIONS, no_local_search=True, seed=seed)
    remark = f"annealing, {simulations / SEEDS:.0f} simulations, {found} of {SEEDS} succeed"
    return (time.process_time() - start) / SEEDS, remark


def falsification(name: str) -> tuple[float, float, float, str]:
    problem = Problem.load(PROBLEMS / name)
    offline, tube = timed(lambda: reach(problem))
    online, result = timed(lambda: falsify(problem, tube))
    assert result.verdict == "violated"
    return online, offline, *annealing(problem)


def optimisation() -> tuple[float, float, float, str]:
    problem, runs = Problem.load(PROBLEMS / "oscillator.yaml"), 0
    offline, tube = timed(lambda: reach(problem))
    online, result = timed(lambda: safe_box(problem, tube))

    def room(ends: np.ndarray) -> float:
        nonlocal runs
        runs += 1
        box = Interval(*problem.state_at(np.sort(ends.reshape(2, -1), axis=0)))
        smaller = Problem(problem.dynamics, box, problem.horizon, requirements=problem.requirements)
        return -check(smaller, reach(smaller))[0].worst.bound

    start = time.process_time()
    solution = minimize(
        lambda ends: -np.prod(ends[2:] - ends[:2]) / 4,
        [-1, -1, 1, 1],
        method="SLSQP",
        bounds=[(-1, 1)] * 4,
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-3, "ftol": 1e-5},
    )
    remark = f"SLSQP, {runs} runs of `reach`; area {-solution.fun:.4f} against our {result.fraction:.4f}"
    return online, offline, time.process_time() - start, remark


def safe_control() -> tuple[float, float, float, str]:
    recipe = Recipe.load("car")
    task = next(task for task in recipe.tasks() if task.name.startswith("left_turn"))
    offline, primitive = timed(lambda: prove(task), 1)
    slicer, alpha = Slicer(assemble(recipe, [primitive])), np.zeros(len(primitive.cell))
    error, exact = np.array([0.2, 0.01, 0.1, 0.1]), np.zeros(4)
    online, _ = timed(lambda: slicer.slice(0, alpha, error, exact), 5000)
    model = model_of(task.vehicle)
    design = design_for(task)
    reference = follow(model, design.exponents, design.cell, design.feedforward)
    again, _ = timed(lambda: error_tube(model, reference, design.gains, error))
    return online, offline, again, "the closed loop's reachable set again"


def main() -> None:
    print("| Application | Online, ms | Offline, ms | Baseline, ms | Ratio | With offline | Paper | Notes |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    for title, measure, published in [
        ("Falsification, 2 states", lambda: falsification("oscillator.yaml"), 0.38 / 0.12),
        ("Falsification, 12 states", lambda: falsification("climb.yaml"), 10.4 / 0.13),
        ("Largest safe box", optimisation, 172 / 0.13),
        ("Slice of the left turn", safe_control, 21.4 / 0.06),
    ]:
        online, offline, baseline, remark = measure()
        ratios = baseline / online, baseline / (online + offline), published
        figures = [1000 * online, 1000 * offline, 1000 * baseline, *ratios]
        cells = [np.format_float_positional(figure, 3, fractional=False, trim="-") for figure in figures]
        print(f"| {title} | {' | '.join(cells)} | {remark} |", flush=True)


if __name__ == "__main__":
    main()

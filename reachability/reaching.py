"""`reach`, and the settings that it picks."""

from collections.abc import Iterator
from typing import Literal

from reachability.dynamics import Dynamics
from reachability.errors import InputError
from reachability.high_order import Accuracy, HighOrder
from reachability.monomials import Basis, affordable_degree
from reachability.paper import Paper
from reachability.problem import MAX_DEGREE, Problem, check_step
from reachability.stepping import Step, Stepper, adaptive_steps, fixed_steps
from reachability.tube import Tube

Method = Literal["high-order", "paper"]


def reach(
    problem: Problem, method: Method = "high-order", step: float | None = None, degree: int | None = None
) -> Tube:
    """Enclose all trajectories of a problem, keeping their dependence on the initial state.

    Parameters
    ----------
    method
        ``"high-order"``, or ``"paper"`` for the algorithm of Kochdumper, Schürmann and Althoff.
    step, degree
        The step in time and the highest degree in the factors. They override the problem's. With
        neither, the algorithm picks its own.

    Raises
    ------
    Diverged
        If no enclosure reaches the horizon. The message names the time and the cause.
    InputError
        If a setting is invalid, or the problem passes the limits on steps, terms or memory.
    """
    step = problem.step if step is None else step
    degree = problem.degree if degree is None else degree
    check_step(step, problem.horizon)
    if degree is not None and degree not in range(1, MAX_DEGREE + 1):
        raise InputError(f"the degree must be a whole number from 1 to {MAX_DEGREE}, and is {degree}.")
    dynamics = Dynamics.compile(problem.dynamics, problem.disturbances, problem.time)
    if method == "paper":
        return _run(problem, Paper(dynamics, degree), step, 200)
    if method != "high-order":
        raise InputError(f"the method is 'high-order' or 'paper', not {method!r}.")
    n, factors = len(problem.states), len(problem.initial.ids)
    disturbed = dynamics.disturbances.width.any()
    degree = degree or affordable_degree(factors, 15000, 12)
    accuracy = (
        Accuracy(8, 1e-9, 2.5, 4, 0.1, 60 + 10 * n) if disturbed else Accuracy(8, 1e-9, 2.5, 3, 0.3, 6 * n)
    )
    stepper = HighOrder(dynamics, Basis.graded(factors, degree), accuracy, problem.horizon)
    return _run(problem, stepper, step, 32 if disturbed else 8)


def _run(problem: Problem, stepper: Stepper, step: float | None, fewest_steps: int) -> Tube:
    steps: Iterator[Step]
    if step is None:
        steps = adaptive_steps(stepper, problem.initial, 0.0, problem.horizon, problem.horizon / fewest_steps)
    else:
        steps = fixed_steps(stepper, problem.initial, problem.horizon, step)
    return Tube.of(stepper, problem.initial, steps)

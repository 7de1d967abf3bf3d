"""`reach`: both algorithms behind one function."""

from typing import Literal

from reachability.algorithms.paper import Paper
from reachability.algorithms.refinement import high_order_tube
from reachability.algorithms.rehearsal import compile_kernels
from reachability.enclosure.dynamics import Dynamics
from reachability.flowpipe.stepping import steps_of
from reachability.flowpipe.tube import Tube, WholeTube
from reachability.problem.problem import Problem
from reachability.problem.requirements import MAX_DEGREE, check_step
from zonoplan._base.errors import InputError

Method = Literal["high-order", "paper"]

_PAPER_STEPS = 200  # the fewest that the paper's algorithm takes by default; more are tighter and slower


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
    dynamics = Dynamics.compile(problem.dynamics, problem.enclosed_disturbances, problem.time, problem.domain)
    if method == "high-order":
        compile_kernels()
        return high_order_tube(problem, dynamics, step, degree)
    if method != "paper":
        raise InputError(f"the method is 'high-order' or 'paper', not {method!r}.")
    stepper = Paper(dynamics, degree)
    steps = steps_of(stepper, problem.initial, problem.horizon, step, longest=problem.horizon / _PAPER_STEPS)
    return WholeTube.of(stepper, problem.initial, steps)

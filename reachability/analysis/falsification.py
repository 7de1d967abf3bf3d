"""Finds a trajectory that breaks a requirement. The tube says where to look, and a simulation confirms it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from reachability.algorithms.reaching import reach
from reachability.analysis.expression_bound import ExcessBound
from reachability.analysis.trajectories import SEGMENTS, Attempt, Simulator
from reachability.enclosure.symbolic import compile_tape
from reachability.errors import Diverged
from reachability.flowpipe.tube import Extreme, Tube
from reachability.problem.problem import Problem
from reachability.problem.requirements import Requirement
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

# The effort of the search. More finds rarer violations, and takes longer.
_RANDOM_STARTS = 32  # that are simulated roughly
_RESTARTS = 4  # the worst of those, which are optimised
_RANDOM_SEGMENTS = 4  # of a random disturbance, each at one of its bounds
_FEWEST_STEPS, _STEPS_PER_TUBE_STEP = 400, 8  # Runge-Kutta steps of single shooting
_NEAR_BOUND = 0.99  # a simulation that attains this share of the proved bound is not optimised

# Relative tolerances of the integrator: to rank random starts, to search, and to confirm a violation.
_ROUGH, _USUAL, _FINE = 1e-6, 1e-9, 1e-12
_REPORTED_TIMES = 400  # at which a counterexample lists its states


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A simulated trajectory that breaks `requirement` at `time`, where its left side is `value`.

    Attributes
    ----------
    alpha, initial_state
        The factors (m,) of the start, and the state (n,) that they stand for.
    switches : (S,)
        The times from which each row of `disturbances` (S, q) is held.
    times : (N,)
        From 0 to `time`, for the `states` (N, n).
    """

    requirement: Requirement
    alpha: Floats
    initial_state: Floats
    time: float
    value: float
    switches: Floats
    disturbances: Floats
    times: Floats
    states: Floats


@dataclass(frozen=True, eq=False)
class Falsification:
    """The answer of `falsify`.

    Attributes
    ----------
    verdict
        ``"violated"``, with a `counterexample`; ``"proved"``; or ``"unknown"``, with the `cause`.
    tube
        None if the reachable set diverged.
    """

    verdict: Literal["violated", "proved", "unknown"]
    tube: Tube | None
    counterexample: Counterexample | None = None
    cause: str = ""


def falsify(problem: Problem, tube: Tube | None = None) -> Falsification:
    """Prove all requirements, or find a trajectory that breaks the first one that can be broken.

    Pass the `tube` if it is at hand. If none can be computed, simulations alone search for a violation.
    """
    if not problem.requirements:
        raise InputError(
            f"{problem.name} has no requirement. Add one, such as `require: [{{holds: x <= 1}}]`."
        )
    causes = []
    try:
        tube = tube or reach(problem)
    except Diverged as error:
        causes.append(f"there is {error}")
    for requirement in problem.requirements:
        worst = None if tube is None else ExcessBound(problem, tube, requirement).peak(floor=0.0)
        if worst is not None and requirement.admits(worst.bound):
            continue
        steps = max(_FEWEST_STEPS, 0 if tube is None else _STEPS_PER_TUBE_STEP * len(tube.times))
        search = _Search(problem, requirement, steps)
        if counterexample := search.find(worst):
            return Falsification("violated", tube, counterexample)
        if worst is not None:
            causes.append(_obstacle(requirement, worst.bound))
    if causes:
        return Falsification("unknown", tube, cause=f"no simulation breaks a requirement, but {causes[0]}")
    return Falsification("proved", tube)


def _obstacle(requirement: Requirement, excess: float) -> str:
    """Say why this bound on the excess proves nothing."""
    if not np.isfinite(excess):
        return f"{requirement} may be undefined somewhere in the sets"
    if excess == 0:
        return f"the two sides of {requirement} may be equal"
    return f"the sets pass the limit of {requirement} by {excess:.3g}"


class _Outcome(NamedTuple):
    """A simulation's largest `excess` in the window, its `time`, and the `first` time of a violation."""

    excess: float
    time: float
    first: float


class _Search:
    """Looks for a violation of one requirement."""

    def __init__(self, problem: Problem, requirement: Requirement, steps: int) -> None:
        self.problem, self.requirement, self.steps = problem, requirement, steps
        self.window = requirement.window(problem.horizon)
        self.simulator = Simulator(problem)
        self.sides = compile_tape(
            [requirement.excess, requirement.left], [*problem.states, problem.time], [requirement.conditions]
        )

    def find(self, worst: Extreme | None) -> Counterexample | None:
        for attempt in self._attempts(worst):
            outcome = self._outcome(attempt)
            # Where the tube is thin, its maximiser is the true one, and there is nothing to optimise.
            settled = worst is not None and 0 < _NEAR_BOUND * worst.bound <= outcome.excess
            if not settled and np.isfinite(outcome.excess):
                better = self.simulator.worsen(
                    replace(attempt, time=outcome.time), self.requirement, self.steps
                )
                if (improved := self._outcome(better)).excess > outcome.excess:
                    attempt, outcome = better, improved
            # Near a blow-up, or late in a chaotic run, only the first violation can be confirmed.
            for time in (outcome.time, outcome.first) if outcome.excess > 0 else ():
                if counterexample := self._confirmed(attempt, time):
                    return counterexample
        return None

    def _attempts(self, worst: Extreme | None) -> Iterator[Attempt]:
        """Give the tube's worst start, and then the worst of some random ones."""
        rng, bounds = np.random.default_rng(0), self.simulator.bounds
        factors, segments = len(self.problem.initial.ids), SEGMENTS if len(bounds) else 1
        if worst is not None:
            nominal = np.tile(bounds.mean(axis=1), (segments, 1))
            yield Attempt(worst.alpha, nominal, worst.time)
        others = []
        for _ in range(_RANDOM_STARTS if factors or len(bounds) else 1):
            alpha = np.clip(rng.uniform(-2, 2, factors), -1, 1)
            levels = np.where(rng.random((_RANDOM_SEGMENTS, len(bounds))) < 0.5, *bounds.T)
            signal = levels[np.arange(segments) * _RANDOM_SEGMENTS // segments]
            others.append(Attempt(alpha, signal, self.window[1]))
        yield from sorted(others, key=lambda attempt: -self._outcome(attempt, _ROUGH).excess)[:_RESTARTS]

    def _outcome(self, attempt: Attempt, tolerance: float = _USUAL) -> _Outcome:
        path = self.simulator.run(attempt, self.window[1], tolerance)
        first, last = self.window[0], 0.0 if path is None else min(self.window[1], path.t_max)
        if first > last:
            return _Outcome(-np.inf, first, first)

        def excess(times: Floats) -> Floats:
            states = path(times).T if path else np.tile(self.problem.state_at(attempt.alpha), (len(times), 1))
            return np.nan_to_num(self.sides(np.column_stack([states, times]))[:, 0], nan=-np.inf)

        knots = np.unique(np.clip([first, attempt.time, *(path.ts if path else []), last], first, last))
        times = np.interp(np.arange(4 * len(knots) - 3) / 4, np.arange(len(knots)), knots)
        values = excess(times)
        best = int(values.argmax())
        outcome = _Outcome(float(values[best]), float(times[best]), float(times[(values > 0).argmax()]))
        if len(times) > 1:
            around = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
            refined = minimize_scalar(
                lambda time: -excess(np.array([time]))[0], bounds=around, options={"xatol": 1e-9}
            )
            return max(outcome, _Outcome(float(-refined.fun), float(refined.x), outcome.first))
        return outcome

    def _confirmed(self, attempt: Attempt, time: float) -> Counterexample | None:
        """Accept a violation only if it is larger than the disagreement of two simulations."""
        start, times = self.problem.state_at(attempt.alpha), np.linspace(0, time, _REPORTED_TIMES)
        runs = []
        for tolerance in (_USUAL, _FINE):
            path = self.simulator.run(attempt, time, tolerance)
            if time > 0 and (path is None or path.t_max < time):
                return None
            runs.append(path(times).T if path else np.tile(start, (len(times), 1)))
        (rough, _), (excess, value) = (self.sides([*states[-1], time]) for states in runs)
        if not excess > 2 * abs(excess - rough) + _FINE * abs(value):
            return None
        signal = attempt.disturbances
        starts = attempt.time * np.arange(len(signal)) / len(signal)
        kept = np.append(True, (signal[1:] != signal[:-1]).any(axis=1) & (starts[1:] < time))
        return Counterexample(
            requirement=self.requirement,
            alpha=attempt.alpha,
            initial_state=start,
            time=time,
            value=float(value),
            switches=starts[kept],
            disturbances=signal[kept],
            times=times,
            states=runs[1],
        )

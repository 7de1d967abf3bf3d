"""Single trajectories of a problem: simulating one, and steering one towards a violation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy.integrate import DenseOutput, OdeSolution, solve_ivp
from scipy.optimize import minimize

from reachability.analysis.casadi_forms import casadi_function
from reachability.enclosure.symbolic import compile_tape
from reachability.problem.problem import Problem
from reachability.problem.requirements import Requirement
from zonoplan._base.arrays import Floats
from zonoplan._files.domains import lost

SEGMENTS = 120
"""The number of equal segments of time in each of which an optimised disturbance is constant."""

_FAILED_LOSS = 1e30  # stands for a simulation that overflowed, as the optimiser needs a finite number


@dataclass(frozen=True, eq=False)
class Attempt:
    """A start at the factors `alpha`, and disturbances (segments, q) held for equal times up to `time`."""

    alpha: Floats
    disturbances: Floats
    time: float


class Simulator:
    """Integrates a problem's equations with SciPy's DOP853, apart from the reach algorithms."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.bounds = np.reshape(list(problem.disturbances.values()), (-1, 2))
        self._variables = [*problem.states, *problem.disturbances, problem.time]
        self._rates = compile_tape(
            problem.dynamics.values(), self._variables, [lost(problem.domain, problem.dynamics.values())]
        )

    def run(self, attempt: Attempt, until: float, tolerance: float = 1e-11) -> OdeSolution | None:
        """Give the states as a function of time, up to `until` or as far as the solution exists.

        The last disturbance goes on after the attempt's time. The answer is None if no step succeeds.
        """
        signal, state = attempt.disturbances, self.problem.state_at(attempt.alpha)
        changes = [0, *(1 + np.flatnonzero((signal[1:] != signal[:-1]).any(axis=1)))]
        starts = [attempt.time * change / len(signal) for change in changes]
        times = [0.0]
        interpolants: list[DenseOutput] = []
        for change, start, end in zip(changes, starts, [*starts[1:], until], strict=True):
            if start >= (end := min(end, until)):
                continue
            if not np.isfinite(self._slope(start, state, signal[change])).all():
                break
            with np.errstate(all="ignore"):
                leg = solve_ivp(
                    self._slope, (start, end), state, "DOP853", dense_output=True, args=(signal[change],),
                    rtol=tolerance, atol=tolerance / 100,
                )  # fmt: skip
            times += leg.t[1:].tolist()
            interpolants += leg.sol.interpolants if len(leg.t) > 1 else []
            state = leg.y[:, -1]
            if not leg.success:
                break
        return OdeSolution(times, interpolants) if interpolants else None

    def worsen(self, attempt: Attempt, requirement: Requirement, steps: int) -> Attempt:
        """Maximise the excess over the start, the disturbances and the time, from `attempt` on.

        It is single shooting with about `steps` Runge-Kutta steps. CasADi gives the exact gradient, and as
        all constraints are bounds, L-BFGS-B solves it.
        """
        segments, factors = len(attempt.disturbances), len(attempt.alpha)
        middle, radius = self.bounds.mean(axis=1), np.diff(self.bounds)[:, 0] / 2
        first, last = requirement.window(self.problem.horizon)
        objective = self._objective(requirement, segments, math.ceil(steps / segments))
        # In these units all variables have about the same effect, as the solver's first step assumes.
        unit = 1 / math.sqrt(segments)
        normalised = np.divide(
            attempt.disturbances - middle, radius, np.zeros_like(attempt.disturbances), where=radius > 0
        )
        guess = np.concatenate([attempt.alpha, unit * normalised.ravel(), [attempt.time]])

        def decoded(values: Floats) -> Attempt:
            signal = middle + radius * values[factors:-1].reshape(segments, -1) / unit
            return Attempt(values[:factors], np.clip(signal, *self.bounds.T), float(values[-1]))

        def loss(values: Floats, scale: float) -> tuple[float, Floats]:
            trial = decoded(values)
            excess, by_alpha, by_signal, by_time = (
                part.full() for part in objective(trial.alpha, trial.disturbances.T, trial.time)
            )
            gradient = np.concatenate(
                [by_alpha.ravel(), (by_signal.T * radius / unit).ravel(), by_time.ravel()]
            )
            if not np.isfinite([*excess.ravel(), *gradient]).all():
                return _FAILED_LOSS, np.zeros_like(gradient)
            return -excess.item() / scale, -gradient / scale

        scale = float(np.linalg.norm(loss(guess, 1.0)[1][:-1])) or 1.0
        bounds = [(-1, 1)] * factors + [(-unit, unit)] * normalised.size + [(first, last)]
        options = {"maxiter": 60, "maxfun": 120, "ftol": 1e-11, "gtol": 1e-8}
        return decoded(
            minimize(loss, guess, (scale,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x
        )

    def _slope(self, time: float, state: Floats, disturbance: Floats) -> Floats:
        return self._rates(np.concatenate([state, disturbance, [time]]))

    def _objective(self, requirement: Requirement, segments: int, substeps: int) -> Any:
        """Give the CasADi function from α, the signal and the end time to the excess and its gradients."""
        problem, initial = self.problem, self.problem.initial
        alpha, end = casadi.MX.sym("alpha", len(initial.ids)), casadi.MX.sym("end")
        signal = casadi.MX.sym("signal", len(self.bounds), segments)
        start = casadi.MX.zeros(len(problem.states))
        for generator, powers in zip(initial.generators.T, initial.exponents.T.tolist(), strict=True):
            start += casadi.DM(generator) * math.prod(
                alpha[k] ** power for k, power in enumerate(powers) if power
            )
        held = signal[:, np.repeat(np.arange(segments), substeps).tolist()]
        final = self._step.fold(segments * substeps)(
            casadi.vertcat(start, 0), held, end / (segments * substeps)
        )
        excess = casadi_function([requirement.excess], [*problem.states, problem.time])(final)
        inputs = [alpha, signal, end]
        return casadi.Function(
            "excess", inputs, [excess, *(casadi.gradient(excess, part) for part in inputs)]
        )

    @cached_property
    def _step(self) -> Any:
        """One classical Runge-Kutta step of the states, with the time as one more."""
        rates = casadi_function([*self.problem.dynamics.values(), 1], self._variables)
        x, w = casadi.SX.sym("x", len(self.problem.states) + 1), casadi.SX.sym("w", len(self.bounds))
        h, slopes = casadi.SX.sym("h"), [casadi.SX.zeros(x.shape)]
        for share in (0, 0.5, 0.5, 1):
            stage = x + share * h * slopes[-1]
            slopes.append(rates(casadi.vertcat(stage[:-1, 0], w, stage[-1])))
        return casadi.Function(
            "step", [x, w, h], [x + h / 6 * (slopes[1] + 2 * (slopes[2] + slopes[3]) + slopes[4])]
        )

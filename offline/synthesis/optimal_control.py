"""Feedforward inputs that bring a vehicle to a given last state, as polynomials in α."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi
import numpy as np
import sympy
from scipy.stats import qmc

from offline.spec.task import Family, Impossible, Layout
from reachability.analysis.casadi_forms import casadi_function
from reachability.sets.polynomials import monomial_values
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats, Singles
from zonoplan._files.kinks import blunted

INPUT_SHARE = 0.8
"""References use at most this share of each input's range. The rest is left for feedback."""

_SAMPLES_PER_TERM = 2  # problems solved for each coefficient, so that the fit is overdetermined
_HIGHEST_DEGREE = 3  # of the fit; a higher one meets `end` more closely, and needs more problems solved

# The weights of the cost, against a weight of 1 on the squares of the inputs, scaled to [-1, 1].
_PEAK_WEIGHT = 100  # on their sixth powers, which outweigh the squares beyond about 0.3
_RATE_WEIGHT = 1e-4  # on the squared rates of the shape states; a slight preference for smooth motion

# The tolerance is tight, so that the solver's own error does not show in the fit.
_IPOPT: dict[str, Any] = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-9},
}


def fitted_feedforward(vehicle: Vehicle, layout: Layout, family: Family, cell: Floats) -> Singles:
    """Solve the optimal-control problem at many α in the cell (D, 2), and fit a polynomial (T, K, m).

    The fit need not be exact: the polynomial itself is the feedforward input that is then proved.
    """
    exponents, wide = layout.exponents, cell[:, 0] < cell[:, 1]
    used = ~exponents[:, ~wide].any(axis=1) & (exponents.sum(axis=1) <= _HIGHEST_DEGREE)
    alphas = np.zeros((_SAMPLES_PER_TERM * used.sum() - 1, len(cell)))
    if wide.any():  # the cosine spreads the points as Chebyshev's are, which keeps the largest error small
        alphas[1:, wide] = np.cos(np.pi * qmc.Halton(int(wide.sum()), scramble=False).random(len(alphas))[1:])
    solve = _solver(vehicle, layout.parameters, family)
    points = cell.mean(axis=1) + alphas * np.diff(cell)[:, 0] / 2
    inputs, guess = solve(points[0], None)
    solutions = np.array([inputs, *(solve(point, guess)[0] for point in points[1:])])

    feedforward = np.zeros((len(exponents), *inputs.shape), dtype=np.float32)
    fit = np.linalg.lstsq(monomial_values(exponents[used].T, alphas), solutions.reshape(len(alphas), -1))[0]
    feedforward[used] = fit.reshape(-1, *inputs.shape)
    return feedforward


@lru_cache(maxsize=8)
def _solver(
    vehicle: Vehicle, parameters: tuple[str, ...], family: Family
) -> Callable[[Floats, Floats | None], tuple[Floats, Floats]]:
    """Set up multiple shooting. The solver maps the factors' values and a guess to inputs and a new guess."""
    n, m, steps, shape = len(vehicle.states), len(vehicle.inputs), family.steps, list(vehicle.shape_states)
    nominal = dict(zip(vehicle.disturbances, vehicle.disturbance_bounds.mean(axis=1), strict=True))
    variables = [vehicle.states, vehicle.inputs]
    rates = _function([f.subs(nominal) for f in vehicle.dynamics], variables)
    excess = _function([blunted(limit.excess).subs(nominal) for limit in vehicle.limits], variables)
    factors = [*(vehicle.states[i] for i in shape), *map(sympy.Symbol, parameters)]
    last = _function([value for _, value in family.end], [factors])

    # The unknown inputs are scaled to [-1, 1].
    states, scaled = casadi.SX.sym("x", n, steps + 1), casadi.SX.sym("u", m, steps)
    values = casadi.SX.sym("p", len(factors))
    middle, half = vehicle.input_limits.mean(axis=1), np.diff(vehicle.input_limits)[:, 0] / 2
    inputs = casadi.repmat(middle, 1, steps) + casadi.diag(half) @ scaled
    first = casadi.SX.zeros(n)
    first[shape] = values[: len(shape)]
    equalities = casadi.vertcat(
        states[:, 0] - first,
        casadi.vec(states[:, 1:] - _runge_kutta(rates, states[:, :-1], inputs, vehicle.period)),
        states[[index for index, _ in family.end], -1] - last(values),
    )
    inequalities = casadi.vec(excess(states[:, 1:], inputs))
    # The sixth power flattens the peaks of the inputs, and unlike a bound keeps them smooth in α.
    effort = casadi.sumsqr(scaled) + _PEAK_WEIGHT * casadi.sumsqr(scaled**3)
    cost = effort + _RATE_WEIGHT * casadi.sumsqr(rates(states[:, :-1], inputs)[shape, :])
    unknowns = casadi.vertcat(casadi.vec(states), casadi.vec(scaled))
    problem = {"x": unknowns, "p": values, "f": cost / steps, "g": casadi.vertcat(equalities, inequalities)}
    ipopt = casadi.nlpsol("reference", "ipopt", problem, _IPOPT)
    bound = np.append(np.full(states.numel(), np.inf), np.full(scaled.numel(), INPUT_SHARE))
    lowest = np.append(np.zeros(equalities.numel()), np.full(inequalities.numel(), -np.inf))

    def solve(point: Floats, guess: Floats | None) -> tuple[Floats, Floats]:
        if guess is None:
            start = np.zeros(n)
            start[shape] = point[: len(shape)]
            guess = np.append(np.tile(start, steps + 1), np.zeros(scaled.numel()))
        found = ipopt(x0=guess, p=point, lbx=-bound, ubx=bound, lbg=lowest, ubg=0)["x"].full().ravel()
        if not ipopt.stats()["success"]:
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(factors, point, strict=True))
            raise Impossible(
                f"no input within {INPUT_SHARE:.0%} of its range leads to `end` "
                f"in {steps * vehicle.period:g} s for {where}. "
                "Lengthen `duration`, or ask for a smaller change."
            )
        return middle + half * found[states.numel() :].reshape(steps, m), found

    return solve


def _function(expressions: list[sympy.Expr], groups: Sequence[Sequence[sympy.Symbol]]) -> casadi.Function:
    """Translate SymPy expressions into a CasADi function of one vector per group of symbols."""
    vectors = [casadi.SX.sym("z", len(group)) for group in groups]
    function = casadi_function(expressions, [symbol for group in groups for symbol in group])
    return casadi.Function("f", vectors, [function(casadi.vertcat(*vectors))])


def _runge_kutta(rates: casadi.Function, state: casadi.SX, inputs: casadi.SX, h: float) -> casadi.SX:
    k1 = rates(state, inputs)
    k2 = rates(state + h / 2 * k1, inputs)
    k3 = rates(state + h / 2 * k2, inputs)
    k4 = rates(state + h * k3, inputs)
    return state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

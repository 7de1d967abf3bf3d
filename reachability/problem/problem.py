"""A reachability problem: an ODE, where it may start, and what is required of it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from reachability.problem.problem_file import read_problem
from reachability.problem.requirements import (
    MAX_DEGREE,
    MAX_STATES,
    Requirement,
    check_requirement,
    check_step,
)
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import EPS, row_sums
from reachability.sets.zonotope import Zonotope
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.domains import Domain
from zonoplan._files.reading import to_span

_SOLVE_ROUNDING = 64 * EPS  # relative to a state's size; room for the rounding as `factors_of` solves for α


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """The system x' = f(x, w, t) with x(0) in an initial set, for t from 0 to a horizon.

    Attributes
    ----------
    dynamics
        The expression f of each state, in the order of the states. The time is ``Symbol("t")``.
    initial
        The initial set. A box or a zonotope is converted, with a factor for each direction that has a width.
    horizon
        The last time, in the unit of time that the dynamics use.
    disturbances
        The bounds of each w, within which it may vary arbitrarily in time. One number b stands for (-b, b).
    requirements
        The inequalities that every trajectory should meet.
    step, degree
        The length of a time step and the degree in the factors. If None, the algorithm chooses.
    name
        What messages and plots call the problem.
    domain
        Where the dynamics have a value, as a file typed them. SymPy may have simplified that away.
    rounded
        Whether the initial box and the disturbances' bounds are the floats nearest to a file's decimals.
        The sets then hold the trajectories for those decimals too.
    box
        The initial set, if it was given as a box.

    Examples
    --------
    >>> x, v = sympy.symbols("x v")
    >>> Problem({x: v, v: -x}, Interval([0, 1], [2, 1]), horizon=3).factors_of([1.5, 1])
    array([0.5])
    """

    dynamics: Mapping[Symbol, Expr]
    initial: PolyZonotope
    horizon: float
    disturbances: Mapping[Symbol, tuple[float, float]]
    requirements: tuple[Requirement, ...]
    step: float | None
    degree: int | None
    name: str
    domain: Domain
    rounded: bool
    box: Interval | None = field(init=False)

    def __init__(
        self,
        dynamics: Mapping[Symbol, Expr | float],
        initial: PolyZonotope | Zonotope | Interval,
        horizon: float,
        disturbances: Mapping[Symbol, tuple[float, float]] | None = None,
        requirements: Iterable[Requirement] = (),
        step: float | None = None,
        degree: int | None = None,
        name: str = "problem",
        *,
        domain: Domain = (),
        rounded: bool = False,
    ) -> None:
        vars(self).update(
            dynamics={state: sympy.sympify(rate, strict=True) for state, rate in dynamics.items()},
            initial=_with_factors(initial, rounded),
            horizon=float(horizon),
            disturbances={symbol: to_span(bounds) for symbol, bounds in (disturbances or {}).items()},
            requirements=tuple(requirements),
            step=step,
            degree=degree,
            name=name,
            domain=domain,
            rounded=rounded,
            box=initial if isinstance(initial, Interval) else None,
        )
        self._check()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a problem file."""
        return read_problem(path, cls)

    @property
    def states(self) -> tuple[Symbol, ...]:
        """The states, in order."""
        return tuple(self.dynamics)

    @property
    def enclosed_disturbances(self) -> Mapping[Symbol, tuple[float, float]]:
        """The bounds of each w, moved outward if they were `rounded`."""
        share = EPS if self.rounded else 0.0  # of a float, this is at least the gap to its neighbours
        return {
            w: (low - share * abs(low), high + share * abs(high))
            for w, (low, high) in self.disturbances.items()
        }

    @cached_property
    def time(self) -> Symbol:
        """The symbol named t, unless a state or a disturbance has taken that name."""
        if any(symbol.name == "t" for symbol in (*self.states, *self.disturbances)):
            return sympy.Dummy("time")
        expressions = [
            *self.dynamics.values(),
            *(side for each in self.requirements for side in (each.left, each.right)),
        ]
        used = (symbol for expression in expressions for symbol in expression.free_symbols)
        return next((symbol for symbol in used if symbol.name == "t"), Symbol("t"))

    def factors_of(self, state: ArrayLike) -> Floats:
        """Give the α whose slice holds the trajectories from `state`.

        The initial set must be a box or a parallelotope, since only there is α unique and easy to find.

        Raises
        ------
        InputError
            If the state lies outside the initial set, or the set is of another kind.
        """
        point, initial = np.asarray(state, dtype=float), self.initial
        if point.shape != (initial.dimension,):
            raise InputError(f"expected a state of shape ({initial.dimension},), found {point.shape}")
        if self.box is not None:
            inside = bool(((self.box.lower <= point) & (point <= self.box.upper)).all())
            wide = self.box.radius > 0
            alpha = np.clip((point - self.box.center)[wide] / self.box.radius[wide], -1, 1)
        else:
            axes = self.axes()
            scale = np.abs(initial.center) + row_sums(axes) + np.finfo(float).tiny
            alpha = np.linalg.lstsq(axes / scale[:, None], (point - initial.center) / scale, rcond=None)[0]
            alpha = np.clip(alpha, -1, 1)
            inside = bool(
                (np.abs(initial.center + axes @ alpha - point) <= _SOLVE_ROUNDING / 2 * scale).all()
            )
        if not inside:
            raise InputError(
                f"the state {point.tolist()} is outside the initial set, so nothing is proved for it"
            )
        return alpha

    def state_at(self, alpha: ArrayLike) -> Floats:
        """Give the initial states for factors of shape (..., m). This is the inverse of `factors_of`."""
        states = self.initial.evaluate(alpha)
        return states if self.box is None else np.clip(states, self.box.lower, self.box.upper)

    def axes(self) -> Floats:
        """Give the direction, of shape (n, m), in which each factor moves the state of a parallelotope."""
        exponents = self.initial.exponents
        axes = self.initial.generators @ exponents.T
        sizes = row_sums(axes)[:, None] + np.finfo(float).tiny
        if exponents.sum(axis=0).max(initial=0) > 1 or (
            axes.size and np.linalg.matrix_rank(axes / sizes) < len(exponents)
        ):
            raise InputError(
                "the initial set is no box and no parallelotope. Slice by the factors themselves."
            )
        return axes

    def _check(self) -> None:
        variables = [*self.states, *self.disturbances]
        are_symbols = all(isinstance(symbol, Symbol) for symbol in variables)
        if not are_symbols or len(set(variables)) < len(variables):
            raise InputError("the states and the disturbances must be different SymPy symbols.")
        if not 1 <= len(self.states) <= MAX_STATES:
            raise InputError(f"a problem has from 1 to {MAX_STATES} states, and this has {len(self.states)}.")
        if self.initial.dimension != len(self.states):
            raise InputError(
                f"expected an initial set of dimension {len(self.states)}, found {self.initial.dimension}"
            )
        if not (np.isfinite(self.initial.generators).all() and np.isfinite(self.initial.independent).all()):
            raise InputError("the initial set must be bounded.")
        if not 0 < self.horizon < np.inf:
            raise InputError(f"the horizon must be above zero and finite, and is {self.horizon:g}.")
        check_step(self.step, self.horizon)
        if self.degree is not None and not 1 <= self.degree <= MAX_DEGREE:
            raise InputError(f"the degree must be from 1 to {MAX_DEGREE}, and is {self.degree}.")
        for state, rate in self.dynamics.items():
            if unknown := rate.free_symbols - {*variables, self.time}:
                raise InputError(
                    f"the dynamics of {state} use {min(map(str, unknown))}, which is not declared."
                )
        for requirement in self.requirements:
            check_requirement(requirement, {*self.states, self.time}, self.horizon)


def _with_factors(initial: PolyZonotope | Zonotope | Interval, rounded: bool) -> PolyZonotope:
    if isinstance(initial, Interval):
        points = PolyZonotope.from_interval(initial)
        if not rounded:
            return points
        # A decimal is within EPS of its float, relatively. The independent part of a box is a box.
        sides = row_sums(points.independent) + EPS * initial.magnitude
        return PolyZonotope(points.generators, points.exponents, np.diag(sides)[:, sides > 0], points.ids)
    if isinstance(initial, Zonotope):
        # The margin keeps each state inside its slice, though `factors_of` rounds as it solves for α.
        margin = _SOLVE_ROUNDING * (np.abs(initial.center) + row_sums(initial.generators))
        return PolyZonotope.from_zonotope(initial) + Interval(-margin, margin)
    if not isinstance(initial, PolyZonotope):
        raise InputError(
            f"expected an Interval, a Zonotope or a PolyZonotope, found {type(initial).__name__}"
        )
    return initial

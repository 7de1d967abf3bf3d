"""The undisturbed motion of a vehicle, simulated. A *point* (s + m,) is its shape states, then its inputs."""

import math
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Symbol

from offline.synthesis.linear import steady_input
from offline.verification.model import Model, model_of
from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from vehicle_models import Vehicle
from zonoplan._base.arrays import Bools, Floats

_PROBE = 1e-6  # in each state's unit: the step of a forward difference
_MOST_SUBSTEPS = 16  # a model that is stiffer than this against its period cannot be proved anyway


@dataclass(frozen=True, eq=False)
class Motion:
    """What the choice of a recipe needs of a vehicle's equations.

    Attributes
    ----------
    symbols
        Those of a point.
    twist, twist_at
        The speeds ahead and to the left in m/s, and the rate of turn in rad/s: as expressions, and compiled.
    standing : (s + m,)
        A point at rest.
    size
        The longer side of the first body, in metres.
    substeps
        Steps of the midpoint rule per period.
    """

    model: Model
    symbols: tuple[Symbol, ...]
    twist: tuple[Expr, ...]
    twist_at: Tape
    standing: Floats
    size: float
    substeps: int

    @property
    def count(self) -> int:
        """The number s of shape states."""
        return len(self.model.shape)

    @property
    def rest(self) -> Floats:
        """(s, 2): the shape states in which the brake holds. A vehicle that hovers must bring all to zero."""
        rest = self.model.vehicle.rest
        return np.zeros((self.count, 2)) if rest is None else rest[self.model.shape]

    def advanced(self, points: Floats, periods: int = 1) -> Floats:
        """The points (..., s + m) after their inputs were held for some periods."""
        shape, inputs = points[..., : self.count], points[..., self.count :]
        h, rates = self.model.vehicle.period / self.substeps, self.model.nominal_rates
        with np.errstate(all="ignore"):
            for _ in range(periods * self.substeps if self.count else 0):
                shape = shape + h * rates(shape + h / 2 * rates(shape, inputs), inputs)
        return np.concatenate([shape, inputs], axis=-1)

    def keeps_limits(self, points: Floats) -> Bools:
        """Whether each of some points (..., s + m) keeps the limits while nothing disturbs it."""
        middle = self.model.disturbances.center
        nominal = np.broadcast_to(middle, (*points.shape[:-1], len(middle)))
        with np.errstate(all="ignore"):
            excess = self.model.excess(np.concatenate([points, nominal], axis=-1))
        return np.asarray((excess <= 0).all(axis=-1) & np.isfinite(points).all(axis=-1))


def motion_of(vehicle: Vehicle) -> Motion:
    """Compile what `Motion` needs."""
    model = model_of(vehicle)
    symbols = (*(vehicle.states[i] for i in model.shape), *vehicle.inputs)
    fixed = {x: sympy.S.Zero for x in vehicle.states if x not in symbols}
    fixed |= dict(zip(vehicle.disturbances, map(sympy.Rational, model.disturbances.center), strict=True))
    turn = sympy.S.Zero if vehicle.heading is None else vehicle.dynamics[vehicle.heading]
    twist = tuple(rate.xreplace(fixed) for rate in (*(vehicle.dynamics[i] for i in vehicle.position), turn))

    shape = np.zeros(len(model.shape))
    if vehicle.rest is not None:
        shape = np.clip(shape, *vehicle.rest[model.shape].T)
    shape = np.clip(shape, *vehicle.state_limits[model.shape].T)
    inputs = np.clip(0.0, *vehicle.input_limits.T)
    fastest = 0.0
    if len(shape):
        if model.nominal_rates(shape, inputs).any():
            inputs = steady_input(model, shape)
        probed = model.nominal_rates(shape + _PROBE * np.eye(len(shape)), np.tile(inputs, (len(shape), 1)))
        slopes = np.nan_to_num((probed - model.nominal_rates(shape, inputs)) / _PROBE, posinf=0, neginf=0)
        fastest = np.abs(np.linalg.eigvals(slopes)).max()
    body = vehicle.bodies[0]
    return Motion(
        model=model,
        symbols=symbols,
        twist=twist,
        twist_at=compile_tape(twist, symbols),
        standing=np.append(shape, inputs),
        size=float(np.diff([body.along, body.across]).max()),
        substeps=min(max(math.ceil(2 * fastest * vehicle.period), 1), _MOST_SUBSTEPS),
    )

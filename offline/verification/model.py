"""The numeric forms of a vehicle's equations that synthesis and proof work with."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from offline.verification.difference import difference
from offline.verification.kinked import KinkedTape
from reachability.enclosure.dynamics import Dynamics
from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.sets.interval import Interval
from reachability.sets.rounding import SAFE
from vehicle_models import Body, Vehicle
from zonoplan._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """A vehicle, compiled.

    Below, s are its shape states, u its inputs, w its disturbances, e the tracking error, du the feedback
    and c a point in a body's frame. References are *nominal*: w is at the middle of its bounds.

    Attributes
    ----------
    shape_rates, excess
        Of (s, u, w): the rate of s, and the excess over each limit.
    error_rates
        Of (s, u, e, du, w): the rate of e.
    motion
        Of (s, u, w, c). For each state, then for x and y of the point c of each body: how fast its velocity
        changes while w is held at its middle. Then for the same: how much w changes that velocity.
        It is undefined outside the vehicle's domain, so that no motion there has a bound.
    reference, error
        The systems with the states (all states, u) and (s, u, e, q, du), whose inputs are held.
        q is the feedback in flight, which only a vehicle with a delay has.
    disturbances : (q,)
        The bounds of w.
    noise : (n',)
        The bound on the measurement error of (e, q), in the frame of a reference. That of q is zero.
    """

    vehicle: Vehicle
    shape_rates: Tape
    excess: KinkedTape
    error_rates: Tape
    motion: Tape
    reference: Dynamics
    error: Dynamics
    disturbances: Interval
    noise: Floats

    @property
    def shape(self) -> list[int]:
        """Indices of the shape states."""
        return list(self.vehicle.shape_states)

    @property
    def in_flight(self) -> list[int]:
        """Indices of q among the n' entries of (e, q). The first m act in the present period."""
        return list(range(len(self.vehicle.states), len(self.noise)))

    def padded(self, values: Floats, fill: float = 0.0) -> Floats:
        """Extend an array (..., n) to the n' entries of (e, q)."""
        widths = [(0, 0)] * (values.ndim - 1) + [(0, self.vehicle.in_flight)]
        return np.pad(values, widths, constant_values=fill)

    def nominal_rates(self, shape: Floats, inputs: Floats) -> Floats:
        """The undisturbed rates of the shape states, for stacks (..., s) and (..., m)."""
        nominal = np.broadcast_to(self.disturbances.center, (*shape.shape[:-1], len(self.disturbances)))
        return self.shape_rates(np.concatenate([shape, inputs, nominal], axis=-1))


@lru_cache(maxsize=8)
def model_of(vehicle: Vehicle) -> Model:
    """Compile a vehicle, once per process."""
    shape = [vehicle.states[i] for i in vehicle.shape_states]
    arguments = [*shape, *vehicle.inputs, *vehicle.disturbances]
    disturbances = Interval(*vehicle.disturbance_bounds.T)
    nominal = dict(zip(vehicle.disturbances, map(sympy.Rational, disturbances.center), strict=True))
    rates = {x: f.xreplace(nominal) for x, f in zip(vehicle.states, vehicle.dynamics, strict=True)}
    held = dict.fromkeys(vehicle.inputs, sympy.S.Zero)

    error_rates = _error_rates(vehicle, nominal)
    error_system = {**{x: rates[x] for x in shape}, **held, **error_rates}
    entries, first = list(error_system.items()), len(error_system) - len(held)
    entries[first:first] = [(Symbol(f"in flight {i}"), sympy.S.Zero) for i in range(vehicle.in_flight)]
    bounds = dict(zip(vehicle.disturbances, map(tuple, vehicle.disturbance_bounds), strict=True))
    point = [Symbol("point along"), Symbol("point across")]
    return Model(
        vehicle=vehicle,
        shape_rates=compile_tape([vehicle.dynamics[i] for i in vehicle.shape_states], arguments),
        excess=KinkedTape.compile(
            [limit.excess for limit in vehicle.limits],
            arguments,
            [limit.conditions for limit in vehicle.limits],
        ),
        error_rates=compile_tape(
            list(error_rates.values())[: len(vehicle.states)], [*error_system, *vehicle.disturbances]
        ),
        motion=compile_tape(_motion(vehicle, nominal, point), [*arguments, *point], [vehicle.domain]),
        reference=Dynamics.compile({**rates, **held}),
        error=Dynamics.compile(dict(entries), disturbances=bounds),
        disturbances=disturbances,
        noise=np.pad(in_any_frame(vehicle, vehicle.noise), (0, vehicle.in_flight)),
    )


def in_any_frame(vehicle: Vehicle, radius: Floats) -> Floats:
    """Widen boxes (..., n) so that they still enclose when the position is turned by any heading."""
    widened = np.array(radius)
    if vehicle.heading is not None:
        x, y = vehicle.position
        widened[..., x] = widened[..., y] = np.hypot(radius[..., x], radius[..., y]) * SAFE
    return widened


def _error_rates(vehicle: Vehicle, nominal: dict[Symbol, Expr]) -> dict[Symbol, Expr]:
    """e' = f(s + e_s, e_pose, u + du, w) - f(s, 0, u, nominal) - ω J e_xy, and du' = 0."""
    errors = {x: Symbol(f"error of {x}") for x in vehicle.states}  # no file can spell these names
    feedback = {u: Symbol(f"feedback to {u}") for u in vehicle.inputs}
    deviations = {w: Symbol(f"push of {w}") for w in vehicle.disturbances}
    base = {**_origin(vehicle), **nominal}
    back = {deviation: w - nominal[w] for w, deviation in deviations.items()}
    rates = [
        difference(f, errors | feedback | deviations).xreplace(base).xreplace(back) for f in vehicle.dynamics
    ]
    if vehicle.heading is not None:
        x, y = vehicle.position
        turn = vehicle.dynamics[vehicle.heading].xreplace(base)
        rates[x] += turn * errors[vehicle.states[y]]
        rates[y] -= turn * errors[vehicle.states[x]]
        # A sine shares its enclosure's remainder with the cosine, which is of second order. That of this
        # quotient is of third order. It equals the sine below half a turn, and has no enclosure beyond.
        angle = errors[vehicle.states[vehicle.heading]]
        half = sympy.tan(angle / 2)
        rates = [rate.xreplace({sympy.sin(angle): 2 * half / (1 + half**2)}) for rate in rates]
    return {
        **dict(zip(errors.values(), rates, strict=True)),
        **dict.fromkeys(feedback.values(), sympy.S.Zero),
    }


def _motion(vehicle: Vehicle, nominal: dict[Symbol, Expr], point: list[Symbol]) -> list[Expr]:
    """The expressions of `Model.motion`."""

    def rate(expression: Expr) -> Expr:
        return sympy.Add(
            *(expression.diff(x) * f for x, f in zip(vehicle.states, vehicle.dynamics, strict=True))
        )

    def turned(body: Body, along: Expr, across: Expr) -> sympy.Matrix:
        angle = sympy.Add(*(sympy.Rational(k) * s for k, s in zip(body.heading, vehicle.states, strict=True)))
        cos, sin = sympy.cos(angle), sympy.sin(angle)
        return sympy.Matrix([cos * along - sin * across, sin * along + cos * across])

    watched = list(vehicle.states)
    for body in vehicle.bodies:
        place = sympy.Matrix([vehicle.states[i] for i in vehicle.position]) + turned(body, *point)
        for parent, pivot in body.pivots:
            place += turned(vehicle.bodies[parent], *map(sympy.Rational, pivot))
        watched += list(place)
    velocities = [rate(expression) for expression in watched]
    accelerations = [rate(velocity.xreplace(nominal)) for velocity in velocities]
    disturbed = [
        difference(velocity, {w: middle - w for w, middle in nominal.items()}) for velocity in velocities
    ]
    # Another pose only turns these vectors, and only their lengths are used where the vehicle can turn.
    return [expression.xreplace(_origin(vehicle)) for expression in accelerations + disturbed]


def _origin(vehicle: Vehicle) -> dict[Symbol, Expr]:
    """The substitution that sets the pose to zero."""
    return {x: sympy.S.Zero for i, x in enumerate(vehicle.states) if i not in vehicle.shape_states}

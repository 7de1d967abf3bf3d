"""Finds the range in which a vehicle operates, by driving it about from rest."""

import math
from dataclasses import dataclass

import numpy as np
import sympy
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from offline.tuning.motion import Motion
from zonoplan._base.arrays import Bools, Floats

# Defaults, for states that neither a limit nor damping bounds.
DEFAULT_ANGLE = 1.0  # rad; well short of where a tangent has its pole or a trailer folds
DEFAULT_STOP = 3.0  # seconds in which the inputs can undo such a state
DEFAULT_SPEED = 3.0  # body lengths per second
DEFAULT_TURN = 1.5  # rad/s
DEFAULT_REVERSE = 1 / 3  # of the default speed, unless the vehicle can also move sideways

_WALKERS = 256
_SECONDS = 60.0  # of driving; a state that still grows in the second half of it counts as unbounded
_MOST_PERIODS = 1500  # so that a very short period does not make the survey slow
_STILL_GROWING = 1.25  # an integrator doubles, and a lag of up to 20 s stays below this
_SNAPSHOTS = 24


@dataclass(frozen=True, eq=False)
class Survey:
    """Where a vehicle gets from rest.

    Attributes
    ----------
    box : (s + m, 2)
        The range of each shape state, then of each input. It may reach a little beyond the limits.
    defaulted : (s,)
        The states whose range is a default, since nothing bounds them.
    points : (any, s + m)
        Points that it passed.
    rates : (s, 2)
        The fastest fall and rise of each state, per second.
    """

    box: Floats
    defaulted: Bools
    points: Floats
    rates: Floats


def survey_of(motion: Motion) -> Survey:
    """Drive with all that the inputs can do, and bound by defaults what grows without end."""
    vehicle, count = motion.model.vehicle, motion.count
    arguments = [f.args[0] for rate in vehicle.dynamics for f in rate.atoms(TrigonometricFunction)]
    angles = np.array(
        [any(_is_term(x, sum_) for sum_ in arguments) for x in motion.symbols[:count]], dtype=bool
    )
    caps = np.where(angles[:, None], [-DEFAULT_ANGLE, DEFAULT_ANGLE], [-np.inf, np.inf])
    caps = np.where(np.isfinite(vehicle.state_limits[motion.model.shape]), [-np.inf, np.inf], caps)
    twist_caps = np.tile([-np.inf, np.inf], (3, 1))
    box, halfway, points = _walk(motion, caps, twist_caps)
    growing = (np.abs(box) > _STILL_GROWING * np.abs(halfway)) & np.isinf(caps)
    growing &= np.isinf(vehicle.state_limits[motion.model.shape])
    if growing.any():
        # What a state has reached after a while is about what the inputs can undo in that time.
        soon, _, _ = _walk(motion, caps, twist_caps, seconds=DEFAULT_STOP)
        free = [x for x, grows in zip(motion.symbols, growing, strict=False) if grows.any()]
        ahead, aside, turns = (rate.has(*free) for rate in motion.twist)
        speed = DEFAULT_SPEED * motion.size
        if ahead:
            twist_caps[0] = -speed * (1 if aside or vehicle.heading is None else DEFAULT_REVERSE), speed
        if aside:
            twist_caps[1] = -speed, speed
        if turns:
            twist_caps[2] = -DEFAULT_TURN, DEFAULT_TURN
        caps = np.where(growing, soon, caps)
        box, _, points = _walk(motion, caps, twist_caps)
    defaulted = np.asarray((growing | (box <= caps[:, :1]) | (box >= caps[:, 1:])).any(axis=1))
    rates = (motion.advanced(points) - points)[:, :count] / vehicle.period
    return Survey(
        box=np.vstack([np.clip(box, caps[:, :1], caps[:, 1:]), vehicle.input_limits]),
        defaulted=defaulted,
        points=points,
        rates=np.column_stack([np.nanmin(rates, axis=0), np.nanmax(rates, axis=0)]),
    )


def _is_term(state: sympy.Symbol, angle: sympy.Expr) -> bool:
    return state in sympy.Add.make_args(angle) or -state in sympy.Add.make_args(angle)


def _walk(
    motion: Motion, caps: Floats, twist_caps: Floats, seconds: float = _SECONDS
) -> tuple[Floats, Floats, Floats]:
    """Drive many copies from rest. One that would pass a limit or a cap stays put, and draws new inputs.

    Return the range (s, 2) of the shape states, the same after half the time, and points on the way.
    """
    random, count, inputs = np.random.default_rng(0), motion.count, motion.model.vehicle.input_limits
    periods = min(math.ceil(seconds / motion.model.vehicle.period), _MOST_PERIODS) if count else _SNAPSHOTS
    levels = np.column_stack([inputs, np.clip(motion.standing[count:], *inputs.T)])

    def drawn() -> Floats:
        """Inputs at their ends or at rest, since those give the extremes, and some from in between."""
        shape = (_WALKERS, len(inputs))
        level = levels[np.arange(len(inputs)), random.integers(3, size=shape)]
        return np.where(random.random(shape) < 0.25, random.uniform(inputs[:, 0], inputs[:, 1], shape), level)

    points = np.hstack([np.tile(motion.standing[:count], (_WALKERS, 1)), drawn()])
    # Half of them hold their inputs to find the steady states. The others change them, to find overshoots.
    restless = np.where(np.arange(_WALKERS) % 2, np.geomspace(1 / periods, 0.2, _WALKERS), 0.0)
    low = high = motion.standing[:count]
    halfway, passed = np.column_stack([low, high]), [motion.standing[None]]
    for period in range(periods):
        ahead, allowed = motion.advanced(points), motion.keeps_limits(points)
        tried = ahead[allowed & np.isfinite(ahead).all(axis=1), :count]
        low, high = np.vstack([low, tried]).min(axis=0), np.vstack([high, tried]).max(axis=0)
        with np.errstate(all="ignore"):
            allowed &= _within(ahead[:, :count], caps) & _within(motion.twist_at(ahead), twist_caps)
        allowed &= motion.keeps_limits(ahead)
        points[allowed] = ahead[allowed]
        if period % max(periods // _SNAPSHOTS, 1) == 0:
            passed.append(points[allowed])
        changing = ~allowed | (random.random(_WALKERS) < restless)
        points[changing, count:] = drawn()[changing]
        if period == periods // 2:
            halfway = np.column_stack([low, high])
    return np.column_stack([low, high]), halfway, np.vstack(passed)


def _within(values: Floats, box: Floats) -> Bools:
    return np.asarray(((box[:, 0] <= values) & (values <= box[:, 1])).all(axis=-1))

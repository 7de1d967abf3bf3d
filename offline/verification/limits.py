"""The proof that limits hold throughout each period, and of how far the vehicle strays between samples.

Everything here works on stacks: ranges of the shape states at the K + 1 samples have the shape
(..., K + 1, s), and ranges of the held inputs (..., K, m).
"""

from dataclasses import dataclass

import numpy as np

from offline.verification.model import Model
from reachability.sets.interval import Interval
from reachability.sets.rounding import SAFE
from zonoplan._base.arrays import Floats

# Picard iteration. These decide only whether a box is found: each box is checked before it is used.
_PICARD_ROUNDS = 12
_INFLATION = 1 / 8  # of the growth over a period; more ends the iteration sooner, with a looser box
_LEAST_INFLATION = 1e-9  # in each state's unit, so that a state that does not move gets some width too


@dataclass(frozen=True, eq=False)
class InterSampleBounds:
    """What holds between the samples. A bound is infinite where none was found.

    Attributes
    ----------
    bulge : (n,), body_bulge : (B,)
        How far each state, and each point of a body (in metres), strays from the chord between two samples.
    excess : (K, limits)
        Upper bounds on each limit's `excess` in each period. A limit holds where this is at most zero.
    """

    bulge: Floats
    body_bulge: Floats
    excess: Floats

    @property
    def keeps_limits(self) -> bool:
        """Whether every limit is proved in every period. NaN proves nothing."""
        return bool(self.excess.max() <= 0)


def inter_sample_bounds(model: Model, shape: Interval, inputs: Interval) -> InterSampleBounds:
    """Bound the motion of a vehicle whose shape states and inputs lie in these ranges at the samples.

    A quantity whose velocity is g(t) + d(t), with |g'| ≤ M and |d| ≤ D, stays within h² M / 8 + h D / 2
    of its chord over a period h. That holds for vectors and their lengths too.
    """
    vehicle, h = model.vehicle, model.vehicle.period
    n, bodies = len(vehicle.states), len(vehicle.bodies)
    during = _arguments(model, _a_priori_enclosure(model, shape[:-1], inputs), inputs)
    outlines = np.array([[body.along, body.across] for body in vehicle.bodies])[:, None]
    motion = model.motion.enclose(_joined(during, Interval(outlines[..., 0], outlines[..., 1]))).magnitude
    acceleration, disturbed_velocity = np.split(motion, 2, axis=-1)
    strays = (h * h / 8 * acceleration + h / 2 * disturbed_velocity) * SAFE  # (B, K, n + 2 B)

    # Body b's point was given body b's outline, and its x and y are the columns n + 2 b and n + 2 b + 1.
    own = np.arange(bodies)
    body_bulge = np.hypot(strays[own, :, n + 2 * own], strays[own, :, n + 2 * own + 1]).max(axis=1) * SAFE
    bulge = strays[0, :, :n].max(axis=0)
    bulge[list(vehicle.position)] = np.hypot(*bulge[list(vehicle.position)]) * SAFE
    return InterSampleBounds(bulge, body_bulge, excess(model, shape, inputs, bulge[model.shape]))


def excess(model: Model, shape: Interval, inputs: Interval, bulge: Floats) -> Floats:
    """Bound the excess over each limit in each period, given the bulge of the shape states."""
    chords = shape[..., :-1, :].hull(shape[..., 1:, :])
    upper = model.excess.enclose(_arguments(model, widened(chords, bulge), inputs)).upper
    # The next float is at most zero only if the bound is below zero, as a strict limit asks.
    return np.where([limit.strict for limit in model.vehicle.limits], np.nextafter(upper, np.inf), upper)


def widened(box: Interval, radius: Floats) -> Interval:
    """Enclose box ± radius, for radii that may be infinite."""
    return Interval(np.nextafter(box.lower - radius, -np.inf), np.nextafter(box.upper + radius, np.inf))


def _a_priori_enclosure(model: Model, start: Interval, inputs: Interval) -> Interval:
    """Find a box S that holds start + [0, h] f(S), which the shape states then cannot leave (Picard)."""
    duration, guess = Interval(0.0, model.vehicle.period), start
    for _ in range(_PICARD_ROUNDS):
        reached = start + duration * model.shape_rates.enclose(_arguments(model, guess, inputs))
        if guess.contains(reached):
            return reached
        if not np.isfinite(reached.width).all():
            break
        guess = widened(reached, (reached.width - start.width) * _INFLATION + _LEAST_INFLATION)
    return widened(start, np.array(np.inf))


def _arguments(model: Model, shape: Interval, inputs: Interval) -> Interval:
    return _joined(shape, inputs, model.disturbances)


def _joined(*boxes: Interval) -> Interval:
    """The Cartesian product along the last axis. The other axes broadcast."""
    leading = np.broadcast_shapes(*(box.lower.shape[:-1] for box in boxes))

    def join(sides: list[Floats]) -> Floats:
        return np.concatenate([np.broadcast_to(side, (*leading, side.shape[-1])) for side in sides], axis=-1)

    return Interval(join([box.lower for box in boxes]), join([box.upper for box in boxes]))

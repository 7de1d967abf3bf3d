"""A first guess at the knots that drive a path of moves. It is slow, and the optimiser hurries it."""

import numpy as np

from controller.maneuvering.kinematics import Kinematics
from controller.maneuvering.trees import Path, Settings
from zonoplan._base.arrays import Floats

_PIECES = 3  # into which each step of the path is cut, so that even one step can speed up and slow down
_SLOWEST = 0.02  # of a move's top pace
_TIGHT = 0.35  # of it too; where the walls allow no more, the vehicle stops to change its move


def knots_along(path: Path, kinematics: Kinematics, settings: Settings, period: float) -> Floats:
    """Knots, of any length in periods, from rest to rest. Its driven states are those of steady motions."""
    moves, holds = kinematics.moves, kinematics.holds
    places = np.linspace(0, len(path.moves), _PIECES * len(path.moves) + 1)
    states = np.column_stack([np.interp(places, range(len(path.states)), state) for state in path.states.T])
    gaps = np.interp(places, range(len(path.gaps)), path.gaps)
    index, travels = np.repeat(path.moves, _PIECES), np.repeat(path.travels / _PIECES, _PIECES)
    twists, tops = moves.twists[index], moves.paces[index]

    # The pace at each border between two pieces.
    top = np.minimum(np.append(tops, 0), np.append(0, tops))
    paces = np.clip((gaps - settings.margin.usual) / settings.caution, _SLOWEST * top, top)
    is_change = np.pad(index[1:] != index[:-1], 1)
    is_reversal = np.pad((twists[1:] * twists[:-1])[:, :2].sum(axis=1) <= 1e-6, 1)
    stops = is_change & (is_reversal | (paces < _TIGHT * top))
    paces[stops] = 0
    is_rate = np.append(kinematics.is_velocity[holds.columns[holds.columns < holds.states]], False)[:-1]
    at_top = kinematics.steady(twists, tops)[:, : len(is_rate)]
    gains = 2 * travels * tops / (kinematics.change_time(at_top * is_rate, 0 * at_top) + period)
    for k in range(len(travels)):
        paces[k + 1] = min(paces[k + 1], np.sqrt(paces[k] ** 2 + gains[k]))
    for k in reversed(range(len(travels))):
        paces[k] = min(paces[k], np.sqrt(paces[k + 1] ** 2 + gains[k]))
    means = np.maximum((paces[:-1] + paces[1:]) / 2, _SLOWEST * tops)

    knots = np.zeros((len(states), holds.states + (holds.columns >= holds.states).sum() + 1))
    knots[:-1, holds.columns] = kinematics.steady(twists, means)
    knots[-1] = knots[-2]
    is_driven = np.flatnonzero(np.isfinite(kinematics.rates))
    others = np.setdiff1d(np.arange(holds.states), is_driven)
    knots[:, others] = states[:, others]
    knots[:, np.flatnonzero(kinematics.is_velocity)] *= (paces / np.append(means, means[-1]))[:, None]
    knots[:-1, -1] = travels / means / period

    # At each stop, and at the start, a knot is added in which the vehicle stands and steers.
    where = np.append(0, np.flatnonzero(stops))
    pauses = knots[where].copy()
    pauses[:, is_driven] = np.vstack([path.states[0], knots[where[1:] - 1, : holds.states]])[:, is_driven]
    pauses[1:, np.flatnonzero(kinematics.is_velocity)], pauses[:, holds.states :] = 0, 0
    pauses[:, -1] = (
        kinematics.change_time(pauses[:, holds.columns], knots[where][:, holds.columns]) / period + 1e-3
    )
    return np.insert(knots, where, pauses, axis=0)

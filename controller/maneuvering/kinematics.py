"""How a vehicle can move if it has time to settle, as learnt from samples of its library.

A *twist* is the velocity ahead, the velocity to the left, and the rate of turn times the body's radius, all
in m/s. Its norm is the *pace*, and the integral of that the *travel*. A *move* is a twist of unit pace.

A shape state is *towed* if it changes only with the travel, like a trailer's hitch. The others are *driven*.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from controller.maneuvering.holds import Holds
from controller.safety.chain import Frame
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import inner_kernel

_SAMPLES = 6000  # of all boxes together; each direction then has dozens
_OVERSHOOT = 1.25  # factors are drawn from so wide a range and clipped, so that many lie on the edges
_NEWTON_STEPS = 4  # towards a steady motion; the first nearly does it, and the rest undo the clipping
_NUDGE = 1e-3  # of a factor, for a derivative by differences
_STATE_STEP = 0.05  # those steps change the states so much less than the inputs, which keeps the extremes
_STEADY = 0.02  # of a state's top rate; a slower drift counts as steady
_TOP = 0.9  # the quantile that counts as a top rate

_TOWED_DEGREE = 3  # of the polynomials in the towed states; it fits a sine to 1% up to 1.5 rad
_UNEXPLAINED = 0.1  # the most of a towed state's rate that the twist may leave unexplained
_VELOCITY = 0.9  # a state that correlates so well with a part of the twist is a velocity
_TOWED_RANGE = 0.88  # of the cells' range; the rest is left to the optimiser and to tracking errors

_CREEP = 0.03  # of the top pace; the direction of slower samples is mostly rounding
_SAME_WAY = 0.2  # rad between a move and the samples that stand for it
_STEERING = 0.95  # of the sharpest turn; the rest is left to the optimiser
_TURNS = (0.0, 0.4, 1.0)  # shares of the sharpest turn, for a vehicle that cannot turn on the spot
_SPOT_TURNS = (0.0, 0.15, 0.45, 1.0)  # and of a turn on the spot
_NEIGHBOURS = 4  # samples that are averaged into a guess
_REVERSING = 1.15  # so many times its time is what reversing costs, so that it needs a reason
_CHANGE_SHARE = 0.5  # of the time that a large change of move takes, which is lost; it goes on meanwhile
_LEAST_CHANGE = 0.1  # radii of travel that a full reversal costs at least, which keeps paths simple


class Moves(NamedTuple):
    """M moves, and the law of the towed states, for the kernels."""

    twists: Floats  # (M, 3)
    paces: Floats  # (M,): the highest, in m/s
    costs: Floats  # (M,): seconds per metre of travel
    changes: Floats  # (M + 1, M): the cost in seconds of going from one to another; the last row is from rest
    radius: float  # m
    towed: Ints  # (W,): indices of states
    limits: Floats  # (W, 2)
    exponents: Ints  # (F, W): monomials of the towed states
    towing: Floats  # (F, 3, W): each one's share in their rates, per unit of each part of the twist


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The moves, and what it takes to drive them.

    Attributes
    ----------
    holds
        With the scale of motions up to the cruising speed.
    rates : (n,)
        How fast each driven state can change, per second. Infinite for all others.
    is_velocity : (n,)
        Whether a state must be near zero at rest.
    """

    moves: Moves
    holds: Holds
    rates: Floats
    is_velocity: Bools
    _steady: KDTree
    _coordinates: Floats

    def steady(self, twists: Floats, paces: Floats) -> Floats:
        """The coordinates (N, C) that give about these moves (N, 3) at these paces."""
        return _nearest(self._steady, self._coordinates, twists, paces / self.moves.paces.max())

    def change_time(self, first: Floats, second: Floats) -> Floats:
        """The seconds that the driven states need from some coordinates (..., C) to others."""
        return _change_time(self.holds, self.rates, first, second)


class _Samples:
    """Random factors (H, S, C) in the boxes, and what the first period of each link does."""

    def __init__(self, library: Library, model: SteeringModel, holds: Holds, boxes: Ints) -> None:
        self._tables, self._frame, self._holds, self._boxes = model.tables, model.frame, holds, boxes
        reference = library.stack.reference[holds.primitives[boxes], :, :2].astype(float)
        self._rates = (reference[:, :, 1] - reference[:, :, 0]) / model.frame.period
        shape = len(boxes), -(-_SAMPLES // len(boxes)), len(holds.columns)
        self.alpha = np.clip(np.random.default_rng(0).uniform(-_OVERSHOOT, _OVERSHOOT, shape), -1, 1)

    def rates(self, alpha: Floats) -> Floats:
        """The mean rate (H, S, n) of each state."""
        tables = self._tables
        factors = np.zeros((tables.factors, *alpha.shape[:2]))
        factors[self._holds.factors] = np.moveaxis(alpha, 2, 0)
        monomials = np.ones((len(tables.divisor), *alpha.shape[:2]))
        for t in range(1, len(monomials)):
            monomials[t] = monomials[tables.divisor[t]] * factors[tables.factor[t]]
        return np.moveaxis(monomials, 0, 2) @ self._rates

    def flat(self, radius: float) -> tuple[Floats, Floats, Floats]:
        """The coordinates (N, C), the states' rates (N, n) and the twists (N, 3)."""
        low, high, frame = (
            self._holds.low[self._boxes, None],
            self._holds.high[self._boxes, None],
            self._frame,
        )
        coordinates = (low + (high - low) * (1 + self.alpha) / 2).reshape(-1, low.shape[2])
        rates = self.rates(self.alpha).reshape(len(coordinates), -1)
        turn = rates[:, frame.heading]
        velocity = (rates[:, frame.x] + 1j * rates[:, frame.y]) * np.exp(-0.5j * turn * frame.period)
        return coordinates, rates, np.column_stack([velocity.real, velocity.imag, radius * turn])

    def settle(self, driven: Ints, top_rates: Floats) -> None:
        """Move the factors, within their boxes, to where the driven states do not change."""
        weights = np.where(self._holds.columns < self._holds.states, _STATE_STEP, 1.0)
        for step in range(_NEWTON_STEPS if len(driven) else 0):
            nudged = (self.alpha + nudge for nudge in _NUDGE * np.eye(len(weights)))
            drift, *others = (self.rates(a)[..., driven] / top_rates for a in (self.alpha, *nudged))
            free = weights * ((np.abs(self.alpha) < 1) | (step == 0))
            slopes = (np.stack(others, axis=-1) - drift[..., None]) / _NUDGE * free[..., None, :]
            normal = slopes @ slopes.swapaxes(2, 3) + 1e-10 * np.eye(len(driven))
            change = slopes.swapaxes(2, 3) @ np.linalg.solve(normal, drift[..., None])
            self.alpha = np.clip(self.alpha - free * change[..., 0], -1, 1)


def kinematics_of(
    library: Library, model: SteeringModel, holds: Holds, radius: float, cruise: float
) -> Kinematics | None:
    """Learn the moves up to a speed, for a body of this radius. None if the library has no steady motion."""
    everything = _Samples(library, model, holds, np.arange(len(holds.primitives)))
    speeds = np.hypot(*everything.flat(radius)[2][:, :2].T).reshape(len(holds.primitives), -1).min(axis=1)
    slow = np.flatnonzero(speeds <= max(cruise, speeds.min()))
    span = holds.high[slow].max(axis=0) - holds.low[slow].min(axis=0)
    holds = holds._replace(scale=np.maximum(span / 2, 1e-9))
    samples = _Samples(library, model, holds, slow)
    coordinates, rates, twists = samples.flat(radius)

    shape = model.cells.shape_states
    is_velocity = np.asarray(np.isfinite(model.surrogate.rest_bounds[: holds.states]).any(axis=1))
    middles = coordinates[:, : len(shape)] + rates[:, shape] * model.frame.period / 2
    towed, exponents, towing = _towing(middles, rates[:, shape], twists, ~is_velocity[shape])
    driven = np.delete(shape, towed)
    top_rates = np.full(holds.states, np.inf)
    top_rates[driven] = np.maximum(np.quantile(np.abs(rates[:, driven]), _TOP, axis=0), 1e-9)
    limits = _TOWED_RANGE * np.column_stack([holds.low[slow].min(axis=0), holds.high[slow].max(axis=0)])

    samples.settle(driven, top_rates[driven])
    coordinates, rates, twists = samples.flat(radius)
    paces = np.linalg.norm(twists, axis=1)
    kept = (np.abs(rates[:, driven]) <= _STEADY * top_rates[driven]).all(axis=1)
    kept &= paces > _CREEP * min(cruise, paces[kept].max(initial=0))
    if kept.sum() < _NEIGHBOURS:
        return None
    coordinates, directions, paces = coordinates[kept], twists[kept] / paces[kept, None], paces[kept]
    ways, top_paces = _ways(directions, paces)
    top_paces = np.minimum(top_paces, cruise / np.maximum(np.hypot(*ways[:, :2].T), 0.5))

    tree = KDTree(np.column_stack([directions, paces / top_paces.max()]))
    driving = _nearest(tree, coordinates, ways, top_paces / top_paces.max())
    resting = np.where(np.append(is_velocity[shape], np.ones(len(span) - len(shape), bool)), 0.0, driving)
    seconds = _change_time(holds, top_rates, driving[:, None], driving)
    seconds = np.vstack([seconds, _change_time(holds, top_rates, resting, driving)])
    turned = np.linalg.norm(np.vstack([ways, np.zeros(3)])[:, None] - ways, axis=2) / 2
    moves = Moves(
        twists=ways,
        paces=top_paces,
        costs=np.where(ways[:, 0] < -1e-6, _REVERSING, 1.0) / top_paces,
        changes=_CHANGE_SHARE * seconds * np.minimum(2 * turned, 1)
        + _LEAST_CHANGE * turned * radius / top_paces.max(),
        radius=radius,
        towed=shape[towed],
        limits=limits[towed],
        exponents=exponents,
        towing=towing,
    )
    return Kinematics(moves, holds, top_rates, is_velocity, tree, coordinates)


def _nearest(tree: KDTree, coordinates: Floats, twists: Floats, shares: Floats) -> Floats:
    return np.asarray(coordinates[tree.query(np.column_stack([twists, shares]), _NEIGHBOURS)[1]].mean(axis=1))


def _change_time(holds: Holds, rates: Floats, first: Floats, second: Floats) -> Floats:
    shape = holds.columns[holds.columns < holds.states]
    return np.asarray((np.abs(first - second)[..., : len(shape)] / rates[shape]).max(axis=-1, initial=0.0))


def _towing(states: Floats, rates: Floats, twists: Floats, may_be: Bools) -> tuple[Ints, Ints, Floats]:
    """Find the shape states whose rates are linear in the twist, with factors that depend on them alone."""
    spread = np.outer(states.std(axis=0), twists.std(axis=0)) + 1e-12
    correlation = np.abs((states - states.mean(axis=0)).T @ twists) / len(states) / spread
    towed = np.flatnonzero(may_be & (correlation.max(axis=1) < _VELOCITY))
    while len(towed):
        powers = product(range(_TOWED_DEGREE + 1), repeat=len(towed))
        exponents = np.array([row for row in powers if sum(row) <= _TOWED_DEGREE])
        monomials = np.prod(states[:, None, towed] ** exponents, axis=2)
        features = (monomials[:, :, None] * twists[:, None]).reshape(len(states), -1)
        towing = np.linalg.lstsq(features, rates[:, towed], rcond=1e-4)[0]
        left = np.linalg.norm(features @ towing - rates[:, towed], axis=0)
        is_explained = left <= _UNEXPLAINED * np.linalg.norm(rates[:, towed], axis=0)
        if is_explained.all():
            return towed, exponents, np.ascontiguousarray(towing.reshape(len(exponents), 3, -1))
        towed = towed[is_explained]
    return towed, np.zeros((0, 0), dtype=np.int64), np.zeros((0, 3, 0))


def _ways(directions: Floats, paces: Floats) -> tuple[Floats, Floats]:
    """Pick the moves among the directions (N, 3) of steady samples, and give the top pace of each."""
    slides = bool(np.abs(directions[:, 1]).max() > math.cos(2 * _SAME_WAY))
    wanted = [(math.cos(a), math.sin(a), 0.0) for a in np.pi / 4 * np.array([1, 2, 3, 5, 6, 7])] * slides
    for gear, side in product((1, -1), repeat=2):
        ahead, turn = gear * directions[:, 0], side * directions[:, 2]
        sharpest = np.arctan2(turn, ahead)[(ahead > 0) & (turn > 0)].max(initial=0.0)
        spins = sharpest > np.pi / 2 - _SAME_WAY / 2
        for angle in np.pi / 2 * np.array(_SPOT_TURNS) if spins else _STEERING * sharpest * np.array(_TURNS):
            wanted.append((gear * math.cos(angle), 0.0, side * math.sin(angle)))
    # Unless the vehicle can slide at will, its speed to the side is whatever the turn brings with it.
    compared = directions if slides else _unit(directions * (1, 0, 1))
    ways, top_paces = [], []
    for way in np.unique(np.round(wanted, 9) + 0.0, axis=0):
        angles = np.arccos(np.clip(compared @ way, -1, 1))
        if angles.min() < _SAME_WAY:
            nearest = np.argsort(angles)[: 4 * _NEIGHBOURS]
            slip = (directions[nearest, 1] / np.hypot(*directions[nearest][:, ::2].T)).mean()
            ways.append(way if slides or not way[2] else _unit(way + np.array([0, slip, 0])))
            top_paces.append(paces[angles <= angles.min() + _SAME_WAY / 2].max())
    return np.array(ways), np.array(top_paces)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))


@inner_kernel
def advance(frame: Frame, moves: Moves, move: int, travel: float, state: Floats, spare: Floats) -> bool:
    """Move a state on, or back if the `travel` is negative. Tell whether the towed states keep their limits.

    One that starts beyond a limit may only come back. `spare` is room for a state.
    """
    ahead, aside = travel * moves.twists[move, 0], travel * moves.twists[move, 1]
    turn = travel * moves.twists[move, 2] / moves.radius
    chord = math.sin(turn / 2) / (turn / 2) if turn != 0.0 else 1.0
    cos, sin = math.cos(state[frame.heading] + turn / 2), math.sin(state[frame.heading] + turn / 2)
    state[frame.x] += chord * (cos * ahead - sin * aside)
    state[frame.y] += chord * (sin * ahead + cos * aside)
    state[frame.heading] += turn
    for w in range(len(moves.towed)):  # the midpoint rule
        spare[moves.towed[w]] = state[moves.towed[w]] + travel / 2 * _towed_rate(moves, move, state, w)
    is_within = True
    for w in range(len(moves.towed)):
        old = state[moves.towed[w]]
        new = state[moves.towed[w]] = old + travel * _towed_rate(moves, move, spare, w)
        is_within &= min(moves.limits[w, 0], old) <= new <= max(moves.limits[w, 1], old)
    return is_within


@inner_kernel
def _towed_rate(moves: Moves, move: int, state: Floats, w: int) -> float:
    rate = 0.0
    for f in range(len(moves.exponents)):
        term = 0.0
        for part in range(3):
            term += moves.towing[f, part, w] * moves.twists[move, part]
        for other in range(len(moves.towed)):
            for _ in range(moves.exponents[f, other]):
                term *= state[moves.towed[other]]
        rate += term
    return rate

"""The largest box of initial states that is proved to meet all requirements.

This is a cutting-plane method. A box is safe if its worst point is. The optimiser maximises the volume while
a few points, each at a fixed relative place in the box, stay safe. Branch and bound then finds the worst
point of that box and adds it to them, until the box is safe and grows no more.
Whatever the optimiser does, only a box that branch and bound has proved is returned.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from reachability.algorithms.reaching import reach
from reachability.analysis.verification import Split
from reachability.flowpipe.tube import Tube
from reachability.problem.problem import Problem
from reachability.sets.interval import Interval
from reachability.sets.poly_zonotope import PolyZonotope
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

# These trade the size of the box for time. None of them enters the proof.
_SEEDS = 12  # safe samples around which a first box is grown
_STARTS = 3  # the largest of those boxes, which are optimised
_ROUNDS = 25  # of cutting planes for each start
_PROMISING = 0.8  # a start with less than this share of the best volume is skipped
_CONVERGED = 1e-4  # the relative gain in volume below which the rounds stop
_CUT_MARGIN = 4  # tolerances of branch and bound, so that a box which meets its cuts can also be proved
_FACE_STRETCH = 1.5  # of the samples, which puts many on the faces, where the excess often peaks
_SHRINK_RESOLUTION, _SHRINK_RELATIVE = 1e-5, 0.01  # absolute and relative precision of the last bisection
_THINNEST = 1e-9  # in α; keeps quotients and logarithms of a box's sides finite


@dataclass(frozen=True, eq=False)
class SafeBox:
    """A `box` of initial states that is proved safe, or None if none was found.

    `fraction` is its share of the initial set's volume, over the states that have a width.
    """

    box: Interval | None
    fraction: float
    split: Split


def safe_box(problem: Problem, tube: Tube | None = None) -> SafeBox:
    """Optimise a box from several starts, and prove the largest. Pass the `tube` if it is at hand.

    Raises
    ------
    Diverged
        If the whole initial set has no reachable set.
    """
    if problem.box is None:
        raise InputError("a safe box needs a problem whose initial set is an Interval.")
    split = Split(problem, tube or reach(problem))
    best = SafeBox(None, 0.0, split) if split.unproved else SafeBox(problem.box, 1.0, split)
    if not split.unproved or not problem.initial.ids:
        return best
    for ends, safe_point in _starts(split):
        if _volume(ends) < _PROMISING * best.fraction:
            break
        found = _proved(split, _optimised(split, ends), safe_point, problem.box)
        best = max(best, found, key=lambda candidate: candidate.fraction)
    return best


def _volume(ends: Floats) -> float:
    return float(np.prod((ends[1] - ends[0]) / 2))


def _starts(split: Split) -> list[tuple[Floats, Floats]]:
    """Give the ends (2, m) of large boxes that hold no unsafe sample, each with a safe point inside."""
    inner, _ = split.samples
    faces = np.clip(_FACE_STRETCH * inner, -1, 1)
    peaks = [excess_bound.peak().alpha for excess_bound in split.unproved]
    points = np.vstack([inner, faces, peaks])
    excess = np.concatenate([split.samples[1], split.excess(faces), np.full(len(peaks), np.inf)])
    if not (excess < 0).any():  # a safe part too small for the samples lies around the lowest of them
        lowest = minimize(
            lambda alpha: split.excess([alpha])[0], points[excess.argmin()], bounds=[(-1, 1)] * inner.shape[1]
        )
        points, excess = np.vstack([points, lowest.x]), np.append(excess, lowest.fun)
    safe, unsafe = points[excess < 0], points[~(excess < 0)]
    if not len(safe):
        return []
    seeds = [points[excess.argmin()], *safe[:_SEEDS]]
    boxes = {}
    for seed in seeds:
        ends = _grown(seed, unsafe)
        inside = (excess < 0) & ((ends[0] <= points) & (points <= ends[1])).all(axis=1)
        boxes[ends.round(1).tobytes()] = ends, points[inside][excess[inside].argmin()]
    return sorted(boxes.values(), key=lambda start: -_volume(start[0]))[:_STARTS]


def _grown(seed: Floats, unsafe: Floats) -> Floats:
    """Cut the unit box around `seed` until it holds no unsafe point. The costliest cut comes first."""
    ends = np.outer([-1.0, 1.0], np.ones(len(seed)))
    while len(unsafe := unsafe[((ends[0] <= unsafe) & (unsafe <= ends[1])).all(axis=1)]):
        above = unsafe > seed
        kept = np.where(above, unsafe - ends[0], ends[1] - unsafe) / (ends[1] - ends[0] + _THINNEST)
        kept[unsafe == seed] = -1
        point = kept.max(axis=1).argmin()
        axis = kept[point].argmax()
        ends[int(above[point, axis]), axis] = np.nextafter(unsafe[point, axis], seed[axis])
        unsafe = np.delete(unsafe, point, axis=0)
    return ends


@dataclass(frozen=True, eq=False)
class _Cut:
    """Asks that `excess` is at most -`margin` at the point that divides each side in the ratio `place`."""

    excess: PolyZonotope
    place: Floats
    margin: float
    scale: float

    def slack(self, flat_ends: Floats) -> float:
        lower, upper = flat_ends.reshape(2, -1)
        return -(self.excess.evaluate(lower + self.place * (upper - lower)).item() + self.margin) / self.scale


def _optimised(split: Split, ends: Floats) -> Floats:
    """Grow a box by cutting planes. The result is not yet proved."""
    cuts: list[_Cut] = []
    for _ in range(_ROUNDS):
        safe = True
        for excess_bound in split.unproved:
            worst = excess_bound.peak(Interval(*ends))
            safe &= excess_bound.requirement.admits(worst.bound)
            place = (worst.alpha - ends[0]) / np.maximum(ends[1] - ends[0], _THINNEST)
            margin = _CUT_MARGIN * excess_bound.tolerance(Interval(*ends))
            cuts.append(_Cut(excess_bound.at([worst.time]), place, margin, excess_bound.spread or 1.0))
        larger = _largest(cuts, ends)
        if safe and _volume(larger) <= _volume(ends) * (1 + _CONVERGED):
            break
        ends = larger
    return ends


def _largest(cuts: list[_Cut], ends: Floats) -> Floats:
    """Maximise the volume subject to the cuts, moving no face by more than a quarter of the box's side."""
    stride = (ends[1] - ends[0]) / 4

    def loss(flat_ends: Floats) -> tuple[float, Floats]:
        sides = np.maximum(np.diff(flat_ends.reshape(2, -1), axis=0)[0], _THINNEST)
        return -np.log(sides).sum(), np.concatenate([1 / sides, -1 / sides])

    bounds = np.clip([(ends - stride).ravel(), (ends + stride).ravel()], -1, 1)
    constraints = [{"type": "ineq", "fun": cut.slack} for cut in cuts]
    solution = minimize(
        loss, ends.ravel(), jac=True, method="SLSQP", bounds=bounds.T, constraints=constraints, tol=1e-10
    ).x
    solution = np.clip(solution if np.isfinite(solution).all() else ends.ravel(), *bounds).reshape(2, -1)
    return np.where(np.abs(solution) > 1 - _THINNEST, np.sign(solution), solution)


def _proved(split: Split, ends: Floats, safe_point: Floats, whole: Interval) -> SafeBox:
    """Shrink a box towards a safe point as little as its proof needs."""
    problem, wide = split.problem, whole.radius > 0
    found, proved, failed, share = SafeBox(None, 0.0, split), 1.0, 0.0, 0.0
    while proved - failed > _SHRINK_RESOLUTION + _SHRINK_RELATIVE * failed * (1 - failed):
        corners = ends + share * (safe_point - ends)
        states = problem.state_at(corners)
        states[:, wide] = np.where(
            np.abs(corners) == 1, np.where(corners < 0, whole.lower[wide], whole.upper[wide]), states[:, wide]
        )
        # The proof is about the very floats that are reported.
        if split.is_safe(Interval(*map(problem.factors_of, states))):
            box = Interval(*states)
            found, proved = SafeBox(box, float(np.prod(box.width[wide] / whole.width[wide])), split), share
        else:
            failed = share
        share = (proved + failed) / 2
    return found

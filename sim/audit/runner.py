"""Tries to drive a vehicle out of its library's sets. This tests the proofs, and cannot replace them."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from maneuvers.library import Library
from maneuvers.primitive import level_of
from maneuvers.slicing import Slicer
from sim.audit.checks import SLACK, Check, checks_of
from sim.audit.trials import Trials, drive, with_worst_signals
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.errors import InputError

FEWEST_PER_PRIMITIVE = 16
"""Trajectories that each primitive gets, however few the caller asks for."""

_BATCH = 3000  # trajectories that are simulated at once, which bounds the memory
_MOST_FINDINGS = 20  # keeps the report short; further failures are only counted
_RANDOM_PER_ATTACK = 3  # random trials for each attack, which is a trial under the worst signals
_JUST_INSIDE = 1 - 1e-9  # of the envelope; rounding must not put a start on its boundary outside it
_FACTOR_TO_BOUND = 0.5  # the probability that an attack moves a factor to ±1
_ERROR_TO_BOUND = 0.2  # the probability that it moves a component of the initial error to the envelope


@dataclass(frozen=True)
class Finding:
    """A trajectory that contradicts the library.

    Attributes
    ----------
    check
        The name of the check that failed, as in docs/audit.md.
    primitive
        The name of the primitive.
    what
        Which quantity is out of bounds, and by how much.
    alpha, error
        The factors and the initial tracking error of the trajectory.
    """

    check: str
    primitive: str
    what: str
    alpha: list[float]
    error: list[float]


@dataclass
class Audit:
    """What an audit found.

    Attributes
    ----------
    escapes
        Trajectories that left a slice, an occupancy, the initial set behind an edge, or the hover's box.
    limit_violations
        Trajectories that broke a limit where the library says that all hold.
    failed
        For each check, the trajectories that failed it.
    closest
        The largest share of a slice's, and of a bulge's, margin that a trajectory used. Near 1, the
        sets are tight and the audit is sharp.
    findings
        The first few failures.
    """

    trajectories: int = 0
    escapes: int = 0
    limit_violations: int = 0
    failed: Counter[str] = field(default_factory=Counter)
    closest: dict[str, float] = field(default_factory=lambda: {"slice": 0.0, "bulge": 0.0})
    findings: list[Finding] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether nothing was found."""
        return self.escapes == self.limit_violations == 0


def audit(
    library: Library,
    trajectories: int = 1000,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Simulate every primitive against its slices, occupancies, limits and edges.

    At least `trajectories` are run. Three in four start at corners and random points under switching
    signals. The rest start near the worst of those, under the worst signals.
    """
    result, rng, slicer = Audit(), np.random.default_rng(seed), Slicer(library)
    wanted = max(trajectories / len(library), FEWEST_PER_PRIMITIVE)
    attacks_each = math.ceil(wanted / (_RANDOM_PER_ATTACK + 1))
    each = (_RANDOM_PER_ATTACK + 1) * attacks_each
    try:
        with np.errstate(all="ignore"):
            for chosen, attacks in _batches(library, attacks_each):
                explored = _random_trials(library, np.repeat(chosen, _RANDOM_PER_ATTACK * attacks), rng)
                checks = checks_of(explored, slicer)
                _record(explored, checks, result)
                attacked = _attack(explored, checks, count=len(chosen), attacks=attacks, rng=rng)
                _record(attacked, checks_of(attacked, slicer), result)
                if progress:
                    progress(result.trajectories, each * len(library))
            if library.hover is not None:
                _check_hover(library, each, rng, result)
    except FloatingPointError as error:
        raise InputError(f"The library of {library.platform.name} is unsound: {error}.") from None
    return result


def _batches(library: Library, attacks: int) -> Iterator[tuple[Ints, int]]:
    """Yield primitives of equal length, and the number of attacks on each of them."""
    for steps in np.unique(library.stack.steps):
        alike = np.flatnonzero(library.stack.steps == steps)
        for start in range(0, attacks, _BATCH // _RANDOM_PER_ATTACK):
            count = min(attacks - start, _BATCH // _RANDOM_PER_ATTACK)
            for chosen in np.array_split(
                alike, math.ceil(len(alike) / (_BATCH // (_RANDOM_PER_ATTACK * count)))
            ):
                yield chosen, count


def _towards_corners(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Points of the unit box: a third each of corners, points on faces, and inner points."""
    points = rng.uniform(-1, 1, shape)
    return np.where(rng.random(shape) < rng.choice([1, 0.5, 0], (shape[0], 1)), np.sign(points), points)


def _random_trials(library: Library, primitives: Ints, rng: np.random.Generator) -> Trials:
    """Random trials, one for each entry of `primitives`."""
    cell, envelope = library.stack.cell[primitives], library.stack.envelope[primitives, 0]
    alpha = _towards_corners(cell.shape[:2], rng) * (cell[..., 0] < cell[..., 1])
    # Limits are claimed only while the error stays moderate, which it may not from the envelope's corners.
    scale = rng.choice([_JUST_INSIDE, _JUST_INSIDE, 0.5, 0.2], (len(primitives), 1))
    # Those that are scaled down go to the very edge of an inner box, if the primitive has any.
    boxes = _boxes(library, primitives)
    inner = boxes[np.arange(len(boxes)), rng.integers(max(boxes.shape[1] - 1, 1), size=len(boxes))]
    sizes = np.where((scale < _JUST_INSIDE) & (boxes.shape[1] > 1), _JUST_INSIDE * inner, scale * envelope)
    return Trials.with_random_signals(
        library, primitives, alpha, sizes * _towards_corners(envelope.shape, rng), rng
    )


def _boxes(library: Library, primitives: Ints) -> Floats:
    """(N, L + 1, n'): the boxes of initial errors for which each primitive has a tube, the whole set last."""
    whole = library.stack.envelope[primitives, :1]
    return np.concatenate([np.minimum(library.stack.inner_boxes[primitives], whole), whole], axis=1)


def _attack(
    explored: Trials, checks: list[Check], count: int, attacks: int, rng: np.random.Generator
) -> Trials:
    """Make `attacks` trials for each of the `count` explored primitives, meant to fail a check.

    Each begins near the start that came closest to failing a randomly chosen check. Its signals maximise
    the error in one random direction at one random sample, which is the last more often than not.
    """
    library = explored.library
    scores = np.hstack([check.excess if check.share is None else check.share for check in checks])
    scores = scores.reshape(count, _RANDOM_PER_ATTACK * attacks, -1)
    worst = scores.argmax(axis=1)[:, rng.integers(scores.shape[2], size=attacks)]
    worst = (worst + _RANDOM_PER_ATTACK * attacks * np.arange(count)[:, None]).ravel()
    primitives, alpha, errors = explored.primitives[worst], explored.alpha[worst], explored.errors[worst]
    alpha = np.where(rng.random(alpha.shape) < _FACTOR_TO_BOUND, np.sign(alpha), alpha)
    levels = level_of(library.stack.inner_boxes[primitives], np.abs(errors))
    corner = np.sign(errors) * _boxes(library, primitives)[np.arange(len(worst)), levels] * _JUST_INSIDE
    trials = Trials.with_random_signals(
        library, primitives, alpha, np.where(rng.random(errors.shape) < _ERROR_TO_BOUND, corner, errors), rng
    )
    samples = np.minimum(rng.integers(1, 2 * trials.steps, len(worst), endpoint=True), trials.steps)
    directions = _directions(trials)[np.minimum(samples, trials.steps - 1), np.arange(len(worst))]
    aimed = directions[np.arange(len(worst)), rng.integers(directions.shape[1], size=len(worst))]
    return with_worst_signals(trials, samples, aimed * rng.choice([-1, 1], (len(worst), 1)))


def _directions(trials: Trials) -> Floats:
    """The directions (K, N, n' + m, n') that the planner relies on: each entry, and each feedback."""
    gains = trials.library.stack.gains[trials.primitives, : trials.steps].swapaxes(0, 1)
    axes = np.broadcast_to(np.eye(gains.shape[-1]), (*gains.shape[:2], gains.shape[-1], gains.shape[-1]))
    return np.concatenate([axes, gains], axis=2)


def _check_hover(library: Library, count: int, rng: np.random.Generator, result: Audit) -> None:
    """Check that an error in the hover's box is in it again after the stated number of repeats."""
    assert library.hover is not None
    settled, count = library.hover.settled, min(count, _BATCH)
    primitives, alpha = np.full(count, library.hover.primitive), np.zeros((count, len(library.factors)))
    first = Trials.with_random_signals(
        library, primitives, alpha, settled * _towards_corners((count, len(settled)), rng), rng
    )
    errors = first.errors
    for _ in range(library.hover.repeats):
        trials = Trials.with_random_signals(library, primitives, alpha, errors, rng)
        errors = drive(trials)[2][-1]
    _record(first, [Check("hover", list(library.platform.error_states), np.abs(errors) - settled)], result)


def _record(trials: Trials, checks: list[Check], result: Audit) -> None:
    failed = {check.name: ~(check.excess <= SLACK).all(axis=1) for check in checks}  # NaN fails too
    result.trajectories += len(trials.primitives)
    result.escapes += int(np.any([rows for name, rows in failed.items() if name != "limit"], axis=0).sum())
    result.limit_violations += int(np.sum(failed.get("limit", 0)))
    for check in checks:
        result.failed[check.name] += int(failed[check.name].sum())
        if check.share is not None:
            result.closest[check.name] = max(result.closest[check.name], float(check.share.max()))
        if failed[check.name].any() and len(result.findings) < _MOST_FINDINGS:
            i, j = np.unravel_index(check.excess.argmax(), check.excess.shape)
            name = trials.library.names[trials.primitives[i]]
            what = f"{check.labels[j]} is out by {check.excess[i, j]:.3g}"
            result.findings.append(
                Finding(check.name, name, what, trials.alpha[i].tolist(), trials.errors[i].tolist())
            )

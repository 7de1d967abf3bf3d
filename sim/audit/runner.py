"""Tries to drive a vehicle out of its library's sets. This tests the proofs, and cannot replace them."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from maneuvers.library import Library
from maneuvers.slicing import Slicer
from sim.audit.checks import SLACK, Check, checks_of
from sim.audit.trials import Trials, drive, pushed
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.errors import InputError

FEWEST_PER_PRIMITIVE = 16
_BATCH = 3000
_MOST_FINDINGS = 20


@dataclass(frozen=True)
class Finding:
    """A trajectory that contradicts the library. `check` is one of those in docs/audit.md."""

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
    each = 4 * math.ceil(max(trajectories / len(library), FEWEST_PER_PRIMITIVE) / 4)
    try:
        with np.errstate(all="ignore"):
            for chosen, attacks in _batches(library, each // 4):
                explored = _exploration(library, np.repeat(chosen, 3 * attacks), rng)
                checks = checks_of(explored, slicer)
                _record(explored, checks, result)
                attacked = _attack(explored, checks, len(chosen), attacks, rng)
                _record(attacked, checks_of(attacked, slicer), result)
                if progress:
                    progress(result.trajectories, each * len(library))
            if library.hover is not None:
                _hover(library, each, rng, result)
    except FloatingPointError as error:
        raise InputError(f"The library of {library.platform.name} is unsound: {error}.") from None
    return result


def _batches(library: Library, attacks: int) -> Iterator[tuple[Ints, int]]:
    """Yield primitives of equal length, and the number of attacks on each of them."""
    for steps in np.unique(library.stack.steps):
        alike = np.flatnonzero(library.stack.steps == steps)
        for start in range(0, attacks, _BATCH // 3):
            count = min(attacks - start, _BATCH // 3)
            for chosen in np.array_split(alike, math.ceil(len(alike) / (_BATCH // (3 * count)))):
                yield chosen, count


def _towards_corners(shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Points of the unit box: a third each of corners, points on faces, and inner points."""
    points = rng.uniform(-1, 1, shape)
    return np.where(rng.random(shape) < rng.choice([1, 0.5, 0], (shape[0], 1)), np.sign(points), points)


def _exploration(library: Library, primitives: Ints, rng: np.random.Generator) -> Trials:
    cell, envelope = library.stack.cell[primitives], library.stack.envelope[primitives, 0]
    alpha = _towards_corners(cell.shape[:2], rng) * (cell[..., 0] < cell[..., 1])
    # Limits are claimed only while the error stays moderate, which it may not from the envelope's corners.
    scale = rng.choice([1 - 1e-9, 1 - 1e-9, 0.5, 0.2], (len(primitives), 1))
    return Trials.shaken(
        library, primitives, alpha, scale * envelope * _towards_corners(envelope.shape, rng), rng
    )


def _attack(
    explored: Trials, checks: list[Check], count: int, attacks: int, rng: np.random.Generator
) -> Trials:
    """Falsify: move the starts that came closest to failing some check, and push as hard as possible."""
    library = explored.library
    scores = np.hstack([check.excess if check.share is None else check.share for check in checks])
    scores = scores.reshape(count, 3 * attacks, -1)
    worst = scores.argmax(axis=1)[:, rng.integers(scores.shape[2], size=attacks)]
    worst = (worst + 3 * attacks * np.arange(count)[:, None]).ravel()
    primitives, alpha, errors = explored.primitives[worst], explored.alpha[worst], explored.errors[worst]
    alpha = np.where(rng.random(alpha.shape) < 0.5, np.sign(alpha), alpha)
    corner = np.sign(errors) * library.stack.envelope[primitives, 0] * (1 - 1e-9)
    trials = Trials.shaken(
        library, primitives, alpha, np.where(rng.random(errors.shape) < 0.2, corner, errors), rng
    )
    samples = np.minimum(rng.integers(1, 2 * trials.steps, len(worst), endpoint=True), trials.steps)
    directions = _directions(trials)[np.minimum(samples, trials.steps - 1), np.arange(len(worst))]
    aimed = directions[np.arange(len(worst)), rng.integers(directions.shape[1], size=len(worst))]
    return pushed(trials, samples, aimed * rng.choice([-1, 1], (len(worst), 1)))


def _directions(trials: Trials) -> Floats:
    """The directions (K, N, n + m, n) that the planner relies on: each state, and each input's feedback."""
    gains = trials.library.stack.gains[trials.primitives, : trials.steps].swapaxes(0, 1)
    axes = np.broadcast_to(np.eye(gains.shape[-1]), (*gains.shape[:2], gains.shape[-1], gains.shape[-1]))
    return np.concatenate([axes, gains], axis=2)


def _hover(library: Library, count: int, rng: np.random.Generator, result: Audit) -> None:
    """From within the settled box, the error must be in it again after the stated number of repeats."""
    assert library.hover is not None
    settled, count = library.hover.settled, min(count, _BATCH)
    primitives, alpha = np.full(count, library.hover.primitive), np.zeros((count, len(library.factors)))
    first = Trials.shaken(
        library, primitives, alpha, settled * _towards_corners((count, len(settled)), rng), rng
    )
    errors = first.errors
    for _ in range(library.hover.repeats):
        trials = Trials.shaken(library, primitives, alpha, errors, rng)
        errors = trials.error_of(drive(trials)[0][-1], trials.steps)
    _record(first, [Check("hover", list(library.platform.states), np.abs(errors) - settled)], result)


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

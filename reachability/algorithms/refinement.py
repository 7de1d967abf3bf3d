"""How the high-order algorithm picks its settings: a quick run first, and more work only where it pays.

A result is *loose* if its independent part is a fair share of its width. A loose or failed run is repeated
with finer settings, and then in ever smaller cells of the initial set. Work is counted, not timed, so
results repeat exactly.
"""

from __future__ import annotations

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from reachability.algorithms.high_order import Accuracy, HighOrder
from reachability.enclosure.dynamics import Dynamics
from reachability.errors import Diverged
from reachability.flowpipe.split_tube import SplitTube
from reachability.flowpipe.stepping import Step, steps_of
from reachability.flowpipe.tube import Tube, WholeTube
from reachability.problem.problem import Problem
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis, affordable_degree
from reachability.sets.operations import MULTIPLY
from reachability.sets.poly_zonotope import PolyZonotope
from reachability.sets.rounding import TINY, row_sums
from zonoplan._base.arrays import Floats
from zonoplan._base.cores import usable_cores

# Every number in this module trades tightness for time. The result is sound for any of them.
LOOSE = 0.05  # the widest slice, as a share of the whole set's width
WORTHWHILE = 0.03  # the share of the width that a split must win for its halves to be split again
# Under disturbances each halving wins about half as much as the last. After this much, two are made at once.
_SURE = 3 * WORTHWHILE
BUDGET = 9000  # for refinement, in units of about a millisecond
MOST_HALVINGS = 12  # of one cell, in all factors together
_PROBES = np.linspace(0, 1, 9)[1:]  # the shares of the horizon at which runs are compared

_USUAL_PRODUCTS = 15_000  # pairs of terms in one multiplication; this picks the degree
_THOROUGH_PRODUCTS = 100_000  # likewise, for a second run that takes one degree more
_HIGHEST_DEGREE = 13
_TWO_FACTORS, _FEW_STATES = 2, 3
_FEW_FACTORS = 4  # up to these, splitting does more for the same work than a higher degree
_MOST_CURVATURE_STATES = 20  # the second pass stores dense Hessians, which grow with the cube of this
_TIE_BREAK = 1e-9  # among factors that are equally nonlinear, the widest is halved
_LINEAR_DEGREE = 0.999  # just under 1, so that linear terms count a little when there are no others


@dataclass(eq=False)
class _Run:
    """The outcome for one cell: a tube, or else a failure."""

    cell: Interval  # a sub-box of the factors
    tube: WholeTube | None
    failure: Diverged | None
    work: float  # in the units of `BUDGET`
    nonlinearity: Floats  # how nonlinear the sets are in each factor
    boxes: Interval  # around the sets at the probes
    slice_widths: Floats  # at the probes, of shape (probes, n)
    gain: float = WORTHWHILE  # the share of the width that its last halving won; 0 if none is to follow


def high_order_tube(problem: Problem, dynamics: Dynamics, step: float | None, degree: int | None) -> Tube:
    """Run the high-order algorithm. A given step or degree is kept, and with a degree nothing is split."""
    quick, thorough = _steppers(problem, dynamics, degree)
    whole = Interval.around(np.zeros(len(problem.initial.ids)), np.ones(len(problem.initial.ids)))
    runs = [_attempt(problem, quick, step, whole)]
    if _looseness(runs[0], runs) > LOOSE and not _is_affine(dynamics):
        # The matrices are small, so the cores do more for cells than for BLAS.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(usable_cores()) as pool:
            second = _attempt(problem, thorough, step, whole)
            runs = [min(second, runs[0], key=lambda run: _looseness(run, [second, *runs]))]
            if degree is None and len(whole):
                runs = _split(problem, thorough, step, runs[0], BUDGET - second.work, pool)
    for run in runs:
        if run.failure is not None:
            raise run.failure
    tubes = [run.tube for run in runs if run.tube is not None]
    return tubes[0] if len(tubes) == 1 else SplitTube.of([run.cell for run in runs], tubes)


def _steppers(problem: Problem, dynamics: Dynamics, degree: int | None) -> tuple[HighOrder, HighOrder]:
    """Give the stepper of the quick run, and that of the thorough one."""
    n, factors, horizon = len(problem.states), len(problem.initial.ids), problem.horizon
    usual = affordable_degree(factors, _USUAL_PRODUCTS, _HIGHEST_DEGREE)
    higher = usual
    if _is_disturbed(dynamics):
        quick = Accuracy(
            order=8, tolerance=1e-9, growth=2.5, substeps=4, turn=0.1, generators=60 + 10 * n, longest=1 / 32
        )
        # Few long steps of many substeps are quickest. With more states, generators do more than substeps.
        order, substeps, more = (10, 64, 0) if n <= _FEW_STATES else (12, 24, 80)
        thorough = replace(
            quick,
            order=order,
            substeps=substeps,
            turn=0.05,
            generators=quick.generators + more,
            longest=1 / 20,
            curvature=n <= _MOST_CURVATURE_STATES,
        )
    else:
        quick = Accuracy(
            order=8, tolerance=1e-9, growth=2.5, substeps=3, turn=0.3, generators=6 * n, longest=1 / 8
        )
        thorough = replace(quick, order=10, tolerance=1e-11, substeps=6)
        if factors <= _TWO_FACTORS:  # a step is then mostly overhead, so fewer and longer ones are quicker
            quick, thorough = replace(quick, order=15, substeps=4), replace(thorough, order=15)
        if factors > _FEW_FACTORS:
            higher = affordable_degree(factors, _THOROUGH_PRODUCTS, usual + 1)
    return (
        HighOrder(dynamics, Basis.graded(factors, degree or usual), quick, horizon),
        HighOrder(dynamics, Basis.graded(factors, degree or higher), thorough, horizon),
    )


def _is_disturbed(dynamics: Dynamics) -> bool:
    return bool(dynamics.disturbances.width.any())


def _is_affine(dynamics: Dynamics) -> bool:
    return bool((dynamics.tape.nodes.operation < MULTIPLY).all())


def _split(
    problem: Problem, stepper: HighOrder, step: float | None, first: _Run, budget: float, pool: Executor
) -> list[_Run]:
    """Halve the worst cell again and again. Failures go first, so that a real one is reported soon."""
    runs = [first]
    while budget > 0:
        worst = next((run for run in reversed(runs) if run.failure), None) or _loosest(runs)
        if worst is None:
            break
        if (left := MOST_HALVINGS + np.log2(worst.cell.radius).sum()) <= 0:
            if worst.failure is not None:
                return [worst]
            worst.gain = 0
            continue
        halvings = 2 if left >= 2 and worst.gain >= _SURE and _is_disturbed(stepper.dynamics) else 1
        cells = _parts(worst.cell, worst.nonlinearity, halvings)
        parts = list(pool.map(partial(_attempt, problem, stepper, step), cells))
        budget -= sum(part.work for part in parts)
        if worst.failure is None and any(part.failure for part in parts):
            worst.gain = 0
            continue
        if worst.failure is None:
            won = worst.slice_widths - np.mean([part.slice_widths for part in parts], axis=0)
            for part in parts:
                part.gain = np.abs(won / _widths(runs)).max() / (len(parts) - 1)
        parts.sort(key=lambda part: -part.failure.time if part.failure else -np.inf)
        runs = [*(run for run in runs if run is not worst), *parts]
    return runs


def _loosest(runs: list[_Run]) -> _Run | None:
    widths = _widths(runs)
    shares = [0 if run.gain < WORTHWHILE else (run.slice_widths / widths).max() for run in runs]
    return runs[np.argmax(shares)] if max(shares) > LOOSE else None


def _parts(cell: Interval, nonlinearity: Floats, halvings: int) -> list[Interval]:
    """Halve a cell so many times, each time along the factor that is then the most nonlinear."""
    if not halvings:
        return [cell]
    along = np.arange(len(cell)) == np.argmax(nonlinearity + _TIE_BREAK * cell.radius)
    halves = [
        Interval(cell.lower, np.where(along, cell.center, cell.upper)),
        Interval(np.where(along, cell.center, cell.lower), cell.upper),
    ]
    return [part for half in halves for part in _parts(half, nonlinearity / (1 + along), halvings - 1)]


def _looseness(run: _Run, runs: list[_Run]) -> float:
    """Give the widest slice of a run as a share of the width of all runs together."""
    return np.inf if run.failure else float((run.slice_widths / _widths(runs)).max())


def _widths(runs: list[_Run]) -> Floats:
    """Give the width of the successful runs together, though no less than a sliver of the states' size."""
    boxes = Interval.stack([run.boxes for run in runs if run.failure is None])
    size = boxes.magnitude.max(axis=(0, 1))
    return boxes.upper.max(axis=0) - boxes.lower.min(axis=0) + 1e-6 * size + 1e-9 * size.max() + 1e-99


def _attempt(problem: Problem, stepper: HighOrder, step: float | None, cell: Interval) -> _Run:
    initial = problem.initial if (cell.radius == 1).all() else problem.initial.subset(cell)
    sets, failure, tube = [initial], None, None

    def noted(taken: Step) -> Step:
        sets.append(taken.final)
        return taken

    longest = stepper.accuracy.longest * problem.horizon
    try:
        tube = WholeTube.of(
            stepper, initial, map(noted, steps_of(stepper, initial, problem.horizon, step, longest))
        )
        probes = [sets[index] for index in np.searchsorted(tube.times, _PROBES * problem.horizon)]
    except Diverged as error:
        failure, probes = error, [sets[int(share * (len(sets) - 1))] for share in _PROBES]
    slice_widths = np.array([2 * row_sums(points.independent) for points in probes])
    boxes = Interval.stack([_quick_box(points) for points in probes])
    return _Run(
        cell=cell,
        tube=tube,
        failure=failure,
        work=_work(stepper, len(sets)),
        nonlinearity=np.sum([*map(_nonlinearity, probes)], axis=0),
        boxes=boxes,
        slice_widths=slice_widths,
    )


def _quick_box(points: PolyZonotope) -> Interval:
    varying = row_sums(points.generators[:, points.exponents.any(axis=0)])
    return Interval.around(points.center, varying + row_sums(points.independent))


def _nonlinearity(points: PolyZonotope) -> Floats:
    """Score each factor by the size of the terms in which it occurs, weighted by their degree above 1."""
    degrees = points.exponents.sum(axis=0)
    sizes = np.abs(points.generators) * (degrees > 0)
    shares = (sizes / (sizes.sum(axis=1, keepdims=True) + TINY)).sum(axis=0)
    return points.exponents @ (shares * (degrees - _LINEAR_DEGREE))


def _work(stepper: HighOrder, steps: int) -> float:
    """Estimate the cost of a run, in the units of `BUDGET`.

    A step has a fixed cost, one for the errors and one for the products of the Taylor series. Setting up a
    run counts as ten steps. The weights are rough, and only decide when the splitting stops.
    """
    nonlinear = int((stepper.dynamics.tape.nodes.operation >= MULTIPLY).sum())
    n = len(stepper.dynamics.rates)
    errors = (
        (2 + n * n / 4) * stepper.accuracy.substeps / 20
        if stepper.accuracy.curvature
        else (0.1 + n * n / 200)
    )
    return (steps + 10) * (0.4 + errors + nonlinear * len(stepper.basis.table.products) / 40_000)

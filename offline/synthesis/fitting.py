"""Fits cells and ranges of held inputs to the limits, so that a recipe may ask for more than is possible.

This is a search over simulations. The proof comes afterwards, and does not rely on it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offline.synthesis.guide import Guide, corners_of
from offline.synthesis.linear import steady_input
from offline.verification.limits import excess, widened
from offline.verification.model import Model
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats

_TRIMMED_SHARE = 0.95
"""Trimmed cells span this share of what the limits permit. The rest is left for the held inputs."""

_TRIALS = 10  # points in each of a line search's two passes, which together resolve 1 / 10² of the way
_GROWTH_ROUNDS = 2  # the second lets the sides grow on that the first held back for the others' sake


@dataclass(frozen=True, eq=False)
class Margins:
    """What must fit between a reference and the limits, on either side.

    `states` (s,) is in the units of the shape states, and `inputs` (m,) in those of the inputs.
    """

    states: Floats
    inputs: Floats


NO_MARGINS = Margins(np.zeros(1), np.zeros(1))


def with_steady_input(guide: Guide, cell: Floats, inputs: Floats) -> Floats:
    """The box (s + m, 2) of a cell and of the input within `inputs` that changes its centre least."""
    centre = guide.settled(cell.mean(axis=1))
    held = np.clip(steady_input(guide.model, centre, counted=~guide.follows), *inputs.T)
    return np.vstack([guide.completed(cell), np.column_stack([held, held])])


def simulated_ranges(model: Model, steps: int, boxes: Floats) -> tuple[Interval, Interval]:
    """Estimate the ranges of shape states (..., K + 1, s) and of held inputs (..., K, m) over K `steps`.

    This simulates each corner of the boxes (..., s + m, 2) of both, by the midpoint rule.
    """
    count, h = len(model.shape), model.vehicle.period
    corners = corners_of(boxes)
    path, inputs = [corners[..., :count]], corners[..., count:]
    with np.errstate(all="ignore"):
        for _ in range(steps):
            middle = path[-1] + h / 2 * model.nominal_rates(path[-1], inputs)
            path.append(path[-1] + h * model.nominal_rates(middle, inputs))
    states = np.stack(path, axis=-2)
    held = np.repeat(boxes[..., None, count:, :], steps, axis=-3)
    shape = Interval.unbounded_at_nan(states.min(axis=-3), states.max(axis=-3))
    return shape, Interval(held[..., 0], held[..., 1])


def trimmed_scale(guide: Guide, steps: int, margins: Margins, *, box: Floats, trimmed: Bools) -> float:
    """The factor by which to shrink the `trimmed` (s,) sides of a box (s + m, 2) towards zero."""
    trimmed = np.pad(trimmed, (0, len(box) - len(trimmed)))
    least, most = box * ~trimmed[:, None], box * np.where(trimmed, 1 / _TRIMMED_SHARE, 1)[:, None]
    return float(_farthest(fit_test(guide, steps, margins), least[None], most[None])[0])


def largest_box(guide: Guide, steps: int, margins: Margins, *, least: Floats, wanted: Floats) -> Floats:
    """Grow the box `least` (s + m, 2) towards the `wanted` one while the limits hold.

    Each round finds how far each side could move alone, and then moves all by the same share of that.
    """
    fits, box, wanted = fit_test(guide, steps, margins), guide.completed(least), guide.completed(wanted)
    if fits(wanted):
        return wanted
    for _ in range(_GROWTH_ROUNDS):
        sides = np.eye(box.size)[(box != wanted).ravel()].reshape(-1, *box.shape)
        moves = sides * (wanted - box)
        alone = _farthest(fits, np.broadcast_to(box, moves.shape), box + moves)
        together = np.tensordot(alone, moves, 1)
        share = _farthest(fits, box[None], (box + together)[None])[0]
        box = box + share * together
        if share == 1:
            break
    return box


def fit_test(guide: Guide, steps: int, margins: Margins) -> Callable[[Floats], Bools]:
    """Make the test of whether references from each of some boxes keep the limits, with these margins.

    They must also keep what the guide asks, for which they need no margin.
    """

    def fits(boxes: Floats) -> Bools:
        shape, inputs = simulated_ranges(guide.model, steps, guide.completed(boxes))
        worst = excess(guide.model, shape, widened(inputs, margins.inputs), margins.states)
        return np.asarray(worst.max(axis=(-1, -2)) <= 0) & guide.keeps(shape, inputs)

    return fits


def _farthest(fits: Callable[[Floats], Bools], starts: Floats, goals: Floats) -> Floats:
    """For each pair of boxes, the largest share of the way from start to goal that fits.

    The trials are spaced evenly in the root of the share, which resolves small shares too.
    """
    root = np.zeros(len(starts))
    for spacing in (1 / _TRIALS, 1 / _TRIALS**2):
        trials = np.minimum(root[:, None] + spacing * np.arange(1, _TRIALS + 1), 1.0)
        boxes = starts[:, None] + trials[..., None, None] ** 2 * (goals - starts)[:, None]
        root = np.minimum(root + spacing * np.cumprod(fits(boxes), axis=1).sum(axis=1), 1.0)
        if (root == 1).all():
            break
    return root**2

"""Halves the boxes that a limit cuts, until little of what the limits allow is left uncovered.

A limit on several factors, such as one on the lateral acceleration, so becomes a staircase of boxes.
"""

from dataclasses import replace

import numpy as np

from offline.spec.task import Impossible, Task
from offline.synthesis.fitting import Margins
from offline.synthesis.guide import corners_of
from offline.synthesis.linear import steady_input
from offline.synthesis.local import fitted_box, margins_of
from offline.tuning.draft import Draft
from offline.verification.limits import excess, widened
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Floats

_SAMPLES = 8000
_AT_REST = 1 / 3  # the chance that a sample's factor is as at rest; straight runs and pure turns matter most
_NEAR = 0.012  # of a factor's range: a sample this near to a box counts as covered
_TOLERATED = 0.0015  # of the samples: what one box may leave uncovered
_INPUT_LOSS = 0.2  # what a sample counts whose state is covered, though not with its input
_WORST = 0.5  # each round halves the boxes that leave at least this share of what the worst one leaves
_ROUNDS = 24
_MATERIAL = 0.1  # of the greatest effect of a factor on a limit


def covering(draft: Draft, most: int) -> tuple[Draft, dict[str, Floats]]:
    """Add splits, up to `most` boxes that keep the limits. Give those boxes (s + m, 2) too, by label."""
    model, symbols = draft.motion.model, draft.motion.symbols
    whole = np.array([axis[[0, -1]] for axis in draft.borders])
    margins, near = margins_of(model, draft.bounds, whole), _NEAR * np.diff(whole) * [-1, 1]
    random, shape = np.random.default_rng(0), (_SAMPLES, len(whole))
    standing = np.clip(draft.motion.standing, *whole.T)
    samples = np.where(
        random.random(shape) < _AT_REST, standing, random.uniform(whole[:, 0], whole[:, 1], shape)
    )
    samples = samples[(_excess(draft, margins, samples) <= 0).all(axis=1)]
    boxes: dict[str, Floats | None] = {}
    losses: dict[str, float] = {}
    for round_ in range(_ROUNDS + 1):
        tasks = draft.tasks()
        for label in tasks.keys() - boxes.keys():
            boxes[label] = box = box_of(draft, tasks[label])
            own = _inside(samples, tasks[label].wanted)
            weight = _INPUT_LOSS if box is not None and draft.motion.count else 1.0
            losses[label] = weight * (len(own) - (0 if box is None else len(_inside(own, box + near))))
        kept = {label: box for label in tasks if (box := boxes[label]) is not None}
        least = max(_TOLERATED * len(samples), _WORST * max(losses[label] for label in tasks))
        worst = sorted((label for label in tasks if losses[label] > least), key=lambda label: -losses[label])
        if not worst or len(kept) >= most or round_ == _ROUNDS:
            break
        split = dict(draft.split)
        for label in worst[: most - len(kept)]:
            losses[label] = 0  # so that a box that no split helps is not tried again
            if (j := _to_halve(draft, margins, tasks[label].wanted, is_kept=label in kept)) is not None:
                split[label] = symbols[j].name
        draft = replace(draft, split=split)
    return draft, kept


def box_of(draft: Draft, task: Task) -> Floats | None:
    """(s + m, 2): the task's cell with the inputs that keep the limits from all of it. None if none do."""
    try:
        return fitted_box(draft.motion.model, task)[1]
    except Impossible:
        return None


def _inside(points: Floats, box: Floats) -> Floats:
    return np.asarray(points[((box[:, 0] <= points) & (points <= box[:, 1])).all(axis=1)])


def _excess(draft: Draft, margins: Margins, points: Floats) -> Floats:
    """(N, limits): the greatest excess over each limit while the inputs of points (N, s + m) are held."""
    motion, path = draft.motion, [points]
    for _ in range(draft.steps):
        path.append(motion.advanced(path[-1]))
    shape, inputs = np.split(np.stack(path, axis=1), [motion.count], axis=2)
    held = widened(Interval(inputs[:, 1:], inputs[:, 1:]), margins.inputs)
    over = excess(motion.model, Interval.unbounded_at_nan(shape, shape), held, margins.states).max(axis=1)
    return np.nan_to_num(over, nan=1e30, posinf=1e30)


def _to_halve(draft: Draft, margins: Margins, box: Floats, *, is_kept: bool) -> int | None:
    """The factor that does most to take the box (s + m, 2) past a limit, if halving one can help."""
    count, box = draft.motion.count, box.copy()
    if not is_kept and count:  # no input suits all of the cell, so the cell is to blame
        box[count:] = np.clip(steady_input(draft.motion.model, box[:count].mean(axis=1)), *box[count:].T)[
            :, None
        ]
    corners = corners_of(box)
    over = _excess(draft, margins, corners)
    corner, limit = np.unravel_index((over / (np.ptp(over, axis=0) + 1e-300)).argmax(), over.shape)
    halfway = np.where(np.eye(len(box), dtype=bool), box.mean(axis=1), corners[corner])
    effects = over[corner, limit] - _excess(draft, margins, halfway)[:, limit]
    material = effects > _MATERIAL * max(effects.max(), 0)
    if material[count:].sum() == 1:  # the build fits the range of a single input exactly
        material[count:] = False
        if is_kept and material.sum() == 1:  # and the grid has borders next to the limit of a single state
            return None
    return int(np.where(material, effects, 0).argmax()) if material.any() else None

"""Proves a draft's primitives, halves those that fail, and finds the ones that no plan could use."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from maneuvers.primitive import Primitive
from offline.synthesis.attempts import Refusal
from offline.synthesis.fitting import simulated_ranges
from offline.tuning.calibration import Calibrated, most_primitives
from offline.tuning.cover import box_of
from offline.tuning.draft import Draft, Prover
from offline.tuning.grid import steepest
from offline.tuning.stops import BRAKING_SHARE, is_resting
from offline.tuning.survey import Survey
from offline.tuning.trials import needs_of, stops_from
from zonoplan._base.arrays import Floats, Ints

BEYOND_LIMITS = "no input keeps the limits from all of the cell"
NO_WAY_IN = "no chain from rest leads into the cell"
NOT_PROVED = "the proof failed"
NO_WAY_TO_REST = "no stop from the cell keeps within the bounds"

_HALVINGS = 2  # of a box whose proof fails
_EXTRA = 0.25  # of the usual number of primitives: how many halves may be proved in each round
_EFFORTS = (BRAKING_SHARE, 1.0)
_INNER = 0.8  # of the way from a cell's centre to its side that is nearest to rest


def pruned(found: Calibrated, prove: Prover) -> tuple[Draft, dict[str, Primitive], dict[str, str]]:
    """Give the draft with its last splits, the primitives to keep, and why each other one is left out."""
    draft, boxes, motion = found.draft, dict(found.boxes), found.draft.motion
    causes = dict.fromkeys(boxes.keys() - _entered(draft, found.survey, boxes), NO_WAY_IN)
    proved: dict[str, Primitive] = {}
    tasks, fresh = draft.tasks(), [label for label in boxes if label not in causes]
    for halvings in range(_HALVINGS + 1):
        results = dict(zip(fresh, prove([tasks[label] for label in fresh]), strict=True))
        proved |= {label: result for label, result in results.items() if isinstance(result, Primitive)}
        failed = [label for label, result in results.items() if isinstance(result, Refusal)]
        causes |= dict.fromkeys(failed, NOT_PROVED)
        if not failed or halvings == _HALVINGS:
            break
        # Those near rest come first, since most stops pass through them.
        failed.sort(key=lambda label: _distance(found, boxes[label]))
        failed = failed[: round(_EXTRA * most_primitives(motion, draft.steps) / 2)]
        split = {label: motion.symbols[steepest(motion, draft.bounds, boxes[label])].name for label in failed}
        draft, before = replace(draft, split={**draft.split, **split}), tasks
        tasks = draft.tasks()
        halves = {label: box_of(draft, task) for label, task in tasks.items() if label not in before}
        boxes |= {label: box for label, box in halves.items() if box is not None}
        fresh = [label for label in halves if label in boxes]

    exponents, kept = next(iter(tasks.values())).layout.exponents, dict(proved)
    while kept:
        cells = {label: primitive.cell for label, primitive in kept.items()}
        useless = dict.fromkeys(kept.keys() - _entered(draft, found.survey, cells), NO_WAY_IN)
        useless |= dict.fromkeys(
            kept.keys() - _stopping(draft, found.survey, exponents, kept), NO_WAY_TO_REST
        )
        if not useless:
            break
        causes |= useless
        kept = {label: primitive for label, primitive in kept.items() if label not in useless}
    return draft, kept, {label: causes.get(label, BEYOND_LIMITS) for label in tasks if label not in kept}


def _distance(found: Calibrated, box: Floats) -> float:
    standing = found.draft.motion.standing
    return float(
        (np.abs(np.clip(standing, *box.T) - standing) / (np.diff(found.survey.box)[:, 0] + 1e-12)).sum()
    )


def _entered(draft: Draft, survey: Survey, boxes: dict[str, Floats]) -> Iterable[str]:
    """The boxes that some chain from rest can enter."""
    if not boxes:
        return []
    motion, stack = draft.motion, np.array(list(boxes.values()))
    low, high = stack[:, : motion.count].transpose(2, 0, 1)
    ends = simulated_ranges(motion.model, draft.steps, stack)[0][:, -1]
    leads = ((ends.lower[:, None] <= high) & (low <= ends.upper[:, None])).all(axis=2)
    entered = is_resting(motion, survey, np.clip(motion.standing[: motion.count], low, high))
    while (more := leads[entered].any(axis=0) & ~entered).any():
        entered = entered | more
    return [label for label, is_entered in zip(boxes, entered, strict=True) if is_entered]


def _stopping(
    draft: Draft, survey: Survey, exponents: Ints, primitives: dict[str, Primitive]
) -> Iterable[str]:
    """The primitives whose cell has a stop that is admitted: from its centre, or else from its slow side."""
    count, standing = draft.motion.count, draft.motion.standing
    boxes = {label: primitive.cell for label, primitive in primitives.items()}
    cells, owners = np.unique([box[:count].ravel() for box in boxes.values()], axis=0, return_inverse=True)
    low, high = cells.reshape(len(cells), count, 2).transpose(2, 0, 1)
    centres, stops = (low + high) / 2, np.zeros(len(cells), dtype=bool)
    for shape in (centres, centres + _INNER * (np.clip(standing[:count], low, high) - centres)):
        for effort in _EFFORTS:
            if not len(open_ := np.flatnonzero(~stops)):
                break
            starts = np.hstack([shape, np.tile(standing[count:], (len(shape), 1))])[open_]
            chains = stops_from(draft, survey, boxes, starts, lead=draft.duration, effort=effort)
            for cell, chain in zip(open_, chains, strict=True):
                if chain is not None:
                    needs = needs_of(draft, exponents, primitives, chain)
                    stops[cell] = needs.is_admitted and needs.rests
    return [label for label, cell in zip(boxes, owners.ravel(), strict=True) if stops[cell]]

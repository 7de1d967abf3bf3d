"""Proves a draft's primitives, halves those that fail, and finds the ones that no plan could use."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from maneuvers.primitive import Primitive
from offline.spec.task import Impossible
from offline.synthesis.attempts import Refusal
from offline.synthesis.fitting import simulated_ranges
from offline.tuning.calibration import Calibrated, most_primitives
from offline.tuning.cover import box_of
from offline.tuning.draft import Draft, Prover
from offline.tuning.grid import steepest
from offline.tuning.stops import BRAKING_SHARE, is_resting
from offline.tuning.survey import Survey
from offline.tuning.trials import needs_of, stops_from
from zonoplan._base.arrays import Floats

BEYOND_LIMITS = "no input keeps the limits from all of the cell"
NO_WAY_IN = "no chain from rest leads into the cell"
NOT_PROVED = "the proof failed"
NO_WAY_TO_REST = "no stop from the cell keeps within the bounds"

_HALVINGS = 2  # of a box whose proof fails
_EXTRA = 0.25  # of the usual number of primitives: how many halves may be proved in each round
_MOST_FEEDBACK = 0.8  # of an input's half range; more leaves nothing to drive with
_EFFORTS = (BRAKING_SHARE, 1.0)
_INNER = 0.8  # of the way from a cell's centre to its side that is nearest to rest


def pruned(found: Calibrated, prove: Prover) -> tuple[Draft, dict[str, Primitive], dict[str, str]]:
    """Give the draft with its last splits, the primitives to keep, and why each other one is left out.

    Raises
    ------
    Impossible
        If there are none to keep.
    """
    if not found.boxes:
        raise Impossible(_diagnosis(found, prove))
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

    kept = dict(proved)
    while kept:
        cells = {label: primitive.cell for label, primitive in kept.items()}
        useless = dict.fromkeys(kept.keys() - _entered(draft, found.survey, cells), NO_WAY_IN)
        useless |= dict.fromkeys(kept.keys() - _stopping(draft, found.survey, kept), NO_WAY_TO_REST)
        if not useless:
            break
        causes |= useless
        kept = {label: primitive for label, primitive in kept.items() if label not in useless}
    if not kept:
        raise Impossible(_diagnosis(found, prove))
    return draft, kept, {label: causes.get(label, BEYOND_LIMITS) for label in tasks if label not in kept}


def _diagnosis(found: Calibrated, prove: Prover) -> str:
    """Say why not even standing still works, and what to change in the vehicle's file."""
    draft, motion, vehicle = found.draft, found.draft.motion, found.draft.motion.model.vehicle
    remedy = "smaller `disturbances` or `noise`, a shorter `period` or less `delay`"
    feedback = draft.bounds[len(vehicle.states) :]
    for u, size, half in zip(vehicle.inputs, feedback, np.diff(vehicle.input_limits)[:, 0] / 2, strict=True):
        if size > _MOST_FEEDBACK * half:
            return f"feedback alone needs ±{size:.2g} of `{u}`. Give it a wider range, {remedy}."
    for need in found.needs:
        if need.is_admitted and not need.rests:
            errors = need.sizes[motion.model.shape]
            worst = int((errors / (np.diff(motion.rest)[:, 0] + 1e-300)).argmax())
            name, error = motion.symbols[worst], errors[worst]
            return (
                f"a stop leaves `{name}` uncertain by up to ±{error:.2g}. Give it a wider `rest`, {remedy}."
            )
    if not found.boxes:
        return f"the `limits` leave no room for the errors. Give it wider ones, {remedy}."
    nearest = min(found.boxes, key=lambda label: _distance(found, found.boxes[label]))
    if isinstance(result := prove([draft.tasks()[nearest]])[0], Refusal):
        return (
            f"even near rest, {result.cause.split('. ')[0].rstrip('.')}. Write a recipe, or give it {remedy}."
        )
    return f"no stop keeps its errors small. See that the inputs can reach `rest`, or give it {remedy}."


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


def _stopping(draft: Draft, survey: Survey, primitives: dict[str, Primitive]) -> Iterable[str]:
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
            chains = stops_from(draft, survey, boxes, starts, effort=effort)
            for cell, chain in zip(open_, chains, strict=True):
                if chain is not None:
                    needs = needs_of(draft, primitives, chain)
                    stops[cell] = needs.is_admitted and needs.rests
    return [label for label, cell in zip(boxes, owners.ravel(), strict=True) if stops[cell]]

"""Finds a duration, weights, bounds and a grid with which the proved primitives admit the trial stops."""

import math
from dataclasses import dataclass, replace

import numpy as np

from maneuvers.primitive import Primitive
from offline.synthesis.local import usable_inputs
from offline.tuning.cover import covering
from offline.tuning.draft import Draft, Prover, rounded
from offline.tuning.grid import borders_of
from offline.tuning.motion import Motion
from offline.tuning.stops import BRAKING_SHARE, LEAD, forecast_bounds, trial_starts, trial_stops
from offline.tuning.survey import Survey, survey_of
from offline.tuning.trials import needs_of, stops_from
from offline.tuning.weights import tuned_deviations
from zonoplan._base.arrays import Floats

_DURATION = 0.3  # seconds; a longer primitive must slow down sooner before a limit, and shorter ones are slow to search
_FEWEST_STEPS, _MOST_STEPS = 2, 20  # the time of a proof grows with them
_LINKS_TO_REST = 40  # primitives get longer until a stop takes no more

_FEEDBACK_SHARES = (0.035, 0.1, 0.25)
"""The share of each input's half range for feedback. The next is tried if some trial stop fails."""

_ROUNDS = 3  # of widening the bounds to what the proved stops need
_LEAST_SLACK, _NEW_SLACK = 1.08, 1.2  # bounds with less than the first over a need get the second
_MOST_GROWTH = (
    2.5  # of the forecast; a stop that needs more is given up, so that it does not spoil the others
)
_ENOUGH = 0.85  # of the trial stops; the others start in the range's far corners, which are then left out

# The size of the library. A unit of work is one period of one primitive with up to `_TERMS` terms in its error.
_MOST_PRIMITIVES, _WORK, _TERMS = 500, 1500, 200
_GRID_SHARE = 0.8  # of the primitives; the others are for splits


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A draft, and how it fares.

    Attributes
    ----------
    survey
        Of the range that its inputs reach.
    boxes
        Those (s + m, 2) of its primitives that keep the limits, by label.
    passed
        The share of the trial stops that its proved primitives admit.
    """

    draft: Draft
    survey: Survey
    boxes: dict[str, Floats]
    passed: float


def calibrated(motion: Motion, prove: Prover) -> Calibrated:
    """Give as little of the inputs to the feedback as lets the vehicle stop."""
    survey = survey_of(motion, motion.model.vehicle.input_limits)
    steps, tried = _steps(motion, survey), []
    for feedback in _FEEDBACK_SHARES:
        deviations = rounded(tuned_deviations(motion, survey, steps, feedback))
        forecast = rounded(forecast_bounds(motion, survey, deviations, steps))
        draft = Draft(motion, steps, deviations, forecast, borders=())
        for _ in range(_ROUNDS):
            result, needed = _tried(draft, prove, most=_MOST_GROWTH * forecast)
            tried.append(result)
            if not (tight := _LEAST_SLACK * needed > draft.bounds).any():
                break
            draft = replace(draft, bounds=np.where(tight, rounded(_NEW_SLACK * needed), draft.bounds))
        if result.passed >= _ENOUGH:
            return result
    return max(tried, key=lambda result: result.passed)


def most_primitives(motion: Motion, steps: int) -> int:
    """How many primitives can be proved in about a minute on one core."""
    terms = math.comb(len(motion.symbols) + 2, 2) * (len(motion.model.noise) + 1)
    return min(round(_WORK / steps / max(terms / _TERMS, 1)), _MOST_PRIMITIVES)


def _steps(motion: Motion, survey: Survey) -> int:
    steps = min(max(math.ceil(round(_DURATION / motion.model.vehicle.period, 6)), _FEWEST_STEPS), _MOST_STEPS)
    while steps < _MOST_STEPS and max(map(len, trial_stops(motion, survey, steps))) > _LINKS_TO_REST:
        steps = min(math.ceil(1.5 * steps), _MOST_STEPS)
    return steps


def _tried(draft: Draft, prove: Prover, *, most: Floats) -> tuple[Calibrated, Floats]:
    """Lay out the boxes for a draft's bounds, and find the bounds up to `most` that the trial stops need."""
    motion, budget = draft.motion, most_primitives(draft.motion, draft.steps)
    survey = survey_of(motion, usable_inputs(motion.model, draft.bounds))
    borders = borders_of(motion, survey, draft.bounds, draft.steps, most=round(_GRID_SHARE * budget))
    draft, boxes = covering(replace(draft, borders=borders), budget)
    if not boxes:
        return Calibrated(draft, survey, boxes, passed=0.0), np.zeros(len(most))
    starts, tasks = trial_starts(motion, survey), draft.tasks()
    chains = list(filter(None, stops_from(draft, survey, boxes, starts, lead=LEAD, effort=BRAKING_SHARE)))
    visited = sorted({link.label for chain in chains for link in chain})
    results = zip(visited, prove([tasks[label] for label in visited]), strict=True)
    proved = {label: result for label, result in results if isinstance(result, Primitive)}
    exponents = next(iter(tasks.values())).layout.exponents
    needs = [
        needs_of(draft, exponents, proved, chain)
        for chain in chains
        if all(link.label in proved for link in chain)
    ]
    passed = sum(need.is_admitted and need.rests for need in needs) / len(starts)
    sizes = [need.sizes for need in needs if (need.sizes <= most).all()]
    import os

    if os.environ.get("DBG"):
        print(
            "  try",
            len(tasks),
            len(boxes),
            "chains",
            len(chains),
            max(map(len, chains), default=0),
            "visited",
            len(visited),
            len(proved),
            "adm",
            sum(n.is_admitted for n in needs),
            "rests",
            sum(n.rests for n in needs),
            "capped",
            len(needs) - len(sizes),
            "\n     ",
            draft.bounds,
            np.max([0 * most, *sizes], axis=0) / draft.bounds,
        )
    return Calibrated(draft, survey, boxes, passed), np.max([0 * most, *sizes], axis=0)

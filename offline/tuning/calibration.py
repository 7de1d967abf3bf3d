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
from offline.tuning.stops import BRAKING_SHARE, forecast_bounds, trial_starts, trial_stops
from offline.tuning.survey import Survey, survey_of
from offline.tuning.trials import Needs, needs_of, stops_from
from offline.tuning.weights import tuned_deviations
from zonoplan._base.arrays import Floats

_DURATION = 0.3  # seconds; longer primitives must ease off sooner before a limit, shorter ones slow a search
_FEWEST_STEPS, _MOST_STEPS = 2, 20  # the time of a proof grows with them
_LINKS_TO_REST = 40  # primitives get longer until a stop takes no more

_FEEDBACK_SHARES = (0.035, 0.1, 0.25)
"""The share of each input's half range for feedback. The next is tried if errors are too large to rest."""

_ROUNDS = 3  # of widening the bounds to what the proved stops need
_LEAST_SLACK, _NEW_SLACK = 1.08, 1.25  # bounds with less than the first over a need get the second
_MOST_GROWTH = 3.0  # of the forecast; a stop that needs more is given up, lest it spoil the others
_ENOUGH = 0.7  # of the trial stops; the others start in the range's far corners, which are then left out

# The size of the library. A unit of work is one period of a primitive whose error has up to `_TERMS` terms.
_MOST_PRIMITIVES, _WORK, _TERMS = 400, 1300, 200
_GRID_SHARE = 0.6  # of the primitives, if a limit cuts across the grid; the others are for its staircase


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A draft, and how it fares.

    Attributes
    ----------
    survey
        Of the vehicle, with the inputs that the draft's bounds leave.
    boxes
        Those (s + m, 2) of its primitives that keep the limits, by label.
    needs
        Of the trial stops that were found, and all of whose primitives were proved.
    trials
        The number of trial stops.
    """

    draft: Draft
    survey: Survey
    boxes: dict[str, Floats]
    needs: list[Needs]
    trials: int

    @property
    def passed(self) -> float:
        """The share of the trial stops that the proved primitives admit."""
        return sum(need.is_admitted and need.rests for need in self.needs) / self.trials


def calibrated(motion: Motion, prove: Prover) -> Calibrated:
    """Give as little of the inputs to the feedback as lets the vehicle stop."""
    survey = survey_of(motion)
    steps, tried = _steps(motion, survey), []
    for feedback in _FEEDBACK_SHARES:
        deviations = rounded(tuned_deviations(motion, survey, steps, feedback))
        forecast = rounded(forecast_bounds(motion, survey, deviations, steps))
        draft = Draft(motion, steps, deviations, forecast, borders=())
        for _ in range(_ROUNDS):
            tried.append(result := _tried(draft, survey, prove, forecast=forecast))
            sizes = [need.sizes for need in result.needs if (need.sizes <= _MOST_GROWTH * forecast).all()]
            needed = np.max([0 * forecast, *sizes], axis=0)
            if not (tight := _LEAST_SLACK * needed > draft.bounds).any():
                break
            draft = replace(draft, bounds=np.where(tight, rounded(_NEW_SLACK * needed), draft.bounds))
        if result.passed >= _ENOUGH and all(need.rests for need in result.needs if need.is_admitted):
            break
    return max(reversed(tried), key=lambda result: result.passed)


def most_primitives(motion: Motion, steps: int) -> int:
    """How many primitives can be proved in about a minute on one core."""
    terms = math.comb(len(motion.symbols) + 2, 2) * (len(motion.model.noise) + 1)
    return min(round(_WORK / steps / max(terms / _TERMS, 1)), _MOST_PRIMITIVES)


def _steps(motion: Motion, survey: Survey) -> int:
    steps = min(max(math.ceil(round(_DURATION / motion.model.vehicle.period, 6)), _FEWEST_STEPS), _MOST_STEPS)
    while steps < _MOST_STEPS and max(map(len, trial_stops(motion, survey, steps))) > _LINKS_TO_REST:
        steps = min(math.ceil(1.5 * steps), _MOST_STEPS)
    return steps


def _tried(draft: Draft, survey: Survey, prove: Prover, *, forecast: Floats) -> Calibrated:
    """Lay out the boxes for a draft's bounds, and prove those that the trial stops pass through."""
    motion, budget = draft.motion, most_primitives(draft.motion, draft.steps)
    survey = replace(
        survey, box=np.vstack([survey.box[: motion.count], usable_inputs(motion.model, draft.bounds)])
    )
    if (survey.box[motion.count :, 0] >= survey.box[motion.count :, 1]).any():  # feedback takes a whole input
        return Calibrated(draft, survey, {}, [], trials=1)
    cuts = any(
        len(limit.excess.free_symbols & set(motion.symbols)) > 1 for limit in motion.model.vehicle.limits
    )
    most = round(budget * (_GRID_SHARE if cuts else 1))
    borders = borders_of(motion, survey, draft.bounds, draft.steps, units=forecast, most=most)
    draft, boxes = covering(replace(draft, borders=borders), budget)
    starts, tasks, needs = trial_starts(motion, survey), draft.tasks(), []
    if boxes:
        chains = list(filter(None, stops_from(draft, survey, boxes, starts, effort=BRAKING_SHARE)))
        visited = sorted({link.label for chain in chains for link in chain})
        results = zip(visited, prove([tasks[label] for label in visited]), strict=True)
        proved = {label: result for label, result in results if isinstance(result, Primitive)}
        needs = [
            needs_of(draft, proved, chain) for chain in chains if all(link.label in proved for link in chain)
        ]
    return Calibrated(draft, survey, boxes, needs, trials=len(starts))

"""Feedback from a recipe's own `tuning` table, in place of the tuner's."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from offline.spec.task import Family, Range, Tuning
from offline.synthesis.feedback import FREE_DEVIATION, TunedFeedback
from offline.synthesis.guide import guide_of
from offline.synthesis.linear import best_gain, cost_to_go, steady_system
from offline.verification.model import Model
from zonoplan._base.arrays import Floats


@dataclass(frozen=True, eq=False)
class GivenSchedule:
    """Stands in for a `Schedule`. `scope` (s, 2) is the range of each shape state over all cells."""

    model: Model
    family: Family
    tuning: Tuning
    scope: Floats

    def feedback_at(self, centre: Floats) -> TunedFeedback:
        """Give the gain and the bounds for a cell with this centre (s,).

        A cell beyond the table gets those of its nearest end, so a car at rest steers as a slow one does.
        The gain is designed with the other shape states at zero. In a bend it would act on the error along
        the path, which is large, and so the feedback would jump from one cell to the next.
        """
        model, tuning, point = self.model, self.tuning, np.zeros_like(centre)
        assert tuning.position is not None
        point[tuning.position] = place = np.clip(centre[tuning.position], tuning.at[0], tuning.at[-1])
        deviations, bounds = (
            np.array([np.interp(place, tuning.at, row) for row in table])
            for table in (tuning.deviations, tuning.bounds)
        )
        n, queued = len(model.vehicle.states), len(model.in_flight)
        weights = np.insert(deviations, n, np.full(queued, FREE_DEVIATION)) ** -2.0
        system = steady_system(model, guide_of(model, self.family).settled(point))
        gain = best_gain(system, weights, cost_to_go(system, weights, self.family.steps))
        envelope = np.append(bounds[:n], np.resize(bounds[n:], queued))
        return TunedFeedback(
            gain=gain,
            initial_error=envelope,
            envelope=envelope,
            allowance=np.maximum(bounds[n:] - np.abs(gain) @ model.noise, 0),
            steady_error=envelope,
            corner_error=envelope[list(model.vehicle.position)],
        )


@lru_cache(maxsize=16)
def given_schedule(model: Model, family: Family, tuning: Tuning, scope: tuple[Range, ...]) -> GivenSchedule:
    """One object for all cells of a family, since trimming is cached by it."""
    return GivenSchedule(model, family, tuning, np.array(scope))

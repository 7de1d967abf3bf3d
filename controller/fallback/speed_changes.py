"""Chains that bring all of a vehicle's speeds to given values, with all of its inputs.

Pure pursuit sets one speed and one direction, and looks ahead. This serves where that is not enough.
"""

from collections.abc import Sequence

import numpy as np

from controller.fallback.maneuver import traced
from controller.safety.chain import ALPHA, HEADING, PRIMITIVE, STEPS, X, Y
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats, Ints

_MOST_LINKS = 60  # on the way to one set of speeds
_SWEEPS = 3  # of coordinate descent over the parameters, which are few and hardly coupled
_KEEPING = 0.3  # the weight of a state that is to stay as it is, such as the steering, against a speed's
_LEAST_GAIN = 0.02  # of the distance from the aim; a link that gains less has got as near as the cells allow


class SpeedChanges:
    """Steers the *speeds*, which are the shape states that must be small for the brake to hold.

    Attributes
    ----------
    resting : (speeds,)
        Their values at rest.
    extremes : (2, speeds)
        The lowest and the highest that a cell holds.
    """

    def __init__(self, library: Library, model: SteeringModel, scratch: Scratch) -> None:
        self._library, self._model, self._scratch, cells = library, model, scratch, model.cells
        shape, bounds = len(cells.shape_states), model.surrogate.rest_bounds[cells.shape_states]
        self._is_speed = np.isfinite(bounds).all(axis=1)
        self._tolerance = np.diff(bounds[self._is_speed])[:, 0] / 2
        self.resting = bounds[self._is_speed].mean(axis=1)
        low, high = library.stack.cell[:, :shape][:, self._is_speed].transpose(2, 0, 1)
        self.extremes = np.array([low.min(axis=0), high.max(axis=0)])
        typical_errors = np.median(library.stack.envelope[:, 0, cells.shape_states], axis=0)
        self._weights = np.where(self._is_speed, 1.0, _KEEPING) / typical_errors
        # Which monomial, if any, is each parameter's factor alone.
        self._linear = (library.exponents == np.eye(len(library.factors))[shape:, None]).all(axis=2) * 1.0

    def speeds_of(self, state: Floats) -> Floats:
        """The speeds among a state's entries."""
        return state[self._model.cells.shape_states[self._is_speed]]

    def chain(self, state: Floats, aims: Sequence[Floats], periods: int) -> Floats:
        """Links that head for each set of speeds in turn, and keep the other shape states as they are.

        Each link tries to get there within so many periods, so fewer make a harder change.
        """
        links, wanted = [], state[self._model.cells.shape_states]
        for aim in aims:
            wanted[self._is_speed] = aim
            for _ in range(_MOST_LINKS):
                gap = np.abs(self.speeds_of(state) - aim)
                if (gap <= self._tolerance).all() or not len(options := self._options(state)):
                    break
                link, end = self._best_link(options, state, wanted, periods)
                if np.abs(self.speeds_of(end) - aim).sum() > (1 - _LEAST_GAIN) * gap.sum():
                    break
                links.append(link)
                state = end
        return np.reshape(links, (len(links), ALPHA + self._model.tables.factors))

    def _options(self, state: Floats) -> Ints:
        """The primitives whose cells hold a state, or else nearly do."""
        cells, shape = self._model.cells, len(self._weights)
        beyond = np.abs(state[cells.shape_states] - cells.middle[:, :shape]) - cells.half[:, :shape]
        misses = (beyond / cells.mismatch).max(axis=1, initial=0.0)
        return np.flatnonzero(misses <= (0.0 if misses.min() == 0.0 else 1.0))

    def _best_link(self, options: Ints, state: Floats, wanted: Floats, periods: int) -> tuple[Floats, Floats]:
        """The link from a state whose shape states end nearest to the wanted ones, and its last state."""
        library, cells, frame, shape = self._library, self._model.cells, self._model.frame, len(wanted)
        steps, half = np.minimum(periods, library.stack.steps[options]), cells.half[options, :shape]
        alpha = np.zeros((len(options), len(library.factors)))
        offsets = state[cells.shape_states] - cells.middle[options, :shape]
        alpha[:, :shape] = np.clip(offsets / np.where(half > 0, half, np.inf), -1, 1)
        last = library.stack.reference[options, :, steps].astype(float)  # (options, monomials, n)

        def ends() -> Floats:
            return (np.prod(alpha[:, None] ** library.exponents, axis=2)[:, None] @ last)[:, 0]

        slopes = (self._linear @ last)[..., cells.shape_states] * self._weights
        norms = (slopes**2).sum(axis=2) + np.finfo(float).eps
        for _ in range(_SWEEPS):
            misses = (ends()[:, cells.shape_states] - wanted) * self._weights
            for d, factor in enumerate(alpha.T[shape:]):
                moved = np.clip(factor - (slopes[:, d] * misses).sum(axis=1) / norms[:, d], -1, 1)
                misses += slopes[:, d] * (moved - factor)[:, None]
                factor[:] = moved
        best = int((misses**2).sum(axis=1).argmin())

        link = np.append(np.zeros(ALPHA), alpha[best])
        link[[PRIMITIVE, STEPS, X, Y]] = options[best], steps[best], state[frame.x], state[frame.y]
        link[HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
        return link, traced(self._model, self._scratch, link[None])[-1]

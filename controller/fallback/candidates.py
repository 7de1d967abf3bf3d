"""The maneuvers among which the least harmful is chosen: stops, swerves, and driving on."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.fallback.maneuver import traced
from controller.fallback.speed_changes import SpeedChanges
from controller.safety.chain import ALPHA, STEPS
from controller.steering.nominal_plan import Scratch, brake, is_at_rest
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats

# Decelerations, as multiples of `Units.acceleration`, in order of preference. The infinite one is the hardest
# that the library has. Gentler ones leave more grip for steering, and more time to a follower.
_STOPS = (6.0, math.inf, 3.0, 1.5)
_DRIVING_ON = (0.0, -1.5, -4.0)
_SWERVING = (math.inf, 3.0, 0.0)
_OFFSETS = (0.3, -0.3, 1.0, -1.0, 2.2, -2.2)  # body widths to the left: within the lane, and up to the next
_LINK_SHARES = (1.0, 0.3)  # of a primitive: the links of a firm change of speeds, and of the hardest
_MOST_LINKS = 120  # of one candidate, which is 30 s for the sedan


class Candidate(NamedTuple):
    """A chain, its reference (N + 1, n), and whether it ends at rest."""

    chain: Floats
    path: Floats
    rests: bool


class Candidates:
    """Makes a library's candidates, in order of preference."""

    def __init__(self, library: Library, model: SteeringModel, scratch: Scratch) -> None:
        self._model, self._scratch = model, scratch
        self._changes = SpeedChanges(library, model, scratch)
        self._has_brake = library.platform.rest is not None
        self._has_more_inputs = self._has_brake and model.tables.inputs > len(
            model.surrogate.control_parameters
        )
        longest = int(model.tables.steps.max())
        self._link_lengths = list(dict.fromkeys(math.ceil(share * longest) for share in _LINK_SHARES))

    def stops(self, state: Floats, lines: Sequence[Floats], *, is_reversing: bool) -> Iterator[Candidate]:
        """Brake from a state along each of some lines (M, 2), or with the steering as it is.

        The latter comes first where no line says much about the way: in reverse, or with a third input.
        """
        keeps_first = self._has_more_inputs or (is_reversing and self._has_brake)
        if keeps_first:
            yield from self._plain_stops(state)
        any_rests = False
        for line in lines:
            for deceleration in _STOPS:
                for candidate in self._follow(state, line, deceleration, _MOST_LINKS):
                    any_rests |= candidate.rests
                    yield candidate
        if self._has_brake and not (keeps_first or any_rests):
            yield from self._plain_stops(state)

    def evasions(self, state: Floats, lines: Sequence[Floats], periods: int) -> Iterator[Candidate]:
        """Drive on along the lines for at least some periods, or swerve to either side of the first.

        A vehicle with a third input may also dodge, by taking one of its speeds to the full and stopping.
        """
        model, changes = self._model, self._changes
        if is_at_rest(model.surrogate.rest_bounds, state):
            return
        if self._has_more_inputs:
            for extreme in changes.extremes:
                for aim in np.where(np.eye(len(extreme), dtype=bool), extreme, changes.resting):
                    yield from self._changed(state, [aim, changes.resting], min(self._link_lengths))
        links = min(math.ceil(periods / model.tables.steps.min()), _MOST_LINKS)
        for line in lines:
            for deceleration in _DRIVING_ON:
                yield from self._follow(state, line, deceleration, links)
        _, _, right, left = model.frame.outline
        along = np.gradient(lines[0], axis=0)
        leftward = along[:, ::-1] * (-1, 1) / (np.hypot(*along.T)[:, None] + np.finfo(float).tiny)
        for deceleration in _SWERVING:
            for offset in _OFFSETS:
                line = lines[0] + offset * (left - right) * leftward
                yield from self._follow(state, line, deceleration, _MOST_LINKS if deceleration else links)

    def _plain_stops(self, state: Floats) -> Iterator[Candidate]:
        for periods in self._link_lengths:
            yield from self._changed(state, [self._changes.resting], periods)

    def _changed(self, state: Floats, aims: Sequence[Floats], periods: int) -> Iterator[Candidate]:
        """The one candidate that takes the speeds to each aim in turn, if it ends at rest."""
        if len(chain := self._changes.chain(state, aims, periods)):
            path = traced(self._model, self._scratch, chain)
            if is_at_rest(self._model.surrogate.rest_bounds, path[-1]):
                yield Candidate(chain, path, rests=True)

    def _follow(self, state: Floats, line: Floats, deceleration: float, links: int) -> Iterator[Candidate]:
        """The one candidate of so many links, or fewer if it rests. None if no primitive can start."""
        model, scratch = self._model, self._scratch
        room = np.zeros((links, ALPHA + model.tables.factors))
        count = brake(model, scratch, state, np.ascontiguousarray(line), deceleration, room)
        chain = room[:count] if count >= 0 else room[room[:, STEPS] > 0]
        if len(chain):
            yield Candidate(chain, traced(model, scratch, chain), rests=count >= 0)

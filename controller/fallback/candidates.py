"""The maneuvers among which the least harmful is chosen: stops, swerves, and driving on."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.fallback.maneuver import traced
from controller.safety.chain import ALPHA, STEPS
from controller.steering.nominal_plan import Scratch, brake
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats

# Decelerations, as multiples of `Units.acceleration`, in order of preference. The infinite one is the hardest
# that the library has. Gentler ones leave more grip for steering, and more time to a follower.
_STOPS = (6.0, math.inf, 3.0, 1.5)
_DRIVING_ON = (0.0, -1.5, -4.0)
_SWERVING = (math.inf, 3.0, 0.0)
_OFFSETS = (0.3, -0.3, 1.0, -1.0, 2.2, -2.2)  # body widths to the left: within the lane, and up to the next
_MOST_LINKS = 120  # of one candidate, which is 30 s for the sedan


class Candidate(NamedTuple):
    """A chain, its reference (N + 1, n), and whether it ends at rest."""

    chain: Floats
    path: Floats
    rests: bool


def stops(
    model: SteeringModel, scratch: Scratch, state: Floats, lines: Sequence[Floats]
) -> Iterator[Candidate]:
    """Brake from a state along each of some lines (M, 2)."""
    for line in lines:
        for deceleration in _STOPS:
            yield from _follow(model, scratch, state, line, deceleration, _MOST_LINKS)


def evasions(
    model: SteeringModel, scratch: Scratch, state: Floats, lines: Sequence[Floats], periods: int
) -> Iterator[Candidate]:
    """Drive on along the lines for at least some periods, or swerve to either side of the first."""
    links = min(math.ceil(periods / model.tables.steps.min()), _MOST_LINKS)
    for line in lines:
        for deceleration in _DRIVING_ON:
            yield from _follow(model, scratch, state, line, deceleration, links)
    _, _, right, left = model.frame.outline
    along = np.gradient(lines[0], axis=0)
    leftward = along[:, ::-1] * (-1, 1) / (np.hypot(*along.T)[:, None] + np.finfo(float).tiny)
    for deceleration in _SWERVING:
        for offset in _OFFSETS:
            line = lines[0] + offset * (left - right) * leftward
            yield from _follow(
                model, scratch, state, line, deceleration, _MOST_LINKS if deceleration else links
            )


def _follow(
    model: SteeringModel, scratch: Scratch, state: Floats, line: Floats, deceleration: float, links: int
) -> Iterator[Candidate]:
    """The one candidate of so many links, or fewer if it rests. There is none if no primitive can start."""
    room = np.zeros((links, ALPHA + model.tables.factors))
    count = brake(model, scratch, state, np.ascontiguousarray(line), deceleration, room)
    chain = room[:count] if count >= 0 else room[room[:, STEPS] > 0]
    if len(chain):
        yield Candidate(chain, traced(model, scratch, chain), rests=count >= 0)

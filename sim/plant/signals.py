"""Bounded signals that vary in time: disturbances and measurement errors."""

from collections.abc import Iterator

import numpy as np

from sim.scenario.conditions import Disturbance
from zonoplan._base.arrays import Floats

STEPS_PER_RATE = 200
"""The number of steps for which an endless signal keeps its rate of switching."""

_SWITCH_PROBABILITIES = (0.0, 0.0, 0.01, 0.05, 0.3, 0.9)
"""Probabilities of a switch per step. Each channel draws one, so a third of the channels never switch."""


def signal(
    bounds: Floats, kind: Disturbance, rng: np.random.Generator, steps: int, batch: tuple[int, ...] = ()
) -> Floats:
    """Draw a signal (steps, *batch, q) within `bounds` (q, 2).

    Each channel switches at a rate of its own, from never to nearly every step: long holds push a vehicle
    furthest, and quick switching excites its feedback. An extreme channel switches between its bounds,
    and a random one to any value between them.
    """
    lower, upper = bounds.T
    shape = (steps, *batch, len(bounds))
    if kind == Disturbance.NONE:
        return np.broadcast_to(np.clip(0, lower, upper), shape)
    switches = np.cumsum(rng.random(shape) < rng.choice(_SWITCH_PROBABILITIES, shape[1:]), axis=0, dtype=int)
    if kind == Disturbance.EXTREME:
        return np.where((switches + rng.integers(2, size=shape[1:])) % 2, upper, lower)
    return np.take_along_axis(rng.uniform(lower, upper, (steps + 1, *shape[1:])), switches, axis=0)


def endless_signal(bounds: Floats, kind: Disturbance, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield the values (q,) of a signal, one per step, for ever."""
    while True:
        yield from signal(bounds, kind, rng, STEPS_PER_RATE)

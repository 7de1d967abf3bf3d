"""Widens fitted bounds, since the next drive may ask for more than the logs did."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from offline.identification.explanation import Bounds
from offline.identification.search import Search, Unexplainable
from zonoplan._base.arrays import Floats

LEAST_MARGIN = 0.05
"""The margin of a bound that many windows reach alike, as a share of its size."""

MOST_MARGIN = 1.0
"""The margin of a bound that one window alone asks for. Beyond it, more logs are the better remedy."""

_PEELS = 2  # how often the windows that set the bounds are taken away
_EXTRAPOLATION = 2.0  # the margin, in units of what a bound then loses


def sizes(bounds: Bounds) -> Floats:
    """What a margin is a share of: each bound's magnitude, but from an eighth to the whole of its range."""
    width = np.tile(2 * bounds.radius, 2)
    return np.concatenate([np.clip(np.abs([*bounds.lower, *bounds.upper]), width / 8, width), bounds.noise])


def margins_from_tails(search: Search, fitted: Bounds, report: Callable[[int, int], None]) -> Floats:
    """(2 q + n,): margins that grow with how much each bound rests on its few worst windows.

    The gap between the largest values of a sample estimates the gap from the largest to the true end of
    their distribution. It vanishes where a bound is sharp and often reached.
    """
    rules, rest = replace(search.rules, most=np.maximum(fitted.outward, search.rules.least)), fitted
    for peel in range(_PEELS):
        worst = {case for case, _ in search.binding}
        if not (cases := [case for case in search.cases if case not in worst]):
            return np.full(len(fitted.outward), MOST_MARGIN)
        search = Search(cases, rules, rest)
        try:
            rest = search.run(lambda done, total, peel=peel: report(peel * total + done, _PEELS * total))  # type: ignore[misc]
        except Unexplainable:  # by rounding: the fitted bounds are the only ones left
            break
    free, size = ~rules.kept, np.maximum(sizes(fitted), np.finfo(float).tiny)
    losses, prices = fitted.outward - rest.outward, rules.prices.outward * free
    # Bounds stand in for each other, so one that lost nothing itself shares in what they lost together.
    together = prices @ losses / np.maximum(prices @ size, np.finfo(float).tiny)
    return np.clip(_EXTRAPOLATION * np.maximum(losses / size, together), LEAST_MARGIN, MOST_MARGIN)

"""From windows to bounds with a margin, and the test of such bounds on other windows."""

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from offline.identification.explanation import RESOLUTION, Bounds
from offline.identification.flow import Flow
from offline.identification.logs.windows import Window
from offline.identification.margin import margins_from_tails, sizes
from offline.identification.master import Rules
from offline.identification.prices import prices_along
from offline.identification.result import Finding
from offline.identification.search import TOLERANCE, Case, Search, Unexplainable
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.errors import InputError

Progress = Callable[[str, int, int], None]
"""A fit calls this with the name of its stage, the number of finished windows and their total."""

_PRICED_WINDOWS = 48  # enough for an average over the speeds of a drive
_EXACT_COSTS = 1.03  # states stay exact if that makes the tube no more than so many times as wide
_KEPT_SLACK = 0.02  # the most of a kept noise that is put down to switches within a piece
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread most evenly over a circle

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `tightest` bounds, the `margins` on their outward entries, and the `search` that found them."""

    tightest: Bounds
    margins: Floats
    search: Search

    @property
    def bounds(self) -> Bounds:
        """The bounds with their margins. Exact states have the noise that counts as none."""
        rules = self.search.rules
        wide = self.tightest.with_outward(self.tightest.outward + self.margins * sizes(self.tightest))
        return replace(
            wide,
            noise=np.where(
                rules.exact, np.maximum(wide.noise, rules.prices.negligible_noise(wide)), wide.noise
            ),
        )


def spread(items: Sequence[Item]) -> list[Item]:
    """Reorder so that each first few come from all parts of the sequence."""
    return [items[index] for index in np.argsort(np.arange(len(items)) * _GOLDEN % 1)]


def rules_for(flow: Flow, windows: Sequence[Window], keep: Collection[str]) -> Rules:
    """Leave every bound free but those to `keep`, and those of disturbances without effect in the logs."""
    vehicle, prices = flow.vehicle, prices_along(flow, spread(windows)[:_PRICED_WINDOWS])
    lower, upper = vehicle.disturbance_bounds.T
    stated = Bounds(lower, upper, vehicle.noise, flow.constants)
    fixed = np.array([symbol.name in keep for symbol in vehicle.disturbances], bool)
    if not prices.felt.all():
        fixed |= ~prices_along(flow, windows).felt
    known = np.array([symbol.name in keep for symbol in vehicle.states])
    exact = known & (vehicle.noise < RESOLUTION)
    kept = np.concatenate([fixed, fixed, known & ~exact])
    floor = np.concatenate([np.full(2 * len(fixed), -np.inf), np.full(len(known), RESOLUTION)])
    slack = np.minimum(prices.negligible_noise(stated), _KEPT_SLACK * stated.noise)
    values = replace(stated, noise=stated.noise + slack).outward
    return Rules(prices, stated, np.where(kept, values, floor), np.where(kept, values, np.inf), exact)


def estimate(cases: Sequence[Case], rules: Rules, margin: float | None, progress: Progress) -> Estimate:
    """Fit bounds to windows. Without a `margin`, each bound gets its own."""
    search = Search(spread(cases), rules, starting_bounds(rules), frees_constants=True)
    tightest = search.run(partial(progress, "Fitting windows"))
    if (exact := _nearly_exact(rules, tightest)).any():
        with suppress(Unexplainable):
            cost = _EXACT_COSTS * rules.prices.of(tightest)
            other = Search(search.cases, replace(rules, exact=rules.exact | exact), tightest, most_cost=cost)
            tightest, search = other.run(partial(progress, "Trying exact states")), other
    if margin is None:
        margins = margins_from_tails(search, tightest, partial(progress, "Choosing margins"))
    else:
        margins = np.full(len(tightest.outward), margin)
    return Estimate(tightest, np.where(rules.kept, 0, margins), search)


def starting_bounds(rules: Rules) -> Bounds:
    """Bounds too tight for any log, so that the result owes nothing to those of the file."""
    stated = rules.stated
    centre = np.clip(0, stated.lower, stated.upper)
    outward = np.concatenate([RESOLUTION - centre, RESOLUTION + centre, np.zeros_like(stated.noise)])
    return stated.with_outward(np.clip(outward, rules.least, rules.most))


def examine(cases: Sequence[Case], bounds: Bounds, report: Callable[[int, int], None]) -> tuple[Finding, ...]:
    """Try to explain each window within the bounds."""
    findings = []
    for done, case in enumerate(cases, 1):
        with suppress(InputError):  # a window that defeats the solver is not explained
            case.explain(bounds)
        factor = case.factor(bounds)
        findings.append(Finding(case.window, case.motion, factor, factor <= 1 + TOLERANCE))
        report(done, len(cases))
    return tuple(findings)


def _nearly_exact(rules: Rules, bounds: Bounds) -> Bools:
    """The states that have no noise in the file, and next to none in the fit."""
    cheap = rules.prices.noise * bounds.noise < (_EXACT_COSTS - 1) * rules.prices.of(bounds)
    return (
        (rules.stated.noise == 0)
        & ~rules.exact
        & (cheap | (bounds.noise <= rules.prices.negligible_noise(bounds)))
    )

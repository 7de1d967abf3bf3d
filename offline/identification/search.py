"""Finds the cheapest bounds that explain many windows, by Benders' decomposition.

Each window that the bounds in hand do not explain gives a cut, which is a linear inequality on the bounds.
The cheapest bounds that meet all cuts are tried next. Few windows ever give a cut, so the time is linear in
their number.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from offline.identification.explanation import RESOLUTION, Bounds, Cut, Linearisation, Solution, needed_by
from offline.identification.flow import Flow, Motion
from offline.identification.logs.windows import Window
from offline.identification.master import Rules, cheapest
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

TOLERANCE = 0.005
"""A window counts as explained if it needs no more than this share beyond the bounds."""

_ATTEMPTS = 4  # linearisations to try, until the true equations agree with one
_CORRECTIONS = 8  # of one solution, toward a motion of the true equations within the bounds
_FIRST_BATCH = 4  # windows; each further batch is as large as all before it
_MOST_CUTS = 60  # from one window at a time
_MOST_SWEEPS = 25  # over the windows that set the bounds
_MOST_PASSES = 6  # over all windows
_FREE_PASSES = 2  # in which the constants may change, which voids all motions found
_MOVED = 0.01  # a constant that changes by this share calls for a new linearisation
_LIFTS = (0.1, 0.01, 0.0)  # the least share of the cost that any bound gets while cuts are sought


class Unexplainable(InputError):
    """No bounds that the rules allow explain a window."""


class Case:
    """A window, the best motion of the true equations that was found for it, and the cuts that it gave."""

    def __init__(self, flow: Flow, window: Window) -> None:
        self.flow, self.window = flow, window
        self.linear = Linearisation(flow, window, flow.first_guess(window))
        self.motion: Motion | None = None
        self.needs: Bounds | None = None
        self.multipliers: list[Floats] = []
        self.cuts: list[Cut] = []

    def factor(self, bounds: Bounds) -> float:
        """By what factor the bounds must grow to hold the motion in hand."""
        if self.needs is None or not np.array_equal(self.needs.constants, bounds.constants):
            return np.inf
        return bounds.factor_to_hold(self.needs)

    def explain(self, bounds: Bounds, gives_up: bool = False) -> Solution | None:
        """Look for a motion within the bounds. If it `gives_up`, return the first sign that there is none."""
        for _ in range(_ATTEMPTS):
            if self.factor(bounds) <= 1 + TOLERANCE:
                break
            if _moved(self.linear.motion.constants, bounds.constants):
                self._linearise(self.linear.motion._replace(constants=bounds.constants))
            solution = self.linear.solve(bounds)
            if gives_up and solution.factor > 1 + TOLERANCE / 2:
                return solution
            if self._approach(solution, bounds):
                break
        return None

    def _approach(self, solution: Solution, bounds: Bounds) -> bool:
        """Seek a motion of the true equations that is as good as a solution of the linear ones."""
        aim = max(solution.factor, 1) + TOLERANCE / 4
        guess: Motion | None = solution.motion
        for _ in range(_CORRECTIONS):
            if guess is None:
                break
            if (motion := self.linear.confirm(self.flow, guess, bounds)) is None:
                with suppress(InputError):  # the guess lies outside the equations' domain
                    self._linearise(guess)
                break
            needs = needed_by(self.window, motion)
            if (factor := bounds.factor_to_hold(needs)) < self.factor(bounds):
                self.motion, self.needs = motion, needs
            reached = factor <= max(1 + TOLERANCE, aim + TOLERANCE / 4)
            if self.cuts or factor > 1 + TOLERANCE:
                self._linearise(motion)
            if reached:
                return factor <= 1 + TOLERANCE or self._agrees(factor, bounds)
            guess = self.linear.nearest(bounds, aim)
        return False

    def _agrees(self, factor: float, bounds: Bounds) -> bool:
        """Whether the linearisation along the new motion promises no better one."""
        return self.linear.solve(bounds).factor > factor * (1 - TOLERANCE) > 1

    def add_cut(self, solution: Solution) -> None:
        self.multipliers.append(solution.multipliers)
        self.cuts.append(self.linear.cut(solution.multipliers))

    def _linearise(self, motion: Motion) -> None:
        self.linear = Linearisation(self.flow, self.window, motion)
        self.cuts = [self.linear.cut(multipliers) for multipliers in self.multipliers]


class Search:
    """The state of one search. `binding` holds the cases that set its `bounds`, with their multipliers."""

    def __init__(
        self,
        cases: Sequence[Case],
        rules: Rules,
        start: Bounds,
        frees_constants: bool = False,
        most_cost: float = np.inf,
    ) -> None:
        self.cases, self.rules, self.bounds = cases, rules, start
        self.binding: list[tuple[Case, Floats]] = []
        self._anchor = start.constants if frees_constants and len(start.constants) else None
        self._most_cost, self._last = most_cost, cases[0]

    def run(self, report: Callable[[int, int], None]) -> Bounds:
        """Find the bounds. They hold a motion of the true equations for every window."""
        if any(case.cuts for case in self.cases):
            self._update()
        else:
            for lift in _LIFTS:
                self._sweep(self.cases[:_FIRST_BATCH], lift)
        done = 0
        while done < len(self.cases):
            batch = self.cases[done : max(2 * done, _FIRST_BATCH)]
            for case in batch:
                self._sweep([case])
                report(done := done + 1, len(self.cases))
            self._settle()
        for number in range(1, _MOST_PASSES):
            if number == _FREE_PASSES:
                self._anchor = None
            start = self.bounds
            self._sweep(self.cases)
            if not self._differs(start):
                break
            self._settle()
        return self._hull()

    def _settle(self) -> None:
        """Go over the windows that have given cuts until they ask for nothing more."""
        for _ in range(_MOST_SWEEPS):
            start = self.bounds
            self._sweep([case for case in self.cases if case.cuts])
            changed = self._differs(start)
            if self._anchor is not None and not changed and _moved(self._anchor, self.bounds.constants):
                self._anchor = self.bounds.constants
            before = self.bounds
            self._update()  # new linearisations have changed the cuts
            saving = 1 - self.rules.prices.of(self.bounds) / self.rules.prices.of(before)
            if not changed and saving < TOLERANCE:
                self.bounds = before
                return

    def _differs(self, before: Bounds) -> bool:
        """Whether the bounds have changed by so much that it is worth looking at the windows again."""
        prices, now = self.rules.prices, self.bounds
        if self._anchor is not None and not np.array_equal(before.constants, now.constants):
            return True
        return bool(prices.outward @ np.abs(now.outward - before.outward) > TOLERANCE * prices.of(now))

    def _sweep(self, cases: Sequence[Case], lift: float = 0) -> None:
        """Make the bounds explain each case in turn."""
        for case in cases:
            for _ in range(_MOST_CUTS):
                if (solution := case.explain(self._lifted(lift), gives_up=True)) is None:
                    break
                case.add_cut(solution)
                self._last = case
                self._update()
        if lift:
            self._update()

    def _lifted(self, share: float) -> Bounds:
        """The bounds with none near zero. Cuts that are found at zero tell little."""
        bounds, prices = self.bounds, self.rules.prices
        cost = share * prices.of(bounds) / len(bounds.outward)
        more = np.maximum(cost / prices.disturbances - bounds.radius, 0)
        return replace(
            bounds,
            lower=bounds.lower - more,
            upper=bounds.upper + more,
            noise=np.maximum(bounds.noise, cost / prices.noise),
        )

    def _update(self) -> None:
        cuts = [cut for case in self.cases for cut in case.cuts]
        found = cheapest(cuts, self.rules, self.bounds, self._anchor)
        if found is None or self.rules.prices.of(found[0]) > self._most_cost:
            raise self._unexplainable(self._last)
        self.bounds, binds = found
        sources = [(case, multipliers) for case in self.cases for multipliers in case.multipliers]
        self.binding = [source for source, bound in zip(sources, binds, strict=True) if bound]

    def _hull(self) -> Bounds:
        """Widen the bounds, by what the tolerances have left open, until they hold each window's motion."""
        self._anchor, self._most_cost = None, np.inf
        free = self.rules
        for case in self.cases:
            if case.factor(self.bounds) > 1 + TOLERANCE:
                self.rules = replace(
                    free,
                    least=np.maximum(free.least, self.bounds.outward),
                    most=np.maximum(free.most, self.bounds.outward),
                )
                binding = self.binding
                self._sweep([case])
                self.rules, self.binding = free, binding
        outward = self.bounds.outward
        for case in self.cases:
            if case.needs is None or np.isinf(case.factor(self.bounds)):
                raise InputError(
                    f"{case.window}: found no motion of the model near these rows. Check their values and "
                    "units, or try a shorter `--window`."
                )
            outward = np.maximum(outward, case.needs.outward)
        found = self.bounds.with_outward(np.where(free.kept, free.most, outward))
        for case in self.cases:
            if case.factor(found) > 1 + TOLERANCE:
                raise self._unexplainable(case)
        return found

    @staticmethod
    def _unexplainable(case: Case) -> Unexplainable:
        return Unexplainable(
            f"{case.window}: with the bounds that are kept, no others explain these rows. Look there for an "
            "outlier, keep fewer bounds, or give the model a disturbance for what it leaves out."
        )


def _moved(before: Floats, after: Floats) -> bool:
    return bool((np.abs(after - before) > _MOVED * np.abs(before) + RESOLUTION**2).any())

"""One planning cycle: line the guide up with the present, certify it, and search if that fails."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.replanning.backup import Closer
from controller.replanning.budget import Budget
from controller.replanning.scheduler import Navigator
from controller.safety.certificate import Certificate
from controller.safety.chain import cut
from controller.steering.nominal_plan import Bench, Guide, restart, stands_still
from controller.steering.steering import Vehicle, start_speed
from zonoplan._base.arrays import Floats

_URGENCY = 2.0  # how many budgets a cycle may spend when the guide has failed


@dataclass(frozen=True, eq=False)
class Moment:
    """The situation at the start of a cycle.

    Attributes
    ----------
    now, switch
        The samples of the measurement, and at which the new plan takes over.
    interval
        The periods that may pass until the next cycle.
    plan
        The plan that runs until the switch.
    is_braked
        Whether the brake has held since before the measurement, so that the state will not change.
    is_threatened
        Whether new predictions have voided the plan.
    history
        The measurements at recent samples, this one included.
    """

    now: int
    switch: int
    interval: int
    plan: Certificate
    is_braked: bool
    is_threatened: bool
    history: Mapping[int, Floats]


class Cycles:
    """Makes certificates.

    A certificate may start in the past, at a measurement of that time. That is sound only if its links are
    the very ones that have run since and will run until the switch, which `_anchor` alone decides.
    """

    def __init__(
        self, vehicle: Vehicle, bench: Bench, navigator: Navigator, closer: Closer, every: int, ends_at: float
    ) -> None:
        self._vehicle, self._bench, self._navigator, self._closer = vehicle, bench, navigator, closer
        self._every, self._ends_at = every, ends_at
        calm = np.diff(vehicle.preview.calm)[:, 0]
        slight = 0.03 * vehicle.tables.bound[:, : vehicle.tables.states].min(axis=0)
        self._stillness = np.where(np.isfinite(calm), calm, slight)

    def first(self, time: float, measured: Floats, budget: Budget) -> Certificate | None:
        """Plan from nothing, at sample 0."""
        navigator = self._navigator
        navigator.start(time, measured)
        stem = navigator.stem(0, None, measured)
        for guide in navigator.first_guides(stem, budget):
            if certificate := self._certify(guide, measured, 0, self._every, budget):
                navigator.adopt(guide)
                return certificate
        return self._closer.halt(navigator.scene, stem, measured, time, 0, self._ends_at)

    def next(self, moment: Moment, budget: Budget) -> Certificate | None:
        """Plan anew, and then spend the rest of the budget on the guide."""
        navigator, reach = self._navigator, 2 * moment.switch - moment.now + moment.interval
        if self._may_hover(moment, reach):
            navigator.think(reach, self._every, budget)
            return None
        certificate, guide = None, self._aligned(moment)
        if guide is not None and (anchor := self._anchor(guide, moment)) is not None:
            certificate = self._certify(guide, anchor, moment.switch, reach, budget)
        if certificate is not None:
            navigator.guide = guide
        else:
            budget.work *= _URGENCY
            certificate = self._recover(moment, reach, budget)
        navigator.think(reach, self._every, budget)
        return certificate

    def is_waiting(self, sample: int) -> bool:
        """Whether the guide has no motion in it from a sample on, and no other is to be expected."""
        guide = self._navigator.guide
        is_still = guide is None or self._stands_still(
            guide, max(sample, guide.start), max(sample, guide.end)
        )
        return is_still and self._navigator.has_given_up

    def _may_hover(self, moment: Moment, reach: int) -> bool:
        """Whether the plan in hand is to hover on. If renewed, it would drift with each measurement."""
        guide = self._navigator.guide
        if moment.plan.loop is None or moment.is_threatened or guide is None:
            return False
        return (guide.complete or guide.end > reach) and self._stands_still(
            guide, max(moment.now, guide.start), reach
        )

    def _recover(self, moment: Moment, reach: int, budget: Budget) -> Certificate | None:
        navigator, stem = self._navigator, self._stem(moment)
        anchor = self._anchor(stem, moment)
        if anchor is None:
            return None
        guide = navigator.search_urgently(stem, budget)
        certificate = None if guide is None else self._certify(guide, anchor, moment.switch, reach, budget)
        if certificate is not None:
            navigator.adopt(guide)
        elif moment.is_threatened:
            start = navigator.time_of(stem.start)
            return self._closer.halt(
                navigator.scene, stem, anchor, start, stem.end - stem.start, self._ends_at
            )
        return certificate

    def _certify(
        self, guide: Guide, anchor: Floats, switch: int, reach: int, budget: Budget
    ) -> Certificate | None:
        """Certify a guide as far as the sample `reach`, or rest from `switch` on if it waits until then."""
        scene, start = self._navigator.scene, self._navigator.time_of(guide.start)
        if self._stands_still(guide, switch, reach):
            resting = self._closer.halt(scene, guide, anchor, start, switch - guide.start, self._ends_at)
            if resting is not None:
                return resting
        return self._closer.close(scene, guide, anchor, start, reach - guide.start, self._ends_at, budget)

    def _stands_still(self, guide: Guide, first: int, last: int) -> bool:
        return stands_still(guide, self._vehicle.preview.calm, self._stillness, first, last)

    def _free_from(self, moment: Moment) -> int | None:
        """The sample at which any link may start from the present measurement, if there is one."""
        is_braked = moment.is_braked and moment.plan.steps == moment.plan.index(
            self._navigator.time_of(moment.now)
        )
        return moment.switch if is_braked or moment.switch == moment.now else None

    def _aligned(self, moment: Moment) -> Guide | None:
        """The guide from the present on, or else from the start of the link in progress."""
        guide, free = self._navigator.guide, self._free_from(moment)
        sample = moment.now if free is None else free
        if guide is None or guide.start > sample:
            return None
        if guide.end <= moment.switch:
            return (
                replace(guide.since(len(guide.chain)), start=sample)
                if guide.complete and free is not None
                else None
            )
        link = guide.link_at(sample)
        skip = sample - guide.start - int(guide.boundaries[link])
        if skip and free is not None:
            rest = np.empty_like(guide.chain[link])
            path = guide.path[sample - guide.start : guide.boundaries[link + 1] + 1]
            if restart(self._vehicle, self._bench, guide.chain[link], path, rest):
                return guide.since(link, skip, rest)
        return guide.since(link) if link else guide

    def _anchor(self, guide: Guide, moment: Moment) -> Floats | None:
        """The measurement from which to certify a guide, if the plan in hand leads the vehicle along it."""
        if guide.start == self._free_from(moment):
            return moment.history[moment.now]
        start, running = self._running(moment.plan, guide.start, moment.switch)
        steps = moment.switch - start
        agrees = guide.start == start and guide.end >= moment.switch
        agrees = agrees and np.array_equal(cut(guide.chain, steps), cut(running, steps))
        return moment.history.get(start) if agrees else None

    def _running(self, plan: Certificate, sample: int, until: int) -> tuple[int, Floats]:
        """A plan's links from the one in progress at a sample, and the sample at which that began.

        A hover's loop is written out often enough to last `until` a later sample.
        """
        time = self._navigator.time_of(sample)
        index = plan.index(time)
        link = int(plan.boundaries.searchsorted(index, side="right")) - 1
        chain = plan.chain[link:] if time > plan.start - plan.period / 2 else plan.chain[:0]
        if plan.loop is not None and len(chain):
            loop = plan.chain[plan.boundaries.searchsorted(plan.loop, side="right") - 1 :]
            chain = np.vstack([chain, *[loop] * (1 + (until - sample) // (plan.steps - plan.loop))])
        return sample - (index - int(plan.boundaries[link])), chain

    def _stem(self, moment: Moment) -> Guide:
        """The least that is decided already, and that ends where some primitive can start."""
        navigator, measured = self._navigator, moment.history[moment.now]
        free, (start, running) = (
            self._free_from(moment),
            self._running(moment.plan, moment.now, moment.switch),
        )
        if len(running) == 0 or (free is not None and moment.plan.loop is None and self.can_start(measured)):
            return navigator.stem(moment.switch, None, measured)
        whole = navigator.stem(start, running, measured)
        steps = min(moment.switch, whole.end) - start
        if not self.can_start(whole.path[steps]) or moment.plan.loop is not None:
            steps = int(whole.boundaries[whole.boundaries.searchsorted(steps)])
        return navigator.stem(start, cut(running, steps) if steps else None, whole.path[0])

    def can_start(self, state: Floats) -> bool:
        return not math.isnan(start_speed(self._vehicle, self._bench.options, state))

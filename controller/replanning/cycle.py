"""One planning cycle: line the guide up with the present, certify it, and search if that fails."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.scheduler import SearchScheduler
from controller.safety.certificate import Certificate
from controller.safety.chain import cut
from controller.safety.collision import Scene
from controller.steering.nominal_plan import NominalPlan, Scratch, restart, stands_still
from controller.steering.steering import SteeringModel, start_speed
from zonoplan._base.arrays import Floats

_URGENCY = 2.0  # how many budgets a cycle may spend when the guide has failed


@dataclass(frozen=True, eq=False)
class CycleInput:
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
        self,
        time_of: Callable[[int], float],
        model: SteeringModel,
        scratch: Scratch,
        scheduler: SearchScheduler,
        backup: BackupPlanner,
        every: int,
        ends_at: float,
    ) -> None:
        self._model, self._scratch, self._scheduler, self._backup = model, scratch, scheduler, backup
        self._time_of, self._every, self._ends_at = time_of, every, ends_at
        calm = np.diff(model.surrogate.calm)[:, 0]
        slight = 0.03 * model.tables.bound[:, : model.tables.states].min(axis=0)
        self._stillness = np.where(np.isfinite(calm), calm, slight)

    def first(self, scene: Scene, time: float, measured: Floats, budget: Budget) -> Certificate | None:
        """Plan from nothing, at sample 0."""
        scheduler, self._scene = self._scheduler, scene
        scheduler.start(measured)
        prefix = scheduler.committed_prefix(0, None, measured)
        for nominal in scheduler.first_plans(prefix, budget):
            if certificate := self._certify(nominal, measured, 0, self._every, budget):
                scheduler.adopt(nominal)
                return certificate
        return self._backup.halt(self._scene, prefix, measured, time, 0, self._ends_at)

    def next(self, scene: Scene, cycle: CycleInput, budget: Budget) -> Certificate | None:
        """Plan anew, and then spend the rest of the budget on the guide."""
        self._scene = scene
        scheduler, reach = self._scheduler, 2 * cycle.switch - cycle.now + cycle.interval
        if self._may_hover(cycle, reach):
            scheduler.improve_plan(reach, self._every, budget)
            return None
        certificate, nominal = None, self._aligned(cycle)
        if (
            nominal is not None
            and (initial_measurement := self._initial_measurement(nominal, cycle)) is not None
        ):
            certificate = self._certify(nominal, initial_measurement, cycle.switch, reach, budget)
        if certificate is not None:
            scheduler.nominal = nominal
        else:
            budget.work *= _URGENCY
            certificate = self._recover(cycle, reach, budget)
        scheduler.improve_plan(reach, self._every, budget)
        return certificate

    def is_waiting(self, sample: int) -> bool:
        """Whether the guide has no motion in it from a sample on, and no other is to be expected."""
        nominal = self._scheduler.nominal
        is_still = nominal is None or self._stands_still(
            nominal, max(sample, nominal.start), max(sample, nominal.end)
        )
        return is_still and self._scheduler.has_given_up

    def _may_hover(self, cycle: CycleInput, reach: int) -> bool:
        """Whether the plan in hand is to hover on. If renewed, it would drift with each measurement."""
        nominal = self._scheduler.nominal
        if cycle.plan.loop is None or cycle.is_threatened or nominal is None:
            return False
        return (nominal.complete or nominal.end > reach) and self._stands_still(
            nominal, max(cycle.now, nominal.start), reach
        )

    def _recover(self, cycle: CycleInput, reach: int, budget: Budget) -> Certificate | None:
        scheduler, prefix = self._scheduler, self._committed_prefix(cycle)
        initial_measurement = self._initial_measurement(prefix, cycle)
        if initial_measurement is None:
            return None
        nominal = scheduler.search_urgently(prefix, budget)
        certificate = (
            None
            if nominal is None
            else self._certify(nominal, initial_measurement, cycle.switch, reach, budget)
        )
        if certificate is not None:
            scheduler.adopt(nominal)
        elif cycle.is_threatened:
            start = self._time_of(prefix.start)
            return self._backup.halt(
                self._scene, prefix, initial_measurement, start, prefix.end - prefix.start, self._ends_at
            )
        return certificate

    def _certify(
        self, nominal: NominalPlan, initial_measurement: Floats, switch: int, reach: int, budget: Budget
    ) -> Certificate | None:
        """Certify a guide as far as the sample `reach`, or rest from `switch` on if it waits until then."""
        scene, start = self._scene, self._time_of(nominal.start)
        if self._stands_still(nominal, switch, reach):
            resting = self._backup.halt(
                scene, nominal, initial_measurement, start, switch - nominal.start, self._ends_at
            )
            if resting is not None:
                return resting
        return self._backup.close(
            scene, nominal, initial_measurement, start, reach - nominal.start, self._ends_at, budget
        )

    def _stands_still(self, nominal: NominalPlan, first: int, last: int) -> bool:
        return stands_still(nominal, self._model.surrogate.calm, self._stillness, first, last)

    def _free_from(self, cycle: CycleInput) -> int | None:
        """The sample at which any link may start from the present measurement, if there is one."""
        is_braked = cycle.is_braked and cycle.plan.steps == cycle.plan.index(self._time_of(cycle.now))
        return cycle.switch if is_braked or cycle.switch == cycle.now else None

    def _aligned(self, cycle: CycleInput) -> NominalPlan | None:
        """The guide from the present on, or else from the start of the link in progress."""
        nominal, free = self._scheduler.nominal, self._free_from(cycle)
        sample = cycle.now if free is None else free
        if nominal is None or nominal.start > sample:
            return None
        if nominal.end <= cycle.switch:
            return (
                replace(nominal.since(len(nominal.chain)), start=sample)
                if nominal.complete and free is not None
                else None
            )
        link = nominal.link_at(sample)
        skip = sample - nominal.start - int(nominal.boundaries[link])
        if skip and free is not None:
            rest = np.empty_like(nominal.chain[link])
            path = nominal.path[sample - nominal.start : nominal.boundaries[link + 1] + 1]
            if restart(self._model, self._scratch, nominal.chain[link], path, rest):
                return nominal.since(link, skip, rest)
        return nominal.since(link) if link else nominal

    def _initial_measurement(self, nominal: NominalPlan, cycle: CycleInput) -> Floats | None:
        """The measurement from which to certify a guide, if the plan in hand leads the vehicle along it."""
        if nominal.start == self._free_from(cycle):
            return cycle.history[cycle.now]
        start, running = self._running(cycle.plan, nominal.start, cycle.switch)
        steps = cycle.switch - start
        agrees = nominal.start == start and nominal.end >= cycle.switch
        agrees = agrees and np.array_equal(cut(nominal.chain, steps), cut(running, steps))
        return cycle.history.get(start) if agrees else None

    def _running(self, plan: Certificate, sample: int, until: int) -> tuple[int, Floats]:
        """A plan's links from the one in progress at a sample, and the sample at which that began.

        A hover's loop is written out often enough to last `until` a later sample.
        """
        time = self._time_of(sample)
        index = plan.index(time)
        link = int(plan.boundaries.searchsorted(index, side="right")) - 1
        chain = plan.chain[link:] if time > plan.start - plan.period / 2 else plan.chain[:0]
        if plan.loop is not None and len(chain):
            loop = plan.chain[plan.boundaries.searchsorted(plan.loop, side="right") - 1 :]
            chain = np.vstack([chain, *[loop] * (1 + (until - sample) // (plan.steps - plan.loop))])
        return sample - (index - int(plan.boundaries[link])), chain

    def _committed_prefix(self, cycle: CycleInput) -> NominalPlan:
        """The least that is decided already, and that ends where some primitive can start."""
        scheduler, measured = self._scheduler, cycle.history[cycle.now]
        free, (start, running) = (
            self._free_from(cycle),
            self._running(cycle.plan, cycle.now, cycle.switch),
        )
        if len(running) == 0 or (free is not None and cycle.plan.loop is None and self.can_start(measured)):
            return scheduler.committed_prefix(cycle.switch, None, measured)
        whole = scheduler.committed_prefix(start, running, measured)
        steps = min(cycle.switch, whole.end) - start
        if not self.can_start(whole.path[steps]) or cycle.plan.loop is not None:
            steps = int(whole.boundaries[whole.boundaries.searchsorted(steps)])
        return scheduler.committed_prefix(start, cut(running, steps) if steps else None, whole.path[0])

    def can_start(self, state: Floats) -> bool:
        return not math.isnan(start_speed(self._model, self._scratch.options, state))

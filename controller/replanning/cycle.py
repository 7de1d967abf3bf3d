"""One planning cycle: line the nominal plan up with the present, certify it, and search if that fails."""

import math
from dataclasses import replace

import numpy as np

from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.scheduler import SearchScheduler
from controller.safety.builder import CertificateBuilder
from controller.safety.certificate import Certificate
from controller.safety.chain import cut
from controller.safety.collision import CLEAR
from controller.safety.cycle_input import CycleInput
from controller.safety.supervisor import Supervisor
from controller.search.hindrance import Hindrance
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, restart, stands_still
from controller.steering.steering import SteeringModel, start_speed
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

_CYCLE_TIME = 0.1  # seconds from one cycle to the next, at most; a tube hardly widens in that time
_URGENCY = 2.0  # how many budgets a cycle may spend when the nominal plan has failed
_MOST_MISSED = 10  # cycles for which a plan puts off braking, however many were missed
_FIRST_PAUSE = 1.0  # `Units.time` between two wide searches that fail; each further pause is twice as long
_LONG_PLAN = 8.0  # `Units.time`; longer than those that an urgent search finds
_STILL = 0.03  # the share of a state's error bound by which a plan that waits may creep


class Cycles:
    """Finds certificates for the supervisor.

    Attributes
    ----------
    every
        Control periods from one cycle to the next.
    """

    def __init__(
        self,
        platform: Platform,
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        model: SteeringModel,
        scratch: Scratch,
        holding: Holding,
    ) -> None:
        self._supervisor, self._scheduler, self._model, self._scratch = supervisor, scheduler, model, scratch
        self._platform, self._holding = platform, holding
        self._backup = BackupPlanner(
            model, scratch, holding, platform.delay if platform.rest is not None else 0
        )
        self._builder: CertificateBuilder | None = None
        self.every = max(1, int(_CYCLE_TIME / model.frame.period + 1e-9))
        self._last = 0  # the sample of the last cycle
        self._first_pause = max(1, round(_FIRST_PAUSE * model.surrogate.units.time / model.frame.period))
        self._pause, self._next_wide = self._first_pause, 0  # periods, and the sample that ends them
        self._stop: Certificate | None = None  # the latest that only stops, in a place that stays clear
        self._interval = self.every  # the periods that may pass until the next
        rest_bounds = np.diff(model.surrogate.rest_bounds)[:, 0]
        self._near = model.tables.bound[:, : model.tables.states].min(
            axis=0
        )  # errors that all primitives admit
        slight = _STILL * self._near
        self._stillness = np.where(np.isfinite(rest_bounds), rest_bounds, slight)

    @property
    def is_due(self) -> bool:
        """Whether the present sample is one for a cycle."""
        return self._supervisor.now - self._last >= self.every

    @property
    def refusal(self) -> int:
        """Why the certifier refused the first chain of the last proof. See `CertificateBuilder.refusal`."""
        return CLEAR if self._builder is None else self._builder.refusal

    @property
    def hindrance(self) -> Hindrance | None:
        """What blocks the way, as long as none to a goal was found."""
        return self._scheduler.hindrance

    def first(self, budget: Budget) -> Certificate | None:
        """Plan from nothing."""
        scheduler, cycle = self._scheduler, self._supervisor.begin_cycle(lead=0)
        self._last, self._interval = cycle.now, self.every
        self._pause, self._next_wide = self._first_pause, 0
        scheduler.start(self._state_of(cycle))
        return self._set_off(cycle, self._in_flight_prefix(cycle), budget)

    def _set_off(self, cycle: CycleInput, prefix: NominalPlan, budget: Budget) -> Certificate | None:
        """Certify the first plan that can be, or else a stop."""
        for nominal in self._scheduler.first_plans(prefix, budget):
            if certificate := self._certify(nominal, cycle, cycle.committed_until + self.every, budget):
                self._scheduler.adopt(nominal)
                return certificate
        return self._halt(prefix, prefix.end)

    def next(self, lead: int, budget: Budget) -> Certificate | None:
        """Plan for a switch `lead` periods from now, and spend the rest of the budget on the nominal plan.

        After a fault that stays, the vehicle stops as soon as it can do so in a place that stays clear.
        """
        cycle = self._supervisor.begin_cycle(lead)
        # After cycles were missed, plans leave time for that to happen again before they brake.
        missed = min(2 * (cycle.now - self._last) - self.every, _MOST_MISSED * self.every)
        self._last, self._interval = cycle.now, max(self.every, self._interval - 1, missed)
        until = cycle.committed_until + lead + self._interval  # from there on, the next cycle's plan acts
        if self._supervisor.is_latched:
            if cycle.plan is not None and cycle.plan is self._stop and not cycle.is_threatened:
                return None
            if (stop := self._clear_stop(cycle)) is not None:
                return stop
        return self._go_on(cycle, until, budget)

    def _go_on(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        """Certify the nominal plan, or a new one, up to the sample `until`."""
        scheduler, certificate, tries = self._scheduler, None, self._backup.tries
        if not self._may_hover(cycle, until):
            nominal = self._aligned(cycle, scheduler.nominal)
            if nominal is not None and cycle.admits(nominal.start, nominal.chain):
                certificate = self._certify(nominal, cycle, until, budget)
            if certificate is not None:
                scheduler.nominal = nominal
            else:
                budget.work *= _URGENCY
                certificate = self._search_anew(cycle, until, budget)
        if certificate is not None:
            self._pause, self._next_wide = (
                self._first_pause,
                min(self._next_wide, cycle.now + self._first_pause),
            )
        scheduler.improve_plan(until, self.every, budget, proofs=self._backup.tries - tries)
        return certificate

    def search_on(self, budget: Budget) -> None:
        """Use a sample at which no cycle is due."""
        ahead = self._platform.loop_delay + self._interval
        self._scheduler.search_on(self._supervisor.now + ahead, budget)

    def is_waiting(self) -> bool:
        """Whether the nominal plan has no motion left in it, and no other is to be expected."""
        nominal, now = self._scheduler.nominal, self._supervisor.now
        is_still = nominal is None or self._stands_still(
            nominal, max(now, nominal.start), max(now, nominal.end)
        )
        return is_still and self._scheduler.has_given_up

    def can_start(self, state: Floats) -> bool:
        """Whether some primitive starts at a state."""
        return not math.isnan(start_speed(self._model, self._scratch.options, state))

    def _may_hover(self, cycle: CycleInput, until: int) -> bool:
        """Whether the plan in hand is to hover on. If renewed, it would drift with each measurement."""
        nominal = self._scheduler.nominal
        if not _hovers(cycle) or cycle.is_threatened or nominal is None:
            return False
        return (nominal.complete or nominal.end > until) and self._stands_still(
            nominal, max(cycle.now, nominal.start), until
        )

    def _clear_stop(self, cycle: CycleInput) -> Certificate | None:
        prefix = self._committed_prefix(cycle)
        stop = self._halt(prefix, prefix.end) if cycle.admits(prefix.start, prefix.chain) else None
        self._stop = stop if stop is not None and stop.clear_at_rest else None
        return self._stop

    def _search_anew(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        """Certify a short new nominal plan. If the plan in hand is void, try a stop, then a wide search."""
        prefix = self._committed_prefix(cycle)
        if not cycle.admits(prefix.start, prefix.chain):
            return None
        if self._lacks_only_a_stop(cycle):  # a search would find that plan again
            return self._halt(prefix, prefix.end)
        is_emergency = cycle.is_threatened or cycle.plan is None
        nominal = self._scheduler.search_urgently(prefix, budget)
        if nominal is not None and (certificate := self._certify(nominal, cycle, until, budget)) is not None:
            self._scheduler.adopt(nominal)
            return certificate
        if not is_emergency:
            return None
        stop = self._halt(prefix, prefix.end)
        if stop is not None and stop.clear_at_rest:
            return stop
        self._keep_unproved(nominal)
        # The builder holds one proof at a time, so a stop that may be hit at rest is proved again.
        return self._search_widely(prefix, cycle, until, budget) or (stop and self._halt(prefix, prefix.end))

    def _search_widely(
        self, prefix: NominalPlan, cycle: CycleInput, until: int, budget: Budget
    ) -> Certificate | None:
        """Search with the effort of a first plan, unless that has failed a short while ago.

        A nominal plan beyond doubt ends the search even if it has no way to rest. A wider search would only
        find that plan again.
        """
        if not budget.may_search or (cycle.plan is None and cycle.now < self._next_wide):
            return None
        work, budget.work = budget.work, math.inf
        try:
            for nominal in self._scheduler.emergency_plans(prefix, budget):
                if (certificate := self._certify(nominal, cycle, until, budget)) is not None:
                    self._scheduler.adopt(nominal)
                    return certificate
                self._keep_unproved(nominal)
                if not nominal.doubtful:
                    break
        finally:
            budget.work = work
        self._pause, self._next_wide = 2 * self._pause, cycle.now + self._pause
        return None

    def _lacks_only_a_stop(self, cycle: CycleInput) -> bool:
        """Whether no certificate is in force, though the vehicle is on a long nominal plan beyond doubt."""
        nominal, model = self._scheduler.nominal, self._model
        if cycle.plan is not None or nominal is None or nominal.doubtful or nominal.start > cycle.now:
            return False
        if (nominal.end - cycle.now) * model.frame.period <= _LONG_PLAN * model.surrogate.units.time:
            return False
        return bool(
            (np.abs(nominal.path[cycle.now - nominal.start] - self._state_of(cycle)) <= self._near).all()
        )

    def _keep_unproved(self, nominal: NominalPlan | None) -> None:
        """Keep a plan that has no proof, if it is the longest. It may still be the least harmful way."""
        kept = self._scheduler.nominal
        if nominal is not None and (kept is None or nominal.end >= kept.end):
            self._scheduler.adopt(nominal)

    def _certify(
        self, nominal: NominalPlan, cycle: CycleInput, until: int, budget: Budget
    ) -> Certificate | None:
        """Certify a nominal plan up to the sample `until`, or rest from the switch on if it only waits."""
        if self._stands_still(nominal, cycle.committed_until, until):
            resting = self._halt(nominal, cycle.committed_until)
            if resting is not None:
                return resting
        return self._backup.certify(self._begin(nominal), nominal, until - nominal.start, budget)

    def _halt(self, nominal: NominalPlan, sample: int) -> Certificate | None:
        """Certify a nominal plan up to a sample, and a stop from there."""
        return self._backup.halt(self._begin(nominal), nominal, sample - nominal.start)

    def _begin(self, nominal: NominalPlan) -> CertificateBuilder:
        delay = self._platform.loop_delay
        planned = self._holding.planned_inputs(nominal.chain, delay) if delay else None
        self._builder = self._supervisor.begin_proof(nominal.start, planned)
        return self._builder

    def _stands_still(self, nominal: NominalPlan, first: int, last: int) -> bool:
        return stands_still(nominal, self._model.surrogate.rest_bounds, self._stillness, first, last)

    def _aligned(self, cycle: CycleInput, nominal: NominalPlan | None) -> NominalPlan | None:
        """A nominal plan from the present on, or else from the start of the link in progress."""
        free = cycle.free_from
        sample = cycle.now if free is None else free
        if nominal is None or nominal.start > sample:
            return None
        if nominal.end <= cycle.committed_until:
            if not nominal.complete or free is None:
                return None
            if cycle.delay == 0:
                return replace(nominal.since(len(nominal.chain)), start=sample)
            return replace(
                self._in_flight_prefix(cycle),
                arrival=nominal.arrival,
                complete=True,
                doubtful=nominal.doubtful,
            )
        link = nominal.link_at(sample)
        skip = sample - nominal.start - int(nominal.boundaries[link])
        if skip and free is not None:
            remainder = np.empty_like(nominal.chain[link])
            path = nominal.path[sample - nominal.start : nominal.boundaries[link + 1] + 1]
            if restart(self._model, self._scratch, nominal.chain[link], path, remainder):
                return nominal.since(link, skip, remainder)
        return nominal.since(link) if link else nominal

    def _committed_prefix(self, cycle: CycleInput) -> NominalPlan:
        """The least that is decided already, and that ends where some primitive can start."""
        scheduler, measured = self._scheduler, self._state_of(cycle)
        start, running = cycle.running_links(cycle.now)
        is_free = cycle.free_from is not None and not _hovers(cycle) and self.can_start(measured)
        if len(running) == 0 or is_free:
            return self._in_flight_prefix(cycle)
        whole = scheduler.committed_prefix(start, running, measured)
        steps = min(cycle.committed_until, whole.end) - start
        if not self.can_start(whole.path[steps]) or _hovers(cycle):
            steps = int(whole.boundaries[whole.boundaries.searchsorted(steps)])
        return scheduler.committed_prefix(start, cut(running, steps) if steps else None, whole.path[0])

    def _in_flight_prefix(self, cycle: CycleInput) -> NominalPlan:
        """A plan from the measured state that gives just the inputs in flight, if there are any."""
        state, chain = self._state_of(cycle), None
        if cycle.delay:
            chain = self._holding.links(
                state, cycle.measured[len(self._platform.states) :].reshape(cycle.delay, -1)
            )
        return self._scheduler.committed_prefix(
            cycle.switch, chain if chain is not None and len(chain) else None, state
        )

    def _state_of(self, cycle: CycleInput) -> Floats:
        """The latest measurement as a reference state, in which no feedback is in flight."""
        return self._platform.padded(cycle.measured[: len(self._platform.states)])


def _hovers(cycle: CycleInput) -> bool:
    """Whether the plan in hand ends by hovering."""
    return cycle.plan is not None and cycle.plan.loop is not None

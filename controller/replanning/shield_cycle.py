"""The cycles of a shield: certify the wanted input for one period, or else the nearest one that can be."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.scheduler import SearchScheduler
from controller.replanning.shield_stops import ShieldStops, holding_course
from controller.safety.certificate import Certificate
from controller.safety.certifier import OUTSIDE_SETS
from controller.safety.collision import CLEAR
from controller.safety.cycle_input import CycleInput
from controller.safety.supervisor import Supervisor
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch
from controller.steering.steering import SteeringModel
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

_HALVINGS = 2  # of the way from an input that is safe to the wanted one; each costs a proof
_KEPT_FOR = 4  # periods in which the entries that were changed keep their values, before the next such search
_ALIKE = 1e-4  # of an input's range; entries that differ by less are not worth a proof


class _Change(NamedTuple):
    """The entries of an input that were changed, with NaN for the others, and whether its stop had leeway."""

    entries: Floats
    has_leeway: bool


class ShieldCycles(Cycles):
    """Finds certificates that start with given inputs, in every period.

    Attributes
    ----------
    wanted : (m,)
        The input for the next cycle.
    verdict
        On the library's nearest input to it: `CLEAR`, a contact, another refusal, or `EXPOSED`.
    """

    def __init__(
        self,
        platform: Platform,
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        model: SteeringModel,
        scratch: Scratch,
        holding: Holding,
        backup: BackupPlanner | None,
    ) -> None:
        super().__init__(platform, supervisor, scheduler, holding_course(model), scratch, holding)
        self._backup, self.every = backup or self._backup, 1
        self._stops = ShieldStops(supervisor, model, scratch, self._backup, self._begin)
        self._ranges = np.diff(platform.input_limits)[:, 0]
        self.wanted, self.verdict = np.zeros(len(platform.inputs)), CLEAR
        self._change, self._kept_until = _Change(self.wanted, has_leeway=True), 0  # the last one; a sample

    def _set_off(self, cycle: CycleInput, prefix: NominalPlan, budget: Budget) -> Certificate | None:
        self._kept_until = 0
        return self._go_on(cycle, cycle.committed_until + 1, budget)

    def _go_on(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        state, in_flight = self._state_of(cycle), cycle.measured[len(self._platform.states) :]
        stops, in_flight = self._stops, in_flight.reshape(cycle.delay, len(self._ranges))
        is_void = cycle.plan is None or cycle.is_threatened
        must_stay_clear = cycle.plan is not None and not is_void and not stops.is_exposed(cycle.plan)
        if not is_void:  # a nominal plan serves only an emergency, and would be tested against each report
            self._scheduler.adopt(None)

        def chain_of(*inputs: Floats) -> Floats:
            return self._holding.links(state, np.vstack([in_flight, *inputs]))

        def attempt(change: _Change) -> Certificate | None:
            inputs = np.where(np.isnan(change.entries), self.wanted, change.entries)
            return stops.after(chain_of(inputs), leeway=change.has_leeway)

        is_usable, self.verdict = bool(np.isfinite(self.wanted).all()), OUTSIDE_SETS
        stops.prepare(cycle.switch, state, must_stay_clear=must_stay_clear)
        if is_usable:
            certificate, self.verdict = stops.after_wanted(chain_of(self.wanted))
            if certificate is not None:
                self._kept_until = 0
                return certificate
            if stops.waits_at_junction(cycle.plan):  # any nearer input would only rock it
                return None
            if cycle.now < self._kept_until and (certificate := attempt(self._change)) is not None:
                return certificate

        stop = stops.at_once(chain_of())
        if stop is None or (must_stay_clear and stops.is_exposed(stop)):
            return self._search_anew(cycle, until, budget) if is_void else None
        if not is_usable:
            return stop
        safe = stop.feedforward[cycle.delay] if stop.steps > cycle.delay else 0 * self.wanted
        certificate, self._change = self._nearest(attempt, safe, budget)
        self._kept_until = cycle.now + _KEPT_FOR
        return certificate or stops.at_once(chain_of())

    def _nearest(
        self, attempt: Callable[[_Change], Certificate | None], safe: Floats, budget: Budget
    ) -> tuple[Certificate | None, _Change]:
        """Move from a safe input towards the wanted one. There is no certificate if no move was proved."""

        def change_to(inputs: Floats, *, has_leeway: bool) -> _Change:
            return _Change(np.where(inputs == self.wanted, math.nan, inputs), has_leeway)

        unsafe, certificate, best = np.clip(self.wanted, *self._platform.input_limits.T), None, None
        for mixed in self._mixtures(unsafe, safe):
            if not budget.is_late() and (
                certificate := attempt(change := change_to(mixed, has_leeway=False))
            ):
                safe, best = mixed, change
                break
        for _ in range(0 if budget.is_late() else _HALVINGS):
            if certificate := attempt(change := change_to(middle := (safe + unsafe) / 2, has_leeway=True)):
                safe, best = middle, change
            else:
                unsafe = middle
        if best is None:
            return None, change_to(safe, has_leeway=False)
        return certificate or attempt(best), best  # the builder holds only the last proof

    def _mixtures(self, wanted: Floats, safe: Floats) -> Iterator[Floats]:
        """The wanted input with one entry of the safe one, the nearest first."""
        for entry in np.argsort(np.abs(wanted - safe) / self._ranges) if len(wanted) > 1 else ():
            if abs(wanted[entry] - safe[entry]) > _ALIKE * self._ranges[entry]:
                yield np.where(np.arange(len(wanted)) == entry, safe, wanted)

"""The cycles of a shield: certify the wanted input for one period, or else the nearest one that can be."""

from collections.abc import Iterator

import numpy as np

from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.scheduler import SearchScheduler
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

EXPOSED = -7
"""The verdict on a chain that is proved, but whose place of rest others may reach while another's is clear."""

_HALVINGS = 2  # of the way from an input that is safe to the wanted one; each costs a proof
_STOPS = 2  # ways to rest that are tried for each input
_CLIPPED = 1e-4  # of an input's range; a link that misses the wanted input by more cannot give it


class ShieldCycles(Cycles):
    """Finds certificates that start with given inputs, in every period.

    Attributes
    ----------
    wanted : (m,)
        The input for the next cycle.
    verdict
        Why the last cycle did not certify it: a contact, another refusal, or `EXPOSED`. Else `CLEAR`.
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
        super().__init__(platform, supervisor, scheduler, model, scratch, holding)
        self._backup, self.every = backup or self._backup, 1
        self._ranges = np.diff(platform.input_limits)[:, 0]
        self.wanted, self.verdict = np.zeros(len(platform.inputs)), CLEAR

    def _set_off(self, cycle: CycleInput, prefix: NominalPlan, budget: Budget) -> Certificate | None:
        return self._go_on(cycle, cycle.committed_until + 1, budget)

    def _go_on(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        state, in_flight = self._state_of(cycle), cycle.measured[len(self._platform.states) :]
        in_flight = in_flight.reshape(cycle.delay, len(self._ranges))
        is_void = cycle.plan is None or cycle.is_threatened
        must_stay_clear = cycle.plan is not None and cycle.plan.clear_at_rest and not is_void

        def attempt(inputs: Floats) -> tuple[Certificate | None, int]:
            chain = self._holding.links(state, np.vstack([in_flight, inputs]))
            if len(chain) == 0:
                return None, OUTSIDE_SETS
            nominal = self._scheduler.committed_prefix(cycle.switch, chain, state)
            found = self._backup.halt(self._begin(nominal), nominal, cycle.delay + 1, tries=_STOPS)
            if found is None:
                return None, OUTSIDE_SETS if self.refusal == CLEAR else self.refusal
            return (None, EXPOSED) if must_stay_clear and not found.clear_at_rest else (found, CLEAR)

        self.verdict = OUTSIDE_SETS
        if is_usable := bool(np.isfinite(self.wanted).all()):
            certificate, self.verdict = attempt(self.wanted)
            if certificate is not None:
                misses = np.abs(certificate.feedforward[cycle.delay] - self.wanted) / self._ranges
                self.verdict = OUTSIDE_SETS if misses.max() > _CLIPPED else CLEAR
                return certificate

        prefix = self._in_flight_prefix(cycle)
        stop = self._halt(prefix, prefix.end)
        if stop is None or (must_stay_clear and not stop.clear_at_rest):
            if not is_void:
                return None
            return self._search_anew(cycle, until, budget)
        if not is_usable:
            return stop
        safe = stop.feedforward[cycle.delay] if stop.steps > cycle.delay else 0 * self.wanted
        unsafe = np.clip(self.wanted, *self._platform.input_limits.T)
        for mixed in self._mixtures(unsafe, safe):
            if not budget.is_late() and (certificate := attempt(mixed)[0]) is not None:
                safe = mixed
                break
        else:
            certificate = None
        is_proved = certificate is not None
        for _ in range(0 if budget.is_late() else _HALVINGS):
            certificate = attempt(middle := (safe + unsafe) / 2)[0]
            safe, unsafe, is_proved = (
                (safe, middle, is_proved) if certificate is None else (middle, unsafe, True)
            )
        # The builder holds one proof at a time, so the best is proved again unless it was the last.
        return certificate or (attempt(safe)[0] if is_proved else None) or self._halt(prefix, prefix.end)

    def _mixtures(self, wanted: Floats, safe: Floats) -> Iterator[Floats]:
        """The wanted input with one entry of the safe one, the nearest first."""
        for entry in np.argsort(np.abs(wanted - safe) / self._ranges) if len(wanted) > 1 else ():
            if abs(wanted[entry] - safe[entry]) > _CLIPPED * self._ranges[entry]:
                yield np.where(np.arange(len(wanted)) == entry, safe, wanted)

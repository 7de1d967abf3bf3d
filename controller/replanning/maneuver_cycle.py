"""The cycles of a vehicle that can maneuver, in a world whose goal is a place.

A maneuver is planned at rest, and bent towards the measurements on the way. If something new stands in its
way, a diversion is planned while it goes on. If it cannot be certified any further, the plan in hand brakes,
and the next one is planned from there.
"""

import math
from dataclasses import dataclass

import numpy as np

from controller.fallback.maneuver import traced
from controller.maneuvering.abilities import Abilities
from controller.maneuvering.attempts import Attempts
from controller.maneuvering.maneuverer import Maneuver, NoWay
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.leadership import Leadership
from controller.replanning.maneuver_backup import ManeuverBackup
from controller.replanning.scheduler import SearchScheduler
from controller.replanning.senses import Senses
from controller.safety.certificate import Certificate
from controller.safety.chain import boundaries_of
from controller.safety.cycle_input import CycleInput
from controller.safety.hazards import UNSEEN
from controller.safety.supervisor import Supervisor
from controller.search.hindrance import Hindrance
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, is_at_rest
from zonoplan._base.arrays import Floats

_BUDGETS_AT_REST = 20  # that one cycle may spend on a maneuver; no certificate is waited for then
_BUDGETS_UNDER_WAY = 100  # and on a diversion, which is of no use once the vehicle has left its start behind
_LOOKING_TIME = 0.2  # s between two looks at whether other things stand in the world
_ASTRAY = 0.7  # of `Abilities.margin`; a larger error is bent away, and a smaller one left to the feedback


@dataclass(eq=False)
class _Drive:
    """A maneuver that is being driven."""

    nominal: NominalPlan  # what is left of it
    began: int  # the sample of its first knot; links that were committed may come before
    path: Floats  # the reference from that sample on
    driven: int = 0  # the periods of it that were certified


class ManeuverCycles(Cycles):
    """Finds certificates like `Cycles`, and lets maneuvers lead where the `Leadership` says so."""

    def __init__(
        self,
        abilities: Abilities,
        attempts: Attempts,
        leadership: Leadership,
        senses: Senses,
        supervisor: Supervisor,
        scheduler: SearchScheduler,
        scratch: Scratch,
        holding: Holding,
    ) -> None:
        super().__init__(abilities.platform, supervisor, scheduler, abilities.model, scratch, holding)
        self._attempts, self._leadership, self._senses, self._radius = (
            attempts,
            leadership,
            senses,
            abilities.radius,
        )
        self._is_blind = False  # whether the last refusal was for space that had not been seen
        self._beam_backup, self._stops = self._backup, ManeuverBackup(abilities, scratch, holding)
        self._looking_periods = math.ceil(_LOOKING_TIME / abilities.platform.period)
        self._astray = _ASTRAY * abilities.margin / abilities.radius
        self._lead_by_beam()

    @property
    def hindrance(self) -> Hindrance | None:
        """What blocks the way. The search for a maneuver looks everywhere, so its word goes first."""
        result = self._attempts.result
        if isinstance(result, NoWay) and (result.owners or self._is_leading):
            return self._described(result)
        return None if self._is_leading else super().hindrance

    def is_waiting(self) -> bool:
        """Whether the search that leads is not going to move the vehicle while the world stays as it is."""
        if self._is_leading:
            return isinstance(self._attempts.result, NoWay) or self._has_arrived or self._is_held_up
        return super().is_waiting()

    @property
    def _is_leading(self) -> bool:
        return self._backup is self._stops

    def _lead_by_beam(self) -> None:
        self._backup, self._has_arrived = self._beam_backup, False
        self._drive: _Drive | None = None
        self._is_held_up = False  # whether something that moves keeps the maneuver from going on
        self._next_look, self._branch = 0, 0  # samples; the second is that at which a diversion starts
        self._hand_back = math.inf  # the sample from which the beam search leads again
        self._attempts.forget()

    def _lead_by_maneuvers(self) -> None:
        self._backup = self._stops
        self._scheduler.adopt(None)

    def _set_off(self, cycle: CycleInput, prefix: NominalPlan, budget: Budget) -> Certificate | None:
        self._lead_by_beam()
        leadership, around, state = self._leadership, self._supervisor.surroundings, prefix.path[-1]
        if leadership.is_beams_ground() or not self._attempts.is_in_range(around, state):
            return super()._set_off(cycle, prefix, budget)
        if not leadership.starts_with_maneuver(state):
            certificate = super()._set_off(cycle, prefix, budget)
            if certificate is not None and not leadership.beam_goes_astray():
                return certificate
        if (run_out := self._stops.run_out(state)) is not None:
            self._attempts.begin(around, self._supervisor.time_of(cycle.now), run_out)
            budget.spend(self._attempts.pieces or ())
            if self._attempts.result == NoWay():  # there may be one, which the beam search may find
                certificate, nominal = super()._set_off(cycle, prefix, budget), self._scheduler.nominal
                if nominal is not None and nominal.arrival < math.inf:
                    return certificate
            self._lead_by_maneuvers()
            until = cycle.committed_until + self.every
            if certificate := self._start(cycle, prefix, until, budget) or self._halt(prefix, prefix.end):
                return certificate
            self._lead_by_beam()
        return super()._set_off(cycle, prefix, budget)

    def _go_on(self, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        if self._is_leading and cycle.now >= self._hand_back:
            self._hand_over(cycle)
        if not self._is_leading and not self._takes_over(cycle):
            return super()._go_on(cycle, until, budget)
        if self._drive is not None and not cycle.is_braked:
            drive = self._drive
            certificate = self._divert(drive, cycle, until, budget) or self._follow(
                drive, cycle, until, budget
            )
            if certificate is not None:
                return certificate
        if cycle.plan is not None and not cycle.is_threatened and not cycle.is_braked:
            return None  # the plan in hand brakes
        prefix = self._committed_prefix(cycle)
        if not cycle.admits(prefix.start, prefix.chain):
            return None
        if cycle.is_braked:
            self._plan_at_rest(cycle, budget)
            if (certificate := self._start(cycle, prefix, until, budget)) is not None:
                return certificate
            if cycle.plan is not None and cycle.plan.clear_at_rest:
                return None
        stop = self._halt(prefix, prefix.end)
        if stop is not None and stop.clear_at_rest:
            return stop
        self._hand_over(cycle)  # only the beam search can get out of the way
        return super()._go_on(cycle, until, budget)

    def _hand_over(self, cycle: CycleInput) -> None:
        self._lead_by_beam()
        self._scheduler.start(self._state_of(cycle))

    def _takes_over(self, cycle: CycleInput) -> bool:
        """Let maneuvers lead if the beam search has come to rest short of the goal, or is missing it."""
        if cycle.plan is None or not cycle.plan.clear_at_rest or not self._leadership.beam_has_failed():
            return False
        state = self._state_of(cycle)
        if self._scheduler.is_before_line(state):  # a maneuver knows no lights
            return False
        if isinstance(self._attempts.result, NoWay):
            takes_over = cycle.is_braked and self._has_changed(cycle)
        else:
            takes_over = cycle.is_braked or self._leadership.stops_beam(state)
        if takes_over and self._attempts.is_in_range(self._supervisor.surroundings, state):
            self._lead_by_beam()
            self._lead_by_maneuvers()
        return self._is_leading

    def _plan_at_rest(self, cycle: CycleInput, budget: Budget) -> None:
        """Decide what is to be planned, now that the vehicle stands, and work on it."""
        attempts, state, drive = self._attempts, self._state_of(cycle), self._drive
        run_out = self._stops.run_out(state)
        if self._has_arrived or run_out is None:
            return
        if drive is not None:
            self._drive, is_over = None, drive.began + drive.driven >= drive.nominal.end
            is_at_speed = not is_at_rest(self._model.surrogate.rest_bounds, drive.nominal.path[-1])
            if attempts.is_met(state) or (is_over and is_at_speed):
                self._has_arrived = True
                return
            if self._is_blind:
                self._senses.fence_in(self._radius)
            attempts.is_blocked(
                self._supervisor.surroundings, self._supervisor.time_of(cycle.now), drive.path[drive.driven :]
            )
            attempts.resume(run_out, drive.driven, is_setback=not self._is_held_up)
            self._is_held_up, self._next_look, self._hand_back = False, cycle.now, math.inf
        if self._has_changed(cycle):
            attempts.begin(self._supervisor.surroundings, self._supervisor.time_of(cycle.now), run_out)
        if attempts.pieces is not None:
            budget.work *= _BUDGETS_AT_REST
            budget.spend(attempts.pieces)

    def _has_changed(self, cycle: CycleInput) -> bool:
        """Whether a look at the world is due, and shows other things standing than the last planning knew."""
        if self._attempts.pieces is not None or cycle.now < self._next_look:
            return False
        self._next_look = cycle.now + self._looking_periods
        return self._attempts.is_outdated(self._supervisor.surroundings, self._supervisor.time_of(cycle.now))

    def _start(
        self, cycle: CycleInput, prefix: NominalPlan, until: int, budget: Budget
    ) -> Certificate | None:
        """Set off on the maneuver that was planned, if there is one."""
        maneuver = self._attempts.result
        if not isinstance(maneuver, Maneuver) or self._has_arrived:
            return None
        drive = self._drive_of(prefix, maneuver)
        certificate = self._certify_drive(drive, drive.nominal, cycle, until, budget)
        if certificate is not None:
            self._hand_back = self._leadership.hand_back(drive.nominal)
        elif not self._is_held_up:  # which would make it worth trying again in the next cycle
            self._drive = drive
        return certificate

    def _divert(self, drive: _Drive, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        """Look ahead if that is due, work on a way round what is new there, and take it once it is ready."""
        attempts, supervisor = self._attempts, self._supervisor
        if attempts.pieces is None and cycle.now >= self._next_look:
            self._next_look = cycle.now + self._looking_periods
            ahead = drive.path[max(0, cycle.committed_until - drive.began) :]
            if attempts.is_blocked(supervisor.surroundings, supervisor.time_of(cycle.now), ahead):
                prefix = self._committed_prefix(cycle)
                if (run_out := self._stops.run_out(self._expected(prefix, cycle))) is not None:
                    self._branch = prefix.end
                    attempts.divert(run_out)
        if attempts.pieces is not None:
            budget.work *= _BUDGETS_UNDER_WAY
            budget.spend(attempts.pieces)
        if attempts.diversion is None:
            return None
        path = traced(self._model, self._scratch, attempts.diversion.chain)
        certificate = self._bend(_Drive(drive.nominal, self._branch, path), cycle, until, budget)
        attempts.diversion = None
        return certificate

    def _expected(self, prefix: NominalPlan, cycle: CycleInput) -> Floats:
        """Where the committed links will leave the vehicle, if its present error stays."""
        return np.asarray(
            prefix.path[-1] + self._state_of(cycle) - prefix.path[max(0, cycle.now - prefix.start)]
        )

    def _follow(self, drive: _Drive, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        """Certify more of the maneuver: as it is while the vehicle keeps to it, and else bent."""
        nominal = drive.nominal
        if nominal.end <= cycle.committed_until and drive.began + drive.driven >= nominal.end:
            return None
        expected = nominal.path[np.clip(cycle.now - nominal.start, 0, len(nominal.path) - 1)]
        is_astray = self._attempts.errors(expected[None], self._state_of(cycle))[0] > self._astray
        ways = (self._bend, self._keep) if is_astray else (self._keep, self._bend)
        return next(filter(None, (way(drive, cycle, until, budget) for way in ways)), None)

    def _keep(self, drive: _Drive, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        is_over = drive.nominal.end <= cycle.committed_until
        aligned = None if is_over else self._aligned(cycle, drive.nominal)
        return None if aligned is None else self._certify_drive(drive, aligned, cycle, until, budget)

    def _bend(self, drive: _Drive, cycle: CycleInput, until: int, budget: Budget) -> Certificate | None:
        """Go on from where the committed links will leave the vehicle."""
        prefix = self._committed_prefix(cycle)
        state, path = self._expected(prefix, cycle), drive.path[:-1]
        last = min(prefix.end - drive.began, len(path) - 1)
        first = max(0, min(drive.driven, last) - 1)  # the vehicle may lag, the more if it has begun to brake
        if last < first or budget.is_late():
            return None
        driven = last - int(self._attempts.errors(path[first : last + 1][::-1], state).argmin())
        if (maneuver := self._attempts.rejoined(driven, state)) is None:
            return None
        bent = self._drive_of(prefix, maneuver)
        if (certificate := self._certify_drive(bent, bent.nominal, cycle, until, budget)) is not None:
            self._attempts.result = maneuver
        return certificate

    def _drive_of(self, prefix: NominalPlan, maneuver: Maneuver) -> _Drive:
        chain, frame = np.vstack([prefix.chain, maneuver.chain]), self._model.frame
        boundaries, path = boundaries_of(chain), traced(self._model, self._scratch, chain)
        arrival = self._supervisor.time_of(prefix.start + int(boundaries[-1]))
        line = path[:, [frame.x, frame.y]]
        nominal = NominalPlan(
            prefix.start, chain, boundaries, path, line, arrival, complete=True, doubtful=False
        )
        return _Drive(nominal, prefix.end, path[prefix.end - prefix.start :])

    def _certify_drive(
        self, drive: _Drive, nominal: NominalPlan, cycle: CycleInput, until: int, budget: Budget
    ) -> Certificate | None:
        """Certify what is left of a drive up to a sample. It is held up if it would stop in the way."""
        if not cycle.admits(nominal.start, nominal.chain):
            return None
        certificate = self._stops.certify(self._begin(nominal), nominal, until - nominal.start, budget)
        if certificate is None:
            self._is_blind = self.refusal == UNSEEN
            self._is_held_up |= self._leadership.moves(self.refusal)
            return None
        is_safe = cycle.plan is not None and cycle.plan.clear_at_rest and not cycle.is_threatened
        self._is_held_up = is_safe and not certificate.clear_at_rest
        if self._is_held_up:
            return None
        self._drive, drive.nominal, drive.driven = drive, nominal, until - drive.began
        return certificate

    def _described(self, no_way: NoWay) -> Hindrance:
        around, time = self._supervisor.surroundings, self._supervisor.time_of(self._supervisor.now)
        if not no_way.owners:
            return Hindrance("no way to the goal was found that leaves room for the vehicle's errors")
        first, *others = map(around.describe, no_way.owners)
        if others:
            text = f"the gap between {first} and {others[0]} is too narrow"
        else:
            text = f"{first} {'leaves no room at the goal' if no_way.is_at_goal else 'is in the way'}"
        name = next(filter(None, map(around.name_of, no_way.owners)), None)
        return Hindrance(text, no_way.position, time, name)

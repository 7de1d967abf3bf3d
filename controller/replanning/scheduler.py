"""Keeps the nominal plan up to date: decides when to search, from where, how hard, and which result to keep.

T is the vehicle's unit of time, `Units.time`, which for a passenger car is about a second.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from controller.replanning import efforts
from controller.replanning.budget import Budget
from controller.replanning.proposing import Attempt
from controller.replanning.searcher import CERTIFYING_TIME, Searcher, merit
from controller.safety.surroundings import Surroundings
from controller.search.goals import TIME_TOLERANCE
from controller.search.search import Effort
from controller.steering.nominal_plan import NominalPlan, first_blocked
from controller.world.signals import Colour
from zonoplan._base.arrays import Floats

# A background search starts this far ahead on the plan. More gives it time to finish, and delays its effect.
_LEAD, _THOROUGH_LEAD = 3, 4  # T
_MAX_LEAD_DIVISOR = 3  # but within the first third of what is left of the plan
_EXTENSION_LEAD, _EXTENSION_OVERLAP = 6, 4  # T; a mere extension is in no hurry, but redoes the plan's end
_HEAD_START = 1.3  # it works so many times as fast as seems needed
_LEAST_SHARE = 40  # of work in one period
_WORK_OF_A_PROOF, _WORK_OF_STARTING = 70, 120  # what a cycle does besides, as work of the search
_HALF_PIECE = 15  # of work; by so much the last piece of a call overshoots, on average
_CATCHING_UP = 0.3  # of a share; a call does no more than so much of what others have left undone
_BUDGET_LASTS = 0.15  # s over which it spends one budget, at the fastest
_RESIGNED = 0.5  # the share of that speed which is left once every retry has failed, as most then will again
_WORK_PER_PERIOD = 75  # the next one starts late enough for this mean, so that many calls do not search
_QUICK_SEARCH_INTERVAL = 2  # T; at most this often, new predictions start a quick search out of turn

# A plan with little left is of little use.
_MIN_UNBLOCKED = 3  # T; if new predictions block a plan this near its start, all of it is dropped
_MIN_AFTER_ARRIVAL = 3  # T; in a world that ends, a plan that meets its goal is extended once less is left


@dataclass(eq=False)
class _Pending:
    """A background search, which will continue the nominal plan from a later sample."""

    attempt: Attempt
    pieces: Iterator[int]  # its remaining work, from `Attempt.run`
    effort: Effort
    root: int  # the sample from which it continues the plan
    began: int  # the sample `switch` of the cycle that started it
    needed: int  # the sample `switch` of the last cycle that can use its result
    most: float  # work per period
    worked_at: int  # the sample `switch` of the last call that worked on it
    spent: float = 0.0
    owed: float = 0.0
    is_done: bool = False

    def advance(self, switch: int, budget: Budget, busy: float = 0.0) -> None:
        """Do an even share of what is left, so that no call carries a lump of it.

        A call that is `busy` with so much other work does that much less, and the next ones make up for it.
        """
        left, whole, periods = self.attempt.work_left, budget.work, max(switch - self.worked_at, 1)
        share = min(max(_HEAD_START * left / max(self.needed - switch, 1), _LEAST_SHARE), self.most)
        due = self.owed + periods * share
        now = max(min(due, (periods + _CATCHING_UP) * share - busy), 0.0) if switch < self.needed else due
        # With a deadline, the caller has said how long it is glad to wait.
        budget.work = allowed = whole if budget.has_deadline else min(whole, now - _HALF_PIECE)
        self.is_done = self.is_done or budget.spend(self.pieces, CERTIFYING_TIME / 2)
        spent = allowed - budget.work if allowed < math.inf else 0.0
        self.spent, self.owed = self.spent + spent, max(due - spent, -share)
        budget.work, self.worked_at = whole, switch


class SearchScheduler(Searcher):
    """Holds the nominal plan, and improves it in the background.

    Attributes
    ----------
    nominal
        The nominal plan, if there is one.
    """

    nominal: NominalPlan | None = None

    def start(self, state: Floats) -> None:
        """Begin afresh at a measured state."""
        super().start(state)
        self.nominal = None
        self._pending: _Pending | None = None
        self._last_quick_search = -_QUICK_SEARCH_INTERVAL * self._samples_per_unit  # a sample
        self._paused_until = 0  # the sample before which no regular background search starts
        self.failures = 0  # retries in a row that gave no plan, or a doubtful one
        self._is_outdated = False  # whether predictions have come since the last background search began

    @property
    def has_given_up(self) -> bool:
        """Whether no better plan is to be expected while the world stays as it is."""
        nominal = self.nominal
        return nominal is None or (
            not nominal.is_held and (not nominal.doubtful or self.failures >= len(efforts.RETRIES))
        )

    def search_urgently(self, prefix: NominalPlan, budget: Budget) -> NominalPlan | None:
        """Find a short plan within this cycle. A background search may extend it after the prefix ends."""
        self._paused_until = prefix.end
        return self._search_now(prefix, efforts.URGENT, budget)

    def adopt(self, nominal: NominalPlan | None) -> None:
        """Replace the nominal plan by one that does not continue it, and drop the background search."""
        self.nominal, self._pending = nominal, None

    def recheck(self, surroundings: Surroundings) -> None:
        """Take in new predictions, and cut the nominal plan short where they block it."""
        nominal, self._surroundings, self._is_outdated = self.nominal, surroundings, True
        if nominal is None:
            return
        start = self._time_of(nominal.start)
        self._cut(
            nominal, first_blocked(self._model, surroundings.scene, self._scratch, nominal.chain, start)
        )

    def see_lights(self, time: float, lights: Mapping[str, Colour]) -> bool:
        """Take in live colours, and cut the nominal plan short before those that are news. Tell if any is."""
        changed, nominal = self.stop_lines.see(time, lights), self.nominal
        if changed and nominal is not None:
            near = self.stop_lines.first_near(changed, nominal.path, is_held=nominal.is_held)
            self._cut(nominal, nominal.link_at(nominal.start + near))
            self._pending = None
        return bool(changed)

    def _cut(self, nominal: NominalPlan, clear: int) -> None:
        """Keep only so many links of the nominal plan."""
        if clear < len(nominal.chain):
            is_of_use = nominal.boundaries[clear] > _MIN_UNBLOCKED * self._samples_per_unit
            self.adopt(self._until(nominal, clear) if is_of_use else None)
            self._paused_until = 0

    def improve_plan(self, switch: int, every: int, budget: Budget, proofs: int = 1) -> None:
        """Spend the rest of a cycle on the background search for a better or longer plan.

        The plan stays as it is up to the sample `switch`. Cycles come `every` so many periods, and this
        one has tried so many `proofs`.
        """
        nominal = self.nominal
        if nominal is None:
            return
        self.stop_lines.served = self.stop_lines.served_after(nominal.path[: max(switch - nominal.start, 1)])
        if nominal.arrival <= self._time_of(switch) and not nominal.doubtful:
            self._arrival = nominal.arrival
        if self._pending is not None and self._pending.root < switch:
            self._pending = None
        if self._pending is None and not budget.is_late(CERTIFYING_TIME / 2):
            self._pending = self._next_search(nominal, switch, every, budget)
        pending = self._pending
        if pending is None:
            return
        if switch <= pending.needed:
            pending.advance(
                switch, budget, _WORK_OF_A_PROOF * proofs + _WORK_OF_STARTING * (pending.began == switch)
            )
        if switch > pending.needed or (pending.is_done and not budget.is_late(CERTIFYING_TIME)):
            self._conclude(pending, nominal, switch)

    def search_on(self, switch: int, budget: Budget) -> None:
        """Give a period between two cycles to the background search."""
        if self._pending is not None:
            self._pending.advance(switch, budget)

    def _next_search(self, nominal: NominalPlan, switch: int, every: int, budget: Budget) -> _Pending | None:
        """Start a background search if one is due, far enough ahead that it has time to finish."""
        if self._wants_quick_search(nominal, switch):
            effort, lead, self._last_quick_search = efforts.URGENT, self._samples_per_unit // 2, switch
        elif switch >= self._paused_until and self._is_due(nominal, switch):
            effort = (
                efforts.RETRIES[self.failures % len(efforts.RETRIES)] if nominal.doubtful else efforts.ROUTINE
            )
            lead = (_THOROUGH_LEAD if effort.thorough else _LEAD) * self._samples_per_unit
        else:
            return None
        lead = max(every, min(lead, (nominal.end - switch) // _MAX_LEAD_DIVISOR))
        if effort is efforts.ROUTINE and not self._is_outdated:
            latest = nominal.end - switch - _EXTENSION_OVERLAP * self._samples_per_unit
            lead = max(lead, min(_EXTENSION_LEAD * self._samples_per_unit, latest))
        prefix = self._until(nominal, min(nominal.link_at(switch + lead - 1) + 1, len(nominal.chain)))
        self._is_outdated = False
        needed = prefix.end - 2 * every
        most = budget.whole * min(1.0, self._model.frame.period / _BUDGET_LASTS)
        most *= _RESIGNED if self.failures >= len(efforts.RETRIES) else 1.0
        most = budget.whole / every if effort is efforts.URGENT else most
        work = most * (needed - switch + 1)
        attempt = self.attempt(prefix, self._narrowed(effort, prefix.end, work))
        attempt.limit_to(work)
        return _Pending(attempt, attempt.run(), effort, prefix.end, switch, needed, most, worked_at=switch)

    def _narrowed(self, effort: Effort, root: int, work: float) -> Effort:
        """Make a retry narrow enough to reach its horizon, though no narrower than a routine search."""
        share = work / max(self.links_within(effort.horizon, root) * effort.work_per_link, 1)
        return replace(effort, width=int(min(effort.width, max(share * effort.width, efforts.ROUTINE.width))))

    def _wants_quick_search(self, nominal: NominalPlan, switch: int) -> bool:
        """Whether to check at once if new predictions have opened the way for a doubtful plan."""
        earliest = self._last_quick_search + _QUICK_SEARCH_INTERVAL * self._samples_per_unit
        return self._is_outdated and nominal.doubtful and nominal.end > switch >= earliest

    def _conclude(self, pending: _Pending, nominal: NominalPlan, switch: int) -> None:
        """End the background search, and take its best chain unless that makes the plan worse."""
        self._pending = None
        found = self._joined(self._until(nominal, nominal.link_at(pending.root)), pending.attempt)
        if found is not None and not found.doubtful:
            self.failures, self._paused_until = 0, switch
        elif pending.effort in efforts.RETRIES:
            self.failures += 1
        if pending.effort is not efforts.URGENT:
            self._paused_until = pending.began + max(
                self._samples_per_unit, round(pending.spent / _WORK_PER_PERIOD)
            )
        elif (met := pending.attempt.search.hindrance()) is None or met.obstacle is None:
            # The way has opened. So short a search may yet prefer to wait, and a full one should follow.
            self.failures, self._paused_until = 0, switch
        if found is not None and merit(found) >= merit(nominal):
            self.nominal = found

    def _is_due(self, nominal: NominalPlan, sample: int) -> bool:
        """Whether the plan is doubtful, older than the predictions, or in need of an extension."""
        left = (nominal.end - sample) / self._samples_per_unit
        is_ending = nominal.arrival < math.inf and self._world.ends_at is not None
        is_short = left < (_MIN_AFTER_ARRIVAL if is_ending else efforts.HORIZON / 2)
        return left > 0 and (nominal.doubtful or self._is_outdated or (is_short and not nominal.complete))

    def _until(self, nominal: NominalPlan, link: int) -> NominalPlan:
        """The part of a plan before a link."""
        steps = int(nominal.boundaries[link])
        is_met = nominal.arrival <= self._time_of(nominal.start + steps) + TIME_TOLERANCE
        return replace(
            nominal,
            chain=nominal.chain[:link],
            boundaries=nominal.boundaries[: link + 1],
            path=nominal.path[: steps + 1],
            arrival=nominal.arrival if is_met else math.inf,
            complete=False,
            doubtful=nominal.doubtful or not is_met,
        )

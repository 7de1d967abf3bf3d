"""The planner: hand it the time and the measured state each control period, and get an input."""

import math
from collections.abc import Mapping
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from controller.replanning.backup import BackupPlanner
from controller.replanning.budget import Budget
from controller.replanning.cycle import CycleInput, Cycles
from controller.replanning.emergency import EmergencyStop
from controller.replanning.preparation import prepared
from controller.replanning.scheduler import SearchScheduler
from controller.safety.certificate import Certificate, apply_law, threat
from controller.safety.certifier import NOT_AT_REST, OUTSIDE_SETS
from controller.safety.collision import CLEAR, ROAD_EDGE
from controller.safety.command import Command, Proposal, Status
from controller.safety.monitor import number_fault, obstacle_fault, timing_fault, tube_fault
from controller.safety.surroundings import Forecast, Surroundings
from controller.search.hindrance import Hindrance
from controller.search.search import Cost
from controller.steering.nominal_plan import contact_in_place, scratch_for
from controller.world.world import Lane, World
from maneuvers.library import Library
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

_REPLAN = 0.1  # seconds from one cycle to the next, at most

Seen = Mapping[str, ArrayLike]


class _Clock:
    """Counts samples from the time `epoch`, in seconds."""

    def __init__(self, period: float) -> None:
        self.period, self.epoch = period, 0.0

    def time_of(self, sample: int) -> float:
        return self.epoch + sample * self.period


class Planner:
    """Drives one vehicle through one world, and always holds a proved way to rest.

    Creating it prepares the map and loads all compiled code, so that no later call does.

    Parameters
    ----------
    whole_sets
        Keep clear with the primitives' whole sets, as a classical automaton does, and not with slices.
    route : (V, 2), optional
        A line to follow in place of the world's lanes.
    cost
        A function from times (N,), positions (N, 2) and speeds (N,) to a cost per second (N,), which is
        added to the built-in one. In that, a steady acceleration of 2 m/s² costs a passenger car about 1.
    budget
        The work of one cycle's search, in collision tests of a primitive.

    Attributes
    ----------
    replan_every
        Control periods from one cycle of `step` to the next.
    preparation_ms
        How long the map took to prepare.
    """

    def __init__(
        self,
        library: Library,
        world: World,
        whole_sets: bool = False,
        route: ArrayLike | None = None,
        cost: Cost | None = None,
        budget: int = 450,
    ) -> None:
        if budget < 1:
            raise InputError(f"the planner's budget must be at least 1, found {budget}")
        self.library, self.world, self._budget = library, world, budget
        self._bounds, self._model = bounds, model = prepared(library, bool(whole_sets))
        self._scratch = scratch = scratch_for(model)
        self._backup = BackupPlanner(bounds, model, scratch, library.hover)

        started = perf_counter()
        self._surroundings = Surroundings.of(world, 3 * model.surrogate.units.length)
        lane = None if route is None else Lane(np.asarray(route))
        self._clock = clock = _Clock(bounds.frame.period)
        self._scheduler = SearchScheduler(
            clock.time_of, model, scratch, world, self._surroundings, lane, cost
        )
        self.preparation_ms = 1000 * (perf_counter() - started)

        self.replan_every = max(1, int(_REPLAN / bounds.frame.period + 1e-9))
        ends_at = math.inf if world.ends_at is None else world.ends_at
        self._cycles = Cycles(
            clock.time_of, model, scratch, self._scheduler, self._backup, self.replan_every, ends_at
        )
        self._memory = int(bounds.tables.steps.max()) + 1
        self.reset()

    def reset(self) -> None:
        """Forget the plan and any fault, so that the next `step` plans as if it were the first."""
        self._plan: Certificate | None = None
        self._status, self._cause = Status.NO_PLAN, "`step` has not been called yet"
        self._emergency: EmergencyStop | None = None
        self._history: dict[int, Floats] = {}
        self._now = self._last_cycle = self._clear_until = 0
        self._threat = CLEAR
        self._brakes = (False, False)  # whether the brake was set at the last sample, and at this one

    def step(
        self,
        time: float,
        measured: ArrayLike,
        predictions: Forecast | None = None,
        deadline: float | None = None,
        seen: Seen | None = None,
    ) -> Command:
        """Check a measurement, replan if that is due, and give the input. Call it every control period.

        Parameters
        ----------
        predictions
            They replace all moving obstacles, and cause a cycle.
        deadline
            Seconds after which to answer with the best certificate in hand.
        seen
            The present x, y and heading of obstacles, by name. The monitor holds them against the
            predictions that were in force until this call.
        """
        budget, state = Budget(self._budget, deadline), self._state(measured)
        if self._status is Status.NO_PLAN:
            return self._start(time, state, predictions, budget)
        command = self._control(time, state, seen)
        is_due = self._predict(predictions) or self._now - self._last_cycle >= self.replan_every
        if self._plan is None or not is_due:
            return command
        if (plan := self._propose(0, self._plan, budget).plan) is not None:
            self._plan, self._threat = plan, CLEAR
        return self._command(time, state, True)

    def control(self, time: float, measured: ArrayLike, seen: Seen | None = None) -> Command:
        """Like `step`, but never replan. With `propose` and `adopt` it lets planning take time."""
        return self._control(time, self._state(measured), seen)

    def propose(
        self,
        lead: int,
        predictions: Forecast | None = None,
        deadline: float | None = None,
    ) -> Proposal:
        """Run one cycle from the last measurement, for a plan that takes over `lead` periods after it."""
        budget = Budget(self._budget, deadline)
        if lead < 1:
            raise InputError(f"lead must be at least 1 period, found {lead}; `step` plans without a lead")
        self._predict(predictions)
        if self._plan is None:
            return Proposal(None, math.inf, None, None)
        return self._propose(lead, self._plan, budget)

    def adopt(self, time: float, proposal: Proposal) -> bool:
        """Take up a proposal, unless it is empty, late or overtaken: then the plan in hand goes on."""
        plan = proposal.plan
        if (
            plan is None
            or proposal.replaces is not self._plan
            or proposal.scene is not self._surroundings.scene
        ):
            return False
        upcoming = self._clock.time_of(self._now + 1)  # every input before this has been given out
        early, late = sorted((time, upcoming))
        if early < plan.start - plan.period / 2 or late > proposal.due + plan.period / 2:
            return False
        self._plan, self._threat = plan, CLEAR
        return True

    @property
    def waiting(self) -> bool:
        """Whether the vehicle rests, and the search sees no reason or no way to move again."""
        plan, now = self._plan, self._now
        return plan is not None and plan.rests(self._clock.time_of(now)) and self._cycles.is_waiting(now)

    @property
    def hindrance(self) -> Hindrance | None:
        """What blocks the way, as long as the search has found none to a goal."""
        return self._scheduler.hindrance

    def _state(self, measured: ArrayLike) -> Floats:
        state, names = np.array(measured, dtype=float), self.library.platform.states
        if state.shape != (len(names),):
            raise InputError(f"expected a measured state ({', '.join(names)}), found the shape {state.shape}")
        return state

    def _start(self, time: float, state: Floats, predictions: Forecast | None, budget: Budget) -> Command:
        if not math.isfinite(time):
            raise InputError(f"the time must be a finite number of seconds, found {time}")
        self._scheduler.nominal, self._threat = None, CLEAR
        self._predict(predictions)
        self._interval, self._brakes = self.replan_every, (False, False)
        self._history, self._now, self._last_cycle, budget.work = {0: state}, 0, 0, math.inf
        self._cause = number_fault(self.library.platform, state)
        if not self._cause:
            self._clock.epoch = float(time)
            self._plan = self._cycles.first(self._surroundings.scene, float(time), state, budget)
            self._cause = self._refusal(float(time), state) if self._plan is None else ""
        if self._plan is not None:
            self._status, self._emergency = Status.CERTIFIED, None
        return self._command(time, state, True)

    def _control(self, time: float, state: Floats, seen: Seen | None) -> Command:
        plan = self._plan
        if plan is None:
            return self._command(time, state, False)
        self._now, self._brakes = self._now + 1, (self._brakes[1], False)
        fault = timing_fault(time, self._clock.time_of(self._now), plan.period)
        if fault:
            self._give_up(fault)
            return self._command(time, np.full_like(state, np.nan), False)
        self._history[self._now] = state
        self._history.pop(self._now - self._memory, None)
        if seen:
            slack = 1e-3 * self._model.surrogate.units.length
            if fault := obstacle_fault(self._surroundings, seen, time, slack):
                self._give_up(fault)
        return self._command(time, state, False)

    def _command(self, time: float, state: Floats, replanned: bool) -> Command:
        """Apply the law of the plan in hand, or else stop as well as can be done."""
        plan, bounds, platform = self._plan, self._bounds, self.library.platform
        if plan is not None:
            index, inputs = plan.index(time), np.empty(bounds.tables.inputs)
            is_over = index == plan.steps
            sample = plan.resting if is_over else plan.samples[index]
            outside = apply_law(bounds.frame, bounds.noise, sample, state, inputs)
            if outside >= 0:
                self._give_up(number_fault(platform, state) or tube_fault(platform, sample, state, outside))
            elif self._threat != CLEAR and self._now >= self._clear_until:
                other = self._surroundings.describe(self._threat)
                self._give_up(f"the prediction of {other} changed, and no plan clear of it was found in time")
            elif is_over and plan.ending == "horizon":
                self._give_up(f"the world ended at t = {self.world.ends_at:.6g}", Status.NO_PLAN)
            else:
                self._brakes = (self._brakes[0], is_over)
                return Command(inputs, is_over, Status.CERTIFIED, "", plan, replanned)
        if self._emergency is None:
            known = np.where(np.isfinite(state), state, 0)
            self._emergency = EmergencyStop(self.library, self._model, self._scratch, known, None)
        return Command(*self._emergency.step(state), self._status, self._cause, None, replanned)

    def _give_up(self, cause: str, status: Status = Status.LEFT_MODEL) -> None:
        plan, nominal = self._plan, self._scheduler.nominal
        assert plan is not None
        expected = plan.reference[plan.index(self._clock.time_of(self._now))].copy()
        braking_path = None if nominal is None else nominal.braking_path
        self._emergency = EmergencyStop(self.library, self._model, self._scratch, expected, braking_path)
        self._plan, self._status, self._cause = None, status, cause

    def _propose(self, lead: int, plan: Certificate, budget: Budget) -> Proposal:
        now = self._now
        # After cycles were missed, plans leave time for that to happen again before they brake.
        self._interval = max(
            self.replan_every,
            self._interval - 1,
            min(2 * (now - self._last_cycle) - self.replan_every, 10 * self.replan_every),
        )
        self._last_cycle = now
        cycle = CycleInput(
            now, now + lead, self._interval, plan, all(self._brakes), self._threat != CLEAR, self._history
        )
        certificate = self._cycles.next(self._surroundings.scene, cycle, budget)
        if certificate is not None:  # it agrees with the plan in hand, which is thus clear until the switch
            self._clear_until = now + lead
        return Proposal(certificate, self._clock.time_of(now + lead), plan, self._surroundings.scene)

    def _predict(self, predictions: Forecast | None) -> bool:
        """Take in new predictions, if there are any, and hold the plan in hand against them."""
        if predictions is None:
            return False
        self._surroundings = self._surroundings.updated(predictions)
        self._scheduler.recheck(self._surroundings)
        if (plan := self._plan) is not None:
            time = max(self._clock.time_of(self._now), plan.start)
            ahead = plan.sweeps[plan.index(time) : plan.loop]
            self._threat, self._clear_until = (
                threat(self._surroundings.scene, ahead, time, plan.period),
                self._now,
            )
        return True

    def _refusal(self, time: float, state: Floats) -> str:
        """Why there is no first plan."""
        platform, around = self.library.platform, self._surroundings
        if not self._cycles.can_start(state):
            values = ", ".join(f"{platform.states[i]} = {state[i]:.4g}" for i in platform.shape_states)
            return f"the start ({values}) is outside the initial set of every primitive"
        contact = contact_in_place(self._model.frame, around.scene, self._scratch, state, time)
        if contact == ROAD_EDGE:
            return "the start is off the road"
        if contact != CLEAR:
            return f"the start is in collision with {around.describe(contact)}"
        if self._backup.verdict in (OUTSIDE_SETS, NOT_AT_REST, CLEAR):
            return "the library has no proved way to rest from the start"
        return f"no chain from the start keeps clear: braking meets {around.describe(self._backup.verdict)}"

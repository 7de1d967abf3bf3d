"""The planner: hand it the time and the measured state each control period, and get an input.

It only wires the parts together. `Supervisor` carries the promise, and `Cycles` finds the certificates.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from controller.fallback.credibility import is_usable
from controller.maneuvering.attempts import Attempts
from controller.maneuvering.targets import is_a_pose
from controller.replanning.budget import Budget
from controller.replanning.cycle import Cycles
from controller.replanning.diagnosis import Diagnosis
from controller.replanning.ladder import Ladder
from controller.replanning.leadership import Leadership
from controller.replanning.maneuver_cycle import ManeuverCycles
from controller.replanning.preparation import (
    abilities_for,
    maneuvers_are_compiled,
    prepared,
    rehearse_maneuvers,
)
from controller.replanning.scheduler import SearchScheduler
from controller.replanning.searcher import usual_speed
from controller.replanning.senses import Senses
from controller.replanning.user_cost import GuardedCost
from controller.safety.certificate import Certificate
from controller.safety.command import Command, Proposal, Status
from controller.safety.monitor import Sightings
from controller.safety.perception import Perception, Percepts
from controller.safety.supervisor import Supervisor
from controller.safety.surroundings import Forecast, Surroundings, packed
from controller.search.hindrance import Hindrance
from controller.search.search import Cost
from controller.steering.holding import Holding
from controller.steering.nominal_plan import contact_in_place, scratch_for
from controller.world.obstacles import Predictions, checked
from controller.world.scan import Scan, Scanner
from controller.world.tolerances import Tolerances
from controller.world.tracked import Behaviour, TrackedObject
from controller.world.world import Lane, World
from maneuvers.library import Library
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

Seen = Mapping[str, ArrayLike]

_ROAD_CELL = 3.0  # units of length; a link's sweeps then meet only a few cells of the road's grid


class Planner:
    """Drives one vehicle through one world, and always holds a proved way to rest.

    Creating it prepares the map and loads all compiled code, so that no later call does. The code for tracked
    objects is loaded by the first call that brings any.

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
        The most work of one call's search, in collision tests of a primitive.
    tolerances
        The errors of time stamps and of predictions that the proof is to cover.
    recover
        Whether the first new certificate ends the status `left_model`. Otherwise only `reset` does.
    behaviours
        What tracked objects are assumed to do, by kind. They add to the defaults, or replace them.
    scanner
        With one, the vehicle moves only through space that scans have shown free.
    lazy
        On lanes, compile the code for maneuvers only once one is needed. That call then takes half a minute,
        so this is for simulations.

    Attributes
    ----------
    replan_every
        Control periods from one cycle of `step` to the next.
    tolerances
        Those in force.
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
        tolerances: Tolerances | None = None,
        recover: bool = False,
        *,
        behaviours: Mapping[str, Behaviour] | None = None,
        scanner: Scanner | None = None,
        lazy: bool = False,
    ) -> None:
        if budget < 1:
            raise InputError(f"the planner's budget must be at least 1, found {budget}")
        self.library, self.world, self._budget, self._is_lazy = library, world, budget, lazy
        self.tolerances = (tolerances or Tolerances()).for_period(library.platform.period)
        self._cost = None if cost is None else GuardedCost(cost)
        bounds, model = prepared(library, whole_sets=bool(whole_sets))
        self._model, self._scratch = model, scratch_for(model)

        started = perf_counter()
        surroundings = Surroundings.of(world, _ROAD_CELL * model.surrogate.units.length, self.tolerances)
        ends_at = math.inf if world.ends_at is None else world.ends_at
        perception = Perception(bounds, world.lanes, behaviours, scanner)
        self._supervisor = supervisor = Supervisor(
            library, bounds, surroundings, ends_at, recover=bool(recover), perception=perception
        )
        self._senses = Senses(library.platform, model, self._scratch, supervisor)
        lane = None if route is None else Lane(np.asarray(route))
        self._scheduler = SearchScheduler(
            supervisor.time_of,
            model,
            self._scratch,
            world,
            surroundings,
            lane,
            self._cost,
            library.platform.loop_delay,
            library.platform.states,
        )
        self.preparation_ms = 1000 * (perf_counter() - started)

        self._holding = holding = Holding(library, model, self._scratch)
        self._cycles = self._cycles_for(whole_sets=bool(whole_sets))
        self._ladder = Ladder(
            library, model, self._scratch, holding, supervisor, self._scheduler, self._cycles
        )
        self._diagnosis = Diagnosis(library.platform, world)
        self.replan_every = self._cycles.every
        self._last_call = math.nan  # the time stamp of the last command
        self.reset()

    def reset(self, in_flight: ArrayLike | None = None) -> None:
        """Forget the plan, any fault and all scans, so that the next `step` plans as if it were the first.

        Parameters
        ----------
        in_flight : (d, m), optional
            For a vehicle with a loop delay of d periods: the last d inputs that it was sent, oldest first.
            By default they are this planner's own, if the next call comes a period after the last, or
            repeats its time stamp and so replaces its command. Otherwise they are taken to be those that
            keep the measured speed and steering.
        """
        platform, shape = self.library.platform, self._supervisor.in_flight.inputs.shape
        self._given = (
            None if in_flight is None or not platform.loop_delay else checked(in_flight, shape, "in_flight")
        )
        self._is_fresh = True  # whether no command was given since
        self._supervisor.reset()
        self._senses.forget()
        self._scheduler.stop_lines.forget()
        self._ladder.forget()
        self._diagnosis.forget()

    def step(
        self,
        time: float,
        measured: ArrayLike,
        predictions: Forecast | None = None,
        deadline: float | None = None,
        seen: Seen | None = None,
        *,
        tracked: Iterable[TrackedObject] | None = None,
        scan: Scan | None = None,
        lights: Mapping[str, str] | None = None,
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
            predictions that were in force until this call, and against the new ones.
        tracked
            All others as they are now, in place of `predictions` and `seen`. They cause a cycle.
        scan
            One that was taken with the measurement.
        lights
            The present colours of traffic lights, by name. A change causes a cycle.
        """
        # Every argument is checked before anything changes, so that a refused call can be made again.
        budget, state, sightings = Budget(self._budget, deadline), self._state(measured), _sightings(seen)
        time, forecast = float(time), None if predictions is None else packed(predictions)
        supervisor, percepts = self._supervisor, self._senses.checked(state, tracked, scan)
        if tracked is not None and (predictions is not None or seen):
            raise InputError("`tracked` takes the place of `predictions` and `seen`. Pass one or the others")
        has_changed = self._see_lights(time, lights)
        if supervisor.status is Status.NO_PLAN:
            return self._sent(time, self._start(time, state, sightings, forecast, percepts, budget))
        has_news = self._observe(time, state, sightings, forecast, percepts) or has_changed
        is_cycle = supervisor.plan is not None and supervisor.may_prove and (has_news or self._cycles.is_due)
        if is_cycle and (certificate := self._cycles.next(0, budget)) is not None:
            supervisor.install(certificate)
        elif not is_cycle and supervisor.plan is not None:
            self._cycles.search_on(budget)
        command = supervisor.command(replanned=is_cycle)
        return self._sent(time, command or self._ladder.answer(time, state, sightings, budget))

    def control(
        self,
        time: float,
        measured: ArrayLike,
        seen: Seen | None = None,
        *,
        scan: Scan | None = None,
        tracked: Iterable[TrackedObject] | None = None,
        lights: Mapping[str, str] | None = None,
    ) -> Command:
        """Like `step`, but never search. With `propose` and `adopt` it lets planning take time."""
        time, state, sightings = float(time), self._state(measured), _sightings(seen)
        percepts = self._senses.checked(state, tracked, scan)
        if tracked is not None and seen:
            raise InputError("`tracked` takes the place of `seen`. Pass one or the other")
        self._see_lights(time, lights)
        if self._supervisor.status is Status.NO_PLAN:
            self._settle_in_flight(time, state)
            self._supervisor.watch(time, sightings)
            self._ladder.observe_without_plan(time, state)
            return self._sent(time, self._ladder.unproved_command(sightings, replanned=False))
        self._observe(time, state, sightings, None, percepts)
        command = self._supervisor.command(replanned=False)
        return self._sent(time, command or self._ladder.answer(time, state, sightings, Budget(0, None)))

    def propose(
        self,
        lead: int,
        predictions: Forecast | None = None,
        deadline: float | None = None,
        *,
        lights: Mapping[str, str] | None = None,
    ) -> Proposal:
        """Run one cycle from the last measurement, for a plan that takes over `lead` periods after it."""
        budget, supervisor = Budget(self._budget, deadline), self._supervisor
        if lead < 1:
            raise InputError(f"lead must be at least 1 period, found {lead}; `step` plans without a lead")
        if not float(lead).is_integer():
            raise InputError(f"lead must be a whole number of periods, found {lead}")
        lead, forecast = int(lead), None if predictions is None else packed(predictions)
        self._see_lights(supervisor.time_of(supervisor.now), lights)
        if forecast is not None:
            supervisor.predict(forecast)
            self._scheduler.recheck(supervisor.surroundings)
        if supervisor.plan is not None and supervisor.may_prove and not supervisor.has_upcoming_plan:
            return supervisor.offer(self._cycles.next(lead, budget), lead)
        if supervisor.plan is None and self._ladder.may_prove:
            self._cycles.next(0, budget)  # too late for its proof, but `control` can certify its nominal plan
        return supervisor.offer(None, lead)

    def adopt(self, time: float, proposal: Proposal) -> bool:
        """Take up a proposal, unless it is empty, late or overtaken: then the plan in hand goes on."""
        return self._supervisor.adopt(time, proposal)

    @property
    def status(self) -> Status:
        """That of the last command, or `no_plan` before the first."""
        return self._supervisor.status

    @property
    def waiting(self) -> bool:
        """Whether the vehicle rests, and the search sees no reason or no way to move again."""
        plan, time = self._supervisor.plan, self._supervisor.time_of(self._supervisor.now)
        return plan is not None and plan.rests(time) and self._cycles.is_waiting()

    @property
    def hindrance(self) -> Hindrance | None:
        """What blocks the way, as long as the search has found none to a goal.

        None too while there is no plan, since the command's `cause` then says why. Finding it out can take
        as long as a first plan, once for each change in what stands in the world.
        """
        supervisor, found = self._supervisor, self._cycles.hindrance
        plan, time = supervisor.plan, supervisor.time_of(supervisor.now)
        if plan is None:
            return None
        state = plan.reference[plan.index(time)]
        nominal, around = self._scheduler.nominal, supervisor.surroundings
        is_lost = nominal is not None and nominal.doubtful and nominal.arrival == math.inf
        return self._diagnosis.hindrance(found, around, state, time, rests=plan.rests(time), is_lost=is_lost)

    def _cycles_for(self, *, whole_sets: bool) -> Cycles:
        """Maneuvers need slices, a goal that is a place, and a world that leaves time to stop and plan."""
        world, parts = self.world, (self._supervisor, self._scheduler)
        poses = [goal for goal in world.goals if is_a_pose(goal)]
        if poses and world.ends_at is None and not whole_sets:
            abilities = abilities_for(self.library, world.speed or usual_speed(self._model))
            if abilities is not None:
                if not (self._is_lazy and world.lanes) or maneuvers_are_compiled():
                    rehearse_maneuvers(abilities)
                if (walls := self._senses.walls) is not None:
                    abilities = replace(abilities, margin=abilities.margin + walls.margin / 2)
                is_last_resort = self._cost is not None or len(poses) < len(world.goals)
                leadership = Leadership(abilities, poses, *parts, is_last_resort=is_last_resort)
                attempts = Attempts(abilities, poses)
                return ManeuverCycles(
                    abilities, attempts, leadership, self._senses, *parts, self._scratch, self._holding
                )
        return Cycles(self.library.platform, *parts, self._model, self._scratch, self._holding)

    def _see_lights(self, time: float, lights: Mapping[str, str] | None) -> bool:
        """Check the colours, take them in, and tell whether any has changed."""
        if lights is None:
            return False
        colours = self._scheduler.stop_lines.checked(lights)
        return math.isfinite(time) and self._scheduler.see_lights(time, colours)

    def _state(self, measured: ArrayLike) -> Floats:
        state, names = np.array(measured, dtype=float), self.library.platform.states
        if state.shape != (len(names),):
            raise InputError(f"expected a measured state ({', '.join(names)}), found the shape {state.shape}")
        return state

    def _sent(self, time: float, command: Command) -> Command:
        self._supervisor.in_flight.send(command.input, command.brake)
        self._last_call, self._is_fresh = time, False
        breaches = self._supervisor.breaches
        return replace(command, breaches=tuple(breaches)) if breaches else command

    def _settle_in_flight(self, time: float, state: Floats) -> None:
        """Before a first plan, decide which inputs are on their way. See `reset`."""
        platform, in_flight = self.library.platform, self._supervisor.in_flight
        periods = (time - self._last_call) / platform.period
        if self._given is not None:
            in_flight.fill(self._given)
        elif abs(periods - 1) < 0.5:
            pass  # the record of this planner's commands is right
        elif not self._is_fresh:
            in_flight.hold(periods)
        elif not (abs(periods) < 0.5 and in_flight.recall()):
            inputs = np.zeros(len(platform.inputs))
            if platform.loop_delay and is_usable(state):
                inputs = self._holding.steady_input(state)
            in_flight.fill(np.tile(inputs, (platform.loop_delay, 1)))
        self._given = None

    def _observe(
        self,
        time: float,
        state: Floats,
        seen: Sightings,
        forecast: Predictions | None,
        percepts: Percepts | None,
    ) -> bool:
        """Hand a sample to the supervisor, and tell whether that changed the surroundings."""
        supervisor, before = self._supervisor, self._supervisor.surroundings
        supervisor.observe(time, state, seen, forecast)
        self._senses.take(percepts)
        if supervisor.surroundings is not before:
            self._scheduler.recheck(supervisor.surroundings)
        return supervisor.surroundings is not before

    def _start(
        self,
        time: float,
        state: Floats,
        seen: Sightings,
        forecast: Predictions | None,
        percepts: Percepts | None,
        budget: Budget,
    ) -> Command:
        """Try for a first plan."""
        if not math.isfinite(time):
            raise InputError(f"the time must be a finite number of seconds, found {time}")
        supervisor, self._scheduler.nominal, budget.work = self._supervisor, None, math.inf
        if forecast is not None:
            supervisor.predict(forecast)
        self._settle_in_flight(time, state)
        supervisor.start(time, state, seen)
        self._senses.take(percepts)
        self._scheduler.recheck(supervisor.surroundings)
        if self._ladder.observe_without_plan(time, state):
            if (certificate := self._first_plan(budget)) is not None:
                supervisor.install(certificate)
            else:
                around, state = supervisor.surroundings, self.library.platform.padded(state)
                contact = contact_in_place(self._model.frame, around.scene, self._scratch, state, time)
                supervisor.cause = self._diagnosis.why_no_plan(around, self._cycles, state, contact)
        elif not supervisor.cause:
            supervisor.cause = "the measurement is not credible: it does not follow from the last one"
        return supervisor.command(replanned=True) or self._ladder.unproved_command(seen, replanned=True)

    def _first_plan(self, budget: Budget) -> Certificate | None:
        """Only before the first command does a fault in the user's cost raise, as it then costs no plan."""
        certificate = self._cycles.first(budget)
        if self._cost is not None:
            self._cost.is_strict = False
        return certificate


def _sightings(seen: Seen | None) -> Sightings:
    poses = {name: np.array(pose, dtype=float) for name, pose in (seen or {}).items()}
    for name, pose in poses.items():
        if pose.shape != (3,):
            raise InputError(f"seen: expected the x, y and heading of {name}, found the shape {pose.shape}")
    return poses

"""The closed loop: sensors, planner and plant, period by period, and then the referee's verdict."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np
import shapely

from controller import Command, Hindrance, Planner, Status
from maneuvers.library import Library
from sim.loop import referee
from sim.loop.driver import Driver
from sim.loop.record import Ending, Motion, Outcome, Period, Run
from sim.plant.plant import Plant, initial_state
from sim.plant.sensors import Sensors
from sim.plant.signals import endless_signal
from sim.scenario.conditions import Conditions
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT, body_centre, obstacle_poses, placed
from zonoplan._base.arrays import Floats

SUBSTEPS = 5
"""How often in each control period the disturbance may switch and the referee looks."""

PATIENCE = 1.0
"""A run ends once the planner has found no way on for this many seconds, and the world no longer changes."""

EMERGENCY_DURATION = 15.0
"""Seconds for which a run goes on after the monitor's alarm, to show how the vehicle stops."""


def simulate(scenario: Scenario, library: Library, conditions: Conditions | None = None) -> Run:
    """Drive a scenario in closed loop.

    The run repeats exactly for the same conditions, unless they depend on the wall clock.
    """
    conditions = conditions or Conditions()
    loop = _Loop(scenario, library, conditions)
    with _garbage_collector_paused():
        ending = loop.drive()
    motion = loop.motion()
    if motion.periods and (contact := referee.first_contact(library.platform, scenario, motion)):
        ending = _after_contact(ending, contact, motion, library)
        motion = motion.until(motion.times[contact.instant])
    return Run(
        scenario=scenario,
        library=library,
        conditions=conditions,
        motion=motion,
        ending=ending,
        tube_escapes=referee.tube_escapes(library.platform, motion),
        limit_violations=referee.limit_violations(library.platform, motion),
        cycles=tuple(cycle for cycle in loop.driver.cycles if cycle.time <= motion.times[-1]),
        preparation_ms=loop.planner.preparation_ms,
    )


class _Loop:
    """The state of one run, and its record so far."""

    def __init__(self, scenario: Scenario, library: Library, conditions: Conditions) -> None:
        self.scenario, self.platform, self.plant = scenario, library.platform, Plant.of(library.platform)
        self.times, self.states = [scenario.start.time], [initial_state(self.platform, scenario.start)]
        self.disturbances: list[Floats] = []
        self.periods: list[Period] = []
        disturbance_rng, noise_rng, drop_rng = np.random.default_rng(conditions.seed).spawn(3)
        bounds = conditions.overload * self.plant.vehicle.disturbance_bounds
        self.disturbance_signal = endless_signal(bounds, conditions.disturbance, disturbance_rng)
        self.sensors = Sensors(self.platform, scenario, conditions, noise_rng)
        self.planner = Planner(
            library, scenario.world, whole_sets=conditions.whole_sets, route=scenario.route
        )
        self.driver = Driver(self.planner, self.platform.period, conditions, drop_rng)
        shapely.prepare([goal.region for goal in scenario.world.goals])

    def motion(self) -> Motion:
        shape = len(self.disturbances), len(self.plant.vehicle.disturbances)
        disturbances = np.reshape(self.disturbances, shape)
        return Motion(np.array(self.times), np.array(self.states), disturbances, tuple(self.periods))

    def drive(self) -> Ending:
        """Run until the goal is reached or lost. Contacts are left to the referee."""
        give_up_at = _last_change(self.scenario) + PATIENCE
        while True:
            time, command = self.times[-1], self._sample()
            if command.status == Status.LEFT_MODEL:
                self._emergency_stop(command)
                return Ending(Outcome.LEFT_MODEL, time, command.cause)
            if command.status == Status.NO_PLAN and len(self.periods) == 1:
                self.periods.clear()
                return self._with_hindrance(Outcome.NO_PLAN, command.cause)
            if any(self._at_goal() for judged in self._follow(command) if judged):
                return Ending(Outcome.GOAL, self.times[-1], "reached the goal")
            if not self.planner.waiting:
                give_up_at = max(give_up_at, time + PATIENCE)
            if time >= give_up_at or self.times[-1] >= self.scenario.time_limit - INSTANT:
                return self._goal_missed()

    def _sample(self) -> Command:
        """Begin a control period: measure, get the command, and record both."""
        time, state = self.times[-1], self.states[-1]
        measured = self.sensors.measure(time, state)
        command = self.driver.command(time, measured, self.sensors.sightings(time))
        if command.brake:
            at_rest = self.plant.braked(state) is not None
        else:
            at_rest = (
                command.status == Status.CERTIFIED and command.plan is not None and command.plan.hovers(time)
            )
        self.periods.append(Period(time, measured, command, at_rest))
        return command

    def _follow(self, command: Command) -> Iterator[bool]:
        """Move on by one period, and say at each instant whether goals are judged there."""
        held = self.plant.braked(self.states[-1]) if command.brake else None
        for time, judged in self._instants():
            disturbance, duration = next(self.disturbance_signal), time - self.times[-1]
            state = (
                self.plant.advance(self.states[-1], command.input, disturbance, duration)
                if held is None
                else held
            )
            self.times.append(time)
            self.states.append(state)
            self.disturbances.append(disturbance)
            yield judged

    def _instants(self) -> Iterator[tuple[float, bool]]:
        """The substeps of the current period, merged with the world's ticks.

        Each time comes with whether goals are judged there: at the ticks if the world has any, and
        otherwise at the period's end.
        """
        period, tick = self.platform.period, self.scenario.world.tick
        for substep in range(1, SUBSTEPS + 1):
            end = self.scenario.start.time + period * (len(self.periods) - 1 + substep / SUBSTEPS)
            judged = substep == SUBSTEPS
            if tick is not None:
                for number in count(math.floor((self.times[-1] + INSTANT) / tick) + 1):
                    if number * tick >= end - INSTANT:
                        break
                    yield number * tick, True
                judged = number * tick <= end + INSTANT
            yield end, judged

    def _at_goal(self) -> bool:
        time, state = self.times[-1], self.states[-1]
        return any(
            not any(referee.unmet(goal, self.platform, time, state)) for goal in self.scenario.world.goals
        )

    def _emergency_stop(self, command: Command) -> None:
        """After the monitor's alarm, follow the planner's commands until the vehicle is at rest."""
        end = self.times[-1] + EMERGENCY_DURATION
        try:
            while True:
                list(self._follow(command))
                if self.periods[-1].at_rest or self.times[-1] >= end:
                    return
                command = self._sample()
        except (ArithmeticError, ValueError):  # outside the assumptions, the equations may have no solution
            return

    def _goal_missed(self) -> Ending:
        """End a run that reached no goal, naming the unmet conditions of the goal that has the fewest."""
        time, state = self.times[-1], self.states[-1]
        misses = [list(referee.unmet(goal, self.platform, time, state)) for goal in self.scenario.world.goals]
        failed = [name for name in min(misses, key=len, default=[]) if name != "time"]
        detail = (
            f"; the goal's {' and '.join(failed)} {'were' if failed[1:] else 'was'} not met" if failed else ""
        )
        if self.periods[-1].at_rest:
            return self._with_hindrance(Outcome.STOPPED, f"at rest at {time:.2f} s{detail}")
        return self._with_hindrance(Outcome.TIMED_OUT, f"time ran out at {time:.2f} s{detail}")

    def _with_hindrance(self, outcome: Outcome, cause: str) -> Ending:
        """End the run now, and add to the cause whatever the planner found in its way."""
        if (hindrance := self.planner.hindrance) is None:
            return Ending(outcome, self.times[-1], cause)
        cause = cause if hindrance.text in cause else f"{cause.rstrip('.')}: {hindrance.text}"
        return Ending(outcome, self.times[-1], cause, _place_of(hindrance, self.scenario))


def _place_of(hindrance: Hindrance, scenario: Scenario) -> tuple[float, float] | None:
    """The point of the obstacle in the way that is nearest to where the planner met it."""
    if hindrance.position is None or hindrance.time is None:
        return hindrance.position
    outlines = []
    for obstacle in scenario.obstacles:
        if obstacle.name == hindrance.obstacle:
            poses, _ = obstacle_poses(obstacle, np.array([hindrance.time]))
            outlines.append(shapely.Polygon(placed(obstacle.outline, poses)[0]))
    way = shapely.shortest_line(shapely.GeometryCollection(outlines), shapely.Point(hindrance.position))
    return hindrance.position if way is None else way.coords[0]


def _last_change(scenario: Scenario) -> float:
    """The time after which no obstacle moves and no goal opens."""
    moves = [obstacle.times[-1] for obstacle in scenario.world.obstacles if obstacle.times is not None]
    opens = [goal.time[0] for goal in scenario.world.goals if goal.time is not None]
    return max([scenario.start.time, *moves, *opens])


def _after_contact(ending: Ending, contact: referee.Contact, motion: Motion, library: Library) -> Ending:
    """Revise the ending of a run in which the referee found a contact."""
    time = float(motion.times[contact.instant])
    x, y = body_centre(library.platform, motion.states[contact.instant])
    other = None if contact.obstacle is None else contact.obstacle.name or "an obstacle"
    event = f"{'left the road' if other is None else f'touched {other}'} at {time:.2f} s"
    if ending.outcome == Outcome.LEFT_MODEL and ending.time <= time:
        return ending._replace(cause=f"{ending.cause.rstrip('.')}; then {event}", position=(x, y))
    if other is not None and motion.at_rest[motion.owners[max(contact.instant - 1, 0)]]:
        return Ending(Outcome.HIT_AT_REST, time, f"hit by {other} at {time:.2f} s, while at rest", (x, y))
    return Ending(Outcome.COLLISION, time, event, (x, y))


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Keep the garbage collector, set off by the growing record, from being timed as part of a cycle."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()

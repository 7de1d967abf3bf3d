"""The closed loop: sensors, planner and plant, period by period, and then the referee's verdict."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, takewhile

import numpy as np
import shapely

from controller import Command, Goal, Hindrance, Planner, Scanner, Status, Tolerances, TrafficLight, World
from maneuvers.library import Library
from sim.loop import referee
from sim.loop.conduct import colour_at
from sim.loop.driver import Driver, Sensed
from sim.loop.record import Ending, Impact, Motion, Outcome, Period, Run
from sim.plant.actuators import Actuation, Actuators
from sim.plant.injector import Injector
from sim.plant.plant import Plant, initial_state
from sim.plant.sensors import Sensors
from sim.plant.signals import endless_signal
from sim.plant.steady import lead_up
from sim.plant.surround import Lidar, Tracker
from sim.scenario.conditions import Conditions, Predict
from sim.scenario.faults import Fault, Kind
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT, body_centre, obstacle_poses, placed
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

SUBSTEPS = 5
"""How often in each control period the disturbance may switch and the referee looks."""

PATIENCE = 1.0
"""A run ends once the planner has found no way on for this many seconds, and the world no longer changes.

The vehicle's delays come on top.
"""

EMERGENCY_DURATION = 15.0
"""Seconds for which a run goes on after the monitor's alarm, for the vehicle to stop or to recover."""

_BLAME = 1.0
"""Seconds within which a contact is put down to an assumption that the other was seen to break."""

_ORIGIN_STEP = 2.0**16
"""Metres. The plant moves relative to the multiple of this nearest to the start, where floats are fine."""

_EXACT = Tolerances(obstacle=0.0, jitter=0.0, drift=0.0)
"""What is true of a run without faults, whose stamps are exact and whose obstacles are the predictions."""


def simulate(scenario: Scenario, library: Library, conditions: Conditions | None = None) -> Run:
    """Drive a scenario in closed loop.

    The run repeats exactly for the same conditions, unless they depend on the wall clock.
    """
    conditions = conditions or Conditions()
    loop = _Loop(scenario, library, conditions)
    with _garbage_collector_paused():
        ending = loop.drive()
    motion, impact = loop.motion(), None
    if loop.injector.obstacles:
        scenario = replace(scenario, actual=(*scenario.obstacles, *loop.injector.obstacles))
    if motion.periods and (contact := referee.first_contact(library.platform, scenario, motion)):
        ending, impact = _after_contact(contact, motion, library)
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
        faults=tuple(
            fault for fault in loop.injector.struck if (fault.time or 0) <= motion.times[-1] + INSTANT
        ),
        uncertified_limit_violations=referee.limit_violations(library.platform, motion, certified=False),
        impact=impact,
    )


class _Loop:
    """The state of one run, and its record so far."""

    def __init__(self, scenario: Scenario, library: Library, conditions: Conditions) -> None:
        self.scenario, self.platform, self.plant = scenario, library.platform, Plant.of(library.platform)
        self.times, self.states = [scenario.start.time], [initial_state(self.platform, scenario.start)]
        self.origin, position = np.zeros_like(self.states[0]), list(self.platform.position)
        self.origin[position] = _ORIGIN_STEP * np.rint(self.states[0][position] / _ORIGIN_STEP)
        self.local_state = self.states[0] - self.origin
        self.disturbances: list[Floats] = []
        self.periods: list[Period] = []
        disturbance_rng, noise_rng, drop_rng, fault_rng, laser_rng = np.random.default_rng(
            conditions.seed
        ).spawn(5)
        bounds = conditions.overload * self.plant.vehicle.disturbance_bounds
        self.disturbance_signal = endless_signal(bounds, conditions.disturbance, disturbance_rng)
        self.sensors = Sensors(
            self.platform, scenario, conditions, noise_rng, lead_up(self.plant, self.states[0])
        )
        self.actuators = Actuators(self.plant, self.states[0])
        self.patience = PATIENCE + self.platform.loop_delay * self.platform.period
        self.injector = Injector(list(map(Fault.of, conditions.faults)), self.platform, scenario, fault_rng)
        laser = scenario.sensor
        self.tracker = Tracker(scenario) if conditions.predict == Predict.LEGAL else None
        self.lidar = None if laser is None else Lidar(laser, scenario, conditions.disturbance, laser_rng)
        self.is_told = self.tracker is None and self.lidar is None  # whether the planner gets the obstacles
        if not self.is_told and any(
            fault.kind is Kind.OBSTACLE for fault in map(Fault.of, conditions.faults)
        ):
            raise InputError(
                "the fault `obstacle` is a prediction, so it needs `--predict given` and no `sensor`."
            )
        self.recovers = conditions.recover or not self.is_told
        self.planner = Planner(
            library,
            _known_world(scenario, conditions),
            whole_sets=conditions.whole_sets,
            route=scenario.route,
            tolerances=Tolerances() if conditions.faults or scenario.actual is not None else _EXACT,
            recover=conditions.recover,
            lazy=True,
            scanner=None
            if laser is None
            else Scanner(
                range_error=laser.noise, least_size=laser.least_size, hidden_speed=laser.hidden_speed
            ),
        )
        self.planner.reset(in_flight=np.tile(self.actuators.steady, (self.platform.loop_delay, 1)))
        self.driver = Driver(self.planner, self.platform.period, conditions, drop_rng)
        shapely.prepare([goal.region for goal in scenario.world.goals])

    def motion(self) -> Motion:
        shape = len(self.disturbances), len(self.plant.vehicle.disturbances)
        disturbances = np.reshape(self.disturbances, shape)
        return Motion(np.array(self.times), np.array(self.states), disturbances, tuple(self.periods))

    def drive(self) -> Ending:
        """Run until the goal is reached or lost. Contacts are left to the referee."""
        give_up_at = _last_change(self.scenario) + self.patience
        while True:
            command = self._sample()
            if command.status == Status.LEFT_MODEL:
                if (ending := self._emergency(give_up_at)) is not None:
                    return ending
                command = self.periods[-1].command
            time = self.times[-1]
            if command.status == Status.NO_PLAN and len(self.periods) == 1:
                self.periods.clear()
                return Ending(Outcome.NO_PLAN, time, command.cause, self.scenario.start.position)
            if any(self._at_goal() for judged in self._follow() if judged):
                return Ending(Outcome.GOAL, self.times[-1], "reached the goal")
            if not self.planner.waiting:
                give_up_at = max(give_up_at, time + self.patience)
            if time >= give_up_at or self.times[-1] >= self.scenario.time_limit - INSTANT:
                return self._goal_missed()

    def _sample(self) -> Command:
        """Begin a control period: measure, get the command, and record both."""
        time, state = self.times[-1], self.states[-1]
        reading = self.injector.reading(time, state, self.sensors.measure(time, state))
        seen = self.sensors.sightings(time) if self.is_told else None
        command = self.driver.command(time, reading, seen, self._sensed(time))
        acting = self.actuators.send(Actuation(command.input, command.brake))
        at_rest = self.plant.braked(state) is not None if acting.brake else _hovers(command)
        self.periods.append(
            Period(time, reading.measured, command, at_rest, reading.stamp, reading.faults, acting)
        )
        return command

    def _sensed(self, time: float) -> Sensed:
        """The scan is as old as the measurement."""
        scan, platform, state = None, self.platform, self.sensors.measured_truth
        if self.lidar is not None:
            x, y = state[list(platform.position)]
            heading = 0.0 if platform.heading is None else state[platform.heading]
            scan = self.lidar.scan(time - platform.sensor_delay * platform.period, x, y, heading)
        if self.tracker is None:
            return Sensed(None, scan, None)
        lights = (line.light for line in self.scenario.world.stop_lines if line.light and line.light.cycle)
        return Sensed(self.tracker.objects(time), scan, {each.name: colour_at(each, time) for each in lights})

    def _follow(self) -> Iterator[bool]:
        """Move through the period that has begun, and say at each instant whether goals are judged there."""
        acting = self.periods[-1].acting
        held = self.plant.braked(self.local_state) if acting.brake else None
        for time, judged in self._instants():
            disturbance, duration = next(self.disturbance_signal), time - self.times[-1]
            self.local_state = (
                self.plant.advance(self.local_state, acting.input, disturbance, duration)
                if held is None
                else held
            )
            self.times.append(time)
            self.states.append(self.local_state + self.origin)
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
        return any(not any(self._unmet(goal)) for goal in self.scenario.world.goals)

    def _unmet(self, goal: Goal) -> Iterator[str]:
        return referee.unmet(goal, self.platform, self.times[-1], self.states[-1], self.periods[-1].driving)

    def _emergency(self, give_up_at: float) -> Ending | None:
        """Follow the commands from an alarm on. None means that the period now begun is certified again.

        A goal that is met on the way counts only then, so that it hides no crash just behind it.
        """
        alarm, met_goal = self.periods[-1], False
        ending = Ending(Outcome.LEFT_MODEL, alarm.time, alarm.command.cause)
        while (period := self.periods[-1]).command.status != Status.CERTIFIED:
            try:
                met_goal |= sum(self._at_goal() for judged in self._follow() if judged) > 0
            except (ArithmeticError, ValueError):  # outside the assumptions, there may be no solution
                return ending
            if not period.at_rest or period is alarm:
                give_up_at = max(give_up_at, period.time + self.patience)
            is_over = period.at_rest and (not self.recovers or period.time >= give_up_at)
            if is_over or self.times[-1] >= alarm.time + EMERGENCY_DURATION:
                return ending
            self._sample()
        if not met_goal:
            return None
        list(self._follow())
        return Ending(Outcome.GOAL, self.times[-1], "reached the goal")

    def _goal_missed(self) -> Ending:
        """End a run that reached no goal, naming the unmet conditions of the goal that has the fewest."""
        time, misses = self.times[-1], [list(self._unmet(goal)) for goal in self.scenario.world.goals]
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
        place = _place_of(hindrance, self.scenario)
        return Ending(outcome, self.times[-1], f"{cause}: {hindrance.text}", place)


def _known_world(scenario: Scenario, conditions: Conditions) -> World:
    """The world without what the planner is to learn from its sensors."""
    world = scenario.world if conditions.rules else replace(scenario.world, rules=False)
    if conditions.predict == Predict.LEGAL:
        lines = [
            replace(line, light=line.light and TrafficLight(line.light.name)) for line in world.stop_lines
        ]
        world = replace(world, stop_lines=lines)
    if scenario.sensor is not None:
        return replace(world, obstacles=(), map=None)
    if conditions.predict == Predict.LEGAL:
        return replace(world, obstacles=[obstacle for obstacle in world.obstacles if obstacle.times is None])
    return world


def _hovers(command: Command) -> bool:
    plan, sample = command.plan, command.sample
    return plan is not None and plan.loop is not None and sample is not None and sample >= plan.loop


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


def _after_contact(contact: referee.Contact, motion: Motion, library: Library) -> tuple[Ending, Impact]:
    """End a run at a contact, which is judged by the status of the period that led to it."""
    time, state = float(motion.times[contact.instant]), motion.states[contact.instant]
    x, y = body_centre(library.platform, state)
    other = None if contact.obstacle is None else contact.obstacle.name or "an obstacle"
    touched = "a wall of the map" if contact.is_wall else other
    event = f"{'left the road' if touched is None else f'touched {touched}'} at {time:.2f} s"
    periods = motion.periods[: motion.owners[max(contact.instant - 1, 0)] + 1]
    speed = Plant.of(library.platform).speed(state, periods[-1].driving)
    impact = Impact(other, abs(float(speed)), periods[-1].at_rest)
    if emergency := list(takewhile(lambda period: period.command.status == Status.LEFT_MODEL, periods[::-1])):
        alarm = emergency[-1]
        cause = f"{alarm.command.cause.rstrip('.')}; then {event}"
        return Ending(Outcome.LEFT_MODEL, alarm.time, cause, (x, y)), impact
    if other is not None and impact.at_rest:
        return Ending(
            Outcome.HIT_AT_REST, time, f"hit by {other} at {time:.2f} s, while at rest", (x, y)
        ), impact
    for period in periods[::-1]:
        if period.time >= time - _BLAME and (
            named := [b for b in period.command.breaches if b.name == other]
        ):
            return Ending(Outcome.LEFT_MODEL, period.time, f"{named[0]}; then {event}", (x, y)), impact
    return Ending(Outcome.COLLISION, time, event, (x, y)), impact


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

"""The record of a run: the true motion, the commands and the outcome. Times are in seconds."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from controller import Certificate, Command, Status
from maneuvers.library import Library
from sim.plant.actuators import Actuation
from sim.scenario.conditions import Conditions
from sim.scenario.faults import Fault, Kind
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT
from zonoplan._base.arrays import Bools, Floats, Ints


class Outcome(StrEnum):
    """How a run ended. Only `COLLISION` breaks the promise."""

    GOAL = "goal"
    STOPPED = "stopped"
    TIMED_OUT = "timed_out"
    NO_PLAN = "no_plan"
    HIT_AT_REST = "hit_at_rest"
    LEFT_MODEL = "left_model"
    COLLISION = "collision"


class Ending(NamedTuple):
    """An outcome, its time, and its cause. `position` (m) marks the cause on the map, if it has a place."""

    outcome: Outcome
    time: float
    cause: str
    position: tuple[float, float] | None = None


class Impact(NamedTuple):
    """The contact that ended a run: with which obstacle, or None for the road or the map, and how."""

    obstacle: str | None
    speed: float  # m/s, the vehicle's own
    at_rest: bool


class Cycle(NamedTuple):
    """One planning cycle: when it began, and the wall-clock milliseconds that it took."""

    time: float
    milliseconds: float


class Period(NamedTuple):
    """One control period.

    Attributes
    ----------
    time
        Its true start.
    measured, stamp
        The state and the time that the planner was given. The state is `sensor_delay` old.
    command, acting
        What the planner gave, and what reached the vehicle: the input and the brake flag of `delay` ago.
    at_rest
        Whether the brake held the vehicle, or it hovered.
    faults
        The kinds of fault that acted on its sample.
    """

    time: float
    measured: Floats
    command: Command
    at_rest: bool
    stamp: float
    faults: tuple[Kind, ...]
    acting: Actuation

    @property
    def driving(self) -> Floats:
        """The input (m,) that moved the vehicle: zero while the brake held it."""
        return self.acting.input * (not (self.at_rest and self.acting.brake))


@dataclass(frozen=True, eq=False)
class Motion:
    """The true motion at M instants, several to each control period.

    Attributes
    ----------
    times : (M,)
    states : (M, n)
    disturbances : (M - 1, q)
        Each acts from its instant to the next.
    periods
        The K control periods. The last may be cut short.
    """

    times: Floats
    states: Floats
    disturbances: Floats
    periods: tuple[Period, ...]

    @property
    def samples(self) -> Ints:
        """The instants (K,) at which the periods begin."""
        return self.instants(np.array([period.time for period in self.periods]))

    @property
    def owners(self) -> Ints:
        """For each instant but the last, the index (M - 1,) of the control period that contains it."""
        return np.searchsorted(self.samples, np.arange(len(self.times) - 1), side="right") - 1

    @property
    def inputs(self) -> Floats:
        """The input (K, m) that acted in each period."""
        return np.array([period.acting.input for period in self.periods])

    def driving(self, instants: Ints) -> Floats | None:
        """`Period.driving` (..., m) on the way to some instants. None if no period has begun."""
        if not self.periods:
            return None
        before = np.maximum(np.searchsorted(self.samples, instants) - 1, 0)
        return np.array([period.driving for period in self.periods])[before]

    @property
    def at_rest(self) -> Bools:
        """Whether (K,) the brake held the vehicle, or it hovered, in each period."""
        return np.array([period.at_rest for period in self.periods], dtype=bool)

    @property
    def certified(self) -> Bools:
        """Whether (K,) the command of each period was certified."""
        return np.array([period.command.status == Status.CERTIFIED for period in self.periods], dtype=bool)

    def instants(self, times: Floats) -> Ints:
        """The first instant that is not before each of the times."""
        return np.searchsorted(self.times, times - INSTANT)

    def plan_at(self, time: float) -> Certificate | None:
        """The certificate that the vehicle followed at this time."""
        latest = int(np.searchsorted(self.samples, self.instants(np.array(time)), side="right")) - 1
        return self.periods[latest].command.plan if self.periods else None

    def until(self, time: float) -> "Motion":
        """The motion up to and including an instant."""
        end = int(self.instants(np.array(time)))
        periods = tuple(period for period in self.periods if period.time < time - INSTANT)
        return Motion(self.times[: end + 1], self.states[: end + 1], self.disturbances[:end], periods)


@dataclass(frozen=True, eq=False)
class Run:
    """One closed-loop run, and the referee's findings.

    Attributes
    ----------
    scenario
        With the obstacles that appeared suddenly among its `actual` ones.
    tube_escapes
        The number of certified periods in which the true state left its tube, or a body its occupancy.
    limit_violations
        The number of certified periods in which a limit of the vehicle was broken.
    cycles
        The planning cycles. The first of them made the first plan.
    preparation_ms
        The wall-clock milliseconds that the planner took to prepare the map.
    faults
        Those that struck, with all that was drawn for them.
    uncertified_limit_violations
        The number of other periods in which a limit was broken.
    impact
        The contact that ended the run, if one did.
    """

    scenario: Scenario
    library: Library
    conditions: Conditions
    motion: Motion
    ending: Ending
    tube_escapes: int
    limit_violations: int
    cycles: tuple[Cycle, ...]
    preparation_ms: float
    faults: tuple[Fault, ...] = ()
    uncertified_limit_violations: int = 0
    impact: Impact | None = None

    @property
    def outcome(self) -> Outcome:
        """How the run ended."""
        return self.ending.outcome

"""The conditions of a run. This module imports nothing heavy, so the command line can name them."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from sim.scenario.faults import Fault
from zonoplan._base.errors import InputError


class Predict(StrEnum):
    """What the planner knows of the moving obstacles: their true future, or only their present."""

    GIVEN = "given"
    LEGAL = "legal"


class Disturbance(StrEnum):
    """How disturbances and measurement errors move within their bounds."""

    RANDOM = "random"
    EXTREME = "extreme"
    NONE = "none"


@dataclass(frozen=True)
class SensorJump:
    """From `time` (s) on, the measurement of the named state is off by `offset`, in that state's unit."""

    time: float
    state: str
    offset: float


@dataclass(frozen=True)
class Conditions:
    """All that sets one run of a scenario apart from another.

    Attributes
    ----------
    seed
        Seeds the disturbances, the measurement errors, the loss of cycles and the faults.
    disturbance
        How the disturbances and the measurement errors vary.
    whole_sets
        Plan without slicing by the state, as a classical maneuver automaton does.
    latency
        Seconds by which the plan of each cycle but the first is delayed, while the vehicle moves on.
        With "measured", the delay is the time that the cycle took. The planner then aims one period
        ahead, so a plan that takes longer is lost.
    dropped
        The probability that a cycle other than the first never runs.
    deadline
        Wall-clock seconds after which a cycle other than the first returns its best certificate so far.
    overload
        A factor on the disturbances. Above 1 it breaks the assumptions.
    jump
        A sensor fault, to test the monitor.
    faults
        The faults to inject. Each is a `Fault`, or its notation, such as ``"wild:y@2.5=3"``.
    recover
        Let the planner regain certification after a fault, and drive on.
    predict
        With "legal", the planner is told only where the moving obstacles are now, and what the lights show.
    rules
        With False, the planner ignores the traffic rules, whatever the scenario says.
    """

    seed: int = 0
    disturbance: Disturbance = Disturbance.RANDOM
    whole_sets: bool = False
    latency: float | Literal["measured"] = 0.0
    dropped: float = 0.0
    deadline: float | None = None
    overload: float = 1.0
    jump: SensorJump | None = None
    faults: Sequence[Fault | str] = ()
    recover: bool = False
    predict: Predict = Predict.GIVEN
    rules: bool = True

    def __post_init__(self) -> None:
        given = [self.faults] if isinstance(self.faults, Fault | str) else self.faults
        object.__setattr__(self, "faults", tuple(map(Fault.of, given)))
        ranges = {"latency": (0, 10), "dropped": (0, 1), "deadline": (1e-6, 3600), "overload": (0, 100)}
        for name, (lowest, highest) in ranges.items():
            value = getattr(self, name)
            if value not in (None, "measured") and not lowest <= value <= highest:
                raise InputError(f"{name} must lie between {lowest:g} and {highest:g}, but is {value:g}.")
        if self.predict not in list(Predict):
            raise InputError(f"predict must be one of {', '.join(Predict)}, but is {self.predict}.")
        if self.disturbance not in list(Disturbance):
            raise InputError(
                f"disturbance must be one of {', '.join(Disturbance)}, but is {self.disturbance}."
            )

"""A shield: it lets another controller drive, for as long as that leaves a proved way to rest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controller.planner import Planner, Seen
from controller.replanning.cycle import Cycles
from controller.replanning.maneuver_backup import ManeuverBackup
from controller.replanning.preparation import abilities_for, rehearse_maneuvers
from controller.replanning.shield_cycle import ShieldCycles
from controller.replanning.shield_stops import EXPOSED
from controller.safety.certifier import NOT_AT_REST, OUTSIDE_SETS
from controller.safety.collision import CLEAR
from controller.safety.command import Command, Status
from controller.safety.surroundings import Forecast
from controller.world.scan import Scan, Scanner
from controller.world.tolerances import Tolerances
from controller.world.tracked import Behaviour, TrackedObject
from controller.world.world import World
from maneuvers.library import Library
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

SAME_INPUT = 1e-5
"""The share of an input's range by which the law's input may differ from the wanted one, for rounding."""


@dataclass(frozen=True, eq=False)
class Decision:
    """What a shield answers.

    Attributes
    ----------
    input : (m,)
        The wanted one, unless the shield has `intervened`.
    reason
        Why it has, or "".
    command
        The planner's whole answer, with the status, the certificate and any breaches.
    """

    input: Floats
    intervened: bool
    reason: str
    command: Command

    @property
    def brake(self) -> bool:
        """Whether the brake is to hold the vehicle in place of the input."""
        return self.command.brake


class _Guard(Planner):
    """A planner whose cycles take their first input from outside."""

    cycles: ShieldCycles

    def _cycles_for(self, *, whole_sets: bool) -> Cycles:
        library, model, backup = self.library, self._model, None
        if not self.world.lanes and (abilities := abilities_for(library, model.surrogate.top_speed)):
            rehearse_maneuvers(abilities)
            backup = ManeuverBackup(abilities, self._scratch, self._holding)
        parts = self._supervisor, self._scheduler, model, self._scratch, self._holding
        self.cycles = ShieldCycles(library.platform, *parts, backup)
        return self.cycles

    def reason(self, command: Command) -> str:
        """Why a command has another input than the wanted one."""
        if command.status is not Status.CERTIFIED:
            return command.cause
        verdict = self.cycles.verdict
        if verdict in (CLEAR, OUTSIDE_SETS, NOT_AT_REST):  # if clear, the library's inputs fall short of it
            return "the library has no proved way to rest that starts with the wanted input"
        if verdict == EXPOSED:
            return "after the wanted input, the vehicle could only stop where others may run into it"
        other = self._supervisor.surroundings.describe(verdict)
        return f"after the wanted input, no way to rest keeps clear of {other}"


class Shield:
    """Passes on the inputs of a policy, an MPC or a joystick, and gives the nearest safe one where it must.

    The promise and the parameters are those of `Planner`. The world's goals play no part. After a fault the
    shield lets the other controller drive again, unless `recover` is false.
    """

    def __init__(
        self,
        library: Library,
        world: World,
        *,
        tolerances: Tolerances | None = None,
        recover: bool = True,
        behaviours: Mapping[str, Behaviour] | None = None,
        scanner: Scanner | None = None,
    ) -> None:
        self.library, self._ranges = library, np.diff(library.platform.input_limits)[:, 0]
        self._guard = _Guard(
            library,
            replace(world, goals=()),
            tolerances=tolerances,
            recover=recover,
            behaviours=behaviours,
            scanner=scanner,
        )

    def reset(self, in_flight: ArrayLike | None = None) -> None:
        """See `Planner.reset`."""
        self._guard.reset(in_flight)

    def step(
        self,
        time: float,
        measured: ArrayLike,
        wanted: ArrayLike,
        *,
        tracked: Iterable[TrackedObject] | None = None,
        scan: Scan | None = None,
        predictions: Forecast | None = None,
        seen: Seen | None = None,
        deadline: float | None = None,
    ) -> Decision:
        """Judge the input (m,) that is wanted for this control period. The rest is as in `Planner.step`."""
        names, cycles = self.library.platform.inputs, self._guard.cycles
        try:
            inputs = np.array(wanted, dtype=float).reshape(len(names))
        except (TypeError, ValueError):
            raise InputError(f"expected a wanted input ({', '.join(names)}), found {wanted!r}") from None
        cycles.wanted, cycles.verdict = inputs, OUTSIDE_SETS
        command = self._guard.step(time, measured, predictions, deadline, seen, tracked=tracked, scan=scan)
        is_same = (np.abs(command.input - inputs) <= SAME_INPUT * self._ranges).all()
        if is_same and command.status is Status.CERTIFIED and not (command.brake and inputs.any()):
            return Decision(inputs, False, "", command)
        reason = self._guard.reason(command) if np.isfinite(inputs).all() else "the wanted input is no number"
        return Decision(command.input, True, reason, command)

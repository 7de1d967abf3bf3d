"""Ways to rest from a maneuver, which may be going backward, sideways or round on the spot."""

import numpy as np

from controller.maneuvering.abilities import Abilities
from controller.maneuvering.stopping import knots_of, stop, stopper_for
from controller.replanning.backup import BackupPlanner
from controller.safety.chain import boundaries_of
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, is_at_rest, trace
from zonoplan._base.arrays import Floats

_FULL_EFFORT = 7.0  # the deceleration of a `BackupManeuver` that stands for all that the inputs can do
_RUN_OUT_EFFORT = 0.5  # leaves the optimiser room to brake harder


class ManeuverBackup(BackupPlanner):
    """Stops along the nominal plan's states, and not along a line ahead."""

    def __init__(self, abilities: Abilities, scratch: Scratch, holding: Holding) -> None:
        super().__init__(abilities.model, scratch, holding, abilities.platform.delay)
        self._stopper = stopper_for(abilities.model, abilities.kinematics)

    def run_out(self, state: Floats) -> Floats | None:
        """The knots of a gentle stop from a state, if the library has one."""
        model, links = self._model, 0
        if not is_at_rest(model.surrogate.rest_bounds, state):
            links = stop(
                model, self._scratch, self._stopper, state, state[None], _RUN_OUT_EFFORT, self._braking
            )
        if links < 0:
            return None
        chain = self._braking[:links]
        path = np.tile(state, (boundaries_of(chain)[-1] + 1, 1))
        trace(model, self._scratch, chain, path)
        return knots_of(model, self._stopper.holds, chain, path)

    def _brake(self, state: Floats, nominal: NominalPlan, steps: int, deceleration: float) -> int:
        path, effort = nominal.path[steps:], deceleration / _FULL_EFFORT
        return stop(self._model, self._scratch, self._stopper, state, path, effort, self._braking)

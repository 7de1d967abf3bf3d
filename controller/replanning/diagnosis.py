"""Says why there is no first plan."""

from controller.replanning.cycle import Cycles
from controller.safety.certifier import NOT_AT_REST, OUTSIDE_SETS
from controller.safety.collision import CLEAR, ROAD_EDGE
from controller.safety.surroundings import Surroundings
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats


def why_no_plan(platform: Platform, around: Surroundings, cycles: Cycles, state: Floats, contact: int) -> str:
    """The cause in words, after `Cycles.first` has failed at a state in which the body has a `contact`."""
    if not cycles.can_start(state):
        values = ", ".join(f"{platform.states[i]} = {state[i]:.4g}" for i in platform.shape_states)
        return f"the start ({values}) is outside the initial set of every primitive"
    if contact == ROAD_EDGE:
        return "the start is off the road"
    if contact != CLEAR:
        return f"the start is in collision with {around.describe(contact)}"
    if cycles.refusal in (OUTSIDE_SETS, NOT_AT_REST, CLEAR):
        return "the library has no proved way to rest from the start"
    return f"no chain from the start keeps clear: braking meets {around.describe(cycles.refusal)}"

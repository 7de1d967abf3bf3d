"""The online side: from a measured state to a certified plan and an input.

Names load on first use, so that the trusted core, `controller.safety`, can be imported without the search.
"""

from typing import TYPE_CHECKING

from zonoplan._base.lazy import loader_of

if TYPE_CHECKING:
    from controller.planner import Planner
    from controller.safety.certificate import Certificate
    from controller.safety.command import Command, Fallback, Proposal, Status
    from controller.search.hindrance import Hindrance
    from controller.world.grid import OccupancyGrid
    from controller.world.obstacles import Obstacle, Predictions
    from controller.world.tolerances import Tolerances
    from controller.world.world import Goal, Lane, World

_MODULES = {
    "Certificate": "controller.safety.certificate",
    "Command": "controller.safety.command",
    "Fallback": "controller.safety.command",
    "Goal": "controller.world.world",
    "Hindrance": "controller.search.hindrance",
    "Lane": "controller.world.world",
    "Obstacle": "controller.world.obstacles",
    "OccupancyGrid": "controller.world.grid",
    "Planner": "controller.planner",
    "Predictions": "controller.world.obstacles",
    "Proposal": "controller.safety.command",
    "Status": "controller.safety.command",
    "Tolerances": "controller.world.tolerances",
    "World": "controller.world.world",
}
__all__ = [
    "Certificate",
    "Command",
    "Fallback",
    "Goal",
    "Hindrance",
    "Lane",
    "Obstacle",
    "OccupancyGrid",
    "Planner",
    "Predictions",
    "Proposal",
    "Status",
    "Tolerances",
    "World",
]

__getattr__ = loader_of(__name__, _MODULES)

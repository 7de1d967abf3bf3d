"""The online side: from a measured state to a certified plan and an input.

Names load on first use, so that the trusted core, `controller.safety`, can be imported without the search.
"""

from typing import TYPE_CHECKING

from zonoplan._base.lazy import loader_of

if TYPE_CHECKING:
    from controller.planner import Planner
    from controller.runner import Runner
    from controller.safety.certificate import Certificate
    from controller.safety.command import Command, Fallback, Proposal, Status
    from controller.search.hindrance import Hindrance
    from controller.shield import Decision, Shield
    from controller.world.comfort import Comfort
    from controller.world.grid import OccupancyGrid
    from controller.world.obstacles import Obstacle, Predictions
    from controller.world.scan import Scan, Scanner
    from controller.world.signals import Colour, StopLine, TrafficLight
    from controller.world.tolerances import Tolerances
    from controller.world.tracked import BEHAVIOURS, Assumption, Behaviour, Breach, TrackedObject
    from controller.world.world import Goal, Lane, World

_MODULES = {
    "Assumption": "controller.world.tracked",
    "BEHAVIOURS": "controller.world.tracked",
    "Behaviour": "controller.world.tracked",
    "Breach": "controller.world.tracked",
    "Certificate": "controller.safety.certificate",
    "Colour": "controller.world.signals",
    "Comfort": "controller.world.comfort",
    "Command": "controller.safety.command",
    "Decision": "controller.shield",
    "Fallback": "controller.safety.command",
    "Goal": "controller.world.world",
    "Hindrance": "controller.search.hindrance",
    "Lane": "controller.world.world",
    "Obstacle": "controller.world.obstacles",
    "OccupancyGrid": "controller.world.grid",
    "Planner": "controller.planner",
    "Predictions": "controller.world.obstacles",
    "Proposal": "controller.safety.command",
    "Runner": "controller.runner",
    "Scan": "controller.world.scan",
    "Scanner": "controller.world.scan",
    "Shield": "controller.shield",
    "Status": "controller.safety.command",
    "StopLine": "controller.world.signals",
    "Tolerances": "controller.world.tolerances",
    "TrackedObject": "controller.world.tracked",
    "TrafficLight": "controller.world.signals",
    "World": "controller.world.world",
}
__all__ = [
    "BEHAVIOURS",
    "Assumption",
    "Behaviour",
    "Breach",
    "Certificate",
    "Colour",
    "Comfort",
    "Command",
    "Decision",
    "Fallback",
    "Goal",
    "Hindrance",
    "Lane",
    "Obstacle",
    "OccupancyGrid",
    "Planner",
    "Predictions",
    "Proposal",
    "Runner",
    "Scan",
    "Scanner",
    "Shield",
    "Status",
    "StopLine",
    "Tolerances",
    "TrackedObject",
    "TrafficLight",
    "World",
]

__getattr__ = loader_of(__name__, _MODULES)

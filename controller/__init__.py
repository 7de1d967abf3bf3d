"""The online side: from a measured state to a certified plan and an input."""

from controller.planner import Planner
from controller.safety.certificate import Certificate
from controller.safety.command import Command, Proposal, Status
from controller.search.hindrance import Hindrance
from controller.world.obstacles import Obstacle, Predictions
from controller.world.world import Goal, Lane, World

__all__ = [
    "Certificate",
    "Command",
    "Goal",
    "Hindrance",
    "Lane",
    "Obstacle",
    "Planner",
    "Predictions",
    "Proposal",
    "Status",
    "World",
]

"""The online side: from a measured state to a certified plan and an input."""

from controller.certificate import Certificate
from controller.command import Command, Hindrance, Proposal, Status
from controller.obstacles import Obstacle, Predictions
from controller.planner import Planner
from controller.world import Goal, Lane, World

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

"""The online side: from a measured state to a certified plan and an input."""

from controller.obstacles import Obstacle, Predictions
from controller.world import Goal, Lane, World

__all__ = ["Goal", "Lane", "Obstacle", "Predictions", "World"]

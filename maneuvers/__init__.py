"""Primitives, the automaton that holds them, its file, and slices."""

from maneuvers.library import Library
from maneuvers.platform import Platform
from maneuvers.primitive import Primitive
from maneuvers.slicing import Slice, Slicer

__all__ = ["Library", "Platform", "Primitive", "Slice", "Slicer"]

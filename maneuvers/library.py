"""The maneuver automaton of one vehicle: its primitives and the edges between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from maneuvers.platform import Platform
from maneuvers.primitive import Primitive
from zonoplan._base.arrays import Bools, Floats, Ints, Singles


class Stack(NamedTuple):
    """The fields of all P primitives, with one more axis in front and padded with zeros."""

    steps: Ints
    cell: Floats
    reference: Singles
    feedforward: Singles
    gains: Floats
    transition: Singles
    generators: Floats
    envelope: Floats
    allowance: Floats
    bulge: Floats
    body_bulge: Floats

    @classmethod
    def of(cls, primitives: Sequence[Primitive]) -> "Stack":
        fields = [_padded([getattr(p, name) for p in primitives]) for name in cls._fields[1:]]
        return cls(np.array([p.steps for p in primitives], dtype=np.int64), *fields)


class Edges(NamedTuple):
    """Primitive p can end in the initial sets of ``targets[starts[p] : starts[p + 1]]``.

    An edge holds for every slice of p where `always` says so, and otherwise for some.
    """

    starts: Ints
    targets: Ints
    always: Bools


@dataclass(frozen=True, eq=False)
class Hover:
    """Rest without a brake: a primitive that stays in place at α = 0, repeated for ever.

    A tracking error within ±`settled` is within it again after `repeats` runs of the primitive.
    """

    primitive: int
    settled: Floats
    repeats: int


@dataclass(frozen=True, eq=False)
class Library:
    """All that the planner and the simulator need.

    Attributes
    ----------
    parameters
        Names of the factors that follow the shape states.
    exponents : (T, D)
        The monomials of α, by rising degree. With each, all its divisors are listed.
    hover
        How the vehicle rests if it has no brake.
    """

    platform: Platform
    parameters: tuple[str, ...]
    exponents: Ints
    names: tuple[str, ...]
    stack: Stack
    edges: Edges
    hover: Hover | None = None

    @classmethod
    def load(cls, path: str | Path) -> "Library":
        """Read a library file, and refuse one that is damaged."""
        from maneuvers.storage import read_library

        return read_library(Path(path))

    def save(self, path: str | Path) -> None:
        """Write the library file atomically."""
        from maneuvers.storage import write_library

        write_library(self, Path(path))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: int | str) -> Primitive:
        """The primitive with this index or name."""
        p = self.names.index(key) if isinstance(key, str) else key
        stack, steps = self.stack, self.stack.steps[p]
        return Primitive(
            name=self.names[p],
            cell=stack.cell[p],
            reference=stack.reference[p, :, : steps + 1],
            feedforward=stack.feedforward[p, :, :steps],
            gains=stack.gains[p, :steps],
            transition=stack.transition[p, :, :, : steps + 1],
            generators=stack.generators[p, : steps + 1],
            envelope=stack.envelope[p, : steps + 1],
            allowance=stack.allowance[p, :steps],
            bulge=stack.bulge[p],
            body_bulge=stack.body_bulge[p],
        )

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """What each factor stands for."""
        return (*(self.platform.states[i] for i in self.platform.shape_states), *self.parameters)


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    shape = np.max([array.shape for array in arrays], axis=0)
    stacked = np.zeros((len(arrays), *shape), dtype=arrays[0].dtype)
    for into, array in zip(stacked, arrays, strict=True):
        into[tuple(slice(size) for size in array.shape)] = array
    return stacked

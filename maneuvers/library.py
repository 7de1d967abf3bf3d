"""The maneuver automaton of one vehicle: its primitives and the edges between them."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

from maneuvers.parts import Edges, Hover, Stack
from maneuvers.platform import Platform
from maneuvers.primitive import Primitive
from maneuvers.storage import read_fields, write_fields
from zonoplan._base.arrays import Ints


@dataclass(frozen=True, eq=False)
class Library:
    """All that the planner and the simulator need.

    Attributes
    ----------
    platform
        The vehicle, as plain numbers.
    parameters
        Names of the factors that follow the shape states.
    exponents : (T, D)
        The monomials of α, by rising degree. With each, all its divisors are listed.
    names, stack
        The name of each of the P primitives, and their arrays. ``library[p]`` gives one `Primitive`.
    edges
        Which primitive can follow which.
    hover
        How the vehicle rests if it has no brake. None if it has one.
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
        return cls(**read_fields(Path(path)))

    def save(self, path: str | Path) -> None:
        """Write the library file atomically."""
        write_fields({field.name: getattr(self, field.name) for field in fields(Library)}, Path(path))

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
            inner_boxes=stack.inner_boxes[p],
            inner_generators=stack.inner_generators[p, :, : steps + 1],
            stepwise=bool(stack.stepwise[p]),
        )

    @cached_property
    def factors(self) -> tuple[str, ...]:
        """The name of the shape state or parameter that each factor stands for."""
        return (*(self.platform.states[i] for i in self.platform.shape_states), *self.parameters)

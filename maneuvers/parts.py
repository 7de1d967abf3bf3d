"""The parts of a library: its stacked primitives, its edges, its hover, and the rule for its monomials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maneuvers.primitive import Primitive
from zonoplan._base.arrays import Bools, Floats, Ints, Singles

MAX_EXPONENT = 32  # far above any recipe's degree, and so small that a sum of exponents cannot overflow


class Stack(NamedTuple):
    """The fields of all P primitives, with one more axis in front. `Primitive` says what each one means.

    Primitive p lasts ``steps[p]`` control periods. Its arrays are padded with zeros to the longest one's.
    """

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
    inner_boxes: Floats
    inner_generators: Floats
    stepwise: Bools

    @classmethod
    def of(cls, primitives: Sequence[Primitive]) -> "Stack":
        """Stack these primitives in their order."""
        fields = [_padded([np.asarray(getattr(p, name)) for p in primitives]) for name in cls._fields[1:]]
        return cls(np.array([p.steps for p in primitives], dtype=np.int64), *fields)

    def generators_by_level(self, primitives: Ints | slice = slice(None)) -> Floats:
        """(P, L + 1, K + 1, G, n): the generators for each inner box, and last those for the whole set."""
        return np.concatenate([self.inner_generators[primitives], self.generators[primitives, None]], axis=1)


class Edges(NamedTuple):
    """Which primitive can follow which, as a graph in compressed sparse rows.

    Edges only guide the search. The certifier never reads them.

    Attributes
    ----------
    starts : (P + 1,)
    targets : (E,)
        Primitive p can end in the initial sets of ``targets[starts[p] : starts[p + 1]]``.
    always : (E,)
        True where the edge holds for every slice of p, and False where it holds only for some.
    """

    starts: Ints
    targets: Ints
    always: Bools


@dataclass(frozen=True, eq=False)
class Hover:
    """Rest without a brake: a primitive that stays in place at α = 0, repeated for ever.

    Attributes
    ----------
    primitive
        The index of that primitive in the library.
    settled : (n,)
        Half-widths of a box of tracking errors, in the states' units.
    repeats
        An error within ±`settled` is within it again after this many runs of the primitive.
    """

    primitive: int
    settled: Floats
    repeats: int


def exponents_fault(exponents: Ints) -> str | None:
    """Say why the rows of `exponents` (T, D) are no valid list of monomials, or return None if they are.

    Proofs and slices both need distinct monomials, sorted by degree, each of which follows its divisors.
    """
    if not ((exponents >= 0) & (exponents <= MAX_EXPONENT)).all():
        return "an exponent is out of range"
    if (np.diff(exponents.sum(axis=1)) < 0).any():
        return "the monomials are not sorted by degree"
    listed: set[tuple[int, ...]] = set()
    for row in map(tuple, exponents.tolist()):
        divisors = ((*row[:i], power - 1, *row[i + 1 :]) for i, power in enumerate(row) if power)
        if row in listed or not listed.issuperset(divisors):
            return "a monomial is repeated or lacks a divisor"
        listed.add(row)
    return None


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    if not arrays[0].ndim:
        return np.array(arrays)
    shape = np.max([array.shape for array in arrays], axis=0)
    stacked = np.zeros((len(arrays), *shape), dtype=arrays[0].dtype)
    for into, array in zip(stacked, arrays, strict=True):
        into[tuple(slice(size) for size in array.shape)] = array
    return stacked

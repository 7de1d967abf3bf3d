"""One primitive to prove, as the plain data that a worker receives."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sympy import Expr

from reachability.sets.monomials import graded_exponents
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats, Ints

Range = tuple[float, float]  # lower and upper end
Box = tuple[Range, ...]


class Impossible(Exception):
    """No reference does what a family asks for. The message says why."""


@dataclass(frozen=True)
class Layout:
    """What all primitives of a library share.

    Attributes
    ----------
    parameters
        The names of the maneuvers' parameters. The D factors α are the shape states, then these.
    varying
        For each factor, whether it has a range in some primitive. The others are in no monomial.
    degree
        The highest total degree of the references, as polynomials in α.
    """

    parameters: tuple[str, ...]
    varying: tuple[bool, ...]
    degree: int

    @property
    def exponents(self) -> Ints:
        """(T, D): the power of each factor in each monomial, by rising degree."""
        own = graded_exponents(sum(self.varying), self.degree)
        exponents = np.zeros((own.shape[1], len(self.varying)), dtype=np.int64)
        exponents[:, list(self.varying)] = own.T
        return exponents


class Follower(NamedTuple):
    """A shape state that is not divided, since it stays near a function of the others.

    Attributes
    ----------
    position
        Its place among the shape states.
    target
        That function, in the state's unit.
    within
        How far its side of a cell reaches beyond the target's range. Positive.
    """

    position: int
    target: Expr
    within: float


class Tuning(NamedTuple):
    """Feedback that a recipe gives as a table over one shape state. Rows are the states, then the inputs.

    Attributes
    ----------
    position
        That state's place among the shape states. If None, there is one column, and each primitive's gain
        is designed at the centre of its own cell and inputs.
    at
        Its rising values, one for each column.
    deviations
        Their inverse squares are the weights of an LQR (Bryson's rule).
    bounds
        On the tracking error, and on the feedback.
    """

    position: int | None
    at: tuple[float, ...]
    deviations: tuple[tuple[float, ...], ...]
    bounds: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Family:
    """A kind of maneuver.

    Attributes
    ----------
    steps
        Its duration in control periods.
    parameters
        The range wanted for each parameter of the library.
    end
        Pairs of a state's index and its last value. Without any, the parameters are the held inputs.
    initial
        For each state, in its unit, the tracking error that the primitive must admit at its start.
        Zeros follow for the feedback in flight.
    hovers
        Whether this is the primitive that stays in place.
    stiffness
        How much a thin tube across the path counts in the tuning, against the margin left to the limits.
    room
        Factors on the tuned bounds at rest: of each state's error, then of each input's feedback. Or empty.
    follows
        The shape states whose sides of a cell follow from the other sides.
    keep
        Expressions in the shape states and the inputs that references are to keep at most zero.
    tuning
        The feedback, if the recipe gives it.
    stepwise
        Whether the tube is proved period by period; see `Primitive`.
    """

    steps: int
    parameters: Box
    end: tuple[tuple[int, Expr], ...]
    initial: tuple[float, ...]
    hovers: bool = False
    stiffness: float = 1.0
    room: tuple[float, ...] = ()
    follows: tuple[Follower, ...] = ()
    keep: tuple[Expr, ...] = ()
    tuning: Tuning | None = None
    stepwise: bool = False

    @property
    def holds(self) -> bool:
        """Whether the parameters are the held inputs."""
        return not (self.end or self.hovers)


class Piece(NamedTuple):
    """One of the ranges into which a family divides a shape state.

    Attributes
    ----------
    side
        The range, in the state's unit, with its overlap into the neighbouring cells.
    scope
        The range of all cells: of this family if the state is `trimmed`, and otherwise of the recipe.
    trimmed
        Whether the cells shrink together towards zero where the limits demand it.
    """

    side: Range
    scope: Range
    trimmed: bool = False


@dataclass(frozen=True)
class Task:
    """One primitive to prove: a family, on one cell of the shape states.

    Attributes
    ----------
    name
        The primitive's name in the library, such as ``drive v=2..4``.
    pieces
        The cell's side in each shape state.
    """

    name: str
    vehicle: Vehicle
    layout: Layout
    family: Family
    pieces: tuple[Piece, ...]

    @property
    def key(self) -> str:
        """A digest of all the data that determine the result."""
        data = (self.vehicle.definition, self.layout, self.family, self.pieces)
        return hashlib.sha256(repr(data).encode()).hexdigest()

    @property
    def wanted(self) -> Floats:
        """(D, 2): the range of each factor before it is fitted to the limits."""
        return np.array([*(piece.side for piece in self.pieces), *self.family.parameters]).reshape(-1, 2)

"""What a problem requires of its trajectories, and the limits that every problem must keep to."""

from dataclasses import dataclass
from typing import Any, Self

from sympy import Symbol

from reachability.flowpipe.stepping import MAX_STEPS
from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Comparison, written

# These bound the time and the memory that a problem can ask for. docs/files.md lists them.
MAX_STATES = 100  # a file may declare as many disturbances
MAX_DEGREE = 16  # total degree in the factors α
MAX_REQUIREMENTS = 200  # entries of `require` in a file


@dataclass(frozen=True)
class Requirement(Comparison):
    """An inequality over the states and the time.

    It must hold from ``during[0]`` to ``during[1]``, which may be equal, or always if `during` is None.
    """

    during: tuple[float, float] | None = None

    @classmethod
    def of(cls, holds: Any, at: float | None = None, during: tuple[float, float] | None = None) -> Self:
        """Make a requirement from a SymPy inequality, as in ``Requirement.of(x + 2 * y <= 6.4, at=1)``."""
        if getattr(holds, "rel_op", None) not in ("<=", "<", ">=", ">"):
            raise InputError(f"expected an inequality such as x <= 1, found {holds}")
        if at is not None and during is not None:
            raise InputError("give either `at` or `during`, not both.")
        window = during if at is None else (at, at)
        return cls(holds.lhs, holds.rhs, "<" in holds.rel_op, window, strict="=" not in holds.rel_op)

    def window(self, horizon: float) -> tuple[float, float]:
        """The first and the last time at which it must hold."""
        return self.during or (0.0, horizon)

    def __str__(self) -> str:
        sign = ("<" if self.at_most else ">") + ("" if self.strict else "=")
        text = f"{written(self.left)} {sign} {written(self.right)}"
        if self.during is None:
            return text
        start, end = self.during
        return f"{text} at t = {start:g}" if start == end else f"{text} during [{start:g}, {end:g}]"


def check_step(step: float | None, horizon: float) -> None:
    """Refuse a step that would never get to the horizon."""
    if step is not None and not step >= horizon / MAX_STEPS:
        raise InputError(
            f"a step of {step:g} passes the limit of {MAX_STEPS:,} steps. Lengthen it, or leave it out."
        )


def check_requirement(requirement: Requirement, variables: set[Symbol], horizon: float) -> None:
    """Refuse a requirement about other symbols or other times."""
    parts = [requirement.left, requirement.right, *(each.argument for each in requirement.domain)]
    if unknown := {symbol for part in parts for symbol in part.free_symbols} - variables:
        raise InputError(f"a requirement may use the states and the time only, not {min(map(str, unknown))}.")
    start, end = requirement.window(horizon)
    if not 0 <= start <= end <= horizon:
        raise InputError(
            f"the requirement {requirement} must lie between t = 0 and the horizon, {horizon!r}."
        )

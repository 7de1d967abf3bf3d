"""Encloses expressions that hold `abs`, `min` or `max`, for which tapes have no operation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats
from zonoplan._files.domains import Condition, Domain
from zonoplan._files.kinks import Kink, Larger, Magnitude


@dataclass(frozen=True, eq=False)
class KinkedTape:
    """A function like a `Tape`. Each kink, the innermost first, becomes one more input of what follows it.

    Attributes
    ----------
    kinks
        The kind of each, and the tape of its arguments.
    outputs
        The tape of the expressions.
    uses : (kinks, outputs)
        Which kink occurs in which expression, or in its domain.
    """

    kinks: tuple[tuple[type[Kink], Tape], ...]
    outputs: Tape
    uses: Bools

    @classmethod
    def compile(
        cls, expressions: Sequence[Expr], inputs: Sequence[Symbol], domains: Sequence[Domain]
    ) -> "KinkedTape":
        """Like `compile_tape`, with a domain for each expression."""
        wholes = [
            sympy.Tuple(expression, *(condition.argument for condition in domain))
            for expression, domain in zip(expressions, domains, strict=True)
        ]
        names: dict[Expr, Symbol] = {}
        kinks = []
        for part in sympy.postorder_traversal(sympy.Tuple(*wholes)):
            if isinstance(part, Kink) and part not in names:
                arguments = [argument.xreplace(names) for argument in part.args]
                kinks.append((type(part), compile_tape(arguments, [*inputs, *names.values()])))
                names[part] = Symbol(f"kink {len(names)}")  # no file can spell this name
        outputs = compile_tape(
            [expression.xreplace(names) for expression in expressions],
            [*inputs, *names.values()],
            [tuple(Condition(part.xreplace(names), sign) for part, sign in domain) for domain in domains],
        )
        uses = np.array([[whole.has(kink) for whole in wholes] for kink in names], dtype=bool)
        return cls(tuple(kinks), outputs, uses)

    def __call__(self, points: ArrayLike) -> Floats:
        """Evaluate at points of shape (..., inputs), giving (..., outputs)."""
        values = np.asarray(points, dtype=float)
        for kind, tape in self.kinks:
            arguments = tape(values)
            values = np.concatenate([values, _range(kind, arguments, arguments)[0]], axis=-1)
        return self.outputs(values)

    def enclose(self, boxes: Interval) -> Interval:
        """Enclose the values over boxes of shape (..., inputs); unbounded where one may be undefined."""
        if not self.kinks:
            return self.outputs.enclose(boxes)
        undefined = []
        for kind, tape in self.kinks:
            arguments = tape.enclose(boxes)
            # An argument without a value shows as the whole line, and a minimum would hide that.
            undefined.append((np.isinf(arguments.lower) | np.isinf(arguments.upper)).any(axis=-1))
            lower, upper = _range(kind, arguments.lower, arguments.upper)
            boxes = Interval(np.append(boxes.lower, lower, axis=-1), np.append(boxes.upper, upper, axis=-1))
        values, is_void = self.outputs.enclose(boxes), np.stack(undefined, axis=-1) @ self.uses
        return Interval(np.where(is_void, -np.inf, values.lower), np.where(is_void, np.inf, values.upper))


def _range(kind: type[Kink], lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The exact range (..., 1) of a kink, from those of its arguments (..., any). Nothing is rounded."""
    if kind is Magnitude:
        return np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper)
    extreme = np.max if kind is Larger else np.min  # both rise with each argument
    return extreme(lower, axis=-1, keepdims=True), extreme(upper, axis=-1, keepdims=True)

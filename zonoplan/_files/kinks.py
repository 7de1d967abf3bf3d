"""The functions `abs`, `min` and `max`. They have no derivative at their kinks, so only limits may use them.

SymPy's own would compare constants by estimates, and take a symbol for a complex number.
"""

from typing import Any

import sympy
from sympy import Expr

from zonoplan._base.errors import InputError
from zonoplan._files.constants import exact, nearest_float

MAX_PIECES = 32
"""Into which one limit is split. Each piece costs a build as much as a limit of its own."""

_BLUNTING = sympy.Rational(1, 10**6)  # in the argument's unit; far below the margins that an optimiser keeps


class Kink(sympy.Function):
    """One of the three functions. Of constants, it gives the exact value at once."""

    typed: str  # its name in files
    in_numpy: str

    def _sympystr(self, printer: Any) -> str:
        return f"{self.typed}({', '.join(map(printer._print, self.args))})"

    def _numpycode(self, printer: Any) -> str:
        return f"{printer._module_format(self.in_numpy)}({', '.join(map(printer._print, self.args))})"


class Magnitude(Kink):
    """The absolute value."""

    typed, in_numpy = "abs", "numpy.absolute"

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        """Give the value if it is a constant."""
        return Larger(x, -x) if x.is_number else None


class Larger(Kink):
    """The maximum of two."""

    typed, in_numpy = "max", "numpy.maximum"

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        """Give the value if it is a constant."""
        return (b if _is_below(a, b) else a) if a.is_number and b.is_number else None


class Smaller(Kink):
    """The minimum of two."""

    typed, in_numpy = "min", "numpy.minimum"

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        """Give the value if it is a constant."""
        return (a if _is_below(a, b) else b) if a.is_number and b.is_number else None


KINKS: dict[str, type[Kink]] = {kind.typed: kind for kind in (Magnitude, Smaller, Larger)}


def _is_below(a: Expr, b: Expr) -> bool:
    if (gap := nearest_float(exact(b) - exact(a))) is None:
        raise InputError("two constants are too close to tell which is the larger. Write its value instead.")
    return gap > 0


def pieces_of(expression: Expr) -> list[Expr]:
    """Expressions whose maximum is the given one, with fewer kinks: |v| - 2 gives v - 2 and -v - 2."""
    done: list[Expr] = []
    waiting = [expression]
    while waiting:
        piece = waiting.pop()
        if len(done) + len(waiting) + 2 <= MAX_PIECES and (halves := _halves(piece)):
            waiting += halves[::-1]
        else:
            done.append(piece)
    return list(dict.fromkeys(done))


def _halves(expression: Expr) -> list[Expr]:
    """Two expressions whose maximum is the given one, or none if it has no term that is a maximum."""
    terms = sympy.Add.make_args(expression)
    for k, term in enumerate(terms):
        if not term.has(Kink):
            continue
        weight, rest = term.as_independent(*term.free_symbols, as_Add=False)
        sign, factors = nearest_float(weight) or 0.0, sympy.Mul.make_args(rest)
        if sign > 0 and all(isinstance(factor, Magnitude) for factor in factors):  # |a| |b| = |a b|
            product = sympy.Mul(*(factor.args[0] for factor in factors))
            choices = (product, -product)
        elif sign != 0 and isinstance(rest, Larger if sign > 0 else Smaller):
            choices = rest.args
        else:
            continue
        return [sympy.Add(*terms[:k], weight * choice, *terms[k + 1 :]) for choice in choices]
    return []


def blunted(expression: Expr) -> Expr:
    """A smooth expression near the given one, for optimisers. It proves nothing."""

    def smooth(kink: Kink) -> Expr:
        if isinstance(kink, Magnitude):
            return sympy.sqrt(kink.args[0] ** 2 + _BLUNTING**2)
        a, b = kink.args
        gap = sympy.sqrt((a - b) ** 2 + _BLUNTING**2)
        return (a + b + (gap if isinstance(kink, Larger) else -gap)) / 2

    return expression.replace(lambda part: isinstance(part, Kink), smooth)

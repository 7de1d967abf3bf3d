"""The expression language of users' files. Text is parsed into SymPy, and never executed.

::

    comparison = sum (("<=" | ">=" | "<" | ">") sum)+
    sum        = product (("+" | "-") product)*
    product    = signed (("*" | "/") signed)*
    signed     = ("+" | "-") signed | power
    power      = atom (("**" | "^") signed)?
    atom       = number | name | function "(" sum ")" | "(" sum ")"

Numbers become exact rationals, and names become symbols without assumptions.
"""

import graphlib
import inspect
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from types import FrameType

import sympy
from sympy import Expr

from zonoplan._base.errors import InputError
from zonoplan._files.reading import MAX_MAGNITUDE, Document, shown, suggestion, to_number

# These keep a short file from taking unbounded time, memory or stack. See docs/files.md.
MAX_LENGTH = 20_000  # characters in an expression
MAX_NESTING = 40  # levels; the parser and SymPy both recurse
MAX_TERMS = 20_000  # nodes of an expression's tree, with its definitions written out
MAX_EXPONENT = 64  # in magnitude; SymPy computes powers of numbers exactly
MAX_NAMES = 1_000  # declared in one file
MAX_DIGITS = 400  # of an exact numerator or denominator
MAX_CALLS = 3_000_000  # of Python functions, while one expression is read

_LONGEST_EXACT_FRACTION = 100  # the largest numerator or denominator that stays exact in an exponent

FUNCTIONS = {
    name: getattr(sympy, name) for name in ["sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt"]
}

Names = Mapping[str, Expr]

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{_NAME}|\*\*|[<>=]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_HINTS = {
    ",": "Decimals take a point, as in 1.5, and functions take one argument.",
    "=": "Compare with `<=` or `>=`.",
    "==": "Compare with `<=` or `>=`.",
    ")": "Check the brackets.",
}


@dataclass(frozen=True)
class Comparison:
    """The inequality ``left <= right`` if `at_most`, and ``left >= right`` otherwise."""

    left: Expr
    right: Expr
    at_most: bool

    @property
    def excess(self) -> Expr:
        """The expression that is at most zero exactly where the inequality holds."""
        return self.left - self.right if self.at_most else self.right - self.left


class _Exhausted(BaseException):
    """Reading has passed `MAX_CALLS`. It does not derive from `Exception`, which SymPy would catch."""


@contextmanager
def _bounded_work() -> Iterator[None]:
    """Limit the calls made inside. On some short expressions, SymPy's own simplification takes hours."""
    calls = itertools.count()

    def count(frame: FrameType, event: str, _: object) -> None:
        # A generator may be running only to be closed, and would then swallow the exception.
        if event == "call" and next(calls) > MAX_CALLS and not frame.f_code.co_flags & inspect.CO_GENERATOR:
            raise _Exhausted

    profiler = sys.getprofile()
    if profiler is None:
        sys.setprofile(count)
    try:
        yield
    except _Exhausted:
        raise InputError(
            "the expression passes the limit on the work to read it. Nest fewer functions."
        ) from None
    finally:
        if profiler is None:
            sys.setprofile(None)


@_bounded_work()
def parse(text: str, names: Names) -> Expr:
    """Parse an expression in which `names` and ``pi`` may occur.

    Raises
    ------
    InputError
        If the text is no expression, has no real value, or passes a limit.
    """
    if re.fullmatch(r"\s*[+−-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?\s*", text):
        text = repr(to_number(text))
    parser = _Parser(text, names)
    expression = parser.sum()
    parser.expect("")
    return expression


@_bounded_work()
def parse_comparisons(text: str, names: Names) -> list[Comparison]:
    """Parse ``a <= b``, ``a >= b`` or a chain such as ``a <= b <= c``, which gives two comparisons.

    A side that is a mere number is put on the right. ``<`` and ``>`` are read as ``<=`` and ``>=``.
    """
    parser = _Parser(text, names)
    left, comparisons = parser.sum(), []
    while sign := parser.take("<=", ">=", "<", ">"):
        right, at_most = parser.sum(), "<" in sign
        turned = left.is_number and not right.is_number
        comparisons.append(
            Comparison(right, left, not at_most) if turned else Comparison(left, right, at_most)
        )
        left = right
    parser.expect("")
    if not comparisons:
        raise InputError(f"{shown(text)} compares nothing. Write it like `x <= 1`.")
    return comparisons


def written(expression: Expr) -> str:
    """Write an expression for people, with decimals in place of fractions."""
    fractions = [number for number in expression.atoms(sympy.Rational, sympy.Float) if not number.is_Integer]
    return sympy.sstr(
        expression.xreplace({number: sympy.Float(number, 12) for number in fractions}), full_prec=False
    )


def declare(
    document: Document,
    variables: Mapping[str, Iterable[str]],
    constants: Mapping[str, str],
    define: Mapping[str, str],
    given: Names | None = None,
) -> dict[str, Expr]:
    """Collect the names that a file's expressions may use.

    Parameters
    ----------
    document
        The file, for error messages.
    variables
        For each key of the file that introduces variables, their names. Each becomes ``Symbol(name)``.
    constants, define
        The file's entries of these names. They may refer to each other in any order.
    given
        Names that exist unless the file gives them another meaning, such as the time.
    """
    sections: dict[str, str] = {}
    for section, declared in [*variables.items(), ("constants", constants), ("define", define)]:
        for name in declared:
            with document.at(section, name):
                _check_name(name, sections)
            sections[name] = section
    texts = {**constants, **define}
    names = {**(given or {}), **{name: sympy.Symbol(name) for name in sections if name not in texts}}
    uses = {
        name: [word for word in _tokens(text[:MAX_LENGTH]) if word in texts] for name, text in texts.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        message = f"it is defined by itself, through {shown(' → '.join(reversed(cycle)))}."
        raise document.error((sections[cycle[0]], cycle[0]), message) from None
    for name in order:
        with document.at(sections[name], name):
            names[name] = parse(texts[name], names)
            if name in constants and not names[name].is_number:
                raise InputError("a constant cannot depend on a variable. Move it to `define`.")
    return names


def _check_name(name: str, taken: Mapping[str, str]) -> None:
    if not re.fullmatch(_NAME, name) or _tokens(name) != [name]:
        raise InputError(f"{shown(name)} is no name. Use a letter, then letters, digits and underscores.")
    if name in FUNCTIONS:
        raise InputError(f"`{name}` is a function. Choose another name.")
    if name in taken:
        raise InputError(f"the name {shown(name)} is already used in `{taken[name]}`. Choose another.")
    if len(taken) >= MAX_NAMES:
        raise InputError(f"the file passes the limit of {MAX_NAMES:,} names.")


def _tokens(text: str) -> list[str]:
    return _TOKEN.findall(text.translate(_TYPOGRAPHY))


class _Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str, names: Names) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters.")
        self.text, self.names, self.nesting = text, {"pi": sympy.pi, "π": sympy.pi, **names}, 0
        self.tokens = ["", *reversed(_tokens(text))]  # a stack with the next token on top; "" is the end

    def take(self, *tokens: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in tokens else ""

    def expect(self, token: str) -> None:
        found = self.tokens.pop()
        if found != token:
            joined = "Write `*` between factors." if found[:1].isalnum() or found == "(" else ""
            raise self.unexpected(found, joined or ("A `)` is missing." if not found else ""))

    def unexpected(self, token: str, hint: str) -> InputError:
        fault = f"has an unexpected {shown(token)}" if token else "ends too early"
        return InputError(f"{shown(self.text)} {fault}. {_HINTS.get(token, hint)}".strip())

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else -self.product())
        return _checked(sympy.Add(*terms)) if len(terms) > 1 else terms[0]

    def product(self) -> Expr:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factors.append(self.signed() if sign == "*" else _power(self.signed(), sympy.Integer(-1)))
        return _checked(sympy.Mul(*factors)) if len(factors) > 1 else factors[0]

    def signed(self) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING} levels.")
        sign = self.take("+", "-")
        value = self.signed() if sign else self.power()
        self.nesting -= 1
        return -value if sign == "-" else value

    def power(self) -> Expr:
        base = self.atom()
        return _power(base, self.signed()) if self.take("**", "^") else base

    def atom(self) -> Expr:
        token = self.tokens.pop()
        if token in FUNCTIONS:
            if not self.take("("):
                raise InputError(f"`{token}` needs its argument in brackets, as in `{token}(x)`.")
            return _apply(token, self.bracketed())
        if token == "(":
            return self.bracketed()
        if token in self.names:
            return self.names[token]
        if re.match(r"\.?[0-9]", token):
            return _number(token)
        if not re.match(_NAME, token):
            raise self.unexpected(token, "A number, a name or a bracket must come here.")
        if self.tokens[-1] == "(":
            raise InputError(f"unknown function {shown(token)}. The functions are {', '.join(FUNCTIONS)}.")
        hint = suggestion(token, self.names) or " Declare it, for instance under `constants`."
        raise InputError(f"unknown name {shown(token)}.{hint}")

    def bracketed(self) -> Expr:
        value = self.sum()
        self.expect(")")
        return value


def _number(token: str) -> Expr:
    if len(token) > 100 or abs(int(token.lower().partition("e")[2] or 0)) > 100:
        raise InputError(f"the number {shown(token)} passes the limit of 100 digits, or of 1e±100.")
    return _checked(sympy.Rational(*Fraction(token).as_integer_ratio()))


def _power(base: Expr, exponent: Expr) -> Expr:
    _check_exponent(exponent)
    if base == 0 and exponent.is_number and float(exponent) < 0:
        raise InputError("the expression divides by zero.")
    return _checked(base ** _inexact(exponent))


def _apply(function: str, argument: Expr) -> Expr:
    if function == "exp" and abs(argument.as_coeff_Add()[0]) > 1e6:
        raise InputError("a constant in the argument of `exp` passes the limit of ±1e6.")
    if function == "exp" and argument.has(sympy.log):  # SymPy turns exp(a log b) into the power b^a
        argument = _inexact(argument)
    value = _checked(FUNCTIONS[function](argument))
    # SymPy writes tan(x + π/2) with a cotangent, which is not in the language.
    return value.replace(sympy.cot, lambda x: sympy.cos(x) / sympy.sin(x)) if function == "tan" else value


def _inexact(exponent: Expr) -> Expr:
    """Round long fractions in an exponent to doubles: exact powers with them have billions of digits."""
    long = [
        part for part in exponent.atoms(sympy.Rational) if max(abs(part.p), part.q) > _LONGEST_EXACT_FRACTION
    ]
    return exponent.xreplace({part: sympy.Float(part, precision=53) for part in long})


def _check_exponent(exponent: Expr) -> None:
    if exponent.is_number and abs(float(exponent)) > MAX_EXPONENT:
        raise InputError(f"the exponent {float(exponent):g} is beyond the limit of ±{MAX_EXPONENT}.")


def _checked(expression: Expr) -> Expr:
    _measure(expression)
    return expression


@lru_cache(maxsize=4 * MAX_TERMS)
def _measure(expression: Expr) -> tuple[int, int]:
    """Return the number of terms and the depth with all definitions written out, or refuse the expression."""
    parts = [_measure(part) for part in expression.args]
    terms = 1 + sum(size for size, _ in parts)
    depth = 1 + max((height for _, height in parts), default=0)
    if terms > MAX_TERMS or depth > MAX_NESTING:
        raise InputError(
            f"with its definitions written out, the expression passes the limit of {MAX_TERMS:,} terms "
            f"or {MAX_NESTING} levels."
        )
    if expression.is_Rational and max(abs(expression.p), expression.q) > 10**MAX_DIGITS:
        raise InputError(f"a number in the expression passes the limit of {MAX_DIGITS} digits.")
    if expression.is_Pow:
        _check_exponent(expression.exp)
    if expression.is_number and not _is_ordinary(expression):
        raise InputError(
            f"a part of the expression has no real value of a size from 1e-300 to {MAX_MAGNITUDE:g}. "
            "Check its quotients, roots and logarithms."
        )
    return terms, depth


def _is_ordinary(number: Expr) -> bool:
    """Tell whether a constant is real, and either zero or well within the range of floats."""
    try:
        value = number.evalf()
    except ZeroDivisionError:
        return False
    return bool(
        value.is_Number and value.is_finite and (value.is_zero or 1e-300 < abs(value) <= MAX_MAGNITUDE)
    )

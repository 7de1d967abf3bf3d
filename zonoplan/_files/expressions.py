"""The expression language of users' files. Text is parsed into SymPy, and never executed.

::

    comparison = sum (("<=" | ">=" | "<" | ">") sum)+
    sum        = product (("+" | "-") product)*
    product    = signed (("*" | "/") signed)*
    signed     = ("+" | "-") signed | power
    power      = atom (("**" | "^") signed)?
    atom       = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"

Numbers become exact rationals, and names become symbols without assumptions. SymPy simplifies as it goes,
so the parser notes what each operation, as typed, asks of its arguments.
"""

import graphlib
import inspect
import itertools
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, reduce
from types import FrameType
from typing import NamedTuple

import sympy
from sympy import Expr

from zonoplan._base.errors import InputError
from zonoplan._files.constants import Held, exact, held, nearest_float
from zonoplan._files.domains import Condition, Domain, Sign, conditions_of, domain_of, lost
from zonoplan._files.kinks import KINKS, Kink, Magnitude, pieces_of
from zonoplan._files.reading import MAX_MAGNITUDE, Document, shown, suggestion, to_number

# These keep a short file from taking unbounded time, memory or stack. See docs/files.md.
MAX_LENGTH = 20_000  # characters in an expression
MAX_NESTING = 40  # levels; the parser and SymPy both recurse
MAX_TERMS = 20_000  # nodes of an expression's tree, with its definitions written out
MAX_EXPONENT = 64  # in magnitude; SymPy computes powers of numbers exactly
MAX_NAMES = 1_000  # declared in one file
MAX_DIGITS = 400  # of an exact numerator or denominator
MAX_CALLS = 3_000_000  # of Python functions, while one expression is read

FUNCTIONS = {
    name: getattr(sympy, name) for name in ["sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt"]
}


class Formula(NamedTuple):
    """A simplified expression, and the domain of the text that it came from."""

    value: Expr
    domain: Domain = ()


Names = Mapping[str, Formula]

_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{_NAME}|\*\*|[<>=]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_HINTS = {
    ",": "Decimals take a point, as in 1.5, and only `min` and `max` take several arguments.",
    "=": "Compare with `<=` or `>=`.",
    "==": "Compare with `<=` or `>=`.",
    ")": "Check the brackets.",
    "|": "Write `abs(x)` for `|x|`.",
}


@dataclass(frozen=True)
class Comparison:
    """The inequality ``left <= right`` if `at_most`, and ``left >= right`` otherwise.

    If it is `strict`, its sides must differ. It holds only in `domain`, where both sides have a value.
    """

    left: Expr
    right: Expr
    at_most: bool
    strict: bool = field(default=False, kw_only=True)
    domain: Domain = field(default=(), kw_only=True, repr=False)

    @property
    def excess(self) -> Expr:
        """The expression that is at most zero, or below zero if `strict`, where the inequality holds."""
        left, right = exact(self.left), exact(self.right)
        return left - right if self.at_most else right - left

    @property
    def conditions(self) -> Domain:
        """What must hold beside a bound on `excess`, which does not show all of the domain."""
        whole = (*self.domain, *domain_of(self.left, self.right))
        # An interval's logarithm has an upper bound even if it reaches zero, so that proves no sign.
        positive = (each for each in whole if each.sign is Sign.POSITIVE)
        return tuple(dict.fromkeys([*lost(whole, [self.excess]), *positive]))

    def pieces(self) -> list["Comparison"]:
        """Comparisons that together say the same, with fewer kinks: |v| <= 2 gives one for each sign."""
        if not self.excess.has(Kink):
            return [self]
        domain = tuple(dict.fromkeys([*self.domain, *domain_of(self.left, self.right)]))
        return [
            Comparison(piece, sympy.S.Zero, at_most=True, strict=self.strict, domain=domain)
            for piece in pieces_of(self.excess)
        ]

    def admits(self, excess: float) -> bool:
        """Tell whether an upper bound on `excess` proves the inequality."""
        return excess < 0 if self.strict else excess <= 0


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
def parse(text: str, names: Names, *, kinks: bool = False) -> Formula:
    """Parse an expression in which `names` and ``pi`` may occur.

    Only with `kinks` may it take `abs`, `min` or `max` of a variable.

    Raises
    ------
    InputError
        If the text is no expression, has no real value, or passes a limit.
    """
    if re.fullmatch(r"\s*[+−-]?[0-9]+,[0-9]+(?:[eE][+-]?[0-9]+)?\s*", text):
        to_number(text)  # refuses a comma that may separate thousands
        text = text.replace(",", ".")
    parser = _Parser(text, names, kinks)
    expression = parser.sum()
    parser.expect("")
    return Formula(expression, tuple(parser.domain))


@_bounded_work()
def parse_comparisons(text: str, names: Names, *, kinks: bool = False) -> list[Comparison]:
    """Parse ``a <= b``, ``a >= b`` or a chain such as ``a <= b <= c``, which gives two comparisons.

    A side that is a mere number is put on the right. Each has the domain of the chain up to it.
    """
    parser = _Parser(text, names, kinks)
    left, comparisons = parser.sum(), []
    while sign := parser.take("<=", ">=", "<", ">"):
        right, at_most = parser.sum(), "<" in sign
        turned = left.is_number and not right.is_number
        sides = (right, left, not at_most) if turned else (left, right, at_most)
        comparisons.append(Comparison(*sides, strict="=" not in sign, domain=tuple(parser.domain)))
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
) -> dict[str, Formula]:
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
    names = {**(given or {}), **{name: Formula(sympy.Symbol(name)) for name in sections if name not in texts}}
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
            names[name] = parse(texts[name], names, kinks=True)
            if name in constants and not names[name].value.is_number:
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

    def __init__(self, text: str, names: Names, kinks: bool) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters.")
        self.text, self.nesting, self.kinks = text, 0, kinks
        self.names = {"pi": Formula(sympy.pi), "π": Formula(sympy.pi), **names}
        self.domain: dict[Condition, None] = {}  # an ordered set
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
            factors.append(self.signed() if sign == "*" else self.raised(self.signed(), sympy.Integer(-1)))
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
        return self.raised(base, self.signed()) if self.take("**", "^") else base

    def raised(self, base: Expr, exponent: Expr) -> Expr:
        value = _power(base, exponent)
        self.domain |= dict.fromkeys(conditions_of(sympy.Pow, base, exponent))
        return value

    def atom(self) -> Expr:
        token = self.tokens.pop()
        if token in FUNCTIONS:
            if not self.take("("):
                raise InputError(f"`{token}` needs its argument in brackets, as in `{token}(x)`.")
            argument = self.bracketed()
            value = _apply(token, argument)
            self.domain |= dict.fromkeys(conditions_of(FUNCTIONS[token], argument))
            return value
        if token == "(":
            return self.bracketed()
        if token.lower() in KINKS and self.take("("):  # without a bracket, these stay free as names
            return self.admitted(Formula(self.kink(token.lower())), token)
        if token in self.names:
            return self.admitted(self.names[token], token)
        if re.match(r"\.?[0-9]", token):
            return _number(token)
        if not re.match(_NAME, token):
            raise self.unexpected(token, "A number, a name or a bracket must come here.")
        if self.tokens[-1] == "(":
            known = ", ".join([*FUNCTIONS, *(KINKS if self.kinks else [])])
            raise InputError(f"unknown function {shown(token)}. The functions are {known}.")
        hint = suggestion(token, self.names) or " Declare it, for instance under `constants`."
        raise InputError(f"unknown name {shown(token)}.{hint}")

    def kink(self, name: str) -> Expr:
        arguments = [self.sum()]
        while KINKS[name] is not Magnitude and self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        if KINKS[name] is Magnitude:
            return _checked(Magnitude(*arguments))
        if len(arguments) < 2:
            raise InputError(f"`{name}` needs two arguments or more, as in `{name}(v, 1)`.")
        if len(arguments) > 2 and re.search(r"(?<![\w.])[0-9]+,[0-9]", self.text):
            raise InputError(
                f"in {shown(self.text)}, a comma between digits may be meant as a decimal point. Write "
                "decimals as in 1.5, and put a space after each comma between arguments."
            )
        return reduce(lambda a, b: _checked(KINKS[name](a, b)), arguments)

    def admitted(self, formula: Formula, token: str) -> Expr:
        """Take in a name's formula, or a kink, if that may stand here."""
        parts = (formula.value, *(condition.argument for condition in formula.domain))
        if not self.kinks and any(part.has(Kink) for part in parts):
            raise InputError(
                f"{shown(token)} has a kink, and only a vehicle's `limits` may take `abs`, `min` or `max` of "
                "a variable. Write something smooth, such as `sqrt(x^2 + 0.01)` for `abs(x)`."
            )
        self.domain |= dict.fromkeys(formula.domain)
        return formula.value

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
    value = _checked(base ** held(exponent))
    # SymPy takes the root of c² by an estimate of the sign of c, which can be wrong.
    if not exponent.is_Integer and value.is_number and (nearest_float(value) or 0) < 0:
        raise InputError("a root of a constant cancels too many digits. Write its value instead.")
    return value


def _apply(function: str, argument: Expr) -> Expr:
    if function == "sqrt":
        return _power(argument, sympy.S.Half)
    if function == "exp" and abs(argument.as_coeff_Add()[0]) > 1e6:
        raise InputError("a constant in the argument of `exp` passes the limit of ±1e6.")
    if function == "exp" and argument.has(sympy.log):  # SymPy turns exp(a log b) into the power b^a
        argument = held(argument)
    value = _checked(FUNCTIONS[function](argument))
    # SymPy writes tan(x + π/2) with a cotangent, which is not in the language.
    return value.replace(sympy.cot, lambda x: sympy.cos(x) / sympy.sin(x)) if function == "tan" else value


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
    if expression.is_Pow and not (expression.is_number and expression.exp.has(Held)):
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
        return abs(nearest_float(number) or 0) <= MAX_MAGNITUDE
    except InputError:
        return False

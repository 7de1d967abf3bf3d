"""From SymPy expressions to a tape."""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from reachability.enclosure.tape import Nodes, Tape
from reachability.sets import operations as op
from zonoplan._base.errors import InputError
from zonoplan._files.constants import Held, exact, nearest_float
from zonoplan._files.domains import Domain, Sign

_FUNCTIONS = {
    sympy.exp: op.EXP,
    sympy.log: op.LOG,
    sympy.sin: op.SIN,
    sympy.cos: op.COS,
    sympy.tan: op.TAN,
    sympy.atan: op.ATAN,
    sympy.tanh: op.TANH,
}
_PARTIAL = (op.DIVIDE, op.SQRT, op.LOG, op.TAN)  # not defined everywhere, so messages may need their text
_NEAR_ZERO = 1e-100  # its rounding error far exceeds any constant that cannot be told from zero


def compile_tape(
    expressions: Iterable[sympy.Expr | float], inputs: Sequence[sympy.Symbol], domains: Sequence[Domain] = ()
) -> Tape:
    """Compile expressions in the given symbols. Equal subexpressions are computed once.

    The first outputs are undefined outside their `domains`, whatever their expressions are.

    Raises
    ------
    InputError
        If an expression has another symbol, an unsupported function or a constant that is no real number.
    """
    recorder = _Recorder(inputs)
    outputs = [recorder.record(exact(expression)) for expression in expressions]
    for row, domain in enumerate(domains):
        outputs[row] = recorder.restrict(outputs[row], domain)
    operation, left, right, *weights = zip(*recorder.rows, strict=True)
    nodes = Nodes(
        np.array(operation, dtype=np.int64),
        np.array(left, dtype=np.int64),
        np.array(right, dtype=np.int64),
        np.column_stack(weights),
        np.array(outputs, dtype=np.int64),
    )
    return Tape(nodes, len(inputs), recorder.labels)


class _Recorder:
    """Appends nodes, and remembers which expression each one computes."""

    def __init__(self, inputs: Sequence[sympy.Symbol]) -> None:
        self.rows = [(op.INPUT, 0, 0, 0.0, 0.0) for _ in inputs] + [(op.ONE, 0, 0, 0.0, 0.0)]
        self.one = len(inputs)
        self.known: dict[object, int] = {symbol: node for node, symbol in enumerate(inputs)}
        self.known[sympy.S.One] = self.one
        self.labels: dict[int, str] = {}

    def record(self, expression: sympy.Expr) -> int:
        """Give the node that computes an expression, appending those that are missing."""
        if expression not in self.known:
            first = len(self.rows)
            self.known[expression] = self._translate(expression)
            for node in range(first, len(self.rows)):
                if self.rows[node][0] in _PARTIAL and node not in self.labels:
                    self.labels[node] = str(expression)
        return self.known[expression]

    def restrict(self, node: int, domain: Domain) -> int:
        """Add zero times a root or a quotient for each condition. It is NaN where that may fail."""
        for argument, sign in domain:
            guard, text = self.record(argument), str(argument)
            if sign is not Sign.NONZERO:
                guard = self._emit(op.SQRT, guard)
                self.labels.setdefault(guard, f"a root, a power or a logarithm of {text}")
            if sign is not Sign.NONNEGATIVE:
                guard = self._emit(op.DIVIDE, self.one, guard)
                self.labels.setdefault(
                    guard, f"a quotient by {text}" if sign is Sign.NONZERO else f"log({text})"
                )
            node = self._emit(op.LINEAR, node, guard, 1.0, 0.0)
        return node

    def _translate(self, expression: sympy.Expr) -> int:
        if expression.is_number or expression.is_Add or self._split(expression)[0] != 1:
            return self._sum(sympy.Add.make_args(expression))
        if expression.is_Mul or (expression.is_Pow and expression.exp.is_number and expression.exp < 0):
            return self._quotient(sympy.Mul.make_args(expression))
        if expression.is_Pow:
            return self._power(expression.base, expression.exp)
        if expression.func in _FUNCTIONS:
            return self._function(_FUNCTIONS[expression.func], self.record(expression.args[0]))
        if expression.func is sympy.Abs:  # SymPy's spelling of sqrt(x**2)
            return self._emit(op.SQRT, self._square(self.record(expression.args[0])))
        if expression.func is sympy.sign:  # the derivative of that, away from zero
            argument = expression.args[0]
            return self._emit(
                op.DIVIDE, self.record(argument), self.record(sympy.Abs(argument, evaluate=False))
            )
        if expression.func is sympy.DiracDelta:  # and the next ones: zero where the sign is defined
            sign = self.record(sympy.sign(expression.args[0], evaluate=False))
            return self._emit(op.LINEAR, sign, self.one, 0.0, 0.0)
        if expression.func is sympy.cot:  # SymPy's spelling of tan(pi/2 - x)
            angle = self.record(expression.args[0])
            return self._emit(op.DIVIDE, self._function(op.COS, angle), self._function(op.SIN, angle))
        if expression.is_Symbol:
            raise InputError(f"the symbol {expression} is not declared")
        raise InputError(f"{expression} is not supported: use + - * / ** sin cos tan atan tanh exp log sqrt")

    @staticmethod
    def _split(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Split a term into a constant and the rest, leaving the rest as it was written."""
        factors = sympy.Mul.make_args(term)
        constant = sympy.Mul(*(factor for factor in factors if factor.is_number))
        return constant, sympy.Mul(*(factor for factor in factors if not factor.is_number), evaluate=False)

    def _sum(self, terms: Sequence[sympy.Expr]) -> int:
        if len(constants := [term for term in terms if term.is_number]) > 1:  # they may cancel: round once
            terms = [sympy.Add(*constants), *(term for term in terms if not term.is_number)]
        parts = [self._term(*self._split(term)) for term in terms]
        weight, total = parts[0]
        for other_weight, other in parts[1:] or [(0.0, self.one)]:
            weight, total = 1.0, self._emit(op.LINEAR, total, other, weight, other_weight)
        return total

    def _term(self, constant: sympy.Expr, rest: sympy.Expr) -> tuple[float, int]:
        """Give a weight and a node whose product encloses a term."""
        weight, node = nearest_float(constant), self.record(rest)
        if weight is None:  # c - c is enclosed with the rounding of c, and so holds the constant
            around_zero = self._emit(op.LINEAR, self.one, self.one, _NEAR_ZERO, -_NEAR_ZERO)
            return 1.0, self._emit(op.MULTIPLY, around_zero, node)
        return weight, node

    def _quotient(self, factors: Sequence[sympy.Expr]) -> int:
        above, below = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_number and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self.record(factor))
        numerator = self._product(above)
        return self._emit(op.DIVIDE, numerator, self._product(below)) if below else numerator

    def _product(self, factors: list[int]) -> int:
        total, *others = sorted(factors) or [self.one]
        for other in others:
            total = self._emit(op.MULTIPLY, total, other)
        return total

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> int:
        if (
            (ratio := exponent.args[0] if exponent.func is Held else exponent).is_Rational
            and ratio > 0
            and ratio.q <= 2
        ):
            node = self.record(base)
            return self._integer_power(self._emit(op.SQRT, node) if ratio.q == 2 else node, ratio.p)
        logarithm = self._function(op.LOG, self.record(base))
        return self._function(op.EXP, self._emit(op.MULTIPLY, self.record(exponent), logarithm))

    def _integer_power(self, node: int, exponent: int) -> int:
        result = node
        for bit in f"{exponent:b}"[1:]:
            result = self._square(result)
            if bit == "1":
                result = self._emit(op.MULTIPLY, node, result)
        return result

    def _square(self, node: int) -> int:
        return self._emit(op.SQUARE, node, node)

    def _function(self, operation: int, argument: int) -> int:
        """Record a function together with its derivative, from which its Taylor series follows."""
        key = (operation, argument)
        if key in self.known:
            return self.known[key]
        node = len(self.rows)
        if operation in (op.SIN, op.COS):
            self.known[op.SIN, argument] = self._emit(op.SIN, argument, node + 1)
            self.known[op.COS, argument] = self._emit(op.COS, argument, node)
        elif operation == op.EXP:
            self.known[key] = self._emit(operation, argument, node)
        elif operation in (op.TAN, op.TANH):
            self.known[key] = self._emit(operation, argument, node + 2)
            self._emit(op.LINEAR, self.one, self._square(node), 1.0, 1.0 if operation == op.TAN else -1.0)
        else:
            below = argument
            if operation == op.ATAN:
                below = self._emit(op.LINEAR, self.one, self._square(argument), 1.0, 1.0)
            self.known[key] = self._emit(operation, argument, self._emit(op.DIVIDE, self.one, below))
        return self.known[key]

    def _emit(self, operation: int, left: int, right: int = 0, u: float = 0.0, v: float = 0.0) -> int:
        """Give the node of one operation, appending it if it is new. u and v are the weights of `LINEAR`."""
        row = (operation, left, right, u, v)
        if row not in self.known:
            self.known[row] = len(self.rows)
            self.rows.append(row)
        return self.known[row]

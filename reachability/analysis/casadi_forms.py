"""SymPy expressions as CasADi functions, for optimisers. No proof rests on them."""

from collections.abc import Iterable, Sequence
from typing import Any

import casadi
from sympy import Expr, Symbol

from reachability.enclosure.symbolic import compile_tape
from reachability.sets import operations as op

_FUNCTIONS = {
    op.SQRT: casadi.sqrt,
    op.EXP: casadi.exp,
    op.LOG: casadi.log,
    op.SIN: casadi.sin,
    op.COS: casadi.cos,
    op.TAN: casadi.tan,
    op.ATAN: casadi.atan,
    op.TANH: casadi.tanh,
}


def casadi_function(expressions: Iterable[Expr | float], symbols: Sequence[Symbol]) -> Any:
    """Give the function from the vector of `symbols` to the vector of `expressions`."""
    nodes, argument = compile_tape(expressions, symbols).nodes, casadi.SX.sym("argument", len(symbols))
    values = [*casadi.vertsplit(argument)]
    columns = (nodes.operation, nodes.left, nodes.right, nodes.weights)
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    for operation, a, b, (u, v) in rows[len(symbols) :]:
        if operation == op.ONE:
            values.append(casadi.SX(1))
        elif operation == op.LINEAR:
            values.append(u * values[a] + v * values[b])
        elif operation in (op.MULTIPLY, op.SQUARE):
            values.append(values[a] * values[b])
        elif operation == op.DIVIDE:
            values.append(values[a] / values[b])
        else:
            values.append(_FUNCTIONS[operation](values[a]))
    return casadi.Function("expressions", [argument], [casadi.vertcat(*(values[i] for i in nodes.outputs))])

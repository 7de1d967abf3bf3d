"""Compiles the high-order algorithm's kernels on several cores, so that not every worker does it alone."""

import numpy as np
import sympy

from reachability.algorithms.high_order import accurate_share, substeps
from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.enclosure.taylor import Summary, expand
from reachability.flowpipe.linear_flow import Errors
from reachability.sets.generators import reduced
from reachability.sets.interval import Interval
from reachability.sets.monomials import Basis
from zonoplan._base.warming import Job, warm


def _rehearse_errors(tape: Tape) -> None:
    nodes, one = tape.nodes, np.ones(1)
    count = len(nodes.operation)
    summary = Summary(np.ones((count, 2)), np.ones((count, 2)), np.ones((count, 3)), 0.0)
    accurate_share(nodes, summary, one, 1.0, 1.0, 1.0)
    substeps(nodes, summary, Errors(np.ones((1, 1)), one), np.zeros(0), 1.0, 1.0, 1)


def _rehearse_series(tape: Tape) -> None:
    tape(np.ones(2))
    tape.enclose(Interval(np.ones(2), np.ones(2)))
    reduced(np.random.default_rng(0).normal(size=(2, 9)), 6)
    expand(tape.nodes, Basis.graded(1, 1).table, np.ones((2, 2)), 1, 1.0)


_JOBS = [
    Job("the error bounds", _rehearse_errors, substeps),
    Job("the Taylor series", _rehearse_series, expand),
]


def compile_kernels() -> None:
    """It does nothing if the machine code is in the cache."""
    if any(job.is_cold for job in _JOBS):
        state, time = sympy.symbols("x t")
        warm(_JOBS, compile_tape([state * state, 1], [state, time]))

"""Coverage-guided fuzzers: ``python tests/fuzz.py expressions|problems|libraries [libFuzzer options]``.

Any exception but InputError is a finding. Add each to tests/test_fuzz_findings.py.
"""

import contextlib
import hashlib
import inspect
import logging
import sys
import tempfile
from pathlib import Path

import atheris
import sympy

from maneuvers import Library, container, storage
from maneuvers.slicing import Slicer
from reachability import Problem
from reachability.enclosure.symbolic import compile_tape
from reachability.problem import problem_file
from zonoplan._base.errors import InputError
from zonoplan._files import expressions, reading, yaml_data

CHECKSUM_BYTES = hashlib.sha256().digest_size  # at the end of a library file
NAMES = {name: expressions.Formula(sympy.Symbol(name)) for name in "xy"}
ATOMS = [
    "x",
    "y",
    "pi",
    "0",
    "1",
    "2",
    "3",
    "12",
    "64",
    "0.5",
    "0.37",
    "1e99",
    "1e-99",
    "123456789.123456789",
]
PATTERNS = [
    *ATOMS,
    "-{}",
    *(f"{name}({{}})" for name in expressions.FUNCTIONS),
    *(f"({{}}){sign}({{}})" for sign in "+-*/^^"),
]
PROBLEM = b"""constants: {k: 1e-3}
define: {f: &f "k*x^2"}
dynamics: {x: -f + w, y: *f}
initial:
  <<: {x: [0, 1.5]}
  y: '0,5'
disturbances: {w: [-1, 1]}
horizon: 2
require:
  - {holds: 0 <= x <= 1, during: [0, 1]}
"""


def fuzz_expression(content, _):
    """Take the bytes as text, and then as a postfix program, which always gets past the grammar."""
    with contextlib.suppress(InputError):
        expressions.parse_comparisons(content.decode(errors="replace"), NAMES)
    stack = []
    for byte in content:
        pattern = PATTERNS[byte % len(PATTERNS)]
        if len(stack) >= pattern.count("{}"):
            stack.append(pattern.format(*(stack.pop() for _ in range(pattern.count("{}")))))
    if stack:
        compile_tape([expressions.parse(max(stack, key=len), NAMES).value], sympy.symbols("x y"))


def fuzz_problem(content, path):
    path.write_bytes(content)
    Problem.load(path)


def fuzz_library(content, path):
    """Append a valid checksum, to reach the checks behind it. Then slice a library that passes them."""
    path.write_bytes(content + hashlib.sha256(content).digest())
    library = Library.load(path)
    slicer, exact = Slicer(library), [0] * len(library.platform.states)
    for primitive in range(len(library)):
        slicer.slice(primitive, [1] * len(library.factors), exact, exact)


def instrument(owner, module):
    """Trace one module's functions and methods only: Numba cannot compile a traced kernel."""
    for member in vars(owner).values():
        if getattr(member, "__module__", None) == module.__name__:
            if inspect.isfunction(member):
                atheris.instrument_func(member)
            elif inspect.isclass(member):
                instrument(member, module)


TARGETS = {
    "expressions": (fuzz_expression, b"-1.5e2*sin(x + pi/2)^2 / sqrt(y) <= exp(2*log(x))"),
    "problems": (fuzz_problem, PROBLEM),
    "libraries": (
        fuzz_library,
        (Path(__file__).parent / "data" / "version-1.zpl").read_bytes()[:-CHECKSUM_BYTES],
    ),
}

if __name__ == "__main__":
    target, seed = TARGETS[sys.argv[1]]
    logging.disable()
    for module in (reading, yaml_data, expressions, problem_file, container, storage):
        instrument(module, module)
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        (corpus / "seed").write_bytes(seed)

        def attempt(content):
            with contextlib.suppress(InputError):
                target(content, Path(folder, "input"))

        attempt(seed)  # compiles the kernels before the clock runs
        atheris.Setup(
            [sys.argv[0], str(corpus), "-timeout=10", f"-max_len={2 * len(seed)}", *sys.argv[2:]], attempt
        )
        atheris.Fuzz()

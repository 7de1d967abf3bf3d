"""Coverage-guided fuzzers: ``python tests/fuzz.py expressions|problems|libraries [libFuzzer options]``.

Any exception but InputError is a finding. Add each to tests/test_fuzz_findings.py.
"""

import contextlib
import hashlib
import logging
import sys
import tempfile
from pathlib import Path

import atheris

READERS = ["reading", "yaml_data", "expressions", "problem_file"]
with atheris.instrument_imports(
    include=[*(f"reachability.{name}" for name in READERS), "maneuvers.container", "maneuvers.storage"]
):
    import sympy

    from maneuvers import storage
    from maneuvers.slicing import Slicer
    from reachability import expressions, problem_file
    from reachability.errors import InputError

NAMES = {name: sympy.Symbol(name) for name in "xy"}
WORDS = [
    *(f"{name}(" for name in expressions.FUNCTIONS),
    *"+-*/^()xy0129.",
    ")",
    "pi",
    "64",
    "1e99",
    "<=",
    "**",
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
    """High bytes stand for whole tokens, so that most inputs get past the grammar."""
    text = "".join(chr(byte) if byte < 128 else WORDS[byte % len(WORDS)] for byte in content)
    (expressions.parse_comparisons if "<" in text else expressions.parse)(text, NAMES)


def fuzz_problem(content, path):
    path.write_bytes(content)
    problem_file.read_problem(path)


def fuzz_library(content, path):
    """Mend the checksum, to reach the checks behind it. What passes them goes to compiled code."""
    path.write_bytes(content + hashlib.sha256(content).digest())
    library = storage.read_library(path)
    slicer, exact = Slicer(library), [0] * len(library.platform.states)
    for primitive in range(len(library)):
        slicer.slice(primitive, [1] * len(library.factors), exact, exact)


TARGETS = {
    "expressions": (fuzz_expression, b"-1.5e2*sin(x + pi/2)^2 / sqrt(y) <= exp(2*log(x))"),
    "problems": (fuzz_problem, PROBLEM),
    "libraries": (fuzz_library, (Path(__file__).parent / "data" / "version-1.zpl").read_bytes()[:-32]),
}

if __name__ == "__main__":
    target, seed = TARGETS[sys.argv[1]]
    logging.disable()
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

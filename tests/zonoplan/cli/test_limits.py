"""Input past a stated limit gets exit status 2 at once, with little memory."""

import json
import os
import subprocess
import sys

PROBLEM = "initial: {x: 0}\nhorizon: 1\ndynamics:\n  x: %s\n"
RECIPE = """
vehicle: car
duration: %s
degree: %s
families: {a: {hold: {u1: 1, u2: 0.1}, cells: {v: {span: 9, split: %s}}}}
"""
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}*a{n}]\n" for n in range(20))
MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}, *a{n}]}}\n" for n in range(40)
)
DOUBLING = "define:\n  d0: x\n" + "".join(f"  d{n + 1}: sin(d{n}) + cos(d{n})\n" for n in range(100))

CASES = {
    "size": ("reach", "# " + "x" * 5_000_000),
    "nesting": ("reach", "a: " + "[" * 1_000_000),
    "block-nesting": ("reach", "- " * 100_000),
    "aliases": ("reach", LAUGHS),
    "merges": ("build", MERGES),
    "alias-depth": ("run", "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99))),
    "values": ("reach", "a: [" + "1, " * 1_000_000 + "]"),
    "exponent": ("reach", PROBLEM % "9^9^9^9"),
    "digits": ("reach", PROBLEM % ("x*" + "9" * 15_000)),
    "brackets": ("reach", PROBLEM % ("(" * 5000 + "x" + ")" * 5000)),
    "terms": ("reach", PROBLEM % "d100" + DOUBLING),
    "steps": ("reach", PROBLEM % "-x" + "step: 1e-12"),
    "degree": ("reach", PROBLEM % "-x" + "degree: 1000"),
    "primitives": ("build", RECIPE % (1, 2, 10**9)),
    "periods": ("build", RECIPE % (1e9, 2, 1)),
    "monomials": ("build", RECIPE % (1, 10**6, 1)),
}

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
from zonoplan.cli import main
for arguments in json.loads(sys.argv[1]):
    try:
        main(arguments)
    except SystemExit as stop:
        print(stop.code)
"""


def test_input_past_a_limit_is_refused_under_caps_on_memory_and_time(tmp_path):
    calls = []
    for name, (command, text) in CASES.items():
        (path := tmp_path / f"{name}.yaml").write_text(text)
        calls.append([command, str(path)])
    with open(tmp_path / "huge.zpl", "wb") as file:
        file.write(b"\x89ZONOPLN\x01\x00\x00\x00")
        file.truncate(2**33)
    calls.append(["audit", file.name])

    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    finished = subprocess.run(
        [sys.executable, "-c", CAPPED, json.dumps(calls)], capture_output=True, text=True, env=environment
    )
    assert finished.stdout.split() == ["2"] * len(calls), finished.stderr
    for (_, path), message in zip(calls, finished.stderr.splitlines(), strict=True):
        assert path in message
        assert any(
            words in message.replace(path, "")
            for words in ["limit", "maximum", "at most", "1 to", "or equal to"]
        )

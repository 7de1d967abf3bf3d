"""Cached machine code is used again, but never after a change in anything that it was compiled from."""

import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from zonoplan._base.compiled import long_lived
from zonoplan._base.kernel_cache import _read, source_digest

CALLEE = "from zonoplan._base.compiled import kernel\n\n@kernel\ndef margin():\n    return {}\n"
CALLER = """from zonoplan._base.compiled import kernel
from ..lower.callee import margin

@kernel
def answer():
    return margin()
"""
ASK = "from installed.upper.caller import answer; print(answer(), len(answer.stats.cache_hits))"


@pytest.fixture
def installed(tmp_path):
    """A package whose kernel calls one in another sub-package."""
    for folder in ("upper", "lower"):
        (tmp_path / "installed" / folder).mkdir(parents=True)
    (tmp_path / "installed/upper/caller.py").write_text(CALLER)
    (tmp_path / "installed/lower/callee.py").write_text(CALLEE.format(1))
    return tmp_path / "installed"


def ask(installed, **variables):
    """The kernel's answer in a new process, and whether it came from the cache."""
    environment = {name: text for name, text in os.environ.items() if not name.startswith("NUMBA_CACHE")}
    environment |= {"XDG_CACHE_HOME": str(installed.parent / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", ASK], cwd=installed.parent, env=environment | variables
    )
    return tuple(map(int, printed.split()))


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
@pytest.mark.parametrize("closed", [[], ["install"], ["install", "chosen"]], ids="+".join)
def test_an_upgrade_of_a_callee_renews_its_callers(installed, closed):
    # Root may write anywhere, so a folder is closed by putting a file in its place.
    variables = {"NUMBA_CACHE_DIR": str(installed / "upper/caller.py/kernels")} if "chosen" in closed else {}
    for folder in ("upper", "lower") if closed else ():
        (installed / folder / "__pycache__").touch()
    assert [ask(installed, **variables) for _ in range(2)] == [(1, 0), (1, 1)]
    (installed / "lower/callee.py").write_text(CALLEE.format(2))
    assert ask(installed, **variables) == (2, 0)
    assert any((installed.parent / "cache").rglob("*.nbc")) == bool(closed)


@pytest.mark.parametrize(
    "statement",
    [
        "import maneuvers.primitive",
        "from maneuvers import primitive",
        "from maneuvers import Primitive",
        "from maneuvers.primitive import (\n    ROUNDING as TINY,\n)",
        "try:\n    from maneuvers.library import Library\nexcept ImportError:\n    pass",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, monkeypatch, statement):
    (source := tmp_path / "module.py").write_text(statement)
    read, read_bytes = [], type(source).read_bytes
    monkeypatch.setattr(type(source), "read_bytes", lambda path: read.append(path.name) or read_bytes(path))
    _read.cache_clear()
    source_digest(source)
    assert "primitive.py" in read


def test_an_import_of_ours_that_cannot_be_found_is_an_error(tmp_path):
    (source := tmp_path / "module.py").write_text("from controller.moved.away import margin")
    with pytest.raises(ImportError, match="moved"):
        source_digest(source)


JOBS = """import os
from zonoplan._base import warming
from zonoplan._base.compiled import kernel

@kernel
def one(): return 1

@kernel
def two(): return 2

def first(): one()
def second(): {second}

def main():
    warming.usable_cores = lambda: 2
    warming.warm([warming.Job("one", first, one), warming.Job("two", second, two)])
    print(one() + two(), len(one.stats.cache_hits) + len(two.stats.cache_hits))
"""


@pytest.mark.parametrize(("second", "hits"), [("two()", 2), ("os._exit(1)", 1)])
def test_other_processes_compile_and_one_that_dies_costs_only_time(tmp_path, second, hits):
    (tmp_path / "jobs.py").write_text(JOBS.format(second=second))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    printed = subprocess.check_output(
        [sys.executable, "-c", "import jobs; jobs.main()"], cwd=tmp_path, env=environment
    )
    assert printed.split() == [b"3", b"%d" % hits]


@long_lived
class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


def test_a_long_lived_tuple_is_typed_once_and_its_copies_by_what_they_hold(monkeypatch):
    first = numba.njit(lambda scaled: scaled.values[0] * scaled.factor)
    floats = Scaled(np.array([1.5]), 2.0)
    assert first(floats) == 3.0
    assert first(floats._replace(values=np.array([4], dtype=np.int8))) == 8.0
    assert first(pickle.loads(pickle.dumps(floats))) == 3.0
    assert len(first.signatures) == 2

    monkeypatch.setattr(first, "typeof_pyval", None)  # the slow way is closed
    assert vars(floats)["_numba_type_"] == numba.typeof(floats)
    assert first(floats) == 3.0

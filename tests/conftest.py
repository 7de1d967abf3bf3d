"""What all tests share: a library cache, the command line, the reference data and Hypothesis's settings."""

import json
import os
import runpy
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from offline import open_library
from zonoplan.cli import main

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


def pytest_configure(config):
    """Build each named library once per session. Workers and subprocesses inherit the variables."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    if "ZONOPLAN_CACHE" not in os.environ:
        folder = os.environ["ZONOPLAN_CACHE"] = tempfile.mkdtemp(prefix="zonoplan-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party scenarios and problems beside the checkout, which is no part of it."""
    folder = ROOT.parent / "shared"
    if not (folder / "scenarios").is_dir():
        pytest.skip("needs the third-party data in ../shared")
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of the tests' own files."""
    return ROOT / "tests" / "data"


@pytest.fixture(scope="session")
def drives():
    """The module that makes logs of vehicles with known bounds."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "drives.py")))


@dataclass(frozen=True)
class Finished:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def zonoplan(capfd):
    """Run the command line in this process: ``zonoplan("reach", path, "--json").json``."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def tug(data):
    """A small library for a vehicle with a polygon, a disc on a pivot, and limits with kinks."""
    return open_library(data / "tiny-tug.yaml")

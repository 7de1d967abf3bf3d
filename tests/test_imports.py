import importlib
import subprocess
import sys

import pytest


def loaded_by(statement):
    script = f"import sys; {statement}; print(*{{name.split('.')[0] for name in sys.modules}})"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_what_runs_on_a_vehicle_loads_nothing_of_the_offline_stage():
    loaded = loaded_by("from controller import *; from maneuvers import *")
    assert "numba" in loaded
    assert not loaded & {"sympy", "casadi", "matplotlib", "commonroad", "vehicle_models", "offline", "sim"}


def test_the_front_door_loads_nothing_until_a_name_is_used():
    loaded = loaded_by("import zonoplan; dir(zonoplan)")
    assert loaded - loaded_by("pass") - sys.stdlib_module_names == {"zonoplan"}


def test_the_planner_comes_through_the_front_door_without_the_offline_stage():
    loaded = loaded_by("from zonoplan import Library, Planner, World")
    assert not loaded & {"sympy", "casadi", "matplotlib", "commonroad", "vehicle_models", "offline", "sim"}


def test_the_command_line_starts_without_the_heavy_packages():
    assert not loaded_by("import zonoplan.cli") & {"sympy", "casadi", "matplotlib", "numba", "scipy"}


@pytest.mark.parametrize(
    "name", ["reachability", "vehicle_models", "maneuvers", "offline", "controller", "sim", "sim.audit"]
)
def test_every_public_name_exists(name):
    package = importlib.import_module(name)
    assert package.__all__
    assert all(hasattr(package, public) for public in package.__all__)

"""``from zonoplan import ...``: what it gives, what it loads, and how it reports a shadowed package."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import zonoplan
from zonoplan._shadows import DEPENDENCIES

ROOT = Path(zonoplan.__file__).parent.parent
PACKAGES = [*DEPENDENCIES, "zonoplan"]
USERS_FILE = "print('executed')\n"

# An editable install by setuptools: a finder that Python asks only after it has searched sys.path.
IMPORT_HOOK = f"""
import sys
from importlib.machinery import PathFinder

class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        return PathFinder.find_spec(name, [{str(ROOT)!r}]) if name in {PACKAGES} else None

sys.meta_path.insert(sys.meta_path.index(PathFinder) + 1, Finder)
"""


@pytest.fixture(scope="module")
def installs(tmp_path_factory):
    """For each kind of install, the folder to put on the import path."""
    ordinary, editable = tmp_path_factory.mktemp("ordinary"), tmp_path_factory.mktemp("editable")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, ordinary / package, ignore=shutil.ignore_patterns("__pycache__"))
    (editable / "sitecustomize.py").write_text(IMPORT_HOOK, "utf-8")
    return {"ordinary": ordinary, "editable": editable}


@pytest.fixture(params=["ordinary", "editable"])
def install(request):
    return request.param


@pytest.fixture
def python(installs, install, tmp_path):
    """Run Python in the user's folder."""

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(installs[install]), "PYTHONSAFEPATH": ""}
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run


def assert_names(finished, shadow):
    assert finished.returncode != 0
    assert f"ImportError: {shadow} shadows zonoplan's package `{shadow.stem}`. Rename it" in finished.stderr


def test_each_name_is_the_object_that_type_checkers_are_told_of():
    tree = ast.parse(Path(zonoplan.__file__).read_text("utf-8"))
    (typed,) = (node.body for node in tree.body if isinstance(node, ast.If))
    modules = {alias.name: statement.module for statement in typed for alias in statement.names}
    assert sorted(modules) == sorted(zonoplan.__all__) == dir(zonoplan)
    for name, module in modules.items():
        assert getattr(zonoplan, name) is getattr(importlib.import_module(module), name)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(zonoplan, "Planer")


def imported_by(package):
    """Our other packages that a package's source imports, directly or not."""
    modules = set()
    for file in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    direct = {module.partition(".")[0] for module in modules} & (DEPENDENCIES.keys() - {package})
    return direct.union(*(DEPENDENCIES[other] for other in direct))


@pytest.mark.parametrize("package", DEPENDENCIES)
def test_the_table_of_dependencies_agrees_with_the_source(package):
    assert set(DEPENDENCIES[package]) == imported_by(package)


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("simulate", "sim.py"),
        ("Planner", "controller.py"),
        ("open_library", "offline/__init__.py"),
        ("Planner", "reachability.py"),
        ("open_library", "vehicle_models.py"),
        ("load_scenario", "controller.py"),
    ],
)
def test_a_shadow_is_named_and_not_executed(python, tmp_path, name, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(USERS_FILE)
    finished = python("-c", f"from zonoplan import {name}")
    assert_names(finished, tmp_path / Path(file).parts[0])
    assert not finished.stdout


def test_all_shadows_are_named_at_once(python, tmp_path):
    for file in ["sim.py", "controller.py"]:
        (tmp_path / file).write_text(USERS_FILE)
    message = python("-c", "from zonoplan import simulate").stderr
    assert "my_sim.py" in message
    assert "my_controller.py" in message


@pytest.mark.parametrize("arguments", [["controller.py"], ["-m", "controller"]], ids=" ".join)
def test_the_running_script_is_named_and_runs_only_once(python, tmp_path, arguments):
    (tmp_path / "controller.py").write_text(USERS_FILE + "from zonoplan import Planner\n")
    finished = python(*arguments)
    assert_names(finished, tmp_path / "controller.py")
    assert finished.stdout == "executed\n"


def test_a_shadow_that_is_imported_already_is_named(python, tmp_path):
    (tmp_path / "sim.py").write_text("")
    finished = python("-c", "import sim, sys; del sys.path[0]; from zonoplan import simulate")
    assert_names(finished, tmp_path / "sim.py")
    assert "restart Python" in finished.stderr


def test_a_module_without_a_file_is_named(python):
    script = "import sys; sys.modules['sim'] = type(sys)('sim'); from zonoplan import simulate"
    assert "ImportError: sys.modules['sim'] shadows" in python("-c", script).stderr


def test_a_shadow_of_a_package_that_is_not_needed_does_no_harm(python, tmp_path):
    for file in ["sim.py", "offline.py", "vehicle_models.py"]:
        (tmp_path / file).write_text(USERS_FILE)
    finished = python("-c", "from zonoplan import InputError, Planner")
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "", "")


def test_a_data_folder_is_named_only_where_python_prefers_it(python, install, tmp_path):
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim" / "run.csv").write_text("")
    python_finds_ours = python("-c", "from sim import Conditions").returncode == 0
    assert python_finds_ours == (install == "ordinary")
    finished = python("-c", "from zonoplan import Conditions")
    if python_finds_ours:
        assert (finished.returncode, finished.stderr) == (0, "")
    else:
        assert_names(finished, tmp_path / "sim")


@pytest.mark.parametrize(
    ("command", "file"), [("demo", "sim.py"), ("demo", "controller.py"), ("build car", "offline.py")]
)
def test_the_command_line_names_a_shadow(python, tmp_path, command, file):
    (tmp_path / file).write_text(USERS_FILE)
    finished = python("-m", "zonoplan", *command.split())
    assert_names(finished, tmp_path / file)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert "Traceback" not in finished.stderr


@pytest.mark.parametrize("command", ["reach", "build"])
def test_a_command_ignores_a_shadow_that_it_does_not_need(python, tmp_path, command):
    (tmp_path / "controller.py").write_text(USERS_FILE)
    assert python("-m", "zonoplan", command, "--help").returncode == 0

"""Describes what a user can rely on, and finds where a description breaks an earlier one.

At a release, run this from its checkout, and commit the folder that it writes beside itself:

    python tests/released/record.py 0.2.0

The folder holds copies of the release's examples and shipped files, and four records. The tests hold the
code against every such folder, so a record is never edited. The inputs in ``files/`` serve all releases:
add to them, and to the tables below, but change none.

Only public names and the command line are used here, so that private modules are free to move.
"""

import contextlib
import csv
import dataclasses
import enum
import functools
import hashlib
import inspect
import io
import json
import math
import os
import pkgutil
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import shapely
import sympy

import controller
import maneuvers
import offline
import reachability
import sim
import vehicle_models
from zonoplan.cli import main

HERE = Path(__file__).parent
VERSION_1 = HERE.parent / "data" / "version-1.zpl"

PACKAGES = ["controller", "maneuvers", "offline", "reachability", "sim", "vehicle_models", "zonoplan"]

# What the manual and the installed script name outside any `__all__`.
DOTTED_NAMES = [
    "offline.proof:prove",
    "reachability.sampled:reach_sampled",
    "sim.audit:audit",
    "zonoplan.cli:main",
]

# What `__init__` sets, so that only an instance shows it.
INSTANCE_ATTRIBUTES = {
    "controller.Planner": ["library", "world", "replan_every", "preparation_ms"],
    "reachability.Diverged": ["time", "cause"],
}

# Each answer but a bad command line's is JSON. Together they use every flag but --scheduler.
COMMAND_LINES = [
    "demo --seed 1 --plot out.svg --report out.html --json",
    "run scenarios/creep.yaml --trace out.csv --json",
    "run scenarios/creep.yaml --library version-1.zpl --seed 2 --disturbance extreme --latency 0.05 "
    "--drop 0.1 --deadline 10 --overload 0.5 --plot out.png --report out.html --json",
    "run scenarios/walled.yaml --disturbance none --whole-sets --latency measured --json",
    "run scenarios/hop.yaml --trace out.csv --json",
    "run scenarios/straight.xml --library version-1.zpl --problem 90 --solution out.xml --json",
    "run missing.yaml --json",
    "run scenarios/creep.yaml --no-such-flag",
    "sweep scenarios/creep.yaml --seeds 2 --seed 1 --jobs 1 --csv out.csv --json",
    "sweep scenarios/creep.yaml scenarios/walled.yaml --library version-1.zpl --disturbance extreme "
    "--whole-sets --latency 0.05 --drop 0.1 --jobs 1 --json",
    "sweep missing.yaml --jobs 1 --json",
    "build recipes/partly_impossible.yaml -o out.zpl --jobs 1 --json",
    "build recipes/impossible.yaml --output out.zpl --jobs 1 --json",
    "build missing.yaml --json",
    "show version-1.zpl --primitives --plot out.png --json",
    "show hovering-1.zpl --json",
    "show missing.zpl --json",
    "audit version-1.zpl --trajectories 50 --seed 1 --json",
    "audit unsound.zpl --trajectories 50 --json",
    "audit missing.zpl --json",
    "reach problems/safe.yaml --step 0.25 --degree 2 --plot out.png --axes t x --json",
    "reach problems/safe.yaml --method paper --json",
    "reach problems/unsafe.yaml --method high-order --json",
    "reach problems/diverging.yaml --json",
    "reach missing.yaml --json",
    "falsify problems/safe.yaml --json",
    "falsify problems/unsafe.yaml --plot out.png --axes t x --json",
    "falsify problems/hopeless.yaml --json",
    "falsify problems/undecided.yaml --json",
    "falsify missing.yaml --json",
    "safe-box problems/unsafe.yaml --plot out.png --json",
    "safe-box problems/hopeless.yaml --json",
    "safe-box problems/diverging.yaml --json",
    "safe-box missing.yaml --json",
]

# The Python of these pages only builds libraries, which takes too long. Their YAML is kept all the same.
SLOW_PAGES = ["cluster", "recipes", "tutorial"]


def breaks(released, present, place=""):
    """List what `present` has lost or changed of the description `released`. Additions pass."""
    if isinstance(released, dict) and isinstance(present, dict):
        found = []
        for key, value in released.items():
            if key not in present:
                found.append(f"{place}/{key}: is gone")
            elif key in _RULES:
                found += [f"{place}: {fault}" for fault in _RULES[key](value, present[key])]
            else:
                found += breaks(value, present[key], f"{place}/{key}")
        return found
    if isinstance(released, list) and isinstance(present, list) and len(released) == len(present):
        pairs = enumerate(zip(released, present, strict=True))
        return [fault for k, pair in pairs for fault in breaks(*pair, f"{place}/{k}")]
    if isinstance(released, float) and isinstance(present, float):
        same = math.isclose(released, present, rel_tol=1e-9, abs_tol=1e-9)
    else:
        same = released == present
    return [] if same else [f"{place}: was {released!r}, is {present!r}"]


def _signature_breaks(released, present):
    """Every call that was valid must still be, and mean the same."""
    now = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(present)}
    for place, (name, kind, *default) in enumerate(released):
        if name not in now:
            yield f"the parameter {name} is gone"
            continue
        new_place, new_kind, new_default = now.pop(name)
        if new_kind not in (kind, "either"):
            yield f"the parameter {name} is now {new_kind}"
        elif kind in ("either", "positional") and new_place != place:
            yield f"the parameter {name} has moved"
        if default and default != new_default:
            yield f"the parameter {name} has lost its default {default[0]}"
    for name, (_, kind, default) in now.items():
        if not default and not kind.startswith("*"):
            yield f"the new parameter {name} has no default"


def _lost(released, present):
    return [f"{entry} is gone" for entry in released if entry not in present]


def _lost_or_reordered(released, present):
    kept = [entry for entry in present if entry in released]
    return _lost(released, present) or ([] if kept == released else [f"the order is now {kept}"])


_RULES = {"(signature)": _signature_breaks, "(includes)": _lost, "(in order)": _lost_or_reordered}


# Python names

_KINDS = ["positional", "either", "*", "keyword", "**"]  # in the order of `inspect.Parameter.kind`
_OPERATOR = re.compile(r"__(r?(add|sub|mul|matmul|truediv|pow)|neg|abs|len|getitem|iter|contains|call)__")


def names():
    """Describe each public name, and the results whose classes have none. Call it in a `workspace`."""
    found = {name: described(pkgutil.resolve_name(name)) for name in DOTTED_NAMES}
    for package in PACKAGES:
        module = pkgutil.resolve_name(package)
        for name in getattr(module, "__all__", []):
            found[f"{package}.{name}"] = described(getattr(module, name))
    instances, results = _specimens()
    for name, attributes in INSTANCE_ATTRIBUTES.items():
        found[name] |= {each: "attribute" for each in attributes if hasattr(instances[name], each)}
    return found | {name: _members(type(result)) for name, result in results.items()}


def _specimens():
    library, problem = maneuvers.Library.load(VERSION_1), reachability.Problem.load("problems/unsafe.yaml")
    tube, run = reachability.reach(problem), sim.simulate(sim.load_scenario("scenarios/creep.yaml"), library)
    falsified = reachability.falsify(problem, tube)
    audited = pkgutil.resolve_name("sim.audit:audit")(maneuvers.Library.load("unsound.zpl"), 50)
    instances = {
        "controller.Planner": controller.Planner(library, controller.World()),
        "reachability.Diverged": reachability.Diverged(1.0, "a cause"),
    }
    return instances, {
        "audit()": audited,
        "audit().findings[0]": audited.findings[0],
        "Build.refusals[0]": offline.build("recipes/partly_impossible.yaml", jobs=1).refusals[0],
        "check()[0]": reachability.check(problem, tube)[0],
        "falsify()": falsified,
        "falsify().counterexample": falsified.counterexample,
        "safe_box()": reachability.safe_box(problem, tube),
        "Tube.support()": tube.support([1]),
        "PolyZonotope.support()": tube.final.support([1]),
        "Library.stack": library.stack,
        "Library.edges": library.edges,
        "Library.hover": maneuvers.Library.load("hovering-1.zpl").hover,
        "Run.ending": run.ending,
        "Run.cycles[0]": run.cycles[0],
        "Run.motion": run.motion,
        "Run.motion.periods[0]": run.motion.periods[0],
    }


def described(thing):
    """Describe a class, a function or a constant."""
    if not callable(thing):
        return {"(includes)": list(thing)} if isinstance(thing, tuple) else "constant"
    if not inspect.isclass(thing):
        return {"(signature)": _signature(thing)}
    bases = [base.__name__ for base in thing.__mro__[1:-1] if _is_public(base)]
    found = {"(bases)": {"(includes)": bases}} if bases else {}
    if issubclass(thing, enum.Enum):
        return found | {name: member.value for name, member in thing.__members__.items()}
    if inspect.isfunction(thing.__init__) and not inspect.isabstract(thing):
        signature = _signature(thing)
        if not any(name.startswith("_") for name, *_ in signature):  # otherwise only the package makes one
            found["(signature)"] = signature
    return found | _members(thing)


def _is_public(base):
    package = base.__module__.partition(".")[0]
    exported = getattr(sys.modules[package], "__all__", []) if package in PACKAGES else []
    return package == "builtins" or base.__name__ in exported


def _members(kind):
    """Fields and properties are alike to a reader, so both count as attributes."""
    own = [base for base in kind.__mro__ if base.__module__ not in sys.stdlib_module_names]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = {"(in order)": list(kind._fields)} if issubclass(kind, tuple) else {}
    for name in sorted({*fields, *(name for base in own for name in vars(base))}):
        if name.startswith("_") and not _OPERATOR.fullmatch(name):
            continue
        member = getattr(kind, name, None)
        if name in fields or not (inspect.isfunction(member) or inspect.ismethod(member)):
            found[name] = "attribute"
        else:
            found[name] = "operator" if name.startswith("_") else {"(signature)": _signature(member)}
    return found


def _signature(function):
    """For each parameter its name, how it is passed, and its default if it has one."""
    return [
        [each.name, _KINDS[each.kind], *([] if each.default is each.empty else [_default(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def _default(value):
    value = value.value if isinstance(value, enum.Enum) else value
    return repr(value) if type(value) in (type(None), bool, int, float, str, tuple) else "an object"


# The command line


def invoke(*arguments):
    """Run the command line, and give its exit status and standard output."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            main(list(arguments))
        except SystemExit as stop:
            return stop.code or 0, output.getvalue()
    return 0, output.getvalue()


def help_of(*command):
    """A command's help, without colours, frames or wrapped lines."""
    with mock.patch.dict(os.environ, COLUMNS="400"):
        return re.sub(r"\x1b\[[\d;]*m|[│╭╰─]", "", invoke(*command, "--help")[1])


def commands():
    """Describe the program and each of its commands."""
    listed = re.findall(r"^ ([a-z][\w-]*)  ", help_of().partition(" Commands ")[2], re.MULTILINE)
    return {"zonoplan": usage(help_of())} | {name: usage(help_of(name)) for name in listed}


def usage(text):
    """Describe the arguments and flags in a command's help."""
    arguments = re.search(r"Usage:.*\[OPTIONS\](.*)", text)[1].split()
    found = {"required arguments": sum(not word.startswith("[") for word in arguments)}
    required = []
    for star, flags, rest in re.findall(r"^ +(\*?) *((?:--?[a-z][\w-]* +)+)(.*)", text, re.MULTILINE):
        flag, *others = flags.split()
        found[flag] = {"(includes)": others}
        if choices := re.match(r"[<\[]([\w-]+(?:\|[\w-]+)+)[>\]]", rest):
            found[flag]["choices"] = {"(includes)": choices[1].split("|")}
        if default := re.search(r"\[default: ([^(\]]+)\]", rest):  # one in parentheses is only prose
            found[flag]["default"] = default[1]
        required += [flag] * len(star)
    return found | {"required flags": required}


def answer(line):
    """Describe a command's exit status, JSON and written files. Call it in a `workspace`."""
    for stale in Path().glob("out.*"):
        stale.unlink()
    status, output = invoke(*line.split())
    found = {"status": status} | {path.name: _written(path) for path in sorted(Path().glob("out.*"))}
    return (found | {"json": _shape(json.loads(output))}) if "--json" in line else found


def _shape(value, key=None):
    """The keys and types of JSON, with the words that programs branch on."""
    if isinstance(value, dict):
        return {key: _shape(entry, key) for key, entry in value.items()}
    if isinstance(value, list):
        return {"(each)": _shape(value[0])} if value else {}
    if key in ("outcome", "verdict", "disturbance", "proved") or value is None:
        return value
    return {bool: "boolean", int: "number", float: "number", str: "text"}[type(value)]


def _written(path):
    if path.suffix == ".csv":
        return {"(in order)": next(csv.reader(path.read_text("utf-8").splitlines()))}
    if path.suffix == ".xml":
        nodes = ElementTree.parse(path).iter()
        return {"(includes)": sorted({name for node in nodes for name in [node.tag, *node.attrib]})}
    return "written" if path.stat().st_size else "empty"


# Files

_LONG = 16  # numbers; a larger array is kept as a fingerprint


def opened(name):
    """Describe the values to which a file opens. Call it in a `workspace`."""
    value = _reader(Path(name))(name)
    if isinstance(value, sim.Scenario):
        value = dataclasses.replace(value, library=Path(value.library).name)
    return _recipe(value) if isinstance(value, offline.Recipe) else _plain(value)


def _reader(path):
    if path.suffix == ".zpl":
        return maneuvers.Library.load
    readers = {
        "horizon": reachability.Problem.load,
        "families": offline.Recipe.load,
        "goal": sim.load_scenario,
        "bodies": vehicle_models.Vehicle.load,
    }
    return readers[re.search(rf"^({'|'.join(readers)}):", path.read_text("utf-8"), re.MULTILINE)[1]]


def _recipe(recipe):
    tasks = recipe.tasks()
    titles = "\n".join(task.name for task in tasks)
    return {
        "name": recipe.name,
        "vehicle": recipe.vehicle.name,
        "layout": _plain(recipe.layout),
        "primitives": len(tasks),
        "names": hashlib.sha256(titles.encode()).hexdigest()[:16],
        "cells": _plain(np.array([task.wanted for task in tasks])),
        "trimmed": sum(piece.trimmed for task in tasks for piece in task.pieces),
        "families": {task.name.split()[0]: _plain(task.family) for task in tasks},
    }


@functools.singledispatch
def _plain(value):
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        found = {name: _plain(getattr(value, name)) for name in fields}
        if "definition" in found:  # JSON text, whose layout does not matter
            found["definition"] = json.loads(found["definition"])
        return found
    return value.item() if isinstance(value, np.generic) else value


@_plain.register
def _(value: float):
    return float(f"{value:.12g}") if math.isfinite(value) else str(value)


@_plain.register
def _(value: tuple | list):
    return _plain(value._asdict()) if hasattr(value, "_asdict") else [_plain(entry) for entry in value]


@_plain.register
def _(value: Mapping):
    return {str(key): _plain(entry) for key, entry in value.items()}


@_plain.register
def _(value: np.ndarray):
    if value.size <= _LONG:
        return _plain(value.tolist())
    weights = 2 + np.sin(np.arange(value.size))  # unequal, so that the order counts
    return {"shape": list(value.shape), "weighted sum": _plain(math.fsum(weights * value.ravel()))}


@_plain.register
def _(value: shapely.Geometry):
    return _plain({"area": value.area, "bounds": value.bounds, "centroid": value.centroid.coords[0]})


@_plain.register
def _(value: sympy.Expr):
    """An expression's value at one point, since its spelling depends on SymPy's version."""
    if value.is_Symbol:
        return value.name
    point = {each: 0.1 + hashlib.sha256(each.name.encode()).digest()[0] / 400 for each in value.free_symbols}
    return _plain(float(value.subs(point)))


# The record of a release


def workspace(release, folder):
    """Fill a folder with the files that all releases share, and those of one release."""
    shutil.copytree(HERE / "files", folder, dirs_exist_ok=True)
    shutil.copytree(release / "files", folder, dirs_exist_ok=True)
    shutil.copy(VERSION_1, folder)
    library = maneuvers.Library.load(VERSION_1)
    shrunk = library.stack._replace(generators=library.stack.generators / 4)
    dataclasses.replace(library, stack=shrunk).save(folder / "unsound.zpl")


def _copy_shipped(checkout, release):
    def store(name, text):
        (release / name).parent.mkdir(parents=True, exist_ok=True)
        (release / name).write_text(text, "utf-8")

    sources = {"vehicles": "vehicle_models", "recipes": "offline", "scenarios": "sim", "problems": "examples"}
    for kind, source in sources.items():
        for path in (checkout / source).rglob("*.yaml"):
            store(f"files/{kind}/{path.name}", path.read_text("utf-8"))
    for path in checkout.glob("examples/*.py"):
        store(f"examples/{path.name}.txt", path.read_text("utf-8"))
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
        code = "\n".join(text for language, text in blocks if language == "python")
        if code and page.stem not in SLOW_PAGES:
            store(f"examples/{page.name}.txt", code)
        for language, text in blocks:
            if language == "yaml" and (title := re.match(r"# ([\w-]+\.yaml)", text)):
                store(f"files/manual/{title[1]}", text)


def _save(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def write(release):
    """Record the code that Python imports, in a new folder."""
    release.mkdir()
    _copy_shipped(Path(controller.__file__).parent.parent, release)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        workspace(release, Path(folder))
        files = [*Path().glob("*-1.zpl"), *Path().rglob("*.yaml")]
        _save(release / "files.json", {name: opened(name) for name in sorted(map(Path.as_posix, files))})
        _save(release / "names.json", names())
        _save(release / "commands.json", commands())
        _save(release / "answers.json", {line: answer(line) for line in COMMAND_LINES})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(HERE.resolve() / sys.argv[1])

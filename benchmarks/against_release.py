"""Compare this checkout with a release: the libraries' arrays, the scenarios' traces, and the times.

Each version runs in a process of its own, through public names only. Both build their own libraries, and
then drive each case in turn, so that a change in the machine's load falls on both alike.
Exits with 1 unless the libraries and the shipped scenarios' traces are identical.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import io
import itertools
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "c01a9cc"
LIBRARIES = ["car", "sedan", "truck", "robot", "quadrotor"]
SCENARIOS = ["demo", "gap", "blocked", "truck", "robot", "quadrotor"]
DISTURBANCES = ["random", "extreme"]

Version = Callable[..., Any]
"""Sends a request to one version's process, and gives the reply."""


def digest(value: Any) -> str:
    """A hash of an array's type, shape and bytes."""
    array = np.asarray(value)
    return hashlib.sha256(f"{array.dtype}{array.shape}".encode() + array.tobytes()).hexdigest()


def array_digests(value: Any, name: str) -> dict[str, str]:
    """The digest of each array within nested dataclasses and named tuples, by its dotted name."""
    if isinstance(value, np.ndarray):
        return {name: digest(value)}
    is_dataclass = dataclasses.is_dataclass(value)
    fields = [f.name for f in dataclasses.fields(value)] if is_dataclass else getattr(value, "_fields", [])
    parts = (array_digests(getattr(value, field), f"{name}.{field}") for field in fields)
    return {key: entry for part in parts for key, entry in part.items()}


def serve(checkout: Path) -> None:
    """Answer requests, one line of JSON each, with the code of a checkout."""
    sys.path.insert(0, str(checkout))
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever else is printed must not pass for a reply

    import offline
    import reachability
    import sim

    if not Path(sim.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} is no checkout of zonoplan.")
    library_named, scenario_named = cache(offline.open_library), cache(sim.load_scenario)

    def drive(source: str, seed: int, disturbance: str) -> dict[str, Any]:
        scenario, conditions = scenario_named(source), sim.Conditions(seed, sim.Disturbance(disturbance))
        run = sim.simulate(scenario, library_named(scenario.library), conditions)
        motion = run.motion
        measured = [period.measured for period in motion.periods]
        statuses = [str(period.command.status) for period in motion.periods]
        columns = [motion.times, motion.states, motion.inputs, motion.at_rest, measured, statuses]
        trace = [str(run.outcome), *map(digest, columns)]
        return {"trace": trace, "milliseconds": [cycle.milliseconds for cycle in run.cycles]}

    def enclose(source: str) -> dict[str, Any]:
        problem, began = reachability.Problem.load(source), time.perf_counter()
        tube = reachability.reach(problem)
        return {"seconds": time.perf_counter() - began, "widths": tube.final.bounds().width.tolist()}

    actions = {
        "arrays": lambda name: array_digests(library_named(name), name),
        "drive": drive,
        "reach": enclose,
    }
    for line in sys.stdin:
        action, *arguments = json.loads(line)
        print(json.dumps(actions[action](*arguments)), file=replies, flush=True)


@contextlib.contextmanager
def started(checkout: Path) -> Iterator[Version]:
    """Start the process of one version. It ends when its input does."""
    command = [sys.executable, __file__, "--serve", str(checkout)]
    environment = {**os.environ, "PYTHONPATH": str(checkout)}  # for the workers of a build
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def ask(*request: Any) -> Any:
            print(json.dumps(request), file=process.stdin, flush=True)
            if not (reply := process.stdout.readline()):
                sys.exit(f"The version in {checkout} failed on {request}.")
            return json.loads(reply)

        yield ask


@contextlib.contextmanager
def exported(commit: str) -> Iterator[Path]:
    """A temporary folder with the files of a commit."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"Git cannot export {commit}. Give a folder that holds it with --checkout.")
    with tempfile.TemporaryDirectory(prefix="zonoplan-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def compare_libraries(versions: list[Version], names: list[str]) -> bool:
    """Print which of the release's arrays differ, and tell whether none does."""
    heading("Library", "Identical arrays", "Others")
    identical = True
    for name in names:
        released, present = (version("arrays", name) for version in versions)
        changed = [key for key in released if released[key] != present.get(key)]
        row(name, f"{len(released) - len(changed)} of {len(released)}", ", ".join(changed))
        identical &= not changed
    return identical


def compare_runs(versions: list[Version], title: str, sources: list[str], seeds: int) -> bool:
    """Print a row of times over all cases of some scenarios, and tell whether their traces are identical."""
    for version in versions:
        version("drive", sources[0], 0, "none")  # loads the library and the kernels before anything counts
    cases = list(itertools.product(sources, range(seeds), DISTURBANCES))
    runs: list[list[dict[str, Any]]] = [[], []]
    for number, case in enumerate(cases):
        for side in (0, 1) if (number + number // 2) % 2 else (1, 0):  # each leads under each disturbance
            runs[side].append(versions[side]("drive", *case))
    changed = [case for case, old, new in zip(cases, *runs, strict=True) if old["trace"] != new["trace"]]
    cycles = [[ms for run in side for ms in run["milliseconds"][1:]] for side in runs]
    first_plans = [[run["milliseconds"][0] for run in side] for side in runs]
    cells = [_change(times, percentile) for times in (cycles, first_plans) for percentile in (50, 99, 100)]
    row(title, f"{len(cases) - len(changed)} of {len(cases)}", *cells)
    for source, seed, disturbance in changed:
        print(f"Differs: {source} --seed {seed} --disturbance {disturbance}", file=sys.stderr)
    return not changed


def compare_problems(versions: list[Version], files: list[Path]) -> None:
    """Print the best of three times, and the most by which a final width has grown."""
    heading("Problem", "Seconds", "Widths")
    for file in files:
        rounds = [[version("reach", str(file.resolve())) for version in versions] for _ in range(3)]
        seconds = [[min(reply["seconds"] for reply in side)] for side in zip(*rounds, strict=True)]
        old, new = (np.array(reply["widths"]) for reply in rounds[0])
        row(file.stem, _change(seconds, 50), f"{np.max(new / old) - 1:+.3%}")


def compare_first_use(checkouts: list[Path]) -> None:
    """Print the seconds from empty caches to the demo's picture."""
    seconds = []
    for checkout in checkouts:
        with tempfile.TemporaryDirectory() as folder:
            fresh = {"PYTHONPATH": str(checkout), "ZONOPLAN_CACHE": folder, "NUMBA_CACHE_DIR": folder}
            began, command = time.perf_counter(), [sys.executable, "-m", "zonoplan", "demo"]
            subprocess.run(command, cwd=folder, env=os.environ | fresh, capture_output=True, check=True)
            seconds.append([time.perf_counter() - began])
    print("\nSeconds from empty caches to the demo's picture:", _change(seconds, 50), flush=True)


def _change(times: list[list[float]], percentile: float) -> str:
    if not all(times):
        return ""
    old, new = (np.percentile(side, percentile) for side in times)
    return f"{old:.4g} → {new:.4g} ({new / old - 1:+.0%})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--checkout", type=Path, metavar="FOLDER", help="use this in place of the commit")
    parser.add_argument("--commonroad", type=Path, metavar="FOLDER", help="time these scenarios too")
    parser.add_argument("--seeds", type=int, default=3, help="for each shipped scenario and disturbance")
    parser.add_argument("--libraries", nargs="*", default=LIBRARIES, metavar="NAME")
    parser.add_argument("--scenarios", nargs="*", default=SCENARIOS, metavar="NAME")
    parser.add_argument(
        "--problems", nargs="*", type=Path, default=[], metavar="FILE", help="time `reach` on these"
    )
    parser.add_argument("--first-use", action="store_true", help="time the demo from empty caches")
    parser.add_argument("--serve", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.serve)
        return 0
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    files = sorted(map(str, options.commonroad.rglob("*.xml"))) if options.commonroad else []
    if options.commonroad and not files:
        parser.error(f"{options.commonroad} holds no .xml file")

    with contextlib.ExitStack() as stack:
        release = options.checkout or stack.enter_context(exported(options.commit))
        versions = [stack.enter_context(started(folder.resolve())) for folder in (release, ROOT)]
        identical = compare_libraries(versions, options.libraries)
        print("\nTimes are in milliseconds: the release → this checkout.")
        heading(
            "Scenario",
            "Identical traces",
            "Cycle, median",
            "p99",
            "worst",
            "First plan, median",
            "p99",
            "worst",
        )
        for name in options.scenarios:
            identical &= compare_runs(versions, name, [name], options.seeds)
        if files:
            compare_runs(versions, f"{len(files)} CommonRoad files", files, seeds=1)
        if options.problems:
            compare_problems(versions, options.problems)
        if options.first_use:
            compare_first_use([release.resolve(), ROOT])
    return int(not identical)


if __name__ == "__main__":
    sys.exit(main())

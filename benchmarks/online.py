"""Time the sedan's online path: slices, the law, predictions, deadlines, start-up and memory.

Run it on an idle machine. It takes about three minutes, most of them for 100,000 cycles.
"""

import re
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path
from time import perf_counter

import numba
import numpy as np
from highway import cycle_times, drive, highway, tracks

from maneuvers import Slicer
from maneuvers.slicing import lines_for, slice_errors, slice_nominal
from zonoplan import Goal, Library, Planner, Predictions, World, open_library

FIRST_PLAN = """
import sys
from highway import drive, highway
from zonoplan import Library, Planner
next(drive(Planner(Library.load(sys.argv[1]), highway()), 1))
"""


def row(name: str, value: str) -> None:
    print(f"| {name} | {value} |", flush=True)


def seconds(function, number: int = 2000) -> float:
    return float(np.median(timeit.repeat(function, number=number, repeat=7))) / number


@numba.njit(_nrt=False)
def slice_many(tables, primitives, alphas, initial, lines):
    for primitive, alpha in zip(primitives, alphas):  # noqa: B905 (Numba knows no `strict`)
        slice_nominal(tables, primitive, alpha, lines)
        if len(initial):
            slice_errors(tables, primitive, initial, lines)


def slices(library: Library) -> None:
    slicer, noise, rng = Slicer(library), library.platform.noise, np.random.default_rng(0)
    tables, index = (
        slicer.tables,
        int(np.abs(library.stack.cell.mean(axis=2) - (0, 10, 0, 0)).sum(1).argmin()),
    )
    alpha, error = rng.uniform(-1, 1, 4), noise / 2
    from_python = seconds(lambda: slicer.slice(index, alpha, error, noise))
    work = (
        rng.integers(0, len(library), 1000),
        rng.uniform(-1, 1, (1000, 4)),
        np.vstack([error, np.diag(noise)]),
    )
    lines = lines_for(tables)
    compiled = seconds(lambda: slice_many(tables, *work, lines), 10) / 1000
    searching, chained = (
        seconds(partial(slice_many, tables, *work[:2], initial, lines), 10) / 1000
        for initial in (np.empty((0, 5)), rng.uniform(-0.1, 0.1, (36, 5)) * noise)
    )
    terms, numbers = tables.nominal.shape[1], tables.nominal[0].size + tables.transition[0].size
    matrix, vector = rng.random((numbers // terms, terms)), rng.random(terms)
    product, afresh = seconds(lambda: matrix @ vector), paper_seconds(library, index, alpha)
    row("A slice of all samples of a primitive, from Python", f"{1e6 * from_python:.1f} µs")
    row("The same in compiled code, over random primitives", f"{1e6 * compiled:.1f} µs")
    row("The reference alone, which is what the search slices", f"{1e6 * searching:.1f} µs")
    row("With the 35 generators that the certifier hands on", f"{1e6 * chained:.1f} µs")
    ratios = f"{from_python / product:.1f} and {compiled / product:.1f}"
    row(
        f"NumPy's product of a {matrix.shape} matrix with a vector",
        f"{1e6 * product:.1f} µs; the first two rows take {ratios} times that",
    )
    row(
        "The paper's algorithm from the same state",
        f"{1e3 * afresh:.0f} ms; {afresh / from_python:,.0f} times",
    )


def paper_seconds(library: Library, index: int, alpha: np.ndarray) -> float:
    """Time the paper's algorithm on an easier task: held inputs without feedback, one step per period."""
    from vehicle_models import Vehicle
    from zonoplan import Interval, Problem, reach

    vehicle, noise = Vehicle.from_json(library.platform.definition), library.platform.noise
    tube = Slicer(library).slice(index, alpha, 0 * noise, noise)
    held = dict(zip(vehicle.inputs, tube.feedforward[0], strict=True))
    problem = Problem(
        {state: rate.subs(held) for state, rate in zip(vehicle.states, vehicle.dynamics, strict=True)},
        Interval(tube.reference[0] - noise, tube.reference[0] + noise),
        horizon=len(tube.feedforward) * vehicle.period,
        disturbances=dict(zip(vehicle.disturbances, map(tuple, vehicle.disturbance_bounds), strict=True)),
        step=vehicle.period,
    )
    return seconds(lambda: reach(problem, method="paper"), 1)


def law_and_predictions(library: Library) -> None:
    calls = [took for took, command in drive(Planner(library, highway()), 40) if not command.replanned]
    row("A call that only applies the law, with the monitor", f"{1e6 * np.median(calls):.1f} µs")
    times, sizes = np.linspace(0, 5, 51), np.tile([4.5, 1.8], (40, 1))
    poses = tracks(40, times)
    packing = seconds(lambda: Predictions.boxes(times, poses, sizes), 200)
    world, fresh = highway(), Predictions.boxes(times, poses, sizes, vanishes=True)
    world = World(world.road, [], world.lanes, world.goals)
    plain, renewed = (
        np.median(cycle_times(Planner(library, world), 5, **options))
        for options in ({}, {"predictions": fresh})
    )
    extra = f"{1e3 * packing + renewed - plain:.2f} ms, of which {1e3 * packing:.2f} ms to pack the arrays"
    row("New predictions in each cycle, 40 obstacles over 5 s", extra)


def deadlines(library: Library) -> None:
    for deadline in (0.001, 0.003):
        worst = cycle_times(Planner(library, highway(), budget=10**6), 40, deadline=deadline).max()
        row(
            f"The worst cycle with a deadline of {1e3 * deadline:g} ms and no limit on work",
            f"{worst:.2f} ms",
        )


def start_up(file: Path) -> None:
    def run(*arguments: str | Path) -> str:
        command = [sys.executable, *arguments, file]
        return subprocess.run(
            command, cwd=Path(__file__).parent, check=True, capture_output=True, text=True
        ).stdout

    began = perf_counter()
    run("-c", FIRST_PLAN)
    row("From a new process to its first plan", f"{perf_counter() - began:.2f} s")
    row("Memory after 1,000 and after 100,000 cycles", run(Path(__file__).resolve()).strip())


def memory(library: Library) -> None:
    """Print the peak memory, as Linux reports it. Call it in a process that has loaded only the planner."""
    planner, cycles, sizes = Planner(library, World(goals=[Goal(time=(1e6, 1e6))])), 0, []
    for _, command in drive(planner, 10_000):
        cycles += command.replanned
        if command.replanned and cycles in (1000, 100_000):
            sizes.append(int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024)
    print(" and ".join(f"{size:.0f} MB" for size in sizes))


def main() -> None:
    if sys.argv[1:]:
        memory(Library.load(sys.argv[1]))
        return
    library = open_library("sedan")
    print("| What | Measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        library.save(file := Path(folder, "sedan.zpl"))
        Planner(library, World())
        start_up(file)
    slices(library)
    law_and_predictions(library)
    deadlines(library)


if __name__ == "__main__":
    main()

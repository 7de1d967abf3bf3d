"""Which states a library covers, and from which of them the planner certifies a way to rest."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from controller import Planner, World
from maneuvers.library import Library
from zonoplan._base.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PROBES = (
    1200  # bounds the time, as each costs a first plan; a cell still gets its centre and one corner
)
_INSET = 0.9  # a probe near a corner keeps this share of its distance from the cell's centre


@dataclass(frozen=True, eq=False)
class Coverage:
    """A library's C different cells of its S shape states, probed at N states.

    Attributes
    ----------
    names
        The names of the shape states, which are those outside the pose.
    cells : (C, S, 2)
        The lower and upper bound of each shape state.
    probes : (N, S)
        The centre of each cell, and points near its corners.
    owners : (N,)
        The cell of each probe.
    rests : (N,)
        Whether the planner certifies a way to rest from there, on open ground.
    """

    names: tuple[str, ...]
    cells: Floats
    probes: Floats
    owners: Ints
    rests: Bools

    def ranges(self) -> dict[str, list[tuple[float, float]]]:
        """For each state, the intervals of its values that some cell holds. Two or more mean a hole."""
        return {name: _merged(self.cells[:, i]) for i, name in enumerate(self.names)}


def coverage(library: Library, progress: Callable[[int, int], None] | None = None) -> Coverage:
    """Ask the planner for a first plan from the centre and the corners of every cell."""
    platform, rng = library.platform, np.random.default_rng(0)
    cells = np.unique(library.stack.cell[:, : len(platform.shape_states)], axis=0)
    probes, owners = [], []
    for number, cell in enumerate(cells):
        centre, radius = cell.mean(axis=1), np.diff(cell)[:, 0] / 2
        corners = np.array(list(itertools.product(*([-1, 1] if wide else [0] for wide in radius > 0))))
        chosen = rng.permutation(corners)[: max(_MOST_PROBES // len(cells) - 1, 1) * bool(radius.any())]
        probes += [centre, *(centre + _INSET * radius * chosen)]
        owners += [number] * (1 + len(chosen))

    # A world that ends at once spares the search for a way on. The planner still prefers a chain to rest.
    planner = Planner(library, World(ends_at=2 * platform.period))
    state, rests = np.zeros(len(platform.states)), []
    for probe in probes:
        state[list(platform.shape_states)] = probe
        planner.reset()
        plan = planner.step(0.0, state).plan
        rests.append(plan is not None and plan.ending == "rest")
        if progress:
            progress(len(rests), len(probes))
    names = tuple(platform.states[i] for i in platform.shape_states)
    return Coverage(names, cells, np.array(probes), np.array(owners), np.array(rests))


def coverage_figure(found: Coverage, title: str) -> "Figure":
    """Draw the cells and the probes in the two states that are divided most finely."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    figure = Figure(figsize=(9, 5.5), dpi=130, layout="constrained")
    panel = figure.subplots()
    divisions = [len(np.unique(found.cells[:, i], axis=0)) for i in range(len(found.names))]
    shown = sorted(np.argsort(np.negative(divisions), kind="stable")[:2].tolist())
    # With fewer than two states, the cells are drawn as a strip.
    sides = np.concatenate([found.cells[:, shown], np.tile([-1.0, 1.0], (len(found.cells), 2, 1))], axis=1)
    for (left, right), (bottom, top), *_ in sides:
        cell = Rectangle(
            (left, bottom), right - left, top - bottom, facecolor="#c6dbef60", edgecolor="#2171b5"
        )
        panel.add_patch(cell).set_linewidth(0.6)
    points = np.pad(found.probes[:, shown], ((0, 0), (0, 2)))[:, :2]
    panel.plot(*points[found.rests].T, ".", color="#238b45", markersize=4, label="verified way to rest")
    panel.plot(*points[~found.rests].T, "x", color="#cb181d", markersize=4, label="none found")
    panel.set(**dict(zip(["xlabel", "ylabel"], [found.names[i] for i in shown], strict=False)))
    if len(shown) < 2:
        panel.set(yticks=[])
    panel.set_title(f"{title}: {len(found.cells)} cells", parse_math=False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _merged(ranges: Floats) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for lower, upper in sorted(ranges.tolist()):
        if merged and lower <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], upper)
        else:
            merged.append((lower, upper))
    return merged

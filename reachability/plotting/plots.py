"""Pictures of tubes, counterexamples and safe boxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from shapely.plotting import patch_from_polygon

from reachability.analysis.expression_bound import ExpressionBound, whole_tubes, with_time
from reachability.analysis.falsification import Counterexample, Falsification
from reachability.analysis.safe_boxes import SafeBox
from reachability.analysis.verification import Split
from reachability.enclosure.symbolic import compile_tape
from reachability.flowpipe.tube import Tube
from reachability.plotting.outline import outline
from reachability.problem.problem import Problem
from reachability.problem.requirements import Requirement
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown, suggestion

TUBE, FINAL, SAFE, REST, LIMIT = "#c6dbef", "#2171b5", "#a1d99b", "#fdae6b", "#cb181d"

# These trade the detail of a picture for the time to draw it.
_PIXELS = 500  # about the width of a panel; finer detail is not resolved
_CELLS = 3000  # polygons in the outline of a whole tube
_END_CELLS = 256  # polygons in that of the initial or the final set
_TIMES = 301  # at which a requirement's range is drawn
_GRID = 121  # points along each axis of a section through the initial set
_MOST_PANELS = 3  # for requirements, which with the tube's panel fill a grid of two by two

_UNBOUNDED = 1e99  # just below what `ExpressionBound.at` gives where it has no bound
_CLIP = 1e50  # of an excess, so that means and contours get finite numbers

Plane = tuple[int, int]
"""Two coordinates: the index of a state, or the number of states for the time."""


def plane_of(problem: Problem, names: Sequence[str] | None = None) -> Plane:
    """Find two coordinates by their names. By default they are the first two states."""
    known = _coordinates(problem)
    if not names:
        return (0, 1) if len(problem.states) > 1 else (1, 0)
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" Choose from {', '.join(known)}."
            raise InputError(f"--axes: {shown(name)} is no state.{hint}")
    return known.index(names[0]), known.index(names[1])


def reach_figure(problem: Problem, tube: Tube, plane: Plane) -> Figure:
    """Draw the tube in a plane, and the left side of the first requirements over time."""
    requirements = problem.requirements[:_MOST_PANELS]
    figure, panels = _figure(problem, 1 + len(requirements))
    _draw_tube(panels[0], problem, tube, plane)
    for panel, requirement in zip(panels[1:], requirements, strict=True):
        _draw_requirement(panel, problem, tube, requirement)
    return _finished(figure)


def falsify_figure(problem: Problem, result: Falsification, plane: Plane) -> Figure:
    """Draw the counterexample in the tube, its disturbances, and the split of the initial set."""
    found, tube = result.counterexample, result.tube
    has_split = tube is not None and bool(problem.initial.ids)
    has_signal = found is not None and bool(problem.disturbances)
    figure, (first, second, *others) = _figure(problem, 2 + has_split + has_signal, result.verdict)
    requirement = found.requirement if found else problem.requirements[0]
    _draw_tube(first, problem, tube, plane)
    _draw_requirement(second, problem, tube, requirement)
    if found is not None:
        path = np.column_stack([found.states, found.times])
        left = compile_tape([requirement.left], [*problem.states, problem.time])(path)[:, 0]
        for panel, curve in [(first, path[:, list(plane)].T), (second, np.array([found.times, left]))]:
            panel.plot(*curve, "k-o", markevery=[0, -1], markersize=4, linewidth=1.2, label="counterexample")
        if has_signal:
            _draw_signal(others[-1], problem, found)
    if tube is not None and has_split:
        _draw_split(others[0], Split(problem, tube), None if found is None else found.alpha)
    return _finished(figure)


def safe_box_figure(problem: Problem, result: SafeBox) -> Figure:
    """Draw the safe box in the split of the initial set."""
    figure, (panel,) = _figure(problem, 1, f"the safe box keeps {result.fraction:.2%}")
    if problem.initial.ids:
        sides = _draw_split(panel, result.split, None)
        if result.box is not None:
            lower, width = np.append(result.box.lower[sides], 0), np.append(result.box.width[sides], 1)
            style: dict[str, Any] = {"fill": False, "linewidth": 1.5, "clip_on": False, "label": "safe box"}
            panel.add_patch(Rectangle((lower[0], lower[1]), width[0], width[1], **style))
    return _finished(figure)


def _coordinates(problem: Problem) -> list[str]:
    return [symbol.name for symbol in (*problem.states, problem.time)]


def _figure(problem: Problem, count: int, remark: str = "") -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else count
    figure = Figure(figsize=(0.5 + 5 * columns, 4.6 * count / columns), dpi=130, layout="constrained")
    figure.suptitle(f"{problem.name}: {remark}" if remark else problem.name, parse_math=False)
    return figure, list(figure.subplots(count // columns, columns, squeeze=False).flat)


def _finished(figure: Figure) -> Figure:
    for panel in figure.axes:
        panel.autoscale_view()
        panel.locator_params(nbins=6)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=4, frameon=False, fontsize="small"
            )
    return figure


def _draw_tube(panel: Axes, problem: Problem, tube: Tube | None, plane: Plane) -> None:
    panel.set(xlabel=_coordinates(problem)[plane[0]], ylabel=_coordinates(problem)[plane[1]])
    if tube is None:
        return
    projection = np.eye(len(problem.states) + 1)[list(plane)]
    extent = np.append(tube.boxes.upper.max(axis=0) - tube.boxes.lower.min(axis=0), tube.horizon)
    resolution = np.where(extent > 0, extent, 1.0)[list(plane)] / _PIXELS
    parts = whole_tubes(tube)
    most_cells = 1 + _CELLS // sum(len(part.boxes) for part in parts)
    swept = (with_time(sweep.set, sweep.start, sweep.end) for part in parts for sweep in part.during())
    shapes = [outline(projection @ points, resolution, most_cells) for points in swept]
    _fill(panel, shapes, facecolor=TUBE, edgecolor=FINAL, linewidth=0.4, label="reachable set")
    for time, colour, label in [(0.0, "white", "initial set"), (tube.horizon, FINAL, "final set")]:
        sets = (part.at(time).product(Interval([time], [time])) for part in parts)
        shapes = [
            outline(projection @ points, resolution / 2, 1 + _END_CELLS // len(parts)) for points in sets
        ]
        _fill(panel, shapes, facecolor=colour, edgecolor="#08306b", label=label)


def _fill(panel: Axes, shapes: list[shapely.Geometry], **style: Any) -> None:
    panel.add_patch(patch_from_polygon(shapely.union_all(shapes), **style))


def _draw_requirement(panel: Axes, problem: Problem, tube: Tube | None, requirement: Requirement) -> None:
    """Draw the range of the left side over time, and the limit if it is a number."""
    panel.set(title=str(requirement)[:60], xlabel="t")
    if tube is not None:
        times = np.linspace(0, tube.horizon, _TIMES)
        lower, upper = (sign * _highest(problem, tube, sign * requirement.left, times) for sign in (-1, 1))
        panel.fill_between(
            times, lower, upper, facecolor=TUBE, edgecolor=FINAL, linewidth=0.4, label="left side"
        )
    if requirement.right.is_number:
        limit, (start, end) = float(requirement.right), requirement.window(problem.horizon)
        panel.plot(
            [start, end],
            [limit, limit],
            color=LIMIT,
            marker="_" if start == end else "",
            markersize=16,
            label="limit",
        )


def _highest(problem: Problem, tube: Tube, expression: Any, times: Floats) -> Floats:
    bound = ExpressionBound(problem, tube, expression, (0, tube.horizon))
    table, tolerance = bound.at(times.tolist()), bound.spread / _PIXELS
    heights = np.array([table.support(axis, tolerance).bound for axis in np.eye(len(times))])
    return np.where(heights < _UNBOUNDED, heights, np.nan)


def _draw_signal(panel: Axes, problem: Problem, found: Counterexample) -> None:
    for symbol, values in zip(problem.disturbances, found.disturbances.T, strict=True):
        panel.stairs(values, [*found.switches, found.time], baseline=None, linewidth=1.5, label=f" {symbol}")
    panel.set(title="The disturbances", xlabel="t")


def _draw_split(panel: Axes, split: Split, marked: Floats | None) -> list[int]:
    """Draw the section of the initial set, through its worst point, along the factors that matter most.

    Return the states that the axes stand for.
    """
    problem = split.problem
    alphas, excess = split.samples
    worst = marked if marked is not None else alphas[excess.argmax()]
    probes = np.clip(excess, -_CLIP, _CLIP)
    # A factor's influence is how much the mean excess differs between its ends and its middle.
    influence = [
        np.ptp([probes[np.abs(column - at) < 0.34].mean() for at in (-1, 0, 1)]) for column in alphas.T
    ]
    chosen = sorted(np.argsort(np.negative(influence), kind="stable")[:2].tolist())
    grid = np.meshgrid(*[np.linspace(-1, 1, _GRID)] * 2)
    points = np.tile(worst, (_GRID**2, 1))
    points[:, chosen] = np.column_stack([axis.ravel() for axis in grid])[:, : len(chosen)]

    if problem.box is None:
        sides, places, names = chosen, np.vstack([points, worst])[:, chosen], [f"α{k + 1}" for k in chosen]
    else:
        sides = np.flatnonzero(problem.box.radius > 0)[chosen].tolist()
        places, names = (
            problem.state_at(np.vstack([points, worst]))[:, sides],
            [problem.states[i].name for i in sides],
        )
    if len(chosen) == 1:
        places = np.column_stack([places, np.append((grid[1].ravel() + 1) / 2, 0.5)])
        panel.yaxis.set_visible(False)
    levels = np.clip(split.excess(points), -_CLIP, _CLIP).reshape(_GRID, _GRID)
    panel.use_sticky_edges = False  # so that a thin part along the rim shows
    panel.contourf(
        *places[:-1].T.reshape(2, _GRID, _GRID), levels, [-10 * _CLIP, 0, 10 * _CLIP], colors=[SAFE, REST]
    )
    for colour, label in [(SAFE, "proved safe"), (REST, "the rest")]:
        panel.fill([], [], color=colour, label=label)
    if marked is not None:
        panel.plot(*places[-1], "ko", markersize=5, clip_on=False, label="counterexample")
    title = "The initial set" if len(worst) <= 2 else "The initial set, cut at its worst point"
    panel.set(title=title, **dict(zip(["xlabel", "ylabel"], names, strict=False)))
    return sides

"""Pictures of a run: the whole path above a row of moments, or an animation."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from sim.loop.record import Outcome, Run
from sim.output import replay
from sim.output.marks import INK, Marks
from sim.plant.plant import Plant
from zonoplan._base.arrays import Floats

MAX_FRAMES = 120
"""Bounds the size of a GIF. A longer run is sampled more coarsely."""

_FRAME_MS = (20, 200)  # the shortest and the longest frame; within these, a GIF plays in real time
_LAST_FRAME_MS = 1500  # the pause before a GIF starts again
_MOMENTS = 4
_ASPECT_RANGE = (0.16, 0.6)  # of height to width, so that a straight road still gets a readable picture
_WIDTH, _PLOT_WIDTH, _ROW_HEIGHT = 10.0, 9.3, 2.5  # inches: the figure, its axes, and the row of moments
_MARGINS, _LINE_HEIGHT = 1.4, 0.18  # inches: the axis and the legend together, and a line of the title
_TITLE_WIDTH, _TITLE_LINES = 100, 6  # characters, which fit even in capitals; and lines
_LEGEND_COLUMNS = 4
_NUMBER: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 7,
    "zorder": 7,
    "bbox": {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": INK},
}


def plot_run(run: Run, path: Path) -> None:
    """Draw a run. The file's suffix picks the format, and ``.gif`` gives an animation."""
    if Path(path).suffix.lower() == ".gif":
        _animate(run, path)
    else:
        still(run).savefig(path, dpi=130)


def still(run: Run) -> Figure:
    """The whole path, and below it the moments that are numbered on it."""
    marks, motion, instants = Marks(run), run.motion, replay.moments(run, _MOMENTS)
    figure, axes = _figure(run, _ROW_HEIGHT)
    marks.ground(axes)
    marks.whole_run(axes)
    cells = axes.get_gridspec()[1].subgridspec(1, _MOMENTS)  # type: ignore[index]
    speeds = Plant.of(run.library.platform).speed(motion.states[instants], motion.driving(instants))
    for number, (instant, speed) in enumerate(zip(instants.tolist(), speeds.tolist(), strict=True), start=1):
        x, y = marks.path[instant]
        axes.text(x, y, str(number), **_NUMBER)
        panel = figure.add_subplot(cells[number - 1], xticks=[], yticks=[])
        _frame(panel, replay.close_view(run, instant), aspect=1.0)
        panel.set_title(f"{number}: at {motion.times[instant]:.1f} s and {speed:z.1f} m/s", fontsize=9)
        marks.ground(panel)
        marks.moment(panel, instant)
    number_key = Line2D([], [], marker="o", ms=9, mfc="white", mec=INK, ls="", label="a moment shown below")
    _legend(figure, [*marks.keys(), number_key])
    return figure


def _figure(run: Run, row_height: float) -> tuple[Figure, Axes]:
    """A figure with its title, the axes for the whole scene, and so many inches below them."""
    view, platform = replay.scene(run), run.library.platform
    width, height = np.ptp(view, axis=0)
    aspect = float(np.clip(height / width, *_ASPECT_RANGE))
    verdict = run.outcome if run.outcome == Outcome.GOAL else f"{run.outcome} ({run.ending.cause})"
    title = textwrap.wrap(
        f"{run.scenario.name}, {platform.name}: {verdict}", _TITLE_WIDTH, max_lines=_TITLE_LINES
    )
    heights = [_PLOT_WIDTH * aspect, row_height][: 1 + bool(row_height)]
    figure = Figure((_WIDTH, sum(heights) + _MARGINS + _LINE_HEIGHT * len(title)), layout="constrained")
    figure.suptitle("\n".join(title), x=0.01, ha="left", fontsize=10, parse_math=False)
    axes = figure.add_subplot(figure.add_gridspec(len(heights), height_ratios=heights)[0])
    _frame(axes, view, aspect)
    names = [platform.states[i] for i in platform.position]
    axes.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)")
    return figure, axes


def _frame(axes: Axes, view: Floats, aspect: float) -> None:
    """Show at least a view (2, 2), with a ratio of height to width."""
    width, height = np.ptp(view, axis=0)
    size = max(width, height / aspect) * np.array([1, aspect])
    (left, bottom), (right, top) = view.mean(axis=0) + np.outer([-0.5, 0.5], size)
    axes.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))


def _legend(figure: Figure, keys: list[Any]) -> None:
    figure.legend(handles=keys, loc="outside lower center", ncols=_LEGEND_COLUMNS, frameon=False, fontsize=8)


def _animate(run: Run, path: Path) -> None:
    """Paint each frame over one rendering of the background."""
    motion, marks, instants = run.motion, Marks(run), replay.frames(run, MAX_FRAMES)
    figure, axes = _figure(run, 0.0)
    marks.ground(axes)
    layers = [marks.moment(axes, instant) for instant in instants.tolist()]
    for time, artists in zip(motion.times[instants], layers, strict=True):
        artists.append(axes.text(0.01, 0.97, f"{time:.1f} s", transform=axes.transAxes, va="top"))
        for artist in artists:
            artist.set(animated=True, in_layout=False)
    _legend(figure, marks.keys())
    figure.set_dpi(90)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for artists in layers:
        canvas.restore_region(background)
        for artist in artists:
            axes.draw_artist(artist)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    # The legend shows every colour, so one palette serves all frames, which then store only what changes.
    palette = frames[len(frames) // 2].quantize(method=Image.Quantize.FASTOCTREE)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    milliseconds = np.clip(1e3 * np.diff(motion.times[instants]), *_FRAME_MS).round().tolist()
    first.save(path, save_all=True, append_images=others, duration=[*milliseconds, _LAST_FRAME_MS], loop=0)

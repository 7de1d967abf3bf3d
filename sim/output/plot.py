"""Pictures of a run: a still of the whole of it, or an animation."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D
from PIL import Image

from controller import OccupancyGrid
from sim.loop.record import Outcome, Run
from sim.output import replay
from sim.plant.bodies import outlines_at
from sim.scenario.shapes import body_centre
from zonoplan._base.arrays import Floats

MAX_FRAMES = 120
"""Bounds the size of a GIF. A longer run is sampled more coarsely."""

_FRAME_MS = (20, 200)  # the shortest and the longest frame; within these, a GIF plays in real time
_LAST_FRAME_MS = 1500  # the pause before a GIF starts again
_SNAPSHOTS = 6  # a still shows the vehicles at up to this many whole-second intervals, and at the end
_FINAL_GAP = 0.05  # of the run's duration; a snapshot nearer to the end would overlap the last one
_MOST_LABELLED = 6  # with more moving obstacles than this, their time labels would clutter the still
_LABEL_SPACING = 0.035  # of the picture's width, so that labels do not overlap
_ASPECT_RANGE = (0.16, 0.75)  # of height to width, so that a straight road still gets a readable picture
_STYLES: dict[str, dict[str, Any]] = {
    "road": {"facecolor": "#e9ebee", "edgecolor": "#8a9099", "linewidth": 0.7, "zorder": 0},
    "goal": {"facecolor": "#b5e3b5", "edgecolor": "#3c9a4a", "linewidth": 0.7, "zorder": 2},
    "whole sets": {"facecolor": "#c9def5", "edgecolor": "none", "zorder": 1.5},
    "slices": {"facecolor": "#4a90d9", "edgecolor": "none", "zorder": 3},
    "way to rest": {"facecolor": "#f5c26b", "edgecolor": "none", "zorder": 2.5},
    "obstacles": {"facecolor": "#5b616b", "edgecolor": "#30343a", "linewidth": 0.5, "zorder": 4},
    "traffic": {"facecolor": "#e0694f", "edgecolor": "#8f2f1b", "linewidth": 0.5, "zorder": 4},
    "vehicle": {"facecolor": "white", "edgecolor": "#10243d", "linewidth": 0.8, "zorder": 6},
}
_PATH: dict[str, Any] = {"color": "#10243d", "linewidth": 1.0, "zorder": 5}
_UNCERTIFIED_PATH: dict[str, Any] = {"color": "#d4148c", "linewidth": 2.0, "zorder": 6.5}


def plot_run(run: Run, path: Path) -> None:
    """Draw a run. The file's suffix picks the format, and ``.gif`` gives an animation."""
    figure, axes = _background(run)
    if path.suffix.lower() == ".gif":
        _animate(run, figure, axes, path)
    else:
        _still(run, axes)
        figure.savefig(path, dpi=130)


def _background(run: Run) -> tuple[Figure, Axes]:
    """Make the figure, and draw all that does not move."""
    view = replay.scene(run)
    width, height = np.ptp(view, axis=0)
    aspect = float(np.clip(height / width, *_ASPECT_RANGE))
    size = max(width, height / aspect) * np.array([1, aspect])
    (left, bottom), (right, top) = view.mean(axis=0) + np.outer([-0.5, 0.5], size)
    figure = Figure((10, 1.3 + 9.2 * aspect), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlim=(left, right), ylim=(bottom, top))
    names = [run.library.platform.states[i] for i in run.library.platform.position]
    axes.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)")
    verdict = run.outcome if run.outcome == Outcome.GOAL else f"{run.outcome} ({run.ending.cause})"
    title = textwrap.fill(f"{run.scenario.name}, {run.library.platform.name}: {verdict}", 115, max_lines=2)
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)

    world = run.scenario.world
    for name, area in [("road", world.road), *(("goal", goal.region) for goal in world.goals)]:
        if area is not None:
            outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in replay.rings(area)))
            is_filled = name == "goal" or world.map is None  # a road must not hide the map
            axes.add_artist(PathPatch(outline, fill=is_filled, **_STYLES[name]))
    keys: list[Artist] = [Patch(label=name, **style) for name, style in _STYLES.items()]
    if world.map is not None:
        keys[:1] = _map(axes, world.map)
    lanes = LineCollection([lane.points for lane in world.lanes], colors="white", linewidths=0.7, zorder=1)
    axes.add_collection(lanes, autolim=False)
    _fill(axes, "obstacles", replay.obstacles_at(run, 0, moving=False))
    keys.append(Line2D([], [], label="driven path", **_PATH))
    if not run.motion.certified.all():
        keys.append(Line2D([], [], label="uncertified", **_UNCERTIFIED_PATH))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize=8, columnspacing=1
    )
    return figure, axes


def _map(axes: Axes, grid: OccupancyGrid) -> list[Artist]:
    """Draw a map, and return its keys for the legend."""
    picture, matrix = replay.map_picture(grid, np.column_stack([axes.get_xlim(), axes.get_ylim()]))
    placed = Affine2D(np.vstack([matrix, (0, 0, 1)])) + axes.transData
    extent = (0, picture.width, 0, picture.height)
    ground = np.asarray(picture.convert("RGBA"))
    walls = ground.copy()
    walls[np.asarray(picture) == 0, 3] = 0  # the sets are drawn between these two
    for image, zorder in ((ground, -1), (walls, _STYLES["obstacles"]["zorder"])):
        axes.imshow(image, origin="lower", extent=extent, transform=placed, zorder=zorder)
    colours = {name: "#" + bytes(colour).hex() for name, colour in replay.MAP_COLOURS.items()}
    axes.set_facecolor(colours["unknown"])
    return [Patch(label=name, color=colours[name]) for name in ("wall", "unknown")]


def _fill(axes: Axes, name: str, polygons: Floats | list[Floats], alpha: float = 1.0) -> Artist:
    return axes.add_collection(PolyCollection(list(polygons), alpha=alpha, **_STYLES[name]), autolim=False)


def _driven_path(run: Run, axes: Axes, instant: int) -> Artist:
    path = body_centre(run.library.platform, run.motion.states[: instant + 1])
    return axes.add_artist(Line2D(path[:, 0], path[:, 1], **_PATH))


def _uncertified_path(run: Run, axes: Axes, instant: int) -> Artist:
    motion = run.motion
    path = body_centre(run.library.platform, motion.states[: instant + 1])
    pieces = np.stack([path[:-1], path[1:]], axis=1)[~motion.certified[motion.owners[:instant]]]
    lines = LineCollection(list(pieces), capstyle="round", **_UNCERTIFIED_PATH)
    return axes.add_collection(lines, autolim=False)


def _still(run: Run, axes: Axes) -> None:
    motion, platform = run.motion, run.library.platform
    _fill(axes, "whole sets", replay.driven_sets(run, whole=True))
    _fill(axes, "slices", replay.driven_sets(run, whole=False))
    last = replay.chain_at(run, motion.times[-1])
    _fill(axes, "way to rest", np.concatenate([last.slices, last.way_to_rest]))
    _driven_path(run, axes, len(motion.times) - 1)
    _uncertified_path(run, axes, len(motion.times) - 1)
    start, end = motion.times[[0, -1]]
    between = np.arange(start, end, math.ceil((end - start) / _SNAPSHOTS) or 1)
    snapshots = motion.instants(np.append(between[between < end - _FINAL_GAP * (end - start)], end))
    labels = []
    for number, instant in enumerate(snapshots, start=1):
        time, bodies = motion.times[instant], outlines_at(platform, motion.states[instant])
        traffic = replay.obstacles_at(run, time, moving=True)
        _fill(axes, "traffic", traffic, alpha=0.15 + 0.85 * (number / len(snapshots)) ** 2)
        _fill(axes, "vehicle", bodies, alpha=0.9)
        # Times on the traffic show that it was elsewhere when the vehicle passed, if there is room for them.
        labels += [("traffic", time, outline) for outline in traffic if len(traffic) <= _MOST_LABELLED]
        labels.insert(0, ("vehicle", time, bodies[0]))
    _label(axes, labels)
    if run.ending.position is not None:
        x, y = run.ending.position
        axes.add_artist(Line2D([x], [y], marker="X", markersize=10, color="#c00000", mec="white", zorder=8))


def _label(axes: Axes, labels: list[tuple[str, float, Floats]]) -> None:
    """Write times above polygons, leaving out each that is too near to an earlier one."""
    halo = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
    style: dict[str, Any] = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center", "bbox": halo}
    taken: list[Floats] = []
    for name, time, outline in labels:
        at = outline.mean(axis=0)
        if all(np.linalg.norm(at - other) > _LABEL_SPACING * np.ptp(axes.get_xlim()) for other in taken):
            taken.append(at)
            color = _STYLES[name]["edgecolor"]
            axes.annotate(f"{time:.3g} s", tuple(at), fontsize=6.5, color=color, zorder=7, **style)


def _animate(run: Run, figure: Figure, axes: Axes, path: Path) -> None:
    """Paint each frame over one rendering of the background."""
    motion = run.motion
    figure.set_dpi(90)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    images = []
    instants = replay.frames(run, MAX_FRAMES)
    for instant in instants:
        time = motion.times[instant]
        chain = replay.chain_at(run, time)
        artists = [
            _fill(axes, "whole sets", chain.whole_sets, alpha=0.25),
            _fill(axes, "way to rest", chain.way_to_rest),
            _fill(axes, "slices", chain.slices),
            _fill(axes, "obstacles", replay.obstacles_at(run, time, moving=False)),
            _fill(axes, "traffic", replay.obstacles_at(run, time, moving=True)),
            _driven_path(run, axes, instant),
            _fill(axes, "vehicle", outlines_at(run.library.platform, motion.states[instant])),
            _uncertified_path(run, axes, instant),
            axes.text(0.01, 0.97, f"{time:.1f} s", transform=axes.transAxes, va="top"),
        ]
        canvas.restore_region(background)
        for artist in artists:
            axes.draw_artist(artist)
            artist.remove()
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(frame.quantize(method=Image.Quantize.FASTOCTREE))
    milliseconds = [
        *np.clip(1e3 * np.diff(motion.times[instants]), *_FRAME_MS).round().tolist(),
        _LAST_FRAME_MS,
    ]
    images[0].save(path, save_all=True, append_images=images[1:], duration=milliseconds, loop=0)

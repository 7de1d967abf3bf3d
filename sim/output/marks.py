"""The marks that pictures of a run are made of, and their legend."""

from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D

from controller import OccupancyGrid
from sim.loop.conduct import colour_at
from sim.loop.record import Run
from sim.output import replay
from sim.plant.bodies import outlines_at
from sim.scenario.shapes import body_centre
from zonoplan._base.arrays import Floats

INK = "#10243d"

# Each mark's words for the legend, and its style. The legend has this order.
_AREAS: dict[str, tuple[str, dict[str, Any]]] = {
    "vehicle": ("our vehicle", {"fc": "white", "ec": INK, "lw": 1.0, "zorder": 6}),
    "slices": ("where it is proved to be, as time goes on", {"fc": "#4a90d9", "ec": "none", "zorder": 3}),
    "way to rest": ("its proved way to a stop", {"fc": "#f5c26b", "ec": "none", "zorder": 2.5}),
    "whole sets": ("the room it would need without slicing", {"fc": "#d3e4f7", "ec": "none", "zorder": 1.5}),
    "traffic": ("others who move", {"fc": "#e0694f", "ec": "#8f2f1b", "lw": 0.5, "zorder": 4}),
    "obstacles": ("obstacles that stand", {"fc": "#5b616b", "ec": "#30343a", "lw": 0.5, "zorder": 4}),
    "goal": ("the goal", {"fc": "#b5e3b5", "ec": "#3c9a4a", "lw": 0.7, "zorder": 2}),
    "road": ("the road", {"fc": "#e9ebee", "ec": "#8a9099", "lw": 0.7, "zorder": 0}),
    "wall": ("walls of the map", {"color": "#" + bytes(replay.MAP_COLOURS["wall"]).hex()}),
    "unknown": ("not on the map", {"color": "#" + bytes(replay.MAP_COLOURS["unknown"]).hex()}),
}
_LINES: dict[str, tuple[str, dict[str, Any]]] = {
    "path": ("the path driven", {"color": INK, "lw": 1.0, "zorder": 5}),
    "uncertified": ("driven without a proof", {"color": "#d4148c", "lw": 2.0, "zorder": 6.5}),
    "tracks": ("the paths of the others", {"color": "#e0694f", "lw": 0.7, "ls": "--", "zorder": 3.5}),
    "lanes": ("the middle of a lane", {"color": "#b4bac3", "lw": 0.6, "ls": ":", "zorder": 1}),
    "line": ("a stop line", {"color": "#30343a", "lw": 2.5, "zorder": 4.5}),
    "red": ("a red light", {"color": "#d00000", "lw": 2.5, "zorder": 4.5}),
    "yellow": ("a yellow light", {"color": "#e6b800", "lw": 2.5, "zorder": 4.5}),
    "green": ("a green light", {"color": "#12a037", "lw": 2.5, "zorder": 4.5}),
}
_CAUSE: dict[str, Any] = {"marker": "X", "ms": 10, "color": "#c00000", "mec": "white", "ls": "", "zorder": 8}


class Marks:
    """Draws the parts of one run, and remembers which kinds of mark it has used."""

    def __init__(self, run: Run) -> None:
        self._run, self._used = run, set[str]()
        self.path = body_centre(run.library.platform, run.motion.states)

    def keys(self) -> list[Artist]:
        """The legend's entries for all that was drawn so far."""
        keys: list[Artist] = [
            Patch(label=words, **style) for name, (words, style) in _AREAS.items() if name in self._used
        ]
        keys += [
            Line2D([], [], label=words, **style)
            for name, (words, style) in _LINES.items()
            if name in self._used
        ]
        return keys + [Line2D([], [], label="what ended the run", **_CAUSE)] * ("cause" in self._used)

    def ground(self, axes: Axes) -> None:
        """All that never changes. The axes must have their limits."""
        world = self._run.scenario.world
        for name, area in [("road", world.road), *(("goal", goal.region) for goal in world.goals)]:
            if area is not None:
                self._area(axes, name, area, is_filled=name == "goal" or world.map is None)
        if world.map is not None:
            self._map(axes, world.map)
        self._lines(axes, "lanes", [lane.points for lane in world.lanes])
        self._fill(axes, "obstacles", replay.obstacles_at(self._run, 0, moving=False))

    def whole_run(self, axes: Axes) -> None:
        """The paths from start to end, with nothing that belongs to one moment."""
        run = self._run
        self._fill(axes, "whole sets", replay.driven_sets(run, whole=True))
        self._fill(axes, "slices", replay.driven_sets(run, whole=False))
        self._lines(axes, "tracks", replay.tracks(run))
        self._lines(axes, "line", [line.points for line in run.scenario.world.stop_lines])
        self._driven(axes, len(self.path) - 1)
        if run.ending.position is not None:
            self._used.add("cause")
            axes.add_artist(Line2D(*np.transpose([run.ending.position]), **_CAUSE))

    def moment(self, axes: Axes, instant: int) -> list[Artist]:
        """All as it is at one instant of the motion, from the bottom up."""
        run, time = self._run, float(self._run.motion.times[instant])
        chain, lines = replay.chain_at(run, time), run.scenario.world.stop_lines
        shown = [colour_at(line.light, time) if line.light else "off" for line in lines]
        return [
            self._fill(axes, "whole sets", chain.whole_sets),
            self._fill(axes, "way to rest", chain.way_to_rest),
            self._fill(axes, "slices", chain.slices),
            self._fill(axes, "obstacles", replay.obstacles_at(run, time, moving=False)),
            self._fill(axes, "traffic", replay.obstacles_at(run, time, moving=True)),
            *(
                self._lines(axes, "line" if colour == "off" else colour, [line.points])
                for line, colour in zip(lines[::-1], shown[::-1], strict=True)
            ),
            *self._driven(axes, instant),
            self._fill(axes, "vehicle", outlines_at(run.library.platform, run.motion.states[instant])),
        ]

    def _driven(self, axes: Axes, instant: int) -> list[Artist]:
        motion, path = self._run.motion, self.path[: instant + 1]
        unproved = np.stack([path[:-1], path[1:]], axis=1)[~motion.certified[motion.owners[:instant]]]
        return [self._lines(axes, "path", [path]), self._lines(axes, "uncertified", list(unproved))]

    def _fill(self, axes: Axes, name: str, polygons: Floats | list[Floats]) -> Artist:
        self._used.update([name] * bool(len(polygons)))
        return axes.add_collection(PolyCollection(list(polygons), **_AREAS[name][1]), autolim=False)

    def _lines(self, axes: Axes, name: str, lines: list[Floats]) -> Artist:
        self._used.update([name] * bool(lines))
        return axes.add_collection(LineCollection(lines, capstyle="round", **_LINES[name][1]), autolim=False)

    def _area(self, axes: Axes, name: str, area: shapely.Geometry, *, is_filled: bool) -> None:
        self._used.add(name)
        outline = Outline.make_compound_path(*(Outline(ring, closed=True) for ring in replay.rings(area)))
        axes.add_artist(PathPatch(outline, fill=is_filled, **_AREAS[name][1]))

    def _map(self, axes: Axes, grid: OccupancyGrid) -> None:
        picture, matrix = replay.map_picture(grid, np.column_stack([axes.get_xlim(), axes.get_ylim()]))
        placed = Affine2D(np.vstack([matrix, (0, 0, 1)])) + axes.transData
        extent = (0, picture.width, 0, picture.height)
        ground = np.asarray(picture.convert("RGBA"))
        walls = ground.copy()
        walls[np.asarray(picture) == 0, 3] = 0  # the sets are drawn between these two
        for image, zorder in ((ground, -1), (walls, _AREAS["obstacles"][1]["zorder"])):
            axes.imshow(image, origin="lower", extent=extent, transform=placed, zorder=zorder)
        axes.set_facecolor(_AREAS["unknown"][1]["color"])
        self._used |= {"wall", "unknown"}

"""What there is to see of a run at each moment. The pictures and the report both draw from here."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from PIL import Image

from controller import OccupancyGrid
from sim.loop.record import Run
from sim.plant.bodies import body_corners
from sim.scenario.shapes import body_centre, obstacle_poses, placed
from zonoplan._base.arrays import Floats, Ints

MAX_RECTANGLES = 48
"""Of a longer chain, every second, third ... period is shown."""

# The view of `scene`. Its span is the extent of the driven path, or `_LEAST_SPAN` if that is more.
_LEAST_SPAN = 15  # vehicle lengths, so that a short run still shows its surroundings
_WIDEST_VIEW = 1.75  # spans; a goal or a road that needs a wider view would dwarf the path
_ROAD_SHOWN = 3  # vehicle lengths around the path, of a road that is too large to show in full
_LEAST_CLOSE_VIEW = 4  # vehicle lengths
_RIM = 0.02  # of a view, which stays free round an obstacle at its border
_WITHIN_PART = np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8])  # the places for a moment, which keep them apart

MAP_COLOURS = {"free": (233, 235, 238), "unknown": (183, 188, 196), "wall": (38, 42, 48)}
"""Red, green and blue. All beyond the map is unknown."""


class Chain(NamedTuple):
    """The remainder of the current certificate, as occupancy rectangles (R, 4, 2).

    Attributes
    ----------
    slices, way_to_rest
        The sliced sets before the final stop begins, and during it.
    whole_sets
        The sets of both parts without slicing by the state.
    """

    slices: Floats
    way_to_rest: Floats
    whole_sets: Floats


def frames(run: Run, most: int) -> Ints:
    """Evenly spaced instants of the motion, at most `most` + 1 of them, from its first to its last."""
    samples = run.motion.samples
    return np.append(samples[:: max(1, math.ceil(len(samples) / most))], len(run.motion.times) - 1)


def moments(run: Run, count: int) -> Ints:
    """Instants that tell the run: in each of its parts the one nearest to an obstacle, and its end."""
    motion, last = run.motion, len(run.motion.times) - 1
    candidates = (last * (np.arange(count - 1)[:, None] + _WITHIN_PART) / (count - 0.7)).astype(np.int64)
    gaps = np.full(candidates.shape, np.finfo(float).max)
    for place, instant in np.ndenumerate(candidates):
        time, vehicle = (
            float(motion.times[instant]),
            body_centre(run.library.platform, motion.states[instant]),
        )
        for outline in obstacles_at(run, time, moving=True) or obstacles_at(run, time, moving=False):
            gaps[place] = min(gaps[place], np.linalg.norm(outline - vehicle, axis=1).min())
    return np.unique([*candidates[np.arange(count - 1), gaps.argmin(axis=1)], last])


def tracks(run: Run) -> list[Floats]:
    """The ways (V, 2) that the moving obstacles' middles took during the run."""
    times, ways = run.motion.times[frames(run, MAX_RECTANGLES)], []
    for obstacle in run.scenario.obstacles:
        if obstacle.times is not None:
            poses, present = obstacle_poses(obstacle, times)
            ways += [placed(obstacle.outline, poses[present]).mean(axis=1)] * bool(present.any())
    return ways


def chain_at(run: Run, time: float) -> Chain:
    """The part of the current certificate that is still ahead."""
    plan = run.motion.plan_at(time)
    if plan is None:
        return Chain(*np.empty((3, 0, 4, 2)))
    ahead = np.arange(plan.index(time), plan.steps)
    ahead = ahead[:: -max(1, math.ceil(len(ahead) / MAX_RECTANGLES))][::-1]
    slices, resting = plan.occupancy()[ahead], (ahead >= plan.tail) & (plan.ending == "rest")
    parts = slices[~resting], slices[resting], plan.occupancy(whole=True)[ahead]
    return Chain(*(part.reshape(-1, 4, 2) for part in parts))


def driven_sets(run: Run, *, whole: bool) -> Floats:
    """The occupancies (R, 4, 2) that the certificates gave for the periods which were then driven."""
    rectangles = [np.empty((0, 4, 2))]
    for period in run.motion.periods:
        plan, sample = period.command.plan, period.command.sample
        if plan is not None and sample is not None and sample < plan.steps:
            rectangles.append(plan.occupancy(whole=whole)[sample])
    return np.concatenate(rectangles)


def obstacles_at(run: Run, time: float, *, moving: bool) -> list[Floats]:
    """The outlines of those obstacles that are there at this time: the moving ones, or the others."""
    outlines = []
    for obstacle in run.scenario.obstacles:
        if (obstacle.times is not None) == moving:
            poses, present = obstacle_poses(obstacle, np.array([time]))
            outlines += list(placed(obstacle.outline, poses[present]))
    return outlines


def rings(area: shapely.Geometry | None) -> list[Floats]:
    """The closed outlines of an area: anticlockwise around it, and clockwise around its holes."""
    polygons = shapely.get_parts(shapely.orient_polygons(area))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons)]


def map_picture(grid: OccupancyGrid, view: Floats) -> tuple[Image.Image, Floats]:
    """The part of a map within a view (2, 2), and the matrix (2, 3) that takes its pixels to the world."""
    row, column, _ = grid.cells_at(np.stack(np.meshgrid(*view.T), axis=-1))
    window = np.s_[row.min() : row.max() + 1, column.min() : column.max() + 1]
    picture = Image.fromarray((~grid.free[window]).astype(np.uint8) << (grid.cells[window] >= 0))
    picture.putpalette([value for colour in MAP_COLOURS.values() for value in colour])
    (cos, sin), corner = (
        (math.cos(grid.origin[2]), math.sin(grid.origin[2])),
        np.array([column.min(), row.min()]),
    )
    axes = grid.resolution * np.array([[cos, -sin], [sin, cos]])
    return picture, np.column_stack([axes, grid.to_world(corner)])


def _free_box(grid: OccupancyGrid) -> shapely.Geometry:
    """The least rectangle of a map that holds all its free cells."""
    (left, right), (bottom, top) = (np.flatnonzero(grid.free.any(axis=k))[[0, -1]] + (0, 1) for k in range(2))
    return shapely.transform(shapely.box(left, bottom, right, top), grid.to_world)


def scene(run: Run) -> Floats:
    """The lowest and highest corner (2, 2) of a view of the driven path and what bears on it."""
    world, platform = run.scenario.world, run.library.platform
    size = float(np.ptp(platform.bodies[:, :2]))
    points = [body_corners(platform, run.motion.states).reshape(-1, 2)]
    span = max(float(np.ptp(points[0], axis=0).max()), _LEAST_SPAN * size)
    points += [np.array([run.ending.position])] if run.ending.position is not None else []
    ground = world.road if world.map is None else _free_box(world.map)
    for area in [*(goal.region for goal in world.goals), ground]:
        corners = shapely.bounds(area).reshape(2, 2)
        # A goal or a road is shown in full, unless that would dwarf the path.
        if np.ptp(np.vstack([corners, points[0]]), axis=0).max() < _WIDEST_VIEW * span:
            points.append(corners)
        elif area is ground and area is not None:
            nearby = shapely.MultiPoint(points[0]).envelope.buffer(_ROAD_SHOWN * size) & area
            points.append(shapely.get_coordinates(nearby))
    others = obstacles_at(run, 0, moving=False) + tracks(run)
    points += [
        each for each in others if np.ptp(np.vstack([each, points[0]]), axis=0).max() < _WIDEST_VIEW * span
    ]
    return _view_of(np.vstack(points), max(0.75 * size, 0.03 * span), obstacles_at(run, 0, moving=False))


def close_view(run: Run, instant: int) -> Floats:
    """A square view (2, 2) of the vehicle and its certificate at an instant, with the obstacles nearby."""
    platform, time = run.library.platform, float(run.motion.times[instant])
    chain, size = chain_at(run, time), float(np.ptp(platform.bodies[:, :2]))
    parts = body_corners(platform, run.motion.states[instant]), chain.slices, chain.way_to_rest
    points = np.vstack([part.reshape(-1, 2) for part in parts])
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0).max() / 2
    outlines = obstacles_at(run, time, moving=False) + obstacles_at(run, time, moving=True)
    view = middle[None]
    for margin in (
        max(half + size, _LEAST_CLOSE_VIEW * size / 2),
        0.0,
    ):  # once more, for what squaring takes in
        view = _view_of(view, margin, outlines)
        view = view.mean(axis=0) + np.outer([-0.5, 0.5], [np.ptp(view, axis=0).max()] * 2)
    return view


def _view_of(points: Floats, margin: float, outlines: list[Floats]) -> Floats:
    """A view round some points, widened for the outlines that it would cut, unless they are large."""
    view = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
    box, size = shapely.box(*view.ravel()), np.ptp(view, axis=0).max()
    cut = [each for each in outlines if np.ptp(each, axis=0).max() < size / 2]
    cut = [each for each in cut if box.intersects(shapely.MultiPoint(each).envelope)]
    rim = _RIM * size
    everything = np.vstack([view, *(each - rim for each in cut), *(each + rim for each in cut)])
    return np.array([everything.min(axis=0), everything.max(axis=0)])

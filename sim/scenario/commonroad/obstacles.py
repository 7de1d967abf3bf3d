"""CommonRoad's shapes and predictions, as polygons that move between keyframes."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from commonroad.common.util import Interval
from commonroad.geometry.shape import Circle, Shape, ShapeGroup, occupancy_shape_from_state
from commonroad.prediction.prediction import Occupancy, SetBasedPrediction
from commonroad.scenario.obstacle import DynamicObstacle
from commonroad.scenario.scenario import Scenario

from controller import Obstacle
from sim.scenario.shapes import area_of
from zonoplan._base.arrays import Floats

_LINE_RADIUS = 1e-3  # metres; an outline without area still blocks the way, so it is widened by this much


def obstacles_of(scenario: Scenario) -> Iterator[Obstacle]:
    """Convert every obstacle that stands on or moves over the road."""
    for standing in scenario.static_obstacles:
        for outline in _outlines(standing.occupancy_at_time(0).shape):
            yield Obstacle(outline, name=_name(standing))
    for moving in scenario.dynamic_obstacles:
        if isinstance(moving.prediction, SetBasedPrediction):
            first = moving.occupancy_at_time(moving.initial_state.time_step)
            yield from _occupying([first, *moving.prediction.occupancy_set], scenario.dt, _name(moving))
        else:
            yield from _driving(moving, scenario.dt)
    for phantom in scenario.phantom_obstacle:
        if phantom.prediction is not None:
            name = f"phantom {phantom.obstacle_id}"
            yield from _occupying(phantom.prediction.occupancy_set, scenario.dt, name)


def region_of(shape: Shape) -> shapely.Geometry:
    """A polygon inside the shape, so that a point in it is surely in a goal of that shape."""
    areas = [
        shapely.Point(part.center).buffer(part.radius) if isinstance(part, Circle) else area_of(part.vertices)
        for part in _parts(shape)
    ]
    return shapely.union_all(areas)


def _name(obstacle: Any) -> str:
    return f"{obstacle.obstacle_type.value} {obstacle.obstacle_id}"


def _parts(shape: Shape) -> list[Shape]:
    if isinstance(shape, ShapeGroup):
        return [part for member in shape.shapes for part in _parts(member)]
    return [shape]


def _outlines(shape: Shape) -> Iterator[Floats]:
    """Simple polygons that together cover the shape."""
    for part in _parts(shape):
        if isinstance(part, Circle):
            yield Obstacle.disc(part.radius).outline + part.center
            continue
        area = area_of(part.vertices) or shapely.LineString(part.vertices).buffer(_LINE_RADIUS, quad_segs=1)
        for polygon in shapely.get_parts(area):
            pieces = [polygon]
            if polygon.interiors:
                pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(polygon))
            yield from (np.array(piece.exterior.coords[:-1]) for piece in pieces)


def _driving(obstacle: DynamicObstacle, tick: float) -> Iterator[Obstacle]:
    """Follow a trajectory. As in commonroad-io, each part of the shape turns about its own centre."""
    later = obstacle.prediction.trajectory.state_list if obstacle.prediction else []
    by_step = {state.time_step: state for state in [obstacle.initial_state, *later]}
    states = [by_step[step] for step in sorted(by_step)]
    times = tick * np.array(sorted(by_step))
    for state in states:
        if not hasattr(state, "orientation"):  # a point mass
            state.orientation = math.atan2(state.velocity_y, state.velocity)
    for part in _parts(obstacle.obstacle_shape):
        if any(state.is_uncertain_position or state.is_uncertain_orientation for state in states):
            yield from _uncertain(part, states, times, _name(obstacle))
            continue
        poses = np.array([(*(state.position + part.center), state.orientation) for state in states])
        for outline in _outlines(part):
            yield Obstacle(outline - part.center, times, poses, vanishes=True, name=_name(obstacle))


def _uncertain(part: Shape, states: list[Any], times: Floats, name: str) -> Iterator[Obstacle]:
    """Move, over each time step, a box that holds the occupancies at both its ends."""
    poses, extents = [], []
    for state in states:
        occupancy = occupancy_shape_from_state(part, state)
        heading = getattr(occupancy, "orientation", 0.0)
        level = occupancy.rotate_translate_local(-occupancy.center, -heading)
        poses.append((*occupancy.center, heading))
        extents.append(2 * np.abs(np.vstack(list(_outlines(level)))).max(axis=0))
    for k in range(max(len(states) - 1, 1)):
        length, width = np.max(extents[k : k + 2], axis=0)
        keyframes = np.array(poses[k : k + 2])
        yield Obstacle.box(length, width, poses=keyframes, times=times[k : k + 2], vanishes=True, name=name)


def _occupying(occupancies: list[Occupancy], tick: float, name: str) -> Iterator[Obstacle]:
    """Let each set stand still over its interval, or from the step before its own to the step after."""
    spans = [_span(occupancy.time_step) for occupancy in occupancies]
    outlines = [list(_outlines(occupancy.shape)) for occupancy in occupancies]
    first, last = min(start for start, _ in spans), max(end for _, end in spans)

    def standing(outline: Floats, start: float, end: float) -> Obstacle:
        times = tick * np.unique(np.clip([start, end], first, last))
        return Obstacle(outline, times, np.zeros((len(times), 3)), vanishes=True, name=name)

    for (start, end), parts in zip(spans, outlines, strict=True):
        extra_steps = 1 if start == end else 0
        yield from (standing(outline, start - extra_steps, end + extra_steps) for outline in parts)
    areas = [shapely.GeometryCollection([shapely.Polygon(part) for part in parts]) for parts in outlines]
    for ((_, left), before), ((entered, _), after) in pairwise(zip(spans, areas, strict=True)):
        if entered == left + 1 and not before.intersects(after):  # it crosses the ground between them
            yield standing(np.array((before | after).convex_hull.exterior.coords[:-1]), left, entered)


def _span(step: int | Interval) -> tuple[float, float]:
    return (step.start, step.end) if isinstance(step, Interval) else (step, step)

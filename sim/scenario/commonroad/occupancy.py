"""Turns states and sets at time steps into polygons that cover an obstacle at every instant.

As in commonroad-io, each part of a shape turns about its own centre.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from controller import Obstacle
from sim.scenario.commonroad.element import Span
from sim.scenario.commonroad.geometry import Part, outlines_of, without_holes
from sim.scenario.shapes import area_of, turned
from zonoplan._base.arrays import Floats

_MAX_ARC = math.pi / 12  # rad; the tangents of such an arc exceed its radius by under 1%


class Pose(NamedTuple):
    """Where an obstacle may be: anywhere in the parts of `position`, with any `heading` (rad) of a span."""

    position: list[Part]
    heading: Span

    @property
    def points(self) -> Floats:
        """Points whose convex hull holds every position."""
        return np.vstack([part.vertices for part in self.position])

    @property
    def is_exact(self) -> bool:
        """Whether it is one pose only."""
        return self.heading.is_exact and len(self.position) == len(self.position[0].vertices) == 1


class State(NamedTuple):
    """A pose that is taken at some time within `steps`."""

    steps: Span
    pose: Pose


class Occupancy(NamedTuple):
    """Simple polygons that hold an obstacle throughout `steps`."""

    steps: Span
    outlines: list[Floats]


def covering(shape: Sequence[Part], pose: Pose) -> Iterator[Floats]:
    """Simple polygons that cover a shape in every pose that is allowed."""
    for part in shape:
        if pose.is_exact:
            heading = pose.heading.start if part.radius is None else 0.0
            yield from outlines_of(turned(part.vertices - part.centre, heading) + part.centre + pose.points)
            continue
        body = _swept(part, pose.heading)
        for place in pose.position:
            # The sum of a region and a convex body is the body swept along each edge, plus a shifted region.
            edges = np.stack([place.vertices, np.roll(place.vertices, 1, axis=0)], axis=1)
            pieces = [shapely.Polygon(_sum(edge, body)) for edge in edges]
            if len(place.vertices) > 1:
                pieces.append(area_of(place.vertices + body[0]))
            yield from without_holes(shapely.union_all(pieces))


def driving(shape: Sequence[Part], states: Sequence[State], tick: float, name: str) -> Iterator[Obstacle]:
    """Follow a trajectory, on which position and heading move linearly from each state to the next."""
    states = sorted(states, key=lambda state: state.steps)
    if all(state.steps.is_exact and state.pose.is_exact for state in states):
        keyframes = np.unique([(s.start, *pose.points[0], pose.heading.start) for s, pose in states], axis=0)
        if np.diff(keyframes[:, 0]).all():  # no two poses for one step
            for part in shape:
                times, poses = tick * keyframes[:, 0], keyframes[:, 1:] + (*part.centre, 0)
                for outline in outlines_of(part.vertices - part.centre):
                    yield Obstacle(outline, times, poses, vanishes=True, name=name)
            return
    for before, after in list(pairwise(states)) or [(states[0], states[0])]:
        yield from (_between(part, before, after, tick, name) for part in shape)


def occupying(occupancies: Sequence[Occupancy], tick: float, name: str) -> Iterator[Obstacle]:
    """Let each set stand still over its interval, or from the step before its own to the step after."""
    first = min(steps.start for steps, _ in occupancies)
    last = max(steps.end for steps, _ in occupancies)

    def standing(outline: Floats, start: float, end: float) -> Obstacle:
        times = tick * np.unique(np.clip([start, end], first, last))
        return Obstacle(outline, times, np.zeros((len(times), 3)), vanishes=True, name=name)

    starting, ending = defaultdict(list), defaultdict(list)
    for occupancy in occupancies:
        steps, extra = occupancy.steps, int(occupancy.steps.is_exact)
        yield from (
            standing(outline, steps.start - extra, steps.end + extra) for outline in occupancy.outlines
        )
        starting[steps.start].append(occupancy)
        ending[steps.end].append(occupancy)
    left = first  # the step up to which the sets so far leave no gap
    for entered in sorted(starting):
        before, after = ending[left], starting[entered]
        if entered > left and not (entered == left + 1 and _join_up(before, after)):
            points = np.vstack([outline for _, outlines in before + after for outline in outlines])
            yield standing(_hull(points), left, entered)  # it holds every straight way between the sets
        left = max(left, *(steps.end for steps, _ in after))


def _join_up(before: list[Occupancy], after: list[Occupancy]) -> bool:
    """Whether the sets of two successive steps both stand between those steps already, and meet."""
    earlier, later = (
        np.array([shapely.Polygon(outline) for _, outlines in sets for outline in outlines])
        for sets in (before, after)
    )
    return all(steps.is_exact for steps, _ in before + after) and bool(
        shapely.intersects(earlier[:, None], later).any()
    )


def _between(part: Part, before: State, after: State, tick: float, name: str) -> Obstacle:
    """A convex polygon that holds a part on its way between two states that may be uncertain.

    It is the sum of the part at every heading on the way, and the hull of both sets of positions. If the
    times are exact, each set is taken about its middle, and the polygon moves from one middle to the other.
    """
    (low, high), (next_low, next_high) = before.pose.heading, after.pose.heading
    turns = math.tau * round((low + high - next_low - next_high) / 2 / math.tau)  # the shorter way round
    body = _swept(part, Span(min(low, next_low + turns), max(high, next_high + turns)))
    places = [before.pose.points, after.pose.points]
    times = tick * np.unique([before.steps.start, max(before.steps.end, after.steps.end)])
    poses = np.zeros((len(times), 3))
    if before.steps.is_exact and after.steps.is_exact and len(times) == 2:
        poses[:, :2] = [(place.min(axis=0) + place.max(axis=0)) / 2 for place in places]
        places = [place - pose[:2] for place, pose in zip(places, poses, strict=True)]
    return Obstacle(_sum(np.vstack(places), body), times, poses, vanishes=True, name=name)


def _swept(part: Part, heading: Span) -> Floats:
    """A convex polygon that holds a part at every heading of a span."""
    if part.radius is not None:
        return _hull(part.vertices)
    width = min(heading.end - heading.start, math.tau)
    arcs = max(math.ceil(width / _MAX_ARC), 1)
    angles = heading.start + np.linspace(0, width, 2 * arcs + 1)
    # A vertex's arc lies in the triangle of its two ends and the point where their tangents meet.
    scales = np.ones(len(angles))
    scales[1::2] = 1 / math.cos(width / arcs / 2)
    points = scales[:, None, None] * turned(part.vertices - part.centre, angles[:, None])
    return _hull(points.reshape(-1, 2)) + part.centre


def _sum(first: Floats, second: Floats) -> Floats:
    """The Minkowski sum of the convex hulls of two sets of points."""
    return _hull((first[:, None] + second).reshape(-1, 2))


def _hull(points: Floats) -> Floats:
    corners = shapely.get_coordinates(shapely.multipoints(points).convex_hull)
    is_flat = len(corners) < 3
    return next(outlines_of(corners[[0, -1, -1, 0]])) if is_flat else corners[:-1]

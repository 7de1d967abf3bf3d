"""The lanes as others follow them: segments, widths and successors, in arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from controller.world.world import Lane
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

X, Y, COS, SIN, LENGTH, OFFSET, BEND = range(7)
"""A segment's start, direction and length, the way to it along its lane, and the sine of its sharper bend."""

_STRAIGHT = 0.02  # m; points that are no further off a line are dropped
_JOINED = 0.25  # lane widths between one lane's end and its successor's start, at most
_ONWARD = 0.0  # the least cosine between those two
_END_BEND = 0.1  # the sine that is allowed for at a lane's ends, besides the true bend


class LaneGraph(NamedTuple):
    """Lane i owns the rows ``starts[i] : starts[i + 1]`` of `segments`, and likewise its successors."""

    segments: Floats
    starts: Ints
    half_widths: Floats
    speeds: Floats  # infinite where a lane names none
    bounds: Floats  # (L, 4): least x and y, greatest x and y
    successor_starts: Ints
    successors: Ints


def lane_graph_of(lanes: Sequence[Lane]) -> LaneGraph:
    """Join lanes whose ends meet."""
    lanes = [lane for lane in lanes if np.ptp(lane.points, axis=0).any()]
    lines = [shapely.get_coordinates(shapely.LineString(lane.points).simplify(_STRAIGHT)) for lane in lanes]
    moved = [
        shapely.LineString(lane.points).hausdorff_distance(shapely.LineString(line))
        for lane, line in zip(lanes, lines, strict=True)
    ]
    parts = [_segments_of(line) for line in lines]
    widths, following = np.array([lane.width for lane in lanes], dtype=float), []
    if lanes:
        near = KDTree([line[0] for line in lines]).query_ball_point(
            [line[-1] for line in lines], _JOINED * widths
        )
        for part, others in zip(parts, near, strict=True):
            onward = [
                k for k in sorted(others) if part[-1, COS : SIN + 1] @ parts[k][0, COS : SIN + 1] > _ONWARD
            ]
            bends = [abs(part[-1, COS] * parts[k][0, SIN] - part[-1, SIN] * parts[k][0, COS]) for k in onward]
            gaps = [
                math.dist(part[-1, :2] + part[-1, LENGTH] * part[-1, 2:4], parts[k][0, :2]) for k in onward
            ]
            part[-1, BEND] = max([part[-1, BEND], *bends]) + 2 * max(gaps, default=0) / widths.min()
            following.append(onward)
    return LaneGraph(
        segments=np.vstack([np.empty((0, BEND + 1)), *parts]),
        starts=np.cumsum([0, *map(len, parts)]),
        half_widths=widths / 2 + moved,  # so a lane about the simpler line holds the true one
        speeds=np.array([lane.speed or math.inf for lane in lanes], dtype=float),
        bounds=np.array([[*line.min(axis=0), *line.max(axis=0)] for line in lines]).reshape(-1, 4),
        successor_starts=np.cumsum([0, *map(len, following)]),
        successors=np.array([k for onward in following for k in onward], dtype=np.int64),
    )


def _segments_of(line: Floats) -> Floats:
    steps = np.diff(line, axis=0)
    lengths = np.hypot(*steps.T)
    starts, lengths, directions = line[:-1][lengths > 0], lengths[lengths > 0], steps[lengths > 0]
    directions = directions / lengths[:, None]
    cosines = (directions[:-1] * directions[1:]).sum(axis=1).clip(0, 1)
    sines = np.concatenate([[_END_BEND], np.sqrt(1 - cosines**2), [_END_BEND]])
    offsets, bends = lengths.cumsum() - lengths, np.maximum(sines[:-1], sines[1:])
    return np.column_stack([starts, directions, lengths, offsets, bends])


@inner_kernel
def lane_length(graph: LaneGraph, lane: int) -> float:
    """In metres."""
    last = graph.segments[graph.starts[lane + 1] - 1]
    return float(last[OFFSET] + last[LENGTH])


@inner_kernel
def is_near(graph: LaneGraph, lane: int, x: float, y: float, distance: float) -> bool:
    """Whether a point lies within a distance of the box round a lane's centre line."""
    box = graph.bounds[lane]
    return bool(box[0] - distance <= x <= box[2] + distance and box[1] - distance <= y <= box[3] + distance)


@inner_kernel
def project(graph: LaneGraph, lane: int, x: float, y: float) -> tuple[int, float, float]:
    """A lane's nearest segment to a point, the way along the lane to the point, and its offset to the left.

    Beyond the lane's ends the way is negative, or more than its length.
    """
    first, last = graph.starts[lane], graph.starts[lane + 1] - 1
    nearest, least, way, offset = first, math.inf, 0.0, 0.0
    for index in range(first, last + 1):
        segment = graph.segments[index]
        dx, dy = x - segment[X], y - segment[Y]
        along, aside = segment[COS] * dx + segment[SIN] * dy, segment[COS] * dy - segment[SIN] * dx
        beyond = along - min(max(along, 0.0), segment[LENGTH])
        distance = math.sqrt(beyond * beyond + aside * aside)
        if distance < least:
            is_past = (index == first and beyond < 0.0) or (index == last and beyond > 0.0)
            nearest, least = index, distance
            way = segment[OFFSET] + (along if is_past else along - beyond)
            offset = aside if is_past else math.copysign(distance, aside)
    return nearest, way, offset

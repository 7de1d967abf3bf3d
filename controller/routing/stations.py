"""Chooses the points of a lane: evenly spaced, but ever sparser along a long stretch where nothing happens.

Such a stretch is straight. So a point serves all positions on the gap before it, and the number of points
grows only with the logarithm of the stretch's length.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from zonoplan._base.arrays import Floats, Ints

# In spacings:
_SHORT_LANE = 4096  # a lane of up to this length keeps all its points, which take about 3 MB
_NEAR = 64  # so does a longer one this near to a landmark; the routes' transitions count on that
_STRAIGHT = 0.01  # a vertex that lies this near to the line through its neighbours is no bend
LONG_GAP = 1.75  # even points are never this far apart, so a longer gap has had points left out

_GAP_SHARE = 1 / 8  # of the distance to a landmark; keeps the speed for braking there within about 6%


def points_along(lines: Sequence[Floats], areas: Sequence[shapely.Geometry], spacing: float) -> list[Floats]:
    """Points (N, 2) on each polyline, with both ends among them.

    They lie about `spacing` metres apart near each landmark: a bend of the line, an end of any line, a
    corner of one of the `areas`, or a place where the line enters or leaves one.
    """
    ends = np.concatenate([line[[0, -1]] for line in lines])
    result = []
    for line in lines:
        lengths = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
        gaps = max(1, round(lengths[-1] / spacing))
        if gaps <= _SHORT_LANE:
            stations = np.linspace(0, lengths[-1], gaps + 1)
        else:
            landmarks = KDTree(np.vstack([ends, _landmarks(line, areas, spacing)]))
            stations = _kept(line, lengths, gaps, landmarks) * (lengths[-1] / gaps)
        result.append(_at(line, lengths, stations))
    return result


def _landmarks(line: Floats, areas: Sequence[shapely.Geometry], spacing: float) -> Floats:
    """The bends of a line, the corners of some areas, and the crossings of their boundaries."""
    bends = shapely.LineString(line).simplify(_STRAIGHT * spacing, preserve_topology=False)
    crossings = shapely.intersection(bends, shapely.boundary(areas))
    return shapely.get_coordinates([bends, *areas, *crossings])


def _kept(line: Floats, lengths: Floats, gaps: int, landmarks: KDTree) -> Ints:
    """Which of the points 0 to `gaps` to keep. Each gap is halved until it is short enough for its place."""
    step = lengths[-1] / gaps
    first, last = np.array([0]), np.array([gaps])
    kept = [first, last]
    while len(first):
        middle, size = (first + last) // 2, last - first
        distance = landmarks.query(_at(line, lengths, middle * step))[0] / step
        split = size > np.maximum(1, _GAP_SHARE * (distance - _NEAR))
        kept.append(middle[split])
        first, last = np.append(first[split], middle[split]), np.append(middle[split], last[split])
    return np.sort(np.concatenate(kept))


def _at(line: Floats, lengths: Floats, stations: Floats) -> Floats:
    return np.column_stack([np.interp(stations, lengths, column) for column in line.T])

"""Links, which are slices of primitives placed in the world, and chains of them.

A chain is an array with a row per link: the columns named here, then the factors α.
"""

import math
from typing import NamedTuple

import numpy as np

from maneuvers.library import Library
from maneuvers.slicing import ROUNDOFF
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel

PRIMITIVE, STEPS, X, Y, HEADING, ALPHA = range(6)

ONE_ROUNDING = 2.0**-53
"""Bounds by how much one addition misplaces the point (x, y) that it gives, as a share of |x| + |y|."""

IN_TUBE, IN_SWEEP = 4, 32
"""Twice the additions to a position on the way to a tracking error, and to a collision test's verdict."""

_LONGEST = 2.0**20  # metres; of any link, edge or leg whose own rounding `position_rounding` is to cover


class Frame(NamedTuple):
    """Where the pose lies in the state, and the R rectangles that hold the bodies. See `Platform`.

    A rectangular body has one row in the arrays, and a polygon or a disc has several, which overlap. The rows
    are in the order of the bodies. With Rot(a) the turn by a radians, row r stands for the points

        (state[x], state[y]) + Σⱼ Rot(pivot_headings[j] @ state) pivots[r, j]
                             + Rot(body_headings[r] @ state + turns[r]) (ahead, aside)

    for which back ≤ ahead ≤ front and right ≤ aside ≤ left, with those four in ``bodies[r]``. J is the number
    of bodies that carry a pivot, mostly zero. `occupancy.enclose_body` evaluates all this.

    Row 0 may be only a part of the first body, and turned. For that body's size use `outline`, and for its
    centre `occupancy.body_centre`.
    """

    period: float  # seconds
    x: int  # these three are indices of states
    y: int
    heading: int  # -1 if translation is the only symmetry
    bodies: Floats  # (R, 4): back, front, right and left, in metres
    body_headings: Floats  # (R, n): the frame of rectangle r is turned by ``body_headings[r] @ state``
    turns: Floats  # (R,): and by so many radians more
    pivots: Floats  # (R, J, 2): the vectors that lead from the position to that frame's origin
    pivot_headings: Floats  # (J, n): vector j is turned by ``pivot_headings[j] @ state``
    outline: tuple[float, float, float, float]  # back, front, right and left of the box round the first body


def frame_of(library: Library) -> Frame:
    platform = library.platform
    heading = -1 if platform.heading is None else int(platform.heading)
    x, y = map(int, platform.position)
    (rectangles, owners), headings = platform.rectangles, platform.padded(platform.body_headings)
    pivots = np.zeros((len(headings), 0, 2)) if platform.body_pivots is None else platform.body_pivots
    parents = np.flatnonzero(pivots.any(axis=(0, 2)))
    back, front, right, left = map(float, platform.bodies[0])

    def packed(array: Floats) -> Floats:
        return np.array(array, dtype=float, order="C")

    return Frame(
        period=float(platform.period),
        x=x,
        y=y,
        heading=heading,
        bodies=packed(rectangles[:, :4]),
        body_headings=packed(headings[owners]),
        turns=packed(rectangles[:, 4]),
        pivots=packed(pivots[owners][:, parents]),
        pivot_headings=packed(headings[parents]),
        outline=(back, front, right, left),
    )


def boundaries_of(chain: Floats) -> Ints:
    """The sample at which each link starts, and that at which the last one ends."""
    boundaries = np.zeros(len(chain) + 1, dtype=np.int64)
    boundaries[1:] = chain[:, STEPS].cumsum()
    return boundaries


def cut(chain: Floats, steps: int) -> Floats:
    """The chain's first `steps` periods: any prefix of a primitive is a primitive as well."""
    boundaries = boundaries_of(chain)
    prefix = chain[: np.searchsorted(boundaries[:-1], steps)].copy()
    if len(prefix):
        prefix[-1, STEPS] -= max(0, boundaries[len(prefix)] - steps)
    return prefix


def agree(chain: Floats, other: Floats, steps: int) -> bool:
    """Whether two chains both last `steps` periods, and are the very same links for that long."""
    for link, twin in zip(chain, other, strict=False):
        mine, theirs = link.tolist(), twin.tolist()
        mine[STEPS], theirs[STEPS] = min(mine[STEPS], steps), min(theirs[STEPS], steps)
        if steps <= 0 or mine != theirs:
            break
        steps -= mine[STEPS]
    return steps <= 0


@inner_kernel
def wrapped(angle: float) -> float:
    """The same direction within [-π, π]."""
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))


@inner_kernel
def position_rounding(x: float, y: float, additions: int) -> float:
    """Bound the rounding, in metres, of a computation near (x, y) with so many additions to a position.

    All its other steps work on differences of positions, which do not grow with the distance from the origin.
    """
    size = abs(x) + abs(y)
    return ROUNDOFF * min(size, _LONGEST) + additions * ONE_ROUNDING * max(size - _LONGEST, 0.0)


@inner_kernel
def place(frame: Frame, link: Floats, nominal: Floats, path: Floats) -> None:
    """Move a link's sliced reference into the world, by the vehicle's symmetry."""
    n, cos, sin = path.shape[1], math.cos(link[HEADING]), math.sin(link[HEADING])
    for k in range(int(link[STEPS]) + 1):
        for i in range(n):
            path[k, i] = nominal[k * n + i]
        x, y = path[k, frame.x], path[k, frame.y]
        path[k, frame.x] = link[X] + (cos * x - sin * y)
        path[k, frame.y] = link[Y] + (sin * x + cos * y)
        if frame.heading >= 0:
            path[k, frame.heading] += link[HEADING]

"""The proof that some rectangles cover a body, in exact arithmetic.

A rectangle is a row (back, front, right, left, turn): its sides lie in the body's frame, turned by `turn`.
"""

import math
from fractions import Fraction

import numpy as np

from vehicle_models import Body
from zonoplan._base.arrays import Floats

DISC_SIDES = 16
"""A disc counts as the regular polygon round it with so many sides, whose corners stand out by 2%."""

# Relative to the size of the coordinates. It far exceeds the rounding of a sine, a cosine or a corner.
_MARGIN = 1e-12

_Polygon = list[tuple[Fraction, Fraction]]


def outline_of(body: Body) -> Floats:
    """The corners (V, 2) of a polygon that holds a body."""
    if body.radius:
        angles = math.tau * (np.arange(DISC_SIDES) + 0.5) / DISC_SIDES
        radius = (body.radius + _MARGIN * reach_of(body)) / math.cos(math.pi / DISC_SIDES)
        return body.centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    (back, front), (right, left) = body.along, body.across
    return np.array(body.polygon or [(back, right), (front, right), (front, left), (back, left)])


def reach_of(body: Body) -> float:
    """A bound on the distance of a body's points from the origin of its frame, in metres."""
    return max(map(abs, body.along)) + max(map(abs, body.across))


def covers(rectangles: Floats, body: Body) -> bool:
    """Whether each point of a body lies in one of the rectangles (R, 5).

    Each rectangle is cut away from what is left. A polygon is the closure of its inside, and rectangles are
    closed, so they cover it if no area remains.
    """
    margin = Fraction(_MARGIN * reach_of(body))
    pieces = [[(Fraction(x), Fraction(y)) for x, y in outline_of(body).tolist()]]
    for *sides, turn in rectangles.tolist():
        back, front, right, left, cos, sin = map(Fraction, (*sides, math.cos(turn), math.sin(turn)))
        half_planes = [(-cos, -sin, -back), (cos, sin, front), (sin, -cos, -right), (-sin, cos, left)]
        outside = []
        for piece in pieces:
            inside = piece
            for a, b, limit in half_planes:
                inside, beyond = _split(inside, a, b, limit - margin)
                outside.append(beyond)
        pieces = list(filter(_has_area, outside))
    return not pieces


def _split(polygon: _Polygon, a: Fraction, b: Fraction, limit: Fraction) -> tuple[_Polygon, _Polygon]:
    """The parts with a x + b y at most and at least the limit (Sutherland and Hodgman).

    A part that falls into pieces has them joined along the line, by edges that enclose no area.
    """
    excess = [a * x + b * y - limit for x, y in polygon]
    below, above = [], []
    for k, (x, y) in enumerate(polygon):
        if excess[k - 1] * excess[k] < 0:
            (from_x, from_y), share = polygon[k - 1], excess[k - 1] / (excess[k - 1] - excess[k])
            below.append((from_x + share * (x - from_x), from_y + share * (y - from_y)))
            above.append(below[-1])
        if excess[k] <= 0:
            below.append((x, y))
        if excess[k] >= 0:
            above.append((x, y))
    return below, above


def _has_area(polygon: _Polygon) -> bool:
    return sum(polygon[k - 1][0] * y - polygon[k - 1][1] * x for k, (x, y) in enumerate(polygon)) != 0

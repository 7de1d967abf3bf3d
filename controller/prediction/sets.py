"""All that tracked objects can do under their assumptions. docs/prediction.md derives the sets.

An object on a lane has *pieces*: rectangles along the lanes that it may take. At a time it occupies those
parts of them that lie between a rear bound and a front bound. Any other is *free*, and lies in two discs.
"""

import math
from typing import NamedTuple

from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

X, Y, HEADING, SPEED, LENGTH, WIDTH, POSITION_ERROR, HEADING_ERROR, SPEED_ERROR, SIZE_ERROR = range(10)
ACCELERATION, BRAKING, TOP_SPEED, SPEEDING, REVERSING, OVERHANG, REACTION, RESPONSE, KEEPS_LANES = range(
    10, 19
)
LIMIT = 19
OBJECT = 20
"""An object's columns: its `TrackedObject`, its `Behaviour`, and its greatest speed."""

AT_X, AT_Y, COS, SIN, EXTENT, WAY, RIGHT, LEFT, WEDGE, REAR, FRONT, SLOWEST, NOSE, GAP = range(14)
PIECE = 14
"""A piece's columns: its start, direction and length; the way from the object to that start; its sides;
how far it is lengthened at both ends to close a bend; the body's ends along the way, with all that the bends
up to the piece can add; the object's least speed along the lane; its front without the bends; and the gap
from there to the vehicle if it follows that, so that it is its part to keep its distance, or else infinity.
"""


class Sets(NamedTuple):
    """Object i owns the rows ``starts[i] : starts[i + 1]`` of `pieces`. With none, it is free.

    The sets hold for `horizon` seconds from `time`, and within `reach` metres of the point (`x`, `y`).
    """

    objects: Floats
    starts: Ints
    pieces: Floats
    time: float
    horizon: float
    x: float
    y: float
    reach: float


@inner_kernel
def fastest(row: Floats, seconds: float) -> tuple[float, float]:
    """The longest way that an object goes in so many seconds, and its speed then."""
    speed = abs(row[SPEED]) + row[SPEED_ERROR]
    gain = max(row[LIMIT] - speed, 0.0)
    rising = seconds if row[ACCELERATION] * seconds <= gain else gain / row[ACCELERATION]
    last = speed + row[ACCELERATION] * rising
    return (speed + last) / 2 * rising + last * (seconds - rising), last


@inner_kernel
def braked(speed: float, deceleration: float, seconds: float) -> float:
    """The way in so many seconds of braking to rest."""
    falling = seconds if deceleration * seconds <= speed else speed / deceleration
    return (speed - deceleration * falling / 2) * falling


@inner_kernel
def rearmost(row: Floats, piece: Floats, first: float, last: float) -> float:
    """The least way of an object's rear along a piece at any time from `first` to `last` seconds."""
    return float(piece[REAR] + braked(piece[SLOWEST], row[BRAKING], first) - row[REVERSING] * last)


@inner_kernel
def blur_of(row: Floats) -> float:
    """How far any point of the true body may lie from the reported one."""
    diagonal = math.hypot(row[LENGTH] + row[SIZE_ERROR], row[WIDTH] + row[SIZE_ERROR])
    return float(row[POSITION_ERROR] + row[SIZE_ERROR] + diagonal / 2 * min(row[HEADING_ERROR], 2.0))


@inner_kernel
def discs_of(row: Floats, first: float, last: float) -> tuple[float, float, float, float]:
    """For a free object's centre from `first` to `last` seconds: the x, y and radius of the disc that bounded
    acceleration gives, and the radius of the disc about its start that bounded speed gives."""
    speed, middle = row[SPEED], (first + last) / 2
    doubt = row[SPEED_ERROR] + abs(speed) * min(row[HEADING_ERROR], 2.0)
    radius = (
        doubt * last + max(row[BRAKING], row[ACCELERATION]) * last * last / 2 + abs(speed) * (last - middle)
    )
    x, y = row[X] + speed * middle * math.cos(row[HEADING]), row[Y] + speed * middle * math.sin(row[HEADING])
    return x, y, row[POSITION_ERROR] + radius, row[POSITION_ERROR] + fastest(row, last)[0]


@inner_kernel
def _outside_pieces(
    row: Floats, pieces: Floats, x: float, y: float, first: float, last: float
) -> tuple[float, float, float]:
    """By how much a point lies ahead of an object's set, behind it and beside it, at the nearest piece."""
    front = fastest(row, last)[0]
    ahead, behind, beside = 0.0, 0.0, math.inf
    for piece in pieces:
        dx, dy = x - piece[AT_X], y - piece[AT_Y]
        along, aside = piece[COS] * dx + piece[SIN] * dy, piece[COS] * dy - piece[SIN] * dx
        past = max(-along, along - piece[EXTENT]) - piece[WEDGE]
        off = max(piece[RIGHT] - aside, aside - piece[LEFT], past, 0.0)
        way = piece[WAY] + min(max(along, 0.0), piece[EXTENT])
        early, late = max(way - piece[FRONT] - front, 0.0), max(rearmost(row, piece, first, last) - way, 0.0)
        if off + early + late < ahead + behind + beside:
            ahead, behind, beside = early, late, off
    return ahead, behind, beside


@lean_kernel
def write_excesses(
    sets: Sets, indices: Ints, objects: Floats, first: float, last: float, out: Floats
) -> None:
    """Write how far each object is seen outside its set, beyond its errors: ahead, behind and beside.

    `indices` are its rows in `sets`, or -1. It is seen between `first` and `last` seconds after their time. A
    free object counts as ahead if it is outside its second disc, and as behind if outside its first.
    """
    for i in range(len(objects)):
        index = indices[i]
        if index < 0:
            continue
        seen, row, pieces = (
            objects[i],
            sets.objects[index],
            sets.pieces[sets.starts[index] : sets.starts[index + 1]],
        )
        if len(pieces) == 0:
            x, y, near, far = discs_of(row, first, last)
            out[i, 0] = math.hypot(seen[X] - row[X], seen[Y] - row[Y]) - far - seen[POSITION_ERROR]
            out[i, 1] = math.hypot(seen[X] - x, seen[Y] - y) - near - seen[POSITION_ERROR]
            continue
        cos, sin, blur = math.cos(seen[HEADING]), math.sin(seen[HEADING]), blur_of(seen)
        for corner in range(4):
            along, aside = seen[LENGTH] * (corner % 2 - 0.5), seen[WIDTH] * (corner // 2 - 0.5)
            x, y = seen[X] + cos * along - sin * aside, seen[Y] + sin * along + cos * aside
            for k, excess in enumerate(_outside_pieces(row, pieces, x, y, first, last)):
                out[i, k] = max(out[i, k], excess - blur)

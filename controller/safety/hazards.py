"""Tests of sweeps against all that others can do, and against space that has not been seen free."""

import math

from controller.prediction import sets as s
from controller.prediction.corridors import ALIGNED
from controller.prediction.seen_space import View, Window
from controller.safety.chain import IN_SWEEP, Frame, position_rounding
from controller.safety.collision import CLEAR, Box, local, misses
from controller.safety.occupancy import ACROSS, ALONG, COS, FROM_X, FROM_Y, SIN, TO_X, TO_Y
from zonoplan._base.arrays import Bools, Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

UNSEEN, UNFORESEEN = -5, -6
"""What a test finds besides an object: space that was not seen free, and a time or place beyond the sets."""

_ROUNDING = 1e-9  # m; for the few operations on distances below


@inner_kernel
def _box_of(sweep: Floats) -> Box:
    """One rectangle round a sweep's whole period, and round the rounding of the tests."""
    dx, dy, cos, sin = sweep[TO_X] - sweep[FROM_X], sweep[TO_Y] - sweep[FROM_Y], sweep[COS], sweep[SIN]
    rounding = 4 * position_rounding(sweep[TO_X], sweep[TO_Y], IN_SWEEP) + _ROUNDING
    along = sweep[ALONG] + abs(cos * dx + sin * dy) / 2 + rounding
    across = sweep[ACROSS] + abs(cos * dy - sin * dx) / 2 + rounding
    return Box(sweep[FROM_X] + dx / 2, sweep[FROM_Y] + dy / 2, cos, sin, along, across)


@inner_kernel
def _distance(box: Box, x: float, y: float) -> float:
    along, aside = local(box, x, y)
    return math.hypot(max(abs(along) - box.along, 0.0), max(abs(aside) - box.across, 0.0))


@inner_kernel
def _seen_from(piece: Floats, box: Box) -> Box:
    """A box in the frame of a piece."""
    return _relative(Box(piece[s.AT_X], piece[s.AT_Y], piece[s.COS], piece[s.SIN], 0.0, 0.0), box)


@inner_kernel
def _relative(frame: Box, box: Box) -> Box:
    """A box in the frame of another."""
    x, y = local(frame, box.x, box.y)
    cos, sin = frame.cos * box.cos + frame.sin * box.sin, frame.cos * box.sin - frame.sin * box.cos
    return Box(x, y, cos, sin, box.along, box.across)


@inner_kernel
def _overlaps(box: Box, back: float, front: float, right: float, left: float) -> bool:
    """Whether a box meets a rectangle that is parallel to the axes."""
    dx, dy, wide, high = (
        (back + front) / 2 - box.x,
        (right + left) / 2 - box.y,
        (front - back) / 2,
        (left - right) / 2,
    )
    cos, sin = abs(box.cos), abs(box.sin)
    return not (
        front < back
        or abs(dx) > wide + cos * box.along + sin * box.across
        or abs(dy) > high + sin * box.along + cos * box.across
        or abs(box.cos * dx + box.sin * dy) > box.along + cos * wide + sin * high
        or abs(box.cos * dy - box.sin * dx) > box.across + sin * wide + cos * high
    )


@inner_kernel
def _entry(frame: Frame, row: Floats, pieces: Floats, sweeps: Floats, start: float, period: float) -> float:
    """The time by which the vehicle is surely in a lane of an object and ahead of it. Else infinity.

    `start` is the latest that the sweeps may begin, in seconds after the sets' time.
    """
    back, front, right, left = frame.bodies[0]
    half_length, half_width = (front - back) / 2, (left - right) / 2
    for k in range(len(sweeps)):
        until, whole = start + (k + 1) * period, _box_of(sweeps[k, 0])
        reached = s.fastest(row, max(until, 0.0))[0]
        for piece in pieces:
            box = _seen_from(piece, whole)
            # The body holds a disc, whose centre is no further from the box's than the box is larger.
            sure = (
                min(half_width, half_length)
                - abs(box.sin) * (box.along - half_length)
                - (box.across - half_width)
            )
            is_in = piece[s.RIGHT] - sure < box.y < piece[s.LEFT] + sure and 0.0 <= box.x <= piece[s.EXTENT]
            is_in &= not piece[s.IS_FOLLOWING]  # in its own lane, it need not brake for our being there
            if is_in and box.cos > ALIGNED and piece[s.WAY] + box.x - box.along > piece[s.FRONT] + reached:
                return max(until, 0.0)
    return math.inf


@inner_kernel
def _reaches(row: Floats, pieces: Floats, box: Box, first: float, last: float, responds: float) -> bool:
    """Whether an object can touch a box between two times. It brakes for it from the time `responds` on."""
    if len(pieces) == 0:
        x, y, near, far = s.discs_of(row, first, last)
        body = math.hypot(row[s.LENGTH] + row[s.SIZE_ERROR], row[s.WIDTH] + row[s.SIZE_ERROR]) / 2
        if row[s.ACCELERATION] == row[s.BRAKING] == row[s.SPEED] == row[s.SPEED_ERROR] == 0.0:
            return _touches_in_place(row, box)
        return not (_distance(box, x, y) > near + body or _distance(box, row[s.X], row[s.Y]) > far + body)
    rear, front = s.rearmost(row, first, last), s.fastest(row, last)[0]
    way, speed = s.fastest(row, min(responds, last))
    braking = way + s.braked(speed, row[s.RESPONSE], max(last - responds, 0.0))
    for piece in pieces:
        if piece[s.WAY] > piece[s.FRONT] + front or piece[s.IS_FOLLOWING]:
            continue
        seen = _seen_from(piece, box)
        back = max(piece[s.REAR] + rear - piece[s.WAY], 0.0)
        ahead = min(
            piece[s.FRONT] + (braking if seen.cos > ALIGNED else front) - piece[s.WAY], piece[s.EXTENT]
        )
        if back <= ahead:
            back -= piece[s.WEDGE] if back == 0.0 else 0.0
            ahead += piece[s.WEDGE] if ahead == piece[s.EXTENT] else 0.0
            if _overlaps(seen, back, ahead, piece[s.RIGHT], piece[s.LEFT]):
                return True
    return False


@inner_kernel
def _touches_in_place(row: Floats, box: Box) -> bool:
    """An object that cannot move keeps its rectangle."""
    own = Box(row[s.X], row[s.Y], math.cos(row[s.HEADING]), math.sin(row[s.HEADING]), 0.0, 0.0)
    along, across = row[s.LENGTH] / 2 + s.blur_of(row), row[s.WIDTH] / 2 + s.blur_of(row)
    return _overlaps(_relative(own, box), -along, along, -across, across)


@lean_kernel
def first_reached(
    frame: Frame, sets: s.Sets, is_exempt: Bools, sweeps: Floats, start: float, period: float, lag: float
) -> int:
    """The first object that can touch sweeps from `start` on, give or take `lag`. Else `CLEAR`."""
    start, span = start - sets.time, 0.0
    for k in range(len(sweeps)):
        for body in range(sweeps.shape[1]):
            box = _box_of(sweeps[k, body])
            span = max(span, math.hypot(box.x - sets.x, box.y - sets.y) + box.along + box.across)
    until = start + len(sweeps) * period + lag
    is_foreseen = len(sweeps) == 0 or (span <= sets.reach and until <= sets.horizon)
    for index in range(len(sets.objects)):
        row, pieces = sets.objects[index], sets.pieces[sets.starts[index] : sets.starts[index + 1]]
        if is_exempt[index]:
            continue
        if not is_foreseen:
            return UNFORESEEN
        responds = math.nan  # it is found once it is needed
        for k in range(len(sweeps)):
            first, last = max(start + k * period - lag, 0.0), start + (k + 1) * period + lag
            for body in range(sweeps.shape[1] if last > 0.0 else 0):
                box = _box_of(sweeps[k, body])
                if math.isnan(responds) and _reaches(row, pieces, box, first, last, math.inf):
                    responds = _entry(frame, row, pieces, sweeps[:k], start + lag, period) + row[s.REACTION]
                if not math.isnan(responds) and _reaches(row, pieces, box, first, last, responds):
                    return index
    return CLEAR


@lean_kernel
def is_seen_free(window: Window, sweeps: Floats) -> bool:
    """Whether each cell that the sweeps can touch is free."""
    free, cell = window.free, window.cell
    for k in range(len(sweeps)):
        for body in range(sweeps.shape[1]):
            box = _box_of(sweeps[k, body])
            box = Box(box.x - window.x, box.y - window.y, box.cos, box.sin, box.along, box.across)
            wide = abs(box.cos) * box.along + abs(box.sin) * box.across
            high = abs(box.sin) * box.along + abs(box.cos) * box.across
            if not (wide <= box.x < cell * len(free) - wide and high <= box.y < cell * len(free) - high):
                return False
            for i in range(int((box.y - high) / cell), min(int((box.y + high) / cell) + 1, len(free))):
                for j in range(int((box.x - wide) / cell), min(int((box.x + wide) / cell) + 1, len(free))):
                    if not free[i, j] and _overlaps(box, j * cell, (j + 1) * cell, i * cell, (i + 1) * cell):
                        return False
    return True


@lean_kernel
def is_out_of_reach(
    view: View, speed: float, sweeps: Floats, start: float, period: float, lag: float
) -> bool:
    """Whether nothing that comes out of the border of a view at this speed can touch the sweeps."""
    wedges = len(view.depths)
    for j in range(wedges):
        angle, depth = view.first + j * view.step, view.depths[j]
        following = view.depths[(j + 1) % wedges] if j + 1 < wedges or view.is_round else depth
        cos, sin = math.cos(angle + view.step), math.sin(angle + view.step)
        x0, y0 = view.x + depth * math.cos(angle), view.y + depth * math.sin(angle)
        x1, y1, x2, y2 = (
            view.x + depth * cos,
            view.y + depth * sin,
            view.x + following * cos,
            view.y + following * sin,
        )
        for k in range(len(sweeps)):
            margin = speed * max(start + (k + 1) * period + lag - view.time, 0.0) + view.error
            margin += view.swing * max(depth, following)
            for body in range(sweeps.shape[1]):
                box = _box_of(sweeps[k, body])
                box = Box(box.x, box.y, box.cos, box.sin, box.along + margin, box.across + margin)
                a, b, c = local(box, x0, y0), local(box, x1, y1), local(box, x2, y2)
                if not (misses(box, *a, *b, 0.0, 0.0) and misses(box, *b, *c, 0.0, 0.0)):
                    return False
    return True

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
            is_in &= piece[s.GAP] == math.inf  # in its own lane, it need not brake for our being there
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
    front, (way, speed) = s.fastest(row, last)[0], s.fastest(row, min(responds, last))
    # A response beyond its brakes would put its front behind its rear, and leave no set at all.
    braking = way + s.braked(speed, min(row[s.RESPONSE], row[s.BRAKING]), max(last - responds, 0.0))
    unavoidable = s.braked(s.fastest(row, 0.0)[1], row[s.BRAKING], last)
    for piece in pieces:
        if piece[s.WAY] > piece[s.FRONT] + front:
            continue
        seen = _seen_from(piece, box)
        foremost = piece[s.FRONT] + (braking if seen.cos > ALIGNED else front)
        if piece[s.GAP] < math.inf:  # a follower keeps its distance, but cannot make way if we go back
            foremost = piece[s.NOSE] + min(unavoidable, piece[s.GAP])
        back = max(s.rearmost(row, piece, first, last) - piece[s.WAY], 0.0)
        ahead = min(foremost - piece[s.WAY], piece[s.EXTENT])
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


@inner_kernel
def _angle_of(view: View, beam: int) -> float:
    """The direction of a beam. A round view ends where it began."""
    return view.first + min(beam * view.step, 2 * math.pi)


@inner_kernel
def _comes_near(view: View, box: Box, margin: float, a0: float, r0: float, a1: float, r1: float) -> bool:
    """Whether a segment between two (angle, range) can be within a margin of a box, for any true heading."""
    margin += view.swing * max(r0, r1)
    box = Box(box.x, box.y, box.cos, box.sin, box.along + margin, box.across + margin)
    x0, y0 = local(box, view.x + r0 * math.cos(a0), view.y + r0 * math.sin(a0))
    x1, y1 = local(box, view.x + r1 * math.cos(a1), view.y + r1 * math.sin(a1))
    return not misses(box, x0, y0, x1, y1, 0.0, 0.0)


@inner_kernel
def _is_near_shadow(view: View, box: Box, margin: float) -> bool:
    """Whether a box is within a margin of what lies in the field of a view, and is not shown free.

    Then it is so near the border of that, or else its centre lies within.
    """
    wedges, distance = len(view.depths), math.hypot(box.x - view.x, box.y - view.y)
    radius = math.hypot(box.along, box.across) + margin
    nearest, farthest = distance - radius, distance + radius  # the ranges of all points that are so near
    turn = (math.atan2(box.y - view.y, box.x - view.x) - view.first) % (2 * math.pi) / view.step
    chord = math.cos(view.step / 2)  # of its depth, the least range of a wedge's far side
    depth = view.depths[int(turn) if turn < wedges else wedges - 1]
    if (view.is_round or not turn >= wedges) and not distance <= chord * depth:
        return True
    for j in range(wedges):
        depth, begin, end = view.depths[j], _angle_of(view, j), _angle_of(view, j + 1)
        is_in_range = nearest <= depth and chord * depth <= farthest
        if is_in_range and _comes_near(view, box, margin, begin, depth, end, depth):
            return True
        following = view.depths[(j + 1) % wedges] if j + 1 < wedges or view.is_round else farthest
        near, far = max(min(depth, following), nearest), min(max(depth, following), farthest)
        if near < far and _comes_near(view, box, margin, end, near, end, far):
            return True
    if view.is_round or view.depths[0] >= farthest:
        return False
    return _comes_near(view, box, margin, view.first, view.depths[0], view.first, farthest)


@lean_kernel
def is_out_of_reach(
    view: View, speed: float, sweeps: Floats, start: float, period: float, lag: float
) -> bool:
    """Whether nothing that comes at this speed out of what a view does not show free can touch the sweeps."""
    for k in range(len(sweeps)):
        margin = speed * max(start + (k + 1) * period + lag - view.time, 0.0) + view.error
        for body in range(sweeps.shape[1]):
            if _is_near_shadow(view, _box_of(sweeps[k, body]), margin):
                return False
    return True

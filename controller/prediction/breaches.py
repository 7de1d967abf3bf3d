"""Holds tracked objects against what was assumed of them, and widens the bounds that they have broken."""

import math

from controller.prediction import sets as s
from controller.prediction.corridors import Ego
from controller.world.tracked import Assumption
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

WATCHED_ASSUMPTIONS = (
    Assumption.SPEED,
    Assumption.ACCELERATION,
    Assumption.BRAKING,
    Assumption.REVERSING,
    Assumption.LANES,
    Assumption.FROM_BEHIND,
    Assumption.AT_REST,
)
"""The rows of an array `broken`, which has a column for each object."""

_SPEED, _ACCELERATION, _BRAKING, _REVERSING, _LANES, _FROM_BEHIND, _AT_REST = range(len(WATCHED_ASSUMPTIONS))

WIDER = 1.5
"""A bound that was broken grows to so many times what was seen."""

_LEAST_WIDENING = 0.25  # and by at least this, in its own unit
_ROUNDING = 1e-6  # m or m/s; a smaller excess is no breach
_STANDING = 0.5  # m/s
_LAST_MOMENT = 0.2  # s; a follower that would have to brake fully within this time cannot be relied on


@inner_kernel
def _widens(before: Floats, now: Floats, column: int, seen: float, excess: float) -> bool:
    """Whether a value that was seen breaks a bound, or an object is outside its set. Then widen that."""
    if seen <= before[column] + _ROUNDING and excess <= _ROUNDING:
        return False
    now[column] = max(before[column] + _LEAST_WIDENING, WIDER * max(seen, before[column]))
    return True


@lean_kernel
def judge_motion(
    last: s.Sets, rows: Ints, objects: Floats, excesses: Floats, seconds: float, broken: Bools
) -> None:
    """Hold objects against their `rows` in the sets of at most so many seconds ago."""
    for i in range(len(objects)):
        if rows[i] < 0:
            continue
        before, now = last.objects[rows[i]], objects[i]
        speed, error = now[s.SPEED], now[s.SPEED_ERROR]
        gain, doubt = abs(speed) - abs(before[s.SPEED]), error + before[s.SPEED_ERROR]
        rising, falling = (gain - doubt) / (seconds + _ROUNDING), (-gain - doubt) / (seconds + _ROUNDING)
        back = -speed - error if last.starts[rows[i] + 1] > last.starts[rows[i]] else 0.0  # along a lane
        ahead, behind, beside = excesses[i, 0], 0.0 if back > 0.0 else excesses[i, 1], excesses[i, 2]
        broken[_ACCELERATION, i] = _widens(before, now, s.ACCELERATION, rising, ahead)
        broken[_BRAKING, i] = _widens(before, now, s.BRAKING, falling, behind)
        broken[_REVERSING, i] = _widens(before, now, s.REVERSING, back, 0.0)
        broken[_LANES, i] = _widens(before, now, s.OVERHANG, before[s.OVERHANG] + beside, beside)
        if abs(speed) - error > before[s.LIMIT] + _ROUNDING:
            broken[_SPEED, i] = True
            now[s.TOP_SPEED], now[s.SPEEDING] = WIDER * now[s.TOP_SPEED], WIDER * now[s.SPEEDING]


@inner_kernel
def _is_running_into(row: Floats, ego: Ego) -> bool:
    """Whether an object would touch the vehicle after a moment more at its speed, by the axes of both."""
    cos, sin, way = math.cos(row[s.HEADING]), math.sin(row[s.HEADING]), _LAST_MOMENT * row[s.SPEED]
    dx, dy = row[s.X] + way * cos - ego.x, row[s.Y] + way * sin - ego.y
    along, across = row[s.LENGTH] / 2, row[s.WIDTH] / 2
    level, skew = abs(cos * ego.cos + sin * ego.sin), abs(sin * ego.cos - cos * ego.sin)
    return bool(
        way != 0.0
        and abs(ego.cos * dx + ego.sin * dy) <= ego.along + level * along + skew * across
        and abs(ego.cos * dy - ego.sin * dx) <= ego.across + skew * along + level * across
        and abs(cos * dx + sin * dy) <= along + level * ego.along + skew * ego.across
        and abs(cos * dy - sin * dx) <= across + skew * ego.along + level * ego.across
    )


@lean_kernel
def judge_approach(sets: s.Sets, gaps: Floats, ego: Ego, broken: Bools) -> None:
    """Find those who run into the vehicle. A follower that cannot stop gets the set of any other."""
    for i in range(len(gaps)):
        row = sets.objects[i]
        closing = row[s.SPEED] - ego.speed
        if closing > 0.0 and gaps[i] < closing * (_LAST_MOMENT + closing / (2 * row[s.BRAKING] + _ROUNDING)):
            broken[_FROM_BEHIND, i] = True
            for piece in sets.pieces[sets.starts[i] : sets.starts[i + 1]]:
                piece[s.GAP] = math.inf
        broken[_AT_REST, i] = abs(ego.speed) < _STANDING and _is_running_into(row, ego)


@lean_kernel
def strike_out(then: Floats, rows: Ints, now: Floats, excesses: Floats, is_kept: Bools) -> None:
    """Unmark the objects that are new, outside their earlier sets, larger, or of a livelier kind."""
    for i in range(len(now)):
        is_kept[i] &= rows[i] >= 0
        if not is_kept[i]:
            continue
        before, doubt = then[rows[i]], now[i, s.SIZE_ERROR] + then[rows[i], s.SIZE_ERROR]
        for side in range(3):
            is_kept[i] &= excesses[i, side] <= _ROUNDING
        for column in range(s.LENGTH, s.WIDTH + 1):
            is_kept[i] &= now[i, column] - before[column] - doubt <= _ROUNDING
        for column in range(s.ACCELERATION, s.SPEEDING + 1):
            is_kept[i] &= now[i, column] <= before[column]

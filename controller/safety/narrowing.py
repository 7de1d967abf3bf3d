"""Narrows sweeps by the correlation between the errors of position and heading.

A sweep adds the worst sideways error y to the swing of the worst turn θ. But a point that lies a ahead of
the position moves aside by y + a θ, and feedback makes the two oppose each other. For a body on a pivot,
a counts from the pivot. What the sweep allows for the pivot's own swing stays as it is.
"""

from typing import NamedTuple

from controller.safety.chain import Frame
from controller.safety.occupancy import ACROSS
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel


class SlicedErrors(NamedTuple):
    """The errors of a slice, both as the boxes that its sweeps were made from and as the zonotopes in them.

    At sample k the generators are ``independent[k]``, and `initial` times that sample's part of `response`.
    """

    centre: Floats  # (line,)
    radius: Floats  # (line,): at least the generators' reach; the rest is a box, which stays in the sweeps
    initial: Floats  # (any, n)
    response: Floats  # (n · line,): the error per unit of each initial error
    independent: Floats  # (K + 1, G, n)


@inner_kernel
def _spare_width(frame: Frame, body: int, state: Floats, errors: SlicedErrors, k: int) -> float:
    """By how much a body's rectangle at sample k is wider on each side than it need be."""
    n, turns = len(state), frame.body_headings[body]
    back, front = frame.bodies[body, 0], frame.bodies[body, 1]
    lever, first, count = max(abs(back), abs(front)), k * n, len(errors.initial)
    apart = at_back = at_front = 0.0
    for g in range(count + errors.independent.shape[1]):
        y = turn = 0.0
        for i in range(n):
            if i != frame.y and turns[i] == 0.0:
                continue
            value = 0.0 if g < count else errors.independent[k, g - count, i]
            for j in range(n if g < count else 0):
                value += errors.initial[g, j] * errors.response[j * len(errors.radius) + first + i]
            y, turn = value if i == frame.y else y, turn + turns[i] * value
        apart += abs(y) + lever * abs(turn)
        # |y + a θ| is convex in a, so one end of the body is the worst.
        at_back, at_front = at_back + abs(y + back * turn), at_front + abs(y + front * turn)

    skew, wobble = -state[frame.heading] if frame.heading >= 0 else 0.0, 0.0
    for i in range(n):
        skew += turns[i] * (state[i] + errors.centre[first + i])
        wobble += abs(turns[i]) * errors.radius[first + i]
    # The point really moves by y cos(skew) + a sin θ. 1 - cos s ≤ s² / 2, and |θ - sin θ| ≤ |θ|³ / 6.
    curved = errors.radius[first + frame.y] * skew * skew / 2 + lever * wobble**3 / 6
    return max(0.0, apart - max(at_back, at_front) - curved)


@inner_kernel
def narrow(frame: Frame, path: Floats, errors: SlicedErrors, sweeps: Floats) -> None:
    """Narrow the sweeps (periods, R, SWEEP) that `sweep_bodies` made of this reference and these errors.

    Each is as wide as the wider of its two samples needs, so it can spare what both can. Its allowance for
    rounding was made for the full width, and covers the sums here too.
    """
    for body in range(len(frame.bodies)):
        if frame.turns[body] != 0.0:  # its width does not hold the whole sideways error, as assumed here
            continue
        before = _spare_width(frame, body, path[0], errors, 0)
        for k in range(len(sweeps)):
            after = _spare_width(frame, body, path[k + 1], errors, k + 1)
            sweeps[k, body, ACROSS] -= min(before, after)
            before = after

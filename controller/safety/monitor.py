"""Watches the assumptions on which the promise rests. Each check gives the broken one in words, or ""."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from controller.safety.surroundings import Surroundings
from controller.world.obstacles import Predictions
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

Seen = Mapping[str, ArrayLike]
"""The present x, y and heading of obstacles, by name."""

_JITTER = 1e-3  # the share of a period by which a time stamp may be off


def timing_fault(time: float, due: float, period: float) -> str:
    """Measurements must come one each period."""
    late = (time - due) / period
    if abs(late) <= _JITTER:
        return ""
    if abs(late + 1) <= _JITTER:
        return f"the measurement is stale: it is that of t = {time:.6g} again"
    problem = "out of order" if late < -1 else "off the control period"
    return f"the measurement of t = {time:.6g} is {problem}: that of t = {due:.6g} was due"


def number_fault(platform: Platform, measured: Floats) -> str:
    """Measurements must be numbers."""
    for name, value in zip(platform.states, measured, strict=True):
        if not math.isfinite(value):
            return f"the measurement of {name} is {value}"
    return ""


def tube_fault(platform: Platform, sample: Floats, measured: Floats, state: int) -> str:
    """Describe a state that was measured outside the tube of a certificate's sample."""
    n, position = len(measured), list(platform.position)
    allowed = sample[2 * n + state] + platform.noise[state]
    if state in position and platform.heading is not None:
        way = "along" if state == position[0] else "across"
        found, planned = (", ".join(f"{value:.3f}" for value in row[position]) for row in (measured, sample))
        return (
            f"the position ({found}) left its tube, which is ±{allowed:.3g} {way} the path near ({planned})"
        )
    middle = sample[state] + sample[n + state]
    name = platform.states[state]
    return f"{name} = {measured[state]:.6g} left its tube, which is {middle:.6g} ± {allowed:.3g}"


def obstacle_fault(around: Surroundings, seen: Seen, time: float, slack: float) -> str:
    """Each obstacle that is seen must be where it was predicted, to within `slack` at every point."""
    for name, pose in seen.items():
        gaps = [
            _displacement(pack, index, np.asarray(pose, dtype=float), time)
            for pack in (around.moving, around.fixed)
            for index, known in enumerate(pack.names)
            if known == name
        ]
        gap = min(gaps, default=math.inf)
        if gap == math.inf:
            return f"obstacle {name} was seen, but not predicted for t = {time:.6g}"
        if not gap <= slack:
            return f"obstacle {name} is {gap:.3g} from where it was predicted"
    return ""


def _displacement(pack: Predictions, index: int, pose: Floats, time: float) -> float:
    tracks = pack.tracks
    since, until = tracks.presence[index]
    if not since - 1e-6 <= time <= until + 1e-6:
        return math.inf
    keys = slice(*tracks.key_starts[index : index + 2])
    x, y, heading = pose - [np.interp(time, tracks.times[keys], column) for column in tracks.poses[keys].T]
    # The track is that of the packed outline, which may have been centred.
    shift_x, shift_y = pack.origins[index]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    x, y = x + cos * shift_x - sin * shift_y, y + sin * shift_x + cos * shift_y
    return math.hypot(x, y) + tracks.reach[index] * abs(math.remainder(heading, math.tau))

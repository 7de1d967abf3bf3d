"""Watches the assumptions on which the promise rests. Each check gives the broken one in words, or ""."""

import math
from collections.abc import Mapping

import numpy as np

from controller.safety.chain import IN_TUBE, ONE_ROUNDING
from controller.safety.clock import shown
from controller.safety.surroundings import Surroundings
from controller.world.obstacles import Predictions, called
from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats

Sightings = Mapping[str, Floats]
"""The present x, y and heading of obstacles, by name."""

IN_PLACE = 1e-6
"""Metres; an obstacle that is seen this near to its place is there, but for rounding."""


def number_fault(platform: Platform, measured: Floats) -> str:
    """Measurements must be numbers."""
    for name, value in zip(platform.error_states, measured, strict=True):
        if not math.isfinite(value):
            return f"the measurement of {name} is {value}"
    return ""


def tube_fault(platform: Platform, sample: Floats, measured: Floats, state: int) -> str:
    """Describe a state that was measured outside the tube of a certificate's sample."""
    n, position = len(measured), list(platform.position)
    allowed = sample[2 * n + state] + platform.padded(platform.noise)[state]
    if state in position and platform.heading is not None:
        way = "along" if state == position[0] else "across"
        found, planned = (", ".join(f"{value:.3f}" for value in row[position]) for row in (measured, sample))
        return (
            f"the position ({found}) left its tube, which is ±{allowed:.3g} {way} the path near ({planned})"
        )
    middle = sample[state] + sample[n + state]
    name = platform.error_states[state]
    return f"{name} = {measured[state]:.6g} left its tube, which is {middle:.6g} ± {allowed:.3g}"


def displacements(around: Surroundings, seen: Sightings, time: float) -> dict[str, float]:
    """Bound how far any point of each obstacle that is seen lies from its prediction, in metres.

    The time may be off by the clock's jitter. An obstacle that is not predicted is infinitely far off.
    """
    found, jitter = dict.fromkeys(seen, math.inf), around.tolerances.time_error(0.0)
    for pack in (around.moving, around.fixed):
        for index, name in enumerate(pack.names):
            if name in seen and np.isfinite(seen[name]).all():
                found[name] = min(found[name], _displacement(pack, index, seen[name], time, jitter))
    return found


def obstacle_fault(around: Surroundings, name: str, displacement: float, time: float) -> str:
    """An obstacle that is seen must be where it was predicted, to within the tolerance."""
    if displacement == math.inf:
        return f"{called(name)} was seen, but not predicted for t = {shown(time)}"
    if not displacement <= around.tolerances.obstacle + IN_PLACE:
        return f"{called(name)} is {displacement:.3g} from where it was predicted"
    return ""


def offset_of(pack: Predictions, index: int, pose: Floats, time: float) -> Floats:
    """The pose of a packed obstacle, minus the one that is predicted."""
    tracks = pack.tracks
    keys = slice(*tracks.key_starts[index : index + 2])
    offset = pose - [np.interp(time, tracks.times[keys], column) for column in tracks.poses[keys].T]
    # The track is that of the packed outline, which may have been centred.
    x, y = pack.origins[index]
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return np.array(
        [offset[0] + cos * x - sin * y, offset[1] + sin * x + cos * y, math.remainder(offset[2], math.tau)]
    )


def _displacement(pack: Predictions, index: int, pose: Floats, time: float, jitter: float) -> float:
    since, until = pack.tracks.presence[index]
    early, late = max(time - jitter, since), min(time + jitter, until)
    if early > late:
        return math.inf
    weights = np.array([1.0, 1.0, pack.tracks.reach[index]])  # a turn moves the farthest vertex most

    def offset(moment: float) -> Floats:
        return weights * offset_of(pack, index, pose, moment)

    # Far from the origin the track itself is rounded by this much. The collision tests leave room for it,
    # by the keyframe that they reckon from.
    first_key, end = pack.tracks.key_starts[index : index + 2]
    key = first_key + pack.tracks.times[first_key + 1 : end].searchsorted(time, side="right")
    rounding = IN_TUBE * ONE_ROUNDING * np.abs(pack.tracks.poses[key, :2]).sum()

    def size(offset: Floats) -> float:
        return max(math.hypot(offset[0], offset[1]) - rounding, 0.0) + abs(offset[2])

    if (nominal := size(offset(min(max(time, early), late)))) <= IN_PLACE:
        return nominal
    # The proof covers the prediction at any time in the window, so any may be tried. This one is the nearest.
    first = offset(early)
    change = offset(late) - first
    squared = float(change @ change)
    share = min(max(-float(first @ change) / squared, 0.0), 1.0) if squared > 0 else 0.0
    return min(nominal, size(offset(early + share * (late - early))))

"""The tracking error that a way to rest builds up, for libraries whose sweeps the certifier narrows.

Their tubes are wide, so it matters that a slow vehicle comes to rest long before its error settles.
"""

import numpy as np

from maneuvers.library import Library
from maneuvers.primitive import level_of
from zonoplan._base.arrays import Floats, Ints

_LEAD_RUNS = 2  # of a primitive itself, before braking starts
_BRAKING_WEIGHT = 0.5  # squared half cells that a unit of deceleration is worth, in choosing the next link
_SLOWER = 0.99  # of the speed; cells of one band differ by less


def stopping_errors(library: Library, speeds: Floats, accelerations: Floats, runs: int) -> Floats:
    """(P, n): the largest error in the first so many links of a stop from each primitive, at α = 0.

    `speeds` and `accelerations` (P,) are the primitives' mean ones, the latter in the vehicle's own unit.
    The entry across the path is less the body's swing, which a sweep adds to it.
    """
    stack, platform, current = library.stack, library.platform, np.arange(len(library))
    aside, ends = platform.position[1], platform.bodies[0, :2]
    noise, turn = platform.padded(platform.noise), platform.padded(platform.body_headings[0])
    axes = np.eye(len(noise))
    directions = np.vstack([axes, axes[aside] + np.outer(ends, turn)]).T.astype(np.float32)
    following, moving = _slower_successors(library, speeds, accelerations), current
    errors = np.tile(np.diag(noise).astype(np.float32), (len(library), 1, 1))
    largest = np.zeros((len(library), directions.shape[1]))
    at_end = stack.generators_by_level()[current, :, stack.steps]
    for run in range(1, runs + 1):
        last = stack.steps[current]
        level = level_of(stack.inner_boxes[current], np.abs(errors).sum(axis=1))
        carried, fresh = errors @ stack.transition[current, 0, :, last], at_end[current, level]
        errors = np.concatenate([carried, fresh], axis=1, dtype=np.float32)
        largest[moving] = np.maximum(largest[moving], np.abs(errors @ directions).sum(axis=1))
        if run >= _LEAD_RUNS:
            goes_on = following[current] >= 0
            moving, current, errors = moving[goes_on], following[current][goes_on], errors[goes_on]
    largest, at_ends = np.split(largest, [len(noise)], axis=1)
    largest[:, aside] = np.maximum(at_ends.max(axis=1) - np.abs(ends).max() * largest @ np.abs(turn), 0)
    return largest


def _slower_successors(library: Library, speeds: Floats, accelerations: Floats) -> Ints:
    """For each primitive, a slower successor that brakes and has a cell much like its own. -1 if none is."""
    cells, edges = library.stack.cell[:, : len(library.platform.shape_states)], library.edges
    centres, halves = cells.mean(axis=2), np.maximum(np.diff(cells)[..., 0] / 2, np.finfo(np.float32).eps)
    following = np.full(len(library), -1)
    for p in range(len(library)):
        targets = edges.targets[edges.starts[p] : edges.starts[p + 1]]
        if len(slower := targets[speeds[targets] < _SLOWER * speeds[p]]):
            distances = (((centres[slower] - centres[p]) / halves[slower]) ** 2).sum(axis=1)
            following[p] = slower[(distances + _BRAKING_WEIGHT * accelerations[slower]).argmin()]
    return following

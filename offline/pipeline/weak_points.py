"""Warnings about a library whose primitives are all proved but do not connect."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from maneuvers.library import Library
from maneuvers.primitive import level_of
from offline.pipeline.automaton import overlap
from offline.verification.reference import ranges
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats, Ints

_TOLERATED_SHARE = 0.25
"""The one trial chain to rest may fail for this share of the primitives. The planner tries many chains."""


def warnings_of(library: Library) -> list[str]:
    """Name the primitives that nothing leads to, and those from which no edges lead to rest."""
    count, edges = len(library), library.edges
    sources = np.repeat(np.arange(count), np.diff(edges.starts))
    starting, resting = _at_rest(library)
    entered = starting | np.isin(np.arange(count), edges.targets[edges.targets != sources])
    pairs = (edges.targets.astype(np.int32), sources.astype(np.int32))  # SciPy below 1.15 takes no others
    backwards = csr_array((np.ones(len(sources)), pairs), shape=(count, count))
    links_to_rest = (
        dijkstra(backwards, indices=np.flatnonzero(resting), min_only=True)
        if resting.any()
        else np.full(count, np.inf)
    )
    return [
        *(
            f"{library.names[p]} has no way in: no other primitive ends in its cell. "
            "Add cells or widen the parameters that lead there."
            for p in np.flatnonzero(~entered)
        ),
        *(
            f"{library.names[p]} has no way to rest, so no plan can use it. "
            "Add a family that brakes, with cells from there down to rest."
            for p in np.flatnonzero(np.isinf(links_to_rest))
        ),
        *_error_growth_warnings(library, links_to_rest),
    ]


def _at_rest(library: Library) -> tuple[Bools, Bools]:
    """Which primitives can start at rest, and which can be at rest at some sample."""
    rest, shape = library.platform.rest, list(library.platform.shape_states)
    if rest is None:
        hovers = np.arange(len(library)) == (library.hover and library.hover.primitive)
        return hovers, hovers
    paths = (ranges(library.exponents, library[p].reference[..., shape]) for p in range(len(library)))
    meetings = [overlap(path, Interval(*rest[shape].T)) for path in paths]
    return np.array([meets[0] for meets in meetings]), np.array([meets.any() for meets in meetings])


def _error_growth_warnings(library: Library, links_to_rest: Floats) -> list[str]:
    """Follow one chain to rest from each primitive, at α = 0, and see whether each link admits the errors.

    `links_to_rest` (P,) counts the edges from each primitive to the nearest one that can be at rest.
    """
    stack, successors = library.stack, _next_towards_rest(library, links_to_rest)
    origins = current = np.flatnonzero(np.isfinite(links_to_rest) & (links_to_rest > 0))
    errors = np.tile(np.diag(library.platform.padded(library.platform.noise)), (len(current), 1, 1))
    faults: list[tuple[int, int, int]] = []  # the chain's first primitive, the one that refuses, the state
    generators = stack.generators_by_level()
    while len(current):
        last = stack.steps[current]
        fresh = generators[current, level_of(stack.inner_boxes[current], np.abs(errors).sum(axis=1)), last]
        errors = np.concatenate([errors @ stack.transition[current, 0, :, last], fresh], axis=1)
        current = successors[current]
        shares = np.abs(errors).sum(axis=1) / stack.envelope[current, 0]
        failed = shares.max(axis=1) > 1
        faults += zip(origins[failed], current[failed], shares[failed].argmax(axis=1), strict=True)
        going = ~failed & (links_to_rest[current] > 0)
        origins, current, errors = origins[going], current[going], errors[going]
    if len(faults) <= _TOLERATED_SHARE * len(library):
        return []
    state = np.bincount([state for _, _, state in faults]).argmax()
    origin, link, _ = next(fault for fault in faults if fault[2] == state)
    return [
        f"On the way to rest from {len(faults)} primitives the errors outgrow the initial sets, so the "
        f"planner will refuse many plans. From {library.names[origin]}, that of "
        f"`{library.platform.error_states[state]}` passes the {stack.envelope[link, 0, state]:.2g} of "
        f"{library.names[link]}. "
        "Give it a larger `initial` box than that, or use a shorter `duration` or smaller cells."
    ]


def _next_towards_rest(library: Library, links_to_rest: Floats) -> Ints:
    """For each primitive, the successor with the most similar cell among those that are nearer to rest."""
    cells, edges = library.stack.cell[:, : len(library.platform.shape_states)], library.edges
    centres = cells.mean(axis=2) / np.maximum(np.diff(cells).mean(axis=(0, 2)), 1e-9)  # in cell widths
    successors = np.arange(len(library))
    for p in np.flatnonzero(np.isfinite(links_to_rest) & (links_to_rest > 0)):
        targets = edges.targets[edges.starts[p] : edges.starts[p + 1]]
        nearer = targets[links_to_rest[targets] < links_to_rest[p]]
        successors[p] = nearer[np.abs(centres[nearer] - centres[p]).sum(axis=1).argmin()]
    return successors

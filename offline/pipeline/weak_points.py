"""Warnings about a library whose primitives are all proved but do not connect."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from maneuvers.library import Library
from offline.pipeline.automaton import overlap
from offline.verification.reference import ranges
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats, Ints

_TOLERATED = 0.25  # the share of primitives whose one trial way to rest may fail; the planner tries many


def warnings_of(library: Library) -> list[str]:
    """Name the primitives that nothing leads to, and those from which no edges lead to rest."""
    count, edges = len(library), library.edges
    sources = np.repeat(np.arange(count), np.diff(edges.starts))
    starting, resting = _at_rest(library)
    entered = starting | np.isin(np.arange(count), edges.targets[edges.targets != sources])
    backwards = csr_array((np.ones(len(sources)), (edges.targets, sources)), shape=(count, count))
    links = (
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
            for p in np.flatnonzero(np.isinf(links))
        ),
        *_outgrown(library, links),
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


def _outgrown(library: Library, links: Floats) -> list[str]:
    """Follow one way to rest from each primitive, at α = 0, and see whether each link admits the errors."""
    stack, onward = library.stack, _onward(library, links)
    origins = at = np.flatnonzero(np.isfinite(links) & (links > 0))
    errors = np.tile(np.diag(library.platform.noise), (len(at), 1, 1))
    faults: list[tuple[int, int, int]] = []
    while len(at):
        last = stack.steps[at]
        errors = np.concatenate(
            [errors @ stack.transition[at, 0, :, last], stack.generators[at, last]], axis=1
        )
        at = onward[at]
        shares = np.abs(errors).sum(axis=1) / stack.envelope[at, 0]
        failed = shares.max(axis=1) > 1
        faults += zip(origins[failed], at[failed], shares[failed].argmax(axis=1), strict=True)
        going = ~failed & (links[at] > 0)
        origins, at, errors = origins[going], at[going], errors[going]
    if len(faults) <= _TOLERATED * len(library):
        return []
    state = np.bincount([state for _, _, state in faults]).argmax()
    origin, link, _ = next(fault for fault in faults if fault[2] == state)
    return [
        f"On the way to rest from {len(faults)} primitives the errors outgrow the initial sets, so the "
        f"planner will refuse many plans. From {library.names[origin]}, that of "
        f"`{library.platform.states[state]}` passes the {stack.envelope[link, 0, state]:.2g} of "
        f"{library.names[link]}. "
        "Give it a larger `initial` box than that, or use a shorter `duration` or smaller cells."
    ]


def _onward(library: Library, links: Floats) -> Ints:
    """For each primitive, the successor with the most similar cell among those that are nearer to rest."""
    cells, edges = library.stack.cell[:, : len(library.platform.shape_states)], library.edges
    centres = cells.mean(axis=2) / np.maximum(np.diff(cells).mean(axis=(0, 2)), 1e-9)
    onward = np.arange(len(library))
    for p in np.flatnonzero(np.isfinite(links) & (links > 0)):
        targets = edges.targets[edges.starts[p] : edges.starts[p + 1]]
        nearer = targets[links[targets] < links[p]]
        onward[p] = nearer[np.abs(centres[nearer] - centres[p]).sum(axis=1).argmin()]
    return onward

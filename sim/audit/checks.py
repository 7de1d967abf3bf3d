"""Checks simulated runs of primitives against all that their library claims.

Shapes use the letters of `Trials`: N trials of K periods, with n states and errors of n' entries.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from controller.safety.chain import Frame, frame_of
from controller.safety.narrowing import SlicedErrors, narrow
from controller.safety.occupancy import (
    ACROSS,
    ALONG,
    COS,
    FROM_X,
    FROM_Y,
    SIN,
    SWEEP,
    TO_X,
    TO_Y,
    sweep_bodies,
)
from maneuvers.slicing import Slicer
from sim.audit.trials import SUBSTEPS, Trials, drive
from sim.plant.bodies import body_corners, held_points, shares_of
from sim.plant.plant import STEP_ERROR, Plant
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import lean_kernel

SLACK = 10 * STEP_ERROR
"""The simulation's own error. A state counts as outside only if it is further out than this."""


@dataclass(frozen=True)
class Check:
    """The result of one check of L quantities in N trials.

    Attributes
    ----------
    labels
        The names of the quantities.
    excess : (N, L)
        How far each went beyond its bound, in its own unit. A trial fails where this exceeds `SLACK`.
    share : (N, L)
        Each quantity divided by its bound, for checks whose bounds are radii.
    """

    name: str
    labels: list[str]
    excess: Floats
    share: Floats | None = None


def checks_of(trials: Trials, slicer: Slicer) -> list[Check]:
    """Simulate the trials, and check them."""
    states, inputs, errors = drive(trials)
    platform = trials.library.platform
    claimed = _claimed(trials, errors)
    centres, radii, levels = _sliced(trials, slicer)
    n = states.shape[-1]
    return [
        _slices(trials, (errors - centres) * _tube_is_claimed(trials, errors)[..., None], radii, levels),
        _bulges(trials, states, body_corners(platform, states), claimed),
        _occupancies(trials, centres[..., :n], radii[..., :n], levels, states, claimed),
        _limits(trials, states, inputs, claimed),
        _edges(trials, np.hstack([states[-1], errors[-1, :, n:]]), np.all(claimed, axis=0)),
    ]


def _claimed(trials: Trials, errors: Floats) -> Bools:
    """The periods (K, N) for which the library promises limits and occupancies.

    In those, the error is within the envelope at both ends, and the feedback within its allowance.
    """
    stack, steps = trials.library.stack, trials.steps
    inside: Any = (np.abs(errors) <= stack.envelope[trials.primitives, : steps + 1].swapaxes(0, 1)).all(
        axis=2
    )
    feedback = np.einsum("pkij,kpj->kpi", stack.gains[trials.primitives, :steps], errors[:-1])
    allowed = (np.abs(feedback) <= stack.allowance[trials.primitives, :steps].swapaxes(0, 1)).all(axis=2)
    return inside[:-1] & inside[1:] & allowed


def _tube_is_claimed(trials: Trials, errors: Floats) -> Bools:
    """The samples (K + 1, N) at which a tube must hold. A stepwise one ends after the envelope is left."""
    stack = trials.library.stack
    envelopes = stack.envelope[trials.primitives, : trials.steps].swapaxes(0, 1)
    has_left = np.logical_or.accumulate((np.abs(errors[:-1]) > envelopes).any(axis=2))
    return ~np.pad(has_left & stack.stepwise[trials.primitives], ((1, 0), (0, 0)))


def _sliced(trials: Trials, slicer: Slicer) -> tuple[Floats, Floats, Ints]:
    """The centres and radii (K + 1, N, n') and the levels (N,) of the planner's slices for these starts."""
    exact, levels = np.zeros(trials.errors.shape[1]), np.empty_like(trials.primitives)
    centres, radii = np.empty((2, trials.steps + 1, *trials.errors.shape))
    for i, primitive in enumerate(trials.primitives.tolist()):
        tube = slicer.slice(primitive, trials.alpha[i], error=trials.errors[i], spread=exact)
        centres[:, i], radii[:, i], levels[i] = tube.centre, tube.radius, tube.level
    return centres, radii, levels


def _slices(trials: Trials, offsets: Floats, radii: Floats, levels: Ints) -> Check:
    """Compare the errors' offsets from the slices' centres with what the slices allow."""
    library = trials.library
    # The input limits rest on the zonotope's support along the gains, which its box would not test.
    chosen, which = np.unique(trials.primitives, return_inverse=True)
    gains = library.stack.gains[chosen, : trials.steps].swapaxes(2, 3)
    generators = library.stack.generators_by_level(chosen)[:, :, : trials.steps]
    support = np.abs(generators @ gains[:, None]).sum(axis=3)[which, levels].swapaxes(0, 1)
    along = np.einsum("kpj,pkji->kpi", offsets[:-1], gains[which])
    scale = np.abs(gains).sum(axis=2)[which].swapaxes(0, 1) + 1
    last = np.zeros((1, *along.shape[1:]))
    used = np.concatenate([np.abs(offsets), np.concatenate([np.abs(along) / scale, last])], axis=2)
    bounds = np.concatenate([radii, np.concatenate([support / scale, last])], axis=2)
    feedback = [f"the feedback to {name}" for name in library.platform.inputs]
    return _within("slice", [*library.platform.error_states, *feedback], used, bounds)


def _bulges(trials: Trials, states: Floats, corners: Floats, claimed: Bools) -> Check:
    """Measure how far the states and the bodies' corners stray from straight lines between samples."""
    platform, stack = trials.library.platform, trials.library.stack

    def off_chord(path: Floats) -> Floats:
        shares = np.linspace(0, 1, SUBSTEPS + 1)[1:-1].reshape(-1, *[1] * path.ndim)
        between = np.array([path[substep::SUBSTEPS] for substep in range(1, SUBSTEPS)])
        return between - (1 - shares) * path[:-1:SUBSTEPS] - shares * path[SUBSTEPS::SUBSTEPS]

    by_state = np.abs(off_chord(states))
    by_state[..., list(platform.position)] = np.hypot(*(by_state[..., [i]] for i in platform.position))
    by_body = np.linalg.norm(off_chord(corners), axis=-1).max(axis=-1)
    used = np.where(claimed[..., None], np.concatenate([by_state, by_body], axis=3).max(axis=0), 0)
    bounds = np.hstack([stack.bulge[trials.primitives], stack.body_bulge[trials.primitives]])
    labels = [*platform.states, *(f"body {number}" for number in range(len(platform.bodies)))]
    return _within("bulge", labels, used, bounds)


def _occupancies(
    trials: Trials, centres: Floats, radii: Floats, levels: Ints, states: Floats, claimed: Bools
) -> Check:
    """Test the bodies' true shapes against the moving rectangles that the planner makes of each slice."""
    library, count = trials.library, len(trials.primitives)
    _, owners = library.platform.rectangles
    paths, centres, radii = (
        np.ascontiguousarray(part.swapaxes(0, 1)) for part in (trials.reference, centres, radii)
    )
    sweeps = np.empty((count, trials.steps, len(owners), SWEEP))
    bulges = np.ascontiguousarray(library.stack.body_bulge[trials.primitives][:, owners])
    frame, lines = frame_of(library), (centres.reshape(count, -1), radii.reshape(count, -1))
    _sweep_all(frame, paths, *lines, bulges, sweeps)
    if library.stack.stepwise.any():
        chosen, which = np.unique(trials.primitives, return_inverse=True)
        generators = library.stack.generators_by_level(chosen)[..., : paths.shape[2]][which, levels]
        _narrow_all(frame, paths, *lines, generators, sweeps)
    sweep: Floats = np.ascontiguousarray(sweeps.transpose(3, 1, 0, 2))[..., None]
    excess = np.full(sweep.shape[1:-1], -np.inf)
    for substep in range(SUBSTEPS + 1):
        share = substep / SUBSTEPS
        points = held_points(library.platform, states[substep::SUBSTEPS][: trials.steps])
        x = points[..., 0] - (1 - share) * sweep[FROM_X] - share * sweep[TO_X]
        y = points[..., 1] - (1 - share) * sweep[FROM_Y] - share * sweep[TO_Y]
        along = np.abs(x * sweep[COS] + y * sweep[SIN]) - sweep[ALONG]
        across = np.abs(y * sweep[COS] - x * sweep[SIN]) - sweep[ACROSS]
        excess = np.maximum(excess, np.maximum(along, across).max(axis=-1))
    labels = [f"body {number}" for number in owners]
    excess = np.where(claimed[..., None], excess, -np.inf).max(axis=0)
    missed = np.sqrt(shares_of(library.platform)[1])  # a length, like the rest
    labels += [f"a part of body {number} that no rectangle holds" for number in np.flatnonzero(missed)]
    excess = np.hstack([excess, np.tile(missed[missed > 0], (count, 1))])
    return Check("occupancy", labels, excess)


@lean_kernel
def _sweep_all(
    frame: Frame, paths: Floats, centres: Floats, radii: Floats, bulges: Floats, sweeps: Floats
) -> None:
    for i in range(len(paths)):
        sweep_bodies(frame, paths[i], centres[i], radii[i], bulges[i], sweeps[i])


@lean_kernel
def _narrow_all(
    frame: Frame, paths: Floats, centres: Floats, radii: Floats, generators: Floats, sweeps: Floats
) -> None:
    for i in range(len(paths)):  # a trial starts from a point, so its slice has no initial generators
        errors = SlicedErrors(centres[i], radii[i], paths[i, :0], radii[i, :0], generators[i])
        narrow(frame, paths[i], errors, sweeps[i])


def _within(name: str, labels: list[str], used: Floats, bounds: Floats) -> Check:
    """Compare magnitudes (K, N, L) with their bounds, and keep each trial's worst sample."""
    return Check(name, labels, (used - bounds).max(axis=0), (used / (bounds + SLACK)).max(axis=0))


def _limits(trials: Trials, states: Floats, inputs: Floats, claimed: Bools) -> Check:
    """Evaluate the vehicle's limits at both ends of every substep."""
    plant = Plant.of(trials.library.platform)
    excess = np.full((len(trials.primitives), len(plant.vehicle.limits)), -np.inf)
    for substep in range(SUBSTEPS):
        for end in (substep, substep + 1):
            found = plant.excesses(
                states[end::SUBSTEPS][: trials.steps], inputs, trials.disturbances[:, substep]
            )
            excess = np.maximum(excess, np.where(claimed[..., None], found, -np.inf).max(axis=0))
    return Check("limit", [limit.text for limit in plant.vehicle.limits], excess)


def _edges(trials: Trials, ends: Floats, claimed: Bools) -> Check:
    """Check the edges that leave each trial's primitive.

    `ends` (N, n') are the final states and the feedback in flight. Where an edge holds for every slice, all
    but the pose must be in its target's initial set. Each cell in which the reference ends must be the
    target of an edge.
    """
    platform, stack, edges = trials.library.platform, trials.library.stack, trials.library.edges
    shape, flying = list(platform.shape_states), range(len(platform.states), ends.shape[1])
    handed = [*shape, *flying]
    references = np.pad(stack.cell[:, : len(shape)], ((0, 0), (0, len(flying)), (0, 0)))
    excess = np.full((len(ends), len(handed) + 1), -np.inf)
    for primitive in np.unique(trials.primitives):
        span = slice(edges.starts[primitive], edges.starts[primitive + 1])
        targets, chosen = edges.targets[span][edges.always[span]], (trials.primitives == primitive) & claimed
        cells, margins = references[targets], stack.envelope[targets, 0][:, handed]
        lower = (cells[..., 0] - margins).max(axis=0, initial=-np.inf)
        upper = (cells[..., 1] + margins).min(axis=0, initial=np.inf)
        excess[chosen, :-1] = np.maximum(lower - ends[chosen][:, handed], ends[chosen][:, handed] - upper)
        own = trials.primitives == primitive
        unlisted = np.delete(stack.cell[:, : len(shape)], edges.targets[span], axis=0)
        last = trials.reference[-1, own][:, None, shape]
        inside = ((unlisted[..., 0] <= last) & (last <= unlisted[..., 1])).all(axis=2)
        excess[own, -1] = inside.sum(axis=1)
    return Check("edge", [*(platform.error_states[i] for i in handed), "the number of edges"], excess)

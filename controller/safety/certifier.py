"""The certifier: the kernels that prove a chain safe.

It takes any chain, however it was found, and proves it link by link. The tracking error is a zonotope
that starts as the measurement's box and is handed from each slice to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import (
    ALPHA,
    HEADING,
    IN_TUBE,
    PRIMITIVE,
    STEPS,
    Frame,
    frame_of,
    place,
    position_rounding,
    wrapped,
)
from controller.safety.collision import CLEAR, ROAD_EDGE, Scene, first_contact, stand_over
from controller.safety.narrowing import SlicedErrors, narrow
from controller.safety.occupancy import FROM_X, FROM_Y, SWEEP, sweep_bodies
from controller.safety.reduction import reduce_into
from controller.world.road import is_on_road
from maneuvers.library import Library
from maneuvers.slicing import ROUNDOFF, Lines, Tables, lines_for, slice_errors, slice_nominal, tables_of
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel, long_lived

OUTSIDE_SETS, NOT_AT_REST = -3, -4
"""Why a chain is refused, if not for a contact."""

MOST_LINKS = 400
"""The room for one chain. It is five times a nominal plan of the sedan."""

_ORDER = 6  # generators per state that are handed on, besides a box; more cost time and gain little
_ORDER_IF_NARROWED = 16  # such tubes have no width to spare, and bring more generators with each link
_LARGEST = 1e12  # of a link's position or heading, so that no product of two overflows


@long_lived
class LibraryBounds(NamedTuple):
    """What the offline stage proved, and what it assumed. `Primitive` and `Platform` explain the arrays."""

    frame: Frame
    tables: Tables
    gains: Floats
    generators: Floats  # by level
    body_bulge: Floats
    noise: Floats
    rest: Floats  # (n, 2); empty without a brake
    settled: Floats  # (n,); empty without hovering
    whole_sets: bool  # whether occupancies are made from the whole sets of errors, and not from slices
    narrows: bool  # whether sweeps are narrowed, which is worth its time for wide, stepwise tubes


@long_lived
class ProofState(NamedTuple):
    """A chain and its tube. Link l starts at sample boundaries[l].

    There the state is ``origins[l]`` plus a point of the zonotope ``errors[l]`` (the centre, then the
    generators), whose positions are in the frame of the heading ``headings[l]``.
    """

    chain: Floats
    boundaries: Ints
    origins: Floats
    headings: Floats
    errors: Floats
    samples: Floats  # a row per sample: reference, centre, radius, feedforward, gain
    sweeps: Floats
    # Room for the work on one link:
    lines: Lines  # its slice
    initial: Floats  # the zonotope of its initial errors
    generators: Floats  # those of its last errors, before the reduction
    work: Floats  # these three serve `reduce_into`
    weights: Floats
    box: Floats
    path: Floats  # its reference, in the world
    standing: Floats  # a sweep that holds the vehicle at rest


def bounds_of(library: Library, whole_sets: bool) -> LibraryBounds:
    """Copy what the certifier needs of a library into arrays that the kernels take."""
    platform, stack = library.platform, library.stack
    rest = np.empty((0, 2))
    if platform.rest is not None:
        rest = np.column_stack(
            [platform.padded(platform.rest[:, 0], -np.inf), platform.padded(platform.rest[:, 1], np.inf)]
        )
    settled = np.empty(0) if library.hover is None else library.hover.settled
    noise = platform.padded(platform.noise)
    bulge = stack.body_bulge[:, platform.rectangles[1]]  # a sweep holds only points of its rectangle's body
    arrays = (stack.gains, stack.generators_by_level(), bulge, noise, rest, settled)
    gains, generators, bulge, noise, rest, settled = (np.array(a, dtype=float, order="C") for a in arrays)
    frame, tables = frame_of(library), tables_of(library)
    narrows = bool(stack.stepwise.any()) and not whole_sets
    return LibraryBounds(
        frame, tables, gains, generators, bulge, noise, rest, settled, bool(whole_sets), narrows
    )


def proof_for(bounds: LibraryBounds) -> ProofState:
    """Allocate room for the longest chain, so that no proof allocates."""
    _, periods, m, n = bounds.gains.shape
    factors, order = bounds.tables.factors, _ORDER_IF_NARROWED if bounds.narrows else _ORDER
    rows, bodies = 1 + (order + 1) * n, len(bounds.frame.bodies)
    generators = rows - 1 + bounds.generators.shape[3]
    return ProofState(
        chain=np.zeros((MOST_LINKS, ALPHA + factors)),
        boundaries=np.zeros(MOST_LINKS + 1, dtype=np.int64),
        origins=np.zeros((MOST_LINKS + 1, n)),
        headings=np.zeros(MOST_LINKS + 1),
        errors=np.zeros((MOST_LINKS + 1, rows, n)),
        samples=np.zeros((MOST_LINKS * periods + 1, 3 * n + m + m * n)),
        sweeps=np.zeros((MOST_LINKS * periods, bodies, SWEEP)),
        lines=lines_for(bounds.tables),
        initial=np.zeros((rows, n)),
        generators=np.zeros((generators, n)),
        work=np.zeros((n + 2, generators)),
        weights=np.zeros(n),
        box=np.zeros(n),
        path=np.zeros((periods + 1, n)),
        standing=np.zeros((1, bodies, SWEEP)),
    )


@inner_kernel
def _make_box(radius: Floats, zonotope: Floats) -> None:
    """Write the box ±radius as a zonotope: a centre of zero, and a generator along each axis."""
    for g in range(len(zonotope)):
        for i in range(len(radius)):
            zonotope[g, i] = abs(radius[i]) if g == 1 + i else 0.0


@lean_kernel
def begin(noise: Floats, proof: ProofState, measured: Floats) -> None:
    """Start a proof from a measurement."""
    for i in range(len(measured)):
        proof.origins[0, i] = measured[i]
    proof.headings[0] = 0.0
    _make_box(noise, proof.errors[0])


@inner_kernel
def _rebase(frame: Frame, proof: ProofState, link: int, reference: Floats) -> None:
    """Write into `proof.initial` the set at a link's start, as errors from a reference state."""
    errors, initial, origin = proof.errors[link], proof.initial, proof.origins[link]
    heading = reference[frame.heading] if frame.heading >= 0 else 0.0
    cos, sin = math.cos(proof.headings[link] - heading), math.sin(proof.headings[link] - heading)
    for g in range(len(errors)):
        for i in range(len(origin)):
            initial[g, i] = errors[g, i]
        x, y = errors[g, frame.x], errors[g, frame.y]
        initial[g, frame.x], initial[g, frame.y] = cos * x - sin * y, sin * x + cos * y
    x, y = origin[frame.x] - reference[frame.x], origin[frame.y] - reference[frame.y]
    initial[0, frame.x] += math.cos(heading) * x + math.sin(heading) * y
    initial[0, frame.y] += math.cos(heading) * y - math.sin(heading) * x
    rounding = position_rounding(reference[frame.x], reference[frame.y], IN_TUBE) + ROUNDOFF * (
        1 + abs(heading)
    )
    for i in range(len(origin)):
        if i == frame.heading:
            initial[0, i] += wrapped(origin[i] - reference[i])
        elif i != frame.x and i != frame.y:
            initial[0, i] += origin[i] - reference[i]
        # Generator 1 + i lay along axis i before the turn. Lengthening all n of them adds a turned box,
        # which holds a ball of the rounding's size.
        if i == frame.x:
            initial[1 + i, frame.x] += cos * rounding
            initial[1 + i, frame.y] += sin * rounding
        elif i == frame.y:
            initial[1 + i, frame.x] -= sin * rounding
            initial[1 + i, frame.y] += cos * rounding
        else:
            initial[1 + i, i] += ROUNDOFF * (1 + abs(origin[i]) + abs(reference[i]))


@inner_kernel
def _hand_on(bounds: LibraryBounds, proof: ProofState, link: int, level: int) -> None:
    """Write the set at the end of the link just sliced, at this level."""
    primitive, steps = int(proof.chain[link, PRIMITIVE]), int(proof.chain[link, STEPS])
    n, width, lines = bounds.tables.states, len(proof.lines.centre), proof.lines
    initial, generators, errors = proof.initial[1:], proof.generators, proof.errors[link + 1]
    transition, fresh = lines.transition[steps * n :], bounds.generators[primitive, level, steps]
    weights, box = proof.weights, proof.box
    for i in range(n):
        reach = 0.0
        for g in range(len(initial)):
            value = 0.0
            for j in range(n):
                value += initial[g, j] * transition[j * width + i]
            generators[g, i], reach = value, reach + abs(value)
        for g in range(len(fresh)):
            generators[len(initial) + g, i], reach = fresh[g, i], reach + abs(fresh[g, i])
        # The slice's radius exceeds the generators' reach by its allowance for rounding.
        box[i] = abs(lines.radius[steps * n + i] - reach)
        weights[i] = 1 / (bounds.tables.bound[primitive, i] + ROUNDOFF)
    reduce_into(generators, weights, proof.work, box, errors[1 + n :])
    _make_box(box, errors[: 1 + n])
    for i in range(n):
        errors[0, i], proof.origins[link + 1, i] = lines.centre[steps * n + i], proof.path[steps, i]
    proof.headings[link + 1] = proof.path[steps, bounds.frame.heading] if bounds.frame.heading >= 0 else 0.0


@inner_kernel
def _record(bounds: LibraryBounds, proof: ProofState, link: int) -> None:
    """Copy the tube and the law of the link just sliced into the samples."""
    primitive, steps = int(proof.chain[link, PRIMITIVE]), int(proof.chain[link, STEPS])
    n, m, lines = bounds.tables.states, bounds.tables.inputs, proof.lines
    for k in range(steps + 1):
        row = proof.samples[proof.boundaries[link] + k]
        for i in range(n):
            row[i] = proof.path[k, i]
            row[n + i], row[2 * n + i] = lines.centre[k * n + i], lines.radius[k * n + i]
        for j in range(m if k < steps else 0):
            row[3 * n + j] = lines.nominal[bounds.tables.inputs_at + k * m + j]
            for i in range(n):
                row[3 * n + m + j * n + i] = bounds.gains[primitive, k, j, i]


@inner_kernel
def slice_whole(tables: Tables, primitive: int, initial: Floats, lines: Lines) -> None:
    """After `slice_nominal`, enclose the errors of the primitive's whole initial set."""
    _make_box(tables.bound[primitive, : tables.states], initial)
    slice_errors(tables, primitive, initial, lines)


@inner_kernel
def _prove_link(bounds: LibraryBounds, scene: Scene, proof: ProofState, link: int, start: float) -> int:
    """Slice a link, admit the set that it is handed, and test its sweeps. Give `CLEAR`, or what failed."""
    frame, tables, lines, row = bounds.frame, bounds.tables, proof.lines, proof.chain[link]
    primitive, steps, first = int(row[PRIMITIVE]), int(row[STEPS]), proof.boundaries[link]
    if not (0 <= primitive < len(tables.steps) and 0 <= steps <= tables.steps[primitive]):
        return OUTSIDE_SETS
    for column in range(len(row)):
        if not abs(row[column]) <= (1.0 if column >= ALPHA else _LARGEST):
            return OUTSIDE_SETS
    if frame.heading < 0 and row[HEADING] != 0.0:  # such a vehicle's primitives may be moved but not turned
        return OUTSIDE_SETS
    slice_nominal(tables, primitive, row[ALPHA:], lines)
    place(frame, row, lines.nominal, proof.path)
    _rebase(frame, proof, link, proof.path[0])
    admitted, level = slice_errors(tables, primitive, proof.initial, lines)
    if admitted < steps:
        return OUTSIDE_SETS
    proof.boundaries[link + 1] = first + steps
    _record(bounds, proof, link)
    _hand_on(bounds, proof, link, level)
    if steps == 0:
        return CLEAR
    if bounds.whole_sets:  # the initial errors were found inside the whole set, so its tube holds theirs
        slice_whole(tables, primitive, proof.initial, lines)
    sweeps = proof.sweeps[first : first + steps]
    sweep_bodies(frame, proof.path, lines.centre, lines.radius, bounds.body_bulge[primitive], sweeps)
    if bounds.narrows:
        independent = bounds.generators[primitive, level]
        errors = SlicedErrors(lines.centre, lines.radius, proof.initial[1:], lines.transition, independent)
        narrow(frame, proof.path, errors, sweeps)
    if first == 0 and not _starts_on_road(scene, sweeps):
        return ROAD_EDGE
    return first_contact(scene, sweeps, start + first * frame.period, frame.period, 0.0)


@inner_kernel
def _starts_on_road(scene: Scene, sweeps: Floats) -> bool:
    for body in range(sweeps.shape[1]):
        if not is_on_road(scene.road, sweeps[0, body, FROM_X], sweeps[0, body, FROM_Y]):
            return False
    return True


@lean_kernel
def prove(
    bounds: LibraryBounds, scene: Scene, proof: ProofState, first: int, last: int, start: float
) -> tuple[int, int]:
    """Prove links `first` to `last` - 1 of a chain that starts at the time `start`.

    The links before them must be proved already. The answer is how many links now are, and what stopped it.
    """
    for link in range(first, last):
        verdict = _prove_link(bounds, scene, proof, link, start)
        if verdict != CLEAR:
            return link, verdict
    return last, CLEAR


@lean_kernel
def prove_braked(
    bounds: LibraryBounds, scene: Scene, proof: ProofState, links: int, start: float, delay: int
) -> int:
    """Prove that the brake holds after some proved links, and write where the vehicle then stands.

    It may act up to `delay` periods before their end, so it must hold at each of those samples.
    """
    frame, n, steps, lines = bounds.frame, bounds.tables.states, proof.boundaries[links], proof.lines
    if steps < delay:
        return NOT_AT_REST
    for row in proof.samples[steps - delay : steps + 1]:
        for i in range(n):
            is_position = i == frame.x or i == frame.y
            rounding = position_rounding(row[i], 0.0, IN_TUBE) if is_position else ROUNDOFF * abs(row[i])
            value, radius = row[i] + row[n + i], row[2 * n + i] + rounding
            if not (bounds.rest[i, 0] <= value - radius and value + radius <= bounds.rest[i, 1]):
                return NOT_AT_REST
            for k in range(2):
                proof.path[k, i] = row[i]
                lines.centre[k * n + i], lines.radius[k * n + i] = row[n + i], radius
    if delay > 0:
        stand_over(proof.sweeps[steps - delay : steps], proof.standing)
        return CLEAR
    bulge = bounds.body_bulge[int(proof.chain[links - 1, PRIMITIVE])]
    sweep_bodies(frame, proof.path, lines.centre, lines.radius, bulge, proof.standing)
    if steps > 0:
        return CLEAR
    contact = first_contact(scene, proof.standing, start, ROUNDOFF, 0.0)  # no link has looked at this place
    return ROAD_EDGE if contact == CLEAR and not _starts_on_road(scene, proof.standing) else contact


@lean_kernel
def settle(bounds: LibraryBounds, proof: ProofState, link: int, loop: int) -> bool:
    """Check that the set at a link's start lies in the hover's box about the state ``origins[loop]``.

    For link = loop the set is then widened to that box. If the links from there lead back into it,
    they can be repeated for ever, and the vehicle stays within all their sweeps.
    """
    _rebase(bounds.frame, proof, link, proof.origins[loop])
    for i in range(len(bounds.settled)):
        extent = 0.0
        for g in range(len(proof.initial)):
            extent += abs(proof.initial[g, i])
        if not extent * (1 + ROUNDOFF) <= bounds.settled[i]:
            return False
    if link == loop:
        _make_box(bounds.settled, proof.errors[link])
        heading = bounds.frame.heading
        proof.headings[link] = proof.origins[link, heading] if heading >= 0 else 0.0
    else:
        stand_over(proof.sweeps[proof.boundaries[loop] : proof.boundaries[link]], proof.standing)
    return True

"""Picks the next layer of the search from the candidates: cheap, unlike one another, and clear.

Only those that are picked are sliced and tested for collisions.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.chain import PRIMITIVE, STEPS
from controller.collision import CLEAR, Scene, first_contact, obstacle_contact
from controller.moves import Task, Tree
from controller.occupancy import ALONG, sweep_bodies
from controller.steering import Vehicle, follow, write_link
from maneuvers.slicing import Lines
from reachability.arrays import Floats, Ints
from reachability.compiled import inner_kernel, lean_kernel

CURSOR, NODES, TESTS, CONTACT, CONTACT_NODE = range(5)
"""The slots of `Beam.progress`. The last two tell what stopped the cheapest candidate."""

ROUNDS = 5
_SHARES = (0.2, 0.5, 0.8, 1.0, 0.25)  # how full each round may make the layer; the last one takes anything
_TRIES = 5  # failed tests after which a bin is given up
_TAKEN = 1 << 20
_ELBOW_ROOM, _HEADWAY, _GAP = 0.35, 0.6, 1.5


class Beam(NamedTuple):
    """The state of picking one layer, which can be interrupted."""

    width: int
    caution: float  # the share of the settled tracking error to leave room for
    fresh: bool  # whether the root is a measurement, from which that error must first build up
    progress: Ints
    bins: Ints  # (ROUNDS, size)
    grain: Floats  # the sizes of the coarse bins in travel and speed
    sweeps: Floats


@inner_kernel
def _bin(beam: Beam, round_: int, child: np.record, length: float) -> int:
    """The rounds tell candidates apart by side, by travel and speed, by all three, and by all finely."""
    fine = 3.0 if round_ == 3 else 1.0
    travel, speed = (
        math.floor(fine * child.travel / beam.grain[0]),
        math.floor(fine * child.speed / beam.grain[1] + 0.9),
    )
    aside = math.floor((child.shift + child.offset) / length * (1.5, 0.0, 0.9, 5.0, 0.0)[round_] + 0.5)
    if round_ == 0:
        travel = speed = 0
    if round_ == 3:
        aside += 97 * math.floor(child.sideways / length + 0.5) + 1013 * math.floor(
            3 * child.drift / length + 0.5
        )
    key = 7919 * travel + 104729 * speed + 31 * aside + 15485863 * (child.spare > 0.0) + 611953 * child.sample
    return key % beam.bins.shape[1]


@inner_kernel
def sweep_link(
    vehicle: Vehicle, link: Floats, share: float, lines: Lines, path: Floats, sweeps: Floats
) -> None:
    """Write a link's reference, and its sweeps with room for a share of the settled tracking error."""
    steps, primitive = follow(vehicle, link, lines, path), int(link[PRIMITIVE])
    margins = vehicle.preview.margins[primitive]
    for i in range(len(margins)):
        lines.centre[i], lines.radius[i] = 0.0, share * margins[i]
    sweep_bodies(
        vehicle.frame, path, lines.centre, lines.radius, vehicle.body_bulge[primitive], sweeps[:steps]
    )


@inner_kernel
def _discomfort(vehicle: Vehicle, scene: Scene, sweeps: Floats, start: float) -> tuple[int, float]:
    """What the sweeps touch, or else a cost per unit of time for passing close by and for tailgating."""
    period, units = vehicle.frame.period, vehicle.preview.units
    cost = 0.0
    if first_contact(scene, sweeps, start, period, _ELBOW_ROOM * units.length) != CLEAR:
        cost = 1.0
        if first_contact(scene, sweeps, start, period, _ELBOW_ROOM * units.length / 3) != CLEAR:
            contact = first_contact(scene, sweeps, start, period, 0.0)
            if contact != CLEAR:
                return contact, 0.0
            cost = 4.0
    for k in range(len(sweeps)):
        for body in range(sweeps.shape[1]):
            sweeps[k, body, ALONG] += _GAP * units.length
    if obstacle_contact(scene, sweeps, start - _HEADWAY * units.time, period, 0.0) != CLEAR:
        cost += 2.0
    return CLEAR, cost


@inner_kernel
def _admit(vehicle: Vehicle, scene: Scene, task: Task, tree: Tree, beam: Beam, candidate: int) -> int:
    """Test a candidate, and make it a node if it is clear."""
    child, slot, period = tree.children[candidate], beam.progress[NODES], vehicle.frame.period
    link, elapsed = tree.links[slot], tree.nodes[child.parent].sample * period
    write_link(vehicle, child.primitive, child.p, child.s, tree.states[child.parent], link)
    start, units = task.start + elapsed, vehicle.preview.units
    link[STEPS] = min(link[STEPS], np.ceil((task.goals.ends_at - start) / period - 1e-6))
    steps = int(link[STEPS])
    share = beam.caution * (min(1.0, 0.65 + 0.35 * elapsed / units.time) if beam.fresh else 1.0)
    sweep_link(vehicle, link, share, tree.lines, tree.path, beam.sweeps)
    contact, discomfort = _discomfort(vehicle, scene, beam.sweeps[:steps], start)
    if contact != CLEAR:
        return contact
    tree.nodes[slot] = child
    node = tree.nodes[slot]
    node.sample = tree.nodes[child.parent].sample + steps
    node.cost += discomfort * steps * period / units.time
    node.total += discomfort * steps * period / units.time
    for i in range(tree.states.shape[1]):
        tree.states[slot, i] = tree.path[steps, i]
    beam.progress[NODES] += 1
    return CLEAR


@inner_kernel
def _start_layer(tree: Tree, beam: Beam, order: Ints, length: float, speed: float) -> None:
    """Fit the coarse bins to the spread of the candidates that have a chance."""
    best = tree.children[order[0]]
    near, far, slow, fast = best.travel, best.travel, best.speed, best.speed
    for candidate in order:
        child = tree.children[candidate]
        if child.total > best.total + 400.0:
            break
        near, far, slow, fast = (
            min(near, child.travel),
            max(far, child.travel),
            min(slow, child.speed),
            max(fast, child.speed),
        )
    parts = math.sqrt(0.6 * beam.width)
    beam.grain[0], beam.grain[1] = (
        max((far - near) / parts, 0.2 * length),
        max((fast - slow) / parts, 0.4 * speed),
    )
    for round_ in range(ROUNDS):
        for slot in range(beam.bins.shape[1]):
            beam.bins[round_, slot] = 0


@lean_kernel
def pick(
    vehicle: Vehicle, scene: Scene, task: Task, tree: Tree, beam: Beam, order: Ints, first: int, tests: int
) -> bool:
    """Go on filling the layer that starts at the node `first`, for some tests. Tell whether it is complete.

    `order` lists the candidates, cheapest first.
    """
    progress, units = beam.progress, vehicle.preview.units
    if progress[CURSOR] == 0:
        _start_layer(tree, beam, order, units.length, units.speed)
    limit = progress[TESTS] + tests
    while progress[CURSOR] < ROUNDS * len(order):
        if progress[TESTS] >= limit:
            return False
        round_, rank = divmod(progress[CURSOR], len(order))
        if progress[NODES] - first >= _SHARES[round_] * beam.width:
            progress[CURSOR] = (round_ + 1) * len(order)
            continue
        progress[CURSOR] += 1
        child = tree.children[order[rank]]
        if child.parent < 0:  # tested already
            continue
        if round_ < ROUNDS - 1 and beam.bins[round_, _bin(beam, round_, child, units.length)] >= _TRIES * (
            1 + 3 * (round_ < 2)
        ):
            continue
        progress[TESTS] += 1
        contact = _admit(vehicle, scene, task, tree, beam, order[rank])
        if rank == 0 and contact != CLEAR:
            progress[CONTACT], progress[CONTACT_NODE] = contact, child.parent
        child.parent = -1
        for other in range(ROUNDS - 1):
            if contact == CLEAR or other == round_:
                beam.bins[other, _bin(beam, other, child, units.length)] += _TAKEN if contact == CLEAR else 1
    return True

"""Picks the next layer of the search from the candidates: cheap, unlike one another, and clear.

Only those that are picked are sliced and tested for collisions.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import further_on, relative_to
from controller.safety.chain import STEPS
from controller.safety.collision import CLEAR, Scene, first_contact, obstacle_contact
from controller.safety.occupancy import ACROSS, ALONG, COS, FROM_X, FROM_Y, SIN, TO_X, TO_Y
from controller.search.costs import braking_within
from controller.search.tree import WARM_START, SearchProblem, Tree
from controller.steering.cells import primitives_for
from controller.steering.steering import SteeringModel, sweep_link, write_link
from controller.steering.surrogate import Units
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

CURSOR, NODES, TESTS, CONTACT, CONTACT_NODE = range(5)
"""The slots of `Beam.progress`. The last two tell what last stood in the way, and of which node."""

# Each round takes the cheapest clear candidate of each bin, until the layer is full to its share.
# A row says how finely it tells them apart by travel, speed, side, angle to the lane, and cell.
_FINENESS = (
    (0.0, 0.0, 1.5, 0.0, 0.0),
    (1.0, 1.0, 0.0, 0.0, 0.0),
    (1.0, 0.5, 0.9, 5.0, 0.0),
    (1.0, 1.0, 2.5, 12.0, 1.0),
    (4.0, 4.0, 5.0, 30.0, 1.0),
)
_SHARES = (0.15, 0.45, 0.65, 0.87, 1.0, 0.25)  # the last round takes anything
_TRIES = (24, 24, 12, 6, 3)  # failed tests after which a bin is given up
ROUNDS = len(_SHARES)
_TAKEN = 1 << 20
_DEAD_END = -9  # like a contact, for a link after which no primitive can start
_ELBOW_ROOM, _HEADWAY, _GAP = 0.3, 0.5, 4.0
_GENTLY = 1.8  # a deceleration that passengers like


class Beam(NamedTuple):
    """The state of picking one layer, which can be interrupted."""

    width: int
    caution: float  # the share of the settled tracking error to leave room for
    fresh: bool  # whether the root is a measurement, from which that error must first build up
    progress: Ints
    bins: Ints  # (ROUNDS, size)
    grain: Floats  # the sizes of the coarse bins in travel and speed
    sweeps: Floats
    feeler: Floats  # a few sweeps of one body


@inner_kernel
def _bin(beam: Beam, round_: int, child: np.record, units: Units) -> int:
    """Candidates with the same answer count as alike in a round."""
    by_travel, by_speed, by_side, by_angle, by_cell = _FINENESS[round_]
    key = 7919 * math.floor(by_travel * child.travel / beam.grain[0])
    key += 104729 * math.floor(by_speed * child.speed / beam.grain[1] + 0.9)
    soon = 0.6 * units.time  # a swerve shows in the offset only after a while
    side = child.shift + child.offset + soon * (child.drift + soon * child.swerve / 2)
    key += 31 * math.floor(by_side * side / units.length + 0.5)
    key += 1013 * math.floor(by_angle * child.askew + 0.5) + 350377 * int(by_cell) * child.primitive
    return (key + 15485863 * (child.goal_margin > 0.0) + 611953 * child.sample) % beam.bins.shape[1]


@inner_kernel
def _closeness(scene: Scene, sweeps: Floats, start: float, period: float, room: float) -> tuple[int, float]:
    """What the sweeps touch, or else a cost per unit of time for passing close by."""
    if first_contact(scene, sweeps, start, period, room) == CLEAR:
        return CLEAR, 0.0
    if first_contact(scene, sweeps, start, period, room / 3) == CLEAR:
        return CLEAR, 1.0
    return first_contact(scene, sweeps, start, period, 0.0), 4.0


@inner_kernel
def _room_ahead(
    model: SteeringModel, scene: Scene, waypoints: np.ndarray, node: np.record, time: float, feeler: Floats
) -> float:
    """How far a node gets along its lane before it tailgates or meets an obstacle.

    Beyond a gentle braking distance, that counts as infinite.
    """
    units, body = model.surrogate.units, model.frame.bodies[0]
    duration = max(abs(node.speed) / (2 * _GENTLY * units.acceleration), 0.1 * units.time) / len(feeler)
    waypoint, beyond = (
        node.waypoint,
        relative_to(waypoints, node.waypoint, node.x, node.y)[0] + body[1] + _GAP * units.length / 2,
    )
    for k in range(len(feeler) + 1):
        waypoint, beyond = further_on(waypoints, waypoint, beyond + (k > 0) * abs(node.speed) * duration)
        ahead = min(k * duration, units.time)
        point, offset = waypoints[waypoint], node.offset + ahead * (node.drift + node.swerve * ahead / 3)
        x = point.x + point.cos * beyond - point.sin * offset
        y = point.y + point.sin * beyond + point.cos * offset
        if k > 0:
            feeler[k - 1, 0, TO_X], feeler[k - 1, 0, TO_Y] = x, y
        if k < len(feeler):
            sweep = feeler[k, 0]
            sweep[FROM_X], sweep[FROM_Y], sweep[COS], sweep[SIN] = x, y, point.cos, point.sin
            sweep[ALONG], sweep[ACROSS] = _GAP * units.length / 2, (body[3] - body[2]) / 2
    clear, blocked, pieces = 0, len(feeler) + 1, len(feeler)
    while blocked - clear > 1:
        if obstacle_contact(scene, feeler[:pieces], time - _HEADWAY * units.time, duration, 0.0) == CLEAR:
            clear = pieces
        else:
            blocked = pieces
        pieces = (clear + blocked) // 2
    return math.inf if clear == len(feeler) else (clear + 0.5) * abs(node.speed) * duration


@inner_kernel
def _admit(
    model: SteeringModel, scene: Scene, problem: SearchProblem, tree: Tree, beam: Beam, candidate: int
) -> int:
    """Test a candidate, and make it a node if it is clear."""
    child, slot, period = tree.children[candidate], beam.progress[NODES], model.frame.period
    link, elapsed = tree.links[slot], tree.nodes[child.parent].sample * period
    write_link(model, child.primitive, child.p, child.s, tree.states[child.parent], link)
    start, units = problem.start + elapsed, model.surrogate.units
    link[STEPS] = min(link[STEPS], np.ceil((problem.goals.ends_at - start) / period - 1e-6))
    steps = int(link[STEPS])
    growth = 0.15 + 0.6 * (elapsed + steps * period) / units.time if beam.fresh else 1.0
    share = beam.caution * min(1.0, growth)
    sweep_link(model, link, share, tree.lines, tree.path, beam.sweeps)
    if primitives_for(model.cells, child.primitive, tree.path[steps], tree.options.primitives) == 0:
        return _DEAD_END
    contact, discomfort = _closeness(scene, beam.sweeps[:steps], start, period, _ELBOW_ROOM * units.length)
    if contact != CLEAR:
        return contact
    tree.nodes[slot] = child
    node = tree.nodes[slot]
    node.sample = tree.nodes[child.parent].sample + steps
    node.room = _room_ahead(model, scene, problem.waypoints, node, start + steps * period, beam.feeler)
    if node.room < math.inf:
        discomfort += min(0.3 + 0.25 * braking_within(node.room, node.speed, units) ** 2, 4.0)
    node.cost += discomfort * steps * period / units.time
    node.total += discomfort * steps * period / units.time
    for i in range(tree.states.shape[1]):
        tree.states[slot, i] = tree.path[steps, i]
    beam.progress[NODES] += 1
    return CLEAR


@inner_kernel
def _start_layer(tree: Tree, beam: Beam, order: Ints, length: float, speed: float) -> None:
    """Fit the coarse bins to the spread of the candidates that have a chance."""
    best = tree.children[order[min(1, len(order) - 1)]]  # the first may be the loyal one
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


@inner_kernel
def _note_contact(nodes: np.ndarray, progress: Ints, contact: int, parent: int) -> None:
    """Keep the first obstacle of the latest layer that met one, or else the road's edge."""
    is_later = nodes[progress[CONTACT_NODE]].sample < nodes[parent].sample
    if contact != _DEAD_END and (progress[CONTACT] < 0 or (contact >= 0 and is_later)):
        progress[CONTACT], progress[CONTACT_NODE] = contact, parent


@lean_kernel
def pick(
    model: SteeringModel,
    scene: Scene,
    problem: SearchProblem,
    tree: Tree,
    beam: Beam,
    order: Ints,
    first: int,
    tests: int,
) -> bool:
    """Go on filling the layer that starts at the node `first`, for some tests. Tell whether it is complete.

    `order` lists the candidates, best first. If there is room for all, all are tested.
    """
    progress, units, takes_all = beam.progress, model.surrogate.units, len(order) <= beam.width
    if progress[CURSOR] == 0 and takes_all:
        progress[CURSOR] = (ROUNDS - 1) * len(order)
    elif progress[CURSOR] == 0:
        _start_layer(tree, beam, order, units.length, units.speed)
    limit = progress[TESTS] + tests
    while progress[CURSOR] < ROUNDS * len(order):
        if progress[TESTS] >= limit:
            return False
        round_, rank = divmod(progress[CURSOR], len(order))
        if progress[NODES] - first >= _SHARES[round_] * beam.width and not takes_all:
            progress[CURSOR] = (round_ + 1) * len(order)
            continue
        progress[CURSOR] += 1
        child = tree.children[order[rank]]
        if child.parent < 0:  # tested already
            continue
        if round_ < ROUNDS - 1 and beam.bins[round_, _bin(beam, round_, child, units)] >= _TRIES[round_]:
            continue
        progress[TESTS] += 1
        contact = _admit(model, scene, problem, tree, beam, order[rank])
        if contact != CLEAR:
            _note_contact(tree.nodes, progress, contact, child.parent)
        child.parent = -1
        for other in range(0 if takes_all or child.move == WARM_START else ROUNDS - 1):
            if contact == CLEAR or other == round_:
                beam.bins[other, _bin(beam, other, child, units)] += _TAKEN if contact == CLEAR else 1
    return True

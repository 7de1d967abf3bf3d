"""Picks the search's next layer: candidates that are cheap, unlike one another, and clear of obstacles.

A candidate is sliced and tested for collisions only when its turn comes, so most never are.
L, T, V and A are the vehicle's `Units` of length, time, speed and acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.routing.waypoints import further_on, relative_to
from controller.safety.chain import STEPS
from controller.safety.collision import CLEAR, Scene, first_contact, obstacle_contact
from controller.safety.occupancy import ACROSS, ALONG, COS, FROM_X, FROM_Y, SIN, TO_X, TO_Y
from controller.search import weights
from controller.search.costs import braking_within
from controller.search.goals import TIME_TOLERANCE
from controller.search.obedience import way_to_stop
from controller.search.tree import WARM_START, SearchProblem, Tree
from controller.steering.cells import primitives_for
from controller.steering.steering import SteeringModel, sweep_link, write_link
from controller.steering.surrogate import Units
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inlined_kernel, inner_kernel, lean_kernel

# The slots of `Beam.progress`:
CURSOR = 0  # how far the picking of this layer has come: round · candidates + rank
NODES = 1  # the number of nodes in the tree
TESTS = 2  # the number of candidates tested so far
CONTACT = 3  # what last stood in the way, as a collision test names it
CONTACT_NODE = 4  # and the node whose child met it

# A layer is filled in rounds. Each round sorts the candidates into bins, and takes the cheapest clear one of
# each bin. Coarse rounds come first, so that other sides and speeds survive even while they cost more.
# A row gives a round's resolution; 0 ignores the quantity. The last round has no bins, and takes by cost.
_RESOLUTION = (
    # bins per step of this layer in travel, and in speed; bins per L aside; bins per unit of
    # `sin_to_lane`; 1 to tell primitives apart
    (0.0, 0.0, 1.5, 0.0, 0.0),
    (1.0, 1.0, 0.0, 0.0, 0.0),
    (1.0, 0.5, 0.9, 5.0, 0.0),
    (1.0, 1.0, 2.5, 12.0, 1.0),
    (4.0, 4.0, 5.0, 30.0, 1.0),
)
_SHARES = (0.15, 0.45, 0.65, 0.87, 1.0, 0.25)  # of the width; a round ends once the layer is this full
_TRIES = (24, 24, 12, 6, 3)  # failed tests after which a round gives a bin up; a coarse bin holds more to try
ROUNDS = len(_SHARES)
_TAKEN = 1 << 20  # marks a bin that has its node, by exceeding all `_TRIES`
_TESTED = -1
_DEAD_END = -9  # in place of a contact, for a link after which no primitive can start

_SIDE_LOOK_AHEAD = 0.6  # T; bins use the offset this much later, since a swerve shows only after a while
_SPEED_BIN_SHIFT = 0.9  # bins; the first edge lies just above zero, which parts standing from driving
_COST_RANGE = 400.0  # candidates that cost this much more than the best do not stretch the bins
_BINS_PER_NODE = 0.6  # bins of travel times bins of speed, per node of the width; leaves nodes for the sides
_MIN_TRAVEL_BIN, _MIN_SPEED_BIN = 0.2, 0.4  # L and V; smaller differences are not worth a node

# From a measurement, the tracking error starts small. These give its share of the settled error.
INITIAL_ERROR_SHARE = 0.15
ERROR_GROWTH = 0.6  # per T; less lets plans start closer to obstacles, and more of them fail the proof

PREFERRED_CLEARANCE = 0.3  # L beyond the tracking error; passing closer is allowed, at a cost
# Following another vehicle. Larger values keep further back, and so fit into fewer gaps.
HEADWAY = 0.5  # T
_STANDSTILL_GAP = 4.0  # L
_GENTLE_BRAKING = 1.8  # A; an obstacle beyond the distance that this needs is no reason to slow down
_SHORTEST_PROBE = 0.1  # T; gives the probe a duration even at rest

PROBE_SWEEPS = 12
"""The pieces of the probe that measures the free distance. More resolve it more finely, and take longer."""


class Beam(NamedTuple):
    """The state of picking one layer, kept so that the work can be interrupted."""

    width: int  # the most nodes in a layer
    error_share: float  # the share of the settled tracking error to leave room for
    from_measurement: bool  # whether the root is a measurement, from which that error must first build up
    progress: Ints  # in the slots named above
    bins: Ints  # (ROUNDS, size): hash tables of each bin's failed tests, plus `_TAKEN` once it has its node
    slots: Ints  # (ROUNDS, candidates): each one's place in those, or `_TESTED`
    sweeps: Floats  # work space for the sweeps of one link
    probe: Floats  # (PROBE_SWEEPS, 1, SWEEP): work space for `_free_distance`


@inlined_kernel
def _write_slots(
    beam: Beam, candidate: int, child: np.record, steps: tuple[float, float], units: Units
) -> None:
    """Find a candidate's bin in each round. The large factors are primes that hash the bin's indices."""
    soon = _SIDE_LOOK_AHEAD * units.time
    side = (
        child.lane_offset + child.offset + soon * (child.offset_rate + soon * child.offset_acceleration / 2)
    )
    for round_ in range(ROUNDS - 1):
        by_travel, by_speed, by_side, by_angle, by_primitive = _RESOLUTION[round_]
        key = 7919 * math.floor(by_travel * child.travel / steps[0])
        key += 104729 * math.floor(by_speed * child.speed / steps[1] + _SPEED_BIN_SHIFT)
        key += 31 * math.floor(by_side * side / units.length + 0.5)
        key += (
            1013 * math.floor(by_angle * child.sin_to_lane + 0.5)
            + 350377 * int(by_primitive) * child.primitive
        )
        key += 15485863 * (child.goal_margin > 0.0) + 611953 * child.sample
        beam.slots[round_, candidate] = key % beam.bins.shape[1]
    beam.slots[ROUNDS - 1, candidate] = 0


@inner_kernel
def _contact_or_cost(
    scene: Scene, sweeps: Floats, start: float, period: float, clearance: float
) -> tuple[int, float]:
    """What the sweeps touch, or `CLEAR`, and the cost per T for passing within `clearance` metres of it."""
    if first_contact(scene, sweeps, start, period, clearance) == CLEAR:
        return CLEAR, 0.0
    if first_contact(scene, sweeps, start, period, clearance / 3) == CLEAR:
        return CLEAR, weights.PASSING_CLOSE
    return first_contact(scene, sweeps, start, period, margin=0.0), weights.PASSING_VERY_CLOSE


@inner_kernel
def _free_distance(
    model: SteeringModel, scene: Scene, waypoints: np.ndarray, node: np.record, time: float, probe: Floats
) -> float:
    """The metres that a node gets along its lane before it follows an obstacle too closely.

    A box as long as the standstill gap probes the lane in front of the vehicle, at the node's speed and one
    headway early. Bisection finds its first contact. Beyond a gentle braking distance the answer is infinite.
    """
    units, body = model.surrogate.units, model.frame.outline
    braking_time = abs(node.speed) / (
        2 * _GENTLE_BRAKING * units.acceleration
    )  # that distance, at a steady speed
    duration = max(braking_time, _SHORTEST_PROBE * units.time) / len(probe)
    waypoint = node.waypoint
    beyond = (
        relative_to(waypoints, waypoint, node.x, node.y)[0] + body[1] + _STANDSTILL_GAP * units.length / 2
    )
    for k in range(len(probe) + 1):
        waypoint, beyond = further_on(waypoints, waypoint, beyond + (k > 0) * abs(node.speed) * duration)
        ahead = min(k * duration, units.time)  # the lateral motion is taken to die away within 1 T
        point = waypoints[waypoint]
        offset = node.offset + ahead * (node.offset_rate + node.offset_acceleration * ahead / 3)
        x = point.x + point.cos * beyond - point.sin * offset
        y = point.y + point.sin * beyond + point.cos * offset
        if k > 0:
            probe[k - 1, 0, TO_X], probe[k - 1, 0, TO_Y] = x, y
        if k < len(probe):
            sweep = probe[k, 0]
            sweep[FROM_X], sweep[FROM_Y], sweep[COS], sweep[SIN] = x, y, point.cos, point.sin
            sweep[ALONG], sweep[ACROSS] = _STANDSTILL_GAP * units.length / 2, (body[3] - body[2]) / 2
    start = time - HEADWAY * units.time
    clear, blocked, pieces = 0, len(probe) + 1, len(probe)
    while blocked - clear > 1:
        if obstacle_contact(scene, probe[:pieces], start, duration, margin=0.0) == CLEAR:
            clear = pieces
        else:
            blocked = pieces
        pieces = (clear + blocked) // 2
    return math.inf if clear == len(probe) else (clear + 0.5) * abs(node.speed) * duration


@inner_kernel
def _admit(
    model: SteeringModel, scene: Scene, problem: SearchProblem, tree: Tree, beam: Beam, candidate: int
) -> int:
    """Test a candidate, and make it a node if it is clear. Returns `CLEAR`, the contact or `_DEAD_END`."""
    child, slot, period = tree.children[candidate], beam.progress[NODES], model.frame.period
    link, elapsed = tree.links[slot], tree.nodes[child.parent].sample * period
    write_link(model, child.primitive, child.p, child.s, tree.states[child.parent], link)
    start, units = problem.start + elapsed, model.surrogate.units
    link[STEPS] = min(link[STEPS], np.ceil((problem.goals.ends_at - start) / period - TIME_TOLERANCE))
    steps = int(link[STEPS])
    growth = 1.0
    if beam.from_measurement:
        growth = INITIAL_ERROR_SHARE + ERROR_GROWTH * (elapsed + steps * period) / units.time
    share = beam.error_share * min(1.0, growth)
    sweep_link(model, link, share, tree.lines, tree.path, beam.sweeps)
    if primitives_for(model.cells, child.primitive, tree.path[steps], tree.options.primitives) == 0:
        return _DEAD_END
    contact, cost_rate = _contact_or_cost(
        scene, beam.sweeps[:steps], start, period, PREFERRED_CLEARANCE * units.length
    )
    if contact != CLEAR:
        return contact
    tree.nodes[slot] = child
    node = tree.nodes[slot]
    node.sample = tree.nodes[child.parent].sample + steps
    node.free_distance = _free_distance(
        model, scene, problem.waypoints, node, start + steps * period, beam.probe
    )
    if node.free_distance < math.inf:
        braking = braking_within(node.free_distance, node.speed, units)
        cost_rate += min(weights.CLOSING_IN + weights.CLOSING_IN_BRAKING * braking**2, weights.CLOSING_IN_MAX)
    node.free_distance = min(node.free_distance, way_to_stop(problem, units, node, start + steps * period))
    node.cost += cost_rate * steps * period / units.time
    node.total += cost_rate * steps * period / units.time
    for i in range(tree.states.shape[1]):
        tree.states[slot, i] = tree.path[steps, i]
    beam.progress[NODES] += 1
    return CLEAR


@inner_kernel
def _start_layer(tree: Tree, beam: Beam, order: Ints, units: Units) -> None:
    """Sort the candidates into empty bins, whose size fits the spread of those that have a chance."""
    best = tree.children[order[min(1, len(order) - 1)]]  # the first may be the warm start, whatever it costs
    near, far, slow, fast = best.travel, best.travel, best.speed, best.speed
    for candidate in order:
        child = tree.children[candidate]
        if child.total > best.total + _COST_RANGE:
            break
        near, far = min(near, child.travel), max(far, child.travel)
        slow, fast = min(slow, child.speed), max(fast, child.speed)
    parts = math.sqrt(_BINS_PER_NODE * beam.width)
    steps = (
        max((far - near) / parts, _MIN_TRAVEL_BIN * units.length),
        max((fast - slow) / parts, _MIN_SPEED_BIN * units.speed),
    )
    for candidate in range(len(order)):  # in the order of memory, which the rounds would jump about in
        _write_slots(beam, candidate, tree.children[candidate], steps, units)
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
    """Go on filling the layer that starts at the node `first`, and test at most `tests` candidates.

    `order` lists the candidates, best first. If the layer has room for all, all are tested.
    Returns whether the layer is complete.
    """
    progress, slots, takes_all = beam.progress, beam.slots, len(order) <= beam.width
    if progress[CURSOR] == 0 and len(order):
        _start_layer(tree, beam, order, model.surrogate.units)
        progress[CURSOR] = (ROUNDS - 1) * len(order) if takes_all else 0
    limit, (begun, done) = progress[TESTS] + tests, divmod(progress[CURSOR], max(len(order), 1))
    for round_ in range(begun, ROUNDS):
        for rank in range(done if round_ == begun else 0, len(order)):
            if progress[TESTS] >= limit:
                progress[CURSOR] = round_ * len(order) + rank
                return False
            if progress[NODES] - first >= _SHARES[round_] * beam.width and not takes_all:
                break
            candidate = order[rank]
            slot = slots[round_, candidate]
            if slot == _TESTED or (round_ < ROUNDS - 1 and beam.bins[round_, slot] >= _TRIES[round_]):
                continue
            progress[TESTS] += 1
            child, contact = tree.children[candidate], _admit(model, scene, problem, tree, beam, candidate)
            if contact != CLEAR:
                _note_contact(tree.nodes, progress, contact, child.parent)
            # A new node takes its bin in every round, and a failure counts in this round only.
            # The warm start takes no bin, so that it does not shut out a better node like it.
            for other in range(ROUNDS):
                if child.move != WARM_START and (contact == CLEAR or other == round_):
                    beam.bins[other, slots[other, candidate]] += _TAKEN if contact == CLEAR else 1
                slots[other, candidate] = _TESTED
    return True

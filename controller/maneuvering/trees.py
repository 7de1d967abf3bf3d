"""Hybrid A* from both ends: one tree of moves grows from the start, and another back from the goal.

Steps and cells shrink where the walls are near. The two trees need only come close to each other, since the
optimiser closes the gap.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.maneuvering.clearance import Margin, Walls, clearance_at, margin_at
from controller.maneuvering.estimates import Field, Turns, time_between, way_from
from controller.maneuvering.kinematics import Moves, advance
from controller.maneuvering.queue import Queue, pop, push, queue_for
from controller.safety.chain import Frame, wrapped
from controller.safety.occupancy import body_centre
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel

COST, GAP, TRAVEL, STATE = range(4)
"""The columns of a node's values: its cost in seconds, its clearance, the travel to it, and its state."""

PARENT, MOVE, SLOT, IS_EXPANDED, NEXT = range(5)
"""The columns of a node's indices. `SLOT` is that of its cell, and `NEXT` another node in its block."""

_STEP = 1.5  # cells; long enough to leave one by its diagonal
_TURN_CELL = 0.45  # of the turn in one step at full lock, so that half of that reaches another cell
_TOWED_CELL = 2.0  # turn cells; the towed states matter less
_CELL_PER_GAP = 2.0  # a cell is up to this many times the room to spare
_CHECKS = 3  # along a step near a wall
_BASIN = 60  # the first nodes grow in all directions alike, so that the other tree finds some to meet
_MEETING_GAP = 0.5  # of the clearance: how far two nodes may be apart to the side and yet meet
_ALONG_MOVE = 3.0  # and so many times further along the last move, which is only a matter of timing
_MISS_COST = 3.0  # closing a gap costs like so many times its size in travel
_IMPATIENCE = 1500  # the greed doubles over so many expansions, since the estimate is evidently too low
_MOST_IMPATIENT = 4.0  # up to this factor
_LESSER = 0.7  # of the detour or the time for turning, whichever is less; without it one hides the other
_CROWDING = 0.3  # coarse cells per root of the nodes in a block, so that no dead end takes up all of a search
_HALVINGS = 3  # of a step that meets a wall, to find how much of it fits
_MOST_MET = 24  # nodes that are compared in one block
_SLOWEST = 0.03  # of a move's pace, however near the walls are


class Settings(NamedTuple):
    """How finely one search looks. All lengths are in metres."""

    coarse: float  # the cell in the open
    fine: float  # the smallest cell
    meeting: float  # the widest gap between two nodes that meet
    margin: Margin
    caution: float  # s; the clearance beyond the margin that each m/s of pace needs
    greed: float  # the weight of the estimate


class Tree(NamedTuple):
    """The nodes of one direction. It grows back in time if its `direction` is -1."""

    direction: float
    values: Floats
    indices: Ints
    counts: Ints  # (2,): nodes, and those of them that were expanded
    queue: Queue
    cells: Ints  # a hash table: rows of a cell's key and its cheapest node
    blocks: Ints  # the same for the larger blocks in which nodes meet, with the latest node and their number
    field: Field  # the way to the other end
    aim: Floats  # a state at the other end
    aims_at_heading: bool
    spare: Floats  # (3, n)


def tree_for(direction: int, capacity: int, field: Field, aim: Floats, aims_at_heading: bool) -> Tree:
    """Allocate a tree without nodes."""
    slots = 1 << (2 * capacity).bit_length()
    return Tree(
        direction=float(direction),
        values=np.empty((capacity, STATE + len(aim))),
        indices=np.empty((capacity, NEXT + 1), dtype=np.int64),
        counts=np.zeros(2, dtype=np.int64),
        queue=queue_for(capacity),
        cells=np.zeros((slots, 2), dtype=np.int64),
        blocks=np.zeros((slots, 3), dtype=np.int64),
        field=field,
        aim=np.ascontiguousarray(aim),
        aims_at_heading=aims_at_heading,
        spare=np.zeros((3, len(aim))),
    )


class Ground(NamedTuple):
    """What both trees grow in."""

    frame: Frame
    moves: Moves
    turns: Turns
    walls: Walls
    settings: Settings
    top_pace: float  # m/s
    top_speed: float  # m/s; without the share of the turns in the pace
    top_turn: float  # rad per metre of travel
    best: Floats  # (3,): the cost of the best meeting so far, and its nodes in the forward and backward tree


@inner_kernel
def _mixed(key: int, part: int) -> int:
    return (key ^ part) * 6364136223846793005 + 1442695040888963407  # Knuth's multiplier; it wraps round


@inner_kernel
def _slot(table: Ints, key: int) -> int:
    """The row that has a key, or else the empty one where it belongs. A key is odd, and so never 0."""
    slot = (key >> 24) & (len(table) - 1)
    while table[slot, 0] != key and table[slot, 0] != 0:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inner_kernel
def _cell_for(ground: Ground, state: Floats, gap: float) -> float:
    settings, cell = ground.settings, ground.settings.coarse
    to_spare = gap - margin_at(ground.frame, settings.margin, state)
    while cell > settings.fine and cell > _CELL_PER_GAP * to_spare:
        cell /= 2
    return cell


@inner_kernel
def _cell_key(ground: Ground, state: Floats, cell: float, move: int) -> int:
    frame, moves = ground.frame, ground.moves
    turn = _TURN_CELL * _STEP * cell * ground.top_turn
    key = _mixed(round(ground.settings.coarse / cell), 7)
    key = _mixed(_mixed(key, round(state[frame.x] / cell)), round(state[frame.y] / cell))
    key = _mixed(key, round(wrapped(state[frame.heading]) / turn))
    for i in moves.towed:
        key = _mixed(key, round(state[i] / (_TOWED_CELL * turn)))
    return _mixed(key, 1 if move < len(moves.twists) and moves.twists[move, 0] < 0.0 else 0) | 1


@inner_kernel
def _block_key(ground: Ground, state: Floats, corner: int) -> int:
    """The block of a state if `corner` is -1. From 0 to 7 it gives the eight blocks that are nearest."""
    frame, size = ground.frame, 4 * ground.settings.meeting
    headings = max(4, int(2 * math.pi * ground.moves.radius / size * 2))
    key = 0
    for axis, place in enumerate(
        (state[frame.x] / size, state[frame.y] / size, state[frame.heading] / (2 * math.pi) * headings)
    ):
        index = round(place) if corner < 0 else math.floor(place) + ((corner >> axis) & 1)
        key = _mixed(key, index % headings if axis == 2 else index)
    return key | 1


@inner_kernel
def _add(ground: Ground, tree: Tree, parent: int, move: int, cost: float, gap: float, travel: float) -> int:
    """Make a node of the state `tree.spare[0]` if it is the best in an open cell. Give its index, or -1."""
    frame, state, node = ground.frame, tree.spare[0], tree.counts[0]
    key = _cell_key(ground, state, _cell_for(ground, state, gap), move)
    slot = _slot(tree.cells, key)
    rival = tree.cells[slot, 1]
    if node == len(tree.values) or (
        tree.cells[slot, 0] and (tree.values[rival, COST] <= cost or tree.indices[rival, IS_EXPANDED])
    ):
        return -1
    x, y = body_centre(frame, state)
    way = way_from(tree.field, x, y)
    if way == math.inf and parent >= 0:
        return -1
    first, second = (state, tree.aim) if tree.direction > 0 else (tree.aim, state)
    free = time_between(frame, ground.turns, first, second, ground.top_speed, tree.aims_at_heading)
    straight = math.hypot(first[frame.x] - second[frame.x], first[frame.y] - second[frame.y])
    detour, turning = (way - straight) / ground.top_speed, free - straight / ground.top_speed
    estimate = straight / ground.top_speed + max(detour, turning) + _LESSER * max(min(detour, turning), 0.0)
    values, indices = tree.values[node], tree.indices[node]
    values[COST], values[GAP], values[TRAVEL] = cost, gap, travel
    for i in range(len(state)):
        values[STATE + i] = state[i]
    tree.cells[slot, 0], tree.cells[slot, 1] = key, node
    key = _block_key(ground, state, -1)
    block = _slot(tree.blocks, key)
    indices[PARENT], indices[MOVE], indices[SLOT], indices[IS_EXPANDED] = parent, move, slot, 0
    indices[NEXT] = tree.blocks[block, 1] if tree.blocks[block, 0] else -1
    tree.blocks[block, 0], tree.blocks[block, 1] = key, node
    tree.blocks[block, 2] += 1
    estimate += _CROWDING * math.sqrt(tree.blocks[block, 2]) * ground.settings.coarse / ground.top_speed
    tree.counts[0] += 1
    greed = ground.settings.greed * min(1 + tree.counts[1] / _IMPATIENCE, _MOST_IMPATIENT)
    push(tree.queue, cost / greed + estimate, node)
    return node


@inner_kernel
def _meet(ground: Ground, tree: Tree, node: int, other: Tree) -> None:
    """Look for nodes of the other tree near a node, and note the cheapest way through both."""
    frame, moves, mine = ground.frame, ground.moves, tree.values[node]
    state, move = mine[STATE:], tree.indices[node, MOVE]
    cos, sin = math.cos(state[frame.heading]), math.sin(state[frame.heading])
    for corner in range(8):
        block = _slot(other.blocks, _block_key(ground, state, corner))
        twin = other.blocks[block, 1] if other.blocks[block, 0] else -1
        for _ in range(_MOST_MET):
            if twin < 0:
                break
            theirs = other.values[twin]
            dx, dy = theirs[STATE + frame.x] - state[frame.x], theirs[STATE + frame.y] - state[frame.y]
            turn = moves.radius * wrapped(theirs[STATE + frame.heading] - state[frame.heading])
            squared, cost = dx * dx + dy * dy + turn * turn, mine[COST] + theirs[COST]
            cost += math.sqrt(squared) / ground.top_pace
            if move < len(moves.twists):
                twist, their_move = moves.twists[move], other.indices[twin, MOVE]
                along = twist[0] * (cos * dx + sin * dy) + twist[1] * (cos * dy - sin * dx) + twist[2] * turn
                squared -= along * along * (1 - _ALONG_MOVE**-2)
                cost += moves.changes[their_move, move]
            for i in moves.towed:
                squared += (moves.radius * (theirs[STATE + i] - state[i])) ** 2
            allowed = min(ground.settings.meeting, _MEETING_GAP * min(mine[GAP], theirs[GAP]))
            cost += _MISS_COST * math.sqrt(max(squared, 0.0)) / ground.top_pace
            if squared <= allowed * allowed and cost < ground.best[0]:
                ground.best[0] = cost
                ground.best[1], ground.best[2] = (node, twin) if tree.direction > 0 else (twin, node)
            twin = other.indices[twin, NEXT]


@inner_kernel
def _expand(ground: Ground, tree: Tree, node: int, other: Tree) -> None:
    frame, moves, settings, parent = ground.frame, ground.moves, ground.settings, tree.values[node]
    state, far = tree.spare[0], 2 * settings.coarse
    least = min(margin_at(frame, settings.margin, parent[STATE:]), parent[GAP])
    step = _STEP * _cell_for(ground, parent[STATE:], parent[GAP])
    checks = 1 if parent[GAP] > step else _CHECKS
    for move in range(len(moves.twists)):
        for i in range(len(state)):
            state[i] = parent[STATE + i]
        gap, travel, piece, halvings = far, 0.0, step / checks, 0
        while travel < step - piece / 2 and halvings <= _HALVINGS * (settings.fine < settings.coarse / 2):
            trial = tree.spare[2]
            for i in range(len(state)):
                trial[i] = state[i]
            is_within = advance(frame, moves, move, tree.direction * piece, trial, tree.spare[1])
            room = clearance_at(frame, ground.walls, trial, far)[0] if is_within else -math.inf
            if room >= least:
                for i in range(len(state)):
                    state[i] = trial[i]
                gap, travel = room, travel + piece
            if room < least or halvings:
                piece, halvings = piece / 2, halvings + 1
        if travel < settings.fine:
            continue
        pace = max((gap - least) / settings.caution, _SLOWEST * moves.paces[move])
        cost = travel * max(moves.costs[move], 1 / pace) + moves.changes[tree.indices[node, MOVE], move]
        child = _add(ground, tree, node, move, parent[COST] + cost, gap, travel)
        if child >= 0:
            _meet(ground, tree, child, other)


@lean_kernel
def grow(ground: Ground, tree: Tree, other: Tree, roots: Floats, move: int, expansions: int) -> bool:
    """Add any `roots`, which come from a `move`, and expand some nodes. Tell whether more can be."""
    for root in roots:
        for i in range(len(root)):
            tree.spare[0, i] = root[i]
        gap = clearance_at(ground.frame, ground.walls, root, 2 * ground.settings.coarse)[0]
        node = _add(ground, tree, -1, move, 0.0, gap, 0.0)
        if node >= 0:
            _meet(ground, tree, node, other)
    while expansions > 0 and tree.queue.size[0] > 0 and tree.counts[0] < len(tree.values):
        is_basin = tree.counts[1] < min(_BASIN, tree.counts[0])
        node = tree.counts[1] if is_basin else pop(tree.queue)[1]
        if is_basin or (node >= _BASIN and tree.cells[tree.indices[node, SLOT], 1] == node):
            tree.indices[node, IS_EXPANDED] = 1
            _expand(ground, tree, node, other)
            tree.counts[1], expansions = tree.counts[1] + 1, expansions - 1
    return tree.queue.size[0] > 0 and tree.counts[0] < len(tree.values)


class Path(NamedTuple):
    """N + 1 states, their clearances, and the N moves and travels that lead from each to the next."""

    states: Floats
    gaps: Floats
    moves: Ints
    travels: Floats


def path_of(ground: Ground, forward: Tree, backward: Tree) -> Path:
    """The way through the best meeting. The gap is left within one step."""
    out, back = (
        _branch(tree, int(node)) for tree, node in zip((forward, backward), ground.best[1:], strict=True)
    )
    out, heading = out[::-1], STATE + ground.frame.heading
    first, second = forward.values[out], backward.values[back]
    second[:, heading] += 2 * np.pi * np.rint((first[-1, heading] - second[0, heading]) / (2 * np.pi))
    moves = np.concatenate([forward.indices[out[1:], MOVE], backward.indices[back[:-1], MOVE]])
    travels = np.concatenate([first[1:, TRAVEL], second[:-1, TRAVEL]])
    # Of the two nodes that meet, one stays: the root if either is one.
    values = np.vstack([first[:-1], second] if len(back) == 1 else [first, second[1:]])
    if not len(moves):
        values, moves = np.vstack([first, second]), np.array([ground.moves.twists[:, 0].argmax()])
        travels = np.array([ground.settings.meeting])
    return Path(values[:, STATE:], values[:, GAP], moves, travels)


def _branch(tree: Tree, node: int) -> Ints:
    nodes = [node]
    while (node := tree.indices[node, PARENT]) >= 0:
        nodes.append(node)
    return np.array(nodes)

"""A beam search for a nominal plan, whose work can be spread over many cycles.

Each layer adds one link: `expansion` makes the candidates, and `beam` picks those that become nodes.
L, T and V are the vehicle's `Units` of length, time and speed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.rules.phases import RED, YELLOW, shown_at
from controller.rules.stop_lines import AT_LINE, QUEUE
from controller.safety.chain import ALPHA
from controller.safety.collision import CLEAR
from controller.safety.occupancy import SWEEP
from controller.safety.surroundings import Surroundings
from controller.search import weights
from controller.search.beam import (
    CONTACT,
    CONTACT_NODE,
    CURSOR,
    NODES,
    PROBE_SWEEPS,
    ROUNDS,
    TESTS,
    Beam,
    pick,
)
from controller.search.costs import LAG_DURATION
from controller.search.expansion import expand
from controller.search.goals import FULL_MARGIN, TIME_TOLERANCE
from controller.search.hindrance import Hindrance, LastContact
from controller.search.moves import ALL_MOVES, USUAL_MOVES
from controller.search.tree import NODE, WARM_START, SearchProblem, Tree
from controller.steering.nominal_plan import Scratch, is_at_rest
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats, Ints

Cost = Callable[[Floats, Floats, Floats], Floats]
"""From the times (N,), positions (N, 2) and speeds (N,) of some nodes to a further cost per second (N,)."""

# Work is counted in collision tests of one candidate, and not by the clock, so that runs repeat exactly.
_TESTS_PER_PIECE = 32  # between two looks at the budget; fewer keep a deadline better, with more overhead
_CHILDREN_PER_TEST = 7  # making this many candidates counts as one test
_TESTS_PER_CALL = 8  # and calling `pick` from Python counts as this many
_WORK_PER_NODE = (5, 10)  # as a rule, and in a thorough search
_HELD_NODES_PER_PIECE = 4 * _TESTS_PER_PIECE  # nodes that only repeat their move have one child each

# Between two decisions each node repeats its move. Longer holds make the search cheaper and coarser.
_NEAR_FUTURE = 6.0  # T from the root; this part of a plan is the likeliest to be driven
_HOLD_NEAR, _HOLD_FAR = 0.4, 0.65  # T; the least time between decisions within that part, and beyond it

_BEYOND_GOAL = 4.0  # T to search on after the arrival, so that the goal is not met just before a dead end
_MAX_LAYERS = 160  # bounds time and memory for a library of very short primitives
_LAYER_RESERVE = 1.1  # times the layers that the horizon needs, since a layer that fails is tried again
_BIN_SLOTS_PER_NODE = 16  # the hash tables are this sparse, so that two bins seldom share a slot

# A chain has stalled if it ends more slowly than this, away from its goal.
_STALL_TIME = 4.0  # T over which the mean speed is taken
_STALL_SPEED = 2.0  # V
_AT_GOAL = 2.0  # L; nearer to the goal's region, a halt is taken for waiting for its time window

# `Search.best` ranks chains by these, which are far enough apart to act almost as priorities.
_NO_ARRIVAL = 1e6  # for a chain that meets no goal
_SHORTFALL_WITHOUT_ARRIVAL = 1e4  # per T by which such a chain is shorter than the longest
_SHORTFALL = 100.0  # the same for a chain that meets a goal
_ESTIMATE_SHARE = 0.15  # of the estimate, without an arrival; in full it would reward a run-up to a block
_LONGER = 1e-3  # of a goal margin per period, which only decides between chains that miss alike


@dataclass(frozen=True)
class Effort:
    """How hard a search tries.

    Attributes
    ----------
    width
        The most nodes in a layer.
    horizon
        How far it looks ahead, in T.
    error_share
        The share of the settled tracking error that it leaves room for. With less it finds narrower gaps,
        in which the proof is likelier to fail.
    thorough
        Whether it tries the rare moves too in the near future, and there decides anew after every link.
    focused
        Whether it stays near the warm start.
    care
        The weight of comfort and of keeping to the lane. With less, it heads for the goal more directly,
        and may speed up beyond the limit on comfort.
    depth
        How much further into a goal's region it aims, in L, in case that something stands at the entrance.
    """

    width: int
    horizon: float
    error_share: float = 1.0
    thorough: bool = False
    focused: bool = False
    care: float = 1.0
    depth: float = 0.0

    @property
    def work_per_link(self) -> int:
        """What a layer takes, as a rule."""
        return self.width * _WORK_PER_NODE[self.thorough]


@dataclass(frozen=True, eq=False)
class Root:
    """Where a search starts.

    Attributes
    ----------
    state : (n,)
        The reference state.
    waypoints
        The waypoints that the state may belong to. Each gets a root node.
    acceleration, lateral_acceleration
        Along the path and to its left, in m/s². The first link's jerk is measured against them.
    arrival
        The time, in seconds, at which a goal was met on the way here; infinite if none was.
    served
        The line with a stop sign at which the vehicle has stood, or -1.
    is_measured
        Whether the state is a measurement, and not the end of earlier links.
    """

    state: Floats
    waypoints: Sequence[int]
    acceleration: float
    lateral_acceleration: float
    arrival: float
    served: int
    is_measured: bool


@dataclass(frozen=True, eq=False)
class Found:
    """A chain of a search, and its nodes from the root on. `NominalPlan` explains the other fields."""

    chain: Floats
    nodes: np.ndarray
    arrival: float
    complete: bool
    doubtful: bool
    is_held: bool

    @property
    def margin(self) -> float:
        """The searched chain's goal margin, in tracking errors."""
        return float(self.nodes[-1]["goal_margin"])


class Search:
    """One search. `run` does the work, and `best` gives the best chain so far at any time."""

    def __init__(
        self,
        model: SteeringModel,
        surroundings: Surroundings,
        problem: SearchProblem,
        scratch: Scratch,
        root: Root,
        effort: Effort,
        cost: Cost | None,
    ) -> None:
        self._model, self._surroundings, self._problem, self._cost = model, surroundings, problem, cost
        shortest = model.tables.steps.min() * model.frame.period
        self._layers = min(_MAX_LAYERS, math.ceil(_LAYER_RESERVE * problem.horizon / shortest) + 2)
        capacity, columns = len(root.waypoints) + self._layers * effort.width, ALPHA + model.tables.factors
        self._tree = Tree(
            nodes=np.empty(capacity, dtype=NODE),
            states=np.empty((capacity, len(root.state))),
            links=np.empty((capacity, columns)),
            children=np.empty(max(effort.width, len(root.waypoints)) * (ALL_MOVES + 1), dtype=NODE),
            options=scratch.options,
            lines=scratch.lines,
            path=scratch.path,
            link=np.empty(columns),
        )
        self._beam = Beam(
            width=effort.width,
            error_share=float(effort.error_share),
            from_measurement=root.is_measured,
            progress=np.zeros(CONTACT_NODE + 1, dtype=np.int64),
            bins=np.empty((ROUNDS, _BIN_SLOTS_PER_NODE * effort.width + 1), dtype=np.int64),
            slots=np.empty((ROUNDS, len(self._tree.children)), dtype=np.int64),
            sweeps=scratch.sweeps,
            probe=np.empty((PROBE_SWEEPS, 1, SWEEP)),
        )
        self._beam.progress[NODES], self._beam.progress[CONTACT] = len(root.waypoints), CLEAR
        self._add_roots(root)
        self._effort, self._stuck, self.layer = effort, False, 0
        self.expected_links = min(self._layers, max(problem.goals.ends_at - problem.start, 0.0) / shortest)

    def _add_roots(self, root: Root) -> None:
        """Write the first layer: one node at the root's state for each of its waypoints."""
        frame, count = self._model.frame, len(root.waypoints)
        nodes, lanes = self._tree.nodes[:count], self._problem.waypoints[root.waypoints]
        nodes[:] = np.zeros((), dtype=NODE)
        x, y = root.state[frame.x], root.state[frame.y]
        nodes["parent"], nodes["primitive"] = -1, -1
        nodes["waypoint"], nodes["x"], nodes["y"] = root.waypoints, x, y
        nodes["offset"] = lanes["cos"] * (y - lanes["y"]) - lanes["sin"] * (x - lanes["x"])
        nodes["lane_offset"] = -nodes["offset"]
        nodes["acceleration"], nodes["lateral_acceleration"] = root.acceleration, root.lateral_acceleration
        nodes["goal_margin"] = FULL_MARGIN if root.arrival < math.inf else -math.inf
        nodes["arrival"], nodes["served"], nodes["goal"] = root.arrival, root.served, -1
        nodes["total"], nodes["free_distance"], nodes["move"] = 2 * weights.GOAL_MISSED, math.inf, WARM_START
        self._tree.states[:count] = root.state

    def run(self, coarseness: int = 1) -> Iterator[int]:
        """Search in small pieces, and yield the work that each took, in collision tests.

        The pieces are `coarseness` times as large as usual, which changes no result.
        The caller keeps the iterator. Kept here, it would form a cycle that holds the tree's memory for long.
        """
        model, problem, tree = self._model, self._problem, self._tree
        first, progress, decided = 0, self._beam.progress, -math.inf
        for layer in range(self._layers):
            last, count, self.layer = int(progress[NODES]), 0, layer
            elapsed = tree.nodes[first]["sample"] * model.frame.period / model.surrogate.units.time
            moves = self._move_count(elapsed, held=elapsed - decided)
            if moves:
                decided, batch = elapsed, _TESTS_PER_PIECE * _CHILDREN_PER_TEST // moves
            else:
                batch = _HELD_NODES_PER_PIECE
            batch *= coarseness
            for start in range(first, last, batch):
                before = count
                count = expand(model, problem, tree, start, min(start + batch, last), moves, count)
                yield 1 + (count - before) // _CHILDREN_PER_TEST
            if self._cost is not None and count:
                self._add_user_cost(tree.children[:count], self._cost)
            children = tree.children[:count]
            if self._effort.focused:
                children["total"] += self._deviation_cost(children)
            order = np.where(children["move"] == WARM_START, -np.inf, children["total"]).argsort()
            progress[CURSOR], complete = 0, count == 0
            while not complete:
                before = int(progress[TESTS])
                complete = self.pick(order, last, coarseness * _TESTS_PER_PIECE)
                yield _TESTS_PER_CALL + int(progress[TESTS]) - before
            if progress[NODES] == last and not moves:  # repeating the moves led nowhere, so decide now
                decided = -math.inf
                continue
            first = last
            if progress[NODES] == first:
                self._stuck = True
                return
            if self._is_finished(first + int(tree.nodes["total"][first : progress[NODES]].argmin())):
                return

    def pick(self, order: Ints, first: int, tests: int) -> bool:
        """`beam.pick` for this search."""
        return pick(
            self._model, self._surroundings.scene, self._problem, self._tree, self._beam, order, first, tests
        )

    def _move_count(self, elapsed: float, held: float) -> int:
        """How many moves to try `elapsed` T after the root; 0 to keep those that have lasted `held` T."""
        if self._effort.thorough and elapsed < _NEAR_FUTURE:
            return ALL_MOVES
        hold = _HOLD_NEAR if elapsed < _NEAR_FUTURE or self._effort.thorough else _HOLD_FAR
        return USUAL_MOVES if held > hold else 0

    def _deviation_cost(self, children: np.ndarray) -> Floats | float:
        """The cost of each child's distance from the warm start at the same sample."""
        warm_start, frame = self._problem.warm_start, self._model.frame
        if len(children) == 0 or children["sample"].max() >= len(warm_start):
            return 0.0
        x, y = warm_start[children["sample"], frame.x], warm_start[children["sample"], frame.y]
        squared = (children["x"] - x) ** 2 + (children["y"] - y) ** 2
        return weights.FOCUS * squared / self._model.surrogate.units.length**2

    def _add_user_cost(self, children: np.ndarray, cost: Cost) -> None:
        """Add the user's cost over each child's link. The estimate expects that rate to last a while."""
        period, positions = self._model.frame.period, np.column_stack([children["x"], children["y"]])
        rates = cost(self._problem.start + period * children["sample"], positions, children["speed"].copy())
        seconds = period * self._model.tables.steps[children["primitive"]]
        children["cost"] += rates * seconds
        children["total"] += rates * (seconds + LAG_DURATION * self._model.surrogate.units.time)

    def _is_finished(self, index: int) -> bool:
        """Whether the search can stop, given the best node of its last layer."""
        problem, node = self._problem, self._tree.nodes[index]
        elapsed = node["sample"] * self._model.frame.period
        extra_time = _BEYOND_GOAL * self._model.surrogate.units.time
        beyond = (
            node["goal_margin"] > 0
            and problem.start + elapsed >= max(node["arrival"], problem.start) + extra_time
        )
        return (
            self._is_complete(index)
            or elapsed >= problem.horizon
            or (beyond and math.isfinite(problem.goals.ends_at))
        )

    def _is_complete(self, index: int) -> bool:
        """Whether the chain to a node needs no extension. See `NominalPlan.complete`."""
        problem, node = self._problem, self._tree.nodes[index]
        if math.isfinite(problem.goals.ends_at):
            return bool(
                problem.start + node["sample"] * self._model.frame.period
                >= problem.goals.ends_at - TIME_TOLERANCE
            )
        done = node["goal_margin"] > 0 or len(problem.goals.targets) == 0
        return bool(done and is_at_rest(self._model.surrogate.rest_bounds, self._tree.states[index]))

    def best(self) -> Found | None:
        """The best chain so far: one that meets a goal if any does, and then a long and cheap one."""
        progress, period = self._beam.progress, self._model.frame.period
        nodes = self._tree.nodes[: progress[NODES]]
        samples, arrived = nodes["sample"], (nodes["goal_margin"] > 0) & (nodes["has_run_red"] == 0)
        short = (samples.max() - samples) * period / self._model.surrogate.units.time
        estimates = nodes["total"] - nodes["cost"]
        scores = nodes["cost"] + np.where(arrived, 1.0, _ESTIMATE_SHARE) * estimates
        scores += np.where(arrived, _SHORTFALL * short, _NO_ARRIVAL + _SHORTFALL_WITHOUT_ARRIVAL * short)
        return self._found(int(np.where(nodes["parent"] < 0, np.inf, scores).argmin()))

    def nearest_miss(self) -> Found | None:
        """The chain that comes nearest to a goal, among those that go on long enough after that."""
        nodes, period = self._tree.nodes[: self._beam.progress[NODES]], self._model.frame.period
        is_long = nodes["sample"] >= nodes["sample"].max() - self._model.surrogate.units.time / period
        is_long &= (nodes["goal"] >= 0) & (nodes["has_run_red"] == 0)
        margins = np.where(is_long, nodes["goal_margin"] + _LONGER * nodes["sample"], -np.inf)
        return self._found(int(margins.argmax())) if is_long.any() else None

    def _found(self, index: int) -> Found | None:
        """The chain to a node. None for a root."""
        parents, lineage = self._tree.nodes["parent"], [index]
        while (parent := int(parents[lineage[-1]])) >= 0:
            lineage.append(parent)
        if len(lineage) == 1:
            return None
        chain, nodes = self._tree.links[lineage[-2::-1]], self._tree.nodes[lineage[::-1]]
        node, complete = nodes[-1], self._is_complete(index)
        if node["goal_margin"] > 0 and not node["has_run_red"]:
            may_miss = bool(node["goal_margin"] < 1)  # the tracking error can exceed the margin
            return Found(chain, nodes, float(node["arrival"]), complete, doubtful=may_miss, is_held=False)
        has_goals, is_held = len(self._problem.goals.targets) > 0, self._is_held(nodes)
        is_lost = (
            has_goals if complete else self._stuck or node["total"] - node["cost"] >= weights.GOAL_MISSED
        )
        is_lost |= bool(node["has_run_red"]) or (has_goals and not is_held and self._is_stalled(nodes[::-1]))
        return Found(chain, nodes, math.inf, complete, doubtful=bool(is_lost), is_held=is_held)

    def _is_held(self, nodes: np.ndarray) -> bool:
        """Whether a chain may end in the queue for a light that is not green, or has only just turned so.

        One that has stood first in line through a long green is held by something else.
        """
        problem, units, last = self._problem, self._model.surrogate.units, nodes[-1]
        if last["line"] < 0 or not 0 < last["line_gap"] < QUEUE * units.length:
            return False

        def holds(time: float) -> bool:
            times = (time, time - _STALL_TIME * units.time)
            return any(
                shown_at(problem.signals, int(last["line"]), each)[0] in (YELLOW, RED) for each in times
            )

        stands = (nodes["line_gap"] < AT_LINE * units.length) & (
            last["travel"] - nodes["travel"] < units.length
        )
        samples = [*nodes["sample"][stands][::4].tolist(), int(last["sample"])]
        return all(holds(problem.start + sample * self._model.frame.period) for sample in samples)

    def _is_stalled(self, lineage: np.ndarray) -> bool:
        """Whether a chain, given as its nodes in reverse, ends in a long halt short of its goal."""
        units, last = self._model.surrogate.units, lineage[0]
        seconds = (last["sample"] - lineage["sample"]) * self._model.frame.period
        earlier = lineage["travel"][seconds >= _STALL_TIME * units.time]
        waypoint = self._problem.waypoints[last["waypoint"]]
        is_there = waypoint["goal"] >= 0 and waypoint["enter"] < _AT_GOAL * units.length
        return bool(
            len(earlier)
            and last["travel"] - earlier[0] < _STALL_SPEED * _STALL_TIME * units.length
            and not is_there
        )

    def hindrance(self) -> Hindrance | None:
        """What last stood in the search's way, with the time and the position of the node that met it."""
        contact, node = int(self._beam.progress[CONTACT]), self._tree.nodes[self._beam.progress[CONTACT_NODE]]
        if contact == CLEAR:
            return None
        time = self._problem.start + node["sample"] * self._model.frame.period
        other, stands = self._surroundings.describe(contact), contact < len(self._surroundings.standing)
        return LastContact(
            text=f"the search found no way past {other}" if stands else f"{other} is in the way",
            stands=stands,
            position=(float(node["x"]), float(node["y"])),
            time=float(time),
            obstacle=self._surroundings.name_of(contact),
        )

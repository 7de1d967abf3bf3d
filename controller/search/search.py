"""A beam search for a guide, which can be spread over many cycles."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controller.safety.chain import ALPHA
from controller.safety.collision import CLEAR
from controller.safety.occupancy import SWEEP
from controller.safety.surroundings import Surroundings
from controller.search.beam import CONTACT, CONTACT_NODE, CURSOR, NODES, ROUNDS, TESTS, Beam, pick
from controller.search.costs import MISSED
from controller.search.goals import SURE
from controller.search.hindrance import Hindrance
from controller.search.moves import ALL_MOVES, USUAL_MOVES, expand
from controller.search.tree import NODE, WARM_START, SearchProblem, Tree
from controller.steering.nominal_plan import Scratch, is_calm
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

Cost = Callable[[Floats, Floats, Floats], Floats]
"""From the times (N,), positions (N, 2) and speeds (N,) of some nodes to a further cost per second."""

_TESTS = 32  # the work between two looks at the budget; its unit is the test of one candidate
_MOVES_PER_TEST, _CALL = 7, 8  # what making candidates, and the call of a kernel, come to in that unit
_FOCUS = 25.0
_NEAR = 6.0  # units of time within which a search decides more often
_AFTERMATH = 4.0  # units of time to look beyond the goal
_MOST_LAYERS = 160


@dataclass(frozen=True)
class Effort:
    """How many nodes a layer keeps, how many units of time it looks ahead, and its `Beam.caution`.

    A `thorough` search tries rare moves too, and decides anew after every primitive, however short.
    A `focused` one stays near the last guide.
    """

    width: int
    horizon: float
    caution: float = 1.0
    thorough: bool = False
    focused: bool = False


@dataclass(frozen=True, eq=False)
class Root:
    """Where a search starts: a reference state, and the waypoints that it may belong to."""

    state: Floats
    waypoints: Sequence[int]
    acceleration: float
    sideways: float
    arrival: float
    fresh: bool


@dataclass(frozen=True, eq=False)
class Found:
    """The best chain of a search, and the waypoint at its end. `Guide` explains the other fields."""

    chain: Floats
    waypoint: int
    arrival: float
    complete: bool
    doubtful: bool


class Search:
    """One search, whose best chain can be asked for at any time."""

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
        self._layers = min(_MOST_LAYERS, math.ceil(1.1 * problem.horizon / shortest) + 2)
        capacity, columns = len(root.waypoints) + self._layers * effort.width, ALPHA + model.tables.factors
        self._tree = Tree(
            np.empty(capacity, dtype=NODE),
            np.empty((capacity, len(root.state))),
            np.empty((capacity, columns)),
            np.empty(max(effort.width, len(root.waypoints)) * (ALL_MOVES + 1), dtype=NODE),
            scratch.options,
            scratch.lines,
            scratch.path,
            np.empty(columns),
        )
        progress = np.array([0, len(root.waypoints), 0, CLEAR, 0])
        bins = np.empty((ROUNDS, 16 * effort.width + 1), dtype=np.int64)
        self._beam = Beam(
            effort.width,
            float(effort.caution),
            root.fresh,
            progress,
            bins,
            np.empty(2),
            scratch.sweeps,
            np.empty((12, 1, SWEEP)),
        )
        self._plant(root)
        self._effort, self._stuck = effort, False

    def _plant(self, root: Root) -> None:
        frame, count = self._model.frame, len(root.waypoints)
        nodes, lanes = self._tree.nodes[:count], self._problem.waypoints[root.waypoints]
        nodes[:] = np.zeros((), dtype=NODE)
        x, y = root.state[frame.x], root.state[frame.y]
        nodes["parent"], nodes["primitive"], nodes["waypoint"], nodes["x"], nodes["y"] = (
            -1,
            -1,
            root.waypoints,
            x,
            y,
        )
        nodes["offset"] = lanes["cos"] * (y - lanes["y"]) - lanes["sin"] * (x - lanes["x"])
        nodes["shift"] = -nodes["offset"]
        nodes["acceleration"], nodes["sideways"] = root.acceleration, root.sideways
        nodes["goal_margin"], nodes["arrival"] = SURE if root.arrival < math.inf else -math.inf, root.arrival
        nodes["total"], nodes["room"], nodes["move"] = 2 * MISSED, math.inf, WARM_START
        self._tree.states[:count] = root.state

    def run(self) -> Iterator[int]:
        """Search in small pieces, and give the work that each took.

        The caller keeps the iterator. Kept here, it would form a cycle that holds the tree's memory for long.
        """
        model, problem, tree, beam = self._model, self._problem, self._tree, self._beam
        first, progress, decided = 0, beam.progress, -math.inf
        for _ in range(self._layers):
            last, count = int(progress[NODES]), 0
            elapsed = tree.nodes[first]["sample"] * model.frame.period / model.surrogate.units.time
            moves = self._moves(elapsed, elapsed - decided)
            decided, batch = (elapsed, _TESTS * _MOVES_PER_TEST // moves) if moves else (decided, 4 * _TESTS)
            for start in range(first, last, batch):
                before, count = (
                    count,
                    expand(model, problem, tree, start, min(start + batch, last), moves, count),
                )
                yield 1 + (count - before) // _MOVES_PER_TEST
            if self._cost is not None and count:
                self._charge(tree.children[:count], self._cost)
            children = tree.children[:count]
            if self._effort.focused:
                children["total"] += self._distraction(children)
            order = np.where(children["move"] == WARM_START, -np.inf, children["total"]).argsort()
            progress[CURSOR], complete = 0, count == 0
            while not complete:
                before = int(progress[TESTS])
                complete = pick(model, self._surroundings.scene, problem, tree, beam, order, last, _TESTS)
                yield _CALL + int(progress[TESTS]) - before
            if progress[NODES] == last and not moves:  # repeating the moves led nowhere, so decide now
                decided = -math.inf
                continue
            first = last
            if progress[NODES] == first:
                self._stuck = True
                return
            if self._is_finished(first + int(tree.nodes["total"][first : progress[NODES]].argmin())):
                return

    def _moves(self, elapsed: float, held: float) -> int:
        """How many moves to try, or none to hold the last ones. Far ahead, they are held longer."""
        if self._effort.thorough and elapsed < _NEAR:
            return ALL_MOVES
        return USUAL_MOVES if held > (0.4 if elapsed < _NEAR or self._effort.thorough else 0.65) else 0

    def _distraction(self, children: np.ndarray) -> Floats | float:
        """A toll on the distance from the last guide."""
        nominal, frame = self._problem.warm_start, self._model.frame
        if len(children) == 0 or children["sample"].max() >= len(nominal):
            return 0.0
        x, y = nominal[children["sample"], frame.x], nominal[children["sample"], frame.y]
        squared = (children["x"] - x) ** 2 + (children["y"] - y) ** 2
        return _FOCUS * squared / self._model.surrogate.units.length**2

    def _charge(self, children: np.ndarray, cost: Cost) -> None:
        """Add the user's cost, and expect its rate to last for a while."""
        period, positions = self._model.frame.period, np.column_stack([children["x"], children["y"]])
        rates = np.asarray(
            cost(self._problem.start + period * children["sample"], positions, children["speed"].copy())
        )
        if rates.shape != children.shape or not np.isfinite(rates).all():
            raise InputError(f"the cost function must give {len(children)} finite numbers, found {rates}")
        seconds = period * self._model.tables.steps[children["primitive"]]
        children["cost"] += rates * seconds
        children["total"] += rates * (seconds + self._model.surrogate.units.time)

    def _is_finished(self, index: int) -> bool:
        problem, node = self._problem, self._tree.nodes[index]
        elapsed = node["sample"] * self._model.frame.period
        aftermath = _AFTERMATH * self._model.surrogate.units.time
        beyond = (
            node["goal_margin"] > 0
            and problem.start + elapsed >= max(node["arrival"], problem.start) + aftermath
        )
        return (
            self._is_complete(index)
            or elapsed >= problem.horizon
            or (beyond and math.isfinite(problem.goals.ends_at))
        )

    def _is_complete(self, index: int) -> bool:
        problem, node = self._problem, self._tree.nodes[index]
        if math.isfinite(problem.goals.ends_at):
            return bool(
                problem.start + node["sample"] * self._model.frame.period >= problem.goals.ends_at - 1e-6
            )
        done = node["goal_margin"] > 0 or len(problem.goals.targets) == 0
        return bool(done and is_calm(self._model.surrogate.calm, self._tree.states[index]))

    def best(self) -> Found | None:
        """The best chain so far: one that meets a goal if any does, and then a long and cheap one."""
        progress, period = self._beam.progress, self._model.frame.period
        nodes = self._tree.nodes[: progress[NODES]]
        samples, arrived = nodes["sample"], nodes["goal_margin"] > 0
        short = (samples.max() - samples) * period / self._model.surrogate.units.time
        # The estimate counts for little, or a run-up to a block would earn its reward for speed.
        estimates = nodes["total"] - nodes["cost"]
        scores = nodes["cost"] + np.where(arrived, 1.0, 0.15) * estimates
        scores += np.where(arrived, 100 * short, 1e6 + 1e4 * short)
        index = int(np.where(nodes["parent"] < 0, np.inf, scores).argmin())
        node, parents, links = nodes[index], nodes["parent"], []
        if node["parent"] < 0:
            return None
        complete, at = self._is_complete(index), index
        while parents[at] >= 0:
            links.append(at)
            at = parents[at]
        chain, waypoint = self._tree.links[links[::-1]], int(node["waypoint"])
        if arrived[index]:
            return Found(chain, waypoint, float(node["arrival"]), complete, bool(node["goal_margin"] < 1))
        has_goals = len(self._problem.goals.targets) > 0
        is_lost = has_goals if complete else self._stuck or estimates[index] >= MISSED
        is_lost |= has_goals and self._is_stalled(nodes[links])
        return Found(chain, waypoint, math.inf, complete, bool(is_lost))

    def _is_stalled(self, lineage: np.ndarray) -> bool:
        """Whether a chain, given from its end backwards, ends in a long halt short of its goal."""
        units, last = self._model.surrogate.units, lineage[0]
        seconds = (last["sample"] - lineage["sample"]) * self._model.frame.period
        earlier = lineage["travel"][seconds >= _AFTERMATH * units.time]
        waypoint = self._problem.waypoints[last["waypoint"]]
        is_there = waypoint["goal"] >= 0 and waypoint["enter"] < 2 * units.length
        return bool(
            len(earlier) and last["travel"] - earlier[0] < 2 * _AFTERMATH * units.length and not is_there
        )

    def hindrance(self) -> Hindrance | None:
        """What last stood in the search's way, with the time and the position of the node that met it."""
        contact, node = int(self._beam.progress[CONTACT]), self._tree.nodes[self._beam.progress[CONTACT_NODE]]
        if contact == CLEAR:
            return None
        text, name = (
            f"{self._surroundings.describe(contact)} is in the way",
            self._surroundings.name_of(contact),
        )
        time = self._problem.start + node["sample"] * self._model.frame.period
        return Hindrance(text, (float(node["x"]), float(node["y"])), float(time), name)

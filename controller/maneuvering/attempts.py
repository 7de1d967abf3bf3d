"""The attempts to reach a pose: each is planned over several cycles, and is warier after a setback."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.maneuvering.abilities import Abilities
from controller.maneuvering.maneuverer import Maneuver, Maneuverer, NoWay
from controller.maneuvering.site import Edges, edges_at, road_bounds
from controller.safety.surroundings import Surroundings
from controller.world.world import Goal
from zonoplan._base.arrays import Floats

_MENDS = 2  # setbacks in a row after which the path is not mended any more, but sought anew
_MOST_SETBACKS = 8  # in a row; by then the margin has grown so much that more tries would differ in nothing
_BLOCKED = 0.7  # of the clearance that a maneuver needs; with less, another is sought
_PROGRESS = 2  # links; a setback so much nearer to the end than all before it starts a new row


class Attempts:
    """Plans one maneuver after another.

    Attributes
    ----------
    pieces
        The work that is left of the planning under way, if any is.
    result
        What the last planning gave.
    diversion
        A maneuver that was planned under way, until it is taken up or dropped.
    """

    def __init__(self, abilities: Abilities, goals: Sequence[Goal]) -> None:
        self._maneuverer, self._goals = Maneuverer(abilities, goals), goals
        self._states, self._link_periods = abilities.kinematics.holds.states, abilities.link_periods
        self._heading = abilities.model.frame.heading
        self.forget()

    def forget(self) -> None:
        """Start afresh."""
        self.pieces: Iterator[int] | None = None
        self.result: Maneuver | NoWay | None = None
        self.diversion: Maneuver | None = None
        self._edges: Edges | None = None
        self._is_new = False  # whether edges that its planning did not know of are in the maneuver's way
        self._setbacks, self._least_left = 0, math.inf

    def is_in_range(self, around: Surroundings, state: Floats) -> bool:
        """Whether the goals are near enough to a state for the grids of a maneuver."""
        return self._maneuverer.corners(road_bounds(around), state) is not None

    def is_outdated(self, around: Surroundings, time: float) -> bool:
        """Whether other things stand in the world than the last planning knew of."""
        return self._edges is None or not edges_at(around, time).are_like(self._edges)

    def is_met(self, state: Floats) -> bool:
        """Whether a measured state meets a goal, as far as the last maneuver can tell."""
        result, targets = self.result, self._maneuverer.targets
        return isinstance(result, Maneuver) and any(
            targets.is_met(goal, state[: self._states], result.site) for goal in self._goals
        )

    def begin(self, around: Surroundings, time: float, run_out: Floats) -> None:
        """Start to plan from the knots of a stop."""
        self._edges, self._setbacks, self._least_left = edges_at(around, time), 0, math.inf
        self.result, self.pieces, self._is_new = None, self._planning(self._edges, run_out, None, 0, 0), False

    def is_blocked(self, around: Surroundings, time: float, ahead: Floats) -> bool:
        """Take in what stands in the world, and tell whether it is in the way of the states (N, n) ahead."""
        if not isinstance(self.result, Maneuver) or self._edges is None:
            return False
        if not (edges := edges_at(around, time)).are_like(self._edges):
            self._edges, self.result, self._is_new = edges, self._maneuverer.among(self.result, edges), True
        elif not self._is_new:
            return False
        self._is_new = self._maneuverer.room(self.result, ahead[:, : self._states]) < _BLOCKED
        return self._is_new

    def divert(self, run_out: Floats) -> None:
        """Start to plan under way, from the knots of a stop. The maneuver in hand stays the `result`."""

        def diverting(edges: Edges) -> Iterator[int]:
            found = yield from self._maneuverer.plan(edges, run_out, 0, is_hurried=True)
            self.diversion, self.pieces = found if isinstance(found, Maneuver) else None, None

        self.pieces = None if self._edges is None else diverting(self._edges)

    def rejoined(self, driven: int, state: Floats) -> Maneuver | None:
        """The rest of the newest maneuver after `driven` periods, bent to start at a state."""
        old = self.diversion or self.result
        return (
            self._maneuverer.rejoin(old, driven, state[: self._states]) if isinstance(old, Maneuver) else None
        )

    def errors(self, states: Floats, state: Floats) -> Floats:
        """How far a state is from each of some others (N, n), in radii or the like."""
        errors, heading = (states - state)[:, : self._states], self._heading
        errors[:, heading] = (errors[:, heading] + np.pi) % (2 * np.pi) - np.pi
        return np.asarray(np.linalg.norm(errors / self._maneuverer.targets.scale, axis=1))

    def resume(self, run_out: Floats, driven: int, *, is_setback: bool) -> None:
        """Start to plan from rest, after the last maneuver was given up `driven` periods into it.

        It is no setback to have stopped for something that moves.
        """
        old, edges, self.result, self.pieces = self.result, self._edges, None, None
        if self._is_new:
            self._edges = None  # which makes it outdated
        if self._is_new or edges is None or not isinstance(old, Maneuver):
            return
        left = old.knots[:-1, -1].sum() - driven
        if left <= self._least_left - _PROGRESS * self._link_periods:
            self._setbacks, self._least_left = 0, left
        self._setbacks += is_setback
        if self._setbacks > _MOST_SETBACKS:
            self.result = NoWay()
        else:
            mended = old if self._setbacks <= _MENDS else None
            self.pieces = self._planning(edges, run_out, mended, driven, int(is_setback and left > 0))

    def _planning(
        self, edges: Edges, run_out: Floats, old: Maneuver | None, driven: int, warier: int
    ) -> Iterator[int]:
        result: Maneuver | NoWay | None = None
        if old is not None:
            state = np.array(run_out[0, : self._states])
            result = yield from self._maneuverer.mend(old, driven, state, warier)
        if result is None:
            result = yield from self._maneuverer.plan(edges, run_out, max(0, self._setbacks - 1))
        self.result, self.pieces = result, None

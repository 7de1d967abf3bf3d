"""Turns a searched chain into a smooth twin that has as much room, and meets its goal at least as surely."""

import math
from collections.abc import Generator, Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from controller.safety.chain import ALPHA, PRIMITIVE, X, Y
from controller.safety.collision import CLEAR, Scene
from controller.search.goals import TIME_TOLERANCE
from controller.search.search import Cost, Found
from controller.search.tree import SearchProblem
from controller.smoothing import stage
from controller.smoothing.corridor import Corridor
from controller.smoothing.descent import Trial, descent_for, pass_back, roll_out
from controller.smoothing.room import Room, best_margin
from controller.smoothing.stage import DEVIATIONS, FRONT, REAR, SHAPE, SPEED, WAY
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Bools, Floats

_ROUNDS = 9  # of descending, testing and narrowing; by then the corridor is a thousandth of its width
_PATIENCE = 2  # failed tests of a link, after which it may have a little less room, and is pinned
_FIRST_ITERATIONS, _ITERATIONS = 10, 5  # of a descent, at most
_STEPS = (1.0, 0.4, 0.12, 0.03)  # the shares of an iteration's step that are tried
_BOLD_STEP = _STEPS[1]  # from the best trial so far, this one is taken even if it costs more
_CONVERGED = 0.01  # of the cost; an iteration that gains less is the last
_DAMPING, _MORE_DAMPING = 0.02, 30.0  # per squared scale of a parameter, and its factor after a failed step
_LINKS_PER_PIECE = 8  # of a backward pass
_WORK_OF_PASSING_BACK = 2  # for each link, in tests of the search
_LINKS_PER_WORK = 6  # of a roll-out
_WORK_OF_A_ROUND = 15  # what NumPy takes to narrow the corridor
_SPARE_TIME = 2.0  # `Units.time` from the searched arrival to the goal's deadline
_SURE = 1.0  # tracking errors; a twin need keep no larger goal margin
_DEARER = 0.3  # per `Units.time`, by which the user's cost may rise along the twin


class Smoother:
    """One chain's. `run` does the work.

    Parameters
    ----------
    path : (samples, n)
        The searched chain's reference.

    Attributes
    ----------
    twin
        The smooth chain, once there is one. It may meet a goal that the searched one misses.
    has_room
        Whether it leaves room for all of the settled tracking error.
    """

    def __init__(
        self,
        model: SteeringModel,
        scratch: Scratch,
        problem: SearchProblem,
        found: Found,
        path: Floats,
        corridor: Corridor,
        scene: Scene,
        cost: Cost | None,
    ) -> None:
        self._model, self._scratch, self._problem, self._found = model, scratch, problem, found
        self._path, self._scene, self._user_cost = path, scene, cost
        self._corridor, self._descent = corridor, descent_for(model, len(found.chain))
        self._trial, self._spare = self._searched(), self._searched()
        self.twin: Found | None = None
        self.has_room = False

    def _searched(self) -> Trial:
        frame, cells, nodes, chain = (
            self._model.frame,
            self._model.cells,
            self._found.nodes,
            self._found.chain,
        )
        points = np.zeros((len(nodes), len(self._descent.point)))
        states, primitives = self._path[nodes["sample"]], chain[:, PRIMITIVE].astype(np.int64)
        points[:, :SPEED], points[:, SPEED] = states[:, [frame.x, frame.y, frame.heading]], nodes["speed"]
        points[:, stage.ALONG], points[:, stage.ACROSS] = nodes["acceleration"], nodes["lateral_acceleration"]
        points[:, :2] -= self._corridor.origin
        points[:, SHAPE:-2] = states[:, cells.shape_states]
        for column, d in zip((-2, -1), self._model.surrogate.control_parameters.tolist(), strict=True):
            if d >= 0:
                points[:-1, column] = (
                    cells.middle[primitives, d] + cells.half[primitives, d] * chain[:, ALPHA + d]
                )
        return Trial(points, nodes["sample"][1:].copy(), np.zeros((len(chain), DEVIATIONS)), chain.copy())

    def run(self, *, is_measured: bool, seeks_goal: bool) -> Iterator[int]:
        """Smooth in small pieces, and yield the work that each took, in the search's collision tests.

        Parameters
        ----------
        is_measured
            As in `Root`.
        seeks_goal
            Whether the twin is to meet the goal that the searched chain has come nearest to, and has missed.
        """
        model, found, corridor, last = self._model, self._found, self._corridor, self._found.nodes[-1]
        has_goal = last["goal"] >= 0 and (seeks_goal or found.arrival < math.inf)
        goal, arrival = int(last["goal"]), float(last["arrival"])
        # With time to spare, the twin may arrive when it likes. It is held to the goal if it misses that.
        is_free = has_goal and not seeks_goal and self._has_time(goal, arrival)
        if has_goal and not is_free:
            self._aim_at(goal, arrival)
        room = Room(model, self._scratch, found.chain, self._problem.start, is_measured=is_measured)
        yield from room.measure(self._scene)
        corridor.push(room.ways_out(self._scene))
        yield from self._pass_back(self._trial, _DAMPING)  # whose feedback keeps the first roll-out in place
        failures = np.zeros(len(found.chain), dtype=np.int64)
        for round_ in range(_ROUNDS):
            if not (yield from self._descend(_ITERATIONS if round_ else _FIRST_ITERATIONS)):
                return
            twin = self._trial._replace(chain=self._trial.chain.copy())
            twin.chain[:, X : Y + 1] += corridor.origin
            contacts = room.contacts(self._scene, twin.chain, twin.samples, failures >= _PATIENCE)
            yield room.work
            is_left, is_dearer = corridor.is_left(twin.deviations), self._is_dearer(twin)
            yield _WORK_OF_A_ROUND
            if not (is_left | is_dearer | (contacts != CLEAR)).any():
                self.twin = self._judged(twin, has_goal=bool(has_goal))
                if self.twin is None and is_free:
                    self._aim_at(goal, arrival)
                    is_free = False
                    continue
                self.has_room = self.twin is not None and room.is_full(self._scene, twin.chain)
                return
            failures += (touches := contacts != CLEAR)
            is_timely = (contacts >= len(self._scene.fixed.reach)) | (twin.samples >= len(self._path) - 2)
            is_stubborn = is_dearer | (touches & (failures > _PATIENCE))
            corridor.narrow(touches & ~is_timely & ~is_stubborn, twin.deviations, (REAR, FRONT))
            corridor.narrow(touches & is_timely & ~is_stubborn, twin.deviations, (WAY, REAR, FRONT))
            corridor.pin(is_stubborn, twin.deviations)
            corridor.stiffen(is_left)

    def _has_time(self, goal: int, arrival: float) -> bool:
        spare = self._problem.goals.targets[goal]["until"] - arrival
        return bool(spare > _SPARE_TIME * self._model.surrogate.units.time)

    def _aim_at(self, goal: int, time: float) -> None:
        """Have the link that is under way at a time meet a goal then."""
        samples, stages = self._found.nodes["sample"], self._corridor.course.stages
        sample = (time - self._problem.start) / self._model.frame.period
        link = min(max(int(samples.searchsorted(sample - TIME_TOLERANCE)) - 1, 0), len(stages) - 1)
        stages["goal"][link], stages["goal_step"][link] = (
            goal,
            min(round(sample - samples[link]), stages["steps"][link]),
        )

    def _descend(self, iterations: int) -> Generator[int, None, bool]:
        """Improve the trial. Tell whether the library holds it at all.

        A step often runs into a penalty that was not yet active. It is then taken all the same, since the
        next one knows that penalty, and a short step would only creep up to it.
        """
        least = cost = self._roll_out(0.0)
        if not cost < math.inf:
            return False
        self._trial, self._spare = self._spare, self._trial
        best, damping = deepcopy(self._trial), _DAMPING
        for _ in range(iterations):
            yield from self._pass_back(self._trial, damping)
            for step in _STEPS:
                yield 1 + len(self._found.chain) // _LINKS_PER_WORK
                after = self._roll_out(step)
                if after < cost or (step == _BOLD_STEP and cost <= least and after < math.inf):
                    break
            else:
                damping *= _MORE_DAMPING
                continue
            self._trial, self._spare = self._spare, self._trial
            cost, gain = after, 1 - after / least
            if after < least:
                best, least = deepcopy(self._trial), after
            if abs(gain) < _CONVERGED * step:
                break
        self._trial = best
        return True

    def _roll_out(self, step: float) -> float:
        return roll_out(self._model, self._corridor.course, self._descent, self._trial, self._spare, step)

    def _pass_back(self, trial: Trial, damping: float) -> Iterator[int]:
        self._descent.value[:] = 0.0
        for last in range(len(trial.chain), 0, -_LINKS_PER_PIECE):
            first = max(last - _LINKS_PER_PIECE, 0)
            pass_back(self._model, self._corridor.course, self._descent, trial, first, last, damping)
            yield _WORK_OF_PASSING_BACK * (last - first)

    def _is_dearer(self, twin: Trial) -> Bools:
        """Which links of a twin cost the user more than the searched ones."""
        nodes = self._found.nodes[1:]
        if self._user_cost is None:
            return np.zeros(len(nodes), dtype=bool)
        times, points = self._problem.start + self._model.frame.period * nodes["sample"], twin.points[1:]
        before = self._user_cost(
            times.copy(), np.column_stack([nodes["x"], nodes["y"]]), nodes["speed"].copy()
        )
        after = self._user_cost(times, points[:, :2] + self._corridor.origin, points[:, SPEED].copy())
        return np.asarray(after > before + _DEARER / self._model.surrogate.units.time)

    def _judged(self, twin: Trial, *, has_goal: bool) -> Found | None:
        """A twin that is clear as a result, unless it is less sure of the goal."""
        found, problem, last = replace(self._found, chain=twin.chain), self._problem, self._found.nodes[-1]
        if not has_goal:
            return found
        speeds = twin.points[:, SPEED].copy()
        margin, arrival = best_margin(
            self._model, self._scratch, problem.goals, int(last["goal"]), twin.chain, speeds, problem.start
        )
        if not (margin > 0 and margin >= min(last["goal_margin"], _SURE)):
            return None
        return replace(found, arrival=arrival, doubtful=margin < _SURE)

"""Checks that a smooth twin keeps as much room as the searched chain had, and how well it meets a goal.

L and T are the vehicle's `Units` of length and time.
"""

import math
from collections.abc import Iterator

import numpy as np

from controller.safety.chain import HEADING, PRIMITIVE, STEPS, X, Y
from controller.safety.collision import CLEAR, Scene
from controller.search.beam import ERROR_GROWTH, HEADWAY, INITIAL_ERROR_SHARE, PREFERRED_CLEARANCE
from controller.search.goals import FULL_MARGIN, Goals, goal_margin, summary_of
from controller.steering.nominal_plan import (
    CLEARANCE,
    ERROR_SHARE,
    START,
    TEST,
    VERDICT,
    Scratch,
    check_links,
)
from controller.steering.steering import SteeringModel, follow
from zonoplan._base.arrays import Bools, Floats, Ints
from zonoplan._base.compiled import lean_kernel

# The grades of room, from the most to the least: a share of the tracking error, and a clearance in L.
_GRADES = np.array([(1, PREFERRED_CLEARANCE / 3), (1, 0), (0.8, 0), (0.7, 0), (0.5, 0), (0.45, 0), (0.2, 0)])
_FULL = 1  # the last grade with all of the error
_SHIFTS, _SPARE = (0.07, -0.07, 0.15, -0.15, 0.3, -0.3), 0.08  # L: the moves aside to try, and what to add
_TIME_GAPS = (-HEADWAY / 2,)
_TESTS_PER_WORK = 2  # a test here costs less than one of the search, which also writes a node


class Room:
    """The tests that a searched chain passes, link by link. It begins at the time `start`."""

    def __init__(
        self, model: SteeringModel, scratch: Scratch, chain: Floats, start: float, *, is_measured: bool
    ) -> None:
        self._model, self._scratch, self._chain, units = model, scratch, chain, model.surrogate.units
        self._ends = chain[:, STEPS].cumsum()
        self._starts = start + model.frame.period * (self._ends - chain[:, STEPS])
        growth = INITIAL_ERROR_SHARE + ERROR_GROWTH * self._ends * model.frame.period / units.time
        self._growth = np.minimum(growth if is_measured else np.inf, np.ones(len(chain)))
        self._grades = np.zeros(len(chain), dtype=np.int64)
        self._gaps: dict[float, Ints] = {}  # the links that keep each time gap

    def measure(self, scene: Scene) -> Iterator[int]:
        """Grade the searched chain, and yield the work that each piece took."""
        links = np.arange(len(self._chain))
        for grade in range(len(_GRADES) - 1):
            yield 1 + len(links) // _TESTS_PER_WORK
            links = links[self._contacts(scene, self._chain, links, self._grades[links]) != CLEAR]
            self._grades[links] = grade + 1
            if not len(links):
                break
        links = np.arange(len(self._chain))
        for gap in _TIME_GAPS if len(scene.moving.reach) else ():
            self._gaps[gap] = links[self._contacts(scene, self._chain, links, -1, gap) == CLEAR]
            yield 1 + len(links) // _TESTS_PER_WORK

    def contacts(self, scene: Scene, twin: Floats, samples: Ints, is_eased: Bools) -> Ints:
        """What each link of a twin touches with the searched chain's room. It ends abreast of `samples`.

        What stands is passed at another time than before, so the grade of that place counts too. A link
        that `is_eased` need keep no time gap, and only the next grade.
        """
        links = np.arange(len(twin))
        places = np.minimum(self._ends.searchsorted(samples), links[-1])
        grades = np.max([self._grades[each] for each in (links, places, np.append(0, places[:-1]))], axis=0)
        contacts = self._contacts(scene, twin, links, np.minimum(grades + is_eased, len(_GRADES) - 1))
        for gap, keeping in self._gaps.items():
            kept = keeping[~is_eased[keeping]]
            contacts[kept] = np.where(
                contacts[kept] == CLEAR, self._contacts(scene, twin, kept, -1, gap), contacts[kept]
            )
        return contacts

    def is_full(self, scene: Scene, twin: Floats) -> bool:
        """Whether every link of a twin has room for all of the tracking error."""
        return bool((self._contacts(scene, twin, np.arange(len(twin)), _FULL) == CLEAR).all())

    def ways_out(self, scene: Scene) -> Floats:
        """For each link that lacks that, the least move to the left (L) that gives it. Else 0."""
        shifts, unit = np.zeros(len(self._chain)), self._model.surrogate.units.length
        links = np.flatnonzero(self._grades > _FULL)
        for shift in _SHIFTS if len(links) else ():
            moved = self._chain.copy()
            moved[:, X] -= shift * unit * np.sin(moved[:, HEADING])
            moved[:, Y] += shift * unit * np.cos(moved[:, HEADING])
            is_clear = self._contacts(scene, moved, links, _FULL) == CLEAR
            shifts[links[is_clear]], links = shift + math.copysign(_SPARE, shift), links[~is_clear]
        return shifts

    @property
    def work(self) -> int:
        """That of one call of `contacts`."""
        return 1 + (len(self._chain) + sum(map(len, self._gaps.values()))) // _TESTS_PER_WORK

    def _contacts(
        self, scene: Scene, chain: Floats, links: Ints, grades: Ints | int, gap: float = 0.0
    ) -> Ints:
        tests, units = np.empty((len(links), TEST)), self._model.surrogate.units
        tests[:, START] = self._starts[links] + gap * units.time
        tests[:, ERROR_SHARE] = _GRADES[grades, 0] * self._growth[links]
        tests[:, CLEARANCE] = _GRADES[grades, 1] * units.length
        check_links(self._model, scene, self._scratch, chain[links], tests)
        return tests[:, VERDICT].astype(np.int64)


@lean_kernel
def best_margin(
    model: SteeringModel,
    scratch: Scratch,
    goals: Goals,
    goal: int,
    chain: Floats,
    speeds: Floats,
    start: float,
) -> tuple[float, float]:
    """`goal_margin` over a chain from the time `start`, with the speeds at its start and its links' ends."""
    best, when, target = -math.inf, math.inf, goals.targets[goal]
    for index in range(len(chain)):
        steps = int(chain[index, STEPS])
        end = start + steps * model.frame.period
        if best < FULL_MARGIN and target.since <= end + model.frame.period and start <= target.until:
            follow(model, chain[index], scratch.lines, scratch.path)
            link = summary_of(
                model, int(chain[index, PRIMITIVE]), steps, start, speeds[index], speeds[index + 1]
            )
            margin, time = goal_margin(goals, goal, model.frame, scratch.path[: steps + 1], link)
            if margin > best:
                best, when = margin, time
        start = end
    return best, when

"""The corridor round a searched chain within which its smooth twin is to stay.

It starts wide, and narrows wherever the twin turns out to have less room than the searched chain has. That
chain lies in every such corridor, so narrowing always leads towards a way that is clear.
L, T and V are the vehicle's `Units` of length, time and speed.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d

from controller.rules.phases import SIGN
from controller.safety.chain import STEPS
from controller.search.costs import MIN_SPEED
from controller.search.obedience import KEPT_BACK
from controller.search.search import Found
from controller.search.tree import SearchProblem
from controller.smoothing.stage import DEVIATIONS, FRONT, PACE, REAR, STAGE, WAY, Course
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Bools, Floats

_ASIDE = 0.6  # L; more would cut corners, and stray into the next lane
_SHORT_OF_REST = 0.5  # L by which the twin may stop short of where the searched chain stands
_ROLLING_OUT = 1.5  # T by which it may come to rest later
_TOP_SPEED_WINDOW = 8.0  # T; the twin is no faster than the searched chain gets within this span
_AT_LINE = 12.0  # L before a stop line, within which the twin's nose gets no further than the searched one's
_LATE_AT_LIGHT = 0.15  # T by which the twin may cross a light's line after the searched chain
_STIFFNESS = 12.0  # the root of the weight per L or V outside
_STIFFENING = 1.8  # its factor at each failure
_NARROWING = 0.45  # of a deviation that has failed, which is left
_SLACK = 0.1  # L and V by which the bounds that no collision test watches may be exceeded
_OFF_KINK = 1e-3  # L and V; the searched chain lies on some bounds, where derivatives would be one-sided
_SHORTEST_STEP = 1e-3  # L; a shorter one has no curvature to speak of


class Corridor:
    """The `Course` for a searched chain, whose reference is `path` (samples, n).

    Its positions count from the `origin`, where floats are fine enough for derivatives by differences.
    """

    def __init__(self, model: SteeringModel, problem: SearchProblem, found: Found, path: Floats) -> None:
        frame, units, nodes = model.frame, model.surrogate.units, found.nodes
        poses = path[:, [frame.x, frame.y, frame.heading]]
        self.origin = poses[0, :2].copy()
        poses[:, :2] -= self.origin
        goals = problem.goals._replace(edges=problem.goals.edges - np.tile(self.origin, 2))
        moves = np.diff(poses, axis=0, append=poses[-1:])
        lengths = np.hypot(moves[:, 0], moves[:, 1])
        curvatures = moves[:, 2] / np.where(lengths > _SHORTEST_STEP * units.length, lengths, math.inf)
        ways = lengths.cumsum() - lengths
        stages, is_still = (
            np.zeros(len(found.chain), dtype=STAGE),
            nodes["speed"] < MIN_SPEED / 2 * units.speed,
        )
        is_still &= _is_a_stay(model, problem, nodes, is_still)
        stages["steps"], stages["way"] = found.chain[:, STEPS], ways[nodes["sample"][1:]]
        stages["speed"], stages["stands"] = nodes["speed"][1:] * ~is_still[1:], is_still[1:] & is_still[:-1]
        stages["stiffness"], stages["goal"] = _STIFFNESS, -1

        self._bounds = bounds = np.empty((len(stages), DEVIATIONS, 2))
        way, speed, seconds = stages["way"], stages["speed"], frame.period * stages["steps"].mean()
        top = maximum_filter1d(nodes["speed"], 1 + 2 * round(_TOP_SPEED_WINDOW / 2 * units.time / seconds))[
            1:
        ]
        top = np.maximum(speed, np.minimum(top, problem.waypoints["limit"][nodes["waypoint"][1:]]))
        bounds[:, WAY, 0], bounds[:, WAY, 1] = -math.inf, (way[-1] - way) / units.length
        bounds[:, REAR] = bounds[:, FRONT] = -_ASIDE, _ASIDE
        bounds[:, PACE, 0], bounds[:, PACE, 1] = (
            np.minimum(-speed, 0) / units.speed,
            (top - speed) / units.speed,
        )
        bounds[is_still[1:], PACE], bounds[is_still[1:], WAY, 0] = 0.0, -_SHORT_OF_REST
        stages["stiffness"][is_still[1:]] *= _STIFFENING**3
        self._is_watched = np.zeros(bounds.shape[:2], dtype=bool)
        self._is_watched[:, PACE] = True
        if len(problem.signals.lines):
            self._keep_to_lines(model, problem, nodes, way)
        bounds += (-_OFF_KINK, _OFF_KINK)
        self.course = Course(
            stages,
            bounds,
            np.column_stack([poses, ways, curvatures]),
            goals,
            problem.limits,
            problem.knows_start,
        )

    def _keep_to_lines(
        self, model: SteeringModel, problem: SearchProblem, nodes: np.ndarray, way: Floats
    ) -> None:
        """The twin crosses each stop line no earlier than the searched chain, and a light's hardly later."""
        units, gaps, bounds = model.surrogate.units, nodes["line_gap"], self._bounds[:, WAY]
        is_before = (gaps > 0) & (gaps < math.inf)
        room = np.maximum(gaps[1:] / units.length - 2 * KEPT_BACK, 0)
        bounds[:, 1] = np.where(is_before[1:], np.minimum(bounds[:, 1], room), bounds[:, 1])
        self._is_watched[:, WAY] = is_before[1:] & (room < _AT_LINE)
        crosses = is_before[:-1] & (np.diff(way, prepend=0.0) >= gaps[:-1])
        crosses &= problem.signals.lines["kind"][nodes["line"][:-1]] != SIGN
        bounds[crosses, 0] = -_LATE_AT_LIGHT * nodes["speed"][1:][crosses] / units.speed
        self._is_watched[crosses, WAY] = True

    def push(self, shifts: Floats) -> None:
        """Have both ends of each link lie at least so many L to the left, or to the right if negative."""
        for shift in (shifts, np.append(shifts[1:], 0.0)):
            for column in (REAR, FRONT):
                low, high = self._bounds[:, column].T
                np.maximum(low, shift, out=low, where=shift > 0)
                np.minimum(high, shift, out=high, where=shift < 0)
            self.stiffen(shift != 0)

    def is_left(self, deviations: Floats) -> Bools:
        """Which links end beyond a bound that stands for a rule or for rest."""
        outside = np.maximum(self._bounds[..., 0] - deviations, deviations - self._bounds[..., 1])
        return np.asarray(((outside > _SLACK) & self._is_watched).any(axis=1))

    def stiffen(self, links: Bools) -> None:
        """Hold the ends of some links more firmly within their bounds."""
        self.course.stages["stiffness"][links] *= _STIFFENING

    def narrow(self, links: Bools, deviations: Floats, columns: tuple[int, ...]) -> None:
        """Leave both ends of some links only a share of some of their deviations."""
        ends = links | np.append(links[1:], False)
        for column in columns:
            deviation, (low, high) = deviations[:, column], self._bounds[:, column].T
            np.maximum(low, _NARROWING * deviation, out=low, where=ends & (deviation < 0))
            np.minimum(high, _NARROWING * deviation, out=high, where=ends & (deviation > 0))
        self.stiffen(ends)

    def pin(self, links: Bools, deviations: Floats) -> None:
        """Like `narrow`, but all deviations, and to either side."""
        ends = links | np.append(links[1:], False)
        sizes = _NARROWING * np.abs(deviations[ends])
        self._bounds[ends] = np.clip(self._bounds[ends], -sizes[..., None], sizes[..., None])
        self.stiffen(ends)


def _is_a_stay(model: SteeringModel, problem: SearchProblem, nodes: np.ndarray, is_still: Bools) -> Bools:
    """Where the twin is to stand too: a while after the searched chain has stopped, and at stop signs."""
    times = nodes["sample"] * model.frame.period / model.surrogate.units.time
    stays = times - np.maximum.accumulate(np.where(is_still, -math.inf, times)) > _ROLLING_OUT
    stays[-1] |= math.isinf(problem.goals.ends_at)
    is_served = np.diff(nodes["served"], prepend=nodes["served"][0]) != 0
    return np.asarray(stays | is_served | np.append(is_served[1:], False))

"""Lines of straights and arcs, along which roads are laid and obstacles drive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from sim.scenario.scenario_form import StepForm
from sim.scenario.shapes import turned
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError

ARC_STEP = math.radians(4)
"""The largest turn of one chord of an arc. The chord then strays by less than 0.1% of the radius."""

MAX_POINTS = 10_000
"""Bounds the work that one line of a file can cause."""

_LONGEST_MITRE = 4.0  # offsets; without a cap, the parallel of a hairpin corner would run off to infinity
_SHORTEST_CHORD = 1e-6  # metres; a step to a nearer point has no reliable direction, and is skipped
_CORNERING = 0.5  # metres before and after a corner over which an obstacle turns


@dataclass(frozen=True, eq=False)
class Line:
    """A polyline that knows the direction of the curve that it stands for.

    Attributes
    ----------
    points : (V, 2)
        In metres.
    headings : (V - 1, 2)
        The direction (rad) at the start and at the end of each segment, without jumps of a full turn.
    """

    points: Floats
    headings: Floats

    @classmethod
    def of(cls, steps: Sequence[StepForm]) -> "Line":
        """Trace the steps. The first gives the starting point, and the heading for a relative step."""
        if steps[0].to is None:
            raise InputError("a line begins with a point: [x, y] or [x, y, heading].")
        points, heading = [np.array(steps[0].to[:2])], steps[0].to[2]
        headings: list[tuple[float, float]] = []
        for step in steps[1:]:
            for chord, before, after in _segments(step, points[-1], heading):
                points.append(points[-1] + chord)
                headings.append((before, heading := after))
            if len(points) > MAX_POINTS:
                raise InputError(f"the line has more points than the limit of {MAX_POINTS}. Split it.")
        if not headings:
            raise InputError("the line has no length. Give two different points.")
        return cls(np.array(points), np.array(headings))

    def beside(self, offset: float) -> Floats:
        """The points (V, 2) of the parallel line that lies `offset` to the left."""
        arriving = np.append(self.headings[0, 0], self.headings[:, 1])
        leaving = np.append(self.headings[:, 0], self.headings[-1, 1])
        mitre = 1 / np.maximum(np.cos((leaving - arriving) / 2), 1 / _LONGEST_MITRE)
        return self.points + mitre[:, None] * turned(np.array([0, offset]), (arriving + leaving) / 2)

    def strip(self, width: float) -> shapely.Geometry:
        """The ground within half of `width` on either side."""
        left, right = self.beside(width / 2), self.beside(-width / 2)
        pieces = shapely.multipoints(np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1))
        return shapely.union_all(shapely.convex_hull(pieces))

    def poses(self) -> tuple[Floats, Floats]:
        """Distances (K,) along the line, and the poses (K, 3) there of something that drives on it."""
        lengths = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        reached = np.append(0, np.cumsum(lengths))
        marks = [(0.0, self.headings[0, 0])]
        for k, (arriving, leaving) in enumerate(
            zip(self.headings[:-1, 1], self.headings[1:, 0], strict=True)
        ):
            corner, cut = reached[k + 1], min(_CORNERING, *lengths[k : k + 2] / 4)
            turn = [(corner - cut, arriving), (corner, (arriving + leaving) / 2), (corner + cut, leaving)]
            marks += [(corner, leaving)] if arriving == leaving else turn
        distances, headings = np.transpose([*marks, (reached[-1], self.headings[-1, 1])])
        x, y = (np.interp(distances, reached, part) for part in self.points.T)
        return distances, np.column_stack([x, y, headings])


def _segments(step: StepForm, start: Floats, heading: float) -> list[tuple[Floats, float, float]]:
    """The chords of one step, each with the heading before and after it."""
    given = {key for key, value in step if value is not None}
    if step.to is not None and given == {"to"}:
        chord = step.to[:2] - start
        heading += math.remainder(math.atan2(chord[1], chord[0]) - heading, math.tau)
        return [(chord, heading, heading)] if np.linalg.norm(chord) > _SHORTEST_CHORD else []
    if step.straight is not None and given == {"straight"}:
        return [(turned(np.array([step.straight, 0]), heading), heading, heading)]
    if step.radius is None or given - {"radius"} not in ({"left"}, {"right"}):
        raise InputError("each step is [x, y], {straight: LENGTH} or {left: ANGLE, radius: R} (or `right`).")
    angle = (step.left or 0) - (step.right or 0)
    if not 0 < abs(angle) <= math.tau:
        raise InputError(f"an arc turns by up to 2π, not {abs(angle):g}. For degrees, write as in `90 deg`.")
    count = math.ceil(abs(angle) / ARC_STEP)
    chord = np.array([2 * step.radius * math.sin(abs(angle) / count / 2), 0])
    headings = np.linspace(heading, heading + angle, count + 1)
    return [(turned(chord, headings[k : k + 2].mean()), headings[k], headings[k + 1]) for k in range(count)]

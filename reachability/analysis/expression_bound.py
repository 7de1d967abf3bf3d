"""A scalar expression of the states and the time, followed along a tube. It stays a polynomial in α."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from reachability.enclosure.image import image
from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.flowpipe.split_tube import SplitTube
from reachability.flowpipe.tube import Extreme, Tube
from reachability.problem.problem import Problem
from reachability.problem.requirements import Requirement
from reachability.sets.interval import Interval
from reachability.sets.piecewise_set import PiecewiseSet, parts_within
from reachability.sets.poly_zonotope import RELATIVE_TOLERANCE, PolyZonotope
from reachability.sets.polynomials import distinct_monomials
from reachability.sets.rounding import EPS, row_sums
from zonoplan._base.arrays import Floats
from zonoplan._files.constants import exact, nearest_float
from zonoplan._files.domains import Domain

_TIMES_PER_PIECE = 7  # that `times_above` samples in each step; no proof rests on them
_NARROWEST_BOX = 0.02  # in α; the tolerance stops shrinking here, so that the search at a point ends soon
_UNBOUNDED = 1e100  # stands for infinity in a polynomial, where infinity itself would give NaN


class ExpressionBound:
    """Bounds an expression from above during a window of time. The bound is infinite outside the `domain`."""

    def __init__(
        self, problem: Problem, tube: Tube, expression: Expr, window: tuple[float, float], domain: Domain = ()
    ) -> None:
        tape = compile_tape([expression], [*problem.states, problem.time], [domain])
        affine = None if domain else _affine(problem, exact(expression))
        self._cells = tube.cells if isinstance(tube, SplitTube) else None
        self._parts = [_CellBound(part, tape, affine, window) for part in whole_tubes(tube)]

    def peak(self, within: Interval | None = None, floor: float = -np.inf) -> Extreme:
        """Maximise over time and α, or a sub-box of α. Any bound below `floor` is good enough."""
        tolerance = self.tolerance(within)
        if self._cells is None:
            return self._parts[0].peak(within, floor, tolerance)
        peaks: list[Extreme] = []
        for index, part in parts_within(self._cells, within):
            found = self._parts[index].peak(part, floor, tolerance)
            peaks.append(found._replace(alpha=self._cells[index].at(found.alpha)))
            floor = max(floor, found.value)
        return max(peaks, key=lambda peak: peak.value)._replace(bound=max(peak.bound for peak in peaks))

    def tolerance(self, within: Interval | None = None) -> float:
        """Give how far a bound may lie above the sets: a millionth of the spread, and less on a sub-box."""
        size = 1.0 if within is None else float(within.width.max(initial=_NARROWEST_BOX)) / 2
        return RELATIVE_TOLERANCE * size * self.spread

    @cached_property
    def spread(self) -> float:
        """About how much the expression varies over the set on which it peaks."""
        part = self._parts[0]
        highest = part.set_of(int(np.argmax(np.nan_to_num(part.heights, posinf=-np.inf))))
        return float(row_sums(highest.generators[:, highest.exponents.any(axis=0)])[0])

    def at(self, times: Sequence[float]) -> PolyZonotope:
        """Give the upper ends of the slices as polynomials in α, one row per time. They guide searches."""
        tables = [part.at(times) for part in self._parts]
        return tables[0] if self._cells is None else PiecewiseSet(self._cells, tables)

    def times_above(self, level: float) -> Floats:
        """Sample the times at which the expression may exceed a level."""
        spans = np.vstack([part.spans[~(part.heights <= level)] for part in self._parts])
        return np.unique(np.linspace(spans[:, 0], spans[:, 1], _TIMES_PER_PIECE))


class ExcessBound(ExpressionBound):
    """Bounds by how much a requirement may be broken."""

    def __init__(self, problem: Problem, tube: Tube, requirement: Requirement) -> None:
        window = requirement.window(problem.horizon)
        super().__init__(problem, tube, requirement.excess, window, requirement.conditions)
        self.requirement = requirement

    def proves(self, within: Interval | None = None) -> bool:
        """Tell whether the requirement holds for all α, or for a sub-box of them."""
        return self.requirement.admits(self.peak(within, floor=0.0).bound)


def whole_tubes(tube: Tube) -> Sequence[Tube]:
    """Give the tube of each cell into which the initial set was split, or else the tube itself."""
    return tube.tubes if isinstance(tube, SplitTube) else [tube]


def _affine(problem: Problem, expression: Expr) -> tuple[Floats, float] | None:
    """Give the direction c and the offset d, if the expression is c · x + d."""
    if not expression.is_polynomial() or expression.has(problem.time):
        return None
    slopes = [expression.diff(state) for state in problem.states]
    if not all(slope.is_number for slope in slopes):
        return None
    offset = expression.xreplace(dict.fromkeys(problem.states, sympy.S.Zero))
    weights = np.array([nearest_float(number) for number in (*slopes, offset)], dtype=float)  # None gives NaN
    return None if np.isnan(weights).any() else (weights[:-1], float(weights[-1]))


class _CellBound:
    """An `ExpressionBound` for one cell of the initial set. The tube's steps cut the window into pieces.

    `spans` has the first and the last time of each piece, and `heights` a quick bound for each.
    """

    def __init__(
        self, tube: Tube, tape: Tape, affine: tuple[Floats, float] | None, window: tuple[float, float]
    ) -> None:
        self._tube, self._tape, self._affine, self._ids = tube, tape, affine, tube.final.ids
        self._sets: dict[int, PolyZonotope] = {}
        pieces = tube.pieces(*window)
        self.spans, boxes = np.array(list(pieces.values())), tube.boxes[list(pieces)]
        self._boxes = Interval(
            np.hstack([boxes.lower, self.spans[:, :1]]), np.hstack([boxes.upper, self.spans[:, 1:]])
        )
        self.heights = self._tape.enclose(self._boxes).upper[:, 0]

    def peak(self, within: Interval | None, floor: float, tolerance: float) -> Extreme:
        region = None if within is None else within.product(Interval(-1, 1))
        center = np.zeros(len(self._ids)) if within is None else within.center
        best = Extreme(-np.inf, -np.inf, center, float(self.spans[0, 0]))
        for piece in np.argsort(-self.heights, kind="stable").tolist():
            height, enough = float(self.heights[piece]), max(best.value, floor)
            if height <= enough:  # the pieces are sorted, so no later one is higher
                return best._replace(bound=max(best.bound, height))
            if not np.isfinite(self.set_of(piece).independent).all():
                best = best._replace(bound=np.inf)
                continue
            bound, value, point = self.set_of(piece).support([1], tolerance, region, enough)
            if (value := min(value, height)) > best.value:
                time = float(np.interp(point[-1], [-1, 1], self.spans[piece]))
                best = Extreme(best.bound, value, point[:-1], time)
            best = best._replace(bound=max(best.bound, min(bound, height)))
        return best

    def set_of(self, piece: int) -> PolyZonotope:
        """Give a set on the line whose upper end bounds the expression. Its last factor is time."""
        if piece not in self._sets:
            self._sets[piece] = self._enclose(piece)
        return self._sets[piece]

    def at(self, times: Sequence[float]) -> PolyZonotope:
        rows = list(self._rows(times))
        exponents, places = distinct_monomials(np.hstack([line.exponents[:-1] for line, _, _ in rows]))
        table = np.zeros((len(times), 1 + exponents.shape[1]))
        for line, chosen, time_factor in rows:
            own, places = np.split(places, [line.exponents.shape[1]])
            np.add.at(
                table,
                (chosen[:, None], 1 + own),
                line.generators * time_factor[:, None] ** line.exponents[-1],
            )
            table[chosen, 0] = min(row_sums(line.independent)[0], _UNBOUNDED)
        return PolyZonotope(table, np.pad(exponents, ((0, 0), (1, 0))), None, self._ids)

    def _rows(self, times: Sequence[float]) -> Iterator[tuple[PolyZonotope, np.ndarray, Floats]]:
        pieces = np.searchsorted(self.spans[:-1, 1], times)
        for piece in np.unique(pieces).tolist():
            chosen = np.flatnonzero(pieces == piece)
            yield self.set_of(piece), chosen, np.interp(np.take(times, chosen), self.spans[piece], [-1, 1])

    def _enclose(self, piece: int) -> PolyZonotope:
        start, end = self.spans[piece].tolist()
        sweep = next(self._tube.during(start, end)) if start < end else None
        if self._affine is not None:
            direction, offset = self._affine
            line = sweep.along(direction) if sweep else _timeless(direction[None] @ self._tube.at(start))
            size = np.abs(direction) @ self._boxes.magnitude[piece, :-1] + abs(offset)
            return line + Interval.around([offset], [2 * EPS * size])  # c and d were rounded to floats
        states = sweep.set if sweep else _timeless(self._tube.at(start))
        try:
            return image(self._tape, with_time(states, start, end))
        except ArithmeticError:  # as at the tip of a norm; intervals need no derivative
            height = self.heights[piece]
            level, margin = (height, 0.0) if np.isfinite(height) else (0.0, np.inf)
            return PolyZonotope([[level]], np.zeros((len(states.ids), 1), np.int64), [[margin]], states.ids)


def with_time(states: PolyZonotope, start: float, end: float) -> PolyZonotope:
    """Append the time as one more coordinate, to a set whose last factor runs from `start` to `end`."""
    line, rounding = [[(start + end) / 2, (end - start) / 2]], [[2 * EPS * end]]
    return states.product(PolyZonotope(line, [[0, 1]], rounding, states.ids[-1:]))


def _timeless(points: PolyZonotope) -> PolyZonotope:
    """Append a factor for time, on which nothing depends."""
    ids = [*points.ids, max(points.ids, default=-1) + 1]
    return PolyZonotope(
        points.generators, np.pad(points.exponents, ((0, 1), (0, 0))), points.independent, ids
    )

"""Plans a maneuver from a state to a goal: a path by search, and then a chain by optimisation."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.maneuvering.abilities import Abilities
from controller.maneuvering.clearance import Margin, measured
from controller.maneuvering.estimates import Field
from controller.maneuvering.holds import write_chain
from controller.maneuvering.optimiser import Optimiser
from controller.maneuvering.residuals import Objective
from controller.maneuvering.site import Edges, Site, window
from controller.maneuvering.targets import Target, Targets
from controller.maneuvering.timing import knots_along
from controller.maneuvering.trees import Ground, Path, Settings, grow, path_of, tree_for
from controller.safety.chain import ALPHA
from controller.world.world import Goal
from zonoplan._base.arrays import Floats


class _Pass(NamedTuple):
    """How hard one search tries."""

    refinement: int  # the coarse cell over the finest
    meeting: float  # radii
    margin: float  # times `Abilities.margin`
    greed: float
    nodes: int  # in each tree, at most


# Each is tried in turn, until one gives a path that can be driven.
_PASSES = (
    _Pass(refinement=2, meeting=0.2, margin=2.0, greed=1.5, nodes=40_000),
    _Pass(refinement=8, meeting=0.12, margin=1.4, greed=2.0, nodes=100_000),
    _Pass(refinement=32, meeting=0.06, margin=1.0, greed=2.5, nodes=250_000),
)
_HURRIED = tuple(attempt._replace(nodes=10_000) for attempt in _PASSES[:2])
_COARSE = 0.35  # radii; the cell in the open
_SEARCH_MARGIN = 1.15  # times the optimiser's, since a path cannot be driven at no pace
_EXPANSIONS = 20  # of each tree between two pauses
_WORK_PER_EXPANSION = 8  # of a `Budget`
_PATIENCE = 0.3  # after the trees have met, they grow by this share for a better meeting
_LEAST_PATIENCE = 15  # and for at least so many turns
_BORDER = 4.0  # turning radii round the start and the goals; the first window
_RIM = 2.0  # turning radii along a window's cut; a way that needs them may have no room to turn
_WIDENING = 4.0  # each further border is so many times as wide
_ENDS = 0.7  # of the clearance at the start or the goal; the margin is never more
_STOPPING_LINKS = 10  # a stop ends within so many links; a later one may pass the same place again
_BENT_LINKS = 20  # over which a tracking error is taken out; fewer would need more of the inputs
_RESERVE = 0.04  # of the top speed, the full lock and so on, with which tracking errors are made up for
_WARINESS = 1.3  # each failure to follow a plan multiplies the margin and the caution by this

# What a chain may miss by, in the units of `Equations.violations`.
_JUMP, _OUTSIDE, _OFF_GOAL, _TOO_NEAR = 2e-3, 5e-3, 4e-3, 0.15


@dataclass(frozen=True, eq=False)
class Maneuver:
    """A chain in the world, and what it takes to mend it. Its knots are in the coordinates of its site."""

    chain: Floats
    knots: Floats
    site: Site
    objective: Objective


@dataclass(frozen=True)
class NoWay:
    """Why there is no maneuver.

    Attributes
    ----------
    owners
        What is to blame, as in a collision test. Two leave too narrow a gap. With none, a way may exist, but
        the search has not found it.
    is_at_goal
        Whether it leaves no room at the goal, or else on the way.
    """

    owners: tuple[int, ...] = ()
    position: tuple[float, float] | None = None
    is_at_goal: bool = False


Planning = Generator[int, None, Maneuver | NoWay]
"""Yields the work that it does, and returns the result."""


class Maneuverer:
    """Plans the maneuvers of one vehicle to any of some goals."""

    def __init__(self, abilities: Abilities, goals: Sequence[Goal]) -> None:
        self._abilities, self._goals, self._frame = abilities, goals, abilities.model.frame
        self._position = [self._frame.x, self._frame.y]
        self.targets = Targets(abilities.platform, self._frame, abilities.kinematics, 3 * abilities.margin)

    def corners(self, bounds: Floats, state: Floats, border: float = _BORDER) -> Floats | None:
        """The window for a maneuver from a state, with a border in turning radii. None if it is too large."""
        abilities, start = self._abilities, state[self._position]
        boxes = [np.reshape(goal.region.bounds, (2, 2)) for goal in self._goals if goal.region is not None]
        points = np.vstack([start, *boxes])
        return window(bounds, points, border * abilities.turning_radius, abilities.half_width)

    def plan(self, edges: Edges, run_out: Floats, wariness: int, *, is_hurried: bool = False) -> Planning:
        """Find a maneuver from the start of `run_out`, the knots of a stop. The path starts at their end.

        The window grows until a way leads through it. If that way cannot be driven, it grows once more, since
        a place to turn round may lie further out. A hurried search makes only its first passes.
        """
        state = run_out[0, : self._abilities.kinematics.holds.states]
        abilities, border, passes = self._abilities, _BORDER, _HURRIED if is_hurried else _PASSES
        corners = self.corners(edges.bounds, state)
        while corners is not None:
            site = Site.of(edges, corners, abilities.radius, abilities.half_width, len(state))
            yield len(site.walls.segments) // 10
            lead = self._into(site, run_out)
            centre = measured(self._frame, site.walls, lead[-1:, : len(state)].copy(), 0.0)[2][0]
            targets = self._free_targets(site, centre)
            if isinstance(targets, NoWay):
                return targets
            inner = self.corners(edges.bounds, state, border - _RIM)
            wider = self.corners(edges.bounds, state, border := _WIDENING * border)
            corners = None if wider is None or (wider == corners).all() else wider
            ends = np.array([target.centre for target in targets])
            is_open, may_open = site.connection(centre, ends, None if corners is None else inner)
            if is_open:
                maneuver = yield from self._plan_in(site, lead, centre, targets, passes, wariness)
                if maneuver is not None or passes is not _PASSES:
                    return maneuver or NoWay()
                passes = _PASSES[:1]
            elif corners is None or not may_open:
                position, owners = site.obstruction((yield from site.field(ends, centre[None])), centre)
                return NoWay(tuple(owners), tuple(position.tolist()))
        return NoWay()

    def _plan_in(
        self,
        site: Site,
        lead: Floats,
        centre: Floats,
        targets: list[Target],
        passes: Sequence[_Pass],
        wariness: int,
    ) -> Generator[int, None, Maneuver | None]:
        """Go on from the knots `lead`, at whose end the first body has this `centre`."""
        kinematics, ends = self._abilities.kinematics, np.array([target.centre for target in targets])
        start = lead[-1, : kinematics.holds.states]
        fields = (yield from site.field(ends, centre[None])), (yield from site.field(centre[None], ends))
        for attempt in passes:
            settings = self._settings(attempt, site, start, targets, wariness)
            path = yield from self._search(site, settings, attempt.nodes, start, targets, fields)
            if path is None:
                continue
            knots = np.vstack([lead[:-1], knots_along(path, kinematics, settings, self._frame.period)])
            target = min(targets, key=lambda target: self._distance(target.state, path.states[-1]))
            maneuver = yield from self._optimise(site, self._objective(target, settings, path), knots)
            if maneuver is not None:
                return maneuver
        return None

    def mend(
        self, old: Maneuver, driven: int, state: Floats, wariness: int
    ) -> Generator[int, None, Maneuver | None]:
        """Adapt a maneuver to a stop that began `driven` periods into it, and be so many steps warier."""
        link = min(int(old.knots[:-1, -1].cumsum().searchsorted(driven)), len(old.chain) - 1)
        knots, here = old.knots[link:], self._into(old.site, state[None])[0]
        nearest = int(np.argmin([self._distance(here, knot) for knot in knots[:-1][:_STOPPING_LINKS]]))
        knots, heading = knots[nearest:].copy(), self._frame.heading
        here[heading] += 2 * np.pi * round((knots[0, heading] - here[heading]) / (2 * np.pi))
        pause = np.zeros(knots.shape[1])
        pause[: len(here)], columns = here, self._abilities.kinematics.holds.columns
        pause[-1] = (
            1 + self._abilities.kinematics.change_time(pause[columns], knots[0, columns]) / self._frame.period
        )
        objective = old.objective._replace(
            margin=self._margin(
                old.site, old.objective.margin.usual, np.array([here, knots[-1, : len(here)]])
            ),
            caution=old.objective.caution * _WARINESS**wariness,
        )
        return (yield from self._optimise(old.site, objective, np.vstack([pause, knots])))

    def among(self, old: Maneuver, edges: Edges) -> Maneuver:
        """The same maneuver in its window of a world that has other edges."""
        abilities, corners = self._abilities, old.site.origin + np.array([(0, 0), old.site.size])
        site = Site.of(
            edges, corners, abilities.radius, abilities.half_width, abilities.kinematics.holds.states
        )
        return replace(old, site=site)

    def room(self, maneuver: Maneuver, states: Floats) -> float:
        """The least clearance of some states (N, n) in the world, as a share of what their paces need."""
        frame, objective, placed = self._frame, maneuver.objective, self._into(maneuver.site, states)
        steps = np.diff(placed[:, [frame.x, frame.y, frame.heading]], axis=0, append=0)[:-1]
        paces = np.linalg.norm(steps * (1, 1, self._abilities.radius), axis=1) / frame.period
        needs = objective.margin.at_ends[:, 2].min() + objective.caution * paces / 2
        gaps = measured(frame, maneuver.site.walls, placed[:-1], needs.max(initial=0))[0]
        return float((gaps / needs).min(initial=1.0))

    def rejoin(self, old: Maneuver, driven: int, state: Floats) -> Maneuver | None:
        """Bend what follows `driven` periods into a maneuver, so that it starts at a state near there."""
        ends, n = old.knots[:-1, -1].cumsum(), len(state)
        link = int(ends.searchsorted(driven, side="right"))
        knots, heading = old.knots[link:].copy(), self._frame.heading
        objective = old.objective._replace(reserve=0.0)
        turns = round((knots[0, heading] - state[heading]) / (2 * np.pi))
        knots[0, :n], knots[0, -1] = self._into(old.site, state[None])[0], ends[link] - driven
        knots[0, heading] += 2 * np.pi * turns
        bent = knots[: _BENT_LINKS + 1]
        if len(bent) < len(knots):
            end = bent[-1, :n].copy()
            objective = objective._replace(
                low=end, high=end, goal_radius=math.inf, slowest=0.0, fastest=math.inf
            )
        corrected = self._optimiser(old.site, objective).correct(objective, bent)
        if corrected is None:
            return None
        bent[:] = corrected
        return self._maneuver(old.site, old.objective, knots)

    def _into(self, site: Site, rows: Floats) -> Floats:
        moved = rows.copy()
        moved[:, self._position] -= site.origin
        return moved

    def _distance(self, first: Floats, second: Floats) -> float:
        turn = math.remainder(first[self._frame.heading] - second[self._frame.heading], 2 * math.pi)
        return math.hypot(*(first[self._position] - second[self._position]), self._abilities.radius * turn)

    def _free_targets(self, site: Site, start: Floats) -> list[Target] | NoWay:
        """The targets with room round them, or with the most there is. The best for the estimate is first."""
        margin = self._abilities.margin
        for is_thorough in (False, True):
            targets = [
                t for goal in self._goals for t in self.targets.of(goal, site, start, is_thorough=is_thorough)
            ]
            states = np.array([target.state for target in targets])
            gaps, nearest, _ = measured(self._frame, site.walls, states, _PASSES[0].margin * margin / _ENDS)
            if (nearest < 0).any():
                break
        best = int(gaps.argmax())
        if gaps[best] < margin / 2:
            position = tuple((targets[best].centre + site.origin).tolist())
            return NoWay((int(site.walls.owners[nearest[best]]),), position, is_at_goal=True)
        free = [target for target, gap in zip(targets, gaps, strict=True) if gap >= 0.9 * gaps[best]]
        return sorted(free, key=lambda target: math.dist(target.centre, start))

    def _settings(
        self, attempt: _Pass, site: Site, start: Floats, targets: list[Target], wariness: int
    ) -> Settings:
        abilities, factor = self._abilities, _WARINESS**wariness
        margin = _SEARCH_MARGIN * attempt.margin * abilities.margin * factor
        return Settings(
            coarse=_COARSE * abilities.radius,
            fine=_COARSE * abilities.radius / attempt.refinement,
            meeting=attempt.meeting * abilities.radius,
            margin=self._margin(site, margin, np.array([start, targets[0].state])),
            caution=abilities.caution * factor,
            greed=attempt.greed,
        )

    def _margin(self, site: Site, usual: float, ends: Floats) -> Margin:
        gaps = measured(self._frame, site.walls, ends, usual / _ENDS)[0]
        at_ends = np.column_stack(
            [ends[:, self._position], np.maximum(_ENDS * gaps, self._abilities.margin / 2)]
        )
        return Margin(float(usual), np.ascontiguousarray(at_ends), self._abilities.radius)

    def _search(
        self,
        site: Site,
        settings: Settings,
        nodes: int,
        start: Floats,
        targets: list[Target],
        fields: tuple[Field, Field],
    ) -> Generator[int, None, Path | None]:
        moves, first = self._abilities.kinematics.moves, targets[0]
        top_turn = max(float(np.abs(moves.twists[:, 2]).max()), 0.05) / moves.radius
        ground = Ground(
            self._frame,
            moves,
            self._abilities.turns,
            site.walls,
            settings,
            float(moves.paces.max()),
            float((moves.paces * np.hypot(*moves.twists[:, :2].T)).max()),
            top_turn,
            np.array([math.inf, 0, 0]),
        )
        has_heading = first.high[self._frame.heading] - first.low[self._frame.heading] < 1
        forward = tree_for(1, nodes, fields[0], first.state, bool(has_heading))
        backward = tree_for(-1, nodes, fields[1], start, True)
        rest, ends = len(moves.twists), np.array([target.state for target in targets])
        grow(ground, forward, backward, start[None].copy(), rest, 0)
        if first.speeds[0]:  # the last move is straight, in the direction of the goal's speed
            rest = int((moves.twists[:, 0] * first.speeds[0]).argmax())
        grow(ground, backward, forward, ends, rest, 0)
        turn, last = 0, math.inf
        while turn < last:
            is_open = [
                grow(ground, *pair, ends[:0], 0, _EXPANSIONS)
                for pair in ((forward, backward), (backward, forward))
            ]
            turn += 1
            yield 2 * _EXPANSIONS * _WORK_PER_EXPANSION
            if ground.best[0] < math.inf:
                last = min(last, turn + max(_LEAST_PATIENCE, _PATIENCE * turn))
            # A tree that has run out has tried all that is near its root, and the other will not get there.
            if not all(is_open):
                break
        return path_of(ground, forward, backward) if ground.best[0] < math.inf else None

    def _objective(self, target: Target, settings: Settings, path: Path) -> Objective:
        heading, low, high = self._frame.heading, target.low.copy(), target.high.copy()
        for bound in (low, high):
            bound[heading] += (
                2 * np.pi * round((path.states[-1, heading] - target.state[heading]) / (2 * np.pi))
            )
        slowest, fastest = map(abs, target.speeds)
        return Objective(
            low=low,
            high=high,
            goal_x=float(target.centre[0]),
            goal_y=float(target.centre[1]),
            goal_radius=float(target.radius),
            slowest=float(slowest),
            fastest=float(fastest or math.inf),
            scale=self.targets.scale,
            margin=settings.margin.scaled(1 / _SEARCH_MARGIN),
            caution=settings.caution,
            cruise=self._abilities.cruise,
            periods=float(self._abilities.link_periods),
            reserve=_RESERVE,
            stiffness=0.0,
            haste=1.0,
        )

    def _optimise(
        self, site: Site, objective: Objective, knots: Floats
    ) -> Generator[int, None, Maneuver | None]:
        solved = yield from self._optimiser(site, objective).solve(objective, knots)
        return None if solved is None else self._maneuver(site, objective, solved)

    def _optimiser(self, site: Site, objective: Objective) -> Optimiser:
        tolerances = np.array([_JUMP, _OUTSIDE, _TOO_NEAR, _OFF_GOAL])
        return Optimiser(self._abilities.model, self._abilities.kinematics.holds, site.walls, tolerances)

    def _maneuver(self, site: Site, objective: Objective, knots: Floats) -> Maneuver:
        model = self._abilities.model
        placed, chain = knots.copy(), np.zeros((len(knots) - 1, ALPHA + model.tables.factors))
        placed[:, self._position] += site.origin
        write_chain(model, self._abilities.kinematics.holds, placed, chain)
        return Maneuver(chain, knots, site, objective)

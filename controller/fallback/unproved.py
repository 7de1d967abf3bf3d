"""The last two rungs of the ladder: go by the predicted state, and choose the least harmful maneuver."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from controller.fallback.candidates import Candidate, Candidates
from controller.fallback.credibility import Credibility, is_usable
from controller.fallback.harm import HARMLESS, Harm, HarmModel
from controller.fallback.maneuver import Maneuver, error_from, state_with, traced
from controller.safety.certificate import Certificate
from controller.safety.chain import ALPHA, PRIMITIVE, Frame
from controller.safety.collision import Scene
from controller.safety.command import Fallback
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, is_at_rest
from controller.steering.steering import SteeringModel, start_speed
from maneuvers.library import Library
from zonoplan._base.arrays import Bools, Floats

_FORESIGHT = 3.0  # `Units.time` for which harm is predicted, beyond the time that a gentle stop takes
_GENTLE = 3.0  # `Units.acceleration`
_CREEP = 0.25  # `Units.length` that a plan may roll back at a stop, without being one that reverses
_MOST_MISSED = 40  # periods between two calls that are accounted for; a longer gap counts as one period
_STRAIGHT_ON = np.linspace(0, 400, 201)  # `Units.length`; the points of a line ahead, as long as any stop

LaneAhead = Callable[[Floats], Floats | None]
"""Gives a line (M, 2) that leads from a state along its lane, if there is a map of lanes."""


class UnprovedControl:
    """Tracks one of the library's maneuvers, for as long as no certificate is in force.

    Each period the planner calls `observe`, perhaps `choose`, and then `input`.

    Attributes
    ----------
    is_credible
        Whether the latest measurement is believed.
    time
        That of the latest sample, in seconds, counted on from the last good time stamp. NaN before the first.
    """

    def __init__(
        self,
        library: Library,
        model: SteeringModel,
        scratch: Scratch,
        holding: Holding,
        lane_ahead: LaneAhead,
    ) -> None:
        self._library, self._model, self._scratch, self._lane_ahead = library, model, scratch, lane_ahead
        self._holding = holding
        self._outer_states = None if library.hover is None else _position_and_speeds(model)
        self._credibility = Credibility(library, model, scratch)
        self._candidates = Candidates(library, model, scratch)
        self.forget()

    def forget(self) -> None:
        """Drop the maneuver and all measurements."""
        self._maneuver: Maneuver | None = None
        self._elapsed = 0  # periods since its start
        self._last: Floats | None = None  # the latest measurement, credible or not
        self._state: Floats | None = None  # the estimate
        self._is_lost_plan = False  # whether the maneuver is that of the last certificate
        self.is_credible, self.time = False, math.nan

    def take_over(self, plan: Certificate, elapsed: int, time: float) -> None:
        """Go on with a lost certificate, which was `elapsed` periods old at the last sample's `time`."""
        self.forget()
        self._maneuver, self._elapsed, self.time = Maneuver.of_certificate(plan), elapsed, time
        self._is_lost_plan = True

    def observe(self, stamp: float, measured: Floats, *, is_suspect: bool) -> None:
        """Take a sample, which the monitor may have found fault with, and estimate the state."""
        measured = self._library.platform.padded(measured)
        periods = self._periods_passed(stamp, measured) if is_suspect else 1
        link = self._link
        self._elapsed += periods
        counted = self.time + periods * self._model.frame.period
        is_stamp_off = not math.isfinite(stamp) or (is_suspect and self._maneuver is not None)
        self.time = float(np.nan_to_num(counted)) if is_stamp_off else stamp
        if self._last is None:  # the first sample after a certificate's, or the first of all
            self.is_credible = is_usable(measured) and (not is_suspect or periods > 1)
        else:
            self.is_credible = self._believes(self._last, measured, link, periods)
        self._state = measured if self.is_credible else self._predicted(measured)
        self._last = measured

    @property
    def needs_choice(self) -> bool:
        """Whether the maneuver cannot go on: there is none, it is over, or the vehicle is far from it."""
        maneuver, state = self._maneuver, self._state
        if maneuver is None or state is None:
            return True
        delay = 0 if maneuver.rests else self._library.platform.loop_delay
        if self._sample + delay < maneuver.steps:
            return not self._credibility.is_near(self._reference, state)
        return not (maneuver.rests and self._may_brake(state))

    def choose(self, scene: Scene, nominal: NominalPlan | None, now: int, in_flight: Floats) -> None:
        """Switch to the least harmful maneuver. Among equals it prefers a stop, and the one in hand."""
        if self._state is None:
            return
        model, state = self._model, self._credibility.nearest_start(self._state)
        units = model.surrogate.units
        duration = _FORESIGHT * units.time + abs(self._speed(state)) / (_GENTLE * units.acceleration)
        periods, harm_model = (
            math.ceil(duration / model.frame.period),
            HarmModel(model, self._scratch, scene, self.time),
        )

        # Whatever is chosen, the inputs in flight act first.
        prefix = (
            self._holding.links(state, in_flight)
            if len(in_flight)
            else np.empty((0, ALPHA + model.tables.factors))
        )
        lead_in = traced(model, self._scratch, prefix) if len(prefix) else state[None]
        state = self._credibility.nearest_start(lead_in[-1])
        is_reversing = self._speed(state) < 0

        def after_prefix(candidates: Iterable[Candidate]) -> Iterator[Candidate]:
            for links, path, rests in candidates:
                yield Candidate(np.vstack([prefix, links]), np.vstack([lead_in[:-1], path]), rests)

        current, lines = self._remainder(), self._lines(state, nominal, periods, is_reversing=is_reversing)
        planned = None if nominal is None else self._joining(nominal, now)
        candidates = chain(
            [current] if current is not None and current.rests else [],
            after_prefix(self._candidates.stops(state, lines, is_reversing=is_reversing)),
            [] if planned is None else [planned[0]],
            [current] if current is not None and not current.rests else [],
            after_prefix(self._candidates.evasions(state, lines, periods)),
        )
        best: tuple[tuple[bool, Harm], Candidate] | None = None
        for candidate in candidates:
            # One that breaks off early would look harmless only for that.
            is_short = not candidate.rests and len(candidate.path) <= periods / 2
            rank = (is_short, harm_model.of(_lasting(candidate, periods)))
            if best is None or rank < best[0]:
                best = rank, candidate
            if rank == (False, HARMLESS):
                break
        if best is not None and best[1] is not current:
            chosen = best[1]
            self._maneuver = Maneuver.of_chain(
                self._library, model, self._scratch, chosen.chain, rests=chosen.rests
            )
            self._elapsed = planned[1] if planned is not None and chosen is planned[0] else 0
            self._is_lost_plan = False

    def input(self, in_flight: Floats) -> tuple[Floats, bool, Fallback]:
        """The input that is to follow those in flight (d, m), whether to hold the brake, and the rung."""
        library, maneuver, state = self._library, self._maneuver, self._state
        is_blind = self._is_lost_plan and not self.is_credible
        rung = Fallback.PREDICTED_STATE if is_blind else Fallback.LEAST_HARM
        (m, n), limits = library.stack.gains.shape[2:], library.platform.input_limits.T
        if maneuver is None or state is None:
            return np.clip(np.zeros(m), *limits), False, rung
        rows = [maneuver.sample_after(self._elapsed + k) for k in range(len(in_flight) + 1)]
        if rows[-1] == maneuver.steps:
            return np.clip(np.zeros(m), *limits), maneuver.rests and self._may_brake(state), rung
        row, feedforward = maneuver.samples[rows[0]], maneuver.samples[rows, 3 * n : 3 * n + m]
        error = error_from(self._model.frame, row[:n], state)
        error[n - in_flight.size :] = (in_flight - feedforward[:-1]).ravel()
        gain = row[3 * n + m :].reshape(m, n)
        if self._outer_states is None:  # the limits were proved for this much feedback
            link, period = maneuver.link_at(rows[-1])
            allowance = library.stack.allowance[int(link[PRIMITIVE]), period]
            feedback = np.clip(gain @ error, -allowance, allowance)
        else:
            # A vehicle that hovers needs all the feedback on its attitude. To keep it upright, the errors
            # that would tilt it are cut down.
            gate = np.where(self._outer_states, self._credibility.gate, np.inf)
            feedback = gain @ np.clip(error, -gate, gate)
        return np.clip(feedforward[-1] + feedback, *limits), False, rung

    @property
    def _sample(self) -> int:
        return 0 if self._maneuver is None else self._maneuver.sample_after(self._elapsed)

    @property
    def _link(self) -> Floats | None:
        """The link that moves the vehicle. None without a maneuver, and once the brake has ended that."""
        maneuver = self._maneuver
        if maneuver is None or (maneuver.rests and self._sample == maneuver.steps):
            return None
        return maneuver.link_at(self._sample)[0]

    @property
    def _reference(self) -> Floats:
        return self._reference_after(self._elapsed)

    def _reference_after(self, periods: int) -> Floats:
        assert self._maneuver is not None
        return self._maneuver.samples[self._maneuver.sample_after(periods), : self._model.tables.states]

    def _believes(self, last: Floats, measured: Floats, link: Floats | None, periods: int) -> bool:
        """Whether a measurement is near the maneuver, or else continues a course that can be the true one."""
        maneuver, credibility = self._maneuver, self._credibility
        if maneuver is None or self._library.hover is not None:  # nothing stays aloft without feedback
            return is_usable(measured)
        if credibility.is_near(self._reference, measured):
            return True
        is_over = self._elapsed >= (maneuver.steps if maneuver.loop is None else maneuver.loop)
        return credibility.follows(last, measured, link, periods) and (
            self.is_credible or is_over or credibility.is_possible(self._reference, measured)
        )

    def _periods_passed(self, stamp: float, measured: Floats) -> int:
        """More than one if the stamp says that calls were skipped, and the measurement bears that out."""
        by_stamp = (stamp - self.time) / self._model.frame.period
        if self._maneuver is None or not 1 < by_stamp <= _MOST_MISSED or not is_usable(measured):
            return 1

        def distance(periods: int) -> float:
            error = error_from(self._model.frame, self._reference_after(self._elapsed + periods), measured)
            return float(np.linalg.norm(error / self._credibility.gate))

        return min(1, round(by_stamp), key=distance)

    def _predicted(self, measured: Floats) -> Floats | None:
        """The middle of the maneuver's tube, amended by those parts of a measurement that lie near it."""
        if self._maneuver is None:
            return None
        frame, n = self._model.frame, self._model.tables.states
        reference, centre = self._reference, self._maneuver.samples[self._sample, n : 2 * n]
        if self._last is None:  # one period on its own costs nothing, and a wild value may look tame
            return state_with(frame, reference, centre)
        sane = np.where(
            [is_usable(value) for value in measured], measured, state_with(frame, reference, centre)
        )
        error = error_from(frame, reference, sane)
        return state_with(frame, reference, np.where(np.abs(error) <= self._credibility.gate, error, centre))

    def _speed(self, state: Floats) -> float:
        """The speed that is to be braked away, in m/s. It is negative in reverse."""
        if is_at_rest(self._model.surrogate.rest_bounds, state):
            return 0.0
        return float(np.nan_to_num(start_speed(self._model, self._scratch.options, state)))

    def _may_brake(self, state: Floats) -> bool:
        rest, noise = self._library.platform.rest, self._library.platform.noise
        if rest is None:
            return False
        own = state[: len(noise)]
        is_inside = bool(((rest[:, 0] <= own - noise) & (own + noise <= rest[:, 1])).all())
        return is_inside or is_at_rest(self._model.surrogate.rest_bounds, np.array(state))

    def _remainder(self) -> Candidate | None:
        """What is left of the maneuver in hand, if that can go on."""
        if self._maneuver is None or self.needs_choice:
            return None
        path = np.array(self._maneuver.samples[self._sample :, : self._model.tables.states])
        return Candidate(self._maneuver.chain, path, self._maneuver.rests)

    def _joining(self, nominal: NominalPlan, now: int) -> tuple[Candidate, int] | None:
        """The nominal plan from now on, and the periods that are over, if the vehicle is near that plan."""
        if self._state is None or not nominal.start <= now < nominal.end:
            return None
        if not self._credibility.is_near(nominal.path[now - nominal.start], self._state):
            return None
        rest = nominal.since(nominal.link_at(now))
        rests = is_at_rest(self._model.surrogate.rest_bounds, rest.path[-1])
        return Candidate(rest.chain, rest.path[now - rest.start :], rests), now - rest.start

    def _lines(
        self, state: Floats, nominal: NominalPlan | None, periods: int, *, is_reversing: bool
    ) -> list[Floats]:
        """Lines to follow: along the lane as the vehicle lies in it, the nominal plan's, and straight on.

        The first two lead forward. A plan that goes into reverse within so many periods is no line to follow.
        """
        frame, length = self._model.frame, self._model.surrogate.units.length
        position, heading = state[[frame.x, frame.y]], state[frame.heading] if frame.heading >= 0 else 0.0
        ahead = np.outer(_STRAIGHT_ON, length * np.array([math.cos(heading), math.sin(heading)]))
        if is_reversing:
            return [position - ahead]
        lines = [self._lane_ahead(state)]
        if nominal is not None:
            nearest = np.hypot(*(nominal.braking_path[:-1] - position).T).argmin()
            if _way_backward(frame, nominal.path[nearest : nearest + periods]) < _CREEP * length:
                lines.append(nominal.braking_path[nearest:])
        return [line for line in lines if line is not None] + [position + ahead]


def _way_backward(frame: Frame, path: Floats) -> float:
    """How far a path of states goes in reverse, in metres."""
    if frame.heading < 0:
        return 0.0
    (east, north), headings = np.diff(path[:, [frame.x, frame.y]], axis=0).T, path[1:, frame.heading]
    return float(-np.minimum(east * np.cos(headings) + north * np.sin(headings), 0).sum())


def _lasting(candidate: Candidate, periods: int) -> Floats:
    """A candidate's path for so many periods, or to rest if that takes longer. At rest it stays in place."""
    if not candidate.rests:
        return candidate.path[: periods + 1]
    return np.pad(candidate.path, ((0, max(0, periods + 1 - len(candidate.path))), (0, 0)), mode="edge")


def _position_and_speeds(model: SteeringModel) -> Bools:
    """(n,): the position, and the states that the cells span. Those are speeds where a vehicle hovers."""
    cells, is_outer = model.cells, np.zeros(model.tables.states, dtype=bool)
    is_outer[cells.shape_states] = cells.half[:, : len(cells.shape_states)].any(axis=0)
    is_outer[[model.frame.x, model.frame.y]] = True
    return is_outer

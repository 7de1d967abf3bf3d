"""Proves a chain link by link, and is the only maker of a `Certificate`."""

from typing import Literal

import numpy as np

from controller.safety.certificate import DWELL, Certificate, immutable, stays_clear
from controller.safety.certifier import (
    MOST_LINKS,
    NOT_AT_REST,
    OUTSIDE_SETS,
    LibraryBounds,
    begin,
    proof_for,
    prove,
    prove_braked,
    settle,
)
from controller.safety.chain import HEADING, PRIMITIVE, STEPS, X, Y
from controller.safety.clock import Clock
from controller.safety.collision import CLEAR, Scene
from controller.safety.perception import Hazards
from controller.safety.surroundings import Surroundings
from maneuvers.library import Hover, Library
from zonoplan._base.arrays import Floats

HOVER_LINKS = 60
"""The room that a chain must leave for settling into a hover, and for one round of its loop."""

_SAME_TIME = 1e-6  # seconds; times this close differ by rounding alone


class CertificateBuilder:
    """Holds a chain that is proved so far. Anyone may offer it links, since it proves each one itself.

    Only the `Supervisor` calls `begin`, for only it knows which measurement a proof may start from.

    Attributes
    ----------
    links
        How many links stand proved.
    refusal
        Why the first offer since `begin` failed: a contact, `OUTSIDE_SETS` or `NOT_AT_REST`. Else `CLEAR`.
    issued
        The certificates that were made since `begin`.
    """

    def __init__(self, library: Library, bounds: LibraryBounds, ends_at: float) -> None:
        self._platform, self._hover, self._bounds, self._ends_at = (
            library.platform,
            library.hover,
            bounds,
            ends_at,
        )
        self._proof = proof_for(bounds)
        self._longest_link = int(bounds.tables.steps.max())  # periods
        self.links, self.refusal = 0, CLEAR
        self.issued: list[Certificate] = []

    def begin(
        self, surroundings: Surroundings, measured: Floats, clock: Clock, start: int, planned: Floats | None
    ) -> None:
        """Start an empty chain at a measurement, with its inputs in flight, that holds at the sample `start`.

        With a loop delay of d periods, the first error depends on the chain's first d feedforward inputs.
        So those are `planned` (d, m) now, and no certificate is issued for a chain that has others.
        """
        if delay := self._platform.loop_delay:
            self._planned = np.array(planned, dtype=float).reshape(delay, -1)
            measured = measured - np.append(np.zeros(len(self._platform.states)), self._planned)
        begin(self._bounds.noise, self._proof, measured)
        self._surroundings, self._start, self._scatter = surroundings, clock.time_of(start), clock.scatter
        self._lead = abs(start - clock.now)  # periods over which the clock may drift before the chain starts
        self.links, self.refusal, self.issued = 0, CLEAR, []

    @property
    def steps(self) -> int:
        """The periods that stand proved."""
        return int(self._proof.boundaries[self.links])

    @property
    def end_state(self) -> Floats:
        """The reference at the end of the chain; the measurement while that is empty."""
        return self._proof.origins[self.links].copy()

    def lasts_to_the_end(self, steps: int) -> bool:
        """Whether a chain of so many periods lasts as long as the world does."""
        return self._start + steps * self._bounds.frame.period >= self._ends_at - _SAME_TIME

    def keep(self, links: int) -> None:
        """Drop all links but the first so many."""
        self.links = max(0, min(links, self.links))

    def extend(self, links: Floats) -> bool:
        """Append copies of links for as long as they can be proved, and tell whether all could."""
        last = self.links + len(links)
        if last > MOST_LINKS:
            return self.refuse(OUTSIDE_SETS)
        self._proof.chain[self.links : last] = links
        scene = self._scene_for(last)
        self.links, verdict = prove(self._bounds, scene, self._proof, self.links, last, self._start)
        return verdict == CLEAR or self.refuse(verdict)

    def refuse(self, verdict: int) -> bool:
        """Keep the first reason for a refusal. The answer is always False."""
        if self.refusal == CLEAR:
            self.refusal = verdict
        return False

    def end_at_rest(self, tail: int) -> Certificate | None:
        """Certify the chain if the vehicle can rest at its end. Its way to rest began at the link `tail`."""
        if not self._starts_as_planned():
            return None
        if self._hover is not None:
            return self._end_hovering(tail, self._hover)
        scene, delay = self._scene_for(self.links), self._platform.delay
        verdict = prove_braked(self._bounds, scene, self._proof, self.links, self._start, delay)
        self.refuse(verdict)
        return self._issue("rest", tail=tail) if verdict == CLEAR else None

    def end_at_horizon(self) -> Certificate | None:
        """Certify the chain if it lasts as long as the world does."""
        if not self._starts_as_planned() or not self.lasts_to_the_end(self.steps):
            return None
        return self._issue("horizon", tail=self.links)

    def _end_hovering(self, tail: int, hover: Hover) -> Certificate | None:
        """Hover in place until the error has settled, and prove the loop that keeps it so."""
        bounds, proof, frame, state = self._bounds, self._proof, self._bounds.frame, self.end_state
        hovering = np.zeros((hover.repeats, proof.chain.shape[1]))
        hovering[:, PRIMITIVE], hovering[:, STEPS] = hover.primitive, bounds.tables.steps[hover.primitive]
        hovering[:, X], hovering[:, Y] = state[frame.x], state[frame.y]
        hovering[:, HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
        # An error that three rounds of the loop have not settled is not going to.
        for _ in range(min(HOVER_LINKS - hover.repeats - 1, 1 + 3 * hover.repeats)):
            if not self.extend(hovering[:1]):
                return None
            loop = self.links
            if settle(bounds, proof, loop, loop):
                if self.extend(hovering) and settle(bounds, proof, self.links, loop):
                    return self._issue("rest", tail=tail, loop=loop)
                break
        self.refuse(NOT_AT_REST)
        return None

    def _starts_as_planned(self) -> bool:
        """Whether there is a chain, with the feedforward inputs that its first error was reckoned from."""
        tables, delay = self._bounds.tables, self._platform.loop_delay
        if self.links == 0 or delay == 0:
            return self.links > 0
        feedforward = self._proof.samples[:delay, 3 * tables.states :][:, : tables.inputs]
        return (self.steps >= delay and np.array_equal(feedforward, self._planned)) or self.refuse(
            OUTSIDE_SETS
        )

    def _scene_for(self, links: int) -> Scene:
        """The scene with room for all that the clock can drift until so many links are over."""
        periods = self._lead + links * self._longest_link
        return self._surroundings.scene_for(periods * self._bounds.frame.period)

    def _issue(
        self, ending: Literal["rest", "horizon"], *, tail: int, loop: int | None = None
    ) -> Certificate | None:
        """Certify the chain, unless it meets a hazard. A hover's loop has no end, and counts as rest."""
        proof, steps, frame, around = self._proof, self.steps, self._bounds.frame, self._surroundings
        period, moving = frame.period, steps if loop is None else int(proof.boundaries[loop])
        met = around.hazard(frame, proof.sweeps[:moving], self._start, (self._lead + steps) * period)
        if met == CLEAR and loop is not None and around.hazards.seen is not None:
            met = Hazards(seen=around.hazards.seen).first_met(frame, proof.standing, self._start, 0.0)
        if met != CLEAR:
            self.refuse(met)
            return None
        boundaries, standing = immutable(proof.boundaries[: self.links + 1]), immutable(proof.standing)
        rests_at = self._start + period * (
            steps - self._platform.delay if loop is None else int(boundaries[loop])
        )
        scene = self._scene_for(self.links)
        certificate = Certificate(
            start=self._start,
            period=period,
            ending=ending,
            clear_at_rest=ending == "rest"
            and stays_clear(scene, standing, rests_at, self._ends_at, period)
            and not around.hazards.is_reached_at_rest(frame, standing, rests_at, DWELL),
            boundaries=boundaries,
            tail=int(boundaries[tail]),
            loop=None if loop is None else int(boundaries[loop]),
            chain=immutable(proof.chain[: self.links]),
            samples=immutable(proof.samples[: steps + 1]),
            sweeps=immutable(proof.sweeps[:steps]),
            _bounds=self._bounds,
            _platform=self._platform,
            _standing=standing,
            _scatter=self._scatter,
            _basis=around.hazards.traffic,
        )
        self.issued.append(certificate)
        return certificate

"""Closes a guide into a certificate: some of its links, and then a way to rest."""

from typing import Literal, NamedTuple

import numpy as np

from controller.replanning.budget import Budget
from controller.safety.certificate import Certificate, threat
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
from controller.safety.collision import CLEAR, Scene
from controller.steering.nominal_plan import NominalPlan, Scratch, brake
from controller.steering.steering import SteeringModel
from maneuvers.library import Hover
from zonoplan._base.arrays import Floats


class BackupManeuver(NamedTuple):
    """Follow the guide to the end of so many more links (for -1, to no end), and brake at some level."""

    links: int
    level: float


_WAYS = [
    BackupManeuver(*way)
    for way in [
        (0, 5),
        (-1, 9),
        (-1, 2.5),
        (2, 5),
        (1, 9),
        (4, 3),
        (6, 9),
        (1, 1.5),
        (9, 5),
        (14, 7),
        (22, 5),
        (MOST_LINKS, 5),
    ]
]
_AT_ONCE = [BackupManeuver(-1, level) for level in (5, 9, 2.5, 1)]
_FURTHER_WAYS = 2  # to try in a cycle for a better ending than the last cycle's
_MOST_TAIL = 120


class BackupPlanner:
    """Tries ways to rest, the last that worked first. It prefers those that stay clear at rest.

    Attributes
    ----------
    verdict
        Why the first way of the last call failed, if it did.
    """

    def __init__(
        self, bounds: LibraryBounds, model: SteeringModel, scratch: Scratch, hover: Hover | None
    ) -> None:
        self._bounds, self._model, self._scratch, self._hover = bounds, model, scratch, hover
        self._proof = proof_for(bounds)
        self._favourite: BackupManeuver | None = _WAYS[0]
        self._turn = 0
        self._shared = 0  # the guide's links that stand proved
        self._blocked = 0  # the first that cannot be
        self.verdict = CLEAR

    def close(
        self,
        scene: Scene,
        nominal: NominalPlan,
        measured: Floats,
        start: float,
        steps: int,
        ends_at: float,
        budget: Budget,
    ) -> Certificate | None:
        """Certify at least `steps` periods of a guide that starts at a measurement, at the time `start`."""
        self._begin(nominal, measured)
        others = [way for way in _WAYS[self._turn :] + _WAYS[: self._turn] if way != self._favourite]
        ways = others if self._favourite is None else [self._favourite, *others]
        may_end = start + nominal.boundaries[-1] * self._bounds.frame.period >= ends_at - 1e-6
        best, patience = None, 2 * _FURTHER_WAYS if may_end and self._favourite is None else len(ways)
        for tried, way in enumerate(ways):
            if tried >= patience or (tried and budget.is_late()):
                break
            self._turn = (self._turn + (way != self._favourite)) % len(_WAYS)
            certificate = self._attempt(scene, nominal, start, steps, way, ends_at)
            if certificate is not None and (best is None or certificate.clear_at_rest):
                best, self._favourite, patience = certificate, way, tried + 1 + _FURTHER_WAYS
                if certificate.clear_at_rest:
                    break
        if best is None and may_end and self._share(scene, nominal, start, len(nominal.chain)):
            self._favourite = None
            return self._certificate(start, len(nominal.chain), len(nominal.chain), None, "horizon", False)
        return best

    def halt(
        self, scene: Scene, nominal: NominalPlan, measured: Floats, start: float, steps: int, ends_at: float
    ) -> Certificate | None:
        """Certify just `steps` periods of a guide, and then a stop."""
        self._begin(nominal, measured)
        attempts = (self._attempt(scene, nominal, start, steps, way, ends_at) for way in _AT_ONCE)
        return next(filter(None, attempts), None)

    def _begin(self, nominal: NominalPlan, measured: Floats) -> None:
        begin(self._bounds.noise, self._proof, measured)
        self._shared, self._blocked, self.verdict = 0, MOST_LINKS - _MOST_TAIL, CLEAR

    def _note(self, verdict: int) -> None:
        """Keep the first refusal."""
        if self.verdict == CLEAR:
            self.verdict = verdict

    def _prove(self, scene: Scene, first: int, last: int, start: float) -> int:
        reached, verdict = prove(self._bounds, scene, self._proof, first, last, start)
        self._note(verdict)
        return reached

    def _share(self, scene: Scene, nominal: NominalPlan, start: float, links: int) -> bool:
        """Have the guide's first links proved, and be free to overwrite those after them."""
        if links > self._blocked:
            return False
        if links > self._shared:
            self._proof.chain[self._shared : links] = nominal.chain[self._shared : links]
            self._shared = self._prove(scene, self._shared, links, start)
            if self._shared < links:
                self._blocked = self._shared
                return False
        self._shared = links
        return True

    def _attempt(
        self,
        scene: Scene,
        nominal: NominalPlan,
        start: float,
        steps: int,
        way: BackupManeuver,
        ends_at: float,
    ) -> Certificate | None:
        proof, steps = self._proof, min(steps, int(nominal.boundaries[-1]))
        links = nominal.link_at(nominal.start + steps)
        left = steps - int(nominal.boundaries[links])
        if way.links >= 0:
            links, left = min(links + (left > 0) + way.links, len(nominal.chain)), 0
        if not self._share(scene, nominal, start, links):
            return None
        if left > 0:
            proof.chain[links] = nominal.chain[links]
            proof.chain[links, STEPS] = left
            links += 1
            if self._prove(scene, links - 1, links, start) < links:
                return None
        sample = int(proof.boundaries[links])
        state = proof.origins[links] if links or not len(nominal.chain) else nominal.path[0]
        tail = proof.chain[links : links + _MOST_TAIL // 2]
        count = brake(
            self._model, self._scratch, state, nominal.braking_path[sample:], float(way.level), tail
        )
        if count < 0:
            self._note(OUTSIDE_SETS)
            return None
        if self._prove(scene, links, links + count, start) < links + count:
            return None
        if self._hover is not None:
            return self._hover_after(scene, start, links, links + count, self._hover)
        verdict, clear = prove_braked(
            self._bounds, scene, proof, links + count, start, min(ends_at, start + 1e6)
        )
        self._note(verdict)
        return (
            self._certificate(start, links + count, links, None, "rest", clear) if verdict == CLEAR else None
        )

    def _hover_after(
        self, scene: Scene, start: float, tail: int, links: int, hover: Hover
    ) -> Certificate | None:
        """Hover in place until the error has settled, and prove the loop that keeps it so."""
        proof, frame, room = self._proof, self._bounds.frame, _MOST_TAIL // 2
        state, hovering = proof.origins[links], proof.chain[links : links + room]
        hovering[:] = 0
        hovering[:, PRIMITIVE], hovering[:, STEPS] = (
            hover.primitive,
            self._bounds.tables.steps[hover.primitive],
        )
        hovering[:, X], hovering[:, Y] = state[frame.x], state[frame.y]
        hovering[:, HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
        for loop in range(links + 1, links + min(room - hover.repeats, 2 + 3 * hover.repeats)):
            if self._prove(scene, loop - 1, loop, start) < loop:
                return None
            if settle(self._bounds, proof, loop, loop):
                end = loop + hover.repeats
                if self._prove(scene, loop, end, start) == end and settle(self._bounds, proof, end, loop):
                    return self._certificate(
                        start, end, tail, loop, "rest", self._stays_clear(scene, start, loop, end)
                    )
                break
        self._note(NOT_AT_REST)
        return None

    def _stays_clear(self, scene: Scene, start: float, loop: int, end: int) -> bool:
        """Whether later rounds of a hover's loop are clear too, for as long as anything is predicted."""
        first, last = self._proof.boundaries[[loop, end]]
        sweeps, period = self._proof.sweeps[first:last], self._bounds.frame.period
        rounds = start + period * (last + len(sweeps) * np.arange(_MOST_TAIL))
        predicted = rounds[rounds <= scene.moving.times.max(initial=-np.inf)]
        return all(threat(scene, sweeps, time, period) == CLEAR for time in predicted)

    def _certificate(
        self,
        start: float,
        links: int,
        tail: int,
        loop: int | None,
        ending: Literal["rest", "horizon"],
        clear: bool,
    ) -> Certificate:
        proof = self._proof
        boundaries = proof.boundaries[: links + 1].copy()
        steps = boundaries[-1]
        return Certificate(
            start,
            self._bounds.frame.period,
            ending,
            clear,
            boundaries,
            int(boundaries[tail]),
            None if loop is None else int(boundaries[loop]),
            proof.chain[:links].copy(),
            proof.samples[: steps + 1].copy(),
            proof.sweeps[:steps].copy(),
            self._bounds,
        )

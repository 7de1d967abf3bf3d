"""Proposes ways to rest that turn the beginning of a nominal plan into a certificate."""

from typing import NamedTuple

import numpy as np

from controller.replanning.budget import Budget
from controller.safety.builder import HOVER_LINKS, CertificateBuilder
from controller.safety.certificate import Certificate
from controller.safety.certifier import MOST_LINKS, OUTSIDE_SETS
from controller.safety.chain import ALPHA, STEPS
from controller.steering.holding import Holding
from controller.steering.nominal_plan import NominalPlan, Scratch, brake
from controller.steering.steering import SteeringModel
from zonoplan._base.arrays import Floats


class BackupManeuver(NamedTuple):
    """A way to stop: finish the current link, follow `extra_links` more, then brake at `deceleration`.

    The deceleration is a multiple of `Units.acceleration`. If `extra_links` is None, braking starts within
    the current link.
    """

    extra_links: int | None
    deceleration: float


# Early, firm stops come first, as they are the shortest to prove. The later ones get past what forbids those.
_MANEUVERS = [
    BackupManeuver(extra_links=0, deceleration=5.0),
    BackupManeuver(extra_links=None, deceleration=9.0),
    BackupManeuver(extra_links=None, deceleration=2.5),
    BackupManeuver(extra_links=2, deceleration=5.0),
    BackupManeuver(extra_links=1, deceleration=9.0),
    BackupManeuver(extra_links=4, deceleration=3.0),
    BackupManeuver(extra_links=6, deceleration=9.0),
    BackupManeuver(extra_links=1, deceleration=1.5),
    BackupManeuver(extra_links=9, deceleration=5.0),
    BackupManeuver(extra_links=14, deceleration=7.0),
    BackupManeuver(extra_links=22, deceleration=5.0),
    BackupManeuver(extra_links=MOST_LINKS, deceleration=5.0),
]
_IMMEDIATE_STOPS = [BackupManeuver(extra_links=None, deceleration=level) for level in (5.0, 9.0, 2.5, 1.0)]
_FURTHER_TRIES = 2  # maneuvers that a cycle tries for a better ending than the one that it has
_BRAKING_LINKS = 60  # the longest stop, which is 15 s for the sedan


class BackupPlanner:
    """Tries ways to rest, the last that worked first. It prefers those that stay clear at rest.

    Attributes
    ----------
    tries
        How many it has tried in all.
    """

    def __init__(self, model: SteeringModel, scratch: Scratch, holding: Holding, delay: int) -> None:
        self._model, self._scratch, self._holding = model, scratch, holding
        self._coasting = np.zeros((delay, model.tables.inputs))  # the inputs while a brake takes time to act
        self._braking = np.zeros((_BRAKING_LINKS, ALPHA + model.tables.factors))
        self._favourite: BackupManeuver | None = _MANEUVERS[0]  # None after a chain to the world's end
        self._turn = 0  # where the list of maneuvers is entered, so that each gets its turn over the cycles
        self.tries = 0
        self._shared = 0  # how many of the nominal plan's links stand proved in the builder
        self._provable = 0  # how many of them can be, at most

    def certify(
        self, builder: CertificateBuilder, nominal: NominalPlan, steps: int, budget: Budget
    ) -> Certificate | None:
        """Certify at least `steps` periods of a nominal plan, in a proof that was just begun at its start."""
        self._begin()
        others = [m for m in _MANEUVERS[self._turn :] + _MANEUVERS[: self._turn] if m != self._favourite]
        maneuvers = others if self._favourite is None else [self._favourite, *others]
        may_end = builder.lasts_to_the_end(int(nominal.boundaries[-1]))
        best, patience = None, 2 * _FURTHER_TRIES if may_end and self._favourite is None else len(maneuvers)
        for tried, maneuver in enumerate(maneuvers):
            if tried >= patience or (tried and budget.is_late()):
                break
            self._turn = (self._turn + (maneuver != self._favourite)) % len(_MANEUVERS)
            certificate = self._attempt(builder, nominal, steps, maneuver)
            if certificate is not None and (best is None or certificate.clear_at_rest):
                best, self._favourite, patience = certificate, maneuver, tried + 1 + _FURTHER_TRIES
                if certificate.clear_at_rest:
                    break
        if best is None and may_end and self._follow(builder, nominal, len(nominal.chain)):
            self._favourite = None
            return builder.end_at_horizon()
        return best

    def halt(self, builder: CertificateBuilder, nominal: NominalPlan, steps: int) -> Certificate | None:
        """Like `certify`, but stop right after the `steps` periods."""
        self._begin()
        attempts = (self._attempt(builder, nominal, steps, maneuver) for maneuver in _IMMEDIATE_STOPS)
        return next(filter(None, attempts), None)

    def halt_after(
        self, builder: CertificateBuilder, nominal: NominalPlan, deceleration: float
    ) -> Certificate | None:
        """Certify all of a plan, and a stop at this multiple of `Units.acceleration`."""
        self._begin()
        maneuver = BackupManeuver(extra_links=None, deceleration=deceleration)
        return self._attempt(builder, nominal, int(nominal.boundaries[-1]), maneuver)

    def _begin(self) -> None:
        self._shared, self._provable = 0, MOST_LINKS - _BRAKING_LINKS - HOVER_LINKS

    def _follow(self, builder: CertificateBuilder, nominal: NominalPlan, links: int) -> bool:
        """Make the builder's chain the nominal plan's first links. No link is proved twice in a row."""
        if links > self._provable:
            return False
        builder.keep(min(links, self._shared))
        is_proved = links == builder.links or builder.extend(nominal.chain[builder.links : links])
        self._shared = builder.links
        if not is_proved:
            self._provable = builder.links
        return is_proved

    def _brake(self, state: Floats, nominal: NominalPlan, steps: int, deceleration: float) -> int:
        """Write the links of a stop from a state, `steps` periods into a plan. Give their number, or -1."""
        path = nominal.braking_path[steps:]
        return brake(self._model, self._scratch, state, path, deceleration, self._braking)

    def _attempt(
        self, builder: CertificateBuilder, nominal: NominalPlan, steps: int, maneuver: BackupManeuver
    ) -> Certificate | None:
        self.tries += 1
        steps = min(steps, int(nominal.boundaries[-1]))
        links = nominal.link_at(nominal.start + steps)
        into_next = steps - int(nominal.boundaries[links])  # periods
        if maneuver.extra_links is not None:
            links, into_next = min(links + (into_next > 0) + maneuver.extra_links, len(nominal.chain)), 0
        if not self._follow(builder, nominal, links):
            return None
        if into_next > 0:
            partial = nominal.chain[links : links + 1].copy()
            partial[0, STEPS] = into_next
            if not builder.extend(partial):
                return None
        tail = builder.links
        state = builder.end_state if tail or not len(nominal.chain) else nominal.path[0]
        count = self._brake(state, nominal, builder.steps, maneuver.deceleration)
        if count < 0:
            builder.refuse(OUTSIDE_SETS)
            return None
        if not builder.extend(self._braking[:count]):
            return None
        certificate = builder.end_at_rest(tail)
        if certificate is None and len(self._coasting):
            coasting = self._holding.links(builder.end_state, self._coasting)
            return builder.end_at_rest(tail) if builder.extend(coasting) else None
        return certificate

"""Holds the certificate in force, watches its assumptions, and is the only maker of a `certified` command."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.prediction.corridors import WATCHED
from controller.prediction.traffic import Traffic
from controller.safety.builder import CertificateBuilder
from controller.safety.certificate import Certificate, threat
from controller.safety.certifier import LibraryBounds
from controller.safety.clock import Clock
from controller.safety.collision import CLEAR
from controller.safety.command import Command, Fallback, Proposal, Status
from controller.safety.cycle_input import CycleInput
from controller.safety.hazards import UNSEEN
from controller.safety.in_flight import InFlight
from controller.safety.monitor import (
    IN_PLACE,
    Sightings,
    displacements,
    number_fault,
    obstacle_fault,
    tube_fault,
)
from controller.safety.perception import Hazards, Perception, Percepts
from controller.safety.surroundings import Surroundings
from controller.world.obstacles import Predictions
from controller.world.road import Road
from controller.world.tracked import Assumption, Breach
from maneuvers.library import Library
from zonoplan._base.arrays import Floats


class Placed(NamedTuple):
    """A certificate, and the sample of the clock at which it starts."""

    plan: Certificate
    start: int


class Supervisor:
    """All the state on which the promise rests.

    The planner hands it each measurement by `start` or `observe`, and asks for the input by `command`.
    In between, a search may have it `begin_cycle` and `begin_proof`, and `install` or `offer` the result.

    It keeps one invariant. The law of the certificate in force has given every input since that certificate's
    start, and no assumption has been seen to fail since then. Whatever breaks this drops the certificate.

    Attributes
    ----------
    status, cause
        As in `Command`. Unless the supervisor is to `recover`, `left_model` stays until `reset`.
    sample_fault
        Why the latest measurement or its time stamp is not to be believed, or "".
    in_flight
        The planner records in it every command that it gives, certified or not.
    lost
        The certificate that was dropped since the latest measurement, if one was.
    breaches
        What tracked objects were seen to break with the latest measurement.
    """

    def __init__(
        self,
        library: Library,
        bounds: LibraryBounds,
        surroundings: Surroundings,
        ends_at: float,
        *,
        recover: bool,
        perception: Perception | None = None,
    ) -> None:
        self.perception, self._frame = perception or Perception(bounds), bounds.frame
        if self.perception.seen is not None:
            surroundings = replace(surroundings, hazards=Hazards(seen=self.perception.seen))
        self._platform, self._ends_at = library.platform, ends_at
        self._builder, self._recovers = CertificateBuilder(library, bounds, ends_at), recover
        self._memory = int(bounds.tables.steps.max()) + 1  # samples; no link in progress is older
        self.surroundings, self.in_flight = surroundings, InFlight(library.platform)
        self.reset()

    def reset(self) -> None:
        """Forget the plan and any fault."""
        self._strays: dict[str, str] = {}  # the obstacles last seen off their predictions, and how
        self.perception.forget()
        self._restart(0.0)

    def _restart(self, time: float) -> None:
        """Forget the plan and the measurements, and count samples from a time stamp."""
        self._clock = Clock(
            self._platform.period, self.surroundings.tolerances, time, self._platform.sensor_delay
        )
        self.status, self.cause, self.sample_fault = Status.NO_PLAN, "`step` has not been called yet", ""
        self.lost: Placed | None = None
        self.breaches: list[Breach] = []
        self._latches = False  # whether the fault stays, unlike one of a tracked object or a scan
        self._in_force: Placed | None = None
        self._upcoming: Placed | None = None  # adopted early, to take over from the brake
        self._threat = CLEAR  # what the certificate in force can touch under newer predictions
        self._measurements: dict[int, Floats] = {}  # those from which a proof may start
        self._measured = np.empty(0)  # the latest, followed by the inputs that were then in flight
        self._cycle: CycleInput | None = None  # the cycle under way
        self._proof_start: int | None = None  # the sample at which the builder's chain starts
        self._offers: dict[Proposal, tuple[int, int]] = {}  # with the samples of their start and switch

    @property
    def now(self) -> int:
        """The sample of the latest measurement, counted from the first plan's."""
        return self._clock.now

    def time_of(self, sample: int) -> float:
        """The time at which a sample's measurement is taken, in seconds."""
        return self._clock.time_of(sample)

    def _stamp_of(self, sample: int) -> float:
        """The time at which that measurement is handed over."""
        return self._clock.time_of(sample + self._platform.sensor_delay)

    @property
    def plan(self) -> Certificate | None:
        """The certificate in force, if there is one."""
        return None if self._in_force is None else self._in_force.plan

    @property
    def may_prove(self) -> bool:
        """Whether a proof may start from the latest measurement."""
        return self.now in self._measurements and not self._strays

    @property
    def is_latched(self) -> bool:
        """Whether the status stays `left_model`, whatever is proved."""
        return self.status is Status.LEFT_MODEL and self._latches and not self._recovers

    # Measurements and predictions

    def start(self, time: float, measured: Floats, seen: Sightings) -> None:
        """Take the measurement for a first plan."""
        self._restart(time)
        self._measured = np.append(measured, self.in_flight.inputs)
        self.sample_fault = self._measurement_fault()
        self._keep_measurement()
        self.watch(self._stamp_of(self.now), seen)
        waiting = "" if self._measurements else "it is not yet known how the inputs in flight will act"
        self.cause = self.sample_fault or next(iter(self._strays.values()), waiting)

    def observe(
        self, time: float, measured: Floats, seen: Sightings, predictions: Predictions | None
    ) -> None:
        """Take the next sample and any new predictions. Drop the certificate if an assumption failed."""
        self._cycle, self.lost, self.breaches = None, None, []
        self._measured = np.append(measured, self.in_flight.inputs) if self._platform.loop_delay else measured
        if fault := self._clock.tick(time):
            self.in_flight.lose_track()
        self.sample_fault = fault = fault or self._measurement_fault()
        if not fault and self._upcoming is not None and self._upcoming.start == self.now:
            self._put_in_force(self._upcoming)
            self.sample_fault = fault = self._measurement_fault()
        time = self._stamp_of(self.now)
        if predictions is not None:
            # The old predictions are to have held until now. An obstacle that they lack is a newcomer.
            gaps = displacements(self.surroundings, seen, time) if seen else {}
            known = {name: gap for name, gap in gaps.items() if gap < math.inf}
            fault = fault or next(filter(None, self._faults_of(known, time).values()), "")
            self.predict(predictions)
        self.watch(time, seen)
        if fault := fault or next(iter(self._strays.values()), ""):
            self._drop(fault)
        if self._in_force is None:
            self._measurements.clear()  # the inputs since then are no certificate's
        self._measurements.pop(self.now - self._memory, None)
        self._keep_measurement()

    def predict(self, predictions: Predictions) -> None:
        """Replace the moving obstacles, and hold the certificates against the new ones."""
        fixed, renewed = self.surroundings.fixed.names, predictions.names
        self._strays = {n: how for n, how in self._strays.items() if n in fixed and n not in renewed}
        self._recheck(self.surroundings.updated(predictions))

    def perceive(self, percepts: Percepts, guess: Callable[[Traffic], Predictions]) -> None:
        """Take what came with the latest measurement. `guess` gives the searches a motion for each object."""
        around, measured, is_news = self.surroundings, self._measured, False
        if self.sample_fault:  # neither the place nor the time is known
            return
        if percepts.scan is not None:
            is_news = self.perception.take_scan(percepts.scan, measured, self.time_of(self.now))
        if percepts.report is not None:
            lag = 2 * around.tolerances.time_error(WATCHED)
            traffic, self.breaches = self.perception.take_report(
                percepts, measured, self._stamp_of(self.now), lag
            )
            around = around.updated(guess(traffic), traffic)
        if is_news or around is not self.surroundings:
            self._recheck(replace(around) if is_news else around)

    def guess_walls(self, walls: Road) -> None:
        """Give the searches other walls. No proof uses them."""
        self.surroundings = replace(self.surroundings, walls=walls)

    def _keep_measurement(self) -> None:
        if not self.sample_fault and self.in_flight.obeys_model:
            self._measurements[self.now] = self._measured

    def _measurement_fault(self) -> str:
        platform, placed, measured = self._platform, self._in_force, self._measured
        if placed is None:
            return number_fault(platform, measured)
        _, _, sample, outside = placed.plan.law(self.now - placed.start, measured)
        return (
            ""
            if outside < 0
            else number_fault(platform, measured) or tube_fault(platform, sample, measured, outside)
        )

    def _faults_of(self, gaps: dict[str, float], time: float) -> dict[str, str]:
        return {name: obstacle_fault(self.surroundings, name, gap, time) for name, gap in gaps.items()}

    def watch(self, time: float, seen: Sightings) -> None:
        """Note who is off the predictions in force. A fixed obstacle that is a little off gets enlarged."""
        if not seen or not math.isfinite(time):
            return
        around, gaps = self.surroundings, displacements(self.surroundings, seen, time)
        self._strays = {n: how for n, how in (self._strays | self._faults_of(gaps, time)).items() if how}
        inexact = {name for name in around.fixed.names if gaps.get(name, 0.0) > IN_PLACE}
        if not inexact <= around.inexact:
            self._recheck(replace(around, inexact=around.inexact | inexact))

    def _recheck(self, surroundings: Surroundings) -> None:
        self.surroundings, self._cycle = surroundings, None
        if self._in_force is not None:
            self._in_force, self._threat = self._rechecked(self._in_force)
        if self._upcoming is not None:
            upcoming, contact = self._rechecked(self._upcoming)
            self._upcoming = upcoming if contact == CLEAR else None

    def _rechecked(self, placed: Placed) -> tuple[Placed, int]:
        """A certificate whose `clear_at_rest` is up to date, and what its remaining motion can touch."""
        plan, first = placed.plan, max(self.now + self._platform.sensor_delay, placed.start)
        ahead, time = plan.sweeps[first - placed.start : plan.loop], self.time_of(first)
        around, duration = self.surroundings, (first - self.now + len(ahead)) * plan.period
        scene = around.scene_for(duration)
        rests_at = time + max(0, placed.start + plan.rest_sample - first) * plan.period
        is_clear = plan.stays_clear(scene, rests_at, self._ends_at) and plan.is_beyond_reach(
            around.hazards, rests_at
        )
        if is_clear != plan.clear_at_rest:
            placed = Placed(replace(plan, clear_at_rest=is_clear), placed.start)
        if self.in_flight.is_braked and self._brakes(placed):
            return placed, CLEAR
        if (contact := threat(scene, ahead, time, plan.period)) != CLEAR:
            return placed, contact
        exempt = plan.exempts(around.hazards.traffic, 2 * around.tolerances.time_error(duration))
        return placed, around.hazard(self._frame, ahead, time, duration, exempt)

    def _brakes(self, placed: Placed) -> bool:
        """Whether a certificate sets the brake at the present sample, and so at all later ones."""
        plan, periods = placed.plan, self.now - placed.start
        has_brake = plan.loop is None and plan.ending == "rest"
        return has_brake and periods >= 0 and periods + self._platform.loop_delay >= plan.steps

    # The input

    def command(self, *, replanned: bool) -> Command | None:
        """The proved input for the latest measurement. None if there is none, and `cause` says why."""
        if self._in_force is None:
            return None
        plan, periods, measured = self._in_force.plan, self.now - self._in_force.start, self._measured
        index = plan.sample_after(periods + self._platform.sensor_delay)
        inputs, brake, sample, outside = plan.law(periods, measured)
        if outside >= 0:
            self.sample_fault = tube_fault(self._platform, sample, measured, outside)
            self._measurements.clear()
            self._drop(self.sample_fault)
        elif self._threat == UNSEEN:
            self._drop("the scanner met something in the way, where the ground had been free", latches=False)
        elif self._threat != CLEAR and self.surroundings.hazards.traffic is not None:
            self._drop(self._blame(self.surroundings.name_of(self._threat)), latches=False)
        elif self._threat != CLEAR:
            other = self.surroundings.describe(self._threat)
            self._drop(f"the prediction of {other} changed, and no plan clear of it was found in time")
        elif index == plan.steps and plan.ending == "horizon":
            self._drop(f"the world ended at t = {self._ends_at:.6g}", Status.NO_PLAN)
        elif self.is_latched:
            return Command(inputs, brake, self.status, self.cause, None, replanned, Fallback.PROVED_CHAIN)
        else:
            return Command(inputs, brake, Status.CERTIFIED, "", plan, replanned, sample=index)
        return None

    def _blame(self, name: str | None) -> str:
        """Say what the object has broken that threatens the plan. If nothing else, it came too near."""
        if name is None:
            return "the plan in hand goes beyond the predictions of new objects"
        if not any(breach.name == name for breach in self.breaches):
            self.breaches.append(Breach(name, Assumption.CUT_IN))
        return str(next(breach for breach in self.breaches if breach.name == name))

    def _drop(self, cause: str, status: Status = Status.LEFT_MODEL, *, latches: bool = True) -> None:
        is_worse = self.status is Status.LEFT_MODEL and latches and not self._latches
        if self.status is Status.CERTIFIED or is_worse:  # otherwise the first cause stays
            self.status, self.cause, self._latches = status, cause, latches
        self.lost = self._in_force or self.lost
        self._in_force, self._upcoming, self._threat, self._cycle = None, None, CLEAR, None
        self._measurements = (
            {self.now: self._measurements[self.now]} if self.now in self._measurements else {}
        )

    # New plans

    def begin_cycle(self, lead: int) -> CycleInput:
        """Say what a plan that takes over `lead` periods after the latest measurement has to agree with.

        The next measurement or prediction ends the cycle, and voids its proofs.
        """
        placed = self._in_force
        if not self.may_prove or (placed is None and lead):
            raise ValueError("no proof can start from the latest measurement")
        self._proof_start = None
        self._cycle = CycleInput(
            now=self.now,
            switch=self.now + lead,
            plan=self.plan,
            plan_start=self.now if placed is None else placed.start,
            is_braked=self.in_flight.is_braked and placed is not None and self._brakes(placed),
            is_threatened=self._threat != CLEAR,
            measurements=self._measurements,
            delay=self._platform.loop_delay,
        )
        return self._cycle

    def begin_proof(self, start: int, planned: Floats | None = None) -> CertificateBuilder:
        """Start a proof at a sample for which `CycleInput.initial_measurement` has a measurement.

        `CertificateBuilder.begin` explains `planned`.
        """
        measured = None if self._cycle is None else self._cycle.initial_measurement(start)
        if measured is None:
            raise ValueError(f"no measurement holds at the sample {start}")
        self._builder.begin(self.surroundings, measured, self._clock, start, planned)
        self._proof_start = start
        return self._builder

    def install(self, certificate: Certificate) -> None:
        """Put in force, from the present sample on, a certificate of the proof that was begun last."""
        self._put_in_force(self._checked(certificate, lead=0))

    def offer(self, certificate: Certificate | None, lead: int) -> Proposal:
        """Like `install`, but for a switch `lead` periods from now, which `adopt` then makes.

        If new predictions have voided the certificate in force, the switch is made at once. The inputs stay
        the same until it is due.
        """
        due = math.inf if self._in_force is None else self._stamp_of(self.now + lead)
        proposal = Proposal(certificate, due, self.plan, self.surroundings.scene)
        if certificate is not None:
            placed = self._checked(certificate, lead)
            self._offers = {old: samples for old, samples in self._offers.items() if samples[1] > self.now}
            self._offers[proposal] = placed.start, self.now + lead
            if self._threat != CLEAR and placed.start <= self.now:
                self._put_in_force(placed)
        return proposal

    def adopt(self, time: float, proposal: Proposal) -> bool:
        """Take up an offered certificate, unless it is late or overtaken."""
        plan = proposal.plan
        if plan is None or proposal.scene is not self.surroundings.scene:
            return False
        if plan is self.plan or (self._upcoming is not None and plan is self._upcoming.plan):
            return True
        if proposal not in self._offers or proposal.replaces is not self.plan:
            return False
        start, switch = self._offers[proposal]
        if switch <= self.now or not time <= proposal.due + plan.period / 2:  # the input of `now` is given
            return False
        if start <= self.now:
            self._put_in_force(Placed(plan, start))
        else:  # it starts from rest, and the brake holds until then
            self._upcoming = Placed(plan, start)
        return True

    @property
    def has_upcoming_plan(self) -> bool:
        """Whether a certificate was adopted that is yet to start."""
        return self._upcoming is not None

    def _checked(self, certificate: Certificate, lead: int) -> Placed:
        """Place a certificate, once it is shown to be fit to take over."""
        cycle, start = self._cycle, self._proof_start
        if cycle is None or start is None or certificate not in self._builder.issued:
            raise ValueError("the certificate is not of the proof that was begun last")
        if cycle.switch != self.now + lead or not cycle.admits(start, certificate.chain):
            raise ValueError("the certificate disagrees with inputs that are decided already")
        return Placed(certificate, start)

    def _put_in_force(self, placed: Placed) -> None:
        self._in_force, self._upcoming, self._threat, self._cycle = placed, None, CLEAR, None
        if not self.is_latched:
            self.status, self.cause = Status.CERTIFIED, ""

"""Holds the certificate in force, watches its assumptions, and is the only maker of a `certified` command."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from controller.safety.builder import CertificateBuilder
from controller.safety.certificate import Certificate, apply_law, threat
from controller.safety.certifier import LibraryBounds
from controller.safety.collision import CLEAR
from controller.safety.command import Command, Proposal, Status
from controller.safety.cycle_input import CycleInput
from controller.safety.monitor import Seen, number_fault, obstacle_fault, timing_fault, tube_fault
from controller.safety.surroundings import Forecast, Surroundings
from maneuvers.library import Library
from zonoplan._base.arrays import Floats

_SIGHTING_SLACK = 2.2e-4  # of the first body's longer side, which is a millimetre for a car


class Supervisor:
    """All the state on which the promise rests.

    The planner hands it each measurement by `start` or `observe`, and asks for the input by `command`.
    In between, a search may have it `begin_proof`, and `install` or `offer` the result.

    Attributes
    ----------
    plan
        The certificate in force, if there is one.
    status, cause
        As in `Command`.
    now
        The sample of the latest measurement, counted from the first plan's.
    """

    def __init__(
        self, library: Library, bounds: LibraryBounds, surroundings: Surroundings, ends_at: float
    ) -> None:
        self._platform, self._bounds, self._ends_at = library.platform, bounds, ends_at
        self._builder = CertificateBuilder(bounds, library.hover, ends_at)
        self._memory = int(bounds.tables.steps.max()) + 1  # samples; no link in progress is older
        back, front, right, left = library.platform.bodies[0]
        self._sighting_slack = _SIGHTING_SLACK * max(front - back, left - right)
        self.surroundings = surroundings
        self.reset()

    def reset(self) -> None:
        """Forget the plan and any fault."""
        self.plan: Certificate | None = None
        self.status, self.cause = Status.NO_PLAN, "`step` has not been called yet"
        self.now, self._epoch, self._plan_start = 0, 0.0, 0
        self._measurements: dict[int, Floats] = {}
        self._threat, self._clear_until = CLEAR, 0  # what the plan can touch, and from which sample on
        self._was_braked = self._is_braked = False  # at the last sample, and at this one
        self._cycle: CycleInput | None = None  # the cycle under way
        self._proof_start: int | None = None  # the sample at which the builder's chain starts
        self._offers: WeakKeyDictionary[Proposal, int] = WeakKeyDictionary()  # with their plans' starts

    def time_of(self, sample: int) -> float:
        """The time of a sample, in seconds."""
        return self._epoch + sample * self._platform.period

    # Measurements and predictions

    def start(self, time: float, measured: Floats) -> bool:
        """Take the measurement for a first plan, and tell whether it is usable."""
        self.reset()
        self._epoch, self._measurements = time, {0: measured}
        self.cause = number_fault(self._platform, measured)
        return not self.cause

    def observe(self, time: float, measured: Floats, seen: Seen | None) -> bool:
        """Take the next sample under the plan in hand, and tell whether its time stamp was the one due."""
        self.now, self._was_braked, self._is_braked = self.now + 1, self._is_braked, False
        self._cycle = None
        if fault := timing_fault(time, self.time_of(self.now), self._platform.period):
            self._drop_plan(fault)
            return False
        self._measurements[self.now] = measured
        self._measurements.pop(self.now - self._memory, None)
        if seen and (fault := obstacle_fault(self.surroundings, seen, time, self._sighting_slack)):
            self._drop_plan(fault)
        return True

    def predict(self, forecast: Forecast) -> None:
        """Replace the moving obstacles, and hold the plan in hand against the new ones."""
        self.surroundings, self._cycle = self.surroundings.updated(forecast), None
        if (plan := self.plan) is not None:
            time = max(self.time_of(self.now), plan.start)
            ahead = plan.sweeps[plan.index(time) : plan.loop]
            self._threat = threat(self.surroundings.scene, ahead, time, plan.period)
            self._clear_until = self.now

    # The input

    def command(self, *, replanned: bool) -> Command | None:
        """The certified input for the latest measurement. None if there is none, and `cause` says why."""
        plan, bounds = self.plan, self._bounds
        if plan is None:
            return None
        index, measured = plan.sample_after(self.now - self._plan_start), self._measurements[self.now]
        is_over, inputs = index == plan.steps, np.empty(bounds.tables.inputs)
        sample = plan.resting if is_over else plan.samples[index]
        outside = apply_law(bounds.frame, bounds.noise, sample, measured, inputs)
        if outside >= 0:
            fault = number_fault(self._platform, measured)
            self._drop_plan(fault or tube_fault(self._platform, sample, measured, outside))
        elif self._threat != CLEAR and self.now >= self._clear_until:
            other = self.surroundings.describe(self._threat)
            self._drop_plan(f"the prediction of {other} changed, and no plan clear of it was found in time")
        elif is_over and plan.ending == "horizon":
            self._drop_plan(f"the world ended at t = {self._ends_at:.6g}", Status.NO_PLAN)
        else:
            self._is_braked = is_over
            return Command(inputs, is_over, Status.CERTIFIED, "", plan, replanned)
        return None

    def _drop_plan(self, cause: str, status: Status = Status.LEFT_MODEL) -> None:
        self.plan, self.status, self.cause = None, status, cause

    # New plans

    def begin_cycle(self, lead: int) -> CycleInput:
        """Say what a plan that takes over `lead` periods after the latest measurement has to agree with.

        The next measurement or prediction ends the cycle, and voids its proofs.
        """
        self._proof_start = None
        self._cycle = CycleInput(
            now=self.now,
            switch=self.now + lead,
            plan=self.plan,
            plan_start=self._plan_start,
            is_braked=self._was_braked and self._is_braked and self._brakes_from_now(),
            is_threatened=self._threat != CLEAR,
            measurements=self._measurements,
        )
        return self._cycle

    def begin_proof(self, start: int) -> CertificateBuilder:
        """Start a proof at a sample for which `CycleInput.initial_measurement` has a measurement."""
        measured = None if self._cycle is None else self._cycle.initial_measurement(start)
        if measured is None:
            raise ValueError(f"no measurement holds at the sample {start}")
        self._builder.begin(self.surroundings.scene, measured, self.time_of(start))
        self._proof_start = start
        return self._builder

    def install(self, certificate: Certificate) -> None:
        """Put in force, from the present sample on, a certificate of the proof that was begun last."""
        self._put_in_force(certificate, self._checked_start(certificate, lead=0))

    def offer(self, certificate: Certificate | None, lead: int) -> Proposal:
        """Like `install`, but for a switch `lead` periods from now, which `adopt` then makes."""
        due = math.inf if self.plan is None else self.time_of(self.now + lead)
        proposal = Proposal(certificate, due, self.plan, self.surroundings.scene)
        if certificate is not None:
            self._offers[proposal] = self._checked_start(certificate, lead)
            self._clear_until = self.now + lead  # it agrees with the plan in hand, which is thus clear so far
        return proposal

    def adopt(self, time: float, proposal: Proposal) -> bool:
        """Put an offered certificate in force, unless it is early, late or overtaken."""
        plan, start = proposal.plan, self._offers.get(proposal)
        if plan is None or start is None:
            return False
        if proposal.replaces is not self.plan or proposal.scene is not self.surroundings.scene:
            return False
        early, late = sorted((time, self.time_of(self.now + 1)))  # every input before that has been given
        if early < plan.start - plan.period / 2 or late > proposal.due + plan.period / 2:
            return False
        self._put_in_force(plan, start)
        return True

    def _checked_start(self, certificate: Certificate, lead: int) -> int:
        """The sample at which a certificate starts, once it is shown to be fit to take over."""
        cycle, start = self._cycle, self._proof_start
        if cycle is None or start is None or certificate not in self._builder.issued:
            raise ValueError("the certificate is not of the proof that was begun last")
        if cycle.switch != self.now + lead or not cycle.admits(start, certificate.chain):
            raise ValueError("the certificate disagrees with inputs that are decided already")
        return start

    def _put_in_force(self, certificate: Certificate, start: int) -> None:
        self.plan, self._plan_start, self._threat, self._cycle = certificate, start, CLEAR, None
        self.status, self.cause = Status.CERTIFIED, ""

    def _brakes_from_now(self) -> bool:
        plan = self.plan
        return plan is not None and plan.sample_after(self.now - self._plan_start) == plan.steps

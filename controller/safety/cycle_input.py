"""What is decided already when a cycle starts, and so from which measurement a new proof may start.

A certificate may start in the past, at the measurement of that time. That is sound only if its links are the
very ones that have run since then, and that will run until it takes over.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.safety.certificate import Certificate
from controller.safety.chain import agree
from zonoplan._base.arrays import Floats


class CycleInput(NamedTuple):
    """The situation at the start of a cycle. Samples count from the first plan's measurement.

    Attributes
    ----------
    now, switch
        The sample of the latest measurement, and that at which the new plan takes over.
    plan, plan_start
        The plan that runs until the switch, if there is one, and the sample at which it starts.
    is_braked
        Whether the brake has held since before the measurement, so that the state will not change.
    is_threatened
        Whether new predictions have voided the plan.
    measurements
        Those of recent samples, this one included. Each is followed by the inputs that were then in flight.
    delay
        The loop delay, in periods.
    """

    now: int
    switch: int
    plan: Certificate | None
    plan_start: int
    is_braked: bool
    is_threatened: bool
    measurements: Mapping[int, Floats]
    delay: int

    @property
    def measured(self) -> Floats:
        """The latest measurement."""
        return self.measurements[self.now]

    @property
    def committed_until(self) -> int:
        """The first sample whose feedforward input is sent by the new plan, and not by the one in hand."""
        return self.switch + self.delay

    @property
    def free_from(self) -> int | None:
        """The sample at which any link may start from the latest measurement, if there is one."""
        return self.switch if self.is_braked or self.switch == self.now else None

    def initial_measurement(self, start: int) -> Floats | None:
        """The measurement that holds at a sample, if there is one."""
        return self.measured if start == self.free_from else self.measurements.get(start)

    def admits(self, start: int, chain: Floats) -> bool:
        """Whether a chain from the sample `start` on gives the inputs that are decided already."""
        if start == self.free_from:
            return True
        first, running = self.running_links(start)
        return (
            start == first
            and start in self.measurements
            and agree(chain, running, self.committed_until - start)
        )

    def running_links(self, sample: int) -> tuple[int, Floats]:
        """The sample at which the link in progress at a sample began, and the plan's links from that one on.

        A hover's loop is written out often enough to last for as long as the plan is committed.
        """
        plan = self.plan
        if plan is None or sample < self.plan_start:
            return sample, np.empty((0, 0))
        index = plan.sample_after(sample - self.plan_start)
        link = int(plan.boundaries.searchsorted(index, side="right")) - 1
        chain = plan.chain[link:]
        if plan.loop is not None:
            loop = plan.chain[plan.boundaries.searchsorted(plan.loop, side="right") - 1 :]
            rounds = 1 + (self.committed_until - sample) // (plan.steps - plan.loop)
            chain = np.vstack([chain, *[loop] * rounds])
        return sample - (index - int(plan.boundaries[link])), chain

"""A chain that is followed with its own feedback, but without a proof."""

from dataclasses import dataclass

import numpy as np

from controller.safety.certificate import Certificate, immutable, sample_after
from controller.safety.chain import ALPHA, HEADING, PRIMITIVE, STEPS, Frame, X, Y, boundaries_of
from controller.steering.nominal_plan import Scratch, trace
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Maneuver:
    """The reference and the law of a chain over N periods.

    Attributes
    ----------
    chain, samples, loop
        As in `Certificate`.
    rests
        Whether the vehicle brakes or hovers at the end.
    """

    chain: Floats
    samples: Floats
    loop: int | None
    rests: bool

    @classmethod
    def of_certificate(cls, plan: Certificate) -> "Maneuver":
        """The maneuver of a certificate whose proof no longer holds."""
        return cls(plan.chain, plan.samples, plan.loop, rests=plan.ending == "rest")

    @classmethod
    def of_chain(
        cls, library: Library, model: SteeringModel, scratch: Scratch, chain: Floats, *, rests: bool
    ) -> "Maneuver":
        """Slice a chain. A vehicle without a brake goes on to hover, if the chain `rests`."""
        (m, n), loop = library.stack.gains.shape[2:], None
        path = traced(model, scratch, chain)
        if rests and library.hover is not None:
            loop, primitive = len(path) - 1, library.hover.primitive
            chain = np.vstack([chain, _link_at(model, primitive, path[-1])])
        boundaries = boundaries_of(chain)
        samples = np.zeros((boundaries[-1] + 1, 3 * n + m + m * n))
        for link, first in enumerate(boundaries[:-1]):
            primitive, steps = int(chain[link, PRIMITIVE]), int(chain[link, STEPS])
            rows = samples[first : first + steps + 1]
            rows[:, :n] = traced(model, scratch, chain[link : link + 1])
            feedforward = scratch.lines.nominal[model.tables.inputs_at :][: steps * m]
            rows[:-1, 3 * n : 3 * n + m] = feedforward.reshape(steps, m)
            rows[:-1, 3 * n + m :] = library.stack.gains[primitive, :steps].reshape(steps, m * n)
        return cls(chain, immutable(samples), loop, rests)

    @property
    def steps(self) -> int:
        """The number N of periods."""
        return len(self.samples) - 1

    def sample_after(self, periods: int) -> int:
        """The sample that is in force so many periods after the start."""
        return sample_after(periods, self.steps, self.loop)

    def link_at(self, sample: int) -> tuple[Floats, int]:
        """The link that is in progress at a sample, or else the last, and the periods since it began."""
        boundaries: Ints = boundaries_of(self.chain)
        link = min(int(boundaries.searchsorted(sample, side="right")), len(self.chain)) - 1
        return self.chain[link], sample - int(boundaries[link])


def traced(model: SteeringModel, scratch: Scratch, chain: Floats) -> Floats:
    """(N + 1, n): a chain's reference."""
    path = np.empty((int(chain[:, STEPS].sum()) + 1, model.tables.states))
    trace(model, scratch, np.array(chain), path)
    return path


def error_from(frame: Frame, reference: Floats, state: Floats) -> Floats:
    """A state's tracking error, as `Primitive` defines it."""
    error = state - reference
    if frame.heading >= 0:
        error[frame.heading] = (error[frame.heading] + np.pi) % (2 * np.pi) - np.pi
    return _turned(frame, error, -reference[frame.heading])


def state_with(frame: Frame, reference: Floats, error: Floats) -> Floats:
    """The state that has a tracking error."""
    return reference + _turned(frame, error, reference[frame.heading])


def _turned(frame: Frame, error: Floats, angle: float) -> Floats:
    if frame.heading < 0:
        return error
    turned, cos, sin = error.copy(), np.cos(angle), np.sin(angle)
    turned[frame.x] = cos * error[frame.x] - sin * error[frame.y]
    turned[frame.y] = sin * error[frame.x] + cos * error[frame.y]
    return turned


def _link_at(model: SteeringModel, primitive: int, state: Floats) -> Floats:
    """The whole of a primitive, at α = 0, from a state's pose."""
    frame, link = model.frame, np.zeros(ALPHA + model.tables.factors)
    link[PRIMITIVE], link[STEPS] = primitive, model.tables.steps[primitive]
    link[X], link[Y] = state[frame.x], state[frame.y]
    link[HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
    return link

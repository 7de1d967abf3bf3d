"""Tells a sensor's glitch from a vehicle that has really left its course."""

import numpy as np

from controller.fallback.maneuver import error_from, traced
from controller.safety.chain import ALPHA, HEADING, PRIMITIVE, STEPS, X, Y
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats

_LARGEST = 1e12  # of a credible number, so that no arithmetic on it overflows
_SLIP = 0.15  # the share of the distance covered by which a vehicle may stray from its model's course
_PUSH = 10.0  # `Units.acceleration`; for a car about 1 g, which is the most that its tyres can add
_SUDDEN = 6  # periods' worth of change that a real push may bring at once; 3 m/s for the sedan


class Credibility:
    """A measurement is credible if it is near the plan, or if it follows from the one before.

    Attributes
    ----------
    gate : (n,)
        The tracking errors that count as near: those that a typical primitive admits, and the noise.
    """

    def __init__(self, library: Library, model: SteeringModel, scratch: Scratch) -> None:
        self._model, self._scratch = model, scratch
        stack, frame, noise = library.stack, model.frame, library.platform.padded(library.platform.noise)
        self._stops_at_once = bool(np.isinf(model.surrogate.rest_bounds).all())
        self.gate = np.median(stack.envelope[:, 0], axis=0) + noise
        # Whatever the inputs were, a period changes a state by no more than it does in some primitive.
        first_period = stack.reference[:, :, 1] - stack.reference[:, :, 0]
        self._change = library.platform.padded(np.abs(first_period).sum(axis=1).max(axis=0))
        pose = [frame.x, frame.y]
        self._change[pose] = _PUSH * model.surrogate.units.acceleration * frame.period**2
        self._jump = self.gate.copy()  # what two measurements may differ by on top of that
        self._jump[pose] = 2 * np.hypot(*noise[pose])

    def is_near(self, reference: Floats, measured: Floats) -> bool:
        """Whether a measurement lies within the gate round a reference state."""
        return is_usable(measured) and bool(
            (np.abs(error_from(self._model.frame, reference, measured)) <= self.gate).all()
        )

    def is_possible(self, reference: Floats, measured: Floats) -> bool:
        """Whether a push can have taken the shape states so far from a reference. The pose is left free.

        A sensor that fails to a steady value, such as zero, is true to itself but does not pass this.
        """
        shape = self._model.cells.shape_states
        return bool((np.abs(measured - reference) <= self.gate + _SUDDEN * self._change)[shape].all())

    def follows(self, earlier: Floats, later: Floats, link: Floats | None, periods: int) -> bool:
        """Whether a vehicle that drove as in a link can have got from one measurement to the other.

        Without a link its inputs were as near to zero as may be, and one that stops at once has stood.
        """
        if not (is_usable(earlier) and is_usable(later)):
            return False
        frame, expected = self._model.frame, earlier
        for _ in range(0 if link is None and self._stops_at_once else periods):
            start, end = traced(self._model, self._scratch, self._one_period(expected, link))
            expected = expected + (end - start)
        pose, allowed = [frame.x, frame.y], self._jump + periods * self._change
        allowed[pose] += (
            _SLIP * np.hypot(*(expected - earlier)[pose]) + periods * (periods - 1) * self._change[pose]
        )
        return bool((np.abs(error_from(frame, expected, later)) <= allowed).all())

    def nearest_start(self, state: Floats) -> Floats:
        """The nearest state that lies in a cell."""
        cells, nearest = self._model.cells, state.copy()
        shape = len(cells.shape_states)
        middle, half = cells.middle[:, :shape], cells.half[:, :shape]
        inside = np.clip(state[cells.shape_states], middle - half, middle + half)
        gaps = np.abs(inside - state[cells.shape_states]) / self.gate[cells.shape_states]
        nearest[cells.shape_states] = inside[gaps.sum(axis=1).argmin()]
        return nearest

    def _one_period(self, state: Floats, like: Floats | None) -> Floats:
        """A chain of one period from a state, with parameters as near as may be to those of a link."""
        frame, cells, shape = self._model.frame, self._model.cells, len(self._model.cells.shape_states)
        values = np.zeros(cells.middle.shape[1])
        if like is not None:
            values = cells.middle[int(like[PRIMITIVE])] + cells.half[int(like[PRIMITIVE])] * like[ALPHA:]
        values[:shape] = self.nearest_start(state)[cells.shape_states]
        misses = np.maximum(np.abs(values - cells.middle) - cells.half, 0.0)
        holds_state = (misses[:, :shape] <= cells.mismatch).all(axis=1)
        primitive = int(np.where(holds_state, misses.sum(axis=1), np.inf).argmin())
        link, half = np.zeros(ALPHA + len(values)), cells.half[primitive]
        link[PRIMITIVE], link[STEPS], link[X], link[Y] = primitive, 1, state[frame.x], state[frame.y]
        link[HEADING] = state[frame.heading] if frame.heading >= 0 else 0.0
        link[ALPHA:] = np.clip((values - cells.middle[primitive]) / np.where(half > 0, half, np.inf), -1, 1)
        return link[None]


def is_usable(measured: Floats) -> bool:
    """Whether a measurement consists of numbers that can be worked with."""
    return bool((np.abs(measured) <= _LARGEST).all())

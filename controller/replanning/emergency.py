"""A stop without a proof, for when no certificate holds."""

import numpy as np

from controller.safety.certificate import apply_law
from controller.safety.chain import ALPHA, PRIMITIVE, STEPS
from controller.steering.nominal_plan import Scratch, brake, trace
from controller.steering.steering import SteeringModel
from maneuvers.library import Library
from zonoplan._base.arrays import Floats

_LEVEL = 6.0


class EmergencyStop:
    """Brakes along a trail with the library's own laws, one link at a time, and clips the inputs.

    Where a measurement is unusable it goes by the reference alone.
    """

    def __init__(
        self,
        library: Library,
        model: SteeringModel,
        scratch: Scratch,
        state: Floats,
        braking_path: Floats | None,
    ) -> None:
        self._library, self._model, self._scratch, self._trail = library, model, scratch, braking_path
        self._tail = np.empty((60, ALPHA + len(library.factors)))
        self._expected = state
        self._samples: list[tuple[Floats, Floats]] = []  # each with the reference at its end

    def step(self, measured: Floats | None) -> tuple[Floats, bool]:
        """The input, and whether to hold the brake."""
        platform = self._library.platform
        state = (
            self._expected if measured is None else np.where(np.isfinite(measured), measured, self._expected)
        )
        inputs = np.zeros(len(platform.inputs))
        rest = platform.rest
        is_slow = rest is not None and bool(
            ((rest[:, 0] <= state - platform.noise) & (state + platform.noise <= rest[:, 1])).all()
        )
        if not is_slow:
            self._samples = self._samples or self._next_link(state)
        if self._samples and not is_slow:
            sample, self._expected = self._samples.pop(0)
            apply_law(self._model.frame, np.zeros(len(state)), sample, state, inputs)
        return np.clip(inputs, *platform.input_limits.T), is_slow

    def _next_link(self, state: Floats) -> list[tuple[Floats, Floats]]:
        library, model, link = self._library, self._model, self._tail[0]
        state = self._nearest_start(state)
        link[STEPS] = 0
        brake(model, self._scratch, state, self._trail_from(state), _LEVEL, self._tail[:1])
        if link[STEPS] == 0 and library.hover is not None:
            link[PRIMITIVE], link[ALPHA:] = library.hover.primitive, 0
            link[STEPS] = library.stack.steps[library.hover.primitive]
        steps, (m, n) = int(link[STEPS]), library.stack.gains.shape[2:]
        if steps == 0:
            return []
        path = np.empty((steps + 1, n))
        trace(model, self._scratch, self._tail[:1], path)
        feedforward = self._scratch.lines.nominal[model.tables.inputs_at :][: steps * m].reshape(steps, m)
        gains = library.stack.gains[int(link[PRIMITIVE]), :steps].reshape(steps, -1)
        return list(
            zip(np.hstack([path[:-1], np.zeros((steps, 2 * n)), feedforward, gains]), path[1:], strict=True)
        )

    def _nearest_start(self, state: Floats) -> Floats:
        """The nearest state that lies in a cell."""
        cells, nearest = self._model.cells, state.copy()
        shape = len(cells.shape_states)
        middle, half = cells.middle[:, :shape], cells.half[:, :shape]
        inside = np.clip(state[cells.shape_states], middle - half, middle + half)
        gaps = np.abs(inside - state[cells.shape_states]) / (cells.mismatch + 1e-12)
        nearest[cells.shape_states] = inside[gaps.sum(axis=1).argmin()]
        return nearest

    def _trail_from(self, state: Floats) -> Floats:
        frame, length = self._model.frame, self._model.surrogate.units.length
        position = state[[frame.x, frame.y]]
        if self._trail is not None:
            return self._trail[np.hypot(*(self._trail - position).T).argmin() :]
        heading = state[frame.heading] if frame.heading >= 0 else 0.0
        return position + 1000 * length * np.array([[np.cos(heading), np.sin(heading)]])

"""What the planner must know of a vehicle, as plain numbers."""

from dataclasses import dataclass

import numpy as np

from zonoplan._base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Platform:
    """A vehicle without its equations. It has n states, m inputs and B bodies.

    Attributes
    ----------
    states, inputs
        Their names, in the order of all arrays.
    period
        Seconds between samples. The input is held in between.
    position
        Indices of the states x and y. The dynamics do not depend on them.
    heading
        Index of the state that turns with the plane, or None if translation is the only symmetry.
    noise : (n,)
        Largest error of each measured state, in that state's unit.
    input_limits : (m, 2)
        Lowest and highest value of each input. They may be infinite.
    state_limits : (n, 2)
        The same for each state.
    bodies : (B, 4)
        Each body is, or lies in, the rectangle [back, front] × [right, left] in its own frame, in metres.
    body_headings : (B, n)
        That frame of body b is turned by ``body_headings[b] @ state`` radians.
    rest : (n, 2)
        The states in which a brake holds the vehicle, with infinite bounds for the pose, and for all
        states if it can always stop at once.
        None for a vehicle that rests by hovering.
    definition
        The whole vehicle as JSON text, from which the simulator gets the equations.
    delay, sensor_delay
        The periods until an input acts, and the age in periods of a measurement when the planner gets it.
    body_pivots : (B, B, 2)
        The origin of body b's frame is (x, y), plus the vector ``body_pivots[b, j]`` in the frame of each
        earlier body j. None if all frames are at (x, y).
    cover : (R, 5), cover_owners : (R,)
        Rectangles that together hold the bodies, and the body of each. A row is (back, front, right, left,
        turn), with sides in that body's frame turned by `turn` radians. None if all bodies are rectangles.
    """

    name: str
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    period: float
    position: tuple[int, int]
    heading: int | None
    noise: Floats
    input_limits: Floats
    state_limits: Floats
    bodies: Floats
    body_headings: Floats
    rest: Floats | None
    definition: str
    delay: int = 0
    sensor_delay: int = 0
    body_pivots: Floats | None = None
    cover: Floats | None = None
    cover_owners: Ints | None = None

    @property
    def rectangles(self) -> tuple[Floats, Ints]:
        """What the planner keeps clear: `cover` and `cover_owners`, or else the bodies in that form."""
        if self.cover is None or self.cover_owners is None:
            return np.pad(self.bodies, ((0, 0), (0, 1))), np.arange(len(self.bodies))
        return self.cover, self.cover_owners

    @property
    def shape_states(self) -> tuple[int, ...]:
        """Indices of the states that the symmetry leaves alone: all but the pose."""
        return tuple(i for i in range(len(self.states)) if i not in (*self.position, self.heading))

    @property
    def loop_delay(self) -> int:
        """The periods from the taking of a measurement until the input that answers it acts."""
        return self.delay + self.sensor_delay

    @property
    def error_states(self) -> tuple[str, ...]:
        """The tracking error's n' entries: the states, then the feedback in flight, oldest first."""
        flying = (f"{name} in flight {k + 1}" for k in range(self.loop_delay) for name in self.inputs)
        return (*self.states, *flying)

    def padded(self, values: np.ndarray, fill: float = 0.0) -> np.ndarray:
        """Extend a copy of an array (..., n) to the n' entries of the tracking error."""
        size = len(self.states)
        padded = np.full((*values.shape[:-1], size + self.loop_delay * len(self.inputs)), fill, values.dtype)
        padded[..., :size] = values
        return padded

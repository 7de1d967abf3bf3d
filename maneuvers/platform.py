"""What the planner must know of a vehicle, as plain numbers."""

from dataclasses import dataclass

from zonoplan._base.arrays import Floats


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
        Each body is the rectangle [back, front] × [right, left] in a frame at (x, y), in metres.
    body_headings : (B, n)
        That frame of body b is turned by ``body_headings[b] @ state`` radians.
    rest : (n, 2)
        The states in which a brake holds the vehicle, with infinite bounds for the pose.
        None for a vehicle that rests by hovering.
    definition
        The whole vehicle as JSON text, from which the simulator gets the equations.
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

    @property
    def shape_states(self) -> tuple[int, ...]:
        """Indices of the states that the symmetry leaves alone: all but the pose."""
        return tuple(i for i in range(len(self.states)) if i not in (*self.position, self.heading))

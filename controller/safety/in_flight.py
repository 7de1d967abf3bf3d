"""The inputs that have been sent, and have yet to act on the state that was last measured."""

import numpy as np

from maneuvers.platform import Platform
from zonoplan._base.arrays import Floats


class InFlight:
    """A record of the last d commands, for a loop delay of d periods.

    Attributes
    ----------
    inputs : (d, m)
        Oldest first. Row k acts k periods after the latest measurement was taken.
    """

    def __init__(self, platform: Platform) -> None:
        self._delay = platform.loop_delay
        self.fill(np.zeros((self._delay, len(platform.inputs))))

    def fill(self, inputs: Floats) -> None:
        """Take these inputs to be on their way, with no brake among them."""
        self.inputs, self._known = np.array(inputs, dtype=float), self._delay
        self._brakes = [False] * (self._delay + 2)  # of the latest commands, oldest first

    def send(self, inputs: Floats, brake: bool) -> None:
        """Record a command."""
        self._brakes = [*self._brakes[1:], brake]
        if self._delay:
            self.inputs, self._known = np.vstack([self.inputs[1:], inputs]), self._known + 1

    def lose_track(self) -> None:
        """Calls may have been skipped or doubled, so the record is void until new commands have filled it."""
        self._known = 0

    @property
    def obeys_model(self) -> bool:
        """Whether, from the measurement for the next command on, the vehicle follows its model and `inputs`.

        A brake that is about to act breaks that. One that holds already does not, since standing still is
        one of the model's motions under the zero input that goes with the brake.
        """
        recent = self._brakes[1:]
        return self._known >= self._delay and recent == sorted(recent, reverse=True)

    @property
    def is_braked(self) -> bool:
        """Whether the brake held before the measurement for the last command, and still does."""
        return all(self._brakes)

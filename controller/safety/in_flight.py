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
        self._earlier: list[tuple[Floats, int, list[bool]]] = []  # the record before the last two commands

    def send(self, inputs: Floats, brake: bool) -> None:
        """Record a command."""
        self._earlier = [*self._earlier[-1:], (self.inputs, self._known, self._brakes)]
        self._brakes = [*self._brakes[1:], brake]
        if self._delay:
            self.inputs, self._known = np.vstack([self.inputs[1:], inputs]), self._known + 1

    def recall(self) -> bool:
        """Strike out the last command, and tell whether that was done. It is not if no other came before."""
        if len(self._earlier) < 2:
            return False
        self.inputs, self._known, self._brakes = self._earlier.pop()
        return True

    def lose_track(self) -> None:
        """Calls may have been skipped or doubled, so the record is void until new commands have filled it."""
        self._known = 0

    def hold(self, periods: float) -> None:
        """Calls have paused, and the last command was held for so many periods. Only a long pause is sure."""
        if not periods >= len(self._brakes):
            self.lose_track()
            return
        self.inputs, self._known = self.inputs[[-1] * self._delay], self._delay
        self._brakes = self._brakes[-1:] * len(self._brakes)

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

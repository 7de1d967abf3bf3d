"""What the search reports when it finds no way."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hindrance:
    """What blocks the way to the goal.

    Attributes
    ----------
    text
        A description for the user.
    position, time
        Where (x and y, in metres) and when (in seconds) the search was blocked, if that is known.
    obstacle
        The obstacle's name; None for the edge of the road.
    """

    text: str
    position: tuple[float, float] | None = None
    time: float | None = None
    obstacle: str | None = None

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
        Where (x and y, in metres) and when (in seconds) the way is blocked, if that is known.
    obstacle
        The obstacle's name; None for the road or the map.
    """

    text: str
    position: tuple[float, float] | None = None
    time: float | None = None
    obstacle: str | None = None


@dataclass(frozen=True)
class LastContact(Hindrance):
    """What a search last ran into. It may only have grazed that, so it is no cause until checked."""

    stands: bool = False  # whether that never moves

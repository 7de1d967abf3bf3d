"""What the search reports when it finds no way."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hindrance:
    """What blocks the way: in words, and where, when and which obstacle, as far as that is known."""

    text: str
    position: tuple[float, float] | None = None
    time: float | None = None
    obstacle: str | None = None

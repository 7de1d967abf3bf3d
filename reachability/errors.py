"""The error of a reachable set that cannot be enclosed."""

BLOWN_UP = (
    "the enclosure grows without bound. Either a solution does, or the initial set or the disturbances "
    "are too wide for this horizon"
)


class Diverged(ArithmeticError):
    """No enclosure was found beyond ``time``: the set blew up, or left the domain of an expression."""

    def __init__(self, time: float, cause: str) -> None:
        super().__init__(time, cause)
        self.time, self.cause = time, cause

    def __str__(self) -> str:
        return f"no enclosure beyond t = {self.time:.6g}: {self.cause}"

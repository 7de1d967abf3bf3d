"""What the planner answers."""

from dataclasses import dataclass, field
from enum import StrEnum

from controller.safety.certificate import Certificate
from controller.safety.collision import Scene
from zonoplan._base.arrays import Floats


class Status(StrEnum):
    """Whether the promise holds. If not, the input is the planner's best effort to stop, and unproved."""

    CERTIFIED = "certified"
    NO_PLAN = "no_plan"
    LEFT_MODEL = "left_model"


@dataclass(frozen=True, eq=False)
class Command:
    """What to do for one control period.

    Attributes
    ----------
    input : (m,)
        To be held until the next sample.
    brake
        Whether the vehicle is slow enough for its brake, which is to hold it in place of the input.
    cause
        Why the status is not `Status.CERTIFIED`.
    plan
        The certificate in hand, if there is one.
    replanned
        Whether this call was a planning cycle, and did not just follow the plan.
    """

    input: Floats
    brake: bool
    status: Status
    cause: str
    plan: Certificate | None
    replanned: bool


@dataclass(frozen=True, eq=False)
class Proposal:
    """The result of a cycle: a certificate, if one was found, that must be adopted by the time `due`.

    Until then it agrees with the plan that it `replaces`. It holds in the `scene` for which it was made.
    """

    plan: Certificate | None
    due: float
    replaces: Certificate | None = field(repr=False)
    scene: Scene | None = field(repr=False)

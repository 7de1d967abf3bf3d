"""What the planner answers."""

from dataclasses import dataclass, field
from enum import StrEnum

from controller.safety.certificate import Certificate
from controller.safety.collision import Scene
from controller.world.tracked import Breach
from zonoplan._base.arrays import Floats


class Status(StrEnum):
    """Whether the promise holds. If not, `Fallback` tells where the input comes from."""

    CERTIFIED = "certified"
    NO_PLAN = "no_plan"
    LEFT_MODEL = "left_model"


class Fallback(StrEnum):
    """Where the input comes from while the status is not `certified`, from the best case to the worst."""

    PROVED_CHAIN = "proved_chain"
    """A chain that was proved after the fault, under the same assumptions, one of which has failed once."""
    PREDICTED_STATE = "predicted_state"
    """The law of the plan in hand, on the state that it predicts, since the measurement is not credible."""
    LEAST_HARM = "least_harm"
    """The maneuver whose first predicted impact is the slowest. It is not proved."""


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
        The certificate in force, if the status is `Status.CERTIFIED`.
    replanned
        Whether this call was a planning cycle, and did not just follow the plan.
    fallback
        Where the input comes from, unless the status is `Status.CERTIFIED`.
    sample
        The sample of `plan` at the time of the call.
    breaches
        The tracked objects that this call has seen to break an assumption.
    """

    input: Floats
    brake: bool
    status: Status
    cause: str
    plan: Certificate | None
    replanned: bool
    fallback: Fallback | None = None
    sample: int | None = None
    breaches: tuple[Breach, ...] = ()


@dataclass(frozen=True, eq=False)
class Proposal:
    """The result of a cycle: a certificate, if one was found, that must be adopted by the time `due`.

    Until then it agrees with the plan that it `replaces`. It holds in the `scene` for which it was made.
    """

    plan: Certificate | None
    due: float
    replaces: Certificate | None = field(repr=False)
    scene: Scene | None = field(repr=False)

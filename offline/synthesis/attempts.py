"""Proposes designs to the proof until it accepts one. If it accepts none, says what to change."""

from dataclasses import dataclass

import numpy as np

from maneuvers.parts import Hover
from maneuvers.primitive import Primitive
from offline.spec.task import Impossible, Task
from offline.synthesis.synthesis import RequiredBounds, design_for
from offline.verification.design import Design, MalformedDesign, NotProved
from offline.verification.error_tube import ErrorTube
from offline.verification.hover import MAX_REPEATS, verify_hover
from offline.verification.model import model_of
from offline.verification.proof import LimitExceeded, bound_motion, verify
from offline.verification.reference import follow
from reachability.errors import Diverged
from reachability.sets.rounding import row_sums
from zonoplan._base.arrays import Floats

_BACKOFFS = (0.0, 0.1, 0.4)
"""The shares of the held inputs' ranges that successive attempts give up, to get within the limits."""

_CHAIN_LINKS, _CHAIN_PERIODS = 4, 40
"""A primitive should admit a chain of its own runs that is this long, in links and in control periods.
A longer chain needs wider bounds, which leave less of the limits to the reference."""

_CHAIN_SLACK = 1.4
"""A second proof gets this multiple of what that chain needs, since wider bounds thicken the sets in turn."""

_HOVER_BOXES = 1.1 ** np.arange(20, 0, -1)
"""Boxes to try for hovering, as multiples of the steady-state error. A larger one is entered sooner."""

_ADVICE_ON_WIDE_SETS = (
    "Use smaller cells, narrower parameters, a shorter `duration` or a smaller `initial` box."
)


@dataclass(frozen=True)
class Refusal:
    """A primitive that could not be proved. The cause says what failed and what to change."""

    name: str
    cause: str


def prove(task: Task) -> Primitive | Refusal:
    """Design and prove a primitive. The result depends on the task alone."""
    first = _attempt(task)
    if isinstance(first, Refusal) or not task.family.holds or task.family.tuning is not None:
        return first
    needed = _needs_of_a_chain(first, noise=model_of(task.vehicle).noise)
    if (
        (needed.errors[-1] <= first.envelope[0]).all()
        and (needed.errors <= first.envelope[-1]).all()
        and (needed.feedback <= first.allowance).all()
    ):
        return first
    # The linear forecast was too hopeful, so the proved sets give the bounds of a second attempt.
    second = _attempt(task, required=needed.scaled(_CHAIN_SLACK))
    return second if isinstance(second, Primitive) else first


def find_hover(primitive: Primitive, index: int) -> Hover | None:
    """Find the largest box of errors for which hovering can be proved. `index` is the primitive's own."""
    tube = ErrorTube.of(primitive).without_inner_boxes()
    steady_set = tube.repeated(primitive.generators[0], MAX_REPEATS)[-1]
    steady_error = row_sums(steady_set.T)
    for factor in _HOVER_BOXES:
        settled = factor * steady_error
        if repeats := verify_hover(primitive, settled):
            return Hover(primitive=index, settled=settled, repeats=repeats)
    return None


def _needs_of_a_chain(primitive: Primitive, noise: Floats) -> RequiredBounds:
    """Bound error and feedback in the last link of a chain that starts from a measurement."""
    tube, links = ErrorTube.of(primitive), max(_CHAIN_LINKS, _CHAIN_PERIODS // primitive.steps)
    return RequiredBounds(*tube.bounds(tube.repeated(np.diag(noise), links - 1)[-1], primitive.gains))


def _attempt(task: Task, *, required: RequiredBounds | None = None) -> Primitive | Refusal:
    """Try designs with ever narrower held inputs. Other families have nothing to narrow, and get one try."""
    try:
        for backoff in _BACKOFFS if task.family.holds else _BACKOFFS[:1]:
            design = design_for(task, backoff=backoff, required=required)
            try:
                return verify(task.vehicle, design)
            except LimitExceeded as failure:
                cause = _explain_limit(task, design, failure)
            except MalformedDesign as failure:
                cause = f"the tuner found no usable design ({failure}). {_ADVICE_ON_WIDE_SETS}"
            except NotProved as failure:
                cause = f"{failure}. Use smaller cells or a shorter period."
    except Impossible as error:
        cause = str(error)
    except (Diverged, np.linalg.LinAlgError) as error:
        cause = f"its sets could not be enclosed ({str(error).rstrip('.')}). {_ADVICE_ON_WIDE_SETS}"
    return Refusal(task.name, cause)


def _explain_limit(task: Task, design: Design, failure: LimitExceeded) -> str:
    """Name the limit that is exceeded most, and say whether the reference or the feedback is to blame."""
    vehicle, worst = task.vehicle, failure.excess.max()
    period, limit = np.unravel_index(failure.excess.argmax(), failure.excess.shape)
    amount = f"is exceeded by up to {worst:.3g}"
    if np.isinf(worst):
        amount = "has no bound, since an expression may be undefined or grow too fast,"
    if _excess_without_feedback(task, design)[:, limit].max() > 0:
        change = "the change asked for in `end`" if task.family.end else "`hold`"
        advice = f"The reference alone breaks it: narrow `cells` (or add `trim: true`) or {change}."
    else:
        sizes = failure.allowance.max(axis=0)
        needs = ", ".join(f"±{size:.3g} of {u}" for u, size in zip(vehicle.inputs, sizes, strict=True))
        advice = (
            f"The reference keeps it, but feedback needs {needs}. Ask for a gentler maneuver or a smaller "
            "`initial` box, or give the vehicle a shorter period, smaller disturbances or a wider limit."
        )
    return f"the limit `{vehicle.limits[limit].text}` {amount} at {period * vehicle.period:g} s. {advice}"


def _excess_without_feedback(task: Task, design: Design) -> Floats:
    """(K, limits): bound the excess over each limit of the reference alone."""
    model = model_of(task.vehicle)
    reference = follow(model, design.exponents, design.cell, design.feedforward)
    if design.stationary:
        reference = reference.standing_still()
    steps, m, n = design.gains.shape
    return bound_motion(
        model, reference, 0 * design.gains, envelope=np.zeros((steps + 1, n)), allowance=np.zeros((steps, m))
    ).excess

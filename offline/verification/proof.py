"""From one task of a recipe to a proved primitive, or to the reason why there is none."""

from dataclasses import dataclass, replace

import numpy as np

from maneuvers.primitive import Primitive
from offline.spec.task import Impossible, Task
from offline.synthesis.synthesis import Design, Room, design
from offline.verification.error_tube import ErrorTube, error_tube
from offline.verification.limits import Passage, passage, widened
from offline.verification.model import Model, model_of
from reachability.errors import Diverged
from reachability.sets.rounding import SAFE
from zonoplan._base.arrays import Floats

_LINKS, _PERIODS = 4, 40  # a chain of at least this length must be admitted
_MORE_ROOM = 1.4
_CAUTIONS = (0.0, 0.1, 0.4)
_MORE_ALLOWANCE = (3.0, 1.8, 1.25)
_ROOM_FOR_ROUNDING = 1.001


@dataclass(frozen=True)
class Refusal:
    """A primitive that could not be proved. The cause says what failed and what to change."""

    name: str
    cause: str


def prove(task: Task) -> Primitive | Refusal:
    """Design and prove a primitive. The result depends on the task alone."""
    model = model_of(task.vehicle)
    first = _attempt(model, task, None)
    if isinstance(first, Refusal) or not task.family.holds:
        return first
    # Where the forecast was too hopeful for a chain of a few links, the proved sets give wider bounds.
    tube = ErrorTube(first.transition, first.generators)
    errors, feedback = tube.bounds(
        tube.repeated(np.diag(model.noise), max(_LINKS, _PERIODS // first.steps) - 1)[-1], first.gains
    )
    if (
        (errors[-1] <= first.envelope[0]).all()
        and (errors <= first.envelope[-1]).all()
        and (feedback <= first.allowance).all()
    ):
        return first
    second = _attempt(model, task, (_MORE_ROOM * errors, _MORE_ROOM * feedback))
    return second if isinstance(second, Primitive) else first


def _attempt(model: Model, task: Task, room: Room | None) -> Primitive | Refusal:
    try:
        for caution in _CAUTIONS:
            result = _proved(model, task, design(model, task, caution, room))
            if isinstance(result, Primitive) or not task.family.holds:
                break
    except Impossible as error:
        return Refusal(task.name, str(error))
    except (Diverged, np.linalg.LinAlgError) as error:
        advice = "Use smaller cells, narrower parameters, a shorter `duration` or a smaller `initial` box."
        return Refusal(task.name, f"its sets could not be enclosed ({str(error).rstrip('.')}). {advice}")
    return result


def _proved(model: Model, task: Task, plan: Design) -> Primitive | Refusal:
    tracking, steps = plan.tracking, len(plan.gains)
    envelope = np.vstack([tracking.start, np.tile(tracking.envelope, (steps, 1))])
    allowance = np.tile(tracking.allowance, (steps, 1))
    if not task.family.holds or (between := _passage(model, plan, envelope, allowance)).excess.max() <= 0:
        tube = error_tube(model, plan.reference, plan.gains, tracking.start)
        # Whatever the forecast said, slices from the recipe's initial box and from a measurement must pass.
        errors, feedback = tube.bounds(np.diag(np.maximum(task.family.initial, model.noise)), plan.gains)
        envelope[1:] = np.maximum(envelope, errors * _ROOM_FOR_ROUNDING)[1:]
        allowance = np.maximum(allowance, feedback * _ROOM_FOR_ROUNDING)
        between = _passage(model, plan, envelope, allowance)
    if not between.excess.max() <= 0:
        return Refusal(task.name, _broken_limit(model, task, plan, allowance, between))

    for column in np.eye(allowance.shape[1]):  # room that the limits leave over admits more slices
        for factor in _MORE_ALLOWANCE:
            wider = allowance * factor**column
            if (trial := _passage(model, plan, envelope, wider)).excess.max() <= 0:
                allowance, between = wider, trial
                break
    if not np.isfinite([*between.bulge, *between.body_bulge]).all():
        return Refusal(
            task.name, "its motion between samples has no bound. Use smaller cells or a shorter period."
        )
    return Primitive(
        name=task.name,
        cell=plan.cell,
        reference=np.ascontiguousarray(plan.reference.states),
        feedforward=plan.reference.feedforward,
        gains=plan.gains,
        transition=tube.transition,
        generators=tube.generators,
        envelope=envelope,
        allowance=allowance,
        bulge=between.bulge,
        body_bulge=between.body_bulge,
    )


def _passage(model: Model, plan: Design, envelope: Floats, allowance: Floats) -> Passage:
    """Bound the motion of every slice that keeps within the envelope and the allowance."""
    shape = widened(plan.reference.state_ranges(), envelope)[:, model.shape]
    feedback = (allowance + np.abs(plan.gains) @ model.noise) * SAFE
    return passage(model, shape, widened(plan.reference.input_ranges(), feedback))


def _broken_limit(model: Model, task: Task, plan: Design, allowance: Floats, between: Passage) -> str:
    vehicle = model.vehicle
    period, number = np.unravel_index(between.excess.argmax(), between.excess.shape)
    limit = vehicle.limits[number]
    amount = f"is exceeded by up to {between.excess.max():.3g}"
    if np.isinf(between.excess.max()):
        amount = "has no bound, since an expression may be undefined or grow too fast,"
    bare = _passage(model, replace(plan, gains=0 * plan.gains), np.zeros(len(model.noise)), 0 * allowance)
    if bare.excess[:, number].max() > 0:
        change = "the change asked for in `end`" if task.family.end else "`hold`"
        advice = f"The reference alone breaks it: narrow `cells` (or add `trim: true`) or {change}."
    else:
        needs = ", ".join(
            f"±{size:.3g} of {u}" for u, size in zip(vehicle.inputs, allowance.max(axis=0), strict=True)
        )
        advice = (
            f"The reference keeps it, but feedback needs {needs}. Ask for a gentler maneuver or a smaller "
            "`initial` box, or give the vehicle a shorter period, smaller disturbances or a wider limit."
        )
    return f"the limit `{limit.text}` {amount} at {period * vehicle.period:g} s. {advice}"

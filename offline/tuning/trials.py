"""Trial stops through the boxes of a draft, and the errors that the proved tubes give along them.

This imitates the certifier, only to choose bounds and to find useless cells. No proof relies on it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from maneuvers.primitive import Primitive, level_of
from offline.tuning.draft import Draft
from offline.tuning.stops import (
    GENERATORS_PER_STATE,
    MOST_LINKS,
    braking,
    distance_to_rest,
    is_resting,
    lead_links,
)
from offline.tuning.survey import Survey
from reachability.sets.generators import reduced
from zonoplan._base.arrays import Floats

_GAP = 0.25  # of a state's bound: how far outside a cell a link may start, as for the library's edges


class Link(NamedTuple):
    """A box by its label, and the point (s + m,) at which the link starts."""

    label: str
    point: Floats


class Needs(NamedTuple):
    """What a chain asks of its primitives.

    Attributes
    ----------
    sizes : (n + m,)
        The largest error of each state, and the largest feedback to each input.
    is_admitted
        Whether each link admits its errors.
    rests
        Whether the brake holds for all errors at its end.
    """

    sizes: Floats
    is_admitted: bool
    rests: bool


def stops_from(
    draft: Draft, survey: Survey, boxes: Mapping[str, Floats], starts: Floats, *, effort: float
) -> list[list[Link] | None]:
    """Chains that run as at the starts (N, s + m) for a moment, and then brake. None at a dead end.

    Each start is moved into the nearest box. `effort` is the share of the inputs' ranges for braking.
    """
    motion, count, labels = draft.motion, draft.motion.count, list(boxes)
    low, high = np.array(list(boxes.values())).transpose(2, 0, 1)
    misses = np.maximum(np.maximum(low - starts[:, None], starts[:, None] - high), 0)
    first = (misses / np.maximum(np.diff(survey.box)[:, 0], 1e-12)).sum(axis=2).argmin(axis=1)
    points, links = np.clip(starts, low[first], high[first]), lead_links(motion, draft.steps)
    chains = [[Link(labels[p], point)] * links for p, point in zip(first, points, strict=True)]
    standing = motion.standing[count:, None]
    wanted = standing + effort * (survey.box[count:] - standing)
    going, ended = np.arange(len(starts)), np.zeros(len(starts), dtype=bool)
    for _ in range(MOST_LINKS):
        ended[going] = is_resting(motion, survey, points)
        going, shape = going[~ended[going]], points[~ended[going], None, :count]
        gaps = np.maximum(low[:, :count] - shape, shape - high[:, :count]) / draft.bounds[motion.model.shape]
        gaps = gaps.max(axis=2, initial=0.0)
        rows, options = np.nonzero(gaps <= np.minimum(gaps.min(axis=1, keepdims=True), _GAP))
        if not len(rows):
            break
        inputs = np.clip(wanted, low[options, count:, None], high[options, count:, None])
        tried = braking(motion, survey, shape[rows, 0], inputs, draft.steps)
        ends = motion.advanced(tried, draft.steps)
        order = np.lexsort((distance_to_rest(motion, survey, ends), rows))
        best = order[np.unique(rows[order], return_index=True)[1]]
        going, points = going[rows[best]], ends[best]
        for number, option, point in zip(going, options[best], tried[best], strict=True):
            chains[number].append(Link(labels[option], point))
    return [chain if has_ended else None for chain, has_ended in zip(chains, ended, strict=True)]


def needs_of(draft: Draft, primitives: Mapping[str, Primitive], chain: list[Link]) -> Needs:
    """Pass the errors of a measurement through the proved tubes of a chain."""
    model, n = draft.motion.model, len(draft.motion.model.vehicle.states)
    errors, sizes, is_admitted = np.diag(model.noise), np.zeros(len(draft.bounds)), True
    for label, point in chain:
        own, extent = primitives[label], np.abs(errors).sum(axis=0)
        alpha = np.clip(
            (point - own.cell.mean(axis=1)) / np.maximum(np.diff(own.cell)[:, 0] / 2, 1e-300), -1, 1
        )
        monomials = np.prod(alpha ** draft.exponents[: len(own.transition)], axis=1)
        carried = errors @ np.tensordot(monomials, own.transition, 1).swapaxes(0, 1)
        fresh = [*own.inner_generators, own.generators][level_of(own.inner_boxes, extent)]
        sets = np.concatenate([carried, fresh], axis=1)  # (K + 1, any, n')
        radii, feedback = np.abs(sets).sum(axis=1), np.abs(sets[:-1] @ own.gains.swapaxes(1, 2)).sum(axis=1)
        is_admitted &= bool((radii <= own.envelope).all() and (feedback <= own.allowance).all())
        in_flight = radii[:, n:].reshape(-1, feedback.shape[1])
        sent = np.vstack([feedback + np.abs(own.gains) @ model.noise, in_flight])
        sizes = np.maximum(sizes, np.append(radii[:, :n].max(axis=0), sent.max(axis=0)))
        units = own.envelope[0][:, None]
        errors = (units * reduced(sets[-1].T / units, GENERATORS_PER_STATE * len(units))).T
    end = draft.motion.advanced(chain[-1].point, draft.steps)[: draft.motion.count]
    radius, (lower, upper) = np.abs(errors).sum(axis=0)[model.shape], draft.motion.rest.T
    hovers = model.vehicle.rest is None
    return Needs(
        sizes, is_admitted, rests=hovers or bool(((lower <= end - radius) & (end + radius <= upper)).all())
    )

"""Gains and bounds that change smoothly from cell to cell, so that one cell admits the errors of the next."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from offline.spec.task import Family, Range
from offline.synthesis.feedback import Tracking, forecast, least_drift, tuned_weights
from offline.synthesis.fitting import (
    NO_MARGINS,
    largest_box,
    simulated_ranges,
    trimmed_scale,
    with_steady_input,
)
from offline.synthesis.linear import steady_system
from offline.verification.limits import excess
from offline.verification.model import Model
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats

_MOST_ZONES = 4
_FIRST_PLACE = 0.05
_NEARBY = 0.3  # the strides over which a cell takes in its neighbours' bounds
_POSE_ROOM = 1.25  # this and the next three are multiples of the widest error
_SHAPE_ROOM = 2.2
_MORE_POSITION_ROOM_AT_REST = 0.5
_MORE_HEADING_ROOM_AT_REST = 1.6
_MORE_SHAPE_ROOM_AT_REST = 0.4
_ROOM_KEPT = 0.4  # for references, as a share of that halfway point
_HANDED_ON = 0.72  # the share of the widest error, as a box, that stands for the correlated set
_LEAST_HANDED_ON = 0.3


@dataclass(frozen=True, eq=False)
class Schedule:
    """LQR weights along the diagonal of a recipe's cells, which for a car runs from slow to fast.

    Attributes
    ----------
    scope : (s, 2)
        The range of each shape state.
    lateral : (s,)
        The states that the diagonal leaves alone: those on both sides of zero that are no speeds.
    logarithms : (zones, n + m)
        Those of the weights at the middles of equal zones.
    errors : (zones, n)
        The errors that each zone keeps up.
    stride
        The share of the diagonal that one primitive can cover, from its hardest braking to its opposite.
    """

    model: Model
    family: Family
    scope: Floats
    lateral: Bools
    logarithms: Floats
    errors: Floats
    stride: float

    def tracking(self, centre: Floats) -> Tracking:
        """The gain for a cell with this centre, and bounds that also hold the errors that come its way.

        Errors of the pose hardly shrink at low speed, so cells near rest admit those of all other zones.
        """
        place, shape, position = self._place(centre), self.model.shape, list(self.model.vehicle.position)
        # No gain is designed at the very end of the diagonal, where a car at rest cannot be steered.
        places = np.clip(place + np.array([0, -_NEARBY, _NEARBY]) * self.stride, _FIRST_PLACE, 1)
        points = [centre + (other - place) * self._diagonal for other in places]
        slowness = max(0.0, 1 - abs(place - self._place(0 * centre)))
        nearness = slowness**3
        # Errors of the shape states fade within a primitive, so only those of the zones nearby count.
        widest, nearby = self.errors.max(axis=0), 1 + int(max(place + self.stride, 0) * len(self.errors))
        widest[shape] = self.errors[:nearby, shape].max(axis=0)
        handed_on = _HANDED_ON * nearness * widest
        handed_on[shape] = 0
        own = forecast(
            self.model,
            replace(self.family, initial=tuple(np.maximum(self.family.initial, handed_on))),
            [steady_system(self.model, point) for point in points],
            [self._weights(point) for point in points],
        )
        room = np.full(len(handed_on), _POSE_ROOM + _MORE_HEADING_ROOM_AT_REST * nearness)
        room[shape] = _SHAPE_ROOM * slowness
        # Long ways to rest run near zero of the lateral states. Farther out, room is dearer and less needed.
        outward = np.abs(centre[self.lateral]) / np.abs(self.scope[self.lateral]).max(axis=1)
        room[position] = (_POSE_ROOM + _MORE_POSITION_ROOM_AT_REST * nearness) * (
            1 - outward.max(initial=0) / 2
        )
        bounds = np.array([own.start, own.envelope])
        bounds[:, shape] *= 1 + _MORE_SHAPE_ROOM_AT_REST * nearness
        start, envelope = np.maximum(bounds, room * widest)
        return replace(own, start=start, envelope=envelope)

    @property
    def _diagonal(self) -> Floats:
        return np.diff(self.scope)[:, 0] * ~self.lateral

    def _place(self, shape: Floats) -> float:
        """How far along the diagonal a state lies, from 0 to 1."""
        length = self._diagonal @ self._diagonal
        return float((shape - self.scope[:, 0]) @ self._diagonal / length) if length else 0.0

    def _weights(self, shape: Floats) -> Floats:
        knots = (np.arange(len(self.logarithms)) + 0.5) / len(self.logarithms)
        return np.exp([np.interp(self._place(shape), knots, column) for column in self.logarithms.T])


@lru_cache(maxsize=16)
def schedule_for(model: Model, family: Family, axes: tuple[tuple[Range, bool], ...]) -> Schedule:
    """Tune each zone at its middle, with the lateral states at zero and halfway out.

    `axes` has the scope of each shape state, and whether it is trimmed.
    """
    scope, rest = np.array([scope for scope, _ in axes]), model.vehicle.rest
    is_speed = np.isfinite(rest[model.shape, 0]) if rest is not None else True
    lateral = np.array([trim for _, trim in axes]) | (scope[:, 0] < 0) & (scope[:, 1] > 0) & ~np.array(
        is_speed
    )
    diagonal, limits = np.diff(scope)[:, 0] * ~lateral, model.vehicle.input_limits
    fastest, _ = _utmost(model, family, scope.mean(axis=1) * ~lateral)
    stride = float(np.max(fastest.width[-1, diagonal > 0] / diagonal[diagonal > 0], initial=1e-9))
    zones = min(math.ceil(1 / stride), _MOST_ZONES) if diagonal.any() else 1

    least = least_drift(model.vehicle)
    weights, errors = [], []
    for borders in itertools.pairwise(np.linspace(0, 1, zones + 1)):
        zone = np.where(lateral[:, None], scope, scope[:, :1] + np.outer(diagonal, borders))
        points = [zone.mean(axis=1) * ~lateral]
        if lateral.any():
            scale = trimmed_scale(model, 1, NO_MARGINS, with_steady_input(model, zone, limits), lateral)
            zone[lateral] *= scale / 2
            points.append(np.where(lateral, zone[:, 1], points[0]))
        systems = [steady_system(model, point) for point in points]
        zone[lateral] *= _ROOM_KEPT
        ranges = simulated_ranges(model, 1, with_steady_input(model, zone, limits))
        # Without this, a vehicle with little noise would get gains that no neighbour's error could pass.
        handed_on = least * max(_HANDED_ON * (1 - borders[0]) ** 3, _LEAST_HANDED_ON)
        entered = replace(family, initial=tuple(np.maximum(family.initial, handed_on)))
        weights.append(tuned_weights(model, entered, systems, *ranges, _need(model, family, points[0])))
        twice_as_long = replace(family, steps=2 * max(family.steps, 10))
        errors.append(forecast(model, twice_as_long, systems[:1], weights[-1:]).steady)
    drift, position = np.array(errors), list(model.vehicle.position)
    drift[:, position] += np.take(family.initial, position)
    return Schedule(model, family, scope, lateral, np.log(weights), np.maximum(drift, least), stride)


def _utmost(model: Model, family: Family, shape: Floats) -> tuple[Interval, Interval]:
    """The ranges of states and inputs that held inputs could cover from a state, if feedback took no room."""
    limits, cell = model.vehicle.input_limits, np.column_stack([shape, shape])
    least, wanted = with_steady_input(model, cell, limits), np.vstack([cell, limits])
    return simulated_ranges(model, family.steps, largest_box(model, family.steps, NO_MARGINS, least, wanted))


def _need(model: Model, family: Family, shape: Floats) -> Floats:
    """The share of each limit's room that references from a state could use."""
    least = with_steady_input(model, np.column_stack([shape, shape]), model.vehicle.input_limits)
    low, high = (
        excess(model, *ranges, NO_MARGINS.states).max(axis=0)
        for ranges in (simulated_ranges(model, family.steps, least), _utmost(model, family, shape))
    )
    return np.clip((high - low) / np.maximum(-low, 1e-9), 0, 1)

"""Gains and bounds that change smoothly from cell to cell, so that one cell admits the errors of the next."""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from offline.feedback import Tracking, forecast, tuned_weights
from offline.fitting import Margins, largest_box, simulated_ranges, trimmed_scale, with_steady_input
from offline.limits import excess
from offline.linear import steady_system
from offline.model import Model
from offline.task import Family, Range
from reachability.arrays import Bools, Floats

_ZONES = 4
_NEARBY = 0.05  # the share of the scope over which a cell takes in its neighbours' bounds
_POSE_ROOM = 1.25  # times the widest error of the pose
_MORE_POSITION_ROOM_AT_REST = 0.5
_MORE_HEADING_ROOM_AT_REST = 1.6
_MORE_SHAPE_ROOM_AT_REST = 0.4
_HANDED_ON = 0.72  # the share of that error, as a box, that stands for the correlated set


@dataclass(frozen=True, eq=False)
class Schedule:
    """LQR weights along the diagonal of a recipe's cells, which for a car runs from slow to fast.

    Attributes
    ----------
    scope : (s, 2)
        The range of each shape state.
    trimmed : (s,)
        The states that the diagonal leaves alone.
    logarithms : (zones, n + m)
        Those of the weights at the middles of equal zones.
    widest_pose : (n,)
        The largest error of the pose in any zone, and zero for the other states.
    """

    model: Model
    family: Family
    scope: Floats
    trimmed: Bools
    logarithms: Floats
    widest_pose: Floats

    def tracking(self, centre: Floats) -> Tracking:
        """The gain for a cell with this centre, and bounds that also hold the errors that come its way.

        Errors of the pose hardly shrink at low speed, so cells near rest admit those of all other zones.
        """
        place, shape = self._place(centre), self.model.shape
        # No gain is designed at the very end of the diagonal, where a car at rest cannot be steered.
        shifts = np.clip([place, place - _NEARBY, place + _NEARBY], _NEARBY, 1) - place
        points = [centre + shift * self._diagonal for shift in shifts]
        nearness = max(0.0, 1 - abs(place - self._place(0 * centre))) ** 3
        initial = np.maximum(self.family.initial, _HANDED_ON * nearness * self.widest_pose)
        own = forecast(
            self.model,
            replace(self.family, initial=tuple(initial)),
            [steady_system(self.model, point) for point in points],
            [self._weights(point) for point in points],
        )
        # Long ways to rest run near zero of the trimmed states. Farther out, room is dearer and less needed.
        outward = np.abs(centre[self.trimmed]) / np.abs(self.scope[self.trimmed]).max(axis=1)
        room = np.full(len(initial), _POSE_ROOM + _MORE_HEADING_ROOM_AT_REST * nearness)
        position = list(self.model.vehicle.position)
        room[position] = (_POSE_ROOM + _MORE_POSITION_ROOM_AT_REST * nearness) * (
            1 - outward.max(initial=0) / 2
        )
        bounds = np.maximum([own.start, own.envelope], room * self.widest_pose)
        bounds[:, shape] *= 1 + _MORE_SHAPE_ROOM_AT_REST * nearness
        return replace(own, start=bounds[0], envelope=bounds[1])

    @property
    def _diagonal(self) -> Floats:
        return np.diff(self.scope)[:, 0] * ~self.trimmed

    def _place(self, shape: Floats) -> float:
        """How far along the diagonal a state lies, from 0 to 1."""
        length = self._diagonal @ self._diagonal
        return float((shape - self.scope[:, 0]) @ self._diagonal / length) if length else 0.0

    def _weights(self, shape: Floats) -> Floats:
        knots = (np.arange(len(self.logarithms)) + 0.5) / len(self.logarithms)
        return np.exp([np.interp(self._place(shape), knots, column) for column in self.logarithms.T])


@lru_cache(maxsize=16)
def schedule_for(model: Model, family: Family, axes: tuple[tuple[Range, bool], ...]) -> Schedule:
    """Tune each zone at its middle, with the trimmed states at zero and halfway out.

    `axes` has the scope of each shape state, and whether it is trimmed.
    """
    scope = np.array([scope for scope, _ in axes]).reshape(-1, 2)
    trimmed = np.array([trim for _, trim in axes], dtype=bool)
    diagonal, limits = np.diff(scope)[:, 0] * ~trimmed, model.vehicle.input_limits
    bare, twice = Margins(np.zeros(len(axes)), np.zeros(len(limits))), replace(family, steps=2 * family.steps)
    weights, errors = [], []
    for borders in itertools.pairwise(np.linspace(0, 1, (_ZONES if diagonal.any() else 1) + 1)):
        zone = np.where(trimmed[:, None], scope, scope[:, :1] + np.outer(diagonal, borders))
        points = [zone.mean(axis=1) * ~trimmed]
        if trimmed.any():
            zone[trimmed] *= (
                trimmed_scale(model, 1, bare, with_steady_input(model, zone, limits), trimmed) / 2
            )
            points.append(np.where(trimmed, zone[:, 1], points[0]))
        systems = [steady_system(model, point) for point in points]
        ranges = simulated_ranges(model, 1, with_steady_input(model, zone, limits))
        weights.append(tuned_weights(model, family, systems, *ranges, _need(model, family, points[0])))
        errors.append(forecast(model, twice, systems[:1], weights[-1:]).steady)
    widest_pose = np.max(errors, axis=0)
    widest_pose[model.shape] = 0
    widest_pose[list(model.vehicle.position)] += np.take(family.initial, model.vehicle.position)
    return Schedule(model, family, scope, trimmed, np.log(weights), widest_pose)


def _need(model: Model, family: Family, shape: Floats) -> Floats:
    """The share of each limit's room that held inputs could use from this state, if feedback took none."""
    limits = model.vehicle.input_limits
    bare = Margins(np.zeros(len(shape)), np.zeros(len(limits)))
    least = with_steady_input(model, np.column_stack([shape, shape]), limits)
    most = largest_box(model, family.steps, bare, least, np.vstack([least[: len(shape)], limits]))
    low, high = excess(
        model, *simulated_ranges(model, family.steps, np.array([least, most])), bare.states
    ).max(axis=1)
    return np.clip((high - low) / np.maximum(-low, 1e-9), 0, 1)

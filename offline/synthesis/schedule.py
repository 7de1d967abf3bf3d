"""Gain scheduling: gains and bounds change smoothly between cells, so each admits its neighbours' errors.

The scheduling variable σ runs from 0 to 1 along the diagonal of a recipe's cells: for a car, from slow to
fast. The constants here are tuned choices. Wider bounds admit longer chains of primitives, but they thicken
the tubes and leave less of the limits to the reference.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from offline.spec.task import Family, Range
from offline.synthesis.feedback import TunedFeedback, forecast, minimum_pose_error, tuned_weights
from offline.synthesis.fitting import (
    NO_MARGINS,
    largest_box,
    simulated_ranges,
    trimmed_scale,
    with_steady_input,
)
from offline.synthesis.guide import guide_of
from offline.synthesis.linear import steady_system
from offline.verification.limits import excess
from offline.verification.model import Model
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats

_MAX_ZONES = 4  # each zone costs one search for weights
_LOWEST_SIGMA = 0.05  # no gain is designed below this σ, because a car at rest cannot be steered
_NEIGHBOURHOOD = 0.3  # in units of `Schedule.sigma_range`; a cell's bounds also suit the loops this far away
_REST_EXPONENT = 3  # what is added near rest fades with this power of 1 - σ, so fast cells get little
_TUNING_LATERAL_SHARE = 0.4  # of the way to the outer design point; the tuner keeps it free for references
_FEWEST_FORECAST_STEPS = 10  # periods; a zone's error is forecast as if primitives were at least so long
_TINY = 1e-9  # stands for zero in a divisor

# A cell's bounds are at least these multiples of the largest steady-state error of the zones.
_POSE_FACTOR = 1.25
_EXTRA_POSITION_FACTOR_AT_REST = 0.5
_EXTRA_HEADING_FACTOR_AT_REST = 1.6
_SHAPE_FACTOR_AT_REST = 2.2  # falls in proportion to the distance from rest in σ

_EXTRA_SHAPE_BOUND_AT_REST = 0.4  # the share by which a cell at rest widens its forecast of the shape states

# A cell inherits a correlated set of errors. A box of this share of the set's hull stands for it.
_INHERITED_SHARE_AT_REST = 0.72
_LEAST_INHERITED_SHARE = 0.3  # in the tuning of the fast zones


@dataclass(frozen=True, eq=False)
class Schedule:
    """LQR weights as a function of σ.

    Attributes
    ----------
    scope : (s, 2)
        The range of each shape state over all cells.
    lateral : (s,)
        The states that σ ignores, such as a steering angle: trimmed ones, followers, and those that lie on
        both sides of zero and are no speeds.
    log_weights : (zones, n + m)
        The logarithms of the diagonals of Q and R, at the middles of equal zones of σ.
    steady_errors : (zones, n)
        The tracking errors that disturbances and noise sustain in each zone, in the states' units.
    sigma_range
        The range of σ in which one primitive can end, from its hardest braking to its hardest acceleration.
    """

    model: Model
    family: Family
    scope: Floats
    lateral: Bools
    log_weights: Floats
    steady_errors: Floats
    sigma_range: float

    def feedback_at(self, centre: Floats) -> TunedFeedback:
        """Give the gain for a cell with this centre (s,), and bounds that also hold the errors it inherits.

        Errors of the pose hardly shrink at low speed, so cells near rest admit those of all other zones.
        """
        sigma, shape, position = self._sigma(centre), self.model.shape, list(self.model.vehicle.position)
        offsets = np.array([0, -_NEIGHBOURHOOD, _NEIGHBOURHOOD]) * self.sigma_range
        sigmas = np.clip(sigma + offsets, _LOWEST_SIGMA, 1)
        guide = guide_of(self.model, self.family)
        design_points = [guide.settled(centre + (other - sigma) * self._diagonal) for other in sigmas]
        slowness = max(0.0, 1 - abs(sigma - self._sigma(0 * centre)))  # 1 at rest
        near_rest = slowness**_REST_EXPONENT

        # Errors of the shape states fade within a primitive, so faster zones count only if they are in reach.
        largest = self.steady_errors.max(axis=0)
        zones_in_reach = 1 + int(max(sigma + self.sigma_range, 0) * len(self.steady_errors))
        largest[shape] = self.steady_errors[:zones_in_reach, shape].max(axis=0)
        inherited = _INHERITED_SHARE_AT_REST * near_rest * largest
        inherited[shape] = inherited[self.model.in_flight] = 0
        own = forecast(
            self.model,
            replace(self.family, initial=tuple(np.maximum(self.family.initial, inherited))),
            systems=[steady_system(self.model, point) for point in design_points],
            weights=[self._weights(point) for point in design_points],
        )

        factors = np.full(len(inherited), _POSE_FACTOR + _EXTRA_HEADING_FACTOR_AT_REST * near_rest)
        factors[shape] = _SHAPE_FACTOR_AT_REST * slowness
        factors[self.model.in_flight] = 0  # the forecast covers it
        # Long stops run with the lateral states near zero. Towards their edge, wide bounds cost more and are
        # needed less, so the position's factor falls to a half.
        divided = self.lateral & ~guide.follows
        outward = np.abs(centre[divided]) / np.abs(self.scope[divided]).max(axis=1)
        position_factor = _POSE_FACTOR + _EXTRA_POSITION_FACTOR_AT_REST * near_rest
        factors[position] = position_factor * (1 - outward.max(initial=0) / 2)
        bounds = np.array([own.initial_error, own.envelope])
        bounds[:, shape] *= 1 + _EXTRA_SHAPE_BOUND_AT_REST * near_rest
        initial_error, envelope = np.maximum(bounds, factors * largest)
        tuned = replace(own, initial_error=initial_error, envelope=envelope)
        # Fast cells inherit least, and there wide bounds take most from the maneuvers.
        room = 1 + (np.array(self.family.room) - 1) * slowness
        return tuned.with_room(self.model, room) if self.family.room else tuned

    @property
    def _diagonal(self) -> Floats:
        """(s,): how the shape states change from σ = 0 to σ = 1."""
        return np.diff(self.scope)[:, 0] * ~self.lateral

    def _sigma(self, shape: Floats) -> float:
        """Project shape states (s,) on the diagonal."""
        length = self._diagonal @ self._diagonal
        return float((shape - self.scope[:, 0]) @ self._diagonal / length) if length else 0.0

    def _weights(self, shape: Floats) -> Floats:
        knots = (np.arange(len(self.log_weights)) + 0.5) / len(self.log_weights)
        return np.exp([np.interp(self._sigma(shape), knots, column) for column in self.log_weights.T])


@lru_cache(maxsize=16)
def schedule_for(model: Model, family: Family, axes: tuple[tuple[Range, bool], ...]) -> Schedule:
    """Divide σ into zones that one primitive can cross, and tune the weights of each.

    `axes` has the scope of each shape state, and whether that state is trimmed.
    """
    scope, rest = np.array([scope for scope, _ in axes]).reshape(-1, 2), model.vehicle.rest
    is_speed = np.isfinite(rest[model.shape, 0]) if rest is not None else np.array(True)
    two_sided = (scope[:, 0] < 0) & (scope[:, 1] > 0)
    lateral = (
        np.array([trimmed for _, trimmed in axes], dtype=bool)
        | guide_of(model, family).follows
        | two_sided & ~is_speed
    )
    diagonal = np.diff(scope)[:, 0] * ~lateral
    reached, _ = _widest_ranges(model, family, scope.mean(axis=1) * ~lateral)
    sigma_range = float(np.max(reached.width[-1, diagonal > 0] / diagonal[diagonal > 0], initial=_TINY))
    zones = min(math.ceil(1 / sigma_range), _MAX_ZONES) if diagonal.any() else 1

    minimum = minimum_pose_error(model.vehicle)
    weights, errors = [], []
    for borders in itertools.pairwise(np.linspace(0, 1, zones + 1)):
        zone = np.where(lateral[:, None], scope, scope[:, :1] + np.outer(diagonal, borders))
        # Without this, a vehicle with little noise would get gains that no neighbour's error could pass.
        share = max(_INHERITED_SHARE_AT_REST * (1 - borders[0]) ** _REST_EXPONENT, _LEAST_INHERITED_SHARE)
        # A slow vehicle needs its inputs for tight turns, and feedback hardly thins its tube.
        graded = replace(family, stiffness=1 + (family.stiffness - 1) * float(np.mean(borders)))
        zone_weights, zone_error = _tuned_zone(model, graded, zone, lateral, inherited=minimum * share)
        weights.append(zone_weights)
        errors.append(zone_error)
    steady_errors, position = np.array(errors), list(model.vehicle.position)
    steady_errors[:, position] += np.take(family.initial, position)
    return Schedule(
        model=model,
        family=family,
        scope=scope,
        lateral=lateral,
        log_weights=np.log(weights),
        steady_errors=np.maximum(steady_errors, minimum),
        sigma_range=sigma_range,
    )


def _tuned_zone(
    model: Model, family: Family, zone: Floats, lateral: Bools, *, inherited: Floats
) -> tuple[Floats, Floats]:
    """Find the weights (n + m,) and the steady-state error (n,) of a zone (s, 2) that inherits these errors.

    The design points lie at the zone's middle, with the lateral states at zero and halfway to their limits.
    """
    zone, limits, guide = zone.copy(), model.vehicle.input_limits, guide_of(model, family)
    points = [guide.settled(zone.mean(axis=1) * ~lateral)]
    if lateral.any():
        box = with_steady_input(guide, zone, limits)
        zone[lateral] *= trimmed_scale(guide, steps=1, margins=NO_MARGINS, box=box, trimmed=lateral) / 2
        points.append(guide.settled(np.where(lateral, zone[:, 1], points[0])))
    systems = [steady_system(model, point) for point in points]
    zone[lateral] *= _TUNING_LATERAL_SHARE
    ranges = simulated_ranges(model, steps=1, boxes=with_steady_input(guide, zone, limits))
    entered = replace(family, initial=tuple(np.maximum(family.initial, inherited)))
    share = _reference_share(model, family, points[0])
    weights = tuned_weights(model, entered, systems, *ranges, reference_share=share)
    twice_as_long = replace(family, steps=2 * max(family.steps, _FEWEST_FORECAST_STEPS))
    return weights, forecast(model, twice_as_long, systems[:1], [weights]).steady_error


def _widest_ranges(model: Model, family: Family, shape: Floats) -> tuple[Interval, Interval]:
    """The ranges of states and inputs that held inputs could cover from a state, if feedback took none."""
    limits, cell = model.vehicle.input_limits, np.column_stack([shape, shape])
    guide = guide_of(model, family)
    least, wanted = with_steady_input(guide, cell, limits), np.vstack([cell, limits])
    box = largest_box(guide, family.steps, NO_MARGINS, least=least, wanted=wanted)
    return simulated_ranges(model, family.steps, box)


def _reference_share(model: Model, family: Family, shape: Floats) -> Floats:
    """The share of each limit's margin that references from a state could use."""
    cell = np.column_stack([shape, shape])
    steady = with_steady_input(guide_of(model, family), cell, model.vehicle.input_limits)
    low, high = (
        excess(model, *ranges, NO_MARGINS.states).max(axis=0)
        for ranges in (simulated_ranges(model, family.steps, steady), _widest_ranges(model, family, shape))
    )
    return np.clip((high - low) / np.maximum(-low, _TINY), 0, 1)

"""Trial stops, and the errors that they build up. Every certificate ends in one, so they set the bounds."""

import math

import numpy as np

from offline.synthesis.local import local_gain
from offline.tuning.motion import Motion
from offline.tuning.survey import Survey
from offline.tuning.weights import assumed_noise, assumed_system, scales_of, spread_points
from reachability.sets.generators import reduced
from zonoplan._base.arrays import Bools, Floats

MOST_LINKS = 56  # of a stop; the planner allows a few more
_TRIALS = 12
_CRAWL = 0.2  # of the way to the edge of the range; feedback has least effect there
_LEAD = (
    0.55  # seconds that a trial drives on before it brakes, besides the delay; a planning cycle and a link
)
BRAKING_SHARE = 0.7  # of the inputs' ranges; a planner seldom brakes as hard as it can
_RESTING_SHARE = 0.3  # of the range in which the brake holds; the rest is left for the error
_LOOK_AHEAD = 1.5  # links; aiming beyond the link's end keeps a state that lags from overshooting
_UNBRAKED_WEIGHT = 0.02  # of a state that the brake does not ask for, which keeps it from its limits
_NEWTON_STEPS = 3
_PROBE = 1e-4  # of an input's range
_DAMPING = 1e-3  # of a step, against the strongest effect of an input; it keeps idle inputs where they are
GENERATORS_PER_STATE = 6  # as many as the certifier hands from link to link

# The bounds are these multiples of what the linear model needs.
_POSE_SLACK = 1.6  # no limit depends on the pose, so this only costs terms of second order
_SLACK = 1.25
_NOISE_MULTIPLE = 4.0  # and at least this multiple of the noise


def is_resting(motion: Motion, survey: Survey, points: Floats) -> Bools:
    """Whether points (..., s + m) lie well within the range in which the brake holds."""
    held, half = np.isfinite(motion.rest).all(axis=1), np.diff(survey.box[: motion.count])[:, 0] / 2
    rest, shape = motion.rest[held], points[..., : motion.count][..., held]
    room = np.maximum(_RESTING_SHARE * np.diff(rest)[:, 0] / 2, 1e-3 * half[held])
    target = motion.standing[: motion.count][held]
    return np.asarray((np.abs(shape - target) <= room).all(axis=-1))


def distance_to_rest(motion: Motion, survey: Survey, points: Floats) -> Floats:
    """What `braking` minimises, for points (N, s + m)."""
    misses = (points - motion.standing)[:, : motion.count] * _weights(motion, survey)
    return np.nan_to_num((misses**2).sum(axis=1), nan=np.inf)


def _weights(motion: Motion, survey: Survey) -> Floats:
    half = np.maximum(np.diff(survey.box[: motion.count])[:, 0] / 2, 1e-12)
    return np.where(np.isfinite(motion.rest).all(axis=1), 1.0, _UNBRAKED_WEIGHT) / half


def braking(motion: Motion, survey: Survey, shape: Floats, inputs: Floats, steps: int) -> Floats:
    """Points with these shape states (N, s), and the inputs within (N, m, 2) that lead nearest to rest."""
    count, half = motion.count, np.maximum(np.diff(survey.box)[:, 0] / 2, 1e-12)
    weights = _weights(motion, survey)
    points = np.hstack([shape, np.clip(motion.standing[count:], inputs[..., 0], inputs[..., 1])])
    probes = np.vstack([np.zeros(len(half)), np.diag(_PROBE * half)[count:]])
    for _ in range(_NEWTON_STEPS):
        ends = motion.advanced(points[:, None] + probes, math.ceil(_LOOK_AHEAD * steps))
        misses = np.nan_to_num((ends - motion.standing)[..., :count] * weights, posinf=0, neginf=0)
        slopes = (misses[:, 1:] - misses[:, :1]) / _PROBE
        normal = slopes @ slopes.swapaxes(1, 2)
        damping = _DAMPING**2 * normal.max(axis=(1, 2), keepdims=True) + 1e-18
        step = np.linalg.solve(normal + damping * np.eye(len(probes) - 1), slopes @ misses[:, 0, :, None])
        points[:, count:] = np.clip(
            points[:, count:] - step[..., 0] * half[count:], *inputs.transpose(2, 0, 1)
        )
    return points


def lead_links(motion: Motion, steps: int) -> int:
    """The links of a trial before it brakes."""
    vehicle = motion.model.vehicle
    return math.ceil((_LEAD / vehicle.period + vehicle.in_flight // len(vehicle.inputs)) / steps)


def trial_starts(motion: Motion, survey: Survey) -> Floats:
    """Points (any, s + m) to stop from: at the edge of the range, at a crawl, and last the one at rest."""
    far = spread_points(motion, survey, _TRIALS)
    crawling = motion.standing + _CRAWL * (far[: _TRIALS // 3] - motion.standing)
    return np.vstack([far, crawling, motion.standing])


def trial_stops(motion: Motion, survey: Survey, steps: int) -> list[Floats]:
    """Chains that drive on and then stop, each as the point (links, s + m) at which each link starts."""
    count, starts = motion.count, trial_starts(motion, survey)
    standing = motion.standing[count:, None]
    inputs = np.tile(standing + BRAKING_SHARE * (survey.box[count:] - standing), (len(starts), 1, 1))
    chains = [[start] * lead_links(motion, steps) for start in starts]
    points = starts
    for _ in range(MOST_LINKS):
        if not (moving := ~is_resting(motion, survey, points)).any():
            break
        points = braking(motion, survey, points[:, :count], inputs, steps)
        for number in np.flatnonzero(moving):
            chains[number].append(points[number])
        points = np.clip(np.nan_to_num(motion.advanced(points, steps)), *survey.box.T)
    return [np.array(chain) for chain in chains]


def forecast_bounds(motion: Motion, survey: Survey, deviations: Floats, steps: int) -> Floats:
    """Bounds (n + m,) on errors and feedback that hold the trial stops, by their linearisations."""
    model, scales = motion.model, scales_of(motion, survey)
    n, noise = len(model.vehicle.states), assumed_noise(motion, scales)
    needed = np.zeros(len(scales))
    for chain in trial_stops(motion, survey, steps):
        errors, last = np.diag(noise), None
        for point in chain:
            if last is None or (point != last).any():
                system, last = assumed_system(motion, point, scales), point
                gain = local_gain(model, system, deviations, steps)
                fresh = np.hstack([system.S @ system.disturbance_rates, system.B @ gain * noise])
            for _ in range(steps):
                feedback = np.abs(gain @ errors).sum(axis=1) + np.abs(gain) @ noise
                errors = np.hstack([(system.A + system.B @ gain) @ errors, fresh])
                needed = np.fmax(needed, np.append(np.abs(errors[:n]).sum(axis=1), feedback))
            units = np.abs(errors).sum(axis=1, keepdims=True) + 1e-300
            errors = units * reduced(errors / units, GENERATORS_PER_STATE * len(errors))
    slack = np.full(len(scales), _SLACK)
    slack[[i for i in range(n) if i not in model.shape]] = _POSE_SLACK
    return np.maximum(slack * needed, np.pad(_NOISE_MULTIPLE * noise[:n], (0, len(scales) - n)))

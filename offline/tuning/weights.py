"""Chooses the one set of LQR weights that all primitives share."""

from dataclasses import replace

import numpy as np

from offline.synthesis.feedback import corner_rows, pattern_search
from offline.synthesis.linear import Linearisation, linearised, response
from offline.synthesis.local import local_gain
from offline.tuning.motion import Motion
from offline.tuning.survey import Survey
from zonoplan._base.arrays import Floats

_DESIGN_POINTS = 6
_DESIGN_SHARE = 0.6  # of the way from rest to the edge of the range; most driving happens within that

# A vehicle with less uncertainty is tuned as if it had this much, since the proof adds errors of its own.
_LEAST_NOISE = 1e-3  # of each state's scale
_LEAST_DISTURBANCE = 2e-3  # of each input's half range

# The cost is the logarithm of the tube's width, plus a cubic penalty on each of these shares over its aim.
_ERROR_AIM = 0.025  # of the half range of a state with a limit
_REST_AIM = 0.4  # of half the range in which the brake holds
_PENALTY = 0.25
_UNAVOIDABLE = 1.5  # an aim is at least this multiple of what the uncertainty alone takes
_REGULARISATION = 0.01  # holds deviations that hardly affect the cost near the first guess
_FIRST_GUESS = 0.03  # of each scale


def scales_of(motion: Motion, survey: Survey) -> Floats:
    """(n + m,): a natural size of each state and input: the body's length, a radian, or half its range."""
    vehicle, half = motion.model.vehicle, np.diff(survey.box)[:, 0] / 2
    states = np.ones(len(vehicle.states))
    states[list(vehicle.position)] = motion.size
    states[motion.model.shape] = np.where(half > 0, half, 1.0)[: motion.count]
    return np.append(states, np.diff(vehicle.input_limits)[:, 0] / 2)


def assumed_noise(motion: Motion, scales: Floats) -> Floats:
    """(n',): the noise to tune for."""
    model = motion.model
    return np.maximum(model.noise, model.padded(_LEAST_NOISE * scales[: len(model.vehicle.states)]))


def assumed_system(motion: Motion, point: Floats, scales: Floats) -> Linearisation:
    """The linearisation at a point, with the disturbances to tune for."""
    system = linearised(motion.model, point[: motion.count], point[motion.count :])
    n = len(motion.model.vehicle.states)
    by_inputs = np.zeros_like(system.B)
    by_inputs[:n] = np.linalg.solve(system.S[:n, :n], system.first_effect[:n]) * scales[n:]
    return replace(
        system, disturbance_rates=np.hstack([system.disturbance_rates, _LEAST_DISTURBANCE * by_inputs])
    )


def spread_points(motion: Motion, survey: Survey, number: int) -> Floats:
    """Points of a survey that lie far from rest and from each other, in their states and their motion."""
    twists = motion.twist_at(survey.points)
    features = np.hstack([survey.points[:, : motion.count], twists])
    features = np.nan_to_num(features / np.maximum(np.ptp(features, axis=0), 1e-12))
    distances, chosen = np.linalg.norm(features - features[0], axis=1), []
    for _ in range(number):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(features - features[chosen[-1]], axis=1))
    return survey.points[chosen]


def tuned_deviations(motion: Motion, survey: Survey, steps: int, feedback: float) -> Floats:
    """Search for the deviations (n + m,) whose LQR gives a thin tube and leaves most of each limit.

    `feedback` is the share of each input's half range that the feedback should keep within.
    """
    model, vehicle, scales = motion.model, motion.model.vehicle, scales_of(motion, survey)
    n, noise, corners = len(vehicle.states), assumed_noise(motion, scales), model.padded(corner_rows(vehicle))
    points = motion.standing + _DESIGN_SHARE * (
        spread_points(motion, survey, _DESIGN_POINTS) - motion.standing
    )
    systems = [assumed_system(motion, point, scales) for point in points]

    limited = [i for i in model.shape if any(limit.excess.has(vehicle.states[i]) for limit in vehicle.limits)]
    aims = np.full(len(scales), np.inf)
    aims[limited] = np.maximum(_ERROR_AIM * scales[:n], 2 * _UNAVOIDABLE * noise[:n])[limited]
    if vehicle.rest is not None:
        aims[:n] = np.minimum(aims[:n], _REST_AIM * np.diff(vehicle.rest)[:, 0] / 2 + 1e-12)
    cancelling = np.median([_cancelling_share(system, scales) for system in systems], axis=0)
    aims[n:] = np.maximum(feedback, _UNAVOIDABLE * cancelling) * scales[n:]
    guess = np.log(_FIRST_GUESS * scales)

    def cost(logarithms: Floats) -> Floats:
        widths, needs = [], []
        for system in systems:
            gain = local_gain(model, system, np.exp(logarithms), steps)
            loop = response(system, gain, noise=noise, extra_outputs=corners, steps=steps, drift_doublings=0)
            sizes = loop.steady + loop.from_box(noise).mean(axis=-1)
            errors, feedback, of_corners = np.split(
                sizes, [len(noise), len(noise) + len(scales) - n], axis=-1
            )
            needs.append(np.hstack([errors[:, :n], feedback + np.abs(gain) @ noise]))
            widths.append(np.log(of_corners.reshape(len(gain), -1, 2).max(axis=1)).mean(axis=1))
        penalty = _PENALTY * ((np.max(needs, axis=0) / aims) ** 3).sum(axis=1)
        total = np.mean(widths, axis=0) + penalty + _REGULARISATION * ((logarithms - guess) ** 2).sum(axis=1)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    with np.errstate(all="ignore"):
        return np.exp(pattern_search(cost, guess, fixed=[]))


def _cancelling_share(system: Linearisation, scales: Floats) -> Floats:
    """(m,): the share of each input's half range that it takes to cancel the disturbances."""
    n = len(scales) - system.B.shape[1]
    effects = system.first_effect[:n] * scales[n:] / scales[:n, None]
    pushes = (system.S @ system.disturbance_rates)[:n] / scales[:n, None]
    return np.abs(np.linalg.lstsq(effects, pushes, rcond=1e-2)[0]).sum(axis=1)

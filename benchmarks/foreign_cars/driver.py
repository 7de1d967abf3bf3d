"""A restless test driver, who jumps between random aims and spends much time at the edge of the range.

The range is what `sedan-dynamic`'s recipe asks of its references, with room for feedback on every side.
"""

import math
from collections.abc import Callable

import numpy as np
from cars import WHEELBASE, SingleTrack

from zonoplan._base.arrays import Floats

TOP_SPEED = 36.0  # m/s
MOST_STEERING = 0.65  # rad
MOST_JERK = 9.0  # m/s³; how fast the driver's aim changes the lateral acceleration, apart from jitter

_OVERSHOOT = 1.3  # aims are drawn from this multiple of their range and clipped, so that many lie on its edge
_SPEED_GAIN, _STEERING_GAIN = 5.0, 8.0  # 1/s
_CONTRARY_SHARE = 0.2  # of the pedal's aims, which lead away from the aimed speed
_PEDAL_JITTER = 0.3  # m/s², new in each period, as noise through a feedback law would be
_STEERING_JITTER = 0.5  # the same, as the largest share of the steering rate's range
_UNDERSTEER = (
    1.8e-4  # s⁴/m³: the share of more steering that a bend needs, per acceleration and squared speed
)
_COUNTERSTEER_SPEED = 25.0  # m/s, at which the driver steers against a wrong yaw rate with a gain of one


def pedal_range(speed: float) -> tuple[float, float]:
    """The hardest braking and acceleration in m/s². They are the limits of `sedan-dynamic`."""
    fading = 1 + (speed / 26) ** 2
    return -7 / fading, 3 / fading


def most_lateral(speed: float) -> float:
    """The lateral acceleration in m/s². With the pedal's range it spans an ellipse."""
    return 4.2 / (1 + (speed / 75) ** 2)


def most_steering_rate(speed: float) -> float:
    """In rad/s. At speed, it changes the lateral acceleration by 22 m/s³."""
    return 0.4 / math.sqrt(1 + (speed / 12) ** 4)


def _rest_of_circle(share: float) -> float:
    return math.sqrt(max(0.0, 1 - share**2))


class _Aim:
    """A random value that is drawn anew after a random time between two bounds, in seconds."""

    def __init__(
        self, rng: np.random.Generator, draw: Callable[[], float], lasts: tuple[float, float]
    ) -> None:
        self._rng, self._draw, self._lasts, self._value, self._until = rng, draw, lasts, 0.0, 0.0

    def at(self, time: float) -> float:
        if time >= self._until:
            self._value, self._until = self._draw(), time + self._rng.uniform(*self._lasts)
        return self._value


def drive(model: type[SingleTrack], rng: np.random.Generator, period: float, samples: int) -> Floats:
    """(samples, 8): the true states at each sample, and the two inputs that act from then on."""

    def share() -> float:
        return min(1.0, rng.uniform(0, _OVERSHOOT))

    def any_speed() -> float:
        return model.slowest + (TOP_SPEED - model.slowest) * (1 + rng.choice([-1, 1]) * share()) / 2

    speed_aim = _Aim(rng, any_speed, lasts=(2, 8))
    pedal = _Aim(rng, lambda: share() * (-1 if rng.random() < _CONTRARY_SHARE else 1), lasts=(0.1, 1.5))
    bend = _Aim(rng, lambda: share() * rng.choice([-1, 1]), lasts=(0.2, 2.5))
    haste, jitter = _Aim(rng, share, lasts=(0.2, 2.5)), _Aim(rng, share, lasts=(0.2, 2.5))
    car, rows = model(any_speed()), []
    for time in period * np.arange(samples):
        truth = car.truth()
        delta, v, yaw_rate = truth[3:]

        least, most = pedal_range(v)
        room = _rest_of_circle(v * yaw_rate / most_lateral(v))
        push = np.sign(pedal.at(time)) * _SPEED_GAIN * (speed_aim.at(time) - v)
        push = abs(pedal.at(time)) * np.clip(push, least, most) + _PEDAL_JITTER * rng.uniform(-1, 1)
        push = np.clip(push, max(room * least, (model.slowest - v) / period), room * most)

        pace, rate = max(v, 1.0), most_steering_rate(v)
        lateral = bend.at(time) * most_lateral(v) * _rest_of_circle(max(push / least, push / most))
        turn = lateral / pace * (1 + _UNDERSTEER * push * pace**2)
        turn += (lateral / pace - yaw_rate) * (pace / _COUNTERSTEER_SPEED) ** 2
        angle = np.clip(turn * WHEELBASE / pace, -MOST_STEERING, MOST_STEERING)
        fastest = haste.at(time) * min(rate, MOST_JERK * WHEELBASE / pace**2)
        steer = np.clip(_STEERING_GAIN * (angle - delta), -fastest, fastest)
        steer = np.clip(steer + _STEERING_JITTER * jitter.at(time) * rate * rng.uniform(-1, 1), -rate, rate)

        rows.append([*truth, steer, push])
        car.advance((float(steer), float(push)), period)
    return np.array(rows)

"""The wrapper."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np

import controller
from controller import Behaviour, Tolerances
from zonoplan._base.errors import InputError
from zonoplan.gym.car import library_of, slip_of, steering_of
from zonoplan.gym.reading import Tracker, car_of, lanes_of, world_of

TRAFFIC = Behaviour(acceleration=6.0, braking=6.0, top_speed=40.0, speeding=1.0, reaction=0.3, response=5.0)
"""What highway-env's own drivers keep to."""

_EXACT = Tolerances(obstacle=0.0, jitter=0.0, drift=0.0)


class Shield(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Takes the environment's own actions, and passes on those that leave a proved way to rest.

    The `info` of each step gains `intervened`, and `shield_reason`, `shield_status` and `shield_action`.

    Parameters
    ----------
    traffic
        What the other vehicles are assumed to do.

    Attributes
    ----------
    decision
        The shield's last answer, with its certificate and any breaches.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], traffic: Behaviour = TRAFFIC) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, traffic=traffic)
        gymnasium.Wrapper.__init__(self, env)
        self._traffic, self._car, self._tracker = traffic, car_of(env.unwrapped), Tracker()
        self._shield: controller.Shield | None = None
        self._layout: object = None  # the car and the lanes for which that was made
        self._steps = 0
        self.decision: controller.Decision | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment, and read its road."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._car, lanes = car_of(self.unwrapped), lanes_of(self.unwrapped)
        layout = self._car, [(lane.points.tobytes(), lane.speed, lane.width) for lane in lanes]
        if self._shield is None or layout != self._layout:
            library, behaviours = library_of(self._car), {"car": self._traffic}
            self._shield = controller.Shield(
                library, world_of(lanes, self._car), tolerances=_EXACT, behaviours=behaviours
            )
        self._shield.reset()
        self._layout, self._tracker, self._steps, self.decision = layout, Tracker(), 0, None
        return observation, {**info, "intervened": False}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the environment with the action, or with the nearest safe one."""
        decision = self.decide(action)
        if decision.intervened:
            action = self._action_of(decision)
        observation, reward, terminated, truncated, info = self.env.step(action)
        shield = {"shield_reason": decision.reason, "shield_status": str(decision.command.status)}
        info = {
            **info,
            **shield,
            "intervened": decision.intervened,
            "shield_action": np.array(action, dtype=float),
        }
        return observation, reward, terminated, truncated, info

    def decide(self, action: Any) -> controller.Decision:
        """The shield's part of a step."""
        if self._shield is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        if np.shape(action) != (2,):
            raise InputError(
                f"expected an action of throttle and steering, found the shape {np.shape(action)}"
            )
        env: Any = self.unwrapped
        car, vehicle, shares = self._car, env.vehicle, (np.asarray(action, dtype=float) + 1) / 2
        throttle, steering = shares.clip(0, 1) if env.action_type.clip else shares
        wanted = _within(car.accelerations, throttle), slip_of(_within(car.steering, steering))
        state, time = [*vehicle.position, vehicle.heading, vehicle.speed], self._steps * car.period
        self.decision = self._shield.step(time, state, wanted, tracked=self._tracker.objects(env))
        self._steps += 1
        return self.decision

    def _action_of(self, decision: controller.Decision) -> Any:
        """highway-env has no brake, so one period's acceleration ends the speed."""
        env: Any = self.unwrapped
        car, (acceleration, slip) = self._car, decision.input
        if decision.brake:
            acceleration, slip = -env.vehicle.speed / car.period, 0.0
        values, (lows, highs) = (
            (acceleration, steering_of(slip)),
            np.transpose([car.accelerations, car.steering]),
        )
        return np.clip(2 * (values - lows) / (highs - lows) - 1, -1, 1)


def _within(ends: tuple[float, float], share: float) -> float:
    return ends[0] + share * (ends[1] - ends[0])

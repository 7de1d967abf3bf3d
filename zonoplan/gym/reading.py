"""Reads highway-env's car, road and traffic. Of the others it reads only what a sensor could."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from highway_env.envs.common.abstract import AbstractEnv
from highway_env.envs.common.action import ContinuousAction
from highway_env.road.lane import StraightLane

from controller import Lane, TrackedObject, World
from zonoplan._base.errors import InputError
from zonoplan.gym.car import Car

_LONGEST_PERIOD = 0.25  # s; no feedback is of use that is slower
_SAMPLING = 1.0  # m between the points of a lane that bends
_SEAM = 0.05  # m; lanes that are closer are meant to meet
_SHOULDER = 0.7  # of half the car's width; with all of it, the centre could reach the edge of a lane
_ERRORS = (
    0.1,
    0.0,
    0.0,
)  # of a tracked object; its position moves in Euler steps, and at an angle to its heading


def car_of(env: Any) -> Car:
    """The figures of an environment's car, if the shield can serve it."""
    if not isinstance(env, AbstractEnv):
        raise InputError(
            f"the shield serves highway-env, and {type(env).__name__} is none of its environments."
        )
    action, config = env.action_type, env.config
    wanted = 'Configure "action": {"type": "ContinuousAction", "dynamical": False}.'
    if type(action) is not ContinuousAction or not (action.lateral and action.longitudinal):
        raise InputError(f"the shield needs one car with a continuous throttle and steering. {wanted}")
    if action.dynamical or len(env.controlled_vehicles) != 1:
        raise InputError(f"the shield has a model of one kinematic car only. {wanted}")
    frames = int(config["simulation_frequency"] // config["policy_frequency"])
    if not 0 < (period := frames / config["simulation_frequency"]) <= _LONGEST_PERIOD:
        raise InputError(
            f"the shield must act at least {1 / _LONGEST_PERIOD:g} times a second. "
            'Configure "policy_frequency": 10 and "simulation_frequency": 10.'
        )
    ranges = [(float(low), float(high)) for low, high in (action.acceleration_range, action.steering_range)]
    least_speed, top_speed = action.speed_range or (env.vehicle.MIN_SPEED, env.vehicle.MAX_SPEED)
    if not all(low < 0 < high for low, high in ranges) or max(map(abs, ranges[1])) >= math.pi / 2:
        raise InputError("the shield needs a car that can brake, speed up, and steer both ways by under 90°.")
    if least_speed > 0:
        raise InputError('the shield needs a car that can stop. Let "speed_range" start at 0 or below.')
    size = float(env.vehicle.LENGTH), float(env.vehicle.WIDTH)
    return Car(*size, ranges[0], ranges[1], float(top_speed), period, frames)


def lanes_of(env: Any) -> list[Lane]:
    """The lanes of the present road."""
    lanes = []
    for lane in env.road.network.lanes_list():
        count = 2 if type(lane) is StraightLane else 2 + int(lane.length / _SAMPLING)
        ways = np.linspace(0, lane.length, count)
        points, width = np.array([lane.position(way, 0) for way in ways]), min(map(lane.width_at, ways))
        lanes.append(Lane(points, lane.speed_limit or None, float(width)))
    return lanes


def world_of(lanes: list[Lane], car: Car) -> World:
    """To highway-env, a car is on the road while its centre is on a lane. So the body gets a shoulder."""
    shoulder = _SHOULDER * min(car.width, car.length) / 2
    strips = [
        shapely.LineString(lane.points).buffer(lane.width / 2 + shoulder, cap_style="flat") for lane in lanes
    ]
    joints = [shapely.Point(lane.points[end]).buffer(lane.width / 2) for lane in lanes for end in (0, -1)]
    road = (
        shapely.union_all(strips + joints)
        .buffer(_SEAM, join_style="mitre")
        .buffer(-_SEAM, join_style="mitre")
    )
    return World(road, lanes=lanes)


class Tracker:
    """Numbers the vehicles and obstacles of an environment, and reports their present poses and speeds."""

    def __init__(self) -> None:
        self._names: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
        self._count = 0

    def objects(self, env: Any) -> list[TrackedObject]:
        """All that the car can hit."""
        tracked = []
        for kind, others in (("car", env.road.vehicles), ("static", env.road.objects)):
            for other in others:
                if other is not env.vehicle and other.solid and other.collidable:
                    if other not in self._names:
                        self._count += 1
                        self._names[other] = f"{'vehicle' if kind == 'car' else 'obstacle'} {self._count}"
                    state = (*other.position.tolist(), other.heading, other.speed, other.LENGTH, other.WIDTH)
                    tracked.append(TrackedObject._make((self._names[other], *state, kind, *_ERRORS, 0.0)))
        return tracked

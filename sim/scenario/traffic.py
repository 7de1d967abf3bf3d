"""Random scenarios: a winding road with traffic, parked cars and people who cross."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from controller import Goal, Lane, Obstacle, World
from sim.scenario.lines import Line
from sim.scenario.scenario import Scenario, Start
from sim.scenario.scenario_form import StepForm
from sim.scenario.shapes import area_of, turned
from zonoplan._base.arrays import Floats

LANE_WIDTH = 3.5  # m

_START = 30.0  # metres of road behind the start
_TIME_LIMIT = 40.0  # s
_TIMES = np.arange(0, _TIME_LIMIT + 0.1, 0.25)  # s, of the other vehicles' keyframes
_SPEED_TIMES = _TIMES[::16]  # s; each vehicle draws a new speed for every fourth second
_GAP = 15  # metres between the centres of vehicles in a lane at the start, which is more than a bus's length
_HEADWAY = 4  # s; the mean of the random gap that is added to that
_GOAL_LENGTH = 20  # m
_SIZES = {"car": (4.5, 1.8), "van": (5.5, 2.1), "bus": (11.0, 2.5), "motorcycle": (2.2, 0.8)}  # m
_SHARES = (0.6, 0.2, 0.1, 0.1)  # of the traffic, in the order of `_SIZES`


# Of `random_stretch`, in seconds
_STRETCH = 6.0  # from the start to the goal, at the speed limit
_STRETCH_TIMES = np.arange(0, 25.1, 0.5)  # the keyframes; they outlast any emergency that begins in time
_STRETCH_LIMIT = 8.0
_BLOCKED_UNTIL = 10.0  # past the limit, but not for ever, which would cost seconds of fruitless search


class Scale(NamedTuple):
    """The roads and the traffic that suit a vehicle, in metres and seconds.

    Attributes
    ----------
    speeds
        The range of speed limits.
    length, lane_width
        Of the whole vehicle, and of a lane for it.
    braking, cornering
        Accelerations that it manages with ease, along and across its path.
    radius
        Of the tightest bend.
    """

    speeds: tuple[float, float]
    length: float
    lane_width: float
    braking: float
    cornering: float
    radius: float


def random_traffic(seed: int) -> Scenario:
    """Make a scenario for a car-sized vehicle.

    The others change speed and lanes as they please and never yield, so not every goal can be reached.
    They only keep their distance at the start.
    """
    rng = np.random.default_rng(seed)
    speed = rng.uniform(8, 25)  # m/s, the speed limit
    forward, oncoming = int(rng.integers(1, 4)), int(rng.integers(0, 2))
    count = forward + oncoming
    offsets = LANE_WIDTH * (np.arange(count) - (count - 1) / 2)
    goal_at = _START + speed * rng.uniform(7, 11)  # 7 to 11 s away at that speed
    road = _Road(_winding(rng, goal_at + 6 * speed, speed))
    own_offset, own_speed = rng.choice(offsets[:forward]), speed * rng.uniform(0.3, 1)

    others = []
    for k, offset in enumerate(offsets):
        along = _START + _GAP + 2 * own_speed if offset == own_offset else rng.uniform(0, 40)
        while (along := along + rng.exponential(_HEADWAY * speed)) < road.length - 20:
            cruise = speed * rng.uniform(0.5, 1.1) * (1 if k < forward else -1)
            neighbours = offsets[max(k - 1, 0) : min(k + 2, forward)] if k < forward else offsets[k : k + 1]
            others.append(_other_vehicle(rng, road, along, cruise, (offset, rng.choice(neighbours))))
            along += _GAP
    for along in rng.uniform(_START + 4 * speed, goal_at, rng.poisson(1)):
        kerb = offsets[0] - rng.uniform(0.8, 2.4)
        others.append(Obstacle.box(*_SIZES["car"], road.poses(along, kerb), name="parked car"))
    for along in rng.uniform(_START + 4 * speed, goal_at, rng.poisson(0.7)):
        across = rng.choice([-1, 1]) * np.array([-1, 1]) * (offsets[-1] + 4)
        times = rng.uniform(0, 10) + np.array([0, np.ptp(across) / rng.uniform(1, 3)])
        others.append(Obstacle.disc(0.4, times=times, poses=road.poses(along, across), name="pedestrian"))

    centres = [road.line.beside(offset) for offset in offsets]
    edges = offsets[[0, forward - 1]] + [-LANE_WIDTH / 2, LANE_WIDTH / 2]
    finish = road.poses(goal_at + np.array([0, _GOAL_LENGTH, _GOAL_LENGTH, 0]), np.repeat(edges, 2))
    world = World(
        road=area_of(road.line.strip(LANE_WIDTH * count)),
        obstacles=others,
        lanes=[Lane(points if k < forward else points[::-1], speed) for k, points in enumerate(centres)],
        goals=[Goal(shapely.Polygon(finish[:, :2]))],
    )
    x, y, heading = road.poses(_START, own_offset).tolist()
    return Scenario(
        f"traffic-{seed}", world, Start((x, y), heading=heading, speed=own_speed), time_limit=_TIME_LIMIT
    )


def random_stretch(seed: int, scale: Scale) -> Scenario:
    """Make a short drive at speed into a bend, on one to three lanes, perhaps with a barrier to stop for.

    The others keep their lanes and speeds. None starts behind the vehicle in its lane, so a stop in that
    lane is always safe.
    """
    rng = np.random.default_rng(seed)
    speed, count, width = rng.uniform(*scale.speeds), int(rng.integers(1, 4)), scale.lane_width
    forward = count - int(count > 1 and rng.random() < 0.5)
    offsets, own = width * (np.arange(count) - (count - 1) / 2), int(rng.integers(forward))
    start, stopping = 2 * scale.length, speed**2 / (2 * scale.braking) + 2 * scale.length
    goal_at = start + _STRETCH * speed
    radius = max(scale.radius, speed**2 / (scale.cornering * rng.uniform(0.3, 1)))
    turn = rng.choice([-1, 1]) * min(math.pi / 2, speed * rng.uniform(2, _STRETCH) / radius)
    steps = [
        StepForm.model_validate({"to": [0, 0]}),
        StepForm(straight=start + scale.length + speed * rng.uniform(0.5, 2)),
        StepForm(left=turn, radius=radius),
        StepForm(straight=_STRETCH * speed + 2 * stopping),
    ]
    road, size = _Road(Line.of(steps)), width / LANE_WIDTH * np.array(_SIZES["car"])

    others = []
    for k, offset in enumerate(offsets):
        along = start + (stopping if k == own else 0) + speed * rng.uniform(0, 3 if k < forward else 10)
        distances = along + speed * rng.uniform(0.5, 1) * (1 if k < forward else -1) * _STRETCH_TIMES
        on_road = (distances >= 0) & (distances <= road.length)
        if on_road.any() and rng.random() < 0.6:
            times, poses = _STRETCH_TIMES[on_road], road.poses(distances[on_road], offset)
            others.append(Obstacle.box(*size, times=times, poses=poses, vanishes=True, name=f"car {k + 1}"))
    blocked_at = start + stopping + speed * rng.uniform(0, 2)
    if (chance := rng.random()) < 0.5:
        name, extent, offset = (
            ("barrier", (size[1], count * width), 0) if chance < 0.3 else ("stopped car", size, offsets[own])
        )
        poses = road.poses(np.full(2, blocked_at), offset)
        others.append(Obstacle.box(*extent, times=[0, _BLOCKED_UNTIL], poses=poses, vanishes=True, name=name))

    centres = [road.line.beside(offset) for offset in offsets]
    ends = goal_at + np.array([0, 1, 1, 0]) * (speed + scale.length)
    finish = road.poses(ends, np.array([-1, -1, 1, 1]) * count * width / 2)
    world = World(
        road=area_of(road.line.strip(width * count)),
        obstacles=others,
        lanes=[Lane(points if k < forward else points[::-1], speed) for k, points in enumerate(centres)],
        goals=[Goal(shapely.Polygon(finish[:, :2]))],
    )
    x, y, heading = road.poses(start, offsets[own]).tolist()
    return Scenario(f"stretch-{seed}", world, Start((x, y), heading, speed), time_limit=_STRETCH_LIMIT)


class _Road:
    """A centre line, with positions given by the distance along it and the offset to its left."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._distances, self._poses = line.poses()
        self.length = self._distances[-1]

    def poses(self, along: Floats | float, offset: Floats | float) -> Floats:
        along, offset = np.broadcast_arrays(along, offset)
        poses = np.stack([np.interp(along, self._distances, part) for part in self._poses.T], axis=-1)
        poses[..., :2] += offset[..., None] * turned(np.array([0.0, 1.0]), poses[..., 2])
        return poses


def _winding(rng: np.random.Generator, length: float, speed: float) -> Line:
    """Straights and bends that take 1 to 3 m/s² at `speed`, and never turn back."""
    steps = [StepForm.model_validate({"to": [0, 0]}), StepForm(straight=2 * _START)]
    laid, heading = 2 * _START, 0.0
    while laid < length:
        turn = rng.uniform(-math.pi / 3, math.pi / 3) - heading
        radius, straight = speed**2 / rng.uniform(1, 3), rng.uniform(10, 60)
        steps += [StepForm(left=turn, radius=radius), StepForm(straight=straight)]
        laid, heading = laid + abs(turn) * radius + straight, heading + turn
    return Line.of(steps)


def _other_vehicle(
    rng: np.random.Generator, road: _Road, along: float, cruise: float, offsets: tuple[float, float]
) -> Obstacle:
    """A vehicle whose speed wanders, and that moves from one offset to the other at some time."""
    speeds = cruise * np.interp(_TIMES, _SPEED_TIMES, rng.uniform(0.6, 1.2, len(_SPEED_TIMES)))
    distances = along + np.cumsum(speeds * np.diff(_TIMES, prepend=0))
    progress = np.clip((_TIMES - rng.uniform(2, 15)) / rng.uniform(3, 5), 0, 1)
    across = np.interp((1 - np.cos(math.pi * progress)) / 2, [0, 1], offsets)
    poses = road.poses(distances, across)
    poses[:, 2] += np.arctan2(np.gradient(across, _TIMES), speeds)
    on_road = (distances >= 0) & (distances <= road.length)
    name = str(rng.choice(list(_SIZES), p=_SHARES))
    return Obstacle.box(*_SIZES[name], times=_TIMES[on_road], poses=poses[on_road], vanishes=True, name=name)

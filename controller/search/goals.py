"""The goals as the search sees them: how surely a path meets one, and what it will cost to get there."""

import math
from typing import NamedTuple

import numpy as np

from controller.safety.chain import Frame, wrapped
from controller.steering.surrogate import Units
from controller.world.road import crosses_ray, edges_of
from controller.world.world import World
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

TARGET = np.dtype(
    [
        *[(name, np.float64) for name in ("since", "until", "slowest", "fastest", "heading", "swing")],
        *[(name, np.float64) for name in ("left", "bottom", "right", "top")],
        ("first_edge", np.int64),
        ("last_edge", np.int64),
    ]
)

SURE = 1.5
"""A goal met with this many times the tracking error to spare cannot be met any better."""

EFFORT, DELAY, HASTE = 0.3, 0.45, 1.0
"""The weights of acceleration², of lagging behind the cruising speed, and of excess speed²."""


class Goals(NamedTuple):
    targets: np.ndarray
    edges: Floats
    tick: float
    ends_at: float


def goals_of(world: World, period: float) -> Goals:
    targets, edges, always = np.zeros(len(world.goals), dtype=TARGET), np.empty((0, 4)), (-np.inf, np.inf)
    for index, goal in enumerate(world.goals):
        first = len(edges)
        if goal.region is not None:
            edges = np.vstack([edges, edges_of(goal.region.boundary)])
        low, high = goal.heading or (-2 * np.pi, 2 * np.pi)
        bounds = (-np.inf, -np.inf, np.inf, np.inf) if goal.region is None else goal.region.bounds
        heading = ((low + high) / 2, (high - low) / 2)
        targets[index] = (
            *(goal.time or always),
            *(goal.speed or always),
            *heading,
            *bounds,
            first,
            len(edges),
        )
    return Goals(
        targets,
        edges,
        float(world.tick or period),
        math.inf if world.ends_at is None else float(world.ends_at),
    )


@inner_kernel
def _depth(edges: Floats, x: float, y: float) -> float:
    """The distance from a region's boundary: positive inside."""
    inside, least = False, math.inf
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
        inside ^= crosses_ray(x0, y0, x1, y1)
        dx, dy = x1 - x0, y1 - y0
        share = min(1.0, max(0.0, -(x0 * dx + y0 * dy) / (dx * dx + dy * dy + 1e-300)))
        least = min(least, (x0 + share * dx) ** 2 + (y0 + share * dy) ** 2)
    return math.sqrt(least) if inside else -math.sqrt(least)


class Stretch(NamedTuple):
    """One link's start time, its speeds at both ends, and the errors in position, heading and speed."""

    start: float
    speed: float
    end_speed: float
    drift: float
    swing: float
    surge: float


@inner_kernel
def goal_margin(goals: Goals, goal: int, frame: Frame, path: Floats, stretch: Stretch) -> tuple[float, float]:
    """How well a link's path meets a goal, and when: the least room in any condition, in tracking errors."""
    target, duration = goals.targets[goal], (len(path) - 1) * frame.period
    edges = goals.edges[target.first_edge : target.last_edge]
    ahead, aside = (
        (frame.bodies[0, 0] + frame.bodies[0, 1]) / 2,
        (frame.bodies[0, 2] + frame.bodies[0, 3]) / 2,
    )
    first = math.ceil(max(stretch.start, target.since) / goals.tick - 1e-6)
    last = math.floor(min(stretch.start + duration, target.until) / goals.tick + 1e-6)
    best, when = -math.inf, math.inf
    for tick in range(first, last + 1, 1 + (last - first) // 8):
        share = (tick * goals.tick - stretch.start) / duration
        k = min(max(int(share * (len(path) - 1)), 0), len(path) - 2)
        late = share * (len(path) - 1) - k
        heading = 0.0
        for i in range(path.shape[1]):
            heading += frame.body_headings[0, i] * (path[k, i] + late * (path[k + 1, i] - path[k, i]))
        speed = stretch.speed + share * (stretch.end_speed - stretch.speed)
        room = min(SURE, (target.fastest - speed) / stretch.surge)
        room = min(room, (speed - target.slowest) / stretch.surge + (target.slowest <= 0.0))
        if target.swing < math.pi:
            room = min(room, (target.swing - abs(wrapped(heading - target.heading))) / stretch.swing)
        if len(edges) > 0 and room > best:
            x = path[k, frame.x] + late * (path[k + 1, frame.x] - path[k, frame.x])
            y = path[k, frame.y] + late * (path[k + 1, frame.y] - path[k, frame.y])
            cos, sin = math.cos(heading), math.sin(heading)
            room = min(
                room,
                _depth(edges, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside) / stretch.drift,
            )
        if room > best:
            best, when = room, tick * goals.tick
            if best >= SURE:
                break
    return best, when


class Approach(NamedTuple):
    """The way to a goal along the lane, in the vehicle's units."""

    speed: float
    cruise: float
    nearest: float
    farthest: float
    slowest: float
    fastest: float


@inner_kernel
def approach_to(
    targets: np.ndarray, goal: int, units: Units, speed: float, cruise: float, enter: float, leave: float
) -> Approach:
    """Aim a little inside the goal's windows of distance and speed."""
    enter, leave = enter / units.length, leave / units.length
    slowest, fastest = max(targets[goal].slowest / units.speed, -0.5), targets[goal].fastest / units.speed
    inset, reserve = min(1.0, (leave - enter) * 0.4), min(0.5, (fastest - slowest) * 0.4)
    return Approach(
        speed, cruise, enter + inset, leave - inset, max(slowest + reserve, 0.0), max(fastest - reserve, 0.0)
    )


@inner_kernel
def _arriving_after(way: Approach, time: float) -> tuple[float, float]:
    """The cost and the first acceleration of the easiest motion along a line that arrives after a time."""
    settling = min(time, 4.0)
    easy = min(
        max(min(max(way.cruise, way.speed - settling), way.speed + settling), way.slowest), way.fastest
    )
    distance = min(max(easy * time - (easy - way.speed) * settling / 2, way.nearest), way.farthest)
    gain = distance - way.speed * time
    change = min(max(way.speed + 1.5 * gain / time, way.slowest), way.fastest) - way.speed
    effort = (12 * gain * (gain / time - change) / time + 4 * change * change) / time
    acceleration = (6 * gain / time - 2 * change) / time
    if way.speed * time > 3 * distance > 0.0:  # that motion would run backwards, so stop early and wait
        effort, acceleration = (
            max(effort, 4 * way.speed**3 / (9 * distance)),
            -2 * way.speed**2 / (3 * distance),
        )
    excess = max(0.0, distance / time - way.cruise)
    cost = EFFORT * effort + DELAY * max(0.0, way.cruise * time - distance) + HASTE * time * excess * excess
    return cost + 50.0 * max(0.0, -distance), acceleration


@inner_kernel
def cost_to_go(way: Approach, soonest: float, latest: float) -> tuple[float, float, float]:
    """The least cost of arriving between two times from now, with the first acceleration and the time."""
    distance = max(way.nearest, 0.0)
    best = (math.inf, 0.0, 0.0)
    before = -1.0
    for guess in (
        distance / max(way.speed, way.cruise, 1.0),
        2
        * distance
        / (way.speed + min(way.cruise, way.fastest, math.sqrt(way.speed**2 + 2 * distance)) + 0.1),
        1.0 + 2 * distance / (way.speed + min(way.cruise, way.fastest, math.sqrt(distance)) + 0.1),
    ):
        time = max(min(max(guess, soonest, 0.3), latest), 0.05)
        if time != before:
            cost, acceleration = _arriving_after(way, time)
            cost += 0.5 * time
            if cost < best[0]:
                best = (cost, acceleration, time)
        before = time
    return best

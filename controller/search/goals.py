"""Tests whether a link meets a goal, and with what margin for tracking error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.safety.chain import Frame, wrapped
from controller.steering.steering import SteeringModel
from controller.world.road import crosses_ray, edges_of
from controller.world.world import World
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel

TARGET = np.dtype(  # one `Goal`; a bound that it does not set is infinite
    [
        *[(name, np.float64) for name in ("since", "until")],  # s; the time window
        *[(name, np.float64) for name in ("slowest", "fastest")],  # m/s; the speed window
        ("heading", np.float64),  # rad; the middle of the heading window
        ("heading_tolerance", np.float64),  # rad; half its width, so π or more admits any heading
        *[(name, np.float64) for name in ("left", "bottom", "right", "top")],  # m; a box round the region
        ("first_edge", np.int64),  # the region's boundary is `Goals.edges[first_edge:last_edge]`,
        ("last_edge", np.int64),  # which is empty without a region
    ]
)

FULL_MARGIN = 1.5
"""In tracking errors. A larger goal margin earns nothing, so a chain with this one need not look further."""

TIME_TOLERANCE = 1e-6
"""In seconds, or in the ticks or periods being counted. It keeps rounding from parting equal times."""

_LEAST_ERROR = 1e-9  # of a state, since its margin is divided by that
_MAX_TICKS = 8  # of a link that are tested against a goal; more would find narrower windows, more slowly

# Tracking errors that the surrogate does not give. Larger ones make plans aim deeper into a goal.
_SPEED_ERROR = 0.15  # `Units.speed`
_DEFAULT_HEADING_ERROR = 0.05  # rad, for a vehicle without a heading state


class Goals(NamedTuple):
    """A world's goals, laid out for the kernels."""

    targets: np.ndarray  # of the type `TARGET`
    edges: Floats  # (E, 4): x and y of both ends of each edge of the regions, in m
    states: Floats  # (G, n, 2): each goal's window for each of the vehicle's own states; infinite if unset
    tick: float  # s; a goal counts only at multiples of this
    ends_at: float  # s; the time at which the world ends, or infinity


def goals_of(world: World, period: float, state_names: Sequence[str]) -> Goals:
    """Lay out a world's goals. If it names no tick, they count at each control `period`, in seconds."""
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
        targets=targets,
        edges=edges,
        states=np.array([goal.state_windows(state_names) for goal in world.goals]).reshape(
            len(world.goals), len(state_names), 2
        ),
        tick=float(world.tick or period),
        ends_at=math.inf if world.ends_at is None else float(world.ends_at),
    )


@inner_kernel
def signed_distance(edges: Floats, x: float, y: float) -> float:
    """The distance of a point from a region's boundary: positive inside, negative outside."""
    inside, least = False, math.inf
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
        inside ^= crosses_ray(x0, y0, x1, y1)
        dx, dy = x1 - x0, y1 - y0
        share = min(1.0, max(0.0, -(x0 * dx + y0 * dy) / (dx * dx + dy * dy + 1e-300)))
        least = min(least, (x0 + share * dx) ** 2 + (y0 + share * dy) ** 2)
    return math.sqrt(least) if inside else -math.sqrt(least)


class LinkSummary(NamedTuple):
    """What `goal_margin` needs to know of a link besides its path."""

    start: float  # s
    start_speed: float  # m/s
    end_speed: float  # m/s
    # The tracking errors to expect, all positive:
    position_error: float  # m
    heading_error: float  # rad
    speed_error: float  # m/s
    state_errors: Floats  # of each state, in its own unit; these may be zero


@inner_kernel
def summary_of(
    model: SteeringModel, primitive: int, steps: int, start: float, start_speed: float, end_speed: float
) -> LinkSummary:
    """A link of so many periods, with the tracking errors that its end is expected to have."""
    frame, units = model.frame, model.surrogate.units
    errors = model.surrogate.margins[primitive, steps * model.tables.states :]
    heading_error = errors[frame.heading] if frame.heading >= 0 else _DEFAULT_HEADING_ERROR
    position_error = max(errors[frame.x], errors[frame.y]) + heading_error * units.length
    return LinkSummary(
        start=start,
        start_speed=start_speed,
        end_speed=end_speed,
        position_error=position_error + _LEAST_ERROR,
        heading_error=heading_error + _LEAST_ERROR,
        speed_error=_SPEED_ERROR * units.speed,
        state_errors=errors,
    )


@inner_kernel
def state_margin(frame: Frame, windows: Floats, state: int, value: float) -> float:
    """How far a state's value lies within its window of `windows` (n, 2). A heading counts modulo 2π."""
    low, high = windows[state, 0], windows[state, 1]
    if state == frame.heading and high - low < math.inf:
        return (high - low) / 2 - abs(wrapped(value - (low + high) / 2))
    return min(value - low, high - value)


@inner_kernel
def goal_margin(
    goals: Goals, goal: int, frame: Frame, path: Floats, link: LinkSummary
) -> tuple[float, float]:
    """The largest margin by which a link's reference `path` meets a goal, and the time of that, in seconds.

    The margin at one tick is the least distance to a bound on position, heading, speed or a state, each
    divided by its tracking error. It is negative outside the goal. From 1 on, those errors cannot spoil it.
    """
    target, duration = goals.targets[goal], (len(path) - 1) * frame.period
    edges = goals.edges[target.first_edge : target.last_edge]
    ahead, aside = (  # the first body's centre, which is what must meet the goal
        (frame.outline[0] + frame.outline[1]) / 2,
        (frame.outline[2] + frame.outline[3]) / 2,
    )
    first = math.ceil(max(link.start, target.since) / goals.tick - TIME_TOLERANCE)
    last = math.floor(min(link.start + duration, target.until) / goals.tick + TIME_TOLERANCE)
    best, when = -math.inf, math.inf
    stride = 1 + max(last - first, 0) // _MAX_TICKS  # the link may hold no tick of the window
    for tick in range(first, last + 1, stride):
        share = (tick * goals.tick - link.start) / duration
        k = min(max(int(share * (len(path) - 1)), 0), len(path) - 2)
        fraction = share * (len(path) - 1) - k
        heading = 0.0
        for i in range(path.shape[1]):
            heading += frame.body_headings[0, i] * (path[k, i] + fraction * (path[k + 1, i] - path[k, i]))
        speed = link.start_speed + share * (link.end_speed - link.start_speed)
        margin = min(FULL_MARGIN, (target.fastest - speed) / link.speed_error)
        # A lower bound of zero gets one error for free, so that a vehicle at rest meets it.
        margin = min(margin, (speed - target.slowest) / link.speed_error + (target.slowest <= 0.0))
        if target.heading_tolerance < math.pi:
            margin = min(
                margin,
                (target.heading_tolerance - abs(wrapped(heading - target.heading))) / link.heading_error,
            )
        for i in range(goals.states.shape[1]):
            value = path[k, i] + fraction * (path[k + 1, i] - path[k, i])
            room = state_margin(frame, goals.states[goal], i, value)
            margin = min(margin, room / max(link.state_errors[i], _LEAST_ERROR))
        if len(edges) > 0 and margin > best:
            x = path[k, frame.x] + fraction * (path[k + 1, frame.x] - path[k, frame.x])
            y = path[k, frame.y] + fraction * (path[k + 1, frame.y] - path[k, frame.y])
            cos, sin = math.cos(heading), math.sin(heading)
            margin = min(
                margin,
                signed_distance(edges, x + cos * ahead - sin * aside, y + sin * ahead + cos * aside)
                / link.position_error,
            )
        if margin > best:
            best, when = margin, tick * goals.tick
            if best >= FULL_MARGIN:
                break
    return best, when

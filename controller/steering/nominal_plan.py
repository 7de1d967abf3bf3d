"""The nominal plan, and the kernels that trace, check, resume and end its chain.

It is a long chain that the search found clear. Each cycle certifies only its beginning.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA, PRIMITIVE, STEPS, Frame
from controller.safety.collision import CLEAR, ROAD_EDGE, Scene, first_contact
from controller.safety.occupancy import FROM_X, FROM_Y, SWEEP, sweep_bodies
from controller.steering.cells import factor_of, primitives_for, start_link
from controller.steering.steering import (
    Aim,
    Options,
    SteeringModel,
    choose,
    find_options,
    follow,
    look_ahead,
    options_for,
    speed_at_start,
    sweep_link,
    write_link,
)
from controller.world.road import is_on_road
from maneuvers.slicing import Lines, lines_for
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import inner_kernel, lean_kernel, long_lived

START, ERROR_SHARE, CLEARANCE, VERDICT = range(4)
TEST = 4
"""A link's test: its start (s), the share of the tracking error and the metres to leave, its contact."""

# New predictions cut a plan short only if it has lost this share of the settled tracking error as room.
# A larger share would also discard more of the plans that a search made with little room on purpose.
_RECHECK_ERROR_SHARE = 0.5

# A link that resumes another one must agree with it within these.
_PARAMETER_TOLERANCE = 1.001  # half widths of its parameter box; lets a value on the edge survive rounding
_END_TOLERANCE = 0.02  # of its initial errors; the jump to the next link uses up that much of them

_BRISK = 8.0  # `Units.acceleration`, by which `drive_on` changes its speed
_CLOSE_LINKS, _CLOSE_LENGTHS = 1.7, 2.0  # it aims so far ahead, since a longer aim cuts the corner of a turn
_INSTANT = 1e-9  # s; the period of a collision test at one instant, which must be positive


@dataclass(frozen=True, eq=False)
class NominalPlan:
    """A chain that starts at the sample `start`, counted from the planner's first call. It proves nothing.

    Attributes
    ----------
    chain : (links, columns)
        The links, as `controller.safety.chain` lays them out.
    boundaries : (links + 1,)
        The periods from `start` to the start of each link, and to the end of the last.
    path : (N + 1, n)
        The reference state at each sample.
    braking_path : (M, 2)
        The positions of `path`, and then more along the lane, in metres. A backup maneuver brakes along it.
    arrival
        The time at which the plan meets a goal, in seconds; infinite if it does not.
    complete
        Whether it needs no extension: it ends where the world does, or at rest with nothing left to do.
    doubtful
        Whether a better one is wanted: it meets a dead end, stalls, lacks room, or meets no goal for sure.
    is_held
        Whether it ends by waiting for a traffic light.
    """

    start: int
    chain: Floats
    boundaries: Ints
    path: Floats
    braking_path: Floats
    arrival: float
    complete: bool
    doubtful: bool
    is_held: bool = False

    @property
    def end(self) -> int:
        """The sample at which the last link ends."""
        return self.start + int(self.boundaries[-1])

    def link_at(self, sample: int) -> int:
        """The link that is in progress from a sample on. From the end on, it is the number of links."""
        return int(self.boundaries.searchsorted(sample - self.start, side="right")) - 1

    def since(self, link: int, skip: int = 0, first: Floats | None = None) -> "NominalPlan":
        """The plan from a link on. To start `skip` periods into that link, give its remainder as `first`."""
        chain, cut = self.chain[link:], int(self.boundaries[link]) + skip
        if first is not None:
            chain = chain.copy()
            chain[0] = first
        boundaries = self.boundaries[link:] - cut
        boundaries[0] = 0
        return NominalPlan(
            start=self.start + cut,
            chain=chain,
            boundaries=boundaries,
            path=self.path[cut:],
            braking_path=self.braking_path[cut:],
            arrival=self.arrival,
            complete=self.complete,
            doubtful=self.doubtful,
            is_held=self.is_held,
        )


@long_lived
class Scratch(NamedTuple):
    """Work space for one link, since the kernels allocate nothing. Any call may overwrite it."""

    options: Options
    lines: Lines  # the link's slice
    path: Floats  # (K + 1, n): its reference in the world, for the longest primitive's K periods
    sweeps: Floats  # (K, R, SWEEP), for the frame's R rectangles
    no_bulge: Floats  # (R,): zeros, which nothing overwrites


def scratch_for(model: SteeringModel) -> Scratch:
    """Allocate work space that fits any primitive of a library."""
    periods = model.tables.steps.max()
    return Scratch(
        options=options_for(model.surrogate),
        lines=lines_for(model.tables),
        path=np.zeros((periods + 1, model.tables.states)),
        sweeps=np.zeros((periods, len(model.frame.bodies), SWEEP)),
        no_bulge=np.zeros(len(model.frame.bodies)),
    )


@lean_kernel
def contact_in_place(frame: Frame, scene: Scene, scratch: Scratch, state: Floats, time: float) -> int:
    """What the vehicle touches in a state, with no room for errors: an obstacle, `ROAD_EDGE` or `CLEAR`."""
    for k in range(2):
        for i in range(len(state)):
            scratch.path[k, i], scratch.lines.centre[k * len(state) + i] = state[i], 0.0
    zeros = scratch.lines.centre
    sweep_bodies(frame, scratch.path, zeros, zeros, scratch.no_bulge, scratch.sweeps[:1])
    if not is_on_road(scene.road, scratch.sweeps[0, 0, FROM_X], scratch.sweeps[0, 0, FROM_Y]):
        return ROAD_EDGE
    return first_contact(scene, scratch.sweeps[:1], time, _INSTANT, margin=0.0)


@lean_kernel
def trace(model: SteeringModel, scratch: Scratch, chain: Floats, path: Floats) -> None:
    """Write a chain's reference state at each of its samples to `path`."""
    sample = 0
    for link in chain:
        sample += follow(model, link, scratch.lines, path[sample:])


def first_blocked(model: SteeringModel, scene: Scene, scratch: Scratch, chain: Floats, start: float) -> int:
    """The first link that leaves too little room for tracking errors, or else the number of links.

    The chain begins at the time `start`, in seconds.
    """
    tests = np.zeros((len(chain), TEST))
    tests[:, START] = start + model.frame.period * (chain[:, STEPS].cumsum() - chain[:, STEPS])
    tests[:, ERROR_SHARE] = _RECHECK_ERROR_SHARE
    return check_links(model, scene, scratch, chain, tests)


@lean_kernel
def check_links(model: SteeringModel, scene: Scene, scratch: Scratch, links: Floats, tests: Floats) -> int:
    """Write each link's `VERDICT` into `tests`. Give the first that is not clear, or their number."""
    first = len(links)
    for index in range(len(links) - 1, -1, -1):
        test, sweeps = tests[index], scratch.sweeps[: int(links[index, STEPS])]
        sweep_link(model, links[index], test[ERROR_SHARE], scratch.lines, scratch.path, scratch.sweeps)
        test[VERDICT] = first_contact(scene, sweeps, test[START], model.frame.period, test[CLEARANCE])
        first = first if test[VERDICT] == CLEAR else index
    return first


@lean_kernel
def restart(model: SteeringModel, scratch: Scratch, old: Floats, path: Floats, link: Floats) -> bool:
    """Resume the link `old` part of the way through, and tell whether that is possible.

    `path` is the rest of its reference. The new `link` starts there, has the same parameters, and ends alike.
    """
    cells, steps, old_primitive = model.cells, len(path) - 1, int(old[PRIMITIVE])
    for option in range(primitives_for(cells, -1, path[0], scratch.options.primitives)):
        primitive = scratch.options.primitives[option]
        if model.tables.steps[primitive] < steps:
            continue
        start_link(model.frame, cells, primitive, steps, path[0], link)
        same = True
        for d in range(len(cells.shape_states), cells.middle.shape[1]):
            value = cells.middle[old_primitive, d] + cells.half[old_primitive, d] * old[ALPHA + d]
            link[ALPHA + d] = factor_of(cells, primitive, d, value)
            same &= abs(value - cells.middle[primitive, d]) <= _PARAMETER_TOLERANCE * cells.half[primitive, d]
        if same:
            follow(model, link, scratch.lines, scratch.path)
            for i in range(path.shape[1]):
                jump = abs(scratch.path[steps, i] - path[steps, i])
                same &= jump <= _END_TOLERANCE * model.tables.bound[primitive, i]
        if same:
            return True
    return False


@lean_kernel
def is_at_rest(rest_bounds: Floats, state: Floats) -> bool:
    """Whether a reference state counts as at rest, by lying within `Surrogate.rest_bounds`."""
    inside = True
    for i in range(len(state)):
        inside &= rest_bounds[i, 0] <= state[i] <= rest_bounds[i, 1]
    return inside


@lean_kernel
def brake(
    model: SteeringModel, scratch: Scratch, start: Floats, braking_path: Floats, level: float, tail: Floats
) -> int:
    """Write to `tail` the links that brake from the state `start` to rest, along a path of positions.

    The deceleration is `level` times `Units.acceleration`. Returns the number of links, or -1 if no
    primitive can go on or `tail` is too short.
    """
    frame, units, state = model.frame, model.surrogate.units, scratch.path[0]
    for i in range(len(start)):
        state[i] = start[i]
    has_heading, primitive, point = frame.heading >= 0, -1, 0
    for count in range(len(tail)):
        choices = find_options(model, primitive, state, scratch.options)
        if choices == 0:
            break
        if is_at_rest(model.surrogate.rest_bounds, state):
            if count == 0:  # a link of no periods, so that no chain is empty
                start_link(frame, model.cells, scratch.options.primitives[0], 0, state, tail[0])
            return max(count, 1)
        speed = speed_at_start(scratch.options, has_heading)
        duration = model.tables.steps[scratch.options.primitives[0]] * frame.period
        slower = math.copysign(max(0.0, abs(speed) - level * units.acceleration * duration), speed)
        point = _pursue(
            model,
            scratch,
            choices,
            braking_path,
            point,
            look_ahead(model, speed, duration),
            slower,
            tail[count],
        )
        primitive = int(tail[count, PRIMITIVE])
    return -1


@lean_kernel
def drive_on(
    model: SteeringModel,
    scratch: Scratch,
    start: Floats,
    line: Floats,
    until: int,
    cruise: float,
    tail: Floats,
) -> int:
    """Like `brake`, but make for a speed, and end where a brisk stop takes it to the line's point `until`."""
    frame, state, primitive, point = model.frame, scratch.path[0], -1, 0
    for i in range(len(start)):
        state[i] = start[i]
    brisk = _BRISK * model.surrogate.units.acceleration
    for count in range(len(tail)):
        choices = find_options(model, primitive, state, scratch.options)
        if choices == 0:
            break
        duration = model.tables.steps[scratch.options.primitives[0]] * frame.period
        speed = speed_at_start(scratch.options, frame.heading >= 0)
        left = math.hypot(line[until, 0] - state[frame.x], line[until, 1] - state[frame.y])
        if point > until or left <= speed * (speed / (2 * brisk) + duration / 2):
            return count
        distance = _CLOSE_LINKS * abs(speed) * duration + _CLOSE_LENGTHS * model.surrogate.units.length
        aim = min(max(cruise, speed - brisk * duration), speed + brisk * duration)
        point = _pursue(model, scratch, choices, line, point, distance, aim, tail[count])
        primitive = int(tail[count, PRIMITIVE])
    return -1


@inner_kernel
def _pursue(
    model: SteeringModel,
    scratch: Scratch,
    choices: int,
    line: Floats,
    point: int,
    distance: float,
    speed: float,
    link: Floats,
) -> int:
    """Write a link from `scratch.path[0]` to a line's first point beyond a distance, and move that on.

    The options must have been found. Returns the point.
    """
    frame, units, state = model.frame, model.surrogate.units, scratch.path[0]
    x, y, heading = state[frame.x], state[frame.y], state[frame.heading] if frame.heading >= 0 else 0.0
    while point < len(line) - 1 and (line[point, 0] - x) ** 2 + (line[point, 1] - y) ** 2 < distance**2:
        point += 1
    cos, sin, dx, dy = math.cos(heading), math.sin(heading), line[point, 0] - x, line[point, 1] - y
    aim = Aim(speed=speed, x=cos * dx + sin * dy, y=cos * dy - sin * dx, turn=math.nan)
    option, p, s = choose(scratch.options, choices, frame.heading >= 0, aim, units.speed, units.time)
    write_link(model, scratch.options.primitives[option], p, s, state, link)
    end = follow(model, link, scratch.lines, scratch.path)
    for i in range(len(state)):
        state[i] = scratch.path[end, i]
    return point


def stands_still(nominal: NominalPlan, rest_bounds: Floats, tolerance: Floats, first: int, last: int) -> bool:
    """Whether a plan rests at the sample `first`, and keeps each state within `tolerance` until `last`."""
    path = nominal.path[min(first, nominal.end) - nominal.start : last - nominal.start + 1]
    return is_at_rest(rest_bounds, path[0]) and bool((np.abs(path - path[0]) <= tolerance).all())

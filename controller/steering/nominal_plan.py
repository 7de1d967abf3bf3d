"""The guide: a long chain that the search found clear, of which each cycle certifies the beginning."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.safety.chain import (
    ALPHA,
    PRIMITIVE,
    STEPS,
    Frame,
    boundaries_of,
    factor_of,
    primitives_for,
    start_link,
)
from controller.safety.collision import CLEAR, ROAD_EDGE, Scene, first_contact
from controller.safety.occupancy import FROM_X, FROM_Y, SWEEP, sweep_bodies
from controller.search.beam import sweep_link
from controller.steering.steering import (
    Aim,
    Options,
    Vehicle,
    choose,
    find_options,
    follow,
    look_ahead,
    options_for,
    speed_at_start,
    write_link,
)
from controller.world.road import is_on_road
from maneuvers.slicing import Lines, lines_for
from zonoplan._base.arrays import Floats, Ints
from zonoplan._base.compiled import lean_kernel


@dataclass(frozen=True, eq=False)
class Guide:
    """A chain that starts at the sample `start`, counted from the planner's first call.

    Attributes
    ----------
    path : (N + 1, n)
        The reference at each sample.
    trail : (M, 2)
        Its positions, and then more along the lane, for a way to rest to follow.
    arrival
        When it meets a goal; infinite if it does not.
    complete
        Whether it needs no extension: it ends where the world does, or at rest with nothing left to do.
    doubtful
        Whether a better one is wanted: it runs into a dead end, stalls, or meets no goal for sure.
    """

    start: int
    chain: Floats
    boundaries: Ints
    path: Floats
    trail: Floats
    arrival: float
    complete: bool
    doubtful: bool

    @property
    def end(self) -> int:
        return self.start + int(self.boundaries[-1])

    def link_at(self, sample: int) -> int:
        """The link in which a period lies; the number of links after the end."""
        return int(self.boundaries.searchsorted(sample - self.start, side="right")) - 1

    def since(self, link: int, skip: int = 0, first: Floats | None = None) -> "Guide":
        """The guide from a link on, or from `skip` periods into it, whose rest the link `first` replaces."""
        chain, cut = self.chain[link:], int(self.boundaries[link]) + skip
        if first is not None:
            chain = chain.copy()
            chain[0] = first
        path, trail = self.path[cut:], self.trail[cut:]
        return replace(
            self, start=self.start + cut, chain=chain, boundaries=boundaries_of(chain), path=path, trail=trail
        )


class Bench(NamedTuple):
    """Room for the work on one link."""

    options: Options
    lines: Lines
    path: Floats
    sweeps: Floats


def bench_for(vehicle: Vehicle) -> Bench:
    periods = vehicle.tables.steps.max()
    path, sweeps = (
        np.zeros((periods + 1, vehicle.tables.states)),
        np.zeros((periods, len(vehicle.frame.bodies), SWEEP)),
    )
    return Bench(options_for(vehicle.preview), lines_for(vehicle.tables), path, sweeps)


@lean_kernel
def contact_in_place(frame: Frame, scene: Scene, bench: Bench, state: Floats, time: float) -> int:
    """What the bare body touches in a state."""
    for k in range(2):
        for i in range(len(state)):
            bench.path[k, i], bench.lines.centre[k * len(state) + i] = state[i], 0.0
    none = bench.lines.centre
    sweep_bodies(frame, bench.path, none, none, none, bench.sweeps[:1])
    if not is_on_road(scene.road, bench.sweeps[0, 0, FROM_X], bench.sweeps[0, 0, FROM_Y]):
        return ROAD_EDGE
    return first_contact(scene, bench.sweeps[:1], time, 1e-9, 0.0)


@lean_kernel
def trace(vehicle: Vehicle, bench: Bench, chain: Floats, path: Floats) -> None:
    """Write a chain's reference at all its samples."""
    sample = 0
    for link in chain:
        sample += follow(vehicle, link, bench.lines, path[sample:])


@lean_kernel
def first_blocked(vehicle: Vehicle, scene: Scene, bench: Bench, chain: Floats, start: float) -> int:
    """The first link of a guide that leaves too little room for tracking errors, or the number of links."""
    for index in range(len(chain)):
        steps = int(chain[index, STEPS])
        sweep_link(vehicle, chain[index], 0.5, bench.lines, bench.path, bench.sweeps)
        if first_contact(scene, bench.sweeps[:steps], start, vehicle.frame.period, 0.0) != CLEAR:
            return index
        start += steps * vehicle.frame.period
    return len(chain)


@lean_kernel
def restart(vehicle: Vehicle, bench: Bench, old: Floats, path: Floats, link: Floats) -> bool:
    """Find a link with the parameters of `old` that repeats the rest of its reference, `path`."""
    cells, steps, was = vehicle.cells, len(path) - 1, int(old[PRIMITIVE])
    for option in range(primitives_for(cells, -1, path[0], bench.options.primitives)):
        primitive = bench.options.primitives[option]
        if vehicle.tables.steps[primitive] < steps:
            continue
        start_link(vehicle.frame, cells, primitive, steps, path[0], link)
        same = True
        for d in range(len(cells.shape_states), cells.middle.shape[1]):
            value = cells.middle[was, d] + cells.half[was, d] * old[ALPHA + d]
            link[ALPHA + d] = factor_of(cells, primitive, d, value)
            same &= abs(value - cells.middle[primitive, d]) <= 1.001 * cells.half[primitive, d]
        if same:
            follow(vehicle, link, bench.lines, bench.path)
            for i in range(path.shape[1]):
                same &= (
                    abs(bench.path[steps, i] - path[steps, i]) <= 0.02 * vehicle.tables.bound[primitive, i]
                )
        if same:
            return True
    return False


@lean_kernel
def is_calm(calm: Floats, state: Floats) -> bool:
    inside = True
    for i in range(len(state)):
        inside &= calm[i, 0] <= state[i] <= calm[i, 1]
    return inside


@lean_kernel
def brake(vehicle: Vehicle, bench: Bench, start: Floats, trail: Floats, level: float, tail: Floats) -> int:
    """Write links that slow down along a trail, from a state to rest, and count them; -1 if that fails."""
    frame, units, state = vehicle.frame, vehicle.preview.units, bench.path[0]
    for i in range(len(start)):
        state[i] = start[i]
    turns, primitive, point = frame.heading >= 0, -1, 0
    for count in range(len(tail)):
        choices = find_options(vehicle, primitive, state, bench.options)
        if choices == 0:
            break
        if is_calm(vehicle.preview.calm, state):
            if count == 0:  # a link of no periods, so that no chain is empty
                start_link(frame, vehicle.cells, bench.options.primitives[0], 0, state, tail[0])
            return max(count, 1)
        speed = speed_at_start(bench.options, turns)
        duration = vehicle.tables.steps[bench.options.primitives[0]] * frame.period
        distance, x, y = look_ahead(vehicle, speed, duration), state[frame.x], state[frame.y]
        while (
            point < len(trail) - 1 and (trail[point, 0] - x) ** 2 + (trail[point, 1] - y) ** 2 < distance**2
        ):
            point += 1
        heading = state[frame.heading] if turns else 0.0
        cos, sin, dx, dy = math.cos(heading), math.sin(heading), trail[point, 0] - x, trail[point, 1] - y
        slower = max(0.0, speed - level * units.acceleration * duration)
        aim = Aim(slower, cos * dx + sin * dy, cos * dy - sin * dx, math.nan)
        option, p, s = choose(bench.options, choices, turns, aim, units.speed, units.time)
        primitive = bench.options.primitives[option]
        write_link(vehicle, primitive, p, s, state, tail[count])
        end = follow(vehicle, tail[count], bench.lines, bench.path)
        for i in range(len(start)):
            state[i] = bench.path[end, i]
    return -1


def stands_still(guide: Guide, calm: Floats, tolerance: Floats, first: int, last: int) -> bool:
    """Whether a guide waits from one sample to another."""
    path = guide.path[min(first, guide.end) - guide.start : last - guide.start + 1]
    return is_calm(calm, path[0]) and bool((np.abs(path - path[0]) <= tolerance).all())

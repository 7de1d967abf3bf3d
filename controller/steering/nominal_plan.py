"""The guide: a long chain that the search found clear, of which each cycle certifies the beginning."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.safety.chain import ALPHA, PRIMITIVE, STEPS, Frame, boundaries_of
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
from zonoplan._base.compiled import lean_kernel


@dataclass(frozen=True, eq=False)
class NominalPlan:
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
    braking_path: Floats
    arrival: float
    complete: bool
    doubtful: bool

    @property
    def end(self) -> int:
        return self.start + int(self.boundaries[-1])

    def link_at(self, sample: int) -> int:
        """The link in which a period lies; the number of links after the end."""
        return int(self.boundaries.searchsorted(sample - self.start, side="right")) - 1

    def since(self, link: int, skip: int = 0, first: Floats | None = None) -> "NominalPlan":
        """The guide from a link on, or from `skip` periods into it, whose rest the link `first` replaces."""
        chain, cut = self.chain[link:], int(self.boundaries[link]) + skip
        if first is not None:
            chain = chain.copy()
            chain[0] = first
        path, braking_path = self.path[cut:], self.braking_path[cut:]
        return replace(
            self,
            start=self.start + cut,
            chain=chain,
            boundaries=boundaries_of(chain),
            path=path,
            braking_path=braking_path,
        )


class Scratch(NamedTuple):
    """Room for the work on one link."""

    options: Options
    lines: Lines
    path: Floats
    sweeps: Floats


def scratch_for(model: SteeringModel) -> Scratch:
    periods = model.tables.steps.max()
    path, sweeps = (
        np.zeros((periods + 1, model.tables.states)),
        np.zeros((periods, len(model.frame.bodies), SWEEP)),
    )
    return Scratch(options_for(model.surrogate), lines_for(model.tables), path, sweeps)


@lean_kernel
def contact_in_place(frame: Frame, scene: Scene, scratch: Scratch, state: Floats, time: float) -> int:
    """What the bare body touches in a state."""
    for k in range(2):
        for i in range(len(state)):
            scratch.path[k, i], scratch.lines.centre[k * len(state) + i] = state[i], 0.0
    none = scratch.lines.centre
    sweep_bodies(frame, scratch.path, none, none, none, scratch.sweeps[:1])
    if not is_on_road(scene.road, scratch.sweeps[0, 0, FROM_X], scratch.sweeps[0, 0, FROM_Y]):
        return ROAD_EDGE
    return first_contact(scene, scratch.sweeps[:1], time, 1e-9, 0.0)


@lean_kernel
def trace(model: SteeringModel, scratch: Scratch, chain: Floats, path: Floats) -> None:
    """Write a chain's reference at all its samples."""
    sample = 0
    for link in chain:
        sample += follow(model, link, scratch.lines, path[sample:])


@lean_kernel
def first_blocked(model: SteeringModel, scene: Scene, scratch: Scratch, chain: Floats, start: float) -> int:
    """The first link of a guide that leaves too little room for tracking errors, or the number of links."""
    for index in range(len(chain)):
        steps = int(chain[index, STEPS])
        sweep_link(model, chain[index], 0.5, scratch.lines, scratch.path, scratch.sweeps)
        if first_contact(scene, scratch.sweeps[:steps], start, model.frame.period, 0.0) != CLEAR:
            return index
        start += steps * model.frame.period
    return len(chain)


@lean_kernel
def restart(model: SteeringModel, scratch: Scratch, old: Floats, path: Floats, link: Floats) -> bool:
    """Find a link with the parameters of `old` that repeats the rest of its reference, `path`."""
    cells, steps, was = model.cells, len(path) - 1, int(old[PRIMITIVE])
    for option in range(primitives_for(cells, -1, path[0], scratch.options.primitives)):
        primitive = scratch.options.primitives[option]
        if model.tables.steps[primitive] < steps:
            continue
        start_link(model.frame, cells, primitive, steps, path[0], link)
        same = True
        for d in range(len(cells.shape_states), cells.middle.shape[1]):
            value = cells.middle[was, d] + cells.half[was, d] * old[ALPHA + d]
            link[ALPHA + d] = factor_of(cells, primitive, d, value)
            same &= abs(value - cells.middle[primitive, d]) <= 1.001 * cells.half[primitive, d]
        if same:
            follow(model, link, scratch.lines, scratch.path)
            for i in range(path.shape[1]):
                same &= (
                    abs(scratch.path[steps, i] - path[steps, i]) <= 0.02 * model.tables.bound[primitive, i]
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
def brake(
    model: SteeringModel, scratch: Scratch, start: Floats, braking_path: Floats, level: float, tail: Floats
) -> int:
    """Write links that slow down along a trail, from a state to rest, and count them; -1 if that fails."""
    frame, units, state = model.frame, model.surrogate.units, scratch.path[0]
    for i in range(len(start)):
        state[i] = start[i]
    turns, primitive, point = frame.heading >= 0, -1, 0
    for count in range(len(tail)):
        choices = find_options(model, primitive, state, scratch.options)
        if choices == 0:
            break
        if is_calm(model.surrogate.calm, state):
            if count == 0:  # a link of no periods, so that no chain is empty
                start_link(frame, model.cells, scratch.options.primitives[0], 0, state, tail[0])
            return max(count, 1)
        speed = speed_at_start(scratch.options, turns)
        duration = model.tables.steps[scratch.options.primitives[0]] * frame.period
        distance, x, y = look_ahead(model, speed, duration), state[frame.x], state[frame.y]
        while (
            point < len(braking_path) - 1
            and (braking_path[point, 0] - x) ** 2 + (braking_path[point, 1] - y) ** 2 < distance**2
        ):
            point += 1
        heading = state[frame.heading] if turns else 0.0
        cos, sin, dx, dy = (
            math.cos(heading),
            math.sin(heading),
            braking_path[point, 0] - x,
            braking_path[point, 1] - y,
        )
        slower = max(0.0, speed - level * units.acceleration * duration)
        aim = Aim(slower, cos * dx + sin * dy, cos * dy - sin * dx, math.nan)
        option, p, s = choose(scratch.options, choices, turns, aim, units.speed, units.time)
        primitive = scratch.options.primitives[option]
        write_link(model, primitive, p, s, state, tail[count])
        end = follow(model, tail[count], scratch.lines, scratch.path)
        for i in range(len(start)):
            state[i] = scratch.path[end, i]
    return -1


def stands_still(nominal: NominalPlan, calm: Floats, tolerance: Floats, first: int, last: int) -> bool:
    """Whether a guide waits from one sample to another."""
    path = nominal.path[min(first, nominal.end) - nominal.start : last - nominal.start + 1]
    return is_calm(calm, path[0]) and bool((np.abs(path - path[0]) <= tolerance).all())

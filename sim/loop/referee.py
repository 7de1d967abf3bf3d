"""Judges the true motion: contacts, the road, the goal, the tubes and the limits.

Bodies are tested with Shapely at every instant of the motion, which is finer than the control period.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import shapely

from controller import Certificate, Goal, Obstacle
from maneuvers.platform import Platform
from sim.loop.map_contact import touching_walls
from sim.loop.record import Motion
from sim.plant.bodies import body_corners, body_poses, held_points, shapes_of
from sim.plant.plant import STEP_ERROR, Plant
from sim.scenario.scenario import Scenario
from sim.scenario.shapes import INSTANT, body_centre, obstacle_poses, placed, turned
from zonoplan._base.arrays import Bools, Floats, Ints

TOLERANCE = 10 * STEP_ERROR
"""The allowance for the plant's integration error, in the unit of the state, corner or limit under test."""


class Contact(NamedTuple):
    """The instant at which a body first touched an obstacle or else a wall of the map, or left the road."""

    instant: int
    obstacle: Obstacle | None
    is_wall: bool = False


def first_contact(platform: Platform, scenario: Scenario, motion: Motion) -> Contact | None:
    """Find the earliest instant at which a body is off the road or touches an obstacle."""
    corners, shapes = body_corners(platform, motion.states), shapes_of(platform)
    frames = body_poses(platform, motion.states)
    bodies = np.column_stack([shape.cores(frames[:, number]) for number, shape in enumerate(shapes)])
    radii = np.array([shape.radius for shape in shapes])
    discs = radii > 0
    contacts = []
    if (road := scenario.world.road) is not None:
        shapely.prepare(road)
        is_on = shapely.covers(road, bodies)
        if discs.any():
            shapely.prepare(edge := road.boundary)
            is_on[:, discs] &= ~shapely.dwithin(edge, bodies[:, discs], radii[discs])
        off_road = np.flatnonzero(~is_on.all(axis=1))
        contacts += [Contact(int(instant), None) for instant in off_road[:1]]
    if (grid := scenario.world.map) is not None:
        contacts += [Contact(int(k), None, is_wall=True) for k in touching_walls(grid, bodies, radii)[:1]]
    lower, upper = corners.min(axis=(1, 2)), corners.max(axis=(1, 2))
    for obstacle in scenario.obstacles:
        poses, present = obstacle_poses(obstacle, motion.times)
        # Only instants at which the obstacle's bounding circle nears the vehicle need the exact test.
        centre = obstacle.outline.mean(axis=0)
        radius = np.linalg.norm(obstacle.outline - centre, axis=1).max()
        centres = poses[:, :2] + turned(centre, poses[:, 2])
        near = np.flatnonzero(
            present & ((lower <= centres + radius) & (upper >= centres - radius)).all(axis=1)
        )
        outlines = shapely.polygons(placed(obstacle.outline, poses[near]))
        touches = shapely.intersects(outlines[:, None], bodies[near])
        touches[:, discs] |= shapely.distance(outlines[:, None], bodies[near][:, discs]) <= radii[discs]
        touching = near[touches.any(axis=1)]
        contacts += [Contact(int(instant), obstacle) for instant in touching[:1]]
    return min(contacts, key=lambda contact: contact.instant, default=None)


def unmet(
    goal: Goal, platform: Platform, time: float, state: Floats, inputs: Floats | None = None
) -> Iterator[str]:
    """Name the conditions of a goal that a true state fails, the cheapest to check first.

    The `inputs` that drive the vehicle count where they are its velocities.
    """
    if goal.time is not None and not goal.time[0] - INSTANT <= time <= goal.time[1] + INSTANT:
        yield "time"
    if goal.region is not None and not shapely.intersects_xy(goal.region, *body_centre(platform, state)):
        yield "position"
    if (
        goal.speed is not None
        and not goal.speed[0] <= Plant.of(platform).speed(state, inputs) <= goal.speed[1]
    ):
        yield "speed"
    if goal.heading is not None:
        lowest, highest = goal.heading
        if (state @ platform.body_headings[0] - lowest) % math.tau > highest - lowest:
            yield "heading"
    for name, (lowest, highest) in goal.states.items():
        value = state[index := platform.states.index(name)]
        if index == platform.heading and math.isfinite(highest - lowest):
            value = lowest + (value - lowest) % math.tau
        if not lowest <= value <= highest:
            yield name


def tube_escapes(platform: Platform, motion: Motion) -> int:
    """Count the certified periods in which the true state left the sets of the current certificate.

    The state must be in the tube at both ends of a period, and each body in its occupancy throughout.
    A period also counts if the brake is set, or acts, while the vehicle is too fast for it. The sets apply
    until a brake acts, and again from the moment at which its flag is cleared.
    """
    periods, starts = motion.periods, motion.samples
    ends = np.append(starts[1:], len(motion.times) - 1)
    corners = held_points(platform, motion.states)
    escapes, too_fast = 0, brakes_at_speed(platform, motion)
    certified = np.flatnonzero(motion.certified).tolist()
    for _, group in groupby(certified, key=lambda k: id(periods[k].command.plan)):
        followed = list(group)
        plan = periods[followed[0]].command.plan
        assert plan is not None
        occupancy = plan.occupancy()
        for k in followed:
            if too_fast[k] or (periods[k].command.brake and periods[k].acting.brake):
                escapes += too_fast[k]
                continue
            sample = periods[k].command.sample
            assert sample is not None
            complete = motion.times[ends[k]] >= periods[k].time + platform.period - INSTANT
            instants = [starts[k], ends[k]] if complete else [starts[k]]
            escapes += not (
                sample < plan.steps
                and _in_tube(platform, plan, sample + np.arange(len(instants)), motion.states[instants]).all()
                and _in_rectangles(occupancy[sample], corners[starts[k] : ends[k] + 1])
            )
    return escapes


def brakes_at_speed(platform: Platform, motion: Motion) -> list[bool]:
    """Whether the brake was set, or acted, outside the rest box, for each period."""
    plant = Plant.of(platform)
    return [
        bool(period.command.brake or period.acting.brake) and plant.braked(state) is None
        for period, state in zip(motion.periods, motion.states[motion.samples], strict=True)
    ]


def limit_violations(platform: Platform, motion: Motion, *, certified: bool = True) -> int:
    """Count the certified periods, or else the others, in which the moving vehicle broke a limit."""
    if not motion.periods:
        return 0
    plant, owners = Plant.of(platform), motion.owners
    is_held = motion.at_rest & [period.acting.brake for period in motion.periods]
    counted = (motion.certified == certified) & ~is_held
    excess = np.maximum(
        plant.excesses(motion.states[:-1], motion.inputs[owners], motion.disturbances),
        plant.excesses(motion.states[1:], motion.inputs[owners], motion.disturbances),
    )
    return len(np.unique(owners[counted[owners] & ~(excess <= TOLERANCE).all(axis=1)]))


def _in_tube(platform: Platform, plan: Certificate, samples: Ints, states: Floats) -> Bools:
    """Whether each component of each tracking error, in the reference's frame, is within the tube."""
    errors = states - plan.reference[samples]
    if (heading := platform.heading) is not None:
        position = list(platform.position)
        errors[:, position] = turned(errors[:, position], -plan.reference[samples, heading])
        errors[:, heading] = np.remainder(errors[:, heading] + math.pi, math.tau) - math.pi
    allowance = np.full(states.shape, TOLERANCE)
    position = list(platform.position)  # both the recorded one and the reference's are rounded to floats
    allowance[:, position] += np.spacing(np.abs(states[:, position])).sum(axis=1, keepdims=True)
    return np.abs(errors - plan.centre[samples]) <= plan.radius[samples] + allowance


def _in_rectangles(rectangles: Floats, corners: Floats) -> bool:
    """Whether the corners (M, R, V, 2) all lie in their own rectangle (R, 4, 2)."""
    sides = rectangles[:, [1, 3]] - rectangles[:, :1]
    lengths = np.linalg.norm(sides, axis=-1)[:, None]
    along = (corners - rectangles[:, :1]) @ sides.transpose(0, 2, 1) / lengths
    return bool(((along >= -TOLERANCE) & (along <= lengths + TOLERANCE)).all())

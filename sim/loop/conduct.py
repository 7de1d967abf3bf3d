"""Counts a run's breaches of the traffic rules, from the true motion and with geometry of its own."""

import math
from bisect import bisect
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np
import shapely

from controller import StopLine, TrafficLight
from sim.loop.record import Run
from sim.plant.plant import Plant
from sim.scenario.shapes import INSTANT, body_centre, obstacle_poses, turned
from zonoplan._base.arrays import Bools, Floats

RULES = ("red_light", "stop_sign", "speed_limit", "safe_gap", "solid_line", "wrong_way")

_STEP = 0.1  # s between two looks
_LASTING = 1.0  # s for which a speed, a gap or a wrong way must last to count
_SPEEDOMETER = 1.05  # times the limit, which still counts as keeping it
_STOPPED = 0.05  # lengths of the vehicle per second
_AT_SIGN = 1.5  # lengths before a line, within which a stop counts
_TURN, _TURN_WITHIN = math.radians(35), 7.0  # so far from straight on, after so many lengths, is a turn
_BRAKING, _REACTION = 8.0, 0.1  # m/s² and s, with which both of two cars are taken to stop
_ALIGNED = 0.95  # the cosine of the largest angle between a leader and a follower


class _Drive(NamedTuple):
    """The true motion at K looks."""

    times: Floats
    centres: Floats  # (K, 2), of the first body
    headings: Floats
    speeds: Floats
    length: float
    width: float


def colour_at(light: TrafficLight, time: float) -> str:
    """What a light shows. One without a cycle stays red."""
    if not light.cycle:
        return "red"
    ends = list(accumulate(seconds for _, seconds in light.cycle))
    return light.cycle[min(bisect(ends, (time + INSTANT - light.offset) % ends[-1]), len(ends) - 1)][0]


def rule_breaches(run: Run) -> dict[str, int]:
    """How often each of `RULES` was broken, whether or not the planner was to keep them."""
    motion, platform, counts = run.motion, run.library.platform, dict.fromkeys(RULES, 0)
    instants = motion.instants(np.arange(motion.times[0], motion.times[-1], _STEP))
    if len(instants) <= 1:
        return counts
    states, sizes = motion.states[instants], np.diff(platform.bodies[0].reshape(2, 2))[:, 0]
    speeds = Plant.of(platform).speed(states, motion.driving(instants))
    headings = np.unwrap(states @ platform.body_headings[0])
    drive = _Drive(motion.times[instants], body_centre(platform, states), headings, speeds, *sizes.tolist())
    if run.scenario.world.stop_lines:
        counts["red_light"], counts["stop_sign"] = _lines_run(drive, run)
    if run.scenario.world.lanes and platform.heading is not None:
        is_fast, is_on_line, is_wrong = _on_lanes(drive, run)
        counts["speed_limit"], counts["wrong_way"] = _spells(is_fast), _spells(is_wrong)
        counts["solid_line"], counts["safe_gap"] = _spells(is_on_line, 0), _spells(_is_too_close(drive, run))
    return counts


def _spells(is_broken: Bools, lasting: float = _LASTING) -> int:
    return sum(bool(broken and len(list(looks)) * _STEP > lasting) for broken, looks in groupby(is_broken))


def _lines_run(drive: _Drive, run: Run) -> tuple[int, int]:
    """The red lights and the stop signs. Of lines that are crossed at once, the first light counts."""
    noses = drive.centres + turned(np.array([drive.length / 2, 0]), drive.headings)
    ways = np.append(0, np.linalg.norm(np.diff(noses, axis=0), axis=1).cumsum())
    crossed: dict[int, tuple[StopLine, float]] = {}
    for line in sorted(run.scenario.world.stop_lines, key=lambda line: line.light is None):
        across = line.points[1] - line.points[0]
        aside, beyond = turned(noses - line.points[0], -math.atan2(across[1], across[0])).T
        is_within = (aside[1:] >= 0) & (aside[1:] <= np.linalg.norm(across))
        for k in np.flatnonzero((beyond[:-1] <= 0) & (beyond[1:] > 0) & is_within).tolist():
            turn = np.interp(ways[k] + _TURN_WITHIN * drive.length, ways, drive.headings) - drive.headings[k]
            if ("straight" if abs(turn) < _TURN else "left" if turn > 0 else "right") in line.turns:
                crossed.setdefault(k, (line, float(np.interp(0, beyond[k : k + 2], drive.times[k : k + 2]))))
    red = rolled = 0
    for k, (line, time) in crossed.items():
        if line.light is not None:
            red += colour_at(line.light, time) == "red"
        else:
            before = drive.speeds[ways.searchsorted(ways[k] - _AT_SIGN * drive.length) : k + 1]
            rolled += bool(np.abs(before).min() > _STOPPED * drive.length)
    return red, rolled


def _on_lanes(drive: _Drive, run: Run) -> tuple[Bools, Bools, Bools]:
    """At each look: whether the vehicle speeds, has its centre near a solid line, or is on the wrong side.

    Where lanes overlap, the one that is kindest to it counts.
    """
    lanes = run.scenario.world.lanes
    ends = np.concatenate([np.stack([lane.points[:-1], lane.points[1:]], axis=1) for lane in lanes])
    facts = [(lane.width / 2, lane.limit or math.inf, lane.solid_left, lane.solid_right) for lane in lanes]
    facts_by_segment = np.repeat(facts, [len(lane.points) - 1 for lane in lanes], axis=0)
    segments, centres = shapely.linestrings(ends), shapely.points(drive.centres)
    pairs = shapely.STRtree(segments).query(centres, "dwithin", facts_by_segment[:, 0].max())
    look, segment = pairs[
        :, shapely.distance(centres[pairs[0]], segments[pairs[1]]) <= facts_by_segment[pairs[1], 0]
    ]
    half, limit, solid_left, solid_right = facts_by_segment[segment].T
    angles = np.arctan2(*(ends[segment, 1] - ends[segment, 0]).T[::-1])
    offsets = turned(drive.centres[look] - ends[segment, 0], -angles)[:, 1]
    is_over = (np.where(offsets > 0, solid_left, solid_right) > 0) & (
        np.abs(offsets) > half - drive.width / 4
    )
    is_along = np.cos(drive.headings[look] - angles) > 0

    def anywhere(chosen: Bools) -> Bools:
        return np.bincount(look[chosen], minlength=len(centres)) > 0

    is_slowing = np.gradient(np.abs(drive.speeds), _STEP) < -_STOPPED * drive.length
    is_on_lane, is_slow = anywhere(is_along | ~is_along), np.abs(drive.speeds[look]) <= _SPEEDOMETER * limit
    is_fast = is_on_lane & ~anywhere(is_slow) & ~is_slowing
    return is_fast, anywhere(is_along) & ~anywhere(is_along & ~is_over), is_on_lane & ~anywhere(is_along)


def _is_too_close(drive: _Drive, run: Run) -> Bools:
    """Whether the vehicle could not stop behind one straight ahead, if that braked as hard as it can."""
    is_close = np.zeros(len(drive.times), dtype=bool)
    for other in run.scenario.obstacles:
        if other.times is not None and len(other.times) > 1:
            poses, is_there = obstacle_poses(other, drive.times)
            ahead, aside = turned(poses[:, :2] - drive.centres, -drive.headings).T
            speeds = np.linalg.norm(np.gradient(poses[:, :2], _STEP, axis=0), axis=1)
            gap = ahead + other.outline[:, 0].min() - drive.length / 2
            needed = _REACTION * drive.speeds + (drive.speeds**2 - speeds**2) / (2 * _BRAKING)
            is_ahead = (np.abs(aside) < 0.75 * drive.width) & (
                np.cos(poses[:, 2] - drive.headings) > _ALIGNED
            )
            is_close |= is_there & is_ahead & (gap > 0) & (gap < needed)
    return is_close

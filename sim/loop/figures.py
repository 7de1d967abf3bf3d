"""The figures of a run: outcome, cycle times and comfort."""

from itertools import pairwise
from typing import Any

import numpy as np

from controller import Fallback, Status
from sim.loop.conduct import rule_breaches
from sim.loop.record import Run
from sim.loop.referee import brakes_at_speed
from sim.plant.plant import Plant
from zonoplan._base.arrays import Floats

COMFORT_STEP = 0.1
"""Seconds over which differences are taken for jerk, so that vehicles with any control period compare."""

_ROUNDING = 1e-6  # steps; keeps rounding from losing the last whole step of a run


def summary(run: Run) -> dict[str, Any]:
    """The figures of a run as plain data, as ``zonoplan run --json`` prints them."""
    motion, platform = run.motion, run.library.platform
    later = [cycle.milliseconds for cycle in run.cycles[1:]]
    path = motion.states[:, list(platform.position)]
    jerk, lateral = _comfort(run)
    return {
        "scenario": run.scenario.name,
        "library": platform.name,
        "seed": run.conditions.seed,
        "disturbance": str(run.conditions.disturbance),
        "outcome": str(run.outcome),
        "cause": run.ending.cause,
        "tube_escapes": run.tube_escapes,
        "limit_violations": run.limit_violations,
        "duration": round(float(motion.times[-1] - motion.times[0]), 9),
        "distance": float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum()),
        "preparation_ms": run.preparation_ms,
        "first_plan_ms": run.cycles[0].milliseconds,
        "cycles": len(later),
        "cycle_ms": _percentiles(later) if later else None,
        "rest_share": _rest_share(run),
        "rms_jerk": _rms(jerk),
        "rms_lateral_acceleration": _rms(lateral),
        "breaches": _breaches(run),
        **_fault_figures(run),
        "rule_breaches": rule_breaches(run),
    }


def _breaches(run: Run) -> dict[str, list[str]]:
    """For each assumption that tracked objects broke, their names."""
    found: dict[str, list[str]] = {}
    for name, assumption in dict.fromkeys(
        b for period in run.motion.periods for b in period.command.breaches
    ):
        found.setdefault(str(assumption), []).append(name)
    return found


def _fault_figures(run: Run) -> dict[str, Any]:
    periods, impact = run.motion.periods, run.impact
    commands = [period.command for period in periods]
    changes = list(pairwise(command.status for command in commands))
    return {
        "faults": [str(fault) for fault in run.faults],
        "recover": run.conditions.recover,
        "recoveries": changes.count((Status.LEFT_MODEL, Status.CERTIFIED)),
        "fallbacks": {str(rung): sum(command.fallback == rung for command in commands) for rung in Fallback},
        "uncertified_limit_violations": run.uncertified_limit_violations,
        "brakes_at_speed": sum(brakes_at_speed(run.library.platform, run.motion)),
        "contact": impact
        and ("road" if impact.obstacle is None else "at_rest" if impact.at_rest else "moving"),
        "contact_speed": impact and impact.speed,
    }


def _percentiles(values: list[float]) -> dict[str, float]:
    median, p99, worst = np.percentile(values, [50, 99, 100]).tolist()
    return {"median": median, "p99": p99, "max": worst}


def _rest_share(run: Run) -> float | None:
    """The share of the cycles after which the current certificate ends at rest."""
    began = {cycle.time for cycle in run.cycles}
    plans = [period.command.plan for period in run.motion.periods if period.time in began]
    return sum(plan is not None and plan.ending == "rest" for plan in plans) / len(plans) if plans else None


def _comfort(run: Run) -> tuple[Floats, Floats]:
    """The true jerk along the path (m/s³), and the true acceleration across it (m/s²)."""
    motion, plant = run.motion, Plant.of(run.library.platform)
    steps = int((motion.times[-1] - motion.times[0]) / COMFORT_STEP + _ROUNDING)
    times = motion.times[0] + COMFORT_STEP * np.arange(steps + 1)
    velocities = plant.velocity(motion.states, motion.driving(np.arange(len(motion.times))))
    east, north = (np.interp(times, motion.times, part) for part in velocities.T)
    speed = np.hypot(east, north)
    # For a velocity that turns steadily, the cross product of two successive ones is speed² · angle.
    turning = (east[:-1] * north[1:] - north[:-1] * east[1:]) / COMFORT_STEP
    lateral = np.divide(2 * turning, speed[:-1] + speed[1:], out=np.zeros(steps), where=turning != 0)
    return np.diff(speed, 2) / COMFORT_STEP**2, lateral


def _rms(values: Floats) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if len(values) else None

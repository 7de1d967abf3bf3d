"""One self-contained HTML page that replays a run."""

import base64
import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from controller import Obstacle, OccupancyGrid
from sim.loop.figures import summary
from sim.loop.record import Run
from sim.output import replay
from sim.plant.bodies import outlines_at
from sim.scenario.shapes import body_centre, obstacle_poses, turned
from zonoplan._base.arrays import Floats

MAX_FRAMES = 400
"""Bounds the size of the page. A longer run is sampled more coarsely."""

_PAGE = Path(__file__).parent / "page"


def write_report(run: Run, path: Path) -> None:
    """Write the page. Names from users' files reach it as JSON only, and its script shows them as text."""
    parts = {name: (_PAGE / name).read_text("utf-8") for name in ("report.css", "report.js")}
    parts["run.json"] = json.dumps(_data(run), separators=(",", ":")).replace("<", "\\u003c")
    template = (_PAGE / "report.html").read_text("utf-8")
    path.write_text(re.sub(r"\{\{(.+?)\}\}", lambda slot: parts[slot[1]], template), "utf-8")


class _Map:
    """Rounds points for the page, and measures them from the start, since SVG has single precision."""

    def __init__(self, run: Run) -> None:
        platform = run.library.platform
        self.origin = body_centre(platform, run.motion.states[0])
        # Centimetres for a vehicle longer than 2 m, and millimetres for a smaller one.
        self.digits = 2 if np.ptp(platform.bodies[0, :2]) > 2 else 3

    def __call__(self, points: Floats) -> Any:
        return np.round(points - self.origin, self.digits).tolist()


def _data(run: Run) -> dict[str, Any]:
    motion, world, platform = run.motion, run.scenario.world, run.library.platform
    mapped, instants = _Map(run), replay.frames(run, MAX_FRAMES)
    times = motion.times[instants]
    return {
        "summary": summary(run),
        "scene": mapped(replay.scene(run)),
        "road": [mapped(ring) for ring in replay.rings(world.road)],
        "grid": None if world.map is None else _grid(world.map, mapped),
        "lanes": [mapped(lane.points) for lane in world.lanes],
        "goals": [mapped(ring) for goal in world.goals for ring in replay.rings(goal.region)],
        "obstacles": [_obstacle(obstacle, times, mapped) for obstacle in run.scenario.obstacles],
        "path": mapped(body_centre(platform, motion.states[instants])),
        "blocked": None if run.ending.position is None else mapped(np.array(run.ending.position)),
        "frames": [_frame(run, instant, mapped) for instant in instants],
        "charts": _charts(run),
    }


def _grid(grid: OccupancyGrid, mapped: _Map) -> dict[str, Any]:
    """The attributes of an SVG image of the whole map."""
    picture, matrix = replay.map_picture(grid, np.array([grid.corners.min(axis=0), grid.corners.max(axis=0)]))
    picture.save(file := io.BytesIO(), "PNG")
    matrix[:, 2] -= mapped.origin
    return {
        "href": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "width": picture.width,
        "height": picture.height,
        "transform": f"matrix({' '.join(map(str, matrix.T.ravel()))})",
    }


def _frame(run: Run, instant: int, mapped: _Map) -> dict[str, Any]:
    time = float(run.motion.times[instant])
    plan = run.motion.plan_at(time)
    return {
        "time": round(time, 6),
        "vehicle": list(map(mapped, outlines_at(run.library.platform, run.motion.states[instant]))),
        "ending": plan and plan.ending,
        **{name: mapped(rectangles) for name, rectangles in replay.chain_at(run, time)._asdict().items()},
    }


def _obstacle(obstacle: Obstacle, times: Floats, mapped: _Map) -> dict[str, Any]:
    """An obstacle's outline about its centre, and its poses from the first frame in which it is there."""
    moving = obstacle.times is not None
    poses, present = obstacle_poses(obstacle, times if moving else times[:1])
    centre = obstacle.outline.mean(axis=0)
    positions = mapped(poses[present, :2] + turned(centre, poses[present, 2]))
    return {
        "name": obstacle.name,
        "moving": moving,
        "outline": np.round(obstacle.outline - centre, 3).tolist(),
        "first": int(present.argmax()),
        "poses": [[*xy, round(angle, 4)] for xy, angle in zip(positions, poses[present, 2], strict=True)],
    }


def _charts(run: Run) -> list[dict[str, Any]]:
    motion, platform = run.motion, run.library.platform
    instants = np.append(motion.samples, len(motion.times) - 1)
    charts = [
        _chart(f"state {name}", motion.times[instants], motion.states[instants, i], platform.state_limits[i])
        for i, name in enumerate(platform.states)
    ]
    if motion.periods:
        times, inputs = motion.times[motion.samples], motion.inputs
        for i, name in enumerate(platform.inputs):
            charts.append(_chart(f"input {name}", times, inputs[:, i], platform.input_limits[i]))
    if later := run.cycles[1:]:
        allowed = 1e3 * (run.conditions.deadline or platform.period)
        times, milliseconds = np.transpose(later)
        charts.append(_chart("cycle time (ms)", times, milliseconds, np.array([0, allowed])))
    return charts


def _chart(name: str, times: Floats, values: Floats, limits: Floats) -> dict[str, Any]:
    return {
        "name": name,
        "times": np.round(times, 4).tolist(),
        "values": np.round(values, 5).tolist(),
        "limits": limits[np.isfinite(limits)].tolist(),
    }

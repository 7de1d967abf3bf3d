"""Reads scenarios: our YAML files, the shipped ones by name, and CommonRoad files."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from controller import Comfort, Goal, Lane, Obstacle, StopLine, TrafficLight, World
from sim.scenario.commonroad.reader import SUFFIXES, read_commonroad
from sim.scenario.lines import Line
from sim.scenario.map_file import load_map
from sim.scenario.scenario import Laser, Scenario, Start
from sim.scenario.scenario_form import GoalForm, ObstacleForm, RoadForm, ScenarioForm, ShapeForm, StopLineForm
from sim.scenario.shapes import area_of, placed
from vehicle_models import SHIPPED as VEHICLES
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Document, shown, suggestion

_FOLDER = Path(__file__).parents[1] / "scenarios"
_SEAM = 1e-4  # metres; roads and areas that are closer than this are meant to meet
_SHAPES = "`x` and `y` (ranges), `size`, `radius` or `polygon`"

SHIPPED = tuple(sorted(path.stem for path in _FOLDER.glob("*.yaml")))


def shipped_file(name: str) -> Path:
    """The file of a shipped scenario."""
    return _FOLDER / f"{name}.yaml"


def load_scenario(source: str | os.PathLike[str], problem: int | None = None) -> Scenario:
    """Read a YAML scenario or a CommonRoad file, or take a shipped scenario by its name.

    Parameters
    ----------
    problem
        The id of a CommonRoad planning problem. By default it is the file's first.
    """
    path = Path(source)
    if str(source) in SHIPPED and not path.is_file():
        path = shipped_file(str(source))
    elif not path.suffix and not path.exists():
        hint = suggestion(str(source), SHIPPED) or f" The shipped ones are {', '.join(SHIPPED)}."
        raise InputError(f"{shown(source)} is no file and no shipped scenario.{hint}")
    if path.suffix.lower() in SUFFIXES:
        return read_commonroad(path, problem)
    if problem is not None:
        raise InputError(f"{path}: only CommonRoad files have planning problems to choose from.")
    return scenario_of(Document.read(path), path)


def scenario_of(document: Document, path: Path) -> Scenario:
    """Make a scenario of a file's data. A library or a map that it names is looked for beside `path`."""
    form = document.validate(ScenarioForm)
    areas, lanes, predicted, actual, stop_lines = [], [], [], [], []
    for number, road in enumerate(form.roads):
        with document.at("roads", number):
            line = Line.of(road.line)
            lanes += _lanes(road, line)
            areas.append(line.strip(road.lane_width * (road.lanes + road.oncoming)))
    for number, area in enumerate(form.areas):
        with document.at("areas", number):
            areas.append(_region(area))
    for number, entry in enumerate(form.obstacles):
        with document.at("obstacles", number):
            predicted.append(obstacle := _obstacle(entry, entry.name or f"obstacle {number + 1}"))
            actual.append(_keyframed(obstacle, entry.really) if entry.really else obstacle)
    for number, stop in enumerate(form.stop_lines):
        with document.at("stop_lines", number):
            stop_lines.append(_stop_line(stop, stop.name or f"light {number + 1}"))
    strays = any(entry.really for entry in form.obstacles)
    if strays and len({obstacle.name for obstacle in actual}) < len(actual):
        raise document.error(("obstacles",), "with `really`, each obstacle needs a name of its own.")
    with document.at("goal"):
        goal = _goal(form.goal, form.time_limit)
    with document.at("route"):
        route = None if form.route is None else Line.of(form.route).points
    with document.at("map"):
        grid = None if form.map is None else load_map(path.parent / form.map.replace("\\", "/"))
    x, y, heading = form.start.at
    return Scenario(
        name=form.name or path.stem,
        world=World(
            _joined(areas),
            predicted,
            lanes,
            [goal],
            speed=form.speed,
            map=grid,
            stop_lines=stop_lines,
            rules=form.rules,
            comfort=Comfort(**form.comfort.model_dump()),
        ),
        start=Start((x, y), heading=heading, speed=form.start.speed, states=form.start.states),
        time_limit=min(form.time_limit, goal.time[1]) if goal.time else form.time_limit,
        library=form.library if form.library in VEHICLES else str(path.parent / form.library),
        route=route,
        actual=tuple(actual) if strays else None,
        sensor=None if form.sensor is None else Laser(**form.sensor.model_dump(exclude_none=True)),
    )


def _lanes(road: RoadForm, line: Line) -> list[Lane]:
    """Lay the lanes from right to left, the oncoming ones last."""
    count = road.lanes + road.oncoming
    if count == 0:
        raise InputError("a road needs a lane. For ground without lanes, use `areas`.")
    centres = [line.beside(road.lane_width * (k - (count - 1) / 2)) for k in range(count)]
    lanes = []
    for k, points in enumerate(centres):
        is_inner = road.oncoming > 0 and k in (road.lanes - 1, road.lanes)
        solid = road.solid == "all" or (road.solid == "centre" and is_inner), road.solid == "all"
        speed = road.speed or road.limit
        lanes.append(
            Lane(points if k < road.lanes else points[::-1], speed, road.lane_width, road.limit, *solid)
        )
    return lanes


def _stop_line(form: StopLineForm, name: str) -> StopLine:
    if form.cycle is None and (form.offset or form.name):
        raise InputError("only a light has a `name` or an `offset`. Add its `cycle`, or remove them.")
    ends = placed(np.array([[0, form.width / 2], [0, -form.width / 2]]), np.array([form.at]))[0]
    return StopLine(
        ends, None if form.cycle is None else TrafficLight(name, form.cycle, form.offset), form.turns
    )


def _joined(areas: list[shapely.Geometry]) -> shapely.Geometry | None:
    """The union of the areas, with the cracks between them closed. None stands for the whole plane."""
    if not areas:
        return None
    widened = shapely.union_all(shapely.buffer(areas, _SEAM, join_style="mitre"))
    return area_of(widened.buffer(-_SEAM, join_style="mitre")) or widened


def _outline(shape: ShapeForm) -> Floats:
    """The vertices in the shape's own frame."""
    ranges = shape.x or shape.y
    if sum(key is not None for key in (ranges, shape.size, shape.radius, shape.polygon)) != 1:
        raise InputError(f"give exactly one shape: {_SHAPES}.")
    if shape.size is not None:
        return Obstacle.box(*shape.size).outline
    if shape.radius is not None:
        return Obstacle.disc(shape.radius).outline
    if shape.polygon is not None:
        polygon = shapely.Polygon(shape.polygon)
        if not polygon.is_valid:
            raise InputError("the polygon crosses itself or has no area. List its corners in order.")
        return np.array(shapely.remove_repeated_points(polygon).exterior.coords[:-1])
    if shape.x is None or shape.y is None or shape.x[0] == shape.x[1] or shape.y[0] == shape.y[1]:
        raise InputError("give both `x` and `y`, each as [lower, upper] with room between.")
    return np.array(shapely.box(shape.x[0], shape.y[0], shape.x[1], shape.y[1]).exterior.coords[:-1])


def _region(shape: ShapeForm) -> shapely.Geometry:
    pose = np.array([shape.at or (0, 0, 0)], dtype=float)
    outline = _outline(shape)
    if shape.radius is not None:  # an obstacle's polygon lies around its circle, but a region's inside
        return shapely.Point(pose[0, :2]).buffer(shape.radius)
    return shapely.Polygon(placed(outline, pose)[0])


def _obstacle(form: ObstacleForm, name: str) -> Obstacle:
    if sum(key is not None for key in (form.at, form.line, form.keyframes)) > 1:
        raise InputError("give only one of `at`, `line` and `keyframes`.")
    if (form.line is None) != (form.speed is None):
        raise InputError("`line` and `speed` go together. Give both.")
    if form.keyframes is not None and form.appears:
        raise InputError("with `keyframes`, the first of them says when it appears. Remove `appears`.")
    if form.vanishes and form.line is None and form.keyframes is None:
        raise InputError("only an obstacle with `line` or `keyframes` vanishes. Remove `vanishes`.")
    pose = np.array([form.at or (0, 0, 0)], dtype=float)
    standing = Obstacle(_outline(form), times=None, poses=pose, vanishes=form.vanishes, name=name)
    if form.keyframes is not None:
        return _keyframed(standing, form.keyframes)
    if form.line is not None and form.speed is not None:
        distances, poses = Line.of(form.line).poses()
        return replace(standing, times=form.appears + distances / form.speed, poses=poses)
    return replace(standing, times=np.array([form.appears])) if form.appears else standing


def _keyframed(obstacle: Obstacle, keyframes: list[tuple[float, ...]]) -> Obstacle:
    table = np.array(keyframes)
    if np.any(np.diff(table[:, 0]) <= 0):
        raise InputError("the keyframes' times must rise. Each keyframe is [time, x, y, heading].")
    return replace(obstacle, times=table[:, 0], poses=table[:, 1:])


def _goal(form: GoalForm, time_limit: float) -> Goal:
    has_shape = any(getattr(form, key) is not None for key in ShapeForm.model_fields)
    if not (has_shape or form.time or form.speed or form.heading or form.states):
        raise InputError(f"give a shape ({_SHAPES}), a `time`, a `speed`, a `heading` or `states`.")
    if form.time is not None and not (form.time[0] <= time_limit and form.time[1] > 0):
        raise InputError(f"its time lies outside the run, 0 to {time_limit:g} s. Change it or `time_limit`.")
    return Goal(_region(form) if has_shape else None, form.time, form.speed, form.heading, form.states)

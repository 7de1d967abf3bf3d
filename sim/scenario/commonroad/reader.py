"""From a CommonRoad file to a scenario."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from controller import Goal, Lane, World
from sim.scenario.commonroad.element import OBSTACLE_TAGS, Element, number_or_nan
from sim.scenario.commonroad.geometry import Part, point_of, position_of
from sim.scenario.commonroad.lanelets import lanelets_of
from sim.scenario.commonroad.obstacles import obstacles_of
from sim.scenario.commonroad.road import drivable_area
from sim.scenario.commonroad.signals import stop_lines_of
from sim.scenario.commonroad.xml_file import read_xml
from sim.scenario.scenario import MAX_TIME, Benchmark, Scenario, Start
from zonoplan._base.errors import InputError
from zonoplan._files.reading import shown

SUFFIXES = (".xml", ".pb")
VERSIONS = ("2018b", "2020a")

_TICKS = (1e-3, 100.0)  # s; the least and the greatest time step, well beyond those of any recording
_MAP = ("location", "scenarioTags", "lanelet", "trafficSign", "trafficLight", "intersection")


def read_commonroad(path: Path, problem: int | None = None) -> Scenario:
    """Read a scenario of format 2018b or 2020a, from XML or protobuf.

    Parameters
    ----------
    problem
        The id of the planning problem. By default it is the file's first.
    """
    root = _root(path)
    version, tick = _header(root)
    root.allow((*_MAP, *OBSTACLE_TAGS, "planningProblem"))
    lanelets = lanelets_of(root)
    places = {key: Part.polygon(lanelet.outline) for key, lanelet in lanelets.items()}
    task = _chosen(root, problem)
    task.allow(("initialState", "goalState"))
    start = _start(task.one("initialState"), tick)
    goals = [_goal(state, places, tick, start) for state in task.every("goalState")]
    if not goals:
        raise task.error("it has no <goalState>. Add one.")
    if (road := drivable_area(lanelets)).is_empty:
        raise root.error("the lanelets cover no ground. Set their left and right bounds apart.")
    ends_at = max(goal.time[1] for goal in goals if goal.time)
    world = World(
        road=road,
        obstacles=tuple(obstacles_of(root, places, tick)),
        lanes=tuple(
            Lane(lanelet.centre, lanelet.speed, lanelet.width, lanelet.speed, *lanelet.solid)
            for lanelet in lanelets.values()
            if not lanelet.is_footway and np.ptp(lanelet.centre, axis=0).any()
        ),
        goals=goals,
        ends_at=ends_at,
        tick=tick,
        stop_lines=stop_lines_of(root, lanelets, tick),
    )
    benchmark = Benchmark(root.attributes.get("benchmarkID", path.stem), version, task.integer("id"))
    return Scenario(path.stem, world, start, time_limit=ends_at, benchmark=benchmark)


def _root(path: Path) -> Element:
    if path.suffix.lower() != ".pb":
        return read_xml(path)
    try:
        from sim.scenario.commonroad.protobuf_file import read_protobuf
    except ImportError as error:
        raise InputError(
            f"{path}: protobuf files need the extra `commonroad` ({error}). "
            "In zonoplan's folder, run: pip install '.[commonroad]'"
        ) from None
    return read_protobuf(path)


def _header(root: Element) -> tuple[str, float]:
    """The format's version, and the time step in seconds."""
    if root.tag != "commonRoad":
        raise root.error(f"expected a <commonRoad> scenario, but found {shown(root.tag)}.")
    version, step = root.attributes.get("commonRoadVersion"), root.attributes.get("timeStepSize")
    if version is None or version not in VERSIONS:
        raise root.error(f"commonRoadVersion is {shown(version)}. Use {' or '.join(VERSIONS)}.")
    least, greatest = _TICKS
    if not least <= (tick := number_or_nan(step or "")) <= greatest:
        raise root.error(
            f"timeStepSize is {shown(step)}. Give {least:g} to {greatest:g} seconds, such as 0.1."
        )
    return version, tick


def _chosen(root: Element, wanted: int | None) -> Element:
    problems: dict[int, Element] = {}
    for element in root.every("planningProblem"):
        if problems.setdefault(element.integer("id"), element) is not element:
            raise element.error("an earlier planning problem has this id. Give each its own.")
    if not problems:
        raise root.error("there is no <planningProblem>. Add one, with a start and a goal.")
    if wanted is not None and wanted not in problems:
        raise root.error(f"there is no planning problem {wanted}. Choose {' or '.join(map(str, problems))}.")
    return problems[next(iter(problems)) if wanted is None else wanted]


def _start(state: Element, tick: float) -> Start:
    def exact(tag: str) -> float:
        element = state.one(tag)
        span = element.steps() if tag == "time" else element.span()
        if not span.is_exact:
            raise element.error(f"the start's <{tag}> is an interval. Give it as <exact>.")
        return span.start

    position = state.one("position")
    position.allow(("point",))
    x, y = map(float, point_of(position.one("point")))
    return Start((x, y), heading=exact("orientation"), speed=exact("velocity"), time=tick * exact("time"))


def _goal(state: Element, lanelets: Mapping[int, Part], tick: float, start: Start) -> Goal:
    def window(tag: str) -> tuple[float, float] | None:
        element = state.optional(tag)
        return None if element is None else element.span()[:]

    state.allow(("time", "position", "orientation", "velocity"))
    steps, region = state.one("time").steps(), None
    if tick * steps.end - start.time > MAX_TIME:
        raise state.one("time").error(
            f"the goal is further off than the limit of {MAX_TIME:g} s. Shorten it."
        )
    if (position := state.optional("position")) is not None:
        region = shapely.union_all([part.inner_area() for part in position_of(position, lanelets)])
        if not region.area:
            raise position.error("the goal's <position> has no area. Give a shape or a <lanelet>.")
    time = (tick * steps.start, tick * steps.end)
    return Goal(region, time, speed=window("velocity"), heading=window("orientation"))

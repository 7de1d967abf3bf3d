"""From a CommonRoad file to a scenario."""

import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from commonroad.common.reader.file_reader_xml import XMLFileReader

from controller import Goal, Lane, World
from sim.scenario.commonroad.document import essentials, lane_speeds, read_tree
from sim.scenario.commonroad.obstacles import obstacles_of, region_of
from sim.scenario.commonroad.road import drivable_area
from sim.scenario.scenario import MAX_TIME, Benchmark, Scenario, Start
from zonoplan._base.errors import InputError


def read_commonroad(path: Path, problem: int | None = None) -> Scenario:
    """Read a scenario of format 2018b or 2020a.

    Parameters
    ----------
    problem
        The id of the planning problem. By default it is the file's first.
    """
    root = read_tree(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _scenario(root, path.stem, problem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # commonroad-io meets a missing element with whatever error comes first
        raise InputError(
            f"{path}: an element is missing or malformed ({type(error).__name__}: {str(error)[:200]}). "
            "Validate the file against CommonRoad's XML schema."
        ) from None


def _scenario(root: Element, name: str, problem: int | None) -> Scenario:
    identifier, version = root.get("benchmarkID", name), root.attrib["commonRoadVersion"]
    speeds = lane_speeds(root)
    source, problems = XMLFileReader(essentials(root)).open()
    task = _chosen(problems.planning_problem_dict, problem)
    lanelets = {lanelet.lanelet_id: lanelet for lanelet in source.lanelet_network.lanelets}
    if not lanelets:
        raise InputError("there is no <lanelet>, and so no road. Add one.")
    if not task.goal.state_list:
        raise InputError(f"planning problem {task.planning_problem_id} has no <goalState>. Add one.")
    tick, first = source.dt, task.initial_state
    ends_at = tick * max(state.time_step.end for state in task.goal.state_list)
    if ends_at - tick * first.time_step > MAX_TIME:
        raise InputError(f"the goal's time is further off than the limit of {MAX_TIME:g} s. Shorten it.")
    world = World(
        road=drivable_area(lanelets),
        obstacles=tuple(obstacles_of(source)),
        lanes=tuple(
            Lane(lanelets[key].center_vertices, speed)
            for key, speed in speeds.items()
            if np.ptp(lanelets[key].center_vertices, axis=0).any()
        ),
        goals=tuple(_goal(state, tick) for state in task.goal.state_list),
        ends_at=ends_at,
        tick=tick,
    )
    x, y = map(float, first.position)
    start = Start(
        (x, y), heading=float(first.orientation), speed=float(first.velocity), time=tick * first.time_step
    )
    benchmark = Benchmark(identifier, version, task.planning_problem_id)
    return Scenario(name, world, start, time_limit=ends_at, benchmark=benchmark)


def _chosen(problems: dict[int, Any], wanted: int | None) -> Any:
    if not problems:
        raise InputError("there is no <planningProblem>. Add one, with a start and a goal.")
    if wanted is not None and wanted not in problems:
        raise InputError(f"there is no planning problem {wanted}. Choose {' or '.join(map(str, problems))}.")
    return problems[next(iter(problems)) if wanted is None else wanted]


def _goal(state: Any, tick: float) -> Goal:
    def bounds(field: str, unit: float = 1.0) -> tuple[float, float] | None:
        interval = getattr(state, field, None)
        return None if interval is None else (unit * interval.start, unit * interval.end)

    shape = getattr(state, "position", None)
    return Goal(
        region=None if shape is None else region_of(shape),
        time=bounds("time_step", tick),
        speed=bounds("velocity"),
        heading=bounds("orientation"),
    )

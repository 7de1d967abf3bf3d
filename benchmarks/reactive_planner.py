"""Time the cycles of commonroad-reactive-planner 2025.1, and print a JSON list of ms per scenario.

usage: PEER_PYTHON benchmarks/reactive_planner.py SCENARIO.xml...

It runs in an environment of its own, and `real_time.py --peer` starts it. The setting is the fastest
that works: a horizon of 2 s and one process. Only the calls of `plan` are timed.
"""

import json
import logging
import multiprocessing
import sys
import warnings
from time import perf_counter

from commonroad.common.file_reader import CommonRoadFileReader
from commonroad_rp.reactive_planner import ReactivePlanner
from commonroad_rp.utility import utils_coordinate_system as frames
from commonroad_rp.utility.config import ReactivePlannerConfiguration

HORIZON = 2.0  # s
MOST_CYCLES = 70  # per scenario


class ForgivingFrame(frames.CoordinateSystem):
    """The planner expects None outside the projection domain, where commonroad-clcs 2025.2 raises."""

    def convert_to_cartesian_coords(self, *arguments):
        try:
            return super().convert_to_cartesian_coords(*arguments)
        except Exception:
            return None


def drive(path, times):
    scenario, problems = CommonRoadFileReader(path).open()
    problem = next(iter(problems.planning_problem_dict.values()))
    settings = ReactivePlannerConfiguration()
    settings.planning.dt, settings.planning.time_steps_computation = scenario.dt, round(HORIZON / scenario.dt)
    settings.planning.planning_horizon = HORIZON
    settings.planning.standstill_lookahead = min(10, settings.planning.time_steps_computation)
    settings.debug.multiproc, settings.debug.logging_level = False, "CRITICAL"
    settings.update(scenario=scenario, planning_problem=problem)
    planner = ReactivePlanner(settings)
    line = frames.create_initial_ref_path(scenario.lanelet_network, problem)
    planner.set_reference_path(coordinate_system=frames.create_coordinate_system(line))
    stride = settings.planning.replanning_frequency
    last = max(state.time_step.end for state in problem.goal.state_list)
    while len(times) < MOST_CYCLES and planner.x_0.time_step < last and not planner.goal_reached():
        planner.set_desired_velocity(current_speed=planner.x_0.velocity)
        began = perf_counter()
        planned = planner.plan()
        times.append(1e3 * (perf_counter() - began))
        if not planned:
            return
        trajectory, along, across = planned[0], *planned[-2:]
        planner.reset(
            initial_state_cart=trajectory.state_list[stride],
            initial_state_curv=(along[stride], across[stride]),
            collision_checker=planner.collision_checker,
            coordinate_system=planner.coordinate_system,
        )


def report(path):
    times = []
    try:
        drive(path, times)
    except Exception as error:  # the cycles up to here still count
        print(f"{path}: {error!r}", file=sys.stderr)
    print(json.dumps(times), flush=True)


def main():
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    frames.CoordinateSystem = ForgivingFrame
    for path in sys.argv[1:]:  # each in a process of its own, since some maps crash its collision checker
        child = multiprocessing.get_context("fork").Process(target=report, args=[path])
        child.start()
        child.join()


if __name__ == "__main__":
    main()

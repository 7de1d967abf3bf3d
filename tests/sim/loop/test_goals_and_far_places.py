"""Goals that bound the vehicle's own states, and tasks at coordinates of 1e10."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from controller import Goal, Obstacle, Planner, Predictions, Tolerances, World
from controller.safety.monitor import displacements
from controller.safety.surroundings import Surroundings
from offline import open_library
from sim import Conditions, Disturbance, Scenario, Start, load_scenario, simulate
from sim.loop import referee
from zonoplan import InputError

FAR = np.array([1e10, -9e9])


def test_a_file_gives_windows_for_states_in_degrees_too(tmp_path):
    (path := tmp_path / "task.yaml").write_text(
        "start: {at: [0, 0], states: {hitch: 90 deg}}\ngoal: {states: {hitch: [-180 deg, 0.1], v: 0}}\n"
    )
    scenario = load_scenario(path)
    assert scenario.start.states == {"hitch": math.pi / 2}
    assert scenario.world.goals[0].states == {"hitch": (-math.pi, 0.1), "v": (0, 0)}


@pytest.mark.parametrize(
    "states", [{"v": (2, 1)}, {"v": 1}, {"v": "12"}, {"v": (0, math.nan)}, [("v", 0, 1)]]
)
def test_a_bad_window_is_refused(states):
    with pytest.raises(InputError, match="lowest, highest"):
        Goal(states=states)


def test_a_state_that_the_vehicle_lacks_is_refused():
    with pytest.raises(InputError, match=r"'hitch'.* x, y, psi, delta, v"):
        Planner(open_library("sedan"), World(goals=[Goal(states={"hitch": (0, 1)})]))


@pytest.mark.parametrize(
    ("states", "unmet"),
    [
        ({"v": (4, 5), "delta": (-0.1, 0.1)}, []),
        ({"v": (0, 4.9), "delta": (0.2, math.inf)}, ["v", "delta"]),
        ({"psi": (3, 3.3)}, []),
        ({"psi": (2, 3)}, ["psi"]),
        ({"psi": (0, math.inf)}, ["psi"]),
    ],
)
def test_the_referee_judges_each_state_and_the_heading_by_whole_turns(states, unmet):
    platform, state = open_library("sedan").platform, np.array([0, 0, -3.1, 0, 5])
    assert list(referee.unmet(Goal(states=states), platform, 0.0, state)) == unmet


def test_the_vehicle_meets_a_goal_with_its_states_in_range():
    def speed_at_goal(**states):
        world = World(goals=[Goal(shapely.box(50, -3, 60, 3), states=states)], speed=10)
        run = simulate(Scenario("", world, Start((0, 0), speed=10), 30), open_library("sedan"))
        assert run.outcome == "goal"
        return run.motion.states[-1, 4]

    assert speed_at_goal(v=(0, 3), delta=(-0.05, 0.05)) <= 3 < 6 < speed_at_goal()


def task(tmp_path, library, origin):
    """A gate in a corridor, at the scale of the vehicle."""
    unit, speed = {"sedan": (1, 6), "robot": (0.2, 0.4)}[library]

    def at(x, y):
        return f"[{origin[0] + unit * x:.6f}, {origin[1] + unit * y:.6f}"

    (path := tmp_path / "task.yaml").write_text(f"""
        library: {library}
        areas: [{{size: [{80 * unit}, {10 * unit}], at: {at(20, 0)}]}}]
        obstacles:
          - {{size: [{unit}, {4 * unit}], at: {at(15, 3.5)}, 0.1]}}
          - {{radius: {unit}, keyframes: [[0, {at(15, -4)[1:]}], [60, {at(18, -4)[1:]}]]}}
        start: {{at: {at(0, 1)}]}}
        goal: {{radius: {2 * unit}, at: {at(30, 0)}]}}
        speed: {speed}
    """)
    return load_scenario(path)


@pytest.mark.parametrize("library", ["sedan", "robot"])
def test_a_task_far_away_goes_as_it_does_at_the_origin(tmp_path, library):
    near, far = (
        simulate(
            task(tmp_path, library, origin),
            open_library(library),
            Conditions(disturbance=Disturbance.EXTREME),
        )
        for origin in ((0, 0), FAR)
    )
    assert (far.outcome, far.tube_escapes, far.limit_violations) == ("goal", 0, 0)
    assert far.ending.time == pytest.approx(near.ending.time, rel=0.15)


def test_far_away_a_touch_is_refused_and_a_millimetre_more_is_enough():
    def is_certified(origin, gap):
        wall = Obstacle.box(20, 2, (*origin + np.array([0, 1.805 + gap]), 0))  # the sedan is 1.61 m wide
        planner = Planner(open_library("sedan"), World(obstacles=[wall]))
        return planner.step(0.0, [*origin, 0, 0, 0]).status == "certified"

    low, high = 0.0, 0.256
    while high - low > 0.0003:
        middle = (low + high) / 2
        low, high = (low, middle) if is_certified(np.zeros(2), middle) else (middle, high)
    assert not is_certified(FAR, low)
    assert is_certified(FAR, low + 0.001)


def test_the_monitor_forgives_rounding_only_where_the_collision_tests_allow_for_it():
    comet = Obstacle.box(1, 1, times=[0, 1, 2], poses=[[*FAR, 0], [0, 0, 0], [1, 0, 0]], name="comet")
    around = Surroundings.of(World(), 1.0, Tolerances(0.0, 0.0, 0.0))
    around = replace(around, moving=Predictions.of([comet]))
    assert displacements(around, {"comet": np.array([*np.nextafter(FAR, 0), 0])}, 0.0)["comet"] == 0
    assert displacements(around, {"comet": np.array([0.5, 4e-6, 0])}, 1.5)["comet"] == pytest.approx(4e-6)

import math
from pathlib import Path

import numpy as np
import pytest
import shapely

from sim.scenario.scenario_file import SHIPPED, load_scenario
from sim.scenario.shapes import obstacle_poses, placed
from sim.scenario.traffic import random_traffic
from zonoplan._base.errors import InputError

TASK = "start: {at: [5, -1.75], speed: 10}\ngoal: {x: [40, 50], y: [-4, 4]}\n"


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "mine.yaml")

    return load


def test_a_road_has_its_lanes_on_the_right_and_oncoming_ones_on_the_left(read):
    world = read(TASK + "roads: [{line: [[0, 0], [100, 0]], lanes: 2, oncoming: 1, speed: 9}]").world
    np.testing.assert_allclose(world.road.bounds, [0, -5.25, 100, 5.25], atol=1e-9)
    expected = [[[0, -3.5], [100, -3.5]], [[0, 0], [100, 0]], [[100, 3.5], [0, 3.5]]]
    np.testing.assert_allclose([lane.points for lane in world.lanes], expected)
    assert world.lanes[0].speed == 9


def test_an_arc_is_a_ring_sector_that_meets_the_next_road_without_a_crack(read):
    roads = "roads:\n- line: [[0, 0], {right: 90 deg, radius: 20}]\n- line: [[20, -20], [20, -30]]"
    world = read(TASK + roads).world
    np.testing.assert_allclose(np.linalg.norm(world.lanes[0].points - [0, -20], axis=1), 20)
    assert world.road.area == pytest.approx(3.5 * (10 * math.pi + 10), rel=1e-3)
    assert world.road.contains(shapely.box(18.4, -21, 21.6, -19.5))


def test_an_obstacle_follows_its_line_and_turns_at_the_corner(read):
    entry = "{size: [4, 2], line: [[0, 0], [20, 0], [20, 20]], speed: 10, appears: 1, vanishes: true}"
    (obstacle,) = read(TASK + f"obstacles: [{entry}]").obstacles
    poses, present = obstacle_poses(obstacle, np.array([0.9, 2, 4, 5.1]))
    assert present.tolist() == [False, True, True, False]
    np.testing.assert_allclose(poses[1:3], [[10, 0, 0], [20, 10, math.pi / 2]], atol=1e-9)


def test_an_obstacle_may_stray_from_its_prediction(read):
    scenario = read(TASK + "obstacles: [{radius: 1, keyframes: [[0, 1, 2]], really: [[0, 1, 2], [1, 5, 2]]}]")
    assert scenario.world.obstacles[0].poses.tolist() == [[1, 2, 0]]
    assert scenario.obstacles[0].poses.tolist() == [[1, 2, 0], [5, 2, 0]]


def test_a_round_obstacle_encloses_its_circle_and_a_round_goal_lies_within_its_own(read):
    world = read(
        "start: {at: [0, 0]}\ngoal: {radius: 2, at: [9, 0]}\nobstacles: [{radius: 2, at: [9, 0]}]"
    ).world
    outline = shapely.LinearRing(placed(world.obstacles[0].outline, world.obstacles[0].poses)[0])
    assert outline.distance(shapely.Point(9, 0)) >= 2 - 1e-12
    assert world.goals[0].region.exterior.hausdorff_distance(shapely.Point(9, 0)) <= 2 + 1e-12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_are_read_however_they_were_saved(read, encoding):
    scenario = read('name: Café\r\nstart: {at: ["1,5", 2, 90°]}\r\ngoal: {time: 3}\r\n', encoding)
    assert (scenario.name, scenario.start.position, scenario.start.heading) == ("Café", (1.5, 2), math.pi / 2)


def test_a_library_file_is_looked_for_beside_the_scenario(read, tmp_path):
    assert read(TASK + "library: boat.zpl").library == str(tmp_path / "boat.zpl")
    assert read(TASK + "library: truck").library == "truck"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start: {at: [0, 0]}", "`goal` is missing"),
        ("start: {at: [0, 0]}\ngoal: {}", "line 2, goal: give a shape"),
        ("start: {at: [0, 0]}\ngoal: {time: [70, 80]}", "time_limit"),
        ("start: {at: [0, 5, 1, 5]}\ngoal: {time: 1}", "Decimals take a point"),
        (TASK + "obstacle: []", "Did you mean `obstacles`"),
        (TASK + "obstacles: [{at: [1, 2]}]", r"line 3, obstacles\[0\]: give exactly one shape"),
        (TASK + "obstacles: [{radius: 1, line: [[0, 0], [1, 0]]}]", "`line` and `speed` go together"),
        (TASK + "obstacles: [{radius: 1, keyframes: [[1, 0, 0], [1, 2, 0]]}]", "times must rise"),
        (TASK + "obstacles: [{polygon: [[0, 0], [1, 1], [1, 0], [0, 1]]}]", "crosses itself"),
        (TASK + "obstacles: [{polygon: [[0, 0], [0, 0], [0, 0]]}]", "no area"),
        (TASK + "obstacles: [{x: [0, 1]}]", "both `x` and `y`"),
        (TASK + "roads: [{line: [[0, 0], {left: 90, radius: 5}]}]", "90 deg"),
        (TASK + "roads: [{line: [[0, 0], {left: 1}]}]", "each step is"),
        (TASK + "roads: [{line: [{straight: 1}, [0, 0]]}]", "begins with a point"),
        (TASK + "roads: [{line: [[0, 0], [0, 0]]}]", "no length"),
        (TASK + "roads: [{line: [[0, 0], [1, 0]], lanes: 0}]", "needs a lane"),
        (TASK + "roads: [{line: [[0, 0], [1, 0]], lanes: 1000}]", "16"),
        (TASK + "roads: [{line: [[0, 0], [1e12, 0]]}]", "limit"),
        (TASK + "roads: [{line: [[0, 0]" + ", {left: 6, radius: 9}" * 200 + "]}]", "limit of 10000"),
        (TASK + "time_limit: 1e9", "3600"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_shipped_scenarios_go_by_name():
    assert {Path(load_scenario(name).library).stem for name in SHIPPED} == {
        "mecanum",
        "car",
        "sedan",
        "truck",
        "robot",
        "quadrotor",
    }
    with pytest.raises(InputError, match="Did you mean `blocked`"):
        load_scenario("bloked")


def test_random_traffic_repeats_and_starts_on_the_road():
    scenarios = [random_traffic(seed) for seed in range(50)]
    assert random_traffic(7).start == scenarios[7].start
    assert len({scenario.start.speed for scenario in scenarios}) == 50
    assert np.mean([len(scenario.obstacles) for scenario in scenarios]) > 5
    for scenario in scenarios:
        assert scenario.world.road.contains(shapely.Point(scenario.start.position).buffer(1))
        assert scenario.world.road.contains(scenario.world.goals[0].region.centroid)

"""Lights, stop signs, limits and solid lines, in closed loop and under extreme disturbance."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely

from zonoplan import (
    Conditions,
    Goal,
    InputError,
    Lane,
    Planner,
    StopLine,
    TrafficLight,
    World,
    load_scenario,
    open_library,
    simulate,
    summary,
)

NOSE = 3.6767
JUNCTIONS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "junctions.py"))
ROAD = "roads: [{line: [[-10, 0], [260, 0]], speed: 13}]\ngoal: {x: [130, 150], y: [-2, 2]}\n"


@pytest.fixture
def drive(tmp_path):
    def run(text, speed=13, **conditions):
        (tmp_path / "task.yaml").write_text(
            text + ("" if "start" in text else f"start: {{at: [0, 0], speed: {speed}}}")
        )
        scenario = load_scenario(tmp_path / "task.yaml")
        result = simulate(scenario, open_library("sedan"), Conditions(disturbance="extreme", **conditions))
        assert result.outcome == "goal" and not result.tube_escapes
        return (
            result.motion.times,
            result.motion.states,
            {k: n for k, n in summary(result)["rule_breaches"].items() if n},
        )

    return run


def crossing(times, states, line):
    return times[np.argmax(states[:, 0] + NOSE > line)]


@pytest.mark.parametrize("predict", ["given", "legal"])
def test_it_stops_gently_at_red_and_goes_at_green(drive, predict):
    light = "stop_lines: [{at: [70, 0], cycle: [[red, 25], [green, 30]]}]\n"
    times, states, broken = drive(ROAD + light, predict=predict)
    assert 25 <= crossing(times, states, 70) <= 29 and not broken
    assert np.max(states[:-50, 4] - states[50:, 4]) / 0.5 < 3.5


@pytest.mark.parametrize(("green", "stops"), [(1.5, True), (4.6, False)])
@pytest.mark.parametrize("predict", ["given", "legal"])
def test_it_stops_at_yellow_if_it_can(drive, green, stops, predict):
    light = f"stop_lines: [{{at: [70, 0], cycle: [green: {green}, yellow: 4, red: 8, green: 60]}}]\n"
    times, states, broken = drive(ROAD + light, predict=predict)
    assert (crossing(times, states, 70) > green + 12) == stops and not broken


def test_an_arrow_for_another_way_holds_nobody(drive):
    times, states, broken = drive(ROAD + "stop_lines: [{at: [70, 0], cycle: [[red, 9]], turns: left}]\n")
    assert states[times < 7, 4].min() > 11 and not broken


def test_it_stands_at_each_stop_sign(drive):
    _, states, broken = drive(ROAD + "stop_lines: [{at: [50, 0]}, {at: [100, 0]}]\n")
    for line in (50, 100):
        gaps = line - NOSE - states[:, 0]
        assert states[(gaps > 0) & (gaps < 5), 4].min() < 0.2
    assert not broken


@pytest.mark.parametrize(("text", "conditions"), [("rules: false\n", {}), ("", {"rules": False})])
def test_without_the_rules_it_drives_on_and_the_breaches_are_counted(drive, text, conditions):
    lines = "stop_lines: [{at: [50, 0]}, {at: [90, 0], cycle: [[red, 99]]}]\n"
    _, _, broken = drive(ROAD.replace("speed: 13", "speed: 13, limit: 9") + lines + text, **conditions)
    assert broken.pop("speed_limit") and broken == {"red_light": 1, "stop_sign": 1}


def test_it_keeps_a_speed_limit(drive):
    _, states, broken = drive(ROAD.replace("speed: 13", "speed: 15, limit: 9"), speed=5)
    assert 8 < states[:, 4].max() < 9.3 and not broken


@pytest.mark.parametrize(
    ("solid", "other", "crosses"),
    [
        ("", "line: [[25, -1.75], [259, -1.75]], speed: 7", True),
        (", solid: all", "line: [[25, -1.75], [259, -1.75]], speed: 7", False),
        (", solid: all", "at: [70, -1.75]", True),
    ],
)
def test_it_crosses_a_solid_line_only_where_it_must(drive, solid, other, crosses):
    _, states, broken = drive(
        f"roads: [{{line: [[-10, 0], [260, 0]], lanes: 2, speed: 14{solid}}}]\n"
        f"obstacles: [{{size: [4.5, 1.8], {other}}}]\n"
        "start: {at: [0, -1.75], speed: 10}\ngoal: {x: [170, 190], y: [-4, 4]}\n"
    )
    assert (states[:, 1].max() > 0) == crosses
    assert ("solid_line" in broken) == (crosses and bool(solid))


@pytest.mark.parametrize("seed", [5, 8, 11, 13])
def test_no_maneuver_and_no_oncoming_lane_leads_round_a_red_light(seed):
    figures = JUNCTIONS["drive"](seed)
    assert figures["outcome"] == "goal" and not any(figures["rule_breaches"].values())


def test_after_a_hard_stop_in_the_wrong_lane_it_does_not_sit_through_the_green():
    figures = JUNCTIONS["drive"](64)
    assert figures["outcome"] == "goal" and not figures["rule_breaches"]["red_light"]


def test_a_live_colour_causes_a_cycle_and_a_bad_one_changes_nothing():
    line = StopLine([[40, 2], [40, -2]], TrafficLight("north"))
    world = World(
        shapely.box(-9, -2, 99, 2),
        [],
        [Lane([[-9, 0], [99, 0]])],
        [Goal(shapely.box(80, -2, 90, 2))],
        stop_lines=[line],
    )
    planner = Planner(open_library("sedan"), world)
    plan = planner.step(0.0, [0, 0, 0, 0, 0], lights={"north": "red"}).plan
    for lights, message in [({"south": "red"}, "The lights are north"), ({"north": "blue"}, "no colour")]:
        with pytest.raises(InputError, match=message):
            planner.step(0.05, [0, 0, 0, 0, 0], lights=lights)
    command = planner.step(0.05, plan.reference[plan.index(0.05)], lights={"north": "Green"})
    assert command.status == "certified" and command.replanned


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("{at: [5, 0], cycle: [[blue, 3]]}", r"line 1, stop_lines\[0\].cycle\[0\]: .*no colour"),
        ("{at: [5, 0], cycle: [red, 3]}", "a colour and its seconds"),
        ("{at: [5, 0], cycle: [[red, 0]]}", "must last"),
        ("{at: [5, 0], offset: 3}", "Add its `cycle`"),
        ("{at: [5, 0], turns: back}", "left, straight, right"),
    ],
)
def test_a_bad_stop_line_is_refused(drive, line, message):
    with pytest.raises(InputError, match=message):
        drive(f"stop_lines: [{line}]\n" + ROAD)

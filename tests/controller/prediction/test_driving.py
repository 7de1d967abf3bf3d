"""Closed loops in which the planner has only what sensors give."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, Scan, Scanner, TrackedObject, World
from offline import open_library
from sim import Conditions, Scenario, Start, load_scenario, simulate, summary
from sim.plant.plant import Plant
from sim.plant.surround import Lidar
from sim.scenario.scenario import Laser
from zonoplan import InputError

LANES = [Lane([(-100, y), (400, y)], 15) for y in (0, 3.5)]
ROAD = World(shapely.box(-100, -1.75, 400, 5.25), lanes=LANES, goals=[Goal(shapely.box(150, -2, 160, 6))])
ONE_LANE = replace(ROAD, road=shapely.box(-100, -1.75, 400, 1.75), lanes=LANES[:1])


def legal(world, *obstacles, seconds=20):
    scenario = Scenario("", replace(world, obstacles=obstacles), Start((0, 0), speed=15), seconds)
    return simulate(scenario, open_library("sedan"), Conditions(disturbance="extreme", predict="legal"))


def braking_car(gap, since, deceleration):
    times = np.arange(0, 20, 0.05)
    braked = np.clip(times - since, 0, 15 / deceleration)
    ways = gap + 15 * np.minimum(times, since) + (15 - deceleration * braked / 2) * braked
    return Obstacle.box(4.5, 1.8, times=times, poses=np.outer(ways, (1, 0, 0)), name="car")


@pytest.mark.parametrize("since", [0.5, 3.0])
def test_a_leader_that_brakes_fully_without_warning_is_not_hit(since):
    run = legal(ONE_LANE, braking_car(14, since, 7.9), seconds=9)
    assert run.outcome in ("stopped", "timed_out")
    assert run.motion.certified.all()
    assert summary(run)["breaches"] == {}


def test_a_close_follower_does_not_hinder():
    run = legal(ONE_LANE, braking_car(-9, 20, 1))
    assert (run.outcome, summary(run)["breaches"]) == ("goal", {})
    assert run.motion.certified.all()


def test_a_leader_that_brakes_harder_than_assumed_is_named_and_then_passed():
    run = legal(ROAD, braking_car(45, 1.0, 25))
    assert summary(run)["breaches"] == {"braking": ["car"]}
    assert run.outcome == "goal"


def test_a_car_that_appears_too_near_is_named_and_the_fault_does_not_stay():
    planner, plant = Planner(open_library("sedan"), ONE_LANE), Plant.of(open_library("sedan").platform)
    state, commands = np.array([0, 0, 0, 0, 15.0]), []
    for k in range(20):
        tracked = [TrackedObject("van", state[0] + 8, 0, 0, 5, 4, 2)] * (k == 5)
        commands.append(planner.step(0.05 * k, state, tracked=tracked))
        state = plant.advance(state, commands[-1].input, np.zeros(2), 0.05)
    assert (commands[5].status, commands[5].breaches) == ("left_model", (("van", "cut_in"),))
    assert commands[5].cause == "van came into the way at less than a safe distance"
    assert commands[-1].status == "certified"


def test_a_fault_of_the_vehicle_stays_even_after_one_of_another():
    planner = Planner(open_library("sedan"), ONE_LANE)
    plan = planner.step(0.0, [0, 0, 0, 0, 15], tracked=[]).plan
    assert planner.step(0.05, plan.reference[1], tracked=[TrackedObject("van", 9, 0, 0, 5, 4, 2)]).breaches
    planner.step(0.10, [math.nan] * 5, tracked=[])
    assert {planner.step(0.05 * k, plan.reference[k], tracked=[]).status for k in range(3, 9)} == {
        "left_model"
    }


def test_the_robot_backs_out_of_a_dead_end_that_it_could_not_see():
    scenario = load_scenario("explore")
    run = simulate(scenario, open_library("robot"), Conditions(disturbance="extreme"))
    assert (run.outcome, run.tube_escapes) == ("goal", 0)
    assert run.motion.certified.all()
    x, y = run.motion.states[:, :2].T
    assert ((x > 4) & (x < 7) & (np.abs(y - 3.5) < 0.8)).any()


def test_it_goes_no_faster_than_it_can_stop_within_its_sight():
    def top_speed(**laser):
        world = replace(
            ONE_LANE, goals=[Goal(shapely.box(60, -2, 65, 2))], obstacles=[Obstacle.box(1, 3, (90, 0, 0))]
        )
        run = simulate(
            Scenario("", world, Start((0, 0)), 40, sensor=Laser(least_size=0.5, **laser)),
            open_library("sedan"),
        )
        assert run.outcome == "goal"
        return run.motion.states[:, 4].max()

    near = top_speed(range=9)
    assert near < math.sqrt(2 * 9 * (9 - 3.67)) < top_speed(range=50)
    assert top_speed(range=9, hidden_speed=3) < near


def test_a_planner_with_a_scanner_stands_until_it_has_seen_something():
    world = World(goals=[Goal(shapely.Point(3, 0).buffer(0.3))])
    planner = Planner(open_library("robot"), world, scanner=Scanner())
    assert all(planner.step(0.1 * k, np.zeros(5)).brake for k in range(5))


def test_the_simulated_laser_agrees_with_shapely():
    obstacles = [
        Obstacle.box(1, 2, (3, 1, 0.4)),
        Obstacle.disc(0.5, (-2, 0.1, 0)),
        Obstacle.box(9, 0.2, (0, -2, 0)),
    ]
    scenario = Scenario("", World(obstacles=obstacles), Start((0, 0)), 1)
    scan = Lidar(Laser(4, beams=90, noise=0), scenario, "none", np.random.default_rng(0)).scan(
        0, 0.1, 0.2, 0.5
    )
    shapes = shapely.union_all(
        [
            shapely.affinity.translate(
                shapely.affinity.rotate(shapely.Polygon(o.outline), o.poses[0, 2], (0, 0), True),
                *o.poses[0, :2],
            )
            for o in obstacles
        ]
    )
    for k, found in enumerate(scan.ranges):
        angle = 0.5 + scan.angle_min + k * scan.angle_increment
        met = (
            shapely.LineString([(0.1, 0.2), (0.1 + 4 * math.cos(angle), 0.2 + 4 * math.sin(angle))]) & shapes
        )
        assert found == pytest.approx(math.inf if met.is_empty else met.distance(shapely.Point(0.1, 0.2)))


def test_arguments_that_do_not_go_together_are_refused():
    planner = Planner(open_library("sedan"), ROAD)
    with pytest.raises(InputError, match="needs a planner with a scanner"):
        planner.step(0.0, np.zeros(5), scan=Scan([1, 2], 0, 0.1, 5))
    with pytest.raises(InputError, match="takes the place"):
        planner.step(0.0, np.zeros(5), predictions=[], tracked=[])

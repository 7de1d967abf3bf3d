"""The unproved rungs in reverse, with three inputs, and for a vehicle that stops at once.

Calls of `control` before any plan, and an obstacle that is seen off its prediction, both rule out a proof.
"""

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, World
from offline import Recipe, build, open_library
from sim.plant.bodies import body_corners
from sim.plant.plant import Plant
from vehicle_models import Vehicle

STRANGER = {"stranger": (500, 500, 0)}


@pytest.fixture(scope="module")
def mecanum(data):
    return open_library(data / "tiny-mecanum.yaml")


@pytest.fixture(scope="module")
def unicycle():
    """Its range of speeds is lopsided, so that no link with α = 0 stands still."""
    vehicle = Vehicle.define(
        "unicycle",
        dynamics={"x": "(v + w) * cos(psi)", "y": "(v + w) * sin(psi)", "psi": "omega"},
        inputs={"v": [-0.5, 1.5], "omega": 1},
        disturbances={"w": 0.01},
        noise={"x": 0.001, "y": 0.001, "psi": 0.001},
        period=0.05,
        bodies=[{"radius": 0.25}],
        symmetry={"position": ["x", "y"], "heading": "psi"},
        rest="always",
    )
    families = {"drive": {"hold": {"v": [-0.05, 1], "omega": 0.2}}}
    return build(Recipe.define(vehicle, duration=0.5, degree=3, families=families), jobs=1).library


def drive(library, call, state, seconds, push_at=None):
    """The states and the commands, when `call` gives the command for a time and a state.

    At the sample `push_at`, the vehicle is moved aside.
    """
    plant, period = Plant.of(library.platform), library.platform.period
    states, commands = [np.array(state, dtype=float)], []
    for sample in range(round(seconds / period)):
        state = states[-1].copy()
        state[1] += 0.4 * (sample == push_at)
        commands.append(command := call(sample * period, state))
        calm = np.zeros(len(plant.vehicle.disturbances))
        states.append(
            plant.braked(state) if command.brake else plant.advance(state, command.input, calm, period)
        )
        assert states[-1] is not None, "the brake was set at speed"
        assert command.brake or plant.excesses(states[-1], command.input, calm).max() <= 0
    return np.array(states), commands


def bodies(library, states):
    return shapely.polygons(body_corners(library.platform, states))


def test_a_reversing_car_stops_straight_although_its_lane_leads_the_other_way(sedan):
    planner = Planner(
        sedan, World(lanes=[Lane(np.array([[-60, 0], [900, 0]]), 10)], goals=[Goal(time=(9, 9))])
    )
    states, commands = drive(
        sedan, lambda *sample: planner.step(*sample, seen=STRANGER), [0, 0, 0, 0, -2.4], 3
    )
    assert {command.fallback for command in commands} == {"least_harm"}
    assert commands[-1].brake
    assert np.abs(states[:, 3]).max() < 0.01


def test_a_car_that_reverses_round_a_corner_stops_on_its_arc(sedan):
    states, commands = drive(sedan, Planner(sedan, World()).control, [0, 0, 0, 0.4, -2.4], 3)
    assert commands[-1].brake
    assert np.abs(states[:, 3] - 0.4).max() < 0.01


def test_a_reversing_car_brakes_as_hard_as_a_wall_behind_it_demands(sedan):
    hardest = sedan.stack.cell[sedan.stack.cell[:, 1, 0] < -2, 3, 1].min()
    wall = -0.8313 - 2.4**2 / (2 * hardest) - 0.15
    planner = Planner(sedan, World(obstacles=[Obstacle.box(2, 30, (wall - 1, 0, 0))]))
    states, commands = drive(sedan, planner.control, [0, 0, 0, 0, -2.4], 3)
    assert commands[-1].brake
    assert body_corners(sedan.platform, states)[..., 0].min() > wall


@pytest.mark.parametrize("speeds", [(0, 0.45, 0), (0, 0, 0.35), (0.5, -0.4, -0.3), (-0.15, 0.3, 0.2)])
def test_a_mecanum_robot_stops_in_whichever_way_it_moves(mecanum, speeds):
    states, commands = drive(mecanum, Planner(mecanum, World()).control, [0, 0, 1, *speeds], 1.5)
    assert commands[-1].brake
    assert (np.abs(states[:, 3:]) <= np.abs(speeds) + 0.01).all()
    assert np.hypot(*states[-1, :2]) <= np.hypot(*speeds[:2]) * 0.4 + 1e-3


def test_a_mecanum_robot_steps_aside_for_what_would_hit_it_at_rest(mecanum):
    ball = Obstacle.disc(0.05, times=[0, 9], poses=[[2, 0.1, 0], [-7, 0.1, 0]])
    states, commands = drive(
        mecanum, Planner(mecanum, World(obstacles=[ball])).control, [0, 0, 0, 0.3, 0, 0], 4
    )
    centres = shapely.points(2 - 0.05 * np.arange(len(states)), 0.1)
    assert shapely.distance(bodies(mecanum, states)[:, 0], centres).min() > 0.05
    assert commands[-1].brake


def corridor():
    return World(shapely.box(-1, -1, 9, 1), goals=[Goal(shapely.box(7, -1, 8, 1))])


def test_a_vehicle_that_stops_at_once_is_believed_after_a_push_at_speed(unicycle):
    planner = Planner(unicycle, corridor(), recover=True)
    states, commands = drive(unicycle, planner.step, [0, 0, 0], 4, push_at=40)
    assert commands[40].status == "left_model"
    assert {command.status for command in commands[44:]} == {"certified"}
    assert states[-1, 0] > states[44, 0] + 0.1


def test_it_stops_for_a_stranger_and_goes_on_from_where_it_was_put_down(unicycle):
    planner = Planner(unicycle, corridor(), recover=True)

    def call(time, state):
        sample = round(time / 0.05)
        seen = {"stranger": (state[0] + 0.6, 0, 0)} if 20 <= sample < 50 else None
        return planner.step(time, state, seen=seen, predictions=[] if sample == 50 else None)

    states, commands = drive(unicycle, call, [0, 0, 0], 4, push_at=40)
    assert states[20, 0] > 0.1
    assert all(command.brake for command in commands[22:50])
    assert {command.status for command in commands[52:]} == {"certified"}
    assert states[-1, 0] > states[52, 0] + 0.1

"""What the sedan does when an assumption fails, on a plant of the tests' own."""

import numpy as np
import pytest
import shapely

from controller import Goal, Lane, Obstacle, Planner, World
from offline import open_library

BACK, FRONT, SIDE = -0.8313, 3.6767, 0.805


def road(speed, *obstacles, lanes=(0,)):
    area = shapely.box(-60, -1.75, 1000, max(lanes) + 1.75)
    centres = [Lane(np.array([[-60, y], [1000, y]]), speed) for y in lanes]
    return World(area, obstacles, centres, [Goal(shapely.box(900, -2, 950, 6))])


def car(x, y=0.0, speed=0.0, name="car"):
    return Obstacle.box(4.5, 1.8, times=[0, 60], poses=[[x, y, 0], [x + 60 * speed, y, 0]], name=name)


def bodies(loop):
    states = np.array(loop.states)
    corners = np.array([BACK - SIDE * 1j, FRONT - SIDE * 1j, FRONT + SIDE * 1j, BACK + SIDE * 1j])
    points = (states[:, :2] @ [1, 1j])[:, None] + np.exp(1j * states[:, 2:3]) * corners
    return shapely.polygons(np.stack([points.real, points.imag], axis=-1))


def keeps_the_road_and_its_limits(loop):
    states, inputs = np.array(loop.states), np.array([command.input for command in loop.commands])
    across = states[:, 4] ** 2 * np.tan(states[:, 3]) / 2.5789
    assert shapely.covers(loop.planner.world.road, bodies(loop)).all()
    assert np.abs(inputs[:, 0]).max() <= 0.38
    assert np.hypot(np.abs(inputs[:, 1]) + 0.5, across).max() <= 11.5
    assert all(abs(state[4]) <= 0.3 for state, c in zip(states, loop.commands, strict=True) if c.brake)


def glitch(loop, kind):
    """Make one bad call."""
    time, measured = loop.time, loop.measure()
    if kind == "skipped":
        loop.apply(loop.commands[-1])
        return loop.step()
    if kind == "repeated":
        time, measured = time - 0.05, loop.states[-1]
    time += {"late": 0.03, "wild stamp": 1.0}.get(kind, 0)
    errors = {"lost": np.nan, "at rest": [0, 0, 0, 0, -measured[4]], "aside": [0, 3, 0, 0, 0], "huge": 1e300}
    return loop.apply(loop.planner.step(time, measured + errors.get(kind, 0)))


GLITCHES = ["lost", "late", "wild stamp", "repeated", "skipped", "at rest", "aside", "huge"]


@pytest.mark.parametrize("kind", GLITCHES)
def test_one_bad_sample_in_a_hard_stop_does_not_end_in_the_wall(sedan, loop_of, kind):
    wall = Obstacle.box(1, 4, (47, 0, 0))
    loop = loop_of(Planner(sedan, road(25, wall)), [0, 0, 0, 0, 25]).run(0.3)
    command = glitch(loop, kind)
    assert (command.status, command.plan) == ("left_model", None)
    assert command.fallback == ("least_harm" if kind == "skipped" else "predicted_state")
    loop.run(5)
    assert (loop.commands[-1].status, loop.commands[-1].fallback) == ("left_model", "proved_chain")
    assert loop.commands[-1].brake
    assert loop.state[0] + FRONT < 46.5
    keeps_the_road_and_its_limits(loop)


@pytest.mark.parametrize("kind", GLITCHES)
def test_with_recovery_the_next_good_measurement_is_certified(sedan, loop_of, kind):
    loop = loop_of(Planner(sedan, road(20), recover=True), [0, 0, 0, 0, 20]).run(1)
    assert glitch(loop, kind).status == "left_model"
    loop.run(3)
    assert {command.status for command in loop.commands[-60:]} == {"certified"}
    assert loop.state[4] > 18
    keeps_the_road_and_its_limits(loop)


@pytest.mark.parametrize("stuck", [[0, 0, 0, 0, 0], [1, 1, 1, 1, 0]], ids=["frozen at zero", "speed zero"])
def test_a_sensor_that_stays_wrong_is_not_believed(sedan, loop_of, stuck):
    loop = loop_of(Planner(sedan, road(25), recover=True), [0, 0, 0, 0, 25], roughness=0).run(1)
    for _ in range(40):
        command = loop.apply(loop.planner.step(loop.time, loop.measure() * stuck))
        assert (command.status, command.brake) == ("left_model", False)
    assert loop.state[4] < 18
    keeps_the_road_and_its_limits(loop)


def test_a_real_push_is_believed_and_corrected(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(12), recover=True), [0, 0, 0, 0, 12]).run(1)
    loop.state += [0, 0.5, 0.02, 0, -2]
    loop.run(6)
    assert {command.status for command in loop.commands[-115:]} == {"certified"}
    assert abs(loop.state[1]) < 0.3
    keeps_the_road_and_its_limits(loop)


def test_it_stays_in_a_bend_after_a_phantom_that_it_could_not_avoid(sedan, loop_of):
    angles = np.arange(-30, 400, 2) / 200
    centre = 200 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    goal = Goal(shapely.Point(centre[-9]).buffer(3))
    world = World(shapely.LineString(centre).buffer(1.75), (), [Lane(centre, 24)], [goal])
    loop = loop_of(Planner(sedan, world), [0, 0, 0, 2.5789 / 200, 24]).run(2)
    x, y, heading = loop.state[:3]
    pose = (x + 12 * np.cos(heading), y + 12 * np.sin(heading), heading)
    assert loop.step(predictions=[Obstacle.box(2, 10, pose)]).fallback == "least_harm"
    loop.step(predictions=[])
    assert loop.run(7).commands[-1].brake
    keeps_the_road_and_its_limits(loop)


def test_it_swerves_round_a_car_that_appears_too_near_to_brake_for(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(25, lanes=(0, 3.5))), [0, 0, 0, 0, 25]).run(2)
    x = loop.state[0] + FRONT + 28
    loop.step(predictions=[car(x + 2.25)])
    loop.run(4)
    assert not shapely.intersects(shapely.box(x, -0.9, x + 4.5, 0.9), bodies(loop)).any()
    keeps_the_road_and_its_limits(loop)


def test_where_it_must_hit_a_wall_it_does_so_as_slowly_as_it_can(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(20)), [0, 0, 0, 0, 20], roughness=0).run(1)
    wall, speed = loop.state[0] + FRONT + 15, loop.state[4]
    loop.step(predictions=[Obstacle.box(2, 9, (wall + 1, 0, 0))])
    while loop.state[0] + FRONT < wall:
        loop.step()
    hardest = sedan["emergency delta=2/3 v=19..21"].cell[3, 0]
    assert loop.state[4] <= np.sqrt(speed**2 + 2 * hardest * 15)


@pytest.mark.parametrize("is_known_at_the_start", [False, True])
def test_it_drives_on_ahead_of_a_follower_that_forbids_any_stop(sedan, loop_of, is_known_at_the_start):
    loop = loop_of(Planner(sedan, road(20)), [0, 0, 0, 0, 20]).run(0 if is_known_at_the_start else 1)
    loop.step(predictions=[car(-9, speed=20)], deadline=0.05)
    loop.run(3, deadline=0.01)
    gaps = np.array(loop.states)[:, 0] + BACK - (-9 + 2.25 + np.arange(len(loop.states)))
    assert gaps.min() > 0
    keeps_the_road_and_its_limits(loop)


def test_a_car_that_is_seen_off_its_prediction_is_avoided_where_it_is(sedan, loop_of):
    """It is predicted far ahead in the other lane, and stands in ours."""
    world = road(15, car(300, 3.5, speed=0.01), lanes=(0, 3.5))
    loop = loop_of(Planner(sedan, world, recover=True), [0, 0, 0, 0, 15]).run(1)
    x = loop.state[0] + FRONT + 17
    loop.step(seen={"car": (x + 2.25, 0, 0)})
    loop.run(3, seen={"car": (x + 2.25, 0, 0)}).run(0.5)
    assert {command.status for command in loop.commands[20:]} == {"left_model"}
    assert not shapely.intersects(shapely.box(x, -0.9, x + 4.5, 0.9), bodies(loop)).any()
    assert loop.step(predictions=[car(x + 2.25)]).status == "certified"


def test_a_loop_that_only_calls_control_stops_too(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(20)), [0, 0, 0, 0, 20]).run(1)
    loop.apply(loop.planner.control(loop.time, np.full(5, np.nan)))
    for _ in range(100):
        loop.apply(loop.planner.control(loop.time, loop.measure()))
    assert loop.commands[-1].brake
    keeps_the_road_and_its_limits(loop)


@pytest.mark.parametrize("push", [[0, 0, 0.3, 0.5, 0, 0], [0.5, 0, 0, 0, -1, 3], [0, 0, 0.8, 2, 2, 5]])
def test_a_quadrotor_that_is_knocked_over_rights_itself_and_hovers(push):
    planner, state = Planner(open_library("quadrotor"), World()), np.zeros(6)
    for sample in range(300):
        state = state + np.array(push) * (sample == 5)
        command = planner.step(0.02 * sample, state)
        lift, spin = command.input.sum() / 0.027, np.diff(command.input)[0] * 0.0397 / (2**0.5 * 1.4e-5)
        for _ in range(40):
            accelerations = [np.sin(state[2]) * lift, np.cos(state[2]) * lift - 9.8, spin]
            state = state + 0.0005 * np.append(state[3:], accelerations)
    assert (command.status, command.fallback) == ("left_model", "proved_chain")
    assert np.abs(state[2:]).max() < 0.1

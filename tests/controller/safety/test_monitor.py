"""Each broken assumption is reported in its own cycle, and followed by a stop that is not certified."""

import numpy as np
import pytest

from controller import Goal, Obstacle, Planner, World

CAR = Obstacle.box(4, 2, times=[0, 10], poses=[[0, 10, 0], [100, 10, 0]], name="car")
POST = Obstacle([[5, 20], [6, 20], [6, 21]], name="post")


@pytest.fixture
def loop(sedan, loop_of):
    world = World(obstacles=[CAR, POST], goals=[Goal(time=(60, 60))])
    return loop_of(Planner(sedan, world), [0, 0, 0, 0, 12]).run(1)


@pytest.mark.parametrize(
    ("delay", "error", "seen", "cause"),
    [
        (0, [0, 0, 0, 0, np.nan], None, "v is nan"),
        (0, [np.inf, 0, 0, 0, 0], None, "x is inf"),
        (0.05, 0, None, "stale"),
        (0.2, 0, None, "out of order"),
        (-0.05, 0, None, "off the control period"),
        (np.nan, 0, None, "off the control period"),
        (0, [0, 0, 0, 0, 0.5], None, "v = "),
        (0, [0, 0.3, 0, 0, 0], None, "across the path"),
        (0, 0, {"car": (10, 10.5, 0)}, "obstacle car is 0.5 from"),
        (0, 0, {"car": (np.nan, 10, 0)}, "car was seen, but not predicted"),
        (0, 0, {"car": (10, 10, 0.1)}, "obstacle car is 0.22"),
        (0, 0, {"dog": (0, 5, 0)}, "dog was seen, but not predicted"),
    ],
)
def test_a_fault_is_reported_at_once_and_the_vehicle_stops(loop, delay, error, seen, cause):
    command = loop.apply(loop.planner.step(loop.time - delay, loop.measure() + error, seen=seen))
    assert (command.status, command.plan) == ("left_model", None)
    assert cause in command.cause
    loop.commands.clear()
    loop.run(5)
    assert loop.statuses == {"left_model"}
    assert loop.commands[-1].brake
    assert abs(loop.state[1]) < 0.5
    limits = loop.planner.library.platform.input_limits
    assert all((np.clip(c.input, *limits.T) == c.input).all() for c in loop.commands)


def test_it_slows_down_even_if_no_measurement_returns(loop):
    for _ in range(80):
        loop.apply(loop.planner.step(loop.time, np.full(5, np.nan)))
    assert abs(loop.state[4]) < 1.5


def test_obstacles_that_keep_to_their_predictions_raise_no_alarm(loop):
    for _ in range(40):
        loop.step(seen={"car": (10 * loop.time, 10, 2 * np.pi), "post": (0, 0, 0)})
    assert loop.statuses == {"certified"}


def test_after_a_reset_it_plans_again(loop):
    loop.apply(loop.planner.step(loop.time, np.full(5, np.nan)))
    loop.planner.reset()
    assert loop.step().status == "certified"

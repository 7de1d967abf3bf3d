"""Everyday imperfections raise no alarm, and nothing stays `certified` once it is known not to be."""

import pickle

import numpy as np
import pytest
import shapely

from zonoplan import Goal, InputError, Lane, Obstacle, Planner, Tolerances, World, open_library


def road(*obstacles, lanes=(0, 3.5)):
    area = shapely.box(-60, -1.75, 1000, max(lanes) + 1.75)
    centres = [Lane(np.array([[-60, y], [1000, y]]), 15) for y in lanes]
    return World(area, obstacles, centres, [Goal(shapely.box(900, -2, 950, 6))])


def car(x, y=0.0, speed=0.0, name="car"):
    return Obstacle.box(4.5, 1.8, times=[0, 60], poses=[[x, y, 0], [x + 60 * speed, y, 0]], name=name)


def farthest(plan):
    return plan.occupancy()[..., 0].max(initial=-np.inf)


@pytest.mark.parametrize(("epoch", "drift", "jitter"), [(0, 150e-6, 0), (0, 0, 4.9e-3), (1.8e9, -1e-4, 2e-3)])
def test_a_clock_within_its_bounds_raises_no_alarm(sedan, loop_of, epoch, drift, jitter):
    loop = loop_of(Planner(sedan, road()), [0, 0, 0, 0, 15])
    for _ in range(300):
        stamp = epoch + loop.time * (1 + drift) + jitter * loop.rng.uniform(-1, 1)
        command = loop.apply(loop.planner.step(stamp, loop.measure()))
        assert command.status == "certified", command.cause
        assert command.plan.reference[command.sample, 0] == pytest.approx(loop.states[-1][0], abs=0.6)
    assert loop.state[0] > 200


def test_a_newcomer_and_noisy_sightings_raise_no_alarm(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(Obstacle.box(1, 1, (30, 5, 0), name="post"))), [0, 0, 0, 0, 15]).run(1)
    for _ in range(40):
        error = loop.rng.uniform(-1, 1, 3) * (0.02, 0.02, 0.002)
        seen = {"car": error + np.array([40 + 15 * loop.time, 3.5, 0]), "post": error + np.array([30, 5, 0])}
        loop.step(predictions=[car(40, 3.5, 15)], seen=seen)
    assert loop.statuses == {"certified"}


@pytest.mark.parametrize("has_keyframes", [False, True])
def test_the_plan_keeps_clear_of_wherever_the_monitor_lets_an_obstacle_be(sedan, loop_of, has_keyframes):
    block = car(42.25) if has_keyframes else Obstacle.box(4.5, 1.8, (42.25, 0, 0), name="car")
    planner = Planner(sedan, road(block, lanes=(0,)), tolerances=Tolerances(obstacle=8))
    loop = loop_of(planner, [0, 0, 0, 0, 15]).run(8, seen={"car": (42.25 - 7.9, 0, 0)})
    assert loop.statuses == {"certified"}
    assert max(farthest(command.plan) for command in loop.commands) < 40 - 7.9
    assert loop.step(seen={"car": (42.25 - 8.1, 0, 0)}).status == "left_model"


def test_a_fault_in_the_users_cost_raises_only_before_there_is_a_plan_to_lose(sedan, loop_of, caplog):
    with pytest.raises(InputError, match="finite numbers"):
        Planner(sedan, road(), cost=lambda *_: [1.0]).step(0, [0, 0, 0, 0, 15])

    def cost(times, _positions, _speeds):
        return np.zeros(len(times)) + 1 // (loop.time == 0)

    loop = loop_of(Planner(sedan, road(), cost=cost), [0, 0, 0, 0, 15])
    loop.run(1).run(6, predictions=[car(70)])
    assert loop.statuses == {"certified"}
    assert loop.state[0] > 75
    assert caplog.text.count("ZeroDivisionError") == 1


def test_a_call_with_a_malformed_argument_can_be_made_again(sedan, loop_of):
    loop = loop_of(Planner(sedan, road()), [0, 0, 0, 0, 15]).run(0.5)
    for wrong in ({"seen": {"car": (1, 2)}}, {"predictions": [None]}):
        with pytest.raises((InputError, AttributeError)):
            loop.step(**wrong)
    assert loop.step().status == "certified"


def test_predictions_that_propose_gets_count_at_once(sedan, loop_of):
    loop = loop_of(Planner(sedan, road(lanes=(0,))), [0, 0, 0, 0, 15]).run(2)
    block = farthest(loop.commands[-1].plan) - 1
    proposal = loop.planner.propose(lead=3, predictions=[car(block + 2.25)])
    command = loop.apply(loop.planner.control(loop.time, loop.measure()))
    assert command.status == "certified"
    assert farthest(command.plan) < block
    assert loop.planner.adopt(loop.time, proposal)


@pytest.mark.parametrize(("name", "is_there"), [("other", True), ("car", False)])
def test_a_parked_car_outlasts_new_predictions_unless_they_name_it(sedan, loop_of, name, is_there):
    loop = loop_of(Planner(sedan, road(car(50), lanes=(0,))), [0, 0, 0, 0, 15])
    loop.run(9, predictions=[car(300, speed=15, name=name)])
    assert loop.statuses == {"certified"}
    assert (loop.state[0] < 44) == is_there


def test_clear_at_rest_follows_the_predictions_however_far_ahead():
    planner = Planner(open_library("quadrotor"), World())
    bird = Obstacle.box(0.5, 0.5, times=[0, 2000], poses=[[-1000, 0, 0], [1000, 0, 0]])
    answers = [
        planner.step(0.02 * sample, np.zeros(6), predictions).plan.clear_at_rest
        for sample, predictions in enumerate([None, [bird], None, []])
    ]
    assert answers == [True, False, False, True]


def test_nobody_can_write_into_a_certificate(sedan):
    plan = Planner(sedan, road()).step(0, [0, 0, 0, 0, 15]).plan
    for name in ("reference", "radius", "feedforward", "gains", "chain", "sweeps", "boundaries", "resting"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(plan, name)[...] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            getattr(plan, name).flags.writeable = True


@pytest.mark.parametrize("call", ["step", "control"])
def test_no_first_plan_is_made_while_an_obstacle_was_last_seen_off_its_prediction(sedan, loop_of, call):
    loop = loop_of(Planner(sedan, road(car(60, 3.5, 10))), [0, 0, 0, 0, 10])
    loop.apply(getattr(loop.planner, call)(0.0, loop.measure(), seen={"car": (30, 0, 0)}))
    assert "obstacle car is" in loop.step().cause
    assert loop.statuses == {"no_plan"}
    assert loop.step(predictions=[car(60, 3.5, 10)]).status == "certified"


def test_predictions_of_others_do_not_put_a_fixed_obstacle_back_in_its_place(sedan, loop_of):
    planner = Planner(sedan, road(Obstacle.box(1, 1, (60, 4, 0), name="bin")), recover=True)
    loop = loop_of(planner, [0, 0, 0, 0, 10]).run(0.1)
    loop.step(seen={"bin": (60, 0, 0)})
    assert loop.step(predictions=[]).status == "left_model"
    assert loop.step(predictions=[Obstacle.box(1, 1, (60, 0, 0), name="bin")]).status == "certified"


def test_a_lead_may_be_any_whole_number(sedan, loop_of):
    planner = loop_of(Planner(sedan, road()), [0, 0, 0, 0, 10]).run(0.05).planner
    for lead in (1.5, np.nan, np.inf):
        with pytest.raises(InputError, match="whole number"):
            planner.propose(lead)
    assert planner.adopt(0.05, planner.propose(np.ceil(1.5)))


def test_a_new_planner_can_be_sent_to_another_process(sedan):
    planner = pickle.loads(pickle.dumps(Planner(sedan, road())))
    assert planner.step(0.0, [0, 0, 0, 0, 10]).status == "certified"

"""The wrapper round the real highway-env."""

import math

import numpy as np
import pytest

gymnasium = pytest.importorskip("gymnasium")
kinematics = pytest.importorskip("highway_env.vehicle.kinematics")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from sim.plant.plant import Plant  # noqa: E402
from zonoplan import InputError  # noqa: E402
from zonoplan.gym import Shield  # noqa: E402
from zonoplan.gym.car import Car, residual_of, steering_of, vehicle_of  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore")
CONFIG = {"action": {"type": "ContinuousAction"}, "policy_frequency": 10, "simulation_frequency": 10}


def shielded(name="highway-v0", **config):
    return Shield(gymnasium.make(name, config=CONFIG | {"vehicles_count": 8} | config))


@pytest.mark.parametrize("frames", [1, 3])
def test_the_model_encloses_the_euler_steps_and_its_bound_is_not_loose(frames):
    car = Car(5.0, 2.0, (-5.0, 5.0), (-math.pi / 4, math.pi / 4), 40.0, 0.1 * frames, frames)
    plant, rng, worst = Plant(vehicle_of(car)), np.random.default_rng(0), 0.0
    for _ in range(400):
        speed, push = rng.uniform(0, 38), rng.choice([-5.0, 5.0])
        fastest = speed + 5 * car.period
        slip = rng.choice([-1, 1]) * min(
            math.asin(min(2.5 * min(1.6 / fastest, 20 / fastest**2), 1)), car.slips[1]
        )
        theirs = kinematics.Vehicle(None, [0.0, 0.0], 0.3, speed)
        theirs.act({"acceleration": push, "steering": steering_of(slip)})
        for _ in range(frames):
            theirs.step(0.1)
        ours = plant.advance(np.array([0, 0, 0.3, speed]), np.array([push, slip]), np.zeros(4), car.period)
        assert ours[2:] == pytest.approx([theirs.heading, theirs.speed], abs=1e-7)
        worst = max(worst, math.dist(ours[:2], theirs.position) / car.period)
    assert residual_of(car) / 3 < worst < residual_of(car)


@pytest.mark.parametrize("policy", ["reckless", "random"])
def test_a_bad_policy_neither_crashes_nor_leaves_the_road(policy):
    env, rng, intervened = shielded(lanes_count=2), np.random.default_rng(0), 0
    env.reset(seed=1)
    for _ in range(120):
        *_, info = env.step(np.array([1.0, 0.0]) if policy == "reckless" else rng.uniform(-1, 1, 2))
        intervened += info["intervened"]
        assert not info["crashed"]
        assert env.unwrapped.vehicle.on_road
    assert intervened > 0
    assert policy == "random" or info["speed"] > 15


def test_a_safe_action_is_passed_on_as_it_is():
    env = shielded()
    env.reset(seed=0)
    *_, info = env.step(action := np.array([-0.2, 0.001], dtype=np.float32))
    assert not info["intervened"]
    assert (env.unwrapped.action_type.last_action == action).all()


def test_it_waits_before_a_junction_and_not_in_it():
    env = shielded(
        "intersection-v1", action={"type": "ContinuousAction", "dynamical": False}, spawn_probability=0.06
    )
    env.reset(seed=0)
    car, stood = env.unwrapped.vehicle, []
    for _ in range(70):
        env.step([0.3, 0.0])
        stood += [car.position[1]] * int(abs(car.speed) < 0.3)
    assert not car.crashed
    assert min(stood) > 7


def test_a_stop_keeps_to_its_line():
    env = shielded(vehicles_count=0)
    env.reset(seed=0)
    env.step([0.0, 0.0])
    reference = env.decision.command.plan.reference
    assert reference[0, 3] > 20
    assert np.ptp(reference[:, 1]) < 0.05


@pytest.mark.parametrize("steering", [-0.4, 0.0])
def test_it_lets_a_car_set_off_across_an_empty_junction_on_its_own_branch(steering):
    action = {"type": "ContinuousAction", "dynamical": False}
    env = shielded("intersection-v1", action=action, spawn_probability=0.0)
    env.reset(seed=0)
    car = env.unwrapped.vehicle
    env.unwrapped.road.vehicles, car.position[1], car.speed = [car], 11.0, 0.0
    for _ in range(27):
        *_, info = env.step([0.8, steering])
        assert not info["intervened"], info["shield_reason"]
    assert (car.position[0] < -2) == (steering < 0)
    assert car.position[1] < 2


def test_it_passes_gymnasiums_checks_and_runs_in_vector_environments():
    check_env(shielded(), skip_render_check=True)
    envs = gymnasium.vector.SyncVectorEnv([shielded, shielded])
    envs.reset(seed=0)
    assert envs.step(np.array([[0.0, 0.0], [0.0, 1.0]]))[4]["intervened"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Shield(gymnasium.make("Pendulum-v1")), "none of its environments"),
        (lambda: shielded(action={"type": "DiscreteMetaAction"}), "continuous throttle"),
        (lambda: shielded(action={"type": "ContinuousAction", "dynamical": True}), '"dynamical": False'),
        (lambda: shielded(policy_frequency=1), '"policy_frequency": 10'),
        (lambda: shielded(action={"type": "ContinuousAction", "speed_range": [10, 30]}), "can stop"),
    ],
)
def test_an_environment_that_it_cannot_serve_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

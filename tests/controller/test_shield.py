"""Hostile controllers behind the shield, on the simulator's plant, judged by Shapely."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from shapely import affinity

from controller import Lane, Obstacle, Shield, TrackedObject, World
from offline import open_library
from sim.plant.plant import Plant
from zonoplan import InputError

LANES = [Lane([(-200, y), (900, y)], 20) for y in (0, 3.5)]
ROAD = World(shapely.box(-200, -1.75, 900, 5.25), lanes=LANES)
ROVER = Path(__file__).parents[2] / "examples" / "vehicles" / "rover.yaml"


def drive(name, world, start, policy, steps, tracked=lambda time: None):
    """Yield each decision with the true state and the body, under extreme disturbance and noise."""
    library, rng = open_library(name), np.random.default_rng(0)
    platform, plant, shield = library.platform, Plant.of(library.platform), Shield(library, world)
    state, bounds = np.array(start, dtype=float), plant.vehicle.disturbance_bounds
    queue = [(np.zeros(len(platform.inputs)), False)] * platform.delay
    shield.reset(in_flight=np.zeros((platform.delay, len(platform.inputs))))
    for k in range(steps):
        time, measured = k * platform.period, state + platform.noise * rng.choice([-1, 1], len(state))
        decision = shield.step(time, measured, policy(k, rng), tracked=tracked(time))
        assert decision.command.status == "certified", decision.reason
        body = affinity.rotate(
            shapely.box(*platform.bodies[0, [0, 2, 1, 3]]), state[2], (0, 0), use_radians=True
        )
        yield decision, state, affinity.translate(body, *state[:2])
        queue.append((decision.input, decision.brake))
        inputs, brake = queue.pop(0)
        disturbances = bounds[np.arange(len(bounds)), rng.integers(2, size=len(bounds))]
        state = plant.braked(state) if brake else plant.advance(state, inputs, disturbances, platform.period)


def test_safe_inputs_pass_unchanged():
    def weaving(k, rng):
        return np.array([0.01 * np.cos(0.5 * k), np.sin(0.1 * k)])

    for k, (decision, _, _) in enumerate(drive("sedan", ROAD, [0, 0, 0, 0, 10], weaving, 40)):
        assert not decision.intervened
        assert (decision.input == weaving(k, None)).all()
        assert decision.reason == ""


def test_full_throttle_ends_just_short_of_a_wall():
    world = World(shapely.box(-10, -2, 90, 2), [Obstacle.box(1, 4, (60, 0, 0), name="wall")], LANES[:1])
    decisions, states, bodies = zip(
        *drive("sedan", world, [0, 0, 0, 0, 5], lambda *_: [0, 3], 220), strict=True
    )
    assert 58.5 < max(body.bounds[2] for body in bodies) < 59.5
    assert max(state[4] for state in states) > 12
    assert any("obstacle wall" in decision.reason for decision in decisions)


@pytest.mark.parametrize(
    ("name", "size"), [("sedan", 25), ("robot", 1.2), (ROVER, 3)], ids=["sedan", "robot", "late"]
)
def test_a_random_policy_stays_in_its_room_and_gets_about(name, size):
    room, limits, held = shapely.box(-size, -size, size, size), open_library(name).platform.input_limits, {}

    def policy(k, rng):
        return held.setdefault(k // 25, rng.uniform(*(0.7 * limits).T))

    _, states, bodies = zip(*drive(name, World(room), np.zeros(5), policy, 400), strict=True)
    assert shapely.contains(room, bodies).all()
    assert np.abs(np.array(states)[:, :2]).max() > size / 3


@pytest.mark.parametrize(("gap", "enters"), [(8, False), (90, True)])
def test_it_changes_lanes_only_at_a_safe_distance_ahead_of_another(gap, enters):
    def tracked(time):
        return [TrackedObject("car", 15 * time - gap, 3.5, 0, 15, 4.5, 1.8)]

    def policy(k, rng):
        return [0.06 * ((k < 8) - (8 <= k < 16)), 0]

    bodies = [body for *_, body in drive("sedan", ROAD, [0, 0, 0, 0, 15], policy, 36, tracked)]
    assert (max(body.bounds[3] for body in bodies) > 1.75) == enters


def test_an_input_that_is_no_number_is_replaced_and_a_wrong_shape_refused():
    shield = Shield(open_library("sedan"), ROAD)
    decision = shield.step(0.0, [0, 0, 0, 0, 10], [np.nan, 0])
    assert (decision.intervened, decision.reason) == (True, "the wanted input is no number")
    assert np.isfinite(decision.input).all()
    with pytest.raises(InputError, match=r"wanted input \(u1, u2\)"):
        shield.step(0.05, [0.5, 0, 0, 0, 10], [1, 2, 3])

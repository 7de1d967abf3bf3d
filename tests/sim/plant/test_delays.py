"""The plant's side of a delay: the queue of inputs, and the steady motion before the start."""

from dataclasses import replace

import numpy as np
import pytest

from sim.plant.actuators import Actuation, Actuators
from sim.plant.plant import Plant
from sim.plant.steady import lead_up, steady_inputs
from vehicle_models import Vehicle
from zonoplan import InputError


def plant_of(name, **delays):
    return Plant(replace(Vehicle.load(name), **delays))


@pytest.mark.parametrize(
    ("name", "state", "inputs"),
    [
        ("sedan", [3, 4, 1, 0.1, 20], [0, 0]),
        ("car", [20, 1, 3, 4], [0, 0]),
        ("robot", [0, 0, 0, 2, 4], [2 * 3.5e-6, 4 * 3.5e-6]),  # the friction of each wheel
        ("quadrotor", [0, 0, 0, 1, 0, 0], 2 * [0.027 * 9.8 / 2]),  # half of the weight each
        ("quadrotor", [0, 0, 0.3, 1, 0, 0], 2 * [0.027 * 9.8 / 2 / np.cos(0.3)]),
    ],
)
def test_steady_inputs_balance_the_forces(name, state, inputs):
    assert steady_inputs(plant_of(name), np.array(state, dtype=float)) == pytest.approx(inputs, abs=1e-12)


def test_an_input_and_its_brake_flag_arrive_together_after_the_steady_ones():
    actuators, given = Actuators(plant_of("quadrotor", delay=2), np.zeros(6)), np.zeros(2)
    acted = []
    for number in range(5):
        given[:] = number  # a caller may reuse its array
        acted.append(actuators.send(Actuation(given, brake=number == 1)))
    assert [acting.input[0] for acting in acted] == pytest.approx([0.1323, 0.1323, 0, 1, 2])
    assert [acting.brake for acting in acted] == [False, False, False, True, False]


def test_a_steered_start_was_reached_along_its_circle():
    radius = 2.5789 / np.tan(0.2)
    angles = 10 / radius * np.array([-0.15, -0.1, -0.05])
    circle = [[radius * np.sin(a), radius * (1 - np.cos(a)), a, 0.2, 10] for a in angles]
    earlier = lead_up(plant_of("sedan", sensor_delay=3), np.array([0, 0, 0, 0.2, 10]))
    np.testing.assert_allclose(earlier, circle, atol=1e-8)


def test_a_start_that_no_motion_leads_up_to_is_explained():
    with pytest.raises(InputError, match="no steady motion of sedan"):
        lead_up(plant_of("sedan", sensor_delay=1), np.array([0, 0, 0, np.pi / 2, 10]))

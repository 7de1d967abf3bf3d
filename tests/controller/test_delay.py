"""A sedan with late actuators and sensors, on a plant of the tests' own."""

from collections import deque
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import shapely

import vehicle_models
from controller.safety.chain import ALPHA
from offline import Recipe, build
from vehicle_models import Vehicle
from zonoplan import Goal, InputError, Lane, Obstacle, Planner, World

FRONT, PERIOD = 3.6767, 0.05
DELAYS = [(2, 0), (1, 2)]  # periods: of the actuators, and of the sensors


@pytest.fixture(scope="module")
def library_of(tmp_path_factory, data):
    @cache
    def library(delay, sensor_delay, drag=0.0):
        folder = tmp_path_factory.mktemp("delayed")
        (folder / "late.yaml").write_text(
            (data / "late-sedan.yaml").read_text().replace("DRAG", str(drag))
            + f"delay: {delay * PERIOD}\nsensor_delay: {sensor_delay * PERIOD}\n"
        )
        (folder / "recipe.yaml").write_text(
            "vehicle: late.yaml\nduration: 0.25\nfamilies:\n  drive:\n    hold: {u1: 0.15, u2: [-5, 2.5]}\n"
            "    cells: {v: [-0.3, 0.8, 2, 3.5, 5, 6.5, 8, 9.5], delta: [-0.05, 0.05]}\n"
        )
        return build(Recipe.load(folder / "recipe.yaml"), jobs=1).library

    return library


class Drive:
    """Pushes as hard as it may, and checks each certified command against the true state."""

    def __init__(self, planner, speed, is_brake_prompt=False, delay=None):
        self.planner, self.platform, self.is_brake_prompt = planner, planner.library.platform, is_brake_prompt
        self.sample, self.rng, self.commands = 0, np.random.default_rng(1), []
        ages = np.arange(self.platform.sensor_delay, -1, -1)
        self.states = [np.array([-speed * PERIOD * age, 0, 0, 0, speed]) for age in ages]
        self.queue = deque([(np.zeros(2), False)] * (self.platform.delay if delay is None else delay))
        self.push = np.ones(2)

    @property
    def time(self):
        return self.sample * PERIOD

    def measure(self):
        return self.states[-1 - self.platform.sensor_delay] + self.platform.noise * self.rng.choice(
            [-1, 1], 5
        )

    def apply(self, command):
        state = self.states[-1]
        if command.status == "certified" and not command.brake:
            plan, row = command.plan, command.sample
            assert row == plan.index(self.time)
            error = state - plan.reference[row]
            position = (error[0] + 1j * error[1]) * np.exp(-1j * plan.reference[row, 2])
            error[:2] = position.real, position.imag
            assert (np.abs(error - plan.centre[row]) <= plan.radius[row]).all()
        self.queue.append((command.input, command.brake))
        inputs, brake = self.queue.popleft()
        self.push = self.push * self.rng.choice([1, -1], 2, p=[0.9, 0.1])
        if command.brake if self.is_brake_prompt else brake:
            assert abs(state[4]) <= 0.3
            state = state * (1, 1, 1, 1, 0)
        else:
            assert abs(inputs[0]) <= 0.38
            for _ in range(10):
                middle = state + PERIOD / 20 * self.rates(state, inputs)
                state = state + PERIOD / 10 * self.rates(middle, inputs)
        self.states.append(state)
        self.commands.append(command)
        self.sample += 1
        return command

    def rates(self, state, inputs):
        _, _, psi, delta, v = state
        pushed = inputs + self.push * (0.02, 0.5)
        return np.array([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / 2.5789, *pushed])

    def run(self, seconds, **options):
        for _ in range(round(seconds / PERIOD)):
            self.apply(self.planner.step(self.time, self.measure(), **options))
        return self

    @property
    def statuses(self):
        return {str(command.status) for command in self.commands}


def street():
    lane = Lane(np.array([[-20, 0], [400, 0]]), 7)
    return World(shapely.box(-20, -2.5, 400, 2.5), (), [lane], [Goal(shapely.box(300, -2, 320, 2))])


@pytest.mark.parametrize("is_brake_prompt", [False, True])
@pytest.mark.parametrize("delays", DELAYS)
def test_it_stops_at_a_block_and_drives_on_when_that_is_gone(library_of, delays, is_brake_prompt):
    drive = Drive(Planner(library_of(*delays), street()), 7, is_brake_prompt)
    drive.run(0.05, predictions=[Obstacle.box(1, 5, (30.5, 0, 0))]).run(12)
    assert all(command.brake for command in drive.commands[-20:])
    assert 20 < drive.states[-1][0] + FRONT < 30
    drive.run(0.05, predictions=[]).run(10)
    assert drive.statuses == {"certified"}
    assert drive.states[-1][0] > 50


@pytest.mark.parametrize("delays", DELAYS)
def test_a_certificate_holds_to_its_end_with_no_further_plan(library_of, delays):
    drive = Drive(Planner(library_of(*delays), street()), 7).run(2)
    for _ in range(80):
        drive.apply(drive.planner.control(drive.time, drive.measure()))
    assert drive.statuses == {"certified"}
    assert drive.states[-1][4] == 0


@pytest.mark.parametrize("delays", DELAYS)
def test_planning_may_take_time_on_top_of_the_delay(library_of, delays):
    drive = Drive(Planner(library_of(*delays), street()), 0).run(
        0.05, predictions=[Obstacle.box(1, 5, (5.5, 0, 0))]
    )
    for _ in range(80):
        drive.planner.adopt(drive.time, drive.planner.propose(2, [] if drive.time > 1 else None))
        for _ in range(3):
            drive.apply(drive.planner.control(drive.time, drive.measure()))
    assert drive.statuses == {"certified"}
    assert drive.states[-1][0] > 25


@pytest.mark.parametrize("recover", [False, True])
@pytest.mark.parametrize("delays", DELAYS)
def test_a_lost_measurement_is_survived(library_of, delays, recover):
    drive = Drive(Planner(library_of(*delays), street(), recover=recover), 7).run(2)
    assert drive.apply(drive.planner.step(drive.time, np.full(5, np.nan))).fallback == "predicted_state"
    last = drive.run(4).commands[-1]
    assert (last.status, last.brake) == (("certified", False) if recover else ("left_model", True))
    assert max(abs(state[1]) for state in drive.states) < 0.5


def test_the_same_plant_leaves_a_model_without_its_delay(sedan):
    drive = Drive(Planner(sedan, street()), 3, delay=2)
    with pytest.raises(AssertionError):  # the true state leaves the tube, or the monitor sees that first
        assert drive.run(3).statuses == {"certified"}


def test_a_plan_starts_from_the_inputs_that_are_in_flight(library_of):
    planner = Planner(library_of(2, 0), street())
    planner.reset(in_flight=[[0, -4], [0, -2]])
    assert planner.step(0, [0, 0, 0, 0, 7]).plan.reference[:3, 4] == pytest.approx([7, 6.8, 6.7], abs=1e-4)
    with pytest.raises(InputError, match=r"in_flight.*\(2, 2\)"):
        planner.reset(in_flight=[0, 0])


def test_a_reset_lets_a_call_be_made_again_with_the_same_inputs_in_flight(library_of):
    planner = Planner(library_of(2, 0), street())
    planner.reset(in_flight=[[0, -4], [0, -2]])
    first = planner.step(0, [0, 0, 0, 0, 7])
    planner.step(PERIOD, np.full(5, np.nan))
    for _ in range(2):
        planner.reset()
        plan = planner.step(PERIOD, first.plan.reference[1]).plan
        assert plan.feedforward[:2, 1] == pytest.approx([-2, first.input[1]], abs=1e-4)


@pytest.mark.parametrize(("pause", "waits"), [(0, 2), (1, 0), (2, 2), (5, 0)])
def test_irregular_calls_without_a_plan_do_not_pass_for_steady_inputs(library_of, pause, waits):
    drive = Drive(Planner(library_of(2, 0), street()), 7)
    last = drive.run(0.15, predictions=[Obstacle.box(1, 5, (7, 0, 0))]).commands[-1]
    assert (last.status, last.input[1] < -1) == ("no_plan", True)
    for _ in range(pause - 1):
        drive.apply(last)
    drive.sample -= pause == 0
    statuses = [command.status for command in drive.run(1, predictions=[]).commands[-20:]]
    assert statuses == ["no_plan"] * waits + ["certified"] * (20 - waits)


def test_at_first_those_are_the_inputs_that_keep_the_speed(library_of):
    plan = Planner(library_of(1, 0, drag=0.01), street()).step(0, [0, 0, 0, 0.01, 7]).plan
    assert plan.feedforward[0] == pytest.approx([0, 0.01 * 7**2], abs=1e-4)


def test_no_certificate_is_issued_for_other_inputs_than_its_first_error_assumed(library_of):
    planner = Planner(library_of(2, 0), street())
    plan, supervisor = planner.step(0, [0, 0, 0, 0, 7]).plan, planner._supervisor
    other = np.array(plan.chain)
    other[0, ALPHA + 3] -= 1e-3
    issued = []
    for chain in (plan.chain, other):
        supervisor.begin_cycle(0)
        builder = supervisor.begin_proof(0, plan.feedforward[:2])
        assert builder.extend(chain)
        issued.append(builder.end_at_rest(0) is not None)
    assert issued == [True, False]


@pytest.mark.parametrize(
    ("delay", "message"), [(0.07, "Give 0.05 or 0.1"), (-0.05, "negative"), (100, "at most")]
)
def test_a_delay_that_cannot_be_proved_is_refused(tmp_path, data, delay, message):
    text = (data / "late-sedan.yaml").read_text().replace("DRAG", "0")
    (tmp_path / "late.yaml").write_text(f"{text}delay: {delay}\n")
    with pytest.raises(InputError, match=rf"late.yaml.*delay.*{message}"):
        Vehicle.load(tmp_path / "late.yaml")


def test_a_quadrotor_with_a_delay_starts_from_the_thrust_that_holds_it_and_hovers(tmp_path):
    shipped = Path(vehicle_models.__file__).parent / "shipped" / "quadrotor.yaml"
    (tmp_path / "late.yaml").write_text(shipped.read_text() + "delay: 0.02\n")
    (tmp_path / "recipe.yaml").write_text(  # this hop starts with another thrust than hovering does
        "vehicle: late.yaml\nduration: 0.8\ndegree: 2\n"
        "initial: {x: 0.1, z: 0.1, theta: 0.05, vx: 0.1, vz: 0.1, omega: 0.35}\n"
        "families: {hop: {end: {x: 0, z: 0.3, vx: 0, vz: 0, theta: 0, omega: 0}}}\n"
    )
    planner = Planner(build(tmp_path / "recipe.yaml", jobs=1).library, World())
    plan = planner.step(0, np.zeros(6)).plan
    assert plan.loop is not None
    assert plan.feedforward[0] == pytest.approx(0.027 * 9.8 / 2, rel=1e-5)

"""Drives `Planner` through random orders of its calls, and checks all that it calls certified.

The plant and the checks use NumPy and Shapely only, and of a certificate only its public arrays.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
import shapely
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from controller import Command, Goal, Lane, Obstacle, Planner, World
from controller.safety.supervisor import Supervisor
from offline import open_library

library = cache(open_library)
FORESIGHT = 12.0  # s for which others are predicted; then they vanish
SLACK = 1e-6  # for the plant's integration error


def sedan_rates(x, u, w):
    _, _, psi, delta, v = x
    return np.array([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta) / 2.5789, *(u + w)])


def quadrotor_rates(x, u, w):
    lift, spin = (u[0] + u[1]) / 0.027, (u[1] - u[0]) * 0.0397 / (np.sqrt(2) * 1.4e-5)
    return np.array([*x[3:], *(w + np.array([np.sin(x[2]) * lift, np.cos(x[2]) * lift - 9.8, spin]))])


@dataclass(frozen=True)
class Other:
    """A square or a rectangle that is at `place` at the time `since`, and moves steadily."""

    name: str
    size: tuple[float, float]
    place: tuple[float, float]
    velocity: tuple[float, float] = (0, 0)
    since: float = 0.0
    lasts: float = FORESIGHT

    def centres(self, times):
        return self.place + np.outer(times - self.since, self.velocity)

    def predicted(self):
        times = self.since + np.array([0, self.lasts])
        poses = np.column_stack([self.centres(times), [0, 0]])
        return Obstacle.box(
            *self.size, times=times, poses=poses, vanishes=self.lasts == FORESIGHT, name=self.name
        )

    def touches(self, areas, times):
        there = (times >= self.since) & (times <= self.since + self.lasts)
        centres, half = self.centres(times[there]), np.array(self.size) / 2
        return shapely.intersects(shapely.box(*(centres - half).T, *(centres + half).T), areas[there]).any()


class Vehicle(NamedTuple):
    """A plant and its task. Others are placed in multiples of `unit` (m), and are one long."""

    rates: object
    disturbances: tuple[float, ...]
    starts: list[list[float]]
    unit: float
    world: World
    parked: Other


VEHICLES = {
    "sedan": Vehicle(
        sedan_rates,
        (0.02, 0.5),
        [[0, 0, 0, 0, v] for v in (12, 0, 3)],
        4.0,
        World(
            shapely.box(-40, -1.75, 300, 5.25),
            lanes=[Lane([[-40, y], [300, y]], 12) for y in (0, 3.5)],
            goals=[Goal(shapely.box(90, -2, 110, 6))],
        ),
        Other("parked", (4, 1.8), (45, 0), lasts=600),
    ),
    "quadrotor": Vehicle(
        quadrotor_rates,
        (0.1, 0.1, 0.1),
        [[0, 0, 0, v, 0, 0] for v in (0, 0.5)],
        0.4,
        World(shapely.box(-4, -2, 8, 2)),
        Other("parked", (0.4, 0.4), (2, 0), lasts=600),
    ),
}


class Given(NamedTuple):
    measured: np.ndarray
    command: Command


def index_after(plan, periods):
    if periods < plan.steps or plan.loop is None:
        return min(periods, plan.steps)
    return plan.loop + (periods - plan.loop) % (plan.steps - plan.loop)


def turned(vectors, angles):
    x, y = np.moveaxis(vectors, -1, 0)
    return np.stack(
        [np.cos(angles) * x - np.sin(angles) * y, np.sin(angles) * x + np.cos(angles) * y], axis=-1
    )


def tracking_error(platform, plan, index, state):
    error = state - plan.reference[index]
    if platform.heading is not None:
        error[:2] = turned(error[:2], -plan.reference[index, platform.heading])
    return error


def follows_law(platform, plan, index, given):
    if index == plan.steps:
        return given.command.brake
    law = plan.feedforward[index] + plan.gains[index] @ tracking_error(platform, plan, index, given.measured)
    return not given.command.brake and np.allclose(given.command.input, law, rtol=0, atol=1e-9)


def tube_areas(platform, plan):
    """At each sample, the hull of the body at the corners of the tube in x, y and the angle."""
    errors = plan.centre[:, None, :3] + plan.radius[:, None, :3] * np.array(list(product([-1, 1], repeat=3)))
    if platform.heading is not None:
        errors[..., :2] = turned(errors[..., :2], plan.reference[:, 2:3])
    poses = plan.reference[:, None, :3] + errors
    corners = platform.bodies[0, [[0, 2], [1, 2], [1, 3], [0, 3]]]
    points = poses[:, :, None, :2] + turned(corners, platform.body_headings[0, 2] * poses[..., 2:])
    return shapely.convex_hull(shapely.linestrings(points.reshape(len(points), -1, 2)))


# Each other is ahead, aside, and its velocity along and across, in units and units per second.
OTHERS = st.sampled_from(
    [
        *[(ahead, 0, 0, 0) for ahead in (2.5, 4, 7)],  # stands in the way
        (5, 0, 1.5, 0),  # leads
        (-5, 0, 3, 0),  # follows
        (-3, 0, 1, 0),
        (14, 0.9, -3, 0),  # comes the other way
        (4, -2, 0, 1),  # crosses
        (0.3, -3, 0, 1),
    ]
)
NEWS = st.one_of(st.none(), st.lists(OTHERS, max_size=2))
FAULTS = st.sampled_from(["lost", "late", "wild", "repeated", "skipped"])


class Drive(RuleBasedStateMachine):
    """Each call of `step` or `control` is one sample, after which the plant moves on by a period."""

    def __init__(self, name, tally):
        super().__init__()
        self.vehicle, self.library, self.tally = VEHICLES[name], library(name), tally
        self.platform, self.period = self.library.platform, self.library.platform.period
        self.history, self.proposals, self.others = [], [], [self.vehicle.parked]
        self.areas = cache(lambda plan: tube_areas(self.platform, plan))
        self.is_watched = self.has_failed = False  # under a plan; after an alarm

    @initialize(start=st.integers(0, 5), recover=st.booleans(), seed=st.integers(0, 99))
    def begin(self, start, recover, seed):
        self.state = np.array(self.vehicle.starts[start % len(self.vehicle.starts)], dtype=float)
        self.rng, self.recover = np.random.default_rng(seed), recover
        world = replace(self.vehicle.world, obstacles=[self.vehicle.parked.predicted()])
        self.planner = Planner(self.library, world, recover=recover)
        self.step(None, 1)

    @rule(news=NEWS, samples=st.sampled_from([1, 2, 9]))
    def step(self, news, samples):
        self.sample(self.planner.step, predictions=self.predictions(news))
        for _ in range(samples - 1):
            if self.history[-1].command.fallback in (None, "proved_chain"):  # a fruitless search is slow
                self.sample(self.planner.step)

    @rule(samples=st.sampled_from([1, 2, 3, 30]))
    def control(self, samples):
        for _ in range(samples):
            self.sample(self.planner.control)

    @precondition(lambda self: self.is_watched)  # a first plan has nothing to hold a measurement against
    @rule(fault=FAULTS, call=st.sampled_from(["step", "control"]))
    def bad_sample(self, fault, call):
        if fault == "skipped":
            self.move(Given(np.full_like(self.state, np.nan), self.history[-1].command))
        self.sample(getattr(self.planner, call), fault)

    @rule(lead=st.integers(1, 4), news=NEWS, wait=st.one_of(st.none(), st.integers(0, 4)))
    def propose(self, lead, news, wait):
        """With `wait`, adopt the proposal after so many samples: early, on time or late."""
        proposal = self.planner.propose(lead, predictions=self.predictions(news))
        self.proposals.append(proposal)
        if proposal.plan is not None:
            self.check_clearance(proposal.plan, self.time - self.period)
        if wait is not None:
            self.control(wait)
            self.adopt(0)

    @precondition(lambda self: self.proposals)
    @rule(age=st.integers(0, 2))
    def adopt(self, age):
        """Any proposal may come again, or long after newer ones."""
        proposal = self.proposals[-1 - age % len(self.proposals)]
        is_adopted = self.planner.adopt(self.time, proposal)
        self.tally["adopted" if is_adopted else "refused"] += 1
        if is_adopted:
            self.check_clearance(proposal.plan, self.time)

    @rule(then_step=st.booleans())
    def reset(self, then_step):
        self.planner.reset()
        self.is_watched = self.has_failed = False
        if then_step:
            self.step(None, 1)

    @property
    def time(self):
        return len(self.history) * self.period

    def predictions(self, news):
        if news is None:
            return None
        unit, since = self.vehicle.unit, self.time - self.period
        fresh = [
            Other(f"other {k}", (unit, 0.45 * unit), tuple(self.state[:2] + row[:2]), tuple(row[2:]), since)
            for k, row in enumerate(unit * np.array(news))
        ]
        self.others = [self.vehicle.parked, *fresh]
        return [other.predicted() for other in fresh]

    def sample(self, call, fault=None, **options):
        stamp, measured = (
            self.time,
            self.state + self.platform.noise * self.rng.choice([-1, 1], len(self.state)),
        )
        if fault in ("lost", "wild"):
            measured[self.rng.integers(len(measured))] += (
                np.nan if fault == "lost" else self.rng.choice([-3, 3])
            )
        elif fault == "late":
            stamp += 0.4 * self.period
        elif fault == "repeated":
            stamp, measured = stamp - self.period, self.history[-1].measured
        given = Given(measured, command := call(stamp, measured.copy(), **options))
        is_certified = command.status == "certified"
        assert (command.plan is not None) == (command.fallback is None) == is_certified
        assert np.isfinite(command.input).all()
        if is_certified:
            assert self.recover or not self.has_failed, "certified again, with no reset and no recovery"
            self.check(command.plan, given)
            self.tally["recovered"] += self.has_failed
        self.tally[str(command.status)] += 1
        self.is_watched, self.has_failed = is_certified, command.status == "left_model"
        self.move(given)

    def move(self, given):
        self.history.append(given)
        if given.command.brake and abs(self.state[4]) <= 0.3:
            self.state = self.state * (1, 1, 1, 1, 0)
            return
        u, h, rates = given.command.input, self.period / 2, self.vehicle.rates
        w = self.vehicle.disturbances * self.rng.choice([-1, 1], len(self.vehicle.disturbances))
        for _ in range(2):
            k1 = rates(self.state, u, w)
            k2 = rates(self.state + h / 2 * k1, u, w)
            k3 = rates(self.state + h / 2 * k2, u, w)
            self.state = self.state + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(self.state + h * k3, u, w))

    def check(self, plan, given):
        elapsed = round((self.time - plan.start) / self.period)
        index = index_after(plan, elapsed)
        assert elapsed >= 0 and given.command.sample == index
        assert follows_law(self.platform, plan, index, given), "the input is not the law's"
        if not self.history or plan is not self.history[-1].command.plan:
            for periods, earlier in enumerate(self.history[len(self.history) - elapsed :]):
                agrees = follows_law(self.platform, plan, index_after(plan, periods), earlier)
                assert agrees, "the plan disagrees with an earlier input"
        if given.command.brake:
            assert abs(self.state[4]) <= 0.3, "the brake is set at speed"
        else:
            error = tracking_error(self.platform, plan, index, self.state) - plan.centre[index]
            assert (np.abs(error) <= plan.radius[index] + SLACK).all(), "the true state is outside the tube"
        self.check_clearance(plan, self.time)

    def check_clearance(self, plan, since):
        first = max(0, round((since - plan.start) / self.period))
        rests_from = plan.steps if plan.loop is None else plan.loop
        moving = np.arange(first, rests_from)
        resting = np.arange(max(first, rests_from), first + FORESIGHT / self.period, 4).astype(int)
        areas = self.areas(plan)
        assert shapely.covers(self.vehicle.world.road, areas[moving]).all(), "the plan leaves the road"
        for other in self.others:
            assert not other.touches(areas[moving], plan.start + moving * self.period), (
                f"the plan hits {other}"
            )
        if plan.clear_at_rest:
            at_rest = areas[[index_after(plan, periods) for periods in resting.tolist()]]
            for other in self.others:
                is_hit = other.touches(at_rest, plan.start + resting * self.period)
                assert not is_hit, f"not clear at rest of {other}"


def explore(name, examples):
    tally = Counter()
    options = settings(
        max_examples=examples, stateful_step_count=20, phases=[Phase.generate], report_multiple_bugs=False
    )
    run_state_machine_as_test(lambda: Drive(name, tally), settings=options)
    return tally


@pytest.mark.parametrize(("name", "examples"), [("sedan", 20), ("quadrotor", 25)])
def test_whatever_is_certified_is_true(name, examples):
    tally = explore(name, examples)
    assert all(tally[event] for event in ("left_model", "no_plan", "recovered", "adopted", "refused")), tally
    assert tally["certified"] > 10 * examples, tally


def test_a_supervisor_that_ignores_predictions_is_caught(monkeypatch):
    monkeypatch.setattr(Supervisor, "predict", lambda *_: None)
    with pytest.raises(AssertionError, match=r"the plan hits|not clear at rest"):
        explore("sedan", 40)


def other_input(drive):
    def control(*arguments):
        command = drive.planner.control(*arguments)
        return replace(command, input=command.input + 1e-6)

    drive.sample(control)


def other_past(drive):
    drive.history = [Given(measured + 0.01, command) for measured, command in drive.history]
    drive.propose(1, None, wait=0)
    drive.control(1)


def other_state(drive):
    drive.sample(lambda time, measured: (drive.state.put(1, 1), drive.planner.control(time, measured))[1])


def untold_follower(drive):
    drive.predictions([(-12, 0, 3, 0)])
    drive.control(1)


@pytest.mark.parametrize(
    ("falsify", "message"),
    [
        (other_input, "not the law's"),
        (other_past, "an earlier input"),
        (other_state, "outside the tube"),
        (untold_follower, "not clear at rest"),
    ],
)
def test_each_check_can_fail(falsify, message):
    drive = Drive("sedan", Counter())
    drive.begin(start=0, recover=False, seed=0)
    drive.step(None, 2)
    with pytest.raises(AssertionError, match=message):
        falsify(drive)

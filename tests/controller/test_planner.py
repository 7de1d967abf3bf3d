"""The planner through its public names."""

import gc
import sys

import numba
import numpy as np
import pytest
import shapely
from shapely import affinity

from controller import Goal, Lane, Obstacle, Planner, Predictions, World
from controller.replanning import proposing
from zonoplan._base.errors import InputError

FRONT = 1.4227 + 4.508 / 2
GOAL = Goal(shapely.box(150, -1.75, 170, 1.75))


def street(*obstacles, lanes=(0.0,), goals=(GOAL,), **options):
    road = shapely.box(-20, -1.75, 400, max(lanes) + 1.75)
    return World(
        road, obstacles, [Lane(np.array([[-20, y], [400, y]]), 12.0) for y in lanes], goals, **options
    )


def test_on_a_free_road_it_keeps_its_lane_and_the_lanes_speed(sedan, loop_of):
    loop = loop_of(Planner(sedan, street(lanes=(0, 3.5))), [0, 0, 0, 0, 0]).run(12)
    states = np.array(loop.states)
    assert loop.statuses == {"certified"}
    assert np.abs(states[:, 1]).max() < 0.25
    assert loop.state[4] == pytest.approx(12, abs=1.5)
    assert sum(command.replanned for command in loop.commands) == 120
    assert {command.plan.ending for command in loop.commands} == {"rest"}


def test_it_stops_before_a_block_and_names_it(sedan, loop_of):
    planner = Planner(sedan, street(Obstacle.box(2, 3.5, (61, 0, 0), name="wall")))
    loop = loop_of(planner, [0, 0, 0, 0, 15]).run(20)
    assert loop.statuses == {"certified"}
    assert 45 < loop.state[0] + FRONT < 60
    assert loop.commands[-1].brake
    assert planner.waiting
    assert planner.hindrance.obstacle == "wall"


@pytest.mark.parametrize(("gap", "is_tight"), [(1.8, True), (2.2, False)])
def test_a_tight_plan_for_a_distant_goal_is_doubtful(sedan, gap, is_tight):
    posts = [Obstacle.box(1, 1, (100, side * (gap + 1) / 2, 0)) for side in (1, -1)]
    planner = Planner(sedan, street(*posts, goals=[Goal(shapely.box(170, -2, 190, 2))]))
    planner.step(0.0, [0, 0, 0, 0, 12])
    nominal = planner._scheduler.nominal
    assert nominal.arrival < np.inf
    assert nominal.doubtful == is_tight


@pytest.mark.parametrize("tick", [None, 1e-12, 0.4, 1.0, 100.0])
@pytest.mark.parametrize("window", [None, (5.01, 5.04), (0, 0), (-9, -1), (3, np.inf), (1e9, 1e30)])
def test_a_link_may_hold_no_instant_at_which_the_goal_counts(sedan, tick, window):
    world = street(goals=[Goal(shapely.box(5, -1.75, 170, 1.75), time=window)], tick=tick)
    assert Planner(sedan, world).step(0.0, [0, 0, 0, 0, 10]).status == "certified"


def test_without_a_goal_it_comes_to_rest(sedan, loop_of):
    loop = loop_of(Planner(sedan, World()), [0, 0, 1, 0.01, 20]).run(15)
    assert loop.statuses == {"certified"}
    assert loop.commands[-1].brake


def test_when_every_later_search_fails_it_still_comes_to_rest(sedan, loop_of, monkeypatch):
    planner = Planner(sedan, street(Obstacle.box(2, 3.5, (61, 0, 0))))
    loop = loop_of(planner, [0, 0, 0, 0, 15]).run(0.05)
    monkeypatch.setattr("controller.replanning.cycle.Cycles.next", lambda *_: None)
    loop.run(10)
    assert loop.statuses == {"certified"}
    assert len({id(command.plan) for command in loop.commands}) == 1
    assert loop.commands[-1].brake
    assert loop.state[0] + FRONT < 60


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ([49, 0, 0, 0, 0], "in collision with obstacle van"),
        ([0, 1.2, 0, 0, 5], "off the road"),
        ([0, 30, 0, 0, 5], "off the road"),
        ([0, 0, 0, 0, 70], "outside the initial set of every primitive"),
        ([40, 0, 0, 0, 20], "obstacle van"),
        ([0, 0, np.nan, 0, 5], "psi is nan"),
    ],
)
def test_a_hopeless_start_gives_no_plan_with_the_cause(sedan, state, cause):
    command = Planner(sedan, street(Obstacle.box(4, 2, (50, 0, 0), name="van"))).step(0.0, state)
    assert (command.status, command.plan) == ("no_plan", None)
    assert cause in command.cause
    assert np.isfinite(command.input).all()


def test_a_chain_ends_with_the_world_only_if_that_is_allowed_and_none_rests(sedan):
    tailgater = Obstacle.box(4, 2, times=[0, 9], poses=[[-4, 0, 0], [104, 0, 0]], vanishes=True)
    start = [0, 0, 0, 0, 12]
    road = shapely.box(-20, -1.2, 45, 1.2)
    endings = [
        getattr(
            Planner(sedan, World(road, obstacles, ends_at=end, goals=[Goal(time=(3, 3))]))
            .step(0, start)
            .plan,
            "ending",
            None,
        )
        for obstacles, end in [([tailgater], 3.0), ([tailgater], None), ([], 3.0)]
    ]
    assert endings == ["horizon", None, "rest"]


def test_a_changed_prediction_is_met_by_a_new_plan(sedan, loop_of):
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0, 12]).run(1.05)
    old, x = loop.commands[-1].plan, loop.state[0] + FRONT + 15
    assert old.reference[-1, 0] + FRONT > x
    loop.step(predictions=Predictions.boxes([0], [[[x + 1, 0, 0]]], [[2, 3]]))
    loop.run(6)
    assert loop.statuses == {"certified"}
    assert max(state[0] for state in loop.states) + FRONT < x


def test_a_changed_prediction_that_no_plan_avoids_is_reported_at_once(sedan, loop_of):
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0, 12]).run(1)
    command = loop.step(
        predictions=[Obstacle.box(1, 3, times=[0], poses=[[loop.state[0] + 7, 0, 0]], name="deer")]
    )
    assert (command.status, command.plan) == ("left_model", None)
    assert "deer" in command.cause


def test_it_drives_on_once_a_block_is_no_longer_predicted(sedan, loop_of):
    block = Obstacle.box(2, 3, times=[0], poses=[[20, 0, 0]])
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0, 5]).run(0.05, predictions=[block]).run(12)
    assert loop.commands[-1].brake
    loop.step(predictions=[])
    assert loop.run(10).state[0] > 30
    assert loop.statuses == {"certified"}


@pytest.mark.parametrize(
    ("origin", "turn", "laps"), [(5e6, 0.0, 0), (0.0, np.pi, 0), (0.0, 0.0, -3), (5e6, 3.0, 2)]
)
def test_the_place_and_the_heading_do_not_matter(sedan, loop_of, origin, turn, laps):
    def drive(origin, turn, laps):
        def moved(shape):
            return affinity.translate(affinity.rotate(shape, turn, (0, 0), use_radians=True), origin, origin)

        lanes = [
            Lane(shapely.get_coordinates(moved(shapely.LineString([(-20, y), (400, y)]))), 12)
            for y in (0, 3.5)
        ]
        van = Obstacle(shapely.get_coordinates(moved(shapely.box(40, -1, 45, 1))))
        goal = Goal(moved(shapely.box(90, -1, 94, 1)), (8, 8), heading=(turn - 0.1, turn + 0.1))
        world = World(moved(shapely.box(-20, -1.75, 400, 5.25)), [van], lanes, [goal])
        start = [origin, origin, turn + 2 * np.pi * laps, 0, 12]
        state = loop_of(Planner(sedan, world), start, roughness=0).run(8).state
        return (state[0] - origin + 1j * (state[1] - origin)) * np.exp(-1j * turn)

    plain = drive(0.0, 0.0, 0)
    assert 90 < plain.real + 1.4227 < 94
    assert drive(origin, turn, laps) == pytest.approx(plain, abs=0.01)


def test_a_route_and_a_cost_of_the_users_own_are_followed(sedan, loop_of):
    world = street(lanes=(0, 3.5), goals=[Goal(time=(60, 60))])
    routed = Planner(sedan, world, route=[[0, 0], [20, 0], [50, 3.5], [400, 3.5]])
    slowed = Planner(sedan, world, cost=lambda _times, _positions, speeds: 5 * (speeds - 5) ** 2)
    assert loop_of(routed, [0, 0, 0, 0, 10]).run(8).state[1] == pytest.approx(3.5, abs=0.3)
    # The search's coarse levels of acceleration make the speed swing by a metre per second or more.
    speeds = np.array(loop_of(slowed, [0, 0, 0, 0, 10]).run(15).states)[40:, 4]
    assert speeds.mean() == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("lead", [1, 2, 5])
def test_planning_may_take_time(sedan, loop_of, lead):
    planner = Planner(sedan, street(Obstacle.box(4, 2, (50, 0, 0)), lanes=(0, 3.5)))
    loop, adopted = loop_of(planner, [0, 0, 0, 0, 0]).run(0.05), 0
    while loop.time < 14:
        proposal = planner.propose(lead)
        for _ in range(lead - 1):
            loop.apply(planner.control(loop.time, loop.measure()))
        adopted += planner.adopt(loop.time, proposal)
        loop.apply(planner.control(loop.time, loop.measure()))
    assert loop.statuses == {"certified"}
    assert loop.state[0] > 100
    assert adopted > 0.9 * 280 / lead


def test_a_late_proposal_is_refused(sedan, loop_of):
    planner = Planner(sedan, street())
    loop = loop_of(planner, [0, 0, 0, 0, 10]).run(0.05)
    proposal = planner.propose(1)
    loop.apply(planner.control(loop.time, loop.measure()))
    assert proposal.plan is not None
    assert not planner.adopt(loop.time, proposal)
    assert not planner.adopt(proposal.due, proposal)


def test_a_deadline_that_has_passed_ends_all_searching(sedan, loop_of, monkeypatch):
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0, 10]).run(0.05)
    monkeypatch.setattr(proposing, "Search", None)
    assert loop.run(25, deadline=0.0).statuses == {"certified"}


def test_nothing_compiles_or_opens_a_file_in_the_loop(sedan, loop_of):
    planner = Planner(sedan, street(Obstacle.box(4, 2, (50, 0, 0)), lanes=(0, 3.5)))
    loop, opened, watching = loop_of(planner, [0, 0, 0, 0, 10]), [], [True]
    sys.addaudithook(lambda event, details: watching and event == "open" and opened.append(details))
    with numba.core.event.install_recorder("numba:compiler_lock") as compiles:
        loop.run(10)
        loop.run(15, predictions=Predictions.boxes([0, 1], [[[0, 9, 0], [1, 9, 0]]], [[4, 2]]))
        loop.state[1] += 5
        loop.run(1)
    watching.clear()
    assert loop.statuses == {"certified", "left_model"}
    assert (opened, compiles.buffer) == ([], [])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: World(road=shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])), "make_valid"),
        (lambda: Goal(time=(3, 2)), "lowest, highest"),
        (lambda: Lane(np.zeros((1, 2))), r"2 or more, 2\), found \(1, 2"),
        (lambda: Obstacle.box(1, 1, times=[1, 1]), "later than"),
        (lambda: Predictions.boxes([0], [[[0, np.nan, 0]]], [[1, 1]]), "finite"),
        (lambda: Predictions.boxes([0, 1], np.zeros((3, 2, 3)), np.ones((2, 2))), r"\(3, 2\), found \(2, 2"),
    ],
)
def test_a_malformed_world_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_it_cruises_until_a_goal_in_time_and_stops_only_then(sedan, loop_of):
    loop = loop_of(Planner(sedan, street(goals=[Goal(time=(3, 3))])), [0, 0, 0, 0, 12]).run(2.5)
    assert loop.state[4] > 10
    assert loop.run(15).commands[-1].brake


def test_predictions_that_come_while_there_is_no_plan_are_kept(sedan, loop_of):
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0, 12]).run(0.05)
    deer = Obstacle.box(1, 3, times=[0], poses=[[9, 0, 0]], name="deer")
    assert loop.step(predictions=[deer], seen={"deer": (9, 0, 0)}).status == "left_model"
    loop.planner.reset()
    assert loop.step().status == "no_plan"


def test_the_hindrance_keeps_its_name_when_the_predictions_change(sedan, loop_of):
    lorry = Obstacle.box(2, 3, times=[0], poses=[[30, 0, 0]], name="lorry")
    loop = loop_of(Planner(sedan, street(lorry)), [0, 0, 0, 0, 5]).run(0.05)
    loop.step(predictions=Predictions.boxes([0], [], []))
    assert loop.planner.hindrance.obstacle == "lorry"


@pytest.fixture
def about_to_move_off(sedan):
    """A planner whose first plan sets the brake, while its guide waits for a gate that is gone by t = 0.7."""
    gate = Obstacle.box(0.2, 3.5, times=[0, 0.7], poses=[[FRONT + 0.35, 0, 0]] * 2, vanishes=True)
    planner = Planner(sedan, street(gate))
    assert planner.step(0.0, [0, 0, 0, 0, 0.02]).brake
    return planner


def test_no_plan_starts_from_a_speed_that_the_brake_has_since_removed(about_to_move_off):
    assert about_to_move_off.propose(2).plan is None
    about_to_move_off.control(0.05, np.zeros(5))
    assert about_to_move_off.propose(2).plan is not None


@pytest.mark.parametrize("is_blocked", [False, True])
def test_a_plan_that_is_adopted_early_takes_over_when_due_unless_it_is_blocked(about_to_move_off, is_blocked):
    planner = about_to_move_off
    for sample in range(1, 16):
        planner.control(0.05 * sample, np.zeros(5))
    proposal = planner.propose(4)
    assert proposal.plan.start == pytest.approx(0.95)
    assert planner.adopt(0.75, proposal)
    if is_blocked:
        planner.propose(1, [Obstacle.box(0.2, 3, times=[0], poses=[[FRONT + 0.25, 0, 0]])])
    commands = [planner.control(0.05 * sample, np.zeros(5)) for sample in range(16, 20)]
    assert {command.status for command in commands} == {"certified"}
    assert [command.brake for command in commands] == [True, True, True, is_blocked]


def test_searches_are_freed_without_the_garbage_collector(sedan, loop_of):
    loop = loop_of(Planner(sedan, street(Obstacle.box(2, 3.5, (30, 0, 0))), budget=50), [0, 0, 0, 0, 5])
    gc.collect()
    gc.disable()
    try:
        loop.run(20)
        assert sum(isinstance(thing, proposing.Search) for thing in gc.get_objects()) <= 1
    finally:
        gc.enable()


def test_it_stops_a_vehicle_that_rolls_backward_and_then_drives_only_forward(sedan, loop_of):
    loop = loop_of(Planner(sedan, street()), [0, 0, 0, 0.05, -2.3]).run(4)
    speeds = np.array(loop.states)[:, 4]
    assert loop.statuses == {"certified"}
    assert speeds[20:].min() > -0.3
    assert speeds[-1] > 2

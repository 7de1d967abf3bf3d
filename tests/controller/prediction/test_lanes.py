"""Others that change lanes, take branches, cut bends or follow us, all within the assumptions."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import BEHAVIOURS, Lane, TrackedObject
from controller.prediction import traffic as traffic_module
from controller.prediction.corridors import Ego
from controller.prediction.traffic import Predictor
from controller.safety.chain import frame_of
from controller.safety.collision import CLEAR
from controller.safety.perception import Hazards
from offline import open_library

STEP, CAR, LENGTH, WIDTH = 0.05, BEHAVIOURS["car"], 4.5, 1.8
AWAY = Ego(-300.0, -300.0, 1.0, 0.0, 2.25, 0.8, 0.0)
STRAIGHT = [Lane([(-300, y), (400, y)], 15) for y in (0, 3.5)]


@cache
def sedans_frame():
    return frame_of(open_library("sedan"))


def predicted(lanes, *objects, ego=AWAY, behaviours=None):
    predictor = Predictor(lanes, behaviours)
    return predictor.update(predictor.report_of(objects), 0.0, 0.0, ego, 10.0, 2000.0)[0]


def car(place, speed, heading=0.0):
    return TrackedObject("car", place.real, place.imag, heading, speed, LENGTH, WIDTH)


def reaches(traffic, point, time):
    sweep = np.array([[[point.real, point.imag, point.real, point.imag, 1, 0, 1e-6, 1e-6]]])
    return Hazards(traffic).first_met(sedans_frame()._replace(period=1e-9), sweep, time, 0.0) != CLEAR


def outline(place, heading):
    along, aside = np.meshgrid([-LENGTH / 2, 0, LENGTH / 2], [-WIDTH / 2, WIDTH / 2])
    return place + np.exp(1j * heading) * (along + 1j * aside).ravel()


def is_refused(traffic, places):
    """Whether the sedan may not drive through these places, a step apart, with the heading 0."""
    frame, places = sedans_frame()._replace(period=STEP), np.asarray(places, dtype=complex)
    back, front, right, left = frame.bodies[0]
    rows = [
        [[a.real, a.imag, b.real, b.imag, 1, 0, (front - back) / 2, (left - right) / 2]]
        for a, b in pairwise(places)
    ]
    return Hazards(traffic).first_met(frame, np.array(rows), 0.0, 0.0) != CLEAR


def on_bend(way, offset, radius):
    """To the left of a line that runs along x to the origin, turns by a right angle, and runs on."""
    turned = np.clip(way, 0, abs(radius) * math.pi / 2)
    direction = np.exp(1j * turned / radius)
    return 1j * radius * (1 - direction) + (way - turned + 1j * offset) * direction


def bent_lanes(radius, offset, speeds):
    """The three parts of such a lane, and a branch that goes straight on."""
    end = abs(radius) * math.pi / 2
    parts = [np.array([-100.0, 0]), np.linspace(0, end, 60), np.array([end, 500])]
    lines = [*(on_bend(ways, offset, radius) for ways in parts), np.array([0, 500]) + 1j * offset]
    return [Lane(np.column_stack([z.real, z.imag]), v) for z, v in zip(lines, speeds, strict=True)]


@settings(max_examples=150)
@given(st.integers(0, 2**31))
def test_a_car_that_changes_lanes_and_takes_branches_stays_in_its_set(seed):
    rng = np.random.default_rng(seed)
    radius, later = rng.choice([-1, 1]) * rng.uniform(20, 60), rng.choice([12, 25])
    lanes = [lane for y in (0, 3.5) for lane in bent_lanes(radius, y, (12, later, later, later))]
    road = shapely.union_all([shapely.LineString(lane.points).buffer(1.75) for lane in lanes])
    radius = radius if rng.random() < 0.8 else 1e9  # it goes straight on
    start, goal = rng.choice([-0.7, 0.7, 2.8, 4.2], 2)
    way, since = rng.uniform(-30, 10), rng.uniform(0, 60)
    ways = way + np.arange(0, 250, 0.05)
    share = np.clip((ways - way - since) / 30, 0, 1)
    path = on_bend(ways, start + (goal - start) * (1 - np.cos(np.pi * share)) / 2, radius)
    gone = np.append(0, np.abs(np.diff(path)).cumsum())
    headings = np.unwrap(np.angle(np.gradient(path)))
    # Its speed along the lane falls by no more than `braking`, so a car that swerves has less to brake with.
    hardest = CAR.braking * (1 if start == goal or since > 25 else 0.8)
    speed, driven, push = rng.uniform(5, 15), 0.0, rng.choice([-hardest, CAR.acceleration])
    traffic = predicted(lanes, car(path[0], speed, headings[0]))
    for k in range(120):
        place, heading = np.interp(driven, gone, path), np.interp(driven, gone, headings)
        points = outline(place, heading)
        if not shapely.contains_xy(road, points.real, points.imag).all():
            break  # it has broken `lanes`
        assert all(reaches(traffic, point, k * STEP) for point in points)
        push = rng.choice([-hardest, CAR.acceleration]) if rng.random() < 0.005 else push
        limit = CAR.speeding * (later if np.interp(driven, gone, ways) > 0 else 12)
        after = min(max(speed + push * STEP, 0), limit)
        seconds = min(STEP, speed / hardest) if after == 0 else STEP
        driven, speed = driven + (speed + after) / 2 * seconds, after


@settings(max_examples=150)
@given(st.integers(0, 2**31))
def test_a_follower_that_responds_never_meets_the_closest_lane_change_that_is_accepted(seed):
    rng, times = np.random.default_rng(seed), STEP * np.arange(161)
    theirs, ours, begins, stops = rng.uniform((3, 3, 0, 3), (19, 15, 1, 4))
    braked = np.clip(times - stops, 0, ours / 6)
    places = ours * np.minimum(times, stops) + (ours - 3 * braked) * braked
    places = places + 3.5j * np.clip((times - begins) / 2, 0, 1)
    ego = AWAY._replace(x=0.0, y=0.0, speed=ours)
    refused, accepted = 0.0, 250.0
    for _ in range(14):
        gap = (refused + accepted) / 2
        traffic = predicted(STRAIGHT, car(3.5j - gap, theirs), ego=ego)
        refused, accepted = (gap, accepted) if is_refused(traffic, places) else (refused, gap)
    back, front, right, left = sedans_frame().bodies[0]
    entered = begins + 2 * (1.75 - (left - right) / 2) / 3.5
    fine = np.arange(0, 8, 1e-3)
    responds = entered + CAR.reaction
    speeds = np.minimum(theirs + CAR.acceleration * np.minimum(fine, responds), 15 * CAR.speeding)
    speeds = np.maximum(speeds - CAR.response * np.maximum(fine - responds, 0), 0)
    noses = LENGTH / 2 - accepted + 1e-3 * speeds.cumsum()
    room = (np.interp(fine, times, places.real) - (front - back) / 2 - noses)[fine >= entered].min()
    assert 0 < room < 9  # each period by which the entry is found late costs up to 2 m


@pytest.mark.parametrize(("offset", "push"), [(0.7, CAR.acceleration), (-0.7, -CAR.braking)])
def test_the_inside_of_a_bend_is_shorter_and_the_outside_longer(offset, push):
    lanes, seconds = bent_lanes(20, 0, [40] * 4)[:3], 1.5
    traffic = predicted(lanes, car(on_bend(0.0, offset, 20), 15))
    angle = (15 + push * seconds / 2) * seconds / (20 - offset)
    assert all(reaches(traffic, p, seconds) for p in outline(on_bend(20 * angle, offset, 20), angle))


def test_a_car_may_take_the_inner_lane_through_a_bend_and_come_back():
    lanes = [lane for y in (0, 3.5) for lane in bent_lanes(20, y, [40] * 4)[:3]]
    traffic = predicted(lanes, car(-30 + 0j, 15))
    beyond = 15 * 5 + 2 * 5**2 - 30 - (20 - 4.2) * math.pi / 2 - 0.8  # two changes of lane cost the last
    assert reaches(traffic, on_bend(10 * math.pi + beyond + LENGTH / 2, 0.7, 20), 5.0)


def test_a_car_may_speed_up_on_a_faster_lane_ahead():
    lanes = [Lane([(-50, 0), (5, 0)], 8), Lane([(5, 0), (400, 0)], 30)]
    assert reaches(predicted(lanes, car(0j, 10)), 5 + 10 * 3 + 2 * 3**2 + 0j, 3.5)


@pytest.mark.parametrize(("gap", "end"), [(0.8, 40 - 16 - LENGTH / 2), (-0.8, 40 + 8 + LENGTH / 2)])
def test_lanes_that_gape_or_overlap_do_not_shift_the_set(gap, end):
    lanes = [Lane([(-50, 0), (5, 0)], 30), Lane([(5 + gap, 0), (400, 0)], 30)]
    assert reaches(predicted(lanes, car(0j, 20)), end + 0j, 2.0)


def test_a_lane_keeps_its_edge_where_its_line_is_simplified():
    lanes = [Lane([(-50, 0), (20, 0.019), (90, 0)], 15)]
    assert reaches(predicted(lanes, car(0j, 10)), 20 + 1.765j, 2.0)


def test_a_square_body_reaches_further_once_it_turns():
    traffic = predicted(STRAIGHT, car(0j, 0)._replace(length=2, width=2))
    assert reaches(traffic, -1.35 + 0j, 1.0)


def test_a_car_has_less_speed_along_a_lane_that_it_enters_at_an_angle():
    slant = np.exp(0.7j)
    lanes = [STRAIGHT[0], Lane([(z.real, z.imag) for z in 4.5 + slant * np.array([-50, 50])], 15)]
    traffic = predicted(lanes, car(0j, 16))
    stop = (-4.5 / slant).real + (16 * slant.real) ** 2 / 16
    assert reaches(traffic, 4.5 + slant * stop, 3.0)


def test_traffic_that_comes_across_is_not_behind_us_and_may_change_lanes():
    traffic = predicted(STRAIGHT, car(3.5j, 10), ego=AWAY._replace(x=30.0, y=-10.0, cos=0.0, sin=1.0))
    assert reaches(traffic, 30 + 0j, 3.0)


def test_a_leader_on_a_ring_is_no_follower():
    ring = 15j * (1 - np.exp(1j * np.linspace(0, math.tau, 100)))
    leader = car(ring[12], 5, 12 * math.tau / 99)
    lanes, ego = [Lane(np.column_stack([ring.real, ring.imag]), 10)], AWAY._replace(x=0.0, y=0.0, speed=8.0)
    assert reaches(predicted(lanes, leader, ego=ego), ring[22], 2.0)


def test_we_may_not_reverse_into_a_follower():
    traffic = predicted(STRAIGHT, car(-7 + 0j, 0), ego=AWAY._replace(x=0.0, y=0.0))
    assert is_refused(traffic, np.linspace(0, -3, 60))
    assert not is_refused(traffic, np.linspace(0, -2, 60))
    assert not is_refused(traffic, np.linspace(0, 0.1, 60))


def test_a_car_that_we_are_still_passing_is_no_follower():
    traffic = predicted(STRAIGHT, car(-0.5 - 1.5j, 0), ego=AWAY._replace(x=0.0, y=0.5, speed=1.0))
    assert reaches(traffic, 1.5 - 0.7j, 0.1)


def test_a_car_responds_no_harder_than_it_can_brake():
    behaviours, ego = (
        {"car": replace(CAR, braking=1, acceleration=0, reaction=0)},
        AWAY._replace(x=40.0, y=0.0),
    )
    traffic = predicted(STRAIGHT, car(3.5j, 15), ego=ego, behaviours=behaviours)
    assert is_refused(traffic, 40 + 3.5j * np.clip(np.arange(120) / 10, 0, 1))


def test_objects_whose_pieces_do_not_fit_can_still_speed_up(monkeypatch):
    monkeypatch.setattr(traffic_module, "_PIECES", 1)
    monkeypatch.setattr(traffic_module, "_MOST_PIECES", 1)
    traffic = predicted(STRAIGHT, car(-80 + 0j, 0), car(100 + 0j, 0)._replace(name="other"))
    assert reaches(traffic, 108 + 0j, 2.0)


@pytest.mark.parametrize("change", [{"length": 6.0}, {"kind": "person"}])
def test_old_sets_do_not_vouch_for_what_turns_out_larger_or_livelier(change):
    predictor, crate = Predictor([], None), car(0j, 0)._replace(kind="static")
    first, same, changed = (
        predictor.update(predictor.report_of([each]), 0.1 * k, 0.0, AWAY, 10.0, 500.0)[0]
        for k, each in enumerate([crate, crate, crate._replace(**change)])
    )
    assert first.vouches_for(same, 0.0).all()
    assert not first.vouches_for(changed, 0.0).any()

"""Adversaries that keep to the assumptions never leave their sets. Those that do not are named."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import BEHAVIOURS, Behaviour, Lane, TrackedObject
from controller.prediction.corridors import Ego
from controller.prediction.traffic import Predictor
from controller.safety.chain import frame_of
from controller.safety.collision import CLEAR
from controller.safety.hazards import UNFORESEEN
from controller.safety.perception import Hazards
from offline import open_library
from zonoplan import InputError

STEP, CAR = 0.05, BEHAVIOURS["car"]
AWAY = Ego(0.0, -60.0, 1.0, 0.0, 2.25, 0.8, 0.0)
ARC = np.array([(50 + 30 * math.sin(a), 30 - 30 * math.cos(a)) for a in np.linspace(0, math.pi / 2, 25)])
FORK = [
    Lane([(-100, 0), (50, 0)], 15),
    Lane([(50, 0), (400, 0)], 15),
    Lane(ARC, 15),
    Lane([(80, 30), (80, 400)], 15),
    Lane([(-100, -3.5), (400, -3.5)], 15),
]
ROUTES = [shapely.LineString([(-100, 0), (400, 0)]), shapely.LineString([(-100, 0), *ARC, (80, 400)])]


@cache
def sedans_frame():
    return frame_of(open_library("sedan"))


def predicted(objects, ego=AWAY, time=0.0, predictor=None):
    predictor = predictor or Predictor(FORK, None)
    return predictor.update(predictor.report_of(objects), time, 0.0, ego, 10.0, 500.0)


def reaches(traffic, point, time, size=1e-6):
    """Whether the certifier's own test finds a tiny body at a point and a time."""
    sweep = np.array([[[*point, *point, 1, 0, size, size]]], dtype=float)
    frame = sedans_frame()._replace(period=1e-9)
    return Hazards(traffic).first_met(frame, sweep, time, 0.0) != CLEAR


def corners(x, y, heading, length, width):
    turn = np.exp(1j * heading)
    points = complex(x, y) + turn * (
        np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]).view(float).reshape(4, 2) @ [length / 2, 0.5j * width]
    )
    return np.column_stack([points.real, points.imag])


def on_route(route, way, offset):
    (x, y), behind, ahead = (np.array(route.interpolate(way + d).coords[0]) for d in (0, -1.4, 1.4))
    heading = math.atan2(*(ahead - behind)[::-1])
    return x - offset * math.sin(heading), y + offset * math.cos(heading), heading


def misreported(name, pose, speed, size, kind, rng):
    """With each error at its bound."""
    shift, sign = 0.2 * np.exp(2j * np.pi * rng.random()), lambda: rng.choice([-1, 1])
    x, y, heading = pose[0] + shift.real, pose[1] + shift.imag, pose[2] + 0.03 * sign()
    return TrackedObject(name, x, y, heading, speed + 0.3 * sign(), *size, kind, 0.2, 0.03, 0.3)


@settings(max_examples=40)
@given(st.integers(0, 2**31))
def test_a_car_on_its_lanes_stays_in_its_set_and_is_never_named(seed):
    rng, predictor = np.random.default_rng(seed), Predictor(FORK, None)
    route, way, speed = ROUTES[rng.integers(2)], rng.uniform(90, 150), rng.uniform(0, 19)
    offset, push, first = rng.uniform(-0.5, 0.5), 0.0, None
    for k in range(80):
        pose = on_route(route, way, offset)
        report = misreported("car", pose, speed, (4.5, 1.8), "car", rng)
        traffic, breaches = predicted([report], time=k * STEP, predictor=predictor)
        first = first or traffic
        assert not breaches
        assert all(reaches(first, corner, k * STEP) for corner in corners(*pose, 4.5, 1.8))
        push = rng.choice([-CAR.braking, CAR.acceleration]) if k == 0 or rng.random() < 0.03 else push
        after = min(max(speed + push * STEP, 0), 15 * CAR.speeding)
        way, speed = way + (speed + after) / 2 * STEP, after
        offset = np.clip(offset + rng.uniform(-1, 1) * 0.02 * speed * STEP, -0.5, 0.5)


@settings(max_examples=40)
@given(st.integers(0, 2**31))
def test_a_person_stays_in_their_set_and_is_never_named(seed):
    rng, predictor, person = np.random.default_rng(seed), Predictor(FORK, None), BEHAVIOURS["person"]
    place, velocity, first = 20j, rng.uniform(0, 2.5) * np.exp(2j * np.pi * rng.random()), None
    for k in range(80):
        pose = place.real, place.imag, np.angle(velocity)
        report = misreported("walker", pose, abs(velocity), (0.5, 0.5), "person", rng)
        traffic, breaches = predicted([report], time=k * STEP, predictor=predictor)
        first = first or traffic
        assert not breaches
        assert all(reaches(first, corner, k * STEP) for corner in corners(*pose, 0.5, 0.5))
        if k == 0 or rng.random() < 0.03:
            push = person.acceleration * np.exp(2j * np.pi * rng.random())
        after = velocity + push * STEP
        after *= min(1, person.top_speed / abs(after))
        place, velocity = place + (velocity + after) / 2 * STEP, after


def car(x, y=0.0, speed=10.0, heading=0.0):
    return TrackedObject("car", x, y, heading, speed, 4.0, 2.0)


def test_the_set_is_no_larger_than_the_closed_form():
    traffic, _ = predicted([car(0)])
    front, rear = 2 + 10 + 4 / 2, -2 + 10 - 8 / 2
    inside = [(front, 0), (rear, 0), (10, 1.7), (10, -5.2)]
    outside = [(front + 0.3, 0), (rear - 0.3, 0), (10, 1.8), (10, -5.3)]
    assert all(reaches(traffic, point, 1.0) for point in inside)
    assert not any(reaches(traffic, point, 1.0) for point in outside)


def test_nobody_is_expected_to_change_into_our_lane():
    traffic, _ = predicted([car(0)], ego=AWAY._replace(x=-30.0, y=-3.5))
    assert not reaches(traffic, (10, -3.5), 1.0)
    traffic, _ = predicted([car(0, y=-0.5, heading=-0.1)], ego=AWAY._replace(x=-30.0, y=-3.5))
    assert reaches(traffic, (10, -3.5), 1.0)


def test_a_follower_counts_only_once_it_cannot_stop():
    ego = AWAY._replace(x=20.0, y=0.0, speed=5.0)
    traffic, breaches = predicted([car(0)], ego)
    assert not breaches
    assert not reaches(traffic, (20, 0), 2.0)
    traffic, breaches = predicted([car(14, speed=15)], ego)
    assert breaches == [("car", "from_behind")]
    assert reaches(traffic, (20, 0), 0.4)


def test_a_chain_beyond_the_sets_is_refused():
    frame, hazards = (
        sedans_frame(),
        Hazards(predicted([car(0)])[0]),
    )
    for x, time in ((600.0, 0.0), (0.0, 11.0)):
        assert (
            hazards.first_met(frame, np.array([[[x, -50, x, -50, 1, 0, 1, 1]]], dtype=float), time, 0.0)
            == UNFORESEEN
        )


@pytest.mark.parametrize(
    ("first", "later", "broken", "again"),
    [
        (car(0), car(1.04, speed=10.8), "acceleration", car(2.16, speed=11.6)),
        (car(0), car(0.94, speed=8.8), "braking", car(1.76, speed=7.6)),
        (car(0, speed=0), car(-0.01, speed=-0.3), "reversing", car(-0.04, speed=-0.3)),
        (car(0), car(1, y=1.1), "lanes", car(2, y=1.2)),
    ],
)
def test_a_breach_is_named_once_and_the_set_then_covers_it(first, later, broken, again):
    predictor = Predictor(FORK, None)
    before = predicted([first], predictor=predictor)[0]
    traffic, breaches = predicted([later], time=0.1, predictor=predictor)
    assert breaches == [("car", broken)]
    assert not before.vouches_for(traffic, 0.0).any()
    assert predicted([again], time=0.2, predictor=predictor)[1] == []


@pytest.mark.parametrize(("speed", "expected"), [(19.8, []), (20.1, [("car", "speed")])])
def test_a_car_near_its_greatest_speed_may_gain_half_a_metre_a_second(speed, expected):
    predictor = Predictor(FORK, None)
    predicted([car(0, speed=19.4)], predictor=predictor)
    assert predicted([car(3.9, speed=speed)], time=0.2, predictor=predictor)[1] == expected


def test_behaviours_can_be_changed():
    traffic, _ = predicted([car(0)], predictor=Predictor(FORK, {"car": replace(CAR, braking=2)}))
    assert not reaches(traffic, (6, 0), 1.0)


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        ([car(0)._replace(kind="tram")], "'tram' is no kind"),
        ([car(math.nan)], "car: every number must be finite"),
        ([car(0)._replace(width=-1)], "no size or error negative"),
        ([car(0), car(9)], "two objects are called car"),
        ([(1, 2, 3)], "expected TrackedObjects"),
    ],
)
def test_bad_objects_are_refused(objects, message):
    with pytest.raises(InputError, match=message):
        predicted(objects)


def test_a_bad_behaviour_is_refused():
    with pytest.raises(InputError, match="braking must be"):
        Behaviour(1, -8, 10)


def test_a_static_object_keeps_its_turned_rectangle():
    traffic, _ = predicted([TrackedObject("crate", 5, 20, math.pi / 2, 0, 4, 1, "static")])
    assert reaches(traffic, (5.4, 21.9), 3.0)
    assert not any(reaches(traffic, point, 3.0) for point in [(5.6, 20), (5, 22.1)])

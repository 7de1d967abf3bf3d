"""No cell that is called free touches an obstacle. The rays here are Shapely's."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import affinity

from controller import Scan, Scanner
from controller.prediction.seen_space import SeenSpace
from controller.safety.hazards import is_out_of_reach, is_seen_free
from zonoplan import InputError

BODY = np.array([[(0.2, 0.2), (-0.2, 0.2), (-0.2, -0.2), (0.2, -0.2)]])
ERRORS = (0.03, 0.02)


def ranges_among(obstacles, pose, angles, reach):
    ends = np.column_stack([np.cos(pose[2] + angles), np.sin(pose[2] + angles)]) * reach + pose[:2]
    rays = shapely.linestrings(np.stack([np.tile(pose[:2], (len(ends), 1)), ends], axis=1))
    return np.nan_to_num(
        shapely.distance(shapely.Point(pose[:2]), shapely.intersection(rays, obstacles)), nan=np.inf
    )


def free_cells(seen):
    free, x, y, cell = seen.window
    row, column = np.nonzero(free)
    return shapely.box(x + column * cell, y + row * cell, x + (column + 1) * cell, y + (row + 1) * cell)


def square(x, y, half=0.1):
    return np.array([[[x, y, x, y, 1, 0, half, half]]], dtype=float)


def open_view(scanner=None, ranges=None, field=math.tau):
    seen, ranges = SeenSpace(scanner or Scanner(), 0.4), np.full(720, np.inf) if ranges is None else ranges
    seen.take(Scan(ranges, -field / 2, field / len(ranges), 5.0), np.zeros(3), (0.0, 0.0), 0.0, BODY)
    return seen


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.sampled_from([40, 240]), st.sampled_from([4.0, math.tau]))
def test_free_cells_touch_no_obstacle_under_the_worst_errors(seed, beams, field):
    rng, scanner = np.random.default_rng(seed), Scanner((0.1, 0.05, 0.3), 0.02, 0.15, start_clearance=0)
    places = rng.uniform(1, 3, 30) * np.exp(2j * np.pi * rng.random(30))
    discs = [shapely.Point(p.real, p.imag).buffer(0.0751) for p in places[:22]]
    boxes = [
        affinity.rotate(shapely.Point(p.real, p.imag).buffer(0.2, cap_style="square"), 90 * rng.random())
        for p in places[22:]
    ]
    obstacles, seen = shapely.union_all(discs + boxes), SeenSpace(scanner, 0.8)
    step = field / beams * rng.choice([-1, 1])
    for _ in range(3):
        pose = np.array([*rng.uniform(-0.2, 0.2, 2), rng.uniform(-7, 7)])
        mount = complex(*pose[:2]) + np.exp(1j * pose[2]) * complex(0.1, 0.05)
        ranges = ranges_among(
            obstacles, np.array([mount.real, mount.imag, pose[2] + 0.3]), step * np.arange(beams), 3.5
        )
        ranges = np.where(
            rng.random(beams) < 0.03, rng.choice([np.nan, -np.inf, 0, 99], beams), ranges + 0.02
        )
        shift = ERRORS[0] * np.exp(2j * np.pi * rng.random())
        measured = pose + np.array([shift.real, shift.imag, ERRORS[1] * rng.choice([-1, 1])])
        assert not seen.take(Scan(ranges, 0.0, step, 3.5, 0.05), measured, ERRORS, 0.0, BODY / 10)
    cells = free_cells(seen)
    assert shapely.area(cells).sum() > 0.5
    assert len(shapely.STRtree(cells).query(obstacles, "intersects")) == 0


def test_only_what_is_in_the_field_and_in_range_is_free():
    window = open_view(field=math.pi).window
    assert is_seen_free(window, square(4.5, 0))
    assert is_seen_free(window, square(0, 0, 0.25))
    assert not any(is_seen_free(window, square(*at)) for at in [(4.95, 0), (-1, 0), (math.nan, 0), (1e9, 0)])


def test_a_beam_that_says_nothing_frees_nothing():
    ranges = np.full(720, np.inf)
    ranges[360] = np.nan
    assert not is_seen_free(open_view(ranges=ranges).window, square(3, 0))


def test_something_new_is_noticed_and_its_place_taken_back():
    seen, ranges = open_view(), np.full(720, np.inf)
    ranges[355:365] = 2.0
    assert seen.take(Scan(ranges, -math.pi, math.tau / 720, 5.0), np.zeros(3), (0.0, 0.0), 0.1, BODY)
    assert not is_seen_free(seen.window, square(2, 0, 0.01))


def test_the_window_follows_the_vehicle_and_keeps_what_is_near():
    seen, blind = open_view(), Scan([np.nan, np.nan], 0, 0.1, 5)
    seen.take(blind, np.array([9.0, -9, 0]), (0.0, 0.0), 1.0, BODY)
    assert is_seen_free(seen.window, square(3, 1))
    assert not is_seen_free(seen.window, square(6, 1))
    seen.take(blind, np.array([500.0, 0, 0]), (0.0, 0.0), 2.0, BODY)
    assert seen.window.free.shape == (2048, 2048)
    assert not seen.window.free.any()


def test_something_hidden_behind_a_post_takes_its_time():
    ranges = np.full(720, np.inf)
    ranges[530:550] = 1.0  # a post a metre to the left
    view = open_view(ranges=ranges).view
    assert is_out_of_reach(view, 2.0, square(0, 0), 0.0, 0.4, 0.0)
    assert not is_out_of_reach(view, 2.0, square(0, 0), 0.0, 0.46, 0.0)
    assert not is_out_of_reach(view, 2.0, square(0.5, 3), 0.0, 0.1, 0.0)


def test_something_hidden_may_be_anywhere_in_a_shadow_and_come_out_of_its_side():
    view = open_view(ranges=np.full(360, 1.0), field=math.pi).view
    assert not is_out_of_reach(view, 1.0, square(3, 0), 0.0, 0.1, 0.0)
    for side in (-3, 3):
        assert not is_out_of_reach(view, 1.0, square(-0.5, side), 0.0, 0.5, 0.0)
        assert is_out_of_reach(view, 1.0, square(-0.5, side), 0.0, 0.3, 0.0)


def test_the_start_clearance_counts_from_the_true_body():
    seen = SeenSpace(Scanner(start_clearance=0.1), 0.4)
    seen.take(Scan([np.nan, np.nan], 0, 0.1, 5), np.zeros(3), (0.05, 0.0), 0.0, BODY)
    true_body = affinity.translate(shapely.Polygon(BODY[0]), -0.05)
    assert shapely.covers(true_body.buffer(0.1001), free_cells(seen)).all()


@pytest.mark.parametrize("face", [0.201, 0.3])
def test_the_start_clearance_frees_nothing_of_a_wall_that_the_first_scan_meets(face):
    wall, angles = shapely.box(face, -3, 2, 3), np.linspace(-2, 2, 401)
    seen = SeenSpace(Scanner(start_clearance=0.5), 0.45)
    seen.take(Scan(ranges_among(wall, np.zeros(3), angles, 5), -2, 0.01, 5), np.zeros(3), (0, 0), 0.0, BODY)
    assert not shapely.intersects(wall, free_cells(seen)).any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], 0, 0.1, 5), "two or more"),
        (([1] * 360, 0, 1, 5), "Angles are in radians"),
        (([1, 2], 0, 0.1, math.inf), "finite"),
        (([1, 2], 0, 0.1, 5, 6), "must rise"),
    ],
)
def test_a_bad_scan_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Scan(*arguments)

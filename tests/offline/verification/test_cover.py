"""What is proved of bodies: covers against Shapely, and the bulge on a pivot against its closed form."""

import math

import numpy as np
import pytest
import shapely
from shapely import affinity

from offline.pipeline import automaton
from offline.synthesis.covering import MOST_RECTANGLES, cover_of
from offline.verification.cover import covers
from offline.verification.limits import inter_sample_bounds
from offline.verification.model import model_of
from reachability.sets.interval import Interval
from vehicle_models import Body, Vehicle

FORKS = [(-1, -0.5), (1.5, -0.5), (1.5, -0.3), (0.3, -0.3), (0.3, 0.3), (1.5, 0.3), (1.5, 0.5), (-1, 0.5)]
FORK_PARTS = np.array([[-1, 0.3, -0.5, 0.5, 0], [0.3, 1.5, -0.5, -0.3, 0], [0.3, 1.5, 0.3, 0.5, 0]])
OUTWARD = np.array([-1, 1, -1, 1, 0])


def polygon(corners):
    along, across = ((min(values), max(values)) for values in np.transpose(corners).tolist())
    return Body(along, across, (), tuple(map(tuple, np.array(corners, dtype=float).tolist())))


def union(rectangles):
    return shapely.union_all(
        [
            affinity.rotate(shapely.box(back, right, front, left), turn, (0, 0), use_radians=True)
            for back, front, right, left, turn in rectangles
        ]
    )


def star(rng):
    count = rng.integers(4, 12)
    angles = (np.arange(count) + rng.uniform(0, 0.9, count)) * math.tau / count
    return rng.uniform(0.2, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("order", [1, -1], ids=["anticlockwise", "clockwise"])
def test_a_hairline_gap_at_any_side_is_found(order):
    body, parts = polygon(FORKS[::order]), FORK_PARTS + 1e-10 * OUTWARD
    assert covers(parts, body)
    for part in range(3):
        assert not covers(np.delete(parts, part, axis=0), body)
        for side in range(4):
            pulled = parts.copy()
            pulled[part, side] -= 1e-9 * OUTWARD[side]
            assert not covers(pulled, body)


def test_a_pinhole_in_the_middle_is_found():
    for size, is_covered in [(1e-9, False), (-1e-9, True)]:
        frame = [[-2, -size, -2, 2, 0], [size, 2, -2, 2, 0], [-2, 2, -2, -size, 0], [-2, 2, size, 2, 0]]
        assert covers(np.array(frame), polygon(FORKS)) == is_covered


def test_the_check_agrees_with_shapely_on_random_rectangles():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(100):
        corners = star(rng)
        rectangles = np.column_stack([rng.uniform(0, 1.2, (4, 4)) * OUTWARD[:4], rng.uniform(-3, 3, 4)])
        verdicts.append(covers(rectangles, polygon(corners)))
        assert verdicts[-1] == union(rectangles).covers(shapely.Polygon(corners))
    assert 10 < sum(verdicts) < 90


def test_a_disc_is_covered_closely_and_not_by_the_polygon_inside_it():
    disc = Body((2.5, 3.5), (-1.5, -0.5), (), radius=0.5)
    rectangles, centre = cover_of(disc), shapely.Point(3, -1)
    assert covers(rectangles, disc)
    assert union(rectangles).covers(centre.buffer(0.5, quad_segs=256))
    assert centre.buffer(0.5 * 1.021, quad_segs=256).covers(union(rectangles))
    assert not covers(rectangles, Body(disc.along, disc.across, (), radius=0.5 + 1e-7))


@pytest.mark.parametrize("seed", range(4))
def test_a_random_polygon_of_any_size_gets_a_proved_cover(seed):
    rng = np.random.default_rng(seed)
    corners = (star(rng) * rng.uniform(0.1, 1, 2) + rng.uniform(-3, 3, 2)) * 10.0 ** (seed - 2)
    rectangles = cover_of(polygon(corners))
    assert len(rectangles) <= MOST_RECTANGLES
    assert covers(rectangles, polygon(corners))
    assert union(rectangles).covers(shapely.Polygon(corners))


def test_the_room_between_a_forklifts_forks_stays_free():
    rectangles = cover_of(polygon(FORKS))
    assert len(rectangles) == 3
    assert union(rectangles).area == pytest.approx(shapely.Polygon(FORKS).area, rel=1e-6)


def test_a_cover_that_is_not_proved_gives_way_to_the_box(data, monkeypatch):
    monkeypatch.setattr(automaton, "cover_of", lambda body: cover_of(body)[1:])
    platform = automaton.platform_of(Vehicle.load(data / "tug.yaml"))
    assert platform.cover == pytest.approx(
        np.array([[-0.4, 0.7, -0.3, 0.3, 0], [-1.05, -0.55, -0.25, 0.25, 0]])
    )


def test_the_bulge_of_a_body_on_pivots_holds_the_arc_that_it_swings_through():
    """A crane turns at 1 rad/s, and its jib at 1 rad/s more. The hook keeps its direction on the map."""
    crane = Vehicle.define(
        "crane",
        dynamics={"x": "0", "y": "0", "psi": "turn", "jib": "slew", "hook": "-turn"},
        inputs={"turn": 2, "slew": 2},
        period=0.2,
        bodies=[
            {"radius": 0.01},
            {"radius": 0.01, "pivot": [3, 0], "heading": "psi + jib", "name": "jib"},
            {"radius": 0.01, "pivot": [5, 0], "heading": "psi + hook", "parent": "jib"},
        ],
        symmetry={"position": ["x", "y"], "heading": "psi"},
        rest="always",
    )
    shape, inputs = np.array([[-0.1, 0.1], [0.1, -0.1]]), np.ones((1, 2))
    bulge = inter_sample_bounds(model_of(crane), Interval(shape, shape), Interval(inputs, inputs)).body_bulge
    sagittas = np.cumsum([3 * (1 - math.cos(0.1)), 5 * (1 - math.cos(0.2))])
    assert (sagittas <= bulge[1:]).all()
    assert (bulge[1:] <= 1.1 * sagittas).all()

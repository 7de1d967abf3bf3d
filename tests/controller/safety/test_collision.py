"""The collision tests and the occupancies, against Shapely at many instants."""

import numpy as np
import pytest
import shapely
from shapely import affinity

from controller import Obstacle, Predictions
from controller.safety.certificate import threat
from controller.safety.chain import Frame
from controller.safety.collision import CLEAR, Scene, _hull, _touches_road_edge
from controller.safety.occupancy import corners_of, sweep_bodies
from controller.world.road import is_on_road, road_of

PERIOD = 0.1
NOBODY = Predictions.of([]).tracks
SHARES = np.linspace(0, 1, 41)


def scene_with(*obstacles, slack=0.0, time_slack=0.0):
    tracks = Predictions.of(obstacles).tracks
    return Scene(road_of(None, 1.0), NOBODY, tracks, np.full(len(obstacles), slack), time_slack)


def sweep(start, end, heading=0.0, along=2.0, across=1.0):
    return np.array([[[*start, *end, np.cos(heading), np.sin(heading), along, across]]], dtype=float)


def placed(outline, x, y, heading):
    return affinity.translate(affinity.rotate(outline, heading, (0, 0), use_radians=True), x, y)


def rectangle_at(row, share):
    x, y = row[:2] + share * (row[2:4] - row[:2])
    return placed(shapely.box(-row[6], -row[7], row[6], row[7]), x, y, np.arctan2(row[5], row[4]))


def star(rng):
    angles = np.linspace(0, 2 * np.pi, 7, endpoint=False)
    return rng.uniform(0.2, 2, (7, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_every_contact_is_found_and_no_wide_miss_is_called_one(origin):
    rng = np.random.default_rng(1)
    contacts = misses = 0
    for _ in range(150):
        sweeps = sweep(origin + rng.uniform(-1, 1, 2), origin + rng.uniform(-2, 2, 2), rng.uniform(-7, 7))
        times = np.array([-0.03, rng.uniform(0.01, 0.09), 0.15])
        poses = np.column_stack([origin + rng.uniform(-9, 9, (3, 2)), rng.uniform(-0.5, 0.5, 3)])
        outline = star(rng)
        gap = min(
            rectangle_at(sweeps[0, 0], share).distance(
                placed(shapely.Polygon(outline), *(np.interp(share * PERIOD, times, p) for p in poses.T))
            )
            for share in np.append(SHARES, times[1] / PERIOD)
        )
        found = threat(scene_with(Obstacle(outline, times, poses)), sweeps, 0.0, PERIOD)
        contacts, misses = contacts + (gap == 0), misses + (gap > 0.5)
        assert found == 0 if gap == 0 else found == CLEAR or gap <= 0.5
    assert min(contacts, misses) > 30


def test_a_small_fast_object_that_crosses_between_two_steps_is_seen():
    bullet = Obstacle.disc(0.01, times=[0, PERIOD], poses=[[0, -50, 0], [0, 50, 0]])
    assert threat(scene_with(bullet), sweep((0, 0), (1, 0)), 0.0, PERIOD) == 0


def test_a_car_close_ahead_at_the_same_high_speed_is_clear():
    leader = Obstacle.box(4, 2, times=[0, 1], poses=[[4.01, 0, 0], [44.01, 0, 0]])
    assert threat(scene_with(leader), sweep((0, 0), (4, 0)), 0.0, PERIOD) == CLEAR


@pytest.mark.parametrize("size", [0.1, 100.0])
def test_an_obstacle_wholly_inside_or_around_the_occupancy_is_seen(size):
    assert (
        threat(scene_with(Obstacle.box(size, size, (0.2, 0.1, 1))), sweep((0, 0), (0, 0)), 0.0, PERIOD) == 0
    )


@pytest.mark.parametrize(
    ("times", "vanishes", "seen"),
    [
        ([0, 5], True, True),
        ([1.05, 5], True, True),
        ([1.11, 5], False, False),
        ([0, 0.99], True, False),
        ([0, 0.99], False, True),
        ([1.03], True, True),
    ],
)
def test_predictions_are_aligned_in_time(times, vanishes, seen):
    obstacle = Obstacle.box(1, 1, times=times, vanishes=vanishes)
    assert (threat(scene_with(obstacle), sweep((0, 0), (0, 0)), 1.0, PERIOD) == 0) == seen


def test_an_obstacle_is_found_wherever_its_slacks_allow_it():
    """Each trial puts the vehicle's corner on an obstacle that is as late and as far off as it may be."""
    rng, slack, lag = np.random.default_rng(4), 0.05, 0.02
    needed = 0
    for _ in range(400):
        times = np.cumsum([rng.uniform(0.9, 1.05), *10 ** rng.uniform(-3, -0.7, 3)])
        poses = np.cumsum(rng.uniform(-1, 1, (4, 3)) * (2, 2, 0.3), axis=0)
        obstacle = Obstacle(star(rng), times, poses, vanishes=True)
        moment = rng.uniform(times[0], times[-1])  # on the obstacle's track
        share = (moment + rng.choice([-lag, lag]) - 1.0) / PERIOD
        if not 0 <= share <= 1:
            continue
        x, y, heading = (np.interp(moment, times, column) for column in poses.T)
        vertex = (rng.choice(obstacle.outline) @ [1, 1j]) * np.exp(1j * heading) + x + 1j * y
        outward = np.exp(1j * np.angle(vertex - x - 1j * y))
        step = rng.uniform(-2, 2) + 1j * rng.uniform(-2, 2)
        start = vertex + (0.999 * slack + 2.0) * outward - share * step
        sweeps = sweep(
            (start.real, start.imag), ((start + step).real, (start + step).imag), np.angle(outward)
        )
        assert threat(scene_with(obstacle, slack=slack, time_slack=lag), sweeps, 1.0, PERIOD) == 0
        needed += threat(scene_with(obstacle, slack=slack), sweeps, 1.0, PERIOD) == CLEAR
    assert needed > 5


def test_the_time_slack_costs_no_room_beside_a_passing_car():
    car = Obstacle.box(4, 2, times=[0, 2], poses=[[-30, 2.01, 0], [30, 2.01, 0]])
    assert threat(scene_with(car, time_slack=0.02), sweep((0, 0), (1, 0)), 1.0, PERIOD) == CLEAR
    assert threat(scene_with(car, slack=0.02), sweep((0, 0), (1, 0)), 1.0, PERIOD) == 0


def test_headings_across_pi_turn_the_short_way():
    times, poses = [0, PERIOD], [[0, 2, np.pi - 0.01], [0, 2, 0.01 - np.pi]]
    for predictions in (
        Predictions.of([Obstacle.box(10, 1, times=times, poses=poses)]),
        Predictions.boxes(times, [poses], [[10, 1]]),
    ):
        scene = Scene(road_of(None, 1.0), NOBODY, predictions.tracks, np.zeros(1), 0.0)
        assert threat(scene, sweep((0, 0), (0, 0)), 0.0, PERIOD) == CLEAR
        assert threat(scene, sweep((0, 0.6), (0, 0.6)), 0.0, PERIOD) == 0


def test_the_road_agrees_with_shapely():
    rng = np.random.default_rng(2)
    area = shapely.Polygon(25 * star(rng)).difference(shapely.Point(3, 3).buffer(2))
    road, outcomes = road_of(area, 3.0), set()
    for _ in range(300):
        start = rng.uniform(-30, 30, 2)
        sweeps = sweep(start, start + rng.uniform(-2, 2, 2), rng.uniform(-4, 4))
        covered = (rectangle_at(sweeps[0, 0], 0) | rectangle_at(sweeps[0, 0], 1)).convex_hull
        touches = _touches_road_edge(road, _hull(sweeps, 0, 0.0), sweeps, 0, 0.0)
        assert touches == covered.intersects(area.boundary)
        assert is_on_road(road, *start) == area.contains(shapely.Point(start))
        outcomes.add((touches, is_on_road(road, *start)))
    assert len(outcomes) == 4


@pytest.mark.parametrize("heading", [2, -1])
def test_sweeps_hold_every_body_of_every_state_in_a_tube(heading):
    """Two plain bodies, a turned rectangle, and small ones at the ends of one link and of two."""
    rng = np.random.default_rng(3)
    bodies = np.array(
        [[-0.75, 4.35, -1, 1.5], [-12, 1.6, -1.3, 1.3], [1, 2, 3, 3.1], *[[0, 0.1, 0, 0.1]] * 2]
    )
    headings = np.array([[0, 0, 1.0, 0], [0, 0, 1, 1], [0, 0, 1, 0], [0, 0, 1, 1], [0, 0, 1, -0.5]])
    turns, pivots = np.array([0, 0, 0.7, 0, -0.3]), np.zeros((5, 2, 2))
    pivots[3:, 0], pivots[4, 1] = (-2, 0.5), (-6, 1)
    frame = Frame(PERIOD, 0, 1, heading, bodies, headings, turns, pivots, headings[:2], tuple(bodies[0]))
    for _ in range(40):
        path = rng.uniform(-3, 3, 4) + rng.uniform(-1, 1, (2, 4)) * 10 ** rng.uniform(-2, 0.5)
        centre, radius = rng.uniform(-0.2, 0.2, (2, 4)), rng.uniform(0, 0.2, (2, 4))
        radius[:, :2] *= rng.choice([0.01, 1])
        sweeps = np.empty((1, 5, 8))
        sweep_bodies(frame, path, centre.ravel(), radius.ravel(), np.zeros(5), sweeps)
        errors = centre + radius * rng.choice([-1, 1], (50, 2, 4))
        turn = np.exp(1j * path[:, 2]) if heading >= 0 else 1
        positions = path[:, :2] @ [1, 1j] + turn * (errors[..., :2] @ [1, 1j])
        directions = np.exp(1j * (path + errors) @ headings.T)
        for body, (back, front, right, left) in enumerate(bodies):
            corners = np.array([x + 1j * y for x in (back, front) for y in (right, left)])
            origins = positions + directions[..., :2] @ (pivots[body] @ [1, 1j])
            ends = origins[..., None] + directions[..., body, None] * np.exp(1j * turns[body]) * corners
            for share in (0, 0.3, 1):
                points = ((1 - share) * ends[:, 0] + share * ends[:, 1]).ravel()
                for rectangle in (
                    rectangle_at(sweeps[0, body], share),
                    shapely.Polygon(corners_of(sweeps)[0, body]),
                ):
                    assert shapely.contains_xy(rectangle, points.real, points.imag).all()

"""Routes find the narrowest door that the vehicle fits through, however large the hall."""

import tracemalloc

import numpy as np
import pytest
import shapely
from shapely import affinity

from controller import Goal, Obstacle, OccupancyGrid, World
from controller.routing.clearance import clearances
from controller.routing.open_ground import route_across
from controller.routing.passages import way_between
from controller.routing.walls import index_among, walls_of
from offline import open_library
from sim import Scenario, Start, simulate

WIDTH, LENGTH = 0.4, 0.5


def hall(length, breadth, door):
    """A thin wall across the middle, with a door at y = 3. The start is at (-4, 0) and the goal at (4, 0)."""
    spans = [(-breadth / 2, 3 - door / 2), (3 + door / 2, breadth / 2)]
    walls = [Obstacle(shapely.get_coordinates(shapely.box(-0.05, a, 0.05, b))[:-1]) for a, b in spans]
    road = shapely.box(-length / 2, -breadth / 2, length / 2, breadth / 2)
    return World(road, walls, goals=[Goal(shapely.Point(4, 0).buffer(0.4))], speed=0.4)


def route(world):
    return shapely.LineString(route_across(world, np.array([-4.0, 0]), None, WIDTH, LENGTH).points)


def test_clearances_agree_with_shapely():
    rng = np.random.default_rng(0)
    shapes = shapely.buffer(shapely.points(rng.uniform(0, 50, (40, 2))), rng.uniform(0.1, 4, 40), quad_segs=3)
    road, points = shapely.Polygon([(0, 0), (90, 5), (20, 60)]), rng.uniform(-100, 150, (500, 2))
    lines = shapely.union_all(shapely.boundary([road, *shapes]))
    found = clearances(index_among(road, None, shapes), points)
    np.testing.assert_allclose(found, shapely.distance(lines, shapely.points(points)), atol=1e-9)


def test_a_door_is_found_just_if_it_is_wide_enough():
    rng = np.random.default_rng(1)
    for share in [*rng.uniform(1.07, 1.15, 60), *rng.uniform(1.15, 3, 60), *rng.uniform(0.8, 0.999, 20)]:
        depth, half = 10 ** rng.uniform(-2, 0.3), share * WIDTH / 2
        wall = shapely.box(0, -9, depth, 9) - shapely.box(-1, -half, 3, half)
        parts = shapely.GeometryCollection(
            [shapely.box(-4, -6, 5, 6), wall, shapely.MultiPoint([(-2, 3), (4, 2)])]
        )
        parts = affinity.translate(affinity.rotate(parts, rng.uniform(0, 360)), *rng.uniform(0, 1, 2))
        road, wall, ends = parts.geoms
        start, end = shapely.get_coordinates(ends)
        way = way_between(index_among(road, None, [wall]), start, end[None], WIDTH, LENGTH)
        assert way.is_whole
        assert (not way.blocked.any()) == (share > 1), (share, depth)
        assert share < 1 or shapely.LineString(way.points).distance(wall) >= WIDTH / 2


def test_a_way_through_clutter_is_found_if_shapely_has_one():
    rng, found = np.random.default_rng(2), []
    for _ in range(40):
        cells = rng.random((50, 80)) < 0.04
        cells[20:30, :10] = cells[20:30, -10:] = False
        row, column = np.nonzero(np.pad(cells, 1, constant_values=True))
        boxes = shapely.box(*0.1 * np.array([column - 1, row - 1, column, row]))
        ends = np.array([(0.5, 2.5), (7.5, 2.5)])
        way = way_between(index_among(None, OccupancyGrid(cells, 0.1), []), ends[0], ends[1:], WIDTH, LENGTH)
        found.append(way.is_whole and not way.blocked.any())
        if found[-1]:
            assert shapely.distance(shapely.LineString(way.points), boxes).min() >= WIDTH / 2 - 1e-9
        else:
            room = shapely.box(0, 0, 8, 5) - shapely.union_all(
                shapely.buffer(boxes, 0.54 * WIDTH, quad_segs=4)
            )
            assert not shapely.contains(shapely.get_parts(room), shapely.MultiPoint(ends)).any()
    assert 5 < sum(found) < 35


@pytest.mark.parametrize("size", [12, 100, 1e3, 1e6])
def test_the_route_takes_the_door_in_a_hall_of_any_size(size):
    world = hall(size, size, door=0.5)
    route(world)  # loading the kernels does not count
    tracemalloc.start()
    try:
        line = route(world)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
    assert line.distance(walls_of(world)) > WIDTH / 2
    assert line.length < 14


def test_a_long_way_round_is_preferred_to_a_slit():
    wall, goals = hall(100, 100, door=0.35).obstacles, [Goal(shapely.Point(4, 0).buffer(0.4))]
    world = World(shapely.box(-10, -50, 10, 52), wall, goals=goals)
    assert route(world).distance(walls_of(world)) > WIDTH / 2


def test_the_route_ends_in_the_part_of_the_goal_that_can_be_reached():
    world = World(obstacles=[Obstacle.box(3, 3, (4, 0, 0))], goals=[Goal(shapely.box(1, -3, 7, 3))])
    points = shapely.get_coordinates(route(world))[:-1]
    assert world.goals[0].region.contains(shapely.Point(points[-1]))
    assert shapely.LineString(points).distance(walls_of(world)) > WIDTH / 2


def test_the_robot_drives_through_a_door_in_a_large_hall():
    run = simulate(Scenario("hall", hall(100, 40, door=0.9), Start((-4, 0)), 120), open_library("robot"))
    assert run.outcome == "goal", run.ending.cause

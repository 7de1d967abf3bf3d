"""What the certifier takes for a map's free cells, against Shapely's union of those cells."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from shapely import affinity

from controller import OccupancyGrid, Predictions, World
from controller.safety.collision import CLEAR, Scene, first_contact
from controller.world.road import is_on_road, road_of
from zonoplan import InputError

NOBODY = Predictions.of([]).tracks


def free_area(cells, resolution, yaw):
    row, column = np.nonzero(cells == 0)
    area = shapely.union_all(shapely.box(column, row, column + 1, row + 1))
    return affinity.rotate(affinity.scale(area, resolution, resolution, origin=(0, 0)), yaw, (0, 0), True)


@pytest.mark.parametrize("origin", [(-3.0, 2.0), (1e10, -7e9)])
@pytest.mark.parametrize(("yaw", "cell"), [(0, 0.01), (0, 1.7), (2.3, 0.9), (-np.pi / 2, 50)])
@pytest.mark.parametrize("has_road", [False, True])
def test_a_box_is_clear_just_if_it_lies_in_free_cells(origin, yaw, cell, has_road):
    rng = np.random.default_rng(0)
    cells = rng.choice([0, 100, -1, 1], (14, 19), p=[0.82, 0.06, 0.06, 0.06])
    area, disc = free_area(cells, 0.3, yaw), None
    if has_road:
        disc = area.centroid.buffer(2.4)
        area, disc = area & disc, affinity.translate(disc, *origin)
    road = road_of(disc, cell, OccupancyGrid(cells, 0.3, (*origin, yaw)))
    scene, verdicts = Scene(road, NOBODY, NOBODY, np.zeros(0), 0.0), []
    low, high = np.reshape(area.bounds, (2, 2))
    for _ in range(150):
        centre, size, turn = rng.uniform(low - 0.5, high + 0.5), rng.uniform(0.02, 0.2, 2), rng.uniform(0, 7)
        box = affinity.rotate(shapely.box(*centre - size, *centre + size), turn, use_radians=True)
        sweeps = np.array([[[*centre + origin, *centre + origin, np.cos(turn), np.sin(turn), *size]]])
        is_clear = is_on_road(road, *centre + origin) and first_contact(scene, sweeps, 0.0, 0.1, 0.0) == CLEAR
        assert area.contains(box.buffer(1e-4)) <= is_clear <= area.contains(box)
        verdicts.append(is_clear)
    assert 10 < sum(verdicts) < 140


def test_a_wall_counts_where_it_is_and_not_where_rounding_puts_it():
    """The wall is at 1e10 + 0.1 m, and the nearest float lies 0.38 µm beyond that."""
    road = road_of(None, 1.0, OccupancyGrid([[0, 100]], 0.1, (1e10, 0)))
    sweeps = np.array([[[1e10 + 0.0625, 0.05, 1e10 + 0.0625, 0.05, 1, 0, 0.0375 + 1e-7, 0.01]]])
    assert first_contact(Scene(road, NOBODY, NOBODY, np.zeros(0), 0.0), sweeps, 0.0, 0.1, 0.0) != CLEAR


def test_the_outline_is_as_long_as_the_boundary_even_where_cells_meet_at_corners():
    cells = np.random.default_rng(1).choice([0, 100], (30, 41))
    for longest in (1, 3, 99):
        segments = OccupancyGrid(cells, 1.0).outline(longest)
        lengths = np.hypot(*(segments[:, 2:] - segments[:, :2]).T)
        assert lengths.max() <= longest
        assert lengths.sum() == free_area(cells, 1, 0).length


def message(data, width=3, height=2, **turn):
    orientation = SimpleNamespace(**{"x": 0, "y": 0, "z": 0, "w": 1} | turn)
    origin = SimpleNamespace(position=SimpleNamespace(x=10, y=20), orientation=orientation)
    info = SimpleNamespace(width=width, height=height, resolution=0.5, origin=origin)
    return SimpleNamespace(info=info, data=data)


def test_a_message_runs_row_by_row_from_its_origin():
    turned = message([0, -1, 100, 7, 0, 6], z=0.5**0.5, w=0.5**0.5)  # the grid's x axis points north
    centres = np.array([(10 - y, 20 + x) for y in (0.25, 0.75) for x in (0.25, 0.75, 1.25)])
    assert OccupancyGrid.from_message(turned).is_free(centres).tolist() == [1, 0, 0, 0, 1, 0]
    assert OccupancyGrid.from_message(turned, 0.07).is_free(centres).tolist() == [1, 0, 0, 0, 1, 1]
    assert not OccupancyGrid.from_message(turned).is_free(np.array([10.25, 20.25]))


def test_a_grid_keeps_its_own_copy():
    cells = np.zeros((2, 2), dtype=np.int8)
    grid, cells[0, 0] = OccupancyGrid(cells, 1), 100
    assert grid.cells[0, 0] == 0
    assert OccupancyGrid([[True, False]], 1).free.tolist() == [[False, True]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: OccupancyGrid([0, 0], 1), "shape"),
        (lambda: OccupancyGrid([[0, 0], [0]], 1), "same length"),
        (lambda: OccupancyGrid([[0, 256]], 1), "from 0"),
        (lambda: OccupancyGrid([[0, 0.9]], 1), "whole number"),
        (lambda: OccupancyGrid([[0, np.nan]], 1), "whole number"),
        (lambda: OccupancyGrid(np.ma.array([[0, 0]], mask=[[0, 1]]), 1), "masked"),
        (lambda: OccupancyGrid([[100, -1]], 1), "no cell is free"),
        (lambda: OccupancyGrid([[0]], 0), "resolution"),
        (lambda: OccupancyGrid([[0]], 1, (0, np.inf)), "origin"),
        (lambda: OccupancyGrid([[0]], 1, free_thresh=25), "free_thresh"),
        (lambda: OccupancyGrid.from_message(message([0] * 5)), "2 × 3"),
        (lambda: OccupancyGrid.from_message(message([0] * 6, x=1, w=0)), "z axis"),
        (lambda: World(map="office.yaml"), "load_map"),
    ],
)
def test_a_bad_grid_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()

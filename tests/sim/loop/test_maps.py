"""Runs on maps, the referee's judgement of them, and their pictures."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from PIL import Image

from controller import Goal, OccupancyGrid, World
from offline import open_library
from sim import Conditions, Disturbance, Scenario, Start, load_scenario, plot_run, simulate, write_report
from sim.loop import referee
from sim.loop.map_contact import touching_walls
from sim.output.replay import MAP_COLOURS, map_picture


@pytest.fixture(scope="module")
def run():
    return simulate(
        load_scenario("office"), open_library("robot"), Conditions(disturbance=Disturbance.EXTREME)
    )


def test_the_robot_crosses_the_office(run):
    assert (run.outcome, run.tube_escapes, run.limit_violations) == ("goal", 0, 0)


@pytest.mark.parametrize("value", [100, -1])
def test_the_referee_notices_one_cell_on_the_driven_path(run, value):
    grid, motion = run.scenario.world.map, run.motion
    cells, middle = grid.cells.copy(), len(motion.times) // 2
    column, row = ((motion.states[middle, :2] + 1) / 0.05).astype(int)
    cells[row, column] = value
    world = replace(run.scenario.world, map=OccupancyGrid(cells, grid.resolution, grid.origin))
    contact = referee.first_contact(run.library.platform, replace(run.scenario, world=world), motion)
    assert contact.is_wall
    assert 0.15 < np.hypot(*(motion.states[middle, :2] - motion.states[contact.instant, :2])) < 0.3


def test_the_referee_judges_boxes_and_discs_on_a_turned_map():
    cells = np.zeros((4, 6))
    cells[1, 3] = 100  # x from 8 to 9 and y from 3 to 4, on a map with x from 6 to 10 and y from 0 to 6
    grid = OccupancyGrid(cells, 1, (10, 0, np.pi / 2))
    boxes = [(7, 1, 9, 2.99), (7, 1, 9, 3.01), (8.4, 3.4, 8.6, 3.6), (5.99, 1, 7, 2), (50, 50, 51, 51)]
    assert touching_walls(grid, shapely.box(*np.array(boxes).T)[:, None], np.zeros(1)).tolist() == [
        1,
        2,
        3,
        4,
    ]
    centres = shapely.points([(7.6, 2.6), (7.7, 2.7), (7, 5.49), (7, 5.51)])
    assert touching_walls(grid, centres[:, None], np.array([0.5])).tolist() == [1, 3]


def test_a_picture_puts_each_cell_in_its_place():
    cells = np.random.default_rng(0).choice([0, -1, 100], (30, 40))
    grid = OccupancyGrid(cells, 0.5, (3, 4, 0.6))
    picture, matrix = map_picture(grid, np.array([[4, 10], [9, 14]]))
    assert picture.width < 40
    for x, y in np.ndindex(picture.size):
        row, column, _ = grid.cells_at(matrix @ (x + 0.5, y + 0.5, 1))
        kind = {0: "free", -1: "unknown", 100: "wall"}[cells[row, column]]
        assert picture.convert("RGB").getpixel((x, y)) == MAP_COLOURS[kind]


def test_the_plot_and_the_report_show_the_map(run, tmp_path):
    plot_run(run, tmp_path / "run.png")
    with Image.open(tmp_path / "run.png") as image:
        pixels = np.asarray(image.convert("RGB"))
    assert all((pixels == colour).all(axis=2).mean() > 0.01 for colour in MAP_COLOURS.values())
    write_report(run, tmp_path / "run.html")
    assert "data:image/png" in (tmp_path / "run.html").read_text("utf-8")


def test_the_sedan_keeps_to_the_part_of_a_map_that_is_road():
    cells = np.zeros((60, 200))
    cells[24:34, 80:90] = -1  # across y from -3 to 2; the nearer way round is above, but the road ends there
    goals = [Goal(shapely.box(70, -5, 80, 2))]
    world = World(
        shapely.box(-10, -12, 200, 3), goals=goals, speed=6, map=OccupancyGrid(cells, 0.5, (-10, -15))
    )
    run = simulate(Scenario("both", world, Start((0, 0), speed=5), 30), open_library("sedan"))
    assert run.outcome == "goal"
    assert run.motion.states[:, 1].min() < -3.8

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from sim.output import replay
from sim.output.plot import still
from zonoplan import load_scenario, open_library, plot_run, simulate


@pytest.fixture(scope="module")
def run():
    return simulate(load_scenario("demo"), open_library("sedan"))


def test_no_title_or_legend_is_clipped(run):
    ending = run.ending._replace(outcome="stopped", cause="The Search Found No Way Past A Wide Lorry. " * 7)
    figure = still(replace(run, ending=ending))
    FigureCanvasAgg(figure).draw()
    for artist in [*figure.texts, *figure.legends, *(axes.title for axes in figure.axes[1:])]:
        assert all(figure.bbox.contains(*corner) for corner in artist.get_window_extent().get_points())
    assert figure.get_suptitle().endswith(")")


def test_the_legend_names_what_is_drawn_and_no_more(run):
    words = [text.get_text() for text in still(run).legends[0].get_texts()]
    assert "others who move" in words and "a red light" not in words and "driven without a proof" not in words


def test_the_whole_view_holds_every_obstacle(run):
    low, high = replay.scene(run)
    points = np.vstack(replay.obstacles_at(run, 0, moving=False) + replay.tracks(run))
    assert ((low < points) & (points < high)).all()


def test_the_animation_is_small(run, tmp_path):
    plot_run(run, path := tmp_path / "run.gif")
    with Image.open(path) as image:
        assert image.n_frames > 50 and path.stat().st_size < 2e6

"""The outline of a curved set, against its known area."""

import numpy as np
import pytest
import shapely

from reachability import PolyZonotope
from reachability.plotting.outline import outline


def test_an_outline_follows_the_curve():
    under_parabola = PolyZonotope([[1, 0, 0], [0, 0.5, 0.5]], [[1, 2, 2], [0, 0, 1]])
    shape = outline(under_parabola, np.full(2, 0.002))
    assert shape.area == pytest.approx(2 / 3, rel=0.02)
    points = under_parabola.evaluate(np.random.default_rng(0).uniform(-1, 1, (500, 2)))
    assert shapely.contains_xy(shape, points).all()

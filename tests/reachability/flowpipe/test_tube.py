"""The times that a tube covers."""

import numpy as np
import pytest
import sympy

from reachability import InputError, Interval, Problem, reach

x, y, z, w, t = sympy.symbols("x y z w t")
METHODS = pytest.mark.parametrize("method", ["high-order", "paper"])
VAN_DER_POL = Problem({x: y, y: (1 - x**2) * y - x}, Interval([-1.2, 0.8], [-0.8, 1.2]), horizon=1)


@METHODS
@pytest.mark.parametrize(
    ("horizon", "step", "count"), [(1, 0.3, 4), (0.07, 0.01, 7), (0.3, 0.1, 3), (1, 5, 1)]
)
def test_the_tube_ends_exactly_at_the_horizon(method, horizon, step, count):
    tube = reach(Problem({x: 1}, Interval([0], [0]), horizon), method, step=step)
    assert tube.times[-1] == horizon and len(tube.times) == len(tube.sets) == count + 1
    assert tube.final.bounds().contains([horizon]) and tube.final.bounds().width < 1e-12


@pytest.mark.parametrize("time", [-0.1, 1.001, np.nan])
def test_times_outside_the_horizon_are_refused(time):
    with pytest.raises(InputError, match="from 0 to 1"):
        reach(VAN_DER_POL, degree=2).at(time)

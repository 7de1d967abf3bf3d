import numpy as np
import pytest
import sympy

from reachability import Interval, PolyZonotope, Problem, Requirement, Zonotope
from zonoplan._base.errors import InputError

x, y, z = sympy.symbols("x y z")


def test_a_box_has_a_factor_for_each_side_with_a_width():
    problem = Problem({x: 0, y: 0, z: 0}, Interval([-1.2, 7, 0.8], [-0.8, 7, 1.2]), 1)
    np.testing.assert_allclose(problem.factors_of([-0.9, 7, 1.08]), [0.5, 0.4])
    for outside in ([-0.79, 7, 1], [-1, 7.001, 1], [np.nan, 7, 1], [-1, 7]):
        with pytest.raises(InputError):
            problem.factors_of(outside)


def test_edge_states_lie_in_their_slices_despite_rounding():
    rng = np.random.default_rng(0)
    for _ in range(50):
        box = Interval(*np.sort(rng.normal(size=(2, 2)) + 100 * rng.normal(), axis=0))
        skewed = Zonotope(100 * rng.normal(size=2), rng.normal(size=(2, 2)))
        for initial, corner in [(box, box.upper), (skewed, skewed.center + skewed.generators @ [1, -1])]:
            problem = Problem({x: 0, y: 0}, initial, 1)
            assert problem.initial.subset(problem.factors_of(corner)).bounds().contains(corner)


def test_a_flat_parallelotope():
    problem = Problem({x: 0, y: 0}, Zonotope([1, 1], [[1], [-1]]), 1)
    np.testing.assert_allclose(problem.factors_of([1.5, 0.5]), [0.5])
    with pytest.raises(InputError, match="outside"):
        problem.factors_of([1.5, 1.5])


@pytest.mark.parametrize(
    "initial", [PolyZonotope(np.eye(2), [[1, 2]]), Zonotope([0, 0], [[1, 0, 1], [0, 1, 1]])]
)
def test_other_sets_have_no_factors_of(initial):
    with pytest.raises(InputError, match="no parallelotope"):
        Problem({x: 0, y: 0}, initial, 1).factors_of([0, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": {x: y}}, "use y, which is not declared"),
        ({"initial": Interval([0, 0], [1, 1])}, "dimension 1"),
        ({"horizon": 0}, "horizon"),
        ({"disturbances": {x: (0, 1)}}, "different"),
        ({"requirements": [Requirement.of(y <= 1)]}, "not y"),
        ({"requirements": [Requirement.of(x <= 1, at=2)]}, "horizon"),
    ],
)
def test_mistakes_in_python(changes, message):
    with pytest.raises(InputError, match=message):
        Problem(**{"dynamics": {x: -x}, "initial": Interval([0], [1]), "horizon": 1, **changes})

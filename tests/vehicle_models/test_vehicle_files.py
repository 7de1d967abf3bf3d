"""Vehicle files and their Python form, against the published figures and against wrong input."""

import math
import pickle

import numpy as np
import pytest
import sympy
import yaml

from vehicle_models import SHIPPED, Vehicle
from zonoplan._base.errors import InputError

CART = {
    "dynamics": {"x": "v * cos(psi)", "y": "v * sin(psi)", "psi": "turn", "v": "push + w"},
    "inputs": {"turn": 1, "push": [-3, 2]},
    "disturbances": {"w": 0.1},
    "period": 0.1,
    "bodies": [{"along": [-1, 1], "across": [-0.5, 0.5]}],
    "symmetry": {"position": ["x", "y"], "heading": "psi"},
    "rest": {"v": 0.2},
}
DISC = {"radius": 1}
TOWED = DISC | {"pivot": [-1, 0], "heading": "psi + bend"}


def cart(**changes):
    dynamics = CART["dynamics"] | changes.pop("dynamics", {})
    return Vehicle.define("cart", **(CART | changes | {"dynamics": dynamics}))


def values(vehicle, expressions, **point):
    symbols = (*vehicle.states, *vehicle.inputs, *vehicle.disturbances)
    return [float(f.subs({s: point.get(s.name, 0) for s in symbols})) for f in expressions]


def test_the_sedan_is_commonroads_single_track_model():
    sedan = Vehicle.load("sedan")
    rates = values(sedan, sedan.dynamics, psi=0.3, delta=0.1, v=10, u1=0.2, w1=0.01, u2=1, w2=-0.5)
    assert rates == pytest.approx(
        [10 * math.cos(0.3), 10 * math.sin(0.3), math.tan(0.1) / 0.25789, 0.21, 0.5]
    )
    (body,) = sedan.bodies
    assert (np.mean(body.along), np.ptp(body.along), np.ptp(body.across)) == pytest.approx(
        (1.4227, 4.508, 1.61)
    )
    assert sedan.state_limits[3].tolist() == [-1.066, 1.066]


@pytest.mark.parametrize(
    ("point", "holds"),
    [
        ({"v": 5, "u2": 11, "w2": 0.49}, True),
        ({"v": 20, "u2": 3.7, "w2": 0.5}, True),
        ({"v": 20, "u2": 3.8, "w2": 0.5}, False),
        ({"v": 20, "u2": -11}, True),
        ({"v": 20, "u2": -11, "delta": 0.03}, False),
        ({"u1": -0.39, "w1": -0.02}, False),
    ],
)
def test_the_sedans_limits(point, holds):
    sedan = Vehicle.load("sedan")
    assert (max(values(sedan, [limit.excess for limit in sedan.limits], **point)) <= 0) == holds


def test_the_robots_rates_solve_its_implicit_equation():
    robot = Vehicle.load("robot")
    rates = values(robot, robot.dynamics, wr=2, wl=-1, u1=0.3, u2=-0.1, w1=0.001)[3:]
    torques = np.array([[1.6139, -1.4873], [-1.4873, 1.6139]]) @ (np.array(rates) - [0.001, 0])
    assert torques == pytest.approx([0.3 - 7e-6, -0.1 + 3.5e-6], abs=1e-12)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_vehicle_survives_its_definition_and_pickling(name):
    vehicle = Vehicle.load(name)
    for copy in (Vehicle.from_json(vehicle.definition), pickle.loads(pickle.dumps(vehicle))):
        assert (copy.name, copy.dynamics, copy.limits) == (name, vehicle.dynamics, vehicle.limits)
        assert (copy.bodies, copy.definition) == (vehicle.bodies, vehicle.definition)


def test_sympy_and_a_file_give_the_same_vehicle(tmp_path):
    x, y, psi, v, turn, push, w = sympy.symbols("x y psi v turn push w", real=True)
    in_python = Vehicle.define(
        "cart",
        **CART
        | {
            "dynamics": {x: v * sympy.cos(psi), y: v * sympy.sin(psi), psi: turn, v: push + w - v / 3 * 0.1},
            "limits": [v * turn <= sympy.E],
            "noise": {v: np.float64(0.01)},
        },
    )
    typed = CART | {"limits": ["v * turn <= exp(1)"], "noise": {"v": "±0,01"}}
    typed["dynamics"] = CART["dynamics"] | {"v": f"push + w - {0.1 / 3!r} * v"}
    (tmp_path / "cart.yaml").write_text(yaml.safe_dump(typed, sort_keys=False))
    in_a_file = Vehicle.load(tmp_path / "cart.yaml")
    assert in_python.dynamics == in_a_file.dynamics
    assert in_python.limits[-1].excess == in_a_file.limits[-1].excess
    assert in_python.noise.tolist() == in_a_file.noise.tolist() == [0, 0, 0, 0.01]


def test_a_slip_angle_keeps_the_symmetry():
    slipping = {"x": "v * cos(psi + atan(turn / 2))", "y": "v * sin(psi + atan(turn / 2))"}
    assert cart(dynamics=slipping).heading == 2


def test_wind_leaves_translation_as_the_only_symmetry():
    windy = {"x": "v * cos(psi) + w"}
    with pytest.raises(InputError, match="does not turn with `psi`"):
        cart(dynamics=windy)
    assert cart(dynamics=windy, symmetry={"position": ["x", "y"]}).shape_states == (2, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": {"y": "-v * sin(psi)"}}, "does not turn with `psi`"),
        ({"dynamics": {"y": "v * sin(psi) * (1 + 1e-12)"}}, "does not turn with `psi`"),
        ({"dynamics": {"v": "push - 0.1 * sin(psi)"}}, r"dynamics.v: it depends on `psi`"),
        ({"dynamics": {"psi": "turn + x / 100"}}, "depends on `x`"),
        ({"limits": ["y <= 5"]}, r"limits\[0\]: it depends on `y`"),
        ({"rest": {"psi": 0.1}}, "depends on `psi`"),
        (
            {"bodies": [{"along": [0, 1], "across": [0, 1], "heading": "2 * psi"}]},
            "must move with the vehicle",
        ),
        ({"bodies": [{"along": [0, 1], "across": [0, 1], "heading": "psi + v^2"}]}, "sum of multiples"),
        ({"bodies": [{"along": 4, "across": [0, 1]}]}, "needs an area"),
        ({"bodies": []}, "at least one"),
        ({"bodies": [{"radius": 1, "size": [1, 1]}]}, "exactly one shape"),
        ({"bodies": [{"polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}]}, "crosses itself"),
        ({"bodies": [{"polygon": [0, 0, 1, 1, 1, 0]}]}, r"polygon\[0\]: expected a point"),
        ({"bodies": [DISC | {"pivot": [1, 0], "heading": "psi"}]}, "the first body hangs on no other"),
        ({"bodies": [DISC, DISC | {"pivot": [1, 0]}]}, "needs the `heading`"),
        ({"bodies": [DISC | {"name": "cab"}, DISC | {"parent": "cabin"}]}, "Did you mean `cab`"),
        (
            {"bodies": [DISC, TOWED, TOWED], "dynamics": {"bend": "-turn"}},
            "say on which one the `pivot` lies",
        ),
        ({"bodies": [DISC | {"heading": "-bend"}], "dynamics": {"bend": "-turn"}}, "`heading: psi - bend`"),
        ({"bodies": [DISC | {"heading": "psi + pi / 2"}]}, "give its corners as a `polygon`"),
        ({"dynamics": {"theta": "v * sin(psi - theta)"}}, r"`heading: psi \+ hitch`"),
        ({"dynamics": {"v": "push - v * abs(v)"}}, "only a vehicle's `limits`"),
        ({"define": {"drag": "abs(v)"}, "dynamics": {"v": "push - drag"}}, "`drag` has a kink"),
        ({"limits": ["abs(psi) <= 1"]}, "depends on `psi`"),
        ({"limits": ["|v| <= 1"]}, r"Write `abs\(x\)`"),
        ({"limits": ["v <= min(turn, 1,5)"]}, "decimal point"),
        ({"rest": "always"}, r"rest: .* as in `rest: \{v: 0.1\}`"),
        ({"rest": "always", "dynamics": {"psi": "v * tan(wheel)", "wheel": "turn"}}, r"`rest: \{v: 0.1\}`"),
        ({"symmetry": {"position": ["x", "x"]}}, "different states"),
        ({"symmetry": {"position": ["x", "y"], "heading": "phi"}}, "Did you mean `psi`"),
        ({"noise": {"vv": 1}}, "Did you mean `v`"),
        ({"rest": "brake"}, "expected `hover`"),
        ({"rest": {"v": "slow"}}, "expected a number"),
        ({"inputs": {"turn": 0, "push": 1}}, "needs room"),
        ({"period": 0}, "above zero"),
        ({"limit": []}, "Did you mean `limits`"),
        ({"dynamics": {"v": "__import__('os')"}}, "unknown function"),
    ],
)
def test_a_wrong_vehicle_is_refused_with_its_place(changes, message):
    with pytest.raises(InputError, match=message):
        cart(**changes)


def test_an_unknown_name_lists_the_shipped_vehicles():
    with pytest.raises(InputError, match="car, sedan, sedan-dynamic, truck"):
        Vehicle.load("lorry")


@pytest.mark.parametrize(
    "dynamics",
    [
        {"x": "push * cos(psi)", "y": "push * sin(psi)", "psi": "turn + w"},
        {"x": "push * cos(psi)", "y": "push * sin(psi)", "psi": "push * tan(wheel)", "wheel": "turn"},
        {"x": "cos(psi)", "y": "sin(psi)", "psi": "tan(wheel)", "wheel": "turn"},
    ],
    ids=["only a pose", "a steering angle", "a fixed speed"],
)
def test_a_vehicle_with_no_speed_among_its_states_may_always_rest(dynamics):
    assert np.isinf(Vehicle.define("cart", **CART | {"dynamics": dynamics, "rest": "Always"}).rest).all()


def test_a_train_of_trailers_adds_up_its_pivots():
    bodies = [
        {"size": [2, 1], "at": [0.5, 0]},
        TOWED | {"name": "dolly"},
        {
            "polygon": "[[0, 1], [0, -1], [-3, 0], [0, 1]]",
            "parent": "dolly",
            "pivot": [-2, 0],
            "heading": "psi",
        },
        {"radius": 0.5, "at": [0, 2], "parent": "dolly"},
    ]
    train = cart(bodies=bodies, dynamics={"bend": "-turn"})
    tractor, dolly, trailer, lamp = train.bodies
    assert (tractor.along, tractor.across) == ((-0.5, 1.5), (-0.5, 0.5))
    assert (trailer.pivots, len(trailer.polygon)) == (((0, (-1, 0)), (1, (-2, 0))), 3)
    assert (lamp.pivots, lamp.heading, lamp.centre) == (dolly.pivots, dolly.heading, (0, 2))
    assert Vehicle.from_json(train.definition).bodies == train.bodies


def test_limits_with_commas_may_stand_in_a_list_on_one_line(tmp_path):
    def load(limits):
        (tmp_path / "cart.yaml").write_text(yaml.safe_dump(CART, sort_keys=False) + f"limits: {limits}")
        return Vehicle.load(tmp_path / "cart.yaml")

    assert load("[max(v, 0.5, -2 * v) <= 3, abs(turn) <= 1]").state_limits[3].tolist() == [-1.5, 3]
    with pytest.raises(InputError, match="ecimal"):
        load("[v <= min(turn, 0,5)]")
    v = sympy.Symbol("v")
    assert cart(limits=[sympy.Max(sympy.Abs(v), 1) <= 2]).state_limits[3].tolist() == [-2, 2]


def test_with_a_delay_a_lagged_state_must_be_at_rest_too():
    lagged = {"dynamics": {"psi": "v * wheel", "wheel": "(turn - wheel) / 0.2"}}
    assert cart(**lagged).delay == 0
    with pytest.raises(InputError, match=r"rest: with a delay.*`wheel: 0.1`"):
        cart(**lagged, delay=0.1)
    assert cart(**lagged, delay=0.1, rest={"v": 0.2, "wheel": 0.1}).delay == 1

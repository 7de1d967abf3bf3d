import math
import re

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from zonoplan._base.errors import InputError
from zonoplan._files.expressions import Comparison, Formula, parse, parse_comparisons

x, y = sympy.symbols("x y")
NAMES = {"x": Formula(x), "y": Formula(y)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2**x**2 / 2^-y", 512 * math.sqrt(2)),
        ("x - y - 1", 1.5),
        ("x / y / 2", 3),
        ("1e-3*x + .5 + 1.", 1.503),
        ("x² · y", 4.5),
        ("tan(x + pi/2)", math.tan(3 + math.pi / 2)),
        ("12^0.123456789", 12**0.123456789),
        ("sqrt(exp(log(x))) * atan(tanh(y))", math.sqrt(3) * math.atan(math.tanh(0.5))),
    ],
)
def test_values(text, value):
    assert float(parse(text, NAMES).value.subs({x: 3, y: 0.5})) == pytest.approx(value, rel=1e-14)


def test_decimals_are_exact():
    assert parse("0.1 + 0.2 - 0.3", {}).value == 0


def test_a_chain_gives_comparisons_with_the_number_on_the_right():
    assert parse_comparisons("-1 <= x < y", NAMES) == [
        Comparison(x, -1, False),
        Comparison(x, y, True, strict=True),
    ]
    assert parse_comparisons("x >= 1", NAMES)[0].excess == 1 - x


def test_nothing_is_executed(tmp_path):
    with pytest.raises(InputError):
        parse(f"__import__('pathlib').Path({str(tmp_path / 'made')!r}).touch()", NAMES)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "Write `*` between factors"),
        ("1,5*x", "Decimals take a point"),
        ("(x + 1", "A `)` is missing"),
        ("x +", "ends too early"),
        ("x.real", "unexpected `.`"),
        ("floor(x)", "unknown function `floor`"),
        ("abs(x)", "only a vehicle's `limits`"),
        ("sin x", "in brackets"),
        ("1/(x - x)", "divides by zero"),
        ("sqrt(-1)", "no real value"),
        ("(-8)^(1/3)", "no real value"),
        ("log(0)", "no real value"),
        ("tan(pi/2)", "no real value"),
        ("exp(exp(exp(9)))", "no real value"),
        ("exp(1e9*log(2) + x)", "no real value"),
        ("9^9^9", "exponent"),
        ("(x^64)^64", "exponent"),
        ("1e999999999", "limit"),
        ("((1.1^64)^8)", "digits"),
        ("(" * 500 + "x" + ")" * 500, "nested deeper"),
        ("-" * 500 + "x", "nested deeper"),
        ("x+" * 20_000 + "x", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(text, NAMES)


@settings(max_examples=60)
@given(
    st.recursive(
        st.sampled_from(["x", "y", "2", "0.3", "1e-2"]),
        lambda inner: (
            st.builds("{}{}{}".format, inner, st.sampled_from(["+", "-", "*", "*-"]), inner)
            | st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "atan"]), inner)
            | st.builds("({})**2".format, inner)
        ),
        max_leaves=8,
    )
)
def test_precedence_is_pythons(text):
    expected = eval(text, {"x": 0.7, "y": -1.3, "sin": math.sin, "atan": math.atan})
    assert float(parse(text, NAMES).value.subs({x: 0.7, y: -1.3})) == pytest.approx(
        expected, rel=1e-9, abs=1e-9
    )

"""Inputs on which a fuzzer once crashed or stalled a reader."""

import pytest
import sympy

from maneuvers import Library
from maneuvers.container import read_container, write_container
from zonoplan._base.errors import InputError
from zonoplan._files import expressions

NAMES = {name: expressions.Formula(sympy.Symbol(name)) for name in "xy"}


@pytest.mark.parametrize(
    "text",
    [
        "1/log(cos(1e-99))",
        "12/log(tanh(1e99))",
        "exp(3 - 1e99)",
        "y^exp(-1e5)",
        "cos(tanh(exp(y - 1e99)))",
        "sin(tanh(exp(x + 123456789.123456789))/y)",
    ],
)
def test_constants_that_sympy_cannot_evaluate(text):
    with pytest.raises(InputError):
        expressions.parse(text, NAMES)


def test_an_expression_that_sympy_takes_very_long_over(monkeypatch):
    monkeypatch.setattr(expressions, "MAX_CALLS", 50_000)
    with pytest.raises(InputError, match="limit on the work"):
        expressions.parse("tanh(-tanh(tan(y)^64))", NAMES)


def test_gains_that_overflow_single_precision(data, tmp_path):
    about, arrays = read_container(data / "version-1.zpl")
    arrays["stack.gains"][0, 0, 0, 0] = 1e200
    write_container(tmp_path / "huge.zpl", about, arrays)
    with pytest.raises(InputError, match="beyond"):
        Library.load(tmp_path / "huge.zpl")

import codecs
import re

import numpy as np
import pytest
import sympy

from reachability import Problem
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Document, read_text

PENDULUM = """\
# Pendule amorti, réglé à la main
constants: {damping: 0.5}
dynamics:
  angle: rate
  rate: -sin(angle) - damping*rate
initial:
  angle: [0.25, 1.5]
  rate: 0.001
horizon: 2.5
require:
  - {holds: angle <= 1.75, at: 2}
"""


@pytest.fixture
def load(tmp_path):
    def load_content(content):
        path = tmp_path / "problem.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Problem.load(path)

    return load_content


@pytest.mark.parametrize(
    "content",
    [
        *(PENDULUM.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        *(PENDULUM.encode(name) for name in ["cp1252", "mac-roman", "cp850"]),
        codecs.BOM_UTF16_BE + PENDULUM.encode("utf-16-be"),
        "# 振り子の表\n".encode("shift-jis") + PENDULUM.encode("cp1252"),
        PENDULUM.replace("\n", "\r\n") + "\x1a",
        PENDULUM.replace("\n", "\r"),
        PENDULUM.replace("  ", "\u00a0\u00a0"),
        PENDULUM.replace("-sin", "−sin").replace("<=", "≤"),
        PENDULUM.replace("0.001", "1e-3"),
        PENDULUM.replace("0.001", "0,001").replace("2.5", "2,5"),
        PENDULUM.replace("[0.25, 1.5]", "['0.25', \"1,5\"]").replace("0.5}", '"0,5"}'),
        PENDULUM.replace("at: 2", "at: 02") + "step:\n",
        "---\n" + PENDULUM + "...\n",
        PENDULUM.replace("  rate: 0.001", "  <<: {rate: &slow 0.001, angle: *slow}"),
    ],
    ids=lambda _: "",
)
def test_ordinary_variants_mean_the_same(load, content):
    problem = load(content)
    angle, rate = sympy.symbols("angle rate")
    assert problem.dynamics == {angle: rate, rate: -sympy.sin(angle) - rate / 2}
    np.testing.assert_array_equal([problem.box.lower, problem.box.upper], [[0.25, 0.001], [1.5, 0.001]])
    assert problem.horizon == 2.5
    assert [str(requirement) for requirement in problem.requirements] == ["angle <= 1.75 at t = 2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizont", "line 9, horizont: unknown key. Did you mean `horizon`?"),
        ("holds", "hold", "line 11, require[0].hold: unknown key. Did you mean `holds`?"),
        ("horizon: 2.5", "", "`horizon` is missing"),
        (
            "horizon: 2.5",
            "horizon: 2.5\nhorizon: 3",
            "line 10: the key `horizon` is given twice, first on line 9",
        ),
        ("2.5", "2,500", "line 9, horizon: `2,500` is ambiguous"),
        ("2.5", "2.5 s", "expected a number"),
        ("2.5", ".inf", "expected a number"),
        ("2.5", "1e999", "not within the limit"),
        ("2.5", "-1", "above zero"),
        ("2.5", "true", "expected a number"),
        ("2.5", "1", "require[0]: the requirement angle <= 1.75 at t = 2 must lie between"),
        ("[0.25, 1.5]", "[0,25, 1,5]", "line 7: between brackets, `0,25` may be one number or two"),
        ("[0.25, 1.5]", "[0,25,1,5]", "found 4 entries"),
        ("1.75,", "1,75,", "`1,75` may be one number or two"),
        ("[0.25, 1.5]", "[1.5, 0.25]", "initial.angle: the lower bound 1.5 exceeds"),
        ("[0.25, 1.5]", "[0.25, 1.5", "not valid YAML"),
        ("  rate: 0.001", "\trate: 0.001", "spaces in place of tabs"),
        ("  rate: 0.001", "", "initial: `rate` is missing"),
        ("  rate: 0.001", "  rat: 0", "`rat` is no state. Did you mean `rate`?"),
        (
            "damping*rate",
            "dampng*rate",
            "line 5, dynamics.rate: unknown name `dampng`. Did you mean `damping`?",
        ),
        ("0.5}", "angle}", "a constant cannot depend on a variable"),
        ("0.5}", "a, a: damping}", "defined by itself"),
        ("0.5}", "1, rate: 1}", "already used in `dynamics`"),
        ("2.5", "!!python/object/apply:os.getcwd []", "tags such as"),
        ("at: 2", "at: 2, during: [0, 1]", "not both"),
        ("horizon", "---\nhorizon", "second document"),
        ("horizon", "step: 1e-9\nhorizon", "limit of 100,000 steps"),
        (PENDULUM, "# nothing\n", "the file is empty"),
        (PENDULUM, "- 1\n", "expected entries of the form"),
        (PENDULUM, "PK\x03\x04\x00\x00data", "not a text file"),
    ],
    ids=lambda _: "",
)
def test_faults_are_named_with_their_place(load, old, new, message):
    with pytest.raises(InputError, match=rf"problem\.yaml.*{re.escape(message)}"):
        load(PENDULUM.replace(old, new))


@pytest.mark.parametrize("name", ["E", "I", "S", "N", "beta", "lambda", "on", "no", "null", "θ", "t", "pi"])
def test_any_name_is_an_ordinary_state(load, name):
    problem = load(f"dynamics:\n  {name}: -2*{name}\ninitial:\n  {name}: 1\nhorizon: 1\n")
    assert problem.dynamics == {sympy.Symbol(name): -2 * sympy.Symbol(name)}
    assert problem.time not in problem.states


def test_lists_without_spaces_are_lists(tmp_path):
    (path := tmp_path / "lists.yaml").write_text("a: [0,5]\nb: [[1,2], [3,4]]\nc: [1.5,2, 010]\n")
    assert Document.read(path).data == {"a": [0, 5], "b": [[1, 2], [3, 4]], "c": [1.5, 2, 10]}


@pytest.mark.parametrize(
    ("declared", "real"), [("KOI8-R", "koi8-r"), ("UTF-16", "utf-16"), ("latin1", "utf-8")]
)
def test_xml_is_decoded_as_it_declares(tmp_path, declared, real):
    (path := tmp_path / "a.xml").write_bytes(
        f'<?xml version="1.0" encoding="{declared}"?><a>улица</a>'.encode(real)
    )
    assert read_text(path) == '<?xml version="1.0"?><a>улица</a>'


def test_a_guessed_code_page_is_reported(tmp_path, caplog):
    (path := tmp_path / "a.yaml").write_bytes("name: Straße".encode("cp1252"))
    assert read_text(path) == "name: Straße"
    assert "Windows-1252" in caplog.text


def test_missing_files_and_folders(tmp_path):
    (tmp_path / "pendulum.yaml").touch()
    with pytest.raises(InputError, match=r"no such file. Did you mean `pendulum\.yaml`"):
        read_text(tmp_path / "pendulum.yml")
    with pytest.raises(InputError, match="cannot read it"):
        read_text(tmp_path)

"""Runs the Python of the README, the docs and the examples.

The blocks of a page share their names and an empty folder. A YAML block whose first line is a comment
with a file name, such as ``# pendulum.yaml``, is saved there first.
"""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def name_of(path):
    return path.name


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("examples", "docs"):
        (tmp_path / name).mkdir()
        for file in (ROOT / name).glob("**/*.yaml"):
            (copy := tmp_path / file.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.read_bytes())
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=name_of
)
def test_the_python_of_a_page_runs(page, folder):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "yaml" and (title := re.match(r"# ([\w-]+\.yaml)", code)):
            (folder / title[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile("\n" * text.count("\n", 0, block.start(2)) + code, page, "exec"), names)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name_of)
def test_an_example_runs(script, folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(folder.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def sources_of(name):
    return sorted((ROOT / name).rglob("*.py")) if name.endswith("/") else [ROOT / name]


def test_the_promise_lists_the_whole_trusted_core_with_its_size():
    rows = re.findall(
        r"^\| (`.*`) \| ([\d,]+) \|", (ROOT / "docs/promise.md").read_text("utf-8"), re.MULTILINE
    )
    listed = set()
    for names, lines in rows:
        files = [file for name in re.findall(r"`(.*?)`", names) for file in sources_of(name)]
        true_size = sum(len(file.read_text("utf-8").splitlines()) for file in files)
        assert int(lines.replace(",", "")) == pytest.approx(true_size, rel=0.1), names
        listed.update(files)
    core = sources_of("controller/safety/") + sources_of("offline/verification/")
    assert {file for file in core if file.name != "__init__.py"} <= listed


def test_the_files_that_the_architecture_names_exist():
    names = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    folders = [ROOT, ROOT / "controller", ROOT / "offline"]
    assert names
    assert [name for name in names if not any((folder / name).exists() for folder in folders)] == []

"""MkDocs hooks. They add the pages at the project's root to the site, and write the API reference."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = {"index.md": "README.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
PACKAGES = ["controller", "sim", "offline", "vehicle_models", "maneuvers", "reachability"]


def on_files(files, config):
    for name, source in OUTSIDE.items():
        text = (ROOT / source).read_text("utf-8").replace("](docs/", "](")
        files.append(File.generated(config, name, content=text))
    for path in [ROOT / "LICENSE", *ROOT.glob("examples/**/*.py"), *ROOT.glob("examples/**/*.yaml")]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        markdown += "".join(map(_reference, PACKAGES))
    return re.sub(r"\]\(\.\./", "](", markdown)


def _reference(name):
    package = import_module(name)
    things = (getattr(package, public) for public in package.__all__)
    documented = [thing for thing in things if inspect.isclass(thing) or inspect.isfunction(thing)]
    return f"\n## {name}\n" + "".join(f"\n::: {thing.__module__}.{thing.__name__}\n" for thing in documented)

"""Prints pip constraints that hold each dependency in pyproject.toml at its floor."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [requirements for name, requirements in project["optional-dependencies"].items() if name != "dev"]
for requirement in sum(extras, project["dependencies"]):
    match = re.fullmatch(r"([\w.-]+)(?:\[.*\])?[>=]=([\d.]+)(?:,.*)?", requirement)
    if match is None:
        sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=FLOOR, so that its floor can be tested")
    print(f"{match[1]}=={match[2]}")

"""Where built libraries and proved primitives are cached: in one folder for each version of the code."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import platformdirs

from zonoplan._base.errors import InputError

Progress = Callable[[int, int], None]
"""A build calls this with the number of finished primitives and their total."""

_DIGITS = 16  # of a digest of the code
_ROOT = Path(__file__).parents[2]
_RECIPES = _ROOT / "offline" / "recipes"
_PACKAGES_BEHIND_A_PROOF = (
    "zonoplan/_base",
    "zonoplan/_files",
    "reachability",
    "vehicle_models",
    "maneuvers",
    "offline",
)
_BEHIND_NO_PROOF = _ROOT / "offline" / "identification"  # it only writes vehicle files


def shipped_names() -> list[str]:
    """The names that stand for a shipped recipe, and for its library."""
    return sorted(path.stem for path in _RECIPES.glob("*.yaml"))


def is_vehicle_file(path: Path) -> bool:
    """Tell it from a recipe by the keys, so that a misspelt one gets the message of its own kind."""
    from zonoplan._files.reading import Document  # a shipped name needs no YAML reader

    data = Document.read(path).data if path.is_file() else None
    keys = set(data) if isinstance(data, dict) else set()
    return "dynamics" in keys or (bool(keys & {"inputs", "bodies", "symmetry"}) and "families" not in keys)


def cache_folder() -> Path:
    """The folder for what this version of the code has proved, under ``ZONOPLAN_CACHE`` if that is set."""
    root = os.environ.get("ZONOPLAN_CACHE") or platformdirs.user_cache_dir("zonoplan")
    folder = Path(root).expanduser() / code_digest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{root}: cannot keep the cache here: {error.strerror}. Set ZONOPLAN_CACHE to a writable folder."
        ) from None
    return folder


def stale_folders() -> list[Path]:
    """Those of other versions of the code. One that holds anything else is not ours, whatever its name."""
    current = cache_folder()
    return [
        folder
        for folder in sorted(current.parent.glob("[0-9a-f]" * _DIGITS))
        if folder != current
        and folder.is_dir()
        and all(
            each.name == "primitives" or each.suffix in (".zpl", ".lock", ".choice")
            for each in folder.iterdir()
        )
    ]


@cache
def code_digest() -> str:
    """A digest of the code and the shipped files behind a proof. After any change, nothing old is reused."""
    digest = hashlib.sha256()
    for package in _PACKAGES_BEHIND_A_PROOF:
        for pattern in ["*.py", "*.yaml"]:
            for path in sorted((_ROOT / package).rglob(pattern), key=Path.as_posix):
                if _BEHIND_NO_PROOF not in path.parents:
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:_DIGITS]


def cached_file(name: str) -> Path:
    """Where the library of a shipped vehicle is kept."""
    return cache_folder() / f"{name}.zpl"


def cached_file_of(vehicle: Path) -> Path:
    """Where the library of a vehicle file is kept. It depends on the file's name and its bytes alone."""
    return cached_file(
        hashlib.sha256(os.fsencode(vehicle.stem) + b"/" + vehicle.read_bytes()).hexdigest()[:32]
    )

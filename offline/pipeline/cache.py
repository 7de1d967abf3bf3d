"""The cache of built libraries and proved primitives. Loading from it imports neither SymPy nor CasADi."""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import filelock
import platformdirs

from maneuvers.library import Library
from zonoplan._base.errors import InputError

Progress = Callable[[int, int], None]

_ROOT = Path(__file__).parents[2]
_RECIPES = _ROOT / "offline" / "recipes"


def shipped_names() -> list[str]:
    """The names that stand for a shipped recipe, and for its library."""
    return sorted(path.stem for path in _RECIPES.glob("*.yaml"))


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


@cache
def code_digest() -> str:
    """A digest of the code and the shipped files behind a proof. After any change, nothing old is reused."""
    digest = hashlib.sha256()
    for package in [
        "zonoplan/_base",
        "zonoplan/_files",
        "reachability",
        "vehicle_models",
        "maneuvers",
        "offline",
    ]:
        for pattern in ["*.py", "*.yaml"]:
            for path in sorted((_ROOT / package).rglob(pattern), key=Path.as_posix):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def cached_file(name: str) -> Path:
    """Where the library of a shipped vehicle is kept."""
    return cache_folder() / f"{name}.zpl"


def open_library(source: str | os.PathLike[str], progress: Progress | None = None) -> Library:
    """Load a library, building it first where needed.

    Parameters
    ----------
    source
        A library file, a recipe file (``.yaml``), or the name of a shipped vehicle. The last two are
        built on first use and cached.
    progress
        Called during a build with the number of finished primitives and their total.
    """
    name, path = os.fspath(source), Path(source)
    if name in shipped_names():
        return _open_shipped(name, progress)
    if path.suffix.lower() in (".yaml", ".yml"):
        return _built(name, progress)
    if not path.exists():
        raise InputError(
            f"{name}: there is no such file, and no such shipped vehicle. "
            f"The shipped ones are {', '.join(shipped_names())}."
        )
    return Library.load(path)


def _open_shipped(name: str, progress: Progress | None) -> Library:
    path = cached_file(name)
    if library := _intact(path):
        return library
    with filelock.FileLock(path.with_suffix(".lock")):  # a second process waits, and then finds the file
        if library := _intact(path):
            return library
        logging.getLogger(__name__).info("Building the library `%s`. This happens once.", name)
        library = _built(name, progress)
        library.save(path)
        return library


def _intact(path: Path) -> Library | None:
    try:
        return Library.load(path)
    except InputError:
        return None


def _built(recipe: str, progress: Progress | None) -> Library:
    from offline.pipeline.building import build, log_faults

    result = build(recipe, progress=progress)
    log_faults(result)
    return result.library

"""Opens a library by its file, recipe, vehicle or shipped name. Only a build imports SymPy and CasADi."""

import logging
import os
from pathlib import Path

import filelock

from maneuvers.library import Library
from offline.pipeline.cache import Progress, cached_file, cached_file_of, is_vehicle_file, shipped_names
from zonoplan._base.errors import InputError


def open_library(source: str | os.PathLike[str], progress: Progress | None = None) -> Library:
    """Load a library, building it first where needed.

    Parameters
    ----------
    source
        A library file, a recipe or a vehicle file (``.yaml``), or the name of a shipped vehicle. All but the
        first are built on first use and cached.
    progress
        Called during a build with the number of finished primitives and their total.
    """
    name, path = os.fspath(source), Path(source)
    if name in shipped_names():
        return _open_cached(name, cached_file(name), progress)
    if path.suffix.lower() in (".yaml", ".yml"):
        return (
            _open_cached(name, cached_file_of(path), progress)
            if is_vehicle_file(path)
            else _built(name, progress)
        )
    if not path.exists():
        raise InputError(
            f"{name}: there is no such file, and no such shipped vehicle. "
            f"The shipped ones are {', '.join(shipped_names())}."
        )
    return Library.load(path)


def _open_cached(name: str, path: Path, progress: Progress | None) -> Library:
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
    """The library in a file, or None if the file is missing or damaged."""
    try:
        return Library.load(path)
    except InputError:
        return None


def _built(recipe: str, progress: Progress | None) -> Library:
    from offline.pipeline.building import build, log_faults  # slow to import, and seldom needed

    result = build(recipe, progress=progress)
    log_faults(result)
    return result.library

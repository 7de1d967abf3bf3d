"""From a recipe to a library. What an earlier build has proved is not proved again."""

import hashlib
import logging
import os
from contextlib import closing
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from maneuvers.container import read_container, write_container
from maneuvers.library import Library
from maneuvers.primitive import Primitive
from offline.pipeline.automaton import assemble
from offline.pipeline.cache import Progress, cache_folder, code_digest
from offline.pipeline.choosing import recipe_of
from offline.pipeline.executors import run_tasks
from offline.pipeline.weak_points import warnings_of
from offline.spec.recipe import Recipe
from offline.spec.task import Task
from offline.synthesis.attempts import Refusal, prove
from vehicle_models import Vehicle
from zonoplan._base.errors import InputError


@dataclass(frozen=True, eq=False)
class Build:
    """A library, and what its builder should know.

    Attributes
    ----------
    library
        The proved primitives, joined.
    refusals
        The primitives that could not be proved, with their causes. They are not in the library.
    warnings
        Weak points of the automaton, such as a primitive with no way to rest.
    reused
        How many results came from the cache.
    """

    library: Library
    refusals: tuple[Refusal, ...]
    warnings: tuple[str, ...]
    reused: int


class NothingProved(InputError):
    """Every primitive of a recipe was refused, so there is no library."""

    def __init__(self, name: str, refusals: tuple[Refusal, ...]) -> None:
        first = f" The first, {refusals[0].name}: {refusals[0].cause}" if refusals else ""
        super().__init__(f"{name}: none of its {len(refusals)} primitives could be proved.{first}")
        self.refusals = refusals


def build(
    recipe: Recipe | Vehicle | str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Build:
    """Prove a recipe's primitives and join them into a library, which is the same for any number of workers.

    Parameters
    ----------
    recipe
        A recipe, its file, or the name of a shipped vehicle.
    jobs, scheduler
        The number of local processes (by default one per core), or the address of a Dask scheduler.
    progress
        Called with the number of finished primitives and their total.
    """
    recipe = recipe_of(recipe)
    tasks = list(recipe.tasks())
    files = [_cache_file(task) for task in tasks]
    results = [_read_cached(file) for file in files]
    missing = [position for position, result in enumerate(results) if result is None]
    reused = len(tasks) - len(missing)
    report = progress or (lambda done, total: None)
    if missing:
        report(reused, len(tasks))
        work = [(tasks[position], code_digest()) for position in missing]
        with closing(run_tasks(_prove, work, jobs=jobs, scheduler=scheduler)) as finished:
            for done, (number, result) in enumerate(finished, reused + 1):
                results[missing[number]] = result
                _write_cached(result, files[missing[number]])
                report(done, len(tasks))

    primitives = [result for result in results if isinstance(result, Primitive)]
    refusals = tuple(result for result in results if isinstance(result, Refusal))
    if not primitives:
        raise NothingProved(recipe.name, refusals)
    library = assemble(recipe, primitives)
    return Build(library=library, refusals=refusals, warnings=tuple(warnings_of(library)), reused=reused)


def log_faults(result: Build, most: int = 10) -> None:
    """Log the refusals and the warnings of a build: at `most` so many of each."""
    refused = [f"{refusal.name} is left out: {refusal.cause}" for refusal in result.refusals]
    for lines in (refused, result.warnings):
        for line in lines[:most]:
            logging.getLogger(__name__).warning(line)
        if len(lines) > most:
            logging.getLogger(__name__).warning(
                "%d more like it. `build --json` lists all.", len(lines) - most
            )


def _prove(work: tuple[Task, str]) -> Primitive | Refusal:
    """What a worker runs. `work` is a task, and the digest of the code that the build expects."""
    task, digest = work
    if digest != code_digest():
        raise InputError("A worker runs another version of zonoplan. Install the same one on every machine.")
    return prove(task)


def _cache_file(task: Task) -> Path:
    folder = cache_folder() / "primitives"
    folder.mkdir(exist_ok=True)
    return folder / hashlib.sha256(f"{task.key} {task.name}".encode()).hexdigest()[:32]


def _write_cached(result: Primitive | Refusal, file: Path) -> None:
    entries = {field.name: getattr(result, field.name) for field in fields(result)}
    arrays = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    write_container(file, {name: value for name, value in entries.items() if name not in arrays}, arrays)


def _read_cached(file: Path) -> Primitive | Refusal | None:
    try:
        about, arrays = read_container(file)
    except InputError:  # missing or damaged
        return None
    return Refusal(**about) if "cause" in about else Primitive(**(about | arrays))

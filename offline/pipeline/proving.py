"""Proves tasks on all workers. What an earlier build has proved is not proved again."""

import hashlib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from maneuvers.container import read_container, write_container
from maneuvers.primitive import Primitive
from offline.pipeline.cache import Progress, cache_folder, code_digest
from offline.pipeline.executors import run_tasks
from offline.spec.task import Task
from offline.synthesis.attempts import Refusal, prove
from reachability.algorithms.rehearsal import compile_kernels
from zonoplan._base.errors import InputError


@dataclass(frozen=True, eq=False)
class Workers:
    """Those who prove the tasks of one build. The first three attributes are as in `build`.

    Attributes
    ----------
    fresh
        The cache files of all that they have proved themselves.
    """

    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None
    fresh: set[Path] = field(default_factory=set)

    def prove(self, tasks: Sequence[Task]) -> list[Primitive | Refusal]:
        """The result of each task."""
        files = [_cache_file(task) for task in tasks]
        results = {position: found for position, file in enumerate(files) if (found := _read_cached(file))}
        if missing := [position for position in range(len(tasks)) if position not in results]:
            if self.scheduler is None:
                compile_kernels()
            report = self.progress or (lambda done, total: None)
            report(len(results), len(tasks))
            work = [(tasks[position], code_digest()) for position in missing]
            with closing(run_tasks(_prove, work, jobs=self.jobs, scheduler=self.scheduler)) as finished:
                for number, result in finished:
                    results[missing[number]] = result
                    _write_cached(result, files[missing[number]])
                    self.fresh.add(files[missing[number]])
                    report(len(results), len(tasks))
        return [results[position] for position in range(len(tasks))]

    def reused(self, tasks: Sequence[Task]) -> int:
        """How many of some tasks with a result had it from an earlier build."""
        return sum(_cache_file(task) not in self.fresh for task in tasks)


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

"""Compiles kernels ahead of their use, in several processes, which leave the machine code in the cache.

Numba compiles one function at a time in a process. The workers are fresh interpreters, since the caller may
have threads. They only save time: whatever one fails to compile, the caller compiles at its first call.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import filelock

from zonoplan._base.cores import usable_cores


class Job(NamedTuple):
    """Something to compile: its name for people, a function that calls its kernels, and the last of those."""

    name: str
    rehearse: Callable[..., object]
    last: Any

    @property
    def is_cold(self) -> bool:
        """Whether its machine code is yet to be made, and can then be kept."""
        folder = getattr(getattr(self.last, "stats", None), "cache_path", None)
        if folder is None or self.last.signatures:
            return False
        return not any(Path(folder).glob(f"*.{self.last.__name__}-*.nbi"))


def warm(jobs: Sequence[Job], *arguments: object) -> None:
    """Compile the jobs that need it, in their order. The functions and their arguments must be picklable."""
    if not (cold := [job for job in jobs if job.is_cold]):
        return
    log, began = logging.getLogger(__name__), perf_counter()
    # A second process waits here, and then finds the machine code.
    with filelock.FileLock(Path(jobs[0].last.stats.cache_path) / "warming.lock"):
        if not (cold := [job for job in cold if job.is_cold]):
            return
        workers, waiting, done = min(usable_cores(), len(cold)), iter(cold), []
        log.info("Compiling %s on %d of the cores. This happens once.", _listed(cold), workers)

        def report(job: Job) -> None:
            done.append(job)
            log.info(
                "Compiled %s: %d/%d after %.0f s", job.name, len(done), len(cold), perf_counter() - began
            )

        if workers == 1:
            for job in cold:
                job.rehearse(*arguments)
                report(job)
            return
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(workers) as pool:
            (given := Path(folder) / "arguments").write_bytes(pickle.dumps(arguments))
            list(pool.map(lambda _: _feed(given, waiting, report), range(workers)))


def _listed(jobs: Sequence[Job]) -> str:
    *most, last = (job.name for job in jobs)
    return f"{', '.join(most)} and {last}" if most else last


def _feed(arguments: Path, waiting: Iterator[Job], report: Callable[[Job], None]) -> None:
    """Start a worker, and give it one job after another. It ends with its input."""
    command = [sys.executable, "-P", "-m", __name__, str(arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
    with (
        suppress(OSError),
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, env=environment) as worker,
    ):
        assert worker.stdin is not None and worker.stdout is not None
        for job in waiting:
            pickle.dump(job.rehearse, worker.stdin)
            worker.stdin.flush()
            if not worker.stdout.readline():
                return
            report(job)


def _serve(arguments: Path) -> None:
    gc.disable()  # the compiler makes millions of objects, and this process is short-lived
    given = pickle.loads(arguments.read_bytes())
    with suppress(EOFError):
        while True:
            pickle.load(sys.stdin.buffer)(*given)
            print(flush=True)
    os._exit(0)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))

"""One way to run many independent tasks, in local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from offline.pipeline.cluster import on_cluster
from zonoplan._base.cores import usable_cores
from zonoplan._base.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

_ONE_AT_A_TIME = threading.RLock()  # a Dask worker may have several threads, and CasADi is not thread-safe


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
    shared: Sequence[object] = (),
) -> Generator[tuple[int, Result], None, None]:
    """Apply a function to every task, and yield ``(position of the task, result)`` as they finish.

    Parameters
    ----------
    function
        A function at the top level of a module. It, the tasks and the results must be picklable.
    jobs
        The number of local processes; by default one for each core. With 1, this process does the work.
    scheduler
        The address of a Dask scheduler, whose workers then do the work instead.
    shared
        Large objects that many tasks hold. A cluster is sent each only once.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"The number of jobs must be at least 1, not {jobs}.")
    processes = min(jobs or usable_cores(), len(tasks))
    if scheduler is not None:
        yield from on_cluster(partial(_call_alone, function), tasks, scheduler, shared)
    elif processes > 1:
        yield from _in_processes(function, tasks, processes)
    else:
        yield from ((position, _call(function, task)) for position, task in enumerate(tasks))


def _call_alone(function: Callable[[Task], Result], task: Task) -> Result:
    with _ONE_AT_A_TIME:
        return _call(function, task)


def _call(function: Callable[[Task], Result], task: Task) -> Result:
    """Keep BLAS to one thread: its rounding depends on their number, and the other cores are taken."""
    with _thread_pools().limit(limits=1):
        return function(task)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def _in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], processes: int
) -> Generator[tuple[int, Result], None, None]:
    # Forked workers start with all modules imported. Forking is safe on Linux only.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    _thread_pools()
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, context, initializer=_serve_parent) as pool:
        try:
            positions = {pool.submit(_call, function, task): position for position, task in enumerate(tasks)}
            for future in as_completed(positions):
                yield positions.pop(future), future.result()
        except BrokenProcessPool:
            raise OSError("A worker process died, perhaps for lack of memory. Try fewer --jobs.") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent process, and end when it does."""

    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()

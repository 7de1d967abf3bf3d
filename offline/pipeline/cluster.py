"""Runs tasks on the workers of a Dask scheduler."""

import io
import logging
import pickle
import uuid
from collections.abc import Callable, Generator, Sequence
from functools import lru_cache
from typing import Any

from zonoplan._base.errors import InputError

CONNECT_SECONDS = 10  # how long a wrong address of a scheduler keeps the user waiting

_KEPT = 8  # shared objects that a worker holds on to


def on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str, shared: Sequence[object]
) -> Generator[tuple[int, Any], None, None]:
    """As `run_tasks`. The scheduler keeps what is shared, so that it outlives any worker."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs the extra `cluster`. In zonoplan's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).info(
                "Waiting for a worker. Start one with `dask worker %s`.", address
            )
        keys = {id(each): f"zonoplan-{uuid.uuid4().hex}" for each in shared}
        try:
            for each in shared:
                client.set_metadata(keys[id(each)], pickle.dumps(each))
            # Dask itself runs a lost worker's tasks again elsewhere.
            futures = [
                client.submit(_call_packed, function, _packed(task, keys), pure=False) for task in tasks
            ]
            positions = {future.key: position for position, future in enumerate(futures)}
            for future in distributed.as_completed(futures, loop=client.loop):
                yield positions[future.key], future.result()
                future.release()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"The cluster at {address} could not finish a task: {error}") from None
        finally:
            for key in keys.values() if client.status == "running" else ():
                client.set_metadata(key, None)


def _packed(task: object, keys: dict[int, str]) -> bytes:
    """A pickle in which each shared object is only its key."""

    class Packer(pickle.Pickler):
        def persistent_id(self, thing: object) -> str | None:
            return keys.get(id(thing))

    Packer(buffer := io.BytesIO()).dump(task)
    return buffer.getvalue()


def _call_packed(function: Callable[[Any], Any], task: bytes) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: str) -> object:
            return _fetched(key)

    return function(Unpacker(io.BytesIO(task)).load())


@lru_cache(maxsize=_KEPT)
def _fetched(key: str) -> object:
    import distributed

    return pickle.loads(distributed.get_client().get_metadata(key))

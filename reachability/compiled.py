"""The decorators that compile hot loops with Numba and cache the machine code.

None of them allows ``fastmath``: the proofs rest on IEEE arithmetic.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from ((?:reachability|maneuvers|controller)\.[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Compile a function that neither allocates nor returns an array.

    It runs without reference counting, which otherwise dominates small functions over tuples of arrays.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """Mark a lean function that only kernels call.

    It gets no entry from Python, which is most of the compile time where the arguments are large tuples.
    """
    return cast(Function, register_jitable(_nrt=False, error_model="numpy")(function))


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename), chosen)
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = chosen
    return cast(Function, compiled)


@cache
def _cache_folder(source: Path, chosen: str) -> str:
    """Name a folder after the module's source and that of the modules it imports.

    Numba notices a change in a kernel's own file only, and would keep stale copies of its callees.
    """
    digest = hashlib.sha256(b"".join(sorted(_sources(source, {}).values()))).hexdigest()[:12]
    if chosen:
        return str(Path(chosen, f"{source.stem}-{digest}"))
    if not os.access(source.parent, os.W_OK):
        return ""  # Numba falls back on the user's cache, and nobody edits a read-only install
    folder = source.parent / "__pycache__" / f"{source.stem}-{digest}"
    for stale in set(folder.parent.glob(f"{source.stem}-*")) - {folder}:
        shutil.rmtree(stale, ignore_errors=True)
    return str(folder)


def _sources(source: Path, found: dict[Path, bytes]) -> dict[Path, bytes]:
    if source not in found and source.is_file():
        found[source] = source.read_bytes()
        for module in _IMPORT.findall(found[source]):
            _sources(_ROOT / (module.decode().replace(".", "/") + ".py"), found)
    return found

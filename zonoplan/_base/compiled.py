"""The decorators that compile hot loops with Numba and cache the machine code.

None of them allows ``fastmath``: the proofs rest on IEEE arithmetic.
"""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from zonoplan._base.kernel_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=tuple[Any, ...])

_INNER: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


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
    return cast(Function, register_jitable(**_INNER)(function))


def inlined_kernel(function: Function) -> Function:
    """Mark an inner kernel of a hot loop that is copied into each caller, so that their loads are shared."""
    return cast(Function, register_jitable(forceinline=True, **_INNER)(function))


def long_lived(record: type[Record]) -> type[Record]:
    """Have each instance of a named tuple keep its Numba type, which every call would else derive afresh.

    That takes longer than most kernels of a cycle do. Deriving it in Python takes 0.2 ms, though, so this
    is only for tuples that serve many calls, and that are no part of another argument.
    """

    class Hidden:
        """Numba's dispatcher walks all that has `_asdict`, and asks anything else for `_numba_type_`."""

        def __get__(self, instance: object, owner: type) -> object:
            if instance is not None:
                raise AttributeError("_asdict")
            return vars(record)["_asdict"]

    members = {"_asdict": Hidden(), "_numba_type_": cached_property(numba.typeof)}
    return type(
        record.__name__, (record,), members | {"__module__": record.__module__, "__doc__": record.__doc__}
    )


def _compile(function: Function, **options: Any) -> Function:
    config: Any = numba.config
    chosen = config.CACHE_DIR
    folder = cache_folder(Path(function.__code__.co_filename), chosen)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if folder is not None:
        config.CACHE_DIR = str(folder)
        try:
            compiled = numba.njit(cache=True, **options)(function)
            # Where Numba cannot write, it turns to folders of its own, whose names ignore the callees.
            if Path(compiled.stats.cache_path).is_relative_to(folder):
                return cast(Function, compiled)
        except RuntimeError:  # it could write nowhere
            pass
        finally:
            config.CACHE_DIR = chosen
    return cast(Function, numba.njit(**options)(function))  # each process compiles for itself

"""The offline stage: from a vehicle and a recipe to a proved library.

Names load on first use, so that opening a cached library imports neither SymPy nor CasADi.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from offline.building import Build, build
    from offline.cache import open_library
    from offline.recipe import Recipe

__all__ = ["Build", "Recipe", "build", "open_library"]

_MODULES = {"Build": "building", "Recipe": "recipe", "build": "building", "open_library": "cache"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

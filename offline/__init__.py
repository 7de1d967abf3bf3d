"""The offline stage: from a vehicle and a recipe to a proved library.

Names load on first use, so that opening a cached library imports neither SymPy nor CasADi.
"""

from typing import TYPE_CHECKING

from reachability.lazy import loader_of

if TYPE_CHECKING:
    from offline.building import Build, build
    from offline.cache import open_library
    from offline.recipe import Recipe

__all__ = ["Build", "Recipe", "build", "open_library"]

_MODULES = {"Build": "building", "Recipe": "recipe", "build": "building", "open_library": "cache"}


__getattr__ = loader_of(__name__, _MODULES)

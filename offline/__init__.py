"""The offline stage: from a vehicle and a recipe to a proved library.

Names load on first use, so that opening a cached library imports neither SymPy nor CasADi.
"""

from typing import TYPE_CHECKING

from zonoplan._base.lazy import loader_of

if TYPE_CHECKING:
    from offline.identification.fitting import fit
    from offline.identification.result import Fit
    from offline.pipeline.building import Build, build
    from offline.pipeline.opening import open_library
    from offline.spec.recipe import Recipe

__all__ = ["Build", "Fit", "Recipe", "build", "fit", "open_library"]

_MODULES = {
    "Build": "offline.pipeline.building",
    "Fit": "offline.identification.result",
    "Recipe": "offline.spec.recipe",
    "build": "offline.pipeline.building",
    "fit": "offline.identification.fitting",
    "open_library": "offline.pipeline.opening",
}


__getattr__ = loader_of(__name__, _MODULES)

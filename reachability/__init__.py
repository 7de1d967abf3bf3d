"""Sets, and the reachable sets of ordinary differential equations.

Names load on first use, so that a vehicle, which needs only the sets, never imports SymPy or CasADi.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reachability.errors import Diverged, InputError
    from reachability.interval import Interval
    from reachability.poly_zonotope import PolyZonotope
    from reachability.problem import Problem
    from reachability.reaching import reach
    from reachability.tube import Tube
    from reachability.zonotope import Zonotope

__all__ = ["Diverged", "InputError", "Interval", "PolyZonotope", "Problem", "Tube", "Zonotope", "reach"]

_MODULES = {
    "Diverged": "errors",
    "InputError": "errors",
    "Interval": "interval",
    "PolyZonotope": "poly_zonotope",
    "Problem": "problem",
    "Tube": "tube",
    "Zonotope": "zonotope",
    "reach": "reaching",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

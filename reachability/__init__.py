"""Sets, and the reachable sets of ordinary differential equations.

Names load on first use, so that a vehicle, which needs only the sets, never imports SymPy or CasADi.
"""

from typing import TYPE_CHECKING

from reachability.lazy import loader_of

if TYPE_CHECKING:
    from reachability.errors import Diverged, InputError
    from reachability.falsification import falsify
    from reachability.interval import Interval
    from reachability.poly_zonotope import PolyZonotope
    from reachability.problem import Problem, Requirement
    from reachability.reaching import reach
    from reachability.safe_boxes import safe_box
    from reachability.tube import Tube
    from reachability.verification import Split, check
    from reachability.zonotope import Zonotope

__all__ = [
    "Diverged",
    "InputError",
    "Interval",
    "PolyZonotope",
    "Problem",
    "Requirement",
    "Split",
    "Tube",
    "Zonotope",
    "check",
    "falsify",
    "reach",
    "safe_box",
]

_MODULES = {
    "Diverged": "errors",
    "InputError": "errors",
    "Interval": "interval",
    "PolyZonotope": "poly_zonotope",
    "Problem": "problem",
    "Requirement": "problem",
    "Split": "verification",
    "Tube": "tube",
    "Zonotope": "zonotope",
    "check": "verification",
    "falsify": "falsification",
    "reach": "reaching",
    "safe_box": "safe_boxes",
}


__getattr__ = loader_of(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__

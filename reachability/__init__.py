"""Sets, and the reachable sets of ordinary differential equations.

Names load on first use, so that a vehicle, which needs only the sets, never imports SymPy or CasADi.
"""

from typing import TYPE_CHECKING

from zonoplan._base.lazy import loader_of

if TYPE_CHECKING:
    from reachability.algorithms.reaching import reach
    from reachability.analysis.falsification import falsify
    from reachability.analysis.safe_boxes import safe_box
    from reachability.analysis.verification import Split, check
    from reachability.errors import Diverged
    from reachability.flowpipe.tube import Tube
    from reachability.problem.problem import Problem
    from reachability.problem.requirements import Requirement
    from reachability.sets.interval import Interval
    from reachability.sets.poly_zonotope import PolyZonotope
    from reachability.sets.zonotope import Zonotope
    from zonoplan._base.errors import InputError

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
    "Diverged": "reachability.errors",
    "InputError": "zonoplan._base.errors",
    "Interval": "reachability.sets.interval",
    "PolyZonotope": "reachability.sets.poly_zonotope",
    "Problem": "reachability.problem.problem",
    "Requirement": "reachability.problem.requirements",
    "Split": "reachability.analysis.verification",
    "Tube": "reachability.flowpipe.tube",
    "Zonotope": "reachability.sets.zonotope",
    "check": "reachability.analysis.verification",
    "falsify": "reachability.analysis.falsification",
    "reach": "reachability.algorithms.reaching",
    "safe_box": "reachability.analysis.safe_boxes",
}


__getattr__ = loader_of(__name__, _MODULES)


def __dir__() -> list[str]:
    return __all__

"""Motion planning with a safety proof, and reachability analysis of any ODE.

The everyday names are here: ``from zonoplan import Planner, World, open_library, reach``. The others are in
the packages that define these: `controller`, `maneuvers`, `offline`, `reachability`, `sim` and
`vehicle_models`.

Each name loads on first use, so a vehicle that needs only `Planner` never imports SymPy or CasADi.
All those packages import `zonoplan._base`, so this file must not import any of them while it loads.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from zonoplan._shadows import needed_by, refuse_shadows

__all__ = [
    "Behaviour",
    "Colour",
    "Comfort",
    "Conditions",
    "Disturbance",
    "Goal",
    "InputError",
    "Interval",
    "Lane",
    "Library",
    "Obstacle",
    "OccupancyGrid",
    "Planner",
    "Predictions",
    "Problem",
    "Runner",
    "Scan",
    "Scanner",
    "Shield",
    "StopLine",
    "Tolerances",
    "TrackedObject",
    "TrafficLight",
    "World",
    "build",
    "check",
    "falsify",
    "load_map",
    "load_scenario",
    "open_library",
    "plot_run",
    "reach",
    "safe_box",
    "simulate",
    "summary",
]

_EXPORTS = {
    "controller": (
        "Behaviour",
        "Colour",
        "Comfort",
        "Goal",
        "Lane",
        "Obstacle",
        "OccupancyGrid",
        "Planner",
        "Predictions",
        "Runner",
        "Scan",
        "Scanner",
        "Shield",
        "StopLine",
        "Tolerances",
        "TrackedObject",
        "TrafficLight",
        "World",
    ),
    "maneuvers": ("Library",),
    "offline": ("build", "open_library"),
    "reachability": ("Interval", "Problem", "check", "falsify", "reach", "safe_box"),
    "sim": ("Conditions", "Disturbance", "load_map", "load_scenario", "plot_run", "simulate", "summary"),
    "zonoplan._base.errors": ("InputError",),
}

if TYPE_CHECKING:
    from controller import (
        Behaviour,
        Colour,
        Comfort,
        Goal,
        Lane,
        Obstacle,
        OccupancyGrid,
        Planner,
        Predictions,
        Runner,
        Scan,
        Scanner,
        Shield,
        StopLine,
        Tolerances,
        TrackedObject,
        TrafficLight,
        World,
    )
    from maneuvers import Library
    from offline import build, open_library
    from reachability import Interval, Problem, check, falsify, reach, safe_box
    from sim import Conditions, Disturbance, load_map, load_scenario, plot_run, simulate, summary
    from zonoplan._base.errors import InputError
else:  # a type checker that saw `__getattr__` would accept any misspelt name

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                refuse_shadows(needed_by(module))
                value = globals()[name] = getattr(import_module(module), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

"""The simulator: scenarios, a true vehicle with its sensors, and a referee.

Names are loaded on first use, so that the command line starts without SymPy or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sim.conditions import Conditions, Disturbance
    from sim.figures import summary
    from sim.plot import plot_run
    from sim.record import Outcome, Run
    from sim.report import write_report
    from sim.scenario import Scenario, Start
    from sim.scenario_file import load_scenario
    from sim.simulation import simulate

_HOMES = {
    "Conditions": "conditions",
    "Disturbance": "conditions",
    "Outcome": "record",
    "Run": "record",
    "Scenario": "scenario",
    "Start": "scenario",
    "load_scenario": "scenario_file",
    "plot_run": "plot",
    "simulate": "simulation",
    "summary": "figures",
    "write_report": "report",
}
__all__ = [
    "Conditions",
    "Disturbance",
    "Outcome",
    "Run",
    "Scenario",
    "Start",
    "load_scenario",
    "plot_run",
    "simulate",
    "summary",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sim' has no attribute {name!r}")
    return getattr(import_module(f"sim.{_HOMES[name]}"), name)

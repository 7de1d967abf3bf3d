"""The simulator: scenarios, a true vehicle with its sensors, and a referee.

Names are loaded on first use, so that the command line starts without SymPy or Matplotlib.
"""

from typing import TYPE_CHECKING

from reachability.lazy import loader_of

if TYPE_CHECKING:
    from sim.conditions import Conditions, Disturbance
    from sim.figures import summary
    from sim.plot import plot_run
    from sim.record import Outcome, Run
    from sim.report import write_report
    from sim.scenario import Scenario, Start
    from sim.scenario_file import load_scenario
    from sim.simulation import simulate

_MODULES = {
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


__getattr__ = loader_of(__name__, _MODULES)

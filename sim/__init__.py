"""The simulator: scenarios, a true vehicle with its sensors, and a referee.

Names are loaded on first use, so that the command line starts without SymPy or Matplotlib.
"""

from typing import TYPE_CHECKING

from zonoplan._base.lazy import loader_of

if TYPE_CHECKING:
    from sim.loop.figures import summary
    from sim.loop.record import Outcome, Run
    from sim.loop.simulation import simulate
    from sim.output.plot import plot_run
    from sim.output.report import write_report
    from sim.scenario.conditions import Conditions, Disturbance
    from sim.scenario.faults import Fault
    from sim.scenario.map_file import load_map
    from sim.scenario.scenario import Scenario, Start
    from sim.scenario.scenario_file import load_scenario

_MODULES = {
    "Conditions": "sim.scenario.conditions",
    "Disturbance": "sim.scenario.conditions",
    "Fault": "sim.scenario.faults",
    "Outcome": "sim.loop.record",
    "Run": "sim.loop.record",
    "Scenario": "sim.scenario.scenario",
    "Start": "sim.scenario.scenario",
    "load_map": "sim.scenario.map_file",
    "load_scenario": "sim.scenario.scenario_file",
    "plot_run": "sim.output.plot",
    "simulate": "sim.loop.simulation",
    "summary": "sim.loop.figures",
    "write_report": "sim.output.report",
}
__all__ = [
    "Conditions",
    "Disturbance",
    "Fault",
    "Outcome",
    "Run",
    "Scenario",
    "Start",
    "load_map",
    "load_scenario",
    "plot_run",
    "simulate",
    "summary",
    "write_report",
]


__getattr__ = loader_of(__name__, _MODULES)

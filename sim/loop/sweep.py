"""Many runs: their division into batches for workers, and their totals."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from maneuvers.library import Library
from sim.loop.figures import summary
from sim.loop.record import Outcome
from sim.loop.simulation import simulate
from sim.scenario.conditions import Conditions
from sim.scenario.scenario import Scenario

MAX_BATCHES = 40
"""A local worker gets the libraries anew with each batch, so they are kept few."""

_EMERGENCY_COUNTS = ("recoveries", "uncertified_limit_violations", "brakes_at_speed")


class Job(NamedTuple):
    """The arguments of one run."""

    scenario: Scenario
    library: Library
    conditions: Conditions


def batches(jobs: Sequence[Job]) -> list[Sequence[Job]]:
    """Cut the jobs into consecutive batches of nearly equal length."""
    cuts = np.linspace(0, len(jobs), min(len(jobs), MAX_BATCHES) + 1).astype(int)
    return [jobs[start:end] for start, end in pairwise(cuts)]


def run_batch(batch: Sequence[Job]) -> list[dict[str, Any]]:
    """Drive each job, and keep only its summary."""
    return [summary(simulate(*job)) for job in batch]


def totals(summaries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Count the outcomes and faults of some runs, and give the median and the worst of their cycles."""
    outcomes = Counter(run["outcome"] for run in summaries)
    cycles = [run["cycle_ms"] for run in summaries if run["cycle_ms"]]
    spread = None
    if cycles:
        spread = {"median": median(run["median"] for run in cycles), "max": max(run["max"] for run in cycles)}
    return {
        "outcomes": {str(outcome): outcomes[outcome] for outcome in Outcome},
        "tube_escapes": sum(run["tube_escapes"] for run in summaries),
        "limit_violations": sum(run["limit_violations"] for run in summaries),
        "cycle_ms": spread,
        **{key: sum(run[key] for run in summaries) for key in _EMERGENCY_COUNTS},
    }


def is_flawless(figures: dict[str, Any]) -> bool:
    """Whether the run of this summary reached its goal, within its tubes and limits."""
    flaws = "tube_escapes", "limit_violations", "uncertified_limit_violations", "brakes_at_speed"
    return figures["outcome"] == Outcome.GOAL and not any(figures[key] for key in flaws)

"""Finds how many periods pass from giving an input to measuring its effect."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from offline.identification.estimate import Progress, rules_for, starting_bounds
from offline.identification.flow import Flow
from offline.identification.logs.log import Log
from offline.identification.logs.windows import Window, cut
from offline.identification.screening import misfit
from offline.identification.search import Case, Search
from vehicle_models.vehicle import MAX_IN_FLIGHT
from zonoplan._base.errors import InputError

_SCREENED_WINDOWS = 40  # for the residuals of single steps, at every delay
_FITTED_WINDOWS = 8  # for a fit, at each of the best delays
_FINALISTS = 3
_CLEARLY_LESS = 0.97  # another delay than the file's must bring the cost down to this share


def likeliest_lags(flow: Flow, logs: Sequence[Log], seconds: float) -> list[int]:
    """All delays in periods, from that with the least residuals to that with the greatest."""
    stated = flow.vehicle.delay + flow.vehicle.sensor_delay
    scores = [misfit(flow, windows) for windows in _comparable(flow, logs, seconds, _SCREENED_WINDOWS)]
    return sorted(range(len(scores)), key=lambda lag: (scores[lag], abs(lag - stated)))


def best_lag(
    flow: Flow, logs: Sequence[Log], seconds: float, keep: Collection[str], progress: Progress
) -> int:
    """The delay in periods, of the likeliest few and the file's, that needs the cheapest bounds."""
    stated = flow.vehicle.delay + flow.vehicle.sensor_delay
    samples = _comparable(flow, logs, seconds, _FITTED_WINDOWS)
    if not samples[stated]:
        raise InputError(f"to find the delay, a log needs more than {len(samples)} periods without a gap.")
    lags = list(dict.fromkeys([stated, *likeliest_lags(flow, logs, seconds)[:_FINALISTS]]))
    rules, costs = rules_for(flow, samples[stated], keep), dict.fromkeys(lags, np.inf)
    for done, lag in enumerate(lags, 1):
        with suppress(InputError):  # nothing explains the logs with this delay
            cases = [Case(flow, window) for window in samples[lag]]
            bounds = Search(cases, rules, starting_bounds(rules), frees_constants=True).run(lambda *_: None)
            costs[lag] = rules.prices.of(bounds) * (_CLEARLY_LESS if lag == stated else 1)
        progress("Trying delays", done, len(lags))
    return min(lags, key=costs.__getitem__)


def _comparable(flow: Flow, logs: Sequence[Log], seconds: float, count: int) -> list[list[Window]]:
    """For each delay, windows of the same rows: those in which the inputs change most."""
    vehicle = flow.vehicle
    longest = MAX_IN_FLIGHT // len(vehicle.inputs)
    windows = [
        [window for log in logs for window in cut(log, vehicle, lag, seconds, lead=longest)]
        for lag in range(longest + 1)
    ]
    ranges = np.ptp(vehicle.input_limits, axis=1)
    changes = [(np.abs(np.diff(window.inputs, axis=0)) / ranges).sum() for window in windows[0]]
    chosen = np.argsort(changes)[::-1][:count]
    return [[each[index] for index in chosen] for each in windows]

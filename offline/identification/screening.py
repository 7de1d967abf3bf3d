"""Quick looks at the residuals of single steps: for outliers, the delay, and the meaning of stamps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from offline.identification.explanation import RESOLUTION
from offline.identification.flow import Flow
from offline.identification.logs.log import Log
from offline.identification.logs.windows import Window
from zonoplan._base.arrays import Floats

_APART = 3.0  # an outlier's residual is at least so many times that of every ordinary step
_RARE = 0.005  # the largest share of steps that can be outliers
_FEWEST = 4  # steps that can be outliers in any log: into and out of two wrong rows


class Outlier(NamedTuple):
    """A step in which a state jumps by `size` more than the model says. `wrong` is whether it jumps back."""

    log: str
    row: int
    state: int
    size: float
    wrong: bool


def residuals(flow: Flow, window: Window) -> Floats:
    """(K, n): each measurement less what the model makes of the one before. NaN where one is missing."""
    known = np.isfinite(window.measured)
    return np.where(known[:-1] & known[1:], -flow.defects(window, flow.first_guess(window)), np.nan)


def misfit(flow: Flow, windows: Sequence[Window]) -> float:
    """The sum over the states of the logarithm of a usual residual: a score that is free of their units."""
    if not windows:
        return np.inf
    score = 0.0
    for column in np.abs(np.concatenate([residuals(flow, window) for window in windows])).T:
        if len(sizes := column[np.isfinite(column)]):
            capped = np.minimum(sizes, _APART * np.quantile(sizes, 1 - _RARE))
            score += np.log(np.sqrt(np.mean(capped**2)) + RESOLUTION)
    return float(score)


def outliers(flow: Flow, windows: Sequence[Window]) -> list[Outlier]:
    """Find the few steps whose residuals stand far apart from all others, and beyond the file's bounds."""
    vehicle = flow.vehicle
    values = np.nan_to_num(np.concatenate([residuals(flow, window) for window in windows]))
    places = [(window.log, int(row)) for window in windows for row in window.rows[1:]]
    pushes = (
        np.abs(flow.slopes(windows[0], flow.first_guess(windows[0])).disturbances).sum(axis=2).max(axis=0)
    )
    allowed = 2 * vehicle.noise + pushes @ np.ptp(vehicle.disturbance_bounds, axis=1) / 2 + RESOLUTION
    most = min(max(_FEWEST, int(_RARE * len(values))), len(values) // _FEWEST)
    jumps = np.zeros((len(values) + 1, values.shape[1]))
    for state, column in enumerate(values.T):
        order = np.argsort(-np.abs(column))[: most + 1]
        sizes = np.abs(column[order])
        gaps = np.flatnonzero(sizes[:-1] > _APART * np.maximum(sizes[1:], allowed[state]))
        steps = order[: gaps.max(initial=-1) + 1]
        jumps[steps, state] = column[steps]
    found = []
    for step in np.flatnonzero(jumps.any(axis=1)):
        (log, row), sizes, returns = places[step], jumps[step].tolist(), jumps[step] * jumps[step + 1] < 0
        for state in np.flatnonzero(sizes).tolist():
            found.append(Outlier(log, row, state, sizes[state], bool(returns[state])))
        if returns.any():  # a wrong value upsets what the model makes of every state in the next row
            jumps[step + 1] = 0
    return found


def without(log: Log, found: Sequence[Outlier]) -> Log:
    """The log without the wrong values, and without the rows at which a state jumps for good."""
    measured, times = log.measured.copy(), log.times.copy()
    for outlier in (each for each in found if each.log == log.name):
        index = np.searchsorted(log.rows, outlier.row)
        if outlier.wrong:
            measured[index, outlier.state] = np.nan
        else:
            times[index - 1 : index + 1] = np.nan
    return replace(log, measured=measured, times=times)

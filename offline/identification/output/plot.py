"""Draws the residuals of a fit against its bounds."""

import math

import numpy as np
from matplotlib.figure import Figure

from offline.identification.result import Finding, Fit
from zonoplan._base.arrays import Floats

_COLOURS = {"fitted": "#4477aa", "kept back": "#228833", "not explained": "#cc3311"}
_PANEL = 5.5, 1.7  # inches


def plot_fit(fit: Fit) -> Figure:
    """For each window, a bar over the disturbances and the measurement errors that explain it."""
    vehicle, q = fit.vehicle, len(fit.disturbances)
    findings = {id(each.window): (each, "kept back") for each in (*fit.held_back, *fit.checked)}
    findings |= {id(each.window): (each, "fitted") for each in fit.fitted}
    logs = list(dict.fromkeys(each.window.log for each in (*fit.fitted, *fit.held_back, *fit.checked)))
    ordered = sorted(
        findings.values(), key=lambda pair: (logs.index(pair[0].window.log), pair[0].window.rows[0])
    )
    lengths = np.array([finding.window.durations.sum() for finding, _ in ordered])
    kinds = np.array([kind if finding.explained else "not explained" for finding, kind in ordered])
    spans = np.array([_spans(finding, q + len(vehicle.states)) for finding, _ in ordered])
    titles = [
        *(f"disturbance {name}" for name in fit.disturbances),
        *(f"noise of {name}" for name in fit.noise),
    ]
    bounds = [*fit.disturbances.values(), *fit.noise.values()]
    shown = [
        index
        for index, (lower, upper) in enumerate(bounds)
        if lower < upper and np.isfinite(spans[:, index]).any()
    ]
    rows = math.ceil((len(shown) + 1) / 2)
    figure = Figure(figsize=(2 * _PANEL[0], rows * _PANEL[1] + 0.8), layout="constrained")
    *panels, spare = figure.subplots(rows, 2, sharex=True, squeeze=False).flat[: len(shown) + 1]
    for unused in figure.axes[len(shown) + 1 :]:
        unused.remove()
    starts, factors = np.cumsum(lengths) - lengths, np.array([finding.factor for finding, _ in ordered])
    for kind, colour in _COLOURS.items():
        if (chosen := kinds == kind).any():
            style = {"width": lengths[chosen], "align": "edge", "color": colour, "linewidth": 0}
            for axes, index in zip(panels, shown, strict=True):
                lower, upper = spans[chosen, index].T
                axes.bar(starts[chosen], upper - lower, bottom=lower, **style)
            spare.plot((starts + lengths / 2)[chosen], factors[chosen], ".", color=colour, label=kind)
    for axes, index in zip(panels, shown, strict=True):
        axes.set_title(titles[index], loc="left", fontsize="medium", parse_math=False)
        axes.use_sticky_edges = False
        for bound in bounds[index]:
            axes.axhline(bound, color="black", linestyle="--", linewidth=1)
    spare.axhline(1, color="black", linestyle="--", linewidth=1, label="bound, with its margin")
    spare.set_title("share of the bounds that each window uses", loc="left", fontsize="medium")
    for axes in figure.axes[-2:]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("seconds of log")
    figure.legend(loc="outside upper center", ncols=len(_COLOURS) + 1, frameon=False)
    return figure


def _spans(finding: Finding, count: int) -> Floats:
    """(q + n, 2): the least and greatest value of each disturbance and each measurement's error."""
    if finding.motion is None:
        return np.full((count, 2), np.nan)
    errors = finding.window.measured - finding.motion.states
    steps, pieces, q = finding.motion.disturbances.shape
    columns = [*finding.motion.disturbances.reshape(steps * pieces, q).T, *errors.T]
    return np.array([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in columns])

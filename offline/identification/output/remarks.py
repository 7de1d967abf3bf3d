"""What a fit tells its user."""

import logging
from collections.abc import Sequence

import numpy as np

from offline.identification.coverage import Ranges
from offline.identification.estimate import Estimate
from offline.identification.explanation import RESOLUTION
from offline.identification.logs.windows import Window
from offline.identification.margin import MOST_MARGIN
from offline.identification.result import Finding
from offline.identification.screening import Outlier
from vehicle_models import Vehicle

_MOST_MESSAGES = 10  # of one kind
_SHORT = 60.0  # seconds of log, below which few bounds are ever reached
_HIDDEN = 0.1  # a disturbance whose range shrinks below this share of the file's may be hidden by the noise
_SUSPECT = 10.0  # a bound that grows by this factor more often comes from a wrong log than from the vehicle
_WEIGHTY = 0.05  # the share of the tube from which a doubtful bound is worth a warning


class Warnings:
    """Collects messages, and logs each as it comes."""

    def __init__(self, logger: logging.Logger) -> None:
        self.logger = logger
        self.messages: list[str] = []

    def add(self, *messages: str) -> None:
        """Add messages of one kind. Of many, only the first are logged."""
        self.messages += messages
        for message in messages[:_MOST_MESSAGES]:
            self.logger.warning("%s", message)
        if more := len(messages[_MOST_MESSAGES:]):
            self.logger.warning("There are %d more like these. `--json` lists all.", more)


def on_stamps(log: str, row: int, seconds: float, believed: bool) -> str:
    meaning = "the true times" if believed else "the jitter of an even clock"
    return (
        f"{log}: the stamps are uneven, by up to {seconds * 1e3:.2g} ms in row {row}. "
        f"They fit best as {meaning}, and are taken so."
    )


def on_delay(vehicle: Vehicle, lag: int) -> str:
    stated = (vehicle.delay + vehicle.sensor_delay) * vehicle.period
    return (
        f"The logs suggest a delay of {lag * vehicle.period:g} s, and the file has {stated:g} s. "
        "Try `--find-delay`."
    )


def on_outlier(vehicle: Vehicle, outlier: Outlier, dropped: bool) -> str:
    fate = "It is left out." if dropped else "The bounds cover it. Mend the log, or pass `--drop-outliers`."
    what = "is off by" if outlier.wrong else "jumps by"
    return (
        f"{outlier.log}, row {outlier.row}: an outlier. {vehicle.states[outlier.state]} {what} "
        f"{outlier.size:.3g}, far more than in the other rows. {fate}"
    )


def on_held_back(findings: Sequence[Finding]) -> str:
    failed = [each for each in findings if not each.explained]
    worst = max(failed, key=lambda each: each.factor)
    return (
        f"{len(failed)} of the {len(findings)} windows that were held back are not explained. The worst is "
        f"{worst.window}, which needs {worst.factor:.3g} times the bounds. All windows are now fitted, so "
        "the result is untested, and new drives may exceed it too. Log more, or raise `--margin`."
    )


def on_checked(findings: Sequence[Finding]) -> list[str]:
    """Name the windows that are not explained, the worst first."""
    failed = sorted((each for each in findings if not each.explained), key=lambda each: -each.factor)
    return [
        f"{each.window} are not explained: they need {each.factor:.3g} times the bounds."
        if np.isfinite(each.factor)
        else f"{each.window} are not explained: no motion of the model is near them."
        for each in failed
    ]


def on_tests(held_back: Sequence[Finding], checked: Sequence[Finding]) -> list[str]:
    """One sentence for each test of the bounds."""
    lines = []
    for findings, kind in [(held_back, "that were held back"), (checked, "of the logs to check")]:
        if findings:
            explained = sum(each.explained for each in findings)
            refitted = findings is held_back and explained < len(findings)
            lines.append(
                f"Explained {explained} of the {len(findings)} windows {kind}"
                f"{', and then fitted these too' * refitted}."
            )
    return lines or ["No window was kept back to test the bounds."]


def on_bounds(
    vehicle: Vehicle, estimate: Estimate, windows: Sequence[Window], unmeasured: Sequence[str]
) -> list[str]:
    """Warn of the bounds that deserve little trust."""
    rules, bounds, q = estimate.search.rules, estimate.tightest, len(vehicle.disturbances)
    places, margins, messages = places_by_name(vehicle, estimate), margins_by_name(vehicle, estimate), []
    if (seconds := sum(window.durations.sum() for window in windows)) < _SHORT:
        messages.append(
            f"The logs hold only {seconds:.3g} s that can be used. Bounds need minutes of varied driving."
        )
    if unmeasured:
        messages.append(
            f"The logs do not measure {', '.join(unmeasured)}. The file's noise is kept there, and "
            "disturbances that act there may come out too small. The planner needs a value for every "
            "state, within that noise."
        )
    sizes, stated = (np.concatenate([each.radius, each.noise]) for each in (bounds, rules.stated))
    shares = sizes * np.concatenate([rules.prices.disturbances, rules.prices.noise]) / rules.prices.of(bounds)
    for index, symbol in enumerate([*vehicle.disturbances, *vehicle.states]):
        name = symbol.name if index < q else f"the noise of {symbol}"
        where = f" See {places[symbol.name]}." if symbol.name in places else ""
        if index < q and not rules.prices.felt[index]:
            messages.append(f"{name} has no effect in these logs, so its bounds are kept.")
        elif sizes[index] < _HIDDEN * stated[index] and (index < q or sizes[index] < 2 * RESOLUTION):
            messages.append(
                f"The logs reveal little of {name}: ±{sizes[index]:.2g}, where the file has "
                f"±{stated[index]:.3g}. Other bounds may hide it. "
                f"If you know it to be larger, pass `--keep {symbol}`."
            )
        elif 0 < _SUSPECT * stated[index] < sizes[index]:
            messages.append(
                f"The bound on {name} grows {sizes[index] / stated[index]:.0f} times. "
                f"Check the units, the signs and the delay.{where}"
            )
        elif max(margins[symbol.name]) >= MOST_MARGIN and shares[index] > _WEIGHTY and seconds >= _SHORT:
            messages.append(
                f"The bound on {name} rests on very few windows. Log more drives like them.{where}"
            )
    return messages


def margins_by_name(vehicle: Vehicle, estimate: Estimate) -> Ranges:
    """The margins of the lower and the upper bound of each disturbance and of each state's noise."""
    q = len(vehicle.disturbances)
    lower, upper, noise = np.split(estimate.margins, [q, 2 * q])
    noise = np.where(estimate.search.rules.exact, 0, noise)
    names = [symbol.name for symbol in (*vehicle.disturbances, *vehicle.states)]
    return {
        name: (float(a), float(b))
        for name, a, b in zip(names, [*lower, *noise], [*upper, *noise], strict=True)
    }


def places_by_name(vehicle: Vehicle, estimate: Estimate) -> dict[str, str]:
    """For each bound, the rows of the binding cut in which it has the greatest share."""
    bounds, q = estimate.tightest, len(vehicle.disturbances)
    names = [symbol.name for symbol in (*vehicle.disturbances, *vehicle.states)]
    best: dict[str, tuple[float, str]] = {}
    for case, multipliers in estimate.search.binding:
        lower, upper, noise, _ = np.split(
            case.linear.cut(multipliers).weights, np.cumsum([q, q, len(bounds.noise)])
        )
        parts = np.concatenate([(lower + upper) * bounds.radius, noise * bounds.noise])
        weights = np.abs(multipliers).reshape(-1, len(bounds.noise))
        steps = np.flatnonzero(
            (weights > _WEIGHTY * weights.max(axis=0)).any(axis=1)
            & (weights > RESOLUTION * weights.max()).any(axis=1)
        )
        place = f"{case.window.log}, rows {case.window.rows[steps[0]]}-{case.window.rows[steps[-1] + 1]}"
        for name, share in zip(names, parts / parts.sum(), strict=True):
            if share > best.get(name, (_WEIGHTY, ""))[0]:
                best[name] = share, place
    return {name: best[name][1] for name in names if name in best}

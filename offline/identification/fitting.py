"""Fits a vehicle file to logs, from reading both to the new file's text."""

import json
import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from offline.identification import coverage, screening
from offline.identification.delay import best_lag, likeliest_lags
from offline.identification.estimate import Progress, estimate, examine, rules_for, spread
from offline.identification.flow import Flow
from offline.identification.logs.log import Log, read_log
from offline.identification.logs.windows import Window, check_times, cut, evenly_stamped, omissions, unwrapped
from offline.identification.output import remarks, writing
from offline.identification.output.rewriting import as_yaml, rewritten
from offline.identification.result import Fit
from offline.identification.search import Case
from vehicle_models import Vehicle
from vehicle_models import vehicle as vehicle_module
from zonoplan._base.errors import InputError
from zonoplan._files.reading import read_text, shown, suggestion
from zonoplan._files.yaml_data import plain_data

WINDOW = 4.0
"""Seconds for which one motion of the model must explain a log: about as long as a way to rest."""

HELD_BACK = 0.2
"""The share of the windows that tests the fit when there are no logs to check."""

_REFINING_WINDOWS = 8  # that choose the step of integration
_EVEN = 1e-3  # periods; stamps this near to even ones differ from them only by their rounding

File = str | os.PathLike[str]


def fit(
    vehicle: File | Vehicle,
    logs: File | Iterable[File],
    check: File | Iterable[File] = (),
    *,
    constants: Sequence[str] = (),
    find_delay: bool = False,
    keep: Sequence[str] = (),
    unmeasured: Sequence[str] = (),
    margin: float | None = None,
    window: float = WINDOW,
    hold_back: float | None = None,
    drop_outliers: bool = False,
    limit_to_logs: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Find the tightest bounds on disturbances and noise that explain recorded drives, and add a margin.

    Parameters
    ----------
    vehicle
        A vehicle, its file, or the name of a shipped one.
    logs, check
        CSV files to fit the bounds to, and others to test them on.
    constants
        The names of constants to fit as well.
    find_delay
        Whether to fit the delay as well.
    keep
        The disturbances, and the states' noise, whose bounds stay as they are. ``noise`` names all states.
    unmeasured
        The states that the logs have no column for. Their noise is kept.
    margin
        The share by which all bounds are widened. By default each gets its own, of 5% to 100%.
    window
        Seconds for which one motion of the model must explain a log.
    hold_back
        The share of the windows that only tests the fit. By default a fifth, or none with logs to `check`.
    drop_outliers
        Whether to leave out the outliers of `logs`. They are named either way.
    limit_to_logs
        Whether to add the ranges that the logs cover to the vehicle's limits.
    progress
        Called with the name of a stage, the number of its finished windows and their total.

    Raises
    ------
    InputError
        If a file or an argument is wrong, or no bounds explain the logs.
    """
    model, text = _vehicle_and_text(vehicle)
    _check_numbers(margin, window, hold_back)
    kept, constants = _kept(model, keep, unmeasured), list(dict.fromkeys(constants))
    report, warnings = progress or (lambda *_: None), remarks.Warnings(logging.getLogger(__name__))
    flow, lag = Flow(model, constants), model.delay + model.sensor_delay
    drives = [_read(path, flow, unmeasured, window) for path in _paths(logs)]
    others = [_read(path, flow, unmeasured, window) for path in _paths(check)]
    if not drives:
        raise InputError("name at least one log to fit.")
    warnings.add(*(note for log in (*drives, *others) for note in log.notes))
    flow.refine_for(spread(_windows(drives, model, lag, window))[:_REFINING_WINDOWS])
    if find_delay:
        lag = best_lag(flow, drives, window, kept, report)
    elif (likeliest := likeliest_lags(flow, drives, window)[0]) != lag:
        warnings.add(remarks.on_delay(model, likeliest))
    odd = screening.outliers(flow, _windows(drives, model, lag, window))
    outliers = [remarks.on_outlier(model, each, drop_outliers) for each in odd]
    warnings.add(*outliers)
    drives = [screening.without(log, odd) for log in drives] if drop_outliers else drives

    windows = _windows(drives, model, lag, window)
    cases, rules = [Case(flow, each) for each in windows], rules_for(flow, windows, kept)
    checks = [Case(flow, each) for log in others for each in _windows([log], model, lag, window)]
    share = (0 if others else HELD_BACK) if hold_back is None else hold_back
    is_held = np.diff(np.floor(np.arange(len(cases) + 1) * share)) > 0
    used = list(compress(cases, ~is_held))
    found = estimate(used, rules, margin, report)
    held_back = examine(list(compress(cases, is_held)), found.bounds, partial(report, "Testing windows"))
    if not all(each.explained for each in held_back):
        warnings.add(remarks.on_held_back(held_back))
        used, found = cases, estimate(cases, rules, margin, report)
    fitted = examine(used, found.bounds, lambda *_: None)
    checked = examine(checks, found.bounds, partial(report, "Checking windows"))
    warnings.add(*remarks.on_bounds(model, found, windows, unmeasured), *coverage.shortfalls(model, windows))
    warnings.add(*remarks.on_checked(checked))

    covered, margins = coverage.covered(model, windows), remarks.margins_by_name(model, found)
    values = writing.constant_entries(constants, found)
    changes = writing.bound_entries(model, found) | values | writing.delay_entries(model, lag)
    if limit_to_logs:
        changes["limits",] = writing.as_limits(model, covered)
    tests = remarks.on_tests(held_back, checked)
    text, layout_kept = rewritten(text, changes, writing.record(windows, margins, covered, tests))
    if not layout_kept:
        warnings.add(
            "The file's values cannot be changed in place, so it is laid out afresh, without its comments."
        )
    new = Vehicle.define(**({"name": model.name} | plain_data(text, "the fitted vehicle")[0]))
    return Fit(
        vehicle=new,
        text=text,
        disturbances={
            w.name: (a, b)
            for w, (a, b) in zip(new.disturbances, new.disturbance_bounds.tolist(), strict=True)
        },
        noise={
            state.name: (0.0 - size, size) for state, size in zip(new.states, new.noise.tolist(), strict=True)
        },
        margins=margins,
        set_by=remarks.places_by_name(model, found),
        constants={place[1]: value for place, value in values.items()},
        delay=round(lag * model.period, 12),
        covered=covered,
        fitted=fitted,
        held_back=held_back,
        checked=checked,
        outliers=tuple(outliers),
        warnings=tuple(warnings.messages),
    )


def _vehicle_and_text(source: File | Vehicle) -> tuple[Vehicle, str]:
    if isinstance(source, Vehicle):
        return source, as_yaml(json.loads(source.definition))
    shipped = Path(vehicle_module.__file__).parent / "shipped" / f"{source}.yaml"
    return Vehicle.load(source), read_text(shipped if source in vehicle_module.SHIPPED else source)


def _check_numbers(margin: float | None, window: float, hold_back: float | None) -> None:
    if margin is not None and not 0 <= margin <= 1:
        raise InputError(f"the margin is a share from 0 to 1, such as 0.1 for 10%, but is {margin:g}.")
    if not 0 < window < np.inf:
        raise InputError(f"the window must be a number of seconds above zero, but is {window:g}.")
    if hold_back is not None and not 0 <= hold_back < 1:
        raise InputError(f"the share to hold back must be at least 0 and below 1, but is {hold_back:g}.")


def _kept(vehicle: Vehicle, keep: Sequence[str], unmeasured: Sequence[str]) -> set[str]:
    states, disturbances = (
        [symbol.name for symbol in group] for group in (vehicle.states, vehicle.disturbances)
    )
    groups = {"noise": states, "disturbances": disturbances} | {
        name: [name] for name in states + disturbances
    }
    for names, known, kind in [(keep, list(groups), "bound to keep"), (unmeasured, states, "state")]:
        for name in names:
            if name not in known:
                hint = suggestion(name, known) or f" There are {', '.join(known)}."
                raise InputError(f"{shown(name)} is no {kind} of {vehicle.name}.{hint}")
    if set(unmeasured) == set(states):
        raise InputError("a log must measure at least one state.")
    return {name for group in [*keep, *unmeasured] for name in groups[group]}


def _paths(files: File | Iterable[File]) -> list[File]:
    return [files] if isinstance(files, str | os.PathLike) else list(files)


def _read(path: File, flow: Flow, unmeasured: Sequence[str], seconds: float) -> Log:
    """Read a log. Uneven stamps are either true or the jitter of an even clock: the residuals tell which."""
    vehicle = flow.vehicle
    log = read_log(
        path, [each.name for each in vehicle.states], [each.name for each in vehicle.inputs], unmeasured
    )
    check_times(log, vehicle.period)
    log = replace(unwrapped(log, vehicle), notes=(*log.notes, *omissions(log, vehicle)))
    even = evenly_stamped(log, vehicle.period)
    apart = np.nan_to_num(np.abs(np.diff(log.times) - np.diff(even.times)))
    if apart.max() <= _EVEN * vehicle.period:
        return even
    lag = vehicle.delay + vehicle.sensor_delay
    as_stamped, as_even = (screening.misfit(flow, cut(each, vehicle, lag, seconds)) for each in (log, even))
    believed = as_stamped < as_even
    note = remarks.on_stamps(log.name, int(log.rows[apart.argmax() + 1]), apart.max(), believed)
    return replace(log if believed else even, notes=(*log.notes, note))


def _windows(logs: Sequence[Log], vehicle: Vehicle, lag: int, seconds: float) -> list[Window]:
    windows = [window for log in logs for window in cut(log, vehicle, lag, seconds)]
    if not windows:
        raise InputError(
            f"{logs[0].name}: no part of it can be used. That takes {lag + 2} rows on end, with times "
            "and inputs, while the vehicle moves."
        )
    return windows

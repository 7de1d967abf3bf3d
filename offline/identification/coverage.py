"""What range of states and inputs the logs cover, beside what the vehicle file allows."""

from collections.abc import Sequence

import numpy as np

from offline.identification.logs.windows import Window
from reachability.analysis.casadi_forms import casadi_function
from vehicle_models import Vehicle
from zonoplan._files.kinks import blunted

_ENOUGH = 0.8  # of the way from the middle of the covered range to a limit; drives seldom touch their limits

Ranges = dict[str, tuple[float, float]]


def covered(vehicle: Vehicle, windows: Sequence[Window]) -> Ranges:
    """The least and greatest logged value of each input, and of each measured state outside the pose."""
    states = np.concatenate([window.measured for window in windows])
    columns = {vehicle.states[index].name: states[:, index] for index in vehicle.shape_states}
    inputs = np.concatenate([window.inputs for window in windows])
    columns |= {symbol.name: column for symbol, column in zip(vehicle.inputs, inputs.T, strict=True)}
    return {
        name: (float(np.nanmin(column)), float(np.nanmax(column)))
        for name, column in columns.items()
        if np.isfinite(column).any()
    }


def shortfalls(vehicle: Vehicle, windows: Sequence[Window]) -> list[str]:
    """Warn of each limit that the logs stay far from."""
    ranges, warnings, unlimited = covered(vehicle, windows), [], []
    symbols = [*vehicle.states, *vehicle.inputs]
    for symbol, (lower, upper) in zip(symbols, [*vehicle.state_limits, *vehicle.input_limits], strict=True):
        if symbol.name not in ranges:
            continue
        least, most = ranges[symbol.name]
        middle = (least + most) / 2
        sides = [(end, limit) for end, limit in [(least, lower), (most, upper)] if np.isfinite(limit)]
        if any(
            abs(end - middle) < _ENOUGH * abs(limit - middle) and lower < middle < upper
            for end, limit in sides
        ):
            warnings.append(f"{symbol} from {least:.3g} to {most:.3g}, of {lower:.4g} to {upper:.4g}")
        elif len(sides) < 2:
            unlimited.append(
                f"{symbol} from {least:.3g} to {most:.3g}, which has no limit" + " on one side" * len(sides)
            )
    warnings += unlimited + _joint_shortfalls(vehicle, windows)
    if not warnings:
        return []
    return [
        f"The logs do not cover the vehicle's limits, and say nothing of the bounds beyond: "
        f"{'; '.join(warnings)}."
    ]


def _joint_shortfalls(vehicle: Vehicle, windows: Sequence[Window]) -> list[str]:
    """The same for limits on several variables, by how much of their room at rest the logs use up."""
    variables = [*vehicle.states, *vehicle.inputs]
    joint = [limit for limit in vehicle.limits if len(limit.excess.free_symbols & {*variables}) > 1]
    if not joint:
        return []
    function = casadi_function(
        [blunted(limit.excess) for limit in joint], [*variables, *vehicle.disturbances]
    )
    points = np.concatenate([np.column_stack([window.measured[:-1], window.inputs]) for window in windows])
    points = np.vstack([np.zeros(len(variables)), points])
    middle = np.tile(vehicle.disturbance_bounds.mean(axis=1), (len(points), 1))
    excesses = function(np.column_stack([points, middle]).T).full()
    shares: dict[str, float] = {}
    for limit, excess in zip(joint, excesses, strict=True):  # of a limit with two sides, the less used counts
        if excess[0] < 0 and np.isfinite(excess[1:]).any():
            shares[limit.text] = min(shares.get(limit.text, np.inf), 1 - np.nanmax(excess) / excess[0])
    return [f"{share:.0%} of the room in `{text}`" for text, share in shares.items() if share < _ENOUGH**2]

"""The vehicle's motion over one step of a log, and its derivatives."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from sympy import Symbol

from offline.identification.logs.windows import Window
from reachability.analysis.casadi_forms import casadi_function
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats
from zonoplan._base.errors import InputError
from zonoplan._files.constants import nearest_float
from zonoplan._files.expressions import declare, parse
from zonoplan._files.reading import Document, shown, suggestion

PIECES = 2
"""A disturbance takes this many values in a step. Two set its mean and its first moment apart."""

_INTEGRATION_ERROR = 1e-7  # per step, in each state's unit
_MOST_SUBSTEPS = 16  # per piece; enough for time constants of a fiftieth of a step


class Motion(NamedTuple):
    """States (K + 1, n) at a window's rows, disturbances (K, PIECES, q) between them, and constants (p,)."""

    states: Floats
    disturbances: Floats
    constants: Floats


class Slopes(NamedTuple):
    """The derivatives of each step's end by its start (K, n, n), its disturbances and the constants."""

    states: Floats
    disturbances: Floats  # (K, n, PIECES, q)
    constants: Floats  # (K, n, p)


class Flow:
    """Integrates a vehicle's equations, in which some constants are left open, by the Runge-Kutta method."""

    def __init__(self, vehicle: Vehicle, constants: Sequence[str] = ()) -> None:
        self.vehicle, self.substeps = vehicle, 1
        rates, self.constants = _with_open_constants(vehicle, constants)
        symbols = [*vehicle.states, *vehicle.inputs, *vehicle.disturbances, *map(Symbol, constants)]
        self._rates = casadi_function(rates, symbols)
        self._function = cache(self._compile)

    def first_guess(self, window: Window) -> Motion:
        """The measurements, with straight lines across missing ones, and the middle of the file's bounds."""
        states, rows = np.zeros_like(window.measured), np.arange(len(window.measured))
        for guess, column in zip(states.T, window.measured.T, strict=True):
            if (known := np.isfinite(column)).any():
                guess[:] = np.interp(rows, rows[known], column[known])
        middle = self.vehicle.disturbance_bounds.mean(axis=1)
        return Motion(states, np.tile(middle, (len(window.inputs), PIECES, 1)), self.constants)

    def refine_for(self, windows: Sequence[Window]) -> None:
        """Halve the step of integration until that changes nothing in these windows."""
        for window in windows:
            motion = self.first_guess(window)
            while self.substeps < _MOST_SUBSTEPS:
                coarse, fine = (self._call(window, motion, k * self.substeps, False) for k in (1, 2))
                if not np.median(np.abs(coarse - fine).max(axis=1)) > _INTEGRATION_ERROR:
                    break
                self.substeps *= 2

    def defects(self, window: Window, motion: Motion) -> Floats:
        """(K, n): where each step ends by the equations, less where the motion has it end."""
        return self._call(window, motion, self.substeps, False) - motion.states[1:]

    def slopes(self, window: Window, motion: Motion) -> Slopes:
        """Differentiate each step of a motion."""
        steps, n, q = len(window.inputs), len(self.vehicle.states), len(self.vehicle.disturbances)
        jacobian = self._call(window, motion, self.substeps, True).reshape(steps, n, -1)
        by_state, by_disturbance, by_constant = np.split(jacobian, [n, n + PIECES * q], axis=2)
        return Slopes(by_state, by_disturbance.reshape(steps, n, PIECES, q), by_constant)

    def _call(self, window: Window, motion: Motion, substeps: int, differentiate: bool) -> Floats:
        steps = len(window.inputs)
        parts = (
            motion.states[:-1],
            motion.disturbances.reshape(steps, -1),
            np.tile(motion.constants, (steps, 1)),
        )
        arguments = np.ascontiguousarray(np.column_stack([*parts, window.inputs, window.durations]))
        function = self._function(substeps, differentiate).map(steps)
        result = np.empty((steps, function.size1_out(0)))
        buffer, evaluate = function.buffer()  # CasADi's own matrices take longer to convert than to compute
        buffer.set_arg(0, arguments.data)
        buffer.set_res(0, result.data)
        evaluate()
        return result

    def _compile(self, substeps: int, differentiate: bool) -> Any:
        vehicle = self.vehicle
        start, inputs = casadi.SX.sym("x", len(vehicle.states)), casadi.SX.sym("u", len(vehicle.inputs))
        pieces = [casadi.SX.sym("w", len(vehicle.disturbances)) for _ in range(PIECES)]
        constants, duration = casadi.SX.sym("c", len(self.constants)), casadi.SX.sym("duration")
        x, h = start, duration / (PIECES * substeps)
        for piece in pieces:
            held = casadi.vertcat(inputs, piece, constants)
            for _ in range(substeps):
                k1 = self._rates(casadi.vertcat(x, held))
                k2 = self._rates(casadi.vertcat(x + h / 2 * k1, held))
                k3 = self._rates(casadi.vertcat(x + h / 2 * k2, held))
                k4 = self._rates(casadi.vertcat(x + h * k3, held))
                x = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        unknowns = casadi.vertcat(start, *pieces, constants)
        result = casadi.vec(casadi.jacobian(x, unknowns).T) if differentiate else x
        return casadi.Function("step", [casadi.vertcat(unknowns, inputs, duration)], [casadi.densify(result)])


def _with_open_constants(vehicle: Vehicle, opened: Sequence[str]) -> tuple[Sequence[Any], Floats]:
    """The rates with these constants as symbols, and the values that the file gives them."""
    if not opened:
        return vehicle.dynamics, np.zeros(0)
    data = json.loads(vehicle.definition)
    document, constants = Document(f"vehicle {vehicle.name}", data), data["constants"]
    for name in opened:
        if name not in constants:
            hint = suggestion(name, constants) or " Give it a name under `constants` in the vehicle file."
            raise InputError(f"{shown(name)} is no constant of {vehicle.name}.{hint}")
    variables = {key: list(data[key]) for key in ("dynamics", "inputs", "disturbances")}
    closed = declare(document, variables, constants, data["define"])
    others = {name: text for name, text in constants.items() if name not in opened}
    names = declare(document, variables | {"constants": list(opened)}, {}, others | data["define"])
    rates = [parse(text, names).value for text in data["dynamics"].values()]
    for name in opened:
        if not any(rate.has(Symbol(name)) for rate in rates):
            raise InputError(
                f"the constant `{name}` does not enter `dynamics`, so no log can tell its value."
            )
    return rates, np.array([nearest_float(parse(name, closed).value) or 0.0 for name in opened])

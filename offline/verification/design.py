"""What synthesis hands to the proof, and the checks that it is well formed."""

from dataclasses import dataclass, replace

import numpy as np

from maneuvers.parts import exponents_fault
from maneuvers.primitive import ROUNDING
from offline.verification.reference import representable
from vehicle_models import Vehicle
from zonoplan._base.arrays import Floats, Ints, Singles


class NotProved(Exception):
    """The proof refuses a design. The message says why."""


class MalformedDesign(NotProved):
    """An array of a design has a type, a shape or a value for which the proof's argument does not hold."""


@dataclass(frozen=True, eq=False)
class Design:
    """A proposal for a `Primitive`. The proof trusts none of it. Here n counts the feedback in flight too.

    Attributes
    ----------
    name, cell, feedforward, gains
        As in `Primitive`: (D, 2), (T, K, m) and (K, m, n). The cell's first s rows are the shape states.
    exponents : (T, D)
        The monomials of α.
    initial_error : (n,)
        Half-widths of the box of tracking errors from which the error's sets are computed. Positive.
    envelope : (n,), allowance : (m,)
        Bounds on the later errors and on the feedback, under which the limits are to be proved.
        The proof may widen them, and then proves the limits for the wider ones.
    required_error : (n,)
        The proof widens those bounds until they hold all that follows from this box of initial errors.
    stationary
        Whether to store a reference that stays at its first state, as hovering needs.
    limits_first
        Whether to try the limits before the costly error sets. That only makes a refusal quicker.
    inner_runs
        For each, the proof adds an inner box that holds the errors of so many runs from a measurement.
    stepwise
        Whether to prove the tube period by period, from the envelope. Its inner boxes are then shares of
        the envelope, and only the number of `inner_runs` counts.
    """

    name: str
    exponents: Ints
    cell: Floats
    feedforward: Singles
    gains: Floats
    initial_error: Floats
    envelope: Floats
    allowance: Floats
    required_error: Floats
    stationary: bool = False
    limits_first: bool = False
    inner_runs: tuple[int, ...] = ()
    stepwise: bool = False


def checked_copy(vehicle: Vehicle, design: Design) -> Design:
    """Copy a design, so that its maker cannot change what was proved. Raise MalformedDesign at a fault."""
    sizes = {"n": len(vehicle.states) + vehicle.in_flight, "m": len(vehicle.inputs), "2": 2}

    def array(name: str, dtype: str, axes: str) -> np.ndarray:
        found = np.array(getattr(design, name))
        shape = tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, found.shape, strict=False))
        _require(
            found.dtype == dtype and found.ndim == len(axes) and found.shape == shape and found.size > 0,
            f"`{name}` is {found.dtype} of shape {found.shape}, and not {dtype} with axes {', '.join(axes)}",
        )
        _require(np.isfinite(found).all(), f"`{name}` is not finite")
        return found

    own = replace(
        design,
        exponents=array("exponents", "int64", "TD"),
        cell=array("cell", "float64", "D2"),
        feedforward=array("feedforward", "float32", "TKm"),
        gains=array("gains", "float64", "Kmn"),
        initial_error=array("initial_error", "float64", "n"),
        envelope=array("envelope", "float64", "n"),
        allowance=array("allowance", "float64", "m"),
        required_error=array("required_error", "float64", "n"),
    )
    if fault := exponents_fault(own.exponents):
        raise MalformedDesign(fault)
    lower, upper = own.cell.T
    _require(len(own.cell) >= len(vehicle.shape_states), "`cell` lacks a row for some shape state")
    _require((lower <= upper).all(), "`cell` holds a range that is upside down")
    in_a_monomial = own.exponents.any(axis=0)
    _require((in_a_monomial | (lower == upper)).all(), "`cell` has a range for a factor in no monomial")
    _require(
        (np.abs(representable(own.cell) - own.cell) <= ROUNDING).all(),
        "single precision does not hold the centre and the radius of `cell`",
    )
    _require((own.initial_error > 0).all(), "`initial_error` is not positive")
    _require(not own.stepwise or (own.envelope > 0).all(), "`envelope` is not positive")
    for name in ("envelope", "allowance", "required_error"):
        _require((getattr(own, name) >= 0).all(), f"`{name}` is negative")
    return own


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise MalformedDesign(fault)

"""The small linear program that finds the cheapest bounds that meet all cuts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from offline.identification.explanation import RESOLUTION, Bounds, Cut
from offline.identification.prices import Prices
from zonoplan._base.arrays import Bools, Floats

_OFF_CENTRE = 0.02  # the price of moving a disturbance's range off zero, as a share of that of widening it
_OFF_FILE = 1e-3  # the price of doubling a constant, as a share of the cost. It only breaks ties
_TRUST = 0.3  # the most by which a constant moves from where the equations were linearised, as a share of it
_BINDING = 1e-4  # the share of the cost from which a cut counts as setting the bounds


@dataclass(frozen=True, eq=False)
class Rules:
    """What bounds may be chosen, and what they cost.

    Attributes
    ----------
    stated
        The bounds and constants of the vehicle file.
    least, most : (2 q + n,)
        The range of each entry of `Bounds.outward`.
    exact : (n,)
        The states that may have no more than negligible noise.
    """

    prices: Prices
    stated: Bounds
    least: Floats
    most: Floats
    exact: Bools


def cheapest(
    cuts: Sequence[Cut], rules: Rules, near: Bounds, anchor: Floats | None
) -> tuple[Bounds, Bools] | None:
    """The cheapest bounds, and which cuts set them. None if there are no such bounds.

    The constants stay within a trust region about `anchor`, or without one as they are in `near`.
    The unknowns are the outward bounds, the constants, and the distances of the disturbances' centres
    from zero and of the constants from the file's.
    """
    prices, stated = rules.prices, rules.stated
    q, n, p = len(near.lower), len(near.noise), len(near.constants)
    lower, upper, noise, constants, off_centre, off_file = np.split(
        np.eye(3 * q + n + 2 * p), np.cumsum([q, q, n, p, q])
    )
    radius, centre = (upper + lower) / 2, (upper - lower) / 2
    zero = np.clip(0, stated.lower, stated.upper)
    sizes = np.maximum(np.concatenate([near.radius, near.radius, near.noise]), RESOLUTION)
    weights = np.array([cut.weights for cut in cuts]).reshape(len(cuts), 2 * q + n + p)
    scales = np.maximum(weights[:, : len(sizes)] @ sizes, np.finfo(float).eps)
    at_most = [
        (
            -np.pad(weights, [(0, 0), (0, q + p)]) / scales[:, None],
            -np.array([cut.least for cut in cuts]) / scales,
        ),
        (-radius / RESOLUTION, np.where(rules.least[:q] == rules.most[:q], 0.0, -1.0)),
        ((noise - prices.blur @ radius)[rules.exact] / RESOLUTION, np.full(rules.exact.sum(), 2.0)),
        (centre - off_centre, zero),
        (-centre - off_centre, -zero),
        (constants - off_file, stated.constants),
        (-constants - off_file, -stated.constants),
    ]
    cost, units = (
        max(prices.of(near), RESOLUTION),
        np.where(stated.constants == 0, 1, np.abs(stated.constants)),
    )
    objective = np.concatenate(
        [prices.outward / cost, np.zeros(p), _OFF_CENTRE * prices.disturbances / cost, _OFF_FILE / units]
    )
    middle = near.constants if anchor is None else anchor
    reach = (
        np.zeros(p)
        if anchor is None
        else _TRUST * np.where(stated.constants == 0, np.maximum(np.abs(anchor), 1), np.abs(anchor))
    )
    least = np.concatenate([rules.least, middle - reach, np.zeros(q + p)])
    most = np.concatenate([rules.most, middle + reach, np.full(q + p, np.inf)])
    # The solver's tolerances are absolute, so each unknown is measured in its present size.
    unit = np.concatenate([sizes, units, sizes[:q], units])
    unit = np.maximum(unit, np.concatenate([_BINDING * cost / prices.outward, np.zeros(q + 2 * p)]))
    matrix, limits = (np.concatenate(parts) for parts in zip(*at_most, strict=True))
    result = linprog(
        objective * unit, matrix * unit, limits, bounds=np.column_stack([least, most]) / unit[:, None]
    )
    if not result.success:
        return None
    outward, values, _ = np.split(np.clip(result.x * unit, least, most), [2 * q + n, 2 * q + n + p])
    found = near.with_outward(outward)
    return Bounds(found.lower, found.upper, found.noise, values), result.ineqlin.marginals[
        : len(cuts)
    ] < -_BINDING * _OFF_CENTRE

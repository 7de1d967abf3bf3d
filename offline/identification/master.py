"""The small linear program that finds the cheapest bounds that meet all cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog

from offline.identification.explanation import RESOLUTION, Bounds, Cut
from offline.identification.prices import ROUNDING, Prices
from zonoplan._base.arrays import Bools, Floats

_OFF_CENTRE = 0.02  # the price of moving a disturbance's range off zero, as a share of that of widening it
_OFF_FILE = 1e-3  # the price of doubling a constant, as a share of the cost. It only breaks ties
_TRUST = 0.3  # the most by which a constant moves from where the equations were linearised, as a share of it
_SMALL = 1e-4  # the share of the cost below which a bound is no longer measured in its own size
_BINDING = 1e-5  # the share of the cost from which a cut counts as setting the bounds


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

    @property
    def kept(self) -> Bools:
        """(2 q + n,): the entries that leave no choice."""
        return self.least == self.most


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
    cost = max(prices.of(near), RESOLUTION)
    sizes = np.maximum(np.concatenate([near.radius, near.radius, near.noise]), RESOLUTION)
    magnitudes = np.where(stated.constants == 0, 1, np.abs(stated.constants))
    middle, reach = near.constants, np.zeros(p)
    if anchor is not None:
        middle, reach = anchor, _TRUST * np.maximum(np.abs(anchor), magnitudes * (stated.constants == 0))

    weights = np.array([cut.weights for cut in cuts]).reshape(len(cuts), 2 * q + n + p)
    scales = np.maximum(weights[:, : len(sizes)] @ sizes, np.finfo(float).eps)
    rows, limits = _side_conditions(rules)
    rows = np.vstack([-np.pad(weights, [(0, 0), (0, q + p)]) / scales[:, None], rows])
    limits = np.concatenate([-np.array([cut.least for cut in cuts]) / scales, limits])
    ties = [_OFF_CENTRE * prices.disturbances / cost, _OFF_FILE / magnitudes]
    objective = np.concatenate([prices.outward / cost, np.zeros(p), *ties])
    least = np.concatenate([rules.least, middle - reach, np.zeros(q + p)])
    most = np.concatenate([rules.most, middle + reach, np.full(q + p, np.inf)])

    # The solver's tolerances are absolute, so each unknown is measured in its present size.
    sizes = np.maximum(sizes, _SMALL * cost / prices.outward)
    unit = np.concatenate([sizes, magnitudes, sizes[:q], magnitudes])
    result = linprog(objective * unit, rows * unit, limits, bounds=(np.array([least, most]) / unit).T)
    if not result.success:
        return None
    outward, constants, _ = np.split(np.clip(result.x * unit, least, most), [2 * q + n, 2 * q + n + p])
    binds = result.ineqlin.marginals[: len(cuts)] < -_BINDING
    return replace(near.with_outward(outward), constants=constants), binds


def _side_conditions(rules: Rules) -> tuple[Floats, Floats]:
    """The inequalities ``rows @ unknowns <= limits`` that hold whatever the logs."""
    stated = rules.stated
    q, n, p = len(stated.lower), len(stated.noise), len(stated.constants)
    unknowns = np.split(np.eye(3 * q + n + 2 * p), np.cumsum([q, q, n, p, q]))
    below, above, noise, constants, off_centre, off_file = unknowns
    radius, centre, zero = (above + below) / 2, (above - below) / 2, np.clip(0, stated.lower, stated.upper)
    excess = (noise - rules.prices.blur @ radius) / RESOLUTION  # is `ROUNDING` where the noise is negligible
    noiseless = (stated.noise == 0) | rules.exact
    conditions = [
        (-radius / RESOLUTION, np.where(rules.kept[:q], 0.0, -1.0)),
        (excess[rules.exact], np.full(rules.exact.sum(), ROUNDING)),
        (-excess[noiseless], np.full(noiseless.sum(), -ROUNDING)),
        (centre - off_centre, zero),
        (-centre - off_centre, -zero),
        (constants - off_file, stated.constants),
        (-constants - off_file, -stated.constants),
    ]
    return np.vstack([rows for rows, _ in conditions]), np.concatenate([limits for _, limits in conditions])

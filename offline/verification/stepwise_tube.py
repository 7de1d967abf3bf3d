"""The tracking error's tube, proved period by period for errors that keep within the envelope.

A box of initial errors has corners that no chain visits, and stiff feedback swings far from those. A proof
over the whole primitive pays for that swing in its nonlinear terms. This one starts each period afresh from
the envelope, and so holds only while the error keeps within that, which the certifier confirms anyway.
Most slices keep within far less, so the proof is repeated for inner boxes, whose nonlinear terms are smaller.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from offline.verification.error_tube import DEGREE, ErrorTube, error_tube
from offline.verification.model import Model
from offline.verification.reference import Reference
from reachability.algorithms.sampled import SAMPLED_ACCURACY
from reachability.sets.generators import mapped, reduced
from reachability.sets.rounding import SAFE, rounding_error, row_sums
from zonoplan._base.arrays import Floats, Ints, Singles

# A substep bounds the nonlinear terms at its end, where the box has spread most. More than these gain little.
_ACCURACY = replace(SAMPLED_ACCURACY, substeps=6)

_GENERATORS_PER_STATE = 6  # more than `error_tube` keeps, since here the periods' own add up unreduced


# Each inner box gets a proof of its own, so these decide only which slices get a thinner tube.
INNER_SHARES = (0.68, 0.45)  # of the envelope; each step about halves the terms of second order
_SETTLING_PERIODS = 20  # a box also holds the errors of so long from a measurement, as some settle at once
_SETTLING_SLACK = 1.15  # times those errors at α = 0, since other maneuvers pass on more


def stepwise_tube(
    model: Model, reference: Reference, gains: Floats, envelope: Floats, inner_shares: Sequence[float] = ()
) -> ErrorTube:
    """Enclose the error at each sample, given that it was within the `envelope` (K + 1, n) at all before.

    For each of `inner_shares`, do so again for an error that was within about that share of the envelope.

    Raises
    ------
    Diverged
        If no enclosure is found.
    """
    tube = outer = _composed(model, reference, gains, envelope)
    box, runs = envelope.min(axis=0), math.ceil(_SETTLING_PERIODS / len(gains))
    for share in sorted(inner_shares, reverse=True):
        settled = row_sums(outer.repeated(np.diag(model.noise), runs)[-1].T)
        box = np.fmin(np.maximum(_SETTLING_SLACK * settled, share * envelope.min(axis=0)), box)
        outer = _composed(model, reference, gains, np.broadcast_to(box, envelope.shape), tube.transition)
        tube = replace(
            tube,
            inner_boxes=np.vstack([box, tube.inner_boxes]),
            inner_generators=np.array([outer.generators, *tube.inner_generators]),
        )
    return tube


def _composed(
    model: Model, reference: Reference, gains: Floats, envelope: Floats, given: Singles | None = None
) -> ErrorTube:
    """The tube for one envelope. Its transition is the `given` one, if there is one.

    From that box, one period gives ε⁺ ∈ A(α) ε + Z. If ε ∈ P(α) ε₀ + G, then ε⁺ ∈ A(α) P(α) ε₀ + A(α) G + Z.
    """
    steps, _, n = gains.shape
    low = reference.exponents[reference.exponents.sum(axis=1) <= DEGREE]
    places = _places_of_products(low)
    transition = np.zeros((len(low), n, steps + 1, n), dtype=np.float32)
    transition[0, :, 0] = np.eye(n)
    generators, carried = np.zeros((steps + 1, _GENERATORS_PER_STATE * n, n)), np.zeros((n, 0))
    for k in range(steps):
        period = error_tube(
            model, _period_of(reference, k), gains[k : k + 1], envelope[k], accuracy=_ACCURACY
        )
        step = period.transition[:, :, 1].astype(float)  # (T', n, n), acting on rows as `transition` does
        transition[:, :, k + 1], missed = _product(transition[:, :, k].astype(float), step, places)
        if given is not None:  # what the two differ by, for any α, counts as missed too
            missed += np.abs(transition[:, :, k + 1].astype(float) - given[:, :, k + 1]).sum(axis=0) * SAFE
            transition[:, :, k + 1] = given[:, :, k + 1]
        # Each monomial lies in [-1, 1], so a box holds what the terms of A(α) beyond the first do to G.
        varying = np.abs(carried.T @ step[1:]).sum(axis=(0, 1))
        varying += rounding_error(row_sums(carried) @ np.abs(step[1:]).sum(axis=0), n)
        box = (envelope[0] @ missed + varying) * SAFE
        carried = np.hstack([mapped(step[0].T, carried, box), period.generators[1].T])
        carried = carried[:, carried.any(axis=0)]
        kept = reduced(carried, generators.shape[1])
        generators[k + 1, : kept.shape[1]] = kept.T
    return ErrorTube(transition, generators, np.zeros((0, n)), np.zeros((0, *generators.shape)))


def _period_of(reference: Reference, k: int) -> Reference:
    """The reference over period k alone. The error's equations do not depend on the pose at its start."""
    return replace(
        reference,
        states=reference.states[:, k : k + 2],
        feedforward=reference.feedforward[:, k : k + 1],
        remainder=reference.remainder[k : k + 2],
    )


def _places_of_products(exponents: Ints) -> Ints:
    """(T', T'): which of the monomials (T', D) the product of two is, or T' if it is none of them."""
    matches = (exponents[:, None, None] + exponents[None, :, None] == exponents).all(axis=-1)
    return np.where(matches.any(axis=-1), matches.argmax(axis=-1), len(exponents))


def _product(first: Floats, second: Floats, places: Ints) -> tuple[Singles, Floats]:
    """Multiply two polynomials (T', n, n) of matrices. Also bound (n, n) how far the result is off."""
    terms, n, _ = first.shape
    products, sums = first[:, None] @ second, np.zeros((terms + 1, n, n))
    np.add.at(sums, places, products)
    stored = sums[:terms].astype(np.float32)
    # Each monomial lies in [-1, 1], both those that are dropped and those whose coefficients round.
    dropped = np.abs(products[places == terms]).sum(axis=0)
    rounding = rounding_error(np.abs(first).sum(axis=0) @ np.abs(second).sum(axis=0), n + terms)
    return stored, (dropped + np.abs(sums[:terms] - stored).sum(axis=0) + rounding) * SAFE

"""The reachable set of the tracking error under the sampled, noisy feedback law.

The reach algorithm follows the error e from the exact reference. The law and the stored sets refer to
the error ε from the reference's polynomial. The two differ by at most the *mismatch*, which therefore
joins the measurement error, the initial set and the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maneuvers.primitive import Primitive, level_of
from offline.verification.model import Model, in_any_frame
from offline.verification.reference import Reference, evaluation_error, used_factors
from reachability.algorithms.high_order import Accuracy
from reachability.algorithms.sampled import SAMPLED_ACCURACY, Reset, SampledSets, reach_sampled
from reachability.errors import Diverged
from reachability.sets.generators import reduced, with_box
from reachability.sets.monomials import Basis
from reachability.sets.rounding import EPS, SAFE, row_sums
from zonoplan._base.arrays import Floats, Singles

DEGREE = 2
"""The error depends on α up to this degree, and linearly on the initial error."""

GENERATORS_PER_STATE = 4
"""More stored generators keep more correlations between the states, and make slices slower."""

# The assumed distance from the reference is confirmed afterwards, so these decide only whether that succeeds.
_FIRST_DISTANCE = 4  # times the largest initial distance
_NEXT_DISTANCE = 2  # times the largest distance that the last attempt found
_ATTEMPTS = 3

# Each inner box gets a proof of its own, so these decide only which slices get a thinner tube.
_INNER_SLACK = 1.1  # times the errors at α = 0, since other maneuvers pass on more
_LEAST_INNER_SHARE = 0.15  # of the whole initial set; a side thinner than this gains next to nothing


@dataclass(frozen=True, eq=False)
class ErrorTube:
    """The fields of a `Primitive` that enclose its tracking error."""

    transition: Singles
    generators: Floats
    inner_boxes: Floats
    inner_generators: Floats

    @classmethod
    def of(cls, primitive: Primitive) -> "ErrorTube":
        """The tube of a proved primitive."""
        return cls(
            primitive.transition, primitive.generators, primitive.inner_boxes, primitive.inner_generators
        )

    def without_inner_boxes(self) -> "ErrorTube":
        """The tube that holds for the whole initial set."""
        return replace(self, inner_boxes=self.inner_boxes[:0], inner_generators=self.inner_generators[:0])

    def levels(self, errors: Floats) -> list[Floats]:
        """The generators of each level, up to the first that holds these initial generators (any, n)."""
        last = level_of(self.inner_boxes, row_sums(errors.T))
        return [*self.inner_generators, self.generators][: last + 1]

    def bounds(self, errors: Floats, gains: Floats) -> tuple[Floats, Floats]:
        """Bound error (K + 1, n) and feedback (K, m) for all α, and all slices within generators (any, n)."""
        from_start = errors @ self.transition.swapaxes(1, 2)  # (T', K + 1, any, n)
        sets = np.array([np.concatenate([*from_start, level], axis=1) for level in self.levels(errors)])
        feedback = sets[:, :-1] @ gains.swapaxes(1, 2)
        return np.abs(sets).sum(axis=2).max(axis=0) * SAFE, np.abs(feedback).sum(axis=2).max(axis=0) * SAFE

    def repeated(self, errors: Floats, repeats: int) -> list[Floats]:
        """The generators (any, n) of the error before the first run at α = 0, and after each."""
        sets = [errors]
        for _ in range(repeats):
            sets.append(np.vstack([sets[-1] @ self.transition[0, :, -1], self.levels(sets[-1])[-1][-1]]))
        return sets


def error_tube(
    model: Model,
    reference: Reference,
    gains: Floats,
    start: Floats,
    inner_runs: Sequence[int] = (),
    accuracy: Accuracy = SAMPLED_ACCURACY,
) -> ErrorTube:
    """Enclose the tracking error for all initial errors within ±`start` (n,), which must be positive.

    For each of `inner_runs`, do so again for a box that holds the errors of so many runs from a measurement.

    Raises
    ------
    Diverged
        If no enclosure is found.
    """
    first = len(model.shape) + gains.shape[1]
    rows = slice(first, first + len(start))  # those of (e, q) in (s, u, e, q, du)
    position = list(model.vehicle.position)
    # The mismatch grows with the distance from the reference. A distance is assumed, and then confirmed
    # at each sample, which proves it by induction.
    distance = _FIRST_DISTANCE * np.hypot(*start[position])
    for _ in range(_ATTEMPTS):
        mismatch = _mismatch(model, reference, distance)
        sets = _reach(model, reference, gains, start, mismatch, accuracy)
        extents = row_sums(sets.coefficients[:, rows]) + [row_sums(part[rows]) for part in sets.independent]
        farthest = np.hypot(*extents[:, position].T).max() * SAFE
        if farthest <= distance:
            break
        distance = _NEXT_DISTANCE * farthest
    else:
        raise Diverged(0.0, "the tracking error grows without bound")

    samples, n = mismatch.shape
    transition = (_terms(sets, rows)[:, :, 1:] / start[:, None]).astype(np.float32)
    whole = _generators(sets, rows, transition, start, mismatch)
    stored = np.ascontiguousarray(transition.transpose(3, 2, 0, 1))
    tube = ErrorTube(stored, whole, np.zeros((0, n)), np.zeros((0, samples, *whole.shape[1:])))
    for runs in sorted(inner_runs, reverse=True):
        reached = np.max([row_sums(errors.T) for errors in tube.repeated(np.diag(model.noise), runs)], axis=0)
        # The box lies within `start`, so the distance that was confirmed for that holds here too.
        box = np.fmin(np.maximum(_INNER_SLACK * reached, _LEAST_INNER_SHARE * start), start)
        inner = _generators(
            _reach(model, reference, gains, box, mismatch, accuracy), rows, transition, box, mismatch
        )
        tube = ErrorTube(
            stored, whole, np.vstack([box, tube.inner_boxes]), np.array([inner, *tube.inner_generators])
        )
    return tube


def _mismatch(model: Model, reference: Reference, distance: float) -> Floats:
    """(K + 1, n): bound |ε - e|. Turning the frame by an angle moves a point by at most angle × distance."""
    mismatch = in_any_frame(model.vehicle, reference.remainder)
    if (heading := model.vehicle.heading) is not None:
        mismatch[:, list(model.vehicle.position)] += reference.remainder[:, [heading]] * distance
    return model.padded(mismatch * SAFE)


def _reach(
    model: Model, reference: Reference, gains: Floats, start: Floats, mismatch: Floats, accuracy: Accuracy
) -> SampledSets:
    """Follow (s, u, e, du). Each sample sets s and u to the reference's, and du to the law's feedback.

    With a delay, e includes the queue of feedback in flight. The law's feedback joins that at its back, and
    du takes its front.
    """
    _, m, n = gains.shape
    low = used_factors(reference.exponents[reference.exponents.sum(axis=1) <= DEGREE])
    terms, given = len(low), len(model.shape) + m
    # The basis: the low monomials of α, then the same times each factor of the initial error in turn.
    by_error = np.repeat(np.eye(n + 1, n, k=-1, dtype=np.int64), terms, axis=0)
    basis = Basis.of(np.hstack([np.tile(low, (n + 1, 1)), by_error]).T)
    size, errors, feedback = given + n + m, slice(given, given + n), slice(given + n, None)
    # The rows through which feedback passes, from the one that acts to the law's newest.
    queue = [*range(given + n, size), *(given + i for i in model.in_flight)]
    newest = queue[-m:]
    # The queue holds what was sent minus its feedforward, and both that sum and this difference round.
    sending = 4 * EPS * np.abs(model.vehicle.input_limits).max(axis=1) if model.in_flight else 0.0

    resets = []
    for k, gain in enumerate(gains):
        matrix, offset = np.zeros((size, size)), np.zeros((size, terms * (n + 1)))
        matrix[errors, errors] = np.eye(n)
        matrix[queue[: len(queue) - m]], matrix[newest] = np.eye(size)[queue[m:]], 0.0
        matrix[newest, errors] = gain
        stored = np.hstack([reference.states[:, k, model.shape], reference.feedforward[:, k]])
        polynomial = stored.T.astype(float)
        offset[:given, :terms] = polynomial[:, :terms]
        # Each monomial that is left out lies in [-1, 1].
        truncated = row_sums(polynomial[:, terms:]) + np.append(
            reference.remainder[k, model.shape], np.zeros(m)
        )
        noise_feedback = gain * (model.noise + mismatch[k])
        noise, box = np.zeros((size, n)), np.append(truncated * SAFE, np.zeros(n + m))
        noise[newest] = noise_feedback
        # The online feedforward input rounds, and so does the noise's feedback above.
        box[feedback] += evaluation_error(reference.feedforward[:, k])
        box[newest] += 4 * EPS * row_sums(noise_feedback) + sending
        resets.append(Reset(matrix, offset, with_box(noise, box)))

    coefficients, independent = np.zeros((size, terms * (n + 1))), np.zeros((size, n))
    coefficients[errors, terms::terms], independent[errors] = np.diag(start), np.diag(mismatch[0])
    return reach_sampled(
        model.error, basis, coefficients, independent, model.vehicle.period, resets, accuracy
    )


def _terms(sets: SampledSets, rows: slice) -> Floats:
    """(K + 1, n, 1 + n, T'): the error's terms that are free of the initial error, then those of each."""
    n = rows.stop - rows.start
    return sets.coefficients[:, rows].reshape(len(sets.coefficients), n, n + 1, -1)


def _generators(
    sets: SampledSets, rows: slice, transition: Singles, start: Floats, mismatch: Floats
) -> Floats:
    """(K + 1, G, n): enclose all that the sets from ±`start` hold beyond `transition` (K + 1, n, n, T')."""
    (samples, n), terms = mismatch.shape, _terms(sets, rows)
    free, linear = terms[:, :, 0], terms[:, :, 1:]
    # The box takes in the terms free of the initial error, and what `transition` misses of the others.
    lost = np.abs(linear - transition * start[:, None]) + 2 * EPS * np.abs(linear)
    boxes = (row_sums(free) + lost.sum(axis=(2, 3)) + mismatch) * SAFE

    generators = np.zeros((samples, GENERATORS_PER_STATE * n, n))
    for into, independent, box in zip(generators, sets.independent, boxes, strict=True):
        kept = reduced(with_box(independent[rows], box), len(into))
        into[: kept.shape[1]] = kept.T
    return generators

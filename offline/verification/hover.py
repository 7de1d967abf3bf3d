"""The proof that a vehicle without a brake can hover for ever."""

import numpy as np

from maneuvers.primitive import Primitive
from offline.verification.error_tube import ErrorTube
from reachability.sets.rounding import row_sums
from zonoplan._base.arrays import Floats

MAX_REPEATS = 40
"""The proof gives up after this many runs. Each run is one more link for the planner to prove."""

_MARGIN = 1.01  # far above the rounding of the few products here


def verify_hover(primitive: Primitive, settled: Floats) -> int | None:
    """Count the runs of a proved primitive, at α = 0, that map the box of errors ±`settled` (n,) into itself.

    Error and feedback must keep within envelope and allowance on the way. By induction they then do so for
    ever, and so the limits hold. The answer is None if this cannot be shown.
    """
    stays_in_place = (primitive.reference[0] == primitive.reference[0, 0]).all()
    if not stays_in_place or settled.shape != primitive.envelope[0].shape or not np.isfinite(settled).all():
        return None
    tube = ErrorTube.of(primitive).without_inner_boxes()  # so the answer needs no luck with their edges
    for repeats, errors in enumerate(tube.repeated(np.diag(settled), MAX_REPEATS)):
        if repeats and (row_sums(errors.T) * _MARGIN <= settled).all():
            return repeats
        states, feedback = (bound * _MARGIN for bound in tube.bounds(errors, primitive.gains))
        if not ((states <= primitive.envelope).all() and (feedback <= primitive.allowance).all()):
            break
    return None

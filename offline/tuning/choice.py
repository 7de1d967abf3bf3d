"""Chooses a recipe for a vehicle that has none."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline.tuning.calibration import calibrated
from offline.tuning.draft import Prover
from offline.tuning.motion import motion_of
from offline.tuning.pruning import pruned
from vehicle_models import Vehicle


@dataclass(frozen=True)
class Choice:
    """A recipe as plain data, and what its user should know.

    Attributes
    ----------
    keys
        Those of a recipe file, but for `vehicle`.
    covers
        The range of each shape state and each input over all primitives.
    defaulted
        The states that nothing bounds, so that their range is a default.
    left_out
        Why each box under `skip` is there.
    """

    keys: dict[str, Any]
    covers: dict[str, list[float]]
    defaulted: list[str]
    left_out: dict[str, str]

    def remarks(self) -> list[str]:
        """Say in a few sentences what the library covers, and what it does not."""
        ranges = ", ".join(
            f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in self.covers.items()
        )
        remarks = [f"The library covers {ranges}."]
        if self.defaulted:
            names = " or ".join(f"`{name}`" for name in self.defaulted)
            remarks.append(
                f"Nothing bounds {names}, so the range is a default. Set it under the vehicle's `limits`."
            )
        for cause, number in Counter(self.left_out.values()).most_common():
            remarks.append(f"{number} {'box is' if number == 1 else 'boxes are'} left out because {cause}.")
        return remarks


def choose(vehicle: Vehicle, prove: Prover) -> Choice:
    """Choose a recipe, all of whose primitives `prove` has proved. It depends on the vehicle alone."""
    motion = motion_of(vehicle)
    found = calibrated(motion, prove)
    draft, kept, left_out = pruned(found, prove)
    cells, names = np.array([primitive.cell for primitive in kept.values()]), [x.name for x in motion.symbols]
    ranges = np.column_stack([cells[..., 0].min(axis=0), cells[..., 1].max(axis=0)])
    return Choice(
        keys=draft.keys(skip=list(left_out)),
        covers=dict(zip(names, ranges.tolist(), strict=True)),
        defaulted=[names[i] for i in np.flatnonzero(found.survey.defaulted)],
        left_out=left_out,
    )

"""What a recipe asks of its references: which states follow others, and what they keep."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from sympy import Expr

from offline.spec.task import Family, Follower
from offline.verification.model import Model
from reachability.enclosure.symbolic import compile_tape
from reachability.enclosure.tape import Tape
from reachability.sets.interval import Interval
from zonoplan._base.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Guide:
    """A family's `follows` and `keep`, compiled. It guides the choice of cells and inputs.

    Attributes
    ----------
    follows : (s,)
        Whether each shape state follows others.
    within : (s,)
        How far each such state may be from its target, in its own unit.
    targets
        Of the shape states: the target of each. A state that follows nothing is its own target.
    excess
        Of the shape states and the inputs: by how much each comparison under `keep` fails. None without any.
    """

    model: Model
    follows: Bools
    within: Floats
    targets: Tape
    excess: Tape | None

    def settled(self, shape: Floats) -> Floats:
        """Shape states (..., s) with each follower at its target."""
        return self.targets(shape) if self.follows.any() else shape

    def completed(self, boxes: Floats) -> Floats:
        """Boxes (..., s + any, 2) whose followers span their targets at the corners of the other states."""
        if not self.follows.any():
            return boxes
        targets, rows = (
            self.targets(corners_of(boxes[..., : len(self.follows), :])),
            np.flatnonzero(self.follows),
        )
        boxes = boxes.copy()
        boxes[..., rows, 0] = (targets.min(axis=-2) - self.within)[..., rows]
        boxes[..., rows, 1] = (targets.max(axis=-2) + self.within)[..., rows]
        return boxes

    def keeps(self, shape: Interval, inputs: Interval) -> Bools:
        """Whether references with these states (..., K + 1, s) and inputs (..., K, m) keep it all."""
        if self.excess is None:
            return np.ones(inputs.lower.shape[:-2], dtype=bool)
        chords = shape[..., :-1, :].hull(shape[..., 1:, :])
        both = Interval(
            np.concatenate([chords.lower, inputs.lower], axis=-1),
            np.concatenate([chords.upper, inputs.upper], axis=-1),
        )
        return np.asarray(self.excess.enclose(both).upper.max(axis=(-1, -2)) <= 0)


def guide_of(model: Model, family: Family) -> Guide:
    """Compile a family's guide, once per process."""
    return _compiled(model, family.follows, family.keep)


def corners_of(boxes: Floats) -> Floats:
    """The corners (..., 2^k, k) of boxes (..., k, 2)."""
    size = boxes.shape[-2]
    return boxes[..., np.arange(size), np.array(list(itertools.product([0, 1], repeat=size)))]


@lru_cache(maxsize=16)
def _compiled(model: Model, follows: tuple[Follower, ...], keep: tuple[Expr, ...]) -> Guide:
    shape = [model.vehicle.states[i] for i in model.shape]
    targets, within = list(shape), np.zeros(len(shape))
    for follower in follows:
        targets[follower.position], within[follower.position] = follower.target, follower.within
    return Guide(
        model=model,
        follows=within > 0,
        within=within,
        targets=compile_tape(targets, shape),
        excess=compile_tape(keep, [*shape, *model.vehicle.inputs]) if keep else None,
    )

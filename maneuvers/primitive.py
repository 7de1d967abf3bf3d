"""One motion primitive, and what has been proved about it."""

from dataclasses import dataclass, field

import numpy as np

from zonoplan._base.arrays import Floats, Ints, Singles

ROUNDING = 1e-9
"""How far a reference or a feedforward input, evaluated online, may always be from its exact value.

It is in the unit of each state or input. Where the coefficients are so large that evaluating the polynomial
in double precision may round by more, the proof allows for that instead.
"""


@dataclass(frozen=True, eq=False)
class Primitive:
    """A continuum of maneuvers over K control periods, in a frame where they start at the origin.

    The factors α ∈ [-1, 1]^D stand for the reference's first shape states, then for the maneuver's
    parameters. With μ(α) the library's T monomials, the reference at sample k is

        r_k = Σ_t μ_t(α) · reference[t, k].

    The tracking error ε_k is the state minus r_k, with its position turned into the frame of r_k's
    heading if the vehicle has one. The law holds, from sample k to the next, the input

        u_k = Σ_t μ_t(α) · feedforward[t, k] + gains[k] @ (ε_k as measured).

    Proved, for all disturbances and measurement errors, whenever |ε_0| ≤ envelope[0]:

        ε_k ∈ Σ_t μ_t(α) · ε_0 @ transition[t, :, k] + {β @ generators[k] : |β| ≤ 1}.

    Whenever also |ε_0| < inner_boxes[l], that is proved with inner_generators[l] in place of `generators`.
    If the primitive is `stepwise`, the first is proved only if also |ε_j| ≤ envelope[j] for all j < k, and
    the second only if |ε_j| < inner_boxes[l] for all j < k.

    Proved for each period k in which also |ε_k| ≤ envelope[k], |ε_k+1| ≤ envelope[k + 1] and
    |gains[k] @ ε_k| ≤ allowance[k], which the certifier confirms for each slice: all limits hold
    throughout, and the vehicle strays from the straight line between its states at the two samples,
    run at constant speed, by at most `bulge` in each state and `body_bulge` at each point of a body.

    With a loop delay of d periods, the input that is sent at sample k acts in the period k + d. It is that
    period's feedforward input plus gains[k] @ (ε_k as measured). The error then has n' = n + d · m entries.
    The last d · m are the feedback *in flight*: the inputs that were sent for the periods k to k + d - 1,
    minus their feedforward. They are known exactly, and their reference is zero. `gains`, `transition`,
    `generators` and `envelope` have n' in place of n, and all else holds as above.

    The proofs hold for references and feedforward inputs as double precision evaluates them: see `ROUNDING`.

    Attributes
    ----------
    cell : (D, 2)
        The values that α = -1 and α = 1 stand for. Where the two are equal, α is 0.
    reference : (T, K + 1, n)
        The coefficient of each monomial in the undisturbed state at each sample.
    feedforward : (T, K, m)
        The same for the input that is held over each period.
    gains : (K, m, n)
        The feedback matrix of each period.
    transition : (T', n, K + 1, n)
        The error at each sample per unit of each initial error. It uses the first T' monomials only.
    generators : (K + 1, G, n)
        A zonotope round all else that adds to the error: disturbances, noise and nonlinear terms.
    envelope : (K + 1, n)
        Bounds on the error, in the states' units. The first row is the box of admitted initial errors.
    allowance : (K, m)
        Bounds on the feedback to the true error, in the inputs' units. Noise comes on top.
    bulge : (n,)
        In the states' units. For x and y, both entries are a bound on the distance.
    body_bulge : (B,)
        In metres.
    inner_boxes : (L, n)
        Smaller boxes of initial errors, the smallest first. There may be none.
    inner_generators : (L, K + 1, G, n)
        The zonotope for each. Nonlinear terms shrink with the box, so these give thinner tubes.
    stepwise
        Whether the tube was proved period by period, from the envelope.
    """

    name: str
    cell: Floats
    reference: Singles
    feedforward: Singles
    gains: Floats
    transition: Singles
    generators: Floats
    envelope: Floats
    allowance: Floats
    bulge: Floats
    body_bulge: Floats
    inner_boxes: Floats = field(default_factory=lambda: np.zeros(0))
    inner_generators: Floats = field(default_factory=lambda: np.zeros(0))
    stepwise: bool = False

    def __post_init__(self) -> None:
        if not self.inner_boxes.size:
            object.__setattr__(self, "inner_boxes", np.zeros((0, self.envelope.shape[-1])))
            object.__setattr__(self, "inner_generators", np.zeros((0, *self.generators.shape)))

    @property
    def steps(self) -> int:
        """The number K of control periods."""
        return len(self.gains)


def level_of(inner_boxes: Floats, extent: Floats) -> Ints:
    """Find the first of the boxes (..., L, n) that holds the errors ±`extent` (..., n), or L if none does.

    The test is strict, so a box of zeros, with which a `Stack` is padded, holds nothing.
    """
    holds = (extent[..., None, :] < inner_boxes).all(axis=-1)
    return np.asarray((holds.cumsum(axis=-1) == 0).sum(axis=-1))

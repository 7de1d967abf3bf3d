"""Many closed-loop runs of single primitives at once, and the signals that push them furthest."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maneuvers.library import Library
from reachability.sets.polynomials import monomial_values
from sim.plant.plant import Plant
from sim.plant.signals import signal
from sim.scenario.conditions import Disturbance
from sim.scenario.shapes import turned
from zonoplan._base.arrays import Floats, Ints

SUBSTEPS = 4
"""How often per control period the disturbances may switch, and the state is looked at."""

_DIFFERENCE_STEP = 1e-6  # in each variable's unit; only the signs of the resulting derivatives are used


@dataclass(frozen=True, eq=False)
class Trials:
    """N runs of primitives that all last K periods.

    Attributes
    ----------
    primitives : (N,)
        Indices into the library.
    alpha : (N, D)
        The factors at which each primitive is sliced, in [-1, 1].
    errors : (N, n')
        The tracking errors at the start, with the feedback in flight if the vehicle has a delay.
    rotations : (N,)
        The angle (rad) by which each primitive is turned in the world. The proof claims that any will do.
    disturbances : (K, SUBSTEPS, N, q)
    noise : (K, N, n)
        The measurement error at each sample.
    """

    library: Library
    primitives: Ints
    alpha: Floats
    errors: Floats
    rotations: Floats
    disturbances: Floats
    noise: Floats

    @classmethod
    def with_random_signals(
        cls, library: Library, primitives: Ints, alpha: Floats, errors: Floats, rng: np.random.Generator
    ) -> "Trials":
        """Make trials with random rotations, and with signals that switch between their bounds."""
        platform, count, steps = library.platform, len(primitives), library.stack.steps[primitives[0]]
        bounds = Plant.of(platform).vehicle.disturbance_bounds
        switching = signal(bounds, Disturbance.EXTREME, rng, steps * SUBSTEPS, (count,))
        noise = signal(np.outer(platform.noise, [-1, 1]), Disturbance.EXTREME, rng, steps, (count,))
        rotations = rng.uniform(-np.pi, np.pi, count) * (platform.heading is not None)
        disturbances = switching.reshape(steps, SUBSTEPS, count, len(bounds))
        return cls(library, primitives, alpha, errors, rotations, disturbances, noise)

    @property
    def steps(self) -> int:
        """The number K of control periods."""
        return len(self.noise)

    @cached_property
    def reference(self) -> Floats:
        """The references (K + 1, N, n) in the world."""
        platform, states = self.library.platform, self._evaluated(self.library.stack.reference)
        if platform.heading is not None:
            states[..., list(platform.position)] = turned(
                states[..., list(platform.position)], self.rotations
            )
            states[..., platform.heading] += self.rotations
        return states[: self.steps + 1]

    @cached_property
    def feedforward(self) -> Floats:
        """The feedforward inputs (K + d, N, m). The last d, for a loop delay of d, are the next link's.

        Those never act in a trial, so any value will do.
        """
        own = self._evaluated(self.library.stack.feedforward)[: self.steps]
        return np.pad(own, ((0, self.library.platform.loop_delay), (0, 0), (0, 0)), mode="edge")

    def error_of(self, states: Floats, pending: list[Floats], sample: int) -> Floats:
        """The tracking errors (..., N, n') of states (..., N, n), with d inputs (..., N, m) yet to act."""
        feedback = [sent - self.feedforward[sample + ahead] for ahead, sent in enumerate(pending)]
        own = self._in_frame(states - self.reference[sample], sample, sign=-1)
        return np.concatenate([own, *feedback], axis=-1)

    def state_of(self, errors: Floats, sample: int) -> tuple[Floats, list[Floats]]:
        """The inverse of `error_of`: the states, and the inputs that are yet to act."""
        platform = self.library.platform
        starts = len(platform.states) + len(platform.inputs) * np.arange(platform.loop_delay)
        own, *feedback = np.split(errors, starts, axis=-1)
        pending = [self.feedforward[sample + ahead] + entry for ahead, entry in enumerate(feedback)]
        return self.reference[sample] + self._in_frame(own, sample, sign=1), pending

    def law(self, measured: Floats, pending: list[Floats], sample: int) -> Floats:
        """The inputs (..., N, m) that are sent for measured states (..., N, n), to act after `pending`."""
        gains = self.library.stack.gains[self.primitives, sample]
        return self.feedforward[sample + len(pending)] + np.einsum(
            "pij,...pj->...pi", gains, self.error_of(measured, pending, sample)
        )

    def _in_frame(self, vectors: Floats, sample: int, sign: int) -> Floats:
        """Rotate the position from the world into the reference's frame (sign -1), or back (sign 1)."""
        platform, result = self.library.platform, vectors.copy()
        if platform.heading is not None:
            angles = sign * self.reference[sample][..., platform.heading]
            result[..., list(platform.position)] = turned(vectors[..., list(platform.position)], angles)
        return result

    def _evaluated(self, coefficients: np.ndarray) -> Floats:
        """Evaluate stored polynomials at each trial's α. The result has samples first, then trials."""
        monomials = monomial_values(self.library.exponents.T, self.alpha)
        values = np.empty((len(self.alpha), *coefficients.shape[2:]))
        for primitive in np.unique(self.primitives):
            chosen = self.primitives == primitive
            values[chosen] = np.tensordot(monomials[chosen], coefficients[primitive].astype(float), 1)
        return np.ascontiguousarray(values.swapaxes(0, 1))


def drive(trials: Trials) -> tuple[Floats, Floats, Floats]:
    """Simulate the closed loop, in which the sensor's delay and the actuator's add up.

    Give the states (K · SUBSTEPS + 1, N, n), the inputs that act (K, N, m) and the errors (K + 1, N, n').
    """
    platform = trials.library.platform
    plant = Plant.of(platform)
    start, sent = trials.state_of(trials.errors, 0)
    # The law counts on the library's delay, and the plant has that of the vehicle's definition.
    overdue = plant.vehicle.delay + plant.vehicle.sensor_delay - platform.loop_delay
    states, inputs, errors = [start], [], [trials.error_of(start, sent, 0)]
    for sample in range(trials.steps):
        sent.append(trials.law(states[-1] + trials.noise[sample], sent[sample:], sample))
        inputs.append(sent[max(sample - overdue, 0)])
        for disturbance in trials.disturbances[sample]:
            states.append(plant.advance(states[-1], inputs[-1], disturbance, platform.period / SUBSTEPS))
        errors.append(trials.error_of(states[-1], sent[sample + 1 :], sample + 1))
    return np.array(states), np.array(inputs), np.array(errors)


def with_worst_signals(trials: Trials, samples: Ints, directions: Floats) -> Trials:
    """Choose the signals that drive each trial's error furthest in its direction (N, n') at its sample (N,).

    By Pontryagin's principle each signal sits at the bound that the costate's sign asks for. The costate
    runs backwards through the closed loop, linearised along the reference.
    """
    platform = trials.library.platform
    lower, upper = Plant.of(platform).vehicle.disturbance_bounds.T
    disturbances, noise, n = trials.disturbances.copy(), trials.noise.copy(), len(platform.states)
    costate, size = np.zeros_like(directions), directions.shape[1]
    for sample in reversed(range(samples.max())):
        costate = np.where((samples == sample + 1)[:, None], directions, costate)
        gradient = np.einsum("vpi,pi->pv", _sensitivities(trials, sample), costate)
        costate, by_noise, by_disturbance = np.split(gradient, [size, size + n], axis=1)
        before = (sample < samples)[:, None]
        noise[sample] = np.where(before, np.copysign(platform.noise, by_noise), noise[sample])
        disturbances[sample] = np.where(
            before, np.where(by_disturbance > 0, upper, lower), disturbances[sample]
        )
    return replace(trials, disturbances=disturbances, noise=noise)


def _sensitivities(trials: Trials, sample: int) -> Floats:
    """The derivatives (n' + n + q, N, n') of the next error by the error, the noise and the disturbances."""
    platform = trials.library.platform
    plant, n, size = Plant.of(platform), len(platform.states), len(platform.error_states)
    nominal = plant.vehicle.disturbance_bounds.mean(axis=1)
    count = size + n + len(nominal)
    perturbations = np.repeat(
        _DIFFERENCE_STEP * np.eye(count + 1, count)[:, None], len(trials.primitives), axis=1
    )
    errors, noise, disturbances = np.split(perturbations, [size, size + n], axis=2)
    states, pending = trials.state_of(errors, sample)
    acting, *pending = *pending, trials.law(states + noise, pending, sample)
    held = acting, nominal + disturbances
    # One step of the midpoint rule is accurate enough, since only signs are used.
    halfway = states + platform.period / 2 * plant.rates(states, *held)
    ends = trials.error_of(states + platform.period * plant.rates(halfway, *held), pending, sample + 1)
    return (ends[:-1] - ends[-1]) / _DIFFERENCE_STEP

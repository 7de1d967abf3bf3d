"""Links that give certain inputs. A plan for a vehicle with a delay starts with the inputs in flight."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from controller.safety.chain import ALPHA, PRIMITIVE, STEPS
from controller.steering.cells import primitives_for, start_link
from controller.steering.nominal_plan import Scratch
from controller.steering.steering import SteeringModel, follow
from maneuvers.library import Library
from maneuvers.slicing import slice_nominal
from zonoplan._base.arrays import Floats
from zonoplan._base.compiled import inner_kernel, lean_kernel

_DIRECT = (
    2.3  # a state that an input drives directly moves twice as far in two periods, and others up to 4 times
)
_NEWTON_STEPS = 4  # one is enough where the rates are affine in the input
_NUDGE = 1e-4  # of a factor, for a derivative by differences
_STEADY = 1e-4  # of a state's initial errors; a period that changes it by less leaves it steady
_ZERO = 1e-6  # of an input's range; a steady input this small is zero, but for single precision


class InputMaps(NamedTuple):
    """Each primitive's first feedforward input, to first order: ``offset + α @ slopes``."""

    offset: Floats  # (P, m)
    slopes: Floats  # (P, D, m)
    inverse: Floats  # (P, m, D): the parameters' factors that add an input; zero for the shape states'
    ranges: Floats  # (m,): the width of each input's limits


class Holding:
    """Turns inputs into links, and finds the inputs that keep a state steady."""

    def __init__(self, library: Library, model: SteeringModel, scratch: Scratch) -> None:
        self._library, self._model, self._scratch = library, model, scratch
        self._shape = len(library.platform.shape_states)
        # Which monomial, if any, is each factor alone.
        self._linear = (
            (library.exponents[:, None] == np.eye(len(library.factors))).all(axis=2).T.astype(float)
        )
        first = library.stack.feedforward[:, :, 0].astype(float)
        slopes = self._linear @ first
        by_parameters = slopes * (np.arange(len(library.factors)) >= self._shape)[:, None]
        ranges = np.diff(library.platform.input_limits)[:, 0]
        inverse = np.linalg.pinv(by_parameters / ranges) / ranges[:, None]
        self._maps = InputMaps(*map(np.ascontiguousarray, (first[:, 0], slopes, inverse, ranges)))
        if library.platform.loop_delay:  # load the kernels now. Other vehicles never call them
            self.planned_inputs(self.links(np.zeros(model.tables.states), np.empty((0, len(ranges)))), 0)

    def links(self, state: Floats, inputs: Floats) -> Floats:
        """A chain from a state that gives these inputs (k, m) as nearly as it can. It stops at a dead end."""
        chain = np.zeros((len(inputs), ALPHA + self._model.tables.factors))
        return chain[: _write_links(self._model, self._scratch, self._maps, state, inputs, chain)]

    def planned_inputs(self, chain: Floats, periods: int) -> Floats:
        """(periods, m): a chain's first feedforward inputs; zero beyond its end."""
        inputs = np.zeros((periods, self._model.tables.inputs))
        _write_inputs(self._model, self._scratch, chain, inputs)
        return inputs

    def steady_input(self, state: Floats) -> Floats:
        """(m,): the input that holds the states that it drives directly, such as speed and steering."""
        library, cells, shape, held = self._library, self._model.cells, self._shape, self._held_states()
        start = state[cells.shape_states]
        misses = (
            np.maximum(np.abs(start - cells.middle[:, :shape]) - cells.half[:, :shape], 0) / cells.mismatch
        )
        distances, solutions = misses.sum(axis=1), []
        for primitive in np.flatnonzero(distances == distances.min()):
            half = cells.half[primitive, :shape]
            alpha = np.zeros(len(library.factors))
            alpha[:shape] = np.clip(
                (start - cells.middle[primitive, :shape]) / np.where(half, half, np.inf), -1, 1
            )
            change = np.diff(library.stack.reference[primitive, :, :2].astype(float), axis=1)[:, 0]
            for _ in range(_NEWTON_STEPS):
                nudged = alpha + _NUDGE * np.eye(len(alpha))[shape:]
                drift, *others = self._monomials(np.vstack([alpha, nudged])) @ change[:, held]
                slopes = (np.reshape(others, (len(nudged), len(held))) - drift) / _NUDGE
                alpha[shape:] -= np.linalg.lstsq(slopes.T, drift, rcond=None)[0]
            monomials = self._monomials(alpha[None])[0]
            allowed = _STEADY * library.stack.envelope[primitive, 0, : change.shape[1]]
            is_adrift = np.abs(monomials @ change) > allowed
            rank = (
                is_adrift[held].any(),
                is_adrift[cells.shape_states].any(),
                np.abs(alpha[shape:]).max(initial=0),
            )
            solutions.append((rank, monomials @ library.stack.feedforward[primitive, :, 0]))
        _, inputs = min(solutions, key=lambda solution: solution[0])  # steady, and extrapolated least
        inputs = np.where(np.abs(inputs) > _ZERO * self._maps.ranges, inputs, 0.0)
        return np.clip(inputs, *library.platform.input_limits.T)

    def _monomials(self, alphas: Floats) -> Floats:
        return np.prod(alphas[:, None] ** self._library.exponents, axis=2)

    def _held_states(self) -> list[int]:
        """Up to m shape states on which the inputs act at once, and most strongly."""
        stack, shape = self._library.stack, self._model.cells.shape_states
        samples = np.minimum([1, 2], stack.reference.shape[2] - 1)
        moves = self._linear @ stack.reference[:, :, samples][..., shape].swapaxes(1, 2)  # (P, 2, D, s)
        first, second = (self._maps.inverse[:, None] @ moves).swapaxes(0, 1)  # (P, m, s), per unit of input
        is_direct = np.abs(second).sum(axis=0) <= _DIRECT * np.abs(first).sum(axis=0)
        effects = first.mean(axis=0) * is_direct * self._maps.ranges[:, None]
        return list(shape[qr(effects, mode="r", pivoting=True)[1][: len(effects)]])


@lean_kernel
def _write_links(
    model: SteeringModel, scratch: Scratch, maps: InputMaps, start: Floats, inputs: Floats, chain: Floats
) -> int:
    """Write one link for each run of equal inputs, and count the links."""
    state, options, done, count = scratch.path[0], scratch.options.primitives, 0, 0
    for i in range(len(start)):
        state[i] = start[i]
    while done < len(inputs):
        link, best, least = chain[count], -1, np.inf
        for option in range(primitives_for(model.cells, -1, state, options)):
            miss = _aim_at(model, maps, options[option], state, inputs[done], link)
            if miss < least:
                best, least = options[option], miss
        if best < 0:
            break
        _aim_at(model, maps, best, state, inputs[done], link)
        steps, is_same = 1, True
        while is_same and steps < min(model.tables.steps[best], len(inputs) - done):
            for j in range(inputs.shape[1]):
                is_same &= inputs[done + steps, j] == inputs[done, j]
            steps += 1 if is_same else 0
        link[STEPS] = steps
        follow(model, link, scratch.lines, scratch.path)
        for i in range(len(start)):
            state[i] = scratch.path[steps, i]
        done, count = done + steps, count + 1
    return count


@inner_kernel
def _aim_at(
    model: SteeringModel, maps: InputMaps, primitive: int, state: Floats, wanted: Floats, link: Floats
) -> float:
    """Write a primitive's link whose first input is nearest to the wanted one, and give its miss."""
    start_link(model.frame, model.cells, primitive, 1, state, link)
    alpha, shape, miss = link[ALPHA:], len(model.cells.shape_states), 0.0
    for j in range(len(wanted)):
        gap = wanted[j] - maps.offset[primitive, j]
        for d in range(shape):
            gap -= alpha[d] * maps.slopes[primitive, d, j]
        for d in range(shape, len(alpha)):
            alpha[d] += gap * maps.inverse[primitive, j, d]
    for d in range(shape, len(alpha)):
        alpha[d] = min(1.0, max(-1.0, alpha[d]))
    for j in range(len(wanted)):
        gap = wanted[j] - maps.offset[primitive, j]
        for d in range(len(alpha)):
            gap -= alpha[d] * maps.slopes[primitive, d, j]
        miss += abs(gap) / maps.ranges[j]
    return miss


@lean_kernel
def _write_inputs(model: SteeringModel, scratch: Scratch, chain: Floats, inputs: Floats) -> None:
    done, m = 0, inputs.shape[1]
    for link in chain:
        if done >= len(inputs):
            break
        slice_nominal(model.tables, int(link[PRIMITIVE]), link[ALPHA:], scratch.lines)
        for k in range(min(int(link[STEPS]), len(inputs) - done)):
            for j in range(m):
                inputs[done + k, j] = scratch.lines.nominal[model.tables.inputs_at + k * m + j]
        done += int(link[STEPS])

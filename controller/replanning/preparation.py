"""Gets a library ready for planning, so that nothing is computed or compiled once the vehicle moves."""

from functools import lru_cache

import numpy as np

from controller.replanning.budget import Budget
from controller.replanning.scheduler import Navigator
from controller.safety.certificate import apply_law, threat
from controller.safety.certifier import Proved, begin, proof_for, prove, prove_braked, proved_of, settle
from controller.safety.chain import cells_of
from controller.safety.surroundings import Surroundings
from controller.steering.nominal_plan import (
    Bench,
    bench_for,
    brake,
    contact_in_place,
    first_blocked,
    is_calm,
    restart,
    trace,
)
from controller.steering.steering import Vehicle
from controller.steering.surrogate import preview_of
from controller.world.world import World
from maneuvers.library import Library


@lru_cache(maxsize=2)
def prepared(library: Library, whole_sets: bool) -> tuple[Proved, Vehicle]:
    """The arrays of the certifier and of the search, which no planner changes."""
    proved = proved_of(library, whole_sets)
    preview = preview_of(library, proved.tables, whole_sets)
    vehicle = Vehicle(proved.frame, proved.tables, cells_of(library), preview, proved.body_bulge)
    _rehearse(proved, vehicle, bench_for(vehicle))
    return proved, vehicle


def _rehearse(proved: Proved, vehicle: Vehicle, bench: Bench) -> None:
    """Call every kernel once, in an empty world."""
    nothing = Surroundings.of(World(), 1.0)
    scene, proof = nothing.scene, proof_for(proved)
    state, link = np.zeros(vehicle.tables.states), proof.chain[0]
    state[vehicle.cells.shape_states] = vehicle.cells.middle[0, : len(vehicle.cells.shape_states)]

    navigator = Navigator(vehicle, bench, World(), nothing, None, None)
    navigator.start(0.0, state)
    navigator.search_urgently(navigator.stem(0, None, state), Budget(100, None))
    is_calm(vehicle.preview.calm, state)
    trace(vehicle, bench, proof.chain[:0], proof.path)
    first_blocked(vehicle, scene, bench, proof.chain[:0], 0.0)
    restart(vehicle, bench, link, proof.path[:1], link.copy())
    brake(vehicle, bench, state, np.zeros((1, 2)), 1.0, proof.chain[:0])
    contact_in_place(vehicle.frame, scene, bench, state, 0.0)

    begin(proved.noise, proof, state)
    prove(proved, scene, proof, 0, 0, 0.0)
    if len(proved.rest):
        prove_braked(proved, scene, proof, 1, 0.0, 0.0)
    else:
        settle(proved, proof, 0, 0)
    threat(scene, proof.sweeps[:0], 0.0, 1.0)
    apply_law(proved.frame, proved.noise, proof.samples[0], state, np.empty(vehicle.tables.inputs))

"""Gets a library ready for planning, so that nothing is computed or compiled once the vehicle moves."""

import math
from functools import lru_cache

import numpy as np
import shapely

from controller.fallback.harm import first_touch
from controller.maneuvering.abilities import Abilities, abilities_of
from controller.maneuvering.holds import write_chain
from controller.maneuvering.maneuverer import Maneuverer
from controller.maneuvering.site import edges_at
from controller.prediction.corridors import Ego
from controller.prediction.seen_space import SeenSpace
from controller.prediction.traffic import Predictor
from controller.replanning.budget import Budget
from controller.replanning.scheduler import SearchScheduler
from controller.routing.guesses import likeliest
from controller.routing.open_ground import route_across
from controller.safety.certificate import apply_law, immutable, threat
from controller.safety.certifier import (
    LibraryBounds,
    begin,
    bounds_of,
    proof_for,
    prove,
    prove_braked,
    settle,
)
from controller.safety.chain import ALPHA, Frame
from controller.safety.hazards import is_out_of_reach
from controller.safety.occupancy import SWEEP
from controller.safety.perception import Hazards
from controller.safety.surroundings import Surroundings
from controller.search.goals import goals_of
from controller.smoothing.room import best_margin
from controller.steering.cells import cells_of
from controller.steering.nominal_plan import (
    Scratch,
    brake,
    contact_in_place,
    first_blocked,
    is_at_rest,
    restart,
    scratch_for,
    trace,
)
from controller.steering.steering import SteeringModel
from controller.steering.surrogate import surrogate_of
from controller.world.obstacles import Obstacle
from controller.world.scan import Scan, Scanner
from controller.world.tolerances import Tolerances
from controller.world.tracked import TrackedObject
from controller.world.world import Goal, World
from maneuvers.library import Library

_REHEARSAL_WORK = 20_000  # of a `Budget`; several times what the shortest maneuver takes


@lru_cache(maxsize=2)
def prepared(library: Library, whole_sets: bool) -> tuple[LibraryBounds, SteeringModel]:
    """The arrays of the certifier and of the search, which no planner changes."""
    bounds = bounds_of(library, whole_sets)
    surrogate = surrogate_of(library, bounds.tables, whole_sets)
    model = SteeringModel(bounds.frame, bounds.tables, cells_of(library), surrogate, bounds.body_bulge)
    _rehearse(bounds, model, scratch_for(model))
    return bounds, model


def _rehearse(bounds: LibraryBounds, model: SteeringModel, scratch: Scratch) -> None:
    """Call every kernel once, in an empty world."""
    nothing = Surroundings.of(World(), 1.0, Tolerances())
    scene, proof = nothing.scene, proof_for(bounds)
    state, link = np.zeros(model.tables.states), proof.chain[0]
    state[model.cells.shape_states] = model.cells.middle[0, : len(model.cells.shape_states)]

    scheduler = SearchScheduler(
        lambda sample: sample * model.frame.period, model, scratch, World(), nothing, None, None
    )
    scheduler.start(state)
    scheduler.search_urgently(scheduler.committed_prefix(0, None, state), Budget(math.inf, None))
    goals = goals_of(World(goals=[Goal(time=(0, 1))]), 1.0, ())
    best_margin(model, scratch, goals, 0, proof.chain[:0], np.zeros(1), 0.0)
    room = shapely.box(-1, -1, 1, 1)
    route_across(World(room, goals=[Goal(room)]), np.array([0.5, 0.0]), None, width=0.5, length=0.5)
    is_at_rest(model.surrogate.rest_bounds, state)
    trace(model, scratch, proof.chain[:0], proof.path)
    first_blocked(model, scene, scratch, proof.chain[:0], 0.0)
    restart(model, scratch, link, proof.path[:1], link.copy())
    brake(model, scratch, state, np.zeros((1, 2)), 1.0, proof.chain[:0])
    contact_in_place(model.frame, scene, scratch, state, 0.0)
    first_touch(model.frame, scene, scratch, proof.path[:1], 0.0, 0.0)

    begin(bounds.noise, proof, state)
    prove(bounds, scene, proof, 0, 0, 0.0)
    if len(bounds.rest):
        prove_braked(bounds, scene, proof, 1, 0.0, 0)
    else:
        settle(bounds, proof, 0, 0)
    threat(scene, immutable(proof.sweeps[:0]), 0.0, 1.0)
    inputs = np.zeros(model.tables.inputs)
    apply_law(bounds.frame, bounds.noise, immutable(proof.samples[0]), state, inputs)


@lru_cache(maxsize=2)
def prepared_to_maneuver(library: Library, cruise: float) -> Abilities | None:
    """What the maneuvers up to a speed need of a library. None if the vehicle cannot maneuver."""
    _, model = prepared(library, whole_sets=False)
    abilities = abilities_of(library, model, cruise)
    if abilities is not None:  # a maneuver past a post calls every kernel
        radius, n = abilities.radius, len(library.platform.states)
        post = Obstacle(radius * np.array([[0, 9], [1, 9], [0, 10]]))
        edges = edges_at(Surroundings.of(World(obstacles=[post]), 1.0, Tolerances()), 0.0)
        maneuverer = Maneuverer(abilities, [Goal(shapely.Point(radius, 0).buffer(radius))])
        at_rest = np.zeros((1, n + model.tables.inputs + 1))
        Budget(_REHEARSAL_WORK, None).spend(maneuverer.plan(edges, at_rest, 0))
        holds, links = abilities.kinematics.holds, np.zeros((0, ALPHA + model.tables.factors))
        write_chain(model, holds, at_rest, links)
    return abilities


def rehearse_tracking(frame: Frame) -> None:
    """Call the kernels for tracked objects."""
    predictor, sweeps = Predictor([], None), np.zeros((1, len(frame.bodies), SWEEP))
    report = predictor.report_of([TrackedObject("", 0, 0, 0, 0, 1, 1)])
    traffic, _ = predictor.update(report, 0.0, 0.0, Ego(*np.ones(len(Ego._fields)).tolist()), 1.0, 1.0)
    traffic.vouches_for(traffic, 0.0)
    Hazards(traffic).first_met(frame, sweeps, 0.0, 0.0)
    likeliest(traffic)


def rehearse_scans(frame: Frame) -> None:
    """Call the kernels for scans."""
    seen, sweeps = SeenSpace(Scanner(), 1.0), np.zeros((1, len(frame.bodies), SWEEP))
    seen.take(Scan([1, 1], 0, 0.1, 2), np.zeros(3), (0.0, 0.0), 0.0, np.eye(4, 2)[None])
    Hazards(seen=seen).first_met(frame, sweeps, 0.0, 0.0)
    if seen.view is not None:
        is_out_of_reach(seen.view, 1.0, sweeps, 0.0, 1.0, 0.0)

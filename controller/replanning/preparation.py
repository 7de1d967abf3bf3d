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
from controller.maneuvering.stopping import stop, stopper_for
from controller.prediction.corridors import Ego
from controller.prediction.seen_space import SeenSpace
from controller.prediction.traffic import Predictor
from controller.replanning import efforts
from controller.replanning.budget import Budget
from controller.replanning.proposing import Attempt
from controller.replanning.searcher import Searcher, usual_speed
from controller.routing.guesses import LikeliestMotion
from controller.routing.open_ground import route_across
from controller.routing.passages import search_square
from controller.rules.stop_lines import StopLines
from controller.safety.certificate import apply_law, immutable, sweep_whole, threat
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
from controller.safety.hazards import first_reached, is_out_of_reach
from controller.safety.occupancy import SWEEP
from controller.safety.perception import Hazards
from controller.safety.surroundings import Surroundings
from controller.search.beam import pick
from controller.search.goals import goals_of
from controller.smoothing.room import best_margin
from controller.steering.cells import cells_of
from controller.steering.nominal_plan import (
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
from controller.world.signals import StopLine
from controller.world.tolerances import Tolerances
from controller.world.tracked import TrackedObject
from controller.world.world import Goal, World
from maneuvers.library import Library
from zonoplan._base.arrays import Floats
from zonoplan._base.warming import Job, warm

_REHEARSAL_WORK = 20_000  # of a `Budget`; several times what the shortest maneuver takes


@lru_cache(maxsize=2)
def prepared(library: Library, whole_sets: bool) -> tuple[LibraryBounds, SteeringModel]:
    """The arrays of the certifier and of the search, which no planner changes."""
    bounds = bounds_of(library, whole_sets)
    surrogate = surrogate_of(library, bounds.tables, whole_sets)
    model = SteeringModel(bounds.frame, bounds.tables, cells_of(library), surrogate, bounds.body_bulge)
    warm(_JOBS, bounds, model)
    for job in _JOBS:
        job.rehearse(bounds, model)
    return bounds, model


def _nothing() -> Surroundings:
    return Surroundings.of(World(), 1.0, Tolerances())


def _any_state(model: SteeringModel) -> Floats:
    state = np.zeros(model.tables.states)
    state[model.cells.shape_states] = model.cells.middle[0, : len(model.cells.shape_states)]
    return state


def _any_attempt(model: SteeringModel) -> Attempt:
    searcher = Searcher(
        lambda k: k * model.frame.period, model, scratch_for(model), World(), _nothing(), None, None
    )
    searcher.start(state := _any_state(model))
    return searcher.attempt(searcher.committed_prefix(0, None, state), efforts.URGENT)


def _rehearse_search(_: LibraryBounds, model: SteeringModel) -> None:
    Budget(math.inf, None).spend(_any_attempt(model).run())
    goals, chain = (
        goals_of(World(goals=[Goal(time=(0, 1))]), 1.0, ()),
        np.zeros((0, ALPHA + model.tables.factors)),
    )
    best_margin(model, scratch_for(model), goals, 0, chain, np.zeros(1), 0.0)


def _rehearse_picking(_: LibraryBounds, model: SteeringModel) -> None:
    _any_attempt(model).search.pick(np.zeros(0, dtype=np.int64), 0, 0)


def _rehearse_proofs(bounds: LibraryBounds, model: SteeringModel) -> None:
    scene, proof, state = _nothing().scene, proof_for(bounds), _any_state(model)
    begin(bounds.noise, proof, state)
    prove(bounds, scene, proof, 0, 0, 0.0)
    if len(bounds.rest):
        prove_braked(bounds, scene, proof, 1, 0.0, 0)
    else:
        settle(bounds, proof, 0, 0)
    sweep_whole(bounds, immutable(proof.chain[:0]), proof.sweeps)  # cheap here, beside its callees
    threat(scene, immutable(proof.sweeps[:0]), 0.0, 1.0)
    apply_law(bounds.frame, bounds.noise, immutable(proof.samples[0]), state, np.zeros(model.tables.inputs))


def _rehearse_steering(bounds: LibraryBounds, model: SteeringModel) -> None:
    scene, proof, state, scratch = _nothing().scene, proof_for(bounds), _any_state(model), scratch_for(model)
    is_at_rest(model.surrogate.rest_bounds, state)
    trace(model, scratch, proof.chain[:0], proof.path)
    first_blocked(model, scene, scratch, proof.chain[:0], 0.0)
    restart(model, scratch, proof.chain[0], proof.path[:1], proof.chain[0].copy())
    brake(model, scratch, state, np.zeros((1, 2)), 1.0, proof.chain[:0])
    contact_in_place(model.frame, scene, scratch, state, 0.0)
    first_touch(model.frame, scene, scratch, proof.path[:1], 0.0, 0.0)


def _rehearse_routes(*_: object) -> None:
    room = shapely.box(-1, -1, 1, 1)
    route_across(World(room, goals=[Goal(room)]), np.array([0.5, 0.0]), None, width=0.5, length=0.5)


# Together they call every kernel of a cycle. The longest come first, and the search soon needs the beam.
_JOBS = [
    Job("the search", _rehearse_search, best_margin),
    Job("the beam", _rehearse_picking, pick),
    Job("the certifier", _rehearse_proofs, apply_law),
    Job("the steering", _rehearse_steering, first_touch),
    Job("the routes", _rehearse_routes, search_square),
]


@lru_cache(maxsize=2)
def abilities_for(library: Library, cruise: float) -> Abilities | None:
    """What the maneuvers up to a speed need of a library. None if the vehicle cannot maneuver."""
    return abilities_of(library, prepared(library, whole_sets=False)[1], cruise)


def _rehearse_paths(abilities: Abilities) -> None:
    """A maneuver past a post calls every kernel."""
    radius, model = abilities.radius, abilities.model
    post = Obstacle(radius * np.array([[0, 9], [1, 9], [0, 10]]))
    edges = edges_at(Surroundings.of(World(obstacles=[post]), 1.0, Tolerances()), 0.0)
    maneuverer = Maneuverer(abilities, [Goal(shapely.Point(radius, 0).buffer(radius))])
    at_rest = np.zeros((1, len(abilities.platform.states) + model.tables.inputs + 1))
    Budget(_REHEARSAL_WORK, None).spend(maneuverer.plan(edges, at_rest, 0))
    write_chain(model, abilities.kinematics.holds, at_rest, np.zeros((0, ALPHA + model.tables.factors)))


def _rehearse_stops(abilities: Abilities) -> None:
    model, state = abilities.model, _any_state(abilities.model)
    links = np.zeros((0, ALPHA + model.tables.factors))
    stop(model, scratch_for(model), stopper_for(model, abilities.kinematics), state, state[None], 1.0, links)


_MANEUVER_JOBS = [
    Job("the maneuvers", _rehearse_paths, write_chain),
    Job("their stops", _rehearse_stops, stop),
]


@lru_cache(maxsize=2)
def rehearse_maneuvers(abilities: Abilities) -> None:
    """Call the kernels for maneuvers."""
    warm(_MANEUVER_JOBS, abilities)
    for job in _MANEUVER_JOBS:
        job.rehearse(abilities)


def maneuvers_are_compiled() -> bool:
    """Whether `rehearse_maneuvers` only has to load them."""
    return not any(job.is_cold for job in _MANEUVER_JOBS)


def rehearse_tracking(frame: Frame) -> None:
    """Call the kernels for tracked objects."""
    predictor, sweeps = Predictor([], None), np.zeros((1, len(frame.bodies), SWEEP))
    report = predictor.report_of([TrackedObject("", 0, 0, 0, 0, 1, 1)])
    for time in (0.0, 0.1):  # only a second report is judged
        traffic, _ = predictor.update(report, time, 0.0, Ego(*np.ones(len(Ego._fields)).tolist()), 1.0, 1.0)
    traffic.vouches_for(traffic, 0.0)
    Hazards(traffic).first_met(frame, sweeps, 0.0, 0.0)
    LikeliestMotion(traffic).tracks  # noqa: B018 (it is worked out on demand)


def rehearse_scans(frame: Frame) -> None:
    """Call the kernels for scans."""
    seen, sweeps = SeenSpace(Scanner(), 1.0), np.zeros((1, len(frame.bodies), SWEEP))
    seen.take(Scan([1, 1], 0, 0.1, 2), np.zeros(3), (0.0, 0.0), 0.0, np.eye(4, 2)[None])
    Hazards(seen=seen).first_met(frame, sweeps, 0.0, 0.0)
    if seen.view is not None:
        is_out_of_reach(seen.view, 1.0, sweeps, 0.0, 1.0, 0.0)


def rehearse_all(library: Library) -> None:
    """Compile all that any planner or shield for a library can need."""
    model = prepared(library, whole_sets=False)[1]
    if (abilities := abilities_for(library, usual_speed(model))) is not None:
        rehearse_maneuvers(abilities)
    warm(_SENSING_JOBS, model.frame)
    StopLines(World(stop_lines=[StopLine(np.eye(2))]), model)


_SENSING_JOBS = [
    Job("the predictions", rehearse_tracking, first_reached),
    Job("the scans", rehearse_scans, is_out_of_reach),
]

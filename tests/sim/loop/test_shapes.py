"""A polygon and a towed disc: the referee and the audit judge the true shapes, and the planner uses them."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from controller import Goal, Obstacle, Planner, World
from maneuvers.container import Malformed
from maneuvers.library import Library
from sim import Conditions, Disturbance, Outcome, Scenario, Start, simulate, summary
from sim.audit import audit
from sim.loop import referee
from sim.loop.record import Motion

FOLDED = np.array([0, 0, math.pi / 2, -math.pi / 2])  # the tug points along y, and its tank along x
TANK = np.array([-0.8, -0.3])  # the centre then


def touches(library, state, road=None, post=None):
    posts = [] if post is None else [Obstacle.disc(1e-5, (*post, 0))]
    motion = Motion(np.zeros(1), np.array([state], dtype=float), np.zeros((0, 2)), ())
    return referee.first_contact(library.platform, Scenario("", World(road, posts), Start((0, 0)), 1), motion)


def with_platform(library, **changes):
    return replace(library, platform=replace(library.platform, **changes))


@pytest.mark.parametrize(
    ("post", "is_hit"),
    [((0.55, 0.149), True), ((0.55, 0.151), False), ((-0.199, 0), True), ((-0.201, 0), False)],
)
def test_the_referee_knows_the_nose_and_the_notch(tug, post, is_hit):
    assert (touches(tug, np.zeros(4), post=post) is not None) == is_hit


@pytest.mark.parametrize("angle", [2.0, 3.3, 4.1])
def test_the_referee_knows_a_disc_on_its_pivot_without_the_planners_arrays(tug, angle):
    tug, outward = with_platform(tug, body_pivots=None), np.array([math.cos(angle), math.sin(angle)])
    for distance, is_hit in [(0.2499, True), (0.2501, False)]:
        post = TANK + distance * outward
        holed = shapely.box(-9, -9, 9, 9) - shapely.Point(post).buffer(1e-5)
        assert (touches(tug, FOLDED, post=post) is not None) == is_hit
        assert (touches(tug, FOLDED, road=holed) is not None) == is_hit


def test_the_audit_passes_the_library(tug):
    result = audit(tug)
    assert (result.escapes, result.limit_violations, result.findings) == (0, 0, [])


def test_the_audit_finds_a_cover_with_a_part_missing(tug):
    platform = tug.platform
    for row in (0, -1):
        cover, owners = np.delete(platform.cover, row, axis=0), np.delete(platform.cover_owners, row)
        findings = audit(with_platform(tug, cover=cover, cover_owners=owners), 100).findings
        assert "that no rectangle holds" in findings[0].what


def test_the_audit_finds_a_misplaced_pivot(tug):
    assert audit(with_platform(tug, body_pivots=0.8 * tug.platform.body_pivots), 100).failed["occupancy"] > 0


def test_shapes_survive_storage_and_damaged_ones_are_refused(tug, tmp_path):
    tug.save(tmp_path / "tug.zpl")
    stored = Library.load(tmp_path / "tug.zpl").platform
    for name in ("cover", "cover_owners", "body_pivots"):
        assert np.array_equal(getattr(stored, name), getattr(tug.platform, name))
    for damage, message in [
        ({"cover_owners": 0 * stored.cover_owners}, "must name each body"),
        ({"cover": -stored.cover}, "negative size"),
        ({"body_pivots": stored.body_pivots[::-1]}, "does not come before it"),
    ]:
        with pytest.raises(Malformed, match=message):  # saving and loading make the same checks
            with_platform(tug, **damage).save(tmp_path / "damaged.zpl")


@pytest.mark.parametrize("origin", [0, 1e10])
def test_the_planner_starts_with_posts_in_the_corners_of_the_boxes_but_not_in_the_bodies(tug, origin):
    def status(*posts):
        world = World(obstacles=[Obstacle.disc(0.005, (origin + x, origin + y, 0)) for x, y in posts])
        return Planner(tug, world).step(0.0, [origin, origin, 0, 0]).status

    assert status((0.68, 0.28), (-1.34, 0.24)) == "certified"
    assert status((0.68, 0.0)) == status((-1.34, 0.0)) == "no_plan"


def test_a_vehicle_that_stops_at_once_has_the_speed_of_its_inputs(tug):
    world = World(shapely.box(-2, -1, 9, 1), goals=[Goal(shapely.box(2, -1, 4, 1), speed=(0.1, 1))])
    scenario = Scenario("corridor", world, Start((0, 0), speed=0.3), 20)
    run = simulate(scenario, tug, Conditions(disturbance=Disturbance.EXTREME))
    assert (run.outcome, run.tube_escapes, run.limit_violations) == (Outcome.GOAL, 0, 0)
    crash = simulate(replace(scenario, actual=(Obstacle.box(0.2, 2, (1.5, 0, 0)),)), tug)
    last_step = np.diff(crash.motion.states[-2:, 0]) / np.diff(crash.motion.times[-2:])
    assert crash.outcome == Outcome.COLLISION
    assert summary(crash)["contact_speed"] == pytest.approx(last_step[0], abs=0.01)

import math
import sys
from itertools import product

import numpy as np
import pytest
import shapely

from sim.scenario.scenario_file import load_scenario
from sim.scenario.shapes import obstacle_poses, placed
from zonoplan._base.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Call to deprecated create function")  # in commonroad-io

BOX = "<rectangle><length>4</length><width>2</width></rectangle>"


def points(*xys):
    return "".join(f"<point><x>{x}</x><y>{y}</y></point>" for x, y in xys)


def value(tag, number):
    if isinstance(number, tuple):
        return (
            f"<{tag}><intervalStart>{number[0]}</intervalStart><intervalEnd>{number[1]}</intervalEnd></{tag}>"
        )
    return f"<{tag}><exact>{number}</exact></{tag}>"


def state(step, x, y, heading=0, tag="state"):
    values = value("orientation", heading) + value("time", step) + value("velocity", 10)
    return f"<{tag}><position>{points((x, y))}</position>{values}</{tag}>"


def lanelet(number, xs=(0, 150), ys=(-2, 2), extra="", marking=""):
    right, left = (points((xs[0], y), (xs[1], y)) + marking for y in ys)
    bounds = f"<leftBound>{left}</leftBound><rightBound>{right}</rightBound>"
    return f'<lanelet id="{number}">{bounds}{extra}</lanelet>'


def problem(number=90, y=0, goals=None):
    goals = "".join(f"<goalState>{goal}</goalState>" for goal in goals or [value("time", (20, 20))])
    start = state(0, 10, y, tag="initialState")
    return f'<planningProblem id="{number}">{start}{goals}</planningProblem>'


def mover(prediction, first=0, shape=BOX):
    start = state(first, 50, 0, tag="initialState")
    return (
        f'<dynamicObstacle id="7"><type>car</type><shape>{shape}</shape>{start}{prediction}</dynamicObstacle>'
    )


def circle(x, y, radius=0.5):
    return f"<circle><radius>{radius}</radius><center><x>{x}</x><y>{y}</y></center></circle>"


def occupancies(*entries):
    listed = (
        f"<occupancy><shape>{shape}</shape>{value('time', step)}</occupancy>" for step, shape in entries
    )
    return f"<occupancySet>{''.join(listed)}</occupancySet>"


def vague(step, position, heading=0):
    tag = "state" if step else "initialState"
    return (
        f"<{tag}><position>{position}</position>{value('orientation', heading)}{value('time', step)}</{tag}>"
    )


def parked(first, shape=BOX):
    return f'<staticObstacle id="7"><type>car</type><shape>{shape}</shape>{first}</staticObstacle>'


def sign(number, kind, *more_limits):
    """A sign that shows its own number, and perhaps more."""
    plates = "".join(
        f"<trafficSignElement><trafficSignID>{kind}</trafficSignID>"
        f"<additionalValue>{limit}</additionalValue></trafficSignElement>"
        for limit in (number, *more_limits)
    )
    return f'<trafficSign id="{number}">{plates}</trafficSign>'


PILLAR = (
    f'<environmentObstacle id="13"><type>pillar</type><shape>{circle(70, 0)}</shape></environmentObstacle>'
)


def document(*parts, version="2020a", tick=0.1):
    head = f'commonRoadVersion="{version}" timeStepSize="{tick}" benchmarkID="ZAM_Own-1_1_T-1" author="Zoë"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<commonRoad {head}>{"".join(parts)}</commonRoad>'


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "own.xml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "own.xml", **options)

    return load


def covered(scenario, time):
    """The ground that obstacles cover at a time."""
    outlines = []
    for obstacle in scenario.obstacles:
        poses, present = obstacle_poses(obstacle, np.array([time]))
        outlines += list(shapely.polygons(placed(obstacle.outline, poses[present])))
    return shapely.union_all(outlines)


def test_the_task_is_read_in_seconds(read):
    there = f"<position>{circle(60, 0, 3)}</position>" + value("time", (5, 8)) + value("velocity", (1, 2))
    turned = (
        '<position><lanelet ref="1"/></position>' + value("time", (9, 12)) + value("orientation", (3, 3.5))
    )
    scenario = read(document(lanelet(1), problem(goals=[there, turned]), tick=0.25))
    first, second = scenario.world.goals
    assert (scenario.start.position, scenario.start.speed) == ((10, 0), 10)
    assert (first.time, first.speed, first.heading) == ((1.25, 2), (1, 2), None)
    assert first.region.area == pytest.approx(9 * math.pi, rel=0.01)
    assert second.region.area == pytest.approx(600)
    assert np.remainder(second.heading, math.tau) == pytest.approx((3, 3.5))
    assert (scenario.world.tick, scenario.world.ends_at) == (0.25, 3)


def light(number, phases=(("red", 30), ("redYellow", 10), ("green", 50)), offset="", extra=""):
    cycle = "".join(
        f"<cycleElement><duration>{n}</duration><color>{c}</color></cycleElement>" for c, n in phases
    )
    return f'<trafficLight id="{number}"><cycle>{cycle}{offset}</cycle>{extra}</trafficLight>'


def test_lights_signs_and_markings_are_read(read):
    governed = "".join(f'<trafficLightRef ref="{number}"/>' for number in (5, 6, 7))
    backwards = f'<stopLine>{points((100, 2), (100, 6))}<trafficSignRef ref="8"/></stopLine>'
    world = read(
        document(
            lanelet(1, extra=governed, marking="<lineMarking>broad_solid</lineMarking>"),
            lanelet(2, ys=(2, 6), extra=backwards, marking="<lineMarking>dashed</lineMarking>"),
            light(5, offset="<timeOffset>20</timeOffset>"),
            light(6, extra="<direction>leftStraight</direction>"),
            light(7, extra="<active>false</active>"),
            sign(8, "206"),
            problem(),
        )
    ).world
    arrow, full, stop = world.stop_lines
    assert (arrow.light.name, arrow.turns, len(full.turns)) == ("6", ("left", "straight"), 3)
    assert (full.light.cycle, full.light.offset) == ((("red", 3), ("red", 1), ("green", 5)), 2)
    assert full.points.tolist() == [[150, 2], [150, -2]]
    assert (stop.light, stop.points.tolist()) == (None, [[100, 6], [100, 2]])
    assert [lane.solid_left for lane in world.lanes] == [True, False]


def test_a_faulty_light_gets_a_warning_and_the_file_still_opens(read, caplog):
    text = document(lanelet(1, extra='<trafficLightRef ref="5"/>'), light(5, [("blue", 3)]), problem())
    assert not read(text).world.stop_lines
    assert "trafficLight 5" in caplog.text and "`blue` is no colour" in caplog.text


def test_a_planning_problem_can_be_chosen(read):
    text = document(lanelet(1), problem(90), problem(91, y=1))
    assert read(text).benchmark.problem == 90
    assert read(text, problem=91).start.position == (10, 1)
    with pytest.raises(InputError, match="Choose 90 or 91"):
        read(text, problem=5)


def test_the_older_format_is_read(read):
    parked = f'<obstacle id="7"><role>static</role><type>car</type><shape>{BOX}</shape>'
    parked += state(0, 50, 1, math.pi / 2, "initialState") + "</obstacle>"
    scenario = read(
        document(lanelet(1, extra="<speedLimit>14</speedLimit>"), parked, problem(), version="2018b")
    )
    assert scenario.world.lanes[0].speed == 14
    assert covered(scenario, 99).bounds == pytest.approx((49, -1, 51, 3))


def test_speed_signs_count_and_unknown_signs_markings_and_footways_do_not(read):
    signs = '<trafficSignRef ref="8"/><trafficSignRef ref="5"/>'
    lane = lanelet(1, extra=signs, marking="<lineMarking>zigzag</lineMarking>")
    footway = lanelet(2, ys=(2, 4), extra="<laneletType>sidewalk</laneletType>")
    (lane,) = read(document(lane, footway, sign(8, 274, 30), sign(5, "X-99"), problem())).world.lanes
    assert lane.speed == 8


@pytest.mark.parametrize("first", [0, 1, 6])
def test_trajectories_keep_their_times_and_then_vanish(read, first):
    trajectory = f"<trajectory>{state(first + 1, 52, 0)}{state(first + 2, 54, 0)}</trajectory>"
    scenario = read(document(lanelet(1), mover(trajectory, first), problem()))
    assert covered(scenario, 0.1 * first - 0.01).is_empty
    assert covered(scenario, 0.1 * first + 0.15).bounds == pytest.approx((51, -1, 55, 1))
    assert covered(scenario, 0.1 * first + 0.21).is_empty


def test_every_part_of_a_shape_group_moves(read):
    group = BOX + circle(0, 5) + f"<polygon>{points((0, -5), (1, -5), (0, -6))}</polygon>"
    scenario = read(
        document(lanelet(1), mover(f"<trajectory>{state(1, 60, 0)}</trajectory>", 0, group), problem())
    )
    assert covered(scenario, 0.1).covers(shapely.MultiPoint([(61.9, 0.9), (60.49, 5), (60.2, -5.2)]))
    assert covered(scenario, 0.1).area < 8 + 0.8 + 0.5


def test_an_uncertain_state_covers_every_pose_that_it_allows(read):
    turned = value("orientation", (-0.3, 0.3)) + value("time", 1)
    vague = f"<state><position>{circle(52, 0)}</position>{turned}</state>"
    area = covered(read(document(lanelet(1), mover(f"<trajectory>{vague}</trajectory>"), problem())), 0.1)
    turns, headings = np.meshgrid(np.linspace(0, math.tau, 17), np.linspace(-0.3, 0.3, 7))
    poses = np.column_stack([52 + np.cos(turns.flat) / 2, np.sin(turns.flat) / 2, headings.flat])
    corners = placed(np.array([[2, 1], [2, -1], [-2, -1], [-2, 1]]), poses)
    assert area.buffer(1e-9).covers(shapely.MultiPoint(corners.reshape(-1, 2)))


@pytest.mark.parametrize("version", ["2018b", "2020a"])
def test_either_format_may_spell_an_obstacle_in_either_way(read, version):
    older = parked(state(0, 30, 0, tag="initialState")).replace("staticObstacle", "obstacle")
    older = older.replace("<type>", "<role>static</role><type>")
    newer = parked(state(0, 50, 0, tag="initialState"))
    area = covered(read(document(lanelet(1), older, newer, PILLAR, problem(), version=version)), 9)
    assert area.covers(shapely.box(28, -1, 32, 1) | shapely.box(48, -1, 52, 1) | shapely.Point(70.49, 0))


PLACES = {  # each with some of its extreme points
    f"<polygon>{points((50, 0), (62, 0), (50, 6))}</polygon>": [(50, 0), (62, 0), (50, 6)],
    circle(50, 0, 2) + circle(70, 3, 1): [(48, 0), (50, -2), (71, 3)],
    '<lanelet ref="1"/>': [(0, -2), (75, 0), (150, 2)],
    points((50, 0)): [(50, 0)],
}


@pytest.mark.parametrize("place", PLACES, ids=["triangle", "circles", "lanelet", "point"])
@pytest.mark.parametrize("headings", [(0.7, 0.7), (-0.001, 0.001), (2.5, 4), (-7, 7)])
@pytest.mark.parametrize("moves", [False, True])
def test_a_shape_with_an_offset_is_covered_in_every_uncertain_pose(read, place, headings, moves):
    corners = np.array([(0, -1), (10, -1), (10, 1), (0, 1)])
    obstacle = parked(vague(0, place, headings), f"<polygon>{points(*corners)}</polygon>")
    if moves:
        later = f"<trajectory>{vague(1, place, headings)}</trajectory></dynamicObstacle>"
        obstacle = obstacle.replace("</staticObstacle>", later).replace("static", "dynamic")
    area = covered(read(document(lanelet(1), obstacle, problem())), 0.05).buffer(1e-9)
    poses = np.array(
        [(x + 5, y, turn) for (x, y), turn in product(PLACES[place], np.linspace(*headings, 50))]
    )
    assert shapely.covers(area, shapely.polygons(placed(corners - (5, 0), poses))).all()
    assert area.bounds[2] < poses[:, 0].max() + 5.2


def test_the_ground_between_the_places_of_a_parked_car_stays_free(read):
    scenario = read(document(lanelet(1), parked(vague(0, circle(40, 0) + circle(60, 0))), problem()))
    assert not covered(scenario, 0).intersects(shapely.box(43, -2, 57, 2))


def test_a_turn_between_uncertain_states_is_covered(read):
    later = f"<trajectory>{vague(10, circle(70, 0), (1.5, 1.6))}</trajectory>"
    area = covered(read(document(lanelet(1), mover(later), problem())), 0.5)
    midway = placed(np.array([[2, 1], [2, -1], [-2, -1], [-2, 1]]), np.array([[60.25, 0, 0.8]]))
    assert area.covers(shapely.Polygon(midway[0]))
    assert area.area < 30


@pytest.mark.parametrize("time", [0.2, 0.35, 0.5])
def test_a_state_with_an_uncertain_time_holds_at_each_of_them(read, time):
    later = f"<trajectory>{state((2, 5), 60, 0)}{state(8, 70, 0)}</trajectory>"
    assert covered(read(document(lanelet(1), mover(later), problem())), time).covers(
        shapely.box(58, -1, 62, 1)
    )


def test_two_states_for_one_step_both_count_in_any_order(read):
    later = f"<trajectory>{state(2, 80, 0)}{state(1, 60, 0)}{state(1, 70, 0)}</trajectory>"
    area = covered(read(document(lanelet(1), mover(later), problem())), 0.1)
    assert area.buffer(1e-9).covers(shapely.box(58, -1, 62, 1) | shapely.box(68, -1, 72, 1))


def test_a_point_mass_faces_the_way_that_it_moves(read):
    later = state(1, 60, 0).replace(value("orientation", 0), value("velocityY", 1e7))
    scenario = read(document(lanelet(1), mover(f"<trajectory>{later}</trajectory>"), problem()))
    assert covered(scenario, 0.1).bounds == pytest.approx((59, -2, 61, 2), abs=1e-4)


def test_a_missing_prediction_is_warned_of(read, caplog):
    assert covered(read(document(lanelet(1), mover(""), problem())), 0).bounds == (48, -1, 52, 1)
    assert "dynamicObstacle 7, line 2: it has no prediction" in caplog.text


@pytest.mark.parametrize(("earlier", "later"), [((1, 5), (6, 10)), ((1, 2), (9, 10)), (2, 9), ((1, 5), 6)])
def test_the_gap_between_two_sets_is_bridged_in_any_order(read, earlier, later):
    sets = occupancies((later, circle(80, 5)), (earlier, circle(80, -5)))
    scenario = read(document(lanelet(1), mover(sets), problem()))
    assert covered(scenario, 0.55).covers(shapely.LineString([(80, -5), (80, 5)]))


def test_a_polygon_without_area_still_blocks(read):
    wall = parked(
        state(0, 50, 0, tag="initialState"), f"<polygon>{points((0, -2), (0, 0), (0, 2))}</polygon>"
    )
    assert covered(read(document(lanelet(1), wall, problem())), 0).covers(shapely.Point(50, 1.9))


def test_bounds_may_differ_in_their_points_and_points_may_have_heights(read):
    uneven = lanelet(1).replace(points((150, 2)), points((75, 2), (150, 2))).replace("</y>", "</y><z>3</z>")
    (lane,) = read(document(uneven, problem())).world.lanes
    assert lane.points.tolist() == [[0, 0], [75, 0], [150, 0]]


def test_sets_hold_over_their_intervals(read):
    sets = occupancies(((0, 2), circle(52, 0, 2)), ((2, 3), circle(55, 0, 2)))
    scenario = read(document(lanelet(1), mover(sets), problem()))
    assert covered(scenario, 0.15).bounds == pytest.approx((50, -2, 54, 2), abs=0.02)
    assert covered(scenario, 0.25).bounds == pytest.approx((53, -2, 57, 2), abs=0.02)
    assert covered(scenario, 0.31).is_empty


def test_a_small_fast_set_covers_the_ground_that_it_crosses(read):
    sets = occupancies((1, circle(80, -5)), (2, circle(80, 5)))
    scenario = read(document(lanelet(1), f'<phantomObstacle id="7">{sets}</phantomObstacle>', problem()))
    assert covered(scenario, 0.15).covers(shapely.Point(80, 0))


@pytest.mark.parametrize("related", [True, False])
def test_a_hairline_gap_is_closed_only_between_related_lanelets(read, related):
    links = '<successor ref="3"/><adjacentLeft ref="2" drivingDir="same"/>' * related
    beside = lanelet(2, ys=(2.001, 6), extra='<adjacentRight ref="1" drivingDir="same"/>' * related)
    road = read(
        document(lanelet(1, extra=links), beside, lanelet(3, xs=(150.001, 200)), problem())
    ).world.road
    assert road.covers(shapely.box(50, 1, 54, 3)) == related
    assert road.covers(shapely.box(148, -1, 152, 1)) == related


def test_a_wide_gap_stays_open_between_neighbours(read):
    right = lanelet(1, extra='<adjacentLeft ref="2" drivingDir="same"/>')
    left = lanelet(2, ys=(2.5, 6), extra='<adjacentRight ref="1" drivingDir="same"/>')
    assert not read(document(right, left, problem())).world.road.intersects(shapely.Point(50, 2.25))


def test_a_lanelet_whose_bounds_cross_is_mended(read):
    crossing = lanelet(1).replace(points((150, 2)), points((150, -6)))
    assert read(document(crossing, problem())).world.road.area == pytest.approx(300)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_are_read_however_they_were_saved(read, encoding):
    assert read(document(lanelet(1), problem()).replace("><", ">\r\n<"), encoding).start.position == (10, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<commonRoad>", "not well-formed"),
        ("<CommonRoadSolution/>", "expected a <commonRoad> scenario"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><commonRoad/>', "entities"),
        (document(version="2017a"), "Use 2018b or 2020a"),
        (document(tick="0,1"), "timeStepSize"),
        (document(lanelet(1)), "no <planningProblem>"),
        (document(problem()), "no <lanelet>"),
        (document(lanelet(4, xs=("0,5", 9)), problem()), "lanelet 4, line 2: <x> holds `0,5`"),
        (document(lanelet(4, xs=("nan", 9)), problem()), "<x> holds `nan`"),
        (document(lanelet(1), problem(goals=[value("time", (1, 10**8))])), "limit"),
        (document('<lanelet id="1"/>', problem()), "<lanelet> has no <leftBound>"),
        (document(lanelet(1), lanelet(1), problem()), "earlier lanelet has this id"),
        (document(lanelet(1), problem(), problem()), "earlier planning problem has this id"),
        (document(lanelet(1, ys=(0, 0)), problem()), "cover no ground"),
        (document(lanelet(1, extra=mover("")), problem()), "<dynamicObstacle> is inside <lanelet>"),
        (document(lanelet(1), problem().replace(value("orientation", 0), "")), "has no <orientation>"),
        (document(lanelet(1), problem(goals=[value("time", 5) + value("velocty", 1)])), "mean `velocity`"),
        (document(lanelet(1), problem(goals=['<position><lanelet ref="3"/></position>'])), "no <time>"),
        (document("<a>" * 60), "nested"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=rf"own\.xml.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("right", "wrong", "culprit", "message"),
    [
        ("dynamicObstacle", "dynamicObstacel", "<dynamicObstacel", "Did you mean `dynamicObstacle`"),
        ("dynamicObstacle", "obstacle", "<obstacle", "has no <role>. Add one"),
        ("trajectory", "Trajectory", "<Trajectory", "Did you mean `trajectory`"),
        ("state>", "stat>", "<stat>", "Did you mean `state`"),
        ("</width>", "</width><centre/>", "<centre", "Did you mean `center`"),
        (BOX, "", "<shape", "is empty. Add"),
        (BOX, f"{BOX}</shape><shape >{BOX}", "<shape >", "second <shape>. Keep one"),
        ("<width>2", "<width>-2", "<width", "positive size"),
        (value("time", 1), "", "<state", "has no <time>. Add one"),
        (value("time", 1), value("time", 0.1), "<time>\n<exact>0.1", "time steps, not seconds"),
        (value("time", 1), value("time", (3, 1)), "<time>\n<interval", "lower first"),
        (value("orientation", 0.5), "", "<state", "has no <orientation>. Add one"),
        (points((52, 0)), '<lanelet ref="6"/>', "<lanelet ref", "no lanelet 6"),
    ],
)
def test_a_faulty_obstacle_is_refused_with_its_line(read, right, wrong, culprit, message):
    faulty = mover(f"<trajectory>{state(1, 52, 0, 0.5)}</trajectory>").replace(right, wrong)
    text = "\n\n" + document(lanelet(1), faulty, problem()).replace("><", ">\n<")
    line = text[: text.index(culprit)].count("\n") + 1
    with pytest.raises(InputError, match=rf"own\.xml, \w+ 7, line {line}: .*{message}"):
        read(text)


def as_protobuf(path):
    """The same scenario, as commonroad-io writes it."""
    pytest.importorskip("commonroad", reason="needs the extra `commonroad`")
    from commonroad.common.file_reader import CommonRoadFileReader
    from commonroad.common.file_writer import CommonRoadFileWriter
    from commonroad.common.util import FileFormat

    twin, content = path.with_suffix(".pb"), CommonRoadFileReader(path).open()
    CommonRoadFileWriter(*content, "a", "b", "c", set(), file_format=FileFormat.PROTOBUF).write_to_file(
        str(twin)
    )
    return twin


@pytest.fixture
def protobuf(tmp_path):
    lane = lanelet(1, extra='<adjacentLeft ref="2" drivingDir="same"/><trafficSignRef ref="8"/>')
    beside = lanelet(2, ys=(2.001, 6), extra='<adjacentRight ref="1" drivingDir="same"/>')
    sets = occupancies(((1, 2), circle(80, -5) + circle(90, 0)), (4, circle(80, 5)))
    others = [
        mover(f"<trajectory>{state(1, 52, 0, 0.5)}</trajectory>"),
        f'<phantomObstacle id="11">{sets}</phantomObstacle>',
        parked(vague(0, circle(30, 4), (0, 1))).replace('"7"', '"12"'),
        PILLAR,
    ]
    goal = '<position><lanelet ref="2"/></position>' + value("time", (9, 12))
    text = document("<scenarioTags/>", lane, beside, sign(8, 274), *others, problem(goals=[goal]))
    (tmp_path / "own.xml").write_text(text, "utf-8")
    return as_protobuf(tmp_path / "own.xml")


def test_protobuf_gives_the_world_of_its_xml_twin(protobuf):
    read, twin = load_scenario(protobuf), load_scenario(protobuf.with_suffix(".xml"))
    assert (read.start, read.benchmark) == (twin.start, twin.benchmark)
    assert [lane.speed for lane in read.world.lanes] == [8, None]
    assert read.world.road.equals(twin.world.road)
    assert (read.world.goals[0].region.bounds, read.time_limit) == ((0, 2.001, 150, 6), pytest.approx(1.2))
    assert {obstacle.name for obstacle in read.obstacles} == {"car 7", "phantom 11", "car 12", "pillar 13"}
    for time in (0, 0.05, 0.15, 0.3, 9):
        assert (covered(read, time) ^ covered(twin, time)).area < 1e-9


def test_a_sweep_finds_protobuf_files(zonoplan, protobuf):
    protobuf.with_suffix(".xml").unlink()
    zonoplan("sweep", protobuf.parent, "--csv", protobuf.with_suffix(".csv"))
    assert "own" in protobuf.with_suffix(".csv").read_text("utf-8")


def test_damaged_protobuf_is_refused(protobuf):
    whole, field_99 = protobuf.read_bytes(), b"\x9a\x06\x00"
    for content, message in [
        (whole[:-9], "no whole"),
        (b"", "no whole"),
        (whole + field_99, "unknown field"),
    ]:
        protobuf.write_bytes(content)
        with pytest.raises(InputError, match=rf"own\.pb: .*{message}"):
            load_scenario(protobuf)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sim.scenario.commonroad.protobuf_file", None)
    with pytest.raises(InputError, match=r"pip install .*\[commonroad\]"):
        load_scenario("own.pb")


def test_the_gap_that_the_checker_keeps_open_in_munich_stays_open(shared):
    world = load_scenario(shared / "scenarios" / "DEU_Muc-2_1_T-1.xml").world
    assert sum(len(polygon.interiors) for polygon in world.road.geoms) >= 11


@pytest.mark.parametrize("tick", [0.04, 0.25])
def test_the_solution_is_what_was_driven_at_the_time_steps(zonoplan, tmp_path, tick):
    pytest.importorskip("commonroad", reason="needs the extra `commonroad`")
    from commonroad.common.solution import CommonRoadSolutionReader

    steps, scenario, solution = round(2 / tick), tmp_path / "own.xml", tmp_path / "solution.xml"
    scenario.write_text(
        document(lanelet(1), problem(goals=[value("time", (steps, steps))]), tick=tick), "utf-8"
    )
    figures = zonoplan("run", scenario, "--solution", solution, "--json").json
    written = CommonRoadSolutionReader.open(str(solution))
    states = written.planning_problem_solutions[0].trajectory.state_list
    assert figures["outcome"] == "goal"
    assert written.benchmark_id == "KS2:SM1:ZAM_Own-1_1_T-1:2020a"
    assert [state.time_step for state in states] == list(range(steps + 1))
    assert states[0].position == pytest.approx([10, 0])
    assert states[-1].position[0] - 10 == pytest.approx(figures["distance"], abs=0.01)
    speeds, xs = np.array([[state.velocity, state.position[0]] for state in states]).T
    assert np.diff(xs) == pytest.approx(tick * (speeds[1:] + speeds[:-1]) / 2, abs=0.03)


def test_no_solution_is_written_without_a_first_plan(zonoplan, tmp_path):
    (tmp_path / "own.xml").write_text(document(lanelet(1), problem(y=30)), "utf-8")
    done = zonoplan("run", tmp_path / "own.xml", "--solution", tmp_path / "solution.xml", "--json")
    assert (done.status, done.json["outcome"], done.json["cycle_ms"]) == (1, "no_plan", None)
    assert not (tmp_path / "solution.xml").exists()

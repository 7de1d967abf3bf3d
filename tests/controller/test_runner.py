"""The runner: with a plant in another process, and in step with one in this."""

import gc
import runpy
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import shapely

from controller.replanning.budget import Budget
from zonoplan import Goal, InputError, Lane, Obstacle, Planner, Predictions, Runner, TrackedObject, World

LANES = [Lane([[-20, y], [400, y]], 12) for y in (0, 3.5)]
STREET = World(shapely.box(-20, -1.75, 400, 5.25), lanes=LANES, goals=[Goal(shapely.box(300, -2, 320, 2))])


class InStep:
    """Waits for each cycle, so that a busy machine changes nothing."""

    def __init__(self, runner, planner):
        self.runner, self.library = runner, planner.library

    def step(self, *arguments, **options):
        command = self.runner.step(*arguments, **options)
        while self.runner._measured_at is not None:
            time.sleep(0.001)
        return command


@pytest.fixture
def running(sedan, loop_of, monkeypatch):
    monkeypatch.setattr("controller.runner._END_OF_PLANNING", 200)
    planner = Planner(sedan, STREET)
    with Runner(planner, freeze=False) as runner:
        yield loop_of(InStep(runner, planner), [0, 0, 0, 0, 10])


def test_it_drives_a_plant_in_another_process_on_the_wall_clock(sedan):
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "wall_clock.py"))
    benchmark["drive"].__globals__["LONGEST_DELAY"] = 0.002  # a busy machine is not to break the assumptions
    statuses, delays, states = benchmark["drive"](4)
    assert statuses == {"certified": 80} and len(delays) == 80 and states[-1, 4] > 1


def test_new_predictions_are_planned_round(running):
    running.run(0.5)
    van = Obstacle.box(5, 2, (45, 0, 0)).outline
    others = Predictions.of([Obstacle(van, np.array([0.0, 99]), np.array([[45, 0, 0]] * 2), name="van")])
    running.step(predictions=others, seen={"van": (45, 0, 0)})
    running.run(7, seen={"van": (45, 0, 0)})
    assert running.statuses == {"certified"} and running.state[0] > 55


def test_it_follows_tracked_objects(running):
    for _ in range(120):
        cars = [TrackedObject(f"car {y}", 40 + 5 * running.time, y, 0, 5, 4.5, 1.8) for y in (0, 3.5)]
        running.step(tracked=cars)
    assert running.statuses == {"certified"} and 35 < running.state[0] < 64


def test_a_fault_in_planning_leads_to_rest_and_is_raised_at_the_end(sedan, loop_of, monkeypatch, caplog):
    planner = Planner(sedan, STREET)
    with pytest.raises(ZeroDivisionError), Runner(planner) as runner:
        loop = loop_of(InStep(runner, planner), [0, 0, 0, 0, 6]).run(0.2)
        monkeypatch.setattr(planner, "propose", lambda *_: 1 / 0)
        loop.run(4)
    assert loop.statuses == {"certified"} and loop.commands[-1].brake
    assert caplog.text.count("Planning failed") == 1
    assert gc.get_freeze_count() == 0 and "zonoplan-planning" not in {
        each.name for each in threading.enumerate()
    }


def test_it_must_be_started(sedan):
    with pytest.raises(InputError, match="with Runner"):
        Runner(Planner(sedan, STREET)).step(0.0, [0, 0, 0, 0, 0])


def test_no_call_carries_a_lump_of_the_search(sedan, loop_of, monkeypatch):
    loop, spend, works = loop_of(Planner(sedan, STREET), [0, 0, 0, 0, 10]).run(0.05), Budget.spend, []

    def counted(budget, *arguments):
        before, result = budget.work, spend(budget, *arguments)
        works.append(before - budget.work)
        return result

    monkeypatch.setattr(Budget, "spend", counted)
    loop.run(15)
    assert sum(works) > 3000 and max(works) < 220

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import pytest

from maneuvers import Library
from offline import build, open_library
from offline.pipeline import cache, opening
from offline.pipeline.executors import run_tasks
from zonoplan._base.errors import InputError

COUNT = 12


def recipe_text(count):
    return f"""
vehicle: car
duration: 0.2
degree: 2
families:
  drive: {{hold: {{u1: [-3, 1], u2: 0.1}}, cells: {{v: {list(range(count + 1))}}}}}
"""


def bytes_of(library, folder):
    library.save(folder / "saved.zpl")
    return (folder / "saved.zpl").read_bytes()


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    (path := tmp_path_factory.mktemp("recipe") / "row.yaml").write_text(recipe_text(COUNT))
    return path


@pytest.fixture(scope="module")
def expected(recipe):
    """The library's bytes, as one process builds them."""
    return bytes_of(build(recipe, jobs=1).library, recipe.parent)


@pytest.fixture
def fresh(tmp_path, monkeypatch, expected):
    """An empty cache."""
    monkeypatch.setenv("ZONOPLAN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def start(*arguments):
    command = [sys.executable, "-m", *map(str, arguments)]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job would ignore it
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, **pipes, text=True, process_group=0, preexec_fn=heed_ctrl_c)


def test_two_workers_build_the_same_bytes(recipe, expected, fresh, tmp_path):
    result = build(recipe, jobs=2)
    assert result.reused == 0
    assert bytes_of(result.library, tmp_path) == expected


def test_only_what_was_edited_or_damaged_is_redone(recipe, expected, fresh, tmp_path):
    (draft := tmp_path / "draft.yaml").write_text(recipe_text(COUNT).replace(" 5,", " 5.5,"))
    build(draft, jobs=1)
    assert build(recipe, jobs=1).reused == COUNT - 2
    for file in fresh.glob("*/primitives/*"):
        file.write_bytes(file.read_bytes()[:-1])
    result = build(recipe, jobs=1)
    assert result.reused == 0
    assert bytes_of(result.library, tmp_path) == expected


def test_an_interrupted_build_resumes(recipe, expected, fresh, tmp_path):
    def interrupt(done, _):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build(recipe, jobs=2, progress=interrupt)
    result = build(recipe, jobs=1)
    assert result.reused == 5
    assert bytes_of(result.library, tmp_path) == expected


def test_ctrl_c_ends_all_workers_and_keeps_the_old_library(fresh, tmp_path):
    (long := tmp_path / "long.yaml").write_text(recipe_text(200))
    (output := tmp_path / "long.zpl").write_bytes(b"old")
    with start("zonoplan", "build", long, "--jobs", 2) as process:
        while process.poll() is None and not any(fresh.glob("*/primitives/[!.]*")):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGINT)
        _, messages = process.communicate(timeout=60)  # returns only when no worker holds the pipes
    assert process.returncode == 130
    assert "Traceback" not in messages
    assert output.read_bytes() == b"old"


def test_two_builds_at_once(recipe, expected, fresh, tmp_path):
    arguments = "zonoplan", "build", recipe, "-o", tmp_path / "both.zpl", "--jobs", 1, "--json"
    with start(*arguments) as first, start(*arguments) as second:
        assert [json.loads(each.communicate()[0])["primitives"] for each in (first, second)] == [COUNT, COUNT]
    assert (tmp_path / "both.zpl").read_bytes() == expected


def test_a_cluster_that_loses_a_worker_builds_the_same_bytes(recipe, expected, fresh, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    contact = "--scheduler-file", tmp_path / "scheduler.json"
    worker = "dask", "worker", *local, *contact, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path
    with ExitStack() as stack:
        processes = []
        for arguments in [("dask", "scheduler", *local, *contact, "--port", 0), worker, worker]:
            processes.append(stack.enter_context(start(*arguments)))
            stack.callback(processes[-1].kill)
        with distributed.Client(scheduler_file=str(contact[1]), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address

        def kill_one(done, _):
            if done == 2:
                processes[1].kill()

        result = build(recipe, scheduler=address, progress=kill_one)
        assert processes[1].wait(10) == -signal.SIGKILL
    assert result.reused == 0
    assert bytes_of(result.library, tmp_path) == expected


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install '.\[cluster\]'"):
        list(run_tasks(abs, [1], scheduler="unused"))


def test_a_dead_local_worker_is_reported():
    with pytest.raises(OSError, match="worker process died"):
        list(run_tasks(os._exit, [1, 1], jobs=2))


def test_a_named_library_is_built_once_and_again_if_damaged(recipe, expected, fresh, tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(
        opening, "_built", lambda name, _: built.append(name) or Library.load(recipe.parent / "saved.zpl")
    )
    for _ in range(2):
        assert len(open_library("sedan")) == COUNT
    assert built == ["sedan"]
    cache.cached_file("sedan").write_bytes(expected[:-1])
    assert bytes_of(open_library("sedan"), tmp_path) == expected
    assert built == ["sedan", "sedan"]

    script = (
        "import sys, offline; offline.open_library('sedan'); print({'sympy', 'casadi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_primitive_that_cannot_be_proved_is_named_and_left_out(zonoplan, tmp_path):
    impossible = "  leap: {end: {v: v + 50}, cells: {v: [0, 1]}}\n"
    (path := tmp_path / "leap.yaml").write_text(recipe_text(1) + impossible)
    finished = zonoplan("build", path, "--jobs", 1, "--json")
    assert [refusal["name"] for refusal in finished.json["refused"]] == ["leap"]
    assert "leap is left out" in finished.stderr
    assert Library.load(tmp_path / "leap.zpl").names == ("drive",)

    path.write_text(recipe_text(1).split("  drive")[0] + impossible)
    assert zonoplan("build", path, "-o", tmp_path / "none.zpl", "--jobs", 1).status == 1
    assert not (tmp_path / "none.zpl").exists()

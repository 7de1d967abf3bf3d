import csv
import shutil

import pytest
from PIL import Image, ImageChops

SHORT = """
name: "=SUM(1) $x_$ [bold]"
roads: [{line: [[0, 0], [120, 0]], speed: 10}]
start: {at: [10, 0], speed: 10}
goal: {x: [25, 40], y: [-2, 2]}
"""


@pytest.fixture
def short(tmp_path):
    (tmp_path / "short.yaml").write_text(SHORT)
    return tmp_path / "short.yaml"


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_run_prints_its_figures_and_writes_a_trace(zonoplan, short, tmp_path):
    done = zonoplan("run", short, "--json", "--trace", tmp_path / "trace.csv")
    figures, trace = done.json, rows(tmp_path / "trace.csv")
    assert (done.status, figures["outcome"], figures["tube_escapes"]) == (0, "goal", 0)
    assert 0 < figures["cycle_ms"]["median"] <= figures["cycle_ms"]["p99"] <= figures["cycle_ms"]["max"]
    assert float(trace[0]["x"]) == pytest.approx(10 - 1.4227)
    assert float(trace[-1]["x"]) >= 25 - 1.4227 > float(trace[-2]["x"])
    assert sum(bool(row["cycle ms"]) for row in trace) == figures["cycles"] + 1


def test_without_disturbance_the_sensors_are_exact(zonoplan, short, tmp_path):
    for kind, error in [("none", 0), ("extreme", 0.03)]:
        zonoplan("run", short, "--disturbance", kind, "--trace", tmp_path / "trace.csv")
        errors = [
            abs(float(row["v"]) - float(row["measured v"])) for row in rows(tmp_path / "trace.csv")[:-1]
        ]
        assert errors == pytest.approx([error] * len(errors))


def test_a_missed_goal_exits_with_1_and_says_why(zonoplan):
    done = zonoplan("run", "blocked")
    assert done.status == 1
    assert "stopped" in done.stdout
    assert "overturned lorry" in done.stdout


def test_the_animation_moves(zonoplan, short, tmp_path):
    assert zonoplan("run", short, "--plot", tmp_path / "run.gif").status == 0
    with Image.open(tmp_path / "run.gif") as animation:
        first = animation.convert("RGB")
        animation.seek(animation.n_frames - 1)
        assert animation.n_frames > 10
        assert ImageChops.difference(first, animation.convert("RGB")).getbbox()


def test_a_run_without_a_plan_is_drawn_too(zonoplan, short, tmp_path):
    short.write_text(SHORT.replace("at: [10, 0]", "at: [10, 9]"))
    outputs = {"--plot": tmp_path / "a.svg", "--trace": tmp_path / "a.csv", "--report": tmp_path / "a.html"}
    done = zonoplan("run", short, "--json", *sum(outputs.items(), ()))
    assert done.json["outcome"] == "no_plan"
    assert "road" in done.json["cause"]
    assert all(path.stat().st_size for path in outputs.values())


def test_demo_draws_slices_in_the_current_folder(zonoplan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert zonoplan("demo", "--json").json["outcome"] == "goal"
    with Image.open("demo.png") as picture:
        counts = {colour: count for count, colour in picture.convert("RGB").getcolors(1 << 24)}
    assert counts[0x4A, 0x90, 0xD9] > 3000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.yaml"], "no such file"),
        (["run", "demo", "--library", "sedna"], "sedan"),
        (["run", "demo", "--plot", "a.bmp"], ".gif"),
        (["run", "demo", "--solution", "a.xml"], "CommonRoad"),
        (["run", "demo", "--problem", "3"], "CommonRoad"),
        (["run", "demo", "--latency", "soon"], "measured"),
        (["run", "demo", "--latency", "-1"], "between 0 and 10"),
        (["run", "short.yaml", "--trace", "short.yaml"], "a name of its own"),
        (["sweep", "demo", "absent.yaml"], "no such file"),
    ],
)
def test_bad_input_gets_one_message(zonoplan, short, monkeypatch, arguments, message):
    monkeypatch.chdir(short.parent)
    done = zonoplan(*arguments)
    assert (done.status, done.stdout) == (2, "")
    assert message in done.stderr
    assert short.read_text() == SHORT


def test_sweep_gives_the_same_runs_for_any_number_of_jobs(zonoplan, short, tmp_path):
    shutil.copy(short, tmp_path / "copy.yaml")
    serial = zonoplan("sweep", tmp_path, "--seeds", 2, "--jobs", 1, "--json")
    parallel = zonoplan("sweep", tmp_path, "--seeds", 2, "--jobs", 2, "--csv", tmp_path / "runs.csv")
    table = rows(tmp_path / "runs.csv")
    assert (serial.status, parallel.status, serial.json["outcomes"]["goal"]) == (0, 0, 4)
    assert [row["seed"] for row in table] == ["0", "1", "0", "1"]
    assert [float(row["distance"]) for row in table] == [run["distance"] for run in serial.json["runs"]]
    assert table[0]["scenario"] == "'=SUM(1) $x_$ [bold]"
    assert "=SUM(1) $x_$ [bold]" in parallel.stdout
    assert "4 goal" in parallel.stdout


def test_sweep_on_a_cluster_gives_the_same_runs(zonoplan, short):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        remote = zonoplan("sweep", short, "--seeds", 2, "--json", "--scheduler", cluster.scheduler_address)
    local = zonoplan("sweep", short, "--seeds", 2, "--json", "--jobs", 1)
    assert [run["distance"] for run in remote.json["runs"]] == [run["distance"] for run in local.json["runs"]]


def test_faults_show_in_the_figures_the_trace_and_the_picture(zonoplan, short, tmp_path):
    outputs = "--trace", tmp_path / "trace.csv", "--plot", tmp_path / "run.png"
    done = zonoplan(
        "run", short, "--fault", "lost:v@0.5", "--fault", "late@9", "--recover", "--json", *outputs
    )
    assert (done.status, done.json["faults"], done.json["recoveries"]) == (0, ["lost:v@0.5=1"], 1)
    assert "1 of the faults never struck" in done.stderr
    before, lost = rows(tmp_path / "trace.csv")[9:11]
    assert (before["faults"], before["fallback"]) == ("", "")
    assert (lost["faults"], lost["measured v"], lost["fallback"]) == ("lost", "nan", "predicted_state")
    with Image.open(tmp_path / "run.png") as picture:
        legend = picture.height * 9 // 10
        colours = picture.convert("RGB").crop((0, 0, picture.width, legend)).getcolors(1 << 24)
    assert (0xD4, 0x14, 0x8C) in {colour for _, colour in colours}


def test_sweep_draws_the_faults_of_each_seed(zonoplan, short, tmp_path):
    short.write_text(SHORT.replace("[25, 40]", "[60, 80]"))
    zonoplan("sweep", short, "--seeds", 2, "--jobs", 1, "--fault", "lost", "--csv", tmp_path / "runs.csv")
    first, second = rows(tmp_path / "runs.csv")
    assert first["outcome"] == second["outcome"] == "left_model"
    assert first["faults"] != second["faults"]
    assert list(first).index("cycle_ms_max") + 1 == list(first).index("faults")

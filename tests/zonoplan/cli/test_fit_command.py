"""``zonoplan fit``."""

import pytest

from vehicle_models import Vehicle


@pytest.fixture
def logs(drives, tmp_path):
    """A drive of the shipped car, and the same with a speed that is 1 m/s off in row 52."""
    header, rows = drives.drive(Vehicle.load("car"), drives.DRIVERS["car"], 20)
    good = drives.write(tmp_path / "good.csv", header, rows)
    rows[50, 1] += 1
    return good, drives.write(tmp_path / "bad.csv", header, rows)


def test_it_writes_the_vehicle_and_names_what_it_cannot_explain(zonoplan, logs, tmp_path):
    output, plot = tmp_path / "fitted.yaml", tmp_path / "fit.png"
    done = zonoplan("fit", "car", logs[0], "-o", output, "--check", logs[1], "--plot", plot, "--json")
    assert (done.status, done.json["windows"], done.json["unexplained"]) == (1, 10, 1)
    assert "bad.csv, rows 2-82 are not explained" in done.stderr and "Fitting windows: 5/5" in done.stderr
    assert Vehicle.load(output).disturbance_bounds.tolist() == list(done.json["disturbances"].values())
    assert output.read_text("utf-8").startswith("# The example of Kochdumper") and plot.stat().st_size
    assert zonoplan("fit", output, logs[0], "-o", output, "--check", logs[0]).status == 0
    assert output.read_text("utf-8").count("# fit: Margins") == 1


def test_a_trace_is_a_log_of_what_was_measured_while_the_brake_was_off(zonoplan, tmp_path):
    trace = tmp_path / "trace.csv"
    zonoplan("run", "blocked", "--disturbance", "extreme", "--trace", trace)
    done = zonoplan("fit", "sedan", trace, "--margin", "0", "--json")
    assert 0.5 * 0.03 < done.json["noise"]["v"][1] < 1.1 * 0.03
    assert max(map(abs, done.json["disturbances"]["w2"])) < 1.1 * 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--keep", "w1,w22"], "Did you mean `w2`"),
        (["--constant", "mass"], "no constant"),
        (["--margin", "10"], "0.1 for 10%"),
        (["--hold-back", "1"], "below 1"),
        (["--window", "nan"], "above zero"),
    ],
)
def test_bad_options_are_refused(zonoplan, logs, options, message):
    done = zonoplan("fit", "car", logs[0], *options)
    assert done.status == 2 and message in done.stderr


def test_it_does_not_overwrite_a_log(zonoplan, logs):
    before = logs[0].read_bytes()
    assert zonoplan("fit", "car", logs[0], "-o", logs[0]).status == 2
    assert logs[0].read_bytes() == before

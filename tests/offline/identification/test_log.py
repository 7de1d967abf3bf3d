"""Logs as loggers and spreadsheets write them are read, or refused with the row and the cause."""

import math

import numpy as np
import pytest

from offline.identification.logs.log import read_log
from offline.identification.logs.windows import check_times, cut, omissions, unwrapped
from vehicle_models import Vehicle
from zonoplan import InputError

PLAIN = "time,v,u\n0,1.5,-2\n0.05,1234.5,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", states=("v",), inputs=("u",)):
        (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(path, states, inputs)

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "time;v;u\r\n0;1,5;-2\r\n0,05;1.234,5;0,25\r\n",
        'time,v,u\n0,"1,5",−2\n"0,05","1234,5","0,25"\n',
        'time,v,u\n0,1.5,-2\n0.05,"1,234.5",0.25\n',
        "Drive 7, dry road\n\nTIME\tNote\t U \tV\n0\tgo\t-2\t1.5\n\n0.05\t\t0.25\t1234.5\n",
        "# time  v [m/s]  u\n 0  1.5 -2\n 0.05 1234.5 0.25\n",
        "Time (ms)|v / km/h|u [m/s²]\n0|5.4|-2\n50|4444.2|0.25\n",
        "t,v,u\nms,cm/s,-\n0,150,-2\n50,123450,0.25\n",
        "time,v,u,measured v\n0,9,-2,1.5\ntime,v,u,measured v\n0.05,9,0.25,1234.5\n",
        "time,v,u,\n2026-01-31T23:59:59.95Z,1.5,-2,\n2026-02-01 01:00:00+01:00,1234.5,0.25,\n",
        "time,v,u\n12:00:59.95,1.5,-2\n12:01:00,1234.5,0.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_spelling_gives_the_same_numbers(read, text, encoding):
    log = read(text, encoding)
    assert np.diff(log.times) == pytest.approx([0.05], abs=1e-6)
    assert log.measured[:, 0] == pytest.approx([1.5, 1234.5])
    assert log.inputs[:, 0] == pytest.approx([-2, 0.25])
    assert log.notes == ()


def test_names_that_differ_only_in_case_stay_apart(read):
    log = read("time,V,v\n0,1,2\n", inputs=["V"])
    assert (log.inputs[0, 0], log.measured[0, 0]) == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n", "found no header"),
        ("time,speed,u\n0,1,2\n", "row 1: there is no column `v`.*--unmeasured v"),
        ("time,v,v,u\n0,1,2,3\n", "columns 2 and 3"),
        ("title\ntime,v,u\n0,1,2\n1,fast,2\n", "row 4, column `v`.*`fast`"),
        ("time,v,u\n0,1,5,2\n", "row 2: there are 4 cells.*semicolons"),
        ('time,v,u\n0,1.5,2\n1,2.5,2\n2,"1,234",2\n', "row 4, column `v`"),
        ("time,v,u\n", "no rows"),
        ("time,v,u\n0,NaN,1\n", "`v` holds no number"),
    ],
)
def test_a_bad_log_is_refused_with_its_row_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_row_that_is_cut_off_and_an_unknown_unit_are_named(read):
    log = read("time,v [furlongs],u\n0,12.5,1\n0.05,1")
    assert np.isnan(log.measured[1, 0])
    assert "row 3" in log.notes[0] and "furlongs" in log.notes[1]


@pytest.mark.parametrize(
    ("times", "message"), [([0, 50, 100], "row 3.*time \\[ms\\]"), ([2, 1, 0], "advance")]
)
def test_times_that_cannot_be_the_vehicles_are_refused(read, times, message):
    with pytest.raises(InputError, match=message):
        check_times(read("time,v,u\n" + "".join(f"{time},1,1\n" for time in times)), 0.05)


def test_windows_span_no_gap_and_get_the_input_that_acts(read):
    car, steps = Vehicle.load("car"), [*range(6), *range(9, 20)]
    rows = [
        f"{k * 0.05},{'' if k == 4 else 5},{(3 + k / 10) % math.tau - math.pi},0,0,{'' if k == 13 else k},0"
        for k in steps
    ]
    log = read("\n".join(["time,v,phi,x,y,u1,u2", *rows]), states=["v", "phi", "x", "y"], inputs=["u1", "u2"])
    windows = cut(log, car, lag=2, seconds=4)
    assert [window.inputs[:, 0].tolist() for window in windows] == [[0, 1, 2], [9, 10], [14, 15, 16]]
    assert [window.rows[0] for window in windows] == [4, 10, 15]
    notes = "\n".join(omissions(log, car))
    assert "row 8: a gap" in notes and "row 12: an input" in notes and "row 6: a measurement" in notes


def test_wrapped_angles_are_unwrapped_and_other_states_are_not(read):
    truck = Vehicle.load("truck")
    text = "time,delta,psi,hitch,v,x,y,u1,u2\n0,0,3.1,6.2,1,0,0,0,0\n0.05,0,-3.1,0.1,8,7,0,0,0\n"
    log = unwrapped(read(text, states=[state.name for state in truck.states], inputs=["u1", "u2"]), truck)
    assert np.diff(log.measured, axis=0)[0] == pytest.approx([0, math.tau - 6.2, math.tau - 6.1, 7, 7, 0])
    assert log.measured[1, 2] == pytest.approx(0.1)

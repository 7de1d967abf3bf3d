"""The clock against stamps whose true times are known."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import Tolerances
from controller.safety.clock import Clock
from zonoplan import InputError

PERIOD, BOUNDS = 0.05, Tolerances(jitter=0.004, drift=1e-3)
SHARES = st.one_of(st.sampled_from([-0.999, 0.999]), st.floats(-0.999, 0.999))


@given(st.sampled_from([0.0, 1.8e9]), SHARES, st.lists(st.tuples(SHARES, SHARES), min_size=1, max_size=60))
def test_stamps_within_the_bounds_raise_no_alarm_and_the_true_time_stays_within_the_jitter(true, first, rest):
    clock = Clock(PERIOD, BOUNDS, true + first * BOUNDS.jitter)
    for sample, (drift, error) in enumerate(rest, start=1):
        true += PERIOD * (1 + 0.99 * drift * BOUNDS.drift)
        assert clock.tick(true + error * BOUNDS.jitter) == ""
        assert clock.now == sample
        assert abs(clock.time_of(sample) - true) <= BOUNDS.jitter


def test_rounding_in_seconds_since_1970_is_no_drift_and_messages_tell_such_times_apart():
    clock = Clock(PERIOD, Tolerances(jitter=0, drift=0).for_period(PERIOD), 1.8e9)
    assert not any(clock.tick(1.8e9 + k * PERIOD) for k in range(1, 2000))
    assert "t = 1800000100.02 is off the control period: that of t = 1800000100 " in clock.tick(
        1.8e9 + 100.02
    )


@pytest.mark.parametrize(("drift", "is_followed"), [(0.9e-3, True), (-0.9e-3, True), (1.5e-3, False)])
def test_only_a_drift_within_its_bound_is_followed_for_ever(drift, is_followed):
    clock = Clock(PERIOD, BOUNDS, 0.0)
    assert any(clock.tick(k * PERIOD * (1 + drift)) for k in range(1, 5000)) != is_followed


@pytest.mark.parametrize(
    ("stamps", "faults", "now"),
    [
        ([1, 9, 3, 4], [False, True, False, False], 4),  # one wild stamp
        ([1, float("nan"), float("inf"), 4], [False, True, True, False], 4),
        ([1, 3, 4, 5], [False, True, False, False], 5),  # a call is skipped
        ([1, 1, 2, 3], [False, True, False, False], 3),  # a call is made twice
        ([1, 1, 1, 1], [False, True, True, True], 4),  # the clock is stuck
    ],
)
def test_the_clock_finds_its_way_back_after_a_bad_stamp(stamps, faults, now):
    clock = Clock(PERIOD, BOUNDS, 0.0)
    assert [bool(clock.tick(PERIOD * stamp)) for stamp in stamps] == faults
    assert (clock.now, clock.time_of(now)) == (now, pytest.approx(now * PERIOD))


@pytest.mark.parametrize(
    "wrong", [{"obstacle": -1}, {"drift": 0.5}, {"jitter": float("nan")}, {"jitter": 0.02}]
)
def test_bounds_that_make_no_sense_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Tolerances(**wrong).for_period(PERIOD)

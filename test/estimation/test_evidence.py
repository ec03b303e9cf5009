"""The judge's tests on made-up traces, with no filter."""

import math

import numpy as np
import pytest

from kf_nav.estimation.integrity import legs, parity
from kf_nav.estimation.integrity.evidence import Evidence, Misfit, isolated
from kf_nav.estimation.integrity.naming import warning
from kf_nav.estimation.integrity.traces import MEMORY, Sample, Trace, path, trace_of
from kf_nav.estimation.sources.rates import Repeats

SPEED, WHEELS, GYRO = ("wheels", "speed"), ("wheels", "wheel_yaw_rate"), ("imu", "gyro")
LIDAR, FIX, COMPASS = ("lidar", "speed"), ("gps", "position"), ("compass", "heading")
T = np.arange(0, 30.01, 0.5)
WAY = 1.5 * T
YAW = 0.4 * np.clip(T - 12, 0, 4) - 0.3 * np.clip(T - 24, 0, 4)  # two corners
PLACES = 50j + np.exp(2j) * path(trace_of(T, WAY), trace_of(T, YAW), T)  # in a frame of their own


def since(start):
    return np.clip(T - start, 0, None)


def path_test(way=WAY, yaw=YAW, places=PLACES, **antenna):
    traces = trace_of(T, way), trace_of(T, yaw), trace_of(T, places, 0.02)
    fit = parity.same_path((SPEED, GYRO, FIX), *traces, parity.Antenna(**antenna))
    return parity.compared([fit], lambda key: True)[0]


def test_a_path_on_a_circle_is_exact():
    places = path(trace_of(T, 2 * T), trace_of(T, 0.5 * T), T[::7], lever=1j)
    assert places == pytest.approx(4j - 3j * np.exp(0.5j * T[::7]), abs=1e-9)


def test_a_trace_is_thinned_and_forgets():
    trace = Trace()
    for t in np.arange(0, 2 * MEMORY, 0.05):
        trace = trace.extended(Sample(t, t, 0.0))
    assert trace.end == t and trace.start > t - MEMORY - 1 and len(trace.rows) < 6 * MEMORY


@pytest.mark.parametrize(("bias", "window"), [(0.0, math.inf), (0.006, 20.0), (0.02, 6.0), (0.5, 2.0)])
def test_the_larger_a_drift_the_shorter_the_window_that_shows_it(bias, window):
    evidence = parity.same_change((GYRO, WHEELS), trace_of(T, bias * T), trace_of(T, 0 * T))
    assert evidence.window == window
    assert evidence.size == pytest.approx(bias * window if bias else 0.0)


def test_a_lag_between_two_rates_is_no_fault_and_a_factor_is():
    t = T[:29]  # It ends in the first corner.
    late = trace_of(t, np.interp(t - 0.2, T, YAW))
    assert not parity.same_change((GYRO, WHEELS), trace_of(t, YAW[:29]), late).has_failed
    assert parity.same_change(
        (GYRO, WHEELS), trace_of(t, -YAW[:29]), trace_of(t, YAW[:29])
    ).ratio == pytest.approx(-1)


def test_a_sound_path_fits_in_any_frame():
    assert not path_test().has_failed
    assert not path_test(places=PLACES + np.exp(1j * (2 + YAW)) * (1 - 0.5j), lever=1 - 0.5j).has_failed
    assert not path_test(places=np.interp(T - 0.5, T, PLACES), latency=0.5).has_failed


@pytest.mark.parametrize(
    "fault",
    [
        {"way": WAY + 0.5 * since(27)},
        {"yaw": YAW / 2},
        {"places": PLACES + 0.1j * since(25)},
        {"lever": 1.0},
    ],
    ids=["wheels", "gyro", "fixes", "lever"],
)
def test_a_fault_of_any_part_fails_the_path(fault):
    assert path_test(**fault).has_failed


def test_a_poor_sensor_does_not_pass_by_its_sigma_alone():
    def fit(turn, misfit, sigma):
        return parity.PathFit((SPEED, turn, FIX), np.full(3, misfit), np.full(3, sigma))

    for misfit, fails in ((0.9, True), (0.3, False)):
        good, poor = parity.compared([fit(GYRO, 1.0, 0.1), fit(WHEELS, misfit, 1.0)], lambda key: True)
        assert good.has_failed and poor.has_failed == fails


def test_a_change_of_speed_must_be_felt():
    sticks = trace_of(T, np.minimum(WAY, 1.5 * 28.5))
    assert parity.same_push((LIDAR, ("imu", "accelerometer")), sticks, trace_of(T, 7 * T)).has_failed
    assert not parity.same_push((LIDAR, ("imu", "accelerometer")), sticks, sticks).has_failed


def test_two_positions_must_agree_within_both_sigmas():
    def fails(distance):
        one, other = (Misfit("position", 1.0, offset, 0.3, 0.0, False) for offset in (5.0, 5 + distance))
        return parity.same_place((), one, other).has_failed

    assert fails(2j) and not fails(1j)


def failures(*tests):
    return [Evidence(inputs, 2.0) for inputs in tests]


@pytest.mark.parametrize(
    ("tests", "suspects", "is_certain"),
    [
        ([], set(), False),
        ([(SPEED, GYRO, FIX)], {SPEED, GYRO, FIX}, False),
        ([(SPEED, GYRO, FIX), (SPEED, WHEELS, FIX)], {SPEED, FIX}, False),
        ([(GYRO, WHEELS), (SPEED, GYRO, FIX)], {GYRO}, True),
        ([(GYRO, WHEELS), (SPEED, GYRO, FIX), (SPEED, WHEELS, FIX)], {SPEED, WHEELS}, True),
        ([(SPEED, LIDAR), (GYRO, COMPASS)], {SPEED, LIDAR, GYRO, COMPASS}, False),
    ],
    ids=["sound", "sole inputs", "slip or slide", "gyro", "one encoder", "two faults"],
)
def test_the_suspect_is_what_the_failed_tests_have_in_common(tests, suspects, is_certain):
    assert isolated(failures(*tests)) == (suspects, is_certain)


def test_a_sensor_that_is_outvoted_already_loses_a_dispute():
    assert isolated(failures((GYRO, WHEELS)), ["wheels"]) == ({WHEELS}, True)


def cut(count=None, start=0):
    return legs.cut(trace_of(T[start:count], PLACES[start:count], 0.02), 0j, 0.02)


@pytest.mark.parametrize(("factor", "ratio"), [(1.05, math.nan), (3.6, 3.6), (0.4, 0.4), (0.0, 0.0)])
def test_legs_give_a_speeds_factor(factor, ratio):
    evidence = legs.speed_factor(SPEED, trace_of(T, factor * WAY), cut(25))
    assert evidence.has_failed == (factor != 1.05)
    assert evidence.ratio == pytest.approx(ratio, nan_ok=True)


def test_fixes_that_slide_along_three_legs_of_four_show_no_unit():
    times = 20.0 * np.arange(5)
    speed = trace_of(times, 7.0 * np.arange(5))
    assert legs.speed_factor(SPEED, speed, legs.Legs(times, np.array([15, 15, 7, 15j]), 0j)) is None
    assert legs.speed_factor(SPEED, speed, legs.Legs(times, np.array([15, 15, 11, 15j]), 0j)).has_failed


@pytest.mark.parametrize("speed", [trace_of(T, WAY), None], ids=["with a speed", "without"])
@pytest.mark.parametrize("factor", [1.0, -1.0, legs.DEGREES, 0.0])
def test_legs_give_a_yaw_rates_factor_in_a_corner_and_say_nothing_on_a_straight(factor, speed):
    turn = trace_of(T, factor * YAW)
    evidence = legs.turn_factor(GYRO, turn, speed, cut(40))
    assert (evidence.ratio, evidence.has_failed) == (factor, factor != 1)
    assert legs.turn_factor(GYRO, turn, speed, cut(24)) is None


def test_legs_tell_an_offset_of_a_heading_from_a_bearing():
    def tested(yaws):
        return legs.heading_offset(COMPASS, trace_of(T, yaws), trace_of(T, WAY), cut(36), 0.0)

    assert not tested(2 + YAW).has_failed
    assert tested(2.4 + YAW).size == pytest.approx(0.4) and not tested(2.4 + YAW).reason
    assert tested(math.pi / 2 - 2 - YAW).reason == legs.BEARING


@pytest.mark.parametrize(
    ("key", "evidence", "is_proven", "code"),
    [
        (SPEED, Evidence((LIDAR, SPEED), 2.0, 5.2, 1 / 3.6), False, "speed_unit"),
        (SPEED, Evidence((LIDAR, SPEED), 2.0, 5.2, 1 / 3.6), True, "wheel_slip"),
        (LIDAR, Evidence((LIDAR, SPEED), 2.0, 2.0, 0.0), True, "source_faulty"),
        (GYRO, Evidence((GYRO, WHEELS), 2.0, 1.0, -0.97), False, "yaw_rate_sign"),
        (GYRO, Evidence((GYRO, WHEELS), 2.0, 9.0, 56.0), False, "yaw_rate_unit"),
        (GYRO, Evidence((GYRO, WHEELS), 2.0, 1.0, 0.125), False, "source_faulty"),
        (WHEELS, Evidence((GYRO, WHEELS), 2.0, 1.0, 90.0), False, "yaw_rate_unfilled"),
        (COMPASS, Evidence((GYRO, COMPASS), 2.0, 1.0, -1.0), False, "heading_wrong"),
    ],
)
def test_the_ratio_chooses_the_code(key, evidence, is_proven, code):
    assert warning(key, evidence, False, key[0] == "wheels", is_proven, 1.0)[0] == code


def test_only_a_sensor_that_was_noisy_has_hung_when_it_repeats_itself():
    noise = np.random.default_rng(0).normal(size=500)
    befores = {"noisy": noise, "coarse": np.round(0.4 * noise), "simulated": np.linspace(0, 1, 500) ** 2}
    frozen = {
        name: Repeats().extended(0.0, [*np.diff(values).tolist(), *[0.0] * 50], True).is_frozen(0.02)
        for name, values in befores.items()
    }
    assert frozen == {"noisy": True, "coarse": False, "simulated": False}

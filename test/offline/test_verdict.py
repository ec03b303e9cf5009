"""The verdict: fine on sound drives, and never on one that is set up wrong."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scenes import Scene, rows

from kf_nav import replay
from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.offline.logs.drive import write_drive
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

CAR = Scenario(duration=180, cruise_speed=8, fix_rate=2, speed_rate=10, gyro_rate=10)
ROBOT = replace(CAR, cruise_speed=1.2, fix_sigma=0.03, seed=1)
WHOLE_IMU = replace(CAR, **SIX_AXES, duration=120, gyro_rate=50, fix_sigma=0.3)


def judged(folder, scenario, change=None):
    """`change` maps a source to a function of each of its measurements, which may drop it."""
    drive, change = simulate(scenario), change or {}
    changed = (change.get(one.source, lambda same: same)(one) for one in drive.measurements)
    drive.measurements[:] = filter(None, changed)
    write_drive(drive, folder)
    result = replay(folder, settings={"frequency": 5})
    assert result.summary.splitlines()[-1] == f"verdict  {result.verdict}: {result.reason}"
    return result


def times(name, factor):
    return lambda one: one._replace(**{name: getattr(one, name) * factor})


def later(seconds):
    return lambda one: one._replace(stamp=one.stamp + round(seconds * SECOND))


def within(start, end):
    return lambda one: one if start <= one.stamp / SECOND <= end else None


def sliding(metres, period, seconds):
    """North and back, in the last seconds of each period."""

    def slid(fix):
        phase = max(fix.stamp / SECOND % period - (period - seconds), 0) / seconds
        return fix._replace(latitude=fix.latitude + metres * np.sin(np.pi * phase) / 111_000)

    return slid


SOUND = {
    "car": (CAR, {}),
    "robot with RTK": (ROBOT, {}),
    "robot without": (replace(ROBOT, fix_sigma=1.5), {}),
    "whole IMU": (WHOLE_IMU, {}),
    "fixes alone": (replace(CAR, speed_rate=0, gyro_rate=0), {}),
    "unstated accuracy, late fixes": (replace(CAR, stated_share=None, fix_latency=0.2), {}),
    "skid steering": (replace(ROBOT, wheel_yaw_rate_sigma=0.02, wheel_yaw_rate_scale=1.4), {}),
    "a receiver that stops early": (CAR, {"fix": within(0, 162)}),
    "wheels and a gyro that start late": (CAR, dict.fromkeys(("speed", "gyro"), within(10, 999))),
}
WRONG = {
    "under half the way and no turns": (
        ROBOT,
        {"speed": times("speed", 0.45), "gyro": times("yaw_rate", 0)},
        "speed",
    ),
    "wheels a fifth too large": (CAR, {"speed": times("speed", 1.2)}, "odometer_scale"),
    "km/h": (CAR, {"speed": times("speed", 3.6)}, "km/h"),
    "speed with the wrong sign": (CAR, {"speed": times("speed", -1)}, "sign"),
    "gyro upside down": (CAR, {"gyro": times("yaw_rate", -1)}, "opposite"),
    "gyro in degrees": (ROBOT, {"gyro": times("yaw_rate", 57.3)}, "deg"),
    "gyro at 45 degrees": (CAR, {"gyro": times("yaw_rate", 0.707)}, "mounting"),
    "gyro on its side": (CAR, {"gyro": times("yaw_rate", 0.02)}, "mounting"),
    "IMU facing left": (replace(WHOLE_IMU, imu_rpy=(0, 0, 1.57)), {}, "imu_rpy"),
    "antenna ahead": (replace(ROBOT, antenna_offset=(1.5, 0.5, 0)), {}, "antenna_offset"),
    "fixes two seconds late": (CAR, {"fix": later(2)}, "later"),
    "fixes on GPS time": (CAR, {"fix": later(18)}, "clock"),
    "gyro three seconds late": (ROBOT, {"gyro": later(3)}, "clock"),
    "wheels that stop halfway": (CAR, {"speed": within(0, 80)}, "silent"),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_drive_is_fine(tmp_path, name):
    result = judged(tmp_path, *SOUND[name])
    assert result.verdict == "fine", result.summary


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_one_never_is_and_the_cause_is_named(tmp_path, name):
    *drive, cause = WRONG[name]
    result = judged(tmp_path, *drive)
    remarks = [line for line in result.summary.splitlines() if line.startswith(("verdict", "bad", "check"))]
    assert result.verdict != "fine" and cause in " ".join(
        remarks + [each.message for each in result.findings]
    ), result.summary


def scene_verdict(folder, scene):
    drive = scene.drive
    for index, fix in enumerate(drive.measurements):
        if isinstance(fix, Fix):
            place = drive.map.to_geodetic(fix.east, fix.north)
            drive.measurements[index] = GeoFix(fix.stamp, fix.source, *place, 0.0, fix.covariance)
    drive.truth["lat"], drive.truth["lon"] = drive.map.to_geodetic(drive.truth["east"], drive.truth["north"])
    drive.truth["up"] = 0 * scene.t
    write_drive(drive, folder)
    return replay(folder, settings={"frequency": 5})


@pytest.mark.parametrize("radius", [8, 30, 40])
def test_a_sound_gyro_is_fine_on_a_circle(tmp_path, radius):
    scene = Scene(0, [(4, 0, 0), (200, 2.0, 2.0 / radius)], ease=1.0).wheels().gyro().fixes(lever=0j)
    result = scene_verdict(tmp_path, scene)
    assert result.verdict == "fine", result.summary


def test_an_antenna_that_nobody_has_measured_is_not_blamed_on_the_sky(tmp_path):
    lane = [(10, 0.5, 0), (1, 0, 0), (4, 0, np.pi / 4), (1, 0, 0)]
    scene = Scene(0, [(4, 0, 0), *lane * 6]).fixes(lever=0.4 - 0.2j).wheels().gyro()
    result = scene_verdict(tmp_path, scene)  # Its files have no lever arm.
    assert result.verdict == "check" and "The learnt place is used" in result.reason
    assert "sky" not in result.summary


def test_a_wrong_gyro_is_not_blamed_on_the_sky(tmp_path):
    scene = Scene(0, [(12, 2.0, 0), (5, 2.0, 0.3), (10, 2.0, 0), (5, 2.0, -0.3)] * 6)
    result = scene_verdict(tmp_path, scene.wheels().gyro(-0.6 * scene.yaw_rate).fixes(0.5, lever=0j))
    assert result.verdict == "bad" and "yaw rate of gyro" in result.reason and "sky" not in result.summary


def test_the_summary_says_what_was_set_aside_when_and_why(tmp_path):
    scene = Scene(0, rows(4, 1.0)).wheels().gyro()
    scene.fixes(extra=2 * scene.between(25, 32) + 5j * scene.between(70, 80), lever=0j)
    summary = scene_verdict(tmp_path, scene).summary
    assert "position set aside from 25.0 s to 32.0 s (source_faulty, by 2 m)" in summary
    assert "position set aside from 70.0 s to the end (source_faulty, by 5 m)" in summary


def test_an_estimate_that_stays_put_under_multipath_is_no_fault(tmp_path):
    result = judged(tmp_path, replace(ROBOT, fix_sigma=1.0, cruise_speed=0.8), {"fix": sliding(15, 60, 16)})
    level, share = re.search(r"(\w+) +The estimate agrees with the fixes (\d+)%", result.summary).groups()
    assert level == "fine" and int(share) < 90


def test_a_short_recording_says_so(tmp_path):
    result = judged(tmp_path, replace(CAR, duration=10))
    assert result.verdict == "check" and "too short to tell" in result.reason


@pytest.mark.parametrize("degrees", [0.01, 0.5])
def test_noise_in_degrees_is_named(tmp_path, degrees):
    noise = np.random.default_rng(0)

    def scattered(fix):
        return fix._replace(
            latitude=noise.normal(fix.latitude, degrees), longitude=noise.normal(fix.longitude, degrees)
        )

    result = judged(tmp_path, replace(CAR, duration=40), {"fix": scattered})
    assert result.verdict == "bad" and "scatter by kilometres" in result.reason

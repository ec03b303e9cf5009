"""The inertial model on simulated hills: what it knows, and that no accelerometer or altitude does harm."""

import cmath
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from driving import altered, run
from scenes import Scene

from kf_nav.core.measurements import SECOND
from kf_nav.core.settings import FILTER_FORMS
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

ROBOT = Scenario(
    duration=70, cruise_speed=2, fix_rate=2, speed_rate=10, gyro_rate=20, gyro_sigma=0.004, **SIX_AXES
)
RTK = replace(ROBOT, fix_sigma=0.02, antenna_offset=(0.4, 0.0, 2.0))
CAR = replace(RTK, duration=100, cruise_speed=12, speed_rate=0, reverses=False, outage=20)
HONEST = {
    "robot": ROBOT,
    "rtk robot with a mast": RTK,
    "car without wheels": replace(CAR, imu_lag=0.1),
    "car that starts in motion": replace(CAR, fix_sigma=1.0, starts_moving=True),
}


@cache
def drive(scenario):
    return simulate(scenario)


def errors(result, part, name):
    """From 20 s on, and their variances."""
    rows = [getattr(each, part) for each in result.estimates if each.stamp >= 20 * SECOND]
    values, variances = (np.array([getattr(row, field) for row in rows]) for field in (name, f"var_{name}"))
    return values - result.drive.true(name, result.t[result.during(20)]), variances


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def with_force(scenario, change, start=0.0, end=np.inf, **settings):
    def alter(sample):
        force = change(np.array(sample.others[2:]), sample.stamp / SECOND)
        return sample._replace(others=None if force is None else (*sample.others[:2], *map(float, force)))

    return run(drive(scenario), altered(drive(scenario), "gyro", alter, start, end), **settings)


@cache
def plain(scenario, **settings):
    return run(drive(scenario), **settings)


@pytest.mark.parametrize("name", HONEST)
def test_the_covariance_of_position_height_and_attitude_is_honest(name):
    """Each drive has its own mounting. A slow error is one draw a drive, hence the wide bounds."""
    mountings = np.random.default_rng(0).normal(0, (0.02, 0.05, 0.05), (6, 3))
    runs = [
        run(simulate(replace(HONEST[name], seed=seed, imu_rpy=tuple(rpy))), period=1.0)
        for seed, rpy in enumerate(mountings)
    ]
    assert all(each.status.model == "inertial" and not each.codes for each in runs)
    ratios = {"position": np.mean([each.nees() for each in runs])}
    ratios["yaw"] = np.mean(
        [(each.yaw_error**2 / each.column("var_yaw"))[each.during(20)].mean() for each in runs]
    )
    for part, field in (("height", "up"), ("tilt", "roll"), ("tilt", "pitch")):
        ratios[field] = np.mean([np.mean(e**2 / v) for e, v in (errors(each, part, field) for each in runs)])
    print(name, {field: round(ratio, 2) for field, ratio in ratios.items()})
    assert all(0.2 < ratio < 2.5 for ratio in ratios.values()), ratios


def test_a_car_without_wheels_coasts_and_learns_the_imus_lag():
    late = replace(CAR, imu_lag=0.15, accelerometer_sigma=0.03)
    result = plain(late)
    assert result.worst(60, 80) < min(4.0, plain(late, model="vehicle").worst(60, 80) / 5)
    assert result.status.calibration["imu_lag"].value == pytest.approx(0.15, abs=0.04)
    assert np.abs(errors(result, "height", "up")[0]).max() < 1.0


def test_tilt_takes_a_mast_out_of_the_position():
    result = plain(RTK)
    assert result.rmse(20, 42) < min(0.04, plain(RTK, model="vehicle").rmse(20, 42) / 2)
    assert max(rms(errors(result, "tilt", name)[0]) for name in ("roll", "pitch")) < math.radians(0.7)
    assert rms(errors(result, "height", "up")[0]) < 0.08


def test_height_and_tilt_are_known_before_the_heading():
    first = plain(RTK).estimates[4]
    assert first.var_yaw > 3 and first.height.up == pytest.approx(0.0, abs=0.15)
    assert first.tilt[:2] == pytest.approx(
        [drive(RTK).truth[name][0] for name in ("roll", "pitch")], abs=0.05
    )


def test_a_vehicle_without_wheels_stays_put_while_it_stands_in_an_outage():
    scene = Scene(0, [(3, 0, 0), (12, 4, 0), (8, 4, 0.3), (8, 2, -0.3), (50, 0, 0)], ease=1.0)
    result = run(scene.fixes(heard=~scene.between(37, 81)).imu().drive)
    assert result.status.model == "inertial" and result.worst(37) < 0.3


@pytest.mark.parametrize("yaw", [1.6, 3.1])
def test_an_imu_that_faces_another_way_is_turned_round(yaw):
    result = plain(replace(CAR, imu_rpy=(0.0, 0.0, yaw)))
    assert list(result.codes) == ["imu_facing"] and result.worst(60, 80) < 8
    assert abs(cmath.phase(cmath.rect(1, result.yaw_error[-1]))) < 0.03


def shaking(force, t):
    return force + np.random.default_rng(round(t * 100)).normal(0, 6, 3)


@pytest.mark.parametrize(
    ("change", "start", "cause"),
    [
        (lambda force, _: force - [0, 0, 9.81], 0, "no gravity"),
        (lambda force, _: force / 9.81, 0, "as if in g"),
        (lambda force, _: force * 100, 0, "reads gravity as"),
        (lambda force, _: -force, 0, "upwards"),
        (lambda force, t: np.minimum(force * [1, 1, 1 + 0.7 * math.sin(9 * t)], 15.7), 0, "saturated"),
        (shaking, 0, "shakes"),
        (lambda *_: (0.1, 0.2, 9.8), 25, "stopped changing"),
        (lambda *_: None, 25, "has stopped"),
        (lambda force, _: force * [1, -1, 1], 0, "signs of its axes"),
    ],
)
def test_an_accelerometer_that_cannot_serve_is_named_once_and_leaves_the_planar_result(change, start, cause):
    scenario = replace(CAR, speed_rate=10, antenna_offset=(0.0, 0.0, 0.0))
    result, planar = (
        with_force(scenario, change, start, correction_time=0.0),
        plain(scenario, model="vehicle", correction_time=0.0),
    )
    (finding,) = result.findings
    assert finding.code == "accelerometer_unusable" and cause in finding.message
    assert result.status.model == "vehicle"
    assert result.rmse(10, 60) < planar.rmse(10, 60) + 0.01 and result.worst(60) < planar.worst(60) + 0.3


def test_one_that_is_too_slow_is_named_and_one_that_recovers_is_used_again():
    assert "too slow" in plain(replace(ROBOT, gyro_rate=4)).findings[0].message
    result = with_force(ROBOT, shaking, 10, 15)
    assert result.codes == {"accelerometer_unusable"} and result.status.model == "inertial"


def test_without_an_accelerometer_the_inertial_setting_is_the_planar_model_and_says_nothing():
    gyro_alone = replace(ROBOT, accelerometer_sigma=None)
    result = plain(gyro_alone, model="inertial")
    assert not result.codes and result.estimates == plain(gyro_alone).estimates
    assert result.estimates[-1].tilt is None and rms(errors(result, "height", "up")[0]) < 6


@pytest.mark.parametrize(
    "altitude",
    [
        lambda *_: math.nan,
        lambda *_: 500.0,
        lambda true, t: true + 30 * (t % 23 > 15) + 100 * (t % 7 == 0),
        lambda true, t: true + 3 * math.sin(t / 7),
    ],
    ids=["NaN", "constant", "jumping", "drifting"],
)
def test_a_bad_altitude_leaves_the_horizontal_position_alone(altitude):
    def change(fix):
        return fix._replace(altitude=altitude(fix.altitude, fix.stamp / SECOND))

    scenario = replace(CAR, antenna_offset=(0.4, 0.0, 0.5))
    result, sound = run(drive(scenario), altered(drive(scenario), "fix", change)), plain(scenario)
    assert not result.codes and result.rmse(20, 60) < sound.rmse(20, 60) + 0.015
    assert result.worst(60, 80) < sound.worst(60, 80) + 1.5
    assert (result.estimates[-1].height is None) == math.isnan(altitude(0, 1))


def test_smoothing_closes_an_outage_in_three_dimensions():
    result = run(drive(CAR), record=True)
    smoothed = result.smoothed()
    assert smoothed.worst(60, 80) < min(0.5, result.worst(60, 80) / 2)
    for part, name in (("height", "up"), ("tilt", "pitch")):
        assert rms(errors(smoothed, part, name)[0]) < rms(errors(result, part, name)[0])


@pytest.mark.parametrize("form", FILTER_FORMS[1:-1])
def test_every_form_gives_the_same_track(form):
    short = replace(RTK, duration=12)
    result, usual = plain(short, filter_form=form), plain(short)
    assert result.status.model == "inertial" and np.abs(result.position - usual.position).max() < 1e-3

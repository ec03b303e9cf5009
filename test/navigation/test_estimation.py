"""What the filter learns, and what each kind of input does for it."""

from dataclasses import replace

import numpy as np
import pytest
from driving import altered, run, shifted
from scenes import Scene

from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Velocity
from kf_nav.core.results import Mode
from kf_nav.core.settings import FILTER_FORMS
from kf_nav.estimation.output import UNKNOWN_YAW
from kf_nav.offline.simulator import Scenario, simulate

BASE = Scenario(duration=100, fix_rate=2, speed_rate=10, gyro_rate=20, fix_sigma=0.5, outage=0)


def sampled(drive, rate):
    for stamp in range(0, round(drive.truth["t"][-1] * SECOND), SECOND // rate):
        yield stamp, float(drive.true("yaw", stamp / SECOND)), float(drive.true("speed", stamp / SECOND))


@pytest.mark.parametrize("sign", [1, -1], ids=["forwards", "in reverse"])
@pytest.mark.parametrize("seed", range(6))
def test_the_heading_is_found_from_any_direction(seed, sign):
    drive = simulate(replace(BASE, duration=25, seed=seed))
    result = run(drive, altered(drive, "speed", lambda m: m._replace(speed=sign * m.speed)))
    assert all(
        each.var_yaw == UNKNOWN_YAW and each.mode is Mode.FINDING_HEADING for each in result.estimates[:8]
    )
    assert result.estimates[-1].mode is Mode.TRACKING
    assert result.status.model == "vehicle"
    assert sign * np.cos(result.yaw_error[-1]) > np.cos(0.1)


def test_scale_bias_and_latency_are_learnt():
    scenario = replace(BASE, duration=300, odometer_scale=1.06, gyro_bias=-0.02, fix_latency=0.3)
    learnt = run(simulate(scenario)).status.calibration
    for name, tolerance in (("odometer_scale", 0.005), ("gyro_bias", 5e-4), ("fix_latency", 0.05)):
        assert learnt[name].value == pytest.approx(getattr(scenario, name), abs=tolerance)
        assert learnt[name].value == pytest.approx(getattr(scenario, name), abs=4 * learnt[name].sigma)


def test_the_pv_model_learns_scale_and_latency_too():
    scenario = replace(BASE, duration=200, cruise_speed=12, fix_rate=5, fix_sigma=0.05, fix_latency=0.15)
    status = run(simulate(scenario), model="pv").status
    assert status.model == "pv"
    assert status.calibration["odometer_scale"].value == pytest.approx(1.03, abs=0.01)
    assert status.calibration["fix_latency"].value == pytest.approx(0.15, abs=0.03)


def test_standstill_holds_position_and_heading_and_learns_the_bias():
    drive = simulate(replace(BASE, duration=400, gyro_bias=0.01))
    stop = next(
        t
        for t, speed in zip(drive.truth["t"], drive.truth["speed"], strict=True)
        if t > 20 and abs(speed) < 1e-9
    )
    random, stamps = np.random.default_rng(0), range(round(stop * SECOND), 200 * SECOND, SECOND // 10)
    parked = [Odometer(stamp, "speed", 0.0) for stamp in stamps]
    parked += [Gyro(stamp, "gyro", random.normal(0.01, 0.01)) for stamp in stamps]
    result = run(drive, [m for m in drive.measurements if m.stamp < stamps[0]] + parked)
    resting = result.during(stop + 30)  # Until then, the bias that it learns corrects the drive before.
    assert np.ptp(result.column("east")[resting]) + np.ptp(result.column("north")[resting]) < 0.1
    assert np.ptp(result.column("yaw")[resting]) < 0.01
    assert not result.column("speed")[resting].any()
    assert result.status.calibration["gyro_bias"].value == pytest.approx(0.01, abs=1.5e-3)


def test_turning_on_the_spot_with_the_antenna_off_centre_leaves_the_base_put():
    measurements, lever = [], 0.8 + 0.3j
    for tick in range(400):  # east for 10 s, then round and round
        stamp, yaw = tick * SECOND // 10, 0.05 * max(tick - 100.5, 0)
        antenna = 0.1 * min(tick, 100.5) + lever * np.exp(1j * yaw)
        measurements += [
            Odometer(stamp, "speed", float(tick <= 100), 0.5 * (tick > 100)),
            Gyro(stamp, "gyro", 0.5 * (tick > 100) + 1e-9),
            Fix(stamp, "fix", antenna.real, antenna.imag, (4e-4, 0.0, 4e-4), (lever.real, lever.imag, 0.0)),
        ]
    result = run(simulate(BASE), measurements)
    assert np.abs(result.position[result.during(11)] - 10.05).max() < 0.03


@pytest.mark.parametrize(("gyro_sigma", "wheel_sigma"), [(0.005, 0.3), (0.5, 0.005)], ids=["gyro", "wheels"])
def test_the_better_yaw_rate_counts_for_more(gyro_sigma, wheel_sigma):
    scenario = replace(BASE, gyro_sigma=gyro_sigma, wheel_yaw_rate_sigma=wheel_sigma, outage=20)
    both, poor_alone = [], []
    for drive in (simulate(replace(scenario, seed=seed)) for seed in range(4)):
        if gyro_sigma < wheel_sigma:
            poor = altered(drive, "gyro", lambda _: None)
        else:
            poor = altered(drive, "speed", lambda m: m._replace(yaw_rate=None))
        both.append(run(drive).rmse(60, 80))
        poor_alone.append(run(drive, poor).rmse(60, 80))
    assert np.mean(both) < 0.5 * np.mean(poor_alone)


def test_a_skid_steer_scale_is_learnt_from_the_gyro():
    drive = simulate(replace(BASE, wheel_yaw_rate_sigma=0.02, wheel_yaw_rate_scale=1.4))
    learnt = run(drive).status.calibration
    assert learnt["wheel_yaw_rate_scale"].value == pytest.approx(1.4, abs=0.05)
    assert learnt["gyro_scale"].value == pytest.approx(1.0, abs=0.015)


def test_reversing_is_followed_with_a_speed_that_has_no_sign():
    drive = simulate(replace(BASE, signed_speed=False, fix_sigma=0.05, fix_rate=5))
    result = run(drive)
    reversing = drive.true("speed", result.t) < -1.5
    assert reversing.sum() > 4
    assert (result.column("speed")[reversing] < 0).all()
    assert np.abs(result.yaw_error[result.during(15)]).max() < 0.1
    assert result.worst(15) < 0.5


@pytest.mark.parametrize(
    "sources", [("fix", "speed", "gyro"), ("fix", "speed"), ("fix", "gyro"), ("fix",)], ids=str
)
def test_a_heading_input_gives_the_heading_before_any_motion(sources):
    drive = simulate(replace(BASE, duration=40))
    headings = [Heading(stamp, "compass", yaw, 0.02**2) for stamp, yaw, _ in sampled(drive, 20)]
    result = run(drive, [m for m in drive.measurements if m.source in sources] + headings)
    assert np.abs(result.yaw_error[result.during(1, 30)]).max() < 0.1
    assert result.column("var_yaw")[result.during(1, 4)].max() < 0.01
    assert not result.codes


@pytest.mark.parametrize("sources", [("fix",), ("fix", "gyro"), ("fix", "speed", "gyro")], ids=str)
def test_a_receivers_velocity_is_used(sources):
    drive = simulate(replace(BASE, fix_sigma=3, fix_rate=1, outage=15))
    others = [m for m in drive.measurements if m.source in sources]
    velocities = [
        Velocity(stamp, "velocity", speed * np.cos(yaw), speed * np.sin(yaw), 0.05**2)
        for stamp, yaw, speed in sampled(drive, 5)
    ]
    aided, unaided = (run(drive, others + extra, fix_latency_sigma=0) for extra in (velocities, []))

    def drift(result):
        return abs(np.diff(result.error[result.during(60, 75)][[0, -1]])[0])

    assert drift(aided) < min(0.5, drift(unaided))


def test_a_velocity_that_is_late_is_learnt_to_be_and_does_not_drag_the_estimate_off():
    scene = Scene(0, [(4, 0, 0), *[(12, 12, 0), (6, 6, 0.3), (10, 14, 0), (6, 7, -0.3)] * 3], ease=1.5)
    late = np.interp(scene.t - 0.6, scene.t, scene.velocity * np.exp(1j * scene.yaw))
    velocities = [
        Velocity(round(t * SECOND), "velocity", each.real, each.imag)
        for t, each in zip(scene.t[::20].tolist(), late[::20].tolist(), strict=True)
    ]
    drive = scene.fixes(0.05, stated=1.5, lever=0j, rate=2).drive
    result = run(drive, drive.measurements + velocities)
    assert not result.codes and result.rmse(30) < 0.5


def test_a_good_receiver_is_not_spoilt_by_a_poor_one():
    good, poor = simulate(replace(BASE, fix_sigma=0.02)), simulate(replace(BASE, fix_sigma=3, fix_rate=1))
    second = [shifted(poor, 2.0)(m)._replace(source="phone") for m in poor.measurements if m.source == "fix"]
    result = run(good, altered(good, "fix", lambda _: None, 60) + second)
    assert result.rmse(15, 59) < 0.06
    assert result.estimates[-1].mode is Mode.TRACKING
    assert result.status.inputs["phone"].used == len(second)


def test_the_vehicle_model_can_be_forced_without_a_yaw_rate():
    result = run(
        simulate(replace(BASE, gyro_rate=0, duration=25, fix_sigma=0.05)),
        model="vehicle",
        correction_time=0.0,
    )
    assert result.status.model == "vehicle"
    assert result.rmse(10) < 0.2


@pytest.mark.parametrize("model", ["vehicle", "pv"])
def test_discrete_and_hybrid_propagation_agree(model):
    drive = simulate(BASE)
    discrete, hybrid = (
        run(drive, model=model, propagation=name, adapt_noise=False) for name in ("discrete", "hybrid")
    )
    difference = np.abs(discrete.position - hybrid.position).max()
    assert 0 < difference < 0.05 if model == "vehicle" else difference == 0  # With no turn, a chord is exact.


@pytest.mark.parametrize("model", ["auto", "pv"])
@pytest.mark.parametrize("form", FILTER_FORMS[1:-1])
def test_every_form_gives_the_defaults_track_to_a_millimetre(form, model):
    drive = simulate(replace(BASE, outage=15, wheel_yaw_rate_sigma=0.02))
    result = run(drive, model=model, filter_form=form)
    assert not result.codes
    assert np.abs(result.position - run(drive, model=model).position).max() < 1e-3

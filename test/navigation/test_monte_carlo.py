"""Default settings on many vehicles and sensors: better than the fixes, with a covariance that is honest."""

from dataclasses import replace

import numpy as np
import pytest
from driving import altered, run, shifted

from kf_nav.offline.simulator import Scenario, simulate

pytestmark = pytest.mark.sweep

BASE = Scenario(duration=120, fix_rate=2, speed_rate=10, gyro_rate=10)
RTK = replace(BASE, fix_sigma=0.02, fix_rate=5, speed_rate=20, gyro_rate=20, outage=0)
SCENARIOS = {
    "cart": BASE,
    "slow robot, phone": replace(BASE, cruise_speed=1, fix_sigma=4, fix_rate=1),
    "motorway": replace(BASE, cruise_speed=30, starts_moving=True, reverses=False),
    "1 Hz sensors": replace(BASE, fix_rate=1, speed_rate=1, gyro_rate=1),
    "200 Hz sensors": replace(BASE, duration=80, fix_rate=20, speed_rate=200, gyro_rate=200),
    "rtk car": replace(RTK, cruise_speed=30),
    "rtk robot, lever arm": replace(RTK, cruise_speed=1, antenna_offset=(0.5, -0.3, 0.0)),
    "rtk, late": replace(RTK, cruise_speed=10, fix_latency=0.12),
    "10 m, unstated": replace(BASE, cruise_speed=12, fix_sigma=10, stated_share=None, fix_rate=1),
    "overstated threefold": replace(BASE, fix_sigma=5, stated_share=1 / 3),
    "white errors": replace(BASE, lasting_share=0),
    "late by a second": replace(BASE, fix_rate=1, fix_latency=1.0),
    "steering, no gyro": replace(
        BASE, cruise_speed=10, gyro_rate=0, wheel_yaw_rate_sigma=0.03, wheel_yaw_rate_scale=1.2
    ),
    "speed without a sign": replace(BASE, signed_speed=False, fix_sigma=0.5),
    "no speed": replace(BASE, speed_rate=0),
    "no yaw rate": replace(BASE, gyro_rate=0),
    "no yaw rate, rtk": replace(RTK, gyro_rate=0),
    "fixes alone": replace(BASE, speed_rate=0, gyro_rate=0),
}
RUNS = 12


def drives(scenario, count=RUNS):
    return (simulate(replace(scenario, seed=seed)) for seed in range(count))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_covariance_is_honest_and_the_error_small(name):
    scenario = SCENARIOS[name]
    runs = [run(drive, period=1.0) for drive in drives(scenario)]
    assert 0.5 < np.mean([each.nees() for each in runs]) < 2
    assert not {code for each in runs for code in each.codes}
    error = rms([each.rmse(20, 0.6 * scenario.duration) for each in runs])
    if scenario.fix_sigma < 0.1:
        assert error < 0.08
    else:
        assert error < (1.1 if scenario.fix_latency == 0 else 1.5) * scenario.fix_sigma * np.sqrt(2)


@pytest.mark.parametrize("fault", ["spikes", "lost speed", "lost gyro"])
def test_the_covariance_stays_honest_through_faults(fault):
    def measurements(drive):
        if fault == "spikes":
            return altered(
                drive, "fix", lambda fix: fix if fix.stamp % 7 else shifted(drive, 25.0)(fix), start=5
            )
        return altered(drive, fault.split()[1], lambda _: None, 35, 60)

    assert 0.5 < np.mean([run(drive, measurements(drive), period=1.0).nees() for drive in drives(BASE)]) < 2


@pytest.mark.parametrize("cruise_speed", [10.0, 1.0], ids=["car", "robot"])
def test_speed_at_50_hz_improves_on_fixes_alone(cruise_speed):
    """Stop-and-go with turns, where the textbook speed update is several times worse than the raw fixes."""
    scenario = replace(
        BASE,
        duration=100,
        cruise_speed=cruise_speed,
        fix_rate=1,
        fix_sigma=2,
        lasting_share=0,
        outage=0,
        gyro_rate=0,
    )
    with_speed, alone = [], []
    for drive in drives(replace(scenario, speed_rate=50, odometer_scale=1.0), 50):
        with_speed.append(run(drive, period=1.0, model="pv"))
        alone.append(run(drive, altered(drive, "speed", lambda _: None), period=1.0, model="pv"))
    errors = [rms([each.rmse() for each in runs]) for runs in (with_speed, alone)]
    nees = np.mean([each.nees() for each in with_speed])
    print(f"RMSE {errors[0]:.2f} m with speed, {errors[1]:.2f} m without; NEES {nees:.2f}")
    assert errors[0] < errors[1] < 2 * np.sqrt(2)
    assert 0.5 < nees < 2


def test_smoothing_lowers_the_error_and_stays_honest():
    filtered = [run(drive, period=1.0, record=True) for drive in drives(BASE)]
    smoothed = [each.smoothed() for each in filtered]
    assert rms([each.rmse(0) for each in smoothed]) < 0.85 * rms([each.rmse(0) for each in filtered])
    assert 0.5 < np.mean([each.nees(0) for each in smoothed]) < 2
    assert rms([each.yaw_error[0] for each in smoothed]) < 0.15  # known in hindsight, even at rest

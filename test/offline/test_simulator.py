import numpy as np
import pytest

from kf_nav.offline.simulator import Scenario, simulate


def column(drive, source, name):
    return np.array([getattr(each, name) for each in drive.measurements if each.source == source])


def test_a_seed_gives_one_drive():
    first, again, other = (simulate(Scenario(duration=20, seed=seed)).measurements for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("seed", range(3))
def test_the_default_drive_turns_stops_reverses_and_has_an_outage(seed):
    drive = simulate(Scenario(seed=seed))
    speed = drive.truth["speed"]
    assert np.ptp(drive.truth["yaw"]) > 1
    assert np.mean(np.abs(speed[1000:]) < 1e-6) > 0.03
    assert speed.min() < -1
    assert np.diff(column(drive, "fix", "stamp")).max() == pytest.approx(15e9)


def test_the_sensors_have_the_errors_asked_for():
    scenario = Scenario(duration=3000, fix_rate=1, speed_rate=2, gyro_rate=2, outage=0)
    drive = simulate(scenario)
    true_speed = drive.true("speed", column(drive, "speed", "stamp") / 1e9)
    assert np.polyfit(true_speed, column(drive, "speed", "speed"), 1)[0] == pytest.approx(1.03, abs=0.002)
    gyro_error = column(drive, "gyro", "yaw_rate") - drive.true(
        "yaw_rate", column(drive, "gyro", "stamp") / 1e9
    )
    assert (gyro_error.mean(), gyro_error.std()) == pytest.approx((0.005, 0.01), rel=0.1)
    east = drive.map.to_map(column(drive, "fix", "latitude"), column(drive, "fix", "longitude"))[0]
    error = east - drive.true("east", column(drive, "fix", "stamp") / 1e9)
    assert error.std() == pytest.approx(1.5, rel=0.2)
    assert np.corrcoef(error[5:], error[:-5])[0, 1] == pytest.approx(0.8 * np.exp(-5 / 30), abs=0.12)

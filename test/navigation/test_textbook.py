"""speed_update: textbook is the published filter, and nothing else."""

import numpy as np
import pytest
from driving import run

from kf_nav.core.measurements import SECOND, Fix, GeoFix
from kf_nav.offline.simulator import Scenario, simulate

SETTINGS = {"speed_update": "textbook", "acceleration_psd": 0.8, "speed_sigma": 0.05}
FIXES_ONLY = Scenario(duration=90, fix_rate=1, speed_rate=0, gyro_rate=0, outage=0)


def plain_ekf(drive):
    """FilterPy's filter, with the matrices written out. Yields its state after each stamp."""
    kalman = pytest.importorskip("filterpy.kalman")
    ekf, last = None, 0
    for measurement in sorted(drive.measurements, key=lambda m: (m.stamp, isinstance(m, GeoFix))):
        is_fix = isinstance(measurement, GeoFix)
        position = np.array(drive.map.to_map(*measurement[2:4])) if is_fix else None
        if ekf is None:
            if is_fix:
                ekf = kalman.ExtendedKalmanFilter(4, 2)
                ekf.x, ekf.P = np.append(position, [0, 0]), np.diag([*measurement.covariance[::2], 225, 225])
            continue
        dt, last = (measurement.stamp - last) / SECOND, measurement.stamp
        ekf.F = np.kron([[1, dt], [0, 1]], np.eye(2))
        ekf.Q = 0.8 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
        ekf.predict()
        if is_fix:
            ekf.dim_z = 2
            ekf.update(
                position, lambda x: np.eye(2, 4), lambda x: x[:2], np.diag(measurement.covariance[::2])
            )
        elif ekf.x[2:].any():
            ekf.dim_z = 1
            ekf.update(
                np.array([abs(measurement.speed)]),
                lambda x: np.array([[0, 0, *x[2:] / np.hypot(*x[2:])]]),
                lambda x: np.array([np.hypot(*x[2:])]),
                np.array([[0.05**2]]),
            )
        yield measurement.stamp, (*ekf.x, ekf.P[0, 0], ekf.P[0, 1], ekf.P[1, 1])


@pytest.mark.parametrize("propagation", ["discrete", "hybrid"])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_an_independent_plain_ekf(seed, propagation):
    drive = simulate(Scenario(duration=90, seed=seed, fix_rate=1, speed_rate=2, gyro_rate=0))
    expected = dict(plain_ekf(drive))
    estimates = run(drive, propagation=propagation, **SETTINGS).estimates[1:]
    assert len(estimates) > 170
    for each in estimates:
        np.testing.assert_allclose((*each[1:5], *each[6:9]), expected[each.stamp], rtol=1e-9, atol=1e-9)


def test_at_odometry_rates_it_is_worse_than_the_raw_fixes():
    drive = simulate(
        Scenario(cruise_speed=10, fix_rate=1, fix_sigma=2, lasting_share=0, speed_rate=50, outage=0)
    )
    assert run(drive, **SETTINGS).rmse() > 1.5 * 2 * np.sqrt(2)


def test_steady_state_converges_on_the_default_form():
    drive = simulate(FIXES_ONLY)
    steady, default = run(drive, filter_form="steady_state", **SETTINGS), run(drive, **SETTINGS)
    difference = np.abs(steady.position - default.position)
    assert not steady.findings
    assert difference[:10].max() > 0.01
    assert difference[steady.during(30)].max() < 1e-3


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (Scenario(duration=30, gyro_rate=0), "linear measurement"),
        (Scenario(speed_rate=0, gyro_rate=0), "even steps"),
    ],
)
def test_steady_state_says_why_it_does_not_apply_and_goes_on(scenario, reason):
    drive = simulate(scenario)
    steady, default = run(drive, filter_form="steady_state", **SETTINGS), run(drive, **SETTINGS)
    assert [reason in finding.message for finding in steady.findings] == [True]
    assert abs(steady.position[-1] - default.position[-1]) < 1e-3


def test_it_smooths():
    filtered = run(simulate(FIXES_ONLY), record=True, **SETTINGS)
    assert filtered.smoothed().rmse() < filtered.rmse()
    assert isinstance(filtered.navigator.fix_records()[0].innovation[0], float)


def test_two_receivers_with_one_stamp_halve_the_variance():
    drive = simulate(FIXES_ONLY)
    fixes = [
        Fix(stamp, source, 0.0, 0.0, (4.0, 0.0, 4.0)) for stamp, source in ((0, "a"), (0, "b"), (1, "a"))
    ]
    assert run(drive, fixes, **SETTINGS).estimates[0].var_east == pytest.approx(2.0)

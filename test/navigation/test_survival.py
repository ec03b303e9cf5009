"""No sequence of messages makes the Navigator raise, or give a NaN or an indefinite covariance."""

import math
import random

import numpy as np
import pytest

from kf_nav.core.measurements import SECOND, Fix, GeoFix, Gyro, Heading, Odometer, Pose, Unusable, Velocity
from kf_nav.core.settings import FILTER_FORMS, Settings
from kf_nav.navigation.history import History
from kf_nav.navigation.navigator import Navigator
from kf_nav.offline.simulator import SIX_AXES, Scenario, simulate

NASTY = (
    0.0,
    -0.0,
    -1.0,
    1e-300,
    5e-324,
    1e-9,
    999.0,
    -999.0,
    1e7,
    1e12,
    1.8e308,
    math.inf,
    -math.inf,
    math.nan,
)


class Chaos:
    """A plausible drive, in which each value and stamp is replaced by a nasty one with some probability."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.share = self.random.choice((0.003, 0.03, 0.3))
        self.now = self.random.choice((0, 1_800_000_000 * SECOND))
        self.east = 0.0

    def is_struck(self):
        return self.random.random() < self.share

    def value(self, usual, sigma=0.0):
        return self.random.choice(NASTY) if self.is_struck() else self.random.gauss(usual, sigma)

    def tick(self):
        step = self.random.choice((0, 1, 10**6, 10**7, 10**8, 2 * 10**8))
        self.east += 2 * step / SECOND
        if self.is_struck() and self.random.random() < 0.05:
            step = self.random.choice((-SECOND // 2, -100 * SECOND, 30 * SECOND, 10**13, 10**17))
        self.now = max(self.now + step, 0)

    def measurement(self):
        stamp, value = self.now, self.value
        if self.is_struck():
            stamp = self.random.choice(
                (0, -5, 2**62, stamp - 3 * SECOND, stamp + SECOND // 2, stamp - 60 * SECOND)
            )
        source = self.random.choice("aab")
        covariance, lever = (value(1.0), value(0.0), value(1.0)), (value(0.3), value(0.0), value(1.0))
        axes = value(0, 0.01), value(0, 0.01), value(0, 0.1), value(0, 0.1), value(9.8, 0.1)
        return self.random.choice(
            (
                Fix(
                    stamp,
                    "fix" + source,
                    value(self.east, 1),
                    value(0, 1),
                    covariance,
                    lever,
                    value(0, 1),
                    value(4),
                ),
                GeoFix(
                    stamp, "gps", value(0.001), value(self.east / 111319, 1e-5), value(0), covariance, lever
                ),
                Odometer(
                    stamp,
                    "odom" + source,
                    value(2, 0.1),
                    self.random.choice((None, value(0, 0.01))),
                    value(0),
                ),
                Gyro(stamp, "imu" + source, value(0, 0.01), axes if source == "a" else None, lever),
                Velocity(stamp, "velocity", value(2, 0.1), value(0, 0.1), value(0.01), lever),
                Heading(stamp, "compass", value(0, 0.1), value(0.01)),
                Pose(
                    stamp, "amcl", value(5, 0.1), value(self.east, 0.1), value(1.6), covariance, value(0.01)
                ),
                Odometer(stamp, "lidar", value(2, 0.1), value(0, 0.01), value(0, 0.1), value(0.1), False),
                Unusable(stamp, "gps", "no fix"),
            )
        )

    def settings(self):
        choose = self.random.choice
        model, speed_update = choose(
            (("auto", "robust"),) * 3 + (("pv", "robust"), ("vehicle", "robust"), ("pv", "textbook"))
        )
        return Settings(
            model=model,
            speed_update=speed_update,
            filter_form=choose(
                FILTER_FORMS[:1] * 5 + FILTER_FORMS[: None if speed_update == "textbook" else -1]
            ),
            propagation=choose(("auto", "auto", "discrete")),
            outlier_probability=choose((0.99, 0.99, 1.0)),
            datum=choose(((), (0.001, 0.0))),
            history=1.0,
        )


@pytest.fixture
def restarts(monkeypatch):
    """The errors that made the filter start afresh, by its last step. A rewind meets the same one again."""
    errors, fail = {}, History._fail

    def noting(history, error):
        errors[history.engine.stamp] = error
        fail(history, error)

    monkeypatch.setattr(History, "_fail", noting)
    return errors


def assert_sound(estimate):
    assert np.isfinite(estimate[1:-4]).all(), estimate
    for part in filter(None, (estimate.height, estimate.tilt)):
        assert np.isfinite(part).all(), estimate
        assert all(value > 0 for name, value in part._asdict().items() if name.startswith("var_")), estimate
    assert min(estimate.var_east, estimate.var_north, estimate.var_yaw) > 0, estimate
    assert min(estimate.var_speed, estimate.var_sideways, estimate.var_yaw_rate) > 0, estimate
    assert abs(estimate.yaw) <= math.pi
    pose = np.array(
        [
            [estimate.var_east, estimate.cov_east_north, estimate.cov_east_yaw],
            [estimate.cov_east_north, estimate.var_north, estimate.cov_north_yaw],
            [estimate.cov_east_yaw, estimate.cov_north_yaw, estimate.var_yaw],
        ]
    )
    sigmas = np.sqrt(pose.diagonal())
    assert np.linalg.eigvalsh(pose / sigmas / sigmas[:, None])[0] > 0, estimate


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_arbitrary_values_while_the_inertial_model_runs(seed, restarts):
    chaos, navigator, inertial = Chaos(seed), Navigator(), 0
    chaos.share = (0.0003, 0.003, 0.03)[seed % 3]
    scenario = Scenario(20, seed, fix_sigma=0.1, speed_rate=10 * (seed % 2), starts_moving=True, **SIX_AXES)
    for each in simulate(scenario).measurements:
        if each.stamp > 5 * SECOND and isinstance(each, Gyro):
            each = each._replace(
                yaw_rate=chaos.value(each.yaw_rate), others=tuple(map(chaos.value, each.others))
            )
        elif isinstance(each, GeoFix):
            each = each._replace(altitude=chaos.value(each.altitude), var_up=chaos.value(0.04))
        navigator.add(each)
        if isinstance(each, GeoFix) and (estimate := navigator.estimate(each.stamp)):
            assert_sound(estimate)
            inertial += navigator.status(each.stamp).model == "inertial"
    assert inertial > 10 and estimate
    assert len(restarts) <= 1, restarts


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_arbitrary_messages(seed, restarts):
    chaos = Chaos(seed)
    navigator, has_clock, sound = Navigator(chaos.settings()), seed % 4 > 0, 0
    for _ in range(500):
        chaos.tick()
        navigator.add(chaos.measurement(), chaos.now if has_clock else None)
        if chaos.random.random() < 0.003:
            navigator.set_pose(
                chaos.now, 1e4, -3.0, 40.0, (chaos.value(1.0), chaos.value(0.0), 1.0), chaos.value(0.1)
            )
        if estimate := navigator.estimate(chaos.now):
            assert estimate.stamp == chaos.now
            assert_sound(estimate)
            sound += 1
    inputs = navigator.status(chaos.now).inputs.values()
    assert sum(each.used + sum(each.dropped.values()) for each in inputs) == 500
    assert sound > 100
    assert len(restarts) <= 2, restarts

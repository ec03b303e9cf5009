"""Drives that follow a script, for motion that the simulator's sound vehicle never makes."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from kf_nav.core.measurements import SECOND, Fix, Gyro, Heading, Odometer, Pose
from kf_nav.messages.estimates import quaternion_of
from kf_nav.messages.pose_odometry import PoseOdometry
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.simulator import DATUM, Drive

TICKS = 40  # per second


def rows(count, speed=0.5, seconds=16):
    """Up and down a field, with a half turn after each row."""
    return [
        part
        for row in range(count)
        for part in ((seconds, speed, 0), (4, speed / 3, (-1) ** row * np.pi / 4))
    ]


class Scene:
    """`script` lists (seconds, velocity as forward + i·left, yaw rate). Add sensors, then take `drive`."""

    def __init__(self, seed, script, ease=0.3, current=0j, ahead_of_axle=0.0):
        self.random = np.random.default_rng(seed)
        seconds, *rates = zip(*script, strict=True)
        ticks = np.round(np.multiply(seconds, TICKS)).astype(int)
        self.velocity, self.yaw_rate = (
            gaussian_filter1d(np.repeat(np.array(each, kind), ticks), ease * TICKS, mode="nearest")
            for each, kind in zip(rates, (complex, float), strict=True)
        )
        self.velocity += 1j * ahead_of_axle * self.yaw_rate
        self.t = np.arange(ticks.sum()) / TICKS
        self.yaw = self.random.uniform(-3, 3) + cumulative_trapezoid(self.yaw_rate, self.t, initial=0)
        self.position = cumulative_trapezoid(
            self.velocity * np.exp(1j * self.yaw) + current, self.t, initial=0
        )
        truth = {"t": self.t, "east": self.position.real, "north": self.position.imag, "yaw": self.yaw}
        self.drive = Drive([], truth, LocalMap(*DATUM))

    def between(self, start, end):
        return (start <= self.t) & (self.t < end)

    def _add(self, rate, make, *columns):
        stamps = np.arange(len(self.t)) * (SECOND // TICKS)
        picked = (
            np.broadcast_to(each, self.t.shape)[:: TICKS // rate].tolist() for each in (stamps, *columns)
        )
        self.drive.measurements.extend(filter(None, map(make, *picked)))
        return self

    def fixes(
        self, sigma=0.015, stated=None, extra=0j, white=0.4, lever=0.4 + 0j, rate=5, heard=True, name="fix"
    ):
        """The error is `sigma`, part white and part lasting, plus `extra`. A `stated` of 0 states nothing."""
        fresh, shocks = self.random.normal(size=(2, len(self.t), 2)) @ (1, 1j)
        kept = np.exp(-1 / (25 * TICKS))
        shocks[1:] *= np.sqrt(1 - kept**2)
        error = sigma * (white * fresh + np.sqrt(1 - white**2) * lfilter([1], [1, -kept], shocks)) + extra

        def make(stamp, place, said, is_heard):
            covariance = (said**2, 0.0, said**2) if said else None
            return is_heard and Fix(
                stamp, name, place.real, place.imag, covariance, (lever.real, lever.imag, 0.0)
            )

        places = self.position + lever * np.exp(1j * self.yaw) + error
        return self._add(rate, make, places, sigma if stated is None else stated, heard)

    def wheels(self, velocity=None, turns=None):
        """They read 2 % high. `velocity` is what they turn at, by default the truth.

        They give a yaw rate if `turns` is one, or is True for the truth.
        """
        velocity = self.velocity if velocity is None else velocity + 0j
        is_moving = abs(velocity) > 1e-3
        noise = self.random.normal(0, 0.01, len(self.t)) * is_moving
        if turns is not None:
            turns = (self.yaw_rate if turns is True else turns) + self.random.normal(0, 0.01, len(self.t))
            turns *= is_moving

        def make(stamp, velocity, yaw_rate):
            return Odometer(stamp, "speed", velocity.real, yaw_rate, velocity.imag)

        return self._add(10, make, 1.02 * velocity + noise, turns)

    def gyro(self, extra=0.0):
        rates = self.yaw_rate + extra + self.random.normal(0.003, 0.003, len(self.t))
        return self._add(20, lambda stamp, rate: Gyro(stamp, "gyro", rate), rates)

    def imu(self):
        """On level ground."""
        push = np.gradient(self.velocity, self.t) + 1j * self.yaw_rate * self.velocity
        noise = self.random.normal(
            (0.002, -0.002, 0.003, 0.05, 0.1, 9.8), np.repeat((0.003, 0.05), 3), (len(push), 6)
        ).T
        axes = *noise[:2], push.real + noise[3], push.imag + noise[4], noise[5]
        return self._add(
            20,
            lambda stamp, rate, *others: Gyro(stamp, "gyro", rate, others),
            self.yaw_rate + noise[2],
            *axes,
        )

    def lidar(self, stuck=False, turns=True):
        """A pose-only odometry in a frame of its own. While it is `stuck`, it sees no forward motion."""
        noise = self.random.normal(size=(len(self.t), 2)) @ (0.03, 0.03j)
        yaw_rate = self.yaw_rate if turns else np.where(stuck, 0, self.yaw_rate)
        yaw = cumulative_trapezoid(yaw_rate + self.random.normal(0, 0.004, len(self.t)), self.t, initial=0)
        seen = (np.where(stuck, 0, self.velocity) + noise) * np.exp(1j * yaw)
        odometry = PoseOdometry("lidar")

        def make(stamp, place, yaw):
            return odometry.add(stamp, (place.real, place.imag, 0.0), quaternion_of(yaw, 0.0, 0.0))

        return self._add(10, make, cumulative_trapezoid(seen, self.t, initial=0), yaw)

    def localiser(self, origin=0j, turn=0.0, extra=0j, heard=True, sigma=0.05):
        """Its frame lies at `origin` in the map, turned by `turn`."""
        noise = self.random.normal(size=(len(self.t), 2)) @ (sigma, 1j * sigma)
        places = (self.position + noise + extra - origin) * np.exp(-1j * turn)
        yaws = self.yaw - turn + self.random.normal(0, 0.01, len(self.t))

        def make(stamp, place, yaw, is_heard):
            covariance = sigma**2, 0.0, sigma**2
            return is_heard and Pose(stamp, "amcl", place.real, place.imag, yaw, covariance, 0.01**2)

        return self._add(2, make, places, yaws, heard)

    def heading(self, sigma=0.01, extra=0.0):
        yaws = self.yaw + extra + self.random.normal(0, sigma, len(self.t))
        return self._add(5, lambda stamp, yaw: Heading(stamp, "heading", yaw, sigma**2), yaws)

"""Seeded drives with truth: turns, stops, reversing, an outage, and sensors with their usual errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from kf_nav.core.measurements import NO_LEVER, SECOND, GeoFix, Gyro, Lever, Measurement, Odometer
from kf_nav.navigation.geodesy import LocalMap
from kf_nav.offline.terrain import Table, attitudes, felt, lay_on_hills

TRUTH_RATE = 100.0  # Hz
DATUM = (48.0, 11.0, 500.0)


@dataclass(frozen=True)
class Scenario:
    """A vehicle and its sensors, in SI units. A rate of 0 Hz leaves that sensor out."""

    duration: float = 120.0
    seed: int = 0
    cruise_speed: float = 4.0
    reverses: bool = True
    starts_moving: bool = False
    grade: float = 0.0  # of the steepest hills; on level ground the fixes repeat one altitude

    fix_rate: float = 5.0
    fix_sigma: float = 1.5  # per axis, white and lasting errors together
    lasting_share: float = 0.8  # of the fix's variance
    fix_correlation_time: float = 30.0
    stated_share: float | None = 1.0  # the sigma that the receiver states over the true one; None states none
    fix_latency: float = 0.0
    antenna_offset: Lever = NO_LEVER
    outage: float = 15.0  # seconds without fixes, from 60 % of the drive on; at most a fifth of it

    speed_rate: float = 20.0
    speed_sigma: float = 0.05
    odometer_scale: float = 1.03
    signed_speed: bool = True
    wheel_yaw_rate_sigma: float | None = None  # None: the wheels give no yaw rate
    wheel_yaw_rate_scale: float = 1.0

    gyro_rate: float = 50.0
    gyro_sigma: float = 0.01
    gyro_bias: float = 0.005
    accelerometer_sigma: float | None = (
        None  # None: the IMU has only a yaw rate, and the next three are unused
    )
    accelerometer_bias: float = 0.1  # its sigma; the rates of roll and pitch have gyro_bias for theirs
    imu_rpy: tuple[float, float, float] = (0.0, 0.0, 0.0)  # which nobody is told
    imu_lag: float = 0.0


SIX_AXES: dict[str, Any] = {"grade": 0.1, "accelerometer_sigma": 0.1, "imu_rpy": (0.01, -0.03, 0.02)}
"""What puts a Scenario on hills, with a whole IMU that is mounted by eye."""


@dataclass(frozen=True)
class Drive:
    measurements: list[Measurement]  # in time order, from the sources fix, speed and gyro
    truth: Table  # t, east, north, up, lat, lon, yaw (unwrapped), pitch, roll, speed, yaw_rate
    map: LocalMap

    def true(self, name: str, times: np.ndarray) -> np.ndarray:
        """One column of the truth at any times."""
        return np.interp(times, self.truth["t"], self.truth[name])


def simulate(scenario: Scenario) -> Drive:
    route, fixes, wheels, gyro = map(np.random.default_rng, np.random.SeedSequence(scenario.seed).spawn(4))
    local_map = LocalMap(*DATUM)
    truth = _drive_route(scenario, route)
    lay_on_hills(truth, scenario.grade, 8 * scenario.cruise_speed, route)
    truth["lat"], truth["lon"] = local_map.to_geodetic(truth["east"], truth["north"])
    drive = Drive([], truth, local_map)
    drive.measurements.extend(_fixes(scenario, drive, fixes))
    drive.measurements.extend(_odometer(scenario, drive, wheels))
    drive.measurements.extend(_gyro(scenario, drive, gyro))
    drive.measurements.sort(key=lambda measurement: measurement.stamp)
    return drive


def _drive_route(scenario: Scenario, random: np.random.Generator) -> Table:
    """Follow a plan of speeds and curvatures as a driver would, easing into each."""
    t = np.arange(math.ceil(scenario.duration * TRUTH_RATE) + 1) / TRUTH_RATE
    lengths, speeds, curvatures = np.array(_plan(scenario, random)).T
    part = np.searchsorted(np.cumsum(lengths), t, side="right")
    speed = _ease(speeds[part], _easing_time(scenario))
    yaw_rate = speed * _ease(curvatures[part], 1.5)
    yaw = random.uniform(-math.pi, math.pi) + cumulative_trapezoid(yaw_rate, t, initial=0)
    position = cumulative_trapezoid(speed * np.exp(1j * yaw), t, initial=0)
    columns = t, position.real, position.imag, yaw, speed, yaw_rate
    return dict(zip(("t", "east", "north", "yaw", "speed", "yaw_rate"), columns, strict=True))


def _plan(scenario: Scenario, random: np.random.Generator) -> list[tuple[float, float, float]]:
    """Parts of (seconds, speed, curvature): bends, straights, stops, and reversing at every other."""
    cruise, easing = scenario.cruise_speed, _easing_time(scenario)
    plan = [] if scenario.starts_moving else [(4.0, 0.0, 0.0)]
    reverse = scenario.reverses
    while sum(part[0] for part in plan) <= scenario.duration + 1:
        for _ in range(2):
            speed = cruise * random.uniform(0.7, 1.1)
            yaw_rate = random.choice([-1, 1]) * random.uniform(0.5, 1.0) * min(0.5, 2.5 / speed)
            plan += [
                (easing + random.uniform(4, 10), speed, 0.0),
                (random.uniform(3, 6), speed, yaw_rate / speed),
            ]
        plan += [(3.0, speed, 0.0), (easing + random.uniform(3, 6), 0.0, 0.0)]
        if reverse:
            plan += [
                (random.uniform(4, 7), -min(0.5 * cruise, 2.0), random.uniform(-0.1, 0.1)),
                (easing + 2, 0, 0),
            ]
        reverse = scenario.reverses and not reverse
    return plan


def _easing_time(scenario: Scenario) -> float:
    return max(1.5, scenario.cruise_speed / 1.5)


def _ease(steps: np.ndarray, seconds: float) -> np.ndarray:
    window = np.hanning(round(seconds * TRUTH_RATE))
    return np.convolve(np.pad(steps, (len(window) - 1, 0), "edge"), window / window.sum(), "valid")


def _sample_times(scenario: Scenario, rate: float) -> tuple[list[int], np.ndarray]:
    count = math.floor(scenario.duration * rate) + 1 if rate else 0
    stamps = [round(index * SECOND / rate) for index in range(count)]
    return stamps, np.array(stamps) / SECOND


def _fixes(scenario: Scenario, drive: Drive, random: np.random.Generator) -> list[GeoFix]:
    stamps, t = _sample_times(scenario, scenario.fix_rate)
    then = t - scenario.fix_latency
    reach = attitudes(drive.truth, then).apply(scenario.antenna_offset)
    antenna = drive.true("east", then) + reach[:, 0] + 1j * (drive.true("north", then) + reach[:, 1])
    antenna += _fix_errors(scenario, len(t), random)
    altitudes = DATUM[2] + drive.true("up", then) + reach[:, 2]
    if scenario.grade:
        altitudes += 2 * _fix_errors(scenario, len(t), random).real

    covariance = None
    if scenario.stated_share is not None:
        variance = (scenario.stated_share * scenario.fix_sigma) ** 2
        covariance = (variance, 0.0, variance)
    since_outage = t - 0.6 * scenario.duration
    heard = (since_outage <= 0) | (since_outage >= min(scenario.outage, scenario.duration / 5))
    latitude, longitude = drive.map.to_geodetic(antenna.real, antenna.imag)
    return [
        GeoFix(stamp, "fix", lat, lon, altitude, covariance, scenario.antenna_offset)
        for stamp, lat, lon, altitude, is_heard in zip(
            stamps, latitude.tolist(), longitude.tolist(), altitudes.tolist(), heard, strict=True
        )
        if is_heard
    ]


def _fix_errors(scenario: Scenario, count: int, random: np.random.Generator) -> np.ndarray:
    white, shocks = random.normal(size=(2, count)) + 1j * random.normal(size=(2, count))
    memory = math.exp(-1 / (scenario.fix_rate * scenario.fix_correlation_time))
    shocks[1:] *= math.sqrt(1 - memory**2)
    lasting, share = lfilter([1.0], [1.0, -memory], shocks), scenario.lasting_share
    return scenario.fix_sigma * (math.sqrt(share) * lasting + math.sqrt(1 - share) * white)


def _odometer(scenario: Scenario, drive: Drive, random: np.random.Generator) -> list[Odometer]:
    stamps, t = _sample_times(scenario, scenario.speed_rate)
    speed = scenario.odometer_scale * drive.true("speed", t) + random.normal(0, scenario.speed_sigma, len(t))
    speeds = (speed if scenario.signed_speed else np.abs(speed)).tolist()
    yaw_rates = [None] * len(t)
    if scenario.wheel_yaw_rate_sigma is not None:
        noise = random.normal(0, scenario.wheel_yaw_rate_sigma, len(t))
        yaw_rates = (scenario.wheel_yaw_rate_scale * drive.true("yaw_rate", t) + noise).tolist()
    rows = zip(stamps, speeds, yaw_rates, strict=True)
    return [Odometer(stamp, "speed", reading, yaw_rate) for stamp, reading, yaw_rate in rows]


def _gyro(scenario: Scenario, drive: Drive, random: np.random.Generator) -> list[Gyro]:
    stamps, t = _sample_times(scenario, scenario.gyro_rate)
    errors = random.normal(scenario.gyro_bias, scenario.gyro_sigma, len(t))
    if scenario.accelerometer_sigma is None:
        readings = (felt(drive.truth, t)[0][:, 2] + errors).tolist()
        return [Gyro(stamp, "gyro", rate) for stamp, rate in zip(stamps, readings, strict=True)]
    to_imu = Rotation.from_euler("xyz", scenario.imu_rpy).inv()
    rates, forces = map(to_imu.apply, felt(drive.truth, t - scenario.imu_lag))
    biases = random.normal(0, np.repeat((scenario.gyro_bias, scenario.accelerometer_bias), (2, 3)))
    sigmas = np.repeat((scenario.gyro_sigma, scenario.accelerometer_sigma), (2, 3))
    others = np.hstack((rates[:, :2], forces)) + random.normal(biases, sigmas, (len(t), 5))
    rows = zip(stamps, (rates[:, 2] + errors).tolist(), others.tolist(), strict=True)
    return [Gyro(stamp, "gyro", rate, tuple(rest)) for stamp, rate, rest in rows]

"""From raw readings to one speed and one yaw rate, through each sensor's learnt scale and bias."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kf_nav.core.results import Learnt
from kf_nav.core.settings import Settings
from kf_nav.estimation.channel import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.estimation.odometry import Reading
from kf_nav.estimation.state import HOUR, Key, State
from kf_nav.filters.factors import Array
from kf_nav.models.rate_sensor import true_rate

# The name, sigma and correlation time of each kind of channel's scale error and bias. None is a sigma that
# has a setting.
_Error = tuple[str, float | None, float]
_SCALES: dict[str, _Error] = {
    SPEED: ("odometer_scale", None, 50 * HOUR),  # tyre wear, load, a wrong wheel radius
    GYRO: ("gyro_scale", 0.004, 10 * HOUR),
    WHEEL_YAW_RATE: ("wheel_yaw_rate_scale", 0.2, HOUR),  # skid steering, understeer
}
_BIASES: dict[str, _Error] = {
    GYRO: ("gyro_bias", None, 100 * HOUR),
    WHEEL_YAW_RATE: ("wheel_curvature", 0.005, HOUR),  # rad/m
}
WANDER = ("", "yaw_rate_wander")  # a passing bias of the yaw rate in use, whose size the regime sets
_WHEEL_YAW_DRIFT = 0.01  # rad/√m, from bumps and slip
_WHEEL_TURN_DRIFT = 0.1  # rad/√s for each rad/s, from scrubbing in turns
_WILDEST_SCALE = 3.0  # its logarithm
_LARGEST_BIAS = 0.1  # rad/s


class Rate(NamedTuple):
    """A calibrated velocity in the body frame, or a yaw rate, as its mean over a step."""

    reading: Reading
    values: Array  # for each mode, as are the gains
    gains: Array  # true = gain·reading + offset
    gradient: list[tuple[int, Any]]  # derivatives by index into the state, the scale's first
    variance: float


class Senses(NamedTuple):
    """What is measured over a step: the best speed and the best yaw rate, and whether there is a heading."""

    speed: Reading | None = None
    turn: Reading | None = None
    has_heading: bool = False
    has_sign: bool = False  # whether the speed is known to go negative in reverse
    is_at_rest: bool = False


def best_of(readings: list[Reading], dt: float) -> tuple[Reading | None, Reading | None]:
    """The speed and the yaw rate that drift least. Wheels can slip, so a gyro is favoured."""

    def drift(reading: Reading) -> float:
        return reading.variance * dt + _WHEEL_YAW_DRIFT**2 * (reading.key[1] == WHEEL_YAW_RATE)

    speeds, turns = _by_rate(readings)
    return min(speeds, key=drift, default=None), min(turns, key=drift, default=None)


def calibrated(state: State, reading: Reading, speed: float, dt: float, settings: Settings) -> Rate:
    source, kind = reading.key
    variance, bias_gain, nominal_bias = reading.variance, 1.0, 0.0
    if kind == GYRO:
        nominal_bias = settings.gyro_bias
    elif kind == WHEEL_YAW_RATE:
        bias_gain = speed
        variance += (_WHEEL_YAW_DRIFT**2 * abs(speed) + (_WHEEL_TURN_DRIFT * abs(reading.value)) ** 2) / dt
    scale = _index(state, source, _SCALES[kind], settings)
    bias = _index(state, source, _BIASES[kind], settings) if kind in _BIASES else None
    means = state.bank.means
    if abs(means.item(0, scale)) > _WILDEST_SCALE:
        raise ArithmeticError(f"the scale of {source} has run away")
    values, gains, by_bias = true_rate(
        reading.value, means[:, scale], nominal_bias + means[:, bias] if bias else 0.0, bias_gain
    )
    is_clear = abs(values.item(0)) ** 2 > 4 * reading.scatter  # Regressing on noise would bias the scale.
    gradient = [(scale, values * -float(is_clear)), *([(bias, by_bias)] if bias else [])]
    return Rate(reading, values, gains, gradient, variance)


def rests(state: State, readings: list[Reading], seems_still: bool, dt: float, settings: Settings) -> bool:
    """Whether the wheels, or else the IMU, stand still and nothing turns. Each gyro then reads its bias."""
    speeds, turns = _by_rate(readings)
    if not ((speeds or seems_still) and all(each.is_zero for each in readings if each.key[1] != GYRO)):
        return False
    for reading in turns:
        if reading.key[1] == GYRO:
            rate = calibrated(state, reading, 0.0, dt, settings)
            bias = rate.gradient[1][0]
            explained = 10 * reading.scatter + 25 * state.bank.covariance.item(bias, bias)
            if state.bank.weights.dot(rate.values) ** 2 > min(explained, _LARGEST_BIAS**2):
                return False
            state.update(-rate.values, state.row(None, rate.gradient[1:]), math.sqrt(reading.scatter))
    return True


def compare_sensors(state: State, readings: list[Reading], dt: float, settings: Settings) -> None:
    """Two sensors of one rate must agree, which teaches their errors. One can then stand in for the other."""
    groups = _by_rate(readings)
    speed = groups[0][0].value.real if groups[0] else 0.0
    for group in groups:
        for reading in group[1:]:
            one, other = (
                calibrated(state, each._replace(value=each.value.real), speed, dt, settings)
                for each in (group[0], reading)
            )
            sigma = math.sqrt(one.variance + other.variance + one.reading.scatter + other.reading.scatter)
            # Both scales get the same slope, and one that neither sensor's noise alone can bias.
            common = (one.values + other.values) / 2
            slope = -common * (abs(common.item(0)) > sigma)
            rows = [
                state.row(None, [(each.gradient[0][0], slope), *each.gradient[1:]]) for each in (one, other)
            ]
            state.update(other.values - one.values, rows[0] - rows[1], sigma)


def learnt(state: State, settings: Settings) -> dict[str, Learnt]:
    """The calibration by name. A second sensor of a kind has its source in the name."""
    result: dict[str, Learnt] = {}
    for (source, name), value in learnt_errors(state, settings):
        result[f"{name} ({source})" if name in result else name] = value
    return result


def learnt_errors(state: State, settings: Settings) -> Iterator[tuple[Key, Learnt]]:
    """In the terms of the settings."""
    nominals = {name: getattr(settings, name) for name in ("odometer_scale", "gyro_bias", "fix_latency")}
    nominals |= {"gyro_scale": 1.0, "wheel_yaw_rate_scale": 1.0, "wheel_curvature": 0.0, "imu_lag": 0.0}
    mean, sigmas = state.bank.mean.tolist(), np.sqrt(state.bank.covariance.diagonal()).tolist()
    for key, index in state.indices.items():
        if "scale" in key[1]:
            scale = nominals[key[1]] * math.exp(mean[index])
            yield key, Learnt(scale, scale * sigmas[index])
        elif key[1] in nominals:
            yield key, Learnt(nominals[key[1]] + mean[index], sigmas[index])


def _index(state: State, source: str, error: _Error, settings: Settings) -> int:
    name, sigma, time = error
    return state.indices.get((source, name)) or state.error(
        (source, name), sigma or getattr(settings, name + "_sigma"), time
    )


def _by_rate(readings: list[Reading]) -> tuple[list[Reading], list[Reading]]:
    speeds = [reading for reading in readings if reading.key[1] == SPEED]
    return speeds, [reading for reading in readings if reading.key[1] != SPEED]

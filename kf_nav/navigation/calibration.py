"""From raw readings to one speed and one yaw rate, through each sensor's learnt scale and bias."""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.models.rate_sensor import true_rate
from kf_nav.navigation.channel import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.navigation.odometry import Reading
from kf_nav.navigation.results import Learnt
from kf_nav.navigation.settings import Settings
from kf_nav.navigation.state import Key, State

HOUR = 3600.0

# The name, sigma and correlation time of each kind of channel's scale error and bias.
_SCALES = {
    SPEED: ("odometer_scale", 0.05, 10 * HOUR),  # tyre wear, load, a wrong wheel radius
    GYRO: ("gyro_scale", 0.01, 10 * HOUR),
    WHEEL_YAW_RATE: ("wheel_yaw_rate_scale", 0.2, HOUR),  # skid steering, understeer
}
_BIASES = {
    GYRO: ("gyro_bias", 0.01, 10 * HOUR),  # rad/s
    WHEEL_YAW_RATE: ("wheel_curvature", 0.01, HOUR),  # rad/m
}
_WHEEL_YAW_DRIFT = 0.01  # rad/√m, from bumps and slip
_WHEEL_TURN_DRIFT = 0.1  # rad/√s for each rad/s, from scrubbing in turns
_LARGEST_BIAS = 0.1  # rad/s


class Rate(NamedTuple):
    """A calibrated speed or yaw rate, as its mean over a step."""

    value: float
    variance: float
    gradient: tuple[tuple[int, float], ...]  # the value's derivatives, by index into the state
    reading: Reading  # of the sensor that counts most
    gain: float  # true = gain·reading + offset, for that sensor's newer samples
    offset: float


def calibrated_rates(
    state: State, readings: list[Reading], dt: float, settings: Settings, direction: float
) -> tuple[Rate | None, Rate | None]:
    """The speed and the yaw rate over a step. Comparing sensors, and standing still, teach their errors."""
    speeds = [reading for reading in readings if reading.key[1] == SPEED]
    turns = [reading for reading in readings if reading.key[1] != SPEED]
    if speeds and all(reading.is_zero for reading in speeds) and _learn_at_rest(state, turns, dt, settings):
        return _zero(speeds[0]), _zero(turns[0]) if turns else None
    speed = _fused(state, speeds, 0.0, dt, settings)
    if speed and direction < 0:
        gradient = tuple((index, -slope) for index, slope in speed.gradient)
        speed = speed._replace(value=-speed.value, gradient=gradient, gain=-speed.gain)
    return speed, _fused(state, turns, speed.value if speed else 0.0, dt, settings)


def learnt(state: State, settings: Settings) -> dict[str, Learnt]:
    """The calibration in the terms of the settings. A second sensor of a kind has its source in the name."""
    terms = {name: (1.0, 1.0) for name, *_ in _SCALES.values()} | {
        "odometer_scale": (settings.odometer_scale, settings.odometer_scale),
        "gyro_bias": (settings.gyro_bias, 1.0),
        "wheel_curvature": (0.0, 1.0),
        "fix_latency": (settings.fix_latency, 1.0),
    }
    mean, variances = state.mean.tolist(), state.belief.covariance.diagonal().tolist()
    result: dict[str, Learnt] = {}
    for (source, name), index in state.indices.items():
        if name in terms:
            nominal, unit = terms[name]
            label = f"{name} ({source})" if name in result else name
            result[label] = Learnt(nominal + unit * mean[index], unit * math.sqrt(max(variances[index], 0.0)))
    return result


def _zero(reading: Reading) -> Rate:
    return Rate(0.0, 0.0, (), reading, 0.0, 0.0)


def _learn_at_rest(state: State, turns: list[Reading], dt: float, settings: Settings) -> bool:
    """With the wheels stopped: whether the vehicle is not turning either. If so, a gyro reads its bias."""
    wheels = [reading for reading in turns if reading.key[1] == WHEEL_YAW_RATE]
    if not all(reading.is_zero for reading in wheels):
        return False
    for reading in turns:
        if reading.key[1] == GYRO:
            rate = _calibrated(state, reading, 0.0, dt, settings)
            jacobian = _row(state, rate.gradient[1:])
            explained = 10 * (rate.variance + state.belief.spread(jacobian)[0, 0])
            if rate.value**2 > (_LARGEST_BIAS**2 if wheels else min(explained, _LARGEST_BIAS**2)):
                return False
            state.update_softly(np.array([-rate.value]), jacobian, math.sqrt(rate.variance))
    return True


def _fused(state: State, readings: list[Reading], speed: float, dt: float, settings: Settings) -> Rate | None:
    """The inverse-variance mean. Its noise is independent of the differences, which update the state."""
    rates = [_calibrated(state, reading, speed, dt, settings) for reading in readings]
    if len(rates) < 2:
        return rates[0] if rates else None
    best, *others = sorted(rates, key=lambda rate: rate.variance)
    for other in others:
        jacobian = _row(state, other.gradient) - _row(state, best.gradient)
        state.update_softly(
            np.array([best.value - other.value]), jacobian, math.sqrt(best.variance + other.variance)
        )
    rates = [_calibrated(state, rate.reading, speed, dt, settings) for rate in (best, *others)]
    variance = 1 / sum(1 / rate.variance for rate in rates)
    value = variance * sum(rate.value / rate.variance for rate in rates)
    gradient = tuple(
        (index, slope * variance / rate.variance) for rate in rates for index, slope in rate.gradient
    )
    return Rate(value, variance, gradient, *rates[0][3:])


def _calibrated(state: State, reading: Reading, speed: float, dt: float, settings: Settings) -> Rate:
    source, kind = reading.key
    value, variance, bias_gain, nominal_bias = reading.value, reading.variance, 1.0, 0.0
    if kind == GYRO:
        nominal_bias = settings.gyro_bias
    elif kind == WHEEL_YAW_RATE:
        bias_gain = speed
        variance += (_WHEEL_YAW_DRIFT**2 * abs(speed) + (_WHEEL_TURN_DRIFT * value) ** 2) / dt
    scale = _index(state, source, _SCALES[kind])
    bias = _index(state, source, _BIASES[kind]) if kind in _BIASES else None
    mean = state.mean
    total_bias = 0.0 if bias is None else nominal_bias + mean.item(bias)
    rate, by_scale, by_bias = true_rate(value, mean.item(scale), total_bias, bias_gain)
    gain = true_rate(1.0, mean.item(scale), 0.0, 0.0)[0]
    if rate * rate < 4 * reading.variance:
        by_scale = 0.0  # Regressing on mere noise would bias the scale.
    gradient = ((scale, by_scale),) if bias is None else ((scale, by_scale), (bias, by_bias))
    return Rate(rate, variance, gradient, reading, gain, rate - gain * value)


def _index(state: State, source: str, error: tuple[str, float, float]) -> int:
    key: Key = (source, error[0])
    return state.error_index(key, error[1], error[2])


def _row(state: State, gradient: tuple[tuple[int, float], ...]) -> np.ndarray:
    row = np.zeros((1, len(state.mean)))
    for index, slope in gradient:
        row[0, index] = slope
    return row

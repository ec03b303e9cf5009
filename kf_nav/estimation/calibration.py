"""From raw readings to one speed and one yaw rate, through each sensor's learnt scale and bias."""

import math
from typing import NamedTuple

import numpy as np

from kf_nav.core.results import Learnt
from kf_nav.core.settings import Settings
from kf_nav.estimation.channel import GYRO, SPEED, WHEEL_YAW_RATE
from kf_nav.estimation.odometry import Reading
from kf_nav.estimation.state import State
from kf_nav.models.rate_sensor import true_rate

HOUR = 3600.0

# The name, sigma and correlation time of each kind of channel's scale error and bias. None is a sigma that
# has a setting.
_Error = tuple[str, float | None, float]
_SCALES: dict[str, _Error] = {
    SPEED: ("odometer_scale", None, 200 * HOUR),  # tyre wear, load, a wrong wheel radius
    GYRO: ("gyro_scale", 0.01, 10 * HOUR),
    WHEEL_YAW_RATE: ("wheel_yaw_rate_scale", 0.2, HOUR),  # skid steering, understeer
}
_BIASES: dict[str, _Error] = {
    GYRO: ("gyro_bias", None, 100 * HOUR),
    WHEEL_YAW_RATE: ("wheel_curvature", 0.005, HOUR),  # rad/m
}
_WHEEL_YAW_DRIFT = 0.01  # rad/√m, from bumps and slip
_WHEEL_TURN_DRIFT = 0.1  # rad/√s for each rad/s, from scrubbing in turns
_WILDEST_SCALE = 3.0  # its logarithm
_LARGEST_BIAS = 0.1  # rad/s


class Rate(NamedTuple):
    """A calibrated speed or yaw rate, as its mean over a step."""

    value: float
    variance: float
    gradient: tuple[tuple[int, float], ...]  # the value's derivatives, by index into the state
    reading: Reading  # of the sensor that counts most
    gain: float  # true = gain·reading + offset, for that sensor's newer samples
    offset: float

    @property
    def is_at_rest(self) -> bool:
        return not self.gain

    def negated(self) -> "Rate":
        gradient = tuple((index, -slope) for index, slope in self.gradient)
        return Rate(-self.value, self.variance, gradient, self.reading, -self.gain, -self.offset)


def calibrated_rates(
    state: State, readings: list[Reading], dt: float, settings: Settings, direction: float
) -> tuple[Rate | None, Rate | None]:
    """The speed and the yaw rate over a step. `direction` is −1 to take the speed as backwards."""
    speeds = [reading for reading in readings if reading.key[1] == SPEED]
    turns = [reading for reading in readings if reading.key[1] != SPEED]
    if speeds and all(reading.is_zero for reading in speeds) and _learn_at_rest(state, turns, dt, settings):
        return _zero(speeds[0]), _zero(turns[0]) if turns else None
    speed = _fused([_calibrated(state, reading, 0.0, dt, settings) for reading in speeds])
    if speed and direction < 0:
        speed = speed.negated()
    forward = speed.value if speed else 0.0
    return speed, _fused([_calibrated(state, reading, forward, dt, settings) for reading in turns])


def compare_sensors(
    state: State, readings: list[Reading], dt: float, settings: Settings, direction: float
) -> None:
    """Two sensors of one rate must agree, which teaches their errors.

    Their difference is independent of their inverse-variance mean, so nothing is counted twice.
    """
    speeds = [reading for reading in readings if reading.key[1] == SPEED]
    speed = direction * speeds[0].value if speeds else 0.0
    for group in (speeds, [reading for reading in readings if reading.key[1] != SPEED]):
        for reading in group[1:]:
            one, other = (_calibrated(state, each, speed, dt, settings) for each in (group[0], reading))
            sigma = math.sqrt(one.variance + other.variance + one.reading.scatter + other.reading.scatter)
            # Both scales get the same slope, and one that neither sensor's noise alone can bias.
            common = (one.value + other.value) / 2
            slope = -common if abs(common) > sigma else 0.0
            rows = [_row(state, ((rate.gradient[0][0], slope), *rate.gradient[1:])) for rate in (one, other)]
            state.update_softly(np.array([other.value - one.value]), rows[0] - rows[1], sigma)


def learnt(state: State, settings: Settings) -> dict[str, Learnt]:
    """The calibration in the terms of the settings. A second sensor of a kind has its source in the name."""
    nominals = {name: getattr(settings, name) for name in ("odometer_scale", "gyro_bias", "fix_latency")}
    nominals |= {"gyro_scale": 1.0, "wheel_yaw_rate_scale": 1.0, "wheel_curvature": 0.0}
    mean, variances = state.mean.tolist(), state.belief.covariance.diagonal().tolist()
    result: dict[str, Learnt] = {}
    for (source, name), index in state.indices.items():
        if name in nominals:
            nominal = nominals[name]
            label = f"{name} ({source})" if name in result else name
            sigma = math.sqrt(max(variances[index], 0.0))
            scale = nominal * math.exp(mean[index])
            result[label] = (
                Learnt(scale, scale * sigma) if "scale" in name else Learnt(nominal + mean[index], sigma)
            )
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
            explained = 10 * reading.scatter + 25 * state.belief.spread(jacobian)[0, 0]
            if rate.value**2 > (_LARGEST_BIAS**2 if wheels else min(explained, _LARGEST_BIAS**2)):
                return False
            state.update_softly(np.array([-rate.value]), jacobian, math.sqrt(reading.scatter))
    return True


def _fused(rates: list[Rate]) -> Rate | None:
    """The inverse-variance mean."""
    if len(rates) < 2:
        return rates[0] if rates else None
    variance = 1 / sum(1 / rate.variance for rate in rates)
    value = variance * sum(rate.value / rate.variance for rate in rates)
    gradient = tuple(
        (index, slope * variance / rate.variance) for rate in rates for index, slope in rate.gradient
    )
    return Rate(value, variance, gradient, *min(rates, key=lambda rate: rate.variance)[3:])


def _calibrated(state: State, reading: Reading, speed: float, dt: float, settings: Settings) -> Rate:
    source, kind = reading.key
    value, variance, bias_gain, nominal_bias = reading.value, reading.variance, 1.0, 0.0
    if kind == GYRO:
        nominal_bias = settings.gyro_bias
    elif kind == WHEEL_YAW_RATE:
        bias_gain = speed
        variance += (_WHEEL_YAW_DRIFT**2 * abs(speed) + (_WHEEL_TURN_DRIFT * value) ** 2) / dt
    scale = _index(state, source, _SCALES[kind], settings)
    bias = _index(state, source, _BIASES[kind], settings) if kind in _BIASES else None
    mean = state.mean
    if abs(mean.item(scale)) > _WILDEST_SCALE:
        raise ArithmeticError(f"the scale of {source} has run away")
    total_bias = 0.0 if bias is None else nominal_bias + mean.item(bias)
    rate, gain, by_bias = true_rate(value, mean.item(scale), total_bias, bias_gain)
    by_scale = (
        -rate if rate * rate > 4 * reading.scatter else 0.0
    )  # Regressing on noise would bias the scale.
    gradient = ((scale, by_scale),) if bias is None else ((scale, by_scale), (bias, by_bias))
    return Rate(rate, variance, gradient, reading, gain, rate - gain * value)


def _index(state: State, source: str, error: _Error, settings: Settings) -> int:
    name, sigma, time = error
    return state.indices.get((source, name)) or state.error_index(
        (source, name), sigma or getattr(settings, name + "_sigma"), time
    )


def _row(state: State, gradient: tuple[tuple[int, float], ...]) -> np.ndarray:
    row = np.zeros((1, len(state.mean)))
    for index, slope in gradient:
        row[0, index] = slope
    return row
